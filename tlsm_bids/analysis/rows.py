"""Computes the rows of a group analysis."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tlsm_bids.analysis.checks import pairwise_tests, reviewer_checks
from tlsm_bids.analysis.influence import influence
from tlsm_bids.analysis.maps import described_maps, direction, mean_surfaces, tested_maps
from tlsm_bids.analysis.pipeline import Pipeline
from tlsm_bids.analysis.testing import run_test
from tlsm_bids.inference.designs import check_design
from tlsm_bids.model.diagram import Diagram
from tlsm_bids.model.embedding import Embedding
from tlsm_bids.model.errors import DamagedError, DataError
from tlsm_bids.model.results import FROM_KERNEL, RowPlan, RowResult
from tlsm_bids.model.settings import Analysis
from tlsm_bids.stages.cohort import Cohort, CohortSource, Store, embedding_of
from tlsm_bids.stages.contracts import Kernel, Statistic, Summary
from tlsm_bids.stages.guards import blaming, embed, plain_extras
from tlsm_bids.topology.polygons import CycleSet


@dataclass
class RowRunner:
    """Runs rows, and fits each kernel only once for the rows that share their diagrams."""

    pipeline: Pipeline
    analysis: Analysis
    seed: int
    store: Store
    #: By member: the whole diagram.
    diagrams: Mapping[int, Diagram]
    _fitted: dict[tuple[object, ...], Callable[[], Embedding]] = field(default_factory=dict)

    def run(self, row: RowPlan) -> RowResult:
        """A row that these data cannot answer gives no outcome, and says why."""
        try:
            if row.problem is None and row.cycles is not None:
                row = self._without_empty(row)
            if row.problem is not None:
                return RowResult(plan=row)
            return self._summarise(row) if row.is_summary else self._test(row)
        except DamagedError:
            raise
        except DataError as error:
            return RowResult(plan=replace(row, problem=str(error)))

    def _summarise(self, row: RowPlan) -> RowResult:
        summary = self.pipeline.registry.build(Summary, row.stage)
        cohort = self._cohort(row, self.pipeline.kernel)
        if row.reads == "gram":  # of a ladder of scales, a summary gets the middle one
            cohort = replace(cohort, _scale=(len(embedding_of(cohort).grams) - 1) // 2)
        with blaming(summary):
            extras = plain_extras(summary.summarise(cohort, row.design))
        return RowResult(plan=row, extras=extras, maps=described_maps(extras), map_label="value")

    def _test(self, row: RowPlan) -> RowResult:
        statistic = self.pipeline.registry.build(Statistic, row.stage)
        cohort = self._cohort(row, self.pipeline.kernel)
        wanted = self.analysis.permutations
        tested = run_test(statistic, cohort, row.design, wanted)
        evaluator, extras = tested.evaluator, tested.evaluator.extras()
        notes = [*row.notes, *extras.notes]
        if row.reads == "rings" or (row.cycles and CycleSet.parse(row.cycles).needs_rings):
            rings = [r for member in row.members.ravel() for r in self.diagrams[member].rings or ()]
            if () in rings:
                notes.append(
                    f"{rings.count(())} of {len(rings)} bars have no ring, and do not count."
                )
        if tested.scale is not None:
            notes.append(f"The smallest p was at {tested.scale}; p allows for that choice.")
        if tested.outcome.exact and tested.outcome.permutations < 40:
            notes.append(f"Only {tested.outcome.permutations} relabellings exist, so p is coarse.")

        tables = {}
        embedding = embedding_of(cohort) if row.reads in FROM_KERNEL else None
        if embedding is not None and embedding.surfaces is not None:
            tables["surfaces"] = mean_surfaces(cohort.surfaces, row.design)
        if tested.features is None and len(row.design.levels) > 2:
            tables |= pairwise_tests(statistic, cohort, row.design, wanted)
        if row.reads == "gram" and tested.features is None and not self.analysis.no_checks:
            under = functools.partial(self._cohort, row)
            tables["checks"] = reviewer_checks(row, statistic, self.pipeline, under, wanted)
            tables["influence"] = influence(statistic, cohort, row.design)
        return RowResult(
            plan=replace(row, notes=tuple(notes)),
            outcome=tested.outcome,
            null_method=tested.draws.method,
            flips_signs=tested.draws.signs,
            label=_label(evaluator.label, evaluator.tail, bool(tested.features), tested.scale),
            map_label=("t" if evaluator.signed else "F")
            if evaluator.can_enhance
            else (evaluator.label if tested.features else "weight"),
            direction=direction(
                row.design, evaluator.measure, evaluator.signed or not tested.features
            ),
            maps=(*tested_maps(evaluator.maps, tested.features), *described_maps(extras)),
            extras=replace(extras, maps=()),
            tables=tables,
            side=embedding and embedding.side,
        )

    def _selected(self, row: RowPlan, members: Sequence[int]) -> list[Diagram]:
        cycle_set, lobes = CycleSet.parse(str(row.cycles)), self.store.atlas.lobes
        whole = [self.diagrams[member] for member in members]
        return [diagram.select(cycle_set.members(diagram, lobes)) for diagram in whole]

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
            motion=None if row.motion is None else row.motion[kept],
            left_out={**row.left_out, **dropped},
            notes=(*row.notes, f"{len(dropped)} people with no such cycle were left out."),
        )
        try:
            check_design(row.design)
        except DataError:
            return replace(row, problem="Too few people have such a cycle to be compared.")
        return row

    def _cohort(self, row: RowPlan, kernel: Kernel) -> Cohort:
        members = row.members.ravel().tolist()
        diagrams = self._selected(row, members) if row.cycles is not None else None
        fitted = self._fitted.setdefault(
            (repr(kernel), row.cycles, *members),
            functools.cache(lambda: embed(kernel, cohort.diagrams)),
        )
        source = CohortSource(self.store, members, diagrams, fitted, self.seed)
        cohort = Cohort(source, np.arange(len(members)).reshape(row.members.shape))
        return cohort


def _label(label: str, tail: str, is_map: bool, scale: str | None) -> str:
    """The name of the number that stands in the results."""
    if scale is not None:
        return "−log10 of the smallest p over scales"
    if not is_map:
        return label
    if label == "t":
        label = {"two-sided": "|t|", "less": "−t"}.get(tail, label)
    return f"largest {label}"
