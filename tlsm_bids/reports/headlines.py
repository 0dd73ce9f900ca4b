"""The first sentence of an answer."""

from collections.abc import Sequence

from tlsm_bids.core.model.defaults import BASELINE_VIEW
from tlsm_bids.core.model.findings import Asked, Finding
from tlsm_bids.derivatives.group.migration import RETIRED_CHECKS
from tlsm_bids.reports.compared import beyond_in_words
from tlsm_bids.reports.numbers import p_value
from tlsm_bids.reports.wording import capitalised, joined

_SHAPES = ("components", "loops", "voids")
#: Each feature as the subject of a sentence, and whether that is plural.
_FEATURES = {
    "cycle-places": ("where the network's loops lie", False),
    "bars": ("the size and timing of the network's {shapes}", True),
    "backbone": ("the network's backbone", False),
    "shape": ("the network's shape", False),
    "network": ("the network", False),
    "diagrams": ("the network's diagram", False),
    "connectivity": ("connectivity", False),
    "disconnection": ("the pattern of disconnection", False),
    "regional-damage": ("regional damage", False),
    "tract-damage": ("damage to the named tracts", False),
    "lesion-location": ("lesion location", False),
}
_BASELINES = {
    "strength": "overall strength",
    "homotopic": "homotopic strength",
    BASELINE_VIEW: "the strength of the edges",
}
_CHECKS = {
    "motion": "head motion",
    "homotopic": "homotopic strength",
    "location": "lesion location",
    **{name: words for name, (_, words) in RETIRED_CHECKS.items()},
}
_MOST_NAMES = 3


def headline(finding: Finding, dimension: int) -> str:
    """The verdict, with its p."""
    if finding.verdict == "not-computed":
        return f"The test could not be computed. {finding.problem}"
    corrected = "" if finding.p_corrected is None else f", corrected {p_value(finding.p_corrected)}"
    p, claim = f"(p = {p_value(finding.p)}{corrected})", _claim(finding, dimension)
    claim += beyond_in_words(finding.asked)
    if finding.verdict == "evidence":
        return f"{capitalised(claim)} {p}."
    if finding.verdict == "removed":
        return f"{capitalised(claim)} {p}, but {_removal(finding)}."
    if finding.verdict == "baseline":
        what = _subject(finding, dimension)[0]
        return f"{baseline_in_words(finding)}, with no evidence of anything more in {what} {p}."
    after = ", after correction," if finding.verdict == "uncorrected" else ""
    return f"No evidence{after} that {claim} {p}."


def baseline_in_words(finding: Finding) -> str:
    """The simplest measure that goes with the score, with its p."""
    name = min(finding.baselines, key=lambda name: (name != "strength", finding.baselines[name]))
    simple = _goes(_BASELINES.get(name, f"the baseline {name}"), False, finding.asked)
    simple += beyond_in_words(finding.asked)
    return f"{capitalised(simple)} (corrected p = {p_value(finding.baselines[name])})"


def checks_in_words(checks: Sequence[str]) -> str:
    """What these checks allow for, such as "head motion or lesion location"."""
    return joined([_CHECKS[name] for name in checks], "or")


def _removal(finding: Finding) -> str:
    """What a significant result did not survive."""
    if finding.feature == "disconnection" and finding.removed_by == ("location",):
        return "that cannot be told apart from where the lesions lie"
    accounting = [name for name in finding.removed_by if name in finding.baselines][:1]
    others = checks_in_words([name for name in finding.removed_by if name not in accounting])
    if not accounting:
        return f"not once {others} is allowed for"
    further = f", and it does not hold once {others} is allowed for" if others else ""
    return f"{_BASELINES[accounting[0]]} alone can account for that{further}"


def _claim(finding: Finding, dimension: int) -> str:
    """What a small p would say, such as "lesion location goes with naming"."""
    if finding.claim:
        return finding.claim
    if finding.feature != "prediction":
        is_found = finding.verdict in ("evidence", "removed")
        spread = " in centre or spread" if finding.includes_spread and is_found else ""
        return _goes(*_subject(finding, dimension), finding.asked, spread)
    names = [finding.brief(name) for name in finding.carried_by]
    if len(names) > _MOST_NAMES:
        sets = f"{len(names)} feature sets improve"
    elif len(names) > 1:
        sets = f"the feature sets {joined(names)} improve"
    else:
        sets = f"the feature set {names[0]} improves" if names else "any feature set improves"
    whom = "within held-out sites" if finding.sites else "in held-out people"
    return f"{sets} the prediction of {finding.asked.subject} {whom}"


def _subject(finding: Finding, dimension: int) -> tuple[str, bool]:
    """What the result is about, and whether that is plural."""
    if finding.evidence_of and finding.feature == "disconnection":
        return f"disconnection, seen in {finding.evidence_of},", False
    if finding.evidence_of:
        return finding.evidence_of, False
    words, is_plural = _FEATURES[finding.feature]
    return words.format(
        shapes=_SHAPES[dimension] if dimension < len(_SHAPES) else "bars"
    ), is_plural


def _goes(what: str, is_plural: bool, asked: Asked, how: str = "") -> str:
    if asked.of_change:
        what, is_plural = f"the change in {what}", False
    if asked.moderator:
        return f"the link between {what} and {asked.subject} depends on {asked.moderator}"
    if asked.within_people:
        what = f"within people, {what}"
    if asked.levels:
        return f"{what} {'differ' if is_plural else 'differs'}{how} between {_groups(asked)}"
    return f"{what} {'go' if is_plural else 'goes'} with {asked.subject}"


def _groups(asked: Asked) -> str:
    many = len(asked.levels) > _MOST_NAMES
    if asked.split == "paired":
        return f"the {len(asked.levels)} sessions" if many else f"sessions {joined(asked.levels)}"
    if many:
        return f"the {len(asked.levels)} groups of {asked.subject}"
    return joined(asked.levels) + ("" if asked.split == "groups" else f" {asked.subject}")
