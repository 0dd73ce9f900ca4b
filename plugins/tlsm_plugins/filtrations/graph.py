"""The graph filtration."""

from dataclasses import dataclass

import numpy as np

from tlsm_bids import Diagram, Filtration
from tlsm_plugins._arrays import Array


@dataclass(frozen=True)
class Graph(Filtration):
    """Edges alone: the minimum spanning tree ends components, every other edge starts a cycle.

    No triangle is filled, so no cycle dies.
    """

    name = "graph"

    def methods(self) -> str:
        return "the graph filtration, in which no triangle is filled"

    def diagram(self, distances: Array, dimension: int) -> Diagram:
        from scipy.sparse.csgraph import minimum_spanning_tree

        upper = np.triu_indices(len(distances), 1)
        lengths = distances[upper]
        # Ranks from 1, because scipy takes a zero for no edge.
        ranks = np.zeros_like(distances)
        ranks[upper] = 1 + np.argsort(np.argsort(lengths, kind="stable"))
        in_tree = minimum_spanning_tree(ranks).data.astype(int) - 1
        rising = np.sort(lengths)
        if dimension == 0:
            deaths = np.append(rising[in_tree], np.inf)
            return Diagram(np.column_stack([np.zeros_like(deaths), deaths]), 0)
        births = np.delete(rising, in_tree)
        return Diagram(np.column_stack([births, np.full_like(births, np.inf)]), 1)
