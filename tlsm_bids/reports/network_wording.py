"""What the reports say of the kind of network that was analysed."""

from collections.abc import Iterator
from typing import Any

from tlsm_bids.core.model.kinds import (
    CUT,
    FROM_LESION,
    FROM_TRACTOGRAM,
    PEARSON,
    RANK,
    STRUCTURAL,
    WEIGHTS,
    NetworkKind,
)
from tlsm_bids.core.model.results import FROM_DIAGRAMS, stored_sources
from tlsm_bids.core.topology.distances import RANK_OF_DISTANCE, no_connection
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.wording import joined

#: For every answer on a network that a tractogram gave.
ONE_BRAIN = (
    "All these networks come from one normative brain, so the results describe the lesions, and "
    "not these people's own connections."
)
DISTANCE_WORDS = {
    "1-r": "1 − r",
    "1-abs": "1 − |r|",
    "sqrt": "√(1 − r)",
    "abs": "|r|",
    "as-is": "the network's own value",
    "inverse-log": "1 / (1 + log(1 + w))",
    RANK: "each edge's rank among the person's edges, from 0 for the strongest to 1",
    RANK_OF_DISTANCE: "each edge's rank among the person's edges, from 0 for the shortest to 1",
}


def kind_of(saved: SavedGroup) -> NetworkKind:
    """The analysed kind. An analysis that names none is of Pearson's r."""
    stored: dict[str, Any] = saved.manifest.get("network", {}).get("kind", {})
    return NetworkKind(**stored) if stored else PEARSON


def network_caption(saved: SavedGroup, row: SavedResult) -> str:
    """A sentence to end a figure's caption with, unless the network and distance are the usual."""
    kind, distance = kind_of(saved), saved.manifest["distance"]
    if len(names := (row.network or "").split("|")) > 1:
        return f" The networks are {joined(names)}."
    is_usual = kind == PEARSON and distance == PEARSON.distances[0]
    if is_usual or "networks" not in stored_sources(row.reads):
        return ""
    at = f", and the distance is {DISTANCE_WORDS[distance]}" if row.reads & FROM_DIAGRAMS else ""
    return f" The network is that of the {kind.words}{at}."


def loops_caption(row: SavedResult) -> str:
    """With several networks, a sentence on whose loops a figure draws."""
    first, *others = (row.network or "").split("|")
    return f" The loops are those of {first} alone." if others else ""


def structural_methods(kind: NetworkKind, methods: str) -> Iterator[str]:
    """The sentences on where a structural network came from. `methods` is its own phrase."""
    assert kind in STRUCTURAL
    if kind == WEIGHTS:
        yield "Imported structural matrices gave each edge a weight w, with 0 for no connection."
    elif kind == CUT:
        yield "Imported matrices gave each edge the amount of its connection that the lesion cuts."
    else:
        name = "weight w" if kind.zero_is_absent else "value"
        yield f"Each edge's {name} was {methods}."
    if kind in FROM_LESION:
        yield ONE_BRAIN


def edge_methods(saved: SavedGroup) -> Iterator[str]:
    """How tests by edge took the values, where that is not as they are."""
    transform = kind_of(saved).transform
    if transform == "fisher-z" and any(
        "networks" in row.reads and {"edges", "networkpairs"} & {*row.maps} for row in saved.results
    ):
        yield "Tests of the edges' strengths took Fisher's z of each value."
    if transform == "log":
        yield "Tests by edge, and overall strength, took log(1 + w), with an absent edge as 0."
    if kind_of(saved) in STRUCTURAL and any(
        row.reads == {"networks"} and "edges" in row.maps and row.map_label != "weight"
        for row in saved.results
    ):
        yield "An edge was tested only if a tenth of the people differed from its commonest value."


def absent_edges(kind: NetworkKind, distance: str) -> Iterator[str]:
    """What became of the absent edges in the diagrams."""
    if kind.zero_is_absent:
        limit = no_connection(distance)
        counted = f"; tests counted it up to the distance {limit:.3g}" if limit else ""
        yield (
            "Absent edges did not enter the filtration, and ties were broken by the regions' "
            f"names. A bar that only absent edges would end never died{counted}."
        )


def streamline_methods(saved: SavedGroup) -> Iterator[str]:
    """How many streamlines the tested edges had, if a tractogram made the network."""
    rows = saved.results if kind_of(saved) in FROM_TRACTOGRAM else ()
    tables = (saved.result_table(row.id, "edges") for row in rows)
    if counts := [n for own in tables for n in own.columns.get("streamlines", ()) if n == n]:
        yield f"Each tested edge had {min(counts):,.0f} or more streamlines in the tractogram."
