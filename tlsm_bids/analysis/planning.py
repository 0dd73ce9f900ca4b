"""Turns a question into rows, and refuses what cannot be answered before any work is done."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tlsm_bids.analysis import sides
from tlsm_bids.analysis.characteristics import characteristics
from tlsm_bids.analysis.compared import ComparedScores
from tlsm_bids.analysis.confounds import Confounds
from tlsm_bids.analysis.networks import check_networks, on_each, views_of_each
from tlsm_bids.analysis.people import choose_people
from tlsm_bids.analysis.permutation import refusal
from tlsm_bids.analysis.pipeline import Pipeline
from tlsm_bids.analysis.predicting import feature_names, with_baseline
from tlsm_bids.analysis.prediction.contract import Predictive
from tlsm_bids.analysis.questions import Contrast, Study, split_up, unsplit
from tlsm_bids.analysis.roster import roster
from tlsm_bids.analysis.sampling import AdjustedSample, Sampler
from tlsm_bids.analysis.variables import OF_THE_NETWORK, Tables, Variables, sessions_of
from tlsm_bids.core.inference.designs import parse_cuts
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.defaults import LINEAR_TEST
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.errors import UsageError, listing
from tlsm_bids.core.model.kinds import FROM_LESION, NetworkKind
from tlsm_bids.core.model.network_names import in_each
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.results import (
    FROM_DIAGRAMS,
    FROM_KERNEL,
    SIDE,
    STRENGTH,
    VOLUME,
    GroupPlan,
    Member,
    RowPlan,
    WhyFree,
)
from tlsm_bids.core.model.settings import Question
from tlsm_bids.core.model.variables import Variable
from tlsm_bids.core.stages.contracts import Stage, Statistic, Summary, reads_of
from tlsm_bids.core.stages.options import specification
from tlsm_bids.core.stages.views import own_views, shown_by, view_sources
from tlsm_bids.derivatives.group.names import label_of


def plan_group(
    members: Sequence[Member],
    absent: Mapping[str, str],
    tables: Tables,
    question: Question,
    pipeline: Pipeline,
    kind: NetworkKind,
    atlas: Atlas,
    before_cut: Sequence[Member] = (),
    further: Sequence[NetworkKind] = (),
) -> GroupPlan:
    """Plan the analysis of `members`. `absent` says why other people have no data.

    If the regions were cut to those that the chosen people share, `before_cut` holds the members
    with their measures from before. ``--where`` reads those, so that it chooses the same people.
    `further` are the kinds of any networks that are analysed together with that of `kind`.
    """
    variables = Variables(tables, members, question)
    judged = replace(variables, members=before_cut or members)
    people = choose_people(judged.members, judged, question, absent)
    if question.mirror or question.each_side:
        people = sides.with_one_side(people, variables)
    moderator = variables.term(question.moderator) if question.moderator else None
    site = variables[question.site] if question.site else None
    study = Study(members, people, question.paired, question.repeated, moderator, site)
    scores = list({(v := variables[name]).name: v for name in question.score}.values())
    if moderator is not None and moderator.name in [score.name for score in scores]:
        raise UsageError(
            f"{moderator.name!r} cannot be both a {flag_name('score')} and the "
            f"{flag_name('moderator')}."
        )
    compared = ComparedScores.of(study, scores, variables)
    scores = list(compared.scores)
    asked = _contrasts(study, scores, question, variables)
    tests = pipeline.tests or (_default_test(study, asked, pipeline, kind),)
    covariates = variables.covariates(question.covariates)
    kinds = (kind, *further)
    networks = tuple(own.name for own in kinds) if further else ()
    sampler = Sampler(
        study,
        variables,
        Confounds(study, variables, covariates, question.adjust == "auto", networks),
        variables[question.blocks] if question.blocks else None,
        next((own for own in kinds if own in FROM_LESION), kind),
    )
    planner = _Planner(sampler, replace(pipeline, tests=tests), atlas, question.split, kinds)
    pairs = list(planner.pairs(asked))
    test_rows: list[RowPlan] = []
    for contrast, test in pairs:
        rows_of = partial(planner.holding(compared.others(contrast)).test_rows, test=test)
        test_rows += sides.rows_as_asked(contrast, variables, rows_of)
    # A summary takes each score whole, unless it is about a test.
    whole = list({contrast.name: unsplit(contrast) for contrast in asked}.values())
    summary_rows: list[RowPlan] = []
    for summary in pipeline.summaries:
        for contrast in asked if summary.about_test else whole:
            holding = planner.holding(compared.others(contrast))
            rows_of = partial(holding.summary_rows, summary=summary)
            if summary.about_test and question.each_side:
                summary_rows += sides.rows_as_asked(contrast, variables, rows_of)
            else:
                summary_rows += rows_of(contrast)
    rows = list(
        _with_ids([*map(compared.marked, test_rows), *summary_rows], [*tests, *pipeline.summaries])
    )
    contrasts = list({(contrast.name, contrast.split): contrast for contrast, _ in pairs}.values())
    confounds = [variables.measured_or_listed(name) for name in (VOLUME, SIDE, "mean_fd")]
    described = {
        score.name: {
            "description": score.description,
            "units": score.units,
            "levels": dict(score.levels),
            "is_change": any(c.is_difference for c in contrasts if c.name == score.name),
            "cuts": {c.split: c.cuts for c in contrasts if c.name == score.name and c.cuts},
        }
        for score in scores
    }
    return GroupPlan(
        members=tuple(members),
        rows=tuple(rows),
        people=tuple(roster(study, contrasts, absent, confounds)),
        scores=described,
        units={variable.name: variable.units for variable in confounds},
        warnings=tuple(dict.fromkeys(variables.warnings)),
        columns=variables.described(),
        characteristics=tuple(characteristics(study, variables, covariates)),
    )


def _default_test(
    study: Study, asked: Sequence[Contrast], pipeline: Pipeline, kind: NetworkKind
) -> Statistic:
    """The one test of a run that names none: the best that the chosen people's data allow."""
    has = frozenset().union(*(scan.has for scan in study.scans))
    if "networks" not in has and "masks" in has:
        has_several_groups = any(len(contrast.levels) > 2 for contrast in asked)
        spec = defaults.VOXEL_TEST if has_several_groups else defaults.MASKS_TEST
    elif "networks" not in has and "lesion_loads" in has:
        spec = defaults.REGION_TEST
    elif not kind.distances:
        spec = defaults.EDGE_TEST
    else:
        spec = LINEAR_TEST if pipeline.names_kernel else defaults.OMNIBUS_TEST
    return pipeline.registry.build(Statistic, spec)


