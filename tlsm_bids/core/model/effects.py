"""How large an effect is, with its interval, and how stable a map is."""

from dataclasses import dataclass

from tlsm_bids.core.model.arrays import Floats, Ints

#: The share of cohorts in which an interval is meant to hold the truth.
LEVEL = 0.95


@dataclass(frozen=True)
class Effect:
    """An estimate with its 95% confidence interval.

    Parameters
    ----------
    value, low, high : float
    unit : str
        What the numbers measure, as words that can follow "−12.3 in", such as
        ``naming (lesioned minus spared)`` or ``held-out correlation``. If it begins with
        ``share of``, the answer gives the numbers in per cent.

    Examples
    --------
    >>> from tlsm_bids import Effect
    >>> Effect(-12.3, -18.0, -6.6, "naming (lesioned minus spared)").high
    -6.6
    """

    value: float
    low: float
    high: float
    unit: str


@dataclass(frozen=True, eq=False)
class Effects:
    """An `Effect` for each column of a map, as arrays. NaN marks one that cannot be estimated.

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import Effects
    >>> values = np.array([2.0, 5.0])
    >>> Effects(values, values - 1, values + 1, "naming per whole region lost").at(1)
    Effect(value=5.0, low=4.0, high=6.0, unit='naming per whole region lost')
    """

    value: Floats
    low: Floats
    high: Floats
    unit: str

    def __repr__(self) -> str:
        return f"<Effects at {len(self.value):,} places: {self.unit}>"

    def at(self, column: int) -> Effect:
        """The effect in one column."""
        value, low, high = (float(own[column]) for own in (self.value, self.low, self.high))
        return Effect(value, low, high, self.unit)

    def select(self, columns: Ints) -> "Effects":
        """The effects in these columns."""
        return Effects(self.value[columns], self.low[columns], self.high[columns], self.unit)

    def columns(self) -> dict[str, Floats]:
        """The arrays under their names in a table."""
        return {"effect": self.value, "effect_low": self.low, "effect_high": self.high}


@dataclass(frozen=True)
class Stability:
    """How alike a map is in two disjoint halves of the people, on average over random splits."""

    splits: int
    #: Between the two halves' maps; and the same for a shuffled score.
    correlation: float
    shuffled_correlation: float
    #: How often a shuffled score's peak is among the strongest tenth of places in both halves.
    shuffled_peak: float
