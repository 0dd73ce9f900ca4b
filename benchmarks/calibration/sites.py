"""False positives and power with sites, with families, and in predictions of three groups.

    python -m benchmarks.calibration.sites [CACHE_FOLDER]

The scans are those of the table of nulls, and the scores are simulated. Each cell is also run
without its ``--site`` or ``--blocks``. The last table is of the intervals that `predict` gives.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import zscore
from threadpoolctl import threadpool_limits

from benchmarks.calibration._datasets import NULLS, Dataset, Scenario
from benchmarks.calibration._pools import COPIES, Pools
from benchmarks.calibration.nulls import PREDICT, PREDICT_BOLD, Cells, null_cells
from benchmarks.measuring import header, row
from benchmarks.memory_cohort import cohort_of, statistic
from benchmarks.real_cohort import data_folder
from tlsm_bids import Design, Table
from tlsm_bids.analysis.prediction.features import Dense
from tlsm_bids.analysis.prediction.fitted import apply_models, assigned
from tlsm_bids.analysis.prediction.shareable import Common
from tlsm_bids.analysis.prediction.tables import models_table
from tlsm_plugins.statistics.predict import Gains

REAL_SITES = "sites, cut"
_ASKED = {"site": "site"}


def _sites(pool, rng):
    return replace(NULLS["Blocks"].make(pool, rng), options=_ASKED)


def _at_sites(pool, rng, sizes):
    """Scans from the real sites in a random order, this many of each, and each one's number."""
    names = rng.permutation(np.unique(pool.sites))
    own = [pool.draw(rng, n, pool.sites == name) for name, n in zip(names, sizes, strict=True)]
    return np.concatenate(own), np.repeat(rng.permutation(len(own)), list(map(len, own)))


def _tiny(pool, rng):
    scans, site = _at_sites(pool, rng, (30, 18, 6, 3, 2, 1))
    score = site / 2 + (1 + site / 5) * rng.normal(size=len(scans))
    return Dataset(scans, {"score": score, "site": pool.sites[scans]}, _ASKED)


def _thirds(values):
    """Groups of 1:2:3."""
    return np.array(list("abc"))[np.digitize(values, np.quantile(values, [1 / 6, 1 / 2]))]


def _types(pool, rng):
    scans, site = _at_sites(pool, rng, [10] * 6)
    types = _thirds(site / 2 + rng.normal(size=len(scans)))
    return Dataset(scans, {"score": types, "site": pool.sites[scans]}, _ASKED)


def _courses(pool, rng):
    scans = np.arange(len(pool.person)).reshape(COPIES, -1)[:, rng.permutation(61)[:30]]
    drift = np.nan_to_num(pool.store.networks[scans[-1]] - pool.store.networks[scans[0]])
    drift = drift.reshape(len(drift), -1)
    along = np.linalg.svd(drift - drift.mean(axis=0), full_matrices=False)[0][:, 0]
    site = along > np.median(along)
    rate = 2 * site + 0.5 * rng.normal(size=len(site))
    score = np.outer(range(COPIES), rate) + rng.normal(size=scans.shape)
    names = np.broadcast_to(np.where(site, "a", "b"), scans.shape)
    return Dataset(scans, {"score": score, "site": names}, {"repeated": True, **_ASKED})


def _families(pool, rng):
    family = rng.permutation(pool.person.max() + 1)[:30]
    scans = np.array([rng.permutation(np.flatnonzero(pool.person == f))[:2] for f in family])
    score = rng.normal(size=(len(family), 1)) + 0.5 * rng.normal(size=scans.shape)
    columns = {"score": score.ravel(), "family": family.repeat(2).astype(str)}
    return Dataset(scans.ravel(), columns, {"blocks": "family"})


def _planted(as_groups):
    def make(pool, rng):
        scans, site = _at_sites(pool, rng, [20] * 6)
        # A pattern of edges that people differ in: how much each is like one other person.
        edges = pool.store.networks.reshape(len(pool.person), -1)
        edges = np.nan_to_num(edges - np.nanmean(edges, axis=0))
        other = rng.choice(np.setdiff1d(np.arange(len(edges)), scans))
        score = zscore(edges[scans] @ edges[other]) + site / 2 + rng.normal(size=len(scans))
        columns = {"score": _thirds(score) if as_groups else score, "site": pool.sites[scans]}
        return Dataset(scans, columns, _ASKED)

    return make


