"""The omnibus test and its map, against sums over pairs that are written out."""

import itertools
from dataclasses import replace

import networkx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tlsm_bids
from benchmarks.measuring import null_interval, rate
from benchmarks.memory_cohort import cohort_of, groups, kernel, pairs, run, sized, some_rows
from tests.support import simulated_network
from tlsm_bids import DataError, Design
from tlsm_bids.core.topology.distances import to_distances
from tlsm_bids.core.topology.trees import spanning_tree
from tlsm_plugins.statistics import _designs, _region_sums

RNG = np.random.default_rng(0)
NETWORKS = np.array([simulated_network(RNG, ring) for ring in RNG.uniform(0, 1, 36)])
NETWORKS[3, 5] = NETWORKS[3, :, 5] = np.nan
DIAGRAMS = tlsm_bids.diagrams(NETWORKS, rings=True)
COHORT = cohort_of(diagrams=DIAGRAMS, networks=NETWORKS)
PLAIN = "views=tree+rings:jitter=0"
EDGES = list(itertools.combinations(range(16), 2))
COVARIATES = RNG.normal(size=(18, 2))
DESIGNS = {
    "two groups": sized(7, 11),
    "continuous, adjusted": Design(values=RNG.normal(size=18), covariates=COVARIATES),
    "three groups in blocks, adjusted": sized(
        6, 6, 6, blocks=np.arange(18) % 3, covariates=COVARIATES
    ),
    "pairs": pairs(9),
    "pairs, adjusted": pairs(9, covariates=COVARIATES[:, :1]),
    "change": Design(values=RNG.normal(size=18), covariates=COVARIATES, change=True),
    "flipped": Design(values=RNG.normal(size=18), covariates=COVARIATES, flips=True),
}


def vectors(view, scan):
    weights = dict.fromkeys(EDGES, 0.0)
    if view == "tree":
        graph = networkx.Graph()
        lengths = [(a, b, 1 - NETWORKS[scan, a, b]) for a, b in EDGES]
        graph.add_weighted_edges_from(edge for edge in lengths if not np.isnan(edge[2]))
        weights |= {tuple(sorted(e)): 1.0 for e in networkx.minimum_spanning_tree(graph).edges}
    else:
        for ring, life in zip(DIAGRAMS[scan].rings, DIAGRAMS[scan].persistence, strict=True):
            for edge in itertools.pairwise([*ring, ring[0]]):
                weights[tuple(sorted(edge))] += life
    roots = np.sqrt(list(weights.values()))
    return roots / (np.linalg.norm(roots) or 1)


def rows_of(design):
    return np.arange(36).reshape(2, 18) if design.change else np.arange(18)


def features(view, design):
    values = np.array([vectors(view, scan) for scan in rows_of(design).ravel()])
    return values[18:] - values[:18] if design.change else values


def sum_over_pairs(gram, design, order, studentised=True):
    """Take from RGR its least-squares fit by each person's own term, and sum over pairs."""
    blocks = np.zeros(18) if design.blocks is None else design.blocks
    columns = [blocks[:, None] == np.unique(blocks), design.covariates]
    nuisance = np.column_stack([c for c in columns if c is not None]).astype(float)
    project = np.eye(18) - nuisance @ np.linalg.pinv(nuisance)
    residual = project @ gram @ project
    own = np.column_stack([np.outer(row, row).ravel() for row in project])
    fitted = own @ np.linalg.lstsq(own, residual.ravel(), rcond=1e-9)[0]
    rest = residual - fitted.reshape(18, 18)
    score = (
        np.eye(len(design.levels))[design.groups, 1:] if design.levels else design.values[:, None]
    )
    drawn = (project @ score) * order[:, None] if design.flips else (project @ score)[order]
    basis = np.linalg.qr(project @ drawn)[0]
    terms = [rest[i, j] * basis[i] @ basis[j] for i, j in itertools.permutations(range(18), 2)]
    return sum(terms) / (np.linalg.norm(terms) if studentised else 1)


