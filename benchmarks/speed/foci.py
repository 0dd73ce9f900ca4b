"""The time and memory of foci for 1,000 people, and its time beside that of tuned SCCAN.

    python -m benchmarks.speed.foci CACHE_FOLDER

The scores are simulated, and so is the large cohort, as in `voxel_memory`. SCCAN needs what
`benchmarks.accuracy.lesion_maps` says.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import zscore

from benchmarks.accuracy._planted import Lesioned, lesioned, planted
from benchmarks.accuracy._rival import tuned_sccan
from benchmarks.accuracy.lesion_maps import adjusted
from benchmarks.measuring import cpu_seconds, header, peak_megabytes, ratio, row
from benchmarks.memory_cohort import cohort_of, run
from benchmarks.real_cohort import data_folder, real_lesions
from benchmarks.speed.voxel_memory import moved_masks


def seconds_of_foci(cohort, score, draws=None):
    """Those of the test, and of the fit whatever p is."""

    def search():
        people = cohort_of(lesions=cohort.masks, volumes=cohort.volumes)
        run("foci", people, adjusted(cohort, score), draws).evaluator.follow_up(np.array([0]))

    return cpu_seconds(search, 1)


def print_large(people):
    rng = np.random.default_rng(0)
    masks = moved_masks(real_lesions(data_folder())[0], people, rng)
    volumes = np.array([len(voxels) / 1000 for voxels in masks.voxels])
    sides, overlap = np.resize(["left", "right"], people), masks.overlap()
    peak = overlap.argmax()
    score = zscore([peak in own for own in masks.voxels]) + rng.normal(size=people)
    seconds = seconds_of_foci(Lesioned("moved", masks, volumes, sides, {}), score, 5 * people)
    print(
        f"{people:,} people, {np.sum(overlap >= 5):,} voxels and {5 * people:,} draws: "
        f"{seconds:.0f} s and {peak_megabytes():,.0f} MB."
    )


def main(cache=None, people=1000, steps=(5, 2)):
    print_large(people)  # first, so that the peak of memory is its own
    header("Chronic masks", "Voxels", "`foci`", "SCCAN", "Ratio")
    with tempfile.TemporaryDirectory() as scratch:
        for step in steps:
            cohort = lesioned("chronic", cache, step=step)
            score, _ = planted(cohort, "One region", 0)
            ours = seconds_of_foci(cohort, score)
            rival = tuned_sccan(cohort, score, cache or Path(scratch))
            theirs = (f"{rival[1]:.1f}", ratio(rival[1] / ours)) if rival else ("–", "–")
            row(f"{step} mm", f"{len(cohort.seen):,}", f"{ours:.2f}", *theirs)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
