"""The page of each single case, and the report that lists them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.core.model.results import ALPHA
from tlsm_bids.core.model.table import Table
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.rows import SavedMeasure, SavedPlace
from tlsm_bids.derivatives.records import read_records
from tlsm_bids.reports.cases import Case, cases_of, caution, standing_out
from tlsm_bids.reports.group.figures import PlannedFigure
from tlsm_bids.reports.group.map_figures import MOST_EDGES, with_shapes
from tlsm_bids.reports.group.people import left_out
from tlsm_bids.reports.methods import methods_paragraph
from tlsm_bids.reports.numbers import p_value
from tlsm_bids.reports.page import write_page
from tlsm_bids.reports.plotting.drawing import GREY, colour, drawing, short
from tlsm_bids.reports.plotting.edges import plot_edges
from tlsm_bids.reports.plotting.maps import plot_regions
from tlsm_bids.reports.wording import capitalised

_FEW = 5


def case_figures(case: Case) -> Iterator[PlannedFigure]:
    """A case's figures, in the page's order."""
    folder, name = case.saved.files.figures, f"case-{case.about.label}"
    caption = (
        "Each grey point is a reference person, as if they had the case's covariates, and the "
        "diamond is the case. It is filled where the corrected p is at most 0.05."
    )
    yield PlannedFigure(folder / f"{name}_measures", caption, partial(_draw_measures, case=case))
    if case.regions:
        caption = (
            "How unusual each region's partners are. Those that stand out are outlined and named."
        )
        yield PlannedFigure(folder / f"{name}_regions", caption, partial(_draw_regions, case=case))
    if standing_out(case.edges):
        caption = f"The edges that stand out, at most {MOST_EDGES}. Positive: the case's is larger."
        yield PlannedFigure(folder / f"{name}_edges", caption, partial(_draw_edges, case=case))


def write_case_pages(saved: SavedGroup) -> None:
    """Write each case's page, and then the report, once all the figures are drawn."""
    cases, root = cases_of(saved), saved.folder.parent.parent
    methods, references = methods_paragraph(saved)
    for case in cases:
        write_page(
            saved.files.case_page(case.about.label),
            "case.html",
            root,
            case=case,
            caution=caution(1),
            cautions=[*saved.manifest["warnings"], *_scan_warnings(root, case), *case.about.notes],
            figures=list(case_figures(case)),
            measures=[replace(row, measure=_heading(case, row)) for row in case.about.measures],
            regions=_listing(case.regions, lambda place: place.statistic),
            edges=_listing(case.edges, lambda place: abs(place.statistic)),
        )
    write_page(
        saved.files.report,
        "cases.html",
        root,
        name=saved.folder.name,
        dataset=saved.manifest["dataset"],
        cautions=saved.manifest["warnings"],
        caution=caution(len(cases)),
        cases=cases,
        reference=[person.participant_id for person in saved.people if person.group == "reference"],
        left_out=left_out(saved),
        methods=methods,
        references=references,
    )


def _scan_warnings(root: Path, case: Case) -> list[str]:
    """What the participant level said of the case's own data."""
    records = read_records(root, case.about.label, skip_damaged=True)
    return list(dict.fromkeys(warning for record in records for warning in record.warnings))


def _heading(case: Case, row: SavedMeasure) -> str:
    return capitalised(case.words(row))


def _listing(places: Sequence[SavedPlace], size: Callable[[SavedPlace], float]) -> dict[str, Any]:
    """The places that stand out, or else the few of the largest `size`."""
    found = standing_out(places)
    nearest = sorted(places, key=size, reverse=True)[:_FEW]
    return {"count": len(found), "rows": found[:MOST_EDGES] or nearest}


def _draw_measures(stem: Path, case: Case) -> None:
    reference = case.saved.case_table(case.about.label, "reference").columns
    measures = case.about.measures
    height = 0.75 + 0.21 * len(measures)
    with drawing(stem, height, tidy=False) as figure:
        axes = figure.add_axes((0.33, 0.45 / height, 0.53, 1 - 0.7 / height))
        rng = np.random.default_rng(0)
        for place, row in enumerate(measures):
            others = np.array(reference[row.measure], dtype=float)
            centre, spread = np.nanmean(others), np.nanstd(others, ddof=1) or 1.0
            across = place + rng.uniform(-0.2, 0.2, len(others))
            axes.plot((others - centre) / spread, across, "o", color="#B8BEC6", ms=2.5, mew=0)
            is_found = row.p_corrected <= ALPHA
            face = colour(1) if is_found else "w"
            axes.plot((row.value - centre) / spread, place, "D", color=colour(1), mfc=face, ms=5)
            axes.text(
                1.24,
                place,
                p_value(row.p_corrected),
                transform=axes.get_yaxis_transform(),
                ha="right",
                va="center",
                weight="bold" if is_found else "normal",
            )
        axes.text(1.24, 1.01, "Corrected p", transform=axes.transAxes, ha="right", va="bottom")
        axes.axvline(0, color=GREY, lw=0.6, zorder=0)
        names = [short(_heading(case, row), 38) for row in measures]
        axes.set_yticks(range(len(names)), names)
        axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="SDs from the reference people's mean")


def _draw_regions(stem: Path, case: Case) -> None:
    atlas, table = (
        with_shapes(case.saved),
        case.saved.case_table(case.about.label, "regions").columns,
    )
    height = 2.1 if atlas.image else 2.8 if atlas.centroids else 4.4
    with drawing(stem, height, tidy=False) as figure:
        axes = figure.add_axes((0.005, 0.01, 0.91, 0.98))
        plot_regions(table, atlas, significant=table["p_fwe"] <= ALPHA, label="t", axes=axes)


def _draw_edges(stem: Path, case: Case) -> None:
    atlas = case.saved.atlas
    found = map(vars, standing_out(case.edges))
    table = Table.from_rows(found, ("node_a", "node_b", "statistic")).columns
    with drawing(stem, 2.8 if atlas.centroids else 4.4, tidy=False) as figure:
        axes = figure.add_axes((0.005, 0.01, 0.91, 0.98))
        plot_edges(table, atlas, most=MOST_EDGES, label="t", axes=axes)
