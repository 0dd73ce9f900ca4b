"""Which figures an analysis has, and what each shows."""

from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tlsm_bids.core.model.results import ALPHA
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.group import (
    chart_figures,
    compared_figures,
    difference_figure,
    map_figures,
    network_figures,
    prediction_figures,
    site_figures,
    topology_figures,
    tract_figures,
)
from tlsm_bids.reports.group.cohort import balances
from tlsm_bids.reports.group.scales import is_one_sided
from tlsm_bids.reports.group.titles import setting_words
from tlsm_bids.reports.network_wording import loops_caption, network_caption
from tlsm_bids.reports.numbers import is_missing
from tlsm_bids.reports.plotting.edges import MOST_RING_EDGES
from tlsm_bids.reports.wording import joined

#: An analysis with more results than this draws no `_ROUTINE` figure of those that found nothing.
MOST_DRAWN_IN_FULL = 12
_ROUTINE = ("polygons", "surfaces", "edges", "null")
_MAPS = {
    "edges": (
        map_figures.draw_edge_map,
        "The map by edge. Any edges on the left are dotted in the matrix, and the regions with the "
        "strongest are named.",
    ),
    "regions": (map_figures.draw_region_map, "The map by region."),
    "voxels": (map_figures.draw_voxel_map, "The map by voxel, on the T1w template."),
    "tracts": (
        tract_figures.draw_tract_map,
        "The map by named tract. Where tracts overlap, the slices show the strongest.",
    ),
    "networkpairs": (map_figures.draw_pair_map, "The map by pair of networks or lobes."),
    "plane": (topology_figures.draw_plane_map, "The map over the birth–death plane."),
}


@dataclass(frozen=True)
class PlannedFigure:
    """A figure's files, without their ending, its caption, and how to draw it."""

    stem: Path
    caption: str
    draw: Callable[[Path], None]
    #: The result that it belongs to; None for the cohort.
    result: str | None = None
    #: For a figure of the cohort, the balance that it shows.
    balance: str | None = None
    #: For any other figure of the cohort, its heading, and the name of its NIfTI file if any.
    heading: str = ""
    image: str = ""
    #: Whether it shows several results side by side.
    is_panel: bool = False
    #: Whether the stage drew it itself.
    is_of_stage: bool = False


def plan_figures(saved: SavedGroup, summarised: Set[str]) -> list[PlannedFigure]:
    """Every figure but the summary, in order. `summarised` are the results that it shows."""
    folder = saved.files.figures
    planned = [*_panels(saved)]
    planned += [
        PlannedFigure(
            folder / f"result-{balance.result}_balance",
            f"{balance.title}. Each point is a person, and each bar a median. The table's p is "
            "repeated where it is under 0.05. For a continuous score it is of the whole score, and "
            "not of these halves.",
            partial(chart_figures.draw_balance, balance=balance),
            balance=balance.result,
        )
        for balance in balances(saved)
        if any(measure.differs and not measure.is_adjusted for measure in balance.measures)
    ]
    if saved.files.overlap.exists():
        planned.append(
            PlannedFigure(
                folder / "lesionoverlap",
                "The included people's lesions, on the T1w template.",
                partial(map_figures.draw_overlap, saved=saved),
                heading="Lesions",
                image=saved.files.overlap.name,
            )
        )
    by_site = {(row.subject, row.split): row for row in reversed(saved.results) if saved.site}
    planned += [
        PlannedFigure(
            folder / f"result-{row.id}_scoresites",
            "Each site, with its number of people. Differences between sites count for nothing in "
            "the tests." + " A bar is the site's mean." * (row.split == "continuous"),
            partial(site_figures.draw_scores_by_site, saved=saved, row=row),
            heading=f"{row.subject} by {saved.site}",
        )
        for row in reversed(by_site.values())
        if row.split != "paired"
    ]
    # The paper's figure goes with a question's first test of whole diagrams. A test on views has
    # the loops of its own regions.
    first: dict[tuple[object, ...], str] = {}
    for row in saved.results:
        if row.cycles and not (is_missing(row.p) or row.features or row.views_show):
            first.setdefault((row.score, row.split, row.cycles), row.id)
    leading, smoothed = set(first.values()), set()
    for row in (*saved.results, *saved.summaries):
        question = (row.score, row.split, row.cycles, row.own_kernel)
        surfaces = (
            question not in smoothed and saved.files.result_table(row.id, "surfaces").exists()
        )
        smoothed |= {question} if surfaces else set()
        for name, caption, draw in _of_result(saved, row, row.id in leading, surfaces):
            is_summarised = name == "scores" and row.id in summarised
            if is_summarised or (name in _ROUTINE and is_brief(saved, row)):
                continue
            stem, drawn = folder / f"result-{row.id}_{name}", partial(draw, saved=saved, row=row)
            planned.append(
                PlannedFigure(stem, caption, drawn, row.id, is_of_stage=draw is _already_drawn)
            )
    return planned


