"""Plots of maps by voxel and by region, on slices of the T1w template."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap

from tlsm_bids.core.model.arrays import Flags, Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.errors import UsageError
from tlsm_bids.core.model.spaces import ICBM_2009
from tlsm_bids.core.spatial.template import template_t1w
from tlsm_bids.inputs.atlases.images import numbered_image
from tlsm_bids.reports.plotting.arguments import (
    add_colour_bar,
    as_atlas,
    as_volume,
    axes_or_new,
    colour_scale,
    indices_of,
)
from tlsm_bids.reports.plotting.brain import (
    draw_brain,
    draw_key,
    draw_nodes,
    draw_number,
    layout_of,
    name_nodes,
)
from tlsm_bids.reports.plotting.drawing import INK, WIDTH, side_label
from tlsm_bids.reports.plotting.slices import SLICES, SliceRow, slice_levels

TESTED_COLOUR = "#009E73"
#: In square mm of a slice.
_SPECK = 12


def plot_voxels(
    image: Any,
    *,
    significant: Any = None,
    tested: Any = None,
    levels: Sequence[int] | None = None,
    cmap: str | Colormap | None = None,
    limits: tuple[float, float] | None = None,
    label: str | None = "",
    axes: Axes | None = None,
) -> Axes:
    """Plot a map in MNI space on axial slices of the ICBM 2009a T1w template.

    Parameters
    ----------
    image : NIfTI image or path
        Its zeros and NaN are not drawn.
    significant, tested : NIfTI image or path, optional
        Their voxels that are not 0 are outlined: in black and in green. A tiny significant part
        is circled too.
    levels : sequence of int, optional
        Each slice's z in mm. By default, seven go through the peak and each separate part of what
        is significant, or else of what was tested, or else of the map.
    cmap : str or Colormap, optional
        By default it diverges from 0 if any value is negative.
    limits : (float, float), optional
        The values at the ends of the colour bar.
    label : str or None
        The colour bar's title. None leaves the bar out.
    axes : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import nibabel, numpy as np
    >>> from tlsm_bids.plotting import plot_voxels
    >>> affine = nibabel.affines.from_matvec(4 * np.eye(3), (-56, -30, 0))
    >>> blob = nibabel.Nifti1Image(np.full((6, 6, 6), 3.0), affine)
    >>> plot_voxels(blob, levels=[4, 12], label="t").texts[0].get_text()
    'z = 4'
    """
    given = as_volume(image)
    volume = Volume(np.nan_to_num(given.data.astype(np.float32, copy=False)), given.affine)
    outer, inner = (None if each is None else _marked(each) for each in (tested, significant))
    if levels is None:
        focus = next((v for v in (inner, outer) if v is not None and v.data.any()), volume)
        alike = focus.data.shape == volume.data.shape and np.allclose(focus.affine, volume.affine)
        peak = int(np.abs(volume.data * (focus.data != 0)).argmax()) if alike else None
        levels = slice_levels(focus.data != 0, focus.affine, SLICES, peak)
    row, scale = SliceRow(levels), colour_scale(volume.data[volume.data != 0], cmap, limits)
    values = row.cut(volume)
    axes = axes_or_new(axes, WIDTH, 1.7)
    _show(axes, row, _painted(row, np.where(values == 0, np.nan, values), scale))
    # The wider line still shows where all that was tested is significant.
    for area, shade, width in ((outer, TESTED_COLOUR, 0.9), (inner, "black", 0.45)):
        if area is not None:
            _outline(axes, row.cut(area) != 0, shade, width)
    if inner is not None:
        _circle_specks(axes, row.cut(inner) != 0)
    add_colour_bar(axes, scale, label)
    return axes


def plot_regions(
    values: Any,
    atlas: Any = None,
    *,
    significant: Any = None,
    names: int = 8,
    cmap: str | Colormap | None = None,
    limits: tuple[float, float] | None = None,
    label: str | None = "",
    axes: Axes | None = None,
) -> Axes:
    """Plot a value for each region: as its shape if the atlas has an image, and else as a dot.

    Parameters
    ----------
    values : array of shape (regions,), mapping, pandas.Series or table
        In the atlas's order; or by region name; or with the columns ``node`` and ``statistic``.
        An integer in place of a name is a row, from 0. A region that is NaN or absent gets no
        colour.
    atlas : str, table, sequence of str, or array of shape (regions, 3), optional
        As in `plot_edges`. Shapes need a name such as ``"AAL"``, or ``"NAME=IMAGE"``.
    significant : array of bool, optional
        In the order of `values`. These regions are outlined, and only they are named.
    names : int
        How many regions to name, from the largest absolute value down.
    cmap : str or Colormap, optional
        By default it diverges from 0 if any value is negative.
    limits : (float, float), optional
        The values at the ends of the colour bar.
    label : str or None
        The colour bar's title. None leaves the bar out.
    axes : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from tlsm_bids.plotting import plot_regions
    >>> axes = plot_regions({"Insula_L": -4.1, "Putamen_L": 1.2}, "AAL", significant=[True, False])
    >>> axes.texts[-1].get_text()
    '1 Insula_L'
    """
    regions, nodes, given = _by_region(values, atlas)
    full, marked = np.full(len(regions.regions), np.nan), np.zeros(len(regions.regions), bool)
    full[nodes] = given
    if significant is not None:
        if np.shape(significant) != given.shape:
            raise UsageError(f"`significant` needs a flag for each of the {len(given)} values.")
        marked[nodes] = significant
    sizes = np.nan_to_num(np.abs(full)) * (True if significant is None else marked)
    leading = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    scale = colour_scale(given, cmap, limits)
    if regions.image is not None and regions.values is not None:
        axes = axes_or_new(axes, WIDTH, 2.1)
        _shapes(axes, regions, full, marked, scale, leading, names)
    else:
        layout, known = layout_of(regions), np.flatnonzero(~np.isnan(full))
        axes = axes_or_new(axes, *((4.6, 4) if layout.is_circle else (WIDTH, 2.8)))
        draw_brain(axes, layout)
        draw_nodes(axes, layout, np.flatnonzero(np.isnan(full)), "#9AA5B1", 7, marker="X")
        for own, rim, size in ((known, "#9AA5B1", 18), (np.flatnonzero(marked), INK, 55)):
            draw_nodes(axes, layout, own, rim, 1.55 * size)
            draw_nodes(axes, layout, own, scale.to_rgba(full[own]), size)
        name_nodes(axes, layout, leading, regions.regions, names)
    add_colour_bar(axes, scale, label)
    return axes


def _by_region(values: Any, atlas: Any) -> tuple[Atlas, Ints, Floats]:
    if hasattr(values, "keys"):
        if "node" in values and "statistic" in values:
            keys, given = list(values["node"]), list(values["statistic"])
        else:
            keys = list(values.keys())
            given = [values[key] for key in keys]
        is_unlabelled = getattr(values, "ndim", 0) == 1 and keys == list(range(len(keys)))
        if not is_unlabelled:
            regions = as_atlas(keys if atlas is None else atlas)
            return regions, indices_of(keys, regions), np.array(given, dtype=float)
    numbers = np.asarray(values, dtype=float)
    if numbers.ndim != 1:
        raise UsageError(f"Give one value for each region, not the shape {numbers.shape}.")
    return as_atlas(atlas, len(numbers)), np.arange(len(numbers)), numbers


def _shapes(
    axes: Axes,
    atlas: Atlas,
    values: Floats,
    marked: Flags,
    scale: ScalarMappable,
    leading: Ints,
    names: int,
) -> None:
    numbered, named = numbered_image(atlas, ICBM_2009), leading[:names]
    assert numbered is not None
    row = SliceRow(_levels_through(atlas, named, np.flatnonzero(~np.isnan(values))))
    labels = row.cut(numbered)
    painted = np.append(np.nan, values)[labels]
    picture = _painted(row, painted, scale)
    border = (labels != np.roll(labels, 1, axis=0)) | (labels != np.roll(labels, 1, axis=1))
    picture[border & ~np.isnan(painted)] *= 0.8
    _show(axes, row, picture)
    _outline(axes, np.append(False, marked)[labels], "black", 0.6)
    width = labels.shape[1] // len(row.levels)
    for number, node in enumerate(named, 1):
        places = np.argwhere(labels == node + 1)
        if len(places):  # in the middle of its largest cut
            slices = places[:, 1] // width
            own = places[slices == np.bincount(slices).argmax()]
            y, x = own[np.linalg.norm(own - own.mean(axis=0), axis=1).argmin()]
            draw_number(axes, x, y, number)
    draw_key(axes, [atlas.regions[node] for node in named])


def _levels_through(atlas: Atlas, leading: Ints, known: Ints) -> list[int]:
    """Heights through the leading regions' centres, and then spread over the others."""
    heights = np.array(atlas.centroids or np.full((len(atlas.regions), 3), np.nan))[:, 2]
    chosen: list[float] = []
    for gap, candidates in ((5, heights[leading]), (12, heights[known]), (5, heights[known])):
        for height in candidates[~np.isnan(candidates)]:
            if all(abs(height - other) >= gap for other in chosen):
                chosen.append(height)
    chosen += [z for z in range(-30, 70, 14) if all(abs(z - other) >= 5 for other in chosen)]
    return sorted(round(height) for height in chosen[:SLICES])


