"""Whole commands, from start to exit, beside the time that importing the main libraries takes.

    python -m benchmarks.speed_commands [PEOPLE ...]

Each person is simulated: a real stroke series, resampled in time, as an AAL matrix. The scores
are noise. Times are wall-clock on two processors; memory is that of all processes together.
"""

import os
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import header, row, timed
from benchmarks.real_cohort import data_folder, real_series

SCORES = ["fluency", "repetition", "comprehension", "naming"]
QUICK = ["--no-reports", "--no-checks"]

#: By name: the arguments after the two folders, and the most imports' time that 96 people may take.
COMMANDS = {
    "participant, no reports": (["participant", "--no-reports"], 15),
    "group, one score, no reports or checks": (["group", "--score", "naming", *QUICK], 5),
    "group, the paper's preset, four scores": (
        ["group", "--preset", "paper", "--score", *SCORES],
        50,
    ),
    "group, one score, checks and report": (["group", "--score", "naming", "--name", "all"], None),
    "group, clsm, no reports": (["group", "--score", "naming", "--tests", "clsm", *QUICK], None),
}


def import_cohort(folder, people):
    series, rng = real_series(data_folder()), np.random.default_rng(0)
    folder.mkdir()
    for person in range(people):
        own = series[person % len(series)]
        np.save(folder / f"{person}.npy", np.corrcoef(own[rng.integers(len(own), size=370)].T))
    table = pd.DataFrame(rng.uniform(0, 10, (people, 4)).round(2), columns=SCORES)
    table.to_csv(folder / "scores.csv", index_label="participant_id")
    matrices = ["--matrices", folder / "{participant}.npy", "--participants", folder / "scores.csv"]
    timed("tlsm", "import", folder / "data", *matrices, "--atlas", "AAL", "-q")


def measure(folder, people, repeats):
    """By command: the median seconds and the peak megabytes, each run from nothing."""
    import_cohort(folder, people)
    runs = {name: [] for name in COMMANDS if people <= 96 or "preset" not in name}
    for _ in range(repeats):
        shutil.rmtree(folder / "out", ignore_errors=True)
        for name, found in runs.items():
            shutil.rmtree(folder / "work", ignore_errors=True)
            options = [*COMMANDS[name][0], "--nprocs", 2, "-w", folder / "work", "-q"]
            found.append(timed("tlsm-bids", folder / "data", folder / "out", *options))
    return {
        name: (statistics.median(s for s, _ in r), max(m for _, m in r)) for name, r in runs.items()
    }


def main():
    os.environ["NIPYPE_NO_ET"] = os.environ["NO_ET"] = "1"
    imports = [timed("python", "-c", "import nipype, bids, gudhi, pandas")[0] for _ in range(7)]
    unit = statistics.median(imports)
    helped = statistics.median(timed("tlsm-bids", "--help")[0] for _ in range(5))
    print(f"Importing takes {unit:.2f} s, and `tlsm-bids --help` {helped:.2f} s.")
    header("Command", "People", "Seconds", "Ratio", "Target", "Peak MB")
    with tempfile.TemporaryDirectory() as scratch:
        small = {}
        for people in map(int, sys.argv[1:] or (96, 1000)):
            folder = Path(scratch) / str(people)
            found = measure(folder, people, 3 if people <= 96 else 1)
            for name, (seconds, megabytes) in found.items():
                target = COMMANDS[name][1]
                if name in small:
                    ratio, target = f"{seconds / small[name]:.1f} × the smaller run", target and 12
                else:
                    ratio = f"{seconds / unit:.1f} × importing"
                limit = f"under {target}" if target else ""
                row(name, people, f"{seconds:.1f}", ratio, limit, f"{megabytes:.0f}")
            small = small or {name: seconds for name, (seconds, _) in found.items()}
            size = (folder / "out/group/all/report.html").stat().st_size / 1e6
        print(f"\nThe group report on {people} people is {size:.1f} MB.")
        seconds, megabytes = timed("tlsm", "demo", Path(scratch) / "demo", "--nprocs", 2, "-q")
        print(f"`tlsm demo` takes {seconds:.0f} s and {megabytes:.0f} MB.")


if __name__ == "__main__":
    main()
