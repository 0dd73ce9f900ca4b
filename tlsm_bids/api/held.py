"""Networks that a caller holds in memory: checked, named, and offered to a cohort."""

import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from tlsm_bids.api.people import index_of
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.errors import DataError, UsageError, nearest
from tlsm_bids.core.model.kinds import (
    DISCONNECTION,
    DISTANCE,
    PEARSON,
    RANK,
    SPARED,
    WEIGHTS,
    NetworkKind,
    holds_correlations,
)
from tlsm_bids.core.model.limits import MAX_REGIONS
from tlsm_bids.core.stages.contracts import Filtration, Measure
from tlsm_bids.core.stages.filtering import as_tested, network_diagram
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.topology.distances import distance_for, to_distances, usable_regions
from tlsm_bids.derivatives.selection import FEWEST_REGIONS

KINDS = {"correlation": PEARSON} | {
    kind.name: kind for kind in (PEARSON, DISTANCE, WEIGHTS, SPARED, DISCONNECTION)
}
#: How far a diagonal may be from 1. Dividing by n in place of n - 1 gives 0.95 for 20 volumes.
_DIAGONAL_SLACK = 0.06
#: The name of an atlas whose regions are only numbered.
NUMBERED = "numbered"
NEEDS_LESIONS = (
    "This test needs lesions. Give their masks to tlsm_bids.map_lesions, or run it with the "
    "command tlsm-bids and read its results with tlsm_bids.load."
)


@dataclass(frozen=True, eq=False)
class SavedStreamlines:
    """Each edge's count, as networks from `load` carry it. pandas cannot compare a bare array."""

    counts: Floats

    def __deepcopy__(self, memo: object) -> "SavedStreamlines":
        return self


@dataclass(frozen=True, eq=False)
class HeldNetworks:
    """A cohort's store in memory. With no `networks`, it only names the people and regions."""

    atlas: Atlas
    kind: NetworkKind
    participants: Sequence[Any]
    networks: Sequence[Floats] | None = None
    #: The streamlines behind each edge, if they are known.
    counts: Floats | None = None

    def participant(self, scan: int) -> str:
        return str(self.participants[scan])

    def network(self, scan: int) -> Floats:
        if self.networks is None:
            raise UsageError(
                "This test needs the networks, not only their diagrams. "
                "Give them to tlsm_bids.compare_networks."
            )
        return self.networks[scan].copy()

    def streamlines(self, scans: Sequence[int]) -> Floats | None:
        """Without saved counts, an edge has at least as many as anyone's lesion spares."""
        if self.counts is None and self.kind == SPARED and self.networks is not None:
            return functools.reduce(np.fmax, self.networks)
        return self.counts

    def lesion_volume(self, scan: int) -> None:
        return None

    def disconnection(self, scan: int) -> NoReturn:
        raise UsageError(NEEDS_LESIONS)

    def lesion_load(self, scan: int) -> NoReturn:
        raise UsageError(NEEDS_LESIONS)

    def masks(self, scans: Sequence[int]) -> NoReturn:
        raise UsageError(NEEDS_LESIONS)

    def diagram(
        self, scan: int, filtration: Filtration, distance: str, dimension: int, rings: bool
    ) -> Diagram:
        """One network's diagram, as the command line computes it."""
        if not self.kind.distances:
            raise UsageError(
                f"A network of the {self.kind.words} has no diagram. Use a test by edge."
            )
        try:
            return network_diagram(
                self.network(scan),
                filtration,
                distance_for(distance, self.kind),
                dimension,
                regions=self.atlas.regions,
                rings=rings,
                zero_is_absent=self.kind.zero_is_absent,
            )
        except DataError as error:
            raise DataError(f"Network {self.participants[scan]!r}: {error}") from None

    def tested_diagrams(
        self, filtration: Filtration, distance: str, dimension: int, rings: bool
    ) -> list[Diagram]:
        """Everyone's diagram, in the form in which the group level tests it."""
        rows = range(len(self.participants))
        found = (self.diagram(row, filtration, distance, dimension, rings) for row in rows)
        return [as_tested(diagram, self.kind, distance) for diagram in found]


