"""The dataset that ``tlsm import`` writes: its file names, and the plan for reading it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import (
    InvalidDatasetError,
    MissingInputError,
    TlsmError,
    UsageError,
    listing,
)
from tlsm_bids.core.model.scans import DatasetPlan, InputPlan, RegionFile, Scan
from tlsm_bids.core.model.settings import Selection
from tlsm_bids.inputs.atlases.images import space_of_atlas
from tlsm_bids.inputs.atlases.loading import is_aal, load_atlases, parse_spec
from tlsm_bids.inputs.datasets.selection import is_selected, nothing_selected, selected_people
from tlsm_bids.inputs.formats.bids_names import files_of, natural_order
from tlsm_bids.inputs.formats.text import read_json

#: Increase this whenever an older release could misread what this one writes.
IMPORT_FORMAT = 1
#: The key of our entry in ``dataset_description.json``.
IMPORT_KEY = "TlsmImport"
TASK = "rest"
#: Holds a folder for each network that was added with ``--network``, laid out as an import.
ADDED = "networks"

#: The folder and the end of the name of each kind of array.
_ARRAYS = {
    "timeseries": ("func", "stat-mean_timeseries.npy"),
    "correlation": ("func", "stat-correlation_relmat.npy"),
    "distance": ("func", "stat-distance_relmat.npy"),
    "weights": ("func", "stat-weights_relmat.npy"),
    "disconnection": ("func", "stat-disconnection_relmat.npy"),
    "lesion-load": ("anat", "stat-lesionload_mask.npy"),
}
_MASK = "space-MNI_desc-lesion_mask.nii.gz"


def array_path(root: Path, scan: Scan, atlas: str, holds: str, run: int | None = None) -> Path:
    """Where a scan's series, matrix or lesion loads lie, in the atlas's order."""
    folder, ending = _ARRAYS[holds]
    name = replace(scan, task=TASK if folder == "func" else None)
    return (
        _home(root, scan) / folder / f"{name}{f'_run-{run}' if run else ''}_atlas-{atlas}_{ending}"
    )


def mask_path(root: Path, scan: Scan) -> Path:
    """Where a session's lesion mask lies."""
    return _home(root, scan) / "anat" / f"{replace(scan, task=None)}_{_MASK}"


def atlas_path(root: Path, name: str, ending: str = ".json") -> Path:
    """Where the atlas's regions are described, or with another `ending` where its image lies."""
    return root / "atlases" / f"atlas-{name}" / f"atlas-{name}_dseg{ending}"


def _home(root: Path, scan: Scan) -> Path:
    return root / f"sub-{scan.participant}" / (f"ses-{scan.session}" if scan.session else "")


def import_entry(root: Path) -> Mapping[str, Any]:
    """What ``tlsm import`` saved in the dataset's description; empty if that cannot be read."""
    try:
        about = read_json(root / "dataset_description.json").get(IMPORT_KEY)
    except TlsmError:
        return {}
    return about if isinstance(about, dict) else {}


def plan_imported(root: Path, about: Mapping[str, Any], selection: Selection) -> DatasetPlan:
    """The scans of an imported dataset, as yet without masks. `about` is our entry in it."""
    version = about.get("Format")
    if not isinstance(version, int) or version > IMPORT_FORMAT:
        raise InvalidDatasetError(
            f"{root} was imported by a newer tlsm-bids (format {version}; this release reads "
            f"{IMPORT_FORMAT}). Upgrade tlsm-bids, or import the files again with this release."
        )
    atlases = _atlases(root, about, selection)
    everything = [
        plan
        for person in selected_people(root, selection)
        for plan in _plans(root, person, {atlas.name for atlas in atlases})
    ]
    imported_with = _import_settings(about)
    plans = tuple(
        replace(plan, imported_with=imported_with if plan.scan.task else ())
        for plan in everything
        if is_selected(plan.scan, selection)
    )
    if not plans:
        raise nothing_selected(root, [plan.scan for plan in everything])
    return DatasetPlan(atlases, plans, added=_added(root, [plan.scan for plan in everything]))


def added_folders(root: Path) -> list[Path]:
    """The folder of each network that was added to an import."""
    folders = sorted((root / ADDED).glob("[!.]*"))
    return [own for own in folders if own.name.isalnum() and "Regions" in import_entry(own)]


def scans_joined(scans: Sequence[Scan], added: Collection[Scan]) -> dict[Scan, Scan]:
    """For each scan, the added network's scan of the same person and session, if there is one.

    A matrix with no session belongs to a person's only scan.
    """
    by_visit = {(own.participant, own.session): own for own in added}
    counts, found = Counter(scan.participant for scan in scans), {}
    for scan in scans:
        sessionless = (
            by_visit.get((scan.participant, None)) if counts[scan.participant] == 1 else None
        )
        if own := by_visit.get((scan.participant, scan.session), sessionless):
            found[scan] = own
    return found


