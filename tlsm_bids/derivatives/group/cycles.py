"""The cohort's cycles: all of them, each group's polygons, and those where a map is significant."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from tlsm_bids.core.inference.designs import shown_groups
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.results import ALPHA, MapResult, Member, RowPlan
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.topology.polygons import CycleSet, polygon_class, ring_edges
from tlsm_bids.derivatives.files import write_table
from tlsm_bids.derivatives.group.columns import described
from tlsm_bids.derivatives.group.names import GroupFiles, label_of
from tlsm_bids.derivatives.group.viewers import write_network
from tlsm_bids.derivatives.scan_results import ring_text

_COLUMNS = ("participant_id", "birth", "death", "order", "class", "nodes", "session")


@dataclass(frozen=True)
class CycleWriter:
    """Writes what one analysis has to say about single cycles."""

    files: GroupFiles
    atlas: Atlas
    members: Sequence[Member]
    #: By member.
    diagrams: Mapping[int, Diagram]
    about: Mapping[str, Any]
    _edges: dict[tuple[int, str], tuple[list[tuple[int, int]], int]] = field(default_factory=dict)

    def write_all(self) -> None:
        """Every bar of every analysed scan."""
        bars = (
            bar
            for member, diagram in sorted(self.diagrams.items())
            for bar in self._bars(member, diagram)
        )
        write_table(
            self.files.table("cycles"), described(Table.from_rows(bars, _COLUMNS)), self.about
        )

    def write_polygons(self, row: RowPlan) -> None:
        """For each group, how many of its rings in the row's cycle set use each edge."""
        groups, levels = shown_groups(row.design)
        for number, level in enumerate(levels):
            members = row.members[..., groups == number].ravel().tolist()
            own = [self._ring_edges(member, str(row.cycles)) for member in members]
            counts = Counter(chain.from_iterable(edges for edges, _ in own))
            rings = sum(count for _, count in own)
            write_network(
                self.files.viewer(row.id, f"group-{number + 1}{label_of(level)[:20]}_polygons"),
                self.atlas,
                np.array(list(counts), dtype=int).reshape(-1, 2),
                np.array(list(counts.values()), dtype=float),
                f"How many of the {rings} rings in the cycle set {row.cycles} use each edge, "
                f"where {row.subject} = {level}. Counts have no sign.",
            )

    def _ring_edges(self, member: int, cycles: str) -> tuple[list[tuple[int, int]], int]:
        """The edges of a scan's rings in a cycle set, and the number of those rings."""
        if (member, cycles) not in self._edges:
            diagram = self.diagrams[member]
            chosen = diagram.select(CycleSet.parse(cycles).members(diagram, self.atlas.lobes))
            rings = chosen.rings or ()
            edges = [edge for ring in rings for edge in ring_edges(ring)]
            self._edges[member, cycles] = edges, len(rings)
        return self._edges[member, cycles]

    def write_hits(self, row: RowPlan, plane: MapResult) -> None:
        """The bars whose nearest tested point of the birth-death plane is significant."""
        if plane.p_fwe is None:
            return
        from scipy.spatial import KDTree

        points, levels = KDTree(plane.where.places), shown_groups(row.design)[1]
        spacing = np.diff(np.unique(plane.where.places)).min(initial=np.inf)
        hits = []
        for member, group, diagram in self._chosen(row):
            gaps, nearest = points.query(
                np.nan_to_num(diagram.bars, posinf=plane.where.places.max())
            )
            inside = (gaps < spacing) & (plane.p_fwe[nearest] < ALPHA)
            for bar, point in zip(
                self._bars(member, diagram.select(inside)), nearest[inside], strict=True
            ):
                there = {"statistic": plane.statistic[point], "p_fwe": plane.p_fwe[point]}
                hits.append(bar | {"group": levels[group]} | there)
        table = Table.from_rows(hits, (*_COLUMNS, "group", "statistic", "p_fwe"))
        table = described(table, statistic="The map's value at the bar.")
        write_table(self.files.result_table(row.id, "cycles"), table, self.about)

    def _chosen(self, row: RowPlan) -> Iterator[tuple[int, int, Diagram]]:
        """Each scan of a row with its group and the bars of the row's cycle set."""
        cycle_set = CycleSet.parse(str(row.cycles))
        groups = np.broadcast_to(shown_groups(row.design)[0], row.members.shape)
        for member, group in zip(
            row.members.ravel().tolist(), groups.ravel().tolist(), strict=True
        ):
            diagram = self.diagrams[member]
            yield member, group, diagram.select(cycle_set.members(diagram, self.atlas.lobes))

    def _bars(self, member: int, diagram: Diagram) -> Iterator[dict[str, Any]]:
        scan = self.members[member].scan
        for (birth, death), ring in zip(
            diagram.bars.tolist(), diagram.rings or [()] * len(diagram), strict=True
        ):
            yield {
                "participant_id": f"sub-{scan.participant}",
                "birth": birth,
                "death": death,
                "order": len(ring) or None,
                "class": polygon_class(ring, self.atlas.lobes),
                "nodes": ring_text(ring, self.atlas.regions),
                "session": scan.session,
            }
