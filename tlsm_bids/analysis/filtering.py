"""One network's diagram and rings, whatever the order of its regions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tlsm_bids.model.arrays import Floats
from tlsm_bids.model.diagram import Diagram
from tlsm_bids.model.errors import DataError, UsageError, listing
from tlsm_bids.stages.contracts import Filtration, overrides
from tlsm_bids.stages.guards import blaming, expect
from tlsm_bids.topology.distances import to_distances, usable_regions


def check_dimension(filtration: Filtration, dimension: int) -> None:
    """Refuse a dimension that the filtration does not have."""
    if dimension not in filtration.dimensions:
        raise UsageError(
            f"The filtration {filtration.name!r} has no dimension {dimension}. "
            f"Choose from: {listing(filtration.dimensions)}."
        )


def has_rings(filtration: Filtration, dimension: int) -> bool:
    """Whether the bars have representative cycles."""
    return dimension == 1 and overrides(filtration, Filtration, "cycles")


def zero_missing(network: Floats) -> Floats:
    """The network with r = 0 for its unusable regions."""
    return np.nan_to_num(network, nan=0.0)


def network_diagram(
    network: Floats,
    filtration: Filtration,
    distance: str,
    dimension: int,
    *,
    regions: Sequence[str] | None = None,
    rings: bool = False,
) -> Diagram:
    """The diagram of the usable regions, most persistent bar first, with no bar of zero length.

    The filtration sees the regions sorted by name, so that it breaks ties by name.
    """
    nodes = np.flatnonzero(usable_regions(network)).tolist()
    if not nodes:
        raise DataError("No pair of regions has a value: the matrix is all NaN. Check its source.")
    if regions is not None:
        nodes.sort(key=regions.__getitem__)
    distances = to_distances(network[np.ix_(nodes, nodes)], distance)
    with blaming(filtration):
        found: Diagram = expect(filtration.diagram(distances, dimension), Diagram)
        lasting = Diagram(found.bars[found.persistence > 0], dimension)
        births, deaths = lasting.bars.T
        diagram = lasting.select(np.lexsort((births, births - deaths)))
        if not rings:
            return diagram
        cycles = filtration.cycles(distances, diagram)
        return replace(diagram, rings=tuple(tuple(nodes[at] for at in ring) for ring in cycles))
