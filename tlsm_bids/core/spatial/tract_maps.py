"""Brings many maps on the template's grid to another template, for the price of one warp."""

from dataclasses import replace

import numpy as np

from tlsm_bids.core.model.arrays import Ints
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.spaces import need_warp
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.spatial.template import template_grid, warp_mask


def warp_voxels(voxels: Ints, source: str, target: str) -> tuple[Ints, Ints]:
    """The voxels of `target` whose nearest neighbour is among these of `source`, and which it is.

    All are flat (C order) indices into the template's grid, and the first rise.
    """
    grid = template_grid()
    numbers = np.zeros(grid.shape, np.int32)
    numbers.put(voxels, voxels + 1)
    pulled = warp_mask(Volume(numbers, grid.affine, source), target).data.ravel()
    reached = np.flatnonzero(pulled).astype(np.int32)
    return reached, pulled[reached] - 1


def warp_tracts(tracts: Tracts, space: str) -> Tracts:
    """Tracts on the template's grid, in `space`, by nearest neighbour."""
    if not need_warp(tracts.space, space):
        return tracts
    targets, sources = warp_voxels(np.concatenate(tracts.voxels), tracts.space, space)
    values = np.zeros(int(np.prod(tracts.shape)), np.float32)
    all_voxels, all_weights = [], []
    for voxels, weights in zip(tracts.voxels, tracts.weights, strict=True):
        values[voxels] = weights
        moved = values[sources]
        values[voxels] = 0
        all_voxels.append(targets[moved > 0])
        all_weights.append(moved[moved > 0])
    return replace(tracts, voxels=tuple(all_voxels), weights=tuple(all_weights), space=space)
