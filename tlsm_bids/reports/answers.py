"""The short answer for each score and test: its finding in at most 70 words."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import get_args

from tlsm_bids.analysis.findings import saved_findings
from tlsm_bids.core.model.defaults import BASELINE_VIEW
from tlsm_bids.core.model.effects import Effect
from tlsm_bids.core.model.errors import listing
from tlsm_bids.core.model.findings import OF_LESIONS, Asked, Finding, Size, Verdict, Who
from tlsm_bids.core.model.results import VOLUME, WhyFree
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.reports.compared import other_reading
from tlsm_bids.reports.headlines import headline
from tlsm_bids.reports.numbers import decimals, effect_in_words
from tlsm_bids.reports.prediction_wording import beyond_the_gain, in_points
from tlsm_bids.reports.several_networks import which_networks
from tlsm_bids.reports.wording import cycles_in_words, held_in_words, joined

MOST_WORDS = 70
_MOST_ANSWERS = 6
#: An answer's forms, from the longest: the names in a list, whether minor remarks stay, and the
#: sentences on its size, where None is all of them.
_LENGTHS = (
    (3, True, None),
    (3, True, None),
    (2, True, None),
    (1, True, None),
    (1, False, None),
    (1, False, 1),
    (0, False, 0),
)
#: If the baseline's held-out R² is this far below 0, much of a gain only makes up for its errors.
_POOR_BASELINE = 0.2
_WHY_FREE: dict[WhyFree, str] = {
    "turned-off": "",
    "no-model": "",
    "own-correction": " (but the test corrects for it)",
    "too-few": " (too few people)",
    "unknown": " (unknown)",
    "is-score": " (the score itself)",
    "intact-group": " (a group has no lesions)",
}


@dataclass(frozen=True)
class Answer:
    """What one test says of one score."""

    title: str
    headline: str
    #: How large, where and in whom.
    details: str
    finding: Finding

    @property
    def text(self) -> str:
        return f"{self.title}: {self.headline} {self.details}"

    @property
    def is_null(self) -> bool:
        return self.finding.verdict in ("none", "uncorrected", "not-computed")


def answers(saved: SavedGroup) -> list[Answer]:
    """An answer for each score and test, from its result that shows the most."""
    dimension = saved.manifest["settings"]["dimension"]
    together: dict[tuple[object, ...], list[Finding]] = defaultdict(list)
    for finding in saved_findings(saved):
        asked = finding.asked
        together[asked.subject, asked.specification, finding.who.held].append(finding)
    tests = _test_names([finding.asked for finding in saved_findings(saved)])
    found = []
    for findings in together.values():
        best = min(findings, key=_rank)
        test = f", {tests[best.asked.specification]}" if len(tests) > 1 else ""
        computed = sum(finding.p is not None for finding in findings)
        found.append(answer(best, f"{best.asked.subject}{test}", dimension, computed))
    return found


def answer(finding: Finding, title: str, dimension: int = 1, among: int = 1) -> Answer:
    """Put a finding into words. `among` counts the results of which it is the strongest.

    To stay within `MOST_WORDS`, lists are shortened first, and then minor sentences are dropped.
    """
    lead = headline(finding, dimension)
    for attempt, (most, is_whole, most_sizes) in enumerate(_LENGTHS):
        sizes = list(_how_large(finding, is_whole))
        sentences = [
            *other_reading(finding),
            *_beyond_rivals(finding),
            *_which(finding, among, with_setting=most > 0),
            *sizes[:most_sizes],
            *which_networks(finding, most),
            *_where(finding if is_whole else replace(finding, edge=None), max(most, 1)),
            *(_how_stable(finding, with_first=attempt == 0) if most else ()),
            *(_coverage(finding) if most or not finding.places else ()),
            *(_remarks(finding) if is_whole else ()),
            *_who(finding.who, max(most, 1)),
        ]
        found = Answer(title, lead, " ".join(sentences), finding)
        if len(found.text.split()) <= MOST_WORDS:
            break
    return found


def leading(found: Sequence[Answer]) -> tuple[list[Answer], list[Answer]]:
    """The answers to show, and the null ones to fold away under one line when there are many."""
    folded = [answer for answer in found if answer.is_null and len(found) > _MOST_ANSWERS]
    return [answer for answer in found if answer not in folded], folded


def answers_in_brief(saved: SavedGroup) -> str:
    """The leading answers as paragraphs of text, and a count of the rest."""
    shown, folded = leading(answers(saved))
    paragraphs = [answer.text for answer in shown]
    paragraphs += [f"{title}: {text}" for _, title, text in summary_answers(saved)]
    if folded:
        paragraphs.append(folded_in_words(folded, bool(shown)))
    return "".join(f"\n{paragraph}\n" for paragraph in paragraphs)


def summary_answers(saved: SavedGroup) -> list[tuple[str, str, str]]:
    """Each summary's ID and title, and what it says for the answer or why it failed."""
    said = ((row, row.problem or row.answer) for row in saved.summaries)
    return [(row.id, f"{row.subject}, {row.test}", text) for row, text in said if text]


