"""The 2-Wasserstein distance between diagrams."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tlsm_bids import Diagram, Embedding
from tlsm_plugins._arrays import Array, double_centred
from tlsm_plugins.kernels._pairs import pairwise
from tlsm_plugins.kernels._triangle import TriangleKernel


@dataclass(frozen=True)
class Wasserstein(TriangleKernel):
    """The 2-Wasserstein distance, double-centred; its Gram matrix may be indefinite.

    Diagrams that lie on one line, as in dimension 0 or the graph filtration, are matched in
    sorted order and never to the diagonal.
    """

    name = "wasserstein"

    def methods(self) -> str:
        return "the 2-Wasserstein distance"

    def fit(self, diagrams: Sequence[Diagram]) -> Embedding:
        points, side = self.scaled(diagrams)
        on_line = all(d.dimension == 0 or np.isinf(d.bars[:, 1]).all() for d in diagrams)
        if on_line and all(map(len, points)):
            values = _quantiles([p[:, 1 if diagrams[0].dimension == 0 else 0] for p in points])
            return Embedding(values @ values.T, side=side)
        halves = -0.5 * pairwise(self.name, squared_distance, points)
        return Embedding(double_centred(halves), side=side)


def squared_distance(one: Array, other: Array) -> float:
    """The least total squared length of a matching in which any point may go to the diagonal.

    Pairing two points saves their two trips to the diagonal, less the gap between them, so this
    is an assignment problem. Solving it is exact, and quicker than gudhi's approximate auction.
    """
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    alone, other_alone = (np.square(p[:, 1] - p[:, 0]) / 2 for p in (one, other))
    gaps = cdist(one, other, "sqeuclidean")
    extra = np.minimum(gaps - alone[:, None] - other_alone, 0)
    rows, columns = linear_sum_assignment(extra)
    saves = extra[rows, columns] < 0
    rows, columns = rows[saves], columns[saves]
    # Summed from its parts, so that equal diagrams are at exactly 0.
    alone[rows], other_alone[columns] = gaps[rows, columns], 0
    return float(alone.sum() + other_alone.sum())


def _quantiles(samples: Sequence[Array]) -> Array:
    """Sorted values; a sample with fewer, from missing regions, is stretched to the longest."""
    count = max(map(len, samples))
    return np.array(
        [
            np.sort(sample)[(2 * np.arange(count) + 1) * len(sample) // (2 * count)]
            for sample in samples
        ]
    )
