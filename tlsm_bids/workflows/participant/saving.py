"""Saves a scan's series or matrices with its lesion, and holds what all saving steps share.

Each such step works scan by scan, under a lock, and passes on each scan's record, which lists its
files. A scan that fails appears at the `failures` port instead, and the other scans go on.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.connectome import Connectome, MeasuredScan
from tlsm_bids.core.model.errors import TlsmError, as_tlsm_error
from tlsm_bids.core.model.kinds import WEIGHTS
from tlsm_bids.core.model.raw import PREPROCESSED_BY
from tlsm_bids.core.model.scans import AtlasRecord, InputPlan, NetworkRecord, Scan, ScanRecord
from tlsm_bids.core.topology.distances import unusable_regions
from tlsm_bids.derivatives import records
from tlsm_bids.derivatives.dataset import not_gray
from tlsm_bids.derivatives.files import read_image
from tlsm_bids.derivatives.names import ScanFiles
from tlsm_bids.derivatives.provenance.keys import paths_in
from tlsm_bids.derivatives.scan_results import write_lag_maps, write_network, write_scan
from tlsm_bids.inputs.lesions.masks import (
    LesionExtent,
    PlacedLesion,
    measure_lesion,
    no_lesion,
    place_lesion,
)
from tlsm_bids.workflows.engine.step import Step, StepInputSpec, read_value
from tlsm_bids.workflows.participant.lag import save_lags
from tlsm_bids.workflows.participant.lesion import read_mask
from tlsm_bids.workflows.participant.plan import KeyedTask, WantedOutputs, space_used
from tlsm_bids.workflows.participant.precomputed import read_connectomes

log = logging.getLogger("tlsm")


class ScansInputSpec(StepInputSpec):
    wanted = traits.Instance(
        WantedOutputs, mandatory=True, copy="ref", desc="what the run is to make"
    )
    tasks = traits.Any(mandatory=True, copy="ref", desc="the scans, with their keys")


class RecordsInputSpec(ScansInputSpec):
    record_files = traits.List(File, mandatory=True, desc="the records of the scans to take")


class FailuresOutputSpec(TraitedSpec):
    failures = traits.List(traits.Dict, desc="each failed scan, with its message and exit code")


class RecordsOutputSpec(FailuresOutputSpec):
    record_files = traits.List(File, desc="the record of each scan that did not fail")


class NetworksOutputSpec(RecordsOutputSpec):
    network_files = traits.List(File, desc="a matrix for each scan, atlas and kind")


@dataclass
class Written:
    """What a step left in the output folder."""

    #: The record of each scan that it completed.
    record_files: list[Path] = field(default_factory=list)
    #: The step's files for those scans, whether it wrote them now or they were there already.
    files: list[Path] = field(default_factory=list)
    failures: dict[Scan, TlsmError] = field(default_factory=dict)

    def attempt(self, root: Path, scan: Scan, work: Callable[[], Sequence[Path]]) -> None:
        """Do one scan's work under its participant's lock, and note how it went."""
        with records.holding(root, scan.participant):
            try:
                self.files += work()
                self.record_files.append(ScanFiles(root, scan).record)
            except Exception as cause:
                log.debug("%s failed", scan, exc_info=True)
                self.failures[scan] = as_tlsm_error(cause)

    def outputs(self, files_port: str | None = None) -> dict[str, Any]:
        """The outputs of a node, with `files` at the port of that name."""
        failures = [
            {"scan": asdict(scan), "message": str(error), "exit_code": error.exit_code}
            for scan, error in self.failures.items()
        ]
        made = {} if files_port is None else {files_port: self.files}
        return {"record_files": self.record_files, "failures": failures, **made}


def for_each_record(inputs: Any, work: Callable[[ScanRecord], list[Path]]) -> Written:
    """Do `work` on each scan that the earlier nodes saved, and go on past a scan that fails.

    `inputs` are those of a `RecordsInputSpec`.
    """
    wanted, saved, written = inputs.wanted, set(map(Path, inputs.record_files)), Written()

    def attempt(task: KeyedTask) -> list[Path]:
        if (record := wanted.current(task)) is None:
            raise TlsmError("Another run changed it meanwhile. Run one at a time.")
        return work(record)

    for task in inputs.tasks:
        if ScanFiles(wanted.root, task.plan.scan).record in saved:
            written.attempt(wanted.root, task.plan.scan, partial(attempt, task))
    return written


def record_networks(
    root: Path, record: ScanRecord, atlas: str, changed: Mapping[str, NetworkRecord | None]
) -> ScanRecord:
    """Write the record with these networks, by name. None takes a network out of it."""
    held = record.atlases[atlas]
    networks = {name: own for name, own in {**held.networks, **changed}.items() if own}
    record = replace(record, atlases={**record.atlases, atlas: replace(held, networks=networks)})
    records.write_record(root, record)
    return record


class _SaveScanInputSpec(ScansInputSpec):
    series_file = File(mandatory=True, desc="the scan's joined region series")
    mask_file = File(desc="binary lesion mask on the template grid")
    registration_file = File(desc="the T1w and the mask's own image, after a registration")
    mask_warnings = traits.List(traits.Str, usedefault=True, desc="doubts about the mask")
    lesion_volume = traits.Float(desc="in mL")
    lesion_loads = traits.Dict(traits.Str, traits.List(traits.Float), desc="by atlas")


class SaveScan(Step):
    """Save the series, lesion and quality tables of one scan that was made from BOLD."""

    input_spec = _SaveScanInputSpec
    output_spec = RecordsOutputSpec

    def compute(self, folder: Path) -> dict[str, Any]:
        return save_scans(self.inputs.wanted, self.inputs.tasks, self._result).outputs()

    def _result(self, plan: InputPlan) -> MeasuredScan:
        given = self.inputs
        result: MeasuredScan = read_value(given.series_file)
        if plan.control:
            return as_control(result, given.wanted.atlases)
        if plan.lesion is None:
            return result
        picture = self.optional_path("registration_file")
        placed = PlacedLesion(
            read_mask(Path(given.mask_file)),
            tuple(given.mask_warnings),
            None if picture is None else read_image(picture),
        )
        loads = {atlas: np.array(load) for atlas, load in given.lesion_loads.items()}
        extent = LesionExtent(given.lesion_volume, loads)
        return with_lesion(result, placed, extent, plan.lesion.choice)


class ReadScans(Step):
    """Read ready series or matrices, place and measure masks, and save them."""

    input_spec = ScansInputSpec
    output_spec = RecordsOutputSpec

    def compute(self, folder: Path) -> dict[str, Any]:
        wanted = self.inputs.wanted
        make = partial(read_scan, atlases=wanted.atlases)
        return save_scans(wanted, self.inputs.tasks, make).outputs()


def read_scan(plan: InputPlan, atlases: Sequence[Atlas]) -> MeasuredScan:
    """Read a scan that has no BOLD image: its ready series or matrices, and its mask."""
    placed = place_lesion(plan.lesion, plan.control) if plan.lesion is not None else None
    result = read_connectomes(plan, atlases)
    if plan.control:
        return as_control(result, atlases)
    if plan.lesion is None or placed is None:
        return result
    return with_lesion(result, placed, measure_lesion(placed.mask, atlases), plan.lesion.choice)


def with_lesion(
    result: MeasuredScan, placed: PlacedLesion, extent: LesionExtent, choice: str
) -> MeasuredScan:
    """The result with a patient's lesion. `choice` says how the mask was chosen."""
    loaded = {
        atlas: replace(result.connectomes.get(atlas, Connectome()), lesion_load=load)
        for atlas, load in extent.loads.items()
    }
    return replace(
        result,
        connectomes={**result.connectomes, **loaded},
        measures=replace(result.measures, lesion_volume=extent.volume),
        lesion=placed.mask,
        lesion_choice=choice,
        registration=placed.registration,
        warnings=placed.warnings + result.warnings,
    )


