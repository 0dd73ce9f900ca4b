"""Turns a caller's arguments into what the group level's planner takes."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from tlsm_bids.analysis.sides import choose_mirrored, with_mirrored
from tlsm_bids.analysis.variables import as_text
from tlsm_bids.api.columns import HeldTables, Rows, name_of, named_columns
from tlsm_bids.api.lesions import with_lesions
from tlsm_bids.api.people import common_index, index_level
from tlsm_bids.core.model.errors import DataError, UsageError
from tlsm_bids.core.model.results import SIDE, VOLUME, Member
from tlsm_bids.core.model.scans import Scan
from tlsm_bids.core.model.settings import Question

_PERSON, _SESSION = "participant_id", "session"
_WITHIN_PEOPLE = "give paired=(BEFORE, AFTER) or repeated=True"


@dataclass(frozen=True)
class PosedQuestion:
    """A question, the scans that it is about, and the columns that it names."""

    question: Question
    members: Sequence[Member]
    tables: HeldTables
    #: The caller's own label for each row.
    labels: Sequence[Any]

    def mirrored(self, seed: int) -> "PosedQuestion":
        """The question, with the members who are to be flipped marked."""
        people = choose_mirrored(self.members, self.tables, self.question, seed)
        return replace(self, members=with_mirrored(self.members, people))


@dataclass(frozen=True, kw_only=True)
class Arguments:
    """The arguments about people and the design, which the functions that test share."""

    score: Any
    split: Any
    covariates: Any
    categories: Any
    numbers: Any
    missing_values: Any
    blocks: Any
    adjust: str
    moderator: Any
    site: Any = None
    specific: Any = None
    difference: Any = None
    #: By name, those that the test's options name.
    columns: Mapping[str, Any] = field(default_factory=dict)
    mirror: bool = False
    lesion_volume: Any = None
    lesion_side: Any = None
    paired: Any = None
    repeated: bool = False
    participants: Any = None
    sessions: Any = None

    def about(self, data: Any, rows: Rows) -> PosedQuestion:
        """The question about `data`, which are the caller's networks, diagrams or lesions."""
        self._check()
        covariates = named_columns(self.covariates)
        roles = ("score", "blocks", "moderator", VOLUME, SIDE, "participants", "sessions")
        given = [(rows.unit, data), *((role, getattr(self, role)) for role in roles)]
        given += [("site", self.site), *covariates.items()]
        others, pair = named_columns(self.specific, "specific"), self._pair()
        given += [*others.items(), *pair, *self.columns.items()]
        labels = common_index(given) or range(rows.count)
        columns, saved = [column for _, column in given], getattr(data, "attrs", {}).get("lesions")
        people = self._people(columns, labels)
        scans = self._scans(people, columns, rows)
        tables = HeldTables(scans, as_items(self.missing_values))

        def add(column: Any, name: str) -> str:
            return tables.add(name, rows.values(column, name))

        question = Question(
            score=() if self.score is None else (add(self.score, name_of(self.score, "score")),),
            split=_splits(self.split),
            covariates=tuple(add(column, name) for name, column in covariates.items()),
            categories=as_items(self.categories),
            numbers=as_items(self.numbers),
            adjust=self.adjust,
            paired=tuple(map(_session, () if self.paired is None else self.paired)),
            repeated=bool(self.repeated),
            mirror=bool(self.mirror),
        )
        if self.specific is not None:
            scores = (*question.score, *(add(column, name) for name, column in others.items()))
            question = replace(question, score=scores, specific=True)
        question = replace(question, difference=tuple(add(column, name) for name, column in pair))
        for name, column in self.columns.items():
            add(column, name)
        if self.blocks is not None:
            blocks = tables.add("blocks", rows.labels(self.blocks, "blocks"))
            question = replace(question, blocks=blocks)
        if self.site is not None:
            site = tables.add(name_of(self.site, "site"), rows.labels(self.site, "site"))
            question = replace(question, site=site)
        if self.moderator is not None:
            moderator = add(self.moderator, name_of(self.moderator, "moderator"))
            question = replace(question, moderator=moderator)
        members = with_lesions(
            scans, rows, self.lesion_volume, self.lesion_side, saved, are_named=people is not None
        )
        return PosedQuestion(question, members, tables, labels)

    @property
    def _is_within_people(self) -> bool:
        return self.paired is not None or bool(self.repeated)

    def _check(self) -> None:
        if not isinstance(self.adjust, str) or self.adjust not in ("auto", "none"):
            raise UsageError(f"`adjust` must be 'auto' or 'none', not {self.adjust!r}.")
        is_pair = isinstance(self.paired, list | tuple) and len(self.paired) == 2
        if self.paired is not None and not is_pair:
            raise UsageError("`paired` names two sessions, before and after: ('pre', 'post').")
        if self.specific is not None and self.score is None:
            raise UsageError("`specific` holds other scores fixed, so it needs a `score`.")
        if self.difference is not None and self.score is not None:
            raise UsageError("`difference` is itself the score. Leave out `score`.")
        if self.score is None and self.difference is None and not self._is_within_people:
            raise UsageError(f"Give a `score`. To compare sessions, {_WITHIN_PEOPLE}.")

    def _pair(self) -> list[tuple[str, Any]]:
        """The two columns of `difference`, each after its name."""
        given = self.difference
        if given is None:
            return []
        if isinstance(given, list | tuple):
            pair = [(name_of(own, f"score {n}"), own) for n, own in enumerate(given, 1)]
        else:
            pair = list(named_columns(given, "difference").items())
        if len(pair) != 2:
            raise UsageError("`difference` takes two scores: (naming, fluency).")
        return pair

    def _people(self, columns: Sequence[Any], labels: Sequence[Any]) -> Any:
        """Each row's participant; None if nothing names them."""
        people = index_level(columns, _PERSON) if self.participants is None else self.participants
        if people is None and all(isinstance(label, str) for label in labels):
            return labels
        return self.blocks if people is None and _are_people(self.blocks) else people

    def _scans(self, people: Any, columns: Sequence[Any], rows: Rows) -> list[Scan]:
        """Whose scan each row is. With no `people`, each row is a person of its own."""
        sessions = index_level(columns, _SESSION) if self.sessions is None else self.sessions
        if self._is_within_people and (people is None or sessions is None):
            raise UsageError(
                "`paired` and `repeated` need each row's person and session. Give `participants` "
                f"and `sessions`, or index the {rows.unit} by {_PERSON} and {_SESSION}."
            )
        people = rows.cells(range(rows.count) if people is None else people, "participants")
        names = [str(person).removeprefix("sub-") for person in people]
        visits: list[Any] = [None] * rows.count
        if sessions is not None:
            visits = rows.cells(sessions, "sessions", may_lack=not self._is_within_people)
        scans = [
            Scan(name, None if visit is None else _session(visit))
            for name, visit in zip(names, visits, strict=True)
        ]
        if self._is_within_people:
            _refuse_repeated_scans(scans)
        else:
            _refuse_repeated_people(names, people)
        return scans


