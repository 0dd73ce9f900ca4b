"""Names a mirrored analysis's places by the lesion's side, since left no longer means left.

Stages see the atlas's own names, so that their numbers are those of data flipped beforehand.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tlsm_bids.core.connectivity.mirror import atlas_by_lesion_side, by_lesion_side
from tlsm_bids.core.model.foci import Focus
from tlsm_bids.core.model.results import MapResult, Regions, RowResult
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.model.tracts import Tracts

#: The columns that hold the names of places.
_OF_PLACES = frozenset("node node_a node_b nodes partner tract network_a network_b lobe".split())


def shown_regions(regions: Regions) -> Regions:
    """The regions and the peaks' atlases, with ``ipsi`` and ``contra`` in their names."""
    return replace(
        regions,
        whole=atlas_by_lesion_side(regions.whole),
        lobes=regions.lobes and tuple(map(by_lesion_side, regions.lobes)),
        peak_atlases=tuple(map(atlas_by_lesion_side, regions.peak_atlases)),
    )


def shown_tracts(tracts: Tracts | None) -> Tracts | None:
    """The same for named tracts."""
    return tracts and replace(tracts, names=tuple(map(by_lesion_side, tracts.names)))


def shown_listing(warning: str) -> str:
    """The same for a warning that ends in a colon and a list of regions."""
    lead, colon, names = warning.rpartition(": ")
    return lead + colon + by_lesion_side(names)


def shown_result(result: RowResult) -> RowResult:
    """The same for the names that a stage put in its own tables and maps."""
    return replace(
        result,
        maps=tuple(map(_shown_map, result.maps)),
        tables=_shown_tables(result.tables),
        extras=replace(result.extras, tables=_shown_tables(result.extras.tables)),
    )


def _shown_map(found: MapResult) -> MapResult:
    where = found.where
    if where.places.dtype.kind in "OU":
        where = replace(where, places=np.vectorize(by_lesion_side, [object])(where.places))
    if where.details is not None:
        where = replace(where, details=_shown_table(where.details))
    if where.foci:
        where = replace(where, foci=tuple(map(_shown_focus, where.foci)))
    return replace(found, where=where)


def _shown_focus(focus: Focus) -> Focus:
    return replace(focus, names={kind: by_lesion_side(own) for kind, own in focus.names.items()})


def _shown_tables(tables: Mapping[str, Table]) -> dict[str, Table]:
    return {name: _shown_table(table) for name, table in tables.items()}


def _shown_table(table: Table) -> Table:
    renamed = {
        name: [by_lesion_side(cell) if isinstance(cell, str) else cell for cell in cells]
        for name, cells in table.columns.items()
        if name in _OF_PLACES
    }
    return replace(table, columns={**table.columns, **renamed})
