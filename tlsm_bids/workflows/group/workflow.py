"""Connects the group level's steps."""

from pathlib import Path

from nipype.pipeline import engine as pe

from tlsm_bids.workflows.engine.step import gather, identity, step_node
from tlsm_bids.workflows.group.diagrams import ComputeDiagrams
from tlsm_bids.workflows.group.jobs import MAP_MB
from tlsm_bids.workflows.group.overlap import CountOverlap
from tlsm_bids.workflows.group.plan import PreparedAnalysis
from tlsm_bids.workflows.group.report import init_report_wf
from tlsm_bids.workflows.group.saving import SaveAnalysis
from tlsm_bids.workflows.group.single_cases import CompareCases
from tlsm_bids.workflows.group.testing import RunTests


def init_group_wf(*, prepared: PreparedAnalysis, analysis_dir: Path, cpus: int) -> pe.Workflow:
    """Build the workflow of one analysis: diagrams, tests, tables and report.

    Parameters
    ----------
    prepared : PreparedAnalysis
        The people, the rows and the jobs.
    analysis_dir : Path
        The folder to write.
    cpus : int
        The processors to spread the kernels and the figures over.

    Inputs
    ------
    cohort
        The stored scans and the settings. It is set from `prepared`.
    analysis_dir
        The folder to write.

    Outputs
    -------
    analysis_dir
        That folder, once its tables are written.
    report_file
        Its report, unless ``--no-reports`` was given.
    """
    jobs, plan = prepared.jobs, prepared.plan
    workflow = pe.Workflow(name="group_wf")
    inputnode = identity(
        "inputnode", ["cohort", "analysis_dir"], cohort=prepared.inputs, analysis_dir=analysis_dir
    )
    outputnode = identity("outputnode", ["analysis_dir", "report_file"])
    compute_diagrams = [
        step_node(
            ComputeDiagrams(
                members=job.members,
                network=job.network,
                stored={m: str(p) for m, p in job.stored.items()},
                views=job.views,
                stored_views={m: str(p) for m, p in job.stored_views.items()},
            ),
            f"compute_diagrams_{number}",
            key=job.key,
            mem_mb=400,
            weight=0.5,
        )
        for number, job in enumerate(jobs.diagrams)
    ]
    threads = max(1, cpus // max(1, sum(job.uses_threads for job in jobs.rows)))
    run_tests = [
        step_node(
            RunTests(rows=job.rows),
            f"run_tests_{number}",
            key=job.key,
            mem_mb=job.mem_mb,
            threads=threads if job.uses_threads else 1,
            weight=len(job.rows),
        )
        for number, job in enumerate(jobs.rows)
    ]
    compare_cases = [
        step_node(
            CompareCases(cases=job.cases), f"compare_cases_{n}", key=job.key, mem_mb=job.mem_mb
        )
        for n, job in enumerate(jobs.cases)
    ]
    saving = SaveAnalysis(plan=plan, provenance=prepared.provenance)
    maps_mb = MAP_MB * sum("masks" in row.reads for row in plan.rows)
    ds_analysis = step_node(saving, "ds_analysis", mem_mb=800 + maps_mb)

    computing = (*compute_diagrams, *run_tests, *compare_cases)
    workflow.connect([
        *[(inputnode, node, [("cohort", "cohort")]) for node in computing],
        (inputnode, ds_analysis, [("cohort", "cohort"), ("analysis_dir", "analysis_dir")]),
        (ds_analysis, outputnode, [("analysis_dir", "analysis_dir")]),
    ])  # fmt: skip
    for nodes, name in ((run_tests, "results"), (compare_cases, "cases")):
        if nodes:
            merged, port = gather(workflow, nodes, f"{name}_file", f"merge_{name}")
            workflow.connect(merged, port, ds_analysis, f"{name}_files")
    if compute_diagrams:
        diagrams, port = gather(workflow, compute_diagrams, "diagrams_file", "merge_diagrams")
        readers = [n for n, job in zip(run_tests, jobs.rows, strict=True) if job.needs_diagrams]
        workflow.connect(
            [(diagrams, n, [(port, "diagrams_files")]) for n in (*readers, ds_analysis)]
        )
        views, port = gather(workflow, compute_diagrams, "views_file", "merge_views")
        workflow.connect([(views, node, [(port, "views_files")]) for node in readers])
    if jobs.overlap is not None:
        counting = CountOverlap(members=jobs.overlap.members)
        count_overlap = step_node(counting, "count_overlap", key=jobs.overlap.key)
        workflow.connect([
            (inputnode, count_overlap, [("cohort", "cohort")]),
            (count_overlap, ds_analysis, [("overlap_file", "overlap_file")]),
        ])  # fmt: skip
    if not prepared.inputs.settings.running.no_reports:
        figures = 2 * (len(plan.rows) + len(plan.cases))
        report_wf = init_report_wf(parts=min(cpus, figures), weight=figures)
        workflow.connect([
            (ds_analysis, report_wf, [("analysis_dir", "inputnode.analysis_dir")]),
            (report_wf, outputnode, [("outputnode.report_file", "report_file")]),
        ])  # fmt: skip
    return workflow
