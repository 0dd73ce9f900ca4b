"""Whole commands, from start to exit, beside the time that importing the main libraries takes.

    python -m benchmarks.speed_commands [PEOPLE ...]

Each person is simulated: a real stroke series, resampled in time, as an AAL matrix. The scores
are noise. Times are wall-clock on two processors; memory is that of all processes together.
"""

import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

from benchmarks.connectivity_painted import data_folder

BIN = Path(sys.executable).parent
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
}


def tree_megabytes(pid):
    """The memory of a process and its descendants, with shared pages counted once."""
    total = 0.0
    with contextlib.suppress(OSError, IndexError):
        total += (
            int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]) / 1024
        )
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            total += sum(map(tree_megabytes, children.read_text().split()))
    return total


def timed(*command):
    """Seconds, and peak megabytes."""
    start, peak = time.perf_counter(), 0.0
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    while process.returncode is None:
        try:
            process.wait(0.25)
        except subprocess.TimeoutExpired:
            peak = max(peak, tree_megabytes(process.pid))
    if process.returncode:
        sys.exit(f"{command} failed")
    return time.perf_counter() - start, peak


def import_cohort(folder, people):
    source, rng = data_folder() / "stroke-timeseries", np.random.default_rng(0)
    files = pd.read_csv(source / "participants.tsv", sep="\t").file
    series = [
        next(v for k, v in scipy.io.loadmat(source / f).items() if k[0] != "_") for f in files
    ]
    folder.mkdir()
    for person in range(people):
        own = series[person % len(series)]
        np.save(folder / f"{person}.npy", np.corrcoef(own[rng.integers(len(own), size=370)].T))
    table = pd.DataFrame(rng.uniform(0, 10, (people, 4)).round(2), columns=SCORES)
    table.to_csv(folder / "scores.csv", index_label="participant_id")
    named = ["--atlas", "AAL", "--columns", source / "columns.txt", "-q"]
    matrices = ["--matrices", folder / "{participant}.npy", "--participants", folder / "scores.csv"]
    timed(BIN / "tlsm", "import", folder / "data", *matrices, *named)


def measure(folder, people, repeats):
    """By command: the median seconds and the peak megabytes, each run from nothing."""
    import_cohort(folder, people)
    runs = {name: [] for name in COMMANDS if people <= 96 or "preset" not in name}
    for _ in range(repeats):
        shutil.rmtree(folder / "out", ignore_errors=True)
        for name, found in runs.items():
            shutil.rmtree(folder / "work", ignore_errors=True)
            options = [*COMMANDS[name][0], "--nprocs", 2, "-w", folder / "work", "-q"]
            found.append(timed(BIN / "tlsm-bids", folder / "data", folder / "out", *options))
    return {
        name: (statistics.median(s for s, _ in r), max(m for _, m in r)) for name, r in runs.items()
    }


def main():
    os.environ["NIPYPE_NO_ET"] = os.environ["NO_ET"] = "1"
    imports = [
        timed(sys.executable, "-c", "import nipype, bids, gudhi, pandas")[0] for _ in range(7)
    ]
    unit = statistics.median(imports)
    helped = statistics.median(timed(BIN / "tlsm-bids", "--help")[0] for _ in range(5))
    print(f"Importing takes {unit:.2f} s, and `tlsm-bids --help` {helped:.2f} s.\n")
    print("| Command | People | Seconds | Ratio | Target | Peak MB |\n|---|---|---|---|---|---|")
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
                print(
                    f"| {name} | {people} | {seconds:.1f} | {ratio} | {limit} | {megabytes:.0f} |",
                    flush=True,
                )
            small = small or {name: seconds for name, (seconds, _) in found.items()}
            size = (folder / "out/group/all/report.html").stat().st_size / 1e6
        print(f"\nThe group report on {people} people is {size:.1f} MB.")


if __name__ == "__main__":
    main()
