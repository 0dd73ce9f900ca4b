"""The search for foci against susieR, brute force and planted truths, on simulated lesions."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from scipy.stats import zscore

from benchmarks.memory_cohort import cohort_of, run
from tlsm_bids import Design, LinearModel, Masks, Tracts
from tlsm_bids.core.inference.adjustment import by_terms, within_volumes
from tlsm_bids.core.inference.relabelling import random_orders
from tlsm_plugins.statistics import _single_effects
from tlsm_plugins.statistics._balls import RADII, Balls
from tlsm_plugins.statistics._candidates import Candidates, NamedPlace, points_of
from tlsm_plugins.statistics._single_effects import fit_single_effects

SHAPE, PEOPLE = (20, 16, 5), 160
AFFINE = np.array([[6.0, 0, 0, -57], [0, 6, 0, -45], [0, 0, 6, -12], [0, 0, 0, 1]])
POINTS = points_of(np.arange(np.prod(SHAPE)), Masks(SHAPE, AFFINE, ()))
FRONT, BACK = (np.linalg.norm(POINTS - (-33, y, 0), axis=1) <= 10 for y in (21, -27))


def simulated_lesions():
    """(people, voxels) flags of balls of many sizes, each cut at the midline; and their sides."""
    rng = np.random.default_rng(0)
    centres = rng.uniform((10, -40, -8), (55, 40, 8), (PEOPLE, 3))
    centres[:100, 0] *= -1
    within = cdist(centres, POINTS) <= rng.uniform(10, 40, (PEOPLE, 1))
    return within & (centres[:, :1] * POINTS[:, 0] > 0), np.where(
        centres[:, 0] < 0, "left", "right"
    )


LESIONED, SIDES = simulated_lesions()
MASKS = Masks(SHAPE, AFFINE, tuple(map(np.flatnonzero, LESIONED)))
VOLUMES = LESIONED.sum(axis=1) * 0.216
COHORT = cohort_of(lesions=MASKS, volumes=VOLUMES)


def load(place):
    return LESIONED[:, place].mean(axis=1)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=PEOPLE)


def adjusted(score, **more):
    columns = {"lesion_volume": VOLUMES.tolist(), "lesion_side": SIDES.tolist()}
    return within_volumes(by_terms(Design(values=score, **more), columns).design, columns)


def search(design, spec="foci", cohort=COHORT):
    """The test's p, and the foci that the fit gives whatever that is."""
    finished = run(spec, cohort, design, 99)
    (where,) = finished.evaluator.follow_up(np.array([0])).maps
    return finished.outcome.p, where.foci


def dice(focus, place):
    return 2 * place[focus.voxels].sum() / (len(focus.voxels) + place.sum())


SUSIE = """
x <- matrix(readBin("x", "double", 1e7), ncol = length(scan("prior", quiet = TRUE)))
y <- scan("y", quiet = TRUE)
fit <- function(...) susieR::susie(
  x, y, prior_weights = scan("prior", quiet = TRUE), standardize = FALSE, intercept = FALSE,
  coverage = NULL, tol = 1e-8, max_iter = 500, ...
)
given <- scan("variance", quiet = TRUE) / var(y)
fixed <- fit(L = 3, scaled_prior_variance = given, estimate_prior_variance = FALSE)
bound <- susieR::susie_get_objective(fixed)
own <- fit(L = 4)
own$pip <- susieR::susie_get_pip(own)
rising <- order(fixed$lbf)
effects <- list(t(fixed$alpha[rising, ]), t(fixed$mu[rising, ]), fixed$lbf[rising])
for (part in c(effects, list(fixed$fitted, bound, own$pip, own$fitted)))
  cat(format(c(part), digits = 12), "\\n")
"""


