"""Puts each person's flags on their own page.

A page is drawn before the rest of the cohort is known, so its list is replaced afterwards.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from tlsm_bids.core.model.errors import TlsmError
from tlsm_bids.core.model.scans import Scan, ScanRecord
from tlsm_bids.derivatives.files import read_text, write_text
from tlsm_bids.derivatives.names import ScanFiles
from tlsm_bids.derivatives.ownership import locked
from tlsm_bids.reports.cohort_flags import ScanRow

_START, _END = "<!--flags-->", "<!--/flags-->"
#: The list lies within a page's first bytes, unless it is very long.
_HEAD = 32_000


def flags_block(rows: Sequence[ScanRow]) -> str:
    """The HTML of one person's list, between its marks."""
    from tlsm_bids.reports.page import render_macro

    return f"{_START}{render_macro('doubts.html', 'of_person', rows)}{_END}"


def show_flags(root: Path, rows: Sequence[ScanRow]) -> None:
    """Bring each page's list up to date. One that another run is writing is left to that run."""
    by_person = defaultdict(list)
    for row in rows:
        by_person[row.record.scan.participant].append(row)
    for label, own in by_person.items():
        page = ScanFiles(root, Scan(label)).report
        with suppress(OSError, TlsmError):
            with page.open("rb") as file:
                head = file.read(_HEAD)
            if _START.encode() in head and (block := flags_block(own)).encode() not in head:
                with locked(root, f"sub-{label}", wait=False):
                    _replace(page, block)


def write_empty_page(root: Path, label: str) -> None:
    """A page for someone who has left the dataset, since earlier reports link to it."""
    from tlsm_bids.reports.page import write_page

    flags = flags_block([ScanRow(ScanRecord(scan=Scan(label), state="skipped"), is_gone=True)])
    page = ScanFiles(root, Scan(label)).report
    write_page(page, "participant.html", root, participant=label, scans=[], flags=flags)


def _replace(page: Path, block: str) -> None:
    before = read_text(page)
    after = re.sub(f"{_START}.*?{_END}", lambda _: block, before, count=1, flags=re.DOTALL)
    if after != before:
        write_text(page, after)
