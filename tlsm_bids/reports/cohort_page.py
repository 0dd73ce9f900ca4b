"""The cohort at a glance: ``index.html`` and ``participants_qc.tsv``, with a row per scan."""

import base64
import hashlib
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from tlsm_bids.core.model.errors import CannotWriteError, TlsmError
from tlsm_bids.core.model.table import Table, described_rows
from tlsm_bids.derivatives.files import (
    PARTIAL,
    read_json,
    read_text,
    remove_partials,
    sidecar_of,
    table_text,
    write_table,
)
from tlsm_bids.derivatives.group.names import GroupFiles, analysis_folders
from tlsm_bids.derivatives.names import ScanFiles, cohort_page, cohort_table
from tlsm_bids.derivatives.ownership import is_our_page, locked, set_aside
from tlsm_bids.derivatives.records import read_records
from tlsm_bids.inputs.formats.bids_names import natural_order
from tlsm_bids.reports.cohort_flags import COLUMNS, OUTLYING, ScanRow, flagged_rows
from tlsm_bids.reports.person_flags import show_flags

log = logging.getLogger("tlsm")

_TEXT = {
    "participant_id": "Participant.",
    "session": "Session.",
    "task": "Task.",
    "state": "complete, failed, skipped, unfinished, or gone from the dataset. The group level "
    "uses only the first.",
    "reason": "Why the scan is not complete.",
    "warnings": "The scan's warnings, joined by |.",
    "flags": f"What sets the scan apart, joined by |: a measure over {OUTLYING} robust standard "
    "deviations from the cohort's median, an extreme mask, a doubtful registration, a copy of "
    "another scan, other settings, or an input that is gone.",
}


def refresh_cohort(root: Path, *, with_page: bool = True) -> None:
    """Bring the table up to date, and also the page if it exists or `with_page` asks for it.

    Each run ends with this, and reads everyone's records under one lock. So whichever of several
    jobs ends last leaves a page with all of their people.
    """
    try:
        with locked(root, "cohort", wait=True):
            page, table = cohort_page(root), cohort_table(root)
            for path in (page, table, sidecar_of(table)):
                remove_partials(root.glob(f"{PARTIAL}*-{path.name}"))
            rows = flagged_rows(root, read_records(root, skip_damaged=True))
            _write_if_changed(table, _quality_table(rows))
            if with_page or is_our_page(page):
                _write_page(root, rows)
            show_flags(root, rows)
    except CannotWriteError as error:  # the run's own results and errors matter more
        log.warning("The cohort's page and table are not up to date. %s", error)


def _quality_table(rows: Sequence[ScanRow]) -> Table:
    """The rows as they are saved."""
    columns = COLUMNS | {name: own for row in rows for name, own in row.columns.items()}
    described = _TEXT | {name: column.description for name, column in columns.items()}
    described["lesion_side"] = "left, right, both or none, as recorded with the mask."
    cells = [
        {
            "participant_id": f"sub-{row.record.scan.participant}",
            "session": row.record.scan.session,
            "task": row.record.scan.task,
            "state": row.state,
            "reason": row.record.reason or None,
            "warnings": "|".join(row.record.warnings) or None,
            "flags": "|".join(row.flags.values()) or None,
            "lesion_side": row.lesion_side,
            **row.values,
        }
        for row in rows
    ]
    return described_rows(described, cells)


def _write_if_changed(path: Path, table: Table) -> None:
    """Write the table. People add their own ratings to it, so an edited one is set aside first."""
    text, about = table_text(table).encode(), dict[str, Any]()
    with suppress(TlsmError, TypeError, ValueError):
        about = dict(read_json(sidecar_of(path)))
    found = _digest(path.read_bytes()) if path.is_file() else None
    key = _digest(text + repr(table.descriptions).encode())
    if found == _digest(text) and about.get("Key") == key:
        return
    if found not in (None, _digest(text), *about.get("Digests", ())):
        set_aside(path)
        found = None
    # The sidecar is written first, so a run that is stopped can leave it beside the earlier table.
    write_table(path, table, {"Key": key, "Digests": [_digest(text), *filter(None, [found])]})


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def _write_page(root: Path, rows: list[ScanRow]) -> None:
    from tlsm_bids.reports.page import render_page, save_page

    rows = sorted(rows, key=lambda row: natural_order(str(row.record.scan)))
    measured = {name: own for row in rows for name, own in row.columns.items()}
    analyses = [own for own in map(GroupFiles, analysis_folders(root)) if own.report.exists()]
    keys = {str(row.record.scan): row.record.key for row in rows if row.state == "complete"}
    context: dict[str, Any] = {
        "rows": rows,
        "columns": dict(sorted(measured.items(), key=lambda column: column[1].place)),
        "pictures": [_thumbnail(ScanFiles(root, row.record.scan)) for row in rows],
        "people": len({row.record.scan.participant for row in rows}),
        "analyses": {files.report: _changed_scans(files, keys) for files in analyses},
    }
    page = cohort_page(root)
    text = render_page(page, "cohort.html", root, **context)
    with suppress(TlsmError):
        if read_text(page) == text:
            return
    save_page(page, text)


def _changed_scans(files: GroupFiles, keys: Mapping[str, str]) -> int:
    """How many of an analysis's scans no longer have the results that it was made from."""
    try:
        used = read_json(files.manifest).get("scans", {})
    except TlsmError:
        return 0
    return sum(keys.get(scan) != key for scan, key in used.items())


def _thumbnail(files: ScanFiles) -> str | None:
    try:
        return f"data:image/png;base64,{base64.b64encode(files.thumbnail.read_bytes()).decode()}"
    except OSError:  # there is no lesion, or the report is not drawn
        return None
