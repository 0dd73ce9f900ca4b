"""Connects the participant level's steps: for the dataset, for a person, and for a scan."""

from collections.abc import Sequence

from nipype.pipeline import engine as pe

from tlsm_bids.derivatives.records import read_record
from tlsm_bids.workflows.engine.step import (
    gather,
    identity,
    node_name,
    same,
    scan_workflow_name,
    set_inputs,
    step_node,
)
from tlsm_bids.workflows.participant.added import AddNetworks
from tlsm_bids.workflows.participant.cleaning import JoinRuns, init_bold_run_wf
from tlsm_bids.workflows.participant.disconnection import CutStreamlines
from tlsm_bids.workflows.participant.lesion import MASK_FILES, init_lesion_wf
from tlsm_bids.workflows.participant.networks import ComputeDiagram, EstimateNetwork
from tlsm_bids.workflows.participant.plan import (
    KeyedTask,
    ParticipantBatch,
    WantedOutputs,
    mask_memory_mb,
)
from tlsm_bids.workflows.participant.report import REPORT_MB, DrawReport
from tlsm_bids.workflows.participant.saving import ReadScans, SaveScan
from tlsm_bids.workflows.participant.tracts import MeasureTracts
from tlsm_bids.workflows.preprocess.plan import AnatomyJob
from tlsm_bids.workflows.preprocess.workflow import init_preproc_wf


def init_participant_wf(
    *, wanted: WantedOutputs, batches: Sequence[ParticipantBatch], raw: Sequence[AnatomyJob] = ()
) -> pe.Workflow:
    """Build the participant level: an `init_subject_wf` for each batch, side by side.

    Parameters
    ----------
    wanted : WantedOutputs
        The run's settings, atlases and stages.
    batches : sequence of ParticipantBatch
        The scans to make.
    raw : sequence of AnatomyJob
        Preprocessing to draw beside them in ``--write-graph``. A real run does it beforehand.
    """
    workflow = pe.Workflow(name="participant_wf")
    workflow.add_nodes([init_subject_wf(wanted=wanted, batch=batch) for batch in batches])
    workflow.add_nodes([init_preproc_wf(jobs=raw)] if raw else [])
    return workflow


def init_subject_wf(*, wanted: WantedOutputs, batch: ParticipantBatch) -> pe.Workflow:
    """Build the workflow of one person, or of a few who have no BOLD to clean.

    Parameters
    ----------
    wanted : WantedOutputs
        The run's settings, atlases and stages.
    batch : ParticipantBatch
        The scans. Each with BOLD to clean gets an `init_scan_wf`; the rest share nodes.

    Inputs
    ------
    output_dir
        The derivatives folder. It is set from `wanted`.

    Outputs
    -------
    record_files
        The records of the scans that did not fail.
    report_files
        Each person's report, unless ``--no-reports`` was given.
    """
    workflow = pe.Workflow(name=batch.name)
    inputnode = identity("inputnode", ["output_dir"], output_dir=wanted.root)
    outputnode = identity("outputnode", ["record_files", "report_files"])
    workflow.add_nodes([inputnode])
    finished = [
        init_scan_wf(wanted=wanted, task=task, name=scan_workflow_name(task.plan.scan))
        for task in batch.from_bold
    ]
    if batch.others:
        read_scans = step_node(
            ReadScans(wanted=wanted, tasks=batch.others),
            "read_scans",
            mem_mb=max(mask_memory_mb(task.plan.lesion) for task in batch.others),
            weight=0.5 * len(batch.others),
        )
        network_wf = init_network_wf(wanted=wanted, tasks=batch.others)
        workflow.connect(read_scans, "record_files", network_wf, "inputnode.record_files")
        finished.append(network_wf)
    scans, port = gather(workflow, finished, "outputnode.record_files", "merge_scans")
    workflow.connect(scans, port, outputnode, "record_files")
    if not wanted.settings.running.no_reports:
        drawing = DrawReport(participants=batch.participants)
        draw_report = step_node(drawing, "draw_report", mem_mb=REPORT_MB, weight=len(batch.scans))
        workflow.connect([
            (inputnode, draw_report, same("output_dir")),
            (scans, draw_report, [(port, "record_files")]),
            (draw_report, outputnode, same("report_files")),
        ])  # fmt: skip
    return workflow


