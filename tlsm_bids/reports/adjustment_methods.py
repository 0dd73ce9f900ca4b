"""What the methods paragraph says of the covariates and the confounds."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from tlsm_bids.analysis.confounds import is_volume
from tlsm_bids.core.inference.adjustment import (
    LATER_VOLUME,
    SCORE_STRATUM,
    VOLUME_STRATUM,
    is_strength_squared,
)
from tlsm_bids.core.model.network_names import without_network
from tlsm_bids.core.model.results import SIDE, STRENGTH, VOLUME, WhyFree
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.bibliography import read_works
from tlsm_bids.reports.network_wording import kind_of
from tlsm_bids.reports.wording import joined, variable_in_words

#: How the work on permuting with covariates is cited.
FREEDMAN_LANE = "Freedman and Lane, 1983"

_SCALES = {"fisher-z": ", as Fisher's z", "log": ", as log(1 + w)", "none": ""}
_WHY_FREE: dict[WhyFree, str] = {
    "turned-off": "",
    "own-correction": ", beyond the test's own correction",
    "no-model": ", since the test takes no covariates",
    "too-few": ", since the participants were too few for more terms",
    "unknown": ", which was not known",
    "is-score": ", since that is what the score measures",
    "intact-group": ", since one group had no lesions",
}
_STRATA = {
    "score": "participants were exchanged only within strata of about "
    f"{SCORE_STRATUM} neighbours in the score as those covariates fitted it",
    "volume": "participants were exchanged only within strata of about "
    f"{VOLUME_STRATUM} neighbours in lesion volume, on one side where it had enough of them",
}
_POWERS = {(1, True): "its cube root", (2, True): "that root's square", (1, False): "itself"}


def what_was_held(saved: SavedGroup) -> Iterator[str]:
    """What each test was adjusted for, and the confounds that it was not adjusted for."""
    for which, covariates in _by_wording(saved.results, _listed):
        yield f"{which} adjusted for {covariates}."
    for which, free in _by_wording(saved.results, _free):
        yield f"{which} not adjusted for {free}."


def how_it_was_held(saved: SavedGroup) -> Iterator[str]:
    """How the covariates entered."""
    rows, settings = saved.results, saved.manifest["settings"]
    used = {without_network(name) for row in rows for name in row.covariates}
    if not used:
        return
    curves = dict.fromkeys(
        filter(None, (_curve_of_volume(r, settings["covariates"]) for r in rows))
    )
    if curves:
        yield f"Lesion volume entered as {'; or in other tests as '.join(curves)}."
    if has_square := any(is_strength_squared(term) for row in rows for term in row.terms):
        yield "Mean strength entered with its square."
    others = "Other numbers" if curves or has_square else "Covariates"
    yield (
        f"{others} entered as linear terms, and categories as "
        "indicators. Anyone who lacked a covariate was left out of the tests that it entered."
    )
    for of, how in _STRATA.items():
        own = (row for row in rows if row.strata_of == of and not row.flips_signs)
        if tests := joined(list(dict.fromkeys(row.test for row in own))):
            yield f"In {tests}{', in place of a model,' * (of == 'score') or ','} {how}."
    if any(
        work.citation == FREEDMAN_LANE
        for row in rows
        if row.covariates and row.maps and not (row.flips_signs or row.counted_label)
        for work in read_works(saved.stages[f"statistic {row.stage}"].references)
    ):
        yield (
            "In maps of t or F, each place's residuals from the covariates were permuted (Freedman "
            "and Lane, 1983); where a place had missing values, the score's residuals were."
        )
    if any(map(is_volume, used)) and any(row.features and not row.terms for row in rows):
        yield "In prediction, lesion volume also entered as its cube root."
    if settings["paired"] and saved.manifest["scores"]:
        yield (
            "Covariates took their earlier value, except that those measured on the scan, such as "
            "head motion and the strength of the connections, entered as their change."
        )
    if "mean_lag" in used:
        yield (
            "Where tlsm-bids measured it, mean haemodynamic lag was the mean absolute lag of the "
            "gray regions whose peak correlation with the mean signal, within ±10 s, reached 0.4."
        )
    if used & set(STRENGTH):
        scale = _SCALES[kind_of(saved).transform]
        if saved.manifest.get("further_networks"):
            scale = " in each network, with correlations as Fisher's z and weights as log(1 + w)"
        yield (
            "Overall strength was the mean and the standard deviation of each person's "
            f"edges{scale}."
        )


def _by_wording(
    rows: Sequence[SavedResult], words: Callable[[SavedResult], str]
) -> Iterator[tuple[str, str]]:
    """For each text that `words` gives: a subject such as "Tests of naming were", and the text."""
    sharing: dict[str, list[SavedResult]] = defaultdict(list)
    for row in rows:
        sharing[words(row)].append(row)
    scores, tests = {row.score for row in rows}, {row.stage: row.test for row in rows}
    for text, own in sharing.items():
        by_tests: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for score in dict.fromkeys(row.score for row in own) if text else ():
            stages = dict.fromkeys(row.stage for row in own if row.score == score)
            by_tests[tuple(stages)].append(score)
        for named, of_scores in by_tests.items():
            names = joined(list(dict.fromkeys(tests[stage] for stage in named)))
            which = "Tests" + f" of {joined(of_scores)}" * (set(of_scores) != scores)
            yield f"{which}{f' by {names}' * (set(named) != set(tests))} were", text


def _listed(row: SavedResult) -> str:
    return joined(list(map(variable_in_words, row.covariate_terms)))


def _free(row: SavedResult) -> str:
    by_reason: dict[str, list[str]] = defaultdict(list)
    for name, why in row.free.items():
        by_reason[_WHY_FREE[why]].append(variable_in_words(name))
    return "; or for ".join(joined(names, "or") + why for why, names in by_reason.items())


def _curve_of_volume(row: SavedResult, named: Sequence[str]) -> str:
    """The terms that stand for lesion volume in a result, with any among the `named` covariates."""
    terms = [([name for name, _ in term.factors], term.cube_root) for term in row.terms]
    powers = {(len(names), is_root) for names, is_root in terms if set(names) == {VOLUME}}
    if not powers:
        return ""
    if any(map(is_volume, named)):
        powers.add((1, False))
    parts = [words for power, words in _POWERS.items() if power in powers]
    text = "a cubic in its cube root" if len(parts) == len(_POWERS) else joined(parts)
    if any(names == [VOLUME, SIDE] for names, _ in terms):
        text += ", with a slope for each side"
    if any(names == [LATER_VOLUME] for names, _ in terms):
        text += ", beside the cube root of the volume at the later session"
    return text
