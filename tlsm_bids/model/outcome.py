"""The result of one permutation test."""

from dataclasses import dataclass

from tlsm_bids.model.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """A statistic and its p-value. For a map: its largest value and smallest family-wise p."""

    statistic: float
    p: float
    #: The Monte Carlo standard error of `p`; 0 when it is exact.
    p_se: float
    #: The number of relabellings that were evaluated.
    permutations: int
    #: Whether those were all the distinct relabellings.
    exact: bool
    #: The share of variance explained (partial R²), if the statistic gives it.
    effect_size: float | None = None
    #: Up to 10,000 of the null values, evenly spaced among the draws.
    null: Floats

    def __repr__(self) -> str:
        effect = "" if self.effect_size is None else f", effect_size={self.effect_size:.4g}"
        return (
            f"Outcome(statistic={self.statistic:.7g}, p={self.p:.4g}, p_se={self.p_se:.2g}"
            f"{effect}, permutations={self.permutations}, exact={self.exact})"
        )
