"""The MNI templates: their brain and grids, and the warps from one to another.

The warps in the folder ``warps`` are made by ``scripts/estimate_warps.py``. Each holds, for every
point of `WARP_GRID` in one template, the step to the same anatomy in another.
"""

import functools
import math
from pathlib import Path

import numpy as np

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.cache import Arrays, cached_arrays, installed_version
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.spaces import ICBM_2009, UNSPECIFIED, need_warp, template_of
from tlsm_bids.core.spatial.grids import VoxelGrid, cropped, sample_small_nearest, transform_points

#: Output spaces in the order in which they are preferred, after the atlas's own.
PREFERRED_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")

#: In mm: the lowest and highest voxel centres of the images in which the field shares masks.
_STANDARD_BOXES = (
    ((-90, -126, -72), (90, 90, 108)),  # MNI305-sized: SPM, FSL at 2 mm
    ((-91, -126, -72), (90, 91, 109)),  # FSL at 1 mm
    ((-90, -126, -72), (91, 91, 109)),  # TemplateFlow's MNI152NLin6Asym
    ((-90, -125, -71), (90, 91, 109)),  # MRIcron's ch2, AAL
    ((-96, -132, -78), (96, 96, 114)),  # ICBM 2009c
    ((-96.5, -132.5, -78.5), (95.5, 95.5, 113.5)),  # the same at 2 mm
    ((-98, -134, -72), (98, 98, 116)),  # ICBM 2009a, ATLAS
    ((-78, -112, -70), (78, 76, 85)),  # SPM12's default box, NiiStat
    ((-78, -112, -70), (78, 76, 86)),
    ((-78, -112, -50), (78, 76, 85)),  # SPM8's default box
    ((-78, -112, -50), (78, 76, 86)),
)
#: In mm: the lowest voxel centre of ICBM 2009c's grids, at any voxel size, and of 2009a's.
_CORNERS_OF_2009 = ((-96, -132, -78), (-96.5, -132.5, -78.5), (-98, -134, -72))


def template_grid() -> VoxelGrid:
    """The 1 mm grid that holds masks of any MNI space. Its voxels include each template's."""
    affine = np.eye(4)
    affine[:3, 3] = (-96, -132, -78)
    return VoxelGrid((193, 229, 193), affine)


def mirror_voxels(voxels: Ints) -> Ints:
    """Flat indices into the template's grid, reflected in x = 0, which is its middle plane."""
    width, *others = template_grid().shape
    x, within = np.divmod(voxels, math.prod(others))
    return np.asarray((width - 1 - x) * math.prod(others) + within, voxels.dtype)


def template_brain() -> Volume:
    """Return the brain mask of the ICBM 2009a template: the voxels above a fifth of its peak."""
    image = template_t1w()
    return Volume(image.data > 0.2 * image.data.max(), image.affine)


@functools.cache
def template_t1w() -> Volume:
    """Return nilearn's skull-stripped ICBM 2009a T1w, as read-only values from 0 to 255."""
    arrays = cached_arrays("template", installed_version("nilearn"), _load_t1w)
    return Volume(arrays["data"], arrays["affine"])


def _load_t1w() -> Arrays:
    from nilearn.datasets import load_mni152_template

    image = load_mni152_template(resolution=1)
    # nilearn divides the template's bytes by 255. Undoing that is exact and takes a quarter of
    # the memory. It also keeps rounding from deciding the voxels that lie on the mask's threshold.
    data = np.rint(np.asarray(image.dataobj) * 255).astype(np.uint8, order="F")
    return {"data": data, "affine": np.array(image.affine, dtype=float)}


def space_by_grid(grid: VoxelGrid) -> str:
    """The 2009 template for a grid that starts where only its grids do; else `UNSPECIFIED`."""
    start = grid.corners.min(axis=0)
    is_2009 = any(np.allclose(start, corner, atol=0.01) for corner in _CORNERS_OF_2009)
    return ICBM_2009 if is_2009 and not is_oblique(grid) else UNSPECIFIED


def is_oblique(grid: VoxelGrid) -> bool:
    """Whether the grid's axes are tilted against the world's."""
    return bool((np.abs(grid.affine[:3, :3]) > 1e-4).sum() != 3)