def init_scan_wf(*, wanted: WantedOutputs, task: KeyedTask, name: str) -> pe.Workflow:
    """Build the workflow of one scan that starts from preprocessed BOLD.

    Parameters
    ----------
    wanted : WantedOutputs
        The run's settings, atlases and stages.
    task : KeyedTask
        The scan. Its runs' files go to the input of their own workflows.
    name : str
        The workflow's name.

    Inputs
    ------
    in_file, transforms, drawn_on, t1w, t1w_mask
        The lesion mask, if any, and the files that bring it to the template. `task` sets them.

    Outputs
    -------
    record_files
        The scan's record, unless it failed.
    network_files, diagram_files
        Its networks and their diagrams.
    """
    plan, settings = task.plan, wanted.settings
    is_patient = plan.lesion is not None and not plan.control
    workflow = pe.Workflow(name=name)
    inputnode = identity("inputnode", MASK_FILES)
    outputnode = identity("outputnode", ["record_files", "network_files", "diagram_files"])
    run_wfs = [
        init_bold_run_wf(
            wanted=wanted,
            run=run,
            key=key,
            with_lesion=is_patient,
            name="_".join(filter(None, ["bold", node_name(run.label), "wf"])),
        )
        for run, key in zip(plan.runs, task.run_keys, strict=True)
    ]
    joining = JoinRuns(
        plan=plan,
        atlases=wanted.atlases,
        cleaning=settings.cleaning,
        seed=settings.running.random_seed,
    )
    join_runs = step_node(joining, "join_runs", weight=0.1)
    ds_scan = step_node(SaveScan(wanted=wanted, tasks=[task]), "ds_scan", mem_mb=400, weight=0.4)
    network_wf = init_network_wf(wanted=wanted, tasks=[task])
    series, port = gather(workflow, run_wfs, "outputnode.series_file", "merge_runs")
    workflow.add_nodes([inputnode])
    workflow.connect([
        (series, join_runs, [(port, "series_files")]),
        (join_runs, ds_scan, same("series_file")),
        (ds_scan, network_wf, [("record_files", "inputnode.record_files")]),
        (network_wf, outputnode, [
            ("outputnode.record_files", "record_files"),
            ("outputnode.network_files", "network_files"),
            ("outputnode.diagram_files", "diagram_files"),
        ]),
    ])  # fmt: skip
    if plan.lesion is None:
        return workflow

    lesion = plan.lesion
    set_inputs(inputnode, in_file=lesion.mask, transforms=lesion.transforms)
    set_inputs(inputnode, drawn_on=lesion.drawn_on, t1w=lesion.t1w, t1w_mask=lesion.t1w_mask)
    lesion_wf = init_lesion_wf(
        wanted=wanted, source=lesion, control=plan.control, key=task.mask_key
    )
    workflow.connect([
        (inputnode, lesion_wf, [(field, f"inputnode.{field}") for field in MASK_FILES]),
        (lesion_wf, ds_scan, [
            ("outputnode.mask_file", "mask_file"),
            ("outputnode.registration_file", "registration_file"),
            ("outputnode.warnings", "mask_warnings"),
        ]),
    ])  # fmt: skip
    if is_patient:
        workflow.connect([
            (lesion_wf, ds_scan, [
                ("outputnode.volume", "lesion_volume"),
                ("outputnode.loads", "lesion_loads"),
            ]),
        ])  # fmt: skip
        for run_wf in run_wfs:
            workflow.connect(lesion_wf, "outputnode.mask_file", run_wf, "inputnode.lesion_mask")
    return workflow


def init_network_wf(*, wanted: WantedOutputs, tasks: Sequence[KeyedTask]) -> pe.Workflow:
    """Build the workflow that turns saved series and masks into networks, and those into diagrams.

    Parameters
    ----------
    wanted : WantedOutputs
        The run's measures, tractogram and filtration.
    tasks : sequence of KeyedTask
        The scans that share its nodes.

    Inputs
    ------
    record_files
        The records of the scans whose series or matrices are saved.

    Outputs
    -------
    record_files
        The records of the scans that did not fail.
    network_files, diagram_files
        Their networks and diagrams. Where all came as ready matrices, no network is estimated.
    """
    regions = max(len(atlas.regions) for atlas in wanted.atlases)
    mem_mb = 300 + 1e-3 * regions**2 * (10 if wanted.settings.topology.dimension == 2 else 1)
    workflow = pe.Workflow(name="network_wf")
    inputnode = identity("inputnode", ["record_files"])
    outputnode = identity("outputnode", ["record_files", "network_files", "diagram_files"])
    compute_diagram = step_node(
        ComputeDiagram(wanted=wanted, tasks=tasks),
        "compute_diagram",
        mem_mb=mem_mb,
        weight=0.3 * len(tasks),
    )
    makers = []
    if any(task.plan.has_series for task in tasks):
        estimating = EstimateNetwork(wanted=wanted, tasks=tasks)
        makers.append(step_node(estimating, "estimate_network", weight=0.2 * len(tasks)))
    if wanted.tractogram is not None:
        cutting = CutStreamlines(wanted=wanted, tasks=tasks)
        makers.append(step_node(cutting, "cut_streamlines", mem_mb=500, weight=0.2 * len(tasks)))
    if any(_has_added(wanted, task) for task in tasks):
        adding = AddNetworks(wanted=wanted, tasks=tasks)
        makers.append(step_node(adding, "add_networks", weight=0.1 * len(tasks)))
    with_networks = inputnode
    if wanted.tracts is not None:
        measuring = MeasureTracts(wanted=wanted, tasks=tasks)
        with_networks = step_node(measuring, "measure_tracts", mem_mb=500, weight=0.1 * len(tasks))
        workflow.connect(inputnode, "record_files", with_networks, "record_files")
    for maker in makers:
        workflow.connect(with_networks, "record_files", maker, "record_files")
        with_networks = maker
    if makers:
        workflow.connect(with_networks, "network_files", outputnode, "network_files")
    workflow.connect([
        (with_networks, compute_diagram, same("record_files")),
        (compute_diagram, outputnode, same("record_files", "diagram_files")),
    ])  # fmt: skip
    return workflow


def _has_added(wanted: WantedOutputs, task: KeyedTask) -> bool:
    """Whether a network was added to the scan's import, now or when its record was written."""
    record = read_record(wanted.root, task.plan.scan)
    held = record.atlases.values() if record else ()
    was_added = any(own.is_added for atlas in held for own in atlas.networks.values())
    return was_added or task.plan.scan in wanted.added
