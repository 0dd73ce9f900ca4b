"""How often `predict` says that one network adds to another, when it does and when it does not.

    python -m benchmarks.calibration.additions [CACHE_FOLDER]

Each person has a real BOLD network and the spared streamlines of a real mask. Scores are simulated.
A claim is counted whenever its interval lies above 0. The answer also needs a small p.
"""

import sys
import zlib
from pathlib import Path

import numpy as np
from scipy.stats import zscore
from threadpoolctl import threadpool_limits

from benchmarks.calibration._datasets import Dataset
from benchmarks.calibration._pools import BOTH, Pools
from benchmarks.calibration._trials import Trial
from benchmarks.measuring import header, row
from benchmarks.memory_cohort import statistic
from benchmarks.real_cohort import data_folder
from tlsm_bids.analysis.prediction.differences import additions
from tlsm_bids.core.stages.cohort import select_rows

#: A lighter test than the default, with its number of datasets.
TESTS = {"predict:features=edges+rings,folds=5,repeats=1": 200}
#: The share of the score's variance that follows each network.
SHARES = ((0, 0), (0.5, 0), (0, 0.5), (0.4, 0.4))


def pattern(pool, scans, rng):
    """Each person's place along one of the first three components of the pool's edges.

    What lesion volume explains is taken out, since the baseline has that.
    """
    edges = select_rows(pool.cohort, scans).edges
    edges = np.nan_to_num(edges - np.nanmean(edges, axis=0))
    size = np.vander(zscore(np.cbrt(pool.volumes[scans])), 4)
    edges = edges - size @ np.linalg.lstsq(size, edges)[0]
    return zscore(np.linalg.eigh(edges @ edges.T)[1][:, -rng.integers(1, 4)])


def claims(pool, spec, shares, number):
    """In one dataset, for each network: whether it is said to add, and how much."""
    rng = np.random.default_rng([zlib.crc32(repr(shares).encode()), number])
    scans = pool.draw(rng)
    causes = [pattern(pool, scans, rng), pattern(pool.second, scans, rng)]
    score = np.sqrt([*shares, 1 - sum(shares)]) @ [*causes, rng.normal(size=len(scans))]
    trial = Trial(pool, Dataset(scans, {"score": score}), number)
    planned = trial.row(spec)
    found = statistic(spec).using(planned.features).prepare(trial.cohort(planned), planned.design)
    rows = list(additions(found, planned.design, number))
    return [[own["difference_low"] > 0 for own in rows], [own["difference"] for own in rows]]


def main(cache=None, tests=TESTS, shares=SHARES):
    pool = Pools(data_folder(), cache)(BOTH)
    header("Test", "Follows BOLD, spared", "Said to add, %", "Mean difference")
    for spec, datasets in tests.items():
        for own in shares:
            said, size = np.mean([claims(pool, spec, own, n) for n in range(datasets)], axis=0)
            texts = (f"{100 * said[0]:.1f}, {100 * said[1]:.1f}", f"{size[0]:.2f}, {size[1]:.2f}")
            row(f"`{spec}`", ", ".join(f"{share:.0%}" for share in own), *texts)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(Path, sys.argv[1:]))
