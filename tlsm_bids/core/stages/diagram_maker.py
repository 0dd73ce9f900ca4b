"""How one run turns networks into diagrams."""

from dataclasses import dataclass, field

from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.kinds import NetworkKind
from tlsm_bids.core.stages.contracts import Filtration
from tlsm_bids.core.stages.filtering import as_tested, has_rings, network_diagram
from tlsm_bids.core.topology.distances import distance_for
from tlsm_bids.core.topology.polygons import CycleSet


@dataclass(frozen=True)
class DiagramMaker:
    """Calling it gives a network's diagram in the form that a test sees."""

    filtration: Filtration
    atlas: Atlas
    kind: NetworkKind
    #: As the option gave it.
    distance: str
    dimension: int = 1
    cycles: CycleSet = field(default_factory=lambda: CycleSet.parse("all"))

    def __call__(self, network: Floats) -> Diagram:
        return self.tested(self.whole(network))

    def whole(self, network: Floats) -> Diagram:
        """Every bar, with its ring if the filtration gives rings."""
        return network_diagram(
            network,
            self.filtration,
            distance_for(self.distance, self.kind),
            self.dimension,
            regions=self.atlas.regions,
            rings=has_rings(self.filtration, self.dimension),
            zero_is_absent=self.kind.zero_is_absent,
        )

    def tested(self, whole: Diagram) -> Diagram:
        """The bars of the cycle set, each with a finite length."""
        is_chosen = self.cycles.members(whole, self.atlas.lobes)
        chosen = whole if all(is_chosen) else whole.select(is_chosen)
        return as_tested(chosen, self.kind, self.distance)
