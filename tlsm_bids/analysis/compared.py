"""``--specific`` and ``--difference``: questions that set one score against others."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tlsm_bids.analysis.questions import Contrast, Study
from tlsm_bids.analysis.variables import Variables, is_categorical
from tlsm_bids.core.inference.designs import encode
from tlsm_bids.core.model.design import varies
from tlsm_bids.core.model.errors import DataError, UsageError
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.results import RowPlan
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.model.variables import Variable

_COLUMNS = {
    "participant_id": "Participant.",
    "score": "One of the scores that the result compares.",
    "value": "Its value. The two scores of a difference are standardised.",
}


@dataclass(frozen=True)
class ComparedScores:
    """The scores to test, and how they are set against each other."""

    study: Study
    scores: Sequence[Variable]
    #: Under ``--specific``: every score, as a covariate of the others.
    held: Sequence[Variable] = ()
    #: By the name of a difference: its two standardised scores.
    pairs: Mapping[str, Sequence[Variable]] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, scores: Sequence[Variable], variables: Variables) -> "ComparedScores":
        """Add any difference to the scores. Refuse what the options or the data do not allow."""
        question = variables.question
        if question.specific:
            _check_specific(study, scores, bool(question.difference))
            return cls(study, scores, held=[_as_covariate(own, study) for own in scores])
        if not question.difference:
            return cls(study, scores)
        first, second = pair = _standardised(study, variables)
        scans = [(own.scan.participant, own.scan.session) for own in study.members]
        known = {scan: (first.value(*scan), second.value(*scan)) for scan in scans}
        values = {
            scan: float(a) - float(b)
            for scan, (a, b) in known.items()
            if a is not None and b is not None
        }
        name = f"{first.name} minus {second.name}"
        difference = Variable(name, True, values, first.source, units="SD", is_amount=True)
        return cls(study, [*scores, difference], pairs={name: pair})

    def others(self, contrast: Contrast) -> list[Variable]:
        """The scores to hold fixed in the tests of this one."""
        return [score for score in self.held if score.name != contrast.name]

    def marked(self, row: RowPlan) -> RowPlan:
        """The row, with the scores that it compares and their values."""
        name = row.design.name
        pair = self.pairs.get(name, ())
        shown = pair or sorted(self.held, key=lambda score: score.name != name)
        if not shown:
            return row
        return replace(
            row,
            design=replace(row.design, of_two_scores=bool(pair)),
            with_motion=row.with_motion and replace(row.with_motion, of_two_scores=bool(pair)),
            beyond=tuple(own.name for own in self.held if own.name != name),
            difference_of=tuple(own.name for own in pair),
            compared={own.name: self.study.values_by_row(own, row.members) for own in shown},
        )


def compared_table(row: RowPlan, participants: Sequence[str]) -> Table:
    """Each person's value of each score that the row compares."""
    rows = [
        {"participant_id": f"sub-{label}", "score": name, "value": value}
        for name, values in row.compared.items()
        for label, value in zip(participants, values, strict=True)
    ]
    return Table(Table.from_rows(rows, list(_COLUMNS)).columns, _COLUMNS)


def _check_specific(study: Study, scores: Sequence[Variable], has_difference: bool) -> None:
    specific = flag_name("specific")
    if has_difference:
        raise UsageError(
            f"{specific} and {flag_name('difference')} ask different questions. Run them apart."
        )
    if len(scores) < 2:
        raise UsageError(
            f"{specific} holds the other scores fixed, so it needs two or more different scores."
        )
    if study.moderator is not None:
        raise UsageError(
            f"{specific} would leave the other scores' own interactions free, so it cannot go "
            f"with {flag_name('moderator')}. Use {flag_name('difference')}."
        )


def _whole(score: Variable, study: Study) -> Contrast:
    return next(study.contrasts(score, ("none",)))


def _as_covariate(score: Variable, study: Study) -> Variable:
    """A score whose change is tested is held fixed as its change too."""
    return replace(score, of_the_scan=_whole(score, study).is_difference)


def _standardised(study: Study, variables: Variables) -> list[Variable]:
    """The two scores, each with a mean of 0 and an SD of 1 among those who have both.

    With sites, it is the SD within them. Their offsets would otherwise shrink one score more than
    the other, and leave in the difference what the two share.
    """
    flag, pair = flag_name("difference"), [variables[n] for n in variables.question.difference]
    if len({score.name for score in pair}) != 2:
        raise UsageError(f"{flag} takes two different scores.")
    if groups := [score.name for score in pair if is_categorical(score)]:
        raise UsageError(
            f"{flag} subtracts amounts, and {groups[0]!r} holds categories. If its codes are "
            f"amounts, name it in {flag_name('numbers')}."
        )
    names = f"{pair[0].name!r} and {pair[1].name!r}"
    contrasts = [_whole(score, study) for score in pair]
    if contrasts[0].is_difference != contrasts[1].is_difference:
        raise DataError(
            f"Only one of {names} differs between the sessions, so {flag} would subtract a level "
            "from a change. Give both for each session."
        )
    first, second = (dict[Any, Any]((c.by_scan or c.values).items()) for c in contrasts)
    sites = {key: _site_of(key, study) for key in first if key in second}
    sites = {key: site for key, site in sites.items() if site is not None}
    both = np.array([(first[key], second[key]) for key in sites], float)
    codes = encode(list(sites.values()))
    at_sites = [both[codes == code] for code in np.unique(codes)]
    if len(both) < 3 or not all(any(varies(own[:, n]) for own in at_sites) for n in (0, 1)):
        where = "" if study.site is None else " within sites,"
        raise DataError(
            f"{names} do not both vary{where} among the {len(both)} people who have both."
        )
    centred = np.vstack([own - own.mean(axis=0) for own in at_sites])
    spreads = centred.std(axis=0, ddof=len(at_sites))
    r = np.corrcoef(centred.T)[0, 1]
    if r > 1 - 1e-9:
        raise DataError(f"{names} are one score on two scales, so their difference is 0.")
    if r < 0:
        variables.warnings.append(
            f"{names} correlate negatively (r = {r:.2f}). If a high value is good in one and bad "
            f"in the other, {flag} tests what they share: reverse one of them first."
        )
    return [
        replace(
            _as_covariate(score, study),
            values={key: (float(value) - mean) / sd for key, value in score.values.items()},
        )
        for score, mean, sd in zip(pair, both.mean(axis=0), spreads, strict=True)
    ]


def _site_of(key: str | int, study: Study) -> Hashable | None:
    """The site of a person, or the site and session of a member. None if it is not known."""
    if study.site is None:
        return ""
    scan = study.members[study.people.chosen[key][0] if isinstance(key, str) else key].scan
    site = study.site.value(scan.participant, scan.session)
    return (site, scan.session) if study.repeated and site is not None else site
