"""A cross-validation fold that learns nothing from its held-out people."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tlsm_bids import Design, LesionPatterns
from tlsm_plugins._arrays import Array

_CHUNK = 4096
#: Standardised features are kept for the next weights if they have no more entries than this.
_KEPT_ENTRIES = 1 << 24


@dataclass(frozen=True, eq=False)
class Features:
    """(people, columns) values, where a column stands for `repeats` identical features."""

    values: Array | LesionPatterns
    repeats: Array
    row_weights: Array

    def weighted(self, columns: slice) -> Array:
        """Some of the columns, with each person's row weighted."""
        values = self.values
        part = values.unpack(columns) if isinstance(values, LesionPatterns) else values[:, columns]
        return part * self.row_weights[:, None]


class Fold:
    """A linear kernel on features imputed, adjusted and scaled by the training people alone."""

    def __init__(self, features: Features, design: Design, training: Array) -> None:
        self.training, self._features = training, features
        self._kept: list[tuple[slice, Array]] | None = None
        self._nuisance = design.nuisance
        self._fit_nuisance = np.linalg.pinv(design.nuisance[training])
        kernel = np.zeros((len(design),) * 2)
        for columns, scaled in self._standardised():
            scaled *= np.sqrt(features.repeats[columns])
            kernel += scaled @ scaled.T
        kernel /= kernel.diagonal()[training].mean() or 1.0
        self.training_kernel = kernel[np.ix_(training, training)]
        self.test_kernel = kernel[np.ix_(~training, training)]

    def adjust(self, values: Array) -> Array:
        """Remove the mean and the covariates, as the training people estimate them."""
        return values - self._nuisance @ (self._fit_nuisance @ values[self.training])

    def weights(self, duals: Array) -> Array:
        """Each standardised column's weight, for each machine's row of dual coefficients."""
        weights = np.empty((len(duals), self._features.values.shape[1]))
        if self._kept is None and np.prod(self._features.values.shape) <= _KEPT_ENTRIES:
            self._kept = list(self._standardised())
        for columns, scaled in self._kept or self._standardised():
            weights[:, columns] = duals @ scaled
        return weights

    def _standardised(self) -> Iterator[tuple[slice, Array]]:
        for start in range(0, self._features.values.shape[1], _CHUNK):
            columns = slice(start, start + _CHUNK)
            values = self._features.weighted(columns)
            missing = np.isnan(values)
            if missing.any():
                known = np.maximum((~missing[self.training]).sum(axis=0), 1)
                values = np.where(missing, np.nansum(values[self.training], axis=0) / known, values)
            values = self.adjust(values)
            spread = values[self.training].std(axis=0)
            yield columns, values / np.where(spread > 1e-9, spread, np.inf)