def _added(root: Path, scans: Sequence[Scan]) -> dict[Scan, dict[str, RegionFile]]:
    found: dict[Scan, dict[str, RegionFile]] = defaultdict(dict)
    for folder in added_folders(root):
        atlases, people = {import_entry(folder)["Atlas"]}, {scan.participant for scan in scans}
        plans = (plan for person in people for plan in _plans(folder, person, atlases))
        files = {plan.scan: plan.region_files[0] for plan in plans if plan.region_files}
        for scan, own in scans_joined(scans, files).items():
            found[scan][folder.name] = files[own]
    return dict(found)


def _import_settings(about: Mapping[str, Any]) -> tuple[tuple[str, str], ...]:
    """The options of the import that decide what a file's numbers mean."""
    options = about.get("Options", {})
    if about.get("Holds") == "timeseries":
        found = {"layout": options.get("layout", "by size")}
    elif about.get("Holds") == "weights":
        found = {"values": "weights"}
    else:
        found = {"values": options.get("values", "correlation")}
        found["layout"] = options.get("layout")
    found["condition"] = options.get("condition")
    # Release 0.1.0 kept only the path of the list of columns, which says nothing of its content.
    found["columns"] = about.get("ColumnsDigest") if "columns" in options else "not given"
    return tuple((name, value) for name, value in found.items() if value is not None)


def _plans(root: Path, person: str, atlases: set[str]) -> list[InputPlan]:
    arrays: dict[str | None, list[RegionFile]] = defaultdict(list)
    loads: dict[str | None, list[RegionFile]] = defaultdict(list)
    masked = []
    for file in files_of(root, person, ["func", "anat"]):
        name, session, atlas = file.path.name, file.get("ses"), file.get("atlas") or ""
        if name.endswith(_MASK):
            masked.append(session)
        for holds, (folder, ending) in _ARRAYS.items():
            if name.endswith(ending) and atlas in atlases:
                found = RegionFile(atlas=atlas, path=file.path, holds=holds)
                (arrays if folder == "func" else loads)[session].append(found)
    sessions = sorted({*arrays} or {*loads, *masked}, key=lambda label: natural_order(label or ""))
    if not sessions:
        problem = MissingInputError(f"{root / f'sub-{person}'} holds no data. Import it again.")
        return [InputPlan(scan=Scan(person), problem=problem)]
    return [
        InputPlan(
            scan=Scan(person, session, TASK if arrays else None),
            region_files=(*arrays.get(session, ()), *loads.get(session, ())),
        )
        for session in sessions
    ]


def _atlases(root: Path, about: Mapping[str, Any], selection: Selection) -> tuple[Atlas, ...]:
    name = about.get("Atlas")
    asked = [parse_spec(spec) for spec in selection.atlas]
    same = [not image and _same_name(label, str(name)) for label, image in asked]
    if name is not None and all(same) and selection.atlas_labels is None:
        return (_stored_atlas(root, str(name)),)
    if about.get("Holds") is None:
        # Masks alone can be measured in any atlas.
        return load_atlases(selection.atlas, selection.atlas_labels)
    is_labels = name is None or selection.atlas_labels is not None or not asked
    option = "--atlas-labels" if is_labels else f"--atlas {listing(selection.atlas)}"
    raise UsageError(
        f"{option} cannot apply: {root} holds networks in atlas {name}. "
        "Leave it out, or give it to `tlsm import`."
    )


def _same_name(first: str, second: str) -> bool:
    return first.casefold() == second.casefold() or (is_aal(first) and is_aal(second))


def _stored_atlas(root: Path, name: str) -> Atlas:
    path = atlas_path(root, name)
    stored = read_json(path)
    if stored.get("BuiltIn"):
        (atlas,) = load_atlases([name], None)
        return replace(atlas, space=stored.get("space", atlas.space))
    try:
        columns = {
            key: tuple(stored[key])
            for key in ("values", "lobes", "gray")
            if stored[key] is not None
        }
        centres = [
            tuple(float("nan") if axis is None else axis for axis in centre)
            for centre in stored["centroids"] or ()
        ]
        image = path.with_name(stored["image"]) if stored["image"] else None
        return Atlas(
            name=name,
            regions=tuple(stored["regions"]),
            image=image,
            space=stored.get("space") or (space_of_atlas(name, image) if image else ""),
            centroids=tuple((x, y, z) for x, y, z in centres) or None,
            **columns,
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InvalidDatasetError(f"{path} was edited or damaged. Import again.") from error
