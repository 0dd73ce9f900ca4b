"""Sites, families, and predictions of several groups, on simulated networks and features."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import balanced_accuracy_score, confusion_matrix, r2_score

import tlsm_bids
from benchmarks.memory_cohort import cohort_of, networks_of, run
from tlsm_bids import DataError, Design, UsageError
from tlsm_bids.analysis.prediction.features import Dense
from tlsm_bids.analysis.prediction.fitted import apply_models, within
from tlsm_bids.analysis.prediction.shareable import Common
from tlsm_plugins.statistics._cross_validation import CrossValidation, fit_models
from tlsm_plugins.statistics._ridge import PENALTIES

PREDICT = "predict:features=edges,repeats=1,folds=5"
SITES = np.repeat(["a", "b", "c", "d"], [20, 15, 10, 3])
LEVEL = np.unique(SITES, return_inverse=True)[1]


def ask(edges, score, test=PREDICT, **more):
    networks = networks_of(0.1 * edges)
    return tlsm_bids.compare_networks(networks, score, test=test, permutations=199, **more)


def noise(seed, rows=SITES.size):
    """Edges, and a score that has nothing to do with them."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(rows, 10)), rng.normal(size=rows)


def test_three_groups_at_a_new_site_are_predicted_as_by_scikit_learn():
    (features, score), age = noise(0), noise(1)[1][:, None]
    targets = np.eye(3)[np.digitize(score + 2 * features[:, 0] + LEVEL, [0, 2])]
    people, sets = np.arange(len(SITES)), {"x": Dense(features).products}
    ours = CrossValidation(sets, age, people, LEVEL[None], False, SITES, 3).predict(targets)

    old = SITES != "a"
    sites = pd.get_dummies(SITES[old], drop_first=True).to_numpy(float)
    sites = np.vstack([np.tile(sites.mean(axis=0), (20, 1)), sites])
    # Magnified columns bear no penalty.
    table = np.hstack([1e5 * age, 1e5 * sites, features / np.sqrt(features[old].var(0).sum())])

    def left_out_error(penalty):
        columns = np.column_stack([np.full(old.sum(), 1e5), table[old]])
        hat = columns @ np.linalg.solve(columns.T @ columns + penalty * np.eye(14), columns.T)
        return np.square((targets[old] - hat @ targets[old]) / (1 - hat.diagonal())[:, None]).sum()

    peer = Ridge(min(PENALTIES, key=left_out_error), solver="svd").fit(table[old], targets[old])
    np.testing.assert_allclose(ours.predicted[1, ~old], peer.predict(table[~old]), atol=1e-6)


@pytest.mark.parametrize("width", [1, 3])
def test_a_saved_model_is_the_model_that_left_a_site_out(width):
    (features, score), age = noise(0), noise(1)[1][:, None]
    score = score + 2 * features[:, 0] + LEVEL
    targets = np.eye(3)[np.digitize(score, [0, 2])] if width > 1 else score[:, None]

    def sets(rows):
        return {"x": Common(Dense(features[rows, :3])), "y": Common(Dense(features[rows]))}

    people, old = np.arange(len(SITES)), SITES != "b"
    products = {name: own.products for name, own in sets(people).items()}
    held = CrossValidation(products, age, people, LEVEL[None], True, SITES, width).predict(targets)
    models = fit_models(sets(old), True, age[old], targets[old], sites=SITES[old])
    for place, own in enumerate(apply_models(models, sets(~old), age[~old]).values()):
        np.testing.assert_allclose(own.values.reshape(-1, width), held.predicted[place, ~old])
        if width == 1:
            given = within(own.values, own.half_width, (score[old].min(), score[old].max()))
            np.testing.assert_allclose(given, held.bounded[:, place, ~old])


def test_each_draw_is_the_whole_procedure_with_each_familys_residuals_flipped():
    (loads, score), family, sites = noise(0, 48), np.arange(48) // 2, np.repeat(list("abc"), 16)
    terms, test = pd.get_dummies(sites), "predict:features=loads"

    def done(values):
        design = Design(values=values, blocks=family, sites=sites)
        return run(test, cohort_of(loads=np.abs(loads)), design, 1)

    score = score + 3 * (sites == "a")
    fitted = LinearRegression().fit(terms, score).predict(terms)
    signs = np.random.default_rng(0).choice([-1.0, 1], (3, 48))
    anew = [done(fitted + (score - fitted) * own[2 * family]).outcome.statistic for own in signs]
    np.testing.assert_allclose(done(score).evaluator(signs)[:, 0], anew, atol=1e-5)


@pytest.mark.parametrize("test", [PREDICT, "clsm", "mlsm:features=edges,folds=2"])
def test_a_sites_level_changes_no_p_and_is_found_without_the_option(test):
    edges, score = noise(0)
    edges[:, :4] += LEVEL[:, None]
    plain, shifted = (ask(edges, score + own, test, site=LEVEL + 1) for own in (0, 3 * LEVEL))
    assert shifted.p == pytest.approx(plain.p) and plain.p > 0.05
    assert "Held fixed: site." in shifted.notes and "unadjusted" not in shifted.effect.unit
    assert ask(edges, score + 3 * LEVEL, test).p < 0.05


