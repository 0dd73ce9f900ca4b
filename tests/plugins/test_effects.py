"""Each test gives its effect, and a plugin's map gets effects and stability from the core."""

import numpy as np
import pytest

from benchmarks.calibration.intervals import coverage
from benchmarks.memory_cohort import networks_of, sized
from tlsm_bids import (
    DataError,
    Design,
    Effect,
    Evaluator,
    FeatureMap,
    LinearModel,
    Statistic,
    compare_networks,
)
from tlsm_bids.core.model.errors import PluginError
from tlsm_plugins.statistics._shares import explained_share

RNG = np.random.default_rng(0)
SCORE, EDGES = RNG.normal(size=40), RNG.normal(0, 0.1, (40, 28))
EDGES[:, [4, 5]] -= np.outer(SCORE, [0.2, 0.1])


def run(test, scores=SCORE):
    return compare_networks(networks_of(EDGES), scores, test=test, permutations=99, adjust="none")


class Opaque(Evaluator):
    signed, tail = True, "two-sided"

    def __init__(self, model):
        self._model = model
        self.maps = (FeatureMap("edges", np.column_stack(np.triu_indices(8, 1))),)

    def __call__(self, orders):
        return self._model(orders)


def plugin(evaluator, tells_model=False):
    class Mine(Statistic):
        name, reads, accepts = "mine", "networks", frozenset({"continuous"})

        def prepare(self, cohort, design):
            found = evaluator(model := LinearModel(cohort.edges, design))
            found.linear_model = model if tells_model else None
            return found

    return Mine()


@pytest.mark.parametrize("test", ["clsm", "nbs", "tfnbs", plugin(Opaque, tells_model=True)])
def test_a_maps_row_has_the_effect_at_its_peak(test):
    outcome = run(test)
    edges, slope = outcome.maps["edges"], np.polyfit(EDGES[:, 4], SCORE, 1)[0]
    assert outcome.effect.value == edges.effect[4] == pytest.approx(slope * EDGES[:, 4].std(ddof=1))
    assert (outcome.effect.low, outcome.effect.high) == (edges.effect_low[4], edges.effect_high[4])
    assert edges.stability[4] == 1 and edges.stability.drop([4, 5]).max() < 0.3


def test_a_map_with_no_model_is_prepared_again_for_each_half_and_says_why_it_has_no_effect():
    outcome = run(plugin(Opaque))
    edges = outcome.maps["edges"]
    assert edges.stability[4] == 1 and edges.stability.drop([4, 5]).max() < 0.3
    assert outcome.effect is None and edges.effect.isna().all()
    assert "There is no effect with an interval. This test gives none." in outcome.notes


def test_a_map_that_is_not_significant_has_effects_and_no_stability():
    outcome = run("clsm", np.roll(SCORE, 1))
    assert outcome.p > 0.05 and outcome.maps["edges"].stability.isna().all()
    assert outcome.maps["edges"].effect_low.notna().all()


def test_a_plugins_own_effect_its_reason_and_its_mistake():
    def giving(make):
        return plugin(type("Own", (Opaque,), {"effect": lambda self: make()}), tells_model=True)

    def refuse():
        raise DataError("It takes twins.")

    assert run(giving(lambda: Effect(2, 1, 3, "points"))).effect == Effect(2, 1, 3, "points")
    assert run(giving(refuse)).notes[-1].endswith("It takes twins.")
    with pytest.raises(PluginError, match="backwards"):
        run(giving(lambda: Effect(2, 3, 1, "points")))


def test_a_machines_weights_have_effects_and_stability():
    outcome = run("mlsm:features=edges,test_weights=true")
    edges = outcome.maps["edges"]
    assert 0.3 < outcome.effect.low < outcome.effect.value < outcome.effect.high < 1
    assert edges.stability[4] > 0.9 and edges.effect_high[4] < 0


def test_a_share_of_one_feature_is_epsilon_squared():
    design = sized(15, 15, 15)
    values = np.random.default_rng(0).normal(size=45) + design.values
    within = sum(14 * values[design.groups == group].var(ddof=1) for group in range(3))
    found = explained_share(np.outer(values, values), design)
    assert found.value == pytest.approx(1 - within / 42 / values.var(ddof=1))
    assert 0 < found.low < found.value < found.high < 1


def test_a_share_of_noise_in_many_dimensions_is_near_zero_where_the_plain_one_is_not():
    rng = np.random.default_rng(0)
    design, cohorts = Design(values=rng.normal(size=20)), rng.normal(size=(40, 20, 500))
    found = [explained_share(values @ values.T, design) for values in cohorts]
    assert np.mean([own.value for own in found]) < 0.003  # the plain R² is 0.053
    assert np.mean([own.low == 0 for own in found]) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "Lesioned minus spared: 10 of 100",
        "Per SD of an edge: 20 people, 3 sessions",
        "Share of variance: groups of 36 and 12",
    ],
)
def test_intervals_hold_the_truth_under_unequal_spread(name):
    assert 0.9 <= np.mean([coverage(name, "SD × 3", size, 200) for size in (0, 1)]) <= 0.98
