"""How far a lesion moves the warp: ten real masks, pasted as fluid into a real, healthy brain.

    python -m benchmarks.accuracy.pasted_lesions DATA KEEP

The truth is the same brain's warp without a lesion. Everything goes through ``tlsm-bids`` itself,
into KEEP, so a second run only measures. The first takes about six minutes.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.measuring import header, row
from benchmarks.speed.preprocessing import OPTIONS
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.scans import Scan
from tlsm_bids.core.spatial.grids import VoxelGrid, sample_nearest, transform_points, within
from tlsm_bids.core.spatial.itk import warp_image
from tlsm_bids.core.spatial.template import template_grid
from tlsm_bids.core.spatial.warping import map_points, pull_mask, read_steps
from tlsm_bids.derivatives.files import read_image
from tlsm_bids.derivatives.preprocessed import PreprocessedFiles
from tlsm_bids.imaging.preprocessing.priors import brain_grid, template_mask
from tlsm_bids.inputs.formats.nifti import read_volume


def participant_level(dataset, out, *options):
    words = [Path(sys.executable).with_name("tlsm-bids"), dataset, out, "participant", *options]
    subprocess.run(list(map(str, words)), check=True, stdout=subprocess.DEVNULL)


def chosen_masks(folder):
    """Nine masks at even steps from the smallest to the largest, and one on both sides."""
    paths = sorted(folder.rglob("*.nii.gz"), key=lambda p: (read_volume(p).data > 0).sum())
    picked = [paths[round(at)] for at in np.linspace(0, len(paths) - 1, 9)]
    masks = [sample_nearest(read_volume(path), brain_grid(1)) > 0 for path in picked]
    # The grid is symmetric, so this mirrors a mask. Every third lesion goes to the right.
    sided = [mask[::-1] if number % 3 == 1 else mask for number, mask in enumerate(masks)]
    return [mask & template_mask(1).data for mask in (*sided, masks[5] | masks[3][::-1])]


def paste(data, healthy, dataset, numbers):
    source = data / "raw" / "studyforrest"
    t1w, rng = read_volume(next(source.glob("sub-*/anat/*_T1w.nii.gz"))), np.random.default_rng(0)
    back, grid = read_steps([healthy["inverse_warp"]]), VoxelGrid.of(t1w)
    fluid = np.median(t1w.data[warp_image(read_image(healthy["csf"]), back, grid).data > 0.9])
    for number, mask in enumerate(chosen_masks(data / "lesion-masks")[: max(numbers) + 1]):
        lesion = warp_image(Volume(mask, brain_grid(1).affine), back, grid).data > 0.5
        image = t1w.data.copy()
        image[lesion] = np.abs(rng.normal(fluid, fluid / 4, lesion.sum()))
        if number not in numbers:  # its noise was drawn, so the others' is as in a whole run
            continue
        folder = dataset / f"sub-{number}" / "anat"
        folder.mkdir(parents=True, exist_ok=True)
        for ending, values in (("T1w", image), ("label-lesion_roi", lesion.astype(np.uint8))):
            nib.Nifti1Image(values, t1w.affine).to_filename(
                folder / f"sub-{number}_{ending}.nii.gz"
            )
    shutil.copyfile(source / "dataset_description.json", dataset / "dataset_description.json")


def main(data, keep, numbers=range(10)):
    participant_level(data / "raw" / "studyforrest", keep / "healthy", *OPTIONS)
    healthy, dataset = PreprocessedFiles(keep / "healthy", Scan("02"), "T1w").files, keep / "pasted"
    wanted = ["dataset_description.json", *(f"sub-{number}" for number in numbers)]
    if not all((dataset / name).exists() for name in wanted):
        paste(data, healthy, dataset, numbers)
    quickly = ("--skip-bids-validation", "--no-reports", "--nprocs", 1, "--quiet")
    participant_level(dataset, keep / "lesioned", *quickly, "--participant-label", *numbers)

    truth, grid, found = read_steps([healthy["warp"]]), template_grid(), []
    brain = sample_nearest(template_mask(1), grid)
    header("Lesion, mL", "Side", "Error inside, mm", "Within 10 mm, mm", "Volume, %")
    for number in numbers:
        files = PreprocessedFiles(keep / "lesioned", Scan(str(number)), "T1w").files
        drawn = read_volume(next(dataset.glob(f"sub-{number}/anat/*_roi.nii.gz")))
        lesion, steps = (
            pull_mask(Volume(drawn.data > 0, drawn.affine), truth, grid),
            read_steps([files["warp"]]),
        )
        errors = []
        for region in (lesion, within(lesion, grid, 10) & brain & ~lesion):
            points = transform_points(grid.affine, np.argwhere(region))
            apart = map_points(points, steps) - map_points(points, truth)
            errors.append(np.linalg.norm(apart, axis=1).mean())
        change = 100 * (read_image(files["std_lesion"]).data.sum() / lesion.sum() - 1)
        left = (transform_points(grid.affine, np.argwhere(lesion))[:, 0] < 0).mean()
        side = "left" if left > 0.9 else "right" if left < 0.1 else "both"
        row(f"{lesion.sum() / 1000:.0f}", side, *(f"{e:.1f}" for e in errors), f"{change:+.1f}")
        found.append([*errors, abs(change)])
    row("Median", "", *(f"{value:.1f}" for value in np.median(found, axis=0)))


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:3]))
