"""Checks the participant level's records against the dataset that the group level was given."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path

from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import DataError, TlsmError, UsageError, listing
from tlsm_bids.core.model.scans import InputFile, InputPlan, NetworkRecord, Origin, Scan, ScanRecord
from tlsm_bids.core.model.settings import Settings
from tlsm_bids.core.model.spaces import in_space, need_warp
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.derivatives.dataset import atlas_key, not_gray, read_atlas
from tlsm_bids.derivatives.provenance.keys import FileDigests, measure_key, paths_in
from tlsm_bids.derivatives.provenance.origins import (
    digests_known_from,
    finding_settings,
    inputs_key,
    locate,
    options_for,
    participant_command,
)
from tlsm_bids.derivatives.records import read_record
from tlsm_bids.derivatives.selection import choose_networks
from tlsm_bids.inputs.datasets.planning import dataset_name, plan_dataset
from tlsm_bids.inputs.formats.bids_names import labels_in

#: If more people than this are out of date, the advised command runs everyone and names nobody.
_MOST_LABELS = 20


class FileState(Enum):
    """How a recorded file is found now."""

    SAME = auto()
    DIFFERENT = auto()
    #: Missing from the dataset.
    ABSENT = auto()
    #: Missing from outside the dataset, behind a broken link, or not readable.
    OUT_OF_REACH = auto()


@dataclass(frozen=True)
class DatasetNow:
    """What the participant level would find today, under the options of some records."""

    plans: dict[Scan, InputPlan] = field(default_factory=dict)
    #: The atlas of the analysis, and its digest.
    atlas: Atlas | None = None
    atlas_key: str = ""
    #: Why it would find nothing.
    error: TlsmError | None = None

    @property
    def holds_inputs(self) -> bool:
        # A usage error means that there are inputs, which need other options.
        return isinstance(self.error, UsageError) or any(map(paths_in, self.plans.values()))


@dataclass
class Findings:
    """The records that have changed, are gone or could not be checked."""

    #: Each changed record, with what has changed in words.
    changed: list[tuple[ScanRecord, str]] = field(default_factory=list)
    gone: list[Scan] = field(default_factory=list)
    #: Each scan that has a file that could not be read, with that file.
    out_of_reach: dict[Scan, Path] = field(default_factory=dict)
    #: Whether the dataset still holds any of the scans.
    has_any_scan: bool = False
    errors: list[TlsmError] = field(default_factory=list)


def check_records(
    records: Sequence[ScanRecord], atlas: str, settings: Settings
) -> tuple[list[Scan], list[str]]:
    """Give the scans that have left the dataset, and warnings of what could not be checked.

    Raises DataError if a scan's inputs have changed, or if the records are another dataset's.
    """
    bids_dir, root = settings.bids_dir, settings.output_dir
    digests, found = digests_known_from(records, bids_dir), Findings()
    alike: dict[str, list[tuple[ScanRecord, Origin]]] = defaultdict(list)
    for record in records:
        if record.origin is not None:
            alike[json.dumps(_finding_options(record, atlas))].append((record, record.origin))
    views = []
    for options, group in alike.items():
        views.append(_dataset_now(finding_settings(json.loads(options), bids_dir, root), atlas))
        for record, origin in group:
            _judge(record, origin, views[-1], bids_dir, digests, found)
    if not found.changed and _has_other_labels(views, root):
        change = f"atlas {atlas} now gives other lobes, or other regions as gray matter"
        found.changed = [(record, change) for group in alike.values() for record, _ in group]
    if found.changed:
        raise DataError(_changed_message(found.changed, len(records), atlas, settings))

    warnings = list(_about_format_1(records, bids_dir))
    for network in choose_networks(records, atlas, settings.analysis.network)[0]:
        warnings += _about_changed_measure(network, records, atlas, settings)
    if found.gone and not found.has_any_scan:
        views.append(_dataset_now(finding_settings({}, bids_dir, root), atlas))
        if any(view.holds_inputs for view in views):
            raise DataError(_other_dataset_message(found.gone, settings))
        warnings.append(
            f"{bids_dir} holds none of the scans, so it could not be checked that the results in "
            f"{root} are this dataset's, and current."
        )
        return [], warnings
    warnings += _about_findings(found)
    return found.gone, [*warnings, *_about_new_scans(records, views, settings)]


def _finding_options(record: ScanRecord, atlas: str) -> dict[str, object]:
    options = options_for(record, atlas)
    if record.method.get("source") == "BOLD":
        # Otherwise the choice of a space would depend on who else is in the dataset.
        space = record.method["space"]
        options["space"] = space if ":" in space else f"{space}:res-native"
    return options


def _dataset_now(settings: Settings, atlas: str) -> DatasetNow:
    try:
        plan = plan_dataset(settings)
    except TlsmError as error:
        return DatasetNow(error=error)
    own = next((found for found in plan.atlases if found.name == atlas), None)
    return DatasetNow({scan.scan: scan for scan in plan.scans}, own, atlas_key(own) if own else "")


def _judge(
    record: ScanRecord,
    origin: Origin,
    now: DatasetNow,
    bids_dir: Path,
    digests: FileDigests,
    found: Findings,
) -> None:
    """Add one record to the findings."""
    states = {file: _state(file, bids_dir, digests) for file in origin.files}
    first = {state: Path(file.path) for file, state in reversed(states.items())}
    plan = now.plans.get(record.scan)
    ready = plan if plan is not None and _is_ready(plan) else None
    has_left = ready is None and _has_left(record.scan, states, bids_dir)
    # A file outside the dataset that cannot be reached says nothing of what the dataset holds.
    found.has_any_scan |= not has_left and any(
        state is FileState.SAME or not _is_outside(file) for file, state in states.items()
    )
    recorded = {"", *(file.digest for file in origin.files)}
    change = None
    if FileState.DIFFERENT in first:
        change = f"{first[FileState.DIFFERENT].name} has other content"
    elif all(map(_is_outside, origin.files)) and origin.dataset != dataset_name(bids_dir):
        change = f"it was made for the dataset {origin.dataset!r}"
    elif has_left:
        found.gone.append(record.scan)
    elif added := [path for path in paths_in(ready) if digests(path) not in recorded]:
        change = f"{added[0].name} is new"
    elif now.atlas is not None and _has_other_regions(record, now.atlas, now.atlas_key):
        change = f"atlas {now.atlas.name} has other regions"
    elif ready is not None and (other := _other_space(record, ready, now.atlas)):
        change = other
    elif ready is not None and inputs_key(ready, digests) == origin.key:
        found.has_any_scan = True  # its files may have been renamed
    elif FileState.ABSENT in first:
        change = f"{first[FileState.ABSENT].name} is gone"
    elif FileState.OUT_OF_REACH in first:
        found.out_of_reach[record.scan] = locate(str(first[FileState.OUT_OF_REACH]), bids_dir)
    elif plan is not None:
        change = "it now has other files, or they are to be read in another way"
    elif now.error is not None:
        found.errors.append(now.error)
    elif record.scan.task is None and _has_fmri(record.scan.participant, now):
        change = "there is now an fMRI scan as well as the lesion"
    if change is not None:
        found.changed.append((record, change))


def _is_ready(plan: InputPlan) -> bool:
    return not (plan.problem or plan.skipped)


def _has_fmri(person: str, now: DatasetNow) -> bool:
    return any(scan.participant == person and scan.task for scan in now.plans)


def _has_left(scan: Scan, states: Mapping[InputFile, FileState], bids_dir: Path) -> bool:
    """Whether the scan's data are gone, or its person's folder is and no input can be read."""
    if all(state is FileState.ABSENT for file, state in states.items() if file.is_data):
        return True
    return set(states.values()) == {FileState.ABSENT, FileState.OUT_OF_REACH} and _is_absent(
        bids_dir / f"sub-{scan.participant}"
    )


def _has_other_regions(record: ScanRecord, atlas: Atlas, key: str) -> bool:
    held = record.atlases.get(atlas.name)
    if held is None:
        return False
    is_from_bold = record.method.get("source") == "BOLD"
    return held.key != key or (is_from_bold and held.not_gray != not_gray(atlas))


def _other_space(record: ScanRecord, plan: InputPlan, atlas: Atlas | None) -> str | None:
    """What has changed, if the mask or the atlas now says that it is in another template."""
    if plan.lesion is not None and need_warp(record.mask_space, plan.lesion.space):
        return f"{plan.lesion.mask.name} is now {in_space(plan.lesion.space)}"
    held = record.atlases.get(atlas.name) if atlas else None
    if atlas is not None and held is not None and need_warp(held.space, atlas.space):
        return f"atlas {atlas.name} is now {in_space(atlas.space)}"
    return None


def _has_other_labels(views: Sequence[DatasetNow], root: Path) -> bool:
    """Whether the saved atlas has other lobes or gray regions than the dataset now gives it."""

    def labels(atlas: Atlas) -> tuple[object, ...]:
        lobes = {n: lobe for n, lobe in enumerate(atlas.lobes or ()) if lobe not in ("", "n/a")}
        return lobes, atlas.gray

    atlases = [view.atlas for view in views if view.atlas is not None]
    return bool(atlases) and labels(read_atlas(root, atlases[0].name)) not in map(labels, atlases)


def _state(file: InputFile, bids_dir: Path, digests: FileDigests) -> FileState:
    path = locate(file.path, bids_dir)
    if digest := digests(path):
        return FileState.SAME if digest == file.digest else FileState.DIFFERENT
    is_absent = not _is_outside(file) and _is_absent(path)
    return FileState.ABSENT if is_absent else FileState.OUT_OF_REACH


def _is_outside(file: InputFile) -> bool:
    return file.path.startswith("../")


def _is_absent(path: Path) -> bool:
    """Whether a file surely does not exist, unlike one behind a broken link or a closed folder."""
    for place in (path, *path.parents):
        try:
            place.lstat()
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError:
            return False
        return place != path and place.exists()
    return True


def _changed_message(
    changed: Sequence[tuple[ScanRecord, str]], total: int, atlas: str, settings: Settings
) -> str:
    people: dict[str, dict[str, None]] = defaultdict(dict)
    for record, _ in changed:
        people[json.dumps(options_for(record, atlas))][record.scan.participant] = None
    commands = [
        participant_command(
            json.loads(options),
            settings.bids_dir,
            settings.output_dir,
            list(labels) if len(people) > 1 or len(labels) <= _MOST_LABELS else (),
        )
        for options, labels in people.items()
    ]
    names = dict.fromkeys(f"sub-{record.scan.participant}" for record, _ in changed)
    example, change = changed[0]
    lead = (
        f"The results of {len(changed)} of {total} scans in {settings.output_dir} are not those of "
        f"the data in {settings.bids_dir}: {listing(names, _MOST_LABELS)}. For {example.scan}, "
        f"{change}. If they are another dataset's, give that dataset or a new output folder. "
        "To bring them up to date, run:"
    )
    return "\n  ".join([lead, *commands])


def _other_dataset_message(scans: Sequence[Scan], settings: Settings) -> str:
    root = settings.output_dir
    names = dict.fromkeys(f"sub-{scan.participant}" for scan in scans)
    command = participant_command({}, settings.bids_dir, root.with_name(f"{root.name}-new"))
    return (
        f"{root} was made from another dataset: {settings.bids_dir} holds other data, and not the "
        f"scans of {listing(names, _MOST_LABELS)}. Give the dataset that it was made from, or make "
        f"this one's results in a new folder:\n  {command}"
    )


def _about_format_1(records: Sequence[ScanRecord], bids_dir: Path) -> Iterator[str]:
    old = [record.scan for record in records if record.origin is None]
    if not old:
        return
    yield (
        f"The inputs of {len(old)} scans could not be checked, since the release that made them "
        f"kept no digests: {listing(old, 3)}. If the data have changed since, run the participant "
        "level again."
    )
    present = set(labels_in(bids_dir, "sub"))
    absent = sorted({f"sub-{scan.participant}" for scan in old if scan.participant not in present})
    if present and absent:
        yield (
            f"These people are not in the dataset, but their results are used: {listing(absent)}. "
            "To leave them out, delete their folders in the output folder."
        )


def _about_new_scans(
    records: Sequence[ScanRecord], views: Sequence[DatasetNow], settings: Settings
) -> Iterator[str]:
    """Name these people's new sessions, and the scans that were skipped and no longer would be."""
    chosen, used = settings.selection, {record.scan for record in records}
    people, tasks = {scan.participant for scan in used}, {scan.task for scan in used}
    ready = {scan: None for view in views for scan, plan in view.plans.items() if _is_ready(plan)}
    new = []
    for scan in ready:
        is_wanted = (
            scan.task in tasks
            and scan.participant in (chosen.participant_label or [scan.participant])
            and scan.session in (chosen.session_label or [scan.session])
        )
        if is_wanted and scan not in used:
            record = read_record(settings.output_dir, scan)
            if record.state == "skipped" if record else scan.participant in people:
                new.append(scan)
    if new:
        yield (
            f"{len(new)} scans are in the dataset but have no result, so they are not analysed: "
            f"{listing(new)}. To include them, run the participant level again."
        )


