"""The scikit-learn transformers that `tlsm_bids.estimators` offers."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from tlsm_bids.api.arrays import checked_diagrams
from tlsm_bids.api.copies import NotCopies, refuse_copies_in_fit
from tlsm_bids.api.held import NUMBERED, HeldNetworks, hold_networks
from tlsm_bids.api.people import common_index, with_labels_of
from tlsm_bids.api.running import build_stage
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.errors import DataError, UsageError
from tlsm_bids.core.model.kinds import NetworkKind
from tlsm_bids.core.model.option_names import naming_arguments
from tlsm_bids.core.stages.contracts import Filtration, Kernel
from tlsm_bids.core.stages.diagram_maker import DiagramMaker
from tlsm_bids.core.stages.filtering import check_dimension, has_rings
from tlsm_bids.core.stages.person import Scans
from tlsm_bids.core.stages.views import View, needs_diagrams, places_of, vectors_of


class _Transformer(TransformerMixin, BaseEstimator):
    """Takes a matrix or a diagram for each person, where most transformers take a row."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = not isinstance(self, HeatFeatures)
        tags.transformer_tags.preserves_dtype = []
        return tags


class Diagrams(_Transformer):
    """Turn each network into its persistence diagram.

    The input is what `tlsm_bids.compare_networks` takes, such as the (people, regions, regions)
    array of nilearn's ``ConnectivityMeasure``. The output is a list of `tlsm_bids.Diagram`, with
    rings if the filtration has any.

    Parameters
    ----------
    distance : str, default "1-r"
        As ``--distance``. ``rank`` makes the diagram blind to overall strength. For a kind other
        than correlations, the default is the kind's own.
    filtration : str or Filtration, default "rips"
    dimension : int, default 1
        0 for components, 1 for loops, 2 for voids.
    kind : str or NetworkKind, optional
        What the values are, as in `tlsm_bids.compare_networks`.
    not_copies : iterable or bool, default False
        As in `tlsm_bids.compare_networks`. Give True to fit on a bootstrap sample.

    Attributes
    ----------
    regions_ : tuple of str
        The regions' names, or else their row numbers. Later networks must have the same regions.
    kind_ : NetworkKind
    filtration_ : Filtration

    Examples
    --------
    >>> from tlsm_bids.estimators import Diagrams
    >>> loop = [[1, 0.8, 0.1, 0.8], [0.8, 1, 0.8, 0.1], [0.1, 0.8, 1, 0.8], [0.8, 0.1, 0.8, 1]]
    >>> Diagrams().fit_transform([loop])
    [<Diagram of dimension 1: 1 bar with rings, the longest from 0.2 to 0.9>]
    """

    def __init__(
        self,
        *,
        distance: str = "1-r",
        filtration: str | Filtration = defaults.FILTRATION,
        dimension: int = 1,
        kind: str | NetworkKind | None = None,
        not_copies: NotCopies = False,
    ) -> None:
        self.distance = distance
        self.filtration = filtration
        self.dimension = dimension
        self.kind = kind
        self.not_copies = not_copies

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the settings, and note the regions of the networks `X`. `y` is not learned from."""
        common_index([("X", X), ("y", y)])
        held, stage = hold_networks(X, self.kind), build_stage(Filtration, self.filtration)
        check_dimension(stage, self.dimension)
        refuse_copies_in_fit(X, y, held, self.not_copies)
        self.regions_, self.kind_, self.filtration_ = held.atlas.regions, held.kind, stage
        return self

    def transform(self, X: Any) -> list[Diagram]:
        """Compute the diagram of each of the networks `X`."""
        check_is_fitted(self)
        held = _like_fitted(X, self.kind, self.kind_, self.regions_)
        stage, rings = self.filtration_, has_rings(self.filtration_, self.dimension)
        with naming_arguments():
            found = held.tested_diagrams(stage, self.distance, self.dimension, rings)
        return with_labels_of(X, found)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Do nothing, since diagrams are not a table. A pipeline needs this method to exist."""
        return self


