"""Views, which turn a person into a vector, and the statistics that use them."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.errors import PluginError
from tlsm_bids.core.model.kinds import NetworkKind
from tlsm_bids.core.model.network_names import network_of, without_network
from tlsm_bids.core.model.results import TOPOLOGICAL
from tlsm_bids.core.stages.cohort import Cohort, with_network
from tlsm_bids.core.stages.contracts import Kernel, Reads, Stage, Statistic
from tlsm_bids.core.stages.guards import blaming
from tlsm_bids.core.stages.person import Person, Scans

Source = Literal[
    "networks", "diagrams", "rings", "lesion_loads", "masks", "disconnection", "tracts"
]
Places = Literal["edges", "partners", "regions"]
#: The things that an answer can say a view is evidence of.
Shows = Literal[
    "cycle-places",
    "bars",
    "backbone",
    "shape",
    "connectivity",
    "regional-damage",
    "lesion-location",
    "tract-damage",
    "disconnection",
]

#: For each source: what a statistic must read to get it, and what its views show by default.
_SOURCES: Mapping[Source, tuple[tuple[Reads, ...], Shows]] = {
    "networks": (("networks",), "connectivity"),
    "diagrams": (("diagrams",), "shape"),
    # If the filtration gives no rings, the test goes on without this view.
    "rings": (("diagrams",), "shape"),
    "lesion_loads": (("lesion_loads",), "regional-damage"),
    "masks": (("masks",), "lesion-location"),
    "disconnection": (("lesion_loads", "masks"), "disconnection"),
    "tracts": (("tracts",), "tract-damage"),
}


@dataclass(frozen=True)
class View(Stage):
    """Turns one person's network or lesion into a vector. It never sees scores or other people.

    `methods` says in plain words what the vector holds.

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import View
    >>> from tlsm_bids.estimators import ScaffoldFeatures
    >>> class Negative(View):
    ...     name, lies_on = "negative", "edges"
    ...
    ...     def vector(self, person):
    ...         return np.maximum(-person.edges, 0)
    >>> network = [[1, 0.8, -0.1], [0.8, 1, 0.2], [-0.1, 0.2, 1]]
    >>> ScaffoldFeatures(view=Negative()).fit([network]).edges_.tolist()
    [[0, 2]]
    """

    #: What it takes from a `Person`. Those who lack it are left out.
    reads: ClassVar[Source] = "networks"
    #: Whether the vector has a value for each edge, each pair of homotopic partners, or each
    #: region. With None it may have any length, and gives no map.
    lies_on: ClassVar[Places | None] = None
    #: What a result that it carries is evidence of. None claims no more than what it `reads`.
    shows: ClassVar[Shows | None] = None
    #: Whether most values are 0 and none is NaN. Only the others are then kept in memory.
    sparse: ClassVar[bool] = False
    #: Whether it is slow to compute. Each scan's vector is then made once in a run, and kept in
    #: single precision.
    costly: ClassVar[bool] = False

    def suits(self, kind: NetworkKind) -> bool:
        """Optional: whether networks of this kind can give the view. If not, a default omits it."""
        return True

    def vector(self, person: Person) -> Floats:
        """Compute the person's features.

        Parameters
        ----------
        person : Person

        Returns
        -------
        numpy.ndarray
            Of the same length for everyone. NaN is a missing value, and takes the others' mean.

        Raises
        ------
        DataError
            If these data cannot give the view. The test goes on without it, and says why.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class KernelView(View):
    """A kernel that is named in place of a view. It gives inner products, and no vectors."""

    reads = "diagrams"
    shows = "bars"

    kernel: Kernel


@dataclass(frozen=True)
class ViewStatistic(Statistic):
    """A statistic whose features come from views that the user may choose.

    It names them in `view_names`. Its `reads` and `other_stages` follow from those.

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import ViewStatistic, compare_networks
    >>> class Apart(ViewStatistic):
    ...     name, view_names = "apart", ("edges",)
    ...
    ...     def prepare(self, cohort, design):
    ...         values, _ = self.vectors(cohort, "edges")
    ...         weights = (np.array([-1, 1]) / design.sizes)[design.groups]
    ...         return lambda orders: np.linalg.norm(weights[orders] @ values, axis=1)
    >>> networks = [np.corrcoef(s) for s in np.random.default_rng(0).normal(size=(8, 5, 50))]
    >>> compare_networks(networks, list("aaaabbbb"), test=Apart()).exact
    True
    """

    #: The registry sets this when it builds the stage.
    _find_view: Callable[[str], View] | None = field(
        default=None, kw_only=True, repr=False, compare=False, metadata={"internal": True}
    )

    @property
    def view_names(self) -> Sequence[str]:
        """The specifications of its views. A kernel's may stand among them."""
        raise NotImplementedError

    @property
    def reads(self) -> Collection[Reads]:
        """What its views read. A view of topology makes it a test on diagrams."""
        views = [self.view(spec) for spec in self.view_names]
        on_diagrams: set[Reads] = {"diagrams"} if any(map(is_topological, views)) else set()
        return tuple(sorted(on_diagrams.union(*map(cohort_reads, views))))

    @property
    def other_stages(self) -> Sequence[tuple[type[Stage], str]]:
        return [(kind_of_view(self.view(s)), without_network(s)) for s in self.view_names]

    def on_views(self, specs: Sequence[str]) -> "ViewStatistic | None":
        """Optional: the same test on other views. It then takes several networks too.

        The core asks for its views of topology alone, to check them against their rivals, and for
        the views of each of several networks, which are named as ``pearson.rings``.
        """
        return None

    @staticmethod
    def network_of(spec: str) -> str:
        """The network that a view names, as ``pearson.rings`` does; empty if it names none."""
        return network_of(spec)

    def cohort_of(self, cohort: Cohort, spec: str) -> Cohort:
        """The cohort in the network that a view names. `vectors` finds that by itself."""
        return with_network(cohort, network_of(spec))

    def view(self, spec: str) -> View:
        """The registered view of that specification. A kernel comes as a view on no places."""
        if self._find_view is None:
            raise PluginError(f"The stage {self.name!r} has no views until a test is run with it.")
        return self._find_view(spec)

    def kernel_of(self, spec: str) -> Kernel | None:
        """The kernel that a specification names, for the `grams` of `cohort_of`; else None."""
        view = self.view(spec)
        return view.kernel if isinstance(view, KernelView) else None

    def vectors(self, cohort: Cohort, spec: str) -> tuple[Any, Ints | None]:
        """Everyone's vectors in one view.

        Parameters
        ----------
        cohort : Cohort
        spec : str
            A view's specification, not a kernel's.

        Returns
        -------
        values : numpy.ndarray or scipy.sparse.csr_array
            A row for each scan, which `Cohort.per_row` turns into the design's rows. It is sparse
            if the view is.
        places : numpy.ndarray or None
            Each column's region indices: (features, 2) on edges, and (features, 1) on regions.

        Raises
        ------
        DataError
            If this cohort cannot give the view.
        """
        view, scans = self.view(spec), Scans.of(self.cohort_of(cohort, spec))
        return vectors_of(view, scans), places_of(view, scans)