def folded_in_words(folded: Sequence[Answer], are_others: bool) -> str:
    """The line that stands for the answers that are folded away."""
    tests = f"{len(folded)} {'other ' * are_others}test{'s' * (len(folded) > 1)}"
    return f"{tests} found no evidence of an effect, or could not be computed."


def _rank(finding: Finding) -> tuple[float, ...]:
    p = 1.0 if finding.p is None else finding.p
    return get_args(Verdict).index(finding.verdict), finding.p_corrected or p, p


def _test_names(asked: Sequence[Asked]) -> dict[str, str]:
    """By specification, the test's name. One that is run with several options is numbered."""
    tests = {each.specification: each.test for each in asked}
    totals, names = Counter(tests.values()), {}
    for position, (specification, test) in enumerate(tests.items(), 1):
        number = [*tests.values()][:position].count(test)
        names[specification] = test if totals[test] == 1 else f"{test} {number}"
    return names


def _which(finding: Finding, among: int, with_setting: bool) -> Iterator[str]:
    """Which of the test's results on this score it is."""
    asked, settings = finding.asked, []
    if asked.cycles not in (None, "all"):
        settings.append(cycles_in_words(str(asked.cycles)))
    if asked.kernel:
        settings.append(f"the kernel {finding.brief(asked.kernel)}")
    setting = joined(settings) if with_setting else ""
    if among > 1:
        yield f"Strongest of {among} results{f': {setting}' if setting else ''}."
    elif setting:
        yield f"For {setting}."


def _how_large(finding: Finding, is_whole: bool) -> Iterator[str]:
    size = finding.size
    if size is None:
        return
    if size.unit in ("effect", "peak-effect"):
        assert size.low is not None and size.high is not None
        lead, unit = "The effect is", size.words
        if size.unit == "peak-effect":
            lead = f"{'Strongest focus' if finding.foci else 'Peak effect'} (inflated):"
        elif unit.startswith("held-out "):
            article = "Beyond that, the" if finding.verdict == "baseline" else "The"
            lead, unit = f"{article} {unit} is", ""
        yield f"{lead} {effect_in_words(Effect(size.value, size.low, size.high, unit))}."
    elif size.unit == "gain":
        yield _gain(size, finding.brief(size.features))
        yield from in_points(finding, is_whole)
        yield from beyond_the_gain(finding)
    elif size.unit == "held-out":
        yield f"Held-out R² is {decimals(size.value)}{', worse than the mean' * (size.value < 0)}."
    elif size.unit == "variance":
        # Tests that respond to spread have no model, so their effect size is not adjusted.
        unadjusted = ", unadjusted" * (finding.includes_spread and bool(finding.who.held))
        yield f"That is {_per_cent(size.value)} of the networks' variance{unadjusted}."
    else:
        caution = ", which overstates the effect" if is_whole else " (overstated)"
        yield f"The peak explains {_per_cent(size.value)} of the variance{caution}."


def _gain(size: Size, features: str) -> str:
    assert size.low is not None and size.high is not None and size.reached is not None
    area = "" if size.auc is None else f" (AUC {decimals(size.auc)})"
    is_inflated = size.value - size.reached > _POOR_BASELINE
    rival = ", over a baseline that is worse than the mean" if is_inflated else ""
    return (
        f"With {features}, held-out R² is {decimals(size.reached)}{area}: a "
        f"gain of {decimals(size.value)} (95% interval {decimals(size.low)} to "
        f"{decimals(size.high)}){rival}."
    )


