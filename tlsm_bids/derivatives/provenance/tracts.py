"""The key of named tracts, and the checks that people's damage is to the same, unchanged ones."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from tlsm_bids.core.model.errors import DataError, TlsmError, listing
from tlsm_bids.core.model.results import GroupPlan, members_in
from tlsm_bids.core.model.scans import ScanRecord, TractRecord
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.spatial.tract_maps import warp_tracts
from tlsm_bids.derivatives.provenance.keys import cache_key
from tlsm_bids.derivatives.provenance.origins import (
    digests_known_from,
    locate,
    participant_command,
)
from tlsm_bids.derivatives.tracts import has_tracts
from tlsm_bids.inputs.atlases.catalogue import TRACT_CATALOGUE
from tlsm_bids.inputs.lesions.tracts import TractFiles, find_tracts, read_tract_maps

_DESCRIBING = ("name", "key", "measure", "methods")


def content_key(source: TractFiles) -> str:
    """A digest of the tracts' names and of their files' content."""
    return cache_key(source.files, source.table or source.stems)


def check_tracts(
    root: Path, records: Sequence[ScanRecord], bids_dir: Path | None, is_needed: bool
) -> Iterator[str]:
    """Warn of what stands between these scans and their tracts.

    Raises DataError if their files have changed. If the tracts are needed, it also does so where
    people have different ones.
    """
    having = {record.tracts.key: record for record in records if record.tracts}
    if not having:
        return
    first = next(iter(having.values()))
    held, command = first.tracts, _command(root, first, bids_dir)
    assert held is not None
    names = {record.tracts.name for record in records if record.tracts}
    if len(having) > 1 or len(names) > 1 or not has_tracts(root, held):
        fault = (
            f"People's damage was measured with different tracts, or with others than {root} now "
            f"holds ({listing(sorted(names))})"
        )
        if is_needed:
            raise DataError(f"{fault}. Run the participant level for everyone:\n  {command}")
        yield f"{fault}, so no test uses tracts. Run the participant level for everyone."
        return
    if lacking := [record.scan for record in records if record.has_mask and not record.tracts]:
        yield (
            f"{len(lacking)} scans have a mask but no damage to tracts: {listing(lacking)}. Tests "
            "of tracts leave them out, and a test that includes them names no tract. Run the "
            "participant level for them with --tracts."
        )
    if held.source is None or bids_dir is None:
        return
    path = locate(held.source.path, bids_dir)
    try:
        now = content_key(find_tracts(str(path), "MNI"))
    except TlsmError:
        yield f"The tracts {path} cannot be reached, so they were not checked."
        return
    if now != held.source.digest:
        raise DataError(
            f"{path} has other content than when the damage to its tracts was measured. To bring "
            f"the results up to date, run:\n  {command}"
        )


def check_disconnection_maps(
    root: Path, records: Sequence[ScanRecord], bids_dir: Path | None
) -> Iterator[str]:
    """Raise DataError unless the scans' maps are all of one tractogram, which is unchanged."""
    having = {own.key: (own, r) for r in records if (own := r.disconnection_map)}
    for held, record in having.values():
        assert held.source is not None
        path = locate(held.source.path, bids_dir or Path("BIDS_DIR"))
        now = digests_known_from([record], bids_dir)(path) if bids_dir else held.source.digest
        if len(having) > 1 or now not in ("", held.source.digest):
            fault = (
                "People's maps of disconnection were made with different tractograms"
                if len(having) > 1
                else f"{path} has other content than when the maps of disconnection were made"
            )
            command = _command(root, record, bids_dir, "tractogram", held)
            raise DataError(f"{fault}. Run the participant level for everyone:\n  {command}")
        if not now:
            yield f"The tractogram {path} cannot be reached, so it was not checked."


def describe_tracts(plan: GroupPlan, is_named: bool) -> dict[str, Any]:
    """For an analysis's provenance: the tracts and the tractogram that all who need them share.

    `is_named` says that the user chose the tracts that name the places.
    """

    def described(reads: set[str], field: str) -> dict[str, str]:
        members = members_in(row for row in plan.rows if row.reads & reads)
        held = {getattr(plan.members[member], field) for member in members}
        own = held.pop() if len(held) == 1 else None
        return {name: getattr(own, name) for name in _DESCRIBING} if own else {}

    measured = described({"tracts"}, "tracts") or described({"masks"}, "tracts")
    return {
        "tracts": measured or (_downloaded() if "masks" in plan.reads and not is_named else {}),
        "disconnection_maps": described({"disconnection_maps"}, "disconnection_map"),
    }


def naming_tracts(described: Mapping[str, str], space: str) -> Tracts | None:
    """The downloaded tracts that `describe_tracts` chose for names alone, if it chose any."""
    if not described or "measure" in described:
        return None
    return warp_tracts(read_tract_maps(find_tracts(described["name"])), space)


def _downloaded() -> dict[str, str]:
    """Tracts of ``tlsm atlas get`` name places, though nobody's damage to them was measured."""
    known = next((own for own in TRACT_CATALOGUE if own.is_downloaded()), None)
    if known is None:
        return {}
    return {"name": known.name, "key": known.image.sha256, "methods": known.in_methods}


def _command(
    root: Path,
    record: ScanRecord,
    bids_dir: Path | None,
    option: str = "tracts",
    held: TractRecord | None = None,
) -> str:
    """The command that makes everyone as this scan was made."""
    held, used = held or record.tracts, record.origin.options if record.origin else {}
    assert held is not None
    options = {**used, option: held.source.path if held.source else held.name}
    if held.given_space:
        options[f"{option}_space"] = held.given_space
    return participant_command(options, bids_dir or Path("BIDS_DIR"), root)
