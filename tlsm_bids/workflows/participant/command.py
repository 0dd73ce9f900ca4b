"""The participant level: plan, withdraw outdated results, run, and say how it went."""

import logging
import shutil
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from tlsm_bids.core.model.errors import (
    CannotWriteError,
    NothingSelectedError,
    TlsmError,
    listing,
)
from tlsm_bids.core.model.scans import DatasetPlan, InputPlan, Scan, ScanRecord
from tlsm_bids.core.model.settings import Settings
from tlsm_bids.core.stages.filtering import build_filtration
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.derivatives import records
from tlsm_bids.derivatives.dataset import check_dataset, check_output, prepare_dataset
from tlsm_bids.derivatives.names import ScanFiles, cohort_page
from tlsm_bids.inputs.datasets.planning import plan_dataset
from tlsm_bids.inputs.datasets.selection import scope_of
from tlsm_bids.inputs.formats.bids_names import labels_in
from tlsm_bids.reports.cohort_page import refresh_cohort
from tlsm_bids.reports.person_flags import write_empty_page
from tlsm_bids.workflows.engine.console import log, say
from tlsm_bids.workflows.engine.resources import (
    participant_work_folder,
    provide_scratch,
    work_folder,
)
from tlsm_bids.workflows.engine.running import (
    ON_THIS_MACHINE,
    WorkflowOutcome,
    engine_arguments,
    recording,
    run_workflow,
    write_graph,
)
from tlsm_bids.workflows.engine.workers import KilledError, StepError
from tlsm_bids.workflows.participant.disconnection import indexed
from tlsm_bids.workflows.participant.dry_run import describe_plan
from tlsm_bids.workflows.participant.plan import (
    KeyedTask,
    ParticipantBatch,
    WantedOutputs,
    needs_index,
    plan_batches,
    plan_outputs,
    plan_tasks,
    revise_records,
)
from tlsm_bids.workflows.participant.report import init_redraw_wf
from tlsm_bids.workflows.participant.tracts import with_tracts_ready
from tlsm_bids.workflows.participant.workflow import init_participant_wf
from tlsm_bids.workflows.preprocess.plan import merge_jobs
from tlsm_bids.workflows.preprocess.workflow import jobs_of, preprocess

#: The error that stopped each failed scan.
Failures = dict[Scan, TlsmError]
_MOST_WARNINGS = 12


def run_participant(settings: Settings) -> int:
    """Make every selected scan's files, and return the exit code."""
    if settings.running.reports_only:
        return _redraw(settings)
    root = settings.output_dir
    check_output(root, settings.bids_dir)
    engine_arguments(settings.running)
    if not settings.running.dry_run:
        provide_scratch(settings)
    registry = Registry.load(settings.running.plugin)
    build_filtration(registry, settings.topology)  # refuse a bad one before the slow search
    plan = plan_dataset(settings)
    wanted = plan_outputs(settings, registry, plan)
    if settings.running.dry_run:
        say(describe_plan(plan, settings.cleaning))
        return 0

    work_folder(settings)  # refuse an unusable work folder before anything is written
    prepare_dataset(root, settings.bids_dir, plan.atlases)
    with recording(settings) as logs, ExitStack() as held:
        for warning in (*registry.warnings, *plan.warnings):
            log.warning("%s", warning)
        records.clear_partial_reports(root, (scan.scan.participant for scan in plan.scans))
        emptied = withdraw_unplanned(settings, plan)
        failures = {scan.scan: scan.problem for scan in plan.scans if scan.problem is not None}
        tasks = plan_tasks(wanted, [s for s in plan.scans if not (s.problem or s.skipped)])
        if wanted.tractogram is not None and needs_index(wanted, tasks):
            # Indexing may refuse the tractogram, so it comes before any result is withdrawn.
            wanted = held.enter_context(indexed(wanted, wanted.tractogram))
        wanted = held.enter_context(with_tracts_ready(wanted, tasks))
        revise_records(wanted, tasks)
        batches = list(plan_batches(wanted, tasks))
        if (due := sum(len(batch.scans) for batch in batches)) < len(tasks):
            log.info("%d of %d scans were up to date.", len(tasks) - due, len(tasks))
        if settings.running.write_graph and tasks:
            shown = batches or list(plan_batches(wanted, tasks, redo=True))
            jobs = jobs_of(settings, [task for batch in shown for task in batch.tasks])
            raw = merge_jobs(jobs.values())
            write_graph(init_participant_wf(wanted=wanted, batches=shown, raw=raw), logs)
        if batches:
            failures |= _make(wanted, tasks, batches)
        if not settings.running.no_reports:
            _draw_stopped(settings, plan, emptied)
        refresh_cohort(root, with_page=not settings.running.no_reports)
        return _summarise(root, plan, failures)


