"""Users' JSON files."""

import json
from pathlib import Path
from typing import Any

from tlsm_bids.inputs.nifti import require_file
from tlsm_bids.model.errors import DataError


def read_sidecar(path: Path) -> dict[str, Any]:
    """The object in a JSON file; a fault names the file."""
    require_file(path)
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise DataError(f"{path} is not valid JSON ({error}). Mend the file.") from error
    if not isinstance(content, dict):
        raise DataError(f"{path} must hold a JSON object, in braces. Mend the file.")
    return content
