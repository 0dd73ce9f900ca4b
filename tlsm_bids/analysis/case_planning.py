"""Turns ``--case`` and ``--reference`` into a comparison for each case."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from tlsm_bids.analysis.people import choose_people, parse_condition
from tlsm_bids.analysis.questions import Contrast, Study
from tlsm_bids.analysis.roster import roster
from tlsm_bids.analysis.variables import (
    MEASURED_BY,
    OF_THE_NETWORK,
    Tables,
    Variables,
    is_categorical,
)
from tlsm_bids.core.inference.designs import as_columns
from tlsm_bids.core.inference.single_case import LeaveOneOut
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.cases import FEWEST_FOR_RANKS, SCALARS, CasePlan
from tlsm_bids.core.model.defaults import OMNIBUS_TEST
from tlsm_bids.core.model.errors import (
    DataError,
    NothingSelectedError,
    UsageError,
    listing,
    nearest,
)
from tlsm_bids.core.model.kinds import FROM_LESION, NetworkKind
from tlsm_bids.core.model.results import GroupPlan, Member
from tlsm_bids.core.model.settings import Analysis, Question
from tlsm_bids.core.model.variables import Variable
from tlsm_bids.derivatives.selection import FEWEST_REGIONS

_FEWEST_REFERENCES = 5
_NOT_FOR_CASES = (
    *("split", "blocks", "paired", "moderator", "repeated", "tests", "summaries", "cycles"),
    *("missing_nodes", "empty_diagrams", "permutations", "each_side", "specific", "difference"),
    "site",
)


def check_case_options(question: Question, analysis: Analysis) -> None:
    """Refuse options that do not go with single cases."""
    if bool(question.case) != bool(question.reference):
        raise UsageError(
            "--case and --reference go together, as in --case 07 --reference group=control."
        )
    if analysis.views and not question.case:
        raise UsageError(
            "--views chooses the views of a --case. A test takes its own, as in "
            f"--tests {OMNIBUS_TEST}:views={'+'.join(analysis.views)}."
        )
    if analysis.views and analysis.kernel != Analysis().kernel:
        raise UsageError("--views names all the views. Put the kernels there, not in --kernel.")
    given, usual = asdict(question) | asdict(analysis), asdict(Question()) | asdict(Analysis())
    changed = [
        f"--{name.replace('_', '-')}" for name in _NOT_FOR_CASES if given[name] != usual[name]
    ]
    if question.case and changed:
        raise UsageError(
            f"--case compares single people, so {listing(changed)} cannot go with it. Run the "
            "tests of groups apart."
        )


def plan_cases(
    members: Sequence[Member],
    unusable: Sequence[Collection[int]],
    absent: Mapping[str, str],
    tables: Tables,
    question: Question,
    kind: NetworkKind,
    regions: int,
) -> GroupPlan:
    """Plan each case. `unusable` holds each member's lost regions among the analysed `regions`."""
    if kind in FROM_LESION or not any("networks" in member.has for member in members):
        raise UsageError(
            "--case needs each person's own network, from fMRI or diffusion. One that is made "
            "from a lesion mask has no healthy variation to compare with."
        )
    variables = Variables(tables, members, question)
    study = Study(members, choose_people(members, variables, question, absent))
    covariates = variables.covariates(question.covariates)
    scores = [variables[name] for name in dict.fromkeys(question.score)]
    for score in scores:
        if is_categorical(score) or score.name in SCALARS:
            raise UsageError(
                f"With --case, a --score must be a column of numbers other than the network's own "
                f"measures, which {score.name!r} is not. Leave it out."
            )
    condition = parse_condition(str(question.reference), variables, "--reference")
    scan_of = {label: own[0] for label, own in study.people.chosen.items()}
    reasons = {**absent, **study.people.left_out}
    reasons |= {
        label: reason
        for label, scan in scan_of.items()
        if (reason := _lack(members[scan], covariates))
    }
    reference = [
        scan
        for label, scan in scan_of.items()
        if label not in reasons and condition.objection(members[scan]) is None
    ]
    cases = []
    for label in dict.fromkeys(question.case):
        if label in reasons:
            raise DataError(f"The case sub-{label} cannot be compared: {reasons[label]}.")
        if label not in scan_of:
            raise NothingSelectedError(
                f"--case: there is no sub-{label}. {nearest(label, sorted(scan_of))}"
            )
        own = (*(scan for scan in reference if scan != scan_of[label]), scan_of[label])
        try:
            cases.append(_plan(study, own, unusable, regions, covariates, scores))
        except DataError as error:
            raise DataError(f"The case sub-{label}: {error}") from None

    roles = {members[scan].scan.participant: "reference" for scan in reference}
    roles |= dict.fromkeys(question.case, "case")
    listed = Contrast("case", "groups", roles, roles, ("reference", "case"))
    confounds = [
        variables.measured_or_listed(name) for name in ("lesion_volume", "lesion_side", "mean_fd")
    ]
    people = [
        person | {"reason": None if person["included"] else _why(person, reasons)}
        for person in roster(study, [listed], absent, confounds)
    ]
    lacking = [
        f"sub-{label}"
        for label, scan in scan_of.items()
        if label in reasons and condition.objection(members[scan]) is None
    ]
    if lacking:
        variables.warnings.append(
            f"{len(lacking)} reference people lack a network or a covariate: {listing(lacking)}."
        )
    if (fewest := min(len(case.members) for case in cases) - 1) < FEWEST_FOR_RANKS:
        variables.warnings.append(
            f"With {fewest} reference people, no view, region or edge can reach p = 0.05: that "
            f"takes {FEWEST_FOR_RANKS}. Only the single measures can."
        )
    return GroupPlan(
        members=tuple(members),
        rows=(),
        cases=tuple(cases),
        people=tuple(people),
        scores={},
        columns=variables.described(),
        units={variable.name: variable.units for variable in confounds},
        warnings=tuple(dict.fromkeys(variables.warnings)),
    )


