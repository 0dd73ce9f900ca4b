"""Turns what users give the plots into atlases, volumes, axes and colour scales."""

import os
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.errors import UsageError, listing
from tlsm_bids.inputs.atlases.loading import atlas_by_name, load_atlases, parse_spec
from tlsm_bids.inputs.formats.nifti import read_volume
from tlsm_bids.reports.plotting.drawing import DIVERGING

#: A statistic beyond this is a perfect fit. On a scale that reached it, all else would be white.
_PERFECT_FIT = 1000


def axes_or_new(axes: Axes | None, width: float, height: float) -> Axes:
    """The axes given, or those of a new figure that a notebook shows."""
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained").add_subplot()


def as_atlas(atlas: Any, count: int | None = None) -> Atlas:
    """An atlas from its name, a table, names or coordinates. `count` is the size it must have."""
    if atlas is None:
        atlas = list(map(str, range(count or 0)))
    if isinstance(atlas, str):
        # JHU's names and coordinates are built in, so its image need not be downloaded.
        name, image = parse_spec(atlas)
        atlas = (image is None and atlas_by_name(name)) or load_atlases([atlas], None)[0]
    elif hasattr(atlas, "columns") or isinstance(atlas, Mapping):
        atlas = _atlas_of_table(atlas)
    elif not isinstance(atlas, Atlas):
        given = np.asarray(atlas)
        if given.ndim == 1:
            atlas = Atlas("given", tuple(map(str, given)))
        elif given.ndim == 2 and given.shape[1] == 3:
            names = tuple(map(str, range(len(given))))
            atlas = Atlas("given", names, centroids=tuple(map(tuple, given.astype(float))))
        else:
            raise UsageError(
                "`atlas` must be a name such as 'AAL', a table of regions, a list of names or "
                f"(regions, 3) coordinates, not an array of shape {given.shape}."
            )
    assert isinstance(atlas, Atlas)
    if count is not None and count != len(atlas.regions):
        raise UsageError(f"The data have {count} regions, and `atlas` has {len(atlas.regions)}.")
    return atlas


def _atlas_of_table(table: Any) -> Atlas:
    column = next((name for name in ("name", "node", "Node", "region") if name in table), None)
    if column is None and isinstance(table, Mapping):
        raise UsageError("A table given as `atlas` needs a column `name`.")
    names = tuple(map(str, table[column] if column else table.index))
    if all(axis in table for axis in "xyz"):
        centres = np.column_stack([np.asarray(table[axis], dtype=float) for axis in "xyz"])
        if not np.isnan(centres).all():
            return Atlas("given", names, centroids=tuple(map(tuple, centres.tolist())))
    return Atlas("given", names)


def indices_of(names: Iterable[Any], atlas: Atlas) -> Ints:
    """Each region's place in the atlas. Integers are rows from 0, unless its names are numbers."""
    given, position = list(names), {name: n for n, name in enumerate(atlas.regions)}
    if all(isinstance(name, Integral) for name in given) and not any(map(str.isdigit, position)):
        position = {str(row): row for row in range(len(atlas.regions))}
    wanted = list(map(str, given))
    if unknown := [name for name in dict.fromkeys(wanted) if name not in position]:
        raise UsageError(f"`atlas` has no region {listing(unknown)}. Give the data's own atlas.")
    return np.array([position[name] for name in wanted], dtype=int)


def as_volume(image: Any) -> Volume:
    """A 3D image from a path, or from anything with an affine."""
    if isinstance(image, str | os.PathLike):
        return read_volume(Path(image))
    if not hasattr(image, "affine"):
        raise UsageError(f"Give a NIfTI image or its path, not {type(image).__name__}.")
    data = image.data if isinstance(image, Volume) else np.asanyarray(image.dataobj)
    if data.ndim < 3 or data.size != np.prod(data.shape[:3]):
        raise UsageError(f"The image must have three dimensions, not the shape {data.shape}.")
    return Volume(data.reshape(data.shape[:3]), image.affine)


def colour_scale(
    values: Floats, cmap: str | Colormap | None = None, limits: tuple[float, float] | None = None
) -> ScalarMappable:
    """A scale that reaches the largest value other than a perfect fit's, centred if signed."""
    known = values[np.isfinite(values)]
    if limits is None:
        sizes = np.abs(known)
        ordinary = sizes[sizes < _PERFECT_FIT]
        mostly_ordinary = 2 * np.count_nonzero(ordinary) > np.count_nonzero(sizes)
        reach = float((ordinary if mostly_ordinary else sizes).max(initial=0)) or 1.0
        limits = (-reach if (known < 0).any() else 0.0, reach)
    colours = cmap or (DIVERGING if limits[0] < 0 else "Reds")
    return ScalarMappable(Normalize(*limits), colormaps.get_cmap(colours))


def add_colour_bar(axes: Axes, scale: ScalarMappable, label: str | None) -> None:
    """A thin bar at the right of a picture; none if `label` is None."""
    if label is not None:
        bar = axes.figure.colorbar(scale, axes.inset_axes((1.015, 0.25, 0.014, 0.65)), label=label)
        bar.ax.tick_params(labelsize=7, length=2)
        bar.outline.set_linewidth(0.5)
