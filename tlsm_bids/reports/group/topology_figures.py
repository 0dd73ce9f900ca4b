"""Figures of diagrams, polygons and surfaces."""

from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tlsm_bids.analysis.findings import is_significant
from tlsm_bids.core.model.diagram import Diagram, Ring
from tlsm_bids.core.model.results import ALPHA
from tlsm_bids.core.topology.polygons import ring_edges
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.group.titles import level_names
from tlsm_bids.reports.numbers import p_value
from tlsm_bids.reports.plotting.diagrams import plot_diagram, plot_surface
from tlsm_bids.reports.plotting.drawing import GREY, WIDTH, colour, drawing, short
from tlsm_bids.reports.plotting.edges import MOST_RING_EDGES, plot_rings
from tlsm_bids.reports.wording import cycles_in_words


@dataclass(frozen=True)
class ShownGroup:
    """One group's bars and rings in a result's cycle set."""

    name: str
    scans: int
    bars: Diagram
    rings: Sequence[Ring]

    @property
    def edges(self) -> Counter[tuple[int, int]]:
        return Counter(edge for ring in self.rings for edge in ring_edges(ring))

    def through(self, regions: Set[int]) -> "ShownGroup":
        """The group with only those of its rings that visit any of these regions."""
        return replace(self, rings=[ring for ring in self.rings if not regions.isdisjoint(ring)])


