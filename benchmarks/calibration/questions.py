"""False positives and power of ``--specific``, ``--difference`` and `mediation`.

    python -m benchmarks.calibration.questions [CACHE_FOLDER]

The scans are those of the table of nulls. Scores, causes and their noise are simulated.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.stats import zscore
from threadpoolctl import threadpool_limits

from benchmarks.calibration._datasets import Dataset, Scenario
from benchmarks.calibration._pools import Pools
from benchmarks.calibration.nulls import Cells, null_cells
from benchmarks.measuring import header, row
from benchmarks.real_cohort import data_folder

BY_NETWORK, BY_MEASURE = "mediation:cause=cause", "mediation:cause=cause,through=homotopic"


def pattern(pool, scans, rng):
    """Each person's place along a direction in which their data differ, beyond lesion size."""
    if pool.store.networks is None:
        loads = pool.store.loads[scans]
        values = loads[:, rng.choice(np.argsort(-loads.mean(axis=0))[:8])]
    else:
        edges = pool.store.networks[scans].reshape(len(scans), -1)
        edges = np.nan_to_num(edges - np.nan_to_num(edges).mean(axis=0))
        edges -= edges.mean(axis=1, keepdims=True)
        values = np.linalg.eigh(edges @ edges.T)[1][:, -rng.integers(1, 4)]
    size = np.vander(zscore(np.cbrt(pool.volumes[scans])), 4)
    return zscore(values - size @ np.linalg.lstsq(size, values)[0])


def homotopic(pool, scans, rng):
    """A network that has lost a region of every pair has none, and is left out of the test."""
    values = [pool.strength[scan].get("homotopic", np.nan) for scan in scans]
    return np.nan_to_num(zscore(values, nan_policy="omit"))


def _scores(first, second, options):
    """Two scores, from what the data show and from two noises."""

    def make(pool, rng):
        scans = pool.draw(rng)
        shown, (own, other) = pattern(pool, scans, rng), rng.normal(size=(2, len(scans)))
        columns = {"other": second(shown, other)}
        return Dataset(scans, {"score": first(shown, own, columns["other"]), **columns}, options)

    return make


def _paths(mediator_of, first, second, is_curved=False):
    """A cause like a region's damage: none in half of the people, and skewed in the rest."""

    def make(pool, rng):
        scans = pool.draw(rng)
        mediator, (noise, own) = mediator_of(pool, scans, rng), rng.normal(size=(2, len(scans)))
        cause = np.maximum(first * mediator + noise, 0) ** 2
        direct = zscore(np.cbrt(cause) if is_curved else cause)
        score = second * mediator + direct + own * (1 + cause / cause.max())
        return Dataset(scans, {"score": score, "cause": cause})

    return make


_SPECIFIC, _DIFFERENCE = {"specific": True}, {"difference": ("score", "other")}
SCENARIOS = {
    "Copy": Scenario(
        "`--specific`: the score is another score plus noise, and that one follows the data",
        _scores(lambda shown, own, other: other + own, np.add, _SPECIFIC),
    ),
    "Equal": Scenario(
        "`--difference`: two scores load equally on what the data show",
        _scores(lambda shown, own, other: shown + own, np.add, _DIFFERENCE),
    ),
    "Planted, beyond": Scenario(
        "`--specific`: the score follows the data and another score, which does not",
        _scores(lambda shown, own, other: shown + other + own, lambda _, own: own, _SPECIFIC),
    ),
    "Planted, unequal": Scenario(
        "`--difference`: one of two correlated scores follows the data",
        _scores(lambda shown, own, other: shown + other + own / 2, lambda _, own: own, _DIFFERENCE),
    ),
}
for _name, _of in (("network", pattern), ("measure", homotopic)):
    SCENARIOS |= {
        f"First path, {_name}": Scenario(
            "The cause goes with the mediator, which adds nothing to the score", _paths(_of, 1, 0)
        ),
        f"Curved, {_name}": Scenario(
            "The same, but the score follows the cause's cube root", _paths(_of, 1, 0, True)
        ),
        f"Second path, {_name}": Scenario(
            "The mediator goes with the score, and not with the cause", _paths(_of, 0, 1.5)
        ),
        f"Planted, {_name}": Scenario("Both paths are there", _paths(_of, 1, 1.5)),
    }
CELLS = {
    **{("BOLD", name): ("omnibus", "clsm") for name in list(SCENARIOS)[:4]},
    **{("acute", name): ("foci", "vlsm") for name in list(SCENARIOS)[:4]},
    **{("BOLD", name): (BY_NETWORK,) for name in SCENARIOS if name.endswith("network")},
    **{("BOLD", name): (BY_MEASURE,) for name in SCENARIOS if name.endswith("measure")},
}


def main(cache=None, batch=100, wanted=CELLS, masks=None):
    if cache:
        cache.mkdir(parents=True, exist_ok=True)
    cells = Cells(Pools(data_folder(), cache, masks), batch, cache, SCENARIOS)
    header("Data", "Dataset", "Test", "p ≤ 0.05, %")
    for (source, name), specs in wanted.items():
        if name.startswith("Planted"):
            rates = cells.rates(source, name, {(spec, "auto"): range(1) for spec in specs})
            found = {spec: (rate, False) for (spec, _), rate in rates.items()}
        else:
            found = null_cells(cells, source, name, specs)
        for spec, (rate, again) in found.items():
            row(source, name, f"`{spec}`", f"{100 * rate:.1f}{'†' * again}")
    header("Name", "Dataset")
    for name, scenario in SCENARIOS.items():
        row(name, scenario.words)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(Path, sys.argv[1:]))
