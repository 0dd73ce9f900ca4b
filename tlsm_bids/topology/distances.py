"""From a network to the distances that a filtration reads."""

from collections.abc import Callable

import numpy as np

from tlsm_bids.model.arrays import Flags, Floats
from tlsm_bids.model.errors import DataError, UsageError, nearest

_DISTANCES: dict[str, Callable[[Floats], Floats]] = {
    "1-r": lambda r: 1 - r,
    "1-abs": lambda r: 1 - np.abs(r),
    "sqrt": lambda r: np.sqrt(1 - r),
    "abs": np.abs,
    "as-is": lambda distances: distances,
}

#: The asymmetry that single precision or a few printed decimals can cause.
_ROUNDING = 1e-5


def usable_regions(network: Floats) -> Flags:
    """The regions that have a value with at least one other."""
    known = ~np.isnan(network)
    np.fill_diagonal(known, False)
    return np.count_nonzero(known, axis=1) > 0


def distance_for(distance: str, holds_distances: bool) -> str:
    """The distance to apply to a stored network: imported distances are used as they are."""
    if holds_distances and distance not in ("1-r", "as-is"):
        raise UsageError(f"--distance {distance} needs correlations, but distances were imported.")
    if not holds_distances and distance == "as-is":
        raise UsageError(
            "--distance as-is needs distances, but these networks are correlations. "
            "Use 1-r, or import distances with --values distance."
        )
    return "as-is" if holds_distances else distance


def to_distances(network: Floats, distance: str) -> Floats:
    """Exactly symmetric, finite distances with a zero diagonal.

    Persistence libraries answer anything else with an empty diagram or endless allocation.
    """
    if distance not in _DISTANCES:
        raise UsageError(f"There is no distance {distance!r}. {nearest(distance, _DISTANCES)}")
    values = np.array(network, dtype=float)
    np.fill_diagonal(values, 0)
    if not np.isfinite(values).all():
        raise DataError(
            "Some pairs of usable regions have no finite value. Give every pair one, or make "
            "the whole row and column of an unusable region NaN."
        )
    largest = np.abs(values).max(initial=0)
    if np.abs(values - values.T).max(initial=0) > _ROUNDING * largest:
        raise DataError("The matrix is not symmetric. A network must be undirected.")
    values = (values + values.T) / 2
    if distance != "as-is":
        if largest > 1 + _ROUNDING:
            raise DataError(
                f"The matrix holds {largest:g}, which is no correlation. Turn Fisher z back into "
                "r, or use the distance 'as-is' if these are distances."
            )
        values = np.clip(values, -1, 1)
    elif values.min(initial=0) < 0:
        raise DataError(
            "The distance 'as-is' needs distances, but the matrix has negative values. "
            "Use '1-r' for correlations."
        )
    distances = _DISTANCES[distance](values)
    np.fill_diagonal(distances, 0)
    if len(distances) > 1 and not distances.any():
        raise DataError("Every distance is zero, so the network has no shape. Check the matrix.")
    if distance == "as-is" and len(distances) > 1 and not distances.any(axis=1).all():
        raise DataError(
            "A region is at a distance of zero from every other, which would fill every loop. "
            "If it is unusable, make its row and column NaN."
        )
    return distances
