"""The shares of a mixture of models, which may be of several networks."""

import itertools
from collections.abc import Iterable

import numpy as np

from tlsm_bids import ViewStatistic
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._ridge import stacking_weights


def mixture_weights(errors: Array, names: Iterable[str], width: int = 1) -> Array:
    """`stacking_weights` for the covariates' model and then those of the feature sets `names`.

    The sets of one network see the same thing, so they share a weight of 1. Two networks can see
    different things, and sharing that weight would halve both. So each network's own mixture adds
    from none to all of what it predicts beyond the covariates. That box is the convex hull of its
    corners, so it is stacking again. The shares add up to 1, and the first can be negative.
    """
    networks = ["", *map(ViewStatistic.network_of, names)]
    if len(set(networks[1:])) < 2:
        return stacking_weights(errors, width)
    plain, steps = np.eye(len(errors), 1), []
    for network in dict.fromkeys(networks[1:]):
        own = [model for model, name in enumerate(networks) if not model or name == network]
        weights = np.zeros((len(errors), errors.shape[2]))
        weights[own] = stacking_weights(errors[own], width)
        steps.append(weights - plain)
    chosen = np.array(list(itertools.product((0, 1), repeat=len(steps))))
    corners = plain + np.tensordot(chosen, steps, 1)
    left = np.einsum("cms,mrs->crs", corners.astype(errors.dtype), errors)
    return np.asarray(np.einsum("cs,cms->ms", stacking_weights(left, width), corners))
