"""A parcellation of the brain."""

from dataclasses import dataclass, replace
from pathlib import Path

#: The name of the end that descending streamlines get, and its place in MNI millimetres.
BRAINSTEM, _BRAINSTEM_CENTRE = "Brainstem", (0.0, -29.0, -35.0)


@dataclass(frozen=True)
class Atlas:
    """Named regions, in the order of every matrix's rows. Only the names are always known."""

    #: Letters and digits, as it appears in ``atlas-<name>``.
    name: str
    regions: tuple[str, ...]
    #: Each region's voxel value in `image`.
    values: tuple[int, ...] | None = None
    image: Path | None = None
    #: Each region's centre in MNI millimetres; NaN for a region with no voxels.
    centroids: tuple[tuple[float, float, float], ...] | None = None
    #: Each region's lobe, from the label table; an empty string for none.
    lobes: tuple[str, ...] | None = None
    #: Whether each region is gray matter, when the label table tells.
    gray: tuple[bool, ...] | None = None
    #: The template space of `image`: ``MNI`` if nothing tells which, and empty if it has none.
    space: str = ""


def with_brainstem(atlas: Atlas) -> Atlas:
    """The atlas with the brainstem as a last region, which has no voxels in its image."""
    name = f"{BRAINSTEM}_added" if BRAINSTEM in atlas.regions else BRAINSTEM
    return replace(
        atlas,
        regions=(*atlas.regions, name),
        values=atlas.values and (*atlas.values, max(atlas.values) + 1),
        centroids=atlas.centroids and (*atlas.centroids, _BRAINSTEM_CENTRE),
        lobes=atlas.lobes and (*atlas.lobes, ""),
        gray=atlas.gray and (*atlas.gray, True),
    )


def adds_brainstem(regions: tuple[str, ...], others: tuple[str, ...]) -> bool:
    """Whether `regions` are the `others` as `with_brainstem` gives them."""
    return regions == with_brainstem(Atlas("", others)).regions
