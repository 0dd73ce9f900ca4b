"""The views backbone, rings and direct, against their definitions."""

import itertools

import numpy as np
import pytest
from scipy.linalg import logm
from scipy.stats import rankdata

import tlsm_bids
from benchmarks.memory_cohort import cohort_of, registry, with_atlas
from tests.support import REGIONS, simulated_network
from tlsm_bids import DataError
from tlsm_bids.core.model.kinds import WEIGHTS
from tlsm_bids.core.stages.person import Scans
from tlsm_bids.core.stages.views import vectors_of
from tlsm_bids.estimators import ScaffoldFeatures

NETWORK = simulated_network(np.random.default_rng(0), 0.8)
SMOOTH = ("backbone", "rings", "direct")


def matrix_of(spec, network, names=None, **stored):
    diagrams = None if stored else tlsm_bids.diagrams([network], rings=True)
    cohort = cohort_of(networks=[network], diagrams=diagrams, **stored)
    cohort = with_atlas(cohort, regions=tuple(names)) if names is not None else cohort
    matrix = np.zeros_like(network)
    matrix[np.triu_indices(len(network), 1)] = vectors_of(registry().view(spec), Scans.of(cohort))
    return matrix + matrix.T


def chances_by_enumeration(strengths):
    """Each edge's share of the weight of all spanning trees."""
    size = len(strengths)
    edges = [edge for edge in itertools.combinations(range(size), 2) if strengths[edge]]
    ranks = rankdata([-strengths[edge] for edge in edges])
    weights, chances = (
        dict(zip(edges, (ranks / size + 0.25) ** -2, strict=True)),
        np.zeros((size,) * 2),
    )
    for tree in itertools.combinations(edges, size - 1):
        incidence = np.array([np.eye(size)[a] - np.eye(size)[b] for a, b in tree])
        if np.linalg.matrix_rank(incidence) == size - 1:
            chances[*np.transpose(tree)] += np.prod([weights[edge] for edge in tree])
    return (chances + chances.T) * (size - 1) / chances.sum()


def test_direct_is_the_matrix_logarithm():
    expected = logm(0.9 * NETWORK + 0.1 * np.eye(16)) * (1 - np.eye(16))
    np.testing.assert_allclose(matrix_of("direct", NETWORK), expected, atol=1e-7)


def test_the_backbone_is_each_edges_chance_over_all_spanning_trees():
    network = NETWORK[:5, :5]
    expected = chances_by_enumeration(logm(0.9 * network + 0.1 * np.eye(5)))
    np.testing.assert_allclose(matrix_of("backbone", network) ** 2, expected, rtol=1e-6)


def test_the_backbone_of_weights_ranks_them_and_skips_absent_edges():
    weights = np.triu(np.random.default_rng(1).integers(0, 4, (5, 5)), 1) + np.eye(5, k=1)
    weights += weights.T
    found = matrix_of("backbone", weights, kind=WEIGHTS)
    np.testing.assert_allclose(found**2, chances_by_enumeration(weights), rtol=1e-6)
    apart = np.kron(np.eye(2), weights)
    assert np.triu(matrix_of("backbone", apart, kind=WEIGHTS) ** 2).sum() == pytest.approx(8)
    with pytest.raises(DataError, match="full correlations"):
        matrix_of("direct", weights, kind=WEIGHTS)


def test_the_rings_are_summed_over_twelve_noisy_copies():
    upper, total = np.triu_indices(16, 1), np.zeros((16, 16))
    for copy in range(12):
        noise = np.zeros((16, 16))
        noise[np.tril_indices(16, -1)] = np.random.RandomState(copy).standard_normal(120)
        z = np.arctanh(NETWORK - np.eye(16)) + 0.3 * np.arctanh(NETWORK[upper]).std() * (
            noise + noise.T
        )
        (diagram,) = tlsm_bids.diagrams([np.tanh(z) + np.eye(16)], rings=True)
        for ring, life in zip(diagram.rings, diagram.persistence, strict=True):
            total[ring, np.roll(ring, 1)] += life
    expected = np.sqrt((total + total.T) / total.sum())
    np.testing.assert_allclose(matrix_of("rings", NETWORK), expected, atol=1e-7)


@pytest.mark.parametrize("spec", SMOOTH)
def test_a_files_order_changes_nothing_and_a_lost_region_is_missing(spec):
    network, order = NETWORK.copy(), np.random.default_rng(2).permutation(16)
    network[9] = network[:, 9] = np.nan
    found = matrix_of(spec, network, REGIONS)
    shuffled = matrix_of(spec, network[np.ix_(order, order)], np.array(REGIONS)[order].tolist())
    np.testing.assert_allclose(shuffled, found[np.ix_(order, order)], atol=1e-7)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(network) & ~np.eye(16, dtype=bool))


@pytest.mark.parametrize("spec", SMOOTH)
def test_the_estimator_gives_a_lost_edge_its_mean_in_the_fit(spec):
    rng = np.random.default_rng(3)
    networks = np.array([simulated_network(rng) for _ in range(3)])
    networks[2, 4] = networks[2, :, 4] = np.nan
    estimator = ScaffoldFeatures(view=spec)
    fitted, lost = estimator.fit_transform(networks), (estimator.edges_ == 4).any(axis=1)
    np.testing.assert_allclose(fitted[2, lost], fitted[:2, lost].mean(axis=0))
    np.testing.assert_array_equal(estimator.transform(networks[2:]), fitted[2:])
