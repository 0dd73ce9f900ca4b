"""What the methods paragraph says of the people, the design and the tests."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from tlsm_bids.analysis.findings import saved_findings
from tlsm_bids.core.model.codes import NONE
from tlsm_bids.core.model.results import ALPHA, RIVALS_CHECK
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.adjustment_methods import how_it_was_held, what_was_held
from tlsm_bids.reports.compared import compared_methods
from tlsm_bids.reports.headlines import checks_in_words
from tlsm_bids.reports.numbers import is_missing
from tlsm_bids.reports.prediction_wording import exchange_methods
from tlsm_bids.reports.wording import condition_in_words, cut_in_words, joined

#: How the sentences on successive tests begin.
_LEADS = ("The test was", "A further test was", "Another was", "The analysis also included")
_MOST_NAMED = 6


def selection_methods(saved: SavedGroup) -> Iterator[str]:
    """Who was chosen, and which of their sessions."""
    settings = saved.manifest["settings"]
    if settings["where"]:
        conditions = joined([condition_in_words(saved.clause(text)) for text in settings["where"]])
        by_scan = settings["repeated"] or settings["pick_session"]
        yield f"{'Scans' if by_scan else 'Participants'} were included if {conditions}."
    if count := len(settings["exclude"]):
        yield f"The analysis excluded {count} participant{'s' * (count > 1)} individually."
    yield from _exclusions(saved)
    if settings["session_label"]:
        yield f"Only scans of session {joined(settings['session_label'])} were used."
    rule, column = saved.session_rule
    if rule:
        which = f"one nearest to {column}" if column else rule
        yield f"Of a participant's several sessions, the {which} was used."


def _exclusions(saved: SavedGroup) -> Iterator[str]:
    """How many people were left out for each reason that no option of the user's gives."""
    by_reason: dict[str, set[str]] = defaultdict(set)
    for person in saved.people:
        if person.reason and "--" not in person.reason:
            by_reason[person.reason.partition(":")[0]].add(person.participant_id)
    if by_reason:
        told = "; ".join(f"{reason} ({len(people)})" for reason, people in by_reason.items())
        yield f"Participants were left out of some or all tests for these reasons: {told}."


def design_methods(saved: SavedGroup) -> Iterator[str]:
    """The scores, the sizes of their samples, and the covariates."""
    settings, scores = saved.manifest["settings"], saved.manifest["scores"]
    tested = [row for row in saved.results if not row.features]
    if settings["moderator"]:
        yield (
            f"Tests were of each score's interaction with {settings['moderator']}, with both main "
            "effects held fixed. In place of permutations, the signs of the residualised product "
            "were flipped."
        )
    if any(row.within_people for row in tested):
        terms = "each participant and each session" if scores else "each participant"
        draws = (
            "Each draw flipped the signs of all of a participant's sessions together."
            if any(row.flips_signs for row in tested)
            else "They were exchanged only within participants."
        )
        yield f"All sessions were analysed together, with a term for {terms}. {draws}"
    if settings["paired"]:
        before, after = settings["paired"]
        yield (
            f"Tests were on each participant's change from session {before} to session {after}."
            if scores
            else f"Sessions {before} and {after} were compared within participants."
        )
    if saved.results and not scores:
        yield f"There were {_sample(saved.results)}."
    for name, score in scores.items():
        by_split: dict[str, list[SavedResult]] = defaultdict(list)
        for row in (row for row in saved.results if row.score == name):
            by_split[row.split].append(row)
        ways = [
            f"{_use(split, score['cuts'].get(split, ()))} ({_sample(rows)})"
            for split, rows in by_split.items()
        ]
        yield f"The {'change in' if score['is_change'] else 'variable'} {name} was {joined(ways)}."
    if any(score["cuts"] for score in scores.values()):
        yield "A score equal to a cut went to the lower group."
    yield from compared_methods(saved)
    yield from what_was_held(saved)
    yield from column_methods(saved)
    yield from exchange_methods(saved)


def column_methods(saved: SavedGroup) -> Iterator[str]:
    """How each covariate from a table entered, and which codes were taken for missing values."""
    terms = {n: own for n, own in saved.manifest.get("columns", {}).items() if own["is_term"]}
    for name, own in terms.items():
        if count := len(own["categories"]):
            named = f" ({', '.join(own['categories'])})" if count <= _MOST_NAMED else ""
            yield f"The variable {name} entered as {count} categories{named}."
    if slopes := [name for name, own in terms.items() if not own["categories"]]:
        lead = "Each of the variables" if len(slopes) > 1 else "The variable"
        yield f"{lead} {joined(slopes)} entered as a number."
    stated = saved.missing_codes
    if codes := [f"{code} in {name}" if name else code for name, code in stated if code != NONE]:
        yield f"Values of {joined(codes)} were taken as missing."


def _use(split: str, cuts: Sequence[float]) -> str:
    at = joined(list(map(cut_in_words, cuts)))
    return {
        "groups": "used to form groups",
        "continuous": "used as a continuous score",
        "median": f"split at its median of {at}",
        "tertiles": f"split at its tertiles of {at}",
    }.get(split, f"split at {at}")


