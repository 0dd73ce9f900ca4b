"""Figures of a test on views: the network scores, and the edges and loops of its regions."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tlsm_bids.core.model.results import REWIRING_TABLE
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.group.chart_figures import plot_strips
from tlsm_bids.reports.group.titles import level_names, score_label
from tlsm_bids.reports.group.topology_figures import axes_in_inches, draw_rings, groups_of
from tlsm_bids.reports.numbers import decimals
from tlsm_bids.reports.plotting.drawing import GREY, WIDTH, colour, drawing, fit_y_label, short
from tlsm_bids.reports.plotting.edges import plot_edges
from tlsm_bids.reports.wording import held_in_words, joined

#: The most regions whose loops are drawn, and the most of their edges.
MOST_REGIONS, MOST_EDGES = 3, 15


def draw_scores(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """The network scores as a figure of their own."""
    with drawing(stem, 2.6, 3.5, tidy=False) as figure:
        axes = axes_in_inches(figure, 0.7, 0.5, 2.7, 1.8)
        plot_scores(axes, saved, row)
        fit_y_label(axes, 0.7)
        axes.set_title(accuracy_in_words(row), size=8)


def plot_scores(axes: Axes, saved: SavedGroup, row: SavedResult) -> None:
    """Each person's score or group, against their held-out network score."""
    table = saved.result_table(row.id, "scores").columns
    scores, adjusted = table["network_score"], table["adjusted"]
    if np.isnan(adjusted).all():
        names = level_names(saved, row)
        groups = np.array(list(saved.scans_of(row).values())[-len(scores) :])
        plot_strips(axes, [scores[groups == group] for group in range(len(names))], names)
        label = "Likeness to own group" if len(names) > 2 or row.moderator else "Network score (SD)"
        axes.set(xlabel=short(row.subject, 44), ylabel=label)
        return
    size = float(np.clip(30 / np.sqrt(len(scores)), 1.8, 4))
    axes.plot(scores, adjusted, "o", c=colour(0), alpha=0.8, ms=size, mew=0)
    ends = np.array([scores.min(), scores.max()])
    axes.plot(ends, np.polyval(np.polyfit(scores, adjusted, 1), ends), c=GREY, lw=1)
    name = f"{row.subject} × {row.moderator}" if row.moderator else score_label(saved, row)
    label = name + "\n(adjusted)" * bool(row.covariates)
    axes.set(xlabel="Network score, held out (SD)", ylabel=label)


def scores_caption(saved: SavedGroup, row: SavedResult) -> str:
    """What `plot_scores` shows."""
    caption = (
        "Each point is a person, whose network score is predicted from the other people's "
        "networks and scores."
    )
    if np.isnan(saved.result_table(row.id, "scores").columns["adjusted"]).all():
        return f"{caption} Bars are medians."
    if row.covariates:
        caption += f" The vertical axis is adjusted for {joined(held_in_words(row.covariates))}."
    return f"{caption} The line is a least-squares fit."


def accuracy_in_words(row: SavedResult) -> str:
    """Such as "held-out r 0.60 (0.39 to 0.76)"; empty if the result has no effect."""
    if (effect := row.whole_effect) is None:
        return ""
    unit = effect.unit.replace("correlation", "r")
    return f"{unit} {decimals(effect.value)} ({decimals(effect.low)} to {decimals(effect.high)})"


def strongest_regions(saved: SavedGroup, row: SavedResult) -> list[str]:
    """The first regions of the result's table of changed edges, if it has one."""
    if REWIRING_TABLE not in row.tables:
        return []
    names = saved.stage_table(row.id, REWIRING_TABLE, as_text=("node", "partner")).columns["node"]
    return list(dict.fromkeys(names))[:MOST_REGIONS]


def draw_rewiring(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """The strongest regions' changed edges, and under them each group's rings through those."""
    regions, atlas = strongest_regions(saved, row), saved.atlas
    nodes = {atlas.regions.index(name) for name in regions}
    has_rings = row.cycles and any(diagram.rings for diagram in saved.diagrams.values())
    groups = [group.through(nodes) for group in groups_of(saved, row)] if has_rings else []
    across = min(max(len(groups), 1), 2)
    first, band = (2.9, 1.85) if atlas.centroids else (4.2, 3.4)
    height = first + band * -(-len(groups) // across)
    with drawing(stem, height, tidy=False) as figure:
        axes = axes_in_inches(figure, 0.5, height - first + 0.05, WIDTH - 1.3, first - 0.3)
        plot_changed_edges(axes, saved, row)
        figure.text(0.01, 1 - 0.17 / height, "The edges that change most", fontsize=9)
        for index, group in enumerate(groups):
            left, top = WIDTH / 2 * (index % across), height - first - band * (index // across)
            axes = axes_in_inches(
                figure, left + 0.05, top - band + 0.05, WIDTH / 2 - 0.1, band - 0.3
            )
            draw_rings(axes, saved, groups, index, names=0, most=40)
            each = len(group.rings) / max(group.scans, 1)
            title = f"{short(group.name, 20)}: {each:.1f} loops a scan"
            figure.text(left / WIDTH + 0.01, (top - 0.2) / height, title, fontsize=9)


def plot_changed_edges(axes: Axes, saved: SavedGroup, row: SavedResult, names: int = 8) -> None:
    """The edges that the strongest regions gain and lose."""
    a, b, r = zip(*_changed_edges(saved, row, strongest_regions(saved, row)), strict=True)
    edges, reach = {"node_a": a, "node_b": b, "statistic": r}, max(map(abs, r))
    limits = None if len(row.levels) > 2 else (-reach, reach)
    style: dict[str, Any] = {"most": MOST_EDGES, "names": names, "label": "Partial r"}
    plot_edges(edges, saved.atlas, limits=limits, axes=axes, **style)


def edge_colours(saved: SavedGroup, row: SavedResult) -> str:
    """What the colours of `plot_changed_edges` mean."""
    if row.moderator:
        return f"The colour shows how the link with {row.subject} changes with {row.moderator}."
    if len(row.levels) > 2:
        return "The colour shows how much the groups differ."
    if row.split != "continuous":
        return f"Red edges weigh more in {level_names(saved, row)[1]}, and blue ones less."
    return f"Red edges weigh more with a higher {row.subject}, and blue ones less."


def has_changed_edges(saved: SavedGroup, row: SavedResult) -> bool:
    """Whether `draw_rewiring` has anything to draw."""
    regions = strongest_regions(saved, row)
    return bool(regions) and any(True for _ in _changed_edges(saved, row, regions))


def _changed_edges(
    saved: SavedGroup, row: SavedResult, regions: list[str]
) -> Iterator[tuple[str, str, float]]:
    """These regions' edges, each once, with its r in the view where that is largest."""
    table, seen = saved.stage_table(row.id, REWIRING_TABLE, as_text=("node", "partner")), set()
    for edge in sorted(table.rows(), key=lambda edge: -abs(edge["r"])):
        ends = frozenset((edge["node"], edge["partner"]))
        if edge["node"] in regions and edge["partner"] is not None and ends not in seen:
            seen.add(ends)
            yield edge["node"], edge["partner"], edge["r"]
