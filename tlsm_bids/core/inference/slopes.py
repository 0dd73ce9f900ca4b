"""Slopes and differences, with intervals that allow for unequal spread.

Each estimate is a weighted sum Σ w y. Its variance is Σ (w e)² / (1 − h), over people, for their
residuals e and leverages h (HC2). The degrees of freedom follow Bell and McCaffrey: they are few
where a few people carry the estimate, as at a place that few have lesioned.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tlsm_bids.core.inference.missing import Presence
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.effects import LEVEL, Effects
from tlsm_bids.core.model.masks import LesionPatterns

_CHUNK_ELEMENTS = 1 << 16
#: A leverage counts as no more than this. At 1, a person's residual is mere rounding.
_MOST_LEVERAGE = 0.98
#: A few lesioned people may all score alike. So a slope's variance is at least what this many
#: further people of ordinary spread would give it: for a score, and for two groups.
_ORDINARY_PEOPLE = 1, 8


def robust_slopes(
    features: ArrayLike | LesionPatterns,
    design: Design,
    *,
    measure: str = "the feature",
    step: str = "",
) -> Effects:
    """Estimate each feature's link with the score, with the covariates and blocks held fixed.

    ==================================  ====================================================
    Design                              Effect
    ==================================  ====================================================
    A score                             Its slope on the feature, per `step` or else per SD
    Two groups of people, and a `step`  The slope of the share who are in the second group
    Two groups or sessions otherwise    Their difference in the feature
    A moderator                         How much it changes the feature's slope on the score
    More groups or categories           The largest such difference between two of them
    ==================================  ====================================================

    Parameters
    ----------
    features : array_like or LesionPatterns, of shape (rows, features)
        Each column is fitted alone. NaN marks a missing value.
    design : Design
        A person's sessions count as one observation.
    measure : str, optional
        What the features hold, such as "connectivity", for the unit.
    step : str, optional
        For features in which a rise of 1 has a meaning: the words that follow the score's name in
        the unit, such as "per whole region lost" or "(lesioned minus spared)".

    Returns
    -------
    Effects
        With 95% intervals. They are NaN for a feature that does not vary, or that too few have.

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import Design, robust_slopes
    >>> naming = Design(values=np.array([9.0, 8, 10, 9, 3, 5, 2, 6]), name="naming")
    >>> lesioned = np.array([[0, 0, 0, 0, 1, 1, 1, 1]]).T
    >>> found = robust_slopes(lesioned, naming, step="(lesioned minus spared)").at(0)
    >>> round(found.value, 6), round(found.high, 1), found.unit
    (-5.0, -2.6, 'naming (lesioned minus spared)')
    """
    table = features if isinstance(features, LesionPatterns) else np.asarray(features)
    if len(table.shape) != 2 or table.shape[0] != len(design):
        raise ValueError(
            f"Features must have the shape ({len(design)}, features), not {table.shape}."
        )
    every = np.arange(table.shape[1])
    return weighted_slopes(table, every, np.ones(len(design)), design, measure, step)


def weighted_slopes(
    features: NDArray[Any] | LesionPatterns,
    columns: Ints,
    row_weights: Floats,
    design: Design,
    measure: str,
    step: str,
) -> Effects:
    """`robust_slopes` of some columns of the features, with a factor for each row."""
    packed = features if isinstance(features, LesionPatterns) else None
    array = np.broadcast_to(False, packed.shape) if packed else np.asarray(features)
    presence = Presence(array, design, least=0)
    found = np.full((3, len(columns)), np.nan)
    testable = np.flatnonzero(presence.testable[presence.pattern[columns]])
    width = max(_CHUNK_ELEMENTS // len(design), 1)
    for start in range(0, len(testable), width):
        chunk = testable[start : start + width]
        own = columns[chunk]
        values = (packed.unpack(own) if packed else array[:, own]) * row_weights[:, None]
        fit = _Fit(design, presence, presence.pattern[own])
        with np.errstate(divide="ignore", invalid="ignore"):
            if _explains_score(design, step):
                found[:, chunk] = fit.of_score(values, per_sd=not step)
            else:
                found[:, chunk] = fit.of_features(values)
    found[:, ~np.isfinite(found).all(axis=0)] = np.nan
    return Effects(found[0], found[1], found[2], _unit(design, measure, step))


def _explains_score(design: Design, step: str) -> bool:
    """Whether the effect is in the score's units, and not in the feature's."""
    if design.products is not None or len(design.levels) > 2:
        return False
    return not design.levels or (bool(step) and not (design.paired or design.repeated))


def _unit(design: Design, measure: str, step: str) -> str:
    what = f"the change in {measure}" if design.change else measure
    if _explains_score(design, step):
        score = f"the share with {design.name} = {design.levels[1]}" if design.levels else ""
        return f"{score or design.name} {step or f'per SD of {what}'}"
    link = _between(design.levels, design.name) if design.levels else f"per unit of {design.name}"
    if design.products is None:
        return f"{what} ({link})"
    levels, name = design.moderator_levels, design.moderator
    return f"{what} ({link}), {_between(levels, name) if levels else f'per unit of {name}'}"


def _between(levels: tuple[str, ...], name: str) -> str:
    if len(levels) == 2:
        return f"{name} {levels[1]} minus {levels[0]}"
    return f"highest minus lowest group of {name}"


@dataclass(frozen=True)
class _Fit:
    """The models of some features. Arrays are (rows, features), or (rows, 1) if all share them."""

    design: Design
    presence: Presence
    patterns: Ints

    def of_score(self, values: Floats, per_sd: bool) -> Floats:
        """The score's slope on each feature, and the ends of its interval."""
        x, y = self._residuals(values), self._shared(self.design.values)
        squares = _sums(x, x)
        weights = x / squares
        slopes = _sums(weights, y)
        own, residuals = x * weights, y - x * slopes
        shares, df = self._shares(weights * residuals, own), self._df(weights, own)
        ordinary = _sums(residuals, residuals) / self.presence.df[self.patterns] / squares
        further = _ORDINARY_PEOPLE[bool(self.design.levels)]
        least, sd = ordinary * further / (df + further), 1.0
        if per_sd:  # the SD is an estimate too
            deviations = np.square(np.nan_to_num(values - np.nanmean(values, axis=0)))
            present, total = ~np.isnan(values), deviations.sum(axis=0)
            sd = np.sqrt(total / (present.sum(axis=0) - 1))
            relative = (deviations / total - present / present.sum(axis=0)) / 2
            shares += slopes * self._by_person(relative)
        return _interval(slopes, shares, df, least) * sd

    def of_features(self, values: Floats) -> Floats:
        """Each feature's coefficient, or its widest contrast, and the ends of the interval."""
        y = self._residuals(values)
        x = np.array([self._shared(column) for column in _tested_columns(self.design).T])
        inverse = np.linalg.inv(np.einsum("jnf,knf->fjk", x, x))
        weights = np.einsum("fjk,knf->jnf", inverse, x)
        own = (weights * x).sum(axis=0)
        residuals = y - (x * (weights * y).sum(axis=1, keepdims=True)).sum(axis=0)
        fits = []
        for contrast in _contrasts(self.design):
            w = np.tensordot(contrast, weights, 1)
            fits.append((_sums(w, y), self._shares(w * residuals, own), self._df(w, own)))
        if len(fits) == 1:
            return _interval(*fits[0])
        # The widest contrast was chosen for its size, which can only mislead the lower end.
        levels = 1 - (1 - LEVEL) / len(fits), 2 * LEVEL - 1
        wide, plain = (np.array([_interval(*fit, level=own) for fit in fits]) for own in levels)
        low = np.maximum(np.maximum(wide[:, 1], -wide[:, 2]).max(axis=0), 0)
        return np.array([np.abs(plain[:, 0]).max(axis=0), low, np.abs(plain).max(axis=(0, 1))])

    def _residuals(self, values: Floats) -> Floats:
        """What the nuisance terms leave of each feature. It is NaN if they leave nothing."""
        values = np.nan_to_num(values)
        residuals = self.presence.fit(values, self.patterns)[0]
        varies = _sums(residuals, residuals) > 1e-18 * _sums(values, values)
        return residuals if varies.all() else np.where(varies, residuals, np.nan)

    def _shared(self, column: Floats) -> Floats:
        """What they leave of one column, among the rows of each feature."""
        used, index = np.unique(self.patterns, return_inverse=True)
        residuals = self.presence.fit(np.tile(column[:, None], len(used)), used)[0]
        return residuals if len(used) == 1 else residuals[:, index]

    def _by_person(self, values: Floats) -> Floats:
        people = self.design.people
        if people.max() + 1 == len(people):
            return values
        return np.eye(people.max() + 1)[people].T @ values

    def _room(self, own: Floats) -> Floats:
        """Each person's 1 − h, where `own` is the rows' leverage in the tested columns."""
        used, index = np.unique(self.patterns, return_inverse=True)
        nuisance = self.presence.leverage(used).T
        leverage = self._by_person(own + (nuisance if len(used) == 1 else nuisance[:, index]))
        return 1 - np.minimum(leverage, _MOST_LEVERAGE)

    def _shares(self, products: Floats, own: Floats) -> Floats:
        """Each person's share of the estimate's error."""
        return self._by_person(products) / np.sqrt(self._room(own))

    def _df(self, weights: Floats, own: Floats) -> Floats:
        """Bell and McCaffrey's degrees of freedom, as if only the estimate tied the residuals."""
        parts = self._by_person(np.square(weights))
        parts = parts / parts.sum(axis=0)
        squares = np.square(parts)
        tied = squares / self._room(own)
        spread = squares.sum(axis=0) + np.square(tied.sum(axis=0)) - _sums(tied, tied)
        return np.clip(1 / spread, 1, self.presence.df[self.patterns])


def _tested_columns(design: Design) -> Floats:
    if design.products is not None:
        return design.products
    return np.eye(len(design.levels))[design.groups, 1:]


def _contrasts(design: Design) -> Iterator[Floats]:
    """Each difference between two groups, and two categories of a moderator, by tested column."""

    def pairs(levels: tuple[str, ...]) -> list[Floats]:
        rows = np.eye(max(len(levels), 2))[:, 1:]
        return [second - first for first, second in itertools.combinations(rows, 2)]

    for of_score in pairs(design.levels):
        for of_moderator in pairs(design.moderator_levels):
            yield np.kron(of_score, of_moderator)


def _sums(first: NDArray[Any], second: NDArray[Any]) -> Floats:
    return np.einsum("ij,ij->j", *np.broadcast_arrays(first, second))


def _interval(
    estimates: Floats, shares: Floats, df: Floats, least: Floats | float = 0, level: float = LEVEL
) -> Floats:
    """The estimates and their intervals' ends, from each person's share of their errors."""
    from scipy.special import stdtrit

    margin = stdtrit(df, (1 + level) / 2) * np.sqrt(np.maximum(_sums(shares, shares), least))
    return np.array([estimates, estimates - margin, estimates + margin])
