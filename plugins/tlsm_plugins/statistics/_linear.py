"""One linear model fitted to many features at once, for any batch of relabellings.

Each feature is residualised and scaled to unit length once. Its t or F under a relabelling then
follows from its products with the relabelled design, which are one matrix product for a batch.
"""

import numpy as np

from tlsm_bids import DataError, Design
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._missing import Presence

#: With fewer rows than this, relabellings tie often, and single precision could miss the ties.
_SINGLE_PRECISION_FROM = 40
#: The least share of a feature that counts as unexplained. It keeps a perfect fit finite.
_LEAST_RESIDUAL = 1e-6
_CHUNK = 8192


class LinearModel:
    """t for a score or two groups, and F for more groups, for each column of `features`.

    Complete features get the Freedman-Lane test. One that is NaN in some rows is tested on the
    others, if there are `least` of them; only the residualised score is then relabelled, as it
    is under `flips`, where signs stand in for orders. Features that cannot be tested are left
    out, and `kept` lists the others. Each row is multiplied by its `row_weights` first.
    """

    def __init__(
        self,
        features: Array,
        design: Design,
        *,
        flips: bool = False,
        least: int = 20,
        row_weights: Array | None = None,
    ) -> None:
        self.design, self._flips = design, flips
        self._dtype = np.float32 if len(design) >= _SINGLE_PRECISION_FROM else np.float64
        presence = Presence(features, design, least, flips)
        self._unit = np.empty(features.shape, self._dtype)
        products = np.empty((design.tested.shape[1], 1, features.shape[1]))
        varies = np.zeros(features.shape[1], dtype=bool)
        for rows, model, columns in presence.parts():
            for start in range(0, len(columns), _CHUNK):
                chunk = columns[start : start + _CHUNK]
                values = features[:, chunk][rows].astype(float)
                values *= 1.0 if row_weights is None else row_weights[rows, None]
                residuals = model.residualise(values)
                length = np.linalg.norm(residuals, axis=0)
                varies[chunk] = length > 1e-9 * np.linalg.norm(values, axis=0)
                unit = np.zeros((len(design), len(chunk)))
                unit[rows] = residuals / np.where(varies[chunk], length, np.inf)
                self._unit[:, chunk] = unit
                products[:, 0, chunk] = model.tested.T @ unit[rows]
        self.kept = np.flatnonzero(varies)
        if not len(self.kept):
            raise DataError("No feature varies among enough people to be tested.")
        if not varies.all():
            self._unit = self._unit[:, self.kept]
        self._patterns = presence.select(self.kept, self._dtype)
        #: For each kept feature: its rows, residual degrees of freedom, statistic, partial R².
        self.counts = presence.counts[self.kept]
        self.df = presence.df[self.kept]
        self._df = self.df.astype(self._dtype)
        explained = np.ascontiguousarray(products[:, :, self.kept])
        self.r_squared = np.square(explained).sum(axis=0)[0]
        self.observed = _statistic(explained, None, self.df)[0]

    def __call__(self, draws: Array) -> Array:
        """(draws, kept features). The observed labelling gets its double-precision values."""
        design = self.design
        if len(draws) == 1 and (draws == (1 if self._flips else np.arange(len(design)))).all():
            return self.observed[None, :]
        tested = self._relabel(design.tested, draws)
        products = self._multiply(tested)
        lost = None
        if design.adjustment.size and not self._flips:
            lost = _squares(self._multiply(self._relabel(design.adjustment, draws)))
        if self._patterns is not None:
            self._patterns.orthonormalise(products, tested)
            if lost is not None:
                lost *= self._patterns.complete
        return _statistic(products, lost, self._df)

    def variance_inflation(self) -> tuple[float, float]:
        """How much unequal spread widens the statistic's variance, and the p of that.

        Permutation takes that variance to be mean(x²) mean(e²), where it is really mean(x² e²).
        """
        from scipy.special import stdtr

        sample = self._unit[:, :: 1 + self._unit.shape[1] // 20_000].astype(float)
        tested = self.design.tested
        present = sample != 0
        squares = np.square(sample - tested @ (tested.T @ sample)) * present * present.sum(axis=0)
        spread = squares.sum(axis=1) / np.maximum(present.sum(axis=1), 1)
        leverage = np.square(tested).sum(axis=1)
        if min(np.std(spread) / spread.mean(), np.std(leverage) / leverage.mean()) < 1e-6:
            return 1.0, 1.0
        r, df = min(np.corrcoef(spread, leverage)[0, 1], 1 - 1e-12), len(spread) - 2
        inflation = np.average(spread, weights=leverage) / spread.mean()
        return float(inflation), float(stdtr(df, -r * np.sqrt(df / max(1 - r**2, 1e-12))))

    def _relabel(self, columns: Array, draws: Array) -> Array:
        """(columns, draws, rows)"""
        vectors = columns.T.astype(self._dtype)
        if self._flips:
            return vectors[:, None, :] * draws.astype(self._dtype)
        return vectors.take(draws, axis=1)

    def _multiply(self, vectors: Array) -> Array:
        return (vectors.reshape(-1, vectors.shape[2]) @ self._unit).reshape(*vectors.shape[:2], -1)


def _squares(products: Array) -> Array:
    total = np.square(products[0])
    for product in products[1:]:
        total += np.square(product)
    return total


def _statistic(products: Array, lost: Array | None, df: Array) -> Array:
    """t or F from a unit feature's products with the orthonormal tested columns.

    `lost` is the share that the relabelled covariates explain. Works in place.
    """
    explained = _squares(products)
    variance = np.subtract(1, explained, out=explained if len(products) == 1 else None)
    if lost is not None:
        variance -= lost
    np.maximum(variance, _LEAST_RESIDUAL, out=variance)
    variance *= (1 if len(products) == 1 else len(products)) / df
    if len(products) > 1:
        return np.divide(explained, variance, out=explained)
    return np.divide(products[0], np.sqrt(variance, out=variance), out=variance)
