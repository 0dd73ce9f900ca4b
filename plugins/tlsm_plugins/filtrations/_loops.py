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
_BLOCK = 60_000
#: Loops have usually ended before half of the edges are in. Checking pays after this many edges.
_FEW_EDGES = 5_000


@dataclass(frozen=True)
class Loops:
    """The bars of positive length, last to die first. An edge's number is its place in order."""

    bars: Array
    #: By bar: the edge that starts it.
    birth_edges: Array
    #: By edge: its two nodes, the smaller first.
    ends: Array
    #: (2, edges): the earlier edges whose labels sum to an edge's own, or -1.
    sides: Array
    #: By edge that starts a loop: its label, with a bit for each of `bars`.
    birth_labels: dict[int, int]

    def labels(self) -> list[int]:
        """The labels of the edges up to the last birth.

        At any distance, a cycle is a boundary if their sum has no bit of a bar that still lives.
        """
        return _labels(np.arange(self.birth_edges.max() + 1), self.sides, self.birth_labels)


def loops(distances: Array) -> Loops:
    """The loops of a network. The last are kept, as a diagram's rings are asked for next."""
    return _loops(np.asarray(distances, dtype=float).tobytes(), len(distances))


@lru_cache(maxsize=1)
def _loops(content: bytes, size: int) -> Loops:
    distances = np.frombuffer(content).reshape(size, size)
    # Once a node neighbours all others, every hole is filled. In a sparse network, that spares
    # all the absent edges.
    radius = distances.max(axis=1).min()
    pairs = np.flatnonzero(np.triu(distances < radius, 1))
    lengths = distances.take(pairs)
    order = np.argsort(lengths)
    if not np.diff(lengths[order]).all():  # only ties need the slower, stable sort
        order = np.argsort(lengths, kind="stable")
    ends = np.column_stack(np.divmod(pairs[order], size))
    lengths = np.append(lengths[order], radius)

    sides, births, deaths, relations = _sweep(ends, size)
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
    return Loops(bars[lasting], np.array(births, int)[lasting], ends, sides, birth_labels)


