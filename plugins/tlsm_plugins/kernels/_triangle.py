"""The birth-death triangle that the kernels share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tlsm_bids import Diagram, Kernel, UsageError, option
from tlsm_plugins._arrays import Array

#: Bandwidths are in squared pixels of a triangle this wide.
PIXELS = 100

SIGMA_HELP = "bandwidth, in squared pixels of a triangle 100 pixels wide"


@dataclass(frozen=True)
class TriangleKernel(Kernel):
    """A kernel on diagrams that are first scaled to the unit triangle."""

    side: float | None = option(
        None, "side of the triangle; none is the largest finite birth or death", above=0
    )

    def scaled(self, diagrams: Sequence[Diagram]) -> tuple[list[Array], float]:
        """Each diagram's points on the unit triangle, and the side that they were divided by.

        A bar that never dies goes on the top edge, except that of dimension 0, which is dropped.
        """
        bars = [d.bars[np.isfinite(d.bars[:, 1]) | (d.dimension > 0)] for d in diagrams]
        values = np.concatenate(bars).ravel()
        largest = float(values[np.isfinite(values)].max(initial=0))
        if values.min(initial=0) < 0:
            raise UsageError(f"The kernel {self.name!r} cannot take a birth below zero.")
        if self.side is not None and self.side < largest:
            raise UsageError(
                f"{self.name}:side={self.side:g} cuts off bars that reach {largest:.6g}. "
                "Give a larger side, or none."
            )
        side = self.side or largest or 1.0
        return [np.minimum(points, side) / side for points in bars], side


def pixel_centres(pixels: int) -> tuple[Array, tuple[Array, Array]]:
    """The centres of a unit axis's pixels, and the (birth, death) pixels in the triangle."""
    births, deaths = np.triu_indices(pixels)
    return (np.arange(pixels) + 0.5) / pixels, (births, deaths)


def gaussian_width(sigma: float) -> float:
    """The SD, on the unit triangle, of the Gaussian that the heat kernel has at `sigma`."""
    return float(np.sqrt(2 * sigma)) / PIXELS
