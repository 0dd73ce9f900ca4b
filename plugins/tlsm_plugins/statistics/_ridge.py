"""Kernel ridge regression beside unpenalised covariates, for many scores at once.

With covariates Z, inner products K and a penalty λ, the fit minimises ‖y − Zβ − Kα‖² + λ αᵀKα. If
R removes Z, and RKR = U diag(s) Uᵀ, then the residuals are (R − U diag(s / (s + λ)) Uᵀ) y. That is
linear in y, so one decomposition serves every penalty and every permuted score. The error for a
person who is left out of the fit is their residual, divided by their own block of that matrix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tlsm_plugins._arrays import Array

#: The penalties to try, for features whose total variance is 1. In a tie the largest wins.
PENALTIES = 10.0 ** np.arange(4, -2.5, -0.5)
#: The share of people whose score an interval is to hold.
COVERAGE = 0.9

_NEGLIGIBLE = 1e-9


class Baseline:
    """The least-squares model of an intercept and the covariates, on the training rows.

    Parameters
    ----------
    covariates : numpy.ndarray of shape (rows, columns)
    people : numpy.ndarray of shape (rows,)
        Rows with the same value are left out together.
    """

    def __init__(self, covariates: Array, people: Array) -> None:
        centre, spread = covariates.mean(axis=0), covariates.std(axis=0)
        spread = np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
        columns = with_intercept((covariates - centre) / spread)
        left, sizes, right = np.linalg.svd(columns, full_matrices=False)
        kept = sizes > 1e-8 * sizes[0]
        self._basis = left[:, kept]
        slopes = (right[kept].T / sizes[kept]) @ self._basis.T
        slopes[1:] /= spread[:, None]
        slopes[0] -= centre @ slopes[1:]
        #: Turns scores into the intercept and a slope for each column.
        self.solver: Array = slopes
        self._sessions = list(_rows_by_person(people))
        #: False for a row that alone determines a covariate, and so has no leave-one-out error.
        self.is_checkable: Array = np.square(self._basis).sum(axis=1) < 1 - 1e-6

    def residuals(self, values: Array) -> Array:
        """What the model leaves of each column."""
        return values - self._basis @ (self._basis.T @ values)

    def inflation(self, directions: Array | None = None) -> list[Array]:
        """The factors from residuals to leave-one-out errors, if `directions` are fitted too."""
        fitted = self._basis if directions is None else np.hstack([self._basis, directions])
        inverses = []
        for rows in self._sessions:
            own = fitted[rows]
            sizes, axes = np.linalg.eigh(np.eye(rows.shape[1]) - own @ own.transpose(0, 2, 1))
            scaled = axes / np.where(sizes > _NEGLIGIBLE, sizes, np.inf)[:, None, :]
            inverses.append(scaled @ axes.transpose(0, 2, 1))
        return inverses

    def inflations(self, axes: Array, shares: Array) -> list[list[Array]]:
        """`inflation` for each row of `shares`, which says how much of each axis a fit takes up."""
        if self._sessions[0].shape != (len(axes), 1):
            return [self.inflation(axes * np.sqrt(own)) for own in shares]
        # With one row a person, a block is one number, and one product gives them all.
        rest = 1 - np.square(self._basis).sum(axis=1) - shares @ np.square(axes).T
        return [[own[:, None, None]] for own in 1 / np.where(rest > _NEGLIGIBLE, rest, np.inf)]

    def left_out(self, residuals: Array, inflation: Sequence[Array]) -> Array:
        """The (rows, scores) errors when each person in turn is left out of the fit."""
        if self._sessions[0].shape == (len(residuals), 1):
            return residuals * inflation[0][:, 0].astype(residuals.dtype)
        errors = np.empty_like(residuals)
        for rows, inverse in zip(self._sessions, inflation, strict=True):
            errors[rows] = inverse @ residuals[rows]
        return errors


@dataclass(frozen=True, eq=False)
class RidgeFit:
    """The fit of each of several scores, which are the columns."""

    penalties: Array
    #: The weights α, in the eigenvectors of the model.
    coordinates: Array
    #: Leave-one-out errors under the chosen penalties.
    errors: Array


class Ridge:
    """The part of a fit that does not depend on the score.

    Parameters
    ----------
    baseline : Baseline
    products : numpy.ndarray of shape (rows, rows)
        The training rows' inner products.
    """

    def __init__(self, baseline: Baseline, products: Array) -> None:
        self._baseline = baseline
        variance = products.diagonal().mean() - products.mean()
        varies = variance > 1e-12 * np.abs(products).max()
        self._scale = 1 / variance if varies else 0.0
        products = products * self._scale
        rest = baseline.residuals(baseline.residuals(products).T)
        sizes, axes = np.linalg.eigh(rest)
        kept = sizes > _NEGLIGIBLE * len(sizes)
        self._sizes, self._axes = sizes[kept], np.ascontiguousarray(axes[:, kept])
        self._absorbed = baseline.solver @ products @ self._axes
        self._shares = self._sizes / (self._sizes + PENALTIES[:, None])
        self._inflation = baseline.inflations(self._axes, self._shares)

    def fit(self, residuals: Array, width: int = 1) -> RidgeFit:
        """Choose each score's penalty by leaving one person out. `residuals` are the baseline's.

        A score is `width` neighbouring columns, such as the indicators of groups.
        """
        axes = self._axes.astype(residuals.dtype, copy=False)
        along = axes.T @ residuals
        least = np.full(residuals.shape[1], np.inf)
        penalties, errors = np.empty_like(least), np.empty_like(residuals)
        for penalty, shares, inflation in zip(
            PENALTIES, self._shares.astype(residuals.dtype), self._inflation, strict=True
        ):
            rest = residuals - axes @ (shares[:, None] * along)
            found = self._baseline.left_out(rest, inflation)
            squares = np.einsum("ij,ij->j", found, found).reshape(-1, width).sum(1).repeat(width)
            better = squares < least
            least[better], penalties[better] = squares[better], penalty
            np.copyto(errors, found, where=better)
        return RidgeFit(penalties, along / (self._sizes[:, None] + penalties), errors)

    def projection(self, products: Array, covariates: Array) -> Array:
        """The matrix that turns a fit's `coordinates` into its addition to new rows' baseline."""
        return (products * self._scale) @ self._axes - with_intercept(covariates) @ self._absorbed

    def weights(self, fit: RidgeFit, column: int = 0) -> tuple[Array, Array]:
        """For one column: α for unscaled products, and what to add to the baseline's β."""
        coordinates = fit.coordinates[:, column]
        return self._scale * (self._axes @ coordinates), -self._absorbed @ coordinates


