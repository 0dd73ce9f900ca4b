"""Statistics that compare a place's lesioned people with its spared ones, without a linear model.

Both are positive where the lesioned have the higher scores, or are more often in the second group.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from tlsm_bids import DataError, Design, LesionPatterns, LinearModel
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._univariate import evidence


class TwoSamples(ABC):
    """What the two statistics share. They offer what a lesion map needs of a `LinearModel`."""

    #: The statistic's name, and what `smallest_effect` measures.
    label: str
    effect: str

    def __init__(self, lesioned: LesionPatterns, design: Design, fewest: int) -> None:
        counts = lesioned.counts()
        self.design = design
        self.kept = np.flatnonzero(np.minimum(counts, len(design) - counts) >= fewest)
        if not len(self.kept):
            raise DataError(f"No place has both {fewest} lesioned and {fewest} spared people.")
        self.counts = np.full(len(self.kept), len(design))
        self._patterns, self._lesioned = lesioned.select(self.kept), counts[self.kept]

    def __call__(self, orders: Array) -> Array:
        # Single precision halves a batch's memory. In a small study, draws often repeat the real
        # labels, and rounding must not then move a value across a cluster's threshold.
        single = len(orders) > 1 and len(self.design) >= 40
        values = np.empty((len(orders), len(self.kept)), np.float32 if single else float)
        for chunk, lesioned in self._patterns.chunks():
            values[:, chunk] = self._statistic(orders, lesioned, self._lesioned[chunk])
        return values

    def as_linear(self) -> LinearModel:
        """The linear model of the kept patterns, which gives their effects."""
        return LinearModel(self._patterns, self.design)

    @abstractmethod
    def _statistic(self, orders: Array, lesioned: Array, counts: Array) -> Array:
        """The (draws, patterns) statistic of (people, patterns) flags with these column sums."""

    @abstractmethod
    def smallest_effect(self, statistic: float, tail: str) -> Array:
        """The effect at which each pattern's statistic would exceed this value."""


class Liebermeister(TwoSamples):
    """Liebermeister's measure as a z score (Rorden, Karnath and Bonilha 2007).

    Its one-sided p is Fisher's, once the two cells on the table's diagonal have each gained 1.
    """

    label = "Liebermeister z"
    effect = "difference between lesioned and spared people in the share of the second group"

    def __init__(self, lesioned: LesionPatterns, design: Design) -> None:
        super().__init__(lesioned, design, fewest=1)
        self._second = design.values.astype(np.float32)
        self._z = _liebermeister_table(len(design), int(design.sizes[1]))

    def _statistic(self, orders: Array, lesioned: Array, counts: Array) -> Array:
        both = (self._second[orders] @ lesioned.astype(np.float32)).astype(np.intp)
        return self._z.take(both + counts * self._z.shape[1])

    def smallest_effect(self, statistic: float, tail: str) -> Array:
        people, second = len(self.design), self._z.shape[1] - 1
        lesioned, both = np.arange(1, people)[:, None], np.arange(second + 1)
        difference = np.abs(both / lesioned - (second - both) / (people - lesioned))
        # The margin allows for the rounding of the null's values.
        passes = evidence(self._z[1:people], tail) > statistic + 1e-6 * abs(statistic)
        return difference.min(axis=1, where=passes, initial=np.inf)[self._lesioned - 1]


def _liebermeister_table(people: int, second: int) -> Array:
    """z by the number lesioned and the number of those in the second group; NaN if impossible."""
    from scipy.special import ndtri_exp
    from scipy.stats import hypergeom

    lesioned = np.arange(people + 1)[:, None]
    log_p = hypergeom.logpmf(np.arange(second + 2), people + 2, second + 1, lesioned + 1)
    at_most = np.logaddexp.accumulate(log_p, axis=1)[:, :-1]
    above = np.logaddexp.accumulate(log_p[:, ::-1], axis=1)[:, ::-1][:, 1:]
    smaller = np.minimum(at_most, above)  # the smaller tail keeps its precision
    return np.where(np.isfinite(smaller), ndtri_exp(smaller) * np.sign(above - at_most), np.nan)


