"""The scans from which datasets draw their people: real masks, and networks from BOLD or masks."""

import functools
import pickle
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.calibration._lesions import read_lesions
from benchmarks.calibration._tracts import read_tract_damage
from benchmarks.memory_cohort import MemoryStore, diagram_maker, kernel, registry
from benchmarks.real_cohort import aal, real_networks, real_series, site_networks, without_regions
from tlsm_bids import Cohort, Diagram, Measure, RegionSeries
from tlsm_bids.core.connectivity.strength import homotopic_pairs, strength_measures
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.kinds import DISCONNECTION, PEARSON, SPARED
from tlsm_bids.core.stages.cohort import CohortSource
from tlsm_bids.core.stages.guards import KernelFits
from tlsm_bids.core.topology.distances import shared_regions, usable_regions

#: Networks are cut to this many pairs of regions: those that the acute lesions damage most.
PAIRS = 15
#: Each real BOLD network is in a pool this many times: with other masks, or as its sessions.
COPIES = 4
#: The people in a dataset.
PEOPLE = {"BOLD": 60, "spared": 80, "disconnection": 80, "acute": 100, "chronic": 60}
PEOPLE |= {"partial": 60, "partial, as saved": 60, "sites": 60, "sites, cut": 60, "tracts": 100}
#: Each person has a BOLD network, and the spared streamlines of the mask that cut it.
BOTH = "BOLD + spared"


@dataclass(frozen=True)
class Pool:
    """Scans, and what the planner is told of each."""

    cohort: Cohort
    #: Each scan's real person. A dataset takes a person once.
    person: np.ndarray
    volumes: np.ndarray
    sides: np.ndarray
    nihss: np.ndarray
    people: int
    has: frozenset
    usable: list | None = None
    strength: list | None = None
    #: Whether each scan has the planted change in its network.
    planted: np.ndarray | None = None
    #: Each scan's real site.
    sites: np.ndarray | None = None
    #: The same scans in a second network.
    second: "Pool | None" = None

    @property
    def store(self):
        return self.cohort._source.store

    @property
    def is_bold(self):
        return "networks" in self.has and self.store.kind == PEARSON

    def draw(self, rng, count=None, among=None):
        """One scan each of `count` different people, from the scans that `among` flags."""
        scans = rng.permutation(len(self.person) if among is None else np.flatnonzero(among))
        firsts = np.sort(np.unique(self.person[scans], return_index=True)[1])
        return scans[firsts][: count or self.people]