def is_standard_grid(grid: VoxelGrid) -> bool:
    """Whether the grid spans exactly a standard box, as no image from a scanner does."""
    span = np.array([grid.corners.min(axis=0), grid.corners.max(axis=0)])
    return not is_oblique(grid) and any(
        np.allclose(span, box, atol=0.01) for box in _STANDARD_BOXES
    )


#: Every third voxel of the template's grid.
WARP_GRID = template_grid().part(tuple(slice(0, n, 3) for n in template_grid().shape))
#: In mm: the unit in which steps are stored.
QUANTUM = 0.125


def warp_file(source: str, target: str) -> Path:
    """The file with the steps that take points of one template to another."""
    return Path(__file__).with_name("warps") / f"from-{source}_to-{target}_mode-points.npz"


def move_points(points: Floats, source: str, target: str) -> Floats:
    """Where (n, 3) points of the space `source` lie in the space `target`."""
    from scipy import ndimage

    if not need_warp(source, target):
        return points
    at = transform_points(np.linalg.inv(WARP_GRID.affine), points).T
    shifts = [
        ndimage.map_coordinates(along, at, order=1, mode="nearest")
        for along in _shifts(template_of(source), template_of(target))
    ]
    return points + np.column_stack(shifts)


def warp_labels(image: Volume, space: str) -> Volume:
    """A mask or a label image in `space`, by nearest neighbour.

    An image of the same template is returned as it is. Any other comes back on the part of the
    template's 1 mm grid that it reaches.
    """
    if not need_warp(image.space, space):
        return image
    part = cropped(image, image.data != 0)
    there = _shifts(template_of(image.space), template_of(space))
    back = _shifts(template_of(space), template_of(image.space))
    reach = np.ceil(np.abs(there).max(axis=(1, 2, 3))).astype(int)
    around = template_grid().box_around(VoxelGrid.of(part))
    box = tuple(slice(s.start - n, s.stop + n) for s, n in zip(around, reach, strict=True))
    grid = template_grid().part(box)
    warped = Volume(_pull(part, back, grid), grid.affine, space)
    return cropped(warped, warped.data != 0)


def warp_mask(mask: Volume, space: str) -> Volume:
    """`warp_labels` of a mask on the template's grid, on that whole grid again."""
    if not need_warp(mask.space, space):
        return mask
    grid = template_grid()
    return Volume(sample_small_nearest(warp_labels(mask, space), grid), grid.affine, space)


def _pull(image: Volume, shifts: Floats, grid: VoxelGrid) -> np.ndarray:
    """The image's value at each shifted centre of a grid that is parallel to `WARP_GRID`.

    The shifts are interpolated one axis at a time, which is ten times as fast as point by point.
    """
    centres = [grid.affine[axis, 3] + np.arange(n) for axis, n in enumerate(grid.shape)]
    along_x, along_y, along_z = map(_interpolation, centres, range(3))
    to_image = np.linalg.inv(image.affine).astype(np.float32)
    # Whatever lands outside the image is moved to this border of zeros.
    padded = np.pad(image.data, 1)
    last = np.array(padded.shape)[:, None] - 1
    pulled = np.empty(grid.shape, dtype=image.data.dtype)
    for index, plane in enumerate(np.tensordot(along_x, shifts, axes=(1, 1))):
        points = along_y @ plane @ along_z.T
        points[0] += centres[0][index]
        points[1] += centres[1][:, None].astype(np.float32)
        points[2] += centres[2].astype(np.float32)
        # The thousandth keeps rounding from settling the points that lie midway between voxels.
        at = to_image[:3, :3] @ points.reshape(3, -1) + (to_image[:3, 3:] + np.float32(1.501))
        pulled[index].flat = padded[tuple(np.clip(at.astype(np.intp), 0, last))]
    return pulled


def _interpolation(places: Floats, axis: int) -> Floats:
    """The (places, nodes) weights of linear interpolation along one axis of `WARP_GRID`."""
    nodes = WARP_GRID.shape[axis]
    at = np.clip((places - WARP_GRID.affine[axis, 3]) / WARP_GRID.spacing[axis], 0, nodes - 1)
    return np.maximum(1 - np.abs(at[:, None] - np.arange(nodes)), 0).astype(np.float32)


@functools.cache
def _shifts(source: str, target: str) -> Floats:
    """(3, x, y, z) in millimetres."""
    with np.load(warp_file(source, target)) as stored:
        return stored["steps"] * np.float32(QUANTUM)
