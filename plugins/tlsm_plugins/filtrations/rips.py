"""The Rips filtration: loops by our own sweep, which the rings need, and the rest by gudhi."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from tlsm_bids import Diagram, Filtration, UsageError
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import GUDHI
from tlsm_plugins.filtrations._loops import loops
from tlsm_plugins.filtrations._rings import shortest_rings

#: Dimension 2 looks at every set of four regions, so its cost grows with the fourth power.
MAX_REGIONS_FOR_VOIDS = 300


@dataclass(frozen=True)
class Rips(Filtration):
    """Rips filtration over Z/2, with a shortest representative ring for each loop."""

    name = "rips"
    dimensions = (0, 1, 2)
    references: ClassVar[tuple[str, ...]] = (GUDHI,)

    def methods(self) -> str:
        return (
            "the Rips filtration with coefficients in Z/2 (in dimensions 0 and 2 by GUDHI; "
            "Maria et al., 2014)"
        )

    def diagram(self, distances: Array, dimension: int) -> Diagram:
        if dimension == 2 and len(distances) > MAX_REGIONS_FOR_VOIDS:
            raise UsageError(
                f"Dimension 2 is limited to {MAX_REGIONS_FOR_VOIDS} regions, and this network "
                f"has {len(distances)}. Choose fewer with --regions, or a coarser atlas."
            )
        if len(distances) < dimension + 3 and dimension > 0:
            return Diagram(distances[:0, :0], dimension)
        return Diagram(self._bars(distances, dimension), dimension)

    def cycles(self, distances: Array, diagram: Diagram) -> Sequence[tuple[int, ...]]:
        return shortest_rings(distances, diagram.bars)

    def _bars(self, distances: Array, dimension: int) -> Array:
        if dimension == 1:
            return loops(distances).bars.copy()

        from gudhi.sklearn.rips_persistence import RipsPersistence

        # In a sparse network every region has an edge of the longest length. Those edges end
        # whatever is left, which is known without building their triangles.
        longest = distances.max()
        is_sparse = dimension > 0 and (distances.max(axis=1) == longest).all()
        threshold = distances[distances < longest].max(initial=0) if is_sparse else float("inf")
        # gudhi's default field is Z/11, and its SimplexTree is twenty times slower than this.
        rips = RipsPersistence(
            dimension, threshold, input_type="full distance matrix", homology_coeff_field=2
        )
        bars = rips.fit_transform([distances])[0]
        return bars.clip(max=longest) if is_sparse else bars