def _about_findings(found: Findings) -> Iterator[str]:
    if found.gone:
        yield (
            f"{len(found.gone)} scans are left out because they are no longer in the dataset: "
            f"{listing(found.gone)}."
        )
    if found.out_of_reach:
        yield (
            f"Some inputs of {len(found.out_of_reach)} scans cannot be reached, so they were not "
            f"checked: {listing(found.out_of_reach.values(), 2)}."
        )
    if found.errors:
        yield (
            f"The files that {len(found.errors)} scans were made from are unchanged, but it could "
            f"not be checked whether they have gained others. {found.errors[0]}"
        )


def _about_changed_measure(
    chosen: NetworkRecord, records: Sequence[ScanRecord], atlas: str, settings: Settings
) -> Iterator[str]:
    """A warning if the measure that made the analysed networks has been edited or upgraded since.

    If its plugin is not loaded, nothing is said.
    """
    if not chosen.key:
        return
    try:
        present = measure_key(Registry.load(settings.running.plugin), chosen.measure)
    except UsageError:
        return
    networks = [(record, record.network(atlas, chosen.kind.name)) for record in records]
    earlier = [record for record, own in networks if own and own.key not in ("", present)]
    if not earlier:
        return
    options = {**options_for(earlier[0], atlas), "connectivity": [chosen.measure]}
    if plugins := settings.running.plugin:
        options["plugin"] = list(map(str, plugins))
    yield (
        f"The measure {chosen.measure} has changed since it made the networks of "
        f"{listing((record.scan for record in earlier), 3)}, so these results are those of its "
        "earlier version. To use the present one, run:\n  "
        f"{participant_command(options, settings.bids_dir, settings.output_dir)}"
    )