def hold_networks(
    networks: Any, kind: str | NetworkKind | None = None, regions: Any = None
) -> HeldNetworks:
    """Check a caller's networks. Those from `load` bring their own kind and regions."""
    if isinstance(networks, str) or not isinstance(networks, Iterable):
        raise UsageError("Give a list of matrices, or a (people, regions, regions) array.")
    if hasattr(networks, "columns"):
        networks = np.asarray(networks)  # a table's rows are refused below, as vectors
    own = getattr(networks, "attrs", {})
    items = list(networks.values() if isinstance(networks, Mapping) else networks)
    if not items:
        raise DataError("There are no networks.")
    labels = index_of(networks) or list(range(len(items)))
    known = known_kind(kind or own.get("kind", PEARSON))
    matrices: list[Floats] = []
    for label, item in zip(labels, items, strict=True):
        try:
            matrices.append(_checked(item, known))
            _check_like_first(item, items[0])
        except DataError as error:
            raise DataError(f"Network {label!r}: {error}") from None
    if not (kind or "kind" in own) and all(map(_is_like_distances, matrices)):
        warnings.warn(
            "These networks are taken for correlations, but they have a zero diagonal and no "
            "negative value, like distances or structural weights. Say which they are with "
            "kind='distance', kind='weights' or kind='correlation'.",
            stacklevel=3,
        )
    size, named = len(matrices[0]), _names_of(items[0])
    if regions is None and len(getattr(own.get("atlas"), "regions", ())) == size:
        regions = own["atlas"]
    atlas = atlas_of(named if regions is None else regions, size)
    if len(atlas.regions) != size:
        raise DataError(f"`regions` has {len(atlas.regions)} names for {size} rows of a network.")
    if named and named != atlas.regions and set(named) & set(atlas.regions):
        raise DataError(
            "The networks' own column names are not `regions` in the same order. "
            "Leave `regions` out, or put it in the networks' order."
        )
    saved = own.get("streamlines")
    counts = saved.counts if saved and len(saved.counts) == size else None
    return HeldNetworks(atlas, known, labels, matrices, counts)


def atlas_of(regions: Any, count: int) -> Atlas:
    """An atlas from its name, a table or names. With none, `count` regions are numbered."""
    if regions is None:
        # Padded, so that ties, which are broken by name, are broken in the order of the rows.
        return Atlas(NUMBERED, tuple(str(row).zfill(len(str(count))) for row in range(count)))
    if isinstance(regions, Atlas):
        return regions
    if isinstance(regions, str):
        from tlsm_bids.inputs.atlases.loading import load_atlases

        return load_atlases([regions], None)[0]
    lobes = None
    if hasattr(regions, "columns"):
        lobes = regions.get("lobe")
        regions = next((regions[c] for c in ("name", "node") if c in regions), regions.index)
        if not all(isinstance(name, str) for name in regions):
            raise UsageError("A table given as `regions` needs a column `name`, of text.")
    names = tuple(map(str, regions))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"Two regions are named {twice!r}. Give each a name of its own.")
    return with_lobes(Atlas("given", names), lobes)


def with_lobes(atlas: Atlas, lobes: Any) -> Atlas:
    """The atlas with these lobes, which are in its order or by name. A missing one is none."""
    if lobes is None:
        return atlas
    by_name = isinstance(lobes, Mapping) or isinstance((index_of(lobes) or [0])[0], str)
    if by_name:
        named = {str(name): lobe for name, lobe in lobes.items()}
        if unknown := [name for name in named if name not in atlas.regions]:
            raise DataError(
                f"`lobes` names {unknown[0]!r}, which is no region. "
                + nearest(unknown[0], atlas.regions)
            )
        lobes = [named.get(name) for name in atlas.regions]
    texts = tuple("" if str(lobe) in ("None", "nan", "<NA>") else str(lobe) for lobe in lobes)
    if len(texts) != len(atlas.regions):
        raise DataError(f"`lobes` has {len(texts)} values for {len(atlas.regions)} regions.")
    return replace(atlas, lobes=texts if any(texts) else None)