def _contrasts(
    study: Study, scores: Sequence[Variable], question: Question, variables: Variables
) -> list[Contrast]:
    splits = tuple(dict.fromkeys(question.split))
    for split in splits:
        parse_cuts(split)
    if splits and not any(score.numeric for score in scores):
        variables.warnings.append(f"{flag_name('split')} has no effect, since no score is numeric.")
    contrasts = [contrast for score in scores for contrast in study.contrasts(score, splits)]
    for changed in (contrast for contrast in contrasts if contrast.is_difference):
        variables.warnings.append(
            f"{changed.name!r} differs between the sessions, so its change is tested. "
            f"{len(changed.values)} of {len(study.people.chosen)} people have it in both."
        )
    variables.warnings += [
        f"{score.name!r} is known only before for some people and only after for others. It is "
        "tested as one score."
        for score in scores
        if study.mixes_sessions(score)
    ]
    if contrasts:
        return contrasts
    if not (question.paired or question.repeated):
        raise UsageError(
            "The group level needs a --score, or --paired sessions, or --repeated ones. "
            f"The tables have: {listing(variables.tables.names, 20) or 'no columns'}."
        )
    if question.blocks:
        raise UsageError(
            f"With {flag_name('paired')} alone each person is a block already. Leave out "
            f"{flag_name('blocks')}."
        )
    return [study.sessions()]


