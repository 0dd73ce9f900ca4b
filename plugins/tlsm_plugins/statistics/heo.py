"""Heo's ANOVA."""

import itertools
from dataclasses import dataclass

import numpy as np

from tlsm_bids import Cohort, Design, Evaluator, Statistic, option
from tlsm_plugins._arrays import Array, double_centred
from tlsm_plugins._references import work
from tlsm_plugins.statistics.permanova import PseudoF


@dataclass(frozen=True)
class Heo(Statistic):
    """One-way ANOVA on the first Isomap coordinate of the distances between diagrams."""

    name = "heo"
    accepts = frozenset({"two-groups", "several-groups", "blocks", "change"})
    references = (work("heo2012"),)

    neighbours: int = option(5, "neighbours of each person in Isomap's graph", above=0)

    def methods(self) -> str:
        return (
            f"analysis of variance on the first Isomap coordinate ({self.neighbours} neighbours; "
            "Heo et al., 2012)"
        )

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        coordinate = isomap_coordinate(np.sqrt(cohort.squared_distances), self.neighbours)
        evaluator = PseudoF(np.outer(coordinate, coordinate), design)
        evaluator.label = "F on the first Isomap coordinate"
        evaluator.whole = "the variance of the first Isomap coordinate"
        return evaluator


def isomap_coordinate(distances: Array, neighbours: int) -> Array:
    """The first principal coordinate of the shortest paths through each point's neighbours.

    All who tie for the last neighbour's place count. scikit-learn takes the earliest rows, and
    since rows often come sorted by group, that would let the groups shape the coordinate.
    """
    from scipy.linalg import eigh
    from scipy.sparse.csgraph import connected_components, csgraph_from_dense, shortest_path

    last = len(distances) - 1
    rounding = 1e-7 * distances.max()
    linked = distances <= np.sort(distances, axis=1)[:, [min(neighbours, last)]] + rounding
    # Well-separated groups split the graph. Every two parts are joined where they are nearest.
    parts, part = connected_components(linked, directed=False)
    for one, other in itertools.combinations(range(parts), 2):
        between = np.ix_(part == one, part == other)
        linked[between] = distances[between] <= distances[between].min() + rounding
    graph = csgraph_from_dense(np.where(linked, distances, np.inf), null_value=np.inf)
    centred = double_centred(-0.5 * shortest_path(graph, directed=False) ** 2)
    return eigh(centred, subset_by_index=(last, last))[1][:, 0]
