"""The derivatives folder as a whole: its description, format version, atlases and logs."""

import hashlib
import os
import time
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

import numpy as np

from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import (
    CannotWriteError,
    InvalidDatasetError,
    MissingInputError,
    UsageError,
)
from tlsm_bids.core.model.spaces import space_name
from tlsm_bids.core.model.table import described_columns
from tlsm_bids.core.model.version import DERIVATIVES_FORMAT, VERSION
from tlsm_bids.derivatives.files import (
    PARTIAL,
    read_json,
    read_table,
    read_text,
    remove_partials,
    replacing,
    sidecar_of,
    write_json,
    write_table,
    write_text,
)
from tlsm_bids.derivatives.ownership import EARLIER, locked, replacing_folder, set_aside
from tlsm_bids.inputs.formats.nifti import part_of_pair

DESCRIPTION = "dataset_description.json"
_FORMAT_KEY = "TLSMFormatVersion"
_SOURCE_KEY = "TLSMSourceFolders"
#: What a killed run can leave of the files that all runs share.
_SHARED_PARTIALS = (
    f"{PARTIAL}*-{DESCRIPTION}",
    f"{PARTIAL}*-.bidsignore",
    f"atlases/*/{PARTIAL}*",
)
#: Our files that BIDS has no rule for. No pattern ends in a slash: the validator would skip it.
_NOT_BIDS = (
    *("*.html", "logs", "log", "figures", "/group", "/atlases", "*_atlas-*", "*_qc.*"),
    *("*_relmat.*", "*_timeseries.*", "*_diagram.*", "*_components.*", "*_motion.*"),
    *("*_boldref.*", "*_boldmap.*", "*_desc-registration_*", f"*{EARLIER}*"),
    "*_stat-disconnection_map.*",
)


def check_output(root: Path, bids_dir: Path) -> None:
    """Refuse an output folder that this version may not write to."""
    if root == bids_dir or root in bids_dir.parents:
        raise UsageError(
            f"The output folder {root} is, or holds, the input dataset, and inputs are never "
            f"written to. Give another, such as {bids_dir / 'derivatives' / 'tlsm-bids'}."
        )
    if (root / DESCRIPTION).exists():
        check_dataset(root)


def check_dataset(root: Path) -> None:
    """Refuse a folder that holds no derivatives that this version can read."""
    if not (root / DESCRIPTION).exists():
        raise MissingInputError(
            f"{root} holds no participant-level results. Run the participant level first."
        )
    description = read_json(root / DESCRIPTION)
    found = description.get(_FORMAT_KEY) if isinstance(description, dict) else None
    if not isinstance(found, int):
        raise CannotWriteError(
            f"{root} holds a dataset that tlsm-bids did not write. Give another output folder."
        )
    if found > DERIVATIVES_FORMAT:
        raise InvalidDatasetError(
            f"{root} is in format {found}, from a newer tlsm-bids; version {VERSION} reads up to "
            f"format {DERIVATIVES_FORMAT}. Upgrade tlsm-bids, or give another output folder."
        )


def prepare_dataset(root: Path, bids_dir: Path, atlases: Sequence[Atlas] = ()) -> None:
    """Make `root` a derivatives dataset of ours with these atlases, unless it is someone else's."""
    check_output(root, bids_dir)
    with locked(root, "dataset", wait=True):
        for pattern in _SHARED_PARTIALS:
            remove_partials(root.glob(pattern))
        if not (root / DESCRIPTION).exists():
            sources = [{"URL": bids_dir.as_uri()}]
            about = {"SourceDatasets": sources, _FORMAT_KEY: DERIVATIVES_FORMAT}
            describe_dataset(root, "Topological lesion-symptom mapping", "tlsm-bids", about)
        _update_description(root, bids_dir)
        _ignore_own_files(root)
        for atlas in atlases:
            write_atlas(root, atlas)


def describe_dataset(root: Path, name: str, program: str, about: Mapping[str, Any]) -> None:
    """Write what BIDS asks of every derivative dataset, followed by `about`."""
    description = {
        "Name": name,
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": program, "Version": VERSION}],
    }
    write_json(root / DESCRIPTION, {**description, **about})


def _update_description(root: Path, bids_dir: Path) -> None:
    """Record where the input dataset lies, and our format, so that older releases refuse it."""
    description = read_json(root / DESCRIPTION)
    places = [Path(os.path.relpath(bids_dir, root)).as_posix(), str(bids_dir)]
    current = {**description, _FORMAT_KEY: DERIVATIVES_FORMAT, _SOURCE_KEY: places}
    if current != description:
        write_json(root / DESCRIPTION, current)


def _ignore_own_files(root: Path) -> None:
    """Complete ``.bidsignore``, keeping the lines of an earlier release and of the user."""
    path = root / ".bidsignore"
    lines = read_text(path).splitlines() if path.exists() else []
    if absent := [pattern for pattern in _NOT_BIDS if pattern not in lines]:
        write_text(path, "".join(f"{line}\n" for line in (*lines, *absent)))


