"""Reads a lesion mask, brings it to the template, and measures its size, side and loads."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tlsm_bids.core.connectivity.strength import partners
from tlsm_bids.core.model.arrays import Flags, Floats
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.errors import DataError
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.scans import LesionSource
from tlsm_bids.core.spatial.grids import (
    VoxelGrid,
    bounding_box,
    cropped,
    sample_nearest,
    sample_small_nearest,
    within,
)
from tlsm_bids.core.spatial.parcels import lesion_load
from tlsm_bids.core.spatial.registration import LEAST_SHARPNESS, register_rigidly
from tlsm_bids.core.spatial.template import template_brain, template_grid
from tlsm_bids.core.spatial.warping import Step, pull_image, pull_mask, read_steps
from tlsm_bids.inputs.atlases.images import numbered_image
from tlsm_bids.inputs.formats.nifti import read_volume
from tlsm_bids.inputs.formats.text import require_file

#: An image with no more whole values than this holds labels, and is not a graded mask.
MOST_LABELS = 16
#: A mask that covers more of the brain than this share is refused. A whole hemisphere is less.
INVERTED = 0.6
#: A mask with more than this share outside the brain gives a warning, or an error if far outside.
STRAYING = 0.2
#: In mm: a real lesion at the surface of a brain can lie this far outside the template's.
SURFACE = 5.0
#: A graded mask in whole numbers, such as 0 to 100 or 0 to 255, reaches at least this value.
LEAST_SCALE = 100
#: In voxels: how far interpolation spreads the edge of a mask.
RIM = 3

SIDES = ("left", "right", "both", "none")
#: A lesion is on both sides when its smaller part is at least one part in this many.
_BOTH = 10
#: In mm: a voxel whose centre is this close to x = 0 lies on the midline.
_MIDLINE = 1e-3


@dataclass(frozen=True, eq=False)
class PlacedLesion:
    """A mask on the template grid."""

    mask: Volume
    warnings: tuple[str, ...] = ()
    #: After a registration: the T1w and the mask's own image in the template, on the last axis.
    registration: Volume | None = None


def no_lesion() -> Volume:
    """The mask of a person who is known to have no lesion."""
    grid = template_grid()
    return Volume(np.zeros(grid.shape, dtype=bool, order="F"), grid.affine)


def place_lesion(source: LesionSource, control: bool = False) -> PlacedLesion:
    """Read and check a mask, and bring it to the 1 mm template grid. A control's must be empty."""
    whole = read_volume(source.mask)
    image = cropped(whole, whole.data != 0)
    marked, warnings = binarise(image.data, source.mask)
    if control and marked.any():
        raise DataError(
            f"{source.mask} marks a lesion, but {flag_name('controls')} says that this person has "
            "none. Mend the table, or remove the mask."
        )
    if control:
        return PlacedLesion(no_lesion())
    if not marked.any():
        raise DataError(
            f"The lesion mask {source.mask} is empty. Save it again, or name people who have no "
            f"lesion with {flag_name('controls')}. {' '.join(warnings)}".strip()
        )
    for path in source.transforms:
        require_file(path)
    mask = cropped(Volume(marked, image.affine), marked)
    grid, picture = template_grid(), None
    steps = read_steps(source.transforms) if source.transforms else []
    if source.drawn_on is not None:
        rigid, picture = _register(source, steps)
        steps.append(rigid)
    placed = pull_mask(mask, steps, grid) if steps else sample_small_nearest(mask, grid)
    lesion = Volume(placed, grid.affine, source.space)
    # A warp changes volume, so only an unwarped mask can show that some of it fell off the grid.
    drawn_ml = 0.0 if steps else np.count_nonzero(marked) * VoxelGrid.of(image).voxel_ml
    return PlacedLesion(lesion, warnings + _check(lesion, drawn_ml, source.mask), picture)


def binarise(values: np.ndarray, path: Path) -> tuple[Flags, tuple[str, ...]]:
    """Which voxels are lesioned. NaN is background.

    With one positive value, or a few whole ones that are labels, every positive voxel is.
    Otherwise the image is graded, and is cut at half of its scale: 1 if no value is larger, else
    the largest value.
    """
    positive = values > 0
    levels = np.unique(values.T[positive.T])
    top = float(levels[-1]) if len(levels) else 0.0
    if np.isinf(top) or (values < -0.5 * top).any():
        raise DataError(
            f"{path} holds negative or infinite values, so it is not a lesion mask. "
            "Save it with 1 in the lesion and 0 elsewhere."
        )
    if len(levels) <= 1:
        return positive, ()
    whole = len(levels) <= MOST_LABELS and np.allclose(levels, np.maximum(np.rint(levels), 1))
    if whole and not _is_interpolated(values, top):
        found = ", ".join(f"{level:g}" for level in levels)
        return positive, (f"{path.name} holds the labels {found}; all are taken as lesion.",)
    cut = max(top, 1.0) / 2
    return values >= cut, (
        f"{path.name} is graded, with values up to {top:.3g}; "
        f"those of {cut:.3g} or more are taken as lesion.",
    )


def _is_interpolated(values: np.ndarray, top: float) -> bool:
    """Whether the low values only form a rim around the high ones, as interpolation leaves."""
    from scipy import ndimage

    if top < LEAST_SCALE:
        return False
    part = values[bounding_box(values > 0)]
    faint = (part > 0) & (part < top / 2)
    near = ndimage.maximum_filter(part >= top / 2, size=2 * RIM + 1)
    return bool(near[faint].all())


