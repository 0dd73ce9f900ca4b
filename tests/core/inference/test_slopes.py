"""Slopes and their intervals, against textbook results and brute force."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.memory_cohort import groups, pairs, sized
from tlsm_bids import Design, LesionPatterns, LinearModel, robust_slopes
from tlsm_bids.core.inference.designs import moderated


def sandwich(outcome, columns):
    """The last column's slope, its HC2 error, and Bell and McCaffrey's degrees of freedom."""
    solver = np.linalg.pinv(columns)
    rest = np.eye(len(outcome)) - columns @ solver
    scaled = solver[-1] ** 2 / rest.diagonal()
    roots = np.linalg.eigvalsh(rest * scaled @ rest)
    error = np.sqrt(scaled @ (rest @ outcome) ** 2)
    return solver[-1] @ outcome, error, roots.sum() ** 2 / (roots @ roots)


def assert_matches(effect, slope, error, df):
    assert effect.value == pytest.approx(slope)
    assert effect.high - effect.value == pytest.approx(effect.value - effect.low)
    assert effect.high - effect.value == pytest.approx(stats.t.ppf(0.975, df) * error, rel=0.03)


@pytest.mark.parametrize("lesioned", [6, 25])
def test_a_lesions_effect_with_covariates_blocks_and_missing_people(lesioned):
    rng = np.random.default_rng(lesioned)
    hit, age, site = np.arange(70) < lesioned, rng.normal(size=70), np.arange(70) % 3
    score = age + site - 2 * hit + rng.normal(size=70) * (1 + hit)
    design = Design(values=score, covariates=age[:, None], blocks=site, name="naming")
    features = np.column_stack([hit, np.where(np.arange(70) > 60, np.nan, hit), site])
    found = robust_slopes(features, design, step="(lesioned minus spared)")
    columns = np.column_stack([np.eye(3)[site], age, hit])
    assert_matches(found.at(0), *sandwich(score, columns))
    assert_matches(found.at(1), *sandwich(score[:61], columns[:61]))
    assert np.isnan([found.value[2], found.low[2]]).all()
    assert found.unit == "naming (lesioned minus spared)"
    packed = robust_slopes(LesionPatterns.pack(hit[:, None]), design, step="x")
    assert packed.low[0] == pytest.approx(found.low[0])


def test_lesioned_people_who_all_score_alike_do_not_give_a_narrow_interval():
    rng = np.random.default_rng(0)
    hit = np.arange(200) < 5
    design = Design(values=np.where(hit, 0, rng.normal(10, 3, 200)))
    found = robust_slopes(hit[:, None], design, step="lost").at(0)
    assert found.high - found.value > 1.5  # the spared alone would give 0.6


def test_an_edges_effect_is_per_standard_deviation():
    rng = np.random.default_rng(0)
    edge = rng.normal(size=40)
    design = Design(values=3 * edge + rng.normal(size=40), name="naming", change=True)
    found = robust_slopes(np.column_stack([edge, 5 - 100 * edge]), design, measure="strength")
    assert found.value[0] == pytest.approx(np.polyfit(edge, design.values, 1)[0] * edge.std(ddof=1))
    assert found.low[0] == pytest.approx(-found.high[1])
    assert found.unit == "naming per SD of the change in strength"


def test_sessions_give_the_paired_t_interval_and_two_groups_welchs_error():
    values = np.random.default_rng(0).normal(size=(30, 1))
    found = robust_slopes(values, pairs(15)).at(0)
    paired = stats.ttest_rel(values[15:, 0], values[:15, 0]).confidence_interval()
    assert (found.low, found.high) == pytest.approx(paired)
    found = robust_slopes(values, sized(15, 15), measure="strength").at(0)
    welch = stats.ttest_ind(values[15:, 0], values[:15, 0]).confidence_interval()
    assert (found.low, found.high) == pytest.approx(welch, abs=0.005)
    assert found.unit == "strength (score b minus a)"


def test_a_moderators_effect_is_the_difference_of_two_slopes():
    rng = np.random.default_rng(0)
    score, second = rng.normal(size=50), np.arange(50) < 20
    values = 2 * score * second + rng.normal(size=50)
    design = moderated(Design(values=score), "sex", np.where(second, "m", "f").tolist())
    found = robust_slopes(values[:, None], design, measure="strength").at(0)
    columns = np.column_stack([np.ones(50), score, score**2, second, score * second])
    assert_matches(found, *sandwich(values, columns))
    assert found.unit == "strength (per unit of score), sex m minus f"


def test_several_groups_give_their_widest_difference():
    labels = np.arange(90) % 3
    values = np.array([0.0, 3, -1])[labels] + np.random.default_rng(0).normal(size=90)
    found = robust_slopes(values[:, None], groups(labels)).at(0)
    assert found.value == pytest.approx(values[labels == 1].mean() - values[labels == 2].mean())
    assert 3 < found.low < 4 < found.high < 5


def test_a_weighted_models_step_is_that_of_the_median_weight():
    rng = np.random.default_rng(0)
    hit, weights = rng.random((41, 1)) < 0.4, rng.uniform(1, 5, 41)
    design = Design(values=7 * hit[:, 0] * weights / np.median(weights))
    found = LinearModel(hit, design, row_weights=weights).effects(step="lost")
    assert found.value == pytest.approx([7])
