"""How often an ordinary person is flagged as a single case, and how often a rewired one is.

python -m benchmarks.calibration.cases [MASKS]

Each of the 61 real networks is the case against the other 60: whole, and without the regions that
each of MASKS real lesions half destroys.
"""

import sys

import numpy as np
from threadpoolctl import threadpool_limits

import tlsm_bids
from benchmarks.measuring import LEVEL, header, row
from benchmarks.memory_cohort import MemoryStore, registry
from benchmarks.real_cohort import aal, data_folder, real_lesions, real_networks
from tlsm_bids.analysis.cases import compare_case, describe
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.cases import CasePlan
from tlsm_bids.core.model.defaults import BASELINE_VIEW, CASE_KERNELS, CASE_VIEWS
from tlsm_bids.core.stages.person import Scans

#: A rewired region takes the connections of one that is this many millimetres away, or more.
FAR = 70


def described(networks, regions):
    store = MemoryStore(Atlas("test", tuple(regions)), networks=networks)
    diagrams = tlsm_bids.diagrams(networks, rings=True)
    views = {spec: registry().view(spec) for spec in (*CASE_VIEWS, *CASE_KERNELS, BASELINE_VIEW)}
    return describe(Scans(store, range(len(networks)), diagrams, "1-r"), views)


def as_case(everyone, case, covariates=None):
    rows = [*(other for other in range(len(everyone.edges)) if other != case), case]
    columns = np.empty((len(rows), 0)) if covariates is None else covariates[rows]
    plan = CasePlan(
        label=str(case),
        members=tuple(rows),
        lost=(),
        own_lost=(),
        covariates=columns,
        of_the_network=(),
        scores={},
    )
    return compare_case(plan, everyone.select(rows))


def flags(result):
    """Whether the case stands out, whether a region or an edge does, and each t's own verdict."""
    measures = result.measures.rows()
    return [
        min(measure["p_corrected"] for measure in measures) <= LEVEL,
        result.regions.columns["p_fwe"].min() <= LEVEL,
        result.edges.columns["p_fwe"].min() <= LEVEL,
        np.mean([measure["p"] <= LEVEL for measure in measures if measure["t"] is not None]),
    ]


def without(lost):
    kept = np.flatnonzero(~lost)
    networks = real_networks(data_folder())[:, kept][:, :, kept]
    return described(networks, [aal().regions[region] for region in kept])


def with_covariates(rng, people=31):
    """Simulated people, whose edges follow a skewed age and their sex."""
    covariates = np.column_stack([rng.gamma(4, 0.5, people), rng.integers(2, size=people)])
    effects = np.einsum("pc,cfr->pfr", covariates, rng.normal(size=(2, 2, 16)) / 5)
    loadings = rng.normal(size=(2, 16)) + effects
    series = rng.normal(size=(people, 200, 2)) @ loadings / 2 + rng.normal(size=(people, 200, 16))
    networks = np.array([np.corrcoef(own.T) for own in series])
    regions = [f"r{number // 2}_{'LR'[number % 2]}" for number in range(16)]
    return as_case(described(networks, regions), people - 1, covariates)


def rewired(network, rng):
    """The network after a cerebral region takes a far one's connections, and that region's name."""
    order = np.arange(len(aal().regions))
    centres, region = np.array(aal().centroids)[:90], rng.integers(90)
    source = rng.choice(np.flatnonzero(np.linalg.norm(centres - centres[region], axis=1) > FAR))
    order[region] = source
    own = network[np.ix_(order, order)]
    own[region] = own[:, region] = 0.9 * own[region]
    np.fill_diagonal(own, 1)
    return own, aal().regions[region]


def rewired_cases(count, rng):
    """For each of the first people: their rewired network's result, and the region's name."""
    networks = real_networks(data_folder())
    changed, regions = zip(*(rewired(own, rng) for own in networks[:count]), strict=True)
    both, people = described(np.concatenate([networks, changed]), aal().regions), len(networks)
    for case, region in enumerate(regions):
        rows = [people + case if row == case else row for row in range(people)]
        yield as_case(both.select(rows), case), region


def main(masks=20, simulated=1000):
    rng, lost = np.random.default_rng(0), real_lesions(data_folder())[1] > 0.5
    drawn = rng.permutation(lost[lost.any(axis=1)])[:masks]

    def show(name, results):
        found = np.array([flags(result) for result in results])
        row(name, len(found), *(f"{100 * share:.1f}" for share in found.mean(axis=0)))

    def each_of(everyone):
        return (as_case(everyone, case) for case in range(len(everyone.edges)))

    header("Cases", "Count", "Stands out, %", "A region, %", "An edge, %", "A measure's own t, %")
    show("Real networks", each_of(without(np.zeros(lost.shape[1], bool))))
    show("Without a mask's regions", (case for own in drawn for case in each_of(without(own))))
    show("Simulated, with two covariates", (with_covariates(rng) for _ in range(simulated)))
    planted = list(rewired_cases(4 * masks, rng))
    show("Not a null: real, with one region rewired", (result for result, _ in planted))
    named = [
        any(each["node"] == region and each["p_fwe"] <= LEVEL for each in result.regions.rows())
        for result, region in planted
    ]
    print(f"\nThe rewired region is named in {np.mean(named):.0%}.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
