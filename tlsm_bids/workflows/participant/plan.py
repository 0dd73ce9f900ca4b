"""Plans a participant-level run.

`plan_outputs` decides what is to be made, `plan_tasks` gives each scan its keys, and `plan_batches`
groups the scans that still lack something. The last functions estimate each step's memory.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import PluginError, TlsmError, UsageError
from tlsm_bids.core.model.kinds import (
    DISTANCE,
    FROM_TRACTOGRAM,
    PEARSON,
    SPARED,
    STRUCTURAL,
    WEIGHTS,
    NetworkKind,
    kind_of_matrix,
    named,
)
from tlsm_bids.core.model.scans import (
    BoldRun,
    DatasetPlan,
    InputFile,
    InputPlan,
    LesionSource,
    NetworkRecord,
    Origin,
    RegionFile,
    Scan,
    ScanRecord,
    TractRecord,
)
from tlsm_bids.core.model.settings import Cleaning, Networks, Settings
from tlsm_bids.core.model.spaces import UNSPECIFIED, in_space
from tlsm_bids.core.stages.contracts import Measure
from tlsm_bids.core.stages.filtering import build_filtration
from tlsm_bids.core.stages.guards import blaming, expect
from tlsm_bids.core.stages.options import specification
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.topology.distances import distance_for
from tlsm_bids.derivatives import records
from tlsm_bids.derivatives.dataset import atlas_key, not_gray
from tlsm_bids.derivatives.names import ScanFiles, density_image
from tlsm_bids.derivatives.provenance.algorithms import VERSIONS
from tlsm_bids.derivatives.provenance.keys import (
    FileDigests,
    cache_key,
    diagram_key,
    measure_key,
    paths_in,
    versions_for,
    views_key,
    work_key,
)
from tlsm_bids.derivatives.provenance.origins import (
    atlas_options,
    describe_file,
    describe_origins,
    digests_known_from,
)
from tlsm_bids.imaging.bold.confounds import parse_strategy
from tlsm_bids.imaging.bold.ica import block_factors
from tlsm_bids.imaging.bold.lag_maps import HELD_MB
from tlsm_bids.imaging.bold.signals import COMPCOR_VOXELS
from tlsm_bids.inputs.datasets.imported import ADDED
from tlsm_bids.inputs.formats.nifti import read_header, stated_space
from tlsm_bids.inputs.formats.text import require_file
from tlsm_bids.workflows.engine.console import progress
from tlsm_bids.workflows.engine.resources import available_cpus
from tlsm_bids.workflows.engine.step import node_name, scan_workflow_name
from tlsm_bids.workflows.participant.tract_plan import ChosenTracts, plan_tracts


@dataclass(frozen=True, kw_only=True)
class KeyedTask:
    """A scan's plan, with the keys of what is made from it."""

    plan: InputPlan
    #: A digest of everything that its series and lesion depend on, except the atlases.
    key: str
    origin: Origin
    algorithms: Mapping[str, int]
    #: The keys of its placed mask and of each of its cleaned runs in the work folder.
    mask_key: str = ""
    run_keys: tuple[str, ...] = ()


@dataclass(frozen=True)
class ChosenMeasure:
    """A measure that ``--connectivity`` names. Workers build the stage again from `spec`."""

    spec: str
    kind: NetworkKind
    key: str


@dataclass(frozen=True, kw_only=True)
class ChosenTractogram:
    """The file that ``--tractogram`` names."""

    path: Path
    file: InputFile
    #: Its template space. Atlases and masks are brought there.
    space: str
    #: A digest of its content and space, and of the version of the algorithm that applies it.
    key: str
    #: What each scan's record will say of its map of disconnection.
    map_record: TractRecord
    #: The folder of its index, once that is made.
    index: Path | None = None


@dataclass(frozen=True)
class AddedNetwork:
    """One scan's matrix from ``tlsm import --network``."""

    kind: NetworkKind
    file: RegionFile
    source: InputFile


