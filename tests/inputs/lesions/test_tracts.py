"""Named tracts: their maps, and each person's damage to them."""

from dataclasses import replace

import numpy as np

from benchmarks.memory_cohort import cohort_of
from tlsm_bids import Masks, Tracts
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.scans import TractRecord
from tlsm_bids.core.model.spaces import GENERATION_6, ICBM_2009
from tlsm_bids.core.spatial.template import template_grid, warp_mask
from tlsm_bids.core.spatial.tract_maps import warp_tracts
from tlsm_bids.core.stages.cohort import cohort_of_gram
from tlsm_bids.derivatives.tracts import has_tracts, read_tracts, write_tracts


def sparse_tracts(maps, affine, space=""):
    voxels = tuple(np.flatnonzero(own).astype(np.int32) for own in maps)
    weights = tuple(own.ravel()[at] for own, at in zip(maps, voxels, strict=True))
    return Tracts(tuple("abcd"[: len(maps)]), maps[0].shape, affine, voxels, weights, space)


def test_a_cohort_gives_damage_and_names_as_dense_arrays_do():
    rng = np.random.default_rng(0)
    maps = rng.random((4, 5, 6, 7)) * (rng.random((4, 5, 6, 7)) < 0.3)
    lesions = rng.random((6, 5, 6, 7)) < np.linspace(0, 1, 6)[:, None, None, None]
    masks = Masks((5, 6, 7), np.eye(4), tuple(map(np.flatnonzero, lesions)))
    cohort = cohort_of(lesions=masks, tract_maps=sparse_tracts(maps, np.eye(4)))
    direct = np.einsum("pxyz,txyz->pt", lesions, maps) / maps.sum(axis=(1, 2, 3))
    np.testing.assert_allclose(cohort.tract_damage, direct)
    dense = maps.reshape(4, -1).T
    expected = ["abcd"[row.argmax()] if row.any() else "" for row in dense]
    assert cohort.tracts.names_at(np.arange(len(dense))) == expected


def test_a_cohort_without_tracts_says_so_without_failing():
    for cohort in (cohort_of(loads=np.zeros((3, 2))), cohort_of_gram(np.eye(3), 0)):
        assert (cohort.tract_names, cohort.tracts, cohort.tract_damage.shape) == ((), None, (3, 0))


def test_saved_tracts_are_warped_as_each_alone_would_be(tmp_path):
    grid, rng = template_grid(), np.random.default_rng(1)
    maps = np.zeros((2, *grid.shape), np.float32)
    maps[0, 60:70, 110:120, 100:110], maps[1, 65:75, 115:125, 100:110] = rng.random((2, 10, 10, 10))
    held = TractRecord(name="two", key="one", measure="load")
    write_tracts(tmp_path, held, sparse_tracts(maps, grid.affine, ICBM_2009))
    assert has_tracts(tmp_path, held) and not has_tracts(tmp_path, replace(held, key="other"))
    warped = warp_tracts(read_tracts(tmp_path, "two"), GENERATION_6)
    for own, voxels, weights in zip(maps, warped.voxels, warped.weights, strict=True):
        alone = warp_mask(Volume(own, grid.affine, ICBM_2009), GENERATION_6).data.ravel()
        assert np.array_equal(voxels, np.flatnonzero(alone))
        assert np.array_equal(weights, alone[voxels])
        assert not np.array_equal(voxels, np.flatnonzero(own))
