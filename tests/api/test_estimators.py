"""The scikit-learn transformers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import tlsm_bids
from tests.support import REGIONS, simulated_network
from tlsm_bids import DataError, Diagram, UsageError
from tlsm_bids.estimators import Diagrams, HeatFeatures, ScaffoldFeatures
from tlsm_plugins.kernels.heat import Heat

SCORE = np.random.default_rng(0).permutation(np.linspace(0.3, 1.2, 18))
#: scikit-learn's checks that need no data.
ON_THE_CLASS = """estimator_cloneable estimator_repr estimator_tags_renamed valid_tag_types
mixin_order no_attributes_set_in_init parameters_default_constructible get_params_invariance
set_params do_not_raise_errors_in_init_or_set_params""".split()
#: Those that hold for any kind of sample. They make rows of numbers, which `_OnRows` converts.
ON_DATA = """fit_score_takes_y estimators_fit_returns_self estimators_overwrite_params
dont_overwrite_parameters dict_unchanged fit_idempotent fit_check_is_fitted estimators_pickle
methods_subset_invariance methods_sample_order_invariance pipeline_consistency
readonly_memmap_input transformers_unfitted""".split()


@pytest.fixture(scope="module")
def networks():
    rng = np.random.default_rng(0)
    return np.array([simulated_network(rng, ring) for ring in SCORE])


def as_networks(rows):
    """For each row of numbers, a noisy loop of five regions that depends on that row alone."""
    ring = np.roll(np.eye(5), 1, axis=0) * 0.3
    noise = 0.05 * np.sin(np.sum(rows, axis=1)[:, None, None] * np.arange(25).reshape(5, 5))
    return np.where(np.eye(5), 1, ring + ring.T + noise + noise.swapaxes(1, 2))


class _OnRows:
    convert = staticmethod(as_networks)

    def fit(self, X, y=None):
        self.plain.fit(self, self.convert(X) if np.ndim(X) == 2 else X, y)
        return self

    def transform(self, X):
        return self.plain.transform(self, self.convert(X))


class RowDiagrams(_OnRows, Diagrams):
    plain = Diagrams

    def transform(self, X):
        return np.array([diagram.bars[0] for diagram in super().transform(X)])


class RowHeat(_OnRows, HeatFeatures):
    plain = HeatFeatures
    convert = staticmethod(lambda rows: [Diagram([[0.1, 2 + np.sin(sum(row))]]) for row in rows])


class RowScaffold(_OnRows, ScaffoldFeatures):
    plain = ScaffoldFeatures

    def fit_transform(self, X, y=None):
        return self.plain.fit_transform(self, self.convert(X) if np.ndim(X) == 2 else X, y)


@pytest.mark.parametrize("adapted", [RowDiagrams, RowHeat, RowScaffold])
def test_scikit_learns_checks_pass(adapted):
    for kind, checks in ((adapted.plain, ON_THE_CLASS), (adapted, ON_DATA)):
        for check in checks:
            getattr(estimator_checks, f"check_{check}")(kind.__name__, kind())
    with pytest.raises(NotFittedError):
        adapted.plain().transform(as_networks(np.ones((2, 2))))


@pytest.mark.parametrize("boundary", ["neumann", "dirichlet"])
def test_heat_features_multiply_to_the_kernel_of_the_fitted_people_alone(networks, boundary):
    known = Diagrams().fit_transform(networks[:8])
    new = [*tlsm_bids.diagrams(networks[8:]), Diagram([[0.5, 1.9]]), Diagram([])]
    heat = HeatFeatures(sigma=30, boundary=boundary).fit(known)
    expected = Heat(sigma=30, boundary=boundary).transform(new, known)[0]
    np.testing.assert_allclose(heat.transform(new) @ heat.transform(known).T, expected, atol=1e-8)
    assert heat.side_ == max(diagram.bars.max(initial=0) for diagram in known)


def test_scaffold_features_are_those_of_their_definition(networks):
    found = tlsm_bids.diagrams(networks, rings=True)
    weights = np.zeros((18, 16, 16))
    for person, diagram in enumerate(found):
        for ring, life in zip(diagram.rings, diagram.persistence, strict=True):
            for a, b in zip(ring, ring[1:] + ring[:1], strict=True):
                weights[person, min(a, b), max(a, b)] += life
    expected = np.sqrt(weights / weights.sum(axis=(1, 2), keepdims=True))
    for given, view in ((networks, "rings:jitter=0"), (found, "rings")):
        scaffold = ScaffoldFeatures(view=view).fit(given[:6])
        assert scaffold.edges_.tolist() == np.argwhere(weights[:6].any(axis=0)).tolist()
        np.testing.assert_allclose(scaffold.transform(given), expected[:, *scaffold.edges_.T])


def test_the_tree_is_scipys_and_its_features_are_named(networks):
    from scipy.sparse.csgraph import minimum_spanning_tree

    frames = [pd.DataFrame(network, REGIONS, REGIONS) for network in networks]
    table = ScaffoldFeatures(view="tree").set_output(transform="pandas").fit_transform(frames)
    ends = np.transpose(minimum_spanning_tree(np.triu(1 - networks[0], 1)).nonzero())
    first = table.iloc[0]
    assert set(first.index[first > 0]) == {f"{REGIONS[a]}|{REGIONS[b]}" for a, b in ends}
    np.testing.assert_allclose(np.square(table).sum(axis=1), 1)


def test_a_pipeline_survives_a_grid_search_cloning_and_pickling(networks):
    model = make_pipeline(Diagrams(), HeatFeatures(), Ridge())
    grid = {"heatfeatures__sigma": np.array([100.0, 300.0]), "diagrams__distance": ["1-r", "rank"]}
    search = GridSearchCV(model, grid, cv=2, error_score="raise").fit(networks, SCORE)
    assert len(set(search.cv_results_["mean_test_score"])) == 4
    predicted = search.predict(networks)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).predict(networks), predicted)
    again = clone(search.best_estimator_).set_output(transform="pandas").fit(networks, SCORE)
    np.testing.assert_allclose(again.predict(networks), predicted)


def test_series_go_through_nilearn_to_a_prediction_of_the_planted_ring():
    from nilearn.connectome import ConnectivityMeasure

    rng = np.random.default_rng(0)
    series, shared = rng.normal(size=(18, 1000, 8)), rng.normal(size=(18, 1000, 4))
    series[:, :, :4] += SCORE[:, None, None] * (shared + np.roll(shared, 1, axis=2))
    steps = Diagrams(), HeatFeatures(sigma=100), Ridge()
    model = make_pipeline(ConnectivityMeasure(kind="correlation"), *steps)
    assert cross_val_score(model, list(series), SCORE, cv=3, error_score="raise").mean() > 0.3
    with pytest.raises(DataError, match="vectorize=False"):
        model.set_params(connectivitymeasure__vectorize=True).fit(list(series), SCORE)


def test_input_unlike_the_fitted_is_refused(networks):
    frames = [pd.DataFrame(network, REGIONS, REGIONS) for network in networks[:2]]
    with pytest.raises(DataError, match="15 regions"):
        Diagrams().fit(networks).transform(networks[:, 1:, 1:])
    with pytest.raises(DataError, match="not the fitted ones"):
        ScaffoldFeatures().fit(frames).transform([frames[0].iloc[::-1, ::-1]])
    with pytest.raises(UsageError, match="transformer Diagrams"):
        HeatFeatures().fit(networks)
    with pytest.raises(DataError, match="dimension 0"):
        HeatFeatures().fit([Diagram([[0, 1]])]).transform([Diagram([[0, 1]], 0)])
    with pytest.raises(UsageError, match="view tree needs networks"):
        ScaffoldFeatures(view="tree").fit([Diagram([[0, 1]])])


@pytest.mark.parametrize("kind", ["covariance", "tangent"])
def test_nilearns_matrices_that_lie_within_one_but_are_no_correlations_are_refused(kind):
    from nilearn.connectome import ConnectivityMeasure

    series = list(0.2 * np.random.default_rng(0).normal(size=(6, 100, 8)))
    matrices = ConnectivityMeasure(kind=kind).fit_transform(series)
    assert np.abs(matrices).max() < 1
    with pytest.raises(DataError, match="kind='correlation'"):
        Diagrams().fit(matrices)
    with pytest.warns(UserWarning, match="Array 0: .*kind='correlation'"):
        tlsm_bids.diagrams(matrices)


def test_scores_in_another_order_than_the_networks_are_refused(networks):
    people = [f"sub-{number:02d}" for number in range(18)]
    by_person, scores = pd.Series(list(networks), people), pd.Series(SCORE, people)
    found = pd.Series(Diagrams().fit_transform(by_person), people)
    for step, given in (
        (Diagrams, by_person),
        (ScaffoldFeatures, by_person),
        (HeatFeatures, found),
    ):
        step().fit(given, scores)
        with pytest.raises(DataError, match="another order"):
            step().fit(given, scores.sort_values())
