"""Power by kernel and test, for effects simulated in 30 of 60 real diagrams.

python -m benchmarks.power [DATASETS]
"""

import sys

import numpy as np
from threadpoolctl import threadpool_limits

import tlsm_bids
from benchmarks.measuring import DRAWS, header, rate, row
from benchmarks.memory_cohort import cohort_of, run, sized, some_rows
from benchmarks.real_cohort import data_folder, real_diagrams, real_networks, without_regions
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


def effects(data, rng):
    """By effect: everyone's diagram with it."""
    networks, bars = real_networks(data), [each.bars for each in real_diagrams(data)]

    def added(count, births, lives):
        return [
            Diagram(
                np.vstack(
                    [each, np.cumsum(rng.uniform(*zip(births, lives, strict=True), (count, 2)), 1)]
                )
            )
            for each in bars
        ]

    lost = rng.permuted(np.tile(np.arange(116) < 15, (len(bars), 1)), axis=1)
    return {
        "One long loop": added(1, (0.25, 0.35), (0.3, 0.4)),
        "12 short loops": added(12, (0.2, 0.7), (0, 0.03)),
        "Loops last 20% longer": [Diagram(b + 0.2 * np.diff(b) * [0, 1]) for b in bars],
        "Loops born 0.05 later": [Diagram(b + 0.05) for b in bars],
        "15 regions lost": tlsm_bids.diagrams(without_regions(networks, lost)),
    }


def power(test, pool, datasets):
    """`pool` holds everyone without the effect, and then with it. Nobody is in both groups."""
    rng, people, found = np.random.default_rng(1), len(pool.diagrams) // 2, []
    for seed in range(datasets):
        rows = rng.permutation(people)[:60] + np.repeat([0, people], 30)
        found.append(run(test, some_rows(pool, rows, seed), sized(30, 30), DRAWS).outcome.p)
    return f"{100 * rate(found):.0f}"


def main(datasets=300):
    data = data_folder()
    changed = effects(data, np.random.default_rng(0))
    print(f"Per cent of {datasets} simulated datasets with p ≤ 0.05.")
    header("Test", "Kernel", *changed)
    for test, spec in [*(("permanova", k) for k in KERNELS), ("heo", "heat"), ("betti", "heat")]:
        pools = [cohort_of(diagrams=real_diagrams(data) + d, spec=spec) for d in changed.values()]
        row(test, "" if test == "betti" else spec, *(power(test, p, datasets) for p in pools))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