@dataclass(frozen=True, kw_only=True)
class WantedOutputs:
    """The settings, atlases and stages of one run.

    The output folder is the participant level's cache. Whatever a scan's record lists under the
    present keys is not made again, whichever work folder or machine made it.
    """

    settings: Settings
    atlases: Sequence[Atlas]
    atlas_keys: Mapping[str, str]
    measures: Sequence[ChosenMeasure]
    filtration_name: str
    diagram_key: str
    views_key: str
    tractogram: ChosenTractogram | None = None
    tracts: ChosenTracts | None = None
    added: Mapping[Scan, Sequence[AddedNetwork]] = field(default_factory=dict)

    @property
    def placed_atlas_keys(self) -> dict[str, tuple[str, str]]:
        """Each atlas's key and space, for the keys of steps that apply it to an image."""
        return {atlas.name: (self.atlas_keys[atlas.name], atlas.space) for atlas in self.atlases}

    @property
    def root(self) -> Path:
        return self.settings.output_dir

    def current(self, task: KeyedTask) -> ScanRecord | None:
        """The scan's record, if its series and lesion are those that this run would make."""
        record = records.read_record(self.root, task.plan.scan)
        if record is None or (record.state, record.key) != ("complete", task.key):
            return None
        for atlas in self.atlases:
            held = record.atlases.get(atlas.name)
            if held is None or held.key != self.atlas_keys[atlas.name]:
                return None
            if held.space != space_used(atlas, task.plan):
                return None
            if task.plan.runs and held.not_gray != not_gray(atlas):
                return None
            has_lag = held.lag is not None and held.lag.version == VERSIONS["measure_lag"]
            if self.settings.networks.lag and held.has_series and not has_lag:
                return None
            if not records.is_intact(self.root, record, atlas.name):
                return None
        return record

    def lacking_networks(self, record: ScanRecord) -> list[tuple[Atlas, ChosenMeasure]]:
        """The measures that are still to be applied to a current scan's series."""
        files = ScanFiles(self.root, record.scan)

        def is_saved(atlas: str, measure: ChosenMeasure) -> bool:
            network = record.network(atlas, measure.kind.name)
            is_recorded = network is not None and network.key == measure.key
            return is_recorded and records.has_content(files.network(atlas, measure.kind))

        return [
            (atlas, measure)
            for atlas in self.atlases
            if record.atlases[atlas.name].has_series
            for measure in self.measures
            if not is_saved(atlas.name, measure)
        ]

    def lacking_disconnection(self, record: ScanRecord) -> list[Atlas]:
        """The atlases in which the tractogram is still to be applied to a current scan's mask."""
        if self.tractogram is None or not record.has_mask:
            return []
        files, key = ScanFiles(self.root, record.scan), self.tractogram.key
        density = density_image(self.root, self.tractogram.map_record.name)
        if not (record.disconnection_map and record.disconnection_map.key == key):
            return list(self.atlases)

        def is_saved(atlas: str) -> bool:
            held = [record.network(atlas, kind.name) for kind in FROM_TRACTOGRAM]
            paths = [files.network(atlas, kind) for kind in FROM_TRACTOGRAM]
            is_recorded = all(own is not None and own.key == key for own in held)
            paths += [files.region_disconnection(atlas), files.disconnection_map, density]
            return is_recorded and all(map(records.has_content, paths))

        return [atlas for atlas in self.atlases if not is_saved(atlas.name)]

    def lacks_tracts(self, record: ScanRecord) -> bool:
        """Whether a current scan's damage to the named tracts is still to be measured."""
        if self.tracts is None or not record.has_mask:
            return False
        table = ScanFiles(self.root, record.scan).tract_damage(self.tracts.record.name)
        return record.tracts != self.tracts.record or not records.has_content(table)

    def outdated_added(self, record: ScanRecord) -> list[tuple[Atlas, str, AddedNetwork | None]]:
        """The added networks that a current scan lacks, by name. One that it must lose has None."""
        found: list[tuple[Atlas, str, AddedNetwork | None]] = []
        for atlas in self.atlases:
            held = record.atlases[atlas.name].networks
            saved = {name: (own.kind, own.source) for name, own in held.items() if own.is_added}
            for added in self.added.get(record.scan, ()):
                is_saved = saved.pop(added.kind.name, None) == (added.kind, added.source)
                if added.file.atlas == atlas.name and not is_saved:
                    found.append((atlas, added.kind.name, added))
            found += [(atlas, name, None) for name in saved]
        return found

    def networks(self, record: ScanRecord) -> list[tuple[Atlas, NetworkRecord]]:
        """Those of a current scan's networks that this run asks for, or that came ready made."""
        keys = {"", *(measure.key for measure in self.measures)}
        if self.tractogram is not None:
            keys.add(self.tractogram.key)
        return [
            (network.nodes_in(atlas), network)
            for atlas in self.atlases
            for network in record.atlases[atlas.name].networks.values()
            if network.key in keys
        ]

    def lacking_diagrams(self, record: ScanRecord) -> list[tuple[Atlas, NetworkRecord]]:
        """Those of `networks` that do not have this run's diagram, or its views."""
        files, name = ScanFiles(self.root, record.scan), self.filtration_name
        return [
            (atlas, network)
            for atlas, network in self.networks(record)
            if network.kind.distances
            if network.diagrams.get(name) != self.diagram_key
            or not records.has_content(files.diagram(atlas.name, network.kind, name))
            or network.views != self.views_key
            or not records.has_content(files.views(atlas.name, network.kind))
        ]


