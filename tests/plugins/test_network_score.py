"""The held-out network score, its interval, and the check of topology against its rivals."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from benchmarks.calibration.network_scores import covers
from benchmarks.memory_cohort import cohort_of, networks_of, run, sized
from tlsm_bids import Design
from tlsm_plugins.statistics._network_score import NetworkScore, joint_gram, ridge_pairs
from tlsm_plugins.statistics._pair_sums import diagonal_solver


def pairs_of(features, design):
    solver = diagonal_solver(design)
    return ridge_pairs(joint_gram([features @ features.T], design, solver), design, solver)


def test_nobodys_own_score_enters_their_prediction():
    rng = np.random.default_rng(0)
    design = Design(values=rng.normal(size=20), covariates=rng.normal(size=(20, 2)))
    pairs = pairs_of(rng.normal(size=(20, 30)), design)
    changed = replace(design, values=design.values + 5 * np.eye(20)[7])
    before, after = (pairs @ own.residualise(own.values) for own in (design, changed))
    assert after[7] == pytest.approx(before[7]) and not np.allclose(after, before)


def test_a_persons_other_sessions_do_not_predict_them():
    """Each person has features of their own that follow their score, and no one else's."""
    rng, person = np.random.default_rng(1), np.arange(80) // 4
    design = Design(values=rng.normal(size=80), blocks=person, repeated=True, flips=True)
    features = design.values[:, None] * rng.normal(size=(20, 400))[person]
    effect = NetworkScore(pairs_of(features, design), design).effect()
    assert effect.low < 0 < effect.high


def test_the_auc_is_near_the_empirical_one():
    rng, design = np.random.default_rng(2), sized(200, 100)
    features = rng.normal(size=(300, 5)) + design.values[:, None] / 2
    score = NetworkScore(pairs_of(features, design), design)
    effect = score.effect()
    assert effect.unit == "held-out AUC" and effect.low < effect.value < effect.high
    assert effect.value == pytest.approx(roc_auc_score(design.values, score.values), abs=0.02)


@pytest.mark.parametrize("kind", ["A number", "Two groups, 1 to 2", "One region"])
def test_intervals_cover_with_an_effect_and_without(kind):
    rng, spectrum = np.random.default_rng(3), 1 / np.arange(1, 60)
    held = [covers(spectrum, 36, size, kind, rng) for size in (0, 1.5) for _ in range(150)]
    assert 0.9 <= np.mean(held) <= 0.98


def test_a_regions_effect_and_its_halves_follow_a_planted_edge():
    rng = np.random.default_rng(4)
    edges, score = rng.normal(0, 0.1, (60, 28)), rng.normal(size=60)
    edges[:, 0] += 0.3 * score
    cohort, design = cohort_of(networks=networks_of(edges)), Design(values=score)
    evaluator = run("scaffoldmap:views=edges", cohort, design, 9).evaluator
    effects = evaluator.place_effects()
    assert (effects.low[:2] > 0.7).all() and (effects.value[2:] < 0.5).all()
    rows = np.arange(0, 60, 2)
    half = run(
        "scaffoldmap:views=edges,errors=equal",
        cohort_of(networks=networks_of(edges[rows])),
        design.select(rows),
        9,
    )
    sums = half.evaluator.maps[0].details.columns["edges"]
    scales = evaluator.inner._scales[0]
    np.testing.assert_allclose(evaluator.refit(rows, design.select(rows)), sums * scales)
