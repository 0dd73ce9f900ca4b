"""What a view may read of one person."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tlsm_bids.core.connectivity.series import transformed
from tlsm_bids.core.connectivity.strength import homotopic_pairs
from tlsm_bids.core.model.arrays import Flags, Floats, Ints
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.errors import DataError, UsageError
from tlsm_bids.core.model.kinds import NetworkKind
from tlsm_bids.core.model.masks import Masks
from tlsm_bids.core.stages.cohort import Cohort, Store, TractStore, source_of_cohort
from tlsm_bids.core.stages.kept import KeptVectors
from tlsm_bids.core.topology.distances import distance_for, to_distances, usable_regions
from tlsm_bids.core.topology.trees import spanning_tree


@dataclass(frozen=True, eq=False)
class Scans:
    """Some scans of a store, with what all their `Person` objects share."""

    #: None if there are only diagrams.
    source: Store | None
    members: Sequence[int]
    #: One for each member.
    diagrams: Sequence[Diagram] | None
    distance: str
    #: By member: the spanning trees that have been computed.
    trees: dict[int, Ints] = field(default_factory=dict)
    #: Makes any network's diagram as `diagrams` were made. None if only diagrams were given.
    diagram_of: Callable[[Floats], Diagram] | None = None
    kept: KeptVectors = field(default_factory=KeptVectors)

    @classmethod
    def of(cls, cohort: Cohort) -> "Scans":
        """A cohort's scans. In a design of change, all the earlier ones come first."""
        source, members, diagrams = source_of_cohort(cohort)
        shared = (source.distance, source.trees, source.diagram_of, source.kept)
        return cls(source.store, members, diagrams, *shared)

    @property
    def store(self) -> Store:
        if self.source is None:
            raise UsageError("This view needs networks or lesions, and there are only diagrams.")
        return self.source

    @functools.cached_property
    def regions(self) -> tuple[str, ...]:
        """The regions' names. Diagrams alone give numbers, as far as their rings reach."""
        if self.source is not None:
            return self.source.atlas.regions
        rings = (ring for diagram in self.diagrams or () for ring in diagram.rings or () if ring)
        return tuple(map(str, range(1 + max(map(max, rings), default=0))))

    @functools.cached_property
    def edges(self) -> Ints:
        return np.column_stack(np.triu_indices(len(self.regions), 1))

    @functools.cached_property
    def partners(self) -> Ints:
        if not (pairs := homotopic_pairs(self.regions)):
            raise DataError("No two regions have names that differ only in their side.")
        return np.array(pairs)

    @functools.cached_property
    def masks(self) -> Masks:
        """Read together, so that all lie on one grid."""
        return self.store.masks(self.members)


