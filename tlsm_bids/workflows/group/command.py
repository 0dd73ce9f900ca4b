"""The group level: plan, run, and give the answer."""

import re
import shutil
from functools import partial
from pathlib import Path
from typing import Any

from tlsm_bids.analysis.pipeline import Pipeline
from tlsm_bids.core.model.defaults import MEASURE
from tlsm_bids.core.model.errors import (
    CannotWriteError,
    MissingInputError,
    UsageError,
    listing,
    nearest,
)
from tlsm_bids.core.model.settings import Settings
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.derivatives.dataset import check_dataset
from tlsm_bids.derivatives.group.names import analysis_folder, analysis_folders, label_of
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.ownership import holding_analysis, is_drawn, keeping_folder
from tlsm_bids.reports.answers import answers_in_brief
from tlsm_bids.reports.cases import cases_in_brief
from tlsm_bids.workflows.engine.console import log, say
from tlsm_bids.workflows.engine.resources import available_cpus, provide_scratch, work_folder
from tlsm_bids.workflows.engine.running import recording, run_workflow, write_graph
from tlsm_bids.workflows.group.plan import PreparedAnalysis, prepare_group
from tlsm_bids.workflows.group.report import init_report_wf
from tlsm_bids.workflows.group.workflow import init_group_wf


def run_group(settings: Settings) -> int:
    """Run one analysis, and return the exit code."""
    root, running = settings.output_dir, settings.running
    if not settings.bids_dir.is_dir():
        raise MissingInputError(f"The dataset {settings.bids_dir} does not exist. Check the path.")
    check_dataset(root)
    if running.reports_only:
        return _redraw(settings)
    pipeline = Pipeline.build(Registry.load(running.plugin), settings.topology, settings.analysis)
    name = _name(settings)
    saved = SavedGroup(analysis_folder(root, name))
    if not running.dry_run:
        provide_scratch(settings)
    prepared = prepare_group(settings, pipeline)
    if running.dry_run:
        _warn(prepared)
        rows = [f"{row.id}: {row.stage} on {row.people} people" for row in prepared.plan.rows]
        rows += [f"sub-{c.label} against {len(c.members) - 1} people" for c in prepared.plan.cases]
        say("\n".join([*rows, f"These would be written to {saved.folder}"]))
        return 0

    with holding_analysis(root, saved.folder):
        up_to_date = _holds_same(saved, prepared, settings.analysis.overwrite)
        work, cpus = _work(settings, saved.folder), running.nprocs or available_cpus()
        with recording(settings) as logs:
            _warn(prepared)
            build = partial(init_group_wf, prepared=prepared, analysis_dir=saved.folder, cpus=cpus)
            if running.write_graph:
                write_graph(build(), logs)
            if not up_to_date:
                _run(build(), settings, saved.folder)
            elif not (running.no_reports or saved.files.report.exists()):
                _draw(saved.folder, settings)
            else:
                log.info("The analysis is up to date.")
                shutil.rmtree(work, ignore_errors=True)
            in_brief = cases_in_brief if prepared.plan.cases else answers_in_brief
            say(in_brief(SavedGroup(saved.folder)))
            table = saved.files.table("cases" if prepared.plan.cases else "results")
            where = table if running.no_reports else saved.files.report
            say(f"The {'results are' if running.no_reports else 'report is'} at {where}")
    return 0


def _warn(prepared: PreparedAnalysis) -> None:
    for warning in prepared.provenance.warnings:
        log.warning("%s", warning)


def _name(settings: Settings) -> str:
    name = settings.analysis.name
    if name is None:
        tests = (spec.partition(":")[0] for spec in settings.analysis.tests)
        question, network = settings.question, settings.analysis.network
        design = ["by", question.moderator] if question.moderator else []
        design += ["specific"] if question.specific else []
        design += [" minus ".join(question.difference)] if question.difference else []
        design += ["repeated"] if question.repeated else []
        design += ["within", question.site] if question.site else []
        design += ["cases", *question.case[:3]] if question.case else []
        named = () if network == (MEASURE,) else network
        words = (*((*question.score, *design) or ("paired",)), *named, *tests)
        return "-".join(map(label_of, words))[:100]
    if not re.fullmatch(r"\w[\w.+ -]{0,99}(?<![ .])", name):
        raise UsageError(
            f"--name {name!r} cannot name a folder. Use up to 100 letters, digits, - and _."
        )
    return name


def _holds_same(saved: SavedGroup, prepared: PreparedAnalysis, overwrite: bool) -> bool:
    """Whether the folder holds this analysis. One with other settings needs ``--overwrite``."""
    if overwrite or not saved.folder.exists():
        return False
    if not saved.files.manifest.exists():
        raise CannotWriteError(
            f"{saved.folder} exists and holds no analysis. Give another --name, or --overwrite."
        )
    before, now = saved.manifest["settings"], prepared.provenance.settings
    if changed := [
        f"--{key.replace('_', '-')}" for key in now if before.get(key, now[key]) != now[key]
    ]:
        raise CannotWriteError(
            f"{saved.folder} holds an analysis with other settings ({listing(changed)}). "
            "Give another --name, or --overwrite to replace it."
        )
    same: bool = saved.manifest["key"] == prepared.provenance.key
    return same and saved.files.table("results").exists()


def _work(settings: Settings, folder: Path) -> Path:
    return work_folder(settings) / f"group-{folder.name}"


def _run(workflow: Any, settings: Settings, folder: Path) -> None:
    """Run the workflow. Its work folder holds people's scores, so only a failed run keeps it."""
    work, drawn = _work(settings, folder), (*folder.glob("*.html"), *folder.glob("figures/*"))
    with keeping_folder(folder, () if settings.running.no_reports else filter(is_drawn, drawn)):
        outcome = run_workflow(workflow, work, settings.running, "Group")
    for error in outcome.failures.values():
        if "group_wf.ds_analysis" in outcome.outputs:
            log.warning("The tables in %s are complete, but the report is not.", folder)
        raise error
    shutil.rmtree(work, ignore_errors=True)


def _draw(folder: Path, settings: Settings) -> None:
    parts = min(settings.running.nprocs or available_cpus(), 8)
    _run(init_report_wf(parts=parts, analysis_dir=folder), settings, folder)


def _redraw(settings: Settings) -> int:
    """Draw the named analysis again, or all of them if none is named."""
    root = settings.output_dir
    folders = analysis_folders(root)
    question = settings.question
    if settings.analysis.name or question.score or question.difference or question.case:
        names, wanted = [folder.name for folder in folders], _name(settings)
        folders = [folder for folder in folders if folder.name == wanted]
        if not folders:
            raise MissingInputError(f"{root} has no analysis {wanted!r}. {nearest(wanted, names)}")
    if not folders:
        raise MissingInputError(f"{root} has no group analysis to draw. Run the group level first.")
    for folder in folders:
        with holding_analysis(root, folder):
            _draw(folder, settings)
            say(f"The report is at {SavedGroup(folder).files.report}")
    return 0
