"""Looks a name up among the score tables and among what the participant level measured."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

from tlsm_bids.core.model.codes import as_text, far_codes, may_be_categories
from tlsm_bids.core.model.errors import DataError, TlsmError, UsageError, listing
from tlsm_bids.core.model.network_names import network_of, without_network
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.results import SIDE, STRENGTH, VOLUME, Member
from tlsm_bids.core.model.settings import Question
from tlsm_bids.core.model.variables import Variable, factors_of, nearest_column

#: Measured at the group level, on the analysed regions.
OF_THE_NETWORK = (*STRENGTH, "homotopic")
#: The name of the term for the session, and of the contrast between sessions.
SESSION = "session"
#: The source of every measure.
MEASURED_BY = "the participant level"
#: The measures, and their units.
MEASURED = {
    "lesion_volume": "mL",
    SIDE: "",
    "usable_nodes": "",
    "mean_fd": "mm",
    "retained_time": "s",
    "acq": "",
    "mean_lag": "s",
    **dict.fromkeys(OF_THE_NETWORK, ""),
}
_TEXT_MEASURES = ("acq", SIDE)
#: In a design of change, these enter as their change even when a table gives them.
_OF_THE_SCAN = ("usable_nodes", "mean_fd", "retained_time", "mean_lag")
_REMEDIES = {
    "homotopic": " It needs usable regions whose names differ only in their side, as in _L and _R.",
    "mean_lag": " Run the participant level with --lag.",
}


class Tables(Protocol):
    """The columns of the user's score tables."""

    @property
    def names(self) -> tuple[str, ...]: ...

    def has(self, name: str) -> bool: ...

    def variable(self, name: str) -> Variable: ...


