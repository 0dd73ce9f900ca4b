import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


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
