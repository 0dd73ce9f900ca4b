"""What each further score costs a group run.

    python -m benchmarks.speed.scores [FOLDER]

The networks are those of `benchmarks.speed.commands`, the masks are real acute ones, and every
score is noise. Times are the CPU seconds of whole commands, with the checks and without the report.
A FOLDER keeps the participant level for next time.
"""

import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import cpu_seconds, header, ratio, row
from benchmarks.memory_cohort import cohort_of, run
from benchmarks.real_cohort import data_folder
from benchmarks.speed import commands, masks
from tlsm_bids import Design
from tlsm_bids.core.inference.adjustment import by_terms, within_volumes
from tlsm_bids.core.model.masks import Masks, lesioned_voxels
from tlsm_bids.derivatives.files import read_image


def prepare(folder, people, lesions):
    """Run the participant level of both cohorts, unless that has been done."""
    if not (folder / "networks/out").exists():
        commands.measure(folder / "networks", people, ["`participant --no-reports`"])
    if not (folder / "masks/out").exists():
        (folder / "masks").mkdir()
        source, pattern = data_folder() / "acute-masks", masks.COHORTS["acute-masks"]
        masks.measure(source, pattern, folder / "masks", lesions)


def group_seconds(folder, count, *options):
    """The time of a group run on so many scores."""
    people = pd.read_csv(folder / "data/participants.tsv", sep="\t")[["participant_id"]]
    names = [f"noise{number}" for number in range(count)]
    people[names] = np.random.default_rng(0).normal(size=(count, len(people))).T
    people.to_csv(folder / "noise.csv", index=False)
    shutil.rmtree(folder / "out/group", ignore_errors=True)
    words = [folder / "data", folder / "out", "group", "--name", "noise", "--no-reports"]
    words += ["--phenotype", folder / "noise.csv", "--score", *names, *options]
    return cpu_seconds(partial(masks.command, "tlsm-bids", *words), 1)


def arithmetic_seconds(folder, draws):
    """The time of `vlsm` on patterns in memory: of its p-values, and with its effects too."""
    images = map(read_image, sorted(folder.glob("out/sub-*/anat/*lesion_mask.nii.gz")))
    voxels = tuple(lesioned_voxels((last := image).data) for image in images)
    cohort = cohort_of(lesions=Masks(last.data.shape, last.affine, voxels))
    sizes = {"lesion_volume": list(map(len, voxels))}
    design = Design(values=np.random.default_rng(0).normal(size=len(voxels)))
    design = within_volumes(by_terms(design, sizes).design, sizes)
    test = partial(run, "vlsm", cohort, design, draws)
    evaluator = test().evaluator
    alone = cpu_seconds(test, 1)
    effects = cpu_seconds(lambda: (evaluator.effect_model.effects(), evaluator.coverage(4)), 1)
    return alone, alone + effects


def main(folder=None, people=96, lesions=250, scores=20, draws=(99, 5000)):
    with tempfile.TemporaryDirectory() as scratch:
        prepare(folder := folder or Path(scratch), people, lesions)
        print_default_runs(folder, people, lesions, scores)
        print_further_scores(folder, 3 + scores // 4, draws)


def print_default_runs(folder, people, lesions, scores):
    header("Default run", "One score, s", f"{scores} scores, s", "Ratio")
    for name, count in (("networks", people), ("masks", lesions)):
        options = ["--not-copies", *range(people)] if name == "networks" else []
        one, many = (group_seconds(folder / name, n, *options) for n in (1, scores))
        row(f"{count} people's {name}", f"{one:.1f}", f"{many:.1f}", ratio(many / one))


def print_further_scores(folder, few, draws):
    header("Draws of `vlsm`", "Each further score, s", "Its p, s", "With effects, s", "Ratio")
    for count in draws:
        options = ("--tests", "vlsm", "--permutations", count)
        # Each of two processors reads the masks once.
        two, more = (group_seconds(folder / "masks", n, *options, "--nprocs", 2) for n in (2, few))
        further = (more - two) / (few - 2)
        alone, whole = arithmetic_seconds(folder / "masks", count)
        row(
            f"{count:,}", *(f"{own:.2f}" for own in (further, alone, whole)), ratio(further / whole)
        )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
