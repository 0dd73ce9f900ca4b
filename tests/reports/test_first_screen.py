"""The group report's first screen, its parts for a paper, and its viewer. All is simulated."""

import re

import nibabel
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

from tests.reports.test_pages_in_use import cells, check_fits, report
from tests.reports.test_participant_report import opened
from tests.support import make_study, simulated_network
from tlsm_bids import plotting
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.reports.answers import answers
from tlsm_bids.reports.group.score_comparison import comparison_panel
from tlsm_bids.reports.group.summary_panels import PANEL_HEIGHT, PANEL_WIDTH, Canvas

pytestmark = pytest.mark.slow

COUNT = 40
PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """`naming` follows a ring, `deficit` follows damage to r01, and `grip` follows nothing."""
    rng, masks, networks = np.random.default_rng(0), {}, {}
    ring, is_hit = rng.uniform(0, 1.5, COUNT), np.arange(COUNT) % 2 == 1
    people = pd.DataFrame({"participant_id": [f"p{number:02d}" for number in range(COUNT)]})
    people["naming"] = 20 * ring + rng.normal(size=COUNT)
    people["deficit"] = 10 * is_hit + rng.normal(size=COUNT)
    people["grip"] = np.where(np.arange(COUNT) < 3, np.nan, rng.normal(size=COUNT))
    people["age"], people["sex"] = rng.integers(40, 80, COUNT), np.resize(list("FFMFM"), COUNT)
    people["kind"] = np.where(ring > np.median(ring), "fluent", "halting")
    for label, own, hit in zip(people.participant_id, ring, is_hit, strict=True):
        masks[label], size = np.zeros((45, 54, 45), bool), rng.integers(3, 7, 2)
        start = 14 if hit else 22
        masks[label][12 : 12 + size[0], start : start + size[1], 19:23] = (
            rng.random((*size, 4)) < 0.9
        )
        networks[label] = simulated_network(rng, own)
    networks["p00"] = simulated_network(rng, 6)
    made = make_study(tmp_path_factory.mktemp("screen"), people, networks, masks)
    quick = {"reports": True}, ["--permutations", 199, "--exclude", "p00"]
    scores = ["--score", "naming", "grip", "--adjust", "none", "--covariates", "age"]
    made.results("scores", *scores, *quick[1], checks=True, **quick[0])
    made.results("maps", "--score", "deficit", "--tests", "vlsm", "rlsm", *quick[1], **quick[0])
    test = "predict:features=edges+loads,repeats=1"
    made.results("models", "--score", "naming", "kind", "--tests", test, *quick[1], **quick[0])
    assert made.group("case", "--case", "p00", "--reference", "age>0", reports=True).code == 0
    return made


def test_each_answer_stands_beside_its_figures_and_the_rest_is_a_click_away(study, program):
    with report(study, program, "scores", folded=True) as page:
        card = page.locator(".card", has_text="naming:")
        boxes = [own.bounding_box() for own in card.locator("> *").all()]
        assert len(boxes) == 3 and all(box["y"] + box["height"] < 720 for box in boxes)
        assert page.is_visible("#comparison svg") and len(page.inner_text("main").split()) < 220
        card.locator("a").click()
        assert page.is_visible("#result-namingContinuousOmnibus figure")
        check_fits(page)
        order = page.locator("main > [id]:visible").evaluate_all("all => all.map(e => e.id)")
        assert order[0] == "answer" and order[-1] == "cohort"


def test_on_a_phone_the_figures_can_be_read_and_p_is_on_the_screen(study, program):
    with report(study, program, "scores", **PHONE) as page:
        # A panel is 255 points wide, and its smallest text has 5.5.
        assert all(own.bounding_box()["width"] > 320 for own in page.locator(".card svg").all())
        for cell in ("#results [data-column=p]", "#table-results td:nth-child(2)"):
            box = page.locator(cell).first.bounding_box()
            assert box["x"] + box["width"] <= 390


def test_the_summary_has_a_journals_width_three_formats_and_a_caption(study):
    stem = study.out / "group/scores/figures/summary"
    with Image.open(f"{stem}.png") as image:
        assert image.info["dpi"][0] == pytest.approx(300, abs=0.1)
        assert image.width / 300 * 25.4 == pytest.approx(180, abs=0.2)
    assert b"/FontFile2" in stem.with_suffix(".pdf").read_bytes()
    letters = re.findall(r"\((\w)\) ", stem.with_name("summary_caption.txt").read_text())
    drawn = re.findall(r">(\w)</text>", stem.with_suffix(".svg").read_text())
    assert letters == list("abcd") and set(letters) <= set(drawn)


def test_the_papers_tables_have_the_numbers_and_copy_as_tables(study, program):
    people, results = study.people[1:], study.table("scores", "results")
    with report(study, program, "scores") as page:
        rows = page.locator("#table-participants tr").all_inner_texts()
        middle, low, high = people.age.quantile([0.5, 0.25, 0.75])
        assert f"age\t{middle:g} ({low:g} to {high:g})" in rows
        assert any(row.split()[:2] == ["M", str((people.sex == "M").sum())] for row in rows)
        assert any(row.startswith("grip") and row.endswith("[37]") for row in rows)
        assert list(map(float, cells(page, "#table-results td:nth-child(2)"))) == pytest.approx(
            list(results.p), rel=0.05
        )
        page.click("button[data-copy=table-results]")
        assert page.evaluate("getSelection().getRangeAt(0).cloneContents().firstChild.tagName") == (
            "TABLE"
        )


