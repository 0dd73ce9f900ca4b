"""The 2-Wasserstein distance between diagrams."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tlsm_bids import Diagram, Embedding, option
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import GUDHI
from tlsm_plugins.kernels._pairs import pairwise
from tlsm_plugins.kernels._triangle import TriangleKernel


@dataclass(frozen=True)
class Wasserstein(TriangleKernel):
    """The 2-Wasserstein distance, double-centred; its Gram matrix may be indefinite.

    Diagrams that lie on one line, as in the graph filtration, are matched in sorted order.
    """

    name = "wasserstein"
    references = (GUDHI,)

    error: float = option(0.01, "largest relative error of a distance", above=0)

    def methods(self) -> str:
        return "the 2-Wasserstein distance"

    def fit(self, diagrams: Sequence[Diagram]) -> Embedding:
        points, side = self.scaled(diagrams)
        on_line = all(d.dimension == 0 or np.isinf(d.bars[:, 1]).all() for d in diagrams)
        if on_line and all(map(len, points)):
            values = _quantiles([p[:, 1 if diagrams[0].dimension == 0 else 0] for p in points])
            return Embedding(values @ values.T, side=side)

        from gudhi.hera import wasserstein_distance

        def squared(one: Array, other: Array) -> float:
            if np.array_equal(one, other):
                return 0.0
            return wasserstein_distance(one, other, order=2, internal_p=2, delta=self.error) ** 2

        halves = -0.5 * pairwise(self.name, squared, points)
        means = halves.mean(axis=0)
        return Embedding(halves - means - means[:, None] + means.mean(), side=side)


def _quantiles(samples: Sequence[Array]) -> Array:
    """Sorted values; a sample with fewer, from missing regions, is stretched to the longest."""
    count = max(map(len, samples))
    return np.array(
        [
            np.sort(sample)[(2 * np.arange(count) + 1) * len(sample) // (2 * count)]
            for sample in samples
        ]
    )