def _sample(rows: Sequence[SavedResult]) -> str:
    """Such as "24 participants: 12 low and 12 high", with the fewest in any of these results."""
    if len(sides := dict.fromkeys(row.lesion_side for row in rows)) > 1:
        of_side = {side: [row for row in rows if row.lesion_side == side] for side in sides}
        return "; ".join(f"{side} side, {_sample(own)}" for side, own in of_side.items())
    largest, fewest = max(rows, key=lambda row: row.n), min(row.n for row in rows)
    text = f"{largest.n:,.0f} participants"
    if largest.group_sizes and largest.split != "paired" and not largest.within_people:
        text += f": {joined([f'{count} {level}' for level, count in largest.group_sizes])}"
    if fewest < largest.n:
        text += f"; as few as {fewest:,.0f} in some tests"
    return text


def inference_methods(saved: SavedGroup) -> Iterator[str]:
    """The tests, their draws and their corrections."""
    done = [row for row in saved.results if not is_missing(row.p)]
    leads = itertools.chain(_LEADS[:1], itertools.cycle(_LEADS[1:]))
    for stage in dict.fromkeys(row.stage for row in done):
        rows = [row for row in done if row.stage == stage]
        lead = "Scores were predicted by" if rows[0].features else next(leads)
        draws = " or ".join(dict.fromkeys(map(_draws, rows)))
        methods = saved.stages[f"statistic {stage}"].methods
        has_sentences = re.search(r"\. [A-Z]", methods)
        yield f"{lead} {methods}{'. The test used' if has_sentences else ', on'} {draws}."
    yield from how_it_was_held(saved)
    families = {row.family for row in done}
    if len(done) > len(families):
        several = any(row.own_kernel for row in done)
        over = "scores, cycle sets and kernels" if several else "scores and cycle sets"
        over = f"sides, {over}" if any(row.lesion_side for row in done) else over
        # Releases before 0.3 corrected their default tests together.
        pooled = len({(row.family, row.stage) for row in done}) > len(families)
        within = (
            "each split, with the unadjusted tests taken together"
            if pooled
            else "each test and split"
        )
        yield f"Within {within}, p was corrected over {over} (Holm, 1979)."
    if any(
        check.check == RIVALS_CHECK for row in saved.results for check in saved.checks_of(row.id)
    ):
        yield (
            "A result was credited to topology only if a view of topology stayed significant with "
            "the network score of each view of plain connectivity as a further covariate, and "
            "predicted the score better than each of those (one-sided p < 0.05)."
        )
    yield from _effect_methods(done)
    yield from _failed_checks(saved)
    for stage in dict.fromkeys(summary.stage for summary in saved.summaries):
        yield f"The cohort was described by {saved.stages[f'summary {stage}'].methods}."
    yield f"The random seed was {saved.manifest['settings']['random_seed']}."


def _effect_methods(rows: Sequence[SavedResult]) -> Iterator[str]:
    """Where the intervals and a map's stability came from. A prediction words its own."""
    if any(row.maps and row.whole_effect for row in rows):
        yield (
            "The effect at each place was a least-squares estimate, with a 95% interval from "
            "errors that allow for unequal spread (HC2, by participant, with Satterthwaite's "
            "degrees of freedom). Effects at peaks are inflated by their selection."
        )
    if any((row.effect_unit or "").startswith("share of ") for row in rows):
        yield (
            "Shares of variance were reduced by what noise alone explains, and their 95% intervals "
            "held the shares under which the estimate was not unusual."
        )
    if splits := sorted({row.halves.splits for row in rows if row.halves}):
        yield (
            f"For each significant map, the participants were split into disjoint halves "
            f"{joined(list(map(str, splits)), 'or')} times. A place's stability was the share of "
            "splits in which it was among the strongest tenth in both halves."
        )


def _draws(row: SavedResult) -> str:
    count = f"{row.permutations:,.0f}"
    return {
        "exact": "all distinct relabellings",
        "walk": f"{count} transpositions, reshuffled every 500",
        "independent": f"{count} random {'sign flips' if row.flips_signs else 'permutations'}",
    }[row.null_method]


def _failed_checks(saved: SavedGroup) -> Iterator[str]:
    """What each significant result did not survive, and could not be checked for."""
    rows = {row.id: row for row in saved.results}
    for finding in saved_findings(saved):
        row = rows[finding.result]
        result = f"result of {finding.asked.test} for {finding.asked.subject}"
        checks = [own for own in saved.checks_of(row.id) if own.check in row.adjusting_checks]
        failed = [own.check for own in checks if own.p >= ALPHA and row.p < ALPHA]
        if failed := list(finding.removed_by) or failed:
            allowed = checks_in_words(failed)
            yield f"The {result} was not significant once {allowed} was allowed for."
        if finding.beyond_rivals is False:
            yield f"In the {result}, topology was not shown to add to plain connectivity."
        if row.p < ALPHA and (unrun := [own.check for own in checks if is_missing(own.p)]):
            yield f"The {result} could not be checked for {checks_in_words(unrun)}."
    for row in (row for row in saved.results if row.problem):
        yield f"The test {row.test} could not be computed for {row.subject}."
