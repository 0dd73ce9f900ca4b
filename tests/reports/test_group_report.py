"""The group report, opened from disk in a real browser."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tests.reports.test_participant_report import opened
from tests.support import scored_study, succeed
from tlsm_bids.cli import app
from tlsm_bids.reports.numbers import p_value
from tlsm_bids.reports.plotting import brain

EXAMPLE = "plugins/example/src/tlsm_example"


@pytest.fixture(scope="module")
def folder(study, pytestconfig):
    options = ["--plugin", pytestconfig.rootpath / EXAMPLE, "--permutations", 999]
    options += ["--tests", "transposition", "energy", "--summaries", "counts", "--adjust", "none"]
    study.results("page", "--score", "naming", "<b>$x$", *options, reports=True, checks=True)
    return study.out / "group/page"


def test_the_pages_numbers_are_the_tables(study, folder, program):
    results = study.table("page", "results")
    with opened(program("chromium"), folder / "report.html") as page:
        for row in results.itertuples():
            for column in ("n", "statistic", "effect_size", "p", "p_holm", "q_fdr"):
                cell = page.locator(f"tr[data-result={row.id}] td[data-column={column}]")
                text, value = cell.text_content().replace(",", ""), getattr(row, column)
                if np.isnan(value):
                    assert text == "n/a"
                    continue
                # Equal to within half of the last digit that is shown.
                unit = 10.0 ** -len(text.rstrip("%").partition(".")[2]) * (1 + 1e-9)
                scale = 100 if text.endswith("%") else 1
                assert float(text.rstrip("%")) == pytest.approx(value * scale, abs=unit / 2)
        said = page.locator(".answer").all_text_contents()
        found = sorted(results.p_holm < 0.05, reverse=True)
        assert ["No evidence" not in text for text in said] == found and any(found) != all(found)
        page.locator("#results th", has_text="Corrected p").click()
        first = page.locator("#results tbody tr").first.get_attribute("data-result")
        assert results.set_index("id").p_holm[first] == results.p_holm.min()


def test_users_names_stay_text(folder, program):
    with opened(program("chromium"), folder / "report.html") as page:
        assert "between <script>alert(1)</script> and =1+1" in page.locator("#answer").inner_text()
        assert page.locator("main b, main script").count() == 0
    drawn = (folder / "figures/result-bXTransposition_polygons.svg").read_text()
    assert "&lt;b&gt;$x$" in drawn and "<script" not in drawn
    assert "\t'=1+1\t" in (folder / "participants.tsv").read_text()


def test_the_explorer_shows_the_ring_of_a_clicked_row_or_point(study, folder, program):
    cycles = study.table("page", "cycles").assign(lasts=lambda t: t.death - t.birth)
    cycles = cycles.sort_values("lasts", ascending=False)

    def shows(page, cycle):
        nodes = cycle.nodes.split("|")
        corners = page.locator("#cycle-ring polygon").first.get_attribute("points").split()
        return (
            page.locator("#cycle-regions").text_content() == " → ".join(nodes)
            and page.locator("#cycle-about").text_content().startswith(cycle.participant_id)
            and len(corners) == len(nodes)
        )

    with opened(program("chromium"), folder / "report.html") as page:
        page.locator("#cycle-table tbody tr").nth(3).click()
        assert shows(page, cycles.iloc[3])

        latest, canvas = cycles.loc[cycles.birth.idxmax()], page.locator("#cycle-diagram")
        pixels, side = canvas.bounding_box()["width"] / 840, 1.04 * cycles.death.max()
        x, y = 90 + 740 * latest.birth / side, 750 - 740 * latest.death / side
        canvas.click(position={"x": x * pixels, "y": y * pixels})
        assert shows(page, latest)

        page.locator("#cycle-table th", has_text="Birth").click()
        page.locator("#cycle-table tbody tr").first.click()
        assert shows(page, cycles.loc[cycles.birth.idxmin()])

        page.fill("#cycle-search", "r16")
        assert f"of {cycles.nodes.str.contains('r16').sum()} cycles" in page.inner_text(
            "#cycle-count"
        )


def test_every_figure_is_a_file_and_a_plugin_gets_its_section(folder):
    page = (folder / "report.html").read_text()
    linked = set(re.findall(r'href="figures/([^"]+)"', page))
    assert linked == {path.name for path in (folder / "figures").iterdir()}
    assert {
        "summary.pdf",
        "result-namingMedianEnergy_null.svg",
        "result-namingCounts_plot1.png",
    } <= linked
    with Image.open(folder / "figures/result-namingMedianTransposition_polygons.png") as image:
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.1)


def test_the_methods_name_what_was_used(study, folder):
    text = (folder / "methods.md").read_text()
    for words in (
        "16 regions of the Toy atlas",
        "σ = 10",
        "median of 12 (24 participants: 12 low and 12 high)",
        "999 random",
        "energy:power=1",
    ):
        assert words in text
    assert "Holm, S. (1979)" in text and "Yourganov" not in text and "<b>" not in text
    assert (study.out / "logs/CITATION.md").read_text().startswith("# Methods")


@pytest.mark.slow
def test_reports_are_redrawn_from_saved_files_even_with_no_coordinates(tmp_path, program):
    study = scored_study(tmp_path, count=12, coordinates=False)
    options = ["--tests", "tanova", "clsm", "loopmap", "diagrammap", "--summaries", "clusters"]
    study.results("n", "--score", "naming", "--split", "tertiles", *options, "--permutations", 99)
    folder = study.out / "group/n"
    assert not (folder / "report.html").exists() and not (folder / "figures").exists()
    before = (folder / "results.tsv").stat().st_mtime_ns
    for path in study.out.glob("sub-*/func/*.tsv"):
        path.unlink()
    succeed(app, study.data, study.out, "group", "--reports-only")
    assert (folder / "results.tsv").stat().st_mtime_ns == before
    with opened(program("chromium"), folder / "report.html") as page:
        assert len(json.loads(page.locator("#cycle-data").text_content())["positions"]) == 1
        assert page.locator("#cycle-ring polygon").count() == 1


@pytest.mark.parametrize(("name", "direction"), [("side", "x"), ("back", "y"), ("top", "z")])
def test_the_outline_lies_where_nilearn_puts_it(name, direction):
    from matplotlib.figure import Figure
    from nilearn.plotting.glass_brain import plot_brain_schematics

    axes = Figure().add_subplot()
    plot_brain_schematics(axes, direction)
    theirs = np.array(
        [
            (p.get_transform() - axes.transData).transform(p.get_path().vertices[-1])
            for p in axes.patches
        ]
    )
    ours = np.concatenate(brain.outline_mm(name))
    assert np.linalg.norm(theirs[:, None] - ours, axis=2).min(axis=1).max() < 1e-6


@given(st.just(0.0) | st.floats(1e-25, 1) | st.floats(0.0499, 0.0501))
def test_a_rounded_p_stays_on_its_side_of_five_percent(p):
    plain = p_value(p).replace(" × 10", "e").translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))
    shown = float(plain)
    assert (shown < 0.05) == (p < 0.05) and shown == pytest.approx(p, rel=0.051)


def test_a_p_of_one_and_a_ceiling_score_are_shown(lesioned, tmp_path):
    table = lesioned.people.assign(capped=lesioned.people.volume.clip(upper=8))
    table[["participant_id", "capped"]].to_csv(tmp_path / "capped.csv", index=False)
    options = ["--phenotype", tmp_path / "capped.csv", "--adjust", "none", "--permutations", 99]
    results = lesioned.results(
        "one", "--score", "capped", "--tests", "nbs:threshold=50", *options, reports=True
    )
    page = (lesioned.out / "group/one/report.html").read_text()
    assert results.p[0] == 1 and "p = 1.00" in page
    assert "(n = 0)" not in page and "a possible confound" in page