def orders_for(design):
    if design.flips:
        return np.array([np.ones(18), np.random.default_rng(0).choice([-1.0, 1], 18)])
    shuffled, blocks = np.arange(18), np.zeros(18) if design.blocks is None else design.blocks
    for block in np.unique(blocks):
        shuffled[blocks == block] = np.random.default_rng(int(block)).permutation(
            shuffled[blocks == block]
        )
    return np.array([np.arange(18), shuffled])


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_each_views_statistic_is_the_sum_over_pairs(design):
    cohort, orders = some_rows(COHORT, rows_of(design), 0), orders_for(design)
    evaluator = run(f"omnibus:{PLAIN}+pss+edges", cohort, design, 9).evaluator
    grams = [own @ own.T for own in (features(view, design) for view in ("tree", "rings"))]
    picks = np.eye(36)[18:] - np.eye(36)[:18] if design.change else np.eye(36)[:18]
    grams.append(picks @ kernel("pss").fit(DIAGRAMS).grams[0] @ picks.T)
    edges = np.arctanh(NETWORKS[:, *np.transpose(EDGES)])
    edges = edges[18:] - edges[:18] if design.change else edges[:18]
    edges = np.nan_to_num(edges - np.nanmean(edges, axis=0))
    expected = [[sum_over_pairs(g, design, o) for g in (*grams, edges @ edges.T)] for o in orders]
    assert evaluator.view_names == ("tree", "rings:jitter=0", "pss", "edges")
    np.testing.assert_allclose(evaluator(orders), expected, rtol=1e-6, atol=1e-9)


def test_equal_errors_give_the_plain_sum():
    design, tree = DESIGNS["continuous, adjusted"], features("tree", DESIGNS["two groups"])
    found = run("omnibus:views=tree,errors=equal", some_rows(COHORT, np.arange(18), 0), design, 9)
    expected = sum_over_pairs(tree @ tree.T, design, np.arange(18), studentised=False)
    assert found.outcome.statistic == pytest.approx(expected)


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_permanova_counts_the_studentised_sum_and_reports_the_pseudo_f(design):
    points, orders = np.random.default_rng(0).normal(size=(18, 4)), orders_for(design)
    cohort = cohort_of(gram=points @ points.T)
    found, textbook = (
        run(t, cohort, design, 9) for t in ("permanova", "permanova:statistic=pseudo-f")
    )
    expected = [sum_over_pairs(points @ points.T, design, order) for order in orders]
    np.testing.assert_allclose(found.evaluator(orders), expected)
    assert found.outcome.counted == pytest.approx(expected[0])
    assert found.outcome.statistic == textbook.outcome.statistic
    assert textbook.outcome.counted is None


@pytest.fixture
def small_groups(monkeypatch):
    """The arithmetic is checked by brute force, on groups that are too small for a valid p."""
    monkeypatch.setattr(_designs, "_SMALLEST_GROUP", 2)


def test_a_map_too_large_to_keep_its_matrices_gives_the_same_values(monkeypatch, small_groups):
    design = DESIGNS["three groups in blocks, adjusted"]
    cohort, orders = some_rows(COHORT, np.arange(18), 0), orders_for(design)
    kept = run("scaffoldmap", cohort, design, 1).evaluator(orders)
    monkeypatch.setattr(_region_sums, "_KEPT_ENTRIES", 0)
    np.testing.assert_allclose(run("scaffoldmap", cohort, design, 1).evaluator(orders), kept)


@pytest.mark.parametrize("errors", ["unequal", "equal"])
@pytest.mark.parametrize(
    "name", ["continuous, adjusted", "three groups in blocks, adjusted", "pairs"]
)
def test_a_regions_statistic_is_the_sum_over_pairs_on_its_own_edges(name, errors, small_groups):
    design, rows = DESIGNS[name], np.arange(18, 36)
    cohort = some_rows(COHORT, rows, 0)
    (found,) = run(f"scaffoldmap:{PLAIN},errors={errors}", cohort, design, 9).evaluator.maps
    for view in ("tree", "rings:jitter=0"):
        values = np.array([vectors(view, scan) for scan in rows])
        for at, region in enumerate(found.places[:4]):
            own = values[:, [region in edge for edge in EDGES]]
            expected = sum_over_pairs(own @ own.T, design, np.arange(18), errors == "unequal")
            assert found.details.columns[view][at] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("combine", ["sum", "smallest"])
