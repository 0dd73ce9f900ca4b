import importlib
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

#: Test processes in parallel start with these, so that none ends long after the others.
LONGEST = (
    "tests/test_benchmarks.py",
    "tests/workflows/test_every_stage.py",
    "tests/release/",
    "tests/real/",
    "tests/imaging/preprocessing/",
    "tests/test_docs.py",
    "tests/workflows/faults/",
    "tests/reports/",
)
#: What commands import only when they need it. Each of their forked workers would do so afresh.
LATE_IMPORTS = (
    "latexcodec",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_svg",
    "pybtex.database.output.bibtex",
    "tlsm_bids.reports.group.page",
    "tlsm_bids.reports.participant",
)


def pytest_configure(config):
    """Set up the parallel test processes, which inherit this one's environment."""
    if config.getoption("numprocesses"):
        # They fill the cores already, so a library's threads would only wait for each other.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        # Keep freed memory, in large pages: a virtual machine is slow to hand out new ones.
        malloc = ("hugetlb=1", f"mmap_threshold={32 << 20}", f"trim_threshold={256 << 20}")
        os.environ.setdefault("GLIBC_TUNABLES", ":".join(f"glibc.malloc.{m}" for m in malloc))


def pytest_collection_modifyitems(config, items):
    def place(item):
        places = (at for at, start in enumerate(LONGEST) if item.nodeid.startswith(start))
        return next(places, len(LONGEST))

    if hasattr(config, "workerinput"):
        items.sort(key=place)
        for name in LATE_IMPORTS:
            importlib.import_module(name)


def _absent(reason):
    """Skip a test that lacks something, unless the run promised to have everything."""
    if os.environ.get("TLSM_TEST_STRICT"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real, openly licensed data that lies beside the checkout."""
    folder = Path(os.environ.get("TLSM_TEST_DATA", SHARED_DATA))
    if not folder.is_dir():
        _absent(f"the real data are not at {folder}; set TLSM_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="module")
def one_noisy_copy():
    """Quicken the view `rings`, for a module that holds none of its values against a reference."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tlsm_plugins.views.topology._COPIES", 1)
        yield


@pytest.fixture(scope="session")
def program():
    """Find a peer program on PATH by name."""

    def find(name):
        return shutil.which(name) or _absent(f"{name} is not installed")

    return find


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """24 simulated people with networks, through the participant level."""
    from tests.support import scored_study

    return scored_study(tmp_path_factory.mktemp("étude one"))


@pytest.fixture(scope="session")
def lesioned(tmp_path_factory):
    """16 simulated people with networks and masks, through the participant level."""
    from tests.support import lesioned_study

    return lesioned_study(tmp_path_factory.mktemp("lesioned"))
