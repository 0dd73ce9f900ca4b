"""The tables of a prediction: how well each model does, and what it says of each person."""

import itertools
from collections.abc import Mapping, Sequence
from operator import or_
from typing import Any

import numpy as np

from tlsm_bids.analysis.prediction.contract import HeldOut
from tlsm_bids.analysis.prediction.features import BASELINE
from tlsm_bids.analysis.prediction.fitted import assigned
from tlsm_bids.core.inference.ranks import mean_ranks
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.design import Design, varies
from tlsm_bids.core.model.results import ALPHA
from tlsm_bids.core.model.table import Table, described_columns
from tlsm_bids.derivatives.group.rows import SavedModel

#: A site with fewer people gets no R² of its own.
FEWEST_AT_A_SITE = 5
#: Each person also trains the others' models, which multiplies an accuracy's variance by 1 to 2.
_ACCURACY_INFLATION = 1.5
_WITHIN_SITES = " It is taken within sites."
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
    "auc": "The area under the ROC curve of the held-out predictions.",
    "coverage": "The share of held-out scores that lay in their 90% interval.",
    "accuracy": "Balanced accuracy: the mean over groups of the share that was assigned rightly.",
    "accuracy_low": "The lower end of its 95% interval.",
    "accuracy_high": "Its upper end.",
    "r2_as_given": "Held-out R² over everyone, with each site's offset counted as error.",
    "site": "The site that was left out.",
    "offset": "The site's mean prediction less its mean score.",
}
_CONFUSION = {
    "features": _MODELS["features"],
    "group": "The person's group.",
    "assigned": "The group that the model assigns, if all groups count as equally likely.",
    "n": "How many.",
}


def models_table(held_out: HeldOut, views: Table, design: Design, seed: int) -> Table:
    """A row for the covariates alone, and one for each feature set of `views`."""
    gains, others = _performance(held_out, design, seed)
    columns = {
        "features": [BASELINE, *views.columns["view"]],
        "n": [int(design.people.max()) + 1] * len(held_out.predicted),
        **gains,
        **{name: np.append(np.nan, views.columns[name]) for name in ("p", "p_corrected")},
        **others,
    }
    if design.sites is not None and not design.levels:
        errors = np.square(held_out.bounded[0] - design.values).mean(axis=1)
        columns["r2_as_given"] = 1 - errors / design.values.var()
    return _described(columns, design)


def sites_table(held_out: HeldOut, names: Sequence[str], design: Design, seed: int) -> Table:
    """A row for each site and model. A site that is too small, or has one score, is not judged."""
    assert design.sites is not None
    shares, rows = _shares(held_out, design), []
    for site in np.unique(design.sites).tolist():
        at = np.flatnonzero(design.sites == site)
        own, columns = design.select(at), {}
        found = HeldOut(held_out.predicted[:, at], held_out.bounded[..., at], shares[at])
        if own.units.max() + 1 >= FEWEST_AT_A_SITE and varies(own.values):
            columns = or_(*_performance(found, own, seed))
        if not design.levels:
            columns["offset"] = (found.bounded[0] - own.values).mean(axis=1)
        rows += [
            {"site": site, "features": name, "n": int(own.people.max()) + 1}
            | {column: values[model] for column, values in columns.items()}
            for model, name in enumerate(names)
        ]
    columns = dict.fromkeys([*max(rows, key=len), "r2", "gain", "gain_low", "gain_high"])
    return _described(Table.from_rows(rows, list(columns)).columns, design)


def predictions_table(
    held_out: HeldOut, names: Sequence[str], design: Design, participants: Sequence[str]
) -> Table:
    """A row for each model and each row of the design."""
    observed: Any = np.tile(design.values, len(names))
    predicted: Any = _as_given(held_out, design)[..., 0].ravel()
    lower, upper = held_out.bounded[1:].reshape(2, -1) * (np.nan if design.levels else 1)
    if len(design.levels) > 2:
        codes = (observed.astype(int), _assigned(held_out, design).ravel())
        observed, predicted = ([design.levels[code] for code in own] for own in codes)
    columns = {
        "participant_id": [f"sub-{label}" for label in participants] * len(names),
        "features": np.repeat(names, len(design)).tolist(),
        "observed": observed,
        "predicted": predicted,
        "lower": lower,
        "upper": upper,
    }
    if design.sites is None:
        return Table(columns, prediction_columns(design.levels))
    site = {"site": "The site. Its people were predicted from the others, as for an average site."}
    columns["site"] = design.sites.tolist() * len(names)
    return Table(columns, prediction_columns(design.levels) | site)


def confusion_table(held_out: HeldOut, names: Sequence[str], design: Design) -> Table:
    """For each model, how many of each group were assigned to each."""
    count = len(design.levels)
    cells = design.groups * count + _assigned(held_out, design)
    counts = np.concatenate([np.bincount(own, minlength=count**2) for own in cells])
    labels = zip(*itertools.product(names, design.levels, design.levels), strict=True)
    return described_columns(_CONFUSION, *map(list, labels), counts)