def _register(source: LesionSource, steps: list[Step]) -> tuple[Step, Volume]:
    assert source.drawn_on is not None and source.t1w is not None
    moving, fixed = read_volume(source.drawn_on), read_volume(source.t1w)
    brain = read_volume(source.t1w_mask) if source.t1w_mask else None
    remedy = (
        "Check both images, or bring the mask to the T1w or to MNI space yourself and give it "
        "with --lesions."
    )
    try:
        alignment = register_rigidly(moving, fixed, brain)
    except RuntimeError as error:
        raise DataError(
            f"{source.drawn_on} could not be registered to {source.t1w}. {remedy}"
        ) from error
    if alignment.sharpness < LEAST_SHARPNESS:
        raise DataError(
            f"The registration of {source.drawn_on} to {source.t1w} found no clear best fit, so "
            f"the lesion cannot be placed. {remedy}"
        )
    grid = template_grid().part(tuple(slice(0, n, 2) for n in template_grid().shape))
    pair = [
        pull_image(fixed, steps, grid, order=1),
        pull_image(moving, [*steps, alignment.affine], grid, order=1),
    ]
    return alignment.affine, Volume(np.stack(pair, axis=-1), grid.affine)


@functools.cache
def _brain() -> tuple[Volume, int]:
    """The template's brain, and its number of voxels."""
    brain = template_brain()
    return brain, int(np.count_nonzero(brain.data))


def _check(lesion: Volume, drawn_ml: float, path: Path) -> tuple[str, ...]:
    """Refuse a mask that is inverted or is not in the brain."""
    (brain, brain_voxels), part = _brain(), cropped(lesion, lesion.data)
    inside = np.count_nonzero(sample_nearest(brain, VoxelGrid.of(part), "F") & part.data)
    covered = inside / brain_voxels
    if covered > INVERTED:
        raise DataError(
            f"{path} marks {covered:.0%} of the brain: it is inverted, or is a brain mask. "
            "Save it with 1 in the lesion and 0 elsewhere."
        )
    whole = max(float(np.count_nonzero(part.data)), float(drawn_ml) * 1000, 1.0)
    outside = 1 - inside / whole
    if outside > STRAYING and 1 - _count_near_brain(lesion, brain) / whole > STRAYING:
        raise DataError(
            f"{outside:.0%} of the lesion in {path} lies outside the brain in MNI space. "
            "Check which space the mask is in, and that its header is its image's."
        )
    if outside > STRAYING:
        return (f"{outside:.0%} of the lesion in {path.name} lies outside the template's brain.",)
    return ()


def _count_near_brain(lesion: Volume, brain: Volume) -> int:
    part = cropped(lesion, lesion.data, margin=int(SURFACE) + 1)
    grid = VoxelGrid.of(part)
    return int(within(sample_nearest(brain, grid), grid, SURFACE)[part.data].sum())


@dataclass(frozen=True, eq=False)
class LesionExtent:
    """How much a lesion covers."""

    #: In mL.
    volume: float
    #: By the name of each atlas that has an image: each region's lesioned fraction.
    loads: dict[str, Floats]


def measure_lesion(mask: Volume, atlases: Sequence[Atlas]) -> LesionExtent:
    """Measure a mask that lies on the template's grid and is not empty, in its own space."""
    part = cropped(mask, mask.data)
    loads = {
        atlas.name: lesion_load(numbered, len(atlas.regions), part)
        for atlas in atlases
        if (numbered := numbered_image(atlas, mask.space)) is not None
    }
    volume = np.count_nonzero(part.data) * VoxelGrid.of(mask).voxel_ml
    return LesionExtent(round(float(volume), 3), loads)


def side_of_mask(mask: Volume) -> str:
    """The side of a mask in template space, whose x runs from left to right.

    Voxels on the midline belong to neither hemisphere, so a mirrored lesion has the mirrored side.
    """
    part = cropped(mask, mask.data != 0)
    x = _x_of(part, part.data != 0)
    if not len(x):
        return "none"
    return _side(int(np.sum(x < -_MIDLINE)), int(np.sum(x > _MIDLINE)))


class RegionSides:
    """Tells a lesion's side from its share of each region, where there is no mask.

    Only the part of the lesion that lies in the atlas is seen. The regions' sides and sizes come
    from the atlas's image. Without one, the sides come from their names, and no size is known.
    """

    def __init__(self, atlas: Atlas) -> None:
        count = len(atlas.regions)
        self._sizes: Floats | None = None
        self._left, self._right = np.zeros((2, count), dtype=bool)
        if (image := numbered_image(atlas)) is None:
            for left, right in partners(atlas.regions):
                self._left[left] = self._right[right] = True
            return
        x, numbers = _x_of(image, image.data > 0), image.data[image.data > 0]
        on_left, on_right, self._sizes = (
            np.bincount(numbers, weights, count + 1)[1:].astype(float)
            for weights in (x < -_MIDLINE, x > _MIDLINE, None)
        )
        self._left, self._right = _BOTH * on_right < on_left, _BOTH * on_left < on_right

    def side(self, loads: Floats) -> str | None:
        """The side; None if these loads leave it open, as they do when all are 0."""
        lesioned = np.nan_to_num(loads) * (1 if self._sizes is None else self._sizes)
        left, right = lesioned[self._left].sum(), lesioned[self._right].sum()
        unplaced = lesioned[~self._left & ~self._right].sum()
        if not left and not right:
            return None
        if self._sizes is None and (unplaced or (left and right)):
            return None
        # Damage to a region that spans the midline could lie on either side of it.
        sides = {_side(left + unplaced, right), _side(left, right + unplaced)}
        return sides.pop() if len(sides) == 1 else None


def _side(left: float, right: float) -> str:
    if _BOTH * min(left, right) >= left + right:
        return "both"
    return "left" if left > right else "right"


def _x_of(image: Volume, chosen: Flags) -> Floats:
    return np.asarray(np.argwhere(chosen) @ image.affine[0, :3] + image.affine[0, 3])