class BrunnerMunzel(TwoSamples):
    """The statistic of Brunner and Munzel (2000), for all patterns in one pass up the scores.

    A person's placement is the number of the other sample's scores below their own, with ties
    counting a half. The statistic is the placements' mean less its null value, over its standard
    error. Everything here is in doubled placements, which are whole numbers.

    Let a level of the score have t people, a of them lesioned, and let C people be lesioned at or
    below it. The placements' sums of squares then follow from Σ (t + next t) C², Σ t a², Σ a³,
    and the lesioned people's sums of ranks and of squared ranks.
    """

    label = "Brunner–Munzel W"
    effect = (
        "shift between lesioned and spared people, in standard deviations, that would on average "
        "reach the threshold if the score were normal"
    )

    def __init__(self, lesioned: LesionPatterns, design: Design) -> None:
        super().__init__(lesioned, design, fewest=2)
        _, self._level, self._sizes = np.unique(
            design.values, return_inverse=True, return_counts=True
        )
        self._ranks = (2.0 * np.cumsum(self._sizes) - self._sizes)[self._level]
        self._whole: Any = np.int32 if 2 * len(design) ** 3 < 1 << 31 else np.int64

    def _statistic(self, orders: Array, lesioned: Array, counts: Array) -> Array:
        people, k = len(self.design), counts.astype(float)
        ranks, flags = self._ranks[orders], lesioned.astype(float)
        rank_sums, rank_squares = ranks @ flags, ranks**2 @ flags
        running, tied_squares, tied_cubes = self._level_sums(orders, lesioned)
        own_squares = (4 * k**3 - k - tied_cubes) / 3
        squares = rank_squares - 4 * people * k**2 + 2.0 * running + own_squares
        spared_squares = 2.0 * running - k - tied_squares - own_squares
        spared, total = people - k, rank_sums - k**2
        variance = (k * squares - total**2) / (k - 1)
        variance += (spared * spared_squares - (2 * k * spared - total) ** 2) / (spared - 1)
        # Only samples that do not overlap have a variance under 1. Theirs is 0.
        return (total - k * spared) / np.sqrt(np.maximum(variance, 1))

    def separates(self) -> bool:
        """Whether any pattern's lesioned people all score above, or all below, its spared ones."""
        lesioned, spared = self._lesioned, len(self.design) - self._lesioned
        total = self._patterns.sums(self._ranks[None])[0] - lesioned**2
        return bool((np.abs(total - lesioned * spared) == lesioned * spared).any())

    def _level_sums(self, orders: Array, lesioned: Array) -> tuple[Array, Array, Array]:
        """Σ (t + next t) C², and what ties add to Σ t a² and to Σ a³ beyond Σ a."""
        flags = np.ascontiguousarray(lesioned, dtype=self._whole)
        rising = np.argsort(self._level[orders], axis=1, kind="stable").T
        levels = np.split(rising, np.cumsum(self._sizes)[:-1])
        weights = (self._sizes + np.append(self._sizes[1:], 0)).tolist()
        sums = np.zeros((3, len(orders), flags.shape[1]), self._whole)
        rows = max((1 << 15) // flags.shape[1], 1)  # few enough draws to stay in the cache
        for start in range(0, len(orders), rows):
            draws = slice(start, start + rows)
            running, tied_squares, tied_cubes = sums[:, draws]
            below = np.zeros_like(running)
            for members, weight in zip(levels, weights, strict=True):
                here = flags[members[0, draws]]
                for member in members[1:]:
                    here += flags[member[draws]]
                below += here
                if len(members) > 1:
                    tied_squares += here * (len(members) * here - 1)
                    tied_cubes += here * (here * here - 1)
                np.multiply(below, below, out=here)
                here *= weight
                running += here
        return sums[0], sums[1], sums[2]

    def smallest_effect(self, statistic: float, tail: str) -> Array:
        from scipy.special import ndtr, owens_t

        shifts = np.linspace(0, 6, 601)
        higher = ndtr(shifts / np.sqrt(2))
        variance = higher * (1 - higher) - 2 * owens_t(shifts / np.sqrt(2), 1 / np.sqrt(3))
        lesioned, spared = self._lesioned, len(self.design) - self._lesioned
        needed = statistic * np.sqrt(1 / lesioned + 1 / spared)
        shift = np.interp(needed, (higher - 0.5) / np.sqrt(variance), shifts, right=np.inf)
        return np.where(lesioned * spared > statistic, shift, np.inf)
