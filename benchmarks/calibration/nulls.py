"""The false positives of every built-in test under its defaults, and what its remedies cost.

    python -m benchmarks.calibration.nulls [CACHE_FOLDER]

Masks and networks are real; scores and designs are simulated. Each finished cell is kept in
CACHE_FOLDER, so that a stopped run resumes. Empty that folder after a change to any test.
"""

import json
import sys
import zlib
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.calibration._datasets import EFFECTS, NULLS
from benchmarks.calibration._pools import BOTH, Pools
from benchmarks.calibration._trials import Trial
from benchmarks.measuring import header, row
from benchmarks.memory_cohort import statistic
from benchmarks.real_cohort import data_folder
from tlsm_bids import DataError, UsageError
from tlsm_bids.core.model.results import FROM_DIAGRAMS
from tlsm_bids.core.stages.contracts import reads_of

#: A cell above this rate is run again, on new datasets, five times as many.
DOUBTFUL, AGAIN = 0.07, 5
#: A cell has this many batches of datasets.
BATCHES = 4
NO_NULL, REFUSED = "", "–"

ON_EDGES = ("clsm", "nbs", "tfnbs", "cnbs")
ON_DIAGRAMS = ("omnibus", "scaffoldmap", "permanova", "loopmap", "diagrammap")
OF_THE_PAPER = ("transposition", "tanova", "heo", "betti")
#: The default's 30 fits of every feature set take a second a dataset.
PREDICT = "predict:folds=5,repeats=1"
PREDICT_BOLD = "predict:features=edges+rings,folds=5,repeats=1"
VOXEL_OPTIONS = (
    "vlsm:correction=cluster",
    "vlsm:correction=tfce",
    "vlsm:statistic=brunner-munzel",
    "vlsm:statistic=liebermeister",
)
TESTS = {
    "BOLD": (*ON_DIAGRAMS, *ON_EDGES, *OF_THE_PAPER, "dispersion", PREDICT_BOLD),
    "sites": ("omnibus",),
    BOTH: ("omnibus",),
    "spared": (*ON_DIAGRAMS, *ON_EDGES, *OF_THE_PAPER, "dispersion"),
    "disconnection": ON_EDGES,
    "partial": ("permanova", "clsm"),
    "acute": ("foci", "vlsm", "rlsm", "mlsm", *VOXEL_OPTIONS, PREDICT),
    "tracts": ("tractmap", "vlsm:maps=disconnection"),
    "chronic": ("foci", "vlsm", "rlsm"),
}
#: The batches of the tests that are too slow for more.
FEWER = {"mlsm": 2, "vlsm:correction=tfce": 2, PREDICT: 2, PREDICT_BOLD: 2}
#: These are also run with no remedy, to show that the nulls can fail.
UNREMEDIED = {
    "BOLD": ("omnibus", "clsm"),
    "spared": ("permanova",),
    "partial, as saved": ("clsm",),
    "acute": ("vlsm",),
    "tracts": ("tractmap", "vlsm:maps=disconnection"),
}
PLANTED = {
    ("BOLD", "Ring"): ("omnibus", "scaffoldmap", "loopmap", *ON_EDGES, PREDICT_BOLD),
    ("acute", "10 lesioned"): ("vlsm", "rlsm"),
    ("acute", "15 lesioned"): ("vlsm", "rlsm"),
    ("acute", "25 lesioned"): ("vlsm", "rlsm", "mlsm", PREDICT),
    ("spared", "Cut edge"): ("omnibus", "permanova", "diagrammap", "clsm"),
}


def with_equal_errors(spec):
    """The test without its allowance for unequal spread."""
    option = "statistic=pseudo-f" if spec == "permanova" else "errors=equal"
    return f"{spec}{',' if ':' in spec else ':'}{option}"


