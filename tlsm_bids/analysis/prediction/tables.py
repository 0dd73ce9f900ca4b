"""The tables of a prediction: how well each model does, and what it says of each person."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tlsm_bids.analysis.prediction.contract import HeldOut
from tlsm_bids.analysis.prediction.features import BASELINE
from tlsm_bids.core.inference.ranks import mean_ranks
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.design import Design, varies
from tlsm_bids.core.model.results import ALPHA
from tlsm_bids.core.model.table import Table
from tlsm_bids.derivatives.group.rows import SavedModel

_RESAMPLES = 2_000
#: Resampling takes the fitted models as given, but each person also trains the other folds' models.
#: That multiplies a gain's variance by 1 to 2, and adds an error of a few people's share of the
#: squares, which is all there is for a model that predicts the mean. Both were set by simulation.
_INFLATION, _PEOPLES_SHARES = 1.5, 1.5
_KEPT_WITHIN = " It is kept within the range of the training scores, as its interval is."
_MODELS = {
    "features": f"The feature set; `{BASELINE}` is the model without any.",
    "n": "People.",
    "r": "The correlation of the held-out predictions with the score.",
    "r2": "Held-out R²: 1 less the squared errors over the score's squares about its mean.",
    "gain": "r2 less that of the covariates alone.",
    "gain_low": "The lower end of the gain's 95% interval.",
    "gain_high": "Its upper end. It is a bootstrap over people, widened for the models' own error.",
    "p": "The p of the gain, from draws of the covariate model's residuals.",
    "p_corrected": "p corrected over the feature sets, by the null of the smallest p.",
}


def models_table(held_out: HeldOut, views: Table, design: Design, seed: int) -> Table:
    """A row for the covariates alone, and one for each feature set of `views`."""
    scores, (predicted, lower, upper) = design.values, _as_given(held_out, design)
    squares = np.square(predicted - scores)
    r2 = 1 - squares.sum(axis=1) / np.square(scores - scores.mean()).sum()
    low, high = _gain_interval(squares, scores, design.people, seed)
    r = [np.corrcoef(each, scores)[0, 1] if varies(each) else np.nan for each in predicted]
    if design.covariates is None:  # a training fold's mean falls as the held-out scores rise
        r[0] = np.nan
    columns: dict[str, Any] = {
        "features": [BASELINE, *views.columns["view"]],
        "n": [int(design.people.max()) + 1] * len(r2),
        "r": r,
        "r2": r2,
        **{
            name: np.append(np.nan, values)
            for name, values in {
                "gain": r2[1:] - r2[0],
                "gain_low": low,
                "gain_high": high,
                "p": views.columns["p"],
                "p_corrected": views.columns["p_corrected"],
            }.items()
        },
    }
    if design.levels:
        auc = [_area_under_curve(each, scores == 1) for each in predicted]
        columns["auc"] = [np.nan if np.isnan(r[0]) else auc[0], *auc[1:]]
        more = {"auc": "The area under the ROC curve of the held-out predictions."}
    else:
        rounding = 1e-9 * np.abs(scores).max()  # a score at the floor equals its interval's end
        columns["coverage"] = ((lower - rounding <= scores) & (scores <= upper + rounding)).mean(1)
        more = {"coverage": "The share of held-out scores that lay in their 90% interval."}
    return Table(columns, _MODELS | more)


def predictions_table(
    held_out: HeldOut, names: Sequence[str], design: Design, participants: Sequence[str]
) -> Table:
    """A row for each model and each row of the design."""
    predicted, lower, upper = (own.ravel() for own in _as_given(held_out, design))
    columns = {
        "participant_id": [f"sub-{label}" for label in participants] * len(names),
        "features": np.repeat(names, len(design)).tolist(),
        "observed": np.tile(design.values, len(names)),
        "predicted": predicted,
        "lower": lower,
        "upper": upper,
    }
    return Table(columns, prediction_columns(design.levels))


def prediction_columns(levels: Sequence[str]) -> dict[str, str]:
    """What the columns of a table of predictions hold."""
    observed = f"0 for {levels[0]}, and 1 for {levels[1]}." if levels else "The score."
    ranks = " It ranks people, and is no probability." if levels else _KEPT_WITHIN
    return {
        "participant_id": "Participant.",
        "features": _MODELS["features"],
        "observed": observed,
        "predicted": f"The model's prediction, in the same units.{ranks}",
        "lower": "The lower end of the 90% conformal interval; n/a for groups.",
        "upper": "Its upper end.",
    }


def supported(models: Sequence[SavedModel]) -> list[SavedModel]:
    """The feature sets with evidence of a gain, the largest first. None is worse than the mean."""
    found = [own for own in models[1:] if own.p_corrected < ALPHA and own.gain > 0 and own.r2 > 0]
    return sorted(found, key=lambda own: -own.gain)


def leading(models: Sequence[SavedModel]) -> SavedModel:
    """The best supported feature set, or else the one with the smallest p."""
    by_p = sorted(models[1:], key=lambda own: (own.p_corrected, -own.gain))
    return (supported(models) or by_p)[0]


def _as_given(held_out: HeldOut, design: Design) -> Floats:
    """The predictions and their intervals' ends. Groups are only ranked, and have no bounds."""
    if not design.levels:
        return held_out.bounded
    predicted = held_out.predicted[..., 0]
    return np.array([predicted, *[np.full_like(predicted, np.nan)] * 2])


def _gain_interval(squares: Floats, scores: Floats, people: Ints, seed: int) -> Floats:
    """Each gain's 2.5th and 97.5th percentiles when people are drawn with replacement, widened."""
    count = people.max() + 1
    rng = np.random.default_rng([seed, 3])
    times = rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES)[:, people].astype(float)
    centred = scores - scores.mean()
    total = times @ centred**2 - (times @ centred) ** 2 / times.sum(axis=1)
    usable = total > 1e-9 * (centred @ centred)  # a sample may hold one group alone
    gains = times[usable] @ (squares[0] - squares[1:]).T / total[usable, None]
    left = squares.sum(axis=1) / (centred @ centred)
    gain, least = left[0] - left[1:], 1.96 * _PEOPLES_SHARES * left[0] / count
    reach = np.percentile(gains, (2.5, 97.5), axis=0) - gain
    below, above = np.sqrt(_INFLATION * reach**2 + least**2)
    return np.array([gain - below, np.minimum(gain + above, left[0])])


def _area_under_curve(predicted: Floats, is_second: Any) -> float:
    second, first = is_second.sum(), (~is_second).sum()
    wins = mean_ranks(predicted)[is_second].sum() - second * (second + 1) / 2
    return float(wins / (first * second))
