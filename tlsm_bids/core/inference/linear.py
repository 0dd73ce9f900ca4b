"""One linear model fitted to many features at once, for any batch of relabellings.

Each feature is residualised and scaled to unit length once. Its t or F under a relabelling then
follows from its products with the relabelled design, which are one matrix product for a batch.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tlsm_bids.core.inference.missing import Presence
from tlsm_bids.core.inference.slopes import weighted_slopes
from tlsm_bids.core.inference.studentised import RelabelledScores, correlation_needed
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.effects import Effects
from tlsm_bids.core.model.errors import DataError
from tlsm_bids.core.model.masks import LesionPatterns
from tlsm_bids.core.model.results import VOLUME

#: With fewer rows than this, relabellings tie often, and single precision could miss the ties.
_SINGLE_PRECISION_FROM = 40
#: The least share of a feature that counts as unexplained. It keeps a perfect fit finite.
LEAST_RESIDUAL = 1e-6
_CHUNK_ELEMENTS = 1 << 15
#: The studentised statistic goes through this many features at a time.
_STUDENTISED_AT_ONCE = 1024
#: Lesion patterns with more entries than this stay packed, which is slower but far smaller.
_UNPACKED_UP_TO = 1 << 26

#: Some of a design's rows, and designs of those rows that hold the same things fixed.
Subset = tuple[Ints, Sequence[Design]]


class LinearModel:
    """A linear model of each feature on a design, for the permutation test of a map.

    The statistic is t for a continuous score or two groups, and F for more groups. A positive t
    means that the feature rises with the score, or is larger in the second group. Call the model
    with a batch of draws to get the statistics under those relabellings.

    Parameters
    ----------
    features : array_like or LesionPatterns, of shape (rows, features)
        A row for each row of the design, and a column for each edge, region or voxel. NaN marks
        a missing value. The array is not changed.
    design : Design
        The score or groups to test, with any covariates and blocks.
    flips : bool, default False
        Whether draws are rows of +1 and -1 instead of orders. The evaluator that calls the model
        must then set ``flips_signs``.
    min_people : int, default 20
        A feature is tested if this many people have it, or everyone in a smaller study.
    row_weights : array_like of shape (rows,), optional
        A factor for each row of `features`, as in direct lesion volume control. The design is
        not multiplied, so this is not weighted least squares.

    Attributes
    ----------
    design : Design
        The design that was given.
    flips : bool
        Whether draws are signs.
    kept : numpy.ndarray
        The indices of the columns that are tested. A column is left out if it does not vary once
        the covariates and blocks are removed, if too few people have it, if a group has fewer
        than two of them, or if the model cannot be fitted on them. The arrays below, and the
        result of a call, have an entry for each kept column.
    observed : numpy.ndarray
        t or F under the real labels.
    df : numpy.ndarray
        The residual degrees of freedom.
    counts : numpy.ndarray
        The number of people tested.
    r_squared : numpy.ndarray
        Partial R²: the share of the variance left by the covariates that the score explains.
    capped : numpy.ndarray
        Whether the fit is perfect, so that `observed` is a large number in place of infinity.
    group_means : numpy.ndarray or None
        With three or more groups, each group's plain mean of each kept column, as (groups,
        kept). It is neither weighted nor adjusted.

    Raises
    ------
    DataError
        If no feature can be tested.
    ValueError
        If `features` or `row_weights` does not have a row for each row of the design.

    Notes
    -----
    A complete feature is tested by permuting its residuals from the covariates [1]_. For a
    feature with missing values, and for every feature under `flips`, the score's residuals from
    the covariates are relabelled instead. From 40 rows up, relabelled statistics are computed in
    single precision; `observed` is always in double precision.

    References
    ----------
    .. [1] Freedman and Lane (1983). A nonstochastic interpretation of reported significance
       levels. Journal of Business & Economic Statistics.

    Examples
    --------
    Three features of six people in two groups. The second is constant, so it is left out.

    >>> import numpy as np
    >>> from tlsm_bids import Design, LinearModel
    >>> design = Design(values=np.array([0.0, 0, 0, 1, 1, 1]), levels=("mild", "severe"))
    >>> features = np.array([[1, 2, 3, 5, 6, 7], [4, 4, 4, 4, 4, 4], [3, 1, 2, 2, 0, 1]]).T
    >>> model = LinearModel(features, design)
    >>> model.kept.tolist()
    [0, 2]
    >>> model.observed.round(2).tolist()
    [4.9, -1.22]

    Exchanging the two groups changes the sign of t.

    >>> model(np.array([[3, 4, 5, 0, 1, 2]])).round(2).tolist()
    [[-4.9, 1.22]]
    """

    def __init__(
        self,
        features: ArrayLike | LesionPatterns,
        design: Design,
        *,
        flips: bool = False,
        min_people: int = 20,
        row_weights: ArrayLike | None = None,
    ) -> None:
        packed = features if isinstance(features, LesionPatterns) else None
        # Lesions are never missing, so a constant stands for them until a chunk is unpacked.
        array = _checked_features(
            np.broadcast_to(False, packed.shape) if packed else features, len(design)
        )
        stays_packed = packed is not None and array.size > _UNPACKED_UP_TO and not flips
        weights = None if row_weights is None else _checked_weights(row_weights, len(design))
        self.design, self.flips, self._features = design, flips, packed or array
        self._dtype = np.float32 if len(design) >= _SINGLE_PRECISION_FROM else np.float64
        presence = Presence(array, design, min_people)
        testable = np.flatnonzero(presence.testable[presence.pattern])
        unit: Floats = np.empty((0 if stays_packed else len(design), len(testable)), self._dtype)
        scales = np.empty(len(testable))
        means = np.empty((len(design.levels) if len(design.levels) > 2 else 0, len(testable)))
        products = np.empty((design.tested.shape[1], 1, len(testable)))
        varies = np.zeros(len(testable), dtype=bool)
        of_volume, removed = _fitted_by_volume(design), np.zeros(len(testable))
        width = max(_CHUNK_ELEMENTS // len(design), 1)
        for start in range(0, len(testable), width):
            chunk = slice(start, start + width)
            columns = packed.unpack(testable[chunk]) if packed else array[:, testable[chunk]]
            values = columns.astype(float, copy=False)
            if len(means):
                means[:, chunk] = _group_means(values, design)
            values[np.isnan(values)] = 0
            if weights is not None:
                values *= weights[:, None]
            if of_volume is not None:
                removed[chunk] = of_volume @ values
            residuals, along = presence.fit(values, presence.pattern[testable[chunk]])
            squares = np.einsum("ij,ij->j", residuals, residuals)
            varies[chunk] = squares > 1e-18 * np.einsum("ij,ij->j", values, values)
            scales[chunk] = 1 / np.sqrt(np.where(varies[chunk], squares, np.inf))
            products[:, 0, chunk] = along * scales[chunk]
            if not stays_packed:
                unit[:, chunk] = residuals * scales[chunk]
        self.kept: Ints = testable[varies]
        if not len(self.kept):
            raise DataError("No feature varies among enough people to be tested.")
        self._unit = unit if varies.all() else unit.compress(varies, axis=1)
        self._packed = packed.select(self.kept) if packed and stays_packed else None
        self._scales = scales[varies]
        self._removed: Floats | None = (
            None if of_volume is None else (removed * scales)[varies].astype(self._dtype)
        )
        self._weights = np.ones(len(design)) if weights is None else weights
        self.group_means: Floats | None = means[:, varies] if len(means) else None
        self._patterns = presence.select(self.kept, flips, self._dtype)
        self._shares = presence.shares(self.kept, self._unit) if flips else None
        self.counts: Ints = presence.people[presence.pattern[self.kept]]
        self.df = presence.df[presence.pattern[self.kept]].astype(float)
        self._df = (self.df if np.ptp(self.df) else self.df[0]).astype(self._dtype)
        explained = products.compress(varies, axis=2)
        self.r_squared = np.square(explained).sum(axis=0)[0]
        self.capped = self.r_squared > 1 - LEAST_RESIDUAL
        self.observed = _statistic(explained, None, self.df)[0]

    def __repr__(self) -> str:
        return f"<LinearModel of {len(self.kept):,} features in {len(self.design)} rows>"

    def __call__(self, draws: NDArray[Any]) -> Floats:
        """Compute the statistic of every kept feature under each relabelling.

        Parameters
        ----------
        draws : numpy.ndarray of shape (draws, rows)
            The `orders` that an evaluator is given: in draw b, participant i takes row
            ``draws[b, i]`` of the design. Under `flips`, +1 or -1 for each participant.

        Returns
        -------
        numpy.ndarray of shape (draws, kept features)
            t or F.
        """
        design = self.design
        self._check_draws(draws)
        if len(draws) == 1 and (draws == (1 if self.flips else np.arange(len(design)))).all():
            return self.observed[None, :].copy()
        if self._packed is not None:
            return self._from_packed(self._packed, draws)
        tested = self._relabel(design.tested, draws)
        products = self._multiply(tested)
        lost = None
        if design.adjustment.size and not self.flips:
            lost = _squares(self._multiply(self._relabel(design.adjustment, draws)))
        if self._patterns is not None:
            self._patterns.orthonormalise(products, tested)
            if lost is not None:
                lost *= self._patterns.complete
        return _statistic(products, lost, self._df)

    def balanced(self, signs: NDArray[Any]) -> Floats:
        """Compute t or F under sign flips that leave each person their own spread.

        With x a feature and y the score, both residualised, a draw flips each person's share of
        Σ x y. That share is first divided by √(1 − h), for their leverage h in the nuisance terms,
        which gives back the variance that those terms took from them. This is a wild bootstrap.

        Parameters
        ----------
        signs : numpy.ndarray of shape (draws, rows)
            As for a call of a model with `flips`.

        Returns
        -------
        numpy.ndarray of shape (draws, kept features)
            For the real labels, this is `observed`.
        """
        if self._shares is None:
            raise ValueError("Only sign flips are balanced, so it needs flips=True.")
        self._check_draws(signs)
        is_real = (signs == signs[:, :1]).all(axis=1)
        real = self.observed * (signs[is_real, :1] if len(self._shares) == 1 else 1)
        if len(signs) == 1 and is_real[0]:
            return real.reshape(1, -1)
        statistics = _statistic(signs.astype(self._dtype) @ self._shares, None, self._df)
        statistics[is_real] = real
        return statistics

    def studentised(self, orders: NDArray[Any], *, reversals: bool = True) -> Floats:
        """Compute a statistic that allows for unequal spread, for sparse features such as damage.

        With x a feature and y the relabelled score, both residualised, it is
        T = Σ x y / √Σ x² v. Each row's v is y² / (1 − h)², for its leverage h in the design's
        nuisance terms. If the design has strata, a quarter of each v is replaced by its mean in
        the stratum. For three or more groups it is the Wald form of the same sums, over its
        degrees of freedom.

        Parameters
        ----------
        orders : numpy.ndarray of shape (draws, rows)
            As for a call of a model without `flips`.
        reversals : bool, default True
            Among lesions of one size, more damage in one place means less in another, so a place
            that does no harm seems to protect. If false, T is 0 wherever its sign would be the
            other one with lesion volume left free. A draw is judged likewise, as a score that
            has the real one's fit to the covariates. It takes features that nobody lacks.

        Returns
        -------
        numpy.ndarray of shape (draws, kept features)
            T, which has the sign of t, or the Wald form.
        """
        if self.flips:
            raise ValueError("The studentised statistic is permuted, so it needs flips=False.")
        self._check_draws(orders)
        scores = RelabelledScores(self.design, orders, self._dtype)
        statistics: Floats = np.empty((len(orders), len(self.kept)), self._dtype)
        for chunk, features in self._unit_chunks():
            removed = None if reversals or self._removed is None else self._removed[chunk]
            statistics[:, chunk] = scores.statistic(features, removed)
        return statistics

    def effects(self, *, measure: str = "the feature", step: str = "") -> Effects:
        """Estimate each kept feature's effect, as `robust_slopes` does.

        Parameters
        ----------
        measure, step : str, optional
            As for `robust_slopes`. With `row_weights`, a step is that of a row of median weight.

        Returns
        -------
        Effects
        """
        weights = self._weights / np.median(np.abs(self._weights[self._weights != 0]))
        return weighted_slopes(self._features, self.kept, weights, self.design, measure, step)

    def feature(self, column: int) -> Floats:
        """Each row's value of one kept feature, as it was given."""
        given, own = self._features, self.kept[[column]]
        values = given.unpack(own) if isinstance(given, LesionPatterns) else given[:, own]
        return np.asarray(values[:, 0], dtype=float)

    def among(self, subsets: Sequence[Subset]) -> Floats:
        """Compute each kept feature's partial correlation with the score among some of the rows.

        Parameters
        ----------
        subsets : sequence of tuple
            Each has the indices of some rows, and a list of designs of those rows. These may
            differ in their score, but not in their covariates or blocks.

        Returns
        -------
        numpy.ndarray of shape (designs, kept features)
            For three or more groups, the multiple correlation. It is NaN where a feature does not
            vary among those rows. A missing value counts as its fit from the covariates.
        """
        bases = [_columns_among(self.design, *subset) for subset in subsets]
        vectors: Floats = np.vstack([basis for basis, _ in bases]).astype(self._dtype)
        member: Floats = np.zeros((len(subsets), len(self.design)), self._dtype)
        for flags, (rows, _) in zip(member, subsets, strict=True):
            flags[rows] = 1
        found = np.empty((sum(len(own) for _, own in subsets), len(self.kept)), self._dtype)
        tested = self.design.tested.shape[1]
        for chunk, features in self._unit_chunks():
            products, squares = vectors @ features, member @ np.square(features)
            start = done = 0
            for (basis, held), total in zip(bases, squares, strict=True):
                fixed = products[start : start + held]
                left = total - np.einsum("ij,ij->j", fixed, fixed)
                length = np.sqrt(np.where(left > 1e-4 * total + 1e-10, left, np.nan))
                along = products[start + held : start + len(basis)].reshape(-1, tested, len(total))
                sizes = along[:, 0] if tested == 1 else np.linalg.norm(along, axis=1)
                found[done : done + len(sizes), chunk] = sizes / length
                start, done = start + len(basis), done + len(sizes)
        return found

    def smallest_effect(self, statistic: float, *, studentised: bool = False) -> Floats:
        """Find the effect at which each kept feature's t or F would reach a given value.

        The effect is the slope of the score on the feature, with the covariates held fixed. So
        for a lesion it is the difference between lesioned and spared people. It is exact for a
        feature that nobody lacks.

        Parameters
        ----------
        statistic : float
            A value of t or F, such as a family-wise threshold.
        studentised : bool, default False
            Whether it is a value of `studentised` instead. The effect is then the one that would
            reach it if the rest of the score were spread evenly, and is infinite if none could.

        Returns
        -------
        numpy.ndarray
            The slope's size, in the score's units. Two groups count as 0 and 1. With more, it is
            in standard deviations of the contrast between groups that fits the feature best.
        """
        design, tested = self.design, self.design.tested.shape[1]
        explained = max(statistic, 0) ** 2 if tested == 1 else tested * statistic
        if tested == 1:
            spread = np.linalg.norm(design.residualise(design.values))
        else:
            spread = np.sqrt(len(design) - design.nuisance.shape[1])
        if studentised:
            parts = (correlation_needed(x, design, explained) for _, x in self._unit_chunks())
            return np.concatenate(list(parts)) * spread * self._scales
        return np.sqrt(explained / (explained + self.df)) * spread * self._scales

    def variance_inflation(self) -> tuple[float, float]:
        """Estimate how much unequal spread between people inflates the statistic's variance.

        Permutation takes that variance to be mean(x²) mean(e²), for the tested column x and the
        residuals e. It is really mean(x² e²).

        Returns
        -------
        inflation : float
            The real variance over the assumed one. Above 1, permutation p-values are too small.
        p : float
            The one-sided p of the correlation between people's x² and their mean e².
        """
        from scipy.special import stdtr

        some = slice(None, None, 1 + len(self.kept) // 20_000)
        sample, tested = self._unit_columns(some).astype(float), self.design.tested
        present = sample != 0
        squares = np.square(sample - tested @ (tested.T @ sample)) * present * present.sum(axis=0)
        spread = squares.sum(axis=1) / np.maximum(present.sum(axis=1), 1)
        leverage = np.square(tested).sum(axis=1)
        if min(np.std(spread) / spread.mean(), np.std(leverage) / leverage.mean()) < 1e-6:
            return 1.0, 1.0
        r, df = min(np.corrcoef(spread, leverage)[0, 1], 1 - 1e-12), len(spread) - 2
        inflation = np.average(spread, weights=leverage) / spread.mean()
        return float(inflation), float(stdtr(df, -r * np.sqrt(df / max(1 - r**2, 1e-12))))

    def _unit_chunks(self) -> Iterator[tuple[slice, Floats]]:
        """The residualised features of length 1, some columns at a time."""
        for start in range(0, len(self.kept), _STUDENTISED_AT_ONCE):
            chunk = slice(start, start + _STUDENTISED_AT_ONCE)
            yield chunk, self._unit_columns(chunk).astype(self._dtype, copy=False)

    def _unit_columns(self, columns: slice) -> Floats:
        if self._packed is None:
            return self._unit[:, columns]
        values = self.design.residualise(self._packed.unpack(columns) * self._weights[:, None])
        return values * self._scales[columns]

    def _check_draws(self, draws: NDArray[Any]) -> None:
        """Refuse signs in place of orders, or the reverse: either would give wrong numbers."""
        if draws.ndim != 2 or draws.shape[1] != len(self.design):
            raise ValueError(
                f"Draws must have the shape (draws, {len(self.design)}), not {draws.shape}."
            )
        if (np.abs(draws) != 1).any() if self.flips else (draws < 0).any():
            raise ValueError(
                f"A LinearModel with flips={self.flips} takes "
                f"{'signs' if self.flips else 'orders'}. "
                "Set the evaluator's flips_signs to the same value as flips."
            )

    def _relabel(self, columns: Floats, draws: NDArray[Any]) -> Floats:
        """Apply each draw to each column. The result has the shape (columns, draws, rows)."""
        vectors: Floats = columns.T.astype(self._dtype)
        if self.flips:
            return vectors[:, None, :] * draws.astype(self._dtype)
        return vectors.take(draws, axis=1)

    def _multiply(self, vectors: Floats) -> Floats:
        return (vectors.reshape(-1, vectors.shape[2]) @ self._unit).reshape(*vectors.shape[:2], -1)

    def _from_packed(self, packed: LesionPatterns, draws: NDArray[Any]) -> Floats:
        """Residualise the relabelled design in place of the features: the products are the same."""
        design, tested = self.design, self.design.tested.shape[1]
        relabelled = np.hstack([design.tested, design.adjustment]).T.take(draws, axis=1)
        vectors = design.residualise(relabelled.reshape(-1, len(design)).T).T * self._weights
        vectors, scales = vectors.astype(self._dtype), self._scales.astype(self._dtype)
        statistics: Floats = np.empty((len(draws), len(scales)), self._dtype)
        for chunk, lesioned in packed.chunks():
            products = vectors @ lesioned.astype(self._dtype) * scales[chunk]
            products = products.reshape(len(relabelled), len(draws), -1)
            lost = _squares(products[tested:]) if design.adjustment.size else None
            statistics[:, chunk] = _statistic(products[:tested], lost, self._df)
        return statistics


@dataclass(frozen=True)
class Correlations:
    """Gives a model's draws as correlations, when every feature's t rises with them in one way.

    Counting them in place of t saves most of the work that follows the matrix product.
    """

    model: LinearModel

    @classmethod
    def of(cls, model: LinearModel | None) -> "Correlations | None":
        """Return None for a model in which a draw's t depends on more than its correlation."""
        if model is None or model._patterns is not None or model._packed is not None:
            return None
        simple = model.design.tested.shape[1] == 1 and not model.design.adjustment.size
        return cls(model) if simple else None

    def __call__(self, draws: NDArray[Any]) -> Floats:
        return self.model._multiply(self.model._relabel(self.model.design.tested, draws))[0]

    def to_t(self, correlations: Floats) -> Floats:
        return _statistic(correlations[None].copy(), None, self.model._df)

    def from_t(self, t: Floats) -> Floats:
        df, size = self.model.df, np.abs(t, dtype=float)
        ordinary, capped = size / np.sqrt(size**2 + df), size * np.sqrt(LEAST_RESIDUAL / df)
        return np.copysign(np.maximum(ordinary, capped), t).astype(t.dtype)


def _columns_among(whole: Design, rows: Ints, designs: Sequence[Design]) -> tuple[Floats, int]:
    """A subset's nuisance and tested columns, as rows of 0 elsewhere; and the count of the first.

    Residualised features already sum to 0 over each person's sessions, which stay together.
    """
    first = designs[0]
    held = first.adjustment if first.paired or first.repeated else first.nuisance
    columns = np.hstack([held, *(design.tested for design in designs)])
    vectors = np.zeros((columns.shape[1], len(whole)))
    vectors[:, rows] = columns.T
    return vectors, held.shape[1]


def _fitted_by_volume(design: Design) -> Floats | None:
    """What lesion volume adds to the score's fit, in units of the residuals' length."""
    if VOLUME not in design.confounds or design.tested.shape[1] != 1 or design.products is not None:
        return None
    left = design.residualise(design.values)
    return (design.without(VOLUME).residualise(design.values) - left) / np.linalg.norm(left)


def _group_means(values: Floats, design: Design) -> Floats:
    """Each group's mean of each column, over the people who have it."""
    member = np.eye(len(design.levels))[design.groups].T
    present = ~np.isnan(values)
    return member @ np.where(present, values, 0) / np.maximum(member @ present, 1)


def _checked_features(features: Any, rows: int) -> NDArray[Any]:
    array = np.asarray(features)
    if array.ndim != 2 or len(array) != rows or array.dtype.kind not in "buif":
        raise ValueError(
            f"Features must be numbers of the shape ({rows}, features), with a row for each row "
            f"of the design, not {array.dtype} of the shape {array.shape}."
        )
    return array


def _checked_weights(row_weights: ArrayLike, rows: int) -> Floats:
    weights = np.asarray(row_weights, dtype=float)
    if weights.shape != (rows,) or not np.isfinite(weights).all():
        raise ValueError(f"row_weights must be {rows} finite numbers, one for each row.")
    return weights


def _squares(products: Floats) -> Floats:
    total = np.square(products[0])
    for product in products[1:]:
        total += np.square(product)
    return total


def _statistic(products: Floats, lost: Floats | None, df: Floats) -> Floats:
    """t or F from a unit feature's products with the orthonormal tested columns.

    `lost` is the share that the relabelled covariates explain. Works in place.
    """
    explained = _squares(products)
    variance = np.subtract(1, explained, out=explained if len(products) == 1 else None)
    if lost is not None:
        variance -= lost
    if variance.min() < LEAST_RESIDUAL:  # rare, and looking is ten times quicker than clipping
        np.maximum(variance, LEAST_RESIDUAL, out=variance)
    variance *= len(products) / df
    if len(products) > 1:
        return np.divide(explained, variance, out=explained)
    return np.divide(products[0], np.sqrt(variance, out=variance), out=products[0])
