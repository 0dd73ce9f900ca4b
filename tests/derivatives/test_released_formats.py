"""What a release wrote must open in every later one.

Each archive holds a simulated study as a release wrote it: the import, both levels, and no
reports. Add one when the format's version rises, and never rewrite an old one.
"""

import tarfile
from pathlib import Path

import pandas as pd
import pytest

from tests.support import Study, succeed
from tlsm_bids.cli import app
from tlsm_bids.model.version import DERIVATIVES_FORMAT


@pytest.mark.slow
@pytest.mark.parametrize("version", range(1, DERIVATIVES_FORMAT + 1))
def test_an_old_folder_gives_its_old_numbers_and_its_reports(tmp_path, version):
    with tarfile.open(Path(__file__).with_name(f"format{version}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    study = Study(tmp_path / "data", tmp_path / "out", None, {})
    (settings,) = study.out.glob("logs/*_group_*/settings.toml")
    numbers = ["id", "n", "statistic", "effect_size", "p"]
    again = study.results("again", "--config", settings, checks=True)
    pd.testing.assert_frame_equal(again[numbers], study.table("old", "results")[numbers])

    succeed(app, study.data, study.out, "group", "--reports-only", "--name", "old")
    succeed(
        app, study.data, study.out, "participant", "--reports-only", "--participant-label", "p00"
    )
    assert "Cycle explorer" in (study.out / "group/old/report.html").read_text()
    assert "Lesion volume" in (study.out / "sub-p00.html").read_text()
    succeed(app, study.data, tmp_path / "new", "participant", "--no-reports")