def withdraw_unplanned(settings: Settings, plan: DatasetPlan) -> list[str]:
    """Stop using the earlier result of each scan that now fails, is skipped or is gone.

    Sessions, tasks and atlases that this run does not ask for are left as they are. Returns the
    people who had a page, and now have no scan at all.
    """
    root, selection = settings.output_dir, settings.selection
    wanted, atlases = scope_of(selection), {atlas.name for atlas in plan.atlases}
    # A filter on runs hides scans that are still there, so their absence proves nothing.
    is_filtered = selection.bids_filter_file is not None
    people = selection.participant_label or labels_in(settings.bids_dir, "sub")
    by_person: dict[str, list[InputPlan]] = {label: [] for label in people}
    for scan in plan.scans:
        by_person.setdefault(scan.scan.participant, []).append(scan)

    missing: list[Scan] = []
    emptied = []
    for person, own in by_person.items():
        planned = {scan.scan for scan in own}
        earlier = records.read_records(root, person, skip_damaged=True)
        unplanned = [record for record in earlier if record.scan not in planned]
        absent = [
            record
            for record in unplanned
            if wanted(record.scan) and not (record.atlases and atlases.isdisjoint(record.atlases))
        ]
        missing += [r.scan for r in absent if r.state == "complete" and (r.scan.task or not own)]
        gone = [
            record.scan
            for record in unplanned
            if (record in absent and not is_filtered)
            # A fault found before a person's scans were known is on a scan that has no task.
            or (own and record.state != "complete" and record.scan == Scan(person))
        ]
        loses_all = not own and len(gone) == len(earlier) > 0
        if loses_all and ScanFiles(root, Scan(person)).report.exists():
            emptied.append(person)
        _settle(root, person, own, gone, has_others=len(unplanned) > len(gone))
    if missing:
        log.warning(
            "These scans do not pass --bids-filter-file, but their earlier results stay in use: %s."
            if is_filtered
            else "These scans are no longer in the dataset, so their results will not be used: %s.",
            listing(missing),
        )
    return emptied


def _settle(
    root: Path, person: str, own: Sequence[InputPlan], gone: Sequence[Scan], has_others: bool
) -> None:
    """Forget a person's `gone` scans, and record the planned ones that fail or are skipped."""
    # If the run selects none of a person's scans, that is not recorded beside their other scans.
    stopped = [p for p in own if p.problem or (p.skipped and (p.scan.task or not has_others))]
    if not (gone or stopped):
        return
    with records.holding(root, person):
        for scan in gone:
            records.remove_record(root, scan)
        for plan in stopped:
            if plan.problem is not None:
                records.record_failure(root, plan.scan, plan.problem)
            else:
                skipped = ScanRecord(scan=plan.scan, state="skipped", reason=str(plan.skipped))
                records.write_record(root, skipped)


def _make(
    wanted: WantedOutputs, tasks: Sequence[KeyedTask], batches: Sequence[ParticipantBatch]
) -> Failures:
    """Run the batches, and return the scans that failed."""
    running = wanted.settings.running
    with participant_work_folder(wanted.settings) as work:
        due = [t for batch in batches for t in batch.tasks if t.plan.raw and not wanted.current(t)]
        ready, unprepared = preprocess(wanted.settings, due, work) if due else ({}, {})
        for scan, error in unprepared.items():
            _record_lost(wanted.root, scan, error)
        if due:
            tasks = [ready.get(t.plan.scan, t) for t in tasks if t.plan.scan not in unprepared]
            batches = list(plan_batches(wanted, tasks))
        failures, stopped = _run(wanted, batches, work)
        # One person who exhausts the memory must not fail the others in the same batch.
        killed = {
            scan.participant
            for batch in batches
            for scan in batch.scans
            if len(batch.participants) > 1 and isinstance(failures.get(scan), KilledError)
        }
        if killed:
            log.warning("A worker was killed. Its %d participants now run one by one.", len(killed))
            again = [task for task in tasks if task.plan.scan.participant in killed]
            failures = {s: error for s, error in failures.items() if s.participant not in killed}
            stopped = [batch for batch in stopped if killed.isdisjoint(batch.participants)]
            retried = _run(wanted, list(plan_batches(wanted, again, size=1)), work)
            failures, stopped = failures | retried[0], stopped + retried[1]
        # A failed node also stops its people's reports. Draw them now, to show what went wrong.
        undrawn = [label for batch in stopped for label in batch.participants]
        undrawn = list(dict.fromkeys([*undrawn, *(scan.participant for scan in unprepared)]))
        if undrawn and not running.no_reports:
            _draw(wanted.settings, undrawn, work)
        # A stopped batch keeps its folder, to resume from and for a cluster's logs.
        resumable = unprepared or any(batch.from_bold for batch in stopped)
        if not (resumable or (stopped and running.nipype_plugin not in ON_THIS_MACHINE)):
            shutil.rmtree(work, ignore_errors=True)
        else:
            for batch in batches:
                if batch.name not in {other.name for other in stopped}:
                    shutil.rmtree(work / "participant_wf" / batch.name, ignore_errors=True)
    return unprepared | failures