@pytest.mark.slow
def test_the_fit_agrees_with_susier(program, tmp_path, monkeypatch):
    candidates = Candidates(MASKS, np.flatnonzero(MASKS.overlap() >= 15))
    x = zscore(np.column_stack([candidates.loads[:, ::3], np.cbrt(VOLUMES)])) / np.sqrt(PEOPLE)
    y = zscore(4 * load(FRONT) + 3 * load(BACK) + zscore(np.cbrt(VOLUMES)) + noise())
    prior = np.append(candidates.prior[::3] / candidates.prior[::3].sum() / 2, 0.5)
    usual = fit_single_effects(x.T, y, prior, 4, PEOPLE).effects
    monkeypatch.setattr(_single_effects, "RATIOS", (128,))  # susieR can be given only one
    fit = fit_single_effects(x.T, y, prior, 3, PEOPLE, tolerance=1e-9)
    ours = sorted(fit.effects, key=lambda own: own.log_bayes_factor)
    assert len(ours) == len(usual) == 3
    x.T.tofile(tmp_path / "x")
    for name, values in {"y": y, "prior": prior, "variance": [ours[0].prior_variance]}.items():
        np.savetxt(tmp_path / name, values)
    (tmp_path / "peer.R").write_text(SUSIE)
    said = subprocess.check_output([program("Rscript"), "peer.R"], cwd=tmp_path, text=True)
    chances, means, factors, fitted, bound, included, own_fit = (
        np.array(line.split(), float) for line in said.splitlines()
    )
    assert np.concatenate([own.chances for own in ours]) == pytest.approx(chances, abs=1e-4)
    assert np.concatenate([own.means for own in ours]) == pytest.approx(means, abs=1e-4)
    assert [own.log_bayes_factor for own in ours] == pytest.approx(factors, rel=1e-4)
    assert sum(own.fitted for own in ours) == pytest.approx(fitted, abs=1e-4)
    assert fit.bound == pytest.approx(bound[0], abs=1e-4)
    # Left to itself, susieR takes any prior variance, where we choose among four.
    assert 1 - np.prod([1 - own.chances for own in usual], 0) == pytest.approx(included, abs=0.02)
    assert sum(own.fitted for own in usual) == pytest.approx(own_fit, abs=0.05)