def is_brief(saved: SavedGroup, row: SavedResult) -> bool:
    """Whether a result found nothing, and is one of too many to draw them all in full."""
    return len(saved.results) > MOST_DRAWN_IN_FULL and not row.is_summary and row.p >= ALPHA


def _panels(saved: SavedGroup) -> Iterator[PlannedFigure]:
    """The paper's panels of scores by cycle sets. Each has one split, and up to 4 by 3 cells."""
    asked = saved.results_on_cycles
    if len({row.cycles for row in asked}) < 2 or not any(
        diagram.rings for diagram in saved.diagrams.values()
    ):
        return
    # Named groups go with the first split, since the split does not apply to them.
    first = next((row.split for row in asked if row.split != "groups"), "groups")
    pages: dict[tuple[str, int, int], list[SavedResult]] = {}
    sets = list(dict.fromkeys(row.cycles for row in asked))
    scores = list(dict.fromkeys(row.score for row in asked))
    for row in asked:
        split = first if row.split == "groups" else row.split
        page = split, scores.index(row.score) // 4, sets.index(row.cycles) // 3
        pages.setdefault(page, []).append(row)
    for number, rows in enumerate(pages.values(), 1):
        tests = joined(list(dict.fromkeys(row.stage for row in rows)))
        splits = filter(None, dict.fromkeys(setting_words(row)[0] for row in rows))
        where = "seen from the side" if saved.atlas.centroids else "on a circle of the regions"
        caption = (
            f"Scores by cycle sets ({', '.join([*splits, tests])}). Each cell has every group's "
            f"polygons, {where}, with their count, and the groups' bars in one diagram. A bold p "
            "is under 0.05 after correction."
        )
        if any(row.split == "continuous" for row in rows):
            caption += " A continuous score is halved at its median for this figure alone."
        draw = partial(topology_figures.draw_panel, saved=saved, rows=rows)
        yield PlannedFigure(saved.files.figures / f"panel{number}", caption, draw, is_panel=True)


