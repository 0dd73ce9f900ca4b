"""Each person's held-out network score, and how closely those scores follow the real ones.

A score is s = By, where y is the residualised score and B a matrix of the features with a zero
diagonal (see `_pair_sums`). So nobody's own score enters their s, and with no effect the products
y s have a mean of exactly 0. Plain cross-validation falls below 0 there, since leaving out a high
score lowers the mean of the others.

Each pair of people enters Σ y s twice, as each predicts the other. The usual standard error of a
correlation counts them once, and so the second count, Σ B²ᵢⱼ eᵢ² eⱼ² for residuals e, is added.
"""

from collections.abc import Iterable

import numpy as np

from tlsm_bids import DataError, Design, Effect
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._gram import residual_gram
from tlsm_plugins.statistics._pair_sums import without_diagonal

CORRELATION, AUC = "held-out correlation", "held-out AUC"


def joint_gram(
    grams: Iterable[Array], design: Design, solver: Array, keeping: Design | None = None
) -> Array:
    """The sum of the views' residual Gram matrices, each weighted to give the same null spread.

    With `keeping`, only that design's covariates are removed from them.
    """
    held = design if keeping is None else keeping
    return np.sum(
        [
            residual_gram(gram, held) / np.linalg.norm(without_diagonal(gram, design, solver))
            for gram in grams
        ],
        axis=0,
    )


def ridge_pairs(gram: Array, design: Design, solver: Array) -> Array:
    """B for kernel ridge regression."""
    return without_diagonal(np.linalg.solve(_penalised(gram, design), gram), design, solver)


def scores_along_covariates(gram: Array, design: Design, solver: Array) -> Array:
    """Held-out scores, with what the fitted model gives along covariates that `gram` still has.

    The model sees only residuals from those covariates, so that part is held out too.
    """
    residual, score = residual_gram(gram, design), design.tested[:, 0]
    penalised = _penalised(residual, design)
    fit = np.linalg.solve(penalised, residual)
    predicted = gram @ np.linalg.solve(penalised, score)
    # Dropping a person's own term also shrinks the others' by their leverage.
    leverage = np.trace(fit) / (len(design) - design.nuisance.shape[1])
    held_out = without_diagonal(fit, design, solver) @ score / (1 - leverage)
    return held_out + predicted - design.residualise(predicted)


def _penalised(gram: Array, design: Design) -> Array:
    """The penalty is the mean eigenvalue, so nothing is tuned."""
    return gram + np.trace(gram) / (len(design) - design.nuisance.shape[1]) * np.eye(len(gram))


class NetworkScore:
    """The held-out scores that a matrix B gives. A person's own other sessions do not count."""

    def __init__(self, pairs: Array, design: Design) -> None:
        self._design, people = design, design.people
        self._pairs = np.where(people[:, None] == people, 0, pairs)
        scores = design.residualise(self._pairs @ design.tested)
        length = np.linalg.norm(scores)
        if not length > 1e-9 * np.linalg.norm(pairs):
            raise DataError("The other people's networks say nothing of anyone's score.")
        self._pairs /= length
        #: (rows, tested columns), with a sum of squares of 1.
        self.values: Array = scores / length

    @property
    def widening(self) -> float:
        """The correlation's standard error, over the one that takes the scores as given."""
        _, plain, paired = self._variances()
        return float(np.sqrt(1 + paired / plain))

    def effect(self) -> Effect:
        """For two groups of people the AUC, and otherwise the correlation."""
        design = self._design
        is_plain = not (design.paired or design.repeated or design.moderator)
        return self._auc() if len(design.levels) == 2 and is_plain else self.correlation()

    def correlation(self) -> Effect:
        """The scores' correlation with the residualised score, with an interval by Fisher's z."""
        r, plain, paired = self._variances()
        middle = np.arctanh(np.clip(r, -1 + 1e-9, 1 - 1e-9))
        margin = self._critical() * np.sqrt(plain + paired) / max(1 - r**2, 1e-9)
        return Effect(r, np.tanh(middle - margin), np.tanh(middle + margin), CORRELATION)

    def _variances(self) -> tuple[float, float, float]:
        """The correlation, its usual variance, and the variance from counting each pair twice."""
        design, s = self._design, self.values
        y, columns = design.tested / np.sqrt(s.shape[1]), s.shape[1]
        r = float((y * s).sum())
        shares = np.bincount(design.people, (y * s - r / 2 * (y**2 + s**2)).sum(axis=1))
        errors = y - r * s
        products = self._pairs * (errors @ errors.T) * np.sqrt(columns)
        if len(shares) < len(design):
            own = np.eye(len(shares))[design.people]
            products = own.T @ products @ own
        # Residuals are smaller than the errors that they stand for.
        shrunk = self._df() / len(shares)
        return r, float(shares @ shares) / shrunk, float(np.square(products).sum() / shrunk**2)

    def _auc(self) -> Effect:
        """The AUC of two normal curves that are fitted to the scores, Φ(gap / √(σ₁² + σ₂²)).

        The gap grows with the correlation, so the correlation's interval gives the AUC's.
        """
        from scipy.special import ndtr

        design, found, scores = self._design, self.correlation(), self.values[:, 0]
        length = np.linalg.norm(design.values - design.values.mean())
        # The scores cannot follow the part of the grouping that the covariates explain.
        free = np.linalg.norm(design.residualise(design.values)) / length
        r = np.clip(free * np.array([found.value, found.low, found.high]), -1 + 1e-9, 1 - 1e-9)
        means = np.bincount(design.groups, scores) / design.sizes
        squares = np.square(scores - means[design.groups]) + 1e-300
        spreads = np.bincount(design.groups, squares) / design.sizes / squares.mean()
        gaps = r / np.sqrt(1 - r**2) * np.sqrt(len(design) - 2) / length
        value, low, high = ndtr(gaps / np.sqrt(spreads.sum())).tolist()
        return Effect(value, low, high, AUC)

    def _df(self) -> int:
        design = self._design
        return max(min(design.residual_df, design.people.max() - 1), 1)

    def _critical(self) -> float:
        from scipy.special import stdtrit

        return float(stdtrit(self._df(), 0.975))