def _run(
    wanted: WantedOutputs, batches: Sequence[ParticipantBatch], work: Path
) -> tuple[Failures, list[ParticipantBatch]]:
    """Run the batches once. Return the failed scans, and the batches in which a node failed."""
    if not batches:
        return {}, []
    workflow = init_participant_wf(wanted=wanted, batches=batches)
    outcome = run_workflow(workflow, work, wanted.settings.running, "Participants")
    by_name, stopped = {batch.name: batch for batch in batches}, {}
    failures = _reported_failures(outcome)
    for node, error in outcome.failures.items():
        batch = by_name[node.split(".")[1]]
        stopped[batch.name] = batch
        for scan in batch.scans_behind(node):
            _record_lost(wanted.root, scan, failures.setdefault(scan, error))
    return failures, list(stopped.values())


def _reported_failures(outcome: WorkflowOutcome) -> Failures:
    return {
        Scan(**failure["scan"]): StepError(failure["message"], failure["exit_code"])
        for outputs in outcome.outputs.values()
        for failure in outputs.get("failures", ())
    }


def _record_lost(root: Path, scan: Scan, error: TlsmError) -> None:
    """Record why a scan has no result, for a node that died before it could do so."""
    # A failure to write is ignored: the old result is withdrawn already, and the summary is due.
    with suppress(CannotWriteError), records.holding(root, scan.participant):
        record = records.read_record(root, scan)
        if record is None or record.state != "complete":
            records.record_failure(root, scan, error)


def _draw(settings: Settings, people: Sequence[str], work: Path) -> list[str]:
    """Draw these people's reports, and return a message for each failure."""
    workflow = init_redraw_wf(output_dir=settings.output_dir, participants=people)
    outcome = run_workflow(workflow, work, settings.running, "Reports")
    named = [f"{scan}: {error}" for scan, error in _reported_failures(outcome).items()]
    return named + [f"Some reports were not drawn. {error}" for error in outcome.failures.values()]


def _draw_stopped(settings: Settings, plan: DatasetPlan, emptied: Sequence[str]) -> None:
    """Give a page to those whose scans were stopped before any work, since others link to it."""
    root = settings.output_dir
    for label in emptied:
        write_empty_page(root, label)
    stopped = dict.fromkeys(
        own.scan.participant for own in plan.scans if own.problem or own.skipped
    )
    lacking = (label for label in stopped if not ScanFiles(root, Scan(label)).report.exists())
    if people := [
        label for label in lacking if records.read_records(root, label, skip_damaged=True)
    ]:
        with participant_work_folder(settings) as work:
            _draw(settings, people, work / "stopped")
            shutil.rmtree(work / "stopped", ignore_errors=True)
            with suppress(OSError):
                work.rmdir()


def _redraw(settings: Settings) -> int:
    root, labels = settings.output_dir, settings.selection.participant_label
    check_dataset(root)
    stored = sorted({record.scan.participant for record in records.read_records(root)})
    people = [label for label in stored if label in labels or not labels]
    if not people:
        raise NothingSelectedError(f"{root} has no results for those participants to draw.")
    records.clear_partial_reports(root, people)
    with participant_work_folder(settings) as work:
        messages = _draw(settings, people, work / "redraw")
        if not messages:
            shutil.rmtree(work / "redraw", ignore_errors=True)
    for message in messages:
        log.error("%s", message)
    refresh_cohort(root)
    say(f"The reports are in {root}")
    return 1 if messages else 0


def _summarise(root: Path, plan: DatasetPlan, failures: Failures) -> int:
    """Report the warnings, the errors and the count of scans, and return the exit code."""
    by_warning: dict[str, list[str]] = defaultdict(list)
    for scan in plan.scans:
        record = None if scan.scan in failures else records.read_record(root, scan.scan)
        for warning in record.warnings if record else ():
            by_warning[warning].append(str(scan.scan))
        if scan.skipped:
            by_warning[f"Skipped: {scan.skipped}"].append(str(scan.scan))
    for number, (warning, scans) in enumerate(by_warning.items()):
        level = logging.WARNING if number < _MOST_WARNINGS else logging.DEBUG
        log.log(level, "%s: %s", listing(scans, 3), warning)
    if (hidden := len(by_warning) - _MOST_WARNINGS) > 0:
        log.warning("%d more warnings are in the log and the reports.", hidden)
    by_error: dict[str, list[Scan]] = defaultdict(list)
    for failed, error in failures.items():
        by_error[str(error)].append(failed)
    for message, alike in by_error.items():
        log.error("%s: %s", ", ".join(map(str, alike)), message)

    attempted = [scan.scan for scan in plan.scans if not scan.skipped]
    done = [scan for scan in attempted if scan not in failures]
    lost = f" {len(failures)} failed: {listing(failures, 5)}." if failures else ""
    if cohort_page(root).exists():
        say(f"The cohort is shown at {cohort_page(root)}")
    say(f"{len(done)} of {len(attempted)} scans are complete.{lost} The results are in {root}")
    codes = {error.exit_code for error in failures.values()}
    if len(codes) == 1 and (not done or CannotWriteError.exit_code in codes):
        return codes.pop()
    return 1 if failures else 0
