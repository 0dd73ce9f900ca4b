"""The model that a row of ``predict`` saves. It is fitted to everyone, and reveals nobody."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tlsm_bids.analysis.prediction.contract import Predictions
from tlsm_bids.analysis.prediction.features import COMBINED
from tlsm_bids.analysis.prediction.shareable import (
    FEWEST_WITH_FEATURE,
    Savable,
    is_rare,
    usual_values,
)
from tlsm_bids.analysis.variables import MEASURED_BY, is_categorical
from tlsm_bids.core.model.arrays import Flags, Floats
from tlsm_bids.core.model.errors import listing
from tlsm_bids.core.model.predictor import Covariate, FittedSet, Term
from tlsm_bids.core.model.results import SIDE, RowPlan
from tlsm_bids.core.model.variables import Variable


def common_levels(values: Sequence[Any]) -> list[Any]:
    """The categories that enough people have for a model to name them."""
    return sorted(own for own, count in Counter(values).items() if count >= FEWEST_WITH_FEATURE)


def as_needed(variable: Variable, values: Sequence[Any]) -> Covariate:
    """What a model says of a covariate that had these values."""
    is_measured = variable.source == MEASURED_BY
    about = Covariate(name=variable.name, is_measured=is_measured, units=variable.units)
    if not is_categorical(variable):
        return replace(about, limits=_limits(np.array(values, float)), labels=dict(variable.levels))
    levels = common_levels(values)
    labels = {code: label for code, label in variable.levels.items() if code in levels}
    return replace(about, levels=levels, labels=labels)


def why_unsaved(row: RowPlan, found: Predictions) -> str:
    """The note that says which of a row's models cannot be saved; empty if all can."""
    if reason := _against_any_model(row):
        return f"No model is saved, since {reason}."
    if unsaved := [name for name in found.view_names if name not in _savable(found)]:
        return (
            f"No model of {listing(unsaved)} is saved. A kernel with no features of its own would "
            "need every person's diagram."
        )
    return ""


def saved_models(row: RowPlan, found: Predictions) -> tuple[dict[str, FittedSet], list[Term]]:
    """The models that may be saved, if any, and their terms.

    The slope of a term that only a few people have would give their scores. It is fitted, and
    then left out: its share at the value that everyone else has is added to the intercept.
    """
    design, names = row.design, _savable(found)
    if row.terms is None or not names or _against_any_model(row):
        return {}, []
    covariates = np.empty((len(design), 0)) if design.covariates is None else design.covariates
    models, rare, usual = found.fit(names), is_rare(covariates), usual_values(covariates)
    terms = [term for term, is_out in zip(row.terms, rare, strict=True) if not is_out]
    return _without_terms(models, rare, usual), terms


def _savable(found: Predictions) -> list[str]:
    """The models that are weights on features. A mixture is one if all its parts are."""
    names = [name for name, own in found.sets.items() if isinstance(own, Savable)]
    is_mixed = COMBINED in found.view_names and len(names) == len(found.sets)
    return [*names, COMBINED] if is_mixed else names


def _against_any_model(row: RowPlan) -> str:
    design, few = row.design, f"fewer than {FEWEST_WITH_FEATURE} people"
    if design.change or design.paired or design.repeated:
        return "a new person's one scan cannot stand for several sessions"
    if row.networks:
        return "a saved model reads one network. To save one, predict from that network alone"
    if is_rare(design.values[:, None])[0]:
        return f"it would show the {few} whose {design.name} differs from the others'"
    bare = [own.name for own in row.needed if _has_no_category(own)]
    return f"every category of {listing(bare)} has {few}" if bare else ""


def _without_terms(
    models: Mapping[str, FittedSet], rare: Flags, usual: Floats
) -> dict[str, FittedSet]:
    found = dict(models)
    for name, model in models.items():
        if model.coefficients:
            whole = np.array(model.coefficients)
            whole[..., 0] += whole[..., 1:][..., rare] @ usual[rare]
            found[name] = replace(model, coefficients=whole[..., np.append(True, ~rare)].tolist())
    return found


def _has_no_category(covariate: Covariate) -> bool:
    is_side = covariate.is_measured and covariate.name == SIDE
    return not (covariate.levels or covariate.limits or is_side)


def _limits(values: Floats) -> tuple[float, float]:
    """The range, rounded outwards so that it does not give away anyone's exact value."""
    if is_rare(values[:, None])[0]:
        usual = float(usual_values(values[:, None])[0])
        return usual, usual
    digits = 1 - math.floor(math.log10(np.ptp(values)))
    step = 10.0**-digits
    low, high = math.floor(values.min() / step) * step, math.ceil(values.max() / step) * step
    return min(round(low, digits), values.min()), max(round(high, digits), values.max())
