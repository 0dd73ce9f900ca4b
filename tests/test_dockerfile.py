"""The Python that the image runs while it is built. `scripts/check-container` builds the image."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_step_that_fills_the_cache_runs(tmp_path):
    text = (Path(__file__).parents[1] / "Dockerfile").read_text().replace("\\\n", "")
    (code,) = re.findall(r'python -c "(.*)"', text)
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert any(path.is_file() for path in tmp_path.rglob("*"))
