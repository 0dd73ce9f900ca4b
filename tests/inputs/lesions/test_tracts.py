"""Named tracts: their maps, and each person's damage to them."""

import shutil
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy import stats

from benchmarks.memory_cohort import cohort_of
from tests.derivatives.provenance.algorithm_pins import hold
from tests.inputs.lesions.test_disconnection import meets, save_tck, simulated_streamlines
from tests.support import Study, run, succeed
from tests.support import write_tracts as write_simulated_tracts
from tlsm_bids import DataError, Masks, TlsmError, Tracts, load
from tlsm_bids.cli import app
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.scans import TractRecord
from tlsm_bids.core.model.spaces import GENERATION_6, ICBM_2009
from tlsm_bids.core.spatial.grids import transform_points
from tlsm_bids.core.spatial.template import template_grid, warp_mask
from tlsm_bids.core.spatial.tract_maps import warp_tracts
from tlsm_bids.core.stages.cohort import cohort_of_gram
from tlsm_bids.derivatives.tracts import has_tracts, read_tracts, write_tracts
from tlsm_bids.inputs.lesions.tracts import (
    bundle_damage,
    find_tracts,
    index_bundles,
    read_tract_maps,
)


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


def test_where_binary_tracts_overlap_the_one_that_fills_the_surroundings_is_named():
    maps = np.zeros((3, 20, 20, 20))
    maps[0], maps[1, 4:16, 4:16, 4:16], maps[2, 4:6, 4:16, 4:16] = 1, 1, 1
    at = np.ravel_multi_index(([10, 4, 1], [10] * 3, [10] * 3), (20, 20, 20))
    assert sparse_tracts(maps, np.eye(4)).names_at(at) == ["b", "a", "a"]


def save(path, values, affine):
    path.parent.mkdir(exist_ok=True)
    nibabel.save(nibabel.Nifti1Image(values, affine), path)
    return path


#: Stored from right to left, inside the left hemisphere.
FLIPPED = np.array([[-1.0, 0, 0, -10], [0, 1, 0, -30], [0, 0, 1, 10], [0, 0, 0, 1]])


@pytest.mark.parametrize("form", ["volumes", "folder", "labels"])
def test_damage_to_maps_equals_a_direct_count(tmp_path, form):
    rng, grid, names = np.random.default_rng(0), template_grid(), ["cst", "af", "or"]
    maps = (rng.integers(100, size=(12, 9, 8, 3)) * (rng.random((12, 9, 8, 3)) < 0.4)).astype("u1")
    if form == "folder":
        for name, own in zip(names, np.moveaxis(maps, 3, 0), strict=True):
            save(tmp_path / "given" / f"{name}.nii.gz", own, FLIPPED)
    else:
        labels = rng.integers(4, size=maps.shape[:3]).astype("u1")
        maps = labels[..., None] == [1, 2, 3] if form == "labels" else maps
        save(tmp_path / "given.nii", labels if form == "labels" else maps, FLIPPED)
        (tmp_path / "given.txt").write_text("\n".join(names))
    tracts = read_tract_maps(
        find_tracts(str(tmp_path / ("given" if form == "folder" else "given.nii")))
    )
    # The lesion holds the points with x ≤ −15 and y ≥ −27.
    lesion = np.zeros(grid.shape, bool)
    lesion[60 : 96 - 15 + 1, 132 - 27 : 120, 80:100] = True
    (damage,) = tracts.loads(Masks(grid.shape, grid.affine, (np.flatnonzero(lesion),)))
    direct = maps[5:, 3:].sum(axis=(0, 1, 2)) / maps.sum(axis=(0, 1, 2))
    np.testing.assert_allclose(damage, direct[[names.index(name) for name in tracts.names]], 1e-6)
    assert max(own.max() for own in tracts.weights) == 1


def test_damage_to_bundles_is_the_share_of_their_streamlines_that_meet_the_lesion(tmp_path):
    lines, grid = simulated_streamlines(90), template_grid()
    bundles = {"b/af": lines[:20], "a/cst": lines[20:70], "or": lines[70:]}
    for name, own in bundles.items():
        (tmp_path / "given" / name).parent.mkdir(parents=True, exist_ok=True)
        save_tck(tmp_path / "given" / f"{name}.tck", own)
    tracts = index_bundles(find_tracts(str(tmp_path / "given")), tmp_path)
    mask = np.zeros(grid.shape, bool)
    mask[90, 90:130, 85:115] = True
    centres = transform_points(grid.affine, np.argwhere(mask))
    direct = [
        np.mean([meets(x.astype(float), centres).any() for x in own]) for own in bundles.values()
    ]
    assert tracts.names == ("af", "cst", "or") and min(direct) > 0
    np.testing.assert_allclose(bundle_damage(tmp_path, Volume(mask, grid.affine)), direct)
    start = np.rint(transform_points(np.linalg.inv(grid.affine), lines[0][:1])).astype(int)
    assert tracts.names_at(np.ravel_multi_index(start.T, grid.shape)) == ["af"]


