"""Whether `omnibus` credits topology only with its own part, and whether its intervals cover.

    python -m benchmarks.calibration.network_scores [DATASETS]

Networks are real, and scores simulated. For the intervals the features are simulated too: normal,
with the spectrum of the real ones, so that a fitted model's accuracy has a closed form.
"""

import sys
from dataclasses import replace

import numpy as np
from scipy.special import ndtr
from scipy.stats import zscore
from threadpoolctl import threadpool_limits

import tlsm_bids
from benchmarks.measuring import header, row
from benchmarks.memory_cohort import (
    cohort_of,
    kernel,
    registry,
    some_rows,
    statistic,
    with_atlas,
)
from benchmarks.real_cohort import aal, data_folder, real_networks, site_networks
from tlsm_bids import Design
from tlsm_bids.analysis.checks import Checks
from tlsm_bids.analysis.permutation import run_test
from tlsm_bids.core.model.results import ALPHA, RowPlan
from tlsm_bids.core.stages.views import own_views, shown_by
from tlsm_plugins.statistics._network_score import NetworkScore, joint_gram, ridge_pairs
from tlsm_plugins.statistics._pair_sums import diagonal_solver, without_diagonal

DRAWS = 499
TOPOLOGY = {"backbone", "rings", "heat:sigma=10"}


def _cohort(networks, regions=None):
    cohort = cohort_of(diagrams=tlsm_bids.diagrams(networks, rings=True), networks=networks)
    return with_atlas(cohort, regions=regions) if regions else cohort


def _components(cohort, view, strength):
    """The people's scores on a view's principal components, beyond strength, and their sizes."""
    values, _ = statistic("omnibus").vectors(cohort, view)
    values = Design(values=strength[:, 0], covariates=strength).residualise(values)
    sizes, scores = np.linalg.eigh(values @ values.T)
    return scores[:, ::-1], np.maximum(sizes[::-1], 0)


def credits(cohort, design):
    """Whether a view of topology is significant, and whether it also passes the check of rivals."""
    test = statistic("omnibus")
    done = run_test(test, cohort, design, DRAWS)
    found = {own["view"] for own in done.views.rows() if own["p_corrected"] < ALPHA} & TOPOLOGY
    if not (found and done.outcome.p < ALPHA):
        return False, False
    shows = {name: shown_by(view) for name, view in own_views(test).items()}
    plan = RowPlan(
        id="", stage="", reads=frozenset(), split="", design=design, members=None, views_show=shows
    )
    (check,) = Checks(plan, test, done, registry(), kernel("heat"), cohort, DRAWS).rivals()
    return True, bool(found & set(check["views"].split("|")))


def print_credits(pools, datasets):
    print("Per cent of datasets that credit topology, and in brackets those with no check.")
    header("Networks", "People", "The score follows", "Half of its variance", "Six sevenths")
    for name, (cohort, people, views) in pools.items():
        edges = cohort.edges
        strength = np.column_stack([edges.mean(1), edges.std(1), edges.mean(1) ** 2])
        for view in views:
            causes, cells = _components(cohort, view, strength)[0][:, :3], []
            for noise in (1, 6**-0.5):
                found = []
                for seed in range(datasets):
                    rng = np.random.default_rng([2, seed])
                    rows = rng.permutation(len(edges))[:people]
                    score = zscore(causes @ rng.normal(size=3))[rows]
                    score += noise * rng.normal(size=len(rows))
                    design = Design(values=score, covariates=strength[rows])
                    found.append(credits(some_rows(cohort, rows, seed), design))
                plain, checked = 100 * np.mean(found, axis=0)
                cells.append(f"{checked:.1f} ({plain:.0f})")
            row(name, people, f"`{view}`", *cells)


def covers(spectrum, people, size, kind, rng):
    """Whether the interval holds the fitted model's accuracy in new people, in one cohort."""
    latent, covariates = rng.normal(size=(people, len(spectrum))), rng.normal(size=(people, 3))
    cause = np.where(np.arange(len(spectrum)) < 10, size / np.sqrt(10), 0)
    noise = rng.normal(size=people)
    if kind == "Unequal, skewed noise":
        noise = (rng.exponential(size=people) - 1) * np.exp(covariates[:, 0] / 2 - 0.25)
    design = Design(values=latent @ cause + noise, covariates=covariates)
    if kind == "Two groups, 1 to 2":
        design = replace(design, values=(np.arange(people) % 3 == 0) * 1.0, levels=("a", "b"))
        latent += design.values[:, None] * 1.5 * cause
    features, solver = latent * np.sqrt(spectrum), diagonal_solver(design)
    gram, duals = joint_gram([features @ features.T], design, solver), design.tested[:, 0]
    if kind == "One region":
        pairs = without_diagonal(gram, design, solver)
    else:
        pairs, penalty = ridge_pairs(gram, design, solver), np.trace(gram) / (people - 4)
        duals = np.linalg.solve(gram + penalty * np.eye(people), duals)
    fitted = duals @ features * np.sqrt(spectrum)
    along = fitted @ cause / np.linalg.norm(fitted)
    truth = along / np.sqrt(1 + size**2)
    if design.levels:  # the model's slopes on the covariates add noise to a new person's score
        slopes = np.linalg.lstsq(covariates - covariates.mean(0), latent @ fitted)[0]
        truth = ndtr(1.5 * along / np.sqrt(2 + 2 * (slopes @ slopes) / (fitted @ fitted)))
    effect = NetworkScore(pairs, design).effect()
    return effect.low <= truth <= effect.high


def print_coverage(cohort, datasets):
    test, sizes = statistic("omnibus"), {"no effect": 0, "weak": 0.7, "strong": 1.5}
    values, places = test.vectors(cohort, "backbone")
    of_region = values[:, (places == aal().regions.index("Frontal_Inf_Tri_L")).any(axis=1)]
    whole, region = (np.linalg.svdvals(own - own.mean(0))[:-1] ** 2 for own in (values, of_region))
    print(f"\nPer cent of {datasets} intervals that hold the truth.")
    header("Score", *(f"{people} people, {name}" for people in (30, 80) for name in sizes))
    rng = np.random.default_rng(3)
    for kind in ("A number", "Unequal, skewed noise", "Two groups, 1 to 2", "One region"):
        spectrum = region if kind == "One region" else whole
        cells = (
            np.mean([covers(spectrum, people, size, kind, rng) for _ in range(datasets)])
            for people in (30, 80)
            for size in sizes.values()
        )
        row(kind, *(f"{100 * share:.0f}" for share in cells))


def main(datasets=200, most=None):
    data = data_folder()
    stroke = _cohort(real_networks(data)[:most], aal().regions)
    pools = {
        "Stroke": (stroke, 50, ("homotopic", "direct", "backbone", "rings")),
        "Sites": (_cohort(site_networks(data)[0][:most]), 120, ("direct", "backbone")),
    }
    print_credits(pools, datasets)
    print_coverage(stroke, 2 * datasets)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
