"""Linear models for features that are missing in some people.

A *pattern* is the set of rows in which a feature is present. There can be thousands, so their
models are fitted together, as rows of arrays that hold 0 where a pattern lacks a person.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlsm_bids.core.model.design import Design

#: A unit column that shrinks below this on a pattern's rows adds nothing there.
_COLLINEAR = 1e-8
#: A leverage counts as no more than this. At 1, a person's residual is mere rounding.
_MOST_LEVERAGE = 0.98


class Presence:
    """The patterns of `features`, and the design's model on each.

    A pattern can be tested if `least` people have it (or everyone, in a smaller study), every
    group keeps two of them, and the model keeps its rank and a residual.
    """

    def __init__(self, features: NDArray[Any], design: Design, least: int) -> None:
        self._design = design
        blocks = np.zeros(len(design)) if design.blocks is None else design.blocks
        self._block = np.unique(blocks, return_inverse=True)[1]
        self._member = np.eye(self._block.max() + 1)[self._block]
        #: Each feature's pattern.
        self.pattern, has = _patterns(features)
        #: Whether each pattern has every row. The arrays below are also indexed by pattern.
        self.complete: NDArray[Any] = np.asarray(has.all(axis=1))
        # A row that is alone in its block is fitted exactly by the block's term.
        informative = has & ((has @ self._member)[:, self._block] > 1)
        self._present = np.where(self.complete[:, None], has, informative)
        self._block_sizes = self._present @ self._member

        covariates = design.adjustment.shape[1]
        bases = self._orthonormal(np.hstack([design.adjustment, design.tested]))
        self._adjustment, self._tested = bases[:covariates], bases[covariates:]
        spans = np.asarray(bases.any(axis=2))
        rows = self._present.sum(axis=1)
        self.df = rows - np.count_nonzero(self._block_sizes, axis=1) - spans.sum(axis=0)
        self.people = rows // 2 if design.paired else rows
        everyone = np.sum(self._member.sum(axis=0)[self._block] > 1) // (1 + design.paired)
        if design.repeated:  # each block is a person
            self.people = np.count_nonzero(self._block_sizes, axis=1)
            everyone = np.sum(self._member.sum(axis=0) > 1)
        self.testable = (self.people >= min(least, everyone)) & (self.df > 0)
        self.testable &= spans[covariates:].all(axis=0)
        for group in range(len(design.levels)):
            self.testable &= self._present[:, design.groups == group].sum(axis=1) > 1

    def fit(
        self, values: NDArray[Any], patterns: NDArray[Any]
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Residualise each column of `values` among its pattern's rows, with 0 for the others.

        Also return the residuals' products with the pattern's orthonormal tested columns.
        """
        if self.complete[patterns].all():
            residuals = self._design.residualise(values)
            return residuals, self._design.tested.T @ residuals
        residuals = self._centred(values.T, patterns)
        for basis in self._adjustment[:, patterns]:
            residuals -= basis * np.vecdot(basis, residuals)[:, None]
        return residuals.T, np.vecdot(self._tested[:, patterns], residuals)

    def select(self, features: NDArray[Any], flips: bool, dtype: Any) -> "Patterns | None":
        """Build the corrections that relabelling needs for the features at these indices.

        Return None if the features are complete and are permuted, since they then need none.
        """
        used, index = np.unique(self.pattern[features], return_inverse=True)
        if self.complete[used].all() and not flips:
            return None
        present, sizes = self._present[used], self._block_sizes[used]
        # A shuffle within blocks keeps the score summing to zero in every block that is whole.
        cut = (sizes > 0) & (flips | (sizes < self._member.sum(axis=0)))
        blocks = np.argsort(~cut, axis=1, kind="stable")[:, : cut.sum(axis=1).max()]
        heights = (cut / np.sqrt(np.maximum(sizes, 1)))[:, self._block] * present
        means = (self._block == blocks.T[:, :, None]) * heights.astype(dtype)
        # For a complete feature, Freedman-Lane relabels the covariates too.
        covariates = self._adjustment[:, used] * (flips | ~self.complete[used])[:, None]
        nuisance = np.concatenate([means, covariates], dtype=dtype).transpose(0, 2, 1)
        return Patterns(index, present.T.astype(dtype), nuisance, self.complete[used][index])

    def shares(self, features: NDArray[Any], residuals: NDArray[Any]) -> NDArray[Any]:
        """Each row's x y / √(1 − h), as (tested columns, rows, features)."""
        leverage = np.square(self._adjustment).sum(axis=0)
        if not self._design.repeated:  # there, all of a person's rows share one sign
            leverage += self._present / np.maximum(self._block_sizes, 1)[:, self._block]
        scores = self._tested / np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE))
        shares = scores.astype(residuals.dtype).transpose(0, 2, 1).take(self.pattern[features], 2)
        shares *= residuals
        return shares

    def leverage(self, patterns: NDArray[Any]) -> NDArray[Any]:
        """Each row's (patterns, rows) leverage in the covariates, and in blocks of people."""
        leverage = np.square(self._adjustment[:, patterns]).sum(axis=0)
        if self._design.paired or self._design.repeated:
            return leverage
        sizes = np.maximum(self._block_sizes[patterns], 1)
        return leverage + self._present[patterns] / sizes[:, self._block]

    def _centred(self, values: NDArray[Any], patterns: NDArray[Any] | slice) -> NDArray[Any]:
        """Subtract block means from each row of `values`, using only the people in its pattern."""
        present = self._present[patterns]
        values = np.where(present, values, 0.0)
        means = values @ self._member / np.maximum(self._block_sizes[patterns], 1)
        return values - means[:, self._block] * present

    def _orthonormal(self, columns: NDArray[Any]) -> NDArray[Any]:
        """Centre the columns in each block, then orthonormalise them on each pattern's rows.

        The result has the shape (columns, patterns, rows). A column that is collinear with the
        earlier ones on a pattern's rows is 0 there.
        """
        bases = np.zeros((columns.shape[1], *self._present.shape))
        for index, rest in enumerate(columns.T):
            for _ in range(2):  # the second pass removes what rounding left
                rest = self._centred(rest, slice(None))
                for basis in bases[:index]:
                    rest -= basis * np.vecdot(basis, rest)[:, None]
            length = np.linalg.norm(rest, axis=1, keepdims=True)
            bases[index] = rest / np.where(length > _COLLINEAR, length, np.inf)
        return bases


