"""Disconnection beside MRtrix on the real tractogram and masks, and lag in a real BOLD run."""

import subprocess

import nibabel
import numpy as np
import pytest

from benchmarks.accuracy.lag import CENTRES, RealRun, recovery, territory
from benchmarks.real_cohort import aal
from benchmarks.speed.disconnection import mrtrix_map, mrtrix_spared, write_nodes
from tlsm_bids.core.model.scans import LesionSource
from tlsm_bids.inputs.atlases.images import numbered_image
from tlsm_bids.inputs.lesions.disconnection import (
    count_by_voxel,
    count_disconnection,
    cut_streamlines,
    read_pairs,
    read_warnings,
    write_index,
)
from tlsm_bids.inputs.lesions.masks import place_lesion

pytestmark = pytest.mark.slow


def test_spared_streamlines_and_the_voxel_map_agree_with_mrtrix(real_data, program, tmp_path):
    tractogram = real_data / "tractogram" / "hcp-atlas.tck"
    write_index(tractogram, [(numbered_image(aal()), 116)], tmp_path)
    assert not read_warnings(tmp_path)
    write_nodes(tmp_path)
    # MRtrix looks only at a streamline's points, so it is given closer ones.
    resample = [program("tckresample"), tractogram, "fine.tck", "-upsample", "8", "-quiet"]
    subprocess.run(resample, cwd=tmp_path, check=True)
    for folder in ("acute-masks", "lesion-masks"):
        path = sorted((real_data / folder).glob("*[0-9]*.nii.gz"))[1]
        mask = place_lesion(LesionSource(mask=path), False).mask
        nibabel.Nifti1Image(mask.data.astype(np.uint8), mask.affine).to_filename(tmp_path / "m.nii")
        cut = cut_streamlines(tmp_path, mask)
        ours = count_disconnection(read_pairs(tmp_path, 0), cut, 116)
        theirs = mrtrix_spared(tmp_path, "fine.tck", "m.nii")
        assert ours.cut.sum() > 0.05 * ours.total.sum()
        assert np.abs(ours.spared - theirs).sum() < 0.01 * theirs.sum()
        by_voxel = count_by_voxel(tmp_path, cut).reshape(mask.data.shape, order="F")
        image = nibabel.load(mrtrix_map(tmp_path, "fine.tck", "m.nii", "-upsample", "4"))
        mapped = np.asarray(image.dataobj)
        assert np.allclose(image.affine, mask.affine)
        either = (by_voxel > 0) | (mapped > 0)
        assert np.corrcoef(by_voxel[either], mapped[either])[0, 1] > 0.99
        # tckmap misses a voxel whose corner a streamline clips between two points.
        assert np.maximum(mapped - by_voxel, 0).sum() < 0.01 * mapped.sum()
        assert np.abs(mapped - by_voxel).sum() < 0.05 * mapped.sum()


def test_delays_planted_in_a_real_run_are_found_and_most_of_their_error_undone(real_data, tmp_path):
    run = RealRun(real_data, tmp_path)
    before, _ = run.cleaned(np.zeros(116))
    found = [recovery(run, before, territory(centre, 8)) for centre in CENTRES]
    seconds, plain, lagged, _ = map(np.concatenate, zip(*found, strict=True))
    assert np.isfinite(seconds).mean() > 0.75 and np.nanmax(np.abs(seconds)) < 0.5
    assert abs(lagged.mean()) < abs(plain.mean()) / 2
    assert np.mean(lagged**2) < np.mean(plain**2) / 2
