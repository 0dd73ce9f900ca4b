"""Our tables and arrays as pandas objects."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from tlsm_bids.core.model.table import Table
from tlsm_bids.derivatives.files import read_table

T = TypeVar("T")

#: The columns of our own tables that hold labels, even where those look like numbers.
_LABELS = frozenset(
    "id result participant_id session score split design contrast covariates atlas regions group "
    "site assigned "
    "group_a group_b node node_a node_b nodes network_a network_b lobe note reason left_out_of "
    "filtration cycles kernel test group_sizes views class effect_unit".split()
)


def frame_of(table: Table) -> pd.DataFrame:
    """The table's columns, with NaN for what is missing, and their descriptions in `attrs`."""
    frame = pd.DataFrame({name: _with_nan(cells) for name, cells in table.columns.items()})
    frame.attrs["descriptions"] = dict(table.descriptions)
    return frame


def read_frame(path: Path) -> pd.DataFrame:
    """One of our own tables, with numbers as numbers and flags as flags."""
    table = read_table(path)
    columns = {
        name: cells if name in _LABELS else _typed(cells) for name, cells in table.columns.items()
    }
    return frame_of(Table(columns, table.descriptions))


def series_of(items: Sequence[Any], index: pd.Index, name: str) -> pd.Series:
    """A Series whose values are whole arrays or diagrams."""
    values = np.empty(len(items), dtype=object)
    for position, item in enumerate(items):
        values[position] = item
    return pd.Series(values, index=index, name=name)


def side_by_side(ours: Mapping[str, T], of_stage: Mapping[str, T]) -> dict[str, T]:
    """The core's tables and a stage's. A stage's whose name is taken is called ``desc-NAME``."""
    return {**ours, **{f"desc-{n}" if n in ours else n: table for n, table in of_stage.items()}}


def _with_nan(cells: Any) -> Any:
    if isinstance(cells, np.ndarray) and cells.dtype != object:
        return cells
    return [np.nan if cell is None else cell for cell in cells]


def _typed(cells: list[str | None]) -> list[Any]:
    known = {cell for cell in cells if cell is not None}
    if known <= {"true", "false"}:
        return [None if cell is None else cell == "true" for cell in cells]
    if not any(re.match(r"0\d", cell) for cell in known):  # a code such as 007 stays text
        for number in (int, float):
            with suppress(ValueError):
                return [None if cell is None else number(cell) for cell in cells]
    return cells
