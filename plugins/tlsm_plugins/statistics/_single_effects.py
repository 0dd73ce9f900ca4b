"""The sum of single effects (Wang, Sarkar, Carbonetto and Stephens, 2020).

The score is a sum of a few effects and noise. Each effect is that of exactly one candidate, and
which one is unknown. The effects are fitted in turn, each to what the others leave, so candidates
that resemble each other share one effect's posterior instead of each getting an effect.
"""

from dataclasses import dataclass

import numpy as np

from tlsm_plugins._arrays import Array

#: An effect's prior variance is the best of these multiples of the noise variance, or 0.
RATIOS = (8, 32, 128, 512)
_MOST_ROUNDS = 100
#: A candidate with less posterior than this adds nothing to the fitted score.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class SingleEffect:
    """The posterior of one effect."""

    #: For each candidate: the chance that it has the effect, and the effect's mean if it does.
    chances: Array
    means: Array
    #: The effect's variance before the data, and given its candidate.
    prior_variance: float
    variance: float
    #: The natural logarithm of its Bayes factor against no effect.
    log_bayes_factor: float
    #: Its expected part of each person's score.
    fitted: Array
    #: The Kullback-Leibler divergence of its posterior from its prior.
    divergence: float

    @property
    def uncertainty(self) -> float:
        """What the posterior's spread adds to the expected sum of squared residuals."""
        return float(self.chances @ self.means**2 + self.variance - self.fitted @ self.fitted)


@dataclass(frozen=True)
class Fit:
    """The effects whose prior variance is not 0, and what they leave of the score."""

    effects: tuple[SingleEffect, ...]
    residuals: Array
    #: The lower bound on the log of the model's evidence. Of two fits, the better has the higher.
    bound: float


def fit_single_effects(
    candidates: Array,
    score: Array,
    prior: Array,
    most: int,
    df: int,
    start: Fit | None = None,
    tolerance: float = 1e-3,
) -> Fit:
    """Fit up to `most` effects, from none or from those of `start`.

    `candidates` has a row of length 1 for each, and `prior` sums to 1 over them. They and the
    score are residuals from the same covariates, which leave `df` degrees of freedom. The fit
    ends when no effect's part of the score moves by more than `tolerance` of the noise's length.
    """
    effects: list[SingleEffect | None] = [*(start.effects if start else ()), *[None] * most][:most]
    residuals, log_prior = start.residuals if start else score, np.log(prior)
    least_noise = 1e-6 * float(score @ score) / df
    noise = max(float(residuals @ residuals) / df, least_noise)
    for _ in range(_MOST_ROUNDS):
        moved, is_exhausted = 0.0, False
        for number, old in enumerate(effects):
            if old is None and is_exhausted:  # it would be given the same residuals
                continue
            rest = residuals if old is None else residuals + old.fitted
            effects[number] = new = _single_effect(candidates, rest, log_prior, noise)
            left = rest if new is None else rest - new.fitted
            moved = max(moved, float(np.linalg.norm(left - residuals)))
            residuals, is_exhausted = left, new is None
        spread = sum(effect.uncertainty for effect in effects if effect)
        noise = max((float(residuals @ residuals) + spread) / df, least_noise)
        if moved <= tolerance * np.sqrt(noise * df):
            break
    found = tuple(effect for effect in effects if effect)
    likelihood = -df * (np.log(2 * np.pi * noise) + 1) / 2
    return Fit(found, residuals, likelihood - sum(effect.divergence for effect in found))


def _single_effect(
    candidates: Array, score: Array, log_prior: Array, noise: float
) -> SingleEffect | None:
    """With z a candidate's z score and r the ratio, its log BF is (z² r/(1+r) − log(1+r)) / 2."""
    slopes = (candidates @ score.astype(candidates.dtype)).astype(float)
    halved_squares = np.square(slopes) / (2 * noise)
    best, chosen = 0.0, None
    for ratio in RATIOS:
        logs = log_prior + halved_squares * (ratio / (1 + ratio))
        weights = np.exp(logs - logs.max())
        log_factor = float(logs.max() + np.log(weights.sum()) - np.log1p(ratio) / 2)
        if log_factor > best:
            best, chosen = log_factor, (ratio, weights / weights.sum())
    if chosen is None:
        return None
    ratio, chances = chosen
    kept = ratio / (1 + ratio)
    expected = (chances * slopes * kept).astype(candidates.dtype)
    likely = np.flatnonzero(chances > _NEGLIGIBLE)
    is_few = 4 * len(likely) < len(chances)
    fitted = expected[likely] @ candidates[likely] if is_few else expected @ candidates
    means, variance = slopes * kept, kept * noise
    gain = (chances @ (means * (2 * slopes - means)) - variance) / (2 * noise)
    return SingleEffect(
        chances, means, ratio * noise, variance, best, fitted.astype(float), float(gain - best)
    )
