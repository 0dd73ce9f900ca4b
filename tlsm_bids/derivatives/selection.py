"""Which stored scans and regions a group analysis may use."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from tlsm_bids.core.model.errors import (
    DataError,
    NothingSelectedError,
    UsageError,
    listing,
    nearest,
)
from tlsm_bids.core.model.kinds import (
    CUT,
    DISCONNECTION,
    FROM_TRACTOGRAM,
    PEARSON,
    STRUCTURAL,
    WEIGHTS,
    precedence,
)
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.results import Member, Regions, RowPlan, members_in
from tlsm_bids.core.model.scans import NetworkRecord, ScanRecord, TractRecord
from tlsm_bids.core.model.settings import Selection

#: A loop needs four regions.
FEWEST_REGIONS = 4


def choose_atlas(records: Sequence[ScanRecord], selection: Selection) -> str:
    """The one atlas to analyse."""
    stored = sorted({name for record in records for name in record.atlases})
    wanted = [spec.partition("=")[0] for spec in selection.atlas] or stored
    if len(wanted) > 1:
        raise UsageError(
            f"The group level takes one atlas. Choose with {flag_name('atlas')}: {listing(wanted)}."
        )
    by_folded = {name.casefold(): name for name in stored}
    if not wanted:
        reasons = listing(dict.fromkeys(record.reason or record.state for record in records), 2)
        raise DataError(
            f"No participant has a result ({reasons}). Run the participant level again."
        )
    if wanted[0].casefold() not in by_folded:
        raise NothingSelectedError(
            f"No participant has a result in atlas {wanted[0]}. {nearest(wanted[0], stored)}"
        )
    return by_folded[wanted[0].casefold()]


def choose_records(records: Sequence[ScanRecord], selection: Selection) -> list[ScanRecord]:
    """The records of the chosen people, sessions and task. Tasks are never joined."""
    people, sessions = selection.participant_label, selection.session_label
    known = {record.scan.participant for record in records}
    if unknown := [label for label in people if label not in known]:
        raise NothingSelectedError(
            f"There is no result for sub-{unknown[0]}. {nearest(unknown[0], sorted(known))}"
        )
    chosen = [
        record
        for record in records
        if (not people or record.scan.participant in people)
        and (not sessions or record.scan.session in sessions)
    ]
    present = sorted({record.scan.task for record in chosen if record.scan.task})
    resting = [task for task in present if task.casefold().startswith("rest")]
    tasks = (
        [t for t in present if t in selection.task_id] if selection.task_id else resting or present
    )
    if not chosen or (selection.task_id and not tasks):
        found = sorted({str(r.scan).partition("_")[2] for r in records})
        raise NothingSelectedError(
            f"No result matches {flag_name('session-label')} and {flag_name('task-id')}. "
            f"There are: {listing(found)}."
        )
    if len(tasks) > 1:
        raise UsageError(
            f"Tasks are never joined. Choose one with {flag_name('task-id')}: {listing(tasks)}."
        )
    scanned = {r.scan.participant for r in chosen if r.scan.task in tasks}
    return [
        record
        for record in chosen
        if record.scan.task in tasks or not (record.scan.task or record.scan.participant in scanned)
    ]


def without_people(records: Sequence[ScanRecord], labels: Collection[str]) -> list[ScanRecord]:
    """The records without those of the people in ``--exclude``."""
    kept = [record for record in records if record.scan.participant not in labels]
    if not kept:
        raise NothingSelectedError("--exclude names everyone, so nobody is left.")
    return kept


def could_give(record: ScanRecord, atlas: str, kind: str) -> bool:
    """Whether a scan has what this kind of network is made from."""
    held = record.atlases.get(atlas)
    if held is None:
        return False
    if any(kind == own.name for own in FROM_TRACTOGRAM):
        return record.has_mask
    if kind in (WEIGHTS.name, CUT.name):
        return kind in held.networks
    own = (network for network in held.networks.values() if not network.is_added)
    return held.has_series or any(network.kind not in STRUCTURAL for network in own)


def choose_network(
    records: Sequence[ScanRecord], atlas: str, wanted: str | None
) -> tuple[NetworkRecord | None, list[str]]:
    """One record of the network to analyse, if there is any, and a warning of who lacks it."""
    held = {record.scan: record.atlases[atlas] for record in records if atlas in record.atlases}
    stored = {name: network for own in held.values() for name, network in own.networks.items()}
    # `disconnection` is always made together with `spared`, so it is never the default.
    usual = [name for name in stored if name != DISCONNECTION.name]
    if wanted is None and len(usual) > 1 and PEARSON.name not in usual:
        raise UsageError(
            f"There are several networks. Choose with {flag_name('network')}: {listing(stored)}."
        )
    if wanted is not None and wanted not in stored:
        raise NothingSelectedError(
            f"No participant has the network {wanted!r}. {nearest(wanted, stored)} "
            "The participant level makes others with --connectivity and --tractogram, and must "
            "run again after `tlsm import --network`."
        )
    name = wanted or (PEARSON.name if PEARSON.name in stored else next(iter(usual), PEARSON.name))
    if name in stored and stored[name].is_added:  # nothing else that a scan has could give it
        return stored[name], []
    lacking = [
        record.scan
        for record in records
        if could_give(record, atlas, name) and not record.network(atlas, name)
    ]
    warning = (
        f"{len(lacking)} scans are left out of tests on networks, because the participant level "
        f"has not made their network {name!r}: {listing(lacking)}. Run it again for them."
    )
    return stored.get(name), [warning] if lacking else []


def choose_networks(
    records: Sequence[ScanRecord], atlas: str, wanted: Sequence[str]
) -> tuple[list[NetworkRecord], list[str]]:
    """A record of each network to analyse, and warnings of who lacks any."""
    names: list[str | None] = list(dict.fromkeys(wanted))
    found = [choose_network(records, atlas, name) for name in names or [None]]
    chosen = [network for network, _ in found if network is not None]
    chosen.sort(key=lambda own: precedence(own.kind))
    warnings = [warning for _, own in found for warning in own]
    having = [r for r in records if any(r.network(atlas, own.kind.name) for own in chosen)]
    for name in (own.kind.name for own in chosen):
        if lacking := [record.scan for record in having if not record.network(atlas, name)]:
            warnings.append(
                f"Tests on several networks take only those who have them all, and {name!r} is "
                f"missing for {listing(lacking)}."
            )
    return chosen, warnings


def common_regions(
    records: Sequence[ScanRecord], kinds: Sequence[str], regions: Regions, rows: Sequence[RowPlan]
) -> tuple[Regions, list[str]]:
    """The regions usable in every network that the rows read, and a warning of the rest."""
    read = members_in(row for row in rows if "networks" in row.needs)
    atlas, chosen = regions.whole, regions.chosen
    networks = [records[m].atlases[atlas.name].networks[kind] for m in read for kind in kinds]
    lost = {index for network in networks for index in network.unusable} & {*chosen}
    if not lost:
        return regions, []
    if any("lesion_loads" in row.needs for row in rows):
        raise UsageError(
            "--missing-nodes common would hide the most damaged regions from the tests on lesion "
            "load. Run those tests apart, without it."
        )
    kept = tuple(index for index in chosen if index not in lost)
    if len(kept) < FEWEST_REGIONS:
        raise DataError(
            f"Only {len(kept)} regions are usable in everyone. Use --missing-nodes drop instead."
        )
    listed = ", ".join(atlas.regions[index] for index in sorted(lost))
    warning = (
        f"--missing-nodes common loses {len(lost)} of {len(chosen)} regions, which are unusable "
        f"in someone, so the results say nothing about them: {listed}."
    )
    return replace(regions, chosen=kept, label=f"{regions.label}:common"), [warning]


def lost_regions(record: ScanRecord, atlas: str, kind: str, regions: Regions) -> set[int]:
    """The positions, among the analysed regions, of those that a scan's network lacks."""
    network = record.network(atlas, kind)
    return {at for at, own in enumerate(regions.chosen) if network and own in network.unusable}


