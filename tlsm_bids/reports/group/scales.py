"""Which maps have a colour scale that starts at 0."""

import numpy as np

from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.plotting.arguments import colour_scale


def is_one_sided(row: SavedResult) -> bool:
    """Whether the map is of a z that is negative only by chance, and not for a reverse effect."""
    return not row.signed and row.map_label == "z"


def limits_of(row: SavedResult, values: Floats) -> tuple[float, float] | None:
    """The ends of a one-sided map's colour scale, which starts at 0. None for any other map."""
    return colour_scale(np.maximum(values, 0)).get_clim() if is_one_sided(row) else None
