"""Networks on a glass brain, or on a circle when the atlas has no coordinates."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from tlsm_bids.core.connectivity.strength import partners
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.cache import Arrays, cached_arrays, installed_version
from tlsm_bids.core.model.errors import UsageError
from tlsm_bids.reports.plotting.drawing import GREY, INK, short, side_label

_RADIUS = 88
_KEY_COLUMNS = 4
#: In points: the width of a column of the key, and the height of a row.
_KEY_WIDTH, _KEY_LINE = 92, 9


@dataclass(frozen=True)
class _View:
    """A projection of MNI space, and its place in the row of views."""

    name: str
    #: The MNI axis along which the brain is seen, as nilearn names it.
    direction: str
    #: The MNI axes that run across and up.
    axes: tuple[int, int]
    #: Where the view's origin goes, and the labels of its left and right ends.
    origin: tuple[float, float]
    ends: tuple[str, str]
    mirror: int = 1

    def place(self, points: Floats) -> Floats:
        return points * (self.mirror, 1) + self.origin


_VIEWS = (
    _View("side", "x", (1, 2), (0, -6), ("A", "P"), mirror=-1),
    _View("top", "z", (0, 1), (192, 16), ("L", "R")),
    _View("back", "y", (0, 2), (348, -6), ("L", "R")),
)


@dataclass(frozen=True, eq=False)
class Layout:
    """The positions of the regions, outlines and labels in one picture."""

    #: (views, regions, 2)
    positions: Floats
    outlines: tuple[Floats, ...]
    labels: tuple[tuple[float, float, str], ...]
    #: Left, right, bottom and top.
    bounds: tuple[float, float, float, float]

    @property
    def is_circle(self) -> bool:
        return not self.outlines

    def lines(self, edges: Ints) -> Floats:
        """The (views, edges, points, 2) points of each edge's line.

        On a circle, lines bow toward the centre, so that one between neighbours leaves the rim.
        """
        ends = self.positions[:, edges]
        if not self.is_circle:
            return ends
        a, b, t = ends[:, :, :1], ends[:, :, 1:], np.linspace(0, 1, 13)[:, None]
        return (1 - t) ** 2 * a + 2 * t * (1 - t) * 0.3 * (a + b) + t**2 * b


def layout_of(atlas: Atlas, only: str | None = None) -> Layout:
    """Place the regions in side, top and back views, with the left hemisphere on the left.

    `only` names a single view. The regions of an atlas without coordinates go on a circle.
    """
    views = [view for view in _VIEWS if only in (None, view.name)]
    if not views:
        raise UsageError(f"There is no view {only!r}. Give side, top or back.")
    if atlas.centroids is None:
        return _circle(atlas.regions)
    centres = np.array(atlas.centroids)
    positions = np.array([view.place(centres[:, view.axes]) for view in views])
    outlines = [[view.place(line) for line in outline_mm(view.name)] for view in views]
    labels: list[tuple[float, float, str]] = []
    for view, lines in zip(views, outlines, strict=True):
        across = np.concatenate(lines)[:, 0]
        first, last = map(side_label, view.ends)
        left, right = across.min() + 3 + 3 * len(first), across.max() - 3 - 3 * len(last)
        labels += [(left, 78, first), (right, 78, last)]
    every_line = tuple(line for lines in outlines for line in lines)
    if only:
        (left, bottom), (right, top) = (f(np.vstack(every_line), axis=0) for f in (np.min, np.max))
        return Layout(positions, every_line, (), (left - 4, right + 4, bottom - 4, top + 4))
    return Layout(positions, every_line, tuple(labels), (-82, 426, -96, 96))


def _circle(regions: Sequence[str]) -> Layout:
    """Clockwise from the top; or, if most names tell a side, with partners facing each other."""
    pairs, order = partners(regions), list(range(len(regions)))
    labels: tuple[tuple[float, float, str], ...] = ()
    if 4 * len(pairs) > len(regions):
        left, right = map(list, zip(*pairs, strict=True))
        order = list(dict.fromkeys([*right, *sorted({*order} - {*left, *right}), *left[::-1]]))
        labels = ((-92, 92, "L"), (92, 92, "R"))
    angles = 2 * np.pi * (np.argsort(order) + 0.5) / len(regions)
    circle = _RADIUS * np.column_stack([np.sin(angles), np.cos(angles)])
    return Layout(circle[None], (), labels, (-100, 100, -100, 100))


def outline_mm(name: str) -> list[Floats]:
    """Return one view of nilearn's glass brain as read-only lines, each of (points, 2) in mm."""
    outlines = _outlines()
    return np.split(outlines[name], outlines[f"{name}_starts"])


