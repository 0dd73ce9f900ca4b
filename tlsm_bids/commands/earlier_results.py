"""Withdraws the earlier results that a participant-level run's plan no longer backs."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from tlsm_bids.commands.console import log
from tlsm_bids.derivatives import records
from tlsm_bids.inputs.selection import scope_of
from tlsm_bids.model.errors import listing
from tlsm_bids.model.records import ScanRecord
from tlsm_bids.model.scans import DatasetPlan, Scan, ScanPlan
from tlsm_bids.model.settings import Settings
from tlsm_bids.workflows.participant_steps import record_failure

_GONE = "The dataset no longer has this scan."


def withdraw_unplanned(settings: Settings, plan: DatasetPlan) -> None:
    """Mark the scans that fail, are skipped or are gone, so that no older result is used.

    Sessions, tasks and atlases that this run does not ask for are left as they are.
    """
    wanted, atlases = scope_of(settings.selection), {atlas.name for atlas in plan.atlases}

    def asked_for(record: ScanRecord) -> bool:
        return wanted(record.scan) and not (record.atlases and atlases.isdisjoint(record.atlases))

    by_person: dict[str, list[ScanPlan]] = defaultdict(list)
    for scan in plan.scans:
        by_person[scan.scan.participant].append(scan)
    gone = [s for own in by_person.values() for s in _settle(settings.output_dir, own, asked_for)]
    if gone:
        log.warning(
            "These scans are no longer in the dataset, so their results will not be used: %s.",
            listing(gone),
        )


def _settle(
    root: Path, own: Sequence[ScanPlan], asked_for: Callable[[ScanRecord], bool]
) -> list[Scan]:
    """Bring one person's records into line with their plans, and return the scans that went."""
    participant, planned = own[0].scan.participant, {plan.scan for plan in own}
    earlier = records.read_records(root, participant, skip_damaged=True)
    unplanned = [record for record in earlier if record.scan not in planned]
    # A fault found before a person's sessions were known is on a scan that has none.
    forgotten = [
        r.scan
        for r in unplanned
        if r.state != "complete" and not r.scan.session and r.scan.task in (None, own[0].scan.task)
    ]
    gone = [r for r in unplanned if r.state != "skipped" and r.scan not in forgotten]
    gone = list(filter(asked_for, gone))
    # That nothing is selected is no news about a person who has other scans.
    others = len(unplanned) > len(forgotten)
    stopped = [p for p in own if p.problem or (p.skipped and (p.scan.task or not others))]
    if forgotten or gone or stopped:
        with records.holding(root, participant):
            for scan in forgotten:
                records.remove_record(root, scan)
            for record in gone:
                _skip(root, record.scan, _GONE)
            for plan in stopped:
                if plan.problem is not None:
                    record_failure(root, plan.scan, plan.problem)
                else:
                    _skip(root, plan.scan, str(plan.skipped))
    return [record.scan for record in gone if record.state == "complete"]


def _skip(root: Path, scan: Scan, reason: str) -> None:
    records.write_record(root, ScanRecord(scan=scan, state="skipped", reason=reason))