def _where(finding: Finding, most: int) -> Iterator[str]:
    """The places, and the direction of the first. One that goes the other way is marked."""
    if finding.is_diffuse:
        yield "No single region is significant."
    if finding.foci == 0:
        yield "No one place stands out as a focus."
    if places := finding.places[:most]:
        asked, sign = finding.asked, places[0].sign
        names = joined([p.name + " (the reverse)" * (p.sign != sign) for p in places])
        what = f"the change in {finding.measure}" if asked.of_change else finding.measure
        if finding.places_are_pooled:
            names = f"a set of places that includes {names}"
        if finding.voxels:
            names += " (one voxel)" if finding.voxels == 1 else f" ({finding.voxels:,} voxels)"
        if finding.foci:
            count = "one focus" if finding.foci == 1 else f"{finding.foci} foci"
            if finding.foci == len(places):
                names = f"{count}: {names}"
            elif finding.has_mixed_foci:  # the direction may not be true of the unnamed ones
                names = f"{names}, of {count} that differ in direction"
            else:
                names = f"{count}, including {names}"
        # Among lesions of one size, more damage in one place means less in another.
        is_relative = VOLUME in finding.who.held and finding.feature in OF_LESIONS
        if sign and is_relative and most > 1 and not finding.foci:
            what = f"for a given lesion size, {what}"
        if finding.edge is not None:
            yield f"It is strongest at {names}. {_edge(finding, places[0].name, len(places) > 1)}"
        elif not sign or asked.moderator:
            yield f"It is strongest at {names}."
        elif asked.levels:
            group = f"session {asked.levels[1]}" if asked.split == "paired" else asked.levels[1]
            group = group if asked.split == "paired" else f"the {group} group"
            yield f"In {group}, {what} is {'greater' if sign > 0 else 'less'} at {names}."
        else:
            yield f"With higher scores, {what} is {'greater' if sign > 0 else 'less'} at {names}."


def _edge(finding: Finding, region: str, are_several: bool) -> str:
    """Which way the first region's most changed edge goes."""
    assert finding.edge is not None
    asked, link = finding.asked, f"{region}'s link" if are_several else "Its link"
    verb = "gains" if asked.of_change else "weighs"
    where = "with higher scores"
    if asked.levels:
        level = asked.levels[1]
        where = f"in session {level}" if asked.split == "paired" else f"in the {level} group"
    how = "more" if finding.edge.sign > 0 else "less"
    return f"{link} to {finding.edge.name} {verb} {how} {where}."


def _beyond_rivals(finding: Finding) -> Iterator[str]:
    if finding.beyond_rivals:
        yield "It holds beyond plain connectivity."
    elif finding.beyond_rivals is not None:
        yield "Topology is not shown to add to plain connectivity."


def _how_stable(finding: Finding, with_first: bool) -> Iterator[str]:
    if (halves := finding.halves) is None:
        return
    text = f"Maps correlate {decimals(halves.correlation)} between halves"
    if with_first and finding.places and (first := finding.places[0].stability) is not None:
        which = "the first" if len(finding.places) > 1 else "that"
        text += (
            f"; {which} place recurs in {first:.0%} of splits (noise: {halves.shuffled_peak:.0%})"
        )
    yield f"{text}."


def _coverage(finding: Finding) -> Iterator[str]:
    if finding.coverage is not None and finding.coverage < 1:
        state = "disconnected" if finding.feature == "disconnection" else "lesioned"
        yield f"Only {_per_cent(finding.coverage)} of {state} places could show an effect."


def _remarks(finding: Finding) -> Iterator[str]:
    if finding.needs_more_draws:
        yield "It beat every draw, so more permutations are needed."
    if finding.verdict != "evidence":
        return
    if finding.lacks_tracts:
        yield "No atlas of tracts was at hand."
    if finding.feature == "prediction" and finding.asked.within_people:
        yield "Differences between people count too."
    if (
        BASELINE_VIEW in finding.baselines
        and finding.feature != "connectivity"
        and finding.beyond_rivals is None
    ):
        yield "A plain test of all edges finds an effect too."


def _who(who: Who, most: int) -> Iterator[str]:
    mirrored = f" ({who.mirrored:,} mirrored)" if who.mirrored else ""
    yield f"{who.n:,} people{mirrored}{f', {who.left_out:,} left out' if who.left_out else ''}."
    if who.hidden:
        yield f"Hidden rows were used: {listing(who.hidden, 2 * most - 1)}."
    if held := held_in_words(who.held, most):
        yield f"Held fixed: {', '.join(held)}."
    free: dict[str, list[str]] = defaultdict(list)
    for name, why in who.free.items():
        free[_WHY_FREE[why]].append(name)
    if free:
        lists = [", ".join(held_in_words(names)) + why for why, names in free.items()]
        yield f"Not held fixed: {'; '.join(lists)}."


def _per_cent(share: float) -> str:
    """Whole per cent, but a share just short of nothing or of everything is not rounded to it."""
    return f"{share:.0%}" if 0.095 <= share < 0.995 or share == 1 else f"{min(share, 0.999):.1%}"
