"""The real networks and lesion masks as arrays, with regions in AAL's order."""

import functools
import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import io

import tlsm_bids
from tlsm_bids.core.model.masks import Masks
from tlsm_bids.core.spatial.grids import VoxelGrid, sample_nearest
from tlsm_bids.inputs.atlases.loading import load_aal
from tlsm_bids.inputs.atlases.region_sets import read_region_set
from tlsm_bids.inputs.formats.nifti import read_volume

aal = functools.cache(load_aal)


def data_folder():
    """The real data: TLSM_TEST_DATA, or their usual place beside the checkout."""
    return Path(os.environ.get("TLSM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def language_regions():
    return np.array(read_region_set("language", aal()))


def real_people(data):
    """The table of the 44 patients and 17 controls."""
    return pd.read_csv(data / "stroke-timeseries" / "participants.tsv", sep="\t")


@functools.cache
def real_series(data):
    """(61, volumes, 116)"""
    folder = data / "stroke-timeseries"
    columns = (folder / "columns.txt").read_text().split()
    order = [columns.index(region) for region in aal().regions]
    files = [io.loadmat(folder / name) for name in real_people(data)["file"]]
    series = [next(v for name, v in file.items() if not name.startswith("__")) for file in files]
    return np.array(series, dtype=float)[:, :, order]


@functools.cache
def real_networks(data):
    return np.array([np.corrcoef(series.T) for series in real_series(data)])


@functools.cache
def real_diagrams(data, rings=False):
    return tlsm_bids.diagrams(real_networks(data), rings=rings)


@functools.cache
def site_networks(data):
    """240 healthy people's (240, 177, 177) correlations, and each one's site."""
    edges = np.load(data / "sites" / "edges.npz")["edges"] / 1000
    regions = round((1 + np.sqrt(1 + 8 * edges.shape[1])) / 2)
    networks = np.ones((len(edges), regions, regions))
    first, second = np.triu_indices(regions, 1)
    networks[:, first, second] = networks[:, second, first] = edges
    return networks, pd.read_csv(data / "sites" / "participants.tsv", sep="\t")["site"].to_numpy(
        str
    )


@functools.cache
def real_lesions(data):
    """The 131 masks, their (131, 116) loads, their volumes in mL, and each voxel's region or -1."""
    paths = sorted((data / "lesion-masks").glob("*.nii.gz"))
    first = read_volume(paths[0])
    grid = VoxelGrid(first.data.shape, first.affine)
    voxels = tuple(np.flatnonzero(read_volume(path).data > 0).astype(np.int32) for path in paths)
    values = sample_nearest(read_volume(aal().image), grid).ravel()
    labels = np.searchsorted((0, *aal().values), values).astype(np.int16)
    sizes = np.bincount(labels)
    loads = np.array([np.bincount(labels[each], minlength=len(sizes)) for each in voxels]) / sizes
    volumes = np.array([len(each) / 1000 for each in voxels])
    return Masks(grid.shape, grid.affine, voxels), loads[:, 1:], volumes, labels - 1


def first_masks(masks, people):
    return Masks(masks.shape, masks.affine, masks.voxels[:people])


def without_regions(networks, lost):
    """The networks with NaN in the rows and columns that `lost` flags for each."""
    return np.where(lost[..., :, None] | lost[..., None, :], np.nan, networks)
