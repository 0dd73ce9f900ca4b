"""Power by kernel and test, for effects simulated in 30 of 60 real diagrams.

python -m benchmarks.power.diagrams [DATASETS]
"""

import sys

import numpy as np
from scipy.stats import zscore
from threadpoolctl import threadpool_limits

import tlsm_bids
from benchmarks.measuring import DRAWS, header, rate, row
from benchmarks.memory_cohort import cohort_of, run, sized, some_rows
from benchmarks.real_cohort import (
    aal,
    data_folder,
    real_diagrams,
    real_networks,
    real_series,
    without_regions,
)
from tlsm_bids import Diagram

KERNELS = (
    "heat",
    "heat:sigma=adaptive",
    "heat:boundary=dirichlet",
    "heat:sigma=adaptive,boundary=dirichlet",
    "gaussian",
    "pss",
    "image",
    "landscape",
    "grid",
    "wasserstein",
)


#: The rewired region takes this share of its variance from the other.
REWIRED, SOURCE, SHARE = "Frontal_Inf_Tri_L", "Calcarine_R", 0.5


def effects(data, rng):
    """By effect: everyone's network and diagram with it. An added bar has no ring."""
    networks, diagrams = real_networks(data), real_diagrams(data, rings=True)

    def added(count, births, lives):
        def more():
            return np.cumsum(rng.uniform(*zip(births, lives, strict=True), (count, 2)), 1)

        return networks, [
            Diagram(np.vstack([d.bars, more()]), rings=d.rings + ((),) * count) for d in diagrams
        ]

    def moved(change):
        return networks, [Diagram(d.bars + change(d.bars), rings=d.rings) for d in diagrams]

    def of_networks(changed):
        return changed, tlsm_bids.diagrams(changed, rings=True)

    lost = rng.permuted(np.tile(np.arange(116) < 15, (len(diagrams), 1)), axis=1)
    return {
        "One long loop": added(1, (0.25, 0.35), (0.3, 0.4)),
        "12 short loops": added(12, (0.2, 0.7), (0, 0.03)),
        "Loops last 20% longer": moved(lambda bars: 0.2 * np.diff(bars) * [0, 1]),
        "Loops born 0.05 later": moved(lambda bars: 0.05),
        "15 regions lost": of_networks(without_regions(networks, lost)),
        "One region rewired": of_networks(rewired(data)),
    }


def rewired(data):
    series = zscore(real_series(data), axis=1)
    own, other = (series[:, :, aal().regions.index(name)] for name in (REWIRED, SOURCE))
    own[:] = np.sqrt(1 - SHARE) * own + np.sqrt(SHARE) * other
    return np.array([np.corrcoef(each.T) for each in series])


def pool_with(data, effect, spec="heat"):
    """Everyone without the effect, and then with it."""
    networks = np.concatenate([real_networks(data), effect[0]])
    return cohort_of(diagrams=real_diagrams(data, True) + effect[1], networks=networks, spec=spec)


def results(test, pool, datasets):
    """The test on random halves, one of which has the effect. Nobody is in both groups."""
    rng, people = np.random.default_rng(1), len(pool.diagrams) // 2
    for seed in range(datasets):
        rows = rng.permutation(people)[:60] + np.repeat([0, people], 30)
        yield run(test, some_rows(pool, rows, seed), sized(30, 30), DRAWS)


def power(test, pool, datasets):
    return f"{100 * rate([done.outcome.p for done in results(test, pool, datasets)]):.0f}"


def main(datasets=300, kernels=KERNELS, columns=slice(None)):
    data = data_folder()
    changed = dict(list(effects(data, np.random.default_rng(0)).items())[columns])
    print(f"Per cent of {datasets} simulated datasets with p ≤ 0.05.")
    header("Test", "Kernel", *changed)
    tests = [*(("permanova", kernel) for kernel in kernels), ("heo", "heat"), ("betti", "")]
    for test, spec in tests:
        pools = [pool_with(data, effect, spec or "heat") for effect in changed.values()]
        row(test, spec, *(power(test, pool, datasets) for pool in pools))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
