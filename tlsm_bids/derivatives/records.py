"""Writes, withdraws and reads each scan's record, and locks a participant for one writer."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.errors import (
    CannotWriteError,
    DamagedError,
    DataError,
    MissingInputError,
    TlsmError,
)
from tlsm_bids.core.model.kinds import DISTANCE, PEARSON, NetworkKind
from tlsm_bids.core.model.scans import (
    AtlasRecord,
    InputFile,
    LagRecord,
    NetworkRecord,
    Origin,
    Scan,
    ScanMetrics,
    ScanRecord,
    TractRecord,
)
from tlsm_bids.derivatives.files import (
    PARTIAL,
    damaged,
    read_image,
    read_json,
    remove_partials,
    sidecar_of,
    write_json,
    writing,
)
from tlsm_bids.derivatives.names import ScanFiles
from tlsm_bids.derivatives.ownership import figures_of_scans, files_of_scan, is_our_page, locked


@contextmanager
def holding(root: Path, participant: str) -> Iterator[None]:
    """Wait to be a participant's only writer, and clear what a killed writer left."""
    files = ScanFiles(root, Scan(participant))
    with locked(root, f"sub-{participant}", wait=True):
        remove_partials(files.participant_folder.rglob(f"{PARTIAL}*"))
        yield


def write_record(root: Path, record: ScanRecord, *, keep_report: bool = False) -> None:
    """Write a record. The participant's report is removed, since it showed the earlier state."""
    files = ScanFiles(root, record.scan)
    if not keep_report:
        _remove_report(files)
    try:
        write_json(files.record, asdict(record))
    except CannotWriteError:
        if record.state != "complete":  # on a full disk, the old record must not stay in force
            with suppress(OSError):
                files.record.unlink()
        raise


def record_failure(root: Path, scan: Scan, error: TlsmError) -> None:
    """Mark a scan as failed. Its earlier files stay, and are no longer used."""
    failed = ScanRecord(scan=scan, state="failed", reason=str(error), exit_code=error.exit_code)
    write_record(root, failed)


def remove_record(root: Path, scan: Scan) -> None:
    """Forget a scan, and the report that showed it."""
    files = ScanFiles(root, scan)
    _remove_report(files)
    files.record.unlink(missing_ok=True)


def withdraw_other_tasks(root: Path, scan: Scan, mask: Volume) -> None:
    """Stop using the session's other scans, if `mask` is about to replace a different one.

    A session's tasks share one saved mask, and its loads. The caller holds the person's lock.
    """
    others = [
        record.scan
        for record in read_records(root, scan.participant, skip_damaged=True)
        if record.has_mask and record.scan.session == scan.session and record.scan != scan
    ]
    with suppress(DamagedError):
        if not others or np.array_equal(
            read_image(ScanFiles(root, scan).lesion_mask).data, mask.data
        ):
            return
    reason = f"{scan} was made later with another lesion mask, and a session keeps only one."
    for other in others:
        record_failure(root, other, DataError(f"{reason} Run this task again."))


def clear_scan(
    root: Path, scan: Scan, earlier: ScanRecord | None, atlases: Sequence[str], everything: bool
) -> None:
    """Remove a scan's files in these atlases and, with `everything`, those in no atlas."""
    prefix = ScanFiles(root, scan).func("")
    with writing(prefix.parent):
        ours = files_of_scan(ScanFiles(root, scan), earlier)
        # Sidecars are removed last, because a file is recognised as ours by its sidecar.
        for path in sorted(ours, key=lambda path: path.suffix == ".json"):
            entity = path.name.removeprefix(prefix.name).partition("_")[0]
            in_atlas = entity.startswith("atlas-")
            if entity.removeprefix("atlas-") in atlases if in_atlas else everything:
                path.unlink()


def _remove_report(files: ScanFiles) -> None:
    with writing(files.report):
        if is_our_page(files.report):
            files.report.unlink()
        if files.figures.is_dir():
            drawn = read_records(files.root, files.scan.participant, skip_damaged=True)
            for figure in figures_of_scans(files, drawn):
                figure.unlink()
    with suppress(OSError):
        files.figures.rmdir()


def clear_partial_reports(root: Path, participants: Iterable[str]) -> None:
    """Remove the half-written pages that a killed run left of these people."""
    pages = {ScanFiles(root, Scan(label)).report.name: label for label in participants}
    for path in root.glob(f"{PARTIAL}*"):
        if label := pages.get(path.name.split("-", 2)[-1]):
            with holding(root, label):
                remove_partials([path])


