"""The people of one test, and what a statistic may read about them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from tlsm_bids.core.connectivity.series import transformed
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.embedding import Embedding, Surfaces
from tlsm_bids.core.model.errors import PluginError, UsageError
from tlsm_bids.core.model.kinds import STRUCTURAL, NetworkKind, holds_distances
from tlsm_bids.core.model.masks import Masks
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.settings import Topology
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.stages.kept import KeptVectors
from tlsm_bids.core.topology.distances import distance_for
from tlsm_bids.core.topology.trees import spanning_tree

if TYPE_CHECKING:
    from tlsm_bids.core.stages.contracts import Kernel

S = TypeVar("S")


class Store(Protocol):
    """Gives the data of scans by their index, loading no more than is asked for."""

    @property
    def atlas(self) -> Atlas: ...

    @property
    def kind(self) -> NetworkKind: ...

    def participant(self, scan: int) -> str: ...

    def network(self, scan: int) -> Floats: ...

    def disconnection(self, scan: int) -> Floats: ...

    def lesion_load(self, scan: int) -> Floats: ...

    def lesion_volume(self, scan: int) -> float | None: ...

    def masks(self, scans: Sequence[int]) -> Masks: ...


@runtime_checkable
class TractStore(Protocol):
    """A `Store` that may hold named tracts. It gives none unless all of `scans` have the same."""

    def tract_names(self, scans: Sequence[int]) -> tuple[str, ...]: ...

    def tract_damage(self, scan: int) -> Floats: ...

    def tracts(self, scans: Sequence[int]) -> Tracts | None: ...


@runtime_checkable
class StreamlineStore(Protocol):
    """A `Store` that knows the streamlines behind its networks, if a tractogram made them."""

    def streamlines(self, scans: Sequence[int]) -> Floats | None: ...


@runtime_checkable
class DisconnectionStore(Protocol):
    """A `Store` that may hold voxel maps of disconnection."""

    def disconnected(self, scans: Sequence[int], share: float, streamlines: int) -> Masks: ...


@runtime_checkable
class PlaceStore(Protocol):
    """A `Store` that knows where its regions lie."""

    def regions_at(self, points: Floats, space: str) -> Ints: ...


@dataclass(frozen=True, eq=False)
class CohortSource:
    """The data that a cohort shares with its subsets. Everything is indexed like `scans`."""

    store: Store | None
    scans: Sequence[int]
    diagrams: Sequence[Diagram] | None
    embed: Callable[[], Embedding]
    seed: int
    #: Builds a registered stage from its kind and specification.
    build: Callable[[Any, str], Any] | None = None
    #: Fits another kernel to the same diagrams.
    embed_with: Callable[[Any], Embedding] | None = None
    #: The run's ``--distance``.
    distance: str = Topology.distance
    #: The spanning trees that have been computed so far, by scan.
    trees: dict[int, Ints] = field(default_factory=dict)
    #: Makes any network's diagram as `diagrams` were made. None if only diagrams were given.
    diagram_of: Callable[[Floats], Diagram] | None = None
    kept: KeptVectors = field(default_factory=KeptVectors)
    #: By name, the same scans in any further networks.
    further: Mapping[str, "CohortSource"] = field(default_factory=dict)
    #: What `Cohort.once` has kept. A changed copy of the source starts with none.
    shared: dict[Hashable, Any] = field(default_factory=dict, init=False)


@dataclass(frozen=True, eq=False)
class Cohort:
    """Data with a row for each row of the design. Each is loaded when it is asked for.

    In a design of change, arrays are after-minus-before differences, and `diagrams`, `trees` and
    `masks` list all the earlier scans and then all the later ones, for `per_row` to subtract.

    Examples
    --------
    The core makes one, and gives it to `Statistic.prepare` or `Summary.summarise`.

    >>> import numpy as np
    >>> import tlsm_bids
    >>> class Look(tlsm_bids.Statistic):
    ...     name, reads = "look", "networks"
    ...
    ...     def prepare(self, cohort, design):
    ...         print(cohort, cohort.edges.shape)
    ...         return lambda orders: design.values[orders] @ cohort.edges.mean(axis=1)
    >>> networks = [np.corrcoef(s) for s in np.random.default_rng(0).normal(size=(8, 5, 50))]
    >>> outcome = tlsm_bids.compare_networks(networks, list("aaaabbbb"), test=Look())
    <Cohort of 8 rows in 5 regions> (8, 10)
    """

    _source: CohortSource
    #: Positions in the source: (rows,), or (2, rows) for before and after.
    _rows: Ints
    _scale: int = 0
    #: The `other_stages` of the stage that was given this cohort.
    _declared: tuple[tuple[type, str], ...] = ()

    def __repr__(self) -> str:
        regions = "" if self._source.store is None else f" in {len(self.regions)} regions"
        return f"<Cohort of {self._rows.shape[-1]} rows{regions}>"

    @property
    def seed(self) -> int:
        """The run's seed, for any randomness of the stage's own."""
        return self._source.seed

    @property
    def participants(self) -> tuple[str, ...]:
        """Each row's participant label."""
        store, rows = self._source.store, np.atleast_2d(self._rows)[-1]
        scans = [self._source.scans[row] for row in rows]
        return tuple(str(scan) if store is None else store.participant(scan) for scan in scans)

    @property
    def regions(self) -> tuple[str, ...]:
        """The analysed regions' names. Rings, edges and loads index into these."""
        return self._store.atlas.regions

    @property
    def lobes(self) -> tuple[str, ...]:
        """Each region's lobe or network, from ``--lobes`` or the label table; "" for none."""
        return self._store.atlas.lobes or ("",) * len(self.regions)

    @property
    def gram(self) -> Floats:
        """(rows, rows) inner products of the diagrams under the chosen kernel."""
        return self._on_rows(self._source.embed().grams[self._scale])

    @property
    def squared_distances(self) -> Floats:
        """(rows, rows) squared distances between the diagrams under the chosen kernel."""
        gram = self.gram
        return np.maximum(np.add.outer(gram.diagonal(), gram.diagonal()) - 2 * gram, 0)

    @property
    def surfaces(self) -> Surfaces:
        """The smoothed diagrams."""
        compute = self._source.embed().surfaces
        if compute is None:
            raise UsageError(
                f"The chosen {flag_name('kernel')} has no surfaces. Use one that has, such as "
                f"{defaults.KERNEL}."
            )
        surfaces = compute()
        return replace(surfaces, values=self.per_row(surfaces.values[self._rows.ravel()]))

    @property
    def diagrams(self) -> tuple[Diagram, ...]:
        """The diagrams of the chosen cycle set, with rings if the stage reads those."""
        if self._source.diagrams is None:
            raise UsageError("A stage that uses diagrams must say so in its `reads`.")
        return tuple(self._source.diagrams[row] for row in self._rows.ravel().tolist())

    @property
    def trees(self) -> tuple[Ints, ...]:
        """Each scan's minimum spanning tree, as (edges, 2) region indices with the smaller first.

        It is that of the run's distance, on the usable regions. Ties are broken by name.
        """
        store, known = self._store, self._source.trees
        distance = distance_for(self._source.distance, store.kind)
        for scan in set(self._scans) - known.keys():
            network = store.network(scan)
            known[scan] = spanning_tree(network, distance, self.regions, store.kind.zero_is_absent)
        return tuple(known[scan] for scan in self._scans)

    @property
    def networks(self) -> Floats:
        """(rows, regions, regions) values of the kind `network_kind`; NaN where unusable."""
        return self._stack(self._store.network)

    @property
    def network_kind(self) -> NetworkKind:
        """What `networks` holds."""
        return self._store.kind

    @property
    def edges(self) -> Floats:
        """(rows, edges) values, under their kind's transform, ordered as `numpy.triu_indices`."""
        store = self._store
        upper = np.flatnonzero(~np.tri(len(self.regions), dtype=bool))
        return self._stack(lambda scan: transformed(store.network(scan).take(upper), store.kind))

    @property
    def edge_measure(self) -> str:
        """What `edges` holds, in words."""
        kind = self._store.kind
        if kind in STRUCTURAL:
            return f"the {kind.words}"
        return "distance" if holds_distances(kind) else "connectivity"

    @property
    def streamlines(self) -> Floats | None:
        """(regions, regions) counts before any lesion, if a tractogram made `networks`; else None.

        A count is NaN if it is not known.
        """
        store = self._source.store
        return store.streamlines(self._scans) if isinstance(store, StreamlineStore) else None

    @property
    def lesion_loads(self) -> Floats:
        """(rows, regions) lesioned fractions."""
        return self._stack(self._store.lesion_load)

    @property
    def lesion_volumes(self) -> Floats:
        """(rows,) millilitres; NaN where unknown."""
        return self._stack(lambda scan: np.array(self._store.lesion_volume(scan), dtype=float))

    @property
    def masks(self) -> Masks:
        """The lesion masks."""
        return self._store.masks(self._scans)

    def disconnected(self, share: float, streamlines: int = 1) -> Masks:
        """The voxels that each lesion disconnects, on the grid and in the space of `masks`.

        Parameters
        ----------
        share : float
            A voxel is disconnected if the lesion cuts at least this share of its streamlines.
        streamlines : int, default 1
            A voxel that fewer of the tractogram's streamlines enter is left out.

        Returns
        -------
        Masks
        """
        if not isinstance(store := self._store, DisconnectionStore):
            raise UsageError("This test needs maps of disconnection, so run it with tlsm-bids.")
        return store.disconnected(self._scans, share, streamlines)

    @property
    def tract_names(self) -> tuple[str, ...]:
        """The tracts of ``--tracts``. There are none unless everyone here has the same ones."""
        store = self._source.store
        return store.tract_names(self._scans) if isinstance(store, TractStore) else ()

    @property
    def tract_damage(self) -> Floats:
        """(rows, tracts) damaged shares, from 0 to 1. With no tracts, it has no columns."""
        store = self._source.store
        if isinstance(store, TractStore) and self.tract_names:
            return self._stack(store.tract_damage)
        return np.empty((self._rows.shape[-1], 0))

    @property
    def tracts(self) -> Tracts | None:
        """The tracts' maps, on the grid and in the space of `masks`; None if there are none."""
        store = self._source.store
        return store.tracts(self._scans) if isinstance(store, TractStore) else None

    def regions_at(self, points: Floats, space: str) -> Ints:
        """Find the analysed region at each point.

        Parameters
        ----------
        points : numpy.ndarray of shape (points, 3)
            In MNI millimetres.
        space : str
            Their template space, such as that of `masks`.

        Returns
        -------
        numpy.ndarray
            Indices into `regions`. A point that is in none has their number.
        """
        store = self._store
        if not isinstance(store, PlaceStore) or store.atlas.image is None:
            raise UsageError(f"Atlas {store.atlas.name} has no image that tells where regions lie.")
        return store.regions_at(points, space)

    def stage(self, kind: type[S], spec: str) -> S:
        """Another registered stage.

        Parameters
        ----------
        kind : type
            Such as `Kernel`.
        spec : str
            Such as ``heat:sigma=300``. The pair must be among the caller's `other_stages`.

        Returns
        -------
        object
            The stage, with those options.
        """
        if (kind, spec) not in self._declared or self._source.build is None:
            raise PluginError(f"A stage that uses {spec!r} must list it in its `other_stages`.")
        stage: S = self._source.build(kind, spec)
        return stage

    def grams(self, kernel: "Kernel") -> dict[str, Floats]:
        """The inner products of the diagrams under any kernel.

        Parameters
        ----------
        kernel : Kernel
            It is fitted once, however many tests ask.

        Returns
        -------
        dict of str to numpy.ndarray
            A (rows, rows) matrix for each of its scales, by name. A lone scale may be named "".
        """
        if self._source.diagrams is None or self._source.embed_with is None:
            raise UsageError("A stage that uses diagrams must say so in its `reads`.")
        embedding = self._source.embed_with(kernel)
        scales = zip(embedding.scales or ("",), embedding.grams, strict=True)
        return {name: self._on_rows(gram) for name, gram in scales}

    def once(self, key: Hashable, compute: Callable[[], S]) -> S:
        """Compute something that needs no score, just once for all the scores of these people.

        Parameters
        ----------
        key : hashable
            Names the work. It must hold every option that changes the result.
        compute : callable
            Takes no argument, and reads only this cohort.

        Returns
        -------
        object
            What `compute` returned. Other tests are given the same object, so do not change it.
        """
        source, rows = self._source, self._rows
        if not np.array_equal(rows.ravel(), np.arange(len(source.scans))):
            return compute()  # a subset is seldom asked for again
        if (key := (key, rows.shape, self._scale)) not in source.shared:
            source.shared[key] = compute()
        kept: S = source.shared[key]
        return kept

    def per_row(self, values: Floats) -> Floats:
        """Turn values with a row per scan into values with a row for each row of the design."""
        if self._rows.ndim == 1:
            return values
        before, after = np.split(np.asarray(values), 2)
        return after - before

    @property
    def _scans(self) -> list[int]:
        return [self._source.scans[row] for row in self._rows.ravel().tolist()]

    @property
    def _store(self) -> Store:
        if self._source.store is None:
            raise UsageError("This test needs networks or lesions, so run it with tlsm-bids.")
        return self._source.store

    def _on_rows(self, gram: Floats) -> Floats:
        rows = self._rows.ravel()
        return self.per_row(self.per_row(gram[np.ix_(rows, rows)]).T)

    def _stack(self, read: Callable[[int], Floats]) -> Floats:
        first, *others = self._scans
        head = read(first)
        values = np.empty((1 + len(others), *head.shape))
        values[0] = head
        for row, scan in enumerate(others, 1):
            values[row] = read(scan)
        return self.per_row(values)


