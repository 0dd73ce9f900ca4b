"""Mediation and power through the command, on a simulated study."""

import numpy as np
import pandas as pd
import pytest

import tlsm_bids
from tests.support import make_study, simulated_network, write_tracts

COUNT = 36


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Damage to r01 builds a ring, and the score follows the ring."""
    folder, rng = tmp_path_factory.mktemp("paths"), np.random.default_rng(0)
    masks, networks, score = {}, {}, []
    for number in range(COUNT):
        mask, label = np.zeros((45, 54, 45), bool), f"p{number:02d}"
        start, size = (14 if number % 2 else 22) + rng.integers(2), rng.integers(3, 7, 2)
        mask[12 : 12 + size[0], start : start + size[1], 19:23] = rng.random((*size, 4)) < 0.9
        ring = 0.7 * (number % 2) + rng.uniform(0, 0.9)
        masks[label], networks[label] = mask, simulated_network(rng, ring)
        score.append(10 * ring + rng.normal() / 2)
    people = pd.DataFrame({"participant_id": list(masks), "score": score})
    tracts = ("--tracts", write_tracts(folder))
    return make_study(folder, people, networks, masks, participant=tracts)


def test_a_regions_damage_acts_through_the_network_and_python_agrees(study):
    test = "mediation:cause=r01"
    options = ["--score", "score", "--tests", test, "--permutations", 199, "--summaries", "power"]
    done = study.group("region", *options, reports=True)
    assert "A path runs from damage to r01 through the network to score (p" in done.out, done.err
    assert "nothing unmeasured confounds it" in done.out and "score, power: " in done.out
    saved = tlsm_bids.load(study.out)
    analysis = saved.analysis("region")
    (row,) = analysis.results.itertuples()
    assert row.effect_low > 0 and "lesion_volume" in row.covariates
    assert "mediation from r01" in analysis.methods and "power of the omnibus" in analysis.methods
    assert len(list(analysis.folder.glob("figures/*_figure1.svg"))) == 2
    asked = {"columns": saved.lesion_loads(), "summaries": "power", "permutations": 199}
    found = tlsm_bids.compare_networks(
        saved.networks(), study.people.score.to_numpy(), test=test, **asked
    )
    assert (found.p, found.effect.value) == pytest.approx((row.p, row.effect), rel=1e-5)
    power = analysis.table("scorePower", "power")
    np.testing.assert_allclose(found.tables["power"], power, rtol=1e-4)


def test_the_cause_may_be_a_tract_or_lesion_size_which_is_then_not_held_fixed(study):
    tests = ["mediation:cause=back_L,through=mean_strength", "mediation"]
    results = study.results("others", "--score", "score", "--tests", *tests, "--permutations", 99)
    assert results.p.notna().all() and "per SD of damage to back_L" in results.effect_unit[0]
    assert ["lesion_volume" in own for own in results.covariates.fillna("")] == [True, False]
