"""How the core calls a stage.

What a stage returns is checked against its contract, and any failure names the stage. An
`Allowance` tells it how many threads it may use, and where to report its progress.
"""

import io
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tlsm_bids.core.connectivity.series import RegionSeries
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.effects import Effect, Effects
from tlsm_bids.core.model.embedding import Embedding, Surfaces
from tlsm_bids.core.model.errors import DataError, PluginError, TlsmError, UsageError
from tlsm_bids.core.model.extras import Coverage, Extras, FeatureMap, Picture
from tlsm_bids.core.model.kinds import holds_correlations
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.stages.cohort import Cohort, offering_stages
from tlsm_bids.core.stages.contracts import Evaluator, Kernel, Measure, Stage, Statistic
from tlsm_bids.core.topology.distances import usable_regions


@contextmanager
def blaming(stage: Stage) -> Iterator[None]:
    """Turn anything unexpected into a PluginError that names `stage`."""
    try:
        yield
    except (TlsmError, MemoryError):
        raise
    except Exception as error:
        raise PluginError(
            f"The stage {stage.name!r} ({type(stage).__name__}) failed: {type(error).__name__}: "
            f"{error} Run with -v for the traceback, and tell the plugin's author."
        ) from error


def expect(value: Any, kind: type) -> Any:
    """`value`, if it is of the type that the contract asks for."""
    if not isinstance(value, kind):
        raise TypeError(f"It returned {type(value).__name__}, not {kind.__name__}.")
    return value


def _expect_shape(values: Any, shape: tuple[int, ...]) -> Floats:
    array = np.asarray(values)
    if array.shape != shape:
        raise ValueError(f"It returned an array of shape {array.shape}, not {shape}.")
    if array.dtype != np.float32:
        array = array.astype(float, copy=False)
    # NaN reaches no threshold, so it would silently make p too small.
    if np.isnan(array.max(initial=0)):
        raise ValueError("It returned NaN.")
    return array


def overrides(instance: object, base: type, method: str) -> bool:
    """Whether `instance` supplies one of `base`'s optional methods."""
    return getattr(type(instance), method, None) not in (None, getattr(base, method))


def estimate(measure: Measure, series: RegionSeries) -> Floats:
    """Apply a measure, and check that the matrix is what its kind says."""
    with blaming(measure):
        network = np.array(measure.estimate(series), dtype=float)
        size = len(series.regions)
        if network.shape != (size, size):
            raise ValueError(f"It returned an array of shape {network.shape}, not {(size, size)}.")
        usable = usable_regions(network)
        if not usable.any():
            raise DataError(f"The measure {measure.name!r} gave no value for any pair of regions.")
        block = network[np.ix_(usable, usable)]
        off_diagonal = ~np.eye(len(block), dtype=bool)
        edges = block[off_diagonal]
        if not np.isfinite(edges).all():
            raise ValueError("It returned NaN or infinity for a pair of usable regions.")
        if np.abs(edges - block.T[off_diagonal]).max() > 1e-6 * np.abs(edges).max():
            raise ValueError("It returned a matrix that is not symmetric.")
        kind = measure.kind
        bounded = holds_correlations(kind) or kind.transform == "fisher-z"
        if bounded and np.abs(edges).max() > 1 + 1e-6:
            raise ValueError("It returned values beyond ±1, but its kind is a correlation.")
        if (kind.transform == "log" or not holds_correlations(kind)) and edges.min() < 0:
            raise ValueError("It returned negative values, which its kind cannot take.")
    return np.where(np.outer(usable, usable), (network + network.T) / 2, np.nan)


def embed(kernel: Kernel, diagrams: Sequence[Diagram]) -> Embedding:
    """Fit a kernel, and check what it returns."""
    with blaming(kernel):
        embedding: Embedding = expect(kernel.fit(diagrams), Embedding)
        _expect_shape(embedding.grams[0], (len(diagrams),) * 2)

    def surfaces() -> Surfaces:
        with blaming(kernel):
            found: Surfaces = expect(embedding.surfaces and embedding.surfaces(), Surfaces)
            _expect_shape(found.values, (len(diagrams), len(found.points)))
            return found

    return replace(embedding, surfaces=embedding.surfaces and surfaces)


class KernelFits:
    """Fits kernels to one set of diagrams, each of them once."""

    def __init__(self, diagrams: Sequence[Diagram] | None) -> None:
        self._diagrams = diagrams
        self._embeddings: dict[tuple[type, str], Embedding] = {}

    def __call__(self, kernel: Kernel) -> Embedding:
        if self._diagrams is None:
            raise UsageError("A stage that uses diagrams must say so in its `reads`.")
        key = type(kernel), repr(kernel)
        if key not in self._embeddings:
            self._embeddings[key] = embed(kernel, self._diagrams)
        return self._embeddings[key]


