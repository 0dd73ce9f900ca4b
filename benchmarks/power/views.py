"""The power of `omnibus` and of single views, on real questions and on simulated effects.

python -m benchmarks.power.views [DATASETS]
"""

import sys
from pathlib import Path

import numpy as np
from scipy.stats import zscore
from threadpoolctl import threadpool_limits

import tlsm_bids
from benchmarks.measuring import LEVEL, header, row
from benchmarks.memory_cohort import cohort_of, some_rows, with_atlas
from benchmarks.real_cohort import aal, data_folder, real_people, real_series
from tlsm_bids import Design, Statistic
from tlsm_bids.analysis.permutation import run_test
from tlsm_bids.core.connectivity.strength import homotopic_pairs
from tlsm_bids.core.stages.registry import Registry

DRAWS = 499
OWN = ("backbone", "rings", "heat:sigma=10", "direct", "homotopic")
CANDIDATES = ("triangles", "diffusion", "neighbours")
VIEWS = (*OWN, "edges", *CANDIDATES)
#: Whole tests, by their row in the table.
TESTS = {
    "`omnibus`": "omnibus",
    "`omnibus` of release 0.2": "omnibus:views=tree+rings:jitter=0+heat+landscape,combine=smallest",
    **{f"`omnibus` with `{own}` too": f"omnibus:views={'+'.join(OWN)}+{own}" for own in CANDIDATES},
}
REWIRED, SOURCE = "Frontal_Inf_Tri_L", "Calcarine_R"
RING = ("Frontal_Inf_Oper_L", "SupraMarginal_L", "Temporal_Mid_L", "Temporal_Pole_Sup_L")


def _mixed(series, changes):
    """Each (region, source, share) gives the region that share of its variance from the source."""
    mixed = series.copy()
    for region, source, share in changes:
        mixed[..., region] = np.sqrt(1 - share) * series[..., region]
        mixed[..., region] += np.sqrt(share) * series[..., source]
    return mixed


def simulated_effects(series):
    """By name: everyone's series with an effect."""
    at, pairs = aal().regions.index, homotopic_pairs(aal().regions)
    ring = list(map(at, RING))
    chosen = np.random.default_rng(0).permutation(len(aal().regions))
    return {
        "One region rewired": _mixed(series, [(at(REWIRED), at(SOURCE), 0.5)]),
        "A ring of 4 joined": _mixed(series, zip(ring, np.roll(ring, 1), [0.1] * 4, strict=True)),
        "20 weak new links": _mixed(
            series, zip(*chosen[:40].reshape(2, 20), [0.02] * 20, strict=True)
        ),
        "Partners joined": _mixed(series, [(left, right, 0.003) for left, right in pairs]),
    }


class Study:
    """The real people, and then the same people with each simulated effect."""

    def __init__(self, data, people=slice(None)):
        self.table, series = real_people(data)[people], zscore(real_series(data)[people], axis=1)
        self.effects = simulated_effects(series)
        every = np.concatenate([series, *self.effects.values()])
        networks = np.array([np.corrcoef(own.T) for own in every])
        cohort = cohort_of(diagrams=tlsm_bids.diagrams(networks, rings=True), networks=networks)
        self.cohort = with_atlas(cohort, regions=aal().regions)
        edges = self.cohort.edges
        self._strength = np.column_stack([edges.mean(1), edges.std(1), edges.mean(1) ** 2])
        self._registry = Registry.load([Path(__file__).with_name("_candidate_views.py")])

    def draw(self, question, rng):
        """A dataset's scans, its score, and the names of its groups."""
        is_patient, people = (self.table["group"] == "patient").to_numpy(), len(self.table)
        if question == "Patients, 24 people":
            rows = rng.permutation(people)[:24]
            return rows, is_patient[rows] * 1.0, ("control", "patient")
        if question == "Lesion size, 26 patients":
            rows = rng.permutation(np.flatnonzero(is_patient))[:26]
            return rows, self.table["lesion_size"].to_numpy()[rows], ()
        rows = rng.permutation(people)[:60]
        changed = np.arange(len(rows)) % 2
        return (
            rows + changed * people * (1 + [*self.effects].index(question)),
            changed * 1.0,
            ("a", "b"),
        )

    def run(self, spec, question, seed, draws=DRAWS):
        rows, values, levels = self.draw(question, np.random.default_rng([1, seed]))
        design = Design(values=values, levels=levels, covariates=self._strength[rows])
        test = self._registry.build(Statistic, spec)
        return run_test(test, some_rows(self.cohort, rows, seed), design, draws)


def powers(study, question, datasets):
    """By row of the table: the share of datasets with p ≤ 0.05."""
    found = []
    for seed in range(datasets):
        whole = [study.run(spec, question, seed).outcome.p for spec in TESTS.values()]
        alone = study.run(f"omnibus:views={'+'.join(VIEWS)}", question, seed).views.columns["p"]
        found.append([*whole, *alone])
    return np.mean(np.array(found) <= LEVEL, axis=0)


def named_regions(study, datasets):
    """How often `scaffoldmap` names the rewired region first, its partner, and any other."""
    found = []
    for seed in range(datasets):
        done = study.run("scaffoldmap", "One region rewired", seed, 199)
        names = np.array(aal().regions)[done.evaluator.maps[0].places]
        named = set(names[done.features.p_fwe <= LEVEL])
        is_first = REWIRED in named and names[done.features.statistic.argmax()] == REWIRED
        found.append([is_first, SOURCE in named, bool(named - {REWIRED, SOURCE})])
    return np.mean(found, axis=0)


def main(datasets=200, people=slice(None)):
    study = Study(data_folder(), people)
    questions = ["Patients, 24 people", "Lesion size, 26 patients", *study.effects]
    columns = np.array([powers(study, question, datasets) for question in questions])
    print(f"Per cent of {datasets} datasets with p ≤ 0.05, with overall strength held fixed.")
    header("Test or view", *questions)
    for name, shares in zip([*TESTS, *(f"`{view}`" for view in VIEWS)], columns.T, strict=True):
        row(name, *(f"{100 * share:.0f}" for share in shares))
    header("The rewired region is named first", "Its new partner is named", "Any other region is")
    row(*(f"{100 * share:.0f}" for share in named_regions(study, max(datasets // 2, 1))))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
