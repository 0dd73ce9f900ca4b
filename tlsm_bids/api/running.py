"""Runs one test on data in memory, by the code that plans and computes a group analysis."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, TypeVar

from tlsm_bids.analysis.mirrored_names import shown_result
from tlsm_bids.analysis.pipeline import Pipeline
from tlsm_bids.analysis.planning import plan_group
from tlsm_bids.analysis.rows import RowRunner
from tlsm_bids.api.held import NEEDS_LESIONS, NUMBERED, HeldNetworks
from tlsm_bids.api.question import PosedQuestion
from tlsm_bids.core.connectivity.mirror import atlas_by_lesion_side
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.errors import DataError, UsageError, listing
from tlsm_bids.core.model.kinds import NetworkKind
from tlsm_bids.core.model.outcome import Outcome
from tlsm_bids.core.model.results import GroupPlan, RowPlan, RowResult, WhyFree, stored_sources
from tlsm_bids.core.model.settings import Analysis, Topology
from tlsm_bids.core.stages.cohort import Store
from tlsm_bids.core.stages.contracts import Filtration, Kernel, Stage, Statistic, reads_of
from tlsm_bids.core.stages.registry import Registry

S = TypeVar("S", bound=Stage)

_WHY_FREE: dict[WhyFree, str] = {
    "turned-off": "as `adjust` is 'none'",
    "no-model": "since this test takes no covariates",
    "too-few": "since the people are too few for more terms",
    "unknown": "which is not known",
    "is-score": "since that is what the score measures",
    "intact-group": "since one group has no lesions",
    "own-correction": "but the test corrects for it",
}


def build_stage(kind: type[S], given: str | S) -> S:
    """A stage from its specification, or the caller's own."""
    if isinstance(given, str):
        return Registry.load().build(kind, given)
    if isinstance(given, type) or not hasattr(given, "name"):
        raise UsageError(
            f"Give the {kind.__name__.lower()} as text, or as an instance of a "
            f"tlsm_bids.{kind.__name__} that has a `name`, not {given!r}."
        )
    return given


@dataclass(frozen=True)
class _WithOwnStages(Registry):
    """The installed stages, and objects that the caller made."""

    own: dict[tuple[type[Stage], str], Any] = field(default_factory=dict)

    def offer(self, kind: type[S], given: str | S) -> str:
        """Register a caller's own stage, and return the specification that builds it."""
        if isinstance(given, str):
            return given
        spec = f"{build_stage(kind, given).name}:(given)"
        self.own[kind, spec] = self.with_views(given)
        return spec

    def build(self, kind: type[S], spec: str) -> S:
        return self.own[kind, spec] if (kind, spec) in self.own else super().build(kind, spec)


