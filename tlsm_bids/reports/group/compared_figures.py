"""The figure of the scores that a result sets against each other."""

from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.plotting.drawing import GREY, WIDTH, colour, drawing, short

_MOST_PANELS = 3


def compared_caption(saved: SavedGroup, row: SavedResult) -> str:
    """The caption of `draw_compared`."""
    if row.difference_of:
        text = "The two standardised scores. What is tested is a person's height above the line."
    else:
        which = f"the first {_MOST_PANELS} of " * (len(row.beyond) > _MOST_PANELS)
        text = (
            f"The score against {which}the others. What is tested is the part that they leave "
            "unexplained."
        )
    has_scores = saved.files.result_table(row.id, "scores").exists()
    return text + " The colour is the held-out network score." * has_scores


def draw_compared(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """The first score against each of the others, coloured by any network score."""
    cells: dict[str, list[str]] = {}
    for own in saved.result_table(row.id, "compared").rows():
        cells.setdefault(own["score"], []).append(own["value"] or "n/a")
    name, *others = list(cells)[: 1 + _MOST_PANELS]
    style: dict[str, Any] = {"color": colour(0)}
    if len(scores := saved.result_table(row.id, "scores")):
        values = scores.columns["network_score"]
        reach = np.abs(values).max()
        style = {"c": values, "cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    unit, y = " (SD)" * bool(row.difference_of), _numbers_or_names(cells[name])
    with drawing(stem, 2.8, min(1.2 + 2.6 * len(others), WIDTH)) as figure:
        panels = figure.subplots(1, len(others), sharey=True, squeeze=False)[0]
        for axes, other in zip(panels, others, strict=True):
            x = _numbers_or_names(cells[other])
            size = np.clip(1200 / len(x), 4, 24)
            points = axes.scatter(x, y, size, edgecolors=GREY, linewidths=0.3, **style)
            if x.dtype.kind == y.dtype.kind == "f" and np.ptp(x):
                ends = np.array([x.min(), x.max()])
                line = ends if row.difference_of else np.polyval(np.polyfit(x, y, 1), ends)
                axes.plot(ends, line, c=GREY, lw=1)
            axes.set_xlabel(short(other, 26) + unit)
        panels[0].set_ylabel(short(name, 26) + unit)
        if "c" in style:
            figure.colorbar(points, ax=panels, label="Network score (SD)")


def _numbers_or_names(cells: list[str]) -> Any:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.array([short(cell, 12) for cell in cells])
