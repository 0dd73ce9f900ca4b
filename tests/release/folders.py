"""Holds today's files against the release's. Files and columns may have been added."""

import json
import math
import re

import nibabel
import numpy as np
import pytest

from tests.release.studies import read_rows

_PRIVATE = re.compile(
    r"""(^|/)(
        loose/                    # the studies' inputs
      | sub-[^/]+/log/            # records
      | logs/(?!CITATION[.]md)    # a run's folder is named by its time
      | figures/                  # parts of the reports
      | checks[.]                 # which checks there are is free
      | simulations/              # where a stopped replication goes on from
      | [.](?!bidsignore)         # locks and marks
    )""",
    re.VERBOSE,
)
#: Columns of sentences, whose wording is free.
_PROSE = ("note",)
#: Options whose default has changed. The preset now names the value that it always had.
_NOW_NAMED = ":errors=equal"


def public_files(root):
    """The names of the files under `root` that users may rely on."""
    names = (path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file())
    return sorted(name for name in names if not _PRIVATE.search(name))


def same_cell(today, released):
    """Text must be equal, and numbers equal but for rounding."""
    if today == released:
        return True
    try:
        return math.isclose(float(today), float(released), rel_tol=1e-7, abs_tol=1e-10)
    except ValueError:
        return False


def assert_table_kept(path, released):
    """The table at `path` has the released rows, header first, with perhaps more columns."""
    (header, *rows), (columns, *old_rows) = read_rows(path), released
    assert set(columns) <= set(header), path
    assert not old_rows or len(rows) == len(old_rows), f"{path} has other rows"
    for number, (row, old_row) in enumerate(zip(rows, old_rows, strict=False), 1):
        cells = dict(zip(header, row, strict=True))
        for column, old in zip(columns, old_row, strict=True):
            cell = cells[column].removesuffix(_NOW_NAMED)
            if column == "flags":  # more kinds have been added
                assert {*old.split("|")} - {"n/a"} <= {*cell.split("|")}, f"{path}, row {number}"
            elif column == "warnings":  # their wording is free
                assert (cell == "n/a") == (old == "n/a"), f"{path}, row {number}"
            elif column not in _PROSE and not same_cell(cell, old):
                pytest.fail(f"{path}, row {number}: {column} is {cell}, and was {old}")


def as_released(options):
    """Saved options in the release's form, by the differences that the changelog lists."""
    if len(options.get("kernel", ())) == 1:
        options = options | {"kernel": options["kernel"][0]}
    tests = [test.removesuffix(_NOW_NAMED) for test in options.get("tests", ())]
    return options | {"tests": tests} if tests else options


def assert_folder_kept(today, released):
    """Every public file under `released` is under `today`, with the same values in it."""
    names = public_files(released)
    assert any(name.endswith(".tsv") for name in names), f"The release wrote no table in {released}"
    assert [name for name in names if not (today / name).is_file()] == []
    for name in names:
        new, old = today / name, released / name
        if new.read_bytes() == old.read_bytes():
            continue
        if name.endswith(".tsv"):
            assert_table_kept(new, read_rows(old))
        elif name.endswith(".nii.gz"):
            _assert_image_kept(new, old)
        elif name.endswith(".npy"):
            np.testing.assert_allclose(np.load(new), np.load(old), 1e-7, 1e-10, err_msg=name)
        elif name.endswith((".node", ".edge", ".nodz")):
            cells, old_cells = _viewer_cells(new), _viewer_cells(old)
            assert len(cells) == len(old_cells) and all(map(same_cell, cells, old_cells)), new
        elif name.endswith(".json"):
            text = old.read_text(encoding="utf-8").replace(str(released), str(today))
            _assert_keys_kept(new, json.loads(text))


def _assert_image_kept(path, released):
    new, old = nibabel.load(path), nibabel.load(released)
    np.testing.assert_allclose(new.affine, old.affine, err_msg=str(path))
    np.testing.assert_allclose(new.get_fdata(), old.get_fdata(), 1e-5, 1e-6, err_msg=str(path))


def _viewer_cells(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    return [cell for line in lines if not line.startswith("#") for cell in line.split()]


def _assert_keys_kept(path, old):
    """A JSON file keeps its keys and its settings. Its sentences and versions are free."""
    new = json.loads(path.read_text(encoding="utf-8"))
    if path.name == "analysis.json":
        # The rest of it is what the report is drawn from, which is private.
        old = {key: old[key] for key in ("settings", "warnings", "stages")}
    assert set(old) <= set(new), path
    for part in {"Settings", "settings"} & set(old):
        today = as_released(new[part])
        assert {key: today.get(key) for key in old[part]} == old[part], path