@functools.cache
def _outlines() -> Arrays:
    return cached_arrays("outlines", installed_version("nilearn"), _trace_views)


def _trace_views() -> Arrays:
    """Return each view's points, and the indices at which its second and later lines start."""
    arrays = {}
    for view in _VIEWS:
        lines = _trace(view.direction)
        arrays[view.name] = np.concatenate(lines)
        arrays[f"{view.name}_starts"] = np.cumsum([len(line) for line in lines[:-1]])
    return arrays


def _trace(direction: str) -> list[Floats]:
    """Let nilearn draw a view, and turn its curves into lines, joining those that meet."""
    from nilearn.plotting.displays import GlassBrainAxes

    axes = Figure().add_subplot()
    GlassBrainAxes(axes, direction, coord=None)
    t = np.linspace(0, 1, 4)[:, None]
    cubic = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    lines: list[Floats] = []
    for patch in axes.patches:
        points = np.asarray(patch.get_path().vertices)
        to_mm = patch.get_transform() - axes.transData
        piece = to_mm.transform(cubic @ points if len(points) == 4 else points)
        if lines and np.abs(lines[-1][-1] - piece[0]).max() < 1e-6:
            lines[-1] = np.vstack([lines[-1], piece[1:]])
        else:
            lines.append(piece)
    return lines


def draw_brain(axes: Axes, layout: Layout) -> None:
    """Draw the outlines and a faint dot for each region. Three views need axes of about 8:3."""
    if layout.outlines:  # as one broken line, which draws far quicker than many
        pieces = [piece for line in layout.outlines for piece in (line, [[np.nan] * 2])]
        axes.plot(*np.vstack(pieces).T, color="#C4C8CE", lw=0.45, zorder=1)
    axes.plot(*layout.positions.reshape(-1, 2).T, ".", color="#AEB4BC", ms=1.6, mew=0)
    for x, y, text in layout.labels:
        axes.text(x, y, text, color=GREY, ha="center", va="center", fontsize=7)
    axes.set(xlim=layout.bounds[:2], ylim=layout.bounds[2:], aspect="equal")
    axes.set_axis_off()


def draw_edges(axes: Axes, layout: Layout, edges: Ints, colours: Any, widths: Any = 1.2) -> None:
    """Draw a line in every view for each pair of region indices in `edges`.

    `colours` and `widths` hold one value for all the edges, or one for each.
    """
    for view in layout.lines(edges) if len(edges) else ():
        lines = LineCollection(list(view), colors=colours, linewidths=widths, zorder=3)
        lines.set_capstyle("round")
        axes.add_collection(lines)


def draw_nodes(
    axes: Axes, layout: Layout, nodes: Ints, colours: Any, sizes: Any = 9, marker: str = "o"
) -> None:
    """Draw a dot in every view for each region index in `nodes`."""
    for positions in layout.positions if len(nodes) else ():
        x, y = positions[nodes].T
        axes.scatter(
            x,
            y,
            s=sizes,
            marker=marker,
            facecolors=colours,
            edgecolors="white",
            linewidths=0.3,
            zorder=4,
        )


