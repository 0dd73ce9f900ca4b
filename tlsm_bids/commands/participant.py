"""The participant level: plan, run, and say how it went."""

import logging
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from tlsm_bids.analysis.pipeline import build_filtration
from tlsm_bids.commands.console import log, progress, say
from tlsm_bids.commands.logs import recording
from tlsm_bids.derivatives import records
from tlsm_bids.derivatives.atlases import atlas_key, write_atlas
from tlsm_bids.derivatives.dataset import check_dataset, prepare_dataset
from tlsm_bids.inputs.datasets import plan_dataset
from tlsm_bids.model.errors import NothingSelectedError, TlsmError, listing
from tlsm_bids.model.records import ScanRecord
from tlsm_bids.model.scans import DatasetPlan, Scan, ScanPlan
from tlsm_bids.model.settings import Settings
from tlsm_bids.stages.registry import Registry
from tlsm_bids.topology.distances import distance_for
from tlsm_bids.workflows.engine import run_workflow
from tlsm_bids.workflows.keys import diagram_key
from tlsm_bids.workflows.participant import init_participant_wf, init_redraw_wf
from tlsm_bids.workflows.participant_steps import Batch, Failures, record_failure
from tlsm_bids.workflows.resources import work_folder
from tlsm_bids.workflows.steps import Steps


def run_participant(settings: Settings) -> int:
    """Make every selected scan's files, and return the exit code."""
    if settings.running.reports_only:
        return _redraw(settings)
    registry = Registry.load(settings.running.plugin)
    filtration = build_filtration(registry, settings.topology)
    plan = plan_dataset(settings)
    for holds in {file.holds for scan in plan.scans for file in scan.region_files} - {
        "lesion-load"
    }:
        distance_for(settings.topology.distance, holds == "distance")
    if settings.running.dry_run:
        from tlsm_bids.commands.dry_run import describe_plan

        say(describe_plan(plan))
        return 0

    root = settings.output_dir
    work = work_folder(settings)
    prepare_dataset(root, settings.bids_dir)
    with recording(settings):
        for warning in (*registry.warnings, *plan.warnings):
            log.warning("%s", warning)
        for atlas in plan.atlases:
            write_atlas(root, atlas)
        failures = _record_unplannable(root, plan.scans)
        template = Batch(
            settings,
            plan.atlases,
            {atlas.name: atlas_key(atlas) for atlas in plan.atlases},
            filtration.name,
            diagram_key(registry, settings.topology),
        )
        runnable = [scan for scan in plan.scans if not (scan.problem or scan.skipped)]
        # A folder of its own, so that the jobs of an array never share one.
        own = Path(tempfile.mkdtemp(prefix="participant-", dir=work))
        steps, handled = init_participant_wf(template=template, plans=runnable, work_dir=own)
        redone = {scan for scans in handled.values() for scan in scans}
        if len(redone) < len(runnable):
            log.info("%d of %d scans are up to date.", len(runnable) - len(redone), len(runnable))
        outcome = _run(steps, handled, settings, own)
        return 0 if outcome is None else _summarise(root, plan, failures | outcome)


def _redraw(settings: Settings) -> int:
    root, wanted = settings.output_dir, settings.selection.participant_label
    check_dataset(root)
    stored = sorted({record.scan.participant for record in records.read_records(root)})
    people = [label for label in stored if label in wanted or not wanted]
    if not people:
        raise NothingSelectedError(f"{root} has no results for those participants to draw.")
    own = Path(tempfile.mkdtemp(prefix="participant-", dir=work_folder(settings)))
    failures = _run(*init_redraw_wf(root=root, participants=people, work_dir=own), settings, own)
    for scan, error in (failures or {}).items():
        log.error("%s: %s", scan, error)
    say(f"The reports are in {root}")
    return 1 if failures else 0


