"""The data behind the map viewer: edges to turn, and whole maps to slice."""

import base64
import gzip
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlsm_bids.analysis.findings import is_significant
from tlsm_bids.core.model.arrays import Flags, Floats
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.spatial.grids import VoxelGrid, sample_nearest, transform_points
from tlsm_bids.core.spatial.template import template_t1w
from tlsm_bids.derivatives.files import read_image
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.inputs.atlases.images import numbered_image
from tlsm_bids.reports.group.edges import strongest
from tlsm_bids.reports.group.figures import is_brief
from tlsm_bids.reports.group.map_figures import (
    MOST_EDGES,
    passing,
    visible_chances,
    with_shapes,
)
from tlsm_bids.reports.group.scales import limits_of
from tlsm_bids.reports.group.titles import title
from tlsm_bids.reports.plotting.arguments import colour_scale, indices_of
from tlsm_bids.reports.plotting.drawing import side_label

#: In MNI mm: the corner and the size of what is shown, and the spacing of the anatomy.
_CORNER, _SIZE, _STEP = (-80, -114, -72), (162, 196, 158), 2
#: These keep the page small enough to send.
MOST_MAPS, _MOST_BYTES, _MOST_POINTS = 12, 4_000_000, 6000
#: A voxel map's values are rounded to this many levels on each side of 0.
_LEVELS = 63
_MOST_CLUSTERS = 500


def viewer_data(saved: SavedGroup) -> dict[str, Any] | None:
    """Everything that the page's script needs; None if no map has a place in the brain."""
    rows = sorted(saved.results, key=lambda row: not is_significant(row))
    maps: list[dict[str, Any]] = []
    space, room, omitted = "", _MOST_BYTES, 0
    for row in (row for row in (*rows, *saved.summaries) if row.maps):
        if len(maps) == MOST_MAPS or room < 0:
            omitted += 1
            continue
        image = read_image(path) if (path := saved.files.statmap(row.id)).exists() else None
        if shown := _edges(saved, row) | (_volume(saved, row, image) if image else {}):
            meaning = "" if "foci" in row.maps else row.direction
            maps.append({"title": title(row), "label": row.map_label, "meaning": meaning, **shown})
            room -= len(shown.get("voxels", {}).get("data", ""))
            space = space or (image.space if image else "")
    if not maps:
        return None
    anatomy = sample_nearest(template_t1w(), _grid(_CORNER, np.divide(_SIZE, _STEP), _STEP))
    data: dict[str, Any] = {"maps": maps, "omitted": omitted, "sides": list(map(side_label, "LR"))}
    if any("edges" in each for each in maps):
        data["surface"] = _surface(anatomy > 50)
    if any("voxels" in each for each in maps):
        atlas = with_shapes(saved)
        numbered = numbered_image(atlas, space)
        data["anatomy"] = _packed(anatomy.astype(np.uint8) & 0xF8, _CORNER, _STEP)
        data["regions"] = {"names": atlas.regions, "voxels": numbered and _cropped(numbered)}
    return data


def _edges(saved: SavedGroup, row: SavedResult) -> dict[str, Any]:
    atlas = saved.atlas
    if "edges" not in row.maps or atlas.centroids is None or is_brief(saved, row):
        return {}
    table = saved.result_table(row.id, "edges").columns
    shown, words = passing(table, "edges")
    drawn, scale = strongest(table, shown, MOST_EDGES)[::-1], colour_scale(table["statistic"])
    if not len(drawn):
        return {}
    a, b = (indices_of([table[e][n] or "n/a" for n in drawn], atlas) for e in ("node_a", "node_b"))
    nodes, ends = np.unique(np.column_stack([a, b]), return_inverse=True)
    colours = scale.to_rgba(table["statistic"][drawn], bytes=True)[:, :3]
    centres = np.nan_to_num(np.array(atlas.centroids)).round()
    if len(drawn) < shown.sum():
        words += f"; the strongest {MOST_EDGES} are drawn"
    return {
        "about": f"{words}.",
        "nodes": [[*centres[node].tolist(), atlas.regions[node]] for node in nodes],
        "edges": np.column_stack([ends.reshape(-1, 2), colours]).tolist(),
        **_key(scale),
    }


