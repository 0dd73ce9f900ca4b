"""The studentised statistic for sparse features, such as damage.

With x a feature and y the score, both residualised, T = Σ x y / √Σ x² v. Each person's v is their
own y² / (1 − h)², so people who vary more widen the standard error wherever they weigh. h is their
leverage: the covariates fit the few largest lesions closely, which hides how much those vary. For
q tested columns the statistic is the Wald form uᵀV⁻¹u / q, with u = Σ x y and V = Σ x² v.

T cannot much exceed the root of the number lesioned, since the effect itself inflates their y².
Where the design has strata, whose members vary alike, a share of each v is the stratum's mean
instead. That wins back part of the power where few are lesioned.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.design import Design

#: The share of each v that is its stratum's mean. Twice as much gave 7% false positives in
#: simulations where the spread depended on the lesion's side.
POOLED_SHARE = 0.25

#: A variance under this share of the usual one is taken for rounding error.
_NEGLIGIBLE = 1e-6
#: A leverage counts as no more than this, so that one person cannot swamp their stratum.
_MOST_LEVERAGE = 0.95


class RelabelledScores:
    """A design's tested columns under a batch of orders, prepared once for all the features."""

    def __init__(self, design: Design, orders: NDArray[Any], dtype: Any) -> None:
        scores = design.tested.T.take(orders, axis=1)
        # A shuffle within blocks stays orthogonal to the blocks, but not to the covariates.
        scores -= (scores @ design.adjustment) @ design.adjustment.T
        self._scores = scores.astype(dtype)
        self._variances = {
            (j, k): _variances(scores[j] * scores[k], design).astype(dtype)
            for j in range(len(scores))
            for k in range(j + 1)
        }
        self._floor = _NEGLIGIBLE / len(design)

    def statistic(self, features: Floats, removed: Floats | None = None) -> Floats:
        """(draws, features) T, or the Wald form, for residualised features of length 1.

        `removed` is what some covariates took from each feature's Σ x y. If it is given, T is 0
        wherever the sum would have the other sign without them.
        """
        squares = np.square(features)
        sums = [score @ features for score in self._scores]
        if removed is not None:
            sums[0] *= sums[0] * (sums[0] + removed) > 0
        # A Cholesky factorisation of V for every draw and feature, with its diagonal inverted.
        factor: dict[tuple[int, int], Floats] = {}
        for (j, k), variances in self._variances.items():
            inner = variances @ squares
            for earlier in range(k):
                inner -= factor[j, earlier] * factor[k, earlier]
            if k < j:
                factor[j, k] = inner * factor[k, k]
                sums[j] -= sums[k] * factor[j, k]
            else:
                factor[j, j] = 1 / np.sqrt(np.maximum(inner, self._floor, out=inner), out=inner)
                sums[j] *= factor[j, j]
        return sums[0] if len(sums) == 1 else np.mean(np.square(sums), axis=0)


def _variances(squares: Floats, design: Design) -> Floats:
    """Each row's v, from the (any, rows) squares or products of residualised scores."""
    leverage = np.minimum(np.square(design.nuisance).sum(axis=1), _MOST_LEVERAGE)
    values: Floats = squares / np.square(1 - leverage)
    if design.strata is None:
        return values
    _, stratum, sizes = np.unique(design.strata, return_inverse=True, return_counts=True)
    means = values @ np.eye(len(sizes))[stratum] / sizes
    return (1 - POOLED_SHARE) * values + POOLED_SHARE * means[..., stratum]


def correlation_needed(features: Floats, design: Design, squared: float) -> Floats:
    """The partial correlation r at which each unit feature's T² would reach `squared`.

    If what the feature leaves of the score is spread evenly over the n rows, then
    T² = r² / (κ r² + λ (1 − r²)), where Σ x² v is κ for y = x, and λ for an even y of length 1. So
    T² stays below 1 / κ, and the result is infinite for a feature that cannot reach the value.
    """
    squares = np.square(features.T, dtype=float)
    room = 1 - squared * np.vecdot(squares, _variances(squares, design))
    left = 1 - np.square(design.nuisance).sum(axis=1)
    even = squared * squares @ _variances(left / left.sum(), design)
    return np.where(room > 0, np.sqrt(even / np.where(room > 0, room + even, 1)), np.inf)