def is_intact(root: Path, record: ScanRecord, atlas: str) -> bool:
    """Whether the scan still has every file that could only be remade from its inputs."""
    files, held = ScanFiles(root, record.scan), record.atlases[atlas]
    needed = [files.network(atlas, own.kind) for own in held.networks.values() if not own.measure]
    if held.has_series:
        needed += [files.series(atlas), files.timing(atlas), sidecar_of(files.timing(atlas))]
    if held.has_lesion_load:
        needed.append(files.lesion_load(atlas))
    if held.lag is not None:
        needed.append(files.lags(atlas))
    if record.has_mask:
        needed.append(files.lesion_mask)
    return all(map(has_content, needed))


def has_content(path: Path) -> bool:
    """Whether a file is there and is not empty. A power cut can leave an empty one."""
    try:
        return path.stat().st_size > 0
    except OSError:
        return False


def digest(records: Iterable[ScanRecord | None]) -> str:
    """Text that changes with any of these records."""
    return hashlib.sha256(repr(list(records)).encode()).hexdigest()


def refuse_changed(root: Path, scans: Iterable[Scan], earlier: str) -> None:
    """Stop if the scans' records no longer have the `digest` that they had."""
    if digest(read_record(root, scan) for scan in scans) != earlier:
        raise DataError(
            f"A participant-level run changed {root} during this analysis, which could mix old "
            "and new results. Run the group level again when that run has ended."
        )


def read_record(root: Path, scan: Scan) -> ScanRecord | None:
    """A scan's record; None if it has none, or a damaged one that a new run will replace."""
    return _read_or_none(ScanFiles(root, scan).record)


def read_records(
    root: Path, participant: str | None = None, *, skip_damaged: bool = False
) -> list[ScanRecord]:
    """One participant's records, or everyone's, by participant and then by session."""
    pattern = "log/sub-*_record.json"
    paths = (
        (root / f"sub-{participant}").glob(pattern)
        if participant
        else root.glob(f"sub-*/{pattern}")
    )
    found = filter(None, map(_read_or_none if skip_damaged else _read, paths))
    return sorted(found, key=lambda record: (record.scan.participant, str(record.scan)))


def _read_or_none(path: Path) -> ScanRecord | None:
    try:
        return _read(path)
    except (MissingInputError, DamagedError):
        return None


def _read(path: Path) -> ScanRecord:
    stored: dict[str, Any] = read_json(path)
    try:
        parts = {
            "scan": Scan(**stored["scan"]),
            "measures": ScanMetrics(**stored["measures"]),
            "atlases": {name: _atlas_record(held) for name, held in stored["atlases"].items()},
            "warnings": tuple(stored["warnings"]),
            "origin": stored.get("origin") and _origin(stored["origin"]),
            "tracts": _tract_record(stored.get("tracts")),
            "disconnection_map": _tract_record(stored.get("disconnection_map")),
        }
        return ScanRecord(**{**stored, **parts})
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise damaged(path, error) from error


def _atlas_record(stored: dict[str, Any]) -> AtlasRecord:
    if "networks" not in stored:
        return _atlas_record_of_format_1(stored)
    networks = {name: _network_record(own) for name, own in stored["networks"].items()}
    parts: dict[str, Any] = {"not_gray": tuple(stored["not_gray"]), "networks": networks}
    if lag := stored.get("lag"):
        parts["lag"] = LagRecord(**{**lag, "flagged": tuple(lag["flagged"])})
    return AtlasRecord(**{**stored, **parts})


def _atlas_record_of_format_1(stored: dict[str, Any]) -> AtlasRecord:
    """Format 1 has at most one network, of Pearson's r or of imported distances."""
    kind = DISTANCE if stored["is_distance"] else PEARSON
    only = NetworkRecord(kind=kind, unusable=tuple(stored["unusable"]), diagrams=stored["diagrams"])
    return AtlasRecord(
        key=stored["key"],
        has_lesion_load=stored["has_lesion_load"],
        networks={kind.name: only} if stored["has_network"] else {},
    )


def _network_record(stored: dict[str, Any]) -> NetworkRecord:
    parts: dict[str, Any] = {name: tuple(stored[name]) for name in ("references", "unusable")}
    parts["source"] = stored.get("source") and InputFile(**stored["source"])
    return NetworkRecord(**{**stored, **parts, "kind": NetworkKind(**stored["kind"])})


def _tract_record(stored: dict[str, Any] | None) -> TractRecord | None:
    if stored is None:
        return None
    return TractRecord(**{**stored, "source": stored["source"] and InputFile(**stored["source"])})


def _origin(stored: dict[str, Any]) -> Origin:
    files = tuple(InputFile(**file) for file in stored["files"])
    return Origin(**{**stored, "files": files, "warnings": tuple(stored["warnings"])})