def cohort_of_gram(gram: Floats, seed: int) -> Cohort:
    """A cohort that has a Gram matrix and nothing else."""
    embedding, rows = Embedding(gram), np.arange(len(gram))
    return Cohort(CohortSource(None, rows.tolist(), None, lambda: embedding, seed), rows)


def earlier_scans(cohort: Cohort) -> Cohort:
    """In a design of change, the cohort before it. Any other cohort as it is."""
    return replace(cohort, _rows=np.atleast_2d(cohort._rows)[0])


def select_rows(cohort: Cohort, rows: Ints) -> Cohort:
    """The cohort on some of its rows, in the same embedding."""
    return replace(cohort, _rows=cohort._rows[..., rows])


def with_network(cohort: Cohort, name: str) -> Cohort:
    """The same people in the network of that name. With no name, the cohort as it is."""
    if not name or name == cohort.network_kind.name:
        return cohort
    if name not in cohort._source.further:
        raise UsageError(f"A view names the network {name!r}, which this analysis does not have.")
    return replace(cohort, _source=cohort._source.further[name])


def offering_stages(cohort: Cohort, declared: Sequence[tuple[type, str]]) -> Cohort:
    """The cohort for a stage that has declared these `other_stages`."""
    return replace(cohort, _declared=(*cohort._declared, *declared))


def source_of_cohort(cohort: Cohort) -> tuple[CohortSource, list[int], Sequence[Diagram] | None]:
    """What lies behind a cohort, its scans in the store, and their diagrams if it has them."""
    source = cohort._source
    return source, cohort._scans, None if source.diagrams is None else cohort.diagrams


def embedding_of(cohort: Cohort) -> Embedding:
    """The embedding behind a cohort."""
    return cohort._source.embed()


def at_each_scale(cohort: Cohort) -> list[Cohort]:
    """A copy of the cohort for each scale of its kernel."""
    return [replace(cohort, _scale=scale) for scale in range(len(embedding_of(cohort).grams))]
