"""The data behind the cycle explorer."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.stages.filtering import ending_at
from tlsm_bids.core.topology.distances import no_connection
from tlsm_bids.core.topology.polygons import polygon_class
from tlsm_bids.derivatives.group.reading import SavedGroup, ScanKey
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.group.titles import level_names
from tlsm_bids.reports.network_wording import kind_of
from tlsm_bids.reports.plotting.brain import layout_of
from tlsm_bids.reports.plotting.drawing import COLOURS
from tlsm_bids.reports.wording import cycles_in_words

#: Keeps the page small enough to send, and quick to sort.
MOST_CYCLES = 100_000


def explorer_data(saved: SavedGroup) -> dict[str, Any] | None:
    """Everything that the page's script needs; None if there are no rings to show."""
    diagrams, lobes = saved.diagrams, saved.atlas.lobes
    if (
        not saved.results_on_cycles
        or not diagrams
        or any(d.rings is None for d in diagrams.values())
    ):
        return None
    limit = kind_of(saved).zero_is_absent and no_connection(saved.manifest["distance"])
    persistence = np.concatenate([diagram.persistence for diagram in diagrams.values()])
    least = np.sort(persistence)[-MOST_CYCLES:][0]
    chosen = [d.select(d.persistence >= least) for d in diagrams.values()]
    if not limit:
        chosen = [d.select(np.isfinite(d.persistence)) for d in chosen]
    kept = [ending_at(d, limit) for d in chosen] if limit else chosen
    cycles = [
        [scan, round(birth, 5), round(death, 5), polygon_class(ring, lobes) or "", ring]
        for scan, diagram in enumerate(kept)
        for (birth, death), ring in zip(diagram.bars.tolist(), diagram.rings or (), strict=True)
    ]
    views = [view for rows in _by_score(saved) for view in _views(saved, rows, chosen)]
    return {
        "scans": [f"{person} ses-{session}" if session else person for person, session in diagrams],
        "regions": saved.atlas.regions,
        "classes": sorted({str(cycle[3]) for cycle in cycles} - {""}),
        "lobes": sorted(set(filter(None, lobes or ()))),
        "with_lobe": sum(map(bool, lobes or ())),
        "cycles": cycles,
        "omitted": len(persistence) - len(cycles),
        "limit": limit or None,
        "views": views,
        "colours": COLOURS,
        **_picture(saved),
    }


def _by_score(saved: SavedGroup) -> list[list[SavedResult]]:
    found: dict[tuple[str, str], list[SavedResult]] = {}
    for row in saved.results_on_cycles:
        found.setdefault((row.score, row.split), []).append(row)
    return list(found.values())


def _views(
    saved: SavedGroup, rows: list[SavedResult], kept: list[Diagram]
) -> Iterator[dict[str, Any]]:
    """One score's cycle sets, and all cycles of all scans if no set has them."""
    name, levels = f"{rows[0].subject} ({rows[0].split})", level_names(saved, rows[0])
    everyone: dict[ScanKey, int] = {}
    for row in rows:
        groups, cycle_set = saved.scans_of(row), row.cycle_set
        inside = [flag for d in kept for flag in cycle_set.members(d, saved.atlas.lobes)]
        everyone |= groups
        yield {
            "title": f"{name}: {cycles_in_words(str(row.cycles))}",
            "results": [own.id for own in saved.results if _question(own) == _question(row)],
            "levels": level_names(saved, row),
            "groups": [groups.get(key, -1) for key in saved.diagrams],
            "cycles": None if all(inside) else np.flatnonzero(inside).tolist(),
        }
    if all(row.cycles != "all" for row in rows):
        others = ["in none of these results"] if saved.diagrams.keys() - everyone.keys() else []
        yield {
            "title": f"{name}: all cycles",
            "results": [],
            "levels": [*levels, *others],
            "groups": [everyone.get(key, len(levels)) for key in saved.diagrams],
            "cycles": None,
        }


def _question(row: SavedResult) -> tuple[str, str, str | None]:
    return row.score, row.split, row.cycles


def _picture(saved: SavedGroup) -> dict[str, Any]:
    """The brain in SVG's coordinates, whose y runs down."""
    layout, flip = layout_of(saved.atlas), (1, -1)
    left, right, bottom, top = layout.bounds
    lines = (" ".join(f"{x:.1f},{y:.1f}" for x, y in line * flip) for line in layout.outlines)
    return {
        "box": [left, -top, right - left, top - bottom],
        "outline": "".join(f"M{line}" for line in lines),
        "positions": np.nan_to_num(layout.positions * flip).round(1).tolist(),
        "labels": [[float(x), -y, text] for x, y, text in layout.labels],
    }
