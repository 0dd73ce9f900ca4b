"""Chooses each person's scan, or pair of scans, so that nobody is counted twice."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from tlsm_bids.analysis.variables import Variables, as_text
from tlsm_bids.model.errors import NothingSelectedError, UsageError, listing, nearest
from tlsm_bids.model.results import Member
from tlsm_bids.model.settings import Question
from tlsm_bids.model.variables import Variable


@dataclass(frozen=True)
class People:
    """Who takes part."""

    #: By participant: the index of their member, or those of before and after.
    chosen: dict[str, tuple[int, ...]]
    #: By participant: why they do not.
    left_out: dict[str, str]
    #: By column: the values that ``--where`` keeps, in the user's order.
    orders: dict[str, tuple[str, ...]]


def choose_people(members: Sequence[Member], variables: Variables, question: Question) -> People:
    """Apply ``--where``, and then ``--paired`` or ``--pick-session``."""
    _check(question)
    filters = [_parse_where(clause, variables) for clause in question.where]
    scans: dict[str, list[int]] = defaultdict(list)
    left_out = {}
    for index, member in enumerate(members):
        scan = member.scan
        for variable, kept in filters:
            value = variable.value(scan.participant, scan.session)
            if value is None or as_text(value) not in kept:
                found = "n/a" if value is None else as_text(value)
                left_out[scan.participant] = f"--where: {variable.name} is {found}"
                break
        else:
            scans[scan.participant].append(index)

    several = [f"sub-{label}" for label, indices in scans.items() if len(indices) > 1]
    if several and not (question.paired or question.pick_session):
        raise UsageError(
            f"{len(several)} people have several sessions ({listing(several, 3)}), and nobody may "
            "count twice. Settle it with --pick-session, --session-label or --paired."
        )
    rule, _, column = (question.pick_session or "").partition(":")
    target = variables[column] if rule == "nearest" else None
    chosen = {}
    for label, indices in scans.items():
        by_session = {members[index].scan.session: index for index in indices}
        picked: tuple[int, ...] | str
        if question.paired:
            absent = [session for session in question.paired if session not in by_session]
            picked = f"no data in session {absent[0]}" if absent else ()
            picked = picked or tuple(by_session[session] for session in question.paired)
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
    return People(chosen, left_out, {variable.name: kept for variable, kept in filters})


def _check(question: Question) -> None:
    if question.paired and question.pick_session:
        raise UsageError("--paired names the sessions itself. Leave out --pick-session.")
    if question.paired and len(set(question.paired)) != 2:
        raise UsageError("--paired takes two different sessions: before, then after.")
    rule, _, column = (question.pick_session or "first").partition(":")
    if (rule, bool(column)) not in (("first", False), ("last", False), ("nearest", True)):
        raise UsageError(
            f"--pick-session {question.pick_session} is not first, last or nearest:COLUMN."
        )


def _parse_where(clause: str, variables: Variables) -> tuple[Variable, tuple[str, ...]]:
    name, equals, listed = clause.partition("=")
    if not (name and equals and listed):
        raise UsageError(f"--where {clause} must be COLUMN=VALUE or COLUMN=A,B.")
    variable = variables[name.strip()]
    present = sorted({as_text(value) for value in variable.values.values()})
    kept = []
    for wanted in [listed] if listed in present else map(str.strip, listed.split(",")):
        alike = [value for value in present if _same(value, wanted, variable)]
        if not alike:
            raise NothingSelectedError(
                f"--where: nobody with data has {variable.name} = {wanted!r}. "
                + nearest(wanted, present)
            )
        kept += [wanted] if wanted in alike else alike
    return variable, tuple(dict.fromkeys(kept))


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
