"""A diagram with all its rings, beside gudhi's SimplexTree for the diagram alone.

python -m benchmarks.speed_rings
"""

from functools import partial

import gudhi
import numpy as np

from benchmarks.measuring import cpu_seconds, header, row, verdict
from benchmarks.real_cohort import data_folder, real_networks, real_series
from tlsm_bids.analysis.filtering import network_diagram
from tlsm_bids.topology.distances import to_distances
from tlsm_plugins.filtrations.rips import Rips


def simplex_tree(network):
    rips = gudhi.RipsComplex(distance_matrix=to_distances(network, "1-r"))
    rips.create_simplex_tree(max_dimension=2).compute_persistence(homology_coeff_field=2)


def ours(network, rings):
    return network_diagram(network, Rips(), "1-r", 1, rings=rings)


def main():
    data = data_folder()
    # No real network here has 400 regions, so four people's series stand side by side.
    large = np.corrcoef(np.hstack(real_series(data)[:4])[:, :400].T)
    header("Network", "Bars", "Diagram, ms", "With rings", "SimplexTree", "Ratio", "Target")
    for name, networks, target in [
        ("116 regions, mean of 10 real", real_networks(data)[::6][:10], 1),
        ("400 regions, simulated", [large], 5),
    ]:
        bars = np.mean([len(ours(network, False)) for network in networks])
        times = [
            np.mean([cpu_seconds(partial(work, network), 1) for network in networks])
            for work in (partial(ours, rings=False), partial(ours, rings=True), simplex_tree)
        ]
        milliseconds = (f"{1000 * seconds:.0f}" for seconds in times)
        row(name, f"{bars:.0f}", *milliseconds, *verdict(times[2] / times[1], target))


if __name__ == "__main__":
    main()