def own_views(stage: Stage) -> dict[str, View]:
    """By specification, the views that a stage takes its features from, without the kernels."""
    if not isinstance(stage, ViewStatistic):
        return {}
    return {spec: stage.view(spec) for spec in stage.view_names if stage.kernel_of(spec) is None}


def view_sources(stage: Stage) -> frozenset[str]:
    """What the participant level must have saved of a scan for a stage's `own_views`."""
    return frozenset(map(stored_source, own_views(stage).values()))


def shown_by(view: View | type[View]) -> Shows:
    """What a result that the view carries is evidence of."""
    return view.shows or _SOURCES[view.reads][1]


def is_topological(view: View) -> bool:
    """Whether the view depends on the run's distance, as diagrams and spanning trees do."""
    return shown_by(view) in TOPOLOGICAL or needs_diagrams(view)


def needs_diagrams(view: View) -> bool:
    """Whether the view reads a person's diagram."""
    return "diagrams" in cohort_reads(view)


def stored_source(view: View) -> str:
    """What the participant level must have saved of a scan for the view."""
    return "networks" if needs_diagrams(view) else view.reads


def cohort_reads(view: View) -> tuple[Reads, ...]:
    """What a statistic must read from the cohort in order to use the view."""
    return _SOURCES[view.reads][0]


def kind_of_view(view: View) -> type[Stage]:
    """The kind of stage under which the registry lists the view."""
    return Kernel if isinstance(view, KernelView) else View


def places_of(view: View, scans: Scans) -> Ints | None:
    """The regions that each of the view's features lies on."""
    if view.lies_on == "regions":
        return np.arange(len(scans.regions))[:, None]
    if view.lies_on is None:
        return None
    return scans.edges if view.lies_on == "edges" else scans.partners


def vectors_of(view: View, scans: Scans) -> Any:
    """The (scans, features) vectors, checked. They are a `csr_array` if the view is sparse."""
    places, count = places_of(view, scans), len(scans.members)
    first = _vector(view, scans, 0, None if places is None else len(places))
    vectors = (_vector(view, scans, row, len(first)) if row else first for row in range(count))
    if not view.sparse:
        values = np.empty((count, len(first)))
        for row, vector in enumerate(vectors):
            values[row] = vector
        return values
    from scipy.sparse import csr_array

    columns, filled = [], []
    for vector in vectors:
        columns.append(np.flatnonzero(vector))
        filled.append(vector[columns[-1]])
    starts = np.cumsum([0, *map(len, columns)])
    return csr_array((np.concatenate(filled), np.concatenate(columns), starts), (count, len(first)))


def _vector(view: View, scans: Scans, row: int, length: int | None) -> Floats:
    compute = functools.partial(checked_vector, view, Person(scans, row), length)
    if not view.costly:
        return compute()
    vector = scans.kept.get(view, scans.members[row], compute).astype(float)
    with blaming(view):
        _check_shape(vector, length)
    return vector


def _check_shape(vector: Floats, length: int | None) -> None:
    if vector.ndim != 1 or length not in (None, len(vector)):
        wanted = "a vector" if length is None else f"({length},)"
        raise ValueError(f"It returned an array of shape {vector.shape}, not {wanted}.")


def checked_vector(view: View, person: Person, length: int | None) -> Floats:
    """The person's vector, if it is as the contract asks. `length` None allows any length."""
    with blaming(view):
        vector = np.asarray(view.vector(person), dtype=float)
        _check_shape(vector, length)
        if not np.isfinite(vector).all() and (view.sparse or np.isinf(vector).any()):
            raise ValueError("It returned infinity, or NaN although it is sparse.")
    return vector