def _sweep(ends: Array, size: int) -> tuple[Array, list[int], list[int], list[int]]:
    """Add edges until no loop lives and none can start. Give their sides, and the loops' fates."""
    count, (first, second) = len(ends), ends.T
    # By pair of nodes, their edge. Rows are padded to whole words with one that never enters.
    edges = np.full((size, -(-size // 64) * 64), count, np.min_scalar_type(count))
    edges[first, second] = edges[second, first] = np.arange(count)
    np.fill_diagonal(edges, 0)

    sides, triangles = np.empty((2, 0), int), np.empty((0, 3), int)
    early_stops = [stop for stop in (count * 4 // 9, count * 2 // 3) if stop >= _FEW_EDGES]
    for stop in (*early_stops, count):
        more = _triangles(edges, ends, np.arange(sides.shape[1], stop, dtype=edges.dtype))
        sides, triangles = np.hstack([sides, more[0]]), np.vstack([triangles, more[1]])
        births = _births(np.flatnonzero(sides[0] < 0), ends, size)
        deaths, relations = _deaths(births, sides, triangles)
        if stop < count and stop not in deaths:
            graph = (edges < stop).astype(np.float32)
            if (graph @ graph.T)[first[stop:], second[stop:]].all():
                break  # every later edge has an apex
    return sides, births, deaths, relations


def _triangles(edges: Array, ends: Array, edge: Array) -> tuple[Array, Array]:
    """The sides of each edge's first triangle, and the three edges of those that may end a loop.

    Two apexes that are neighbours make a tetrahedron with the edge, so their triangles fill the
    same hole. That leaves few triangles to be looked at one by one.
    """
    count, width = len(edge), edges.shape[1]
    first, second = ends.T.take(edge, axis=1)
    apex, apexes = np.empty(count, int), np.empty((width // 64, count), np.uint64)
    for block in _blocks(count, width):
        joined = np.maximum(edges.take(first[block], axis=0), edges.take(second[block], axis=0))
        apex[block], apexes[:, block] = joined.argmin(axis=1), _node_sets(joined, edge[block])
    sides = np.array([edges.take(end * width + apex) for end in (first, second)], int)
    sides[:, np.flatnonzero(~apexes.any(axis=0))] = -1

    found = [np.empty((0, 3), int)]
    left = apexes & ~_neighbours(edges, apex, edge)
    while len(kept := np.flatnonzero(left.any(axis=0))):
        edge, apexes, left = edge[kept], apexes.take(kept, axis=1), left.take(kept, axis=1)
        apex = _first_members(left)
        near = _neighbours(edges, apex, edge)
        apart = np.flatnonzero(~(near & (apexes ^ left)).any(axis=0))
        found.append(np.column_stack([edge[apart], edges[ends[edge[apart]], apex[apart, None]]]))
        left &= ~near
    triangles = np.concatenate(found)
    return sides, triangles[np.argsort(triangles[:, 0], kind="stable")]


def _blocks(count: int, width: int) -> list[slice]:
    step = max(_BLOCK // width, 1)
    return [slice(start, start + step) for start in range(0, count, step)]


def _node_sets(entries: Array, edge: Array) -> Array:
    """(words, rows): the nodes whose entry in a row is before that row's edge, as bits."""
    bits = np.packbits(entries < edge[:, None], axis=None, bitorder="little")
    return bits.view("<u8").reshape(len(edge), -1).T


def _neighbours(edges: Array, nodes: Array, edge: Array) -> Array:
    """The set of each node and its neighbours, just before the edge beside it enters."""
    sets = np.empty((edges.shape[1] // 64, len(nodes)), np.uint64)
    for block in _blocks(len(nodes), edges.shape[1]):
        sets[:, block] = _node_sets(edges.take(nodes[block], axis=0), edge[block])
    return sets


def _first_members(sets: Array) -> Array:
    """The lowest node of each set."""
    lowest = np.zeros(sets.shape[1], np.uint16)
    for word in sets[::-1]:
        lowest = np.bitwise_count(~word & (word - 1)) + lowest * (word == 0)
    return lowest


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


def _labels(wanted: Array, sides: Array, birth_labels: dict[int, int]) -> list[int]:
    """The labels of the wanted edges, from those of the edges that start loops."""
    # Most edges are nobody's side, so only those that the wanted ones rest on are labelled in turn.
    needed, latest = np.zeros(sides.shape[1] + 1, bool), wanted
    while len(latest):
        before = needed.copy()
        needed[sides.take(latest, axis=1)] = True
        latest = np.flatnonzero((needed ^ before)[:-1])
    labels = [0] * len(needed)
    for edge, label in birth_labels.items():
        labels[edge] = label
    inner = np.flatnonzero(needed[:-1] & (sides[0] >= 0))
    for edge, one, other in zip(inner.tolist(), *sides[:, inner].tolist(), strict=True):
        labels[edge] = labels[one] ^ labels[other]
    # An edge with no apex stands for itself, and the last label, of no edge, is zero.
    one, other = sides.take(wanted, axis=1)
    pairs = zip(np.where(one < 0, wanted, one).tolist(), other.tolist(), strict=True)
    return [labels[a] ^ labels[b] for a, b in pairs]


def _deaths(births: list[int], sides: Array, triangles: Array) -> tuple[list[int], list[int]]:
    """By loop: the edge that ends it, and the sum of it and older loops that is filled there.

    By the elder rule, the youngest loop in a filled sum dies. A loop that outlives these edges
    ends at the next.
    """
    labels = _labels(triangles.ravel(), sides, {edge: 1 << at for at, edge in enumerate(births)})
    deaths, relations, dead = [sides.shape[1]] * len(births), [0] * len(births), 0
    for at, edge in enumerate(triangles[:, 0].tolist()):
        boundary = labels[3 * at] ^ labels[3 * at + 1] ^ labels[3 * at + 2]
        while gone := boundary & dead:
            boundary ^= relations[gone.bit_length() - 1]
        if boundary:
            youngest = boundary.bit_length() - 1
            deaths[youngest], relations[youngest] = edge, boundary
            dead |= 1 << youngest
    return deaths, relations
