"""The people of one test, and what a statistic may read about them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from tlsm_bids.model.arrays import Floats, Ints
from tlsm_bids.model.atlas import Atlas
from tlsm_bids.model.diagram import Diagram
from tlsm_bids.model.embedding import Embedding, Surfaces
from tlsm_bids.model.errors import UsageError
from tlsm_bids.model.masks import Masks

#: Keeps the Fisher z of a perfect correlation finite.
_LARGEST_R = 1 - 1e-12


class Store(Protocol):
    """Gives the data of scans by their index, loading no more than is asked for."""

    @property
    def atlas(self) -> Atlas: ...

    @property
    def holds_distances(self) -> bool: ...

    def participant(self, scan: int) -> str: ...

    def network(self, scan: int) -> Floats: ...

    def lesion_load(self, scan: int) -> Floats: ...

    def lesion_volume(self, scan: int) -> float | None: ...

    def masks(self, scans: Sequence[int]) -> Masks: ...


@dataclass(frozen=True, eq=False)
class CohortSource:
    """What all the views of one cohort share. Everything is indexed like `scans`."""

    store: Store | None
    scans: Sequence[int]
    diagrams: Sequence[Diagram] | None
    embed: Callable[[], Embedding]
    seed: int


@dataclass(frozen=True, eq=False)
class Cohort:
    """Data with a row for each row of the design. Each is loaded when it is asked for.

    In a design of change, arrays are after-minus-before differences, and `diagrams` and `masks`
    list all the earlier scans and then all the later ones, for `per_row` to subtract.
    """

    _source: CohortSource
    #: Positions in the source: (rows,), or (2, rows) for before and after.
    _rows: Ints
    _scale: int = 0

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
    def gram(self) -> Floats:
        """(rows, rows) inner products of the diagrams under the chosen kernel."""
        rows = self._rows.ravel()
        gram = self._source.embed().grams[self._scale][np.ix_(rows, rows)]
        return self.per_row(self.per_row(gram).T)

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
            raise UsageError("The chosen --kernel has no surfaces. Use one that has, such as heat.")
        surfaces = compute()
        return replace(surfaces, values=self.per_row(surfaces.values[self._rows.ravel()]))

    @property
    def diagrams(self) -> tuple[Diagram, ...]:
        """The diagrams of the chosen cycle set, with rings if the stage reads those."""
        if self._source.diagrams is None:
            raise UsageError("A stage that uses diagrams must say so in its `reads`.")
        return tuple(self._source.diagrams[row] for row in self._rows.ravel().tolist())

    @property
    def networks(self) -> Floats:
        """(rows, regions, regions) correlations, or imported distances; NaN where unusable."""
        return self._stack(self._store.network)

    @property
    def edges(self) -> Floats:
        """(rows, edges) Fisher z, or imported distances, in the order of `numpy.triu_indices`."""
        store = self._store
        upper = np.flatnonzero(~np.tri(len(self.regions), dtype=bool))

        def read(scan: int) -> Floats:
            values: Floats = store.network(scan).take(upper)
            if store.holds_distances:
                return values
            r = np.clip(values, -_LARGEST_R, _LARGEST_R)
            return 0.5 * np.log((1 + r) / (1 - r))  # arctanh, in a third of its time

        return self._stack(read)

    @property
    def edge_measure(self) -> str:
        """What `edges` holds, in words."""
        return "distance" if self._store.holds_distances else "connectivity"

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

    def per_row(self, values: Floats) -> Floats:
        """Turn values with a row a diagram into values with a row for each row of the design."""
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

    def _stack(self, read: Callable[[int], Floats]) -> Floats:
        first, *others = self._scans
        head = read(first)
        values = np.empty((1 + len(others), *head.shape))
        values[0] = head
        for row, scan in enumerate(others, 1):
            values[row] = read(scan)
        return self.per_row(values)


def select_rows(cohort: Cohort, rows: Ints) -> Cohort:
    """The cohort on some of its rows, in the same embedding."""
    return replace(cohort, _rows=cohort._rows[..., rows])


def embedding_of(cohort: Cohort) -> Embedding:
    """The embedding behind a cohort."""
    return cohort._source.embed()


def at_each_scale(cohort: Cohort) -> list[Cohort]:
    """A view of the cohort for each scale of its kernel."""
    return [replace(cohort, _scale=scale) for scale in range(len(embedding_of(cohort).grams))]
