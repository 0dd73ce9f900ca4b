"""How well the summary `power` foretells the power at 80 people from a pilot of 40.

    python -m benchmarks.power.replication [CACHE_FOLDER]

The networks are the real ones of six sites, on every sixth region. The scores are simulated. The
true power is counted on cohorts of 80 that are drawn from the same people.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.stats import zscore
from threadpoolctl import threadpool_limits

from benchmarks.calibration._datasets import Dataset
from benchmarks.calibration._pools import Pools
from benchmarks.calibration._trials import Trial
from benchmarks.measuring import header, row
from benchmarks.memory_cohort import statistic
from benchmarks.real_cohort import data_folder
from tlsm_plugins.summaries.power import PowerCurve

PILOT, REPLICATION = 40, 80
#: The share of the score's variance that follows the networks.
SHARES = (0, 0.1, 0.2, 0.3, 0.5, 0.7)


def causes(pool):
    """By name, a value for each scan: one pattern of edges, and a blend of twenty."""
    edges = pool.store.networks.reshape(len(pool.person), -1)
    edges = np.nan_to_num(edges - np.nan_to_num(edges).mean(axis=0))
    edges -= edges.mean(axis=1, keepdims=True)
    components = np.linalg.eigh(edges @ edges.T)[1][:, ::-1]
    return {"One pattern": components[:, 1], "Twenty": components[:, :20].sum(axis=1)}


def trial(pool, cause, share, people, number):
    rng = np.random.default_rng([people, round(100 * share), number])
    scans = pool.draw(rng, people)
    score = np.sqrt(share) * zscore(cause)[scans] + np.sqrt(1 - share) * rng.normal(size=people)
    return Trial(pool, Dataset(scans, {"score": score}), number)


def foretold(pilot):
    """The power at the replication's size, and the ends of its interval."""
    planned = pilot.row("omnibus")
    prepared = statistic("omnibus").prepare(pilot.cohort(planned), planned.design)
    return PowerCurve.fitted(prepared, planned.design, 0).at(np.array([REPLICATION]))[:, 0]


def main(cache=None, datasets=150, shares=SHARES, masks=None):
    pool = Pools(data_folder(), cache, masks)("sites, cut")
    header("Cause", "Share", "True power", "Mean foretold", "Error", "Intervals that hold it")
    for name, cause in causes(pool).items():
        for share in shares:
            cohorts = (trial(pool, cause, share, REPLICATION, n) for n in range(datasets))
            truth = np.mean([own.rejects("omnibus") for own in cohorts])
            pilots = (trial(pool, cause, share, PILOT, n) for n in range(datasets))
            power, low, high = np.array([foretold(own) for own in pilots]).T
            # No curve falls below the level, or quite reaches 1.
            held = np.mean((low <= max(truth, 0.05) + 1e-9) & (min(truth, 0.99) <= high))
            error = f"{100 * (power.mean() - truth):+.0f}"
            row(name, f"{share:.0%}", f"{truth:.0%}", f"{power.mean():.0%}", error, f"{held:.0%}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(Path, sys.argv[1:]))