def space_used(atlas: Atlas, plan: InputPlan) -> str:
    """The atlas's space if it is laid on the scan's BOLD or mask (even a control's); else empty."""
    return atlas.space if plan.runs or plan.lesion or plan.control else ""


def plan_outputs(settings: Settings, registry: Registry, plan: DatasetPlan) -> WantedOutputs:
    """Build the run's stages, and refuse those that do not suit the dataset."""
    measures = _measures(settings, registry)
    held = {file.holds for scan in plan.scans for file in scan.region_files}
    kinds = [kind_of_matrix(holds) for holds in held - {"lesion-load", "timeseries"}]
    has_series = any(scan.has_series for scan in plan.scans)
    is_ready = any(kind != WEIGHTS for kind in kinds)
    if settings.networks.connectivity != Networks.connectivity and (is_ready or not has_series):
        raise UsageError(
            f"--connectivity needs region series, and {settings.bids_dir} holds "
            f"{'ready matrices' if kinds else 'none'}. Leave it out, or start from the series."
        )
    if has_series:
        kinds += [measure.kind for measure in measures]
    if settings.networks.lag:
        _check_lag(settings, plan)
    tractogram, added = _tractogram(settings, plan), _added(settings, plan, kinds)
    kinds += {own.kind for of_scan in added.values() for own in of_scan}
    for kind in [*kinds, SPARED] if tractogram else kinds:
        distance_for(settings.topology.distance, kind)
    return WantedOutputs(
        settings=settings,
        atlases=plan.atlases,
        atlas_keys={atlas.name: atlas_key(atlas) for atlas in plan.atlases},
        measures=measures,
        filtration_name=build_filtration(registry, settings.topology).name,
        diagram_key=diagram_key(registry, settings.topology),
        views_key=views_key(registry, settings.topology),
        tractogram=tractogram,
        tracts=plan_tracts(settings, plan),
        added=added,
    )


def _added(
    settings: Settings, plan: DatasetPlan, others: Sequence[NetworkKind]
) -> dict[Scan, list[AddedNetwork]]:
    """Each scan's added networks. None may have the name of one of the `others`."""
    found: dict[Scan, list[AddedNetwork]] = {}
    for scan, files in plan.added.items():
        for name, file in files.items():
            kind = named(kind_of_matrix(file.holds), name)
            if any(share_files(kind, other) for other in others):
                raise UsageError(
                    f"The network {name!r} was added with `tlsm import --network`, and this run "
                    f"makes another of that name. Rename its folder in {settings.bids_dir / ADDED}."
                )
            source = describe_file(file.path, settings.bids_dir, FileDigests())
            found.setdefault(scan, []).append(AddedNetwork(kind, file, source))
    return found


