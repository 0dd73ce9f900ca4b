"""The summary `power` against counted rejections. All the data are simulated."""

import numpy as np
import pytest
from scipy.stats import chi2, ncx2

from benchmarks.memory_cohort import cohort_of, networks_of, run, statistic
from tlsm_bids import DataError, Design, compare_networks
from tlsm_plugins.summaries.power import PowerCurve

TEST = "omnibus:views=edges"


def simulate(seed, people, effect):
    rng = np.random.default_rng([seed, people])
    values = rng.normal(size=(people, 45))
    score = effect * values[:, :9].sum(axis=1) / 3 + rng.normal(size=people)
    return cohort_of(networks=networks_of(values / 10), seed=seed), Design(values=score)


def test_a_pilot_foretells_the_power_of_twice_its_people():
    truth = np.mean([run(TEST, *simulate(n, 80, 0.7), 99).outcome.p <= 0.05 for n in range(150)])
    assert 0.3 < truth < 0.9
    found = []
    for seed in range(80):
        cohort, design = simulate(seed, 40, 0.7)
        curve = PowerCurve.fitted(statistic(TEST).prepare(cohort, design), design, seed)
        found.append(curve.at(np.array([80]))[:, 0])
    power, low, high = np.transpose(found)
    assert abs(power.mean() - truth) < 0.15
    assert np.mean((low <= truth) & (truth <= high)) > 0.85


def test_the_curve_rises_from_20_to_twice_the_cohort_and_the_answer_reads_it():
    series = np.random.default_rng(0).normal(size=(40, 10, 100))
    score = np.linspace(0, 0.35, 40)
    series[:, 0] += score[:, None] * series[:, 1]
    series[:, 2] += score[:, None] * series[:, 3]
    networks = [np.corrcoef(own) for own in series]
    found = compare_networks(networks, score, summaries="power", permutations=99)
    table = found.tables["power"]
    assert list(table) == ["n", "power", "power_low", "power_high"]
    assert (table.n.min(), table.n.max()) == (20, 80) and table.power.is_monotonic_increasing
    assert (table.power_low <= table.power).all() and (table.power <= table.power_high).all()
    (said,) = (note for note in found.notes if "replication" in note)
    needed = int(said.split("about ")[1].split()[0])
    assert ((table.power >= 0.8) == (table.n >= needed)).all() and "overstates" in said
    with pytest.raises(DataError, match="Power needs 20 people"):
        compare_networks(networks[:12], score[:12], summaries="power", permutations=9)


@pytest.mark.parametrize("sites", [None, np.repeat(["a", "b"], 20)])
def test_twice_the_people_bring_twice_the_families_and_no_more_sites(sites):
    cohort, plain = simulate(0, 40, 1.0)
    for blocks, growth in ((np.arange(40) // 2, 40 / 20), (np.arange(40) // 20, 78 / 38)):
        design = Design(values=plain.values, blocks=blocks, sites=sites)
        curve = PowerCurve.fitted(statistic(TEST).prepare(cohort, design), design, 0)
        expected = ncx2.sf(chi2.isf(0.05, curve.df), curve.df, growth * curve.noncentralities[0])
        assert 0.1 < expected < 0.95
        assert curve.at(np.array([80]))[0, 0] == pytest.approx(expected, abs=0.03)