@pytest.mark.parametrize("steps", [(1, 1, 1), (-2, 2, 3), (5, 5, 5)])
def test_loads_and_chances_are_those_of_balls_and_weighted_places(steps):
    rng, shape = np.random.default_rng(0), tuple(24 // abs(step) for step in steps)
    flags = rng.random((6, np.prod(shape))) < rng.random(np.prod(shape))
    masks = Masks(shape, np.diag([*steps, 1.0]), tuple(map(np.flatnonzero, flags)))
    voxels, weights = np.flatnonzero(flags.sum(axis=0) >= 2), rng.random(40)
    candidates = Candidates(masks, voxels, [NamedPlace("one", "tract", np.arange(40), weights)])
    widths = np.maximum(np.rint(4 / np.abs(steps)), 1)
    indices = np.column_stack(np.unravel_index(voxels, shape))
    of_cubes = (indices // widths * widths + (widths - 1) / 2) * steps
    balls = Balls(indices, masks.affine)
    centres = (balls._centres * widths + (widths - 1) / 2) * steps
    radii = np.array(RADII)[balls.size_of, None]
    tract = np.pad(weights, (0, flags.shape[1] - 40))[voxels]
    counted = np.vstack([cdist(centres, of_cubes) <= radii, tract])
    assert candidates.loads == pytest.approx(
        flags[:, voxels] @ counted.T / counted.sum(1), abs=1e-6
    )
    chances = rng.dirichlet(np.ones(len(counted)))
    held = np.vstack([cdist(centres, indices * steps) <= radii, tract])
    assert candidates.draw(chances) == pytest.approx(chances @ held, abs=1.1e-3)


def test_a_reversal_is_found_in_each_draw_by_fitting_that_draw_without_volume():
    design = adjusted(zscore(VOLUMES) + noise(), covariates=noise(1)[:, None])
    features = LESIONED[:, LESIONED.sum(axis=0) >= 5][:, ::7] * 1.0
    orders = np.vstack([np.arange(PEOPLE), random_orders(design, 5, np.random.default_rng(0))])
    model, left = LinearModel(features, design), design.residualise(design.values)
    others = np.column_stack([np.ones(PEOPLE), noise(1), SIDES == "left"])
    scores = design.values - left + design.residualise(left[orders].T).T
    slopes = [np.linalg.lstsq(np.column_stack([x, others]), scores.T)[0][0] for x in features.T]
    whole = model.studentised(orders)
    agrees = np.transpose(slopes) * whole > 0
    assert 0.3 < agrees.mean() < 0.9
    assert model.studentised(orders, reversals=False) == pytest.approx(whole * agrees)


def test_the_statistic_is_the_bayes_factor_of_one_effect():
    design = adjusted(load(FRONT) + noise())
    candidates = Candidates(MASKS, np.flatnonzero(MASKS.overlap() >= 5))
    model = LinearModel(candidates.loads, design)
    (t,) = model.studentised(np.arange(PEOPLE)[None], reversals=False)
    log_factors = t**2 / 2 - t**2 / 18 - np.log(3)  # of N(t; 0, 1 + 8) over N(t; 0, 1)
    expected = logsumexp(log_factors, b=candidates.prior)
    assert run("foci", COHORT, design, 1).outcome.statistic == pytest.approx(expected, abs=1e-4)


def test_two_places_are_two_foci_with_their_effects():
    p, foci = search(adjusted(30 - 12 * load(FRONT) - 6 * load(BACK) + noise()))
    assert p == 0.01 and len(foci) == 2
    for focus, place, effect in zip(foci, (FRONT, BACK), (-12, -6), strict=True):
        assert place[focus.voxels].mean() > 0.8 and place[focus.centre]
        assert focus.effect.value == pytest.approx(effect, rel=0.2)


def test_a_binary_deficit():
    has_deficit = 4 * load(FRONT) + noise() > 2
    p, (focus, *_) = search(adjusted(has_deficit * 1.0, levels=("no", "yes")))
    assert p == 0.01 and dice(focus, FRONT) > 0.4 and focus.effect.low > 0.3


def test_a_covariate_takes_the_focus_that_it_accounts_for():
    age = 4 * load(BACK) + noise(1)
    score = 5 * load(FRONT) + 2 * age + noise()
    assert len(search(adjusted(score))[1]) == 2
    (focus,) = search(adjusted(score, covariates=age[:, None]))[1]
    assert FRONT[focus.centre]


@pytest.mark.parametrize("cause", [VOLUMES, np.cbrt(VOLUMES), SIDES == "left"])
def test_size_or_side_alone_gives_no_focus_unless_it_is_left_free(cause):
    score = 2 * zscore(cause * 1.0) + noise()
    assert not search(adjusted(score))[1]
    p, foci = search(Design(values=score))
    assert p == 0.01 and foci


def test_a_place_that_does_no_harm_is_not_shown_to_protect():
    harmless = (POINTS[:, 1] < -10) & (POINTS[:, 0] < 0)
    design = adjusted(2 * zscore(LESIONED[:, ~harmless].sum(axis=1)) + 0.5 * noise())
    assert all(focus.effect.value > 0 for focus in search(design)[1])
    assert any(focus.effect.value < 0 for focus in search(design, "foci:tail=two-sided")[1])
    plain, default = (run(spec, COHORT, design, 99) for spec in ("vlsm:errors=equal", "vlsm"))
    (where,) = default.evaluator.maps
    free = LinearModel(LESIONED[:, where.places], design.without("lesion_volume")).observed
    for found, has_reversals in ((plain.features, True), (default.features, False)):
        marked = (found.p_fwe < 0.05)[where.columns]
        assert (found.statistic[where.columns] * free < 0)[marked].any() == has_reversals


def test_opposite_effects_are_both_found_unless_the_test_is_one_sided():
    design = adjusted(6 * load(FRONT) - 6 * load(BACK) + noise())
    for tail, signs in {"auto": [-1, 1], "greater": [1], "less": [-1]}.items():
        p, foci = search(design, f"foci:tail={tail}")
        assert p == 0.01 and sorted(np.sign(own.effect.value) for own in foci) == signs
    assert not search(adjusted(6 * load(FRONT) + noise()), "foci:tail=less")[1]


def test_a_long_tract_is_one_focus_if_it_is_named():
    long = (np.abs(POINTS[:, 0] + 33) < 4) & (np.abs(POINTS[:, 2]) < 4)
    voxels = (np.flatnonzero(long), np.flatnonzero(BACK))
    tracts = Tracts(
        ("long", "short"), SHAPE, AFFINE, voxels, tuple(np.ones(len(v)) for v in voxels)
    )
    cohort = replace(COHORT, _source=cohort_of(lesions=MASKS, tract_maps=tracts)._source)
    design = adjusted(3 * zscore(load(long)) + noise())
    (focus,) = search(design, cohort=cohort)[1]
    assert focus.names == {"tract": "long"} and dice(focus, long) > 0.9
    assert not any(own.names for own in search(design, "foci:tracts=false", cohort)[1])


def test_people_whose_scores_vary_more_do_not_get_foci_of_their_own():
    touching = []
    for seed in range(8):
        errors = np.random.default_rng(seed).exponential(size=PEOPLE) - 1
        errors *= (VOLUMES / VOLUMES.mean()) ** 1.5
        foci = search(adjusted(2 * zscore(load(FRONT)) + errors))[1]
        touching += [FRONT[focus.voxels].any() for focus in foci]
    assert len(touching) >= 6 and np.mean(touching) >= 0.85


def test_size_does_not_choose_the_tail_if_another_score_reverses_its_slope():
    size, shared = zscore(np.cbrt(VOLUMES)), 3 * noise(1)
    naming = shared - 6 * load(FRONT) - 0.5 * size + noise()
    grip = shared - 4 * size + 0.5 * noise(2)
    p, (focus,) = search(adjusted(naming, covariates=grip[:, None]))
    assert p == 0.01 and FRONT[focus.centre] and focus.effect.value < 0


def test_a_difference_has_its_focus_though_size_harms_the_other_score_more():
    size = zscore(np.cbrt(VOLUMES))
    naming, grip = 0.3 * noise() - 6 * load(FRONT), noise(1) - size
    p, (focus,) = search(adjusted(zscore(naming) - zscore(grip), of_two_scores=True))
    assert p == 0.01 and FRONT[focus.centre]
    assert focus.effect.value == pytest.approx(-6 / naming.std(), rel=0.2)