def _measures(settings: Settings, registry: Registry) -> list[ChosenMeasure]:
    chosen: list[ChosenMeasure] = []
    stages = [registry.build(Measure, spec) for spec in settings.networks.connectivity]
    for spec, stage in {specification(stage, complete=True): stage for stage in stages}.items():
        with blaming(stage):
            kind: NetworkKind = expect(stage.kind, NetworkKind)
        for usual in (PEARSON, DISTANCE, *STRUCTURAL):
            is_built_in = kind == PEARSON and registry.entry(Measure, spec).source.built_in
            if share_files(kind, usual) and not is_built_in:
                raise PluginError(
                    f"The measure {stage.name!r} calls its network {kind.name!r} "
                    f"(stat-{kind.label}), which is taken. Give its kind a name of its own."
                )
        for other in chosen:
            if share_files(kind, other.kind):
                raise UsageError(
                    f"--connectivity {other.spec} and {spec} both make the network {kind.name!r}. "
                    "Choose one, or run the other into another output folder."
                )
        chosen.append(ChosenMeasure(spec, kind, measure_key(registry, spec)))
    return chosen


def share_files(one: NetworkKind, other: NetworkKind) -> bool:
    """Whether two kinds of network would replace each other in a record or on disk."""
    return one.name == other.name or one.label.casefold() == other.label.casefold()


def _check_lag(settings: Settings, plan: DatasetPlan) -> None:
    files = [file for scan in plan.scans for file in scan.region_files]
    is_timed = any(f.holds == "timeseries" and getattr(f, "repetition_time", None) for f in files)
    if not (is_timed or any(scan.runs or scan.problem for scan in plan.scans)):
        raise UsageError(
            f"--lag needs BOLD images, or series with a repetition time, and {settings.bids_dir} "
            "holds neither. Leave it out. To correct imported series for lag, give their "
            "repetition time in seconds, as in --connectivity lagged:tr=2."
        )


def _tractogram(settings: Settings, plan: DatasetPlan) -> ChosenTractogram | None:
    path = settings.networks.tractogram
    if path is None:
        if settings.networks.tractogram_space is not None:
            raise UsageError("--tractogram-space goes with --tractogram. Leave it out here.")
        return None
    require_file(path)
    if not any(scan.lesion or scan.raw or scan.problem for scan in plan.scans):
        raise UsageError(
            f"--tractogram needs lesion masks, and none was found for {settings.bids_dir}. "
            "Give them with --lesions."
        )
    if blind := [atlas.name for atlas in plan.atlases if atlas.image is None]:
        raise UsageError(
            f"--tractogram needs the regions' places, and atlas {blind[0]} has no image. "
            f"Give it as --atlas {blind[0]}=IMAGE, to `tlsm import` if the data were imported."
        )
    earlier = (records.read_record(settings.output_dir, scan.scan) for scan in plan.scans)
    file = describe_file(path, settings.bids_dir, digests_known_from(earlier, settings.bids_dir))
    space = settings.networks.tractogram_space or stated_space(path) or UNSPECIFIED
    key = cache_key(file.digest, space, VERSIONS["cut_streamlines"])
    of_map = TractRecord(
        name=key[:12],
        key=key,
        measure="the share of the streamlines there that passed through the lesion",
        methods=f"{path.name}, {in_space(space)}",
        source=file,
        given_space=settings.networks.tractogram_space or "",
    )
    return ChosenTractogram(path=path, file=file, space=space, key=key, map_record=of_map)


def plan_tasks(wanted: WantedOutputs, plans: Sequence[InputPlan]) -> list[KeyedTask]:
    """Digest each scan's inputs, and give it its keys."""
    settings, seed = wanted.settings, wanted.settings.running.random_seed
    earlier = (records.read_record(wanted.root, plan.scan) for plan in plans)
    digests, paths = digests_known_from(earlier, settings.bids_dir), paths_in(plans)
    with progress("Checking inputs", len(paths)) as advance:
        digests.read_all(paths, settings.running.nprocs or available_cpus(), advance)
    tasks = []
    for plan, origin in zip(plans, describe_origins(plans, settings, digests), strict=True):
        algorithms = versions_for(plan)
        key = cache_key(origin.key, (settings.cleaning, seed) if plan.runs else (), algorithms)
        if plan.lesion is not None:
            key = cache_key(key, plan.lesion.space)
        task = KeyedTask(plan=plan, key=key, origin=origin, algorithms=algorithms)
        if plan.runs:
            # A raw scan's preprocessed mask does not exist yet, so the scan's key stands in for it.
            lesion = key if plan.raw else plan.lesion and replace(plan.lesion, choice="")
            mask_key = work_key("place_mask", lesion, plan.control, digests=digests)
            how: tuple[object, ...] = (mask_key, wanted.placed_atlas_keys, settings.cleaning, seed)
            if settings.networks.lag:  # its maps are made while the run is read
                how = (*how, wanted.atlases[0].gray, VERSIONS["measure_lag"])
            run_keys = (work_key("extract_series", run, how, digests=digests) for run in plan.runs)
            task = replace(task, mask_key=mask_key, run_keys=tuple(run_keys))
        tasks.append(task)
    return tasks


