"""The figure of a map by named tract."""

from pathlib import Path

import numpy as np

from tlsm_bids.derivatives.files import read_image
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.group.map_figures import passing
from tlsm_bids.reports.plotting.arguments import colour_scale
from tlsm_bids.reports.plotting.drawing import GREY, INK, drawing, short
from tlsm_bids.reports.plotting.maps import plot_voxels

MOST_TRACTS = 16
#: In inches: the slices with their title, one tract's bar, and the axis below the bars.
_SLICES, _BAR, _AXIS = 1.55, 0.15, 0.4


def draw_tract_map(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """The tested tracts on slices, above a bar for each of the strongest."""
    table, files = saved.result_table(row.id, "tracts").columns, saved.files
    values, (shown, title) = table["statistic"], passing(table, "tracts")
    order = np.lexsort((-np.abs(values), np.nan_to_num(table["p_fwe"])))[:MOST_TRACTS]
    title += " (outlined, and filled below)" * bool(shown.any())
    has_image, scale = files.statmap(row.id).exists(), colour_scale(values)
    top = _SLICES if has_image else 0.25
    height = top + _BAR * len(order) + _AXIS + 0.05
    with drawing(stem, height, tidy=False) as figure:
        figure.text(0.01, 1 - 0.06 / height, title, fontsize=9, va="top")
        if has_image:
            thresholded = files.statmap(row.id, "thresholded")
            plot_voxels(
                read_image(files.statmap(row.id)),
                significant=read_image(thresholded) if thresholded.exists() else None,
                cmap=scale.cmap,
                limits=scale.get_clim(),
                label=row.map_label,
                axes=figure.add_axes((0.005, 1 - top / height, 0.89, (top - 0.24) / height)),
            )
        axes = figure.add_axes((0.36, _AXIS / height, 0.535, _BAR * len(order) / height))
        colours = scale.to_rgba(values[order])
        colours[~shown[order]] = (1, 1, 1, 1)
        edges = [INK if own else GREY for own in shown[order]]
        places = np.arange(len(order))
        axes.barh(places, values[order], 0.7, color=colours, edgecolor=edges, linewidth=0.6)
        axes.set_yticks(places, [short(table["tract"][at] or "n/a", 42) for at in order], size=7)
        axes.axvline(0, color=INK, linewidth=0.6)
        some = f", in the {len(order)} tracts of smallest p" if len(order) < len(values) else ""
        axes.set(ylim=(len(order) - 0.4, -0.6), xlabel=f"{row.map_label}{some}")