def members_of(
    records: Sequence[ScanRecord],
    atlas: str,
    kind: str,
    chosen: Sequence[int],
    given: Sequence[int] | None = None,
) -> Iterator[Member]:
    """What each scan has in the chosen regions. With `given`, no other region is usable."""
    offered = set(chosen) if given is None else set(chosen) & set(given)
    for record in records:
        held = record.atlases.get(atlas)
        network = record.network(atlas, kind)
        usable = len(offered - set(network.unusable)) if network else None
        has = {
            "networks": (usable or 0) >= min(FEWEST_REGIONS, len(chosen)),
            "lesion_loads": held is not None and held.has_lesion_load,
            "masks": record.has_mask,
            "tracts": record.tracts is not None,
            "disconnection_maps": record.disconnection_map is not None,
            "disconnection": record.network(atlas, DISCONNECTION.name) is not None,
        }
        yield Member(
            scan=record.scan,
            measures=record.measures,
            measured_by=network.measure if network else "",
            usable_nodes=usable,
            mean_lag=held.lag.mean if held and held.lag else None,
            tracts=_unplaced(record.tracts),
            disconnection_map=_unplaced(record.disconnection_map),
            has=frozenset(name for name, holds in has.items() if holds),
        )


def _unplaced(held: TractRecord | None) -> TractRecord | None:
    """The record without its files' paths, which must not enter a result's key."""
    return held and replace(held, source=None, given_space="")
