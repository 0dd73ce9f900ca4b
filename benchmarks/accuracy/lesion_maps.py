"""How near the truth the lesion maps come, when a simulated score's cause is known.

    python -m benchmarks.accuracy.lesion_maps CACHE_FOLDER

The masks are real. SCCAN is left out unless TLSM_ANTSPY_PYTHON names a Python that has antspyx, or
CACHE_FOLDER keeps its results.
"""

import functools
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from benchmarks.accuracy._planted import LEAST, NOISES, TRUTHS, lesioned, planted
from benchmarks.accuracy._rival import tuned_sccan
from benchmarks.measuring import DRAWS, header, row
from benchmarks.memory_cohort import cohort_of, run, statistic
from benchmarks.real_cohort import aal
from tlsm_bids import Design
from tlsm_bids.core.inference.adjustment import by_terms, within_volumes
from tlsm_bids.core.model.results import ALPHA, SIDE, VOLUME
from tlsm_plugins.statistics._candidates import points_of

#: With this, the planted region or tract is itself among the candidates.
KNOWING = "foci:regions=true"
METHODS = ("foci", "vlsm", "vlsm:errors=equal", "mlsm", "SCCAN", KNOWING)
#: Each of mlsm's draws is a cross-validation.
_MLSM_DRAWS = 59
#: In mm: a marked voxel that is further than this from the truth is false.
FAR = 10


def adjusted(cohort, score):
    """The design that ``--adjust auto`` makes."""
    columns = {VOLUME: cohort.volumes.tolist(), SIDE: cohort.sides.tolist()}
    return within_volumes(by_terms(Design(values=score), columns).design, columns)


@functools.cache
def as_cohort(cohort, with_tracts=False):
    found = cohort_of(
        lesions=cohort.masks,
        volumes=cohort.volumes,
        tract_maps=cohort.tracts if with_tracts else None,
    )
    store = replace(found._source.store, atlas=aal())
    return replace(found, _source=replace(found._source, store=store))


def findings(method, cohort, score, cache=None):
    """The voxels of each focus, or of a whole map, that a method marks; None if it cannot run."""
    if method == "SCCAN":
        found = tuned_sccan(cohort, score, cache)
        return found and [found[0]]
    name, spec = statistic(method).name, f"{method}{',' if ':' in method else ':'}"
    finished = run(
        f"{spec}min_overlap={LEAST}",
        as_cohort(cohort, method == KNOWING),
        adjusted(cohort, score),
        _MLSM_DRAWS if name == "mlsm" else DRAWS,
    )
    evaluator, is_found = finished.evaluator, finished.outcome.p < ALPHA
    if name == "foci":
        (where,) = evaluator.follow_up(np.flatnonzero(is_found)).maps
        return [focus.voxels for focus in where.foci]
    if name == "mlsm":  # hardly any weight is significant, so those from half the largest count
        (where,) = evaluator.extras().maps
        return [where.places[is_found & (where.values >= where.values.max() / 2)[where.columns]]]
    (where,) = evaluator.maps
    return [where.places[finished.features.p_fwe[where.columns] < ALPHA]]


def accuracy(cohort, found, causes):
    """Dice, the marked voxels' mean distance from the truth, the share that is far, and if any."""
    marked, truth = (np.unique(np.concatenate([[], *own])).astype(int) for own in (found, causes))
    if not (len(marked) and len(truth)):
        return 0.0, np.nan, np.nan, bool(len(marked))
    points = (points_of(own, cohort.masks) for own in (truth, marked))
    distances = KDTree(next(points)).query(next(points))[0]
    dice = 2 * np.sum(distances == 0) / (len(marked) + len(truth))
    return dice, distances.mean(), np.mean(distances > FAR), True


def _mean(values, form):
    known = values[~np.isnan(values)]
    return form.format(known.mean()) if len(known) else "–"


def print_accuracy(cohorts, methods, truths, repeats, cache):
    """Each cell's Dice and distance, and then each method's means."""
    results = {}
    for method in methods:
        cells = {}
        for cohort, truth in ((cohort, truth) for cohort in cohorts for truth in truths):
            datasets = [planted(cohort, truth, number) for number in range(repeats)]
            found = [findings(method, cohort, score, cache) for score, _ in datasets]
            if None in found:
                break
            causes = (own for _, own in datasets)
            cells[cohort.name, truth] = np.array(
                [accuracy(cohort, *pair) for pair in zip(found, causes, strict=True)]
            )
        else:
            results[method] = cells
    names = [name if name == "SCCAN" else f"`{name}`" for name in results]
    keys = [key for key in next(iter(results.values())) if TRUTHS[key[1]][0]]
    header("Masks", "Cause", *names)
    for key in keys:
        own = (cells[key] for cells in results.values())
        row(*key, *(f"{_mean(x[:, 0], '{:.2f}')} ({_mean(x[:, 1], '{:.1f}')})" for x in own))
    header("Over all causes", *names)
    pooled = [np.vstack([cells[key] for key in keys]) for cells in results.values()]
    measures = ("Dice", "Distance in mm", f"Marked voxels over {FAR} mm away", "Any finding")
    for column, form in enumerate(("{:.2f}", "{:.1f}", "{:.0%}", "{:.0%}")):
        row(measures[column], *(_mean(own[:, column], form) for own in pooled))
    if "Volume alone" in truths:
        nulls = [
            np.concatenate([cells[cohort.name, "Volume alone"][:, 3] for cohort in cohorts])
            for cells in results.values()
        ]
        row("Any finding from volume alone", *(f"{x.sum():.0f} of {len(x)}" for x in nulls))
    print(f"\nA cell has {repeats} datasets.")


def print_touching(cohorts, truths, repeats):
    """The share of foci that have a voxel in common with a true place, under each noise."""
    header("Masks", *(f"Noise: {noise}" for noise in NOISES))
    for cohort in cohorts:
        cells = []
        for noise in NOISES:
            touching = []
            for truth in (truth for truth in truths if TRUTHS[truth][0]):
                for number in range(repeats):
                    score, causes = planted(cohort, truth, number, noise)
                    foci = findings("foci", cohort, score)
                    touching += [np.isin(own, np.concatenate(causes)).any() for own in foci]
            cells.append(f"{sum(touching)} of {len(touching)}")
        row(cohort.name, *cells)


def main(
    cache=None, repeats=7, more=15, truths=tuple(TRUTHS), masks=("acute", "chronic"), most=None
):
    with tempfile.TemporaryDirectory() as scratch:
        cache = cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        cohorts = [lesioned(name, cache, most) for name in masks]
        print_accuracy(cohorts, METHODS, truths, repeats, cache)
        print_touching(cohorts, truths, more)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(Path, sys.argv[1:]))
