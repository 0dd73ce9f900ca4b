"""The participant report, drawn from saved files alone."""

from pathlib import Path

from tlsm_bids.core.model.errors import MissingInputError
from tlsm_bids.core.model.scans import Scan
from tlsm_bids.derivatives.dataset import read_atlas
from tlsm_bids.derivatives.names import ScanFiles
from tlsm_bids.derivatives.records import read_records
from tlsm_bids.reports.cohort_flags import ScanRow
from tlsm_bids.reports.page import write_page
from tlsm_bids.reports.participant.sections import scan_section
from tlsm_bids.reports.person_flags import flags_block


def write_participant_report(root: Path, participant: str) -> None:
    """Draw ``sub-X.html`` and ``sub-X/figures`` for all of a person's scans."""
    records = read_records(root, participant)
    if not records:
        raise MissingInputError(
            f"{root} has no results for sub-{participant}. Run the participant level first."
        )
    names = {name for record in records for name in record.atlases}
    atlases = {name: read_atlas(root, name) for name in names}
    scans = [scan_section(root, r, [atlases[name] for name in r.atlases]) for r in records]
    path = ScanFiles(root, Scan(participant)).report
    flags = flags_block([ScanRow(record) for record in records])
    write_page(path, "participant.html", root, participant=participant, scans=scans, flags=flags)
