"""Chooses each person's scan, or pair of scans, so that nobody is counted twice."""

import operator
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from tlsm_bids.analysis.variables import Variables, as_text
from tlsm_bids.core.model.errors import NothingSelectedError, UsageError, listing, nearest
from tlsm_bids.core.model.option_names import flag_name, for_command
from tlsm_bids.core.model.results import Member
from tlsm_bids.core.model.settings import Question
from tlsm_bids.core.model.variables import Clause, Variable

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


@dataclass(frozen=True)
class Condition:
    """One clause of ``--where``. A missing value meets none."""

    variable: Variable
    holds: Callable[[float | str], bool]
    #: For ``=``: the values that it keeps, in the user's order.
    kept: tuple[str, ...] = ()

    def objection(self, member: Member) -> str | None:
        """Why a scan does not meet it; None if it does."""
        value = self.variable.value(member.scan.participant, member.scan.session)
        if value is not None and self.holds(value):
            return None
        return f"{self.variable.name} is {'n/a' if value is None else as_text(value)}"


@dataclass(frozen=True)
class People:
    """Who takes part."""

    #: By participant, the indices of their scans: one, a pair of before and after, or all of them.
    chosen: dict[str, tuple[int, ...]]
    #: By participant: why they do not.
    left_out: dict[str, str]
    #: By column: the values that ``--where`` keeps, in the user's order.
    orders: dict[str, tuple[str, ...]]


def choose_people(
    members: Sequence[Member],
    variables: Variables,
    question: Question,
    absent: Collection[str] = (),
) -> People:
    """Apply ``--where``, and then the rule for sessions.

    `absent` holds the labels of those who are known but are no members, as after ``--exclude``.
    """
    _check(question)
    known = {*absent, *(member.scan.participant for member in members)}
    if unknown := [label for label in question.exclude if label not in known]:
        raise NothingSelectedError(
            f"--exclude: there is no sub-{unknown[0]} among those selected. "
            + nearest(unknown[0], sorted(known))
        )
    conditions = [parse_condition(clause, variables) for clause in question.where]
    scans: dict[str, list[int]] = defaultdict(list)
    left_out, unmet = {}, {}
    for index, member in enumerate(members):
        label = member.scan.participant
        if objection := next(filter(None, (c.objection(member) for c in conditions)), None):
            left_out[label] = unmet[label, member.scan.session] = f"--where: {objection}"
        else:
            scans[label].append(index)

    several = [f"sub-{label}" for label, indices in scans.items() if len(indices) > 1]
    if several and not (question.paired or question.pick_session or question.repeated):
        raise UsageError(
            f"{len(several)} people have several sessions ({listing(several, 3)}), and nobody may "
            "count twice. Settle it with --pick-session, --session-label, --paired or --repeated."
        )
    if question.repeated and scans and not several:
        raise UsageError(
            f"{flag_name('repeated')} needs people with several sessions, and nobody has them."
        )
    rule, _, column = (question.pick_session or "").partition(":")
    target = variables[column] if rule == "nearest" else None
    chosen = {}
    for label, indices in scans.items():
        by_session = {members[index].scan.session: index for index in indices}
        picked: tuple[int, ...] | str
        if question.repeated:
            picked = tuple(by_session[s] for s in in_order([s for s in by_session if s]))
            picked = picked or "no session"
        elif question.paired:
            missed = [session for session in question.paired if session not in by_session]
            if not missed:
                picked = tuple(by_session[session] for session in question.paired)
            elif (label, missed[0]) in unmet:
                picked = f"{unmet[label, missed[0]]} in session {missed[0]}"
            else:
                picked = f"no data in session {missed[0]}"
        else:
            picked = _pick(label, by_session, rule, target)
        if isinstance(picked, str):
            left_out[label] = picked
        else:
            chosen[label] = picked
            left_out.pop(label, None)
    if not chosen:
        sessions = listing(sorted({m.scan.session for m in members if m.scan.session}))
        raise NothingSelectedError(
            f"Nobody is left: {listing(dict.fromkeys(left_out.values()), 3)}."
            + (f" The sessions are {sessions}." if sessions else "")
        )
    return People(chosen, left_out, {c.variable.name: c.kept for c in conditions if c.kept})


def in_order(sessions: Collection[str]) -> tuple[str, ...]:
    """Sessions by their numbers, and those that have none by their names."""
    return tuple(sorted(sessions, key=lambda s: (_number(s) is None, _number(s) or 0, s)))