def _lack(member: Member, covariates: Sequence[Variable]) -> str | None:
    if "networks" not in member.has:
        return "no usable network"
    scan = member.scan
    missing = [v.name for v in covariates if v.value(scan.participant, scan.session) is None]
    return f"no {missing[0]}" if missing else None


def _why(person: Mapping[str, Any], reasons: Mapping[str, str]) -> str:
    label = person["participant_id"].removeprefix("sub-")
    return reasons.get(label, "neither a case nor in the reference group")


def _plan(
    study: Study,
    members: tuple[int, ...],
    unusable: Sequence[Collection[int]],
    regions: int,
    covariates: Sequence[Variable],
    scores: Sequence[Variable],
) -> CasePlan:
    if len(members) - 1 < _FEWEST_REFERENCES:
        raise DataError(
            f"Only {len(members) - 1} others are in the reference group, and it needs "
            f"{_FEWEST_REFERENCES}. Check --reference."
        )
    lost = sorted({region for member in members for region in unusable[member]})
    if regions - len(lost) < FEWEST_REGIONS:
        raise DataError(
            f"Only {regions - len(lost)} regions are usable in the case and in all the reference "
            "people. Leave out those who have lost many, with --exclude."
        )
    late = [v for v in covariates if v.source == MEASURED_BY and v.name in OF_THE_NETWORK]
    columns: list[Floats] = [np.empty((len(members), 0))]
    notes = []
    for variable in covariates:
        values: list[Any] = study.column(variable, np.array(members))
        if variable not in late:
            columns.append(as_columns(values, f"The covariate {variable.name!r}"))
        if not is_categorical(variable) and not min(values[:-1]) <= values[-1] <= max(values[:-1]):
            notes.append(
                f"The case's {variable.name} ({values[-1]:.4g}) lies outside the reference "
                f"people's ({min(values[:-1]):.4g} to {max(values[:-1]):.4g}), so the adjustment "
                "extends a straight line beyond the data."
            )
    LeaveOneOut(np.hstack(columns))  # refuses what it cannot fit
    scans = [study.members[member].scan for member in members]
    return CasePlan(
        label=scans[-1].participant,
        members=members,
        lost=tuple(lost),
        own_lost=tuple(sorted(unusable[members[-1]])),
        covariates=np.hstack(columns),
        of_the_network=tuple(variable.name for variable in late),
        scores={
            score.name: np.array([score.value(s.participant, s.session) for s in scans], float)
            for score in scores
        },
        notes=tuple(notes),
    )
