"""How soon one participant's job starts, in fMRIPrep datasets of 10 and of 1,000 people.

python -m benchmarks.connectivity_startup
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bids.layout import BIDSLayout, BIDSLayoutIndexer

from tlsm_bids.inputs.fmriprep import plan_fmriprep
from tlsm_bids.model.settings import Selection, Settings

SPACE = "space-MNI152NLin2009cAsym"
FILES = {
    f"func/{{}}_task-rest_{SPACE}_desc-preproc_bold.nii.gz": "",
    f"func/{{}}_task-rest_{SPACE}_desc-preproc_bold.json": '{"RepetitionTime": 2}',
    f"func/{{}}_task-rest_{SPACE}_desc-brain_mask.nii.gz": "",
    "func/{}_task-rest_desc-confounds_timeseries.tsv": "",
    f"anat/{{}}_{SPACE}_desc-lesion_mask.nii.gz": "",
}


def write_tree(root, people):
    for person in (f"sub-{number}" for number in range(people)):
        for name, text in FILES.items():
            path = root / person / name.format(person)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        (root / f"{person}.html").touch()


def best_of(times, work):
    def once():
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(times))


def measure(root):
    selection = Selection(participant_label=("7",))
    settings = Settings(
        bids_dir=root, output_dir=root / "out", level="participant", selection=selection
    )
    command = [
        Path(sys.executable).with_name("tlsm-bids"),
        root,
        root.parent / "out",
        "participant",
    ]
    command += ["--participant-label", "7", "--dry-run"]
    return {
        "`tlsm-bids --dry-run` for one person": best_of(
            3, lambda: subprocess.run(command, check=True, capture_output=True)
        ),
        "Of which finding the files": best_of(3, lambda: plan_fmriprep(settings)),
        "pybids' whole index, without metadata": best_of(
            1,
            lambda: BIDSLayout(
                root,
                validate=False,
                config=["bids", "derivatives"],
                indexer=BIDSLayoutIndexer(validate=False, index_metadata=False),
            ),
        ),
    }


def main():
    with tempfile.TemporaryDirectory() as folder:
        for people in (10, 1000):
            write_tree(Path(folder, str(people)), people)
        small, large = (measure(Path(folder, name)) for name in ("10", "1000"))
    print("| Seconds | 10 people | 1,000 people | Ratio |\n|---|---|---|---|")
    for name in small:
        print(
            f"| {name} | {small[name]:.2f} | {large[name]:.2f} | {large[name] / small[name]:.1f} |"
        )


if __name__ == "__main__":
    main()
