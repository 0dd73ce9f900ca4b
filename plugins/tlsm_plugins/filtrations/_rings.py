"""The shortest representative ring of each dimension-1 bar of a Rips filtration.

A bar's ring holds the bar's birth edge, uses no later edge, and is a boundary at the bar's
death. The shortest path between the birth edge's ends often fails the last condition, because it
runs round another hole that is still open. So the ring is a shortest path whose labels (see
`_loops`) sum to the birth edge's own, searched over *states*: a node, and a sum of labels.

A bar may have no ring: its loop can die by merging with an older one that it was not connected
to at birth. And with hundreds of holes open at once, as in noise, the states grow exponentially.

Many bars are searched together, breadth first from both ends of their birth edges. A state is one
integer, so that a single sort finds the new states and those where two sides meet:

    bar | node | code of the sum of labels | is new | side

Each loop has a fixed pseudo-random code, and a sum of labels has the sum of its loops' codes. With
116 regions a code has 47 bits, so the chance that a search confuses any two states is under one in
a million even if it runs to `MAX_STEPS`.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from tlsm_plugins._arrays import Array
from tlsm_plugins.filtrations._loops import Loops, loops

Ring = tuple[int, ...]
#: One step of many searches: by bar, the side that moved or -1; and the states that it left.
_Move = tuple[Array, Array]

#: The search for one ring gives up after this many steps along edges.
MAX_STEPS = 100_000
#: This many bits of a state tell the bars of a batch apart.
_BAR_BITS = 7
#: Searches part company when together they would take more steps at once, to bound the memory.
_STEPS_AT_ONCE = 50_000
_SIDE, _NEW = 1, 2


def shortest_rings(distances: Array, bars: Array) -> list[Ring]:
    """A ring for each of `bars`, which must be all the bars of positive length.

    Ties in the number of nodes go to the smaller total length, then to the smaller indices.
    A ring starts with its birth edge. It is empty if the bar has none, or none is found in time.
    """
    if not len(bars):
        return []
    found = loops(distances)
    own, asked = list(map(tuple, found.bars.tolist())), list(map(tuple, bars.tolist()))
    if sorted(own) != sorted(asked):
        raise ValueError("The rings' bars differ from the diagram's.")
    graph = _Graph(distances, found)
    rings = (ring for batch in graph.batches() for ring in batch.rings())
    by_bar: dict[tuple[float, ...], list[Ring]] = defaultdict(list)
    for bar, ring in zip(own, rings, strict=True):
        by_bar[bar].append(ring)
    return [by_bar[bar].pop(0) for bar in asked]


class _Graph:
    """The edges up to the last birth. Each has a *slot* at either end, in order of entry."""

    def __init__(self, distances: Array, found: Loops) -> None:
        self.distances, self.loops = distances, found
        self.node_bits = (len(distances) - 1).bit_length()
        self.node_shift = 63 - _BAR_BITS - self.node_bits
        # Few labels differ, so they are numbered, and coded once each.
        numbers: dict[int, int] = defaultdict(itertools.count().__next__)
        self.edge_labels = np.fromiter(map(numbers.__getitem__, found.labels()), int)
        self._labels = list(numbers)

        count = len(self.edge_labels)
        self.ends = found.ends[:count]
        nodes = self.ends.ravel()
        slots = np.argsort(nodes.astype(np.min_scalar_type(len(distances))), kind="stable")
        self.first_slots = np.searchsorted(nodes[slots], np.arange(1 << self.node_bits))
        self.slot_labels = self.edge_labels[slots // 2]
        #: By slot: what turns a state's node into the node at the edge's other end.
        self.crossings = (nodes[slots] ^ nodes[slots ^ 1]) << self.node_shift

    def batches(self) -> Iterator["_Batch"]:
        """The searches, in the order of the bars."""
        codes, births = self._codes(), self.loops.birth_edges
        for start in range(0, len(births), 1 << _BAR_BITS):
            edges = births[start : start + (1 << _BAR_BITS)]
            yield _Batch(self, edges, np.array([next(codes) for _ in edges]))

    def _codes(self) -> Iterator[Array]:
        """For each bar, the labels' codes at its death: the sums over the bars that outlive it."""
        deaths = self.loops.bars[:, 1].tolist()
        width = len(deaths) // 8 + 1
        packed = b"".join([label.to_bytes(width, "little") for label in self._labels])
        octets = np.frombuffer(packed, np.uint8).reshape(-1, width).T
        bits = np.unpackbits(np.ascontiguousarray(octets), axis=0, bitorder="little")
        own = np.random.PCG64(0).random_raw(len(deaths)) >> (66 - self.node_shift) << 2
        outliving = so_far = np.zeros(len(self._labels), np.int64)
        for bar, code in enumerate(own.astype(np.int64)):
            if deaths[bar] < deaths[bar - 1]:
                outliving = so_far
            yield outliving
            so_far = so_far ^ bits[bar] * code