class Guarded(Evaluator):
    """A statistic's evaluator, with every answer checked."""

    def __init__(
        self, statistic: Statistic, cohort: Cohort, design: Design, prepared: Any = None
    ) -> None:
        self._stage, self._rows = statistic, len(design)
        with blaming(statistic):
            self._inner: Any = prepared or statistic.prepare(
                offering_stages(cohort, statistic.other_stages), design
            )
            for name in Evaluator.__annotations__:
                setattr(self, name, getattr(self._inner, name, getattr(Evaluator, name)))
            self.maps = tuple(_with_columns(feature_map) for feature_map in self.maps)
            columns = [int(np.max(m.columns)) + 1 for m in self.maps if m.columns is not None]
            self.view_names = tuple(map(str, self.view_names))
            self.view_descriptions = tuple(map(str, self.view_descriptions))
            if len(self.view_descriptions) not in (0, len(self.view_names)):
                raise ValueError("It must describe each of its views, or none.")
            if self.view_names and self.maps:
                raise ValueError("A map cannot have views.")
            columns += [len(self.view_names)] if self.view_names else []
            self._features = (max(columns),) if columns else ()
            if self.tail != "greater" and not (self.maps and self.tail in ("less", "two-sided")):
                raise ValueError(f"Its tail cannot be {self.tail!r}.")
            if bool(self.counted_label) != (self.reported is not None):
                raise ValueError("It must set both counted_label and reported, or neither.")
            if self.reported is not None:
                self.reported = _expect_shape(self.reported, self._features if self.maps else ())
            if self.group_means is not None:
                shape = (len(design.levels), *self._features)
                self.group_means = _expect_shape(self.group_means, shape)
        self.weights: Guarded | None = (
            Guarded(statistic, cohort, design, self.weight_map) if self.weight_map else None
        )
        self.parts = {
            str(name): (Guarded(statistic, cohort, design, evaluator), design)
            for name, (evaluator, design) in self.tested_parts.items()
        }
        self.draws_at_once: int | None = getattr(self._inner, "draws_at_once", None)
        self.has_family_statistic = overrides(self._inner, Evaluator, "family_statistic")
        self.has_scores = overrides(self._inner, Evaluator, "held_out_scores")
        self._score_shape = design.tested.shape if self.has_scores else ()
        self.can_walk = overrides(self._inner, Evaluator, "walk")
        self.can_enhance = overrides(self._inner, Evaluator, "enhance")
        self.can_refit = self._supplies("refit")

    @property
    def columns(self) -> int:
        """The number of a map's columns."""
        return sum(self._features)

    @property
    def inner(self) -> Any:
        """The stage's own evaluator."""
        return self._inner

    def __call__(self, orders: NDArray[Any]) -> Floats:
        with blaming(self._stage):
            return _expect_shape(self._inner(orders), (len(orders), *self._features))

    def walk(self, orders: Ints, swaps: Ints) -> Floats:
        with blaming(self._stage):
            return _expect_shape(self._inner.walk(orders, swaps), swaps.shape[:2])

    def enhance(self, values: Floats) -> Floats:
        with blaming(self._stage):
            return _expect_shape(self._inner.enhance(values), values.shape)

    def family_statistic(self, values: Floats) -> Floats:
        with blaming(self._stage):
            return _expect_shape(self._inner.family_statistic(values), values.shape[:1])

    def effect(self) -> Effect | None:
        if not self._supplies("effect"):
            return None
        with blaming(self._stage):
            if (found := self._inner.effect()) is None:
                return None
            value, low, high = map(float, (expect(found, Effect).value, found.low, found.high))
            if low > high:
                raise ValueError(f"Its effect's interval runs backwards, from {low} to {high}.")
            return Effect(value, low, high, str(found.unit))

    def effect_values(self) -> Floats | None:
        if not self._supplies("effect_values"):
            return None
        with blaming(self._stage):
            found = self._inner.effect_values()
            return None if found is None else np.asarray(found, dtype=float).reshape(self._rows)

    def place_effects(self) -> Effects | None:
        if not self._supplies("place_effects"):
            return None
        with blaming(self._stage):
            if (found := self._inner.place_effects()) is None:
                return None
            value, low, high = map(self._by_column, expect(found, Effects).columns().values())
            return Effects(value, low, high, str(found.unit))

    def refit(self, rows: Ints, design: Design) -> Floats:
        with blaming(self._stage):
            return self._by_column(self._inner.refit(rows, design))

    def _supplies(self, method: str) -> bool:
        """Whether it has the method. An older plugin may have an attribute of that name."""
        return overrides(self._inner, Evaluator, method) and callable(getattr(self._inner, method))

    def _by_column(self, values: Any) -> Floats:
        """A number or NaN for each column of the map."""
        array = np.asarray(values, dtype=float)
        if array.shape != self._features:
            raise ValueError(f"It returned an array of shape {array.shape}, not {self._features}.")
        return array

    def held_out_scores(self, views: Sequence[str]) -> Floats:
        with blaming(self._stage):
            return _expect_shape(self._inner.held_out_scores(views), self._score_shape)

    def coverage(self, critical: float) -> Coverage | None:
        if not self._supplies("coverage"):
            return None
        with blaming(self._stage):
            found = self._inner.coverage(critical)
            return found and expect(found, Coverage)

    def follow_up(self, significant: Ints) -> Extras:
        if not overrides(self._inner, Evaluator, "follow_up"):
            return Extras()
        with blaming(self._stage):
            return plain_extras(self._inner.follow_up(significant))

    def extras(self) -> Extras:
        with blaming(self._stage):
            return plain_extras(getattr(self._inner, "extras", Extras)())