def needs_index(wanted: WantedOutputs, tasks: Sequence[KeyedTask]) -> bool:
    """Whether the tractogram is still to be applied to any of these scans."""
    masked = masked_records(wanted, tasks)
    return any(record is None or wanted.lacking_disconnection(record) for record in masked)


def masked_records(
    wanted: WantedOutputs, tasks: Sequence[KeyedTask]
) -> Iterator[ScanRecord | None]:
    """The current record of each scan that has a mask; None for one that is still to be made."""
    masked = (task for task in tasks if task.plan.lesion or task.plan.control or task.plan.raw)
    return map(wanted.current, masked)


def revise_records(wanted: WantedOutputs, tasks: Sequence[KeyedTask]) -> None:
    """Mark the results that this run will replace as unfinished, before it replaces any.

    If the run is then killed, the group level cannot take them for current. They keep their key
    and their files, so going back to the earlier inputs or settings costs nothing. The record of a
    result that stays is given its inputs' present paths.
    """
    for task in tasks:
        scan = task.plan.scan
        record = records.read_record(wanted.root, scan)
        if record is None or _revised(wanted, record, task) == record:
            continue
        with records.holding(wanted.root, scan.participant):
            if record := records.read_record(wanted.root, scan):
                revised = _revised(wanted, record, task)
                looks_alike = (revised.state, revised.warnings) == (record.state, record.warnings)
                records.write_record(wanted.root, revised, keep_report=looks_alike)


def _revised(wanted: WantedOutputs, record: ScanRecord, task: KeyedTask) -> ScanRecord:
    if not record.key:
        return record
    if record.key != task.key or record.origin is None:
        return replace(record, state="unfinished")
    own = [warning for warning in record.warnings if warning not in record.origin.warnings]
    warnings = tuple(dict.fromkeys([*task.plan.warnings, *own]))
    # The new origin names only this run's atlases. Any other atlas keeps its own options.
    atlases = dict(record.atlases)
    for name, held in record.atlases.items():
        if name in wanted.atlas_keys:
            atlases[name] = replace(held, options=None)
        elif held.options is None:
            atlases[name] = replace(held, options=atlas_options(record.origin))
    return replace(record, state="complete", origin=task.origin, atlases=atlases, warnings=warnings)


#: Starting a node takes about as long as making a scan that has no BOLD image. So this many such
#: scans share their nodes.
SCANS_PER_BATCH = 12


@dataclass(frozen=True, kw_only=True)
class ParticipantBatch:
    """The scans of one workflow: those of one person with BOLD to clean, or of several without."""

    #: The scans whose BOLD images are to be cleaned. Each gets nodes of its own.
    from_bold: tuple[KeyedTask, ...] = ()
    #: The scans that have no BOLD image, or whose series are saved already. They share nodes.
    others: tuple[KeyedTask, ...] = ()

    @property
    def name(self) -> str:
        """The name of its workflow."""
        first, *rest = map(node_name, self.participants)
        return f"sub_{first}_to_{rest[-1]}_wf" if rest else f"sub_{first}_wf"

    def scans_behind(self, node: str) -> list[Scan]:
        """The scans that are left unfinished if the node of this full name fails."""
        inside = node.split(".")[2]
        own = [t.plan.scan for t in self.from_bold if scan_workflow_name(t.plan.scan) == inside]
        is_shared = inside in ("read_scans", "network_wf")
        return own or ([task.plan.scan for task in self.others] if is_shared else self.scans)

    @property
    def tasks(self) -> list[KeyedTask]:
        return [*self.from_bold, *self.others]

    @property
    def scans(self) -> list[Scan]:
        return [task.plan.scan for task in self.tasks]

    @property
    def participants(self) -> list[str]:
        return list(dict.fromkeys(scan.participant for scan in self.scans))