def _of_result(
    saved: SavedGroup, row: SavedResult, leading: bool, surfaces: bool
) -> Iterator[tuple[str, str, Callable[..., None]]]:
    halved = " The score is halved at its median for this figure alone." * (
        row.split == "continuous"
    )
    named = network_caption(saved, row)
    if row.features and not is_missing(row.p):
        caption = (
            "What each feature set adds, on the same folds, with a 95% interval over people. A "
            "filled point has evidence of a gain. The largest of several gains overstates it."
        )
        yield "gains", caption + named, prediction_figures.draw_gains
        if saved.files.result_table(row.id, "differences").exists():
            yield "differences", difference_figure.CAPTION, difference_figure.draw_differences
        if saved.site:
            caption = (
                "The leading set at each site, as the other sites predict it, with a 95% interval "
                "over that site's people. R² leaves out the offset, which is the site's mean error."
            )
            yield "sites", caption, site_figures.draw_gains_by_site
        if len(row.levels) > 2:
            caption = (
                "How many of each group were assigned to each, by models that never saw them. "
                "The shade is the share of the row, and the title gives the balanced accuracy."
            )
            yield "confusion", caption, prediction_figures.draw_confusion
            return
        caption = "Each person's score against its prediction by models that never saw them."
        caption += " The title's number is within sites, and the points are not." * bool(saved.site)
        yield "predictions", caption, prediction_figures.draw_predictions
        return
    if saved.files.result_table(row.id, "scores").exists():
        caption = network_figures.scores_caption(saved, row)
        caption += " The 95% interval is for this model's accuracy in new people."
        yield "scores", caption + named, network_figures.draw_scores
    if saved.files.result_table(row.id, "compared").exists():
        caption = compared_figures.compared_caption(saved, row)
        yield "compared", caption, compared_figures.draw_compared
    if network_figures.has_changed_edges(saved, row):
        caption = _rewiring_caption(saved, row) + halved + loops_caption(row)
        yield "rewiring", caption, network_figures.draw_rewiring
    if leading:
        where = "the brain" if saved.atlas.centroids else "a circle of the atlas's regions"
        rings = (
            f"Left: each group's polygons on {where}. An edge's width shows how many rings use it, "
            f"for each scan; at most {MOST_RING_EDGES} edges are drawn, and the regions on the "
            "most rings are named. Right: every"
        )
        lead = rings if any(d.rings for d in saved.diagrams.values()) else "Every"
        caption = (
            f"{lead} bar's birth and death; points far from the diagonal last longest.{halved}"
        )
        if row.of_change:
            caption += " Both sessions are drawn together, while p is that of their difference."
        yield "polygons", caption + (loops_caption(row) or named), topology_figures.draw_polygons
    if surfaces:
        caption = f"The groups' mean smoothed diagrams, before any adjustment.{halved}"
        yield "surfaces", caption + named, topology_figures.draw_surfaces
    if saved.foci_of(row.id):
        caption = (
            "Each focus, on slices about its centre. A voxel's chance is the posterior of the "
            "candidates that hold it. Black outlines the focus, and green the area searched."
        )
        yield "foci", caption, map_figures.draw_foci
    for kind in (kind for kind in dict.fromkeys(row.maps) if kind != "foci"):
        covers = f" {_coverage_caption(row)}" if kind == "tracts" and row.coverage else ""
        is_floored = kind == "regions" and is_one_sided(row)
        floor = " A z under 0 is no evidence, and has the colour of 0." if is_floored else ""
        yield kind, f"{_MAPS[kind][1]} {row.direction}{floor}{named}{covers}", _MAPS[kind][0]
    if row.coverage and row.coverage.unit != "tracts":
        yield "coverage", _coverage_caption(row), map_figures.draw_coverage
    if not (row.is_summary or is_missing(row.p) or row.maps or row.views or row.claim):
        caption = "The statistic when scores are handed out at random."
        if examined := len(saved.result_table(row.id, "influence")):
            who = "one participant"
            who += f" of the {examined} examined" if examined < row.n else ""
            caption += (
                f" Right: p when {who} is left out or moved, on 2,000 shared draws; the grey line "
                "is p with everyone, and the dashed one 0.05."
            )
        yield "null", caption, chart_figures.draw_null
    for number, plot in enumerate(row.plots, 1):
        caption = f"{plot.title or plot.table}."
        yield f"plot{number}", caption, partial(chart_figures.draw_plot, plot=plot)
    for number, caption in enumerate(row.figures, 1):
        if saved.files.stage_figure(row.id, number, "svg").exists():
            yield f"figure{number}", caption, _already_drawn


def _rewiring_caption(saved: SavedGroup, row: SavedResult) -> str:
    regions = joined(network_figures.strongest_regions(saved, row))
    if not saved.significant_places(row.id, "regions"):
        regions += ", which are the strongest regions, though none is significant"
    sign = network_figures.edge_colours(saved, row)
    return (
        f"The edges and any loops of {regions}. {sign} Edges were picked for their size, and are "
        "not tested one by one. Only these regions' loops are counted, and an edge is wider the "
        "more of them use it."
    )


def _already_drawn(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """Do nothing: a stage's own figure is saved with the analysis, since only it can draw it."""


def _coverage_caption(row: SavedResult) -> str:
    """The caption of a result's figure of coverage."""
    coverage = row.coverage
    assert coverage is not None
    caption = (
        f"The map covers {coverage.tested:,} of the {coverage.lesioned:,} "
        f"{coverage.unit} that are {coverage.state} in anyone; each needed {coverage.min_people} "
        f"{coverage.state} {'person' if coverage.min_people == 1 else 'people'}."
    )
    if coverage.without_power:
        caption += (
            f" In {coverage.without_power:,} of those tested, no effect could have been "
            "significant."
        )
    if coverage.smallest_effect:
        low, high = coverage.smallest_effect
        caption += (
            f" The smallest effect that could be significant runs from {low:.3g} to {high:.3g}. "
            f"It is the {coverage.effect}. A true effect of that size would be found about "
            "half the time at best."
        )
    return caption