def with_intercept(covariates: Array) -> Array:
    """The columns, after one of ones."""
    return np.column_stack([np.ones(len(covariates)), covariates])


def stacking_weights(errors: Array, width: int = 1) -> Array:
    """The (models, scores) shares that mix (models, rows, scores) errors into the smallest.

    They are not negative, and add up to 1. The nearest point to 0 in a convex hull is a
    non-negative least-squares fit of (0, …, 0, 1) by the errors with a 1 appended, rescaled.
    Each `width` neighbouring columns are one score, and have the same shares.
    """
    from scipy.optimize import nnls

    by_score = errors.transpose(2, 0, 1)
    products = (by_score @ by_score.transpose(0, 2, 1)).astype(float)
    products = products.reshape(-1, width, *products.shape[1:]).sum(axis=1)
    products /= np.maximum(products[:, :1, :1], np.finfo(float).tiny)
    count = len(errors)
    # The small ridge shares the weight evenly between models that predict alike.
    ridge = 10 * count * np.finfo(errors.dtype).eps * products.max(axis=(1, 2), keepdims=True)
    lower = np.linalg.cholesky(products + 1 + (ridge + 1e-12) * np.eye(count))
    targets = np.linalg.solve(lower, np.ones((len(lower), count, 1)))[..., 0]
    found = np.array(
        [nnls(root.T, target, maxiter=1000)[0] for root, target in zip(lower, targets, strict=True)]
    )
    return (found / found.sum(axis=1, keepdims=True)).repeat(width, axis=0).T


def half_width(errors: Array, scores: Array) -> float:
    """Half of a conformal interval: the ⌈0.9 (n + 1)⌉-th smallest of n absolute errors.

    An interval is kept within the range seen, so it misses a person whose score lies beyond all the
    others', however small their error. They count as the largest errors. If the rank then falls on
    one of them, as it does under 29 people, the largest of the rest is taken.
    """
    rank = int(np.ceil(COVERAGE * (len(errors) + 1) - 1e-9))
    if rank > len(errors):
        return np.inf
    ordered = np.sort(scores)
    reached = np.sort(np.abs(errors[(ordered[1] <= scores) & (scores <= ordered[-2])]))
    return float(reached[min(rank, len(reached)) - 1])


def _rows_by_person(people: Array) -> Iterator[Array]:
    """A (people, sessions) table of rows for each number of sessions, in the rows' order."""
    rows: dict[int, list[int]] = {}
    for row, person in enumerate(people.tolist()):
        rows.setdefault(person, []).append(row)
    for count in sorted(set(map(len, rows.values()))):
        yield np.array([own for own in rows.values() if len(own) == count])
