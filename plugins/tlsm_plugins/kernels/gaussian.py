"""A Gaussian at each point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from tlsm_bids import Diagram, Embedding, Kernel, option
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import GUDHI
from tlsm_plugins.kernels._pairs import pairwise
from tlsm_plugins.kernels._triangle import SIGMA_HELP, TriangleKernel, gaussian_width


@dataclass(frozen=True)
class Gaussian(TriangleKernel):
    """A Gaussian at each point, with no boundary."""

    name = "gaussian"
    references: ClassVar[tuple[str, ...]] = (GUDHI,)

    sigma: float = option(10.0, SIGMA_HELP, above=0)

    def methods(self) -> str:
        return f"a Gaussian at each point (σ = {self.sigma:g} on a triangle 100 pixels wide)"

    def fit(self, diagrams: Sequence[Diagram]) -> Embedding:
        import sklearn

        points, side = self.scaled(diagrams)
        kernel = self._gudhi_kernel(gaussian_width(self.sigma))

        def product(one: Array, other: Array) -> float:
            with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
                return float(kernel(one, other)) if len(one) and len(other) else 0.0

        return Embedding(pairwise(self.name, product, points), side=side)

    def variants(self) -> Sequence[Kernel]:
        return [replace(self, sigma=self.sigma * factor) for factor in (0.5, 2)]

    def _gudhi_kernel(self, bandwidth: float) -> Any:
        from gudhi.representations import PersistenceWeightedGaussianKernel

        return PersistenceWeightedGaussianKernel(bandwidth=bandwidth)
