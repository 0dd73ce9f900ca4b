"""A persistence diagram."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tlsm_bids.model.arrays import Floats

#: Region indices in the order in which a loop visits them.
Ring = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Diagram:
    """The bars of one dimension.

    `bars` has a row a bar: its birth and its death, which is infinite if it never dies.
    `rings`, when known, gives each bar's representative cycle, which is empty for a bar with none.
    """

    bars: Floats
    dimension: int = 1
    rings: tuple[Ring, ...] | None = None

    def __post_init__(self) -> None:
        bars = np.asarray(self.bars, dtype=float)
        if bars.size == 0:
            bars = bars.reshape(0, 2)
        if bars.ndim != 2 or bars.shape[1] != 2:
            raise ValueError(f"Bars must have the shape (bars, 2), not {bars.shape}.")
        if not (np.isfinite(bars[:, 0]).all() and (bars[:, 1] >= bars[:, 0]).all()):
            raise ValueError("Every bar needs a finite birth, and a death that is not before it.")
        if self.rings is not None and len(self.rings) != len(bars):
            raise ValueError(f"There are {len(self.rings)} rings for {len(bars)} bars.")
        object.__setattr__(self, "bars", bars)

    def __len__(self) -> int:
        return len(self.bars)

    @property
    def persistence(self) -> Floats:
        """Each bar's death minus its birth."""
        return self.bars[:, 1] - self.bars[:, 0]

    def select(self, which: ArrayLike) -> "Diagram":
        """The bars picked by indices or by flags."""
        picked = np.arange(len(self))[np.asarray(which)] if np.size(which) else []
        rings = None if self.rings is None else tuple(self.rings[index] for index in picked)
        return Diagram(self.bars[picked], self.dimension, rings)
