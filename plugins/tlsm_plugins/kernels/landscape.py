"""Persistence landscapes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tlsm_bids import Diagram, Embedding, Kernel, option
from tlsm_plugins._references import GUDHI
from tlsm_plugins.kernels._triangle import TriangleKernel


@dataclass(frozen=True)
class Landscape(TriangleKernel):
    """Persistence landscape: the upper envelopes of a tent on each bar."""

    name = "landscape"
    references = (
        "Bubenik (2015). Statistical topological data analysis using persistence landscapes. "
        "Journal of Machine Learning Research.",
        GUDHI,
    )

    layers: int = option(5, "number of envelopes", above=0)
    samples: int = option(200, "points along each envelope", above=1)

    def methods(self) -> str:
        sampled = f"at {self.samples} points"
        return f"the first {self.layers} persistence landscapes, {sampled} (Bubenik, 2015)"

    def fit(self, diagrams: Sequence[Diagram]) -> Embedding:
        from gudhi import representations

        points, side = self.scaled(diagrams)
        landscape = representations.Landscape(self.layers, self.samples, [0.0, 1.0])
        features = landscape.fit_transform(points)
        return Embedding(features @ features.T / self.samples, side=side)

    def variants(self) -> Sequence[Kernel]:
        layers = {max(self.layers // 2, 1), self.layers * 2} - {self.layers}
        return [replace(self, layers=count) for count in sorted(layers)]
