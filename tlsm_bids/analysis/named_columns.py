"""The columns that a test names in its options, such as the cause in a mediation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tlsm_bids.analysis.questions import Study
from tlsm_bids.analysis.variables import MEASURED_BY, Tables, Variables, as_text, is_categorical
from tlsm_bids.core.connectivity.mirror import by_lesion_side
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.errors import DataError, UsageError, listing
from tlsm_bids.core.model.results import Member
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.model.variables import Variable
from tlsm_bids.core.stages.cohort import Store, TractStore

_WORDS = {"lesion_volume": "lesion size", "homotopic": "homotopic strength"}


@dataclass(frozen=True)
class WithDamage:
    """Score tables, with a further column for the damage to each of some regions or tracts."""

    tables: Tables
    damage: Mapping[str, Variable]

    @classmethod
    def of(
        cls,
        tables: Tables,
        wanted: Sequence[str],
        members: Sequence[Member],
        store: Store,
        mirror: bool = False,
    ) -> "WithDamage":
        """Add those of the `wanted` names that are regions or tracts, and no table's column.

        With `mirror`, a place may also be named as the results name it, by the lesion's side.
        """

        def positions(names: Sequence[str]) -> dict[str, int]:
            shown = map(by_lesion_side, names) if mirror else ()
            return {name: at for own in (shown, names) for at, name in enumerate(own)}

        def column(name: str, source: str, read: Callable[[int], Floats], at: int) -> Variable:
            values = {
                (member.scan.participant, member.scan.session): float(read(index)[at])
                for index, member in enumerate(members)
                if source in member.has
            }
            known = {scan: value for scan, value in values.items() if not np.isnan(value)}
            if not known:
                raise DataError(f"Nobody's damage to {name} is known, since that takes masks.")
            place = by_lesion_side(name) if mirror else name
            return Variable(name, True, known, MEASURED_BY, description=f"damage to {place}")

        with_tracts = [index for index, member in enumerate(members) if "tracts" in member.has]
        wanted = [name for name in wanted if not tables.has(name)]
        damage, regions = {}, positions(store.atlas.regions)
        for name in filter(regions.__contains__, wanted):
            damage[name] = column(name, "lesion_loads", store.lesion_load, regions[name])
        if wanted and with_tracts and isinstance(store, TractStore):
            tracts = positions(store.tract_names(with_tracts))
            for name in (name for name in wanted if name in tracts and name not in damage):
                damage[name] = column(name, "tracts", store.tract_damage, tracts[name])
        return cls(tables, damage)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.tables.names, *self.damage)

    def has(self, name: str) -> bool:
        return name in self.damage or self.tables.has(name)

    def variable(self, name: str) -> Variable:
        return self.damage[name] if name in self.damage else self.tables.variable(name)


def named_variables(names: Sequence[str], variables: Variables, score: str) -> dict[str, Variable]:
    """By name as it was given, each variable. None may be the score."""
    found = {name: variables.term(name) for name in names}
    if any(variable.name == score for variable in found.values()):
        raise UsageError(f"{score!r} is the score, so a test's option cannot name it too.")
    return found


def columns_table(named: Mapping[str, Variable], study: Study, scans: Ints) -> Table:
    """A number for each row of a sample of these scans. Two categories become 0 and 1."""
    columns, words = {}, {}
    for name, variable in named.items():
        values = study.column(variable, scans)
        is_ours = variable.source == MEASURED_BY
        words[name] = _WORDS.get(name) or (is_ours and variable.description) or name
        if is_categorical(variable):
            levels = sorted(set(map(as_text, values)))
            if len(levels) != 2:
                raise UsageError(
                    f"A test can name a column of numbers or of two categories, and {name!r} has "
                    f"{listing(levels)}. Keep the people of two."
                )
            values = [float(value == levels[1]) for value in values]
            words[name] = f"{name} = {variable.levels.get(levels[1], levels[1])}"
        columns[name] = np.array(values, dtype=float)
    return Table(columns, words)
