"""Persistence images."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tlsm_bids import Diagram, Embedding, Kernel, Surfaces, option
from tlsm_plugins._references import GUDHI
from tlsm_plugins.kernels._triangle import (
    SIGMA_HELP,
    TriangleKernel,
    gaussian_width,
    pixel_centres,
)


@dataclass(frozen=True)
class Image(TriangleKernel):
    """Persistence image: Gaussians over birth and persistence, weighted by persistence."""

    name = "image"
    references = (
        "Adams et al. (2017). Persistence images: a stable vector representation of persistent "
        "homology. Journal of Machine Learning Research.",
        GUDHI,
    )

    sigma: float = option(10.0, SIGMA_HELP, above=0)
    pixels: int = option(40, "pixels along each axis", above=1)

    def methods(self) -> str:
        return (
            f"persistence images of {self.pixels} × {self.pixels} pixels, weighted by persistence "
            f"(σ = {self.sigma:g} on a triangle 100 pixels wide; Adams et al., 2017)"
        )

    def fit(self, diagrams: Sequence[Diagram]) -> Embedding:
        from gudhi.representations import PersistenceImage

        points, side = self.scaled(diagrams)
        centres, (births, deaths) = pixel_centres(self.pixels)
        # Two images of this width multiply to the heat kernel's width.
        width = gaussian_width(self.sigma / 2)
        extent = [centres[0], centres[-1], 0, centres[-1] - centres[0]]
        imager = PersistenceImage(width, lambda point: point[1], [self.pixels] * 2, extent)
        images = imager.fit_transform(points) / self.pixels
        # gudhi's rows are persistence, so a death pixel lies `deaths - births` rows up.
        surfaces = Surfaces(
            centres[np.column_stack([births, deaths])] * side,
            images[:, (deaths - births) * self.pixels + births] * self.pixels,
        )
        return Embedding(images @ images.T, surfaces=lambda: surfaces, side=side)

    def variants(self) -> Sequence[Kernel]:
        return [replace(self, sigma=self.sigma * factor) for factor in (0.5, 2)]
