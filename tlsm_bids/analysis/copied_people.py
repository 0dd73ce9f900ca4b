"""Finds the people who have the same mask, scan or network, and stops an analysis of them."""

import functools
import shlex
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tlsm_bids.analysis import copies
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.errors import DamagedError, DataError, MissingInputError, listing
from tlsm_bids.core.model.kinds import FROM_LESION, PEARSON, STRUCTURAL
from tlsm_bids.core.model.results import GroupPlan
from tlsm_bids.derivatives.records import read_record
from tlsm_bids.derivatives.scan_results import read_lesion_load, read_network
from tlsm_bids.derivatives.store import StoredScans
from tlsm_bids.inputs.atlases.images import region_volumes

#: Two people's labels, and what they have in common.
Copy = tuple[str, str, str]

#: Two networks within this many times the limit for a copy cause a warning, and not an error.
DOUBTFUL_MARGIN = 5
#: A file that cannot be read is reported by whatever needs it.
_UNREADABLE = (DamagedError, MissingInputError)


def refuse_copies(store: StoredScans, plan: GroupPlan, confirmed: Collection[str]) -> list[str]:
    """Raise DataError if analysed people look like copies, and else give any warnings.

    A pair passes if both of its people are `confirmed`.
    """
    store = replace(store, members=[store.members[scan] for scan in plan.analysed])
    edges = _read_each(store, "networks", functools.partial(_edges, store))
    alike = functools.partial(copies.copied_networks, kind=store.kind)
    found = [
        *lesion_copies(store),
        *_between_people(store, copies.equal_pairs(_bold_digests(store)), "BOLD run"),
        *_alike(store, edges, alike, "network"),
    ]
    if open_pairs := [pair for pair in found if not {*pair[:2]} <= {*confirmed}]:
        raise DataError(_refusal(open_pairs, confirmed))
    wider = functools.partial(alike, margin=DOUBTFUL_MARGIN)
    doubtful = [own for own in _alike(store, edges, wider, "") if not {*own[:2]} <= {*confirmed}]
    warnings = []
    if found:
        warnings.append(f"By --not-copies, these count as different people: {_sets(found)}.")
    if doubtful:
        warnings.append(
            f"These people's networks are far more alike than the others': {_sets(doubtful)}. "
            "Check that they are not one scan that was processed twice."
        )
    return warnings


def lesion_copies(store: StoredScans) -> list[Copy]:
    """The people who have the same lesion: by their masks, or else by their lesion loads."""
    atlas, members = store.regions.whole, store.members
    loads = _read_each(
        store, "lesion_loads", lambda n: read_lesion_load(store.path(n, "lesion_loads"), atlas)
    )
    volumes = np.array([("masks" in m.has and m.measures.lesion_volume) or 0 for m in members])
    by_region = np.full((len(members), len(atlas.regions)), np.nan)
    if loads and volumes.any():
        by_region[list(loads)] = np.array(list(loads.values())) * region_volumes(atlas)

    @functools.cache
    def voxels(scan: int) -> Ints:
        with suppress(*_UNREADABLE):
            return store.whole_masks([scan]).voxels[0]
        return np.empty(0, np.intp)

    unmasked = {scan: own for scan, own in loads.items() if "masks" not in members[scan].has}
    return [
        *_between_people(store, copies.alike_masks(volumes, by_region, voxels), "lesion mask"),
        *_alike(store, unmasked, copies.alike_loads, "lesion loads"),
    ]


def _read_each(
    store: StoredScans, holding: str, read: Callable[[int], Floats | None]
) -> dict[int, Floats]:
    found = {}
    for scan, member in enumerate(store.members):
        with suppress(*_UNREADABLE):
            if holding in member.has and (values := read(scan)) is not None:
                found[scan] = values
    return found


def _edges(store: StoredScans, scan: int) -> Floats | None:
    """A sample of a scan's edges; None if they come from its lesion, which is compared itself."""
    if store.kind in FROM_LESION and store.members[scan].has & {"masks", "lesion_loads"}:
        return None
    atlas, kind = store.regions.whole, store.kind
    # Pearson's r is compared if it is there: it changes least if a copy has another mask.
    if kind not in (*STRUCTURAL, *FROM_LESION, PEARSON):
        record = read_record(store.root, store.members[scan].scan)
        kind = PEARSON if record and record.network(atlas.name, PEARSON.name) else kind
    return copies.sampled_edges(read_network(store.files(scan).network(atlas.name, kind), atlas))


def _bold_digests(store: StoredScans) -> Iterator[list[str]]:
    """Each scan's BOLD digests. Two people can share one run and still differ in network."""
    for member in store.members:
        record = read_record(store.root, member.scan)
        origin = record.origin if record and record.method.get("source") == "BOLD" else None
        files = origin.files if origin else ()
        yield [file.digest for file in files if file.is_data and "_bold.nii" in file.path]


def _alike(
    store: StoredScans,
    rows: dict[int, Floats],
    find: Callable[[Floats], Sequence[copies.Pair]],
    what: str,
) -> list[Copy]:
    scans, pairs = list(rows), find(np.array(list(rows.values()))) if rows else ()
    return _between_people(store, [(scans[a], scans[b]) for a, b in pairs], what)


def _between_people(store: StoredScans, pairs: Sequence[copies.Pair], what: str) -> list[Copy]:
    """Keep the pairs of different people: one person's sessions may rightly be alike."""
    people = ((store.participant(a), store.participant(b)) for a, b in pairs)
    return [(first, second, what) for first, second in people if first != second]


def _sets(found: Sequence[Copy]) -> str:
    sets = copies.joined_sets(copy[:2] for copy in found)
    return listing([" = ".join(f"sub-{label}" for label in own) for own in sets], 10)


def _refusal(found: Sequence[Copy], confirmed: Collection[str]) -> str:
    by_kind = defaultdict(list)
    for copy in found:
        by_kind[copy[2]].append(copy)
    told = "; and ".join(f"the same {what}: {_sets(own)}" for what, own in by_kind.items())
    sets = list(copies.joined_sets(copy[:2] for copy in found))
    later = [label for own in sets for label in own[1:]]
    everyone = sorted({*confirmed, *(label for own in sets for label in own)})
    return (
        f"These people have the same, or nearly {told}. A person who is counted twice makes p too "
        "small and predictions too good. Correct the files, or keep one of each set by excluding "
        f"the others:\n  --exclude {shlex.join(later)}\nIf they really are different people, say "
        f"so:\n  --not-copies {shlex.join(everyone)}"
    )
