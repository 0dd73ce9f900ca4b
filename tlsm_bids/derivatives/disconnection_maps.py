"""Writes and reads each person's voxel map of disconnection, and the tractogram's density."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.core.model.arrays import Ints
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.masks import Masks, lesioned_voxels
from tlsm_bids.core.model.scans import TractRecord
from tlsm_bids.core.spatial.template import template_grid
from tlsm_bids.core.spatial.tract_maps import warp_voxels
from tlsm_bids.derivatives.files import damaged, read_image, write_image
from tlsm_bids.derivatives.names import ScanFiles, density_image


def write_density(root: Path, held: TractRecord, voxels: Ints, totals: Ints, space: str) -> None:
    """Save how many streamlines enter each of these voxels, which are in Fortran order."""
    text = "The number of the tractogram's streamlines that enter each voxel."
    image = _image(voxels, totals.astype(np.int32), space)
    write_image(density_image(root, held.name), image, {"Description": text})


def write_disconnection_map(
    files: ScanFiles,
    held: TractRecord,
    voxels: Ints,
    shares: np.ndarray,
    space: str,
    about: Mapping[str, Any],
) -> None:
    """Save the share of the streamlines in each of these voxels that the lesion cuts."""
    described = {
        "Description": f"In each voxel, {held.measure}; 0 where there are none.",
        "Density": density_image(files.root, held.name).relative_to(files.root),
    }
    image = _image(voxels, shares.astype(np.float32), space)
    write_image(files.disconnection_map, image, {**described, **about})


def _image(voxels: Ints, values: np.ndarray, space: str) -> Volume:
    grid = template_grid()
    data = np.zeros(int(np.prod(grid.shape)), values.dtype)
    data[voxels] = values
    return Volume(data.reshape(grid.shape, order="F"), grid.affine, space)


def read_disconnected(
    paths: Sequence[Path], density: Path, share: float, streamlines: int, space: str
) -> Masks:
    """The voxels of each map that have enough `streamlines`, and lose that `share`, in `space`."""
    totals, grid = read_image(density), template_grid()
    targets, sources = warp_voxels(lesioned_voxels(totals.data >= streamlines), totals.space, space)
    as_stored = np.ravel_multi_index(np.unravel_index(sources, grid.shape), grid.shape, order="F")
    found = []
    for path in paths:
        image = read_image(path)
        if (image.data.shape, image.space) != (grid.shape, totals.space):
            raise damaged(path, f"it is not on the grid of {density.name}")
        found.append(targets[image.data.ravel(order="F")[as_stored] >= np.float32(share)])
    return Masks(grid.shape, grid.affine, tuple(found), space)
