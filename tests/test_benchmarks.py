"""Each benchmark runs at a small size, and prints a table of numbers."""

import importlib
import math
import re
from pathlib import Path

import pytest

from tlsm_bids.imaging.preprocessing.series import FEWEST_VOLUMES

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("one_noisy_copy")]

MEDIATION = "mediation:cause=cause,through=homotopic"
#: The arguments of each one's `main`.
SMALL = {
    "accuracy.lag": ((4,),),
    "accuracy.lesion_ica": (1, 2000, 8, 1),
    "accuracy.lesion_maps": (None, 1, 1, ["One region"], ["chronic"], 30),
    "accuracy.registration": (1,),
    "calibration.additions": (None, {"predict:features=edges+rings,repeats=1": 1}, [(0.5, 0)]),
    "calibration.cases": (1, 2),
    "calibration.intervals": (1, "60"),
    "calibration.prediction": (2,),
    "calibration.network_scores": (1, 16),
    "calibration.questions": (None, 1, {("BOLD", "Planted, measure"): [MEDIATION]}, 40),
    "calibration.sites": (None, 1, {("BOLD", "Courses"): ["omnibus"]}),
    "power.replication": (None, 2, [0.5], 90),
    "power.views": (1, slice(34, 54)),
    "power.diagrams": (1, ["heat"], slice(-1, None)),
    "speed.clusters": (12, [("cluster", 128, 3)]),
    "speed.commands": (12, 2, ["`participant --no-reports`", "`group --no-reports --no-checks`"]),
    "speed.disconnection": (5000, 2),
    "speed.foci": (None, 20, ()),
    "speed.gram": (24, 2000),
    "speed.inputs": (20, 1),
    "speed.maps": (12, 10),
    "speed.masks": (3,),
    "speed.prediction": (30,),
    "speed.release": (6, 1, ["`participant --no-reports`"]),
    "speed.rings": (140, 60, 2, 1),
    "speed.scores": (None, 12, 30, 2, [9]),
    "speed.voxel_memory": ("vlsm:min_overlap=5,correction=cluster", 20),
}
#: Those with a test of their own: below, or in `real/test_calibration_real.py`.
WITH_FOLDERS = {
    *("accuracy.far_edges", "accuracy.motion", "accuracy.pasted_lesions"),
    *("calibration.nulls", "speed.bold", "speed.preprocessing", "speed.reports"),
    "accuracy.template_warps",
}


def module(name):
    return importlib.import_module(f"benchmarks.{name}")


def numbers_printed(capsys, least=2):
    out = capsys.readouterr().out
    numbers = [float(text) for text in re.findall(r"(?<![\w.])(?:\d+\.?\d*|nan|inf)\b", out)]
    assert len(numbers) >= least and all(map(math.isfinite, numbers)), out
    return out


def test_every_benchmark_is_run_here():
    found = Path(__file__).parents[1].glob("benchmarks/*/[a-z]*.py")
    assert {f"{path.parent.name}.{path.stem}" for path in found} == {*SMALL, *WITH_FOLDERS}


@pytest.mark.parametrize("name", SMALL)
def test_a_benchmark_runs(name, real_data, program, capsys):
    if name in ("speed.maps", "speed.disconnection"):
        program("tckedit")
    module(name).main(*SMALL[name])
    numbers_printed(capsys)


def test_the_benchmarks_of_a_full_size_run(real_data, tmp_path, capsys):
    bold = module("speed.bold")
    bold.write_dataset(tmp_path / "run", volumes=90)
    bold.main(tmp_path / "run", None, list(bold.CASES)[:2])
    assert "No ICA" in numbers_printed(capsys, 6)
    module("speed.reports").main(tmp_path / "run", tmp_path, "a")
    numbers_printed(capsys, 12)


def test_the_comparison_of_template_warps(real_data, program, tmp_path, capsys):
    """ANTs stops at its coarsest level here, which already takes it most of the way."""
    program("antsRegistration")
    module("accuracy.template_warps").main(tmp_path, "30x0x0", slice(1))
    unwarped, warped = numbers_printed(capsys).splitlines()[-1].split("|")[4:6]
    assert float(warped) > float(unwarped) + 0.05


def test_the_benchmarks_of_the_real_raw_images(real_data, program, tmp_path, capsys):
    """ANTs takes too long for the whole comparison, so only its coregistration is run."""
    program("antsRegistration")
    module("accuracy.pasted_lesions").main(real_data, tmp_path, [4])
    _, _, inside, around, volume = numbers_printed(capsys).splitlines()[-1].split("|")[1:-1]
    assert float(inside) < 4 and float(around) < 2.5 and float(volume) < 10
    module("accuracy.far_edges").main(
        tmp_path / "healthy/sourcedata", real_data / "lesion-masks", 60
    )
    numbers_printed(capsys, 8)
    module("accuracy.motion").main(real_data, tmp_path, FEWEST_VOLUMES, "x", strangers=False)
    numbers_printed(capsys, 8)
    assert module("speed.preprocessing").beside_ants(tmp_path / "healthy", tmp_path) < 1