@dataclass(frozen=True)
class _Planner:
    sampler: Sampler
    pipeline: Pipeline
    atlas: Atlas
    #: As ``--split`` gave them. With none, each test takes a score as it can.
    splits: Sequence[str]
    kinds: Sequence[NetworkKind]

    @property
    def _study(self) -> Study:
        return self.sampler.study

    def holding(self, others: Sequence[Variable]) -> "_Planner":
        """The planner with these further covariates."""
        if not others:
            return self
        named = {own.name: own for own in (*self.sampler.covariates, *others)}
        confounds = replace(self.sampler.confounds, named=list(named.values()))
        return replace(self, sampler=replace(self.sampler, confounds=confounds))

    def pairs(self, contrasts: Sequence[Contrast]) -> Iterator[tuple[Contrast, Statistic]]:
        """Pair each contrast with each test that takes it. Refuse either if it has no partner."""
        tests, warnings = self.pipeline.tests, self.sampler.variables.warnings
        partners = _two_group_partners(tests)
        taken: dict[Statistic, set[str]] = defaultdict(set)
        refusals: dict[Statistic, dict[str, str]] = defaultdict(dict)
        idle = dict(partners)
        for asked in contrasts:
            forms = {test: self._as_taken(asked, test) for test in tests}
            reasons = {test: refusal(test, self._shape(forms[test])) for test in tests}
            if all(reasons.values()):
                raise UsageError(
                    f"No test can take {asked.name!r} ({asked.split}): "
                    + "; ".join(f"{specification(t)} cannot take {reasons[t]}" for t in tests)
                    + f". Add a test that can, such as {LINEAR_TEST}, or change the design."
                )
            for test, contrast in forms.items():
                if reason := reasons[test]:
                    refusals[test][asked.name] = reason
                    continue
                taken[test].add(asked.name)
                if test in partners and len(contrast.levels) <= 2:
                    continue
                idle.pop(test, None)
                yield contrast, test
        for test in tests:
            if test not in taken:
                raise UsageError(
                    f"The test {specification(test)!r} has nothing to run on: it cannot take "
                    f"{[*refusals[test].values()][-1]}. Leave it out, or change the design; "
                    f"{LINEAR_TEST} takes any."
                )
            warnings += [
                f"{specification(test)} was not run for {name!r}: it cannot take {reason}."
                for name, reason in refusals[test].items()
                if name not in taken[test]
            ]
        warnings += [
            f"{test.name} was not run: it leaves two groups to {partner.name}, and no split has "
            "more."
            for test, partner in idle.items()
        ]

    def test_rows(self, contrast: Contrast, test: Statistic) -> Iterator[RowPlan]:
        """A row for each cycle set and kernel that the test reads."""
        if isinstance(test, Predictive):
            return self._prediction_rows(contrast, test)
        spec, (test, views) = specification(test), on_each(test, self.kinds)
        adjusted = self.sampler.for_test(contrast, test)
        corrected: dict[str, WhyFree] = {
            name: "own-correction" for name in adjusted.free if name in test.controls_for
        }
        adjusted = replace(adjusted, free={**adjusted.free, **corrected})
        self.sampler.variables.warnings += _block_warning(test, adjusted.sample.design)
        return (replace(row, views=views) for row in self._rows(contrast, test, adjusted, spec))

    def summary_rows(self, contrast: Contrast, summary: Summary) -> Iterator[RowPlan]:
        """A summary has no moderator and no automatic adjustment, unless it is about a test."""
        spec = specification(summary)
        if self._study.repeated:
            raise UsageError(
                f"The summary {summary.name!r} would count each session as a person. "
                f"Leave it out of {flag_name('repeated')}, and run it with "
                f"--pick-session or {flag_name('session-label')}."
            )
        if not summary.about_test:
            sampler = replace(self.sampler, study=replace(self._study, moderator=None))
            return self._rows(contrast, summary, sampler.plain(contrast, reads_of(summary)), spec)
        test = self.pipeline.registry.build(Statistic, summary.about_test)
        shows = {name: shown_by(view) for name, view in own_views(test).items()}
        rows = self._rows(contrast, summary, self.sampler.for_test(contrast, test), spec)
        return (replace(row, views_show=shows) for row in rows)

    def _as_taken(self, contrast: Contrast, test: Statistic) -> Contrast:
        """The score split at its median, if the test needs groups and no split was named."""
        if self.splits or contrast.levels or "continuous" in test.accepts:
            return contrast
        if self._study.repeated or self._study.moderator:  # these keep a score whole
            return contrast
        return split_up(contrast, "median")

    def _prediction_rows(self, contrast: Contrast, asked: Predictive) -> Iterator[RowPlan]:
        study, sampler = self._study, self.sampler
        names: tuple[str, ...] = ()
        for kind in self.kinds:
            names += feature_names(asked, study, kind, self.atlas, self.pipeline.has_rings)
        if len(self.kinds) > 1:
            names = views_of_each(asked, names, self.kinds)
        test = asked.using(names)
        test.check(self._shape(contrast))
        adjusted = sampler.for_prediction(contrast, reads_of(test) | view_sources(test))
        has_sessions = study.repeated and contrast.split != "paired"
        session = [sessions_of(study.members)] if has_sessions else []
        sample, terms, needed = with_baseline(adjusted, study, [*session, *sampler.covariates])
        needed += sides.side_without_term(adjusted, sampler.variables, needed)
        test.check(sample.design)
        fewest = min(study.members[int(m)].usable_nodes or 0 for m in sample.members.flat)
        model: dict[str, Any] = {"cuts": contrast.cuts, "terms": terms, "needed": needed}
        model |= {"features": names, "fewest_regions": fewest}
        adjusted = replace(adjusted, sample=sample)
        for row in self._rows(contrast, test, adjusted, specification(asked)):
            yield replace(row, **model)

    def _shape(self, contrast: Contrast) -> Design:
        """A design with no rows that has the traits of what is asked."""
        nothing, study = np.zeros(0), self._study
        by_session, moderator = contrast.split == "paired", study.moderator
        adjusted = self.sampler.covariates or moderator or (study.repeated and not by_session)
        adjusted = adjusted or self.sampler.variables.question.specific
        has_blocks = self.sampler.blocks or by_session or study.repeated
        return Design(
            values=nothing,
            levels=contrast.levels if len(contrast.levels) != 1 else contrast.levels * 2,
            covariates=nothing if adjusted else None,
            blocks=nothing.astype(int) if has_blocks else None,
            sites=nothing.astype(str) if study.site else None,
            paired=by_session and not study.repeated,
            change=bool(study.paired) and not by_session,
            repeated=study.repeated,
            products=nothing if moderator else None,
        )

    def _strength(self, scans: Ints) -> dict[str, Floats]:
        """The network's measures that every row of a design has."""
        names = in_each(self.sampler.confounds.networks, OF_THE_NETWORK)
        measures = map(self.sampler.variables.measured, names)
        columns = {v.name: self._study.values_by_row(v, scans) for v in measures}
        return {name: np.array(own, float) for name, own in columns.items() if None not in own}

    def _family(self, contrast: Contrast, spec: str) -> str:
        """Each split is corrected apart. A categorical score is corrected with the first split."""
        if not self.splits:
            return spec
        split = self.splits[0] if contrast.split == "groups" else contrast.split
        return f"{spec} {'continuous' if split == 'none' else split}"

    def _rows(
        self, contrast: Contrast, stage: Statistic | Summary, adjusted: AdjustedSample, spec: str
    ) -> Iterator[RowPlan]:
        check_networks(stage, self.kinds)
        sample, networks = adjusted.sample, tuple(self.sampler.confounds.networks)
        note = f"The score is its change from session {' to '.join(self._study.paired)}."
        reads, strength = reads_of(stage), self._strength(sample.members)
        members = [self._study.members[index] for index in np.atleast_2d(sample.members)[0]]
        cycle_sets = self.pipeline.cycle_sets if reads & FROM_DIAGRAMS else [None]
        several = len(self.pipeline.kernels) > 1 and reads & FROM_KERNEL
        kernels = [*map(specification, self.pipeline.kernels)] if several else [None]
        for cycle_set, kernel in itertools.product(cycle_sets, kernels):
            yield RowPlan(
                id="",
                stage=spec,
                reads=reads,
                views_show={name: shown_by(view) for name, view in own_views(stage).items()},
                view_sources=view_sources(stage),
                networks=networks,
                is_summary=isinstance(stage, Summary),
                split=contrast.split,
                cycles=str(cycle_set) if cycle_set else None,
                kernel=kernel,
                design=sample.design,
                members=sample.members,
                covariates=sample.covariates,
                automatic_terms=adjusted.terms,
                strata_of=adjusted.strata_of,
                free=adjusted.free,
                family=self._family(contrast, spec),
                with_motion=adjusted.with_motion,
                strength=strength,
                holds_strength=_holds_strength(adjusted, strength, networks),
                has_loads=all("lesion_loads" in member.has for member in members),
                left_out=sample.left_out,
                is_difference=contrast.is_difference,
                notes=(note,) if contrast.is_difference else (),
            )


