"""One network of each person, or several by name, as a caller holds them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tlsm_bids.api.held import KINDS, NUMBERED, HeldNetworks, hold_networks
from tlsm_bids.api.people import common_index
from tlsm_bids.core.model.atlas import adds_brainstem
from tlsm_bids.core.model.errors import DataError, UsageError, listing
from tlsm_bids.core.model.kinds import FROM_LESION, named, precedence


def hold_each(networks: Any, kind: Any, regions: Any) -> list[tuple[Any, HeldNetworks]]:
    """Each network as it was given and as it is held, in the order of the group level."""
    if not (isinstance(networks, Mapping) and networks and all(map(_is_cohort, networks.values()))):
        if isinstance(kind, Mapping):
            raise UsageError("`kind` is a dict, which needs a dict of several networks by name.")
        return [(networks, hold_networks(networks, kind, regions))]
    kinds = kind if isinstance(kind, Mapping) else dict.fromkeys(networks, kind)
    if unknown := [name for name in kinds if name not in networks]:
        raise UsageError(f"`kind` names {unknown[0]!r}, and the networks are {listing(networks)}.")
    common_index(list(networks.items()))
    found = [(own, _hold(name, own, kinds.get(name), regions)) for name, own in networks.items()]
    found.sort(key=lambda pair: precedence(pair[1].kind))
    found = [(own, _on_shared_nodes(held, [other for _, other in found])) for own, held in found]
    each = [held for _, held in found]
    atlas = next((own.atlas for own in each if own.atlas.name != NUMBERED), each[0].atlas)
    for own in each:
        sizes = [(len(held.participants), len(held.atlas.regions)) for held in (own, each[0])]
        if sizes[0] != sizes[1] or (
            own.atlas.name != NUMBERED and own.atlas.regions != atlas.regions
        ):
            raise DataError(
                f"The networks {listing(networks)} differ in their people or their regions. Give "
                "each for the same people and regions, in the same order."
            )
    return [(given, replace(held, atlas=atlas)) for given, held in found]


def _on_shared_nodes(held: HeldNetworks, others: Sequence[HeldNetworks]) -> HeldNetworks:
    """The networks without their added brainstem, if one of the others lacks it."""
    for other in others:
        if held.networks is not None and adds_brainstem(held.atlas.regions, other.atlas.regions):
            counts = None if held.counts is None else held.counts[:-1, :-1]
            networks = [own[:-1, :-1] for own in held.networks]
            return replace(held, atlas=other.atlas, networks=networks, counts=counts)
    return held


def _hold(name: Any, given: Any, kind: Any, regions: Any) -> HeldNetworks:
    if not (isinstance(name, str) and name.isascii() and name.isalnum()):
        raise UsageError(f"A network's name must be letters and digits, not {name!r}.")
    if kind is None and name in KINDS and "kind" not in getattr(given, "attrs", {}):
        kind = name
    try:
        held = hold_networks(given, kind, regions)
    except DataError as error:
        raise DataError(f"In {name}: {error}") from None
    if held.kind in FROM_LESION and name != held.kind.name:
        raise UsageError(f"A network that is made from lesions keeps its name, {held.kind.name!r}.")
    return replace(held, kind=named(held.kind, name))


def _is_cohort(item: Any) -> bool:
    """Whether it holds a matrix for each person, and is not one person's matrix."""
    try:
        return np.ndim(next(iter(item.values() if isinstance(item, Mapping) else item))) == 2
    except (TypeError, ValueError, StopIteration):
        return False