def draw_polygons(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """The paper's figure: each group's polygons with their count, the joint diagram, and p."""
    groups = groups_of(saved, row)
    has_rings = any(diagram.rings is not None for diagram in saved.diagrams.values())
    band = 2.05 if saved.atlas.centroids else 3.4
    height = max(3.5, band * len(groups)) if has_rings else 3.5
    with drawing(stem, height, WIDTH if has_rings else 3.3, tidy=False) as figure:
        side = 2.4 if has_rings else 2.6
        left, bottom = figure.get_figwidth() - side - 0.1, (height - side - 0.15) / 2
        joint = axes_in_inches(figure, left, bottom, side, side)
        plot_diagram([g.bars for g in groups], [g.name for g in groups], axes=joint)
        cycles = "" if row.cycles == "all" else f", {row.cycle_set.name}"
        by = f" × {short(row.moderator, 12)}" if row.moderator else ""
        joint.set_title(f"{short(row.subject, 22 - len(by))}{by}{cycles}\n{row.test}\n{_p(row)}")
        for index, group in enumerate(groups if has_rings else ()):
            top = height - band * index
            draw_rings(
                axes_in_inches(figure, 0.03, top - band, 4.1, band - 0.25), saved, groups, index
            )
            count = len(group.rings)
            title = f"{short(group.name)}: {count:,} polygon{'s' * (count != 1)}"
            figure.text(0.01, (top - 0.17) / height, f"{title} in {group.scans} scans", fontsize=9)
            if len(group.edges) > MOST_RING_EDGES:
                part = f"the commonest {MOST_RING_EDGES} of {len(group.edges):,} edges"
                figure.text(0.01, (top - 0.29) / height, part, fontsize=6, color=GREY)


def draw_panel(stem: Path, saved: SavedGroup, rows: Sequence[SavedResult]) -> None:
    """Scores by cycle sets. Each cell has the groups' polygons, their joint diagram, and p."""
    scores = list(dict.fromkeys(row.subject for row in rows))
    sets = list(dict.fromkeys(str(row.cycles) for row in rows))
    wide, tall = 2.33, max(1.75, 0.3 + 0.72 * max(len(row.levels) for row in rows))
    width, height = 0.21 + wide * len(sets), 0.25 + tall * len(scores)
    with drawing(stem, height, width, tidy=False) as figure:

        def write(x: float, y: float, text: str, **style: Any) -> None:
            figure.text(x / width, y / height, text, **{"ha": "center", "va": "center", **style})

        for index, cycles in enumerate(sets):
            words = short(cycles_in_words(cycles), 34)
            write(0.21 + wide * (index + 0.5), height - 0.12, words, weight="bold")
        for index, score in enumerate(scores):
            middle = height - 0.25 - tall * (index + 0.5)
            write(0.1, middle, short(score, 22), weight="bold", rotation=90)
        for row in rows:
            left = 0.21 + wide * sets.index(str(row.cycles))
            top = height - 0.25 - tall * scores.index(row.subject)
            groups = groups_of(saved, row)
            band = (tall - 0.12) / len(groups)
            for index, group in enumerate(groups):
                axes = axes_in_inches(figure, left, top - band * (index + 1), 0.95, band - 0.13)
                draw_rings(axes, saved, groups, index, view="side", names=0)
                text = f"{short(group.name, 12)}: {len(group.rings):,}"
                write(left + 0.47, top - band * index - 0.08, text, size=6.5, color=colour(index))
            axes = axes_in_inches(figure, left + 1.28, top - tall / 2 - 0.46, 0.95, 0.95)
            plot_diagram([g.bars for g in groups], [g.name for g in groups], axes=axes)
            for line in axes.lines:
                line.set_markersize(0.6 * line.get_markersize())
            if legend := axes.get_legend():
                legend.remove()
            axes.locator_params(nbins=3)
            axes.tick_params(labelsize=5.5, length=2, pad=1)
            axes.set_xlabel("Birth", size=6, labelpad=1)
            axes.set_ylabel("Death", size=6, labelpad=1)
            weight = "bold" if is_significant(row) else "normal"
            axes.set_title(_p(row).replace(", ", "\n"), size=6.5, weight=weight, pad=3)


def draw_surfaces(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """Each group's mean smoothed diagram, and the last group's minus the first's."""
    table, names = saved.result_table(row.id, "surfaces").columns, level_names(saved, row)
    means = table["mean"].reshape(len(names), -1)
    points = np.column_stack([table["birth"], table["death"]])[: means.shape[1]]
    signed, reach = means.min() < -0.01 * means.max(), np.abs(means).max() or 1
    label = "Change in density" if row.of_change else "Density of bars"
    panels = [
        (short(name, 22), mean, (-reach * signed, reach), label)
        for name, mean in zip(names, means, strict=True)
    ]
    difference = means[-1] - means[0]
    reach, title = np.abs(difference).max() or 1, f"{names[-1]} − {names[0]}"
    title = title if len(title) < 28 else "Last group − first"
    panels.append((title, difference, (-reach, reach), "Difference"))

    columns = 2 if len(panels) == 4 else 3
    rows, cell = -(-len(panels) // columns), WIDTH / 3
    with drawing(stem, rows * (cell + 0.1), columns * cell, tidy=False) as figure:
        for index, (title, values, limits, label) in enumerate(panels):
            left = 0.52 + cell * (index % columns)
            bottom = 0.45 + (cell + 0.1) * (rows - 1 - index // columns)
            axes = axes_in_inches(figure, left, bottom, cell - 0.62, cell - 0.62)
            plot_surface(points, values, limits=limits, label=label, axes=axes).set_title(title)


def draw_plane_map(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """A statistic over the birth-death plane, with its significant points marked."""
    table = saved.result_table(row.id, "plane").columns
    points, passing = np.column_stack([table["birth"], table["death"]]), table["p_fwe"] < ALPHA
    with drawing(stem, 3.4, 3.5, tidy=False) as figure:
        axes = axes_in_inches(figure, 0.6, 0.45, 2.65, 2.65)
        label = row.map_label
        plot_surface(points, table["statistic"], significant=passing, label=label, axes=axes)
        count = int(passing.sum())
        found = f"{count:,} point{'s' * (count > 1)} (dotted)" if count else "No point"
        title = f"{found} with family-wise p < {ALPHA}"
        if np.isnan(table["p_fwe"]).all():
            title = "The points are not tested one by one"
        axes.set_title(title, size=8)


def groups_of(saved: SavedGroup, row: SavedResult) -> list[ShownGroup]:
    """The bars and rings of each of a result's groups."""
    scans, cycle_set, groups = saved.scans_of(row), row.cycle_set, []
    for index, name in enumerate(level_names(saved, row)):
        keys = [key for key, group in scans.items() if group == index]
        whole = [saved.diagrams[key] for key in keys if key in saved.diagrams]
        own = [diagram.select(cycle_set.members(diagram, saved.atlas.lobes)) for diagram in whole]
        bars = Diagram(np.vstack([np.empty((0, 2)), *(diagram.bars for diagram in own)]))
        groups.append(ShownGroup(name, len(keys), bars, [r for d in own for r in d.rings or ()]))
    return groups


def draw_rings(
    axes: Axes, saved: SavedGroup, groups: Sequence[ShownGroup], index: int, **options: Any
) -> None:
    """Draw one group's rings. In every group, an edge's width stands for the same uses per scan."""
    most = max(max(group.edges.values(), default=0) / max(group.scans, 1) for group in groups)
    own = groups[index]
    full = most * own.scans
    plot_rings(own.rings, saved.atlas, color=colour(index), full_count=full, axes=axes, **options)


def _p(row: SavedResult) -> str:
    corrected = f", corrected {p_value(row.p_holm)}" if row.p_holm != row.p else ""
    return f"p = {p_value(row.p)}{corrected}"


def axes_in_inches(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Axes placed in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))
