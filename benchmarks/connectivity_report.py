"""What drawing a participant's report costs, beside the rest of that participant's run.

    python -m benchmarks.connectivity_report [FOLDER]

FOLDER is the one that connectivity_speed keeps its simulated full-size run in.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.connectivity_speed import BOLD, write_dataset
from benchmarks.measuring import header, row, timed, wall_seconds
from benchmarks.real_cohort import data_folder
from tlsm_bids.reports.participant import write_participant_report


def main(full_size, scratch):
    if not (full_size / BOLD).exists():
        write_dataset(full_size)
    real = data_folder() / "stroke-timeseries"
    files = ["--participants", real / "participants.tsv", "--timeseries", f"{real}/{{file}}"]
    atlas = ["--atlas", "AAL", "--columns", real / "columns.txt"]
    timed("tlsm", "import", scratch / "imported", *files, *atlas, "-q")

    header("Participant", "Run without the report, s", "Drawing, s", "Share of the whole")
    cases = {"Full-size BOLD": (full_size, "01"), "Imported series": (scratch / "imported", "p003")}
    for case, (dataset, label) in cases.items():
        options = ["participant", "--participant-label", label, "--no-reports", "--nprocs", "1"]
        rest = min(
            timed("tlsm-bids", dataset, scratch / f"{label}-{n}", *options, "-q")[0] for n in "ab"
        )
        draw = partial(write_participant_report, scratch / f"{label}-a", label)
        drawing = min(wall_seconds(draw) for _ in range(3))
        row(case, f"{rest:.1f}", f"{drawing:.2f}", f"{drawing / (rest + drawing):.0%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else f"{folder}/data"), Path(folder))
