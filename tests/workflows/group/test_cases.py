"""Single cases against a reference group, on simulated people."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tlsm_bids
from benchmarks.calibration import cases as calibration_cases
from tests.support import REGIONS, make_study, simulated_network
from tlsm_bids.core.inference.single_case import LeaveOneOut, rank_p

CONTROLS = ("--reference", "group=control")


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    """25 controls, the patient `ring` with a planted ring, and `lost` without two regions."""
    rng = np.random.default_rng(0)
    networks = {f"c{number:02d}": simulated_network(rng) for number in range(25)}
    networks |= {"ring": simulated_network(rng, 1.5), "lost": simulated_network(rng)}
    networks["lost"][:2] = networks["lost"][:, :2] = np.nan
    table = pd.DataFrame({"participant_id": list(networks), "age": rng.integers(40, 80, 27)})
    table["group"] = ["control"] * 25 + ["patient"] * 2
    table["naming"] = np.append(rng.normal(50, 2, 25), [20, 50])
    return make_study(tmp_path_factory.mktemp("cases"), table, networks)


def test_crawford_and_howells_example():
    reference = stats.zscore(np.arange(15.0), ddof=1)
    found = LeaveOneOut(np.empty((16, 0))).deviations(np.append(reference, -2)[:, None])
    assert (found.z[-1, 0], found.df) == (pytest.approx(-2), 14)
    assert found.t[-1, 0] == pytest.approx(-1.936, abs=5e-4)


@given(st.integers(0, 1000), st.integers(1, 3))
def test_with_covariates_t_is_that_of_a_fit_to_the_reference_group(seed, count):
    rng = np.random.default_rng(seed)
    covariates, values = rng.normal(size=(13, count)), rng.normal(size=(13, 4))
    model, columns = LeaveOneOut(covariates), sm.add_constant(covariates)
    fits = [sm.OLS(own[:-1], columns[:-1]).fit() for own in values.T]
    new = [fit.get_prediction(columns[-1:]) for fit in fits]
    residuals = values[-1] - [own.predicted_mean[0] for own in new]
    found = model.deviations(values)
    np.testing.assert_allclose(found.t[-1], residuals / [own.se_obs[0] for own in new])
    assert found.df == fits[0].df_resid
    inflation = new[0].se_obs[0] / np.sqrt(fits[0].scale)
    distance = np.linalg.norm(residuals) / inflation
    assert model.distances(values @ values.T)[-1] == pytest.approx(distance)


def test_a_rank_counts_the_case_and_its_ties():
    assert rank_p(np.array([1.0, 2, 3, 3]), np.array([9, 3, 0])).tolist() == [0.25, 0.5, 1]


def test_a_planted_ring_is_found_and_lost_regions_are_lost_for_all(people):
    done = people.group("two", "--case", "ring", "sub-lost", *CONTROLS, "--score", "naming")
    said = dict(line.split(": ", 1) for line in done.out.splitlines() if line.startswith("sub-"))
    assert "stands out from those of the 25" in said["sub-ring"]
    assert "naming (low" in said["sub-ring"] and "no evidence" in said["sub-lost"]
    assert "not a diagnosis" in done.out
    edges = people.table("two", "case-ring_edges").query("p_fwe <= 0.05 and statistic > 0")
    assert len(edges) >= 4 and {*edges.node_a, *edges.node_b} == set(REGIONS[:4])

    cases = tlsm_bids.load(people.out).analysis("two").cases
    assert list(cases.columns[:8]) == (
        "participant_id measure value z t p p_corrected percent_below".split()
    )
    own = cases.query("participant_id == 'sub-lost'").set_index("measure")
    cut = [n[2:, 2:] for label, n in people.networks.items() if label != "ring"]
    strengths = [np.arctanh(network[np.triu_indices(14, 1)]).mean() for network in cut]
    bars = list(map(len, tlsm_bids.diagrams(cut)))
    for name, values in (("mean_strength", strengths), ("bars", bars)):
        peer = stats.ttest_ind(values[-1:], values[:-1])
        assert own.loc[name, ["t", "p"]].tolist() == pytest.approx([peer.statistic, peer.pvalue])


def test_a_case_is_never_its_own_reference_and_few_people_are_warned_of(people):
    few = [f"c{number:02d}" for number in range(10, 25)]
    done = people.group("few", "--case", "c00", *CONTROLS, "--exclude", *few, "--covariates", "age")
    assert "the 9 reference people, given age" in done.out and "can reach p = 0.05" in done.err
    ranked = people.table("few", "cases").query("t.isna()")
    assert len(ranked) == 9 and ranked.p.min() >= 0.1


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--case ring", 64, "go together"),
        ("--case rong --reference group=control", 18, "Did you mean 'ring'"),
        ("--case ring --reference group=patient", 65, "Only 1 others"),
        ("--case ring --reference group=control --tests nbs", 64, "--tests cannot go"),
        ("--case ring --reference group=control --covariates group", 65, "cannot be estimated"),
        ("--case ring --reference group=control --exclude ring", 65, "named in --exclude"),
        ("--case ring --reference group=control --score group", 64, "column of numbers"),
    ],
)
def test_what_cannot_be_compared_is_refused(people, options, code, words):
    done = people.group("refused", *options.split())
    assert done.code == code and words in done.err, done.err


@pytest.mark.slow
def test_each_case_has_a_page(people, program):
    from tests.reports.test_participant_report import opened

    assert people.group("pages", "--case", "ring", "lost", *CONTROLS, reports=True).code == 0
    folder = people.out / "group/pages"
    with opened(program("chromium"), folder / "report.html") as page:
        assert page.locator(".answer.significant a").get_attribute("href") == "case-ring.html"
        assert "Crawford, J. R." in page.inner_text("#methods")
    with opened(program("chromium"), folder / "case-ring.html") as page:
        shown = page.locator("#measures td[data-column=value]").all_text_contents()
        expected = people.table("pages", "cases").query("participant_id == 'sub-ring'").value
        np.testing.assert_allclose(np.array(shown, float), expected, rtol=1e-3)
        assert page.locator("img").count() == 3
    assert "r01, r02" in (folder / "case-lost.html").read_text()


def test_a_rewired_region_is_named():
    """Four modules of four regions. In the case, the first region has joined the last module."""
    rng = np.random.default_rng(0)
    modules = np.tile(np.arange(16) // 4, (31, 1))
    modules[-1, 0] = 3
    series = [rng.normal(size=(4, 200))[own] + rng.normal(size=(16, 200)) for own in modules]
    everyone = calibration_cases.described(np.array(list(map(np.corrcoef, series))), REGIONS)
    result = calibration_cases.as_case(everyone, 30)
    strongest = max(result.regions.rows(), key=lambda row: row["statistic"])
    assert (strongest["node"], strongest["p_fwe"]) == ("r01", 1 / 31)
    assert calibration_cases.flags(result)[0]


@pytest.mark.slow
def test_simulated_cases_with_covariates_are_seldom_flagged():
    rng = np.random.default_rng(0)
    found = [calibration_cases.flags(calibration_cases.with_covariates(rng)) for _ in range(150)]
    assert np.mean(found, axis=0).max() <= stats.binom.ppf(0.999, 150, 0.05) / 150


def test_what_a_case_was_not_compared_in_is_told(people):
    done = people.group("less", "--case", "c00", "--reference", "age>0", "--dimension", 0)
    assert "leaves out 2 regions that some reference person has lost" in done.out
    methods = (people.out / "group/less/methods.md").read_text()
    assert "random spanning tree" in methods and "of the rings" not in methods


def test_a_score_at_its_ceiling_in_every_control_is_told_and_tabled(people, tmp_path):
    table = people.people[["participant_id"]].assign(tokens=[36] * 25 + [20, 36])
    table.to_csv(tmp_path / "tokens.csv", index=False)
    asked = ("--case", "ring", "--score", "tokens", "--phenotype", tmp_path / "tokens.csv")
    done = people.group("ceiling", *asked, *CONTROLS)
    row = people.table("ceiling", "cases").set_index("measure").loc["tokens"]
    assert (row.value, row.expected, row.percent_below) == (20, 36, 0) and np.isnan(row.t)
    assert "has no t" in row.note and "20 lies below the 36 of all 25" in row.note
    assert row.note in done.out
