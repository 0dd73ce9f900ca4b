"""The panel that sets several scores' effects side by side."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.answers import Answer
from tlsm_bids.reports.group.summary_panels import PANEL_WIDTH, Canvas, Panel
from tlsm_bids.reports.numbers import p_value
from tlsm_bids.reports.plotting.drawing import GREY, colour, fitted
from tlsm_bids.reports.wording import capitalised

_MOST_ROWS = 24
#: In inches: a row, an axis with its label, and the panel's title.
_ROW, _AXIS, _TITLE = 0.16, 0.42, 0.24
#: In inches: where the column of p ends, clear of the next panel's letter.
_P_EDGE = PANEL_WIDTH - 0.15


@dataclass(frozen=True)
class _Row:
    name: str
    #: The effect, and the ends of its interval. Empty for the peak of a map that shows nothing.
    numbers: tuple[float, ...]
    p: float
    is_found: bool


def comparison_panel(saved: SavedGroup, answers: Sequence[Answer]) -> Panel | None:
    """A row for each answer. Effects in one unit share an axis. None for a single score."""
    results = {row.id: row for row in saved.results}
    sized = [own for own in answers if results[own.finding.result].whole_effect]
    if len({own.finding.asked.subject for own in sized}) < 2:
        return None
    strongest = sorted(sized, key=lambda own: own.finding.p or 0)[:_MOST_ROWS]
    by_unit: dict[str, list[_Row]] = defaultdict(list)
    for answer in (own for own in sized if own in strongest):
        row = results[answer.finding.result]
        unit, numbers = _comparable(saved, row)
        # The best of many places has an interval that leaves out 0 even for a score of noise.
        numbers = () if row.effect_at_peak and answer.is_null else numbers
        is_found = answer.finding.verdict == "evidence"
        by_unit[unit].append(_Row(answer.title, numbers, row.p_holm, is_found))
    drawn = [bool(row.numbers) for rows in by_unit.values() for row in rows]
    if not any(drawn):
        return None
    height = _TITLE + sum(_AXIS + _ROW * len(rows) for rows in by_unit.values())
    caption = (
        "Each score's effect, with its 95% interval and its corrected p. A filled point is "
        "significant, and survives its checks. That only one of two scores is significant does "
        "not show that they differ."
    )
    if any(results[own.finding.result].effect_at_peak for own in strongest):
        caption += " An effect at a peak is inflated, and its interval may leave out 0 by chance."
    if not all(drawn):
        caption += " It is not drawn where the map shows no evidence."
    if len(sized) > _MOST_ROWS:
        caption += f" These are the {_MOST_ROWS} of {len(sized)} with the smallest p."

    def draw(canvas: Canvas) -> None:
        top = height - _TITLE
        canvas.text(_P_EDGE, top + 0.08, "Corrected p", ha="right", size=7)
        for unit, rows in by_unit.items():
            top -= _ROW * len(rows)
            _draw_rows(canvas, top, unit, rows)
            top -= _AXIS

    return Panel("The scores compared", caption, draw, height=height)


def _comparable(saved: SavedGroup, row: SavedResult) -> tuple[str, tuple[float, ...]]:
    """The effect in a unit that other scores may share."""
    unit, scale = row.effect_unit or "", 1.0
    if row.features:
        unit = "held-out R² gained"
    elif unit.startswith(f"{row.subject} "):
        people = (own for own in saved.people if own.score == row.score and own.included)
        scale = float(np.nanstd([number for own in people for number in own.numbers], ddof=1))
        unit = "SD of the score" + unit.removeprefix(row.subject)
        # A focus and the likeliest candidate for one are both a place that is lost.
        unit = unit.replace("whole focus", "whole place")
    return unit, tuple(own / scale for own in (row.effect, row.effect_low, row.effect_high))


def _draw_rows(canvas: Canvas, bottom: float, unit: str, rows: Sequence[_Row]) -> None:
    axes = canvas.axes(1.3, bottom, PANEL_WIDTH - 2, _ROW * len(rows))
    axes.axvline(0.5 if unit.endswith("AUC") else 0, color=GREY, lw=0.7)
    for place, row in enumerate(rows):
        shade = colour(0) if row.is_found else GREY
        if row.numbers:
            value, *ends = row.numbers
            axes.plot(ends, [place] * 2, color=shade, lw=1.3)
            axes.plot(value, place, "o", color=shade, mfc=shade if row.is_found else "w", ms=4.5)
        else:
            across, white = axes.get_yaxis_transform(), {"fc": "w", "lw": 0, "pad": 0.5}
            words: dict[str, Any] = {"ha": "center", "va": "center", "size": 6.5, "color": GREY}
            axes.text(0.5, place, "no evidence", transform=across, bbox=white, **words)
        height = bottom + _ROW * (len(rows) - place - 0.5)
        weight = "bold" if row.is_found else "normal"
        style = {"ha": "right", "va": "center_baseline", "size": 7, "weight": weight}
        canvas.text(_P_EDGE, height, p_value(row.p), **style)
    axes.set_yticks(range(len(rows)), [fitted(row.name, 1.17, 7) for row in rows], size=7)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=5)
    axes.tick_params(labelsize=7)
    axes.set_xlabel(fitted(capitalised(unit), 2.8, 7), size=7, labelpad=2)
