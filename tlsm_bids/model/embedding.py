"""What a kernel makes of the diagrams."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tlsm_bids.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Each diagram as a function on the birth-death plane."""

    #: (points, 2): births and deaths on a regular grid.
    points: Floats
    #: (diagrams, points)
    values: Floats


@dataclass(frozen=True, eq=False)
class Embedding:
    """Inner products between diagrams, at one scale or several."""

    #: (scales, diagrams, diagrams); a single square matrix is taken as one scale.
    grams: Floats
    #: A name for each scale, when there are several.
    scales: tuple[str, ...] = ()
    #: Computes the smoothed diagrams, if the kernel has them.
    surfaces: Callable[[], Surfaces] | None = None
    #: The side of the triangle that the diagrams were scaled to, if they were.
    side: float | None = None

    def __post_init__(self) -> None:
        grams = np.asarray(self.grams, dtype=float)
        grams = grams[None] if grams.ndim == 2 else grams
        if grams.ndim != 3 or grams.shape[1] != grams.shape[2] or not np.isfinite(grams).all():
            raise ValueError(f"Gram matrices must be square and finite; got shape {grams.shape}.")
        if any(np.abs(gram - gram.T).max() > 1e-6 * np.abs(gram).max() for gram in grams):
            raise ValueError("Gram matrices must be symmetric.")
        if len(grams) != max(len(self.scales), 1):
            raise ValueError(f"There are {len(self.scales)} names for {len(grams)} scales.")
        object.__setattr__(self, "grams", grams)
