"""Views that were tried against the default ones, as a plugin for `benchmarks.power.views`."""

import numpy as np
from scipy.linalg import expm
from scipy.stats import rankdata

from tlsm_bids import View, hookimpl
from tlsm_plugins.views.connectivity import direct_matrix


class _OnDirect(View):
    """A function of the direct matrix, for networks that have lost no region."""

    lies_on, costly = "edges", True

    def vector(self, person):
        direct = direct_matrix(person)
        upper = np.triu_indices(len(direct), 1)
        weights = np.zeros_like(direct)
        weights[upper] = (rankdata(-direct[upper]) / len(direct) + 0.25) ** -2
        return self.matrix(direct, weights + weights.T)[upper]


class Triangles(_OnDirect):
    """How much each edge lies in triangles of strong edges, which are the filled loops."""

    name = "triangles"

    def matrix(self, direct, weights):
        roots = np.sqrt(weights)
        return np.sqrt(roots * (roots @ roots))


class Diffusion(_OnDirect):
    """How much heat flows between two regions along the strong edges, in one unit of time."""

    name = "diffusion"

    def matrix(self, direct, weights):
        scales = weights.sum(axis=1) ** -0.5
        return np.sqrt(expm(weights * np.outer(scales, scales) - np.eye(len(weights))))


class Neighbours(_OnDirect):
    """How high each edge ranks among the edges of its own two regions."""

    name = "neighbours"

    def matrix(self, direct, weights):
        ranks = rankdata(-weights, axis=1)
        return 1 / (ranks + 1) + 1 / (ranks.T + 1)


@hookimpl
def tlsm_views():
    return [Triangles, Diffusion, Neighbours]
