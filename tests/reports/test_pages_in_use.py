"""The pages as readers use them: sorted, filtered, printed and on a phone. All is simulated."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.reports.test_participant_report import opened
from tests.support import REGIONS, make_study, read, run, simulated_network
from tlsm_bids.cli import app
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.reports.bibliography import read_works
from tlsm_bids.reports.cohort_page import refresh_cohort
from tlsm_bids.reports.group.chart_figures import null_bins
from tlsm_bids.reports.group.people import left_out
from tlsm_bids.reports.methods import methods_paragraph
from tlsm_bids.reports.numbers import p_value

pytestmark = pytest.mark.slow

PEOPLE = [f"p{number:02d}" for number in range(80)]
#: A4 less the margins, in CSS pixels.
PAPER = {"width": 703, "height": 1000}


def network(rng, score):
    """With a high score, r01 to r04 form a ring, and r09 to r16 lose their common signal."""
    series = rng.normal(size=(600, 16))
    series[:, 8:] += (1.5 - score / 8) * rng.normal(size=(600, 1))
    shared = rng.normal(size=(600, 4))
    series[:, :4] += score / 7 * (shared + np.roll(shared, 1, axis=1))
    return np.corrcoef(series.T)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """36 people with scores, and 44 without. Lesion volume follows `naming`."""
    rng, masks = np.random.default_rng(0), {}
    naming = np.append([8.9, 8.25], rng.uniform(0, 10, 78).round(2))
    people = pd.DataFrame({"participant_id": PEOPLE, "naming": naming, "grip": rng.random(80)})
    for label, score in zip(PEOPLE[:36], naming, strict=False):
        masks[label] = np.zeros((45, 54, 45), bool)
        masks[label][12:18, 14 : 16 + int(score) + rng.integers(6), 19:23] = (
            rng.random((6, 1, 4)) < 0.9
        )
    networks = {label: network(rng, score) for label, score in zip(PEOPLE, naming, strict=True)}
    people.loc[36:, ["naming", "grip"]] = np.nan
    made = make_study(tmp_path_factory.mktemp("pages"), people, networks, masks)
    quick = ["--permutations", 199]
    options = ["--adjust", "none", "--covariates", "lesion_volume", "--tests", "clsm"]
    options.append("nbs:errors=equal")  # which finds a component of each sign
    made.results("maps", "--score", "naming", *options, "loopmap", "rlsm", *quick, reports=True)
    options = ["--split", "tertiles", "--cycles", "LK1", "LK2", "--tests", "permanova", *quick]
    options += ["--adjust", "none"]
    made.results("sets", "--score", "naming", "grip", *options, reports=True, checks=True)
    return made


def report(study, program, name, **more):
    return opened(program("chromium"), study.out / "group" / name / "report.html", **more)


def cells(page, selector):
    return [text.strip() for text in page.locator(selector).all_text_contents()]


def test_the_answers_come_first_and_point_to_the_warnings(study, program):
    with report(study, program, "sets", folded=True) as page:
        assert {text.partition(":")[0] for text in cells(page, ".answer")} == {"naming", "grip"}
        assert page.locator(".answer").first.bounding_box()["y"] < 500
        assert page.is_visible("a[href='#warnings']") and page.is_visible("#warnings li")
        assert page.locator("#answer figure").count() == 1
    with report(study, program, "maps") as page:
        expected = [p_value(p) for p in study.table("maps", "results").p_holm]
        assert cells(page, "#grid td .number") == expected


def test_only_nbs_speaks_of_components_and_it_shows_both_signs(study, program):
    folder = study.out / "group/maps"
    for test in ("Clsm", "Loopmap"):
        drawn = (folder / f"figures/result-namingContinuous{test}_edges.svg").read_text()
        assert "component" not in drawn and "ignificant" in drawn
    edges = study.table("maps", "result-namingContinuousNbs_edges").query("p_fwe < 0.05")
    strongest = edges.loc[edges.statistic.abs().idxmax()]
    with report(study, program, "maps") as page:
        assert "component" not in page.inner_text("#result-namingContinuousClsm").lower()
        section = "#result-namingContinuousNbs"
        assert set(cells(page, f"{section} td[data-column=sign]")) == {"positive", "negative"}
        named = cells(page, f"{section} td[data-column=strongest_edge]")
        assert f"{strongest.node_a} – {strongest.node_b}" in named
        links = page.locator(".files a").evaluate_all("all => all.map(a => a.getAttribute('href'))")
        assert {link.rpartition(".")[2] for link in links} >= {"gz", "node", "edge", "nodz"}
        assert all((folder / link).exists() for link in links)


def test_a_covariate_is_no_possible_confound(study, program):
    for name, remark in (("maps", "adjusted for"), ("sets", "⚠ a possible confound")):
        with report(study, program, name) as page:
            row = page.locator(".balance tr", has_text="Lesion volume").first
            assert row.locator("td").last.text_content() == remark


def test_everyone_who_is_left_out_is_named_with_the_results_concerned(study, program):
    with report(study, program, "maps") as page:
        assert cells(page, "#left-out .person") == [f"sub-{label}" for label in PEOPLE[36:]]
        assert "All results on naming" in page.inner_text("#left-out")


@pytest.mark.parametrize("name", ["maps", "sets"])
def test_scores_and_tertiles_sort_by_value(study, program, name):
    with report(study, program, name) as page:
        page.locator("summary", has_text="Who is in which group").click()
        table = page.locator("#cohort details table")
        table.locator("th", has_text="naming").click()
        expected = study.people[:36].sort_values("naming", kind="stable").participant_id
        assert cells(table, "td[data-column=participant_id]") == list("sub-" + expected)


def test_the_explorer_filters_and_reaches_every_cycle(study, program):
    cycles = study.table("sets", "cycles").dropna(subset="death")
    groups = study.table("sets", "participants").query("score == 'naming'")
    cycles = cycles.merge(groups[["participant_id", "group"]])

    def shown(page):
        return int(page.inner_text("#cycle-count").split(" of ")[1].split()[0].replace(",", ""))

    with report(study, program, "sets") as page:
        assert "LK1 if the most that share one is K − 1" in page.inner_text("#explorer")
        assert shown(page) == (cycles["class"] == "LK1").sum()
        page.select_option("#cycle-view", label="naming (tertiles): all cycles")
        assert shown(page) == len(cycles)
        page.select_option("#cycle-group", label="high")
        page.select_option("#cycle-class", "LK2")
        assert shown(page) == len(cycles.query("group == 'high' and `class` == 'LK2'")) > 0


def test_a_whole_name_in_the_explorer_means_that_region_alone(study, program, tmp_path):
    text = (study.out / "group/sets/report.html").read_text()
    for old, new in {"r01": "STG_L", "r05": "PSTG_L", "r09": "STG_L_pole"}.items():
        text = text.replace(f'"{old}"', f'"{new}"')
    (tmp_path / "report.html").write_text(text)
    count = study.table("sets", "cycles").nodes.str.contains("r01").sum()
    with opened(program("chromium"), tmp_path / "report.html") as page:
        page.select_option("#cycle-view", label="naming (tertiles): all cycles")
        page.fill("#cycle-search", "STG_L")
        assert f"of {count} cycles" in page.inner_text("#cycle-count")


def test_after_back_the_explorers_menu_and_its_data_agree(study, program):
    groups = study.table("sets", "participants").set_index(["score", "participant_id"]).group
    with report(study, program, "sets") as page:
        page.select_option("#cycle-view", label="grip (tertiles): all cycles")
        page.goto("data:text/html,a figure")
        page.go_back()
        page.wait_for_timeout(100)
        score = page.locator("#cycle-view option:checked").text_content().split()[0]
        people = cells(page, "#cycle-table td:nth-child(1)")
        expected = [groups[score, f"sub-{name.removeprefix('sub-')}"] for name in people]
        assert cells(page, "#cycle-table td:nth-child(2)") == expected


def test_edges_can_be_turned_and_a_tap_names_a_region(study, program):
    with report(study, program, "maps", has_touch=True) as page:
        brain = page.locator("#map-brain")
        before = brain.evaluate("canvas => canvas.toDataURL()")
        brain.press("ArrowLeft")
        assert brain.evaluate("canvas => canvas.toDataURL()") != before
        assert "positive" in page.inner_text("#map-about").lower()
        page.click("#viewer [data-side=above]")
        x, y, _, name = json.loads(page.text_content("#map-data"))["maps"][0]["nodes"][0]
        scale = brain.bounding_box()["width"] / 840
        brain.tap(position={"x": scale * (420 + 3.7 * x), "y": scale * (350 - 3.7 * (y + 18))})
        assert page.inner_text("#map-place") == name


def test_the_explorer_keeps_its_filters_and_the_keyboards_focus(study, program, tmp_path):
    text = (study.out / "group/sets/report.html").read_text().replace('"r01"', '"Insula_L"')
    (tmp_path / "report.html").write_text(text)
    with opened(program("chromium"), tmp_path / "report.html") as page:
        assert "regions that are listed in a lobe count" in page.inner_text("#explorer")
        page.select_option("#cycle-group", label="high")
        page.select_option("#cycle-view", label="naming (tertiles): all cycles")
        page.fill("#cycle-search", "insula l")
        assert set(cells(page, "#cycle-table td:nth-child(2)")) == {"high"}
        assert "Insula_L" in page.inner_text("#cycle-regions")
        page.locator("#cycle-table tbody tr").nth(1).press("Enter")
        assert page.evaluate("document.activeElement.rowIndex") == 2
        count = page.text_content("#cycle-count")
        page.reload()
        assert page.text_content("#cycle-count") == count


def check_fits(page):
    """On paper and on a phone, nothing widens the page. On paper, nothing is cut or folded."""
    overflow = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
    cut = "all => all.filter(e => e.offsetParent && e.scrollWidth > e.clientWidth + 1).length"
    page.set_viewport_size({"width": 1280, "height": 900})
    page.locator("details").evaluate_all("all => all.forEach(d => (d.open = true))")
    assert page.locator(".scroll").evaluate_all(cut) == 0
    page.locator("details").evaluate_all("all => all.forEach(d => (d.open = false))")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate(overflow) == 0
    page.locator("details").evaluate_all("all => all.forEach(d => (d.open = true))")
    assert page.evaluate(overflow) == 0
    # A figure is not shrunk until its text cannot be read.
    shrunk = "all => all.filter(i => i.getBoundingClientRect().width < i.naturalWidth).length"
    assert page.locator("figure img").evaluate_all(shrunk) == 0
    page.locator("details").evaluate_all("all => all.forEach(d => (d.open = false))")
    page.set_viewport_size(PAPER)
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("details:not([open]):visible").count() == 0
    assert page.evaluate(overflow) == 0 and page.locator(".scroll, td").evaluate_all(cut) == 0


@pytest.mark.parametrize("name", ["maps", "sets"])
def test_a_report_fits_paper_and_a_phone(study, program, name):
    with report(study, program, name) as page:
        check_fits(page)


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    """Ten people in two sessions. One scan is unreadable, one is a copy, one has lost regions."""
    folder, rng = tmp_path_factory.mktemp("visits"), np.random.default_rng(0)
    networks = {f"{p}_{s}": simulated_network(rng, s - 1) for p in PEOPLE[:10] for s in (1, 2)}
    networks["p02_1"] = networks["p01_1"]
    networks["p03_2"][4:10] = networks["p03_2"][:, 4:10] = np.nan
    study = make_study(folder, pd.DataFrame({"participant_id": PEOPLE[:10]}), networks)
    next(study.data.glob("sub-p09/ses-2/func/*relmat.*")).write_text("damaged")
    shutil.rmtree(study.out)
    for label in PEOPLE[:10]:  # as separate jobs would
        run(app, study.data, study.out, "participant", "--participant-label", label, "--nprocs", 1)
    options = ["--paired", "1", "2", "--tests", "permanova", "diagrammap", "--permutations", 99]
    options += ["--not-copies", "p01", "p02"]
    study.results("paired", *options, reports=True, checks=True)
    return study


def test_the_cohort_page_has_every_scan_with_its_flags(visits, program):
    table = read(visits.out / "participants_qc.tsv").set_index(["participant_id", "session"])
    assert len(table) == 20 and table.state["sub-p09", "2"] == "failed"
    assert set(table.dropna(subset="flags").index) == {
        ("sub-p01", "1"),
        ("sub-p02", "1"),
        ("sub-p03", "2"),
    }
    with opened(program("chromium"), visits.out / "index.html") as page:
        assert "19 of 20 scans are complete" in page.inner_text("#summary")
        page.locator("#scans th", has_text="Flags").click()
        assert cells(page, "#scans .person")[0] == "sub-p09"
        page.check("#scan-doubtful")
        assert set(cells(page, "#scans tr:visible .person")) == {f"sub-p0{n}" for n in (1, 2, 3, 9)}
        links = page.locator("main a").evaluate_all("all => all.map(a => a.getAttribute('href'))")
        assert "group/paired/report.html" in links and all((visits.out / a).exists() for a in links)
        check_fits(page)


def test_pages_of_a_paired_design_and_a_failed_scan_link_to_each_other(visits, program):
    with report(visits, program, "paired") as page:
        assert "between sessions 1 and 2" in page.inner_text(".answer")
        assert page.get_attribute("#left-out a[href*=sub-]", "href") == "../../sub-p09.html"
        assert page.get_attribute("nav a", "href") == "../../index.html"
        check_fits(page)
    with opened(program("chromium"), visits.out / "sub-p09.html") as page:
        assert "This scan failed" in page.inner_text("#warnings")
        assert f"{len(REGIONS)} of {len(REGIONS)} regions" in page.inner_text("main")
        check_fits(page)


def test_a_tiny_p_and_one_extreme_draw_stay_readable():
    assert p_value(1.2e-21) == "1.2 × 10⁻²¹"
    null = np.append(np.random.default_rng(0).normal(size=999), 1e6)
    assert np.count_nonzero(np.histogram(null, null_bins(null, 2.0))[0]) > 30


def test_the_methods_need_no_editing(study):
    text, listed = (study.out / "group/sets/methods.md").read_text().split("## References")
    assert "(36 participants: 12 low, 12 middle and 12 high)" in text
    assert "We used" not in text and "--" not in text and "666" not in text
    text, listed = (study.out / "group/maps/methods.md").read_text().split("## References")
    works = [line[2:] for line in listed.strip().splitlines()]
    assert "adjusted for lesion volume" in text and "lesion_volume" not in text
    assert all(work.is_cited_in(text) for work in read_works(works))
    assert (study.out / "group/maps/methods.bib").read_text().count("@") == len(works) == 5


def test_whoever_lacks_a_score_is_left_out_of_the_default_row(study):
    study.results("default", "--score", "naming", "--permutations", 19)
    saved = SavedGroup(study.out / "group/default")
    assert {row.split for row in saved.results} == {"continuous"}
    assert [each["results"] for each in left_out(saved)] == [[("All results on naming", None)]]

    text = methods_paragraph(saved)[0]
    order = ["an omnibus test", "Lesion volume entered", "as Fisher's z"]
    assert sorted(order, key=text.index) == order and "tlsm import" not in text


def test_the_methods_say_how_a_map_took_edges_and_covariates(study):
    text = methods_paragraph(SavedGroup(study.out / "group/maps"))[0]
    assert "took Fisher's z" in text and "were permuted (Freedman and Lane, 1983)" in text
    assert "sign flips" in text
    options = ["--score", "naming", "--tests", "clsm:errors=equal", "--permutations", 19]
    study.results("plain", *options, "--adjust", "none")
    assert "Freedman" not in str(methods_paragraph(SavedGroup(study.out / "group/plain")))
    assert "missing" not in methods_paragraph(SavedGroup(study.out / "group/sets"))[0]


def test_the_cohort_page_lists_numbered_people_in_order(tmp_path):
    rng, labels = np.random.default_rng(0), ["2", "10", "100"]
    people = pd.DataFrame({"participant_id": labels})
    made = make_study(tmp_path, people, {label: network(rng, 0) for label in labels})
    refresh_cohort(made.out)
    page = (made.out / "index.html").read_text()
    assert sorted(labels, key=lambda label: page.index(f'data-person="sub-{label}"')) == labels
