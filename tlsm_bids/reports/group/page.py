"""Draws a saved analysis's figures, and writes its page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tlsm_bids.analysis.findings import is_significant, saved_findings
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.answers import answers, folded_in_words, leading, summary_answers
from tlsm_bids.reports.cases import cases_of
from tlsm_bids.reports.cohort_page import refresh_cohort
from tlsm_bids.reports.group.case_pages import case_figures, write_case_pages
from tlsm_bids.reports.group.cohort import balances
from tlsm_bids.reports.group.explorer import explorer_data
from tlsm_bids.reports.group.figures import (
    MOST_DRAWN_IN_FULL,
    PlannedFigure,
    is_brief,
    plan_figures,
)
from tlsm_bids.reports.group.listings import listings
from tlsm_bids.reports.group.network_figures import strongest_regions
from tlsm_bids.reports.group.paper_tables import cohort_table, has_peak_p, results_table
from tlsm_bids.reports.group.people import describe_people
from tlsm_bids.reports.group.summary import Sheet, findings_first, plan_sheets
from tlsm_bids.reports.group.summary_panels import PANEL_WIDTH
from tlsm_bids.reports.group.titles import setting_words, title
from tlsm_bids.reports.group.viewer import viewer_data
from tlsm_bids.reports.methods import methods_paragraph
from tlsm_bids.reports.numbers import is_missing
from tlsm_bids.reports.page import write_page
from tlsm_bids.reports.plotting.drawing import mirrored_sides
from tlsm_bids.reports.prediction_wording import in_points
from tlsm_bids.reports.wording import held_in_words

_IMAGES = {
    "": "statistic",
    "thresholded": "thresholded",
    "logp": "−log₁₀ p",
    "logpfwe": "−log₁₀ family-wise p",
    "logqfdr": "−log₁₀ FDR q",
    "effect": "effect",
    "effectlow": "its lower 95% limit",
    "effecthigh": "its upper 95% limit",
    "stability": "stability",
    "chance": "chance of a focus",
    "foci": "numbered foci",
    "coverage": "people lesioned",
    "detectable": "smallest detectable effect",
}


def draw_group_figures(folder: Path, part: int = 0, parts: int = 1) -> None:
    """Draw one share of the figures, so that several processes can each take one."""
    saved = SavedGroup(folder)
    planned = [f for case in cases_of(saved) for f in case_figures(case)]
    if not saved.cases:
        sheets = plan_sheets(saved)
        planned = [PlannedFigure(sheet.stem, sheet.caption, sheet.draw) for sheet in sheets]
        planned += plan_figures(saved, _summarised(sheets))
    # Sorted by kind, so that every share gets some of the slow ones.
    planned.sort(key=lambda figure: figure.stem.name.rpartition("_")[2])
    with mirrored_sides(saved.is_mirrored):
        for figure in planned[part::parts]:
            figure.draw(figure.stem)


def write_group_report(folder: Path) -> None:
    """Write the page, once all the figures are drawn."""
    saved = SavedGroup(folder)
    with mirrored_sides(saved.is_mirrored):
        (write_case_pages if saved.cases else _write_page)(saved)
    refresh_cohort(folder.parent.parent)  # which links to this page


def _write_page(saved: SavedGroup) -> None:
    folder = saved.folder
    sheets, (shown, folded) = plan_sheets(saved), leading(answers(saved))
    figures = plan_figures(saved, _summarised(sheets))
    findings = {finding.result: finding for finding in saved_findings(saved)}
    methods, references = methods_paragraph(saved)
    sections = [
        {
            "row": row,
            "title": title(row),
            "lead": " ".join(in_points(findings[row.id], is_whole=True)) if row.features else "",
            "sizes": ", ".join(f"{level}\u00a0{count}" for level, count in row.group_sizes),
            "held": held_in_words(row.covariates),
            "significant": not row.is_summary and is_significant(row),
            "figures": [figure for figure in figures if figure.result == row.id],
            "regions": strongest_regions(saved, row),
            "files": _linked_files(saved, row),
            "tables": list(listings(saved, row)),
        }
        for row in (*saved.results, *saved.summaries)
    ]
    write_page(
        saved.files.report,
        "group.html",
        folder.parent.parent,
        name=folder.name,
        dataset=saved.manifest["dataset"],
        answers=findings_first(shown),
        further_answers=folded,
        summary_answers=summary_answers(saved),
        further_answers_in_words=folded_in_words(folded, bool(shown)),
        cautions=saved.manifest["warnings"],
        sheets=sheets,
        panel_width=PANEL_WIDTH,
        stage_figures={
            row.id: [figure for figure in figures if figure.result == row.id and figure.is_of_stage]
            for row in (*saved.results, *saved.summaries)
        },
        paper_tables=[cohort_table(saved), results_table(saved)],
        result_columns=_result_columns(saved),
        most_drawn=any(is_brief(saved, row) for row in saved.results) and MOST_DRAWN_IN_FULL,
        has_peak_p=any(map(has_peak_p, saved.results)),
        sections=sections,
        grid=_grid(saved),
        panels=[figure for figure in figures if figure.is_panel],
        cohort=describe_people(saved),
        balances=balances(saved),
        cohort_figures=[f for f in figures if f.result is None and not f.is_panel],
        viewer=viewer_data(saved),
        explorer=explorer_data(saved),
        methods=methods,
        references=references,
        has_bibliography=saved.files.bibliography.exists(),
    )


def _summarised(sheets: Sequence[Sheet]) -> set[str]:
    return {own.answer.finding.result for sheet in sheets for own in sheet.panels if own.answer}


def _result_columns(saved: SavedGroup) -> dict[str, str]:
    """The headings of the table of results, by column. A prediction's gain is no share."""
    columns = {"p": "p", "p_holm": "Corrected p", "q_fdr": "FDR q", "n": "n"}
    columns["statistic"] = "Statistic"
    if any(not (row.features or is_missing(row.effect_size)) for row in saved.results):
        columns["effect_size"] = "Variance explained"
    return columns


