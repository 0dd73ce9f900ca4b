"""Gives each edge of a map the number of normative streamlines that it rests on."""

from dataclasses import replace

from tlsm_bids.core.model.results import MapResult, RowPlan
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.stages.cohort import Cohort

_TEXT = "The tractogram's streamlines between the two regions, before any lesion."


def with_streamlines(
    maps: tuple[MapResult, ...], cohort: Cohort, row: RowPlan
) -> tuple[MapResult, ...]:
    """The maps, with a column ``streamlines`` on those by edge if a tractogram made the network."""
    is_by_edge = "networks" in row.needs and any(own.where.kind == "edges" for own in maps)
    if not is_by_edge or (counts := cohort.streamlines) is None:
        return maps

    def counted(found: MapResult) -> MapResult:
        where, details = found.where, found.where.details or Table({})
        own = counts[tuple(where.places.T)].tolist()
        columns = {**details.columns, "streamlines": [int(n) if n == n else None for n in own]}
        details = Table(columns, {**details.descriptions, "streamlines": _TEXT})
        return replace(found, where=replace(where, details=details))

    return tuple(counted(own) if own.where.kind == "edges" else own for own in maps)