def test_the_methods_hold_exclusions_and_checks_and_end_in_no_filler(study):
    text = (study.out / "group/scores/methods.md").read_text().partition("## References")[0]
    assert "excluded 1 participant" in text and "no grip (2)" in text
    assert "could not be checked for homotopic strength" in text
    assert text.strip().endswith("The random seed was 0.")


def test_the_viewer_has_every_cluster_and_names_what_is_tapped(study, program):
    image = nibabel.load(
        study.out / "group/maps/result-deficitContinuousVlsm_desc-thresholded_statmap.nii.gz"
    )
    labels, count = ndimage.label(image.get_fdata() != 0, np.ones((3, 3, 3)))
    with report(study, program, "maps", **PHONE) as page:
        page.wait_for_selector("#map-peak option", state="attached")
        sizes = [
            int(re.sub(r"\D", "", own.split(", ")[-1])) for own in cells(page, "#map-peak option")
        ]
        assert count > 1 and sorted(sizes) == sorted(np.bincount(labels.ravel())[1:])
        for cluster in range(count):
            page.select_option("#map-peak", index=cluster)
            assert re.fullmatch(
                r"r0[12] \(.*\): t ≈ −?[\d.]+, significant", page.inner_text("#map-place")
            )
        page.select_option("#map-choice", index=1)
        page.locator("#map-place", has_text=" = ").wait_for()
        # Everyone has lost part of r01 or of r02, so either may have the largest t, of either sign.
        regions = study.table("maps", "result-deficitContinuousRlsm_regions").set_index("node")
        ranked = list(regions.statistic[regions.p_fwe <= 0.05].abs().nlargest(16).index)
        assert [own.split()[1] for own in cells(page, "#map-peak option")] == ranked
        assert page.inner_text("#map-place").startswith(f"{ranked[0]} (")
        page.select_option("#map-peak", index=ranked.index("r01"))
        before = page.inner_text("#map-place")
        slice_ = page.locator("#map-axial")
        box, (x, y) = slice_.bounding_box(), re.findall(r"−?\d+", before.partition("(")[2])[:2]
        x, y = (int(own.replace("−", "-")) for own in (x, y))
        across, down = (x + 80.5) / 162, (81.5 - y - 28) / 196
        slice_.tap(position={"x": across * box["width"], "y": down * box["height"]})
        assert before.startswith("r01 (") and page.inner_text("#map-place").startswith("r02 (")
        assert "Volume (mL)" in cells(page, "#result-deficitContinuousVlsm th")
    assert (study.out / "group/maps/report.html").stat().st_size < 10e6


def test_a_prediction_is_told_in_points_and_explains_its_feature_sets(study, program):
    result = study.table("models", "results").id[0]
    table = study.table("models", f"result-{result}_predictions")
    errors = (table.observed - table.predicted).abs().groupby(table.features).mean()
    with report(study, program, "models", folded=True) as page:
        page.click("nav >> text=Prediction")
        text = page.inner_text(f"#result-{result}")
        told = f"The mean error is {errors.edges:.1f} points, against {errors.covariates:.1f}"
        assert told in text and told in page.inner_text("#answer") and "log10" not in text
        assert "the strengths of all edges" in text and "Variance" not in page.inner_text(
            "#details"
        )
        assert page.locator(".card", has_text="kind:").locator("svg").count() == 1
        check_fits(page)


def test_a_case_that_stands_out_says_who_it_stands_out_from(study, program):
    with opened(program("chromium"), study.out / "group/case/case-p00.html") as page:
        assert "The network stands out" in page.inner_text(".answer")
        said = page.inner_text("#reference")
        assert "39 others for whom age was over 0" in said and "39 of them have a lesion" in said
        assert "ordinary" not in page.inner_text("main")
        check_fits(page)


@pytest.mark.parametrize("width", [2, 3, 7])
def test_no_two_labels_of_edges_overlap_in_a_panel_of_any_width(width):
    figure = Figure((width, 2.2))
    matrix = np.triu(np.random.default_rng(0).normal(size=(189, 189)), 1)
    axes = plotting.plot_edges(matrix + matrix.T, "JHU", most=30, axes=figure.add_subplot())
    figure.draw_without_rendering()
    boxes = [own.get_window_extent() for own in axes.texts if own.get_text()[0].isdigit()]
    assert len(boxes) == 32 and all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("largest", [1, 300, 90_000])
def test_a_long_label_and_wide_ticks_stay_inside_their_panel(largest):
    figure = Figure((PANEL_WIDTH, PANEL_HEIGHT))
    with Canvas(figure, 0, 0).chart() as axes:
        axes.plot([0, 1], [-largest, largest])
        axes.set(xlabel="W" * 60, ylabel="fugl_meyer_upper_extremity (points)\n(adjusted)")
    figure.draw_without_rendering()
    across, up = (own.label.get_window_extent() for own in (axes.xaxis, axes.yaxis))
    assert up.x0 >= 0 and across.y0 >= 0 and across.x1 <= figure.bbox.x1
    assert up.y1 < (PANEL_HEIGHT - 0.18) * figure.dpi  # under the panel's letter


def test_the_peak_of_a_map_of_noise_is_not_drawn_as_an_effect(study):
    options = ["--tests", "rlsm", "--permutations", 199]
    study.results("peaks", "--score", "deficit", "grip", *options)
    saved = SavedGroup(study.out / "group/peaks")
    panel, figure = comparison_panel(saved, answers(saved)), Figure()
    panel.draw(Canvas(figure, 0, 0))
    (axes,) = figure.axes
    assert [own.get_ydata()[0] for own in axes.lines if own.get_marker() == "o"] == [0]
    assert [(own.get_text(), own.get_position()[1]) for own in axes.texts] == [("no evidence", 1)]