def plan_batches(
    wanted: WantedOutputs,
    tasks: Sequence[KeyedTask],
    *,
    size: int = SCANS_PER_BATCH,
    redo: bool = False,
) -> Iterator[ParticipantBatch]:
    """Group the scans that have work left into batches. A person's scans stay together.

    With `redo`, every scan is planned as if nothing had been done yet.
    """
    waiting: list[KeyedTask] = []
    ordered = sorted(tasks, key=lambda task: task.plan.scan.participant)
    for _, group in itertools.groupby(ordered, key=lambda task: task.plan.scan.participant):
        own = [(task, None if redo else wanted.current(task)) for task in group]
        due = [(task, record) for task, record in own if not _is_finished(wanted, record)]
        from_bold = [task for task, record in due if task.plan.runs and record is None]
        others = [task for task, record in due if record is not None or not task.plan.runs]
        if from_bold or any(task.plan.runs for task in others):
            yield ParticipantBatch(from_bold=tuple(from_bold), others=tuple(others))
            continue
        waiting += others
        if len(waiting) >= size:
            yield ParticipantBatch(others=tuple(waiting))
            waiting = []
    if waiting:
        yield ParticipantBatch(others=tuple(waiting))


def _is_finished(wanted: WantedOutputs, record: ScanRecord | None) -> bool:
    if record is None or wanted.lacking_networks(record) or wanted.lacking_diagrams(record):
        return False
    if wanted.lacking_disconnection(record) or wanted.lacks_tracts(record):
        return False
    if wanted.outdated_added(record):
        return False
    no_reports = wanted.settings.running.no_reports
    return no_reports or ScanFiles(wanted.root, record.scan).report.exists()


# In MB, measured with benchmarks/speed/bold.py and rounded up. A worker holds Nipype too.
_PROCESS = 200
_MASK = 60
_SCIPY = 50
_SKLEARN = 60
_RESULT = 5
_WARP = 480
_LAG_WORKING = 80

_BYTES_PER_VOXEL = 70
#: For smoothing by 6 mm. Wider kernels spread each region over more voxels.
_SMOOTHING_BYTES_PER_VOXEL = 60
#: The largest brain mask that is expected, in mL.
_BRAIN_ML = 2400


def mask_memory_mb(lesion: LesionSource | None) -> float:
    """An upper estimate of a worker's peak memory while it places and measures a mask."""
    if lesion is None:
        return _PROCESS
    return _PROCESS + _MASK + (_SCIPY + _WARP if lesion.transforms else 0)


def run_memory_mb(run: BoldRun, cleaning: Cleaning, with_lesion: bool, lag: bool = False) -> float:
    """An upper estimate of a worker's peak memory while it cleans one run."""
    fixed = _PROCESS + _MASK + _SCIPY + _RESULT
    try:
        header = read_header(run.bold)
    except (TlsmError, OSError):  # the step itself will report the file
        return fixed
    voxels = float(np.prod(header.grid.shape))
    size = voxels * _BYTES_PER_VOXEL
    if cleaning.smoothing:
        size += _SMOOTHING_BYTES_PER_VOXEL * max(cleaning.smoothing / 6, 1) ** 2 * voxels
    if parse_strategy(cleaning.confounds).compcor:
        size += 3 * COMPCOR_VOXELS * header.volumes * 8
    in_brain = min(voxels, _BRAIN_ML / header.grid.voxel_ml)
    if cleaning.lesion_ica and with_lesion:
        blocks = in_brain / block_factors(header.grid).prod()
        size += _SKLEARN * 1e6 + 4 * blocks * (header.volumes + 8 * cleaning.ica_components)
        size += 5 * 8 * header.volumes**2
    if lag:
        size += min(4 * in_brain * header.volumes, HELD_MB * 1e6) + _LAG_WORKING * 1e6
    return fixed + size / 1e6