def _volume(saved: SavedGroup, row: SavedResult, image: Volume) -> dict[str, Any]:
    """A number for each voxel, into a list of shades. Each has a value, and perhaps a name."""
    has_foci = "foci" in row.maps
    image = visible_chances(image) if has_foci else image
    inside = (image.data != 0) & np.isfinite(image.data)
    if not inside.any():
        return {}
    path = saved.files.statmap(row.id, "foci" if has_foci else "thresholded")
    is_found = read_image(path).data != 0 if path.exists() else inside
    inside |= is_found
    values = image.data[inside]
    by_name = _named_values(saved, row)
    limits = limits_of(row, values) if by_name else None
    scale = (
        colour_scale(values, "YlOrRd", (0, 1)) if has_foci else colour_scale(values, limits=limits)
    )
    if not by_name:
        step = max(map(abs, scale.get_clim())) / _LEVELS
        values = np.clip(np.rint(values / step), -_LEVELS, _LEVELS) * step
    distinct, index = np.unique(values, return_inverse=True)
    numbers = np.zeros(image.data.shape, np.uint16)
    numbers[inside] = 1 + 2 * index + is_found[inside]
    colours = scale.to_rgba(distinct, bytes=True)[:, :3].tolist()
    shades = [
        [float(f"{value:.3g}"), colour, by_name.get(value, "")]
        for value, colour in zip(distinct.tolist(), colours, strict=True)
    ]
    words = "Significant places are solid, and the others faint."
    if has_foci:
        words = "The foci are solid. Names are those of single voxels, so a focus may have several."
    return {
        "about": words if path.exists() else "No place is tested on its own.",
        "is_tested": path.exists() and not has_foci,
        "is_rounded": not by_name,
        "voxels": _cropped(Volume(numbers, image.affine)),
        "shades": shades,
        "peaks": _peaks(image, is_found if is_found.any() else inside, bool(by_name)),
        "has_findings": bool(path.exists() and is_found.any()),
        **_key(scale),
    }


def _named_values(saved: SavedGroup, row: SavedResult) -> dict[float, str]:
    """For a map by region or by tract: the places that have each value of its image."""
    kind, column = ("tracts", "tract") if "tracts" in row.maps else ("regions", "node")
    table, names = saved.result_table(row.id, kind).columns, dict[float, list[str]]()
    if kind in row.maps:
        for name, value in zip(table[column], table["statistic"].astype(np.float32), strict=True):
            names.setdefault(float(value), []).append(name or "n/a")
    return {value: " or ".join(own) for value, own in names.items()}


def _peaks(image: Volume, marked: Flags, by_value: bool) -> list[list[int]]:
    """For each cluster, or each region or tract: a voxel of its peak in mm, and its size."""
    from scipy import ndimage

    indices = np.argwhere(marked)
    sizes = np.abs(image.data[marked])
    if by_value:
        parts = np.unique(image.data[marked], return_inverse=True)[1]
    else:
        box = ndimage.find_objects(marked.astype(np.uint8))[0]
        parts = ndimage.label(marked[box], np.ones((3, 3, 3)))[0][marked[box]] - 1
    counts = np.bincount(parts)
    middles = np.column_stack([np.bincount(parts, axis) for axis in indices.T]) / counts[:, None]
    # Of the voxels that share a part's largest value, the one nearest to its middle is taken.
    order = np.lexsort((np.square(indices - middles[parts]).sum(axis=1), -sizes, parts))
    firsts = order[np.cumsum(counts) - counts]
    firsts = firsts[np.argsort(-sizes[firsts], kind="stable")][:_MOST_CLUSTERS]
    points = np.rint(transform_points(image.affine, indices[firsts])).astype(int)
    return list(np.column_stack([points, counts[parts[firsts]]]).tolist())


def _key(scale: Any) -> dict[str, Any]:
    limits = [float(f"{limit:.3g}") for limit in scale.get_clim()]
    return {"limits": limits, "ramp": scale.cmap(np.linspace(0, 1, 9), bytes=True)[:, :3].tolist()}


def _grid(corner: Sequence[float] | Floats, shape: Any, step: int) -> VoxelGrid:
    affine = np.diag([step, step, step, 1.0])
    affine[:3, 3] = corner
    return VoxelGrid(tuple(map(int, shape)), affine)


def _cropped(volume: Volume) -> dict[str, Any]:
    """The box of an image's voxels that are not 0, at every millimetre."""
    from scipy.ndimage import find_objects

    (box,) = find_objects((volume.data != 0).astype(np.uint8))
    corners = np.array(np.meshgrid(*[(own.start - 0.5, own.stop - 0.5) for own in box]))
    points = transform_points(volume.affine, corners.reshape(3, -1).T)
    low, high = np.ceil(points.min(axis=0)), np.floor(points.max(axis=0))
    values = sample_nearest(volume, _grid(low, high - low + 1, 1))
    return _packed(values.astype("u1" if values.max() < 256 else "<u2"), low.tolist(), 1)


def _packed(values: NDArray[Any], corner: Sequence[float], step: int) -> dict[str, Any]:
    data = base64.b64encode(gzip.compress(values.tobytes(), 3, mtime=0)).decode()
    grid = {"corner": corner, "step": step, "shape": values.shape}
    return {**grid, "bytes": values.itemsize, "data": data}


def _surface(inside: Flags) -> list[list[int]]:
    """Points on the brain's surface, in mm."""
    from scipy.ndimage import binary_erosion, binary_fill_holes

    rim = np.argwhere(inside & ~binary_erosion(binary_fill_holes(inside)))
    points = _CORNER + _STEP * np.random.default_rng(0).permutation(rim)[:_MOST_POINTS]
    return list(points.tolist())
