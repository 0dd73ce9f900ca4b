"""The result of one permutation test."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.effects import Effect

if TYPE_CHECKING:
    from nibabel import Nifti1Image
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """A statistic and its p-value, as `compare`, `compare_networks` and `map_lesions` give them.

    Attributes
    ----------
    statistic : float
        For a map, its largest value. For several views or scales, −log10 of the smallest p.
    p : float
        For a map, its smallest family-wise p. It allows for any choice among views or scales.
    p_se : float
        The Monte Carlo standard error of `p`; 0 when it is exact.
    permutations : int
        The number of relabellings that were evaluated.
    exact : bool
        Whether those were all the distinct relabellings.
    effect_size : float or None
        The share of variance explained (partial R²), if the statistic gives it.
    effect : Effect or None
        How large the effect is, with its 95% interval and its unit. For a map it is that at the
        peak, which is inflated. If it is None, `notes` says why.
    null : numpy.ndarray
        Up to 10,000 of the null values, evenly spaced among the draws.
    counted : float or None
        The observed value on the scale of `null`, if `p` was counted on another statistic than
        `statistic`, such as a studentised one.
    maps : dict of str to pandas.DataFrame
        By kind of place (``edges``, ``regions``, ``plane`` or ``networkpairs``): a row for each
        place, with its ``statistic``, ``p``, ``p_fwe`` and ``q_fdr``. For ``voxels``, a row for
        each region's peak.
    tables : dict of str to pandas.DataFrame
        Such as ``views``, ``surfaces``, ``pairs``, and the test's own.
    images : dict of str to nibabel.Nifti1Image
        From `map_lesions`: such as ``statistic``, ``thresholded``, ``logpfwe`` and ``overlap``.
    notes : tuple of str
        What a map's sign means, and the cautions that a report would show.

    Examples
    --------
    >>> import tlsm_bids
    >>> found = [tlsm_bids.Diagram([[0.2, death / 10]]) for death in (3, 3, 4, 4, 8, 8, 9, 9)]
    >>> outcome = tlsm_bids.compare(found, list("aaaabbbb"), test="diagrammap")
    >>> outcome.permutations, list(outcome.maps), list(outcome.tables)
    (70, ['plane'], ['strongest', 'surfaces'])
    """

    statistic: float
    p: float
    p_se: float
    permutations: int
    exact: bool
    effect_size: float | None = None
    effect: Effect | None = None
    null: Floats
    counted: float | None = None
    maps: Mapping[str, "DataFrame"] = field(default_factory=dict)
    tables: Mapping[str, "DataFrame"] = field(default_factory=dict)
    images: Mapping[str, "Nifti1Image"] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        effect = "" if self.effect_size is None else f", effect_size={self.effect_size:.4g}"
        named = {"maps": self.maps, "tables": self.tables, "images": self.images}
        more = "".join(f", {name}={list(held)}" for name, held in named.items() if held)
        more += f", notes=<{len(self.notes)} to read>" if self.notes else ""
        return (
            f"Outcome(statistic={self.statistic:.7g}, p={self.p:.4g}, p_se={self.p_se:.2g}"
            f"{effect}, permutations={self.permutations}, exact={self.exact}{more})"
        )
