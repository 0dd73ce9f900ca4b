"""The acute masks' damage to the named tracts, and the voxels that they disconnect."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tlsm_bids import Masks, Tracts
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.masks import lesioned_voxels
from tlsm_bids.core.spatial.grids import sample_nearest
from tlsm_bids.core.spatial.template import template_grid
from tlsm_bids.inputs.formats.nifti import read_volume
from tlsm_bids.inputs.lesions.disconnection import (
    count_by_voxel,
    cut_streamlines,
    read_density,
    write_index,
)
from tlsm_bids.inputs.lesions.tracts import find_tracts, read_tract_maps
from tlsm_plugins.statistics.vlsm import Vlsm

#: Streamlines fill little of the brain, so they are sampled more finely than the masks.
_STEP = 4


@dataclass(frozen=True)
class TractDamage:
    """With a row for each acute mask."""

    #: Only their names are kept.
    tracts: Tracts
    loads: np.ndarray
    #: Under the defaults of ``vlsm``, at every fourth voxel of the template.
    disconnected: Masks


def read_tract_damage(data, most=None):
    people = pd.read_csv(data / "acute-masks/participants.tsv", sep="\t")[:most]
    (image,) = (data / "tracts").glob("*.nii.gz")
    tracts, grid, loads, cut = read_tract_maps(find_tracts(str(image))), template_grid(), [], []
    coarse = grid.part(tuple(slice(0, size, _STEP) for size in grid.shape))
    with tempfile.TemporaryDirectory() as name:
        index = Path(name)
        write_index(data / "tractogram/hcp-atlas.tck", [], index)
        voxels, totals = read_density(index)
        at = np.array(np.unravel_index(voxels, grid.shape, order="F"))
        kept = (at % _STEP == 0).all(axis=0) & (totals >= Vlsm.min_streamlines)
        places = np.ravel_multi_index(tuple(at[:, kept] // _STEP), coarse.shape)
        for label in people.participant_id:
            drawn = read_volume(data / f"acute-masks/bwsr{label}_lesion.nii.gz")
            mask = Volume(sample_nearest(drawn, grid, "F") > 0, grid.affine)
            loads += [*tracts.loads(Masks(grid.shape, grid.affine, (lesioned_voxels(mask.data),)))]
            counts = count_by_voxel(index, cut_streamlines(index, mask))[voxels[kept]]
            cut.append(places[counts >= Vlsm.min_share * totals[kept]])
    names = Tracts(tracts.names, grid.shape, grid.affine, (), ())
    return TractDamage(names, np.array(loads), Masks(coarse.shape, coarse.affine, tuple(cut)))