def _patterns(features: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each feature's pattern, and the (patterns, rows) flags of who has each."""
    if features.dtype.kind != "f" or not (missing := np.isnan(features)).any():
        return np.zeros(features.shape[1], dtype=np.intp), np.ones((1, len(features)), dtype=bool)
    packed = np.ascontiguousarray(np.packbits(~missing, axis=0).T)
    words = packed.view(np.dtype((np.void, packed.shape[1]))).ravel()
    _, first, pattern = np.unique(words, return_index=True, return_inverse=True)
    return pattern, np.unpackbits(packed[first], axis=1, count=len(features)).view(bool)


@dataclass(frozen=True, eq=False)
class Patterns:
    """Corrects products with the relabelled score for the rows that each feature lacks."""

    #: Each feature's pattern.
    index: NDArray[Any]
    #: Whether each pattern has each row, as (rows, patterns) ones and zeros.
    present: NDArray[Any]
    #: (directions, rows, patterns), orthonormal on each pattern's rows.
    nuisance: NDArray[Any]
    #: Whether each feature has every row.
    complete: NDArray[Any]

    def orthonormalise(self, products: NDArray[Any], tested: NDArray[Any]) -> None:
        """Rewrite `products` in place, as if `tested` were orthonormal on each feature's rows.

        This is a Cholesky factorisation of a small Gram matrix for every draw and pattern.
        """
        lost = [column @ self.nuisance for column in tested]
        factor: dict[tuple[int, int], NDArray[Any]] = {}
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

    def _by_feature(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if values.shape[1] == 1 else values.take(self.index, axis=1)