def prediction_columns(levels: Sequence[str]) -> dict[str, str]:
    """What the columns of a table of predictions hold."""
    observed = f"0 for {levels[0]}, and 1 for {levels[1]}." if levels else "The score."
    ranks = " It ranks people, and is no probability." if levels else _KEPT_WITHIN
    predicted = f"The model's prediction, in the same units.{ranks}"
    if len(levels) > 2:
        observed, predicted = _CONFUSION["group"], _CONFUSION["assigned"]
    return {
        "participant_id": "Participant.",
        "features": _MODELS["features"],
        "observed": observed,
        "predicted": predicted,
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


def _described(columns: Mapping[str, Any], design: Design) -> Table:
    texts = {name: _MODELS[name] for name in columns}
    if design.sites is not None:
        texts |= {name: texts[name] + _WITHIN_SITES for name in texts.keys() & {"r", "r2", "auc"}}
    return Table(columns, texts)


def _performance(
    held_out: HeldOut, design: Design, seed: int
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """By column, a value for each model: R² and the gain, and then what suits the kind of score."""
    scores = design.within_sites(design.targets)
    predicted = np.array([design.within_sites(own) for own in _as_given(held_out, design)])
    squares = np.square(predicted - scores).sum(axis=2)
    r2 = 1 - squares.sum(axis=1) / np.square(scores - scores.mean(axis=0)).sum()
    ends = _gain_interval(squares, scores, design.units, seed)
    gain, low, high = (np.append(np.nan, own) for own in (r2[1:] - r2[0], *ends))
    gains = {"r2": r2, "gain": gain, "gain_low": low, "gain_high": high}
    if len(design.levels) > 2:
        return gains, _accuracies(_assigned(held_out, design), design)
    predicted, scores = predicted[..., 0], scores[:, 0]
    is_flat = predicted.std(axis=1) <= 1e-12 * np.abs(design.values).max()
    is_flat[0] |= design.covariates is None  # a fold's mean falls as the held-out scores rise
    r, auc = np.full((2, len(r2)), np.nan)
    r[~is_flat] = [np.corrcoef(own, scores)[0, 1] for own in predicted[~is_flat]]
    if design.levels:
        auc[~is_flat] = [_area_under_curve(own, design) for own in predicted[~is_flat]]
        return {"r": r, **gains}, {"auc": auc}
    (_, lower, upper), values = held_out.bounded, design.values
    rounding = 1e-9 * np.abs(values).max()  # a score at the floor equals its interval's end
    is_held = (lower - rounding <= values) & (values <= upper + rounding)
    return {"r": r, **gains}, {"coverage": is_held.mean(axis=1)}


def _as_given(held_out: HeldOut, design: Design) -> Floats:
    """The (models, rows, targets) predictions. Those of groups are not kept within a range."""
    if not design.levels:
        return held_out.bounded[0][..., None]
    return held_out.predicted[..., : design.targets.shape[1]]


def _shares(held_out: HeldOut, design: Design) -> Floats:
    everyone = np.broadcast_to(design.targets.mean(axis=0), design.targets.shape)
    return everyone if held_out.shares is None else held_out.shares


def _assigned(held_out: HeldOut, design: Design) -> Ints:
    return assigned(_as_given(held_out, design), _shares(held_out, design))


def _accuracies(groups: Ints, design: Design) -> dict[str, Floats]:
    """Balanced accuracy over the groups that are present, with Wilson's interval.

    A mean of k shares, of n₁ … nₖ people, varies at most as one share of k² / Σ 1/nᵢ people does.
    """
    members = [design.groups == group for group in np.unique(design.groups)]
    share = np.mean([(groups == design.groups)[:, own].mean(axis=1) for own in members], axis=0)
    count = len(members) ** 2 / sum(1 / len(set(design.units[own])) for own in members)
    pull = _ACCURACY_INFLATION * 1.96**2 / count
    middle, half = share + pull / 2, np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = (middle - half) / (1 + pull), (middle + half) / (1 + pull)
    return {"accuracy": share, "accuracy_low": low, "accuracy_high": high}


def _gain_interval(squares: Floats, scores: Floats, people: Ints, seed: int) -> Floats:
    """Each gain's 2.5th and 97.5th percentiles when people are drawn with replacement, widened."""
    count = people.max() + 1
    rng = np.random.default_rng([seed, 3])
    times = rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES)[:, people].astype(float)
    centred = scores - scores.mean(axis=0)
    total = (times @ centred**2 - (times @ centred) ** 2 / times.sum(1, keepdims=True)).sum(axis=1)
    usable = total > 1e-9 * np.square(centred).sum()  # a sample may hold one group alone
    gains = times[usable] @ (squares[0] - squares[1:]).T / total[usable, None]
    left = squares.sum(axis=1) / np.square(centred).sum()
    gain, least = left[0] - left[1:], 1.96 * _PEOPLES_SHARES * left[0] / count
    reach = np.percentile(gains, (2.5, 97.5), axis=0) - gain
    below, above = np.sqrt(_INFLATION * reach**2 + least**2)
    return np.array([gain - below, np.minimum(gain + above, left[0])])


def _area_under_curve(predicted: Floats, design: Design) -> float:
    """The share of pairs of one row from each group, at one site, that are ranked rightly."""
    sites = np.zeros(len(design)) if design.sites is None else design.sites
    wins = pairs = 0.0
    for at in (sites == site for site in np.unique(sites)):
        is_second = design.values[at] == 1
        second, first = is_second.sum(), (~is_second).sum()
        wins += mean_ranks(predicted[at])[is_second].sum() - second * (second + 1) / 2
        pairs += first * second
    return float(wins / pairs)
