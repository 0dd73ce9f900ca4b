"""Computes the rows of a group analysis."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from tlsm_bids.analysis.checks import Checks, pairwise_tests
from tlsm_bids.analysis.compared import compared_table
from tlsm_bids.analysis.effects import row_effect, strongest_table, with_effects
from tlsm_bids.analysis.influence import influence
from tlsm_bids.analysis.locating import with_places
from tlsm_bids.analysis.maps import described_maps, direction, mean_surfaces, result_maps
from tlsm_bids.analysis.network_scores import scores_table
from tlsm_bids.analysis.permutation import PermutationResult, run_test
from tlsm_bids.analysis.pipeline import Pipeline
from tlsm_bids.analysis.predicting import prediction_result
from tlsm_bids.analysis.prediction.contract import Predictive
from tlsm_bids.analysis.streamlines import with_streamlines
from tlsm_bids.core.inference.designs import check_design
from tlsm_bids.core.model.arrays import Ints
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.errors import DamagedError, DataError
from tlsm_bids.core.model.extras import Extras
from tlsm_bids.core.model.results import ALPHA, FROM_KERNEL, RowPlan, RowResult
from tlsm_bids.core.model.settings import Analysis
from tlsm_bids.core.model.table import Table, described_columns
from tlsm_bids.core.stages.cohort import (
    Cohort,
    CohortSource,
    Store,
    at_each_scale,
    embedding_of,
    offering_stages,
)
from tlsm_bids.core.stages.contracts import Kernel, Statistic, Summary
from tlsm_bids.core.stages.diagram_maker import DiagramMaker
from tlsm_bids.core.stages.guards import KernelFits, blaming, plain_extras
from tlsm_bids.core.stages.kept import KeptVectors
from tlsm_bids.core.stages.views import ViewStatistic
from tlsm_bids.core.topology.polygons import CycleSet

_PARTS = {"part": "A test that the claim needs.", "p": "Its p. The largest is the result's."}


@dataclass
class RowRunner:
    """Runs rows, and fits each kernel only once for the rows that share their diagrams."""

    pipeline: Pipeline
    analysis: Analysis
    seed: int
    store: Store
    #: By member: the whole diagram.
    diagrams: Mapping[int, Diagram]
    #: The vectors of costly views, on all cycles.
    kept: KeptVectors = field(default_factory=KeptVectors)
    #: False if a caller in Python gave only diagrams.
    has_networks: bool = True
    #: By name, what reads any further networks of the same scans.
    further: Mapping[str, "RowRunner"] = field(default_factory=dict)
    _kept_by_cycles: dict[str, KeptVectors] = field(default_factory=dict)
    _chosen: dict[CycleSet, dict[int, Diagram]] = field(default_factory=dict)
    _fits: dict[tuple[object, ...], KernelFits] = field(default_factory=dict)
    _trees: dict[int, Ints] = field(default_factory=dict)
    #: The latest row's source, with what it was made from.
    _latest: tuple[object, CohortSource] | None = None

    def run(self, row: RowPlan) -> RowResult:
        """Compute a row. If the data cannot answer it, its plan gets a `problem` instead."""
        try:
            for runner in (self, *self.further.values()):
                if row.problem is None and runner._has_diagrams(row):
                    row = runner._without_empty(row)
            if row.problem is not None:
                return RowResult(plan=row)
            return self._summarise(row) if row.is_summary else self._test(row)
        except DamagedError:
            raise
        except DataError as error:
            return RowResult(plan=replace(row, problem=str(error)))

    def _has_diagrams(self, row: RowPlan) -> bool:
        return row.cycles is not None and bool(self.diagrams)

    def _kernel(self, row: RowPlan) -> Kernel:
        registry = self.pipeline.registry
        return registry.build(Kernel, row.kernel) if row.kernel else self.pipeline.kernel

    def _summarise(self, row: RowPlan) -> RowResult:
        summary = self.pipeline.registry.build(Summary, row.stage)
        cohort = self._cohort(row, self._kernel(row))
        notes = []
        if "gram" in row.reads and len(scales := embedding_of(cohort).scales) > 1:
            middle = (len(scales) - 1) // 2
            cohort = at_each_scale(cohort)[middle]
            notes.append(f"Of the kernel's scales, this uses the middle one, {scales[middle]}.")
        with blaming(summary):
            extras = plain_extras(
                summary.summarise(offering_stages(cohort, summary.other_stages), row.design)
            )
        extras = replace(extras, notes=(*extras.notes, *notes))
        return RowResult(plan=row, extras=extras, maps=described_maps(extras), map_label="value")

    def _test(self, row: RowPlan) -> RowResult:
        statistic = self.pipeline.registry.build(Statistic, row.stage)
        if isinstance(statistic, Predictive) and row.features:
            statistic = statistic.using(row.features)
        elif isinstance(statistic, ViewStatistic) and row.views:
            statistic = statistic.on_views(row.views) or statistic
        cohort = self._cohort(row, self._kernel(row))
        finished = run_test(statistic, cohort, row.design, self.analysis.permutations)
        if isinstance(statistic, Predictive):
            return prediction_result(row, finished, self.store, self.pipeline.registry, self.seed)
        evaluator, extras = finished.evaluator, _extras(finished)
        is_map = finished.features is not None
        maps = with_streamlines(result_maps(finished, extras, row), cohort, row)
        maps, lacking = with_effects(maps, finished, statistic, cohort, row)
        has_foci = any(own.where.foci is not None for own in maps)
        uncovered = [m.coverage.caution for m in maps if m.coverage and m.coverage.caution]
        notes = (*row.notes, *uncovered, *extras.notes, *self._cautions(row, finished))
        try:
            effect, no_effect = row_effect(finished, maps, row), ""
        except DataError as error:
            effect, no_effect = None, f"There is no effect with an interval. {error}"
        result = RowResult(
            plan=replace(row, notes=(*notes, *lacking)),
            outcome=replace(finished.outcome, effect=effect),
            no_effect=no_effect,
            effect_at_peak=(is_map or has_foci) and effect is not None,
            null_method=finished.draws.method,
            flips_signs=finished.draws.signs,
            label=_overall_label(finished),
            map_label=_map_label(finished),
            counted_label=evaluator.counted_label,
            evidence_of=statistic.evidence_of,
            claim=str(evaluator.claim_in_words),
            includes_spread=not statistic.allows_unequal_spread,
            measure=evaluator.measure,
            signed=is_map and evaluator.signed,
            direction=direction(row, evaluator.measure, evaluator.signed or not is_map),
            maps=maps,
            extras=replace(extras, maps=()),
            tables=self._tables(row, statistic, cohort, finished),
            side=embedding_of(cohort).side if row.reads & FROM_KERNEL else None,
        )
        if is_map or finished.outcome.p >= ALPHA:
            return result
        return with_places(result, statistic, cohort, self.pipeline.registry, self.analysis)

    def _tables(
        self, row: RowPlan, statistic: Statistic, cohort: Cohort, finished: PermutationResult
    ) -> dict[str, Table]:
        """A result's further tables: views, surfaces, pairs of groups, checks and influence."""
        wanted, is_map = self.analysis.permutations, finished.features is not None
        tables = {} if finished.views is None else {"views": finished.views}
        if finished.outcome.p < ALPHA and (table := strongest_table(finished, cohort, row.design)):
            tables["strongest"] = table
        if finished.parts:
            tables["parts"] = described_columns(_PARTS, *zip(*finished.parts.items(), strict=True))
        if row.compared:
            tables["compared"] = compared_table(row, cohort.participants)
        if finished.evaluator.has_scores:
            with suppress(DataError):  # the row then says why it has no effect
                tables["scores"] = scores_table(finished.evaluator, cohort, row.design)
        if row.reads & FROM_KERNEL and embedding_of(cohort).surfaces is not None:
            tables["surfaces"] = mean_surfaces(cohort.surfaces, row.design)
        if not is_map and len(row.design.levels) > 2:
            tables |= pairwise_tests(statistic, cohort, row.design, wanted)
        if self.analysis.no_checks:
            return tables
        registry = self.pipeline.registry
        checks = Checks(row, statistic, finished, registry, self._kernel(row), cohort, wanted)
        tables["checks"] = checks.table()
        if not is_map and finished.views is None and "gram" in row.reads:
            tables["influence"] = influence(statistic, cohort, row.design)
        return tables

    def _cautions(self, row: RowPlan, finished: PermutationResult) -> Iterator[str]:
        if "rings" in row.reads or (row.cycles and CycleSet.parse(row.cycles).needs_rings):
            members = row.members.ravel().tolist()
            rings = [ring for member in members for ring in self.diagrams[member].rings or ()]
            if () in rings:
                yield f"{rings.count(())} of {len(rings)} bars have no ring, and do not count."
        if finished.features is not None and finished.evaluator.signed:
            sign = {"greater": "positive", "less": "negative"}.get(finished.evaluator.tail)
            if sign:
                yield f"The test is one-sided: only {sign} values count."
        if finished.scale is not None:
            yield f"The smallest p was at {finished.scale}; p allows for that choice."
        if finished.outcome.exact and finished.outcome.permutations <= 40:
            yield f"Only {finished.outcome.permutations} relabellings exist, so p cannot be small."

    def _maker(self, row: RowPlan) -> DiagramMaker:
        return replace(
            self.pipeline.diagram_maker(self.store), cycles=CycleSet.parse(str(row.cycles))
        )

    def _selected(self, row: RowPlan, members: Sequence[int]) -> list[Diagram]:
        maker = self._maker(row)
        chosen = self._chosen.setdefault(maker.cycles, {})
        for member in set(members) - chosen.keys():
            chosen[member] = maker.tested(self.diagrams[member])
        return [chosen[member] for member in members]

    def _without_empty(self, row: RowPlan) -> RowPlan:
        """Apply ``--empty-diagrams``. A person with one empty scan of a pair loses both."""
        members = row.members.ravel().tolist()
        empty = [
            m for m, d in zip(members, self._selected(row, members), strict=True) if not len(d)
        ]
        if len(empty) == len(members):
            return replace(row, problem=f"Nobody has a cycle in the set {row.cycles}.")
        if not empty or self.analysis.empty_diagrams == "keep":
            return row
        dropped = {self.store.participant(m): f"no cycle in the set {row.cycles}" for m in empty}
        labels = [self.store.participant(member) for member in np.atleast_2d(row.members)[0]]
        kept = np.flatnonzero([label not in dropped for label in labels])
        row = replace(
            row,
            design=row.design.select(kept),
            members=row.members[..., kept],
            with_motion=None if row.with_motion is None else row.with_motion.select(kept),
            strength={name: values[kept] for name, values in row.strength.items()},
            compared={
                name: [own[at] for at in kept.tolist()] for name, own in row.compared.items()
            },
            left_out={**row.left_out, **dropped},
            notes=(*row.notes, f"{len(dropped)} people with no such cycle were left out."),
        )
        try:
            check_design(row.design)
        except DataError:
            return replace(row, problem="Too few people have such a cycle to be compared.")
        return row

    def _cohort(self, row: RowPlan, kernel: Kernel) -> Cohort:
        rows = np.arange(row.members.size).reshape(row.members.shape)
        return Cohort(self._source(row, kernel), rows)

    def _source(self, row: RowPlan, kernel: Kernel) -> CohortSource:
        """The row's data. It is the previous row's if it can be, with the work that they share."""
        members = row.members.ravel().tolist()
        made_from = (row.cycles, row.kernel, members)
        if self._latest is not None and self._latest[0] == made_from:
            return self._latest[1]
        diagrams = self._selected(row, members) if self._has_diagrams(row) else None
        fits = self._fits.setdefault((row.cycles, *members), KernelFits(diagrams))
        build, fit = self.pipeline.registry.build, functools.partial(fits, kernel)
        is_whole = row.cycles in (None, "all")
        source = CohortSource(
            self.store,
            members,
            diagrams,
            fit,
            self.seed,
            build,
            fits,
            self.pipeline.distance,
            self._trees,
            self._maker(row) if diagrams is not None and self.has_networks else None,
            self.kept
            if is_whole
            else self._kept_by_cycles.setdefault(str(row.cycles), KeptVectors()),
            {name: own._source(row, kernel) for name, own in self.further.items()},
        )
        self._latest = made_from, source
        return source


