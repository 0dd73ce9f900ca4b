"""Whole commands beside release 0.2.0, which is read from the git history.

    python -m benchmarks.speed.release [PEOPLE]

The simulated people are those of `benchmarks.speed.commands`. The score `noise` is noise, and
`planted` follows the edges' second principal component. Times are wall-clock on two processors, and
each is the least of three rounds in which the two take turns. The preset has one round.
"""

import compileall
import os
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy.stats import zscore

from benchmarks.measuring import header, row, timed
from benchmarks.speed.commands import SCORES, import_cohort
from tests.release.peer import Release

NOISE, PLANTED = (["group", "--score", name] for name in ("noise", "planted"))
COMMANDS = {
    "`participant --no-reports`": ["participant", "--no-reports"],
    "`group`, on a null score": NOISE,
    "The same with `--no-reports`": [*NOISE, "--no-reports"],
    "`group`, on a significant score": PLANTED,
    "The same with `--no-reports`, too": [*PLANTED, "--no-reports"],
    "`group --preset paper`, four scores": ["group", "--preset", "paper", "--score", *SCORES],
}


def write_cohort(folder, people):
    import_cohort(folder, people)
    edges = np.array([np.load(folder / f"{n}.npy")[np.triu_indices(116, 1)] for n in range(people)])
    pattern = zscore(np.linalg.svd(edges - edges.mean(axis=0), full_matrices=False)[0][:, 1])
    noise, own = np.random.default_rng(1).normal(size=(2, people))
    table = pd.DataFrame({"noise": noise, "planted": pattern + own / 2})
    table.to_csv(folder / "more.csv", index_label="participant_id")


def seconds(folder, name, group_options=()):
    """The time of a command from nothing, with whichever code Python finds."""
    level, *options = COMMANDS[name]
    if level == "group":
        options += ["--phenotype", folder / "more.csv", *group_options]
    options += ["--nprocs", 2, "-w", folder / "work", "-q"]
    for made in ("work", "out" if level == "participant" else "out/group"):
        shutil.rmtree(folder / made, ignore_errors=True)
    return timed("tlsm-bids", folder / "data", folder / "out", level, *options)[0]


def main(people=96, rounds=3, commands=COMMANDS):
    # People who are resampled from one series are nearly copies.
    confirmed = ["--not-copies", *range(people)]
    with tempfile.TemporaryDirectory() as scratch:
        code, old, new = (Path(scratch, name) for name in ("code", "released", "today"))
        compileall.compile_dir(Release.extract(code).folder, quiet=2)
        in_release = mock.patch.dict(os.environ, PYTHONPATH=f"{code}{os.pathsep}{code / 'plugins'}")
        in_release(write_cohort)(old, people)
        write_cohort(new, people)
        header("Command", "Seconds", "Release 0.2.0, s", "Times as long")
        for name in commands:
            pairs = [
                (seconds(new, name, confirmed), in_release(seconds)(old, name))
                for _ in range(1 if "paper" in name else rounds)
            ]
            today, released = np.min(pairs, axis=0)
            row(name, f"{today:.1f}", f"{released:.1f}", f"{today / released:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
