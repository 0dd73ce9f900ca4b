"""What drawing a participant's report costs, beside the rest of that participant's run.

    python -m benchmarks.connectivity_report [FOLDER]

FOLDER is the one that connectivity_speed keeps its simulated full-size run in.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.connectivity_painted import data_folder
from benchmarks.connectivity_speed import BOLD, child_environment, write_dataset
from benchmarks.connectivity_startup import best_of
from tlsm_bids.reports.participant import write_participant_report


def timed(env, program, *arguments):
    start = time.perf_counter()
    command = [Path(sys.executable).with_name(program), *arguments]
    subprocess.run(command, env=env, check=True, capture_output=True)
    return time.perf_counter() - start


def main(full_size, scratch):
    env = child_environment(str(scratch / "bytecode"))
    if not (full_size / BOLD).exists():
        write_dataset(full_size)
    real = data_folder() / "stroke-timeseries"
    files = ["--participants", real / "participants.tsv", "--timeseries", f"{real}/{{file}}"]
    atlas = ["--atlas", "AAL", "--columns", real / "columns.txt"]
    timed(env, "tlsm", "import", scratch / "imported", *files, *atlas)

    print("| Participant | Run without the report, s | Drawing, s | Share of the whole |")
    print("|---" * 4 + "|")
    cases = {"Full-size BOLD": (full_size, "01"), "Imported series": (scratch / "imported", "p003")}
    for case, (dataset, label) in cases.items():
        options = ["participant", "--participant-label", label, "--no-reports", "--nprocs", "1"]
        rest = min(
            timed(env, "tlsm-bids", dataset, scratch / f"{label}-{n}", *options) for n in "ab"
        )
        drawing = best_of(3, lambda: write_participant_report(scratch / f"{label}-a", label))  # noqa: B023
        print(f"| {case} | {rest:.1f} | {drawing:.2f} | {drawing / (rest + drawing):.0%} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else f"{folder}/data"), Path(folder))