@dataclass
class Variables:
    """Looks variables up by name, and gathers the warnings about those that were looked up."""

    tables: Tables
    members: Sequence[Member]
    #: Its options say which columns of numbers are categories.
    question: Question = field(default_factory=Question)
    warnings: list[str] = field(default_factory=list)
    #: By name: the tables' columns that were asked for, and which of those are terms of a model.
    _read: dict[str, Variable] = field(default_factory=dict)
    _terms: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        for name in (*self.question.categories, *self.question.numbers):
            if not self.tables.has(name):
                raise UsageError(
                    f"{flag_name('categories')} and {flag_name('numbers')} name columns, and "
                    f"no table has {name!r}. " + nearest_column(name, self.tables.names)
                )

    def __getitem__(self, name: str) -> Variable:
        """A table's column, else the measure of that name."""
        measured = self.measured(name) if self._is_measure(name) else None
        if not self.tables.has(name):
            if measured is None and self.tables.names:
                known = [*self.tables.names, *MEASURED]
                raise UsageError(f"No table has a column {name!r}. {nearest_column(name, known)}")
            if measured is not None and not measured.values:
                raise DataError(
                    f"{name!r} is not known for anyone: the participant level could not measure "
                    "it in these data, and no table has such a column." + _REMEDIES.get(name, "")
                )
            if measured is not None:
                return measured
        variable = self._as_stated(self.tables.variable(name))
        # Labelled codes are groups, unless they are a score that is split or subtracted.
        is_computed = name in self.question.score and (self.question.split or self.question.paired)
        if variable.numeric and (is_computed or not is_categorical(variable)):
            self._refuse_missing_codes(variable)
        self.warnings.extend(variable.warnings)
        self._read[variable.name] = variable
        if measured is not None and measured.values:
            self.warnings.append(
                f"{name!r} is taken from {variable.source}, not from what the participant level "
                "measured. Rename that column to use the measure."
            )
        return self._for_sessionless(variable)

    def term(self, name: str) -> Variable:
        """A covariate or a moderator, which enters a model either as a slope or as categories."""
        variable = self[name]
        is_open = variable.numeric and not (variable.is_amount or is_categorical(variable))
        if is_open and variable.source != MEASURED_BY and may_be_categories(variable):
            codes = sorted(set(variable.values.values()))
            raise UsageError(
                f"{variable.name!r} in {variable.source} holds only "
                f"{listing(map(as_text, codes))}, which could name categories or be amounts. Give "
                f"{flag_name('categories', variable.name)} for a term for each, or "
                f"{flag_name('numbers', variable.name)} for one slope."
            )
        self._terms.add(variable.name)
        return variable

    def described(self) -> dict[str, dict[str, Any]]:
        """For each column that was read, what the answer and the methods need to say of it."""
        people = {member.scan.participant for member in self.members}

        def categories(variable: Variable) -> list[str]:
            if not is_categorical(variable):
                return []
            values = sorted({value for key, value in variable.values.items() if key[0] in people})
            return [variable.levels.get(code, code) for code in map(as_text, values)]

        return {
            name: {
                "is_term": name in self._terms,
                "categories": categories(own) if name in self._terms else [],
                "hidden": [f"sub-{label}" for label in sorted(own.hidden & people)],
            }
            for name, own in self._read.items()
        }

    def _as_stated(self, variable: Variable) -> Variable:
        """A column as ``--categories`` or ``--numbers`` has it."""
        as_categories, as_numbers = (
            any(self.tables.variable(name) == variable for name in names)
            for names in (self.question.categories, self.question.numbers)
        )
        site = self.question.site
        if site and self.tables.has(site) and self.tables.variable(site) == variable:
            as_categories, as_numbers = True, False
        if as_numbers and (as_categories or not variable.numeric):
            fault = f"{flag_name('categories')} names it too" if as_categories else "it holds text"
            raise UsageError(f"{flag_name('numbers')} cannot apply to {variable.name!r}: {fault}.")
        if as_categories and variable.numeric:
            codes = {as_text(value): as_text(value) for value in variable.values.values()}
            return replace(variable, levels={**codes, **variable.levels})
        return replace(variable, is_amount=True) if as_numbers else variable

    def _refuse_missing_codes(self, variable: Variable) -> None:
        people = {member.scan.participant for member in self.members}
        values = [(p, float(value)) for (p, _), value in variable.values.items() if p in people]
        far = far_codes([value for _, value in values], variable.levels)
        if variable.has_no_codes or not far:
            return
        rest = [value for _, value in values if value not in far]
        holders = listing(dict.fromkeys(f"sub-{p}" for p, value in values if value in far), 3)
        codes = [f"{variable.name}={as_text(code)}" for code in far]
        raise DataError(
            f"{variable.name!r} in {variable.source} is {listing(map(as_text, far))} for "
            f"{holders}, far from its other values ({min(rest):g} to {max(rest):g}). If that "
            f"marks a missing value, give {flag_name('missing-values', *codes)}. If it is a "
            f"value, give {flag_name('missing-values', f'{variable.name}=none')}."
        )

    def has(self, name: str) -> bool:
        """Whether a column or a measure has this name."""
        return self._is_measure(name) or self.tables.has(name)

    def _is_measure(self, name: str) -> bool:
        return name in MEASURED or any(name in member.strength for member in self.members)

    def covariates(self, names: Sequence[str]) -> list[Variable]:
        """The variables behind ``--covariates``. ``a:b`` gives a, b and their products."""
        found: dict[str, Variable] = {}
        for name in names:
            parts = [name] if self.has(name) else [part.strip() for part in factors_of(name)]
            factors = [self.term(part) for part in parts]
            for factor in factors:
                found.setdefault(factor.name, factor)
            for size in range(2, len(factors) + 1):
                for some in itertools.combinations(factors, size):
                    for columns in itertools.product(*map(self._columns, some)):
                        term = ":".join(column.name for column in columns)
                        parts_of = [f for c in columns for f in c.factors or [(c.name, None)]]
                        product = self._derived(term, columns, _product)
                        found.setdefault(term, replace(product, factors=tuple(parts_of)))
        return list(found.values())

    def _columns(self, variable: Variable) -> list[Variable]:
        """What stands for a variable in a product: itself, or its categories but the first."""
        if not is_categorical(variable):
            return [variable]
        levels = sorted({as_text(value) for value in variable.values.values()})
        return [
            replace(
                self._derived(f"{variable.name}[{level}]", [variable], partial(_is_level, level)),
                factors=((variable.name, level),),
            )
            for level in levels[1:]
        ]

    def _derived(
        self, name: str, parts: Sequence[Variable], rule: Callable[..., float]
    ) -> Variable:
        scans = [(member.scan.participant, member.scan.session) for member in self.members]
        known = {scan: [part.value(*scan) for part in parts] for scan in scans}
        values = {scan: float(rule(*own)) for scan, own in known.items() if None not in own}
        return Variable(name, True, values, parts[0].source, of_the_scan=any(map(changes, parts)))

    def measured(self, name: str) -> Variable:
        """A measure as a variable. Unknown values are absent."""
        numeric = name not in _TEXT_MEASURES
        values = {
            (member.scan.participant, member.scan.session): float(value) if numeric else value
            for member in self.members
            if (value := _measure(member, name)) is not None
        }
        source, units = MEASURED_BY, MEASURED[without_network(name)]
        of_the_scan = name in OF_THE_NETWORK or bool(network_of(name))
        return Variable(name, numeric, values, source, units=units, of_the_scan=of_the_scan)

    def measured_or_listed(self, name: str) -> Variable:
        """A measure. If it is 0 or unknown in everyone, a table's column of that name stands in."""
        measured = self.measured(name)
        if any(measured.values.values()) or not self.tables.has(name):
            return measured
        try:
            listed = self[name]
        except TlsmError as error:
            # Going on without it would drop a confound from every test.
            if name in (VOLUME, SIDE) and self.question.adjust == "auto" and not self.question.case:
                raise
            self.warnings.append(f"The column {name!r} is not used. {error}")
            return measured
        is_usable = listed.values and (listed.numeric or not measured.numeric)
        return replace(listed, name=name) if is_usable else measured

    def _for_sessionless(self, variable: Variable) -> Variable:
        """Give a scan with no session its person's value, if the table's sessions agree on it."""
        bare = {m.scan.participant for m in self.members if m.scan.session is None}
        values = dict(variable.values)
        for (participant, _), value in variable.values.items():
            unsettled = participant in bare and (participant, None) not in variable.values
            if unsettled and values.setdefault((participant, None), value) != value:
                raise DataError(
                    f"{variable.source} gives sub-{participant} different values of "
                    f"{variable.name!r} by session, but the scan has no session. Keep one row."
                )
        return replace(variable, values=values)


def _measure(member: Member, name: str) -> Any:
    if name in OF_THE_NETWORK or network_of(name):
        return member.strength.get(name)
    is_own = name in ("usable_nodes", "mean_lag", SIDE)
    return getattr(member if is_own else member.measures, name)


def is_categorical(variable: Variable) -> bool:
    """Whether the values are text, or numbers that the sidecar names one by one."""
    return not variable.numeric or (
        bool(variable.levels)
        and not variable.is_amount
        and {as_text(v) for v in variable.values.values()} <= {*variable.levels}
    )


def changes(variable: Variable) -> bool:
    """Whether, as a covariate in a design of change, it enters as its change."""
    return variable.numeric and (variable.of_the_scan or variable.name in _OF_THE_SCAN)


def sessions_of(members: Sequence[Member]) -> Variable:
    """Each scan's session, as a category."""
    scans = [member.scan for member in members if member.scan.session]
    return Variable(SESSION, False, {(s.participant, s.session): str(s.session) for s in scans})


def _product(*values: float) -> float:
    return math.prod(values)


def _is_level(level: str, value: float | str) -> float:
    return as_text(value) == level
