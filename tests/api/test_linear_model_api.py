"""LinearModel as a plugin's author meets it."""

import doctest

import numpy as np
import pytest
from scipy import stats

from benchmarks.memory_cohort import cohort_of, sized
from tlsm_bids import LinearModel, Statistic
from tlsm_bids.analysis.permutation import run_test
from tlsm_bids.core.stages.registry import Registry

PLUGIN = '''
from dataclasses import dataclass

import numpy as np

from tlsm_bids import Evaluator, FeatureMap, LinearModel, Statistic, hookimpl


class RootMap(Evaluator):
    label, signed, tail = "t", True, "two-sided"

    def __init__(self, model):
        self.model, self.maps = model, (FeatureMap("regions", model.kept),)

    def __call__(self, orders):
        return self.model(orders)


@dataclass(frozen=True)
class Roots(Statistic):
    """The square root of each region's lesion load."""

    name = "roots"
    accepts = frozenset({"two-groups"})
    reads = "lesion_loads"

    def prepare(self, cohort, design):
        return RootMap(LinearModel(np.sqrt(cohort.lesion_loads), design))


@hookimpl
def tlsm_statistics():
    return [Roots]
'''
FEATURES = np.random.default_rng(0).uniform(size=(10, 4))


def test_a_plugin_file_builds_a_map_whose_p_values_equal_scipys_enumeration(tmp_path):
    file = tmp_path / "roots.py"
    file.write_text(PLUGIN)
    loads = FEATURES * [1, 0, 1, 1]
    loads[:5, 2] /= 20
    statistic = Registry.load([file]).build(Statistic, "roots")
    found = run_test(statistic, cohort_of(loads=loads), sized(5, 5), 1000)

    roots = np.sqrt(loads[:, [0, 2, 3]])
    peer = stats.permutation_test(
        (roots[5:], roots[:5]), lambda a, b, axis: stats.ttest_ind(a, b, axis=axis).statistic
    )
    largest = np.abs(peer.null_distribution).max(axis=1)
    family_wise = [np.mean(largest >= abs(t) - 1e-9) for t in peer.statistic]
    assert found.evaluator.maps[0].places.tolist() == [0, 2, 3]
    np.testing.assert_allclose(found.features.statistic, peer.statistic)
    np.testing.assert_allclose(found.features.p, peer.pvalue)
    np.testing.assert_allclose(found.features.p_fwe, family_wise)


def test_the_docstrings_example_runs():
    (example,) = (t for t in doctest.DocTestFinder().find(LinearModel) if t.examples)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted > 0 and result.failed == 0


def test_the_public_members_are_the_documented_ones():
    members = {name for name in dir(LinearModel(FEATURES, sized(5, 5))) if name[0] != "_"}
    attributes = set("capped counts design df flips group_means kept observed r_squared".split())
    assert members == {
        *attributes,
        "balanced",
        "smallest_effect",
        "studentised",
        "variance_inflation",
        "effects",
        "among",
        "feature",
    }
    assert all(f"    {name} : " in LinearModel.__doc__ for name in attributes)


def test_neither_the_features_nor_the_model_can_be_changed_through_the_other():
    features = FEATURES.copy()
    features[0, 0] = np.nan
    given = features.copy()
    model = LinearModel(given, sized(5, 5), min_people=5, row_weights=np.arange(1, 11))
    observed = model.observed.copy()
    model(np.arange(10)[None])[:] = 0
    np.testing.assert_array_equal(given, features)
    np.testing.assert_array_equal(model.observed, observed)


def test_only_a_perfect_fit_is_marked_as_capped():
    features = np.column_stack([np.repeat([0.1, 0.4], 5), FEATURES[:, 0]])
    assert LinearModel(features, sized(5, 5)).capped.tolist() == [True, False]


@pytest.mark.parametrize("features", [FEATURES.T, FEATURES[:, 0], FEATURES.astype(object)])
def test_features_that_do_not_fit_the_design_are_refused(features):
    with pytest.raises(ValueError, match=r"shape \(10, features\)"):
        LinearModel(features, sized(5, 5))


@pytest.mark.parametrize("weights", [[2.0], [np.nan] + [1.0] * 9])
def test_weights_that_do_not_fit_the_design_are_refused(weights):
    with pytest.raises(ValueError, match="10 finite numbers"):
        LinearModel(FEATURES, sized(5, 5), row_weights=weights)


@pytest.mark.parametrize(
    ("flips", "draws", "message"),
    [
        (True, [range(10)], "takes signs"),
        (False, [[1, -1] * 5], "takes orders"),
        (False, range(10), r"shape \(draws, 10\)"),
    ],
)
def test_draws_of_the_wrong_kind_are_refused(flips, draws, message):
    with pytest.raises(ValueError, match=message):
        LinearModel(FEATURES, sized(5, 5), flips=flips)(np.array(draws))