class Pools:
    """Builds each pool once. The masks are slow to read, so they are kept in the folder `cache`."""

    def __init__(self, data, cache=None, most=None):
        self._data, self._cache, self._most = data, cache, most
        self.lesions, self._built = functools.cache(self._read), functools.cache(self._build)

    def __call__(self, source, variant="plain"):
        """A pool by its name in `PEOPLE`. Only BOLD has variants: see `_simulated_edges`."""
        return self._built(source, variant if source in ("BOLD", BOTH) else "plain")

    def _read(self, name):
        path = self._cache and self._cache / f"{name}.pickle"
        if path and path.exists():
            return pickle.loads(path.read_bytes())
        if name == "tracts":
            found = read_tract_damage(self._data, self._most)
        else:
            found = read_lesions(self._data, name == "acute", self._most)
        if path:
            path.write_bytes(pickle.dumps(found))
        return found

    def _build(self, source, variant):
        lesions = self.lesions("chronic" if source == "chronic" else "acute")
        everyone = np.arange(len(lesions.volumes))
        if source in ("acute", "chronic"):
            store = MemoryStore(aal(), None, lesions.loads, lesions.volumes, lesions.masks)
            return _pool(source, store, lesions, everyone, everyone)
        if source.startswith("sites"):
            return self._of_sites(lesions, step=1 if source == "sites" else 6)
        if source == "tracts":
            own = self.lesions(source)
            held = {"tract_maps": own.tracts, "tract_loads": own.loads}
            store = MemoryStore(aal(), volumes=lesions.volumes, cut_voxels=own.disconnected, **held)
            has = frozenset({"masks", "tracts", "disconnection_maps"})
            return replace(_pool(source, store, lesions, everyone, everyone), has=has)
        regions = _most_damaged(lesions.loads)
        if source == "BOLD":
            return self._of_bold(lesions, regions, variant)
        if source == BOTH:
            return self._of_both(lesions, regions, variant)
        if source.startswith("partial"):
            return self._of_partials(source, lesions, regions)
        total, cut = (_among(each, regions) for each in (lesions.streamlines, lesions.cut))
        networks, kind = (total - cut).astype(float), SPARED
        if source == "disconnection":
            networks, kind = cut / np.where(total > 0, total, np.nan), DISCONNECTION
        held = {"volumes": lesions.volumes, "kind": kind, "streamline_counts": total}
        store = MemoryStore(_atlas(regions), networks, **held)
        return _pool(source, store, lesions, everyone, everyone)

    def _of_both(self, lesions, regions, variant):
        """No two scans share a mask, since they would then share a structural network."""
        masks = np.flatnonzero((lesions.loads[:, regions] > 0.5).mean(axis=1) < 0.6)
        masks = np.random.default_rng(0).permutation(masks)
        masks = np.resize(masks, COPIES * len(real_networks(self._data)))
        first = self._of_bold(lesions, regions, variant, masks)
        spared = _among(lesions.streamlines - lesions.cut[masks], regions).astype(float)
        store = MemoryStore(_atlas(regions), spared, volumes=first.volumes, kind=SPARED)
        second = _pool("BOLD", store, lesions, masks, first.person)
        source = replace(first.cohort._source, further={SPARED.name: second.cohort._source})
        return replace(first, cohort=replace(first.cohort, _source=source), second=second)

    def _of_bold(self, lesions, regions, variant, given=None):
        """Real networks, less the regions that a real mask half destroys."""
        rng, lost = np.random.default_rng(0), lesions.loads[:, regions] > 0.5
        edges = np.arctanh(_among(real_networks(self._data), regions) * (1 - np.eye(len(regions))))
        person = np.tile(np.arange(len(edges)), COPIES)
        # The smaller half of the lesions destroy no region.
        large = (lesions.volumes > np.median(lesions.volumes)) & (lost.mean(axis=1) < 0.6)
        masks = rng.choice(np.flatnonzero(large), len(person))
        masks = masks[person] if variant == "sessions" else masks
        masks = masks if given is None else given
        planted = rng.random(len(person)) < 0.5
        edges = _simulated_edges(variant, edges, person, lesions.volumes[masks], planted, rng)
        networks = without_regions(np.tanh(edges) + np.eye(len(regions)), lost[masks])
        store = MemoryStore(_atlas(regions), networks, volumes=lesions.volumes[masks])
        return replace(_pool("BOLD", store, lesions, masks, person), planted=planted)

    def _of_sites(self, lesions, step):
        """Healthy networks, on every `step`-th region. The first are lost as AAL's would be."""
        networks, sites = (own[: self._most] for own in site_networks(self._data))
        large = np.flatnonzero(lesions.volumes > np.median(lesions.volumes))
        masks = np.random.default_rng(0).choice(large, len(networks))
        lost = np.zeros(networks.shape[:2], bool)
        lost[:, : lesions.loads.shape[1]] = lesions.loads[masks] > 0.5
        networks, lost = networks[:, ::step, ::step], lost[:, ::step]
        atlas = Atlas("sites", tuple(f"r{number:03d}" for number in range(lost.shape[1])))
        store = MemoryStore(atlas, without_regions(networks, lost), volumes=lesions.volumes[masks])
        return replace(_pool("sites", store, lesions, masks, np.arange(len(masks))), sites=sites)

    def _of_partials(self, source, lesions, regions):
        """Real series, less the regions that a real left lesion half destroys."""
        series, lost = real_series(self._data)[:, :, regions], lesions.loads[:, regions] > 0.5
        person = np.tile(np.arange(len(series)), COPIES)
        measure = registry().build(Measure, "partial")
        large = (lesions.volumes > np.median(lesions.volumes)) & (lesions.sides == "left")
        masks = np.random.default_rng(0).choice(np.flatnonzero(large), len(person))

        def network(values, usable):
            own = RegionSeries(
                values=values[:, usable],
                regions=tuple(map(str, usable)),
                kept=(np.ones(len(values), bool),),
                repetition_times=(None,),
            )
            found = np.full((len(regions),) * 2, np.nan)
            found[np.ix_(usable, usable)] = measure.estimate(own)
            return found

        usable = [np.flatnonzero(~own) for own in lost[masks]]
        networks = list(map(network, series[person], usable))
        if source == "partial":
            shared = np.array(shared_regions(networks))
            networks = [network(values, shared) for values in series[person]]
        volumes = lesions.volumes[masks]
        store = MemoryStore(_atlas(regions), np.array(networks), None, volumes, kind=measure.kind)
        return _pool(source, store, lesions, masks, person)


