"""Which region is the mirror image of which, and their names once lesions lie on one side."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tlsm_bids.core.connectivity.strength import homotopic_pairs
from tlsm_bids.core.model.arrays import Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import DataError, listing
from tlsm_bids.core.model.option_names import flag_name

_SIDE = re.compile(r"(?<![A-Za-z])(?:[LR]H?|[lr]h|(?<!\d)[lr]|[Ll]eft|[Rr]ight)(?![A-Za-z])")
#: In mm: a region with no partner lies on the midline if its centre is this close to x = 0.
_MIDLINE = 8.0


def mirror_order(names: Sequence[str]) -> Ints:
    """For each region or tract, the index of its partner; its own if it has none."""
    order = np.arange(len(names))
    for left, right in homotopic_pairs(names):
        order[left], order[right] = right, left
    return order


def tract_order(names: Sequence[str]) -> Ints:
    """The `mirror_order` of tracts. Raises DataError if one of one side has no partner."""
    order = mirror_order(names)
    if lone := [name for at, name in enumerate(names) if order[at] == at and _has_side(name)]:
        raise DataError(
            f"{flag_name('mirror')} needs each tract's partner on the other side, and these have "
            f"none: {listing(lone, 3)}. Give both sides' tracts."
        )
    return order


def _has_side(name: str) -> bool:
    """Whether a name holds a word for left or for right."""
    return _SIDE.search(name) is not None


def without_mirror_image(atlas: Atlas) -> list[int]:
    """The regions that have no partner, and are not known to lie on the midline."""
    order = mirror_order(atlas.regions)
    has_pairs = bool((order != np.arange(len(order))).any())

    def is_central(index: int) -> bool:
        if _has_side(atlas.regions[index]):
            return False
        x = np.nan if atlas.centroids is None else atlas.centroids[index][0]
        return has_pairs if np.isnan(x) else abs(x) <= _MIDLINE

    return [index for index, own in enumerate(order) if own == index and not is_central(index)]


def by_lesion_side(name: str) -> str:
    """The name with ``ipsi`` for its word for left, and ``contra`` for its word for right."""
    return _SIDE.sub(lambda side: "ipsi" if side[0][0] in "Ll" else "contra", name)


def atlas_by_lesion_side(atlas: Atlas) -> Atlas:
    """The atlas with its regions and lobes named by `by_lesion_side`."""
    lobes = atlas.lobes and tuple(map(by_lesion_side, atlas.lobes))
    return replace(atlas, regions=tuple(map(by_lesion_side, atlas.regions)), lobes=lobes)
