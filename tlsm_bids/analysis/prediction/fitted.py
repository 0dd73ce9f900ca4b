"""Applies saved models to new scans."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tlsm_bids.analysis.prediction.features import BASELINE, FeatureSet, State
from tlsm_bids.core.model.arrays import Flags, Floats, Ints
from tlsm_bids.core.model.predictor import FittedSet


@dataclass(frozen=True, eq=False)
class Predicted:
    """One model's predictions for some scans."""

    #: A value for each scan, or (scans, groups) for three or more groups.
    values: Floats
    half_width: float
    #: Whether a scan's features lie further from the centre than any training scan's.
    is_remote: Flags


def apply_models(
    models: Mapping[str, FittedSet], sets: Mapping[str, FeatureSet], covariates: Floats
) -> dict[str, Predicted]:
    """The predictions of each of `models`. `sets` holds the new scans' features."""
    found: dict[str, Predicted] = {}
    columns = np.column_stack([np.ones(len(covariates)), covariates])
    for name, model in models.items():
        if model.shares:
            values = np.sum([share * found[own].values for own, share in model.shares.items()], 0)
            remote = np.any([found[own].is_remote & (s > 0) for own, s in model.shares.items()], 0)
        else:
            values = columns @ np.array(model.coefficients).T
            remote = np.zeros(len(values), dtype=bool)
            if name != BASELINE:
                added, distances = _added(sets[name], model.arrays, values.ndim > 1)
                values, remote = values + added, distances > model.reach
        found[name] = Predicted(values, model.half_width, remote)
    return found


def _added(features: FeatureSet, state: State, by_group: bool) -> tuple[Floats, Floats]:
    if not by_group:
        return features.apply(state)
    found = [features.apply({**state, "weights": own}) for own in state["weights"]]
    return np.column_stack([added for added, _ in found]), found[0][1]


def assigned(predicted: Floats, shares: Floats) -> Ints:
    """The group whose predicted indicator most exceeds its share of the training people.

    The largest indicator alone would give nearly everyone the commonest group. This ratio is Bayes'
    rule for groups that count equally. In a tie, the first group wins.
    """
    return np.asarray((predicted / np.where(shares > 0, shares, np.inf)).round(9).argmax(axis=-1))


def within(values: Floats, half: float | Floats, limits: Sequence[float]) -> Floats:
    """The predictions, and the lower and upper ends of their intervals, kept within `limits`."""
    low, high = limits or (-np.inf, np.inf)
    kept = np.clip(values, low, high)
    return np.clip([kept, kept - half, kept + half], low, high)
