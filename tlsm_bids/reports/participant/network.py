"""The figures of a network: its matrix, its diagram and its most persistent cycles."""

import functools
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.ticker import MaxNLocator

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.kinds import DISCONNECTION, NetworkKind, holds_correlations
from tlsm_bids.reports.participant.sketch import Sketch
from tlsm_bids.reports.plotting.brain import free_spot, layout_of
from tlsm_bids.reports.plotting.drawing import DIVERGING, GREY, SEQUENTIAL, colour, short
from tlsm_bids.reports.wording import capitalised

#: How many cycles are drawn and listed.
LEADING = 5

#: In points: each square's side and top, and the left of the matrix and of the diagram.
_SIDE, _TOP, _MATRIX, _DIAGRAM = 180, 18, 40, 328
_layout = functools.lru_cache(maxsize=4)(layout_of)


def leading_bars(diagram: Diagram) -> Ints:
    """The most persistent bars, longest first."""
    return np.argsort(-diagram.persistence, kind="stable")[:LEADING]


def draw_network(stem: Path, network: Floats, kind: NetworkKind, diagram: Diagram | None) -> None:
    """The matrix, and beside it the diagram with its leading bars marked."""
    sketch = Sketch(518, 232)
    _matrix(sketch, network, kind)
    if diagram is not None:
        _diagram(sketch, diagram)
    sketch.save(stem)


def draw_cycles(stem: Path, diagram: Diagram, atlas: Atlas) -> None:
    """The leading bars' rings, in the colours that they have in the diagram."""
    assert diagram.rings is not None
    layout, bars = _layout(atlas), leading_bars(diagram)
    margin = 75 if layout.is_circle else 0  # for the names
    left, right, bottom, top = np.add(layout.bounds, (-margin, margin, -margin, margin))

    def placed(points: Floats) -> Floats:
        return (points - (left, top)) * (1, -1)

    width, height = right - left, top - bottom
    sketch = Sketch(width, height + 20, 380 if layout.is_circle else 518)
    sketch.lines([placed(line) for line in layout.outlines], "#C4C8CE", 0.45)
    sketch.dots(placed(layout.positions.reshape(-1, 2)), "#AEB4BC", 1.2)
    for x, y, text in layout.labels:
        across, down = placed(np.array([x, y]) * (1.7 if margin else 1))
        sketch.text(across, down, text, fill=GREY)
    for rank, bar in reversed(list(enumerate(bars))):
        ring = np.array(diagram.rings[bar], dtype=int)
        # A longer-lived ring is thinner and on top, so that a shared edge shows both.
        sides = layout.lines(np.column_stack([ring, np.roll(ring, -1)]))
        sketch.lines(placed(np.concatenate(sides)), colour(rank), 1.2 + 0.2 * rank)
        sketch.dots(placed(layout.positions[:, ring].reshape(-1, 2)), colour(rank), 3.8)
        x = width / 2 + 60 * (rank - (len(bars) - 1) / 2)
        sketch.text(x, height + 9, f"Cycle {rank + 1}", fill=colour(rank), font_weight="bold")
    for node in {node for bar in bars for node in diagram.rings[bar]} if margin else ():
        x, y = point = layout.positions[0, node]
        turn, anchor = 180 * (x < 0) - np.degrees(np.arctan2(y, x)), "end" if x < 0 else "start"
        name, (across, down) = short(atlas.regions[node], 22), placed(1.05 * point)
        sketch.text(across, down, name, round(turn), text_anchor=anchor, font_size=5)
    sketch.save(stem)