def _check(question: Question) -> None:
    if question.repeated and (question.paired or question.pick_session or question.blocks):
        raise UsageError(
            f"{flag_name('repeated')} takes every session, and each person is a block. Leave "
            f"out {flag_name('paired')}{for_command(', --pick-session')} and "
            f"{flag_name('blocks')}."
        )
    if question.repeated and question.moderator:
        raise UsageError(
            f"{flag_name('moderator')} cannot go with {flag_name('repeated')}. To ask whether "
            f"groups change differently, use {flag_name('paired')} BEFORE AFTER "
            f"{flag_name('score')} GROUP."
        )
    if question.moderator and not (question.score or question.difference):
        raise UsageError(
            f"{flag_name('moderator')} needs a {flag_name('score')}, whose effect it may change."
        )
    if (question.repeated or question.moderator) and set(question.split) - {"none"}:
        raise UsageError(
            f"{flag_name('repeated')} and {flag_name('moderator')} keep the score whole. "
            f"Leave out {flag_name('split')}."
        )
    if question.paired and question.pick_session:
        raise UsageError("--paired names the sessions itself. Leave out --pick-session.")
    if question.paired and len(set(question.paired)) != 2:
        raise UsageError(f"{flag_name('paired')} takes two different sessions: before, then after.")
    rule, _, column = (question.pick_session or "first").partition(":")
    if (rule, bool(column)) not in (("first", False), ("last", False), ("nearest", True)):
        raise UsageError(
            f"--pick-session {question.pick_session} is not first, last or nearest:COLUMN."
        )


def parse_condition(clause: str, variables: Variables, flag: str = "--where") -> Condition:
    """Read ``COLUMN=A,B``, ``COLUMN!=A,B``, or a comparison such as ``COLUMN<=0.5``."""
    read = Clause.parse(clause, variables.has)
    if read is None:
        raise UsageError(
            f"{flag} {clause} must be COLUMN=VALUE, COLUMN=A,B, or a comparison with !=, <, <=, > "
            "or >=. Put a comparison in quotes, or the shell takes < and > for itself."
        )
    variable, sign = variables[read.column], read.sign
    if sign not in _COMPARISONS:
        named = _named_values(variable, read, flag)
        kept = named if sign == "=" else ()
        return Condition(variable, lambda value: (as_text(value) in named) == (sign == "="), kept)
    limit = _number(read.listed.strip())
    if not variable.numeric:
        raise UsageError(f"{flag} {clause} compares numbers, but {variable.name!r} holds text.")
    if limit is None:
        raise UsageError(f"{flag} {clause} must end in one number, such as 0.5.")
    return Condition(variable, lambda value: _COMPARISONS[sign](float(value), limit))


def _named_values(variable: Variable, clause: Clause, flag: str) -> tuple[str, ...]:
    present = sorted({as_text(value) for value in variable.values.values()})
    kept = []
    for wanted in [clause.listed] if clause.listed in present else clause.values:
        alike = [value for value in present if _same(value, wanted, variable)]
        if not alike:
            raise NothingSelectedError(
                f"{flag}: nobody with data has {variable.name} = {wanted!r}. "
                + nearest(wanted, present)
            )
        kept += [wanted] if wanted in alike else alike
    return tuple(dict.fromkeys(kept))


def _same(value: str, wanted: str, variable: Variable) -> bool:
    if variable.numeric and _number(wanted) is not None:
        return float(value) == _number(wanted)
    return _folded(wanted) in (_folded(value), _folded(variable.levels.get(value, value)))


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def _pick(
    label: str, by_session: dict[str | None, int], rule: str, target: Variable | None
) -> tuple[int, ...] | str:
    """The chosen scan, or why there is none."""
    if len(by_session) == 1:
        return tuple(by_session.values())
    days = {session: _number(session or "") for session in by_session}
    numbered = sorted((day, by_session[s]) for s, day in days.items() if day is not None)
    if len({day for day, _ in numbered}) < len(days):
        raise UsageError(
            f"--pick-session {rule} needs sessions labelled by distinct numbers, but sub-{label} "
            f"has {listing(days)}, and text does not tell their order. Use --session-label."
        )
    if target is None:
        return (numbered[0 if rule == "first" else -1][1],)
    if not target.numeric:
        raise UsageError(f"--pick-session nearest needs numbers, but {target.name!r} holds text.")
    wanted = target.value(label)
    if wanted is None:
        return f"several sessions, and no {target.name} to choose by"
    return (min(numbered, key=lambda pair: abs(pair[0] - float(wanted)))[1],)


def _number(text: str) -> float | None:
    try:
        return float(text) if text[-1:].isdigit() else None
    except ValueError:
        return None