def _with_columns(feature_map: Any) -> FeatureMap:
    places = np.asarray(expect(feature_map, FeatureMap).places)
    widths = {"edges": (2,), "plane": (2,), "networkpairs": (2,), "regions": (), "voxels": ()}
    width = (widths | {"tracts": ()})[feature_map.kind]
    are_names = feature_map.kind in ("networkpairs", "tracts")
    _expect_shape(np.zeros(places.shape) if are_names else places, (len(places), *width))
    columns = np.arange(len(places)) if feature_map.columns is None else feature_map.columns
    _expect_shape(columns, (len(places),))
    details = feature_map.details and _plain_table(feature_map.details)
    if details and len(details) != len(places):
        raise ValueError(f"Its map has {len(details)} rows of details for {len(places)} places.")
    return replace(feature_map, places=places, columns=np.asarray(columns), details=details)


def plain_extras(extras: Any) -> Extras:
    """Copy a stage's extras into core types, so that a process without the plugin can load them."""
    tables = {name: _plain_table(table) for name, table in expect(extras, Extras).tables.items()}
    if any(feature_map.values is None for feature_map in extras.maps):
        raise ValueError("A map in Extras needs its values.")
    for own in (own for own in extras.maps if own.effects is not None):
        if len(expect(own.effects, Effects).value) != len(own.places):
            raise ValueError("A map in Extras needs an effect for each of its places, or none.")
    if any(own.foci is not None and own.kind != "voxels" for own in extras.maps):
        raise ValueError("Only a map by voxel can have foci.")
    figures = {str(caption): _picture(figure) for caption, figure in extras.figures.items()}
    notes = tuple(map(str, extras.notes))
    return Extras(
        tables, tuple(extras.plots), tuple(extras.maps), notes, figures, str(extras.answer)
    )


def _plain_table(table: Table) -> Table:
    def plain(cell: Any) -> Any:
        cell = cell.item() if isinstance(cell, np.generic) else cell
        return cell if cell is None or type(cell) in (bool, int, float) else str(cell)

    def plain_column(cells: Any) -> list[Any]:
        is_numeric = isinstance(cells, np.ndarray) and cells.ndim == 1 and cells.dtype.char in "?ld"
        return cells.tolist() if is_numeric else [plain(cell) for cell in cells]

    columns = {str(name): plain_column(cells) for name, cells in table.columns.items()}
    return Table(columns, dict(table.descriptions))


def _picture(figure: Any) -> Picture:
    import matplotlib
    from matplotlib.figure import Figure

    svg, png = io.BytesIO(), io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "tlsm-bids"}):
        expect(figure, Figure).savefig(png, format="png", dpi=300, bbox_inches="tight")
        figure.savefig(svg, format="svg", dpi=200, bbox_inches="tight", metadata={"Date": None})
    return Picture(svg.getvalue(), png.getvalue())


@dataclass(frozen=True)
class Allowance:
    """The threads that the running step may use, and the way to report its progress."""

    threads: int = 1
    #: Called with a description of the work, and the share of it that is done.
    report: Callable[[str, float], None] = lambda description, share: None


_allowance: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


@contextmanager
def allowing(allowance: Allowance) -> Iterator[None]:
    """Give the stages that run inside this block an allowance."""
    token = _allowance.set(allowance)
    try:
        yield
    finally:
        _allowance.reset(token)


def current_allowance() -> Allowance:
    """The allowance in force. Outside a workflow it is one thread, with no progress shown."""
    return _allowance.get() or Allowance()


T = TypeVar("T")
R = TypeVar("R")


def parallel_map(function: Callable[[T], R], items: Sequence[T], description: str) -> list[R]:
    """Apply `function` to `items` on the threads that the run allows, and show the progress.

    It is quicker only if `function` spends its time in compiled code that releases the GIL.

    Parameters
    ----------
    function : callable
    items : sequence
    description : str
        What the progress bar says.

    Returns
    -------
    list
        The results, in the order of `items`.

    Examples
    --------
    >>> from tlsm_bids import parallel_map
    >>> parallel_map(sum, [[1, 2], [3, 4]], "Adding")
    [3, 7]
    """
    allowance = current_allowance()
    results = []
    pool = ThreadPoolExecutor(allowance.threads)
    try:
        for result in pool.map(function, items):
            results.append(result)
            allowance.report(description, len(results) / len(items))
    finally:
        pool.shutdown(cancel_futures=True)
    return results
