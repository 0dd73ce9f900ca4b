"""The data behind the map viewer: points to turn, and axial slices to scroll through."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib.image import imsave

from tlsm_bids.analysis.findings import is_significant
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.spatial.grids import VoxelGrid, sample_nearest, transform_points
from tlsm_bids.core.spatial.template import template_t1w
from tlsm_bids.derivatives.files import read_image
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.group.edges import strongest
from tlsm_bids.reports.group.map_figures import MOST_EDGES, passing
from tlsm_bids.reports.group.titles import title
from tlsm_bids.reports.plotting.arguments import colour_scale, indices_of
from tlsm_bids.reports.plotting.drawing import side_label

_STEP, _CORNER, _SHAPE = 2, (-80, -114, -64), (81, 98, 75)
#: These keep the page small enough to send.
MOST_MAPS, _MOST_POINTS = 12, 3000


def viewer_data(saved: SavedGroup) -> dict[str, Any] | None:
    """Everything that the page's script needs; None if no map has a place in the brain."""
    rows = sorted(saved.results, key=lambda row: not is_significant(row))
    maps: list[dict[str, Any]] = []
    for row in (row for row in (*rows, *saved.summaries) if row.maps):
        if len(maps) < MOST_MAPS and (shown := _edges(saved, row) | _volume(saved, row)):
            maps.append({"title": title(row), "label": row.map_label, **shown})
    if not maps:
        return None
    anatomy = _on_grid(template_t1w())
    sliced = any("slices" in each for each in maps)
    return {
        "maps": maps,
        "sides": [side_label("L"), side_label("R")],
        "grid": {"step": _STEP, "corner": _CORNER, "shape": _SHAPE},
        "surface": _thinned(_places(_rim(anatomy > 50)), 2 * _MOST_POINTS).tolist(),
        "anatomy": _picture(np.repeat(anatomy[..., None], 3, axis=3), "jpeg") if sliced else None,
    }


def _edges(saved: SavedGroup, row: SavedResult) -> dict[str, Any]:
    atlas = saved.atlas
    if "edges" not in row.maps or atlas.centroids is None:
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


def _volume(saved: SavedGroup, row: SavedResult) -> dict[str, Any]:
    whole, thresholded = (saved.files.statmap(row.id, v) for v in ("", "thresholded"))
    if not whole.exists():
        return {}
    image = read_image(whole)
    if "foci" in row.maps and not image.data.any():
        return {}
    scale, values = colour_scale(image.data[image.data != 0]), _on_grid(image)
    found = _on_grid(read_image(thresholded)) != 0 if thresholded.exists() else values != 0
    colours = np.zeros((*_SHAPE, 4), np.uint8)
    colours[values != 0] = scale.to_rgba(values[values != 0], bytes=True)
    colours[~found, 3] //= 3
    rim = _rim(found)
    peak = np.abs(values * (found if found.any() else 1)).argmax()
    words = "Significant places are solid, and the others faint."
    return {
        "about": f"{words if thresholded.exists() else 'No place is tested on its own.'} "
        f"The map is sampled every {_STEP} mm.",
        "slices": _picture(colours, "png"),
        "start": int(np.unravel_index(peak, _SHAPE)[2]),
        "points": _thinned(
            np.column_stack([_places(rim), colours[rim, :3]]), _MOST_POINTS
        ).tolist(),
        **_key(scale),
    }


def _key(scale: Any) -> dict[str, Any]:
    limits = [float(f"{limit:.3g}") for limit in scale.get_clim()]
    return {"limits": limits, "ramp": scale.cmap(np.linspace(0, 1, 9), bytes=True)[:, :3].tolist()}


def _affine() -> Floats:
    affine = np.diag([_STEP, _STEP, _STEP, 1.0])
    affine[:3, 3] = _CORNER
    return affine


def _on_grid(volume: Volume) -> np.ndarray:
    return sample_nearest(volume, VoxelGrid(_SHAPE, _affine()))


def _rim(inside: np.ndarray) -> np.ndarray:
    from scipy.ndimage import binary_erosion, binary_fill_holes

    return np.asarray(inside & ~binary_erosion(binary_fill_holes(inside)))


def _places(marked: np.ndarray) -> np.ndarray:
    return transform_points(_affine(), np.argwhere(marked)).astype(int)


def _thinned(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.random.default_rng(0).permutation(len(rows))[:most]]


def _picture(colours: np.ndarray, kind: str) -> str:
    """Axial slices from the bottom up, stacked downward, with the front of the head on top."""
    stacked = colours.transpose(2, 1, 0, 3)[:, ::-1].reshape(-1, _SHAPE[0], colours.shape[3])
    saved = io.BytesIO()
    imsave(saved, np.ascontiguousarray(stacked), format=kind)
    return f"data:image/{kind};base64,{base64.b64encode(saved.getvalue()).decode()}"