def test_the_combined_and_corrected_p_are_those_of_a_full_enumeration(combine):
    design = sized(4, 5)
    done = run(f"omnibus:combine={combine}", some_rows(COHORT, np.arange(9), 0), design)
    orders = [
        np.argsort([*first, *sorted(set(range(9)) - set(first))])
        for first in itertools.combinations(range(9), 4)
    ]
    null = done.evaluator(np.array(orders))
    each_p = (null[None] >= null[:, None] - 1e-9 * np.abs(null).max(axis=0)).mean(axis=1)
    corrected = [np.mean(each_p.min(axis=1) <= p) for p in each_p[0]]
    joint = each_p.prod(axis=1) if combine == "sum" else each_p.min(axis=1)
    assert done.outcome.exact
    assert done.outcome.p == pytest.approx(np.mean(joint <= joint[0] * (1 + 1e-9)))
    np.testing.assert_allclose(done.views.columns["p"], each_p[0])
    np.testing.assert_allclose(done.views.columns["p_corrected"], corrected)


def test_a_view_that_cannot_be_had_is_left_out_with_a_note():
    bare = cohort_of(
        diagrams=[replace(d, rings=None) for d in DIAGRAMS], networks=NETWORKS[[0] * 36]
    )
    evaluator = run("omnibus", bare, sized(18, 18), 9).evaluator
    assert evaluator.view_names == ("heat:sigma=10",)
    left_out = [note.split()[2] for note in evaluator.extras().notes]
    assert left_out == ["backbone", "rings", "direct", "homotopic"]
    with pytest.raises(DataError, match="No view is left"):
        run("omnibus:views=tree+rings", bare, sized(18, 18), 9)


@pytest.mark.slow
@pytest.mark.parametrize("test", ["omnibus:views=tree+rings", "scaffoldmap"])
def test_adjusted_pairs_and_small_blocks_hold_the_level(test):
    rng, found = np.random.default_rng(1), []
    for seed in range(300):
        covariates = rng.normal(size=(24, 1))
        blocked = Design(values=rng.normal(size=24), blocks=np.arange(24) * 2 // 5)
        design = replace(pairs(12) if seed % 2 else blocked, covariates=covariates)
        cohort = some_rows(COHORT, rng.permutation(36)[:24], seed)
        found.append(run(test, cohort, design, 99).outcome.p)
    low, high = null_interval(300)
    assert low <= rate(found) <= high


def test_scaffoldmap_names_a_rewired_region_with_the_edges_that_it_gains_and_loses():
    rng, networks = np.random.default_rng(2), []
    for partner in np.repeat([3, 12], 15):
        series = np.cumsum(rng.normal(size=(300, 16)), axis=1)
        series[:, 15] = series[:, partner] + 0.5 * rng.normal(size=300)
        networks.append(np.corrcoef(series.T))
    cohort = cohort_of(diagrams=tlsm_bids.diagrams(networks, rings=True), networks=networks)
    done = run("scaffoldmap", cohort, groups(np.arange(30) >= 15), 199)
    significant = np.flatnonzero(done.features.p_fwe < 0.05)
    assert 15 in done.evaluator.maps[0].places[significant]
    rows = done.evaluator.follow_up(significant).tables["rewiring"].rows()
    in_backbone = [row for row in rows if (row["node"], row["view"]) == ("r0015", "backbone")]
    changes = {row["partner"]: row["change"] for row in in_backbone[:2]}
    assert changes == {"r0003": "lost", "r0012": "gained"}


@given(st.integers(0, 10**6))
def test_a_tree_with_ties_does_not_depend_on_the_regions_order(seed):
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.integers(0, 3, (7, 7)), 1).astype(float)
    weights, names, order = weights + weights.T, np.array(list("abcdefg")), rng.permutation(7)

    def named(order):
        tree = spanning_tree(weights[np.ix_(order, order)], "inverse-log", names[order], True)
        return {frozenset(edge) for edge in names[order][tree]}

    best = networkx.maximum_spanning_tree(networkx.from_numpy_array(weights)).size("weight")
    assert named(order) == named(np.arange(7))
    assert sum(weights[*(ord(name) - 97 for name in edge)] for edge in named(order)) == best


@given(st.integers(0, 10**6))
def test_ranks_are_scipys_and_ignore_any_increasing_change(seed):
    from scipy.stats import rankdata

    network = simulated_network(np.random.default_rng(seed)).round(2)
    upper, ranks = np.triu_indices(16, 1), to_distances(network, "rank")
    np.testing.assert_allclose(ranks[upper], (rankdata(-network[upper]) - 1) / 119)
    np.testing.assert_array_equal(to_distances(7 * np.exp(3 * network) - 9, "rank"), ranks)
    np.testing.assert_array_equal(to_distances(1 - network, "rank-of-distance"), ranks)
