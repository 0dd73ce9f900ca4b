"""Which region or tract lies at a point, and the part of a lesion that lies in some regions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tlsm_bids.core.model.arrays import Flags, Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import UsageError
from tlsm_bids.core.model.masks import Masks
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.spatial.grids import transform_points
from tlsm_bids.core.spatial.template import move_points
from tlsm_bids.inputs.atlases.images import numbered_image
from tlsm_bids.inputs.atlases.loading import load_atlases


@dataclass(frozen=True, eq=False)
class PlaceNames:
    """Names the places of a voxel map. Points are (n, 3) millimetres in the template `space`."""

    #: The first gives the column ``node``, and each further one a column ``node_<atlas>``.
    atlases: Sequence[Atlas]
    tracts: Tracts | None = None

    def at(self, points: Floats, space: str) -> Table:
        """A row for each point: its region in each atlas, and its ``tract`` if there are tracts."""
        columns, texts = {}, {}
        for suffix, atlas in self._with_suffixes():
            names = (*atlas.regions, None)
            columns[f"node{suffix}"] = [names[at] for at in regions_at(points, space, atlas)]
            texts[f"node{suffix}"] = f"The peak's region in atlas {atlas.name}; n/a if in none."
        if self.tracts is not None:
            names = (*self.tracts.names, None)
            columns["tract"] = [names[at] for at in _tracts_at(points, space, self.tracts)]
            texts["tract"] = "The most probable named tract at the peak; n/a if there is none."
        return Table(columns, texts)

    def shares(self, points: Floats, space: str, sets: Sequence[Ints]) -> Table:
        """A row for each set of the points' indices: the regions and tracts that it reaches."""
        columns, texts = {}, {}
        for suffix, atlas in self._with_suffixes():
            found = regions_at(points, space, atlas)
            columns[f"regions{suffix}"] = [_in_words(found[own], atlas.regions) for own in sets]
            texts[f"regions{suffix}"] = (
                f"The regions of atlas {atlas.name} that it touches, each with its share of it."
            )
        if self.tracts is not None:
            found = _tracts_at(points, space, self.tracts)
            columns["tracts"] = [_in_words(found[own], self.tracts.names) for own in sets]
            texts["tracts"] = "The share of its voxels in which each tract is the most probable."
        return Table(columns, texts)

    def _with_suffixes(self) -> list[tuple[str, Atlas]]:
        return [(f"_{own.name}" if at else "", own) for at, own in enumerate(self.atlases)]


def load_peak_atlases(specs: Sequence[str], analysed: Atlas) -> tuple[Atlas, ...]:
    """The atlases of ``--peak-atlas``. The analysed one needs only its name."""
    return load_atlases(specs, None, flag_name("peak-atlas"), [analysed]) if specs else ()


def refuse_shapeless(limit: Atlas | None) -> None:
    """Raise UsageError if masks are to be cut to regions whose voxels are not known."""
    if limit is not None and (limit.image is None or limit.values is None):
        raise UsageError(
            f"{flag_name('regions')} limits a test by voxel too, and atlas {limit.name} has no "
            "image that tells its regions' voxels. Run that test apart, without it."
        )


def regions_at(points: Floats, space: str, atlas: Atlas) -> Ints:
    """The index of each point's region; the number of regions for a point that is in none."""
    regions = np.full(len(points), len(atlas.regions))
    if (image := numbered_image(atlas)) is not None:
        moved = move_points(points, space, atlas.space)
        inside, indices = _voxels_at(moved, image.affine, image.data.shape)
        numbers = image.data[indices]
        regions[inside] = np.where(numbers > 0, numbers - 1, len(atlas.regions))
    return regions


def in_regions(voxels: Ints, grid: Masks, atlas: Atlas) -> Flags:
    """Whether each of these flat indices into the masks' grid lies in a region of the atlas."""
    indices = np.column_stack(np.unravel_index(voxels, grid.shape))
    found = regions_at(transform_points(grid.affine, indices), grid.space, atlas)
    return found < len(atlas.regions)


def within_regions(masks: Masks, atlas: Atlas) -> Masks:
    """The part of each lesion that lies in a region of the atlas."""
    is_kept = masks.overlap() > 0
    lesioned = np.flatnonzero(is_kept)
    is_kept[lesioned] = in_regions(lesioned, masks, atlas)
    return replace(masks, voxels=tuple(own[is_kept[own]] for own in masks.voxels))


def _tracts_at(points: Floats, space: str, tracts: Tracts) -> Ints:
    """The index of each point's most probable tract; the number of tracts for a point in none."""
    moved = move_points(points, space, tracts.space)
    inside, indices = _voxels_at(moved, tracts.affine, tracts.shape)
    position = {name: at for at, name in enumerate((*tracts.names, ""))}
    found = np.full(len(points), len(tracts.names))
    names = tracts.names_at(np.ravel_multi_index(indices, tracts.shape))
    found[inside] = [position[name] for name in names]
    return found


def _voxels_at(
    points: Floats, affine: Floats, shape: Sequence[int]
) -> tuple[Flags, tuple[Ints, ...]]:
    """Which points lie on a grid, and the nearest voxels of those that do."""
    indices = np.rint(transform_points(np.linalg.inv(affine), points)).astype(int)
    inside = np.asarray(((indices >= 0) & (indices < shape)).all(axis=1))
    return inside, tuple(indices[inside].T)


def _in_words(found: Ints, names: Sequence[str]) -> str | None:
    """The names at these indices, each with its share, from the commonest down."""
    shares = np.bincount(found, minlength=len(names) + 1)[:-1] / len(found)
    falling = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    words = [
        f"{names[at]} ({f'{share:.0%}' if share >= 0.01 else '<1%'})"
        for at, share in zip(falling, shares[falling], strict=True)
    ]
    return ", ".join(words) or None
