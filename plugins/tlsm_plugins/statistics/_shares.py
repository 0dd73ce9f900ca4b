"""The share of a Gram matrix's variance that the score explains, with its interval.

The plain R² is too large by what noise alone explains, which is subtracted here. What is left is a
sum over pairs of people. Under a true share θ it has a linear part, whose variance grows with θ,
and a skewed quadratic part. The interval holds each θ under which the estimate is not unusual.
"""

import numpy as np

from tlsm_bids import DataError, Design, Effect
from tlsm_plugins._arrays import Array

_ALPHA = 0.05
#: The shares that are tried. They lie closest together near 0.
_SHARES = np.linspace(0, 1, 2001)[:-1] ** 2


def explained_share(gram: Array, design: Design, of: str = "the diagrams' variance") -> Effect:
    """Estimate the population's partial R², for people who may differ in spread."""
    from scipy.special import gammainc, ndtri, stdtrit

    total = design.residualise(design.residualise(gram).T)
    if design.residual_df < 3 or not np.trace(total) > 1e-12 * np.abs(gram).max():
        raise DataError("The people are too few, or too alike, to give one.")
    estimate, variance, cubes, slope = _moments(total / np.trace(total), design)
    value = float(np.clip(estimate, 0, _SHARES[-1]))
    # A share's error shrinks with what it leaves unexplained.
    scale = (1 - _SHARES) / (1 - value)
    # The moments are estimates, so the errors are widened as F widens χ².
    weights = np.bincount(design.people, np.square(design.tested).sum(axis=1))
    df = np.clip(weights.sum() ** 2 / (weights @ weights) - 1, 2, design.residual_df)
    wider = (stdtrit(df, 1 - _ALPHA / 2) / ndtri(1 - _ALPHA / 2)) ** 2
    variance, cubes, slope = variance * wider**2, cubes * wider**3, slope * wider**2
    spread = np.sqrt(variance + 4 * slope * _SHARES + 1e-18)
    skew = np.clip((cubes + 24 * slope**2 * _SHARES) / spread**3, 1e-3, 2 * np.sqrt(2))

    def chance_below(bound: float) -> Array:
        """Under each share, for a gamma variable of that spread and skew."""
        shape, z = 4 / skew**2, (bound - _SHARES) / (spread * scale)
        return gammainc(shape, np.maximum(shape + z * np.sqrt(shape), 0))

    # An estimate is never under 0. A share that often gives 0 can only be too small, so its whole
    # chance of error goes to the other tail.
    is_small, below = chance_below(0) > _ALPHA / 2, chance_below(value)
    fits = (below >= _ALPHA / 2) & (below <= 1 - np.where(is_small, _ALPHA, _ALPHA / 2))
    held = np.append(_SHARES[fits], value)
    return Effect(value, float(held.min()), float(held.max()), f"share of {of}")


def _moments(total: Array, design: Design) -> tuple[float, float, float, float]:
    """Describe the estimate, given the residual Gram matrix scaled to a trace of 1.

    Return its value, the variance and third moment of its quadratic part, and a quarter of its
    linear part's variance for each unit of share.
    """
    tested = design.tested @ design.tested.T
    rest = design.residualise(np.eye(len(design))) - tested
    person = np.eye(design.people.max() + 1)[design.people]
    errors = rest @ total @ rest
    own = np.linalg.pinv(np.square(rest), rtol=1e-9, hermitian=True) @ errors.diagonal()
    between = errors - (rest * own) @ rest

    def by_person(matrix: Array) -> Array:
        return person.T @ matrix @ person

    weights = by_person(tested * np.eye(len(design))).diagonal()
    room = by_person(tested * rest).diagonal() / np.maximum(weights, 1e-12)
    widening = 1 / np.sqrt(np.maximum(room, 0.02))
    pairs = by_person(tested * between) * np.outer(widening, widening)
    plain = float(np.sum(tested * total))
    # The trace is 0 unless a person's sessions are alike in more than their mean.
    estimate = plain - float(tested.diagonal() @ own + np.trace(pairs))
    np.fill_diagonal(pairs, 0)
    pull = 2 * np.einsum("ij,ji->i", rest @ total, tested) @ person * widening
    signal = np.einsum("ij,ji->i", tested @ total, tested) / max(plain, 1e-12)
    influence = pull + max(estimate, 0) * (signal - total.diagonal()) @ person
    slope = float(influence @ influence) / (4 * max(plain, 1e-12))
    cubes = max(8 * float(np.sum(pairs @ pairs * pairs)), 0)
    return estimate, 2 * float(np.sum(pairs**2)), cubes, slope