def _simulated_edges(variant, edges, person, volumes, planted, rng):
    """Each scan's Fisher-z edges: the real ones, or those with a simulated change."""
    own, deviations = edges[person], edges - edges.mean(axis=0)
    if variant == "spread":  # people with larger lesions lie further from the mean network
        return own + deviations[person] * (np.cbrt(volumes / volumes.mean()) - 1)[:, None, None]
    if variant == "sessions":  # each person drifts in a direction of their own
        time = np.arange(len(person)) // len(edges) - (COPIES - 1) / 2
        drift = deviations[rng.permutation(len(edges))][person] * time[:, None, None]
        return own + 0.4 * drift + 0.4 * deviations[rng.integers(len(edges), size=len(person))]
    if variant == "strength":  # each scan has a share of one signal in all its regions
        share = rng.uniform(0, 0.7, (len(person), 1, 1))
        return np.arctanh(share + (1 - share) * np.tanh(own)) * (1 - np.eye(own.shape[1]))
    if variant == "planted":  # a ring of six regions is joined more strongly
        ring, raised = np.arange(0, 30, 5), np.zeros(edges.shape[1:])
        raised[ring, np.roll(ring, 1)] = 0.5
        return own + planted[:, None, None] * (raised + raised.T)
    return own


def _pool(source, store, lesions, masks, person):
    known = (lesions.volumes[masks], lesions.sides[masks], lesions.nihss[masks], PEOPLE[source])
    if store.networks is None:
        return Pool(_cohort(store, None), person, *known, frozenset({"masks", "lesion_loads"}))
    kind, pairs = store.kind, homotopic_pairs(store.atlas.regions)
    diagrams = [_diagram(network, store) for network in store.networks] if kind.distances else None
    # A pair with no streamlines has no share, which leaves its regions usable.
    usable = [
        int(usable_regions(np.nan_to_num(n) if diagrams is None else n).sum())
        for n in store.networks
    ]
    strength = [strength_measures(network, kind, pairs) for network in store.networks]
    return Pool(_cohort(store, diagrams), person, *known, frozenset({"networks"}), usable, strength)


def _diagram(network, store):
    tested = diagram_maker(store)(network)
    return _Remembering(tested.bars, tested.dimension, tested.rings)


class _Remembering(Diagram):
    """Sums its rings once, however many datasets it is in."""

    @functools.cached_property
    def _scaffold(self):
        return super().scaffold()

    def scaffold(self):
        return self._scaffold


def _cohort(store, diagrams):
    """Kernels are fitted once, to the whole pool."""
    fits, scans = KernelFits(diagrams), range(len(store.volumes))

    @functools.cache
    def embed():
        embedding = fits(kernel("heat"))
        return replace(embedding, surfaces=functools.cache(embedding.surfaces))

    build = functools.cache(registry().build)
    maker = diagrams and diagram_maker(store)
    source = CohortSource(store, scans, diagrams, embed, 0, build, fits, diagram_of=maker)
    return Cohort(source, np.array(scans))


def _most_damaged(loads):
    pairs = np.array(homotopic_pairs(aal().regions))
    return np.sort(pairs[np.argsort(-loads[:, pairs].sum(axis=(0, 2)))[:PAIRS]].ravel())


def _among(networks, regions):
    return networks[..., regions, :][..., regions]


def _atlas(regions):
    """These regions of AAL, in five simulated lobes of unequal size."""
    lobes = tuple(f"lobe {n}" for n in np.digitize(np.arange(len(regions)), [3, 7, 13, 20]))
    return Atlas("AAL", tuple(aal().regions[region] for region in regions), lobes=lobes)
