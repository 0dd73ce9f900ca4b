"""Views of a network's topology that keep where its features lie."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tlsm_bids import NetworkKind, Person, View, option
from tlsm_plugins._arrays import Array
from tlsm_plugins.views.connectivity import direct_matrix, has_indirect_paths

#: The number of noisy copies of a network over which its rings are summed.
_COPIES = 12


@dataclass(frozen=True)
class Tree(View):
    """The same weight on each edge of the minimum spanning tree."""

    name = "tree"
    lies_on = "edges"
    shows = "backbone"
    sparse = True

    def methods(self) -> str:
        return "the edges of the minimum spanning tree"

    def vector(self, person: Person) -> Array:
        tree = person.tree
        return person.on_edges(tree, _root_shares(np.ones(len(tree))))


@dataclass(frozen=True)
class Backbone(View):
    """The square root of each edge's chance of being in a random spanning tree.

    With p usable regions, an edge of rank k weighs w = (k / p + 1/4)⁻². A tree is drawn in
    proportion to the product of its weights, so by Kirchhoff's theorem the edge's chance is w times
    its effective resistance. One minus that is its share in the graph's cycle space.
    """

    name = "backbone"
    lies_on = "edges"
    shows = "backbone"
    costly = True

    def methods(self) -> str:
        return (
            "the backbone, which is each edge's chance of being in a random spanning tree that "
            "favours the strongest direct edges"
        )

    def vector(self, person: Person) -> Array:
        kind, usable = person.network_kind, np.flatnonzero(person.usable)
        # The hyperbolic tangent keeps the order, and gives values that a distance can take.
        network = np.tanh(direct_matrix(person)) if has_indirect_paths(kind) else person.network
        values = network[np.ix_(usable, usable)]
        first, second = np.nonzero(np.triu((values != 0) | (not kind.zero_is_absent), 1))
        # Rounding lets edges tie that differ only by the error of the matrix logarithm.
        lengths = person.distances(values)[first, second].round(12)
        weights = (_ranks(lengths) / len(usable) + 0.25) ** -2
        chances = weights * _resistances(first, second, weights, len(usable))
        pairs = usable[np.column_stack([first, second])]
        return _without_lost(person, person.on_edges(pairs, np.sqrt(chances)))


@dataclass(frozen=True)
class Rings(View):
    """On each edge, the square root of its share of the rings' persistence.

    A little noise can swap the edges of a ring, so the rings are summed over noisy copies of the
    network. Everyone gets the same draws, which makes the view a fixed function of a network.
    """

    name = "rings"
    reads = "rings"
    lies_on = "edges"
    shows = "cycle-places"

    jitter: float = option(
        0.3, "the noise in each copy, as a share of the SD of the edges; 0 takes the network itself"
    )

    def __post_init__(self) -> None:
        if self.jitter < 0:
            raise ValueError("jitter must not be negative.")

    @property
    def sparse(self) -> bool:  # type: ignore[override]
        return not self.jitter

    @property
    def costly(self) -> bool:  # type: ignore[override]
        return bool(self.jitter)

    def methods(self) -> str:
        plain = "the edges of the rings, weighted by persistence"
        copies = f"{_COPIES} copies of the network with noise of {self.jitter:g} SD on each edge"
        return f"{plain} and summed over {copies}" if self.jitter else plain

    def vector(self, person: Person) -> Array:
        edges, weights = person.diagram.scaffold()  # this refuses a filtration without rings
        if not (self.jitter and person.has_network):
            return person.on_edges(edges, _root_shares(weights))
        scaffolds = (person.diagram_of(copy).scaffold() for copy in self._copies(person))
        total = np.sum([person.on_edges(*scaffold) for scaffold in scaffolds], axis=0)
        return _without_lost(person, _root_shares(total))

    def _copies(self, person: Person) -> Iterator[Array]:
        """The noisy networks. An absent edge stays absent."""
        kind, edges, size = person.network_kind, person.edges, len(person.regions)
        first, second = np.triu_indices(size, 1)
        is_present = ~np.isnan(edges) & ((edges != 0) | (not kind.zero_is_absent))
        spread = self.jitter * edges[is_present].std() if is_present.any() else 0
        # An edge's draw depends on where its regions' names fall in the alphabet, not in the file.
        by_name = np.argsort(np.argsort(person.regions))
        low, high = np.sort([by_name[first], by_name[second]], axis=0)
        for copy in range(_COPIES):
            # NumPy promises that this generator never changes, which saved models rely on.
            noise = np.random.RandomState(copy).standard_normal(len(edges))
            noisy = edges + spread * is_present * noise[high * (high - 1) // 2 + low]
            network = np.zeros((size, size))
            network[first, second] = _untransformed(noisy, kind)
            yield network + network.T


def _untransformed(edges: Array, kind: NetworkKind) -> Array:
    """Transformed edges as values of the network again, within the range that their kind has."""
    undo = {"fisher-z": np.tanh, "log": np.expm1, "none": np.positive}[kind.transform]
    if kind.distances[0] in ("as-is", "inverse-log"):
        return np.asarray(undo(np.abs(edges)))
    return np.asarray(np.clip(undo(edges), -1, 1))


def _root_shares(weights: Array) -> Array:
    """The square root of each weight's share of their sum, which is a vector of length 1."""
    return np.sqrt(weights / (weights.sum() or 1))


def _without_lost(person: Person, vector: Array) -> Array:
    """The vector, with the edges of unusable regions missing."""
    first, second = np.triu_indices(len(person.regions), 1)
    usable = person.usable
    return np.where(usable[first] & usable[second], vector, np.nan)


def _ranks(lengths: Array) -> Array:
    """From 1 for the shortest. Ties share their mean rank."""
    _, value, counts = np.unique(lengths, return_inverse=True, return_counts=True)
    return np.asarray(np.cumsum(counts) - (counts - 1) / 2)[value]


def _resistances(first: Array, second: Array, weights: Array, size: int) -> Array:
    """The effective resistance across each edge of a graph, which may be in several pieces."""
    laplacian = np.zeros((size, size))
    laplacian[first, second] = laplacian[second, first] = -weights
    np.fill_diagonal(laplacian, -laplacian.sum(axis=1))
    if len(weights) == size * (size - 1) // 2:  # a complete graph is in one piece
        inverse = np.linalg.inv(laplacian + 1 / size)
    else:
        inverse = np.linalg.pinv(laplacian, rtol=1e-12, hermitian=True)
    return np.asarray(inverse[first, first] + inverse[second, second] - 2 * inverse[first, second])