def _two_group_partners(tests: Sequence[Statistic]) -> dict[Statistic, Statistic]:
    """For each test of several groups: the test of the same procedure that takes only two."""
    return {
        test: other
        for test, other in itertools.permutations(tests, 2)
        if test.procedure and test.procedure == other.procedure
        if "several-groups" in test.accepts - other.accepts
    }


def _holds_strength(
    adjusted: AdjustedSample, strength: Mapping[str, Floats], networks: Sequence[str]
) -> bool:
    """Whether both measures of strength are covariates, or follow from covariates and blocks."""

    def is_absorbed(values: Floats) -> bool:
        left = adjusted.sample.design.residualise(values)
        return bool(np.abs(left).max() <= 1e-9 * np.abs(values).max())

    return all(
        name in adjusted.held or (name in strength and is_absorbed(strength[name]))
        for name in in_each(networks, STRENGTH)
    )


def _block_warning(test: Statistic, design: Design) -> Iterator[str]:
    """A warning if a test with no model meets blocks that hold the groups in unequal shares."""
    if design.blocks is None or not design.levels or "covariates" in test.accepts:
        return
    shares = [
        np.bincount(design.groups[design.blocks == block], minlength=len(design.levels))
        / np.sum(design.blocks == block)
        for block in np.unique(design.blocks)
    ]
    if np.ptp(shares, axis=0).max() > 0.1:
        sets = "blocks" if design.sites is None else "sites"
        yield (
            f"The {sets} hold the groups of {design.name!r} in unequal shares, and {test.name} has "
            f"no term for {sets}, so their differences can hide an effect. {LINEAR_TEST} has one."
        )


def _with_ids(rows: Sequence[RowPlan], stages: Sequence[Stage]) -> Iterator[RowPlan]:
    """The rows of these stages, each with an ID of its own."""
    used: set[str] = set()
    tests = {specification(stage): specification(stage, for_id=True) for stage in stages}
    sharing = Counter(tests.values())
    for row in rows:
        split = "" if row.split == "groups" or row.is_summary else row.split
        cycles = "" if row.cycles in (None, "all") else str(row.cycles)
        test = tests[row.stage] if sharing[tests[row.stage]] == 1 else row.stage
        label = stem = label_of(
            label_of(row.design.name)[:30], row.lesion_side, split, cycles, row.kernel or "", test
        )
        number = 1
        while label.casefold() in used:  # some file systems ignore letter case
            number += 1
            label = f"{stem}No{number}"
        used.add(label.casefold())
        yield replace(row, id=label)
