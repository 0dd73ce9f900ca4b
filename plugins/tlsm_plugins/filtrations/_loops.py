"""The dimension-1 bars of a Rips filtration over Z/2, and each edge's class in its homology.

Edges enter by distance, and then by their nodes' indices. An edge's *apexes* are the nodes that
already neighbour both its ends. With none, it joins two components or starts a loop.

Each edge gets a *label*: a set of loops, as the bits of an integer, whose sum round any cycle is
that cycle's class. An edge with an apex takes the sum of the two other sides of that triangle.
If the labels round another of its triangles do not sum to zero, a loop dies there.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tlsm_plugins._arrays import Array

#: How many pairs of an edge and a node are looked at together. They fit a processor's cache.
_BLOCK = 200_000


@dataclass(frozen=True)
class Loops:
    """The bars of positive length, last to die first. An edge's number is its place in order."""

    bars: Array
    #: By bar: the edge that starts it.
    birth_edges: Array
    #: By pair of nodes: their edge, or the number of edges if it does not enter.
    edges: Array
    #: By edge: its two nodes, the smaller first.
    ends: Array
    #: By edge: the two earlier edges whose labels sum to its own, or -1.
    sides: Array
    #: By edge that starts a loop: its label, with a bit for each of `bars`.
    birth_labels: dict[int, int]

    def labels(self) -> list[int]:
        """The labels of the edges up to the last birth.

        At any distance, a cycle is a boundary if their sum has no bit of a bar that still lives.
        """
        return _labels(self.sides[: self.birth_edges.max() + 1], self.birth_labels)


def loops(distances: Array) -> Loops:
    """The loops of a network. The last are kept, as a diagram's rings are asked for next."""
    return _loops(np.asarray(distances, dtype=float).tobytes(), len(distances))


@lru_cache(maxsize=1)
def _loops(content: bytes, size: int) -> Loops:
    distances = np.frombuffer(content).reshape(size, size)
    # Once a node neighbours all others, every hole is filled. In a sparse network, that spares
    # all the absent edges.
    radius = distances.max(axis=1).min()
    ends = np.argwhere(np.triu(distances < radius, 1))
    lengths = distances[ends[:, 0], ends[:, 1]]
    order = np.argsort(lengths)
    if not np.diff(lengths[order]).all():
        order = np.argsort(lengths, kind="stable")
    ends, lengths = ends[order], np.append(lengths[order], radius)
    count = len(ends)
    edges = np.full((size, size), count, np.min_scalar_type(count))
    edges[ends[:, 0], ends[:, 1]] = edges[ends[:, 1], ends[:, 0]] = np.arange(count)
    np.fill_diagonal(edges, 0)

    sides, triangles = _triangles(edges, ends)
    births = _births(np.flatnonzero(sides[:, 0] < 0), ends, size)
    deaths, relations = _deaths(births, sides, triangles)
    bars = np.column_stack([lengths[births], lengths[deaths]])
    lasting = np.flatnonzero(bars[:, 0] < bars[:, 1])
    lasting = lasting[np.argsort(-bars[lasting, 1], kind="stable")]
    # A dead loop is a sum of older ones, which outlive it. With their bits in its label, letting
    # it die is just leaving out its own.
    labels = [0] * len(births)
    for bit, loop in enumerate(lasting.tolist()):
        labels[loop] = 1 << bit
    for loop, relation in enumerate(relations):
        older = relation & ~(1 << loop)
        while older:
            part = older.bit_length() - 1
            labels[loop] ^= labels[part]
            older ^= 1 << part
    birth_labels = dict(zip(births, labels, strict=True))
    return Loops(bars[lasting], np.array(births, int)[lasting], edges, ends, sides, birth_labels)


def _triangles(edges: Array, ends: Array) -> tuple[Array, Array]:
    """The sides of each edge's first triangle, and the three edges of those that may end a loop.

    Two apexes that are neighbours make a tetrahedron with the edge, so their triangles fill the
    same hole. That leaves few triangles to be looked at one by one.
    """
    sides = np.full((len(ends), 2), -1)
    found = [np.empty((0, 3), int)]
    step = max(_BLOCK // len(edges), 1)
    for start in range(0, len(ends), step):
        first, second = ends[start : start + step].T
        edge = np.arange(start, start + len(first), dtype=edges.dtype)[:, None]
        joined = np.maximum(edges.take(first, axis=0), edges.take(second, axis=0))
        apex, apexes = joined.argmin(axis=1), joined < edge
        two = np.column_stack([edges[first, apex], edges[second, apex]])
        has_apex = apexes[np.arange(len(apex)), apex]
        np.copyto(sides[start : start + step], two, where=has_apex[:, None])
        left = apexes & (edges.take(apex, axis=0) >= edge)
        while len(rows := np.flatnonzero(left.any(axis=1))):
            edge, apexes, left = edge[rows], apexes.take(rows, axis=0), left.take(rows, axis=0)
            apex = left.argmax(axis=1)
            near = edges.take(apex, axis=0) < edge
            apart = ~(near & (apexes ^ left)).any(axis=1)
            if apart.any():
                own = edge[apart, 0]
                found.append(np.column_stack([own, edges[ends[own], apex[apart, None]]]))
            left &= ~near
    triangles = np.concatenate(found)
    return sides, triangles[np.argsort(triangles[:, 0], kind="stable")]


def _births(bare: Array, ends: Array, size: int) -> list[int]:
    """Of the edges with no apex, those whose ends are connected already."""
    parents, births = list(range(size)), []
    for edge, (a, b) in zip(bare.tolist(), ends[bare].tolist(), strict=True):
        while a != parents[a]:
            parents[a] = a = parents[parents[a]]
        while b != parents[b]:
            parents[b] = b = parents[parents[b]]
        if a == b:
            births.append(edge)
        parents[a] = b
    return births


def _labels(sides: Array, birth_labels: dict[int, int]) -> list[int]:
    """Each edge's label, from those of the edges that start loops."""
    labels = [0] * len(sides)
    for edge, label in birth_labels.items():
        if edge < len(sides):
            labels[edge] = label
    closing = np.flatnonzero(sides[:, 0] >= 0)
    for edge, one, other in zip(closing.tolist(), *sides[closing].T.tolist(), strict=True):
        labels[edge] = labels[one] ^ labels[other]
    return labels


def _deaths(births: list[int], sides: Array, triangles: Array) -> tuple[list[int], list[int]]:
    """By loop: the edge that ends it, and the sum of it and older loops that is filled there.

    By the elder rule, the youngest loop in a filled sum dies.
    """
    needed = sides[: triangles[:, 0].max(initial=0) + 1]
    labels = _labels(needed, {edge: 1 << loop for loop, edge in enumerate(births)})
    deaths, relations, dead = [len(sides)] * len(births), [0] * len(births), 0
    for edge, one, other in triangles.tolist():
        boundary = labels[edge] ^ labels[one] ^ labels[other]
        while gone := boundary & dead:
            boundary ^= relations[gone.bit_length() - 1]
        if boundary:
            youngest = boundary.bit_length() - 1
            deaths[youngest], relations[youngest] = edge, boundary
            dead |= 1 << youngest
    return deaths, relations
