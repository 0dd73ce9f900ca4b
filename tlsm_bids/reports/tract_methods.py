"""The methods' sentences on named tracts, and on voxel maps of disconnection."""

from collections.abc import Iterator, Mapping, Set
from typing import Any

_WARPED = "to which any mask of another template was warped"


def tract_methods(about: Mapping[str, Any], reads: Set[str]) -> Iterator[str]:
    """Say what was measured. `about` is the manifest, in which earlier releases have neither."""
    tracts, maps = about.get("tracts"), about.get("disconnection_maps")
    if tracts and "measure" not in tracts:
        yield f"Places were named by the tracts of {tracts['methods']}, which no test used."
    elif tracts and "tracts" in reads:
        yield (
            f"The named tracts were those of {tracts['methods']}, {_WARPED}. A tract's damage was "
            f"{tracts['measure']}."
        )
    elif tracts and "masks" in reads:
        yield f"The named tracts were those of {tracts['methods']}."
    if maps and "disconnection_maps" in reads:
        yield (
            f"Disconnection was mapped with a normative tractogram ({maps['methods']}, {_WARPED}). "
            f"A voxel's disconnection was {maps['measure']}."
        )