def _matrix(sketch: Sketch, network: Floats, kind: NetworkKind) -> None:
    count = len(network)
    signed, name = holds_correlations(kind), capitalised(kind.words)
    if kind.transform == "log":
        network, name = np.log1p(network), f"{name}, as log(1 + w)"
    low, high = (-1.0, 1.0) if signed else (0.0, float(np.nanmax(network, initial=0)) or 1.0)
    if kind == DISCONNECTION:
        low, high = 0.0, 1.0
    colours = matplotlib.colormaps[DIVERGING if signed else SEQUENTIAL].with_extremes(bad="#9AA1AA")
    box = (_MATRIX, _TOP, _SIDE, _SIDE)
    sketch.image(colours((network - low) / (high - low), bytes=True), box)
    ticks = {str(n): (n - 0.5) / count for n in (1, (count + 1) // 2, count)}
    upward = {text: 1 - share for text, share in ticks.items()}
    _frame(sketch, _MATRIX, "Network", ("Region", ticks), ("Region", upward))

    left = _MATRIX + _SIDE + 6
    sketch.image(colours(np.linspace(1, 0, 128)[:, None], bytes=True), (left, _TOP, 7, _SIDE))
    for share in (0, 0.5, 1):
        text = f"{high + share * (low - high):.3g}".replace("-", "−")
        sketch.text(left + 10, _TOP + share * _SIDE, text, text_anchor="start")
    sketch.text(left + 42, _TOP + _SIDE / 2, name, -90)


def _diagram(sketch: Sketch, diagram: Diagram) -> None:
    finite = diagram.bars[np.isfinite(diagram.bars)]
    low, high = min(finite.min(initial=0), 0), 1.08 * finite.max(initial=0) or 1.0
    # A bar that never dies goes on the top edge.
    shares = (np.minimum(diagram.bars, high) - low) / (high - low)
    corner = np.array([_DIAGRAM, _TOP + _SIDE], dtype=float)
    points = corner + shares * (_SIDE, -_SIDE)
    sketch.lines([np.array([corner, np.add(corner, (_SIDE, -_SIDE))])], GREY, 0.6)
    sketch.dots(points, GREY, 2.2, opacity=0.7)
    leading = list(leading_bars(diagram)) if diagram.rings else []
    discs = np.empty((0, 2))
    for rank, bar in enumerate(leading):
        # A marker that would cover an earlier one moves aside, and a line points to its bar.
        discs = np.vstack([discs, free_spot(points[bar], discs, (0, 9, 18), room=8.5)])
        sketch.lines([np.array([points[bar], discs[-1]])], colour(rank), 0.6)
        sketch.dots(discs[-1:], colour(rank), 8)
        x, y = discs[-1]
        sketch.text(x, y, str(rank + 1), fill="white", font_size=6, font_weight="bold")
        y = _TOP + _SIDE - 11 * (len(leading) - rank)
        sketch.text(_DIAGRAM + _SIDE - 25, y, f"Cycle {rank + 1}", fill=colour(rank))
    values = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    ticks = {f"{tick:g}": (tick - low) / (high - low) for tick in values if low <= tick <= high}
    bars = f"{len(diagram):,} bar{'s' * (len(diagram) != 1)}"
    title = f"Diagram: {bars} of dimension {diagram.dimension}"
    _frame(sketch, _DIAGRAM, title, ("Birth (distance)", ticks), ("Death (distance)", ticks))


def _frame(sketch: Sketch, left: int, title: str, *axes: tuple[str, dict[str, float]]) -> None:
    """A square's title and two axes, each a label and where its ticks lie, from 0 to 1."""
    (across, columns), (up, rows), bottom = *axes, _TOP + _SIDE
    steps = f"M{left} {_TOP}V{bottom}h{_SIDE}"
    for text, share in columns.items():
        steps += f"M{left + share * _SIDE:.1f} {bottom}v3"
        sketch.text(left + share * _SIDE, bottom + 10, text)
    for text, share in rows.items():
        steps += f"M{left} {bottom - share * _SIDE:.1f}h-3"
        sketch.text(left - 5, bottom - share * _SIDE, text, text_anchor="end")
    sketch.path(steps, "black", 0.7)
    sketch.text(left, _TOP - 9, title, text_anchor="start", font_size=9)
    sketch.text(left + _SIDE / 2, bottom + 23, across)
    sketch.text(left - 32, _TOP + _SIDE / 2, up, -90)
