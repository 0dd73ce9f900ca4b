"""The sum over pairs of people, for each region's own edges in one view."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tlsm_bids import Cohort, Design, ViewStatistic
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._pair_sums import quadratic, score_products
from tlsm_plugins.statistics._views import OF_NETWORKS, centred

#: The regions' B∘B are kept between batches if they have no more entries than this.
_KEPT_ENTRIES = 1 << 25
#: With fewer rows than this, relabellings tie often, and single precision could miss the ties.
_SINGLE_PRECISION_FROM = 40


class RegionSums:
    """One view's U for every region, or its yᵀBy if it is not `studentised`.

    yᵀBy is Σ (xᵀy)² over the region's edges x, less Σ d y². Only U's denominator needs B itself.
    """

    def __init__(
        self,
        test: ViewStatistic,
        name: str,
        cohort: Cohort,
        design: Design,
        lacking: Array,
        solver: Array,
        studentised: bool,
    ) -> None:
        from scipy.sparse import csr_array

        view, (vectors, places) = test.view(name), test.vectors(cohort, name)
        assert places is not None
        # A feature that one scan alone has is part of no pair.
        counts = (abs(vectors) > 0).sum(axis=0)
        shared = np.flatnonzero(counts > 1)
        values = cohort.per_row(vectors[:, shared].toarray() if view.sparse else vectors[:, shared])
        self.name, self.places, self.scans = name, places[shared], counts[shared]
        self._lacking = lacking if view.reads in OF_NETWORKS else np.zeros_like(lacking)
        # An edge to an unusable region says nothing about wiring, so it counts as missing.
        values[self.is_missing(slice(None))] = np.nan
        self.features = design.residualise(centred(values))
        ends = (self.places.ravel(), np.repeat(np.arange(len(shared)), places.shape[1]))
        shape = (lacking.shape[1], len(shared))
        self._incidence = csr_array((np.ones(self.places.size), ends), shape=shape)
        squares = self._incidence @ self.features.T**2
        self._own, self._design, self._studentised = squares @ solver, design, studentised
        self._negligible = 1e-7 * np.maximum(squares.sum(axis=1), 1e-7)
        #: For each region, the size up to which its statistic may be mere rounding.
        self.rounding = np.full(shape[0], 1e-4) if studentised else self._negligible
        self.label = "studentised sum over pairs" if studentised else "sum over pairs"
        is_large = studentised and len(design) >= _SINGLE_PRECISION_FROM
        self.precision: Any = np.float32 if is_large else float
        fits = studentised and shape[0] * len(design) ** 2 <= _KEPT_ENTRIES
        self._kept = list(self._squared_pairs()) if fits else None

    def __call__(self, scores: Sequence[Array]) -> Array:
        """(draws, regions) values under these `relabelled_scores`."""
        total = np.zeros((len(self._own), len(scores[0])))
        for y in scores:
            products = self.features.T @ y.T
            total += self._incidence @ np.square(products, out=products) - self._own @ (y**2).T
        if not self._studentised:
            return total.T
        weights = [each.astype(self.precision) for each in score_products(scores)]
        variances = [quadratic(each, weights) for each in self._kept or self._squared_pairs()]
        return total.T / np.maximum(np.sqrt(np.maximum(variances, 0)).T, self._negligible)

    def is_missing(self, features: Array | slice) -> Array:
        """For each row and each of these features, whether it lies on an unusable region."""
        return np.asarray(self._lacking[:, self.places[features]].any(axis=2))

    def among(self, rows: Array, design: Design, solver: Array) -> Array:
        """Each region's yᵀBy among some rows, for their own `design`."""
        features = design.residualise(self.features[rows])
        weights = solver @ np.square(design.tested).sum(axis=1)
        products = np.square(design.tested.T @ features).sum(axis=0)
        return np.asarray(
            self._incidence @ (products - weights @ np.square(features, out=features))
        )

    def _squared_pairs(self) -> Iterator[Array]:
        return (np.square(pairs, out=pairs).astype(self.precision) for pairs in self.pairs())

    def pairs(self) -> Iterator[Array]:
        """Each region's B.

        With Q the nuisance basis and D = diag(d), RDR = D − QMᵀ − MQᵀ for M = DQ − QQᵀDQ / 2. So
        off its diagonal, B is one product of thin matrices.
        """
        basis = self._design.nuisance
        by_region = np.split(self._incidence.indices, self._incidence.indptr[1:-1])
        for edges, own in zip(by_region, self._own, strict=True):
            features, weighted = self.features[:, edges], own[:, None] * basis
            weighted -= basis @ (basis.T @ weighted) / 2
            left, right = [features, basis, weighted], [features, weighted, basis]
            pairs = np.hstack(left) @ np.hstack(right).T
            np.fill_diagonal(pairs, 0)
            yield pairs
