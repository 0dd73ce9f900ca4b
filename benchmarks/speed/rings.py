"""A diagram with all its rings, beside release 0.2.0, whose bars and rings must be the same.

    python -m benchmarks.speed.rings

The release took its diagram from gudhi. Its ring search is read from the git history.
"""

import subprocess
import tempfile
import types
from functools import partial
from pathlib import Path

import numpy as np
from gudhi.sklearn.rips_persistence import RipsPersistence
from scipy.spatial.distance import squareform

from benchmarks.measuring import header, in_turns, ratio, row
from benchmarks.real_cohort import aal, data_folder, real_networks, real_series
from tests.release.peer import COMMIT
from tlsm_bids.core.stages.filtering import network_diagram
from tlsm_bids.inputs.atlases.images import numbered_image
from tlsm_bids.inputs.lesions.disconnection import count_disconnection, read_pairs, write_index
from tlsm_plugins.filtrations._loops import _loops
from tlsm_plugins.filtrations.rips import Rips


def released_rips():
    show = ["git", "show", f"{COMMIT}:plugins/tlsm_plugins/filtrations/_rings.py"]
    search = types.ModuleType("released_rings")
    exec(subprocess.check_output(show, cwd=Path(__file__).parent), vars(search))

    class Released(Rips):
        def _bars(self, distances, dimension):
            longest = distances.max()
            is_sparse = (distances.max(axis=1) == longest).all()
            threshold = distances[distances < longest].max() if is_sparse else np.inf
            rips = RipsPersistence(1, threshold, "full distance matrix", homology_coeff_field=2)
            return rips.fit_transform([distances])[0].clip(max=longest)

        def cycles(self, distances, diagram):
            return search.shortest_rings(distances, diagram.bars)

    return Released()


def noisy(edges, rng):
    """As the view `rings` copies a network."""
    z = np.arctanh(edges)
    return squareform(np.tanh(z + 0.3 * z.std() * rng.normal(size=len(z))))


def streamline_counts(data):
    """The real tractogram's network, which is tied and sparse."""
    with tempfile.TemporaryDirectory() as folder:
        tractogram = data / "tractogram" / "hcp-atlas.tck"
        write_index(tractogram, [(numbered_image(aal()), 116)], Path(folder))
        pairs = read_pairs(Path(folder), 0)
    return count_disconnection(pairs, pairs < 0, 116).total[:116, :116].astype(float)


def compare(name, networks, peer, rounds, distance="1-r", **options):
    found = {}

    def work(filtration):
        _loops.cache_clear()
        found[type(filtration)] = [
            network_diagram(network, filtration, distance, 1, rings=True, **options)
            for network in networks
        ]

    seconds = in_turns(partial(work, Rips()), partial(work, peer), rounds) / len(networks)
    for ours, theirs in zip(*found.values(), strict=True):
        assert np.array_equal(ours.bars, theirs.bars) and ours.rings == theirs.rings, name
    bars, milliseconds = np.mean([len(diagram) for diagram in found[Rips]]), 1000 * seconds
    row(name, f"{bars:.0f}", *map(ratio, milliseconds), ratio(seconds[1] / seconds[0]))


def main(regions=400, shuffled=116, people=10, rounds=3):
    data, rng, peer = data_folder(), np.random.default_rng(0), released_rips()
    real = real_networks(data)[::6][:people]
    edges = [squareform(network, checks=False) for network in real]
    sites = np.load(data / "sites" / "edges.npz")["edges"][::24][:people] / 1000
    # No real network here has 400 regions, so four people's series stand side by side.
    large = np.corrcoef(np.hstack(real_series(data)[:4])[:, :regions].T)
    noise = squareform(rng.permutation(squareform(real[0][:shuffled, :shuffled], checks=False)))

    header("Network", "Bars", "With all rings, ms", "Release 0.2.0, ms", "Times as fast")
    for name, networks in [
        (f"116 regions, mean of {people} real", real),
        ("Noisy copies of those", [noisy(each, rng) for each in edges]),
        (f"177 regions, noisy copies of {people} real", [noisy(each, rng) for each in sites]),
        (f"{regions} regions, simulated", [large]),
        (f"{shuffled} regions, shuffled edges", [noise]),
    ]:
        compare(name, networks, peer, rounds)
    counts = [streamline_counts(data)]
    compare("116 regions, streamlines", counts, peer, rounds, "inverse-log", zero_is_absent=True)


if __name__ == "__main__":
    main()
