"""A cohort held in memory, for the tests and benchmarks that work on arrays."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from tlsm_bids import Cohort, Design, Embedding
from tlsm_bids.analysis.permutation import run_test
from tlsm_bids.analysis.prediction.features import feature_set
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.kinds import PEARSON, NetworkKind
from tlsm_bids.core.model.masks import Masks
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.stages.cohort import CohortSource, select_rows
from tlsm_bids.core.stages.contracts import Filtration, Kernel, Statistic
from tlsm_bids.core.stages.diagram_maker import DiagramMaker
from tlsm_bids.core.stages.guards import KernelFits, embed
from tlsm_bids.core.stages.kept import KeptVectors
from tlsm_bids.core.stages.person import Scans
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.inputs.atlases.places import regions_at

registry = functools.cache(Registry.load)


@functools.cache
def statistic(spec):
    return registry().build(Statistic, spec)


@functools.cache
def kernel(spec):
    return registry().build(Kernel, spec)


@dataclass(frozen=True)
class MemoryStore:
    """A `Store` of arrays with a row a scan."""

    atlas: Atlas
    networks: object = None
    loads: object = None
    volumes: object = None
    lesions: Masks | None = None
    kind: NetworkKind = PEARSON
    shares_cut: object = None
    tract_maps: Tracts | None = None
    #: The damage to those tracts, if it is not to be measured on `lesions`.
    tract_loads: object = None
    streamline_counts: object = None
    #: The voxels that each lesion disconnects, whatever share is asked for.
    cut_voxels: Masks | None = None

    def participant(self, scan):
        return f"{scan:04d}"

    def network(self, scan):
        return self.networks[scan]

    def disconnection(self, scan):
        return self.shares_cut[scan]

    def lesion_load(self, scan):
        return self.loads[scan]

    def lesion_volume(self, scan):
        return None if self.volumes is None else self.volumes[scan]

    def regions_at(self, points, space):
        return regions_at(points, space, self.atlas)

    def tract_names(self, scans):
        return self.tract_maps.names if self.tract_maps else ()

    def tract_damage(self, scan):
        if self.tract_loads is not None:
            return self.tract_loads[scan]
        return self.tract_maps.loads(self.masks([scan]))[0]

    def streamlines(self, scans):
        return self.streamline_counts

    def disconnected(self, scans, share, streamlines):
        return replace(self.cut_voxels, voxels=tuple(self.cut_voxels.voxels[s] for s in scans))

    def tracts(self, scans):
        return self.tract_maps

    def masks(self, scans):
        lesions = self.lesions
        return Masks(lesions.shape, lesions.affine, tuple(lesions.voxels[s] for s in scans))


def cohort_of(*, diagrams=None, spec="heat", gram=None, seed=0, **stored):
    """A cohort of diagrams under the kernel `spec`, of a Gram matrix, or of stored arrays."""
    networks, loads, lesions = (stored.get(name) for name in ("networks", "loads", "lesions"))
    given = (diagrams, gram, networks, loads, lesions and lesions.voxels)
    people = len(next(each for each in given if each is not None))
    regions = next((len(each[0]) for each in (networks, loads) if each is not None), 0)
    store = MemoryStore(Atlas("test", tuple(f"r{n:04d}" for n in range(regions))), **stored)
    fit = functools.cache(
        lambda: embed(kernel(spec), diagrams) if gram is None else Embedding(gram)
    )
    source = CohortSource(store, range(people), diagrams, fit, seed, _stage, KernelFits(diagrams))
    if networks is not None and store.kind.distances:
        source = replace(source, diagram_of=diagram_maker(store))
    return Cohort(source, np.arange(people))


def diagram_maker(store):
    """Makes diagrams with the default settings."""
    return DiagramMaker(_stage(Filtration, "rips"), store.atlas, store.kind, "1-r")


@functools.cache
def _stage(kind, spec):
    return registry().build(kind, spec)


def in_cubes(masks):
    """The masks' features in the view ``voxels``."""
    return feature_set(registry().view("voxels"), Scans.of(cohort_of(lesions=masks)))


def with_atlas(cohort, **changes):
    """The cohort with some of its atlas's fields replaced."""
    store = replace(cohort._source.store, atlas=replace(cohort._source.store.atlas, **changes))
    maker = cohort._source.diagram_of and diagram_maker(store)
    source = replace(cohort._source, store=store, diagram_of=maker, kept=KeptVectors())
    return replace(cohort, _source=source)


def networks_of(edges):
    """The correlation matrices whose Fisher-z edges are the rows of `edges`."""
    regions = round((1 + np.sqrt(1 + 8 * edges.shape[1])) / 2)
    networks = np.ones((len(edges), regions, regions))
    a, b = np.triu_indices(regions, 1)
    networks[:, a, b] = networks[:, b, a] = np.tanh(edges)
    return networks


def groups(labels, **more):
    """The design of the group codes 0, 1, ..."""
    labels = np.asarray(labels, dtype=float)
    return Design(values=labels, levels=tuple("abcdefgh"[: int(labels.max()) + 1]), **more)


def sized(*sizes, **more):
    """The design of consecutive groups of these sizes."""
    return groups(np.repeat(range(len(sizes)), sizes), **more)


def pairs(people, **more):
    """The design of everyone's first session, and then everyone's second."""
    return sized(people, people, blocks=np.tile(np.arange(people), 2), paired=True, **more)


def run(spec, cohort, design, draws=None):
    """Run the statistic `spec` as the product does."""
    return run_test(statistic(spec), cohort, design, draws)


def some_rows(cohort, rows, seed):
    """Some of a cohort's rows in the same embedding, with a seed of their own."""
    return replace(select_rows(cohort, rows), _source=replace(cohort._source, seed=seed))