def as_floats(item: Any) -> Floats:
    """An array of floats, in which a masked value is NaN."""
    if isinstance(item, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(item.astype(float), np.nan))
    return np.asarray(item, dtype=float)


def doubt_about_diagonal(matrix: Floats) -> str | None:
    """Return a warning if the diagonal is not 1, 0 or NaN, as that of correlations would be.

    Small covariances and Fisher's z can lie within ±1, so only the diagonal gives them away.
    """
    diagonal = matrix.diagonal()
    diagonal = diagonal[~np.isnan(diagonal) & (diagonal != 0)]
    if not len(diagonal) or np.abs(diagonal - 1).max() <= _DIAGONAL_SLACK:
        return None
    return (
        f"Its diagonal holds {diagonal[np.abs(diagonal - 1).argmax()]:.3g}, which is no "
        "correlation of a region with itself. With nilearn's ConnectivityMeasure, give "
        "kind='correlation' or 'partial correlation': its default is the covariance. Turn "
        "Fisher's z back into r with numpy.tanh. If these are correlations, set the diagonal to 1."
    )


def _is_like_distances(matrix: Floats) -> bool:
    diagonal = matrix.diagonal()[usable_regions(matrix)]
    return bool((diagonal == 0).all() and not (matrix < 0).any())


def known_kind(given: str | NetworkKind) -> NetworkKind:
    """The kind of network that has this name, or that a measure of this name makes."""
    if isinstance(given, NetworkKind):
        return given
    if given in KINDS:
        return KINDS[given]
    registry = Registry.load()
    measures = [entry.stage_class.name for entry in registry.entries if entry.kind is Measure]
    if given not in measures:
        raise UsageError(f"There is no kind {given!r}. {nearest(str(given), [*KINDS, *measures])}")
    return registry.build(Measure, given).kind


def _checked(item: Any, kind: NetworkKind) -> Floats:
    """An exactly symmetric copy of a matrix that holds what its kind says."""
    if isinstance(item, Diagram):
        raise DataError("It is a diagram. Give the matrices, or test diagrams with `compare`.")
    try:
        matrix = as_floats(item)
    except (TypeError, ValueError):
        raise DataError("It is not a matrix of numbers.") from None
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
        advice = (
            "The order of a vector's edges cannot be told, so give whole matrices, as nilearn's "
            "ConnectivityMeasure does with vectorize=False."
            if matrix.ndim == 1
            else "Turn time series into networks first, as with nilearn's ConnectivityMeasure."
        )
        raise DataError(f"Its shape is {matrix.shape}, and each must be a square matrix. {advice}")
    if len(matrix) > MAX_REGIONS:
        raise DataError(f"It has {len(matrix):,} rows; the limit is {MAX_REGIONS:,}.")
    if holds_correlations(kind) and (doubt := doubt_about_diagonal(matrix)):
        raise DataError(doubt)
    usable = usable_regions(matrix)
    if usable.sum() < max(min(FEWEST_REGIONS, len(matrix)), 1):
        raise DataError(f"Only {usable.sum()} of its regions have values. Leave that person out.")
    try:  # this checks the values' range, which matters even to a test that takes no distances
        values = matrix[np.ix_(usable, usable)]
        if not kind.distances:  # a pair that had no streamlines has no share of them
            values = np.where(np.isnan(values), 0, values)
        to_distances(values, (*kind.distances, RANK)[0], kind.zero_is_absent)
    except DataError as error:
        message = str(error).replace("the distance 'as-is' if these are distances", "`kind`")
        raise DataError(message.replace("'1-r'", "kind='correlation'")) from None
    return (matrix + matrix.T) / 2


def _names_of(item: Any) -> tuple[str, ...] | None:
    columns = tuple(getattr(item, "columns", ()))
    return columns if columns and all(isinstance(name, str) for name in columns) else None


def _check_like_first(item: Any, first: Any) -> None:
    if len(item) != len(first):
        raise DataError(
            f"It has {len(item)} regions, and the first has {len(first)}. Keep every region in "
            "its place, with NaN in the row and column of an unusable one."
        )
    if _names_of(item) != _names_of(first):
        raise DataError("Its columns are not named as the first network's are, in the same order.")
