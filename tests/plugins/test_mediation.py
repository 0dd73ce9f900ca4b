"""Mediation against statsmodels and against planted paths. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.api import OLS
from statsmodels.stats.mediation import Mediation

from tlsm_bids import DataError, UsageError, compare_networks

COUNT = 80
REGIONS = [f"r{number // 2}_{'LR'[number % 2]}" for number in range(12)]


def simulate(seed, first, second):
    """Networks in which two regions share a signal as strongly as `link` says."""
    rng = np.random.default_rng(seed)
    cause, age = rng.gamma(2, size=COUNT), rng.normal(size=COUNT)
    link = first * (cause - 2) + rng.normal(size=COUNT)
    series = rng.normal(size=(COUNT, 12, 400))
    series[:, [1, 3, 5]] += (0.6 + 0.2 * link)[:, None, None] * series[:, [0, 2, 4]]
    score = second * link + 0.5 * cause + age + rng.normal(size=COUNT)
    people = pd.DataFrame({"cause": cause, "link": link, "age": age, "score": score})
    return [np.corrcoef(own) for own in series], people


def mediate(networks, people, options, **more):
    asked = {"covariates": people[["age"]], "regions": REGIONS, "permutations": 499} | more
    test = f"mediation:cause=cause,{options}"
    return compare_networks(networks, people.score, test=test, columns=people, **asked)


def test_a_plain_mediator_agrees_with_statsmodels():
    networks, people = simulate(0, 0.25, 0.8)
    found = mediate(networks, people, "through=link,curve=false", permutations=9999)
    paths, sd = found.tables["paths"].set_index("path"), people.cause.std()
    outcome = smf.ols("score ~ link + cause + age", people)
    mediator = smf.ols("link ~ cause + age", people)
    first, second = mediator.fit(cov_type="HC3"), outcome.fit(cov_type="HC3")
    assert found.effect.value == pytest.approx(first.params.cause * second.params.link * sd)
    assert paths.effect["direct"] == pytest.approx(second.params.cause * sd)
    assert paths.effect["total"] == pytest.approx(paths.effect[["direct", "indirect"]].sum())
    assert found.p == max(found.tables["parts"].p)
    assert found.p == pytest.approx(max(first.pvalues.cause, second.pvalues.link), abs=0.01)
    np.random.seed(0)  # noqa: NPY002, since statsmodels draws from the global generator
    plain = (OLS(model.endog, model.exog) for model in (outcome, mediator))
    peer = Mediation(*plain, exposure=[2, 1], mediator=1).fit("bootstrap", 400).summary()
    ends = sd * peer.loc["ACME (average)", ["Lower CI bound", "Upper CI bound"]].to_numpy()
    assert [found.effect.low, found.effect.high] == pytest.approx(ends, abs=np.ptp(ends) / 3)


@pytest.mark.parametrize("through", ["network", "homotopic"])
def test_only_both_paths_together_are_significant(through):
    whole = mediate(*simulate(1, 0.6, 1.5), f"through={through}")
    assert whole.p < 0.05 and whole.effect.low > 0
    for seed, paths in enumerate([(0.6, 0), (0, 1.5)]):
        p = mediate(*simulate(seed, *paths), f"through={through}").tables["parts"].p
        assert p[paths.index(0)] > 0.05


def test_the_network_score_recovers_the_planted_indirect_effect():
    """The planted one is 0.6 × 1.5 for a unit of the cause. The score is a little noisy."""
    ratios = []
    for seed in range(4):
        networks, people = simulate(seed, 0.6, 1.5)
        found = mediate(networks, people, "views=direct", permutations=9, adjust="none")
        ratios.append(found.effect.value / (0.9 * people.cause.std()))
    assert 0.6 < np.mean(ratios) < 1.2


def test_a_mediator_that_only_shares_the_scores_curve_carries_nothing():
    networks, people = simulate(2, 0, 0)
    cause = np.random.default_rng(2).lognormal(0, 1.5, COUNT)
    curve = np.cbrt(cause)
    people = people.assign(cause=cause, link=people.link / 4 + curve, score=people.age / 4 + curve)
    asked = {"covariates": None}
    assert mediate(networks, people, "through=link,curve=false", **asked).p < 0.05
    assert mediate(networks, people, "through=link", **asked).p > 0.05


def test_what_the_data_cannot_support_is_refused():
    networks, people = simulate(3, 0.6, 1.5)
    with pytest.raises(DataError, match="needs 20 people"):
        mediate(networks[:15], people[:15], "through=link")
    with pytest.raises(DataError, match="Only 3 people differ"):
        mediate(networks, people.assign(cause=people.cause * (people.index < 3)), "through=link")
    with pytest.raises(DataError, match="follows from the covariates"):
        mediate(networks, people.assign(cause=2 * people.age), "through=link")
    with pytest.raises(UsageError, match="two categories"):
        mediate(networks, people.assign(cause=np.resize(list("abc"), COUNT)), "through=link")
    with pytest.raises(UsageError, match="is the score"):
        mediate(networks, people, "through=score")
    with pytest.raises(UsageError, match="No table has a column 'lnk'"):
        mediate(networks, people, "through=lnk")