SCENARIOS = {
    "Sites": Scenario("Sites differ in their scans, and in the score's mean and spread", _sites),
    "Tiny": Scenario("The same, at sites of 30, 18, 6, 3, 2 and 1 people", _tiny),
    "Types": Scenario("Three groups of 1:2:3, whose shares differ between the sites", _types),
    "Courses": Scenario(
        "`--repeated`: two simulated sites differ in how networks drift and scores recover",
        _courses,
        "sessions",
    ),
    "Families": Scenario("`--blocks`: 30 pairs share a network and most of a score", _families),
    "Three": NULLS["Three"],
    "Planted": Scenario("A pattern of edges is half of the score within sites", _planted(False)),
    "Planted types": Scenario("The same score, as three groups of 1:2:3", _planted(True)),
}
CELLS = {
    (REAL_SITES, "Sites"): ("omnibus", "clsm", "permanova", "transposition", PREDICT_BOLD),
    (REAL_SITES, "Tiny"): ("omnibus", PREDICT_BOLD),
    (REAL_SITES, "Types"): ("omnibus", PREDICT_BOLD),
    ("acute", "Sites"): ("vlsm", "vlsm:statistic=brunner-munzel", "mlsm", PREDICT),
    ("BOLD", "Courses"): ("omnibus",),
    ("BOLD", "Families"): (PREDICT_BOLD,),
    ("acute", "Three"): (PREDICT,),
    (REAL_SITES, "Planted"): ("omnibus", PREDICT_BOLD),
    (REAL_SITES, "Planted types"): (PREDICT_BOLD,),
}


def _unasked(scenario):
    def make(pool, rng):
        dataset = scenario.make(pool, rng)
        kept = {name: own for name, own in dataset.options.items() if name == "repeated"}
        return replace(dataset, options=kept)

    return replace(scenario, make=make)


def print_rates(cells, wanted):
    header("Data", "Dataset", "Test", "p ≤ 0.05, %", "Without the option, %")
    for (source, name), specs in wanted.items():
        first = dict.fromkeys(((spec, "auto") for spec in specs), range(1))
        if name.startswith("Planted"):
            found = {
                test[0]: (rate, False) for test, rate in cells.rates(source, name, first).items()
            }
        else:
            found = null_cells(cells, source, name, specs)
        is_compared = not name.startswith(("Planted", "Three"))
        plain = cells.rates(source, f"{name}, unasked", first) if is_compared else {}
        for spec, (rate, again) in found.items():
            without = f"{100 * plain[spec, 'auto']:.0f}" if plain else ""
            shown = rate if isinstance(rate, str) else f"{100 * rate:.1f}{'†' * again}"
            row(source, name, f"`{spec}`", shown, without)


def _gains(features, design, seed):
    cohort, sets = cohort_of(loads=features, seed=seed), {"x": Common(Dense(features))}
    return Gains(statistic("predict:repeats=1"), sets, False, cohort, design, ())


def accuracy_is_held(rng, effect, people=60, new=1500):
    """Whether the interval holds the balanced accuracy that the saved model has in new people."""
    groups = np.resize([0, 1, 1, 2, 2, 2], people + new)
    features = rng.normal(size=(len(groups), 30))
    features[:, :3] += effect * np.eye(3)[groups]
    design = Design(values=groups[:people] * 1.0, levels=tuple("abc"))
    gains = _gains(features[:people], design, int(rng.integers(2**31)))
    views = Table({"view": ["x"], "p": [1.0], "p_corrected": [1.0]})
    found = models_table(gains.held_out, views, design, 0).rows()[1]
    sets = {"x": Dense(features[people:])}
    predicted = apply_models(gains.fit(["x"]), sets, np.empty((new, 0)))["x"].values
    is_right = assigned(predicted, design.targets.mean(axis=0)) == groups[people:]
    truth = np.mean([is_right[groups[people:] == group].mean() for group in range(3)])
    return found["accuracy_low"] <= truth <= found["accuracy_high"]


def share_in_intervals(rng, count, people=120):
    """The share of scores in their 90% interval, at sites whose offsets are as large as noise."""
    sites, features = np.arange(people) % count, rng.normal(size=(people, 10))
    score = features[:, 0] + rng.normal(size=count)[sites] + rng.normal(size=people)
    design = Design(values=score, sites=sites.astype(str))
    _, lower, upper = _gains(features, design, 0).held_out.bounded[:, 1]
    return np.mean((lower <= score) & (score <= upper))


def print_intervals(datasets):
    header("Interval", "Simulated data", "Holds, %")
    rng = np.random.default_rng(0)
    for effect in (0, 1, 2):
        held = np.mean([accuracy_is_held(rng, effect) for _ in range(datasets)])
        row("95%, balanced accuracy", f"Groups {effect} SD out", f"{100 * held:.1f}")
    for count in (2, 3, 6):
        held = np.mean([share_in_intervals(rng, count) for _ in range(datasets)])
        row("90%, a score at a new site", f"{count} sites", f"{100 * held:.1f}")


def main(cache=None, batch=100, wanted=CELLS, masks=None):
    if cache:
        cache.mkdir(parents=True, exist_ok=True)
    scenarios = SCENARIOS | {f"{name}, unasked": _unasked(own) for name, own in SCENARIOS.items()}
    print_rates(Cells(Pools(data_folder(), cache, masks), batch, cache, scenarios), wanted)
    header("Name", "Dataset")
    for name, scenario in SCENARIOS.items():
        row(name, scenario.words)
    print_intervals(2 * batch)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(Path, sys.argv[1:]))