class Cells:
    """Counts rejections. A test is a pair of its specification and its ``--adjust``.

    Datasets come in numbered batches, and each batch's count is kept.
    """

    def __init__(self, pools, batch, cache=None, scenarios=NULLS | EFFECTS):
        self._scenarios = scenarios
        self._pools, self._batch, self._path = pools, batch, cache and cache / "cells.json"
        self._known = json.loads(self._path.read_text()) if cache and self._path.exists() else {}

    def rates(self, source, name, batches):
        """By test: the share that it rejects of its range of `batches`, or why it has none."""
        counts = {test: [] for test in batches}
        for number in sorted(set().union(*batches.values())):
            tests = [test for test, own in batches.items() if number in own]
            keys = {test: "|".join([source, name, *test, str(number)]) for test in tests}
            if wanted := [test for test in tests if keys[test] not in self._known]:
                found = self._count(source, name, wanted, number)
                self._known |= {keys[test]: found[test] for test in wanted}
                if self._path:
                    self._path.write_text(json.dumps(self._known))
            for test in tests:
                counts[test].append(self._known[keys[test]])
        return {test: _rate(own) for test, own in counts.items()}

    def _count(self, source, name, tests, batch):
        scenario = self._scenarios[name]
        lacks_sessions = source.startswith("partial") and scenario.variant == "sessions"
        first = source.partition(" + ")[0]
        if lacks_sessions or (scenario.sources and first not in scenario.sources):
            return dict.fromkeys(tests, NO_NULL)
        pool = self._pools(source, scenario.variant)
        counts = {test: [0, 0] for test in tests}
        for number in range(batch * self._batch, (batch + 1) * self._batch):
            if not (left := [test for test in tests if not isinstance(counts[test], str)]):
                break
            rng = np.random.default_rng([zlib.crc32(f"{source} {name}".encode()), number])
            dataset = scenario.make(pool, rng)
            trial = Trial(pool, dataset, number)
            for test in left:
                if not _is_null(statistic(test[0]), scenario, dataset):
                    counts[test] = NO_NULL
                    continue
                try:
                    counts[test][0] += int(trial.rejects(*test))
                    counts[test][1] += 1
                except UsageError:
                    counts[test] = REFUSED
                except DataError:  # such as too little overlap: the user gets no p
                    continue
        return counts


def _rate(counts):
    if isinstance(counts[0], str):
        return counts[0]
    rejected, tested = np.sum(counts, axis=0)
    return float(rejected / tested) if tested else REFUSED


def _is_null(test, scenario, dataset):
    """Whether the scenario is a null for this test."""
    is_prediction = test.name == "predict"
    if scenario.follows_strength and (is_prediction or not reads_of(test) & FROM_DIAGRAMS):
        return False
    sees_spread = is_prediction or test.name in (*OF_THE_PAPER, "dispersion")
    return dataset.spreads is None or not sees_spread


def null_cells(cells, source, name, specs):
    """By test: its rate under the null, and whether that is from the second run."""
    sizes = {(spec, "auto"): FEWER.get(spec, BATCHES) for spec in specs}
    first = cells.rates(source, name, {test: range(size) for test, size in sizes.items()})
    again = {
        test: range(BATCHES, BATCHES + AGAIN * sizes[test])
        for test, rate in first.items()
        if not isinstance(rate, str) and rate > DOUBTFUL
    }
    second = cells.rates(source, name, again)
    return {test[0]: (second.get(test, rate), test in second) for test, rate in first.items()}


def _per_cent(rate, digits=1):
    return rate if isinstance(rate, str) else f"{100 * rate:.{digits}f}"


def print_nulls(cells, tests, nulls):
    header("Data", "Test", *nulls)
    rates = []
    for source, specs in tests.items():
        found = [null_cells(cells, source, name, specs) for name in nulls]
        for spec in specs:
            own = [column[spec] for column in found]
            row(source, f"`{spec}`", *(_per_cent(rate) + "†" * again for rate, again in own))
            rates += [rate for rate, _ in own if not isinstance(rate, str)]
    row("**No remedy**", "`--adjust none`", *[""] * len(nulls))
    for source in (source for source in UNREMEDIED if source.split(",")[0] in tests):
        plain = [(with_equal_errors(spec), "none") for spec in UNREMEDIED[source]]
        found = [cells.rates(source, name, dict.fromkeys(plain, range(1))) for name in nulls]
        for test in plain:
            row(source, f"`{test[0]}`", *(_per_cent(column[test], 0) for column in found))
    print(f"\n{len(rates)} cells: mean {np.mean(rates):.2%}, largest {max(rates):.2%}.")


def print_power(cells, planted):
    header("Data", "Effect", "Test", "No remedy", "`--adjust auto` alone", "Default")
    for (source, name), specs in planted.items():
        steps = {
            spec: [
                (with_equal_errors(spec), "none"),
                (with_equal_errors(spec), "auto"),
                (spec, "auto"),
            ]
            for spec in specs
        }
        half = {spec: range(FEWER.get(spec, BATCHES) // 2) for spec in specs}
        found = cells.rates(source, name, {t: half[spec] for spec in specs for t in steps[spec]})
        for spec, own in steps.items():
            row(source, name, f"`{spec}`", *(_per_cent(found[test], 0) for test in own))


def main(cache=None, batch=100, tests=TESTS, nulls=tuple(NULLS), planted=PLANTED, masks=None):
    if cache:
        cache.mkdir(parents=True, exist_ok=True)
    cells = Cells(Pools(data_folder(), cache, masks), batch, cache)
    print("Per cent of datasets with p ≤ 0.05.")
    print_nulls(cells, tests, nulls)
    print_power(cells, planted)
    header("Name", "Dataset")
    for name, scenario in (NULLS | EFFECTS).items():
        row(name, scenario.words)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(Path, sys.argv[1:]))