def _marked(image: Any) -> Volume:
    volume = as_volume(image)
    return Volume(np.nan_to_num(volume.data) != 0, volume.affine)


def _painted(row: SliceRow, values: Floats, scale: ScalarMappable) -> Floats:
    """The template on white, as RGB, with the values that are not NaN in colour."""
    from scipy.ndimage import binary_fill_holes

    anatomy = row.cut(template_t1w()) / 255
    gray = np.where(binary_fill_holes(anatomy > 0.1), 0.95 * anatomy**1.3, 1.0)
    picture, shown = np.repeat(gray[..., None], 3, axis=2), ~np.isnan(values)
    picture[shown] = 0.2 * picture[shown] + 0.8 * scale.to_rgba(values[shown])[:, :3]
    return picture


def _show(axes: Axes, row: SliceRow, picture: Floats) -> None:
    depth, width = picture.shape[:2]
    axes.imshow(np.rint(255 * picture).astype(np.uint8), origin="lower", interpolation="none")
    each = width / len(row.levels)
    for index, level in enumerate(row.levels):
        text = f"z = {level}".replace("-", "−")
        axes.text((index + 0.5) * each, -6, text, ha="center", va="center", fontsize=7)
    for x, side in ((14, "L"), (each - 14, "R")):
        axes.text(x, depth - 16, side_label(side), ha="center", va="center", fontsize=7)
    axes.set(xlim=(-0.5, width - 0.5), ylim=(-20, depth))
    axes.set_axis_off()


def _circle_specks(axes: Axes, inside: Flags) -> None:
    """Draw a ring about each part that is too small to be seen, unless a larger one is near."""
    from scipy import ndimage

    parts, count = ndimage.label(ndimage.binary_dilation(inside, iterations=4))
    sizes = np.bincount(parts[inside], minlength=count + 1)
    if len(specks := np.flatnonzero((sizes > 0) & (sizes <= _SPECK))):
        y, x = np.transpose(ndimage.center_of_mass(inside, parts, specks))
        axes.plot(x, y, "o", mfc="none", mec="black", mew=0.7, ms=7)


def _outline(axes: Axes, inside: Flags, colour: str, width: float) -> None:
    if inside.any() and not inside.all():
        axes.contour(inside, [0.5], colors=colour, linewidths=width)