def _run(
    steps: Steps, handled: dict[str, list[Scan]], settings: Settings, own: Path
) -> Failures | None:
    """The scans that failed; None if the jobs were only submitted."""
    keep = False
    try:
        if not handled:
            return {}
        with progress("Participants", sum(steps.weights.values())) as advance:
            ran = run_workflow(steps, settings.running, advance)
        if keep := ran.only_submitted:
            say(f"The jobs are submitted. Their results will be in {settings.output_dir}")
            return None
        failures: Failures = {}
        for node, scans in handled.items():
            if node in ran.finished:
                failures |= steps.value(node)
            elif node in ran.failures:
                failures = dict.fromkeys(scans, ran.failures[node]) | failures
                if node.startswith("networks"):
                    _record_lost(settings.output_dir, scans, ran.failures[node])
        return failures
    finally:
        if not keep:
            shutil.rmtree(own, ignore_errors=True)


def _record_lost(root: Path, scans: Sequence[Scan], error: TlsmError) -> None:
    for scan in scans:
        with records.holding(root, scan.participant):
            record_failure(root, scan, error)


def _record_unplannable(root: Path, plans: Sequence[ScanPlan]) -> Failures:
    """Mark the scans that fail or are skipped at the outset, so that no older result is used."""
    by_person: dict[str, list[ScanPlan]] = defaultdict(list)
    for plan in plans:
        by_person[plan.scan.participant].append(plan)
    for participant, own in by_person.items():
        earlier = records.read_records(root, participant, skip_damaged=True)
        planned = {plan.scan for plan in own}
        # A fault found before a person's sessions were known is on a scan that has none.
        vague = [r.scan for r in earlier if r.state != "complete" and r.scan.session is None]
        forgotten = [
            scan for scan in vague if scan not in planned and scan.task in (None, own[0].scan.task)
        ]
        stopped = [plan for plan in own if plan.problem or plan.skipped]
        if not (forgotten or stopped):
            continue
        with records.holding(root, participant):
            for scan in forgotten:
                records.remove_record(root, scan)
            for plan in stopped:
                covered = [
                    r.scan for r in earlier if _covers(plan.scan, r.scan) and r.scan not in planned
                ]
                for scan in (plan.scan, *covered):
                    if plan.problem is not None:
                        record_failure(root, scan, plan.problem)
                    else:
                        skipped = ScanRecord(scan=scan, state="skipped", reason=str(plan.skipped))
                        records.write_record(root, skipped)
    return {plan.scan: plan.problem for plan in plans if plan.problem is not None}


def _covers(vague: Scan, scan: Scan) -> bool:
    return vague.session in (None, scan.session) and vague.task in (None, scan.task)


def _summarise(root: Path, plan: DatasetPlan, failures: Failures) -> int:
    by_warning: dict[str, list[str]] = defaultdict(list)
    for scan in plan.scans:
        record = None if scan.scan in failures else records.read_record(root, scan.scan)
        for warning in record.warnings if record else ():
            by_warning[warning].append(str(scan.scan))
        if scan.skipped:
            by_warning[f"Skipped: {scan.skipped}"].append(str(scan.scan))
    for number, (warning, scans) in enumerate(by_warning.items()):
        log.log(
            logging.WARNING if number < 12 else logging.DEBUG, "%s: %s", listing(scans, 3), warning
        )
    if len(by_warning) > 12:
        log.warning("%d more warnings are in the log and the reports.", len(by_warning) - 12)
    for failed, error in failures.items():
        log.error("%s: %s", failed, error)

    attempted = [scan.scan for scan in plan.scans if not scan.skipped]
    done = [scan for scan in attempted if scan not in failures]
    lost = f" {len(failures)} failed: {listing(failures, 5)}." if failures else ""
    say(f"{len(done)} of {len(attempted)} scans are complete.{lost} The results are in {root}")
    codes = {error.exit_code for error in failures.values()}
    return codes.pop() if len(codes) == 1 and (not done or codes == {73}) else int(bool(failures))
