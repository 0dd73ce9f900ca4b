"""Brings the maps of named tracts to another template."""

from dataclasses import replace

import numpy as np

from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.spaces import need_warp
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.spatial.template import warp_mask


def warp_tracts(tracts: Tracts, space: str) -> Tracts:
    """Tracts on the template's grid, in `space`, by nearest neighbour.

    One image of the voxels' own numbers is warped, which tells where every tract's values go.
    """
    if not need_warp(tracts.space, space):
        return tracts
    numbers = np.zeros(int(np.prod(tracts.shape)), np.int32)
    for voxels in tracts.voxels:
        numbers[voxels] = voxels + 1
    image = Volume(numbers.reshape(tracts.shape), tracts.affine, tracts.space)
    pulled = warp_mask(image, space).data.ravel()
    targets = np.flatnonzero(pulled).astype(np.int32)
    sources = pulled[targets] - 1
    values = np.zeros(len(numbers), np.float32)
    all_voxels, all_weights = [], []
    for voxels, weights in zip(tracts.voxels, tracts.weights, strict=True):
        values[voxels] = weights
        moved = values[sources]
        values[voxels] = 0
        all_voxels.append(targets[moved > 0])
        all_weights.append(moved[moved > 0])
    return replace(tracts, voxels=tuple(all_voxels), weights=tuple(all_weights), space=space)