def test_tracts_that_cannot_be_used_are_refused_with_the_reason(tmp_path):
    ones, far = np.ones((4, 4, 4), "f4"), FLIPPED + np.eye(4, k=3) * -70
    (tmp_path / "empty").mkdir()
    save(tmp_path / "mixed/a.nii", ones, FLIPPED).with_name("b.tck").touch()
    save(tmp_path / "twice/a.nii", ones, FLIPPED).with_name("a.nii.gz").touch()
    for space in ("MNIColin27", "MNI152NLin6Asym"):
        save(tmp_path / f"spaces/af_space-{space}.nii", ones, FLIPPED)
    for path, message in [
        (tmp_path / "HCP165", "Did you mean"),
        (tmp_path / "empty", "holds no tracts"),
        (tmp_path / "mixed", "both bundles"),
        (tmp_path / "twice", "several files"),
        (tmp_path / "spaces", "one template"),
        (save(tmp_path / "four.nii", ones[..., None].repeat(2, 3), FLIPPED), "no table names"),
        (save(tmp_path / "numbers.nii", ones.cumsum(axis=0), FLIPPED), "whole numbers"),
        (save(tmp_path / "z.nii", ones.cumsum(axis=0) - 2.5, FLIPPED), "no probability map"),
        (save(tmp_path / "none.nii", 0 * ones, FLIPPED), "no voxel"),
        (save(tmp_path / "far.nii", ones, far), "not in the template's space"),
    ]:
        with pytest.raises(TlsmError, match=message):
            read_tract_maps(find_tracts(str(path)))


@pytest.mark.slow
def test_from_the_option_to_the_answer_and_back_to_a_changed_file(lesioned, tmp_path):
    shutil.copytree(
        lesioned.out.parent, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("group")
    )
    study, image = (
        Study(tmp_path / "data", tmp_path / "out", lesioned.people, {}),
        write_simulated_tracts(tmp_path),
    )
    asked = ["--score", "deficit", "--adjust", "none", "--permutations", 99, "--tests", "tractmap"]
    assert "with --tracts" in study.group("none", *asked).err
    participant = [app, study.data, study.out, "participant", "--no-reports", "--tracts", image]
    succeed(*participant)
    damage = load(study.out).tract_damage()
    maps = nibabel.load(image).get_fdata()
    masks = [
        nibabel.load(tmp_path / f"{n}.nii.gz").get_fdata() for n in study.people.participant_id
    ]
    direct = np.einsum("pxyz,xyzt->pt", masks, maps) / maps.sum(axis=(0, 1, 2))
    np.testing.assert_allclose(damage, direct, atol=1e-6)
    hold("measure_tracts", damage)

    done = study.group("tracts", *asked, "omnibus:views=tracts")
    assert "Damage to the named tracts goes with deficit" in done.out and "back_L" in done.out
    results = study.table("tracts", "results")
    table = study.table("tracts", f"result-{results.id[0]}_tracts").set_index("tract")
    assert list(table.index) == ["back_L", "front_L"] and results.p.max() <= 0.05
    fit = stats.linregress(damage.back_L, study.people.deficit)
    assert table.statistic.back_L == pytest.approx(fit.slope / fit.stderr)
    assert table.effect.back_L == pytest.approx(fit.slope)
    assert results.effect_unit[0] == "deficit per whole tract lost"
    hold("tractmap", table[["statistic", "p_fwe"]], tolerance=1e-4)
    saved = load(study.out).analysis("tracts")
    assert "paths.nii.gz" in saved.methods and "Toy atlas" not in saved.methods
    painted = saved.image(results.id[0], "thresholded")
    assert painted.dataobj[96 - 32, 132 - 64, 78 + 12] == pytest.approx(table.statistic.back_L)

    (tmp_path / "paths.txt").write_text("a\nb\nc\nd\n")
    assert "has other content" in study.group("stale", *asked).err
    succeed(*participant, "--participant-label", "p00")
    assert "different tracts" in study.group("mixed", *asked).err
    with pytest.raises(DataError, match="different tracts"):
        load(study.out).tract_damage()
    assert run(*participant[:-2], "--tracts-space", "MNIColin27").code == 64