@dataclass(frozen=True, eq=False)
class Person:
    """One scan, as a `View` gets it. Each thing is loaded when it is asked for.

    Examples
    --------
    The core makes one, and gives it to `View.vector`.

    >>> from tlsm_bids import View
    >>> from tlsm_bids.estimators import ScaffoldFeatures
    >>> class Look(View):
    ...     name, lies_on = "look", "edges"
    ...
    ...     def vector(self, person):
    ...         print(person, person.tree.tolist())
    ...         return person.on_edges(person.tree, [2, 3])
    >>> chain = [[1, 0.8, 0.1], [0.8, 1, 0.7], [0.1, 0.7, 1]]
    >>> ScaffoldFeatures(view=Look()).fit_transform([chain]).tolist()
    <Person in 3 regions> [[0, 1], [1, 2]]
    [[2.0, 3.0]]
    """

    _scans: Scans
    _row: int

    def __repr__(self) -> str:
        return f"<Person in {len(self.regions)} regions>"

    @property
    def regions(self) -> tuple[str, ...]:
        """The analysed regions' names."""
        return self._scans.regions

    @property
    def network(self) -> Floats:
        """(regions, regions) values of the kind `network_kind`; NaN where unusable."""
        return self._network.copy()

    @property
    def has_network(self) -> bool:
        """For a view of diagrams: False if a caller in Python gave the diagrams alone."""
        return self._scans.diagram_of is not None

    @property
    def usable(self) -> Flags:
        """For each region, whether the network has values for it."""
        return usable_regions(self._network)

    @property
    def network_kind(self) -> NetworkKind:
        """What `network` holds."""
        return self._scans.store.kind

    @property
    def edges(self) -> Floats:
        """The network's values under its kind's transform, ordered as `numpy.triu_indices`."""
        return self._between(self._scans.edges)

    @property
    def partner_edges(self) -> Floats:
        """Those of `edges` that join a region to its partner on the other side."""
        return self._between(self._scans.partners)

    @property
    def tree(self) -> Ints:
        """The minimum spanning tree under the run's distance, as (edges, 2) region indices."""
        scans, kind = self._scans, self.network_kind
        if self._member not in scans.trees:
            tree = spanning_tree(self.network, self._distance, self.regions, kind.zero_is_absent)
            scans.trees[self._member] = tree
        return scans.trees[self._member].copy()

    @property
    def diagram(self) -> Diagram:
        """The diagram of the chosen cycle set, with rings if the filtration gives them."""
        if self._scans.diagrams is None:
            raise UsageError("A view that uses diagrams must say so in its `reads`.")
        return self._scans.diagrams[self._row]

    @property
    def lesion_load(self) -> Floats:
        """The lesioned fraction of each region."""
        return self._scans.store.lesion_load(self._member).copy()

    @property
    def disconnection(self) -> Floats:
        """For each edge, the share of normative streamlines that the lesion cuts; NaN if none."""
        return self._scans.store.disconnection(self._member)[tuple(self._scans.edges.T)]

    @property
    def tract_damage(self) -> Floats:
        """The damaged share of each named tract."""
        store = self._scans.store
        if not (isinstance(store, TractStore) and store.tract_names([self._member])):
            raise DataError("There are no named tracts. Give the participant level --tracts.")
        return store.tract_damage(self._member).copy()

    @property
    def mask(self) -> Masks:
        """The lesion mask, as the only one of a `Masks` on the grid that everyone shares."""
        masks = self._scans.masks
        return replace(masks, voxels=(masks.voxels[self._row],))

    def distances(self, network: Floats) -> Floats:
        """Apply the run's distance to a matrix.

        Parameters
        ----------
        network : numpy.ndarray of shape (regions, regions)
            Values of the kind `network_kind`, for any regions, with no NaN.

        Returns
        -------
        numpy.ndarray
            Of the same shape. An absent edge is longer than all the others.
        """
        return to_distances(network, self._distance, self.network_kind.zero_is_absent)

    def diagram_of(self, network: Floats) -> Diagram:
        """Compute the diagram of another network, in the way that `diagram` was made.

        Parameters
        ----------
        network : numpy.ndarray of shape (regions, regions)
            Such as a changed copy of `network`.

        Returns
        -------
        Diagram
        """
        if self._scans.diagram_of is None:
            raise UsageError("This view must read diagrams, and needs the networks behind them.")
        return self._scans.diagram_of(network)

    def on_edges(self, pairs: Ints, values: Floats) -> Floats:
        """Make a vector over all edges from the values of some.

        Parameters
        ----------
        pairs : numpy.ndarray of shape (edges, 2)
            The indices of two different regions, in either order.
        values : numpy.ndarray of shape (edges,)
            Those of a pair that is listed several times are added up.

        Returns
        -------
        numpy.ndarray
            Ordered as `edges`, with 0 for every other edge.
        """
        size = len(self.regions)
        first, second = np.sort(np.asarray(pairs, np.intp).reshape(-1, 2), axis=1).T
        if ((first < 0) | (first == second) | (second >= size)).any():
            raise ValueError(f"An edge must join two different regions of the {size}.")
        positions = first * (2 * size - first - 1) // 2 + second - first - 1
        return np.bincount(positions, values, size * (size - 1) // 2).astype(float, copy=False)

    @property
    def _member(self) -> int:
        return self._scans.members[self._row]

    @functools.cached_property
    def _network(self) -> Floats:
        return self._scans.store.network(self._member)

    @property
    def _distance(self) -> str:
        kind = self.network_kind
        if not kind.distances:
            raise DataError(f"The network {kind.name!r} has no distance, and so no tree.")
        return distance_for(self._scans.distance, kind)

    def _between(self, pairs: Ints) -> Floats:
        return transformed(self._network[tuple(pairs.T)], self.network_kind)