def _are_people(blocks: Any) -> bool:
    """Whether the blocks are named as participants are."""
    if name_of(blocks, "") == _PERSON:
        return True
    is_listed = isinstance(blocks, list | tuple) or getattr(blocks, "ndim", 0) == 1
    return is_listed and all(str(block).startswith("sub-") for block in blocks)


def _refuse_repeated_people(names: Sequence[str], labels: Sequence[Any]) -> None:
    """Refuse several rows of one person outside a design of sessions.

    Blocks are not enough: with no term for the session, a change in everyone looks like an effect.
    """
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise DataError(
                f"{str(labels[names.index(name)])!r} has {count} rows, and nobody may count twice. "
                "Keep one session, as with load(..., session=...). To test within people, "
                f"{_WITHIN_PEOPLE}, and do not give the people as `blocks`."
            )


def _refuse_repeated_scans(scans: Sequence[Scan]) -> None:
    for scan, count in Counter(scans).most_common(1):
        if count > 1:
            raise DataError(
                f"Participant {scan.participant!r} has {count} rows for session "
                f"{scan.session!r}. Keep one."
            )


def _session(label: Any) -> str:
    return as_text(float(label)) if isinstance(label, float) else str(label).removeprefix("ses-")


def as_items(given: Any) -> tuple[str, ...]:
    """Several names or codes as text. One alone needs no list."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(map(str, given if several else [] if given is None else [given]))


def _splits(split: Any) -> tuple[str, ...]:
    if split is None:
        return ()
    return (",".join(map(str, split)) if isinstance(split, list | tuple) else str(split),)
