"""Peaks, clusters and their names, against brute force and planted hills."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import cdist

from tlsm_bids import FeatureMap, Masks, Table, Tracts, UsageError
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.results import MapResult
from tlsm_bids.derivatives.group.voxel_tables import MOST_PEAKS, PEAK_RADIUS, VoxelTables
from tlsm_bids.inputs.atlases.places import (
    PlaceNames,
    load_peak_atlases,
    refuse_shapeless,
    within_regions,
)

SHAPE = (30, 12, 10)
AFFINE = nibabel.affines.from_matvec(2 * np.eye(3), [-30, 0, 0])
X, Y, Z = np.indices(SHAPE)


def atlas_of(folder, name, labels, regions):
    """The image is stored with x reversed, so only its affine tells where a region lies."""
    image = nibabel.Nifti1Image(labels.astype(np.int16), AFFINE).slicer[::-1]
    nibabel.save(image, folder / f"{name}.nii.gz")
    rows = [f"{number}\t{region}" for number, region in enumerate(regions, 1)]
    (folder / f"{name}.tsv").write_text("\n".join(["index\tname", *rows]))
    return f"{name}={folder / name}.nii.gz"


@pytest.fixture
def atlases(tmp_path):
    sides = atlas_of(tmp_path, "Sides", (X < 10) + 2 * (X > 19), ["west", "east"])
    floors = atlas_of(tmp_path, "Floors", 1 + (Z > 4), ["low", "high"])
    return load_peak_atlases([sides, floors], Atlas("Other", ("a",)))


def tables_of(values, names, threshold):
    places, flat = np.arange(values.size), values.ravel()
    p_fwe = np.where(np.abs(flat) > threshold, 0.01, 0.5)
    found = MapResult(where=FeatureMap("voxels", places), statistic=flat, p_fwe=p_fwe)
    return VoxelTables(found, Volume(values, AFFINE), names)


def test_three_hills_in_one_cluster_are_named_by_each_atlas_and_tract(atlases):
    tops = {(5, 6, 3): 9, (15, 6, 7): 7, (24, 6, 3): 8}
    hills = [
        h - np.sqrt((X - x) ** 2 + (Y - y) ** 2 + (Z - z) ** 2) for (x, y, z), h in tops.items()
    ]
    values = np.maximum(np.max(hills, axis=0), 0)
    faint, bold = np.flatnonzero((X > 9) & (X < 20)), np.flatnonzero(X == 15)
    weights = (np.full(len(faint), 0.2), np.full(len(bold), 0.9))
    tracts = Tracts(("faint", "bold"), SHAPE, AFFINE, (faint, bold), weights)
    tables = tables_of(values, PlaceNames(atlases, tracts), 1)
    peaks = tables.cluster_peaks(Table({})).columns
    assert list(zip(peaks["x"], peaks["z"], strict=True)) == [(-20, 6), (18, 6), (0, 14)]
    assert peaks["node"] == ["west", "east", None]
    assert peaks["node_Floors"] == ["low", "low", "high"]
    assert peaks["tract"] == [None, None, "bold"]
    (cluster,) = tables.clusters(Table({}), Table({})).rows()
    inside = values > 1
    west, east, in_bold = (part[inside].mean() for part in (X < 10, X > 19, X == 15))
    assert cluster["regions"] == f"west ({west:.0%}), east ({east:.0%})"
    assert cluster["tracts"].endswith(f"bold ({in_bold:.0%})") and cluster["node"] == "west"
    assert tables.peaks(Table({})).columns["node"] == ["west", "east", None]


@pytest.mark.parametrize("seed", range(3))
def test_the_peaks_are_those_of_a_search_of_all_pairs(atlases, seed):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 1)
    tables = tables_of(values, PlaceNames(atlases), 0.05)
    peaks, clusters = (
        tables.cluster_peaks(Table({})).columns,
        tables.clusters(Table({}), Table({})).columns,
    )
    expected = {}
    for passing in (values > 0.05, values < -0.05):
        numbers, count = ndimage.label(passing)
        for inside in (numbers == number for number in range(1, count + 1)):
            points, own = 2.0 * np.argwhere(inside), np.abs(values[inside])
            best = np.where(cdist(points, points) <= PEAK_RADIUS, own, 0).max(axis=1)
            expected[own.max()] = sorted(own[own == best], reverse=True)[:MOST_PEAKS]
    assert max(map(len, expected.values())) > 3
    for number, top in zip(clusters["cluster"], np.abs(clusters["statistic"]), strict=True):
        assert np.abs(peaks["statistic"][peaks["cluster"] == number]).tolist() == expected.pop(top)
    assert not expected


def test_a_plateau_is_one_peak_and_an_empty_map_has_none(atlases):
    flat = tables_of(np.where((X < 21) & (Y < 3) & (Z < 3), 4.0, 0), PlaceNames(atlases), 1)
    assert [(row["x"], row["y"]) for row in flat.cluster_peaks(Table({})).rows()] == [(-10, 2)]
    empty = tables_of(np.ones(SHAPE), PlaceNames(atlases), 2)
    assert len(empty.cluster_peaks(Table({}))) == len(empty.clusters(Table({}), Table({}))) == 0


def test_masks_are_cut_to_the_chosen_regions(atlases):
    lesions = np.random.default_rng(0).random((3, *SHAPE)) < 0.2
    masks = Masks(SHAPE, AFFINE, tuple(map(np.flatnonzero, lesions)))
    east = replace(atlases[0], regions=("east",), values=(2,))
    for kept, lesion in zip(within_regions(masks, east).voxels, lesions, strict=True):
        assert kept.tolist() == np.flatnonzero(lesion & (X > 19)).tolist()
    with pytest.raises(UsageError, match="no image"):
        refuse_shapeless(replace(east, image=None))


def test_the_analysed_atlas_needs_only_its_name_and_an_unknown_one_names_the_option(atlases):
    assert load_peak_atlases(["sides"], atlases[0]) == atlases[:1]
    with pytest.raises(UsageError, match="--peak-atlas Nowhere="):
        load_peak_atlases(["Nowhere"], atlases[0])
