"""Features that are missing in some people, gathered by who has them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlsm_bids import Design
from tlsm_plugins._arrays import Array


class Presence:
    """The distinct sets of rows that have a feature, and the design on each set."""

    def __init__(self, features: Array, design: Design, least: int, flips: bool) -> None:
        self._design, self._flips = design, flips
        self._pattern = np.zeros(features.shape[1], dtype=np.intp)
        masks = np.ones((1, len(design)), dtype=bool)
        if features.dtype.kind == "f" and np.isnan(features).any():
            packed = np.ascontiguousarray(np.packbits(~np.isnan(features), axis=0).T)
            words = packed.view(np.dtype((np.void, packed.shape[1]))).ravel()
            _, first, self._pattern = np.unique(words, return_index=True, return_inverse=True)
            masks = np.unpackbits(packed[first], axis=1, count=len(design)).view(bool)
        self._rows = [self._informative(mask) for mask in masks]
        self._least = min(least, len(design) - self._lone_rows(), len(design))
        self.counts = masks.sum(axis=1)[self._pattern]
        self.df = np.zeros(features.shape[1])

    def parts(self) -> Iterator[tuple[Array, Design, Array]]:
        """For each testable pattern: its rows, its design, and its features. Fills `df`."""
        by_pattern = np.argsort(self._pattern, kind="stable")
        features = np.split(by_pattern, np.cumsum(np.bincount(self._pattern))[:-1])
        for rows, columns in zip(self._rows, features, strict=True):
            if len(rows) < max(self._least, 3):
                continue
            model = self._design.select(rows)
            whole_rank = model.tested.shape[1] == self._design.tested.shape[1]
            if whole_rank and model.residual_df > 0 and (not model.levels or model.sizes.min() > 1):
                self.df[columns] = model.residual_df
                yield rows, model, columns

    def select(self, features: Array, dtype: Any) -> "Patterns | None":
        """What the null of these features needs; None if plain Freedman-Lane serves them all."""
        used, index = np.unique(self._pattern[features], return_inverse=True)
        sets = [self._rows[pattern] for pattern in used]
        complete = np.array([len(rows) == len(self._design) for rows in sets])
        if complete.all() and not self._flips:
            return None
        bases = [self._nuisance(rows) for rows in sets]
        present = np.zeros((len(self._design), len(sets)), dtype)
        nuisance = np.zeros((max(basis.shape[1] for basis in bases), *present.shape), dtype)
        for pattern, (rows, basis) in enumerate(zip(sets, bases, strict=True)):
            present[rows, pattern] = 1
            nuisance[: basis.shape[1], rows, pattern] = basis.T
        return Patterns(index, present, nuisance, complete[index])

    def _block_sizes(self, rows: Array) -> Array:
        """For each of `rows`, how many of them share its block."""
        if self._design.blocks is None:
            return np.full(len(rows), len(rows))
        _, block, sizes = np.unique(
            self._design.blocks[rows], return_inverse=True, return_counts=True
        )
        return sizes[block]

    def _lone_rows(self) -> int:
        return int(np.sum(self._block_sizes(np.arange(len(self._design))) == 1))

    def _informative(self, mask: Array) -> Array:
        """The rows of `mask`, less any that its block's own term would fit exactly."""
        rows = np.flatnonzero(mask)
        return rows if mask.all() else rows[self._block_sizes(rows) > 1]

    def _nuisance(self, rows: Array) -> Array:
        """The nuisance directions on `rows` that the relabelled score is not orthogonal to."""
        model = self._design.select(rows)
        if self._flips:
            return model.nuisance
        if len(rows) == len(self._design):
            return model.nuisance[:, :0]  # Freedman-Lane relabels the covariates too
        # A shuffle within blocks keeps the score summing to zero in every block that is whole.
        cut = self._block_sizes(rows) < self._block_sizes(np.arange(len(self._design)))[rows]
        blocks = model.nuisance[:, : model.nuisance.shape[1] - model.adjustment.shape[1]]
        return np.hstack([blocks[:, blocks[cut].any(axis=0)], model.adjustment])


@dataclass(frozen=True, eq=False)
class Patterns:
    """Corrects products with the relabelled score for the rows that each feature lacks."""

    #: Each feature's pattern.
    index: Array
    #: (rows, patterns)
    present: Array
    #: (directions, rows, patterns), orthonormal on each pattern's rows.
    nuisance: Array
    #: Whether each feature has every row.
    complete: Array

    def orthonormalise(self, products: Array, tested: Array) -> None:
        """Rewrite `products` in place, as if `tested` were orthonormal on each feature's rows.

        This is a Cholesky factorisation of a small Gram matrix for every draw and pattern.
        """
        lost = [column @ self.nuisance for column in tested]
        factor: dict[tuple[int, int], Array] = {}
        for j, column in enumerate(tested):
            for k in range(j + 1):
                inner = (column * tested[k]) @ self.present - (lost[j] * lost[k]).sum(axis=0)
                for earlier in range(k):
                    inner -= factor[j, earlier] * factor[k, earlier]
                if k < j:
                    factor[j, k] = inner * factor[k, k]
                    products[j] -= products[k] * self._by_feature(factor[j, k])
                else:  # the diagonal is held inverted, and is 0 for a direction that vanished
                    factor[j, j] = (inner > 1e-5) / np.sqrt(np.maximum(inner, 1e-5))
                    products[j] *= self._by_feature(factor[j, j])

    def _by_feature(self, values: Array) -> Array:
        return values if values.shape[1] == 1 else values.take(self.index, axis=1)
