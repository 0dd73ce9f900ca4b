"""A caller's columns of values: checked, and offered to the planner as a score table is."""

from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tlsm_bids.api.people import index_of
from tlsm_bids.core.model.codes import MissingCodes, as_text, means_missing
from tlsm_bids.core.model.errors import DataError, UsageError, listing
from tlsm_bids.core.model.scans import Scan
from tlsm_bids.core.model.variables import Variable

_MISSING = ("None", "nan", "<NA>", "NaT", "inf", "-inf")
_MISSING_TEXT = ("", "n/a", "N/A", "NA", "nan", "NaN")


@dataclass(frozen=True)
class Rows:
    """How many rows every column must have, and what they are called in messages."""

    count: int
    unit: str

    def cells(self, values: Any, name: str, *, may_lack: bool = False) -> list[Any]:
        """A column as a list. A missing value is refused, or with `may_lack` becomes None."""
        if isinstance(values, Mapping | Set | str) or not isinstance(values, Iterable):
            raise UsageError(
                f"{name!r} must be a list or an array, in the order of the {self.unit}."
            )
        if hasattr(values, "columns") or getattr(values, "shape", ())[1:] not in ((), (1,)):
            raise UsageError(f"{name!r} must be one column, not a table. Pick the column to use.")
        column, index = list(values), index_of(values)
        if len(column) != self.count:
            raise DataError(f"{name!r} has {len(column)} values for {self.count} {self.unit}.")
        for position, value in enumerate(column):
            if isinstance(value, np.ndarray) and value.size == 1:
                value = column[position] = None if np.ma.is_masked(value) else value.item()
            if str(value).strip() not in (_MISSING_TEXT if isinstance(value, str) else _MISSING):
                continue
            if not may_lack:
                who = "" if index is None else f" ({index[position]!r})"
                raise DataError(
                    f"{name!r} is missing at position {position}{who}. Leave that person out."
                )
            column[position] = None
        return column

    def values(self, given: Any, name: str) -> list[float] | list[str]:
        """A column as numbers. It stays text if it has text, or three or more pandas categories."""
        column = self.cells(given, name)
        is_coded = str(getattr(given, "dtype", "")) == "category" and len(set(column)) > 2
        if is_coded or any(isinstance(value, str) for value in column):
            return [str(value) for value in column]
        if any(hasattr(value, "isoformat") for value in column):
            raise DataError(f"{name!r} holds dates or times. Turn them into numbers, such as days.")
        try:
            return [float(value) for value in column]
        except (TypeError, ValueError):
            raise DataError(f"{name!r} must hold a number or a word in each row.") from None

    def labels(self, given: Any, name: str) -> list[float] | list[str]:
        """A column that only tells rows apart, and so may hold dates or tuples too."""
        column = self.cells(given, name)
        if all(isinstance(value, int | float | np.number) for value in column):
            return [float(value) for value in column]
        return [str(value) for value in column]


@dataclass(frozen=True)
class HeldTables:
    """Columns by name, with a value for each of `scans`."""

    scans: Sequence[Scan]
    #: As ``--missing-values``.
    missing_values: Sequence[str] = ()
    _variables: dict[str, Variable] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._variables)

    def has(self, name: str) -> bool:
        return name in self._variables

    def variable(self, name: str) -> Variable:
        return self._variables[name]

    def add(self, name: str, column: Sequence[float | str]) -> str:
        """Hold a column, and return its name. One column may be given in several roles."""
        keys = [(scan.participant, scan.session) for scan in self.scans]
        stated = MissingCodes.of(name, self.missing_values)
        gaps = {value for value in set(column) if _is_gap(value, stated)}
        values = {key: own for key, own in zip(keys, column, strict=True) if own not in gaps}
        if any(isinstance(gap, str) and not gap[-1:].isdigit() for gap in gaps):
            # A word such as "Not testable" made the whole column text, so try numbers again.
            with suppress(ValueError):
                values = {key: float(own) for key, own in values.items()}
        note = f"In {name!r}, {listing(sorted(map(as_text, gaps)))} is read as missing."
        variable = Variable(
            name,
            not any(isinstance(value, str) for value in values.values()),
            values,
            "the arguments",
            warnings=(note,) if gaps else (),
            has_no_codes=stated.rest_are_values,
        )
        if self._variables.setdefault(name, variable) != variable:
            raise UsageError(f"Two different columns are both named {name!r}. Rename one.")
        return name


def _is_gap(value: float | str, stated: MissingCodes) -> bool:
    text = as_text(value)
    return text in stated or (means_missing(text) and not stated.labels_are_values)


def name_of(column: Any, default: str) -> str:
    """The name of a Series, if it has one."""
    name = getattr(column, "name", None)
    return name if isinstance(name, str) and name else default


def named_columns(covariates: Any, role: str = "covariates") -> dict[str, Any]:
    """Covariates by name, from a mapping, a DataFrame or one Series."""
    if covariates is None:
        return {}
    if hasattr(covariates, "iloc") and covariates.ndim == 1:
        return {str(covariates.name or "covariate"): covariates}
    if not hasattr(covariates, "items"):
        raise UsageError(
            f"`{role}` must hold columns by name: a DataFrame, or a dict such as {{'age': age}}."
        )
    pairs = [(str(name), column) for name, column in covariates.items()]
    if len(dict(pairs)) < len(pairs):
        raise UsageError("Two covariates have the same name. Rename one, or leave it out.")
    return dict(pairs)