def name_nodes(axes: Axes, layout: Layout, nodes: Ints, names: Sequence[str], most: int) -> None:
    """Name the first of `nodes`: around a circle, or by numbers on the brain and a key below."""
    if not layout.is_circle:
        room = 9 * _units_per_point(axes)
        reaches = (0.8 * room, 1.6 * room, 2.4 * room)
        for positions in layout.positions:
            discs = np.empty((0, 2))
            for number, place in enumerate(positions[nodes[:most]], 1):
                if np.isfinite(place).all():
                    discs = np.vstack([discs, free_spot(place, discs, reaches, room)])
                    axes.plot(*np.array([place, discs[-1]]).T, color=INK, lw=0.4, zorder=4.5)
                    draw_number(axes, discs[-1, 0], discs[-1, 1], number)
        draw_key(axes, [names[node] for node in nodes[:most]])
        return
    taken: list[Floats] = []
    apart = 6.5 * 1.65 * _units_per_point(axes)  # the picture is widened below, for the names
    for node in nodes[: 5 * most]:
        x, y = place = layout.positions[0, node]
        if all(np.linalg.norm(place - other) > apart for other in taken):
            taken.append(place)
            axes.text(
                1.06 * x,
                1.06 * y,
                short(names[node], 20),
                rotation=np.degrees(np.arctan2(y, x)) + 180 * (x < 0),
                rotation_mode="anchor",
                ha="right" if x < 0 else "left",
                va="center",
                fontsize=5.5,
                parse_math=False,
            )
    if most:
        for text in axes.texts[: len(layout.labels)]:
            text.set_position((1.5 * text.get_position()[0], 1.5 * text.get_position()[1]))
        axes.set(xlim=(-165, 165), ylim=(-165, 165))


def free_spot(place: Floats, discs: Floats, reaches: Sequence[float], room: float) -> Floats:
    """The nearest spot, at one of these distances from a place, that has room among the discs."""
    angles = np.pi / 4 * np.arange(1, 9)
    around = np.column_stack([np.cos(angles), np.sin(angles)])
    spots = place + np.vstack([reach * around for reach in reaches])
    gaps = np.linalg.norm(spots[:, None] - discs, axis=2).min(axis=1, initial=room)
    return np.asarray(spots[gaps.argmax()])


def _units_per_point(axes: Axes) -> float:
    """How many of a picture's units a printer's point takes, so that text can be given room."""
    width, height = np.multiply(axes.bbox.size, 72 / axes.figure.dpi)
    return float(max(np.ptp(axes.get_xlim()) / width, np.ptp(axes.get_ylim()) / height))


def draw_number(axes: Axes, x: float, y: float, number: int) -> None:
    """A number on a white disc, which `draw_key` explains."""
    disc = {"boxstyle": "circle,pad=0.12", "fc": "white", "ec": INK, "lw": 0.4}
    axes.text(x, y, str(number), fontsize=5.5, ha="center", va="center", bbox=disc, zorder=5)


def draw_key(axes: Axes, names: Sequence[str]) -> None:
    """Numbered names under a picture, in as many columns as its width has room for."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    width, height = np.multiply(axes.bbox.size, 72 / axes.figure.dpi)
    columns = int(np.clip(width // _KEY_WIDTH, 1, _KEY_COLUMNS))
    rows = -(-len(names) // columns)
    # The picture shrinks to leave the key its height, by at most a half.
    left_over = max(height - _KEY_LINE * rows, height / 2)
    units = max((right - left) / width, (top - bottom) / left_over)
    middle, line = (left + right) / 2, _KEY_LINE * units
    for index, name in enumerate(names):
        row, column = divmod(index, columns)
        x = middle + width * units * (0.01 + column / columns - 0.5)
        text = f"{index + 1} {short(name, 20)}"
        axes.text(x, bottom - line * (row + 0.5), text, size=6.5, va="center", parse_math=False)
    axes.set_ylim(bottom - line * rows, top)