class HeatFeatures(_Transformer):
    """Turn each diagram into a vector, so that dot products are the paper's heat kernel.

    The features are the damped coefficients of the diagram in the eigenfunctions of the
    birth-death triangle. They tell how long the loops last, but not where they lie. Do not
    standardise them, which would undo the smoothing.

    Parameters
    ----------
    sigma : float, default 10
        The bandwidth, in squared pixels of a triangle 100 pixels wide. A larger one smooths more,
        and gives fewer features.
    boundary : {"neumann", "dirichlet"}, default "neumann"
        ``dirichlet`` discounts short-lived loops.
    side : float, optional
        The triangle's side. By default, the largest finite birth or death in the fit. A later bar
        that reaches beyond it is cut there.

    Attributes
    ----------
    kernel_ : Kernel
        The kernel, with its side fixed.
    side_ : float
    dimension_ : int
        That of the fitted diagrams.

    Examples
    --------
    >>> from tlsm_bids import Diagram
    >>> from tlsm_bids.estimators import HeatFeatures
    >>> heat = HeatFeatures(sigma=300).fit([Diagram([[0.2, 0.5]]), Diagram([[0.3, 0.8]])])
    >>> heat.side_
    0.8
    >>> heat.transform([Diagram([[0.1, 0.4], [0.3, 0.6]])]).shape
    (1, 31)
    """

    def __init__(
        self, *, sigma: float = 10.0, boundary: str = "neumann", side: float | None = None
    ) -> None:
        self.sigma = sigma
        self.boundary = boundary
        self.side = side

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the triangle's side from the diagrams `X`. `y` is not learned from."""
        common_index([("X", X), ("y", y)])
        diagrams = _some_diagrams(X)
        if isinstance(self.sigma, str):
            raise UsageError("`sigma` must be a number. To choose one, search over several.")
        side = self._kernel(self.side).fit(diagrams).side
        self.side_, self.kernel_, self.dimension_ = side, self._kernel(side), diagrams[0].dimension
        return self

    def transform(self, X: Any) -> Floats:
        """Give a row of features for each of the diagrams `X`."""
        check_is_fitted(self)
        diagrams = _some_diagrams(X)
        if diagrams[0].dimension != self.dimension_:
            raise DataError(
                f"These diagrams are of dimension {diagrams[0].dimension}, and the fitted ones of "
                f"dimension {self.dimension_}. Compute both in the same way."
            )
        return self.kernel_.features(diagrams)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Name the features ``heat0``, ``heat1`` and so on."""
        check_is_fitted(self)
        count = self.kernel_.features([Diagram(np.empty((0, 2)))]).shape[1]
        return np.array([f"{defaults.KERNEL}{number}" for number in range(count)], dtype=object)

    def _kernel(self, side: float | None) -> Kernel:
        name = defaults.PAPER_KERNEL.partition(":")[0]
        options = f"sigma={self.sigma},boundary={self.boundary},side={side}"
        return build_stage(Kernel, f"{name}:{options}")


class ScaffoldFeatures(_Transformer):
    """Turn each person into weights on edges, which keep where the loops or the tree lie.

    The features are those of a view that lies on edges, as the omnibus test has them. For
    ``rings``, an edge's weight is the square root of its share of the rings' persistence, over
    noisy copies of the network. For ``backbone``, it is the square root of its chance of being in a
    random spanning tree. An edge to an unusable region takes its mean in the fit.

    The input is networks, as for `Diagrams`. For rings it may also be diagrams that have rings.
    Those cannot be perturbed, so they give the view ``rings:jitter=0``.

    Parameters
    ----------
    view : str or View, default "rings"
        Any view of networks that lies on edges, such as ``backbone``, ``direct`` or a plugin's.
    distance, kind, not_copies
        As in `Diagrams`. They are not used if the input is diagrams.

    Attributes
    ----------
    edges_ : numpy.ndarray of shape (features, 2)
        Each feature's two rows of the network. Only edges that someone in the fit has are
        features; the others would get no weight in a linear model.
    means_ : numpy.ndarray of shape (features,)
    regions_ : tuple of str or None
        As in `Diagrams`; None if the input was diagrams.
    kind_ : NetworkKind or None

    Examples
    --------
    >>> from tlsm_bids.estimators import ScaffoldFeatures
    >>> loop = [[1, 0.8, 0.1, 0.7], [0.8, 1, 0.8, 0.1], [0.1, 0.8, 1, 0.8], [0.7, 0.1, 0.8, 1]]
    >>> scaffold = ScaffoldFeatures(view="rings:jitter=0")
    >>> scaffold.fit_transform([loop]).tolist()
    [[0.5, 0.5, 0.5, 0.5]]
    >>> scaffold.get_feature_names_out().tolist()
    ['0|1', '0|3', '1|2', '2|3']
    >>> ScaffoldFeatures(view="tree").fit([loop]).edges_.tolist()
    [[0, 1], [1, 2], [2, 3]]
    """

    def __init__(
        self,
        *,
        view: str | View = defaults.SCAFFOLD_VIEW,
        distance: str = "1-r",
        kind: str | NetworkKind | None = None,
        not_copies: NotCopies = False,
    ) -> None:
        self.view = view
        self.distance = distance
        self.kind = kind
        self.not_copies = not_copies

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn which edges anyone in `X` has. `y` is not learned from."""
        self.fit_transform(X, y)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        """Fit and transform `X`, computing its rings or trees only once."""
        common_index([("X", X), ("y", y)])
        held = None if _holds_diagrams(X) else hold_networks(X, self.kind)
        if held is not None:
            refuse_copies_in_fit(X, y, held, self.not_copies)
        edges, values = self._vectors(X, held)
        if not len(edges):
            raise DataError(
                "Nobody has an edge in this view, so there are no features. Try another."
            )
        self.edges_ = np.unique(edges, axis=0)
        self.regions_ = held.atlas.regions if held else None
        self.kind_ = held.kind if held else None
        features = self._rows(edges, values)
        known = np.maximum((~np.isnan(features)).sum(axis=0), 1)
        self.means_ = np.nansum(features, axis=0) / known
        return self._filled(features)

    def transform(self, X: Any) -> Floats:
        """Give a row of features for each person in `X`."""
        check_is_fitted(self)
        if _holds_diagrams(X) != (self.regions_ is None):
            fitted = "diagrams" if self.regions_ is None else "networks"
            raise UsageError(f"This was fitted on {fitted}, so give it {fitted}.")
        held = None
        if self.regions_ is not None and self.kind_ is not None:
            held = _like_fitted(X, self.kind, self.kind_, self.regions_)
        return self._filled(self._rows(*self._vectors(X, held)))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Name each feature by its two regions, joined by ``|``."""
        check_is_fitted(self)
        names = self.regions_ or range(self.edges_.max() + 1)
        return np.array([f"{names[a]}|{names[b]}" for a, b in self.edges_], dtype=object)

    def _vectors(self, X: Any, held: HeldNetworks | None) -> tuple[Ints, Floats]:
        """The edges that anyone in `X` has in the view, and everyone's values on them."""
        view = build_stage(View, self.view)
        if view.lies_on not in ("edges", "partners"):
            raise UsageError(f"`view` must lie on edges, and {view.name!r} does not.")
        if held is None and not needs_diagrams(view):
            raise UsageError(
                f"The view {view.name} needs networks. Leave Diagrams out of the pipeline."
            )
        rows, diagrams, maker = range(len(X if held is None else held.participants)), None, None
        with naming_arguments():
            if held is None:
                diagrams = _some_diagrams(X)
            elif needs_diagrams(view):
                stage = build_stage(Filtration, defaults.FILTRATION)
                diagrams = held.tested_diagrams(stage, self.distance, 1, rings=True)
                maker = DiagramMaker(stage, held.atlas, held.kind, self.distance)
            scans = Scans(held, rows, diagrams, self.distance, diagram_of=maker)
            values, edges = vectors_of(view, scans), places_of(view, scans)
        assert edges is not None
        used = np.flatnonzero((values != 0).sum(axis=0))
        return edges[used], values[:, used].toarray() if view.sparse else values[:, used]

    def _filled(self, features: Floats) -> Floats:
        return np.where(np.isnan(features), self.means_, features)

    def _rows(self, edges: Ints, values: Floats) -> Floats:
        """The values on the fitted edges."""
        column = {(a, b): number for number, (a, b) in enumerate(self.edges_.tolist())}
        features = np.zeros((len(values), len(column) + 1))  # the last takes unknown edges
        features[:, [column.get((a, b), -1) for a, b in edges.tolist()]] = values
        return features[:, :-1]


def _holds_diagrams(X: Any) -> bool:
    return hasattr(X, "__len__") and isinstance(next(iter(X), None), Diagram)


def _some_diagrams(X: Any) -> list[Diagram]:
    diagrams = checked_diagrams(X)
    if not diagrams:
        raise DataError("There are no diagrams.")
    return diagrams


def _like_fitted(
    X: Any, asked: str | NetworkKind | None, kind: NetworkKind, regions: tuple[str, ...]
) -> HeldNetworks:
    """The networks `X`, if they have the kind and the regions of those that were fitted."""
    own = getattr(X, "attrs", {}).get("kind", kind)
    if asked is None and own != kind:
        raise DataError(f"These networks hold {own.words}, and the fitted ones {kind.words}.")
    held = hold_networks(X, kind)
    if len(held.atlas.regions) != len(regions):
        raise DataError(
            f"These networks have {len(held.atlas.regions)} regions, and the fitted ones had "
            f"{len(regions)}. Use one atlas for both."
        )
    both_named = held.atlas.name != NUMBERED and not all(map(str.isdigit, regions))
    if both_named and held.atlas.regions != regions:
        raise DataError("These networks' regions are not the fitted ones, in the same order.")
    return replace(held, atlas=replace(held.atlas, regions=regions))