def test_a_test_with_no_model_and_no_blocks_exchanges_people_within_sites():
    crossed = []

    class Crossing(tlsm_bids.Statistic):
        name, reads, accepts = "crossing", "networks", frozenset({"continuous"})

        def prepare(self, cohort, design):
            assert design.traits == {"continuous"}
            return lambda orders: crossed.append(SITES[orders] != SITES) or orders[:, 0] * 1.0

    ask(*noise(0), Crossing(), site=SITES)
    assert sum(map(len, crossed)) >= 200 and not np.vstack(crossed).any()


def test_other_blocks_are_divided_by_the_sites():
    sex, (edges, score) = np.resize(["f", "m"], len(SITES)), noise(0)
    both = ask(edges, score, "clsm", site=SITES, blocks=sex)
    assert both.statistic == ask(edges, score, "clsm", blocks=np.char.add(SITES, sex)).statistic


def test_a_planted_edge_travels_and_each_site_is_reported():
    edges, score = noise(0)
    score = score + 3 * edges[:, 0] + 2 * (SITES == "b")
    found = ask(edges, score, site=SITES)
    people, sites, models = (
        found.tables[name].query("features == 'edges'")
        for name in ("predictions", "sites", "models")
    )
    centred = (
        people[["observed", "predicted"]].groupby(people.site).transform(lambda v: v - v.mean())
    )
    assert found.p < 0.05 and models.r2.item() == pytest.approx(r2_score(*centred.T.to_numpy()))
    assert models.r2_as_given.item() == pytest.approx(r2_score(people.observed, people.predicted))
    sites = sites.set_index("site")
    assert sites.r2["b"] == pytest.approx(r2_score(*centred[people.site == "b"].T.to_numpy()))
    assert sites.n.tolist() == [20, 15, 10, 3] and sites.gain.isna().tolist() == [0, 0, 0, 1]
    assert sites.offset["b"] == pytest.approx(-2, abs=0.7)


def test_relatives_do_not_predict_each_other():
    (edges, score), family = noise(0, 25), np.arange(50) // 2
    edges = np.hstack([edges, noise(1, 25)[0], noise(2, 25)[0][:, :8]])[family]
    edges, score = edges + 0.5 * np.random.default_rng(3).normal(size=edges.shape), score[family]
    assert ask(edges, score).p < 0.05 < ask(edges, score, blocks=family).p


def test_planted_groups_of_unequal_size_are_told_apart():
    edges, group = noise(0, 60)[0], np.resize([0, 1, 1, 2, 2, 2], 60)
    edges[:, :3] += 2.5 * np.eye(3)[group]
    found = ask(edges, np.array(["anomic", "broca", "global"])[group])
    people, counts, models = (
        found.tables[name].query("features == 'edges'")
        for name in ("predictions", "confusion", "models")
    )
    accuracy = balanced_accuracy_score(people.observed, people.predicted)
    assert found.p < 0.05 and models.accuracy.item() == pytest.approx(accuracy)
    assert 0.5 < models.accuracy_low.item() < accuracy < models.accuracy_high.item() <= 1
    assert counts.n.tolist() == confusion_matrix(people.observed, people.predicted).ravel().tolist()
    assert found.tables["models"].accuracy[0] == pytest.approx(1 / 3)


ROWS = np.arange(len(SITES))
VISITS = {"participants": ROWS // 2, "sessions": ROWS % 2}


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"score": LEVEL + 0.5, "site": SITES, "test": "clsm"}, "same for everyone at a site"),
        ({"site": ROWS, "test": "clsm"}, "alone in theirs"),
        ({"site": ROWS < 5}, "10 people at other sites, and there are 5"),
        ({"site": ROWS * 0}, "and there are 0"),
        ({"site": SITES, "blocks": ROWS % 24}, "more than one site"),
        ({"blocks": SITES}, "needs 20 blocks, and there are 4"),
        ({"score": np.where(ROWS < 20, ROWS, 0), "site": SITES}, "varies at no other site"),
        ({"score": np.where(ROWS < 4, "c", np.resize(["a", "b"], 48))}, "'c' of 'score' has 4"),
        (
            {"score": np.where(ROWS < 6, "c", np.resize(["a", "b"], 48)), "site": SITES},
            "'c' occurs beside others at no other site",
        ),
        ({"site": SITES, "paired": (0, 1), **VISITS}, "differs between the sessions of sub-17"),
        ({"site": ROWS < 24, "repeated": True, **VISITS}, "own course"),
    ],
)
def test_what_the_sites_or_the_groups_cannot_support_is_refused(asked, words):
    edges, score = noise(0)
    with pytest.raises((DataError, UsageError), match=words):
        ask(edges, **{"score": score, **asked})


def test_with_repeated_sessions_each_site_has_a_course_of_its_own():
    (edges, score), course = noise(0), 4.0 * (ROWS < 24) * (ROWS % 2)
    edges[:, 0] += course
    asked = {"test": "clsm", "repeated": True, **VISITS}
    held = [ask(edges, score + own, site=ROWS < 24, **asked).p for own in (0, course)]
    assert ask(edges, score + course, **asked).p < 0.05 < held[1] == pytest.approx(held[0])
