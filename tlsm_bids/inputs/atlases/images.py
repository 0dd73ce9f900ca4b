"""An atlas's image: its template, its voxel values, and its regions numbered in order."""

import functools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.errors import DataError, TlsmError, UsageError
from tlsm_bids.core.model.limits import MAX_REGIONS, MAX_UNPACKED_BYTES
from tlsm_bids.core.model.spaces import COLIN27, UNSPECIFIED, template_of
from tlsm_bids.core.spatial.parcels import number_regions
from tlsm_bids.core.spatial.template import space_by_grid, warp_labels
from tlsm_bids.inputs.formats.nifti import read_header, read_volume, stated_space
from tlsm_bids.inputs.formats.text import check_file, check_size, reading_as, require_file

Centre = tuple[float, float, float]


def read_centres(path: Path) -> dict[int, Centre]:
    """Each non-zero value of a label image, ascending, with its centre in millimetres."""
    import nibabel

    check_file(path)
    with reading_as(path, "a NIfTI image", "Copy it again."):
        image = nibabel.load(path)
        assert isinstance(image, nibabel.spatialimages.SpatialImage), "not a volume"
        size = math.prod(image.shape) * image.get_data_dtype().itemsize
        check_size(path, size, MAX_UNPACKED_BYTES, " once unpacked")
        if len(image.shape) < 3 or math.prod(image.shape[3:]) > 1:
            raise DataError(
                f"{path} has shape {image.shape}, but an atlas is one 3D image of region numbers. "
                "Turn probability maps into labels first."
            )
        data = np.asanyarray(image.dataobj).reshape(image.shape[:3])
    if data.dtype.kind == "f":
        data = np.nan_to_num(data, posinf=0, neginf=0)
        if np.abs(data - np.rint(data)).max() > 1e-3:
            raise DataError(
                f"{path} holds values that are not whole numbers, so it is no label image. "
                "If it was resampled, do that again with nearest-neighbour interpolation."
            )
        data = np.rint(data).astype(np.int64)
    centres = centres_of(data, image.affine)
    if not 1 <= len(centres) <= MAX_REGIONS:
        raise DataError(
            f"{path} has {len(centres):,} different labels; between 1 and {MAX_REGIONS:,} "
            "are allowed. Check that it is the atlas and not an anatomical image."
        )
    return centres


def centres_of(data: Ints, affine: Floats) -> dict[int, Centre]:
    """The mean position of each non-zero value in `data`."""
    flat = data.ravel(order="F")
    voxels = np.flatnonzero(flat != 0)
    labels = flat[voxels]
    values = np.unique(labels)
    region = np.searchsorted(values, labels)
    counts = np.bincount(region)
    axes = np.unravel_index(voxels, data.shape, order="F")
    means = np.stack([np.bincount(region, axis) / counts for axis in axes], axis=1)
    world = means @ affine[:3, :3].T + affine[:3, 3]
    return {int(v): (x, y, z) for v, (x, y, z) in zip(values, world.tolist(), strict=True)}


def numbered_image(atlas: Atlas, space: str = "") -> Volume | None:
    """The atlas's image with its regions numbered from 1, read-only; None if it has no image.

    It is warped to `space`, if that is given.
    """
    if atlas.image is None or atlas.values is None:
        return None
    require_file(atlas.image)
    status = atlas.image.stat()
    state = (status.st_size, status.st_ino, status.st_ctime_ns)
    return _read(atlas.image, atlas.values, atlas.space, template_of(space) or "", state)


@functools.lru_cache(maxsize=4)
def _read(
    image: Path, values: tuple[int, ...], source: str, target: str, state: tuple[int, ...]
) -> Volume:
    """Cached, as every scan needs it. `state` changes the cache's key when the file is replaced."""
    own = replace(number_regions(read_volume(image), values), space=source)
    numbered = warp_labels(own, target)
    numbered.data.flags.writeable = False
    return numbered


def region_volumes(atlas: Atlas) -> Floats:
    """Each region's volume in mL; NaN for an atlas with no image."""
    if (numbered := numbered_image(atlas)) is None:
        return np.full(len(atlas.regions), np.nan)
    counts = np.bincount(numbered.data[numbered.data > 0], minlength=len(atlas.regions) + 1)
    return np.asarray(counts[1:] * abs(np.linalg.det(numbered.affine)) / 1000)


def space_of_atlas(name: str, image: Path) -> str:
    """The space by the file's name or sidecar, by the atlas's name, or by its voxel grid."""
    if stated := stated_space(image):
        return stated
    # Every version of AAL was drawn on Colin27, whichever grid it has been resampled to since.
    if name.casefold().startswith("aal") or image.name.casefold().startswith(("aal", "roi_mni_v")):
        return COLIN27
    with suppress(TlsmError):  # a faulty image is reported when it is used
        return space_by_grid(read_header(image).grid)
    return UNSPECIFIED


def with_given_space(atlases: Sequence[Atlas], space: str | None) -> tuple[Atlas, ...]:
    """The atlases with the space of ``--atlas-space``, which overrides any other evidence."""
    if space is None:
        return tuple(atlases)
    if len(atlases) != 1 or atlases[0].image is None:
        raise UsageError(
            "--atlas-space goes with exactly one atlas, which has an image. For several, put each "
            "one's template in its file's name, as in _space-MNI152NLin6Asym_."
        )
    return (replace(atlases[0], space=space),)
