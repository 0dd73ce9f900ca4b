"""Diagrams and representative rings against elimination and exhaustive search."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import squareform

from tests.core.topology.homology import Boundaries
from tlsm_bids.core.stages.filtering import network_diagram
from tlsm_bids.core.topology.polygons import ring_edges
from tlsm_plugins.filtrations import _loops, _rings
from tlsm_plugins.filtrations.rips import Rips
from tlsm_plugins.filtrations.ripser import Ripser

seeds = st.integers(0, 10**6)
#: Few levels make many ties, and level 0 puts regions at no distance.
levels = st.sampled_from([3, 6, 20, 10**9])


def random_distances(seed, nodes, levels):
    lengths = np.random.default_rng(seed).integers(levels, size=nodes * (nodes - 1) // 2)
    distances = squareform(lengths / levels)
    distances[0, 1:] = distances[1:, 0] = np.maximum(distances[0, 1:], 1 / levels)  # no zero row
    return distances


def with_rings(distances, regions=None):
    return network_diagram(distances, Rips(), "as-is", 1, regions=regions, rings=True)


@settings(max_examples=150)
@given(seeds, st.integers(6, 15), levels)
def test_rings_are_valid_and_as_short_as_any(seed, nodes, levels):
    distances = random_distances(seed, nodes, levels)
    truth, diagram = Boundaries(distances), with_rings(distances)
    bars = list(map(tuple, diagram.bars))
    assert {ring[:2]: bar for ring, bar in zip(diagram.rings, bars, strict=True)} == truth.bars()
    for ring, bar in zip(diagram.rings, bars, strict=True):
        assert truth.bar_of(ring) == bar
        assert truth.size(ring) == truth.shortest(ring[:2])


def test_rings_are_longer_than_the_shortest_path_where_that_is_not_valid():
    detours = 0
    for seed in range(15):
        distances = random_distances(seed, 16, 10**9)
        truth = Boundaries(distances)
        for ring in with_rings(distances).rings:
            hops = shortest_path(truth.rank < truth.rank[ring[:2]], indices=ring[0])[ring[1]]
            if len(ring) > hops + 1:
                detours += 1
                assert truth.size(ring) == truth.shortest(ring[:2])
    assert detours > 0


@given(seeds, st.integers(6, 20), levels)
def test_shuffled_columns_give_the_same_named_rings(seed, nodes, levels):
    distances, names = random_distances(seed, nodes, levels), np.arange(nodes).astype(str)
    order = np.random.default_rng(seed).permutation(nodes)
    plain = with_rings(distances, names)
    shuffled = with_rings(distances[np.ix_(order, order)], names[order])
    assert np.array_equal(plain.bars, shuffled.bars)
    assert plain.rings == tuple(tuple(order[list(ring)]) for ring in shuffled.rings)


@pytest.mark.parametrize("order", [4, 5, 9])
def test_a_polygon_is_its_own_ring_beside_an_unusable_region(order):
    apart = np.abs(np.subtract.outer(*[np.arange(order)] * 2))
    distances = np.pad(np.minimum(apart, order - apart) * 1.0, (1, 0), constant_values=np.nan)
    diagram = with_rings(distances)
    assert diagram.bars.tolist() == [[1, -(-order // 3)]]
    assert ring_edges(diagram.rings[0]) == ring_edges(tuple(range(1, order + 1)))


def test_a_loop_that_dies_into_one_it_never_touched_has_no_ring():
    square = np.array([[0, 1, 9, 1], [1, 0, 1, 9], [9, 1, 0, 1], [1, 9, 1, 0]])
    # At 3, a tube joins the two squares. Their diagonals fill it at 9.
    tube = 9 - 6 * (np.eye(4) + np.roll(np.eye(4), 1, axis=1))
    diagram = with_rings(np.block([[square, tube], [tube.T, np.where(square == 1, 2, square)]]))
    assert diagram.bars.tolist() == [[1, 9], [2, 3]]
    assert [sorted(ring) for ring in diagram.rings] == [[0, 1, 2, 3], []]


def test_a_search_that_is_cut_short_gives_no_ring_and_never_a_wrong_one(monkeypatch):
    distances = random_distances(0, 30, 10**9)
    whole = with_rings(distances).rings
    monkeypatch.setattr(_rings, "MAX_STEPS", 30)
    cut = with_rings(distances).rings
    assert () in cut and () not in whole and any(cut)
    assert all(ring in ((), full) for ring, full in zip(cut, whole, strict=True))


@pytest.mark.parametrize("levels", [12, 10**9])
def test_batches_and_early_stops_change_nothing(monkeypatch, levels):
    """70 nodes need two words for a set, and their bars need two batches."""
    distances = random_distances(1, 70, levels)
    whole = with_rings(distances)
    assert len(whole) > 128
    assert np.array_equal(whole.bars, network_diagram(distances, Ripser(), "as-is", 1).bars)
    _loops._loops.cache_clear()
    monkeypatch.setattr(_loops, "_FEW_EDGES", 0)
    monkeypatch.setattr(_loops, "_BLOCK", 5000)
    monkeypatch.setattr(_rings, "_BAR_BITS", 3)
    monkeypatch.setattr(_rings, "_STEPS_AT_ONCE", 100)
    in_parts = with_rings(distances)
    assert np.array_equal(in_parts.bars, whole.bars) and in_parts.rings == whole.rings


def test_the_sweep_goes_on_to_a_loop_that_starts_after_all_others_have_ended(monkeypatch):
    """A square of late edges holds one node of a large cluster, which has no loop."""
    monkeypatch.setattr(_loops, "_FEW_EDGES", 0)
    distances = np.full((124, 124), 9.0)
    distances[:121, :121] = np.abs(np.subtract.outer(*[np.arange(121) / 121] * 2))
    distances[120:, 120:] = [[0, 2, 9, 2], [2, 0, 2, 9], [9, 2, 0, 2], [2, 9, 2, 0]]
    diagram = with_rings(distances)
    assert diagram.bars.tolist() == [[2, 9]]
    assert sorted(diagram.rings[0]) == [120, 121, 122, 123]