@dataclass(frozen=True, eq=False)
class Comparison:
    """One test, with its stages built and checked against each other."""

    pipeline: Pipeline
    analysis: Analysis
    #: What the caller has of each scan.
    holds: frozenset[str]

    @classmethod
    def build(
        cls,
        test: str | Statistic | None,
        kernel: str | Kernel,
        permutations: int | None,
        *,
        filtration: str | Filtration = defaults.FILTRATION,
        distance: str = Topology.distance,
        dimension: int = 1,
        cycles: str = "all",
        holds: frozenset[str] = frozenset({"networks"}),
        otherwise: str = NEEDS_LESIONS,
        summaries: Sequence[str] = (),
    ) -> "Comparison":
        """Build the stages, or raise UsageError. Without a `test`, the planner chooses one.

        `otherwise` is the error for a test that needs more than the caller `holds`.
        """
        if permutations is not None:
            permutations = _whole(permutations, "permutations")
        installed = Registry.load()
        registry = _WithOwnStages(installed.entries, installed.warnings)
        topology = Topology(
            filtration=registry.offer(Filtration, filtration),
            distance=distance,
            dimension=dimension,
        )
        analysis = Analysis(
            tests=() if test is None else (registry.offer(Statistic, test),),
            kernel=(registry.offer(Kernel, kernel),),
            summaries=tuple(summaries),
            cycles=(str(cycles),),
            permutations=permutations,
            no_checks=True,
        )
        pipeline = Pipeline.build(registry, topology, analysis)
        if any(stored_sources(reads_of(own)) - holds for own in pipeline.tests):
            raise UsageError(otherwise)
        return cls(pipeline, analysis, holds)

    def plan(
        self,
        asked: PosedQuestion,
        kind: NetworkKind,
        atlas: Atlas,
        further: Sequence[NetworkKind] = (),
    ) -> GroupPlan:
        """The group level's own plan for the question. Its first row is the test's."""
        self.pipeline.check_lobes(atlas.lobes, atlas.name)
        members = [replace(member, has=self.holds) for member in asked.members]
        plan = plan_group(
            members, {}, asked.tables, asked.question, self.pipeline, kind, atlas, further=further
        )
        first = plan.rows[0].design.name  # under `specific`, the other scores have rows too
        return replace(plan, rows=tuple(row for row in plan.rows if row.design.name == first))

    def run(
        self,
        plan: GroupPlan,
        held: HeldNetworks,
        diagrams: Mapping[int, Diagram],
        seed: int,
        cautions: Sequence[str],
        is_mirrored: bool = False,
        further: Sequence[tuple[Store, Mapping[int, Diagram]]] = (),
    ) -> Outcome:
        """Run the test on networks or their diagrams, and give its maps and tables too."""
        store = replace(held, participants=[member.scan.participant for member in plan.members])
        result, outcome = self.compute(plan, store, diagrams, seed, cautions, further)
        if is_mirrored:
            result = shown_result(result)
            held = replace(held, atlas=atlas_by_lesion_side(held.atlas))
        maps, tables = _frames(result, held)
        return replace(outcome, maps=maps, tables=tables)

    def compute(
        self,
        plan: GroupPlan,
        store: Store,
        diagrams: Mapping[int, Diagram],
        seed: int,
        cautions: Sequence[str],
        further: Sequence[tuple[Store, Mapping[int, Diagram]]] = (),
    ) -> tuple[RowResult, Outcome]:
        """Run the test. `diagrams` are keyed by row of `store`, and `cautions` join the notes.

        `further` holds the store and the diagrams of each further network.
        """
        row, *of_summaries = plan.rows
        # The registry finds a caller's own stage only by the specification that `offer` gave it.
        # Without `terms`, no prediction model is saved.
        row = replace(row, stage=(*self.analysis.tests, row.stage)[0], terms=None)
        runner = RowRunner(self.pipeline, self.analysis, as_seed(seed), store, diagrams)
        runner.has_networks = not isinstance(store, HeldNetworks) or store.networks is not None
        runner.further = {
            own.kind.name: RowRunner(self.pipeline, self.analysis, runner.seed, own, its_diagrams)
            for own, its_diagrams in further
        }
        result = runner.run(row)
        if (outcome := result.outcome) is None:
            raise DataError(result.plan.problem)
        said = [result.direction] if result.maps else []
        said += [*cautions, *result.plan.notes, *_design_notes(plan, row)]
        said += filter(None, [result.no_effect, result.extras.answer])
        for summary in map(runner.run, of_summaries):
            if summary.plan.problem:
                raise DataError(summary.plan.problem)
            said += filter(None, [summary.extras.answer, *summary.extras.notes])
            tables = {**result.extras.tables, **summary.extras.tables}
            result = replace(result, extras=replace(result.extras, tables=tables))
        return result, replace(outcome, notes=tuple(said))


def as_seed(seed: Any) -> int:
    """A caller's seed, which may be written as a float."""
    return _whole(seed, "seed") if isinstance(seed, Real) else seed


def _whole(number: Any, name: str) -> int:
    """A count, which may be written as 1e5."""
    if not (isinstance(number, Real) and float(number).is_integer() and float(number) >= 0):
        raise UsageError(f"`{name}` must be a whole number that is not negative, not {number!r}.")
    return number if isinstance(number, int) else int(float(number))


def own_tables(result: RowResult) -> dict[str, Any]:
    """The core's and the stage's tables of a result by name, as DataFrames."""
    from tlsm_bids.api.frames import frame_of, side_by_side

    named = side_by_side(result.tables, result.extras.tables)
    return {name: frame_of(table) for name, table in named.items()}


def _frames(result: RowResult, held: HeldNetworks) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    """A result's maps by kind and its tables by name, as DataFrames."""
    from tlsm_bids.api.frames import frame_of
    from tlsm_bids.derivatives.group.maps import map_table

    maps = {str(m.where.kind): frame_of(map_table(result, m, held.atlas)) for m in result.maps}
    tables = own_tables(result)
    if held.atlas.name == NUMBERED:
        rows = {name: row for row, name in enumerate(held.atlas.regions)}
        for frame in (*maps.values(), *tables.values()):
            for column in {"node", "node_a", "node_b"}.intersection(frame.columns):
                frame[column] = [rows.get(name, name) for name in frame[column]]
    return maps, tables


def _design_notes(plan: GroupPlan, row: RowPlan) -> Iterator[str]:
    """How the score was taken, what was held fixed and what was not, and who was left out."""
    if cuts := plan.scores.get(row.design.name, {}).get("cuts", {}).get(row.split):
        yield f"{row.design.name} was split into groups at {', '.join(f'{c:g}' for c in cuts)}."
    if row.covariates:
        yield f"Held fixed: {', '.join(row.covariates)}."
    free = defaultdict(list)
    for name, reason in row.free.items():
        free[reason].append(name)
    for reason, names in free.items():
        yield f"Not held fixed: {', '.join(names)}, {_WHY_FREE[reason]}."
    left_out = defaultdict(list)
    for person in plan.people:
        if not person["included"]:
            left_out[person["reason"]].append(person["participant_id"])
    for why, people in left_out.items():
        yield f"Left out, with {why}: {listing(people)}."
    yield from plan.warnings
