"""Today's code and the release run the same commands, and every value that it wrote is kept."""

import os
import shlex
import shutil
import subprocess

import pandas as pd
import pytest

from tests.release.folders import assert_folder_kept
from tests.release.peer import COMMIT, Release
from tests.release.studies import COMMANDS, NOT_COPIES, run, succeed, upgraded, write_loose_files
from tests.support import read

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("one_noisy_copy")]

FEW = "--no-reports --permutations 99"


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    try:
        return Release.extract(tmp_path_factory.mktemp("release"))
    except (OSError, subprocess.CalledProcessError) as error:
        stop = pytest.fail if os.environ.get("TLSM_TEST_STRICT") else pytest.skip
        stop(f"the release needs git and a clone that holds commit {COMMIT}: {error}")


@pytest.fixture(scope="module")
def demo_cohort(release, tmp_path_factory):
    """The release's own simulated cohort, as a word of a command line."""
    folder = tmp_path_factory.mktemp("demo") / "simulated"
    release.simulate_demo(folder)
    return shlex.quote(str(folder))


def assert_same_outputs(release, folder, lines):
    """Run the lines with the release in `folder/released`, and with today's code beside it."""
    release.succeed(lines, folder / "released")
    for line in lines:
        succeed(upgraded(line), folder / "today")
    assert_folder_kept(folder / "today", folder / "released")


def participant_files(out):
    """The time and the content of each participant's files, records included."""
    paths = (path for path in out.glob("sub-*/**/*") if path.is_file())
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in paths}


def assert_released_folder_opens(folder, lines):
    """Today's group level gets the release's numbers from its files, and leaves those alone."""
    out, analyses = folder / "released/out", folder / "released analyses"
    (out / "group").rename(analyses)
    before = participant_files(out)
    for line in lines:
        succeed(upgraded(line), folder / "released")
    assert_folder_kept(out / "group", analyses)
    after = participant_files(out)
    assert before and [path for path in before if after.get(path) != before[path]] == []

    shutil.rmtree(out / "group")
    analyses.rename(out / "group")


def test_the_simulated_studies(release, studies, tmp_path):
    write_loose_files(tmp_path)
    release.succeed(COMMANDS.values(), tmp_path)
    assert_folder_kept(studies.root, tmp_path)


def test_the_demos_simulated_cohort(release, demo_cohort, tmp_path):
    app = f"tlsm-bids {demo_cohort} {{root}}/out"
    group = [
        f"{app} group --score naming grip {FEW} --name demo --tests transposition --no-checks",
        f"{app} group --score grip {FEW} --missing-nodes common --tests betti --no-checks",
    ]
    assert_same_outputs(release, tmp_path, [f"{app} participant --no-reports", *group])
    assert_released_folder_opens(tmp_path, group)

    released = tmp_path / "released"
    succeed(f"{app} group --reports-only --name demo", released)
    succeed(f"{app} participant --reports-only --participant-label sim01", released)
    assert "naming" in (released / "out/group/demo/report.html").read_text()
    assert "sim01" in (released / "out/sub-sim01.html").read_text()


@pytest.mark.parametrize(
    "options",
    [
        "--preset paper",
        "--confounds motion --band 0.008 0 --fd-thresh 0.3 --dummy-scans 4 --no-lesion-ica"
        " --min-coverage 0.8 --distance sqrt --dimension 0",
    ],
    ids=["paper", "by hand"],
)
def test_other_cleaning_of_the_simulated_cohort(release, demo_cohort, tmp_path, options):
    line = f"tlsm-bids {demo_cohort} {{root}}/out participant --no-reports {options}"
    assert_same_outputs(release, tmp_path, [f"{line} --participant-label sim01 sim02"])


def test_the_real_stroke_series(release, real_data, tmp_path):
    series = shlex.quote(str(real_data / "stroke-timeseries"))
    app = "tlsm-bids {root}/data {root}/out"
    group = [
        f"{app} group --score group {FEW} --name named --no-checks --summaries clusters"
        " --tests transposition heo betti",
        f"{app} group --score lesion_size {FEW} --name paper --preset paper --no-checks",
    ]
    first = [
        f"tlsm import {{root}}/data --participants {series}/participants.tsv"
        f" --timeseries {series}/{{{{file}}}} --columns {series}/columns.txt",
        f"{app} participant --no-reports",
    ]
    assert_same_outputs(release, tmp_path, [*first, *group])
    assert_released_folder_opens(tmp_path, group)


#: A test as the release ran it, and the options by which `CHANGELOG.md` asks for the same.
UPGRADES = {
    "permanova": "statistic=pseudo-f",
    "dispersion": "bias_adjust=false",
    "omnibus": "errors=equal,views=tree+rings:jitter=0+heat+landscape,combine=smallest",
    "scaffoldmap": "errors=equal,views=tree+rings:jitter=0,combine=smallest",
    **dict.fromkeys("loopmap diagrammap clsm nbs tfnbs cnbs".split(), "errors=equal"),
    **dict.fromkeys(("rlsm", "vlsm", "mlsm"), "errors=equal,min_overlap=0.1"),
}


def test_the_upgrade_steps_give_the_released_numbers(release, tmp_path):
    write_loose_files(tmp_path)
    release.succeed([COMMANDS["import matrices"], COMMANDS["participant"]], tmp_path)
    line = f"tlsm-bids {{root}}/toy {{root}}/toy-out group --score naming {FEW} --no-checks"
    release.succeed([f"{line} --name old --tests {' '.join(UPGRADES)}"], tmp_path)
    tests = " ".join(f"{test}:{options}" for test, options in UPGRADES.items())
    succeed(
        f"{line} --name new --split median --adjust none {NOT_COPIES} --tests {tests}", tmp_path
    )
    old, new = (read(tmp_path / f"toy-out/group/{name}/results.tsv") for name in ("old", "new"))
    assert old.p.notna().all()
    numbers = ["n", "statistic", "effect_size", "p"]
    pd.testing.assert_frame_equal(new[numbers], old[numbers], rtol=1e-6)


def test_a_default_run_of_the_release_is_kept_and_drawn_again(release, tmp_path):
    write_loose_files(tmp_path)
    line = "tlsm-bids {root}/toy {root}/toy-out group --score naming --permutations 99"
    first = [COMMANDS["import matrices"], COMMANDS["participant"], f"{line} --no-reports"]
    release.succeed(first, tmp_path)
    folder = tmp_path / "toy-out/group/naming"
    before = (folder / "results.tsv").read_bytes()
    refused = run(f"{line} {NOT_COPIES}", tmp_path)
    assert refused.code == 73 and "--adjust" in refused.err
    succeed(f"{line} --reports-only", tmp_path)
    assert (folder / "results.tsv").read_bytes() == before
    page = (folder / "report.html").read_text()
    assert all(f"naming, {test}:" in page for test in ("transposition", "permanova", "omnibus"))
    assert "Not held fixed: lesion size, overall strength" in page


def test_the_replication(release, tmp_path):
    line = "tlsm replicate {root} --experiments power --quick --simulations 1"
    assert_same_outputs(release, tmp_path, [line])
