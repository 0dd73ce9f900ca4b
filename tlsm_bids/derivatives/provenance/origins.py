"""Describes where a scan came from, so that a dataset can later be checked against it."""

import os
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from tlsm_bids.core.model.scans import InputFile, InputPlan, Origin, ScanRecord
from tlsm_bids.core.model.settings import FOR_CONTROLS, Settings
from tlsm_bids.derivatives.files import plain
from tlsm_bids.derivatives.provenance.keys import FileDigests, cache_key, changed_fields, paths_in
from tlsm_bids.inputs.atlases.catalogue import known_tracts
from tlsm_bids.inputs.datasets.planning import dataset_name

#: The parts of the settings that decide which files a scan is made from.
_FINDING = ("selection", "sources", "question")
_PATHS = ("derivatives", "atlas_labels", "bids_filter_file", "phenotype", "tractogram")
_ATLAS_OPTIONS = ("atlas", "atlas_labels")


def inputs_key(plan: InputPlan, digests: FileDigests) -> str:
    """A digest of a scan's inputs and of how they are to be read, wherever they lie."""
    # The mask's space is checked by itself, since records of formats 1 and 2 have none.
    lesion = plan.lesion and replace(plan.lesion, choice="", space="")
    essential = replace(plan, lesion=lesion, warnings=())
    return cache_key(essential, digests=digests)


def describe_origins(
    plans: Sequence[InputPlan], settings: Settings, digests: FileDigests
) -> list[Origin]:
    """The origin of each scan that a participant-level run makes."""
    root, options = settings.bids_dir, _recorded_options(settings)
    name = dataset_name(root)

    def describe(plan: InputPlan) -> Origin:
        data = _data_files(plan)
        files = tuple(describe_file(path, root, digests, path in data) for path in paths_in(plan))
        key = inputs_key(plan, digests)
        return Origin(key=key, files=files, dataset=name, options=options, warnings=plan.warnings)

    return list(map(describe, plans))


def atlas_options(origin: Origin) -> dict[str, Any]:
    """Those of a run's options that name its atlases."""
    return {name: origin.options[name] for name in _ATLAS_OPTIONS if name in origin.options}


def options_for(record: ScanRecord, atlas: str) -> dict[str, Any]:
    """The options that make a scan again in this atlas, which a later run may not have named."""
    options, held = dict(record.origin.options if record.origin else {}), record.atlases.get(atlas)
    if held is None or held.options is None:
        return options
    others = {name: value for name, value in options.items() if name not in _ATLAS_OPTIONS}
    return {**others, **held.options}


def describe_file(
    path: Path, bids_dir: Path, digests: FileDigests, is_data: bool = False
) -> InputFile:
    """An input, as a record lists it."""
    relative = _relative(path, bids_dir)
    return InputFile(
        path=relative, digest=digests(path), stamp=digests.stamp(path), is_data=is_data
    )


def digests_known_from(records: Iterable[ScanRecord | None], bids_dir: Path) -> FileDigests:
    """Digests that do not read a large file again if it is as these records found it."""
    digests = FileDigests()
    for record in records:
        if record is None or record.origin is None:
            continue
        networks = (own for held in record.atlases.values() for own in held.networks.values())
        for file in (*record.origin.files, *(own.source for own in networks if own.source)):
            digests.remember(locate(file.path, bids_dir), file.stamp, file.digest)
    return digests


def locate(path: str, bids_dir: Path) -> Path:
    """Where a recorded path lies for this dataset."""
    return Path(os.path.normpath(bids_dir / path))


def finding_settings(options: Mapping[str, Any], bids_dir: Path, root: Path) -> Settings:
    """The settings that search the dataset as a run with these recorded options did."""
    values = _map_paths(options, lambda path: str(locate(path, bids_dir)))
    values |= {name: Path(values[name]) for name in _PATHS if name in values}
    values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    values["skip_bids_validation"] = True
    sections = {}
    for name in _FINDING:
        section = getattr(Settings, name)
        own = {field.name: values[field.name] for field in fields(section) if field.name in values}
        sections[name] = replace(section, **own)
    return Settings(bids_dir=bids_dir, output_dir=root, level="participant", **sections)


def participant_command(
    options: Mapping[str, Any], bids_dir: Path, root: Path, people: Sequence[str] = ()
) -> str:
    """The command that makes these people again as before; with no people, everyone."""
    words = ["tlsm-bids", str(bids_dir), str(root), "participant"]
    values = _map_paths(options, lambda path: str(locate(path, bids_dir)))
    for name, value in {**values, "participant_label": list(people) or None}.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif value is not None:
            words += [f"--{flag}", *map(str, value if isinstance(value, list) else [value])]
    return shlex.join(words)


def _recorded_options(settings: Settings) -> dict[str, Any]:
    parts = ("selection", "sources", "cleaning", "networks", "topology")
    options = {k: v for part in parts for k, v in changed_fields(getattr(settings, part)).items()}
    options.pop("participant_label", None)
    for part, names in (
        (settings.running, ("plugin", "random_seed", "no_reports")),
        (settings.question, FOR_CONTROLS if settings.sources.controls else ()),
    ):
        options |= {name: value for name, value in changed_fields(part).items() if name in names}
    return _map_paths(plain(options), lambda path: _relative(Path(path), settings.bids_dir))


def _map_paths(options: Mapping[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """The options, with `change` applied to every path in them."""
    mapped = dict(options)
    mapped |= {name: change(mapped[name]) for name in (*_PATHS, "lesions") if name in mapped}
    if "tracts" in mapped and not known_tracts(mapped["tracts"]):
        mapped["tracts"] = change(mapped["tracts"])
    if "plugin" in mapped:
        mapped["plugin"] = list(map(change, mapped["plugin"]))
    if "atlas" in mapped:
        parts = [spec.partition("=") for spec in mapped["atlas"]]
        mapped["atlas"] = [f"{name}={change(image)}" if image else name for name, _, image in parts]
    return mapped


def _relative(path: Path, bids_dir: Path) -> str:
    if not path.is_relative_to(bids_dir) or ".." in path.parts:
        # It may reach the dataset through a link. The file itself stays a link, as in DataLad.
        path = path.parent.resolve() / path.name
    return Path(os.path.relpath(path, bids_dir)).as_posix()


def _data_files(plan: InputPlan) -> set[Path]:
    """The scan's own data: its BOLD runs, series or matrices, or else its lesion."""
    scanned = [run.bold for run in plan.runs]
    scanned += [file.path for file in plan.region_files if file.holds != "lesion-load"]
    lesioned = [file.path for file in plan.region_files]
    if plan.lesion is not None:
        lesioned.append(plan.lesion.mask)
    return set(scanned or lesioned)
