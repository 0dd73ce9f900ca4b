"""Time and memory for one simulated run of 97 × 115 × 97 × 370, beside nilearn's masker.

    python -m benchmarks.speed.bold [FOLDER]

Each row is a fresh process on one thread, imports included. A FOLDER keeps the data for next time.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

VOLUMES, REPETITION_TIME = 370, 1.65
SPACE = "space-MNI152NLin2009cAsym"
FUNC = "sub-01/func/sub-01_task-rest"
BOLD = f"{FUNC}_{SPACE}_res-2_desc-preproc_bold.nii.gz"

CASES = {
    "nilearn's NiftiLabelsMasker": None,
    "No ICA": {"lesion_ica": False},
    "ICA (the default)": {},
    "ICA, aCompCor": {"confounds": ("aCompCor",)},
    "The paper's preset": {"smoothing": 6.0, "ica_rule": "paper", "lesion_policy": "keep"},
    "ICA, mask on a T2w": {},
}


def write_dataset(root, volumes=VOLUMES):
    import nibabel
    import numpy as np
    import pandas as pd
    from isal import igzip

    from benchmarks import simulated_anatomy as anatomy
    from tlsm_bids.core.spatial.grids import VoxelGrid, sample_nearest, within
    from tlsm_bids.core.spatial.parcels import number_regions
    from tlsm_bids.core.spatial.template import template_brain, template_grid, template_t1w
    from tlsm_bids.imaging.bold.confounds import MOTION, TISSUES
    from tlsm_bids.inputs.atlases.loading import load_atlases
    from tlsm_bids.inputs.formats.nifti import read_volume
    from tlsm_bids.tools.simulation.painting import PaintedSignal, paint, slow_courses

    rng, fine, centre = np.random.default_rng(0), template_grid(), (-40, -10, 15)
    grid = VoxelGrid((97, 115, 97), anatomy.rigid((0, 0, 0), (-96.5, -132.5, -78.5)) * [2, 2, 2, 1])
    (atlas,) = load_atlases((), None)
    labels = sample_nearest(number_regions(read_volume(atlas.image), atlas.values), grid)
    brain = sample_nearest(template_brain(), grid) | (labels > 0)
    lesion, t1w = anatomy.ball(grid, centre, 25), sample_nearest(template_t1w(), fine)
    anat = root / "sub-01/anat/sub-01"
    anatomy.save(root / f"{FUNC}_{SPACE}_res-2_desc-brain_mask.nii.gz", brain, grid.affine)
    for name, data in {
        "desc-lesion_mask": anatomy.ball(fine, centre, 25),
        "label-WM_probseg": (t1w > 200).astype(np.float32),
        "label-CSF_probseg": ((t1w > 50) & (t1w < 110)).astype(np.float32),
    }.items():
        anatomy.save(Path(f"{anat}_{SPACE}_{name}.nii.gz"), data, fine.affine)

    native, motion = anatomy.box_grid(1.0, (88, 128, 128)), anatomy.rigid((8, -5, 6), (9, -12, 7))
    images = anatomy.two_contrasts(native, native, motion, centre, 25, rng)
    for name, data in zip(("t1w", "t2w", "mask"), images, strict=True):
        anatomy.save(root / "native" / f"{name}.nii.gz", data, native.affine)
    anatomy.write_composite(root / "native/warp.h5", fine, rng)

    courses = slow_courses(volumes, 116 + 8 + 9, REPETITION_TIME, rng)
    series = courses[:, :116] + courses[:, 116:124] @ rng.normal(0, 0.5, (8, 116))
    table = pd.DataFrame(courses[:, 124:132], columns=MOTION + TISSUES)
    table["framewise_displacement"] = rng.gamma(2, 0.1, volumes)
    (root / BOLD.replace("nii.gz", "json")).write_text(
        json.dumps({"RepetitionTime": REPETITION_TIME})
    )
    header = nibabel.Nifti1Image(np.zeros((1, 1, 1, 1), np.float32), grid.affine).header
    header.set_data_shape((*grid.shape, volumes))
    header.set_data_offset(352)
    # The scalp has signal too, as in fMRIPrep's output.
    baseline = np.where(brain, 100.0, 30.0 * within(brain, grid, 12))
    sources = [PaintedSignal(courses[:, -1], 5.0 * within(lesion, grid, 4))]
    means = []
    with igzip.open(root / BOLD, "wb", compresslevel=1) as file:
        file.write(header.binaryblock + bytes(4))
        for volume in paint(
            labels, baseline, series, alive=~lesion, sources=sources, noise=3, rng=rng
        ):
            file.write(volume.tobytes(order="F"))
            means.append(volume[brain].mean())
    table["global_signal"] = means  # fMRIPrep always gives it, and it tells empty volumes
    table.to_csv(root / f"{FUNC}_desc-confounds_timeseries.tsv", sep="\t", index=False)


def run_nilearn(root):
    import numpy as np
    import pandas as pd
    from nilearn.maskers import NiftiLabelsMasker

    from tlsm_bids.inputs.atlases.loading import load_atlases

    table = pd.read_csv(root / f"{FUNC}_desc-confounds_timeseries.tsv", sep="\t")
    del table["global_signal"]
    kept = np.flatnonzero(table.pop("framewise_displacement") <= 0.5)
    masker = NiftiLabelsMasker(
        load_atlases((), None)[0].image,
        mask_img=root / f"{FUNC}_{SPACE}_res-2_desc-brain_mask.nii.gz",
        detrend=True,
        high_pass=0.01,
        low_pass=0.1,
        t_r=REPETITION_TIME,
        standardize="zscore_sample",
        reports=False,
    )
    masker.fit_transform(root / BOLD, confounds=table, sample_mask=kept)


def run_ours(root, case):
    """From the run's files to the written outputs. Returns the estimate that Nipype is given."""
    from benchmarks.one_scan import extract_scan
    from tlsm_bids.core.model.scans import BoldRun, InputPlan, LesionSource, Scan
    from tlsm_bids.core.model.settings import Cleaning
    from tlsm_bids.derivatives.scan_results import write_scan
    from tlsm_bids.inputs.atlases.loading import load_atlases
    from tlsm_bids.workflows.participant.plan import mask_memory_mb, run_memory_mb

    anat, native = f"{root}/sub-01/anat/sub-01_{SPACE}", root / "native"
    run = BoldRun(
        label="",
        bold=root / BOLD,
        repetition_time=REPETITION_TIME,
        space="MNI",
        confounds=root / f"{FUNC}_desc-confounds_timeseries.tsv",
        brain_mask=root / f"{FUNC}_{SPACE}_res-2_desc-brain_mask.nii.gz",
        tissue_maps=tuple(Path(f"{anat}_label-{t}_probseg.nii.gz") for t in ("WM", "CSF")),
    )
    lesion = LesionSource(mask=Path(f"{anat}_desc-lesion_mask.nii.gz"))
    if "T2w" in case:
        route = {"drawn_on": native / "t2w.nii.gz", "t1w": native / "t1w.nii.gz"}
        lesion = replace(
            lesion, mask=native / "mask.nii.gz", transforms=(native / "warp.h5",), **route
        )
    plan = InputPlan(scan=Scan("01", None, "rest"), runs=(run,), lesion=lesion)
    atlases, cleaning = load_atlases((), None), Cleaning(**CASES[case])
    with tempfile.TemporaryDirectory() as out:
        write_scan(Path(out), extract_scan(plan, atlases, cleaning, 0), atlases, [])
    return max(mask_memory_mb(lesion), run_memory_mb(run, cleaning, with_lesion=True))