def _extras(finished: PermutationResult) -> Extras:
    """The evaluator's extras, with what it adds once it is known what is significant."""
    extras = finished.evaluator.extras()
    p = finished.outcome.p if finished.features is None else finished.features.p_fwe
    more = finished.evaluator.follow_up(np.flatnonzero(p < ALPHA))
    return Extras(
        {**extras.tables, **more.tables},
        extras.plots + more.plots,
        extras.maps + more.maps,
        extras.notes + more.notes,
        {**extras.figures, **more.figures},
        more.answer or extras.answer,
    )


def _overall_label(finished: PermutationResult) -> str:
    """The name of the number that stands in the results."""
    label = finished.evaluator.label
    if finished.parts:
        return "statistic of the part with the largest p"
    if finished.scale is not None:
        return "−log10 of the smallest p over scales"
    if finished.views is not None and len(finished.views) > 1:
        is_sum = finished.evaluator.combines == "sum"
        return "sum of −log10 p over views" if is_sum else "−log10 of the smallest p over views"
    if finished.features is None:
        return label
    if label == "t":
        label = {"two-sided": "|t|", "less": "−t"}.get(finished.evaluator.tail, label)
    evaluator = finished.evaluator
    if evaluator.reported is not None and not evaluator.has_family_statistic:
        return f"largest {label}" if evaluator.can_enhance else f"{label} at the smallest p"
    return f"largest {label}"


def _map_label(finished: PermutationResult) -> str:
    """The name of the values in the result's maps."""
    if finished.features is None:
        return finished.evaluator.map_label or "weight"
    if finished.evaluator.map_label:
        return finished.evaluator.map_label
    if finished.evaluator.can_enhance and finished.evaluator.linear_model is not None:
        return "t" if finished.evaluator.signed else "F"
    return finished.evaluator.label