def _grid(saved: SavedGroup) -> dict[str, Any]:
    """The table of scores by tests. A cell labels its results by the settings that differ."""
    tests = list(dict.fromkeys(row.stage for row in saved.results))
    cells: dict[str, dict[str, list[dict[str, Any]]]] = {}
    splits = {(row.subject, row.split) for row in saved.results}
    for row in saved.results:
        split, _, kernel = setting_words(row)
        several = sum(subject == row.subject for subject, _ in splits) > 1
        cycles = row.cycles if row.cycles != "all" else ""
        words = (row.split if split and several else "", cycles, kernel)
        own = cells.setdefault(row.subject, {test: [] for test in tests})
        own[row.stage].append(
            {
                "id": row.id,
                "label": ", ".join(filter(None, words)),
                "p": row.p_holm,
                "significant": is_significant(row),
            }
        )
    return {"tests": tests, "scores": cells}


def _linked_files(saved: SavedGroup, row: SavedResult) -> dict[str, list[tuple[str, str]]]:
    """By heading: the words and the relative path of each of a result's images and viewer files."""
    files, viewers = saved.files, saved.files.viewer_files(row.id)
    variants = files.statmap_variants(row.id)
    order = [*(name for name in _IMAGES if name in variants), *sorted({*variants} - {*_IMAGES})]

    def for_viewer(*endings: str) -> list[tuple[str, str]]:
        return [
            (name, path.relative_to(saved.folder).as_posix())
            for name, path in viewers.items()
            if path.suffix in endings
        ]

    found = {
        "NIfTI": [
            (_IMAGES.get(n, n.replace("mean", "mean of group ")), files.statmap(row.id, n).name)
            for n in order
        ],
        "BrainNet Viewer": for_viewer(".node", ".edge"),
        "Surf Ice": for_viewer(".nodz"),
        "Prediction": [
            (words, path.name)
            for words, path in (
                ("each person", files.result_table(row.id, "predictions")),
                ("the model, for tlsm predict", files.model(row.id)),
            )
            if path.exists()
        ],
    }
    return {heading: links for heading, links in found.items() if links}