def child_environment(bytecode):
    """One thread, and every library compiled beforehand, as it is once pip has installed it."""
    one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    env = os.environ | one_thread | {"PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": ""}
    modules = "nilearn.maskers, nitransforms, SimpleITK, sklearn.decomposition, scipy.signal"
    subprocess.check_call([sys.executable, "-c", f"import {modules}"], env=env)
    return env


def measure(root, case, env):
    """Seconds, peak MB and our estimate of it, from a process of its own."""
    command = [sys.executable, "-m", __spec__.name, str(root), case]
    start = time.perf_counter()
    printed = subprocess.check_output(command, env=env, text=True)
    return time.perf_counter() - start, *json.loads(printed)


def main(root, env, cases=CASES):
    if not (root / BOLD).exists():
        write_dataset(root)
    print("| Case | Seconds | Times as fast as nilearn | Peak MB | Estimate for Nipype, MB |")
    print("|---" * 5 + "|")
    peer = None
    for case in cases:
        seconds, peak, estimate = measure(root, case, env)
        peer = peer or seconds
        estimated = f"{estimate:.0f}" if estimate else ""
        print(
            f"| {case} | {seconds:.1f} | {peer / seconds:.1f} | {peak:.0f} | {estimated} |",
            flush=True,
        )


def child(root, case):
    estimate = run_nilearn(root) if CASES[case] is None else run_ours(root, case)
    # getrusage would count the parent's memory at the fork.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    print(json.dumps([int(peak) * 1024 / 1e6, estimate]))


if __name__ == "__main__":
    if len(sys.argv) == 3:
        child(Path(sys.argv[1]), sys.argv[2])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch), child_environment(scratch))
