"""The derivatives folder as a whole: its description, its format version and its logs."""

import time
import uuid
from pathlib import Path

from tlsm_bids.derivatives.files import cannot_write, read_json, write_json, write_text
from tlsm_bids.model.errors import (
    CannotWriteError,
    InvalidDatasetError,
    MissingInputError,
    UsageError,
)
from tlsm_bids.model.version import DERIVATIVES_FORMAT, VERSION

_DESCRIPTION = "dataset_description.json"
_FORMAT_KEY = "TLSMFormatVersion"


def prepare_dataset(root: Path, bids_dir: Path) -> None:
    """Make `root` a derivatives dataset of ours, unless it is someone else's."""
    if root == bids_dir or root in bids_dir.parents:
        raise UsageError(
            f"The output folder {root} is, or holds, the input dataset, and inputs are never "
            f"written to. Give another, such as {bids_dir / 'derivatives' / 'tlsm-bids'}."
        )
    if (root / _DESCRIPTION).exists():
        check_dataset(root)
        return
    write_text(root / ".bidsignore", "*.html\nlogs/\nlog/\nfigures/\ngroup/\natlases/\n")
    description = {
        "Name": "Topological lesion-symptom mapping",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "tlsm-bids", "Version": VERSION}],
        "SourceDatasets": [{"URL": bids_dir.as_uri()}],
        _FORMAT_KEY: DERIVATIVES_FORMAT,
    }
    write_json(root / _DESCRIPTION, description)


def check_dataset(root: Path) -> None:
    """Refuse a folder that holds no derivatives that this version can read."""
    if not (root / _DESCRIPTION).exists():
        raise MissingInputError(
            f"{root} holds no participant-level results. Run the participant level first."
        )
    description = read_json(root / _DESCRIPTION)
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


def start_log(root: Path, level: str, settings_toml: str) -> Path:
    """Make this run's log folder with its settings, and return the path for its log."""
    folder = root / "logs" / f"{time.strftime('%Y%m%d-%H%M%S')}_{level}_{uuid.uuid4().hex[:6]}"
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        raise cannot_write(folder, error) from error
    write_text(folder / "settings.toml", settings_toml)
    return folder / "tlsm.log"


def write_citation(root: Path, text: str) -> None:
    """Keep the latest methods paragraph where BIDS Apps keep theirs."""
    write_text(root / "logs" / "CITATION.md", text)
