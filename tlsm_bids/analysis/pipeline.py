"""The stages that a run names, built and checked against each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from tlsm_bids.analysis.permutation import check_permutations
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.errors import UsageError
from tlsm_bids.core.model.network_names import network_of
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.settings import Analysis, Topology
from tlsm_bids.core.stages.cohort import Store
from tlsm_bids.core.stages.contracts import Filtration, Kernel, Statistic, Summary, reads_of
from tlsm_bids.core.stages.diagram_maker import DiagramMaker
from tlsm_bids.core.stages.filtering import build_filtration, has_rings
from tlsm_bids.core.stages.options import specification
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.stages.views import KernelView, View, stored_source
from tlsm_bids.core.topology.polygons import CycleSet

S = TypeVar("S", Kernel, Statistic, Summary)


@dataclass(frozen=True)
class Pipeline:
    """Built stages. `tests` is empty when the data are to decide the test."""

    registry: Registry
    filtration: Filtration
    kernels: tuple[Kernel, ...]
    tests: tuple[Statistic, ...]
    summaries: tuple[Summary, ...]
    cycle_sets: tuple[CycleSet, ...]
    has_rings: bool
    distance: str
    dimension: int
    #: As ``--views`` gave them.
    views: tuple[str, ...] = ()

    @property
    def kernel(self) -> Kernel:
        """The first kernel, which is the only one in most runs."""
        return self.kernels[0]

    @classmethod
    def build(cls, registry: Registry, topology: Topology, analysis: Analysis) -> "Pipeline":
        """Raise UsageError for anything that is unknown, or that does not fit together."""
        check_permutations(analysis.permutations)
        filtration = build_filtration(registry, topology)
        pipeline = cls(
            registry,
            filtration,
            tuple(_distinct([registry.build(Kernel, spec) for spec in analysis.kernel])),
            tuple(_distinct([registry.build(Statistic, spec) for spec in analysis.tests])),
            tuple(_distinct([registry.build(Summary, spec) for spec in analysis.summaries])),
            tuple(dict.fromkeys(CycleSet.parse(spec) for spec in analysis.cycles)),
            has_rings(filtration, topology.dimension),
            topology.distance,
            topology.dimension,
            analysis.views,
        )
        for spec in analysis.views:
            if network_of(spec):
                raise UsageError(f"--views {spec} names a network. Choose that with --network.")
            if stored_source(registry.view(spec)) != "networks":
                raise UsageError(
                    f"--views {spec} reads a lesion, and a case is compared with its reference "
                    "people on networks alone. Leave it out."
                )
        stages: list[Statistic | Summary] = [*pipeline.tests, *pipeline.summaries]
        for stage in stages:
            registry.used_by(stage)  # refuses one that is unknown
        want_rings = [
            f"{flag_name('cycles')} {each}" for each in pipeline.cycle_sets if each.needs_rings
        ]
        want_rings += [stage.name for stage in stages if "rings" in reads_of(stage)]
        if want_rings and not pipeline.has_rings:
            raise UsageError(
                f"{want_rings[0]} needs representative cycles, which the filtration "
                f"{filtration.name!r} does not give in dimension {topology.dimension}. Use "
                f"{flag_name('filtration')} {defaults.FILTRATION} {flag_name('dimension')} 1."
            )
        return pipeline

    @property
    def names_kernel(self) -> bool:
        """Whether the run asks for other kernels than the default one."""
        return tuple(map(specification, self.kernels)) != (defaults.KERNEL,)

    @property
    def case_views(self) -> dict[str, View]:
        """By specification, the views of a single case."""
        kernels = map(specification, self.kernels) if self.names_kernel else defaults.CASE_KERNELS
        on_diagrams = {spec: KernelView(self.registry.build(Kernel, spec)) for spec in kernels}
        specs = self.views or (*defaults.CASE_VIEWS, *on_diagrams, defaults.BASELINE_VIEW)
        return {spec: on_diagrams.get(spec) or self.registry.view(spec) for spec in specs}

    def diagram_maker(self, store: Store) -> DiagramMaker:
        """What makes the diagrams of the store's networks, with all their cycles."""
        return DiagramMaker(self.filtration, store.atlas, store.kind, self.distance, self.dimension)

    def check_lobes(self, lobes: Sequence[str] | None, atlas: str) -> None:
        """Refuse polygon classes when no analysed region has a lobe."""
        for cycle_set in self.cycle_sets:
            if cycle_set.needs_lobes and not any(lobes or ()):
                raise UsageError(
                    f"{flag_name('cycles')} {cycle_set} needs to know the regions' lobes, and "
                    f"none of those analysed in atlas {atlas} has one. Give a table of them with "
                    f"{flag_name('lobes')}."
                )


def _distinct(stages: Sequence[S]) -> list[S]:
    return list({specification(stage): stage for stage in stages}.values())
