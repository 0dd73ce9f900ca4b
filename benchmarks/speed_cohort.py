"""Time and memory of the group level's computations for 1,000 simulated people.

python -m benchmarks.speed_cohort
"""

import numpy as np

import tlsm_bids
from benchmarks.connectivity_painted import data_folder
from benchmarks.measuring import cpu_seconds, header, peak_megabytes, row
from benchmarks.memory_cohort import cohort_of, run, sized, statistic
from benchmarks.real_cohort import real_series
from tlsm_bids.analysis.influence import influence

PEOPLE = 1000


def main():
    rng, series = np.random.default_rng(0), real_series(data_folder())
    # Each person is a real one's volumes, drawn with replacement.
    networks = np.array([np.corrcoef(rng.choice(s, 100).T) for s in rng.choice(series, PEOPLE)])
    diagrams = []
    header("Step", "Seconds", "Peak of the process so far, MB")

    def step(name, work):
        row(name, f"{cpu_seconds(work, 1):.1f}", f"{peak_megabytes():.0f}")

    step("Diagrams", lambda: diagrams.extend(tlsm_bids.diagrams(networks)))
    cohort, design = cohort_of(diagrams=diagrams, networks=networks), sized(500, 500)
    adjusted = sized(500, 500, covariates=rng.normal(size=(PEOPLE, 2)))
    step("Heat kernel and surfaces", lambda: cohort.surfaces)
    step("transposition", lambda: run("transposition", cohort, design))
    step("permanova with two covariates", lambda: run("permanova", cohort, adjusted))
    step("Influence", lambda: influence(statistic("transposition"), cohort, design))
    step("clsm", lambda: run("clsm", cohort, design))


if __name__ == "__main__":
    main()