class _Batch:
    """The searches for some bars' rings. Side 0 starts at the birth edge's larger node."""

    def __init__(self, graph: _Graph, birth_edges: Array, codes: Array) -> None:
        self._graph, self._codes, self._count = graph, codes, len(birth_edges)
        self._node_mask, self._bar_shift = (1 << graph.node_bits) - 1, 63 - _BAR_BITS
        # By bar and node: how many of the node's edges enter before the bar's birth edge.
        rising = np.sort(birth_edges)
        later = np.searchsorted(rising, np.arange(rising[-1]), side="right")
        cells = (later[:, None] << graph.node_bits) + graph.ends[: rising[-1]]
        entered = np.bincount(cells.ravel(), minlength=self._count << graph.node_bits)
        degrees = entered.reshape(self._count, -1).cumsum(axis=0)
        self._degrees = degrees[np.searchsorted(rising, birth_edges)].ravel()

        bars = np.arange(self._count)
        a, b = graph.ends[birth_edges].T << graph.node_shift | bars << self._bar_shift
        self._starts = np.concatenate([b, a | codes[bars, graph.edge_labels[birth_edges]] | _SIDE])

    def rings(self) -> list[Ring]:
        """Each bar's best walk through a state where its two sides meet."""
        met, moves = self._meet()
        walks = self._best_walks(self._links(met, moves))
        best: dict[int, tuple[float, Ring]] = {}
        for state in met.tolist():
            out, back, bar = walks[state], walks[state | _SIDE], state >> self._bar_shift
            whole = (out[0] + back[0], out[1] + back[1][1:])
            if bar not in best or whole < best[bar]:
                best[bar] = whole
        paths = (best[bar][1] if bar in best else () for bar in range(self._count))
        return [path[-1:] + path[:-1] for path in paths]

    def _meet(self) -> tuple[Array, list[_Move]]:
        """Move each bar's smaller front until the two share states. Give those, and the moves."""
        count, bar_shift, node_shift = self._count, self._bar_shift, self._graph.node_shift
        met, moves, spent = [self._starts[:0]], [], np.zeros(count)
        waiting = [(self._starts, self._starts)]
        while waiting:
            front, seen = waiting.pop()
            bars, sides = front >> bar_shift, front & _SIDE
            sizes = np.bincount(2 * bars + sides, minlength=2 * count)
            # An empty front is the smaller, and takes no step, which ends its search.
            side = sizes[1::2] < sizes[::2]
            moving = sides == side[bars]
            leaving = front[moving]
            steps = np.bincount(bars[moving], self._degrees[leaving >> node_shift], count)
            going = (steps > 0) & (spent + steps <= MAX_STEPS)
            steps *= going
            active = going.nonzero()[0]
            if not len(active):
                continue
            if len(active) > 1 and steps.sum() > _STEPS_AT_ONCE:
                middle = active[len(active) // 2] << bar_shift
                waiting.append((front[front < middle], seen[seen < middle]))
                waiting.append((front[front >= middle], seen[seen >= middle]))
                continue
            spent += steps
            leaving, seen = leaving[going[leaving >> bar_shift]], seen[going[seen >> bar_shift]]
            moves.append((np.where(going, side, -1), leaving))

            # A new state sorts just after its equal among the seen. The -1 precedes the first.
            states = np.concatenate([[-1], seen, self._neighbours(leaving | _NEW)[0]])
            states.sort()
            changes, states = (states[1:] ^ states[:-1]).view(np.uint64), states[1:]
            meeting = states[changes == _NEW | _SIDE] & ~(_NEW | _SIDE)
            met.append(meeting)
            going[meeting >> bar_shift] = False
            if going.any():
                is_new = (changes > _NEW | _SIDE) & (states & _NEW > 0) & going[states >> bar_shift]
                new = states.compress(is_new) ^ _NEW
                resting = front[going[bars] & ~moving]
                waiting.append((np.concatenate([resting, new]), np.concatenate([seen, new])))
        return np.concatenate(met), moves

    def _neighbours(self, states: Array) -> tuple[Array, Array]:
        """The states one step away, and how many each of `states` has."""
        graph = self._graph
        cells = states >> graph.node_shift
        counts = self._degrees[cells]
        slots = (graph.first_slots[cells & self._node_mask] + counts - counts.cumsum()).repeat(
            counts
        )
        slots += np.arange(len(slots))
        rows = ((states >> self._bar_shift) * self._codes.shape[1]).repeat(counts)
        codes = self._codes.take(rows + graph.slot_labels.take(slots))
        return states.repeat(counts) ^ graph.crossings.take(slots) ^ codes, counts

    def _links(self, met: Array, moves: list[_Move]) -> Array:
        """The states before and after each step of the shortest walks to `met`, in order."""
        links, reached = [np.empty((2, 0), np.int64)], np.concatenate([met, met | _SIDE])
        for side, left in reversed(moves):
            moved = side[reached >> self._bar_shift] == reached & _SIDE
            if moved.any():
                after, left = reached[moved], np.sort(left)
                before, counts = self._neighbours(after)
                places = left.searchsorted(before)
                is_link = left.take(places, mode="clip") == before
                links.append(np.array([before[is_link], after.repeat(counts)[is_link]]))
                distinct = np.bincount(places[is_link]).nonzero()[0]
                reached = np.concatenate([reached[~moved], left[distinct]])
        return np.concatenate(links[::-1], axis=1)

    def _best_walks(self, links: Array) -> dict[int, tuple[float, Ring]]:
        """By state: the length and nodes of the best walk there, in the ring's direction."""
        shift, mask = self._graph.node_shift, self._node_mask
        walks: dict[int, tuple[float, Ring]] = {
            state: (0.0, (state >> shift & mask,)) for state in self._starts.tolist()
        }
        nodes = links >> shift & mask
        lengths = self._graph.distances[nodes[0], nodes[1]]
        steps = zip(*links.tolist(), nodes[1].tolist(), lengths.tolist(), strict=True)
        for before, after, node, step in steps:
            length, walk = walks[before]
            longer = (length + step, (node, *walk) if after & _SIDE else (*walk, node))
            if after not in walks or longer < walks[after]:
                walks[after] = longer
        return walks
