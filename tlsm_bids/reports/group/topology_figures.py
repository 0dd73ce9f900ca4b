"""Figures of diagrams, polygons and surfaces."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.model.arrays import Floats
from tlsm_bids.model.diagram import Diagram
from tlsm_bids.model.results import ALPHA
from tlsm_bids.reports.answers import Row
from tlsm_bids.reports.brain import Layout, draw_brain, draw_edges, draw_nodes, layout_of
from tlsm_bids.reports.drawing import DIVERGING, GREY, SEQUENTIAL, colour, drawing, marker, short
from tlsm_bids.reports.group.cycles import chosen_bars, level_names, scans_of
from tlsm_bids.reports.numbers import p_value
from tlsm_bids.topology.polygons import ring_edges

#: More edges than this hide the brain.
MOST_EDGES = 120
_MOST_POINTS = 30_000


def draw_polygons(stem: Path, saved: SavedGroup, row: Row) -> None:
    """The paper's figure: each group's polygons with their count, the joint diagram, and p."""
    names, sizes = level_names(saved, row), Counter(scans_of(saved, row).values())
    chosen = list(chosen_bars(saved, row))
    groups = [[diagram for g, diagram in chosen if g == group] for group in range(len(names))]
    has_rings = any(diagram.rings is not None for _, diagram in chosen)
    height = max(3.3, 1.75 * len(names)) if has_rings else 3.6
    with drawing(stem, height) as figure:
        grid = figure.add_gridspec(len(names), 2, width_ratios=(1.5, 1))
        joint = figure.add_subplot(grid[:, 1] if has_rings else grid[:, :])
        _joint_diagram(joint, groups, names)
        cycles = "" if row["cycles"] == "all" else f", {row['cycles']}"
        corrected = f", corrected {p_value(row['p_holm'])}" if row["p_holm"] != row["p"] else ""
        test = row["stage"].partition(":")[0]
        joint.set_title(f"{short(row['score'])}{cycles}\n{test} p = {p_value(row['p'])}{corrected}")
        if not has_rings:
            return
        rings = [[ring for d in diagrams for ring in d.rings or ()] for diagrams in groups]
        counts = [Counter(edge for ring in own for edge in ring_edges(ring)) for own in rings]
        most = max((max(c.values(), default=0) / sizes[g] for g, c in enumerate(counts)), default=1)
        layout = layout_of(saved.atlas)
        for group, name in enumerate(names):
            axes = figure.add_subplot(grid[group, 0])
            _frequent_edges(axes, layout, counts[group], most * sizes[group], colour(group))
            polygons = f"{len(rings[group]):,} polygon{'s' * (len(rings[group]) != 1)}"
            axes.set_title(f"{short(name)}: {polygons} in {sizes[group]} scans", loc="left")


def draw_surfaces(stem: Path, saved: SavedGroup, row: Row) -> None:
    """Each group's mean smoothed diagram, and the last group's minus the first's."""
    table, names = saved.result_table(row["id"], "surfaces").columns, level_names(saved, row)
    means = table["mean"].reshape(len(names), -1)
    points = np.column_stack([table["birth"], table["death"]])[: means.shape[1]]
    columns = min(len(names) + 1, 4)
    rows = -(-(len(names) + 1) // columns)
    with drawing(stem, (0.75 + 6.6 / columns) * rows) as figure:
        panels = [figure.add_subplot(rows, columns, 1 + index) for index in range(len(names) + 1)]
        signed = means.min() < -0.01 * means.max()
        reach = np.abs(means).max() or 1
        for axes, name, mean in zip(panels, names, means, strict=False):
            shades = {
                "cmap": DIVERGING if signed else SEQUENTIAL,
                "vmin": -reach * signed,
                "vmax": reach,
            }
            image = _plane(axes, points, mean, **shades)
            axes.set_title(short(name))
        bar: dict[str, Any] = {"location": "bottom", "shrink": 0.8, "pad": 0.02}
        label = (
            "Mean change in density"
            if row["design"].startswith("change")
            else "Mean density of bars"
        )
        figure.colorbar(image, ax=panels[:-1], label=label, aspect=18 * len(names), **bar)
        difference = means[-1] - means[0]
        reach = np.abs(difference).max() or 1
        image = _plane(panels[-1], points, difference, cmap=DIVERGING, vmin=-reach, vmax=reach)
        panels[-1].set_title(f"{short(names[-1], 14)} − {short(names[0], 14)}")
        figure.colorbar(image, ax=panels[-1], label="Difference", aspect=18, **bar)


def draw_plane_map(stem: Path, saved: SavedGroup, row: Row) -> None:
    """A statistic over the birth-death plane, with its significant points marked."""
    table = saved.result_table(row["id"], "plane").columns
    points, values = np.column_stack([table["birth"], table["death"]]), table["statistic"]
    with drawing(stem, 3.4) as figure:
        axes, reach = figure.add_subplot(), np.abs(values).max() or 1
        image = _plane(axes, points, values, cmap=DIVERGING, vmin=-reach, vmax=reach)
        passing = points[table["p_fwe"] < ALPHA]
        axes.plot(*passing.T, "k.", ms=2, label=f"family-wise p < {ALPHA}: {len(passing)} points")
        axes.legend(loc="lower right")
        figure.colorbar(image, ax=axes, label=row["map_label"], shrink=0.8)


def _joint_diagram(axes: Axes, groups: list[list[Diagram]], names: list[str]) -> None:
    bars = [np.vstack([np.empty((0, 2)), *(d.bars for d in diagrams)]) for diagrams in groups]
    every = np.vstack(bars)
    side = 1.04 * every[np.isfinite(every)].max(initial=0) or 1
    style: dict[str, Any] = {"ls": "", "mew": 0, "rasterized": len(every) > 1500, "clip_on": False}
    style |= {
        "ms": float(np.clip(130 / np.sqrt(len(every) + 1), 1.2, 5)),
        "alpha": 0.85 if len(every) < 300 else 0.5,
    }
    # Drawn in turns, so that no group lies wholly on top of another.
    turns, stride = 1 if len(every) < 300 else 6, 1 + len(every) // _MOST_POINTS
    for turn in range(turns):
        for group, points in enumerate(bars):
            shown = np.minimum(points[::stride][turn::turns], side)
            axes.plot(*shown.T, marker=marker(group), color=colour(group), **style)
    for group, name in enumerate(names):
        axes.plot([], [], marker(group), color=colour(group), ms=4, label=f" {short(name, 20)}")
    axes.axline((0, 0), slope=1, color=GREY, lw=0.6)
    axes.set(xlim=(0, side), ylim=(0, side), aspect="equal", xlabel="Birth")
    axes.set_ylabel("Death (top edge: never)" if np.isinf(every).any() else "Death")
    axes.legend(loc="lower right", handletextpad=0)


def _frequent_edges(
    axes: Axes, layout: Layout, counts: Counter[tuple[int, int]], most: float, shade: str
) -> None:
    draw_brain(axes, layout)
    frequent = sorted(counts.items(), key=lambda item: (item[1], item[0]))[-MOST_EDGES:]
    if frequent:
        edges = np.array([edge for edge, _ in frequent])
        weights = np.array([count for _, count in frequent]) / most
        shades = [to_rgba(shade, 0.3 + 0.65 * min(weight, 1)) for weight in weights]
        draw_edges(axes, layout, edges, shades, 0.3 + 1.7 * weights)
        draw_nodes(axes, layout, np.unique(edges), shade, 5)


def _plane(axes: Axes, points: Floats, values: Floats, **shades: Any) -> Any:
    """Values on a regular grid of the triangle."""
    step = np.diff(np.unique(points.round(12))).min(initial=points.max() or 1)
    low = points.min()
    cells = np.rint((points - low) / step).astype(int)
    grid = np.full((cells.max() + 1,) * 2, np.nan)
    grid[cells[:, 1], cells[:, 0]] = values
    extent = (low - step / 2, points.max() + step / 2)
    image = axes.imshow(
        grid, origin="lower", extent=(*extent, *extent), interpolation="none", **shades
    )
    axes.axline((0, 0), slope=1, color=GREY, lw=0.6)
    axes.set(xlim=(0, extent[1]), ylim=(0, extent[1]), xlabel="Birth", ylabel="Death")
    return image