def as_control(result: MeasuredScan, atlases: Sequence[Atlas]) -> MeasuredScan:
    """The result with an empty mask, and a volume and loads of 0."""
    nothing = LesionExtent(0.0, {atlas.name: np.zeros(len(atlas.regions)) for atlas in atlases})
    return with_lesion(
        result, PlacedLesion(no_lesion()), nothing, "None: a control, by --controls."
    )


def save_scans(
    wanted: WantedOutputs, tasks: Sequence[KeyedTask], make: Callable[[InputPlan], MeasuredScan]
) -> Written:
    """`make` and save each scan that is not current. A failure goes into the scan's record."""

    def save(task: KeyedTask) -> list[Path]:
        try:
            if wanted.current(task) is None:
                result = make(task.plan)
                if result.lesion is not None:
                    records.withdraw_other_tasks(wanted.root, task.plan.scan, result.lesion)
                save_scan(wanted, task, result)
        except Exception as cause:
            records.record_failure(wanted.root, task.plan.scan, as_tlsm_error(cause))
            raise
        return []

    written = Written()
    for task in tasks:
        written.attempt(wanted.root, task.plan.scan, partial(save, task))
    return written


def save_scan(wanted: WantedOutputs, task: KeyedTask, result: MeasuredScan) -> None:
    """Replace a scan's files, and record them. The caller must hold the participant's lock."""
    root, scan, sources = wanted.root, task.plan.scan, paths_in(task.plan)
    earlier = records.read_record(root, scan)
    same_inputs = earlier is not None and earlier.key == task.key
    records.write_record(root, ScanRecord(scan=scan, state="unfinished"))
    records.clear_scan(root, scan, earlier, list(wanted.atlas_keys), everything=not same_inputs)
    write_scan(root, result, wanted.atlases, sources)
    files = ScanFiles(root, scan)
    for run in result.runs:
        if run.lag_maps is not None:
            write_lag_maps(files, run.label, run.lag_maps, {"Settings": dict(result.method)})
    atlases = dict(earlier.atlases) if earlier and same_inputs else {}
    warnings = [*task.plan.warnings, *result.warnings]
    for atlas in wanted.atlases:
        connectome, lag = result.connectomes.get(atlas.name, Connectome()), None
        if connectome.weights is not None:
            write_network(files, atlas, connectome.weights, WEIGHTS, {"Sources": sources})
        if wanted.settings.networks.lag:
            lag, doubts = save_lags(files, result, atlas)
            warnings += doubts
        atlases[atlas.name] = AtlasRecord(
            key=wanted.atlas_keys[atlas.name],
            not_gray=not_gray(atlas),
            has_series=connectome.series is not None,
            has_lesion_load=connectome.lesion_load is not None,
            networks=_ready_networks(connectome),
            lag=lag,
            space=space_used(atlas, task.plan),
        )
    record = ScanRecord(
        scan=scan,
        state="complete",
        key=task.key,
        method={**result.method, **({PREPROCESSED_BY: "tlsm-bids"} if task.plan.raw else {})},
        algorithms=task.algorithms,
        measures=result.measures,
        has_mask=result.lesion is not None,
        mask_space=result.lesion.space if result.lesion else "",
        atlases=atlases,
        tracts=earlier.tracts if earlier and same_inputs else None,
        disconnection_map=earlier.disconnection_map if earlier and same_inputs else None,
        warnings=tuple(dict.fromkeys(warnings)),
        origin=task.origin,
    )
    records.write_record(root, record)


def _ready_networks(connectome: Connectome) -> dict[str, NetworkRecord]:
    """The records of the matrices that came ready made."""
    matrices = ((connectome.kind, connectome.network), (WEIGHTS, connectome.weights))
    return {
        kind.name: NetworkRecord(kind=kind, unusable=unusable_regions(matrix))
        for kind, matrix in matrices
        if kind is not None and matrix is not None
    }
