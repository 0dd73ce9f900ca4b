"""Several networks from Python, against the same tests on each alone and a plain bootstrap."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import squareform

from tlsm_bids import DataError, compare_networks

COUNT, ONE_ROUND = 60, "folds=5,repeats=1"


@pytest.fixture(scope="module")
def planted():
    """Simulated networks of 8 regions. Each follows a cause of its own, and the score both."""
    rng = np.random.default_rng(0)
    causes, pattern = rng.normal(size=(2, COUNT, 1)), np.resize([1, -1, 0, 0], 28)
    first, second = 0.1 * (causes * pattern + rng.normal(size=(2, COUNT, 28)))
    networks = {
        "pearson": [squareform(np.tanh(own + 0.2)) + np.eye(8) for own in first],
        "weights": [squareform(np.exp(3 + 4 * own)) for own in second],
    }
    return networks, causes[..., 0], 0.3 * rng.normal(size=COUNT)


def test_each_networks_views_are_those_that_it_has_alone(planted):
    networks, causes, noise = planted
    asked = {"test": "omnibus:views=backbone+heat+edges", "adjust": "none", "permutations": 499}
    views = compare_networks(networks, causes[1] + noise, **asked).tables["views"]
    for name, own in networks.items():
        alone = compare_networks(own, causes[1] + noise, kind=name, **asked).tables["views"]
        together = views.set_index("view").loc[f"{name}." + alone.view]
        np.testing.assert_allclose(together[["statistic", "p"]], alone[["statistic", "p"]])
    assert {view.split(".")[0] for view in views.query("p_corrected < 0.05").view} == {"weights"}


def test_a_region_is_mapped_in_whichever_network_has_it(planted):
    networks, causes, noise = planted
    lost = [own.copy() for own in networks["pearson"]]
    for own in lost[::2]:
        own[0] = own[:, 0] = np.nan
    asked = {"test": "scaffoldmap:views=edges", "adjust": "none", "permutations": 99}
    score = causes[1] + noise
    found = compare_networks({**networks, "pearson": lost}, score, **asked).maps["regions"]
    alone = compare_networks(networks["weights"], score, kind="weights", **asked).maps["regions"]
    np.testing.assert_allclose(found["weights.edges"], alone["edges"])


@pytest.mark.parametrize(("shares", "adding"), [((1, 1), 2), ((1, 0), 1)])
def test_a_network_adds_only_if_the_score_follows_it(planted, shares, adding):
    networks, causes, noise = planted
    score, test = shares @ causes + noise, f"predict:features=edges+backbone,{ONE_ROUND}"
    tables = compare_networks(networks, score, test=test, permutations=9).tables
    differences = tables["differences"]
    shown = differences.dropna().query("difference_low > 0").added
    assert list(shown) == list(networks)[:adding]

    errors = (
        tables["predictions"]
        .groupby("features")
        .predicted.apply(lambda own: own.to_numpy() - score)
    )
    drawn = np.random.default_rng(1).integers(COUNT, size=(20_000, COUNT))
    pairs = differences[differences.added.isna()]
    assert len(pairs) == 6
    for row in pairs.itertuples():
        saved = errors[row.against] ** 2 - errors[row.features] ** 2
        assert row.difference == pytest.approx(saved.mean() / score.var())
        ends = np.percentile(saved[drawn].mean(axis=1) / score[drawn].var(axis=1), (2.5, 97.5))
        # The bootstrap is widened for the models' own error, as `docs/prediction.md` says.
        least = 1.96 * 1.5 * np.mean(errors[row.against] ** 2) / score.var() / COUNT
        reach = np.sqrt(1.5 * (ends - row.difference) ** 2 + least**2)
        assert [row.difference_low, row.difference_high] == pytest.approx(
            row.difference + reach * [-1, 1], abs=np.ptp(ends) / 12
        )


@pytest.mark.parametrize("groups", [False, True])
def test_the_mixture_of_one_network_is_its_own_combined_model(planted, groups):
    networks, causes, noise = planted
    asked = {"test": f"predict:features=edges+backbone+combined,{ONE_ROUND}", "permutations": 9}
    score = causes.sum(axis=0) + noise
    score = np.array(list("bca"))[np.digitize(score, [-0.6, 0.6])] if groups else score
    both = compare_networks(networks, score, **asked).tables
    alone = compare_networks(networks["pearson"], score, **asked).tables
    added = both["differences"].set_index("added").difference["weights"]
    assert added == pytest.approx(both["models"].r2.iloc[-1] - alone["models"].r2.iloc[-1])


def test_networks_of_other_people_are_refused(planted):
    networks, causes, _ = planted
    with pytest.raises(DataError, match="differ in their people"):
        compare_networks({**networks, "weights": networks["weights"][1:]}, causes[0])
    labelled = {
        **networks,
        "weights": dict(zip(range(COUNT, 0, -1), networks["weights"], strict=True)),
    }
    with pytest.raises(DataError, match="index of"):
        compare_networks(labelled, pd.Series(causes[0], range(1, COUNT + 1)))
