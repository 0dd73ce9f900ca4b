"""A map's halves, against refitting each of them, and against planted maps."""

import numpy as np
import pytest

from benchmarks.memory_cohort import pairs, sized
from tlsm_bids import DataError, Design, LesionPatterns, LinearModel
from tlsm_bids.core.inference.designs import moderated
from tlsm_bids.core.inference.stability import halves, shuffled, split_halves

RNG = np.random.default_rng(0)
AGE, SCORE = RNG.normal(size=(36, 1)), RNG.normal(size=36)
DESIGNS = {
    "score": Design(values=SCORE, covariates=AGE, blocks=np.arange(36) % 2),
    "groups": sized(10, 14, 12, covariates=AGE),
    "pairs": pairs(18),
    "matched": Design(values=SCORE, blocks=np.arange(36) // 2),
    "repeated": Design(values=SCORE, covariates=AGE, blocks=np.arange(36) // 3, repeated=True),
    "moderator": moderated(Design(values=SCORE), "age", AGE[:, 0].tolist()),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_halfs_map_is_that_of_a_model_of_its_people_alone(name):
    design, rng = DESIGNS[name], np.random.default_rng(1)
    lesioned = rng.random((36, 40)) < 0.12
    model = LinearModel(LesionPatterns.pack(lesioned), design)
    first, second = halves(design, rng)
    assert sorted([*first, *second]) == list(range(36)) and len(first) == 18
    assert not {*design.people[first]} & {*design.people[second]}
    designs = [design.select(first), shuffled(design, rng).select(first)]
    for found, own in zip(model.among([(first, designs)]), designs, strict=True):
        alone = LinearModel(lesioned[first][:, model.kept], own)
        assert np.flatnonzero(np.isfinite(found)).tolist() == alone.kept.tolist()
        np.testing.assert_allclose(found[alone.kept] ** 2, alone.r_squared, atol=1e-9)


def stability_of(features, design, columns=None, tail="two-sided"):
    columns = np.arange(features.shape[1]) if columns is None else columns
    return split_halves(LinearModel(features, design).among, design, [columns], tail, 100, 0)[0]


def test_a_planted_map_is_stable_and_noise_is_only_as_stable_as_a_shuffled_scores_peak():
    rng = np.random.default_rng(0)
    design, noise = Design(values=rng.normal(size=80)), rng.normal(size=(80, 500))
    places, whole = stability_of(noise, design)
    assert abs(whole.correlation) < 0.08 and abs(whole.shuffled_correlation) < 0.02
    assert places.mean() < 0.02 and 0.4 < whole.shuffled_peak < 0.9
    noise[:, :40] -= np.outer(design.values, np.full(40, 1.5))
    places, whole = stability_of(noise, design)
    assert places[:40].min() > 0.95 and places[40:].max() < 0.2
    # A tenth of the places have r = -0.83, and each half's r has an SD of 0.16 elsewhere.
    assert whole.correlation == pytest.approx(0.051 / (0.051 + 0.024), abs=0.06)
    assert not stability_of(noise, design, tail="greater")[0][:40].any()


def test_voxels_that_share_a_column_each_count_towards_the_tenth():
    rng = np.random.default_rng(0)
    design, features = Design(values=rng.normal(size=60)), rng.normal(size=(60, 50))
    features[:, :2] += np.outer(design.values, [20, 2])
    assert stability_of(features, design)[0][1] == 1
    assert stability_of(features, design, np.append(np.arange(50), [0] * 10))[0][1] == 0


def test_too_few_people_are_refused():
    features = np.random.default_rng(0).normal(size=(20, 30))
    with pytest.raises(DataError, match="12 people"):
        stability_of(features, pairs(10))
    with pytest.raises(DataError, match="too few"):
        stability_of(features, sized(17, 3))