def source_folders(root: Path) -> list[Path]:
    """Where the input dataset may be: moved along with `root`, or left where it last was."""
    description = read_json(root / DESCRIPTION)
    addresses = (urlparse(own.get("URL", "")) for own in description.get("SourceDatasets", ()))
    first = [unquote(address.path) for address in addresses if address.scheme == "file"]
    return [(root / place).resolve() for place in description.get(_SOURCE_KEY, first)]


#: The sidecar's entry for the space that the atlas stated: ``MNI`` if it named no template.
_SPACE_KEY = "StatedSpace"
_COLUMNS = {
    "index": "The region's value in the image.",
    "name": "Region.",
    "x": "Centroid in MNI millimetres.",
    "y": "Centroid in MNI millimetres.",
    "z": "Centroid in MNI millimetres.",
    "lobe": "Lobe, if the label table gave one.",
    "gray": "Whether the region is gray matter, if the label table told.",
}


def atlas_key(atlas: Atlas) -> str:
    """A digest of an atlas's regions and image. Its space is in the records that depend on it."""
    digest = hashlib.sha256(repr((atlas.name, atlas.regions, atlas.values)).encode())
    if atlas.image is not None:
        for part in dict.fromkeys(part_of_pair(atlas.image, part) for part in ("hdr", "img")):
            digest.update(part.read_bytes())
    return digest.hexdigest()[:20]


def not_gray(atlas: Atlas) -> tuple[int, ...]:
    """The regions that an atlas's table calls white matter or ventricles."""
    return tuple(index for index, is_gray in enumerate(atlas.gray or ()) if not is_gray)


def write_atlas(root: Path, atlas: Atlas) -> None:
    """Save an atlas's labels, centroids and image in the output folder."""
    labels, count, key = _labels_path(root, atlas.name), len(atlas.regions), atlas_key(atlas)
    image = labels.with_suffix(".nii.gz")
    if atlas.image is not None and not (image.exists() and stored_key(root, atlas.name) == key):
        import nibabel

        with replacing(image) as partial:
            nibabel.save(nibabel.load(atlas.image), partial)
    x, y, z = np.array(atlas.centroids or np.full((count, 3), np.nan)).T
    unknown = (None,) * count
    values, lobes, gray = (own or unknown for own in (atlas.values, atlas.lobes, atlas.gray))
    table = described_columns(_COLUMNS, values, atlas.regions, x, y, z, lobes, gray)
    about = {"Key": key, "HasImage": atlas.image is not None}
    if atlas.space:
        about |= {"SpatialReference": space_name(atlas.space), _SPACE_KEY: atlas.space}
    write_table(labels, table, about)


def stored_key(root: Path, name: str) -> str | None:
    """The `atlas_key` of the saved atlas; None if there is none."""
    sidecar = sidecar_of(_labels_path(root, name))
    return read_json(sidecar).get("Key") if sidecar.exists() else None


def read_atlas(root: Path, name: str) -> Atlas:
    """Read what `write_atlas` saved."""
    labels = _labels_path(root, name)
    columns = read_table(labels, numeric=["index", "x", "y", "z"]).columns
    centroids = np.column_stack([columns[axis] for axis in "xyz"])
    atlas = Atlas(
        name,
        tuple(region or "n/a" for region in columns["name"]),
        centroids=None if np.isnan(centroids).all() else tuple(map(tuple, centroids.tolist())),
        lobes=tuple(lobe or "" for lobe in columns["lobe"]) if any(columns["lobe"]) else None,
        gray=tuple(flag == "true" for flag in columns["gray"]) if any(columns["gray"]) else None,
    )
    if not np.isnan(columns["index"]).any():
        atlas = replace(atlas, values=tuple(columns["index"].astype(int).tolist()))
    if (about := read_json(sidecar_of(labels))).get("HasImage"):
        image = labels.with_suffix(".nii.gz")
        atlas = replace(atlas, image=image, space=about.get(_SPACE_KEY, ""))
    return atlas


def _labels_path(root: Path, name: str) -> Path:
    return root / "atlases" / f"atlas-{name}" / f"atlas-{name}_dseg.tsv"


def start_log(root: Path, level: str, settings_toml: str) -> Path:
    """Make this run's log folder with its settings, and return the path for its log."""
    folder = root / "logs" / f"{time.strftime('%Y%m%d-%H%M%S')}_{level}_{uuid.uuid4().hex[:6]}"
    with locked(root, "dataset", wait=True):
        remove_partials(root.glob(f"logs/{PARTIAL}*"))
        with replacing_folder(folder) as fresh:
            write_text(fresh / "settings.toml", settings_toml)
    return folder / "tlsm.log"


def write_citation(root: Path, text: str) -> None:
    """Keep the latest methods paragraph where BIDS Apps keep theirs."""
    path = root / "logs" / "CITATION.md"
    with locked(root, "dataset", wait=True):
        copies = (own.read_bytes() for own in root.glob("group/*/methods.md"))
        if path.is_file() and path.read_bytes() not in copies:
            set_aside(path)
        write_text(path, text)
