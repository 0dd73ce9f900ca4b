"""Lesion masks that a caller gives: placed and measured as at the participant level."""

import os
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from tlsm_bids.analysis import copies
from tlsm_bids.core.connectivity.mirror import mirror_order, tract_order
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.errors import DataError, UsageError, listing
from tlsm_bids.core.model.kinds import PEARSON, NetworkKind
from tlsm_bids.core.model.masks import Masks, lesioned_voxels
from tlsm_bids.core.model.results import Member, Regions
from tlsm_bids.core.model.scans import LesionSource
from tlsm_bids.core.model.spaces import TEMPLATES, commonest_space, is_specific, need_warp
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.spatial.template import mirror_voxels, template_grid, warp_mask
from tlsm_bids.core.spatial.tract_maps import warp_tracts
from tlsm_bids.inputs.atlases.images import region_volumes
from tlsm_bids.inputs.atlases.places import regions_at, within_regions
from tlsm_bids.inputs.formats.nifti import stated_space
from tlsm_bids.inputs.lesions.masks import PlacedLesion, measure_lesion, place_lesion, side_of_mask
from tlsm_bids.inputs.lesions.routes import refuse_native, space_of_mask
from tlsm_bids.inputs.lesions.tract_damage import OpenTracts

NEEDS_MORE = (
    "This test needs more than lesion masks. Give `tracts` for a test of tracts, or networks to "
    "tlsm_bids.compare_networks; or run it with the command tlsm-bids."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Lesion:
    """One person's lesion."""

    #: Flat indices into the template's grid, and the space that they are in.
    voxels: Ints
    space: str
    #: In mL.
    volume: float
    side: str
    #: For each region of the whole atlas.
    loads: Floats
    #: For each named tract, if there are any.
    tract_damage: Floats
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class HeldLesions:
    """A cohort's store of lesions in memory, all in one `space`."""

    regions: Regions
    participants: Sequence[Any]
    lesions: Sequence[Lesion]
    space: str
    #: In that space too.
    named_tracts: Tracts | None = None
    kind: NetworkKind = PEARSON

    @property
    def atlas(self) -> Atlas:
        return self.regions.atlas

    def participant(self, scan: int) -> str:
        return str(self.participants[scan])

    def network(self, scan: int) -> NoReturn:
        raise UsageError(NEEDS_MORE)

    def disconnection(self, scan: int) -> NoReturn:
        raise UsageError(NEEDS_MORE)

    def lesion_load(self, scan: int) -> Floats:
        return self.lesions[scan].loads[list(self.regions.chosen)]

    def tract_names(self, scans: Sequence[int]) -> tuple[str, ...]:
        return () if self.named_tracts is None else self.named_tracts.names

    def tract_damage(self, scan: int) -> Floats:
        return self.lesions[scan].tract_damage

    def tracts(self, scans: Sequence[int]) -> Tracts | None:
        return self.named_tracts

    def lesion_volume(self, scan: int) -> float:
        return self.lesions[scan].volume

    def masks(self, scans: Sequence[int]) -> Masks:
        masks, limit = self.whole_masks(scans), self.regions.limiting_atlas
        return masks if limit is None else within_regions(masks, limit)

    def regions_at(self, points: Floats, space: str) -> Ints:
        return regions_at(points, space, self.atlas)

    def whole_masks(self, scans: Sequence[int]) -> Masks:
        grid, voxels = template_grid(), tuple(self.lesions[scan].voxels for scan in scans)
        return Masks(grid.shape, grid.affine, voxels, self.space)

    def overlap(self, scans: Sequence[int]) -> Volume:
        """The number of these people who are lesioned at each voxel."""
        masks = self.whole_masks(scans)
        counts = masks.overlap().reshape(masks.shape).astype(np.int16)
        return Volume(counts, masks.affine, masks.space)

    def mirrored(self, members: Sequence[Member]) -> "HeldLesions":
        """The store with the mirror image of each of these members who is `mirrored`."""
        regions, tracts = (
            mirror_order(self.regions.whole.regions),
            tract_order(self.tract_names(())),
        )

        def flipped(own: Lesion) -> Lesion:
            loads, damage = own.loads[regions], own.tract_damage[tracts]
            return replace(own, voxels=mirror_voxels(own.voxels), loads=loads, tract_damage=damage)

        pairs = zip(members, self.lesions, strict=True)
        lesions = [flipped(own) if member.mirrored else own for member, own in pairs]
        return replace(self, lesions=lesions)

    def copied(self) -> list[copies.Pair]:
        """The rows whose masks are copies of each other."""
        volumes = np.array([own.volume for own in self.lesions])
        loads = np.array([own.loads for own in self.lesions])
        by_region = loads * region_volumes(self.regions.whole)
        return copies.alike_masks(volumes, by_region, lambda row: self.lesions[row].voxels)


def listed_lesions(lesions: Any) -> list[Any]:
    """A caller's paths or images as a list."""
    is_one = isinstance(lesions, str | os.PathLike) or hasattr(lesions, "affine")
    if is_one or hasattr(lesions, "columns") or not isinstance(lesions, Iterable):
        raise UsageError(
            "Give a list of paths or nibabel images, with one for each person. "
            "nibabel.four_to_three splits a 4D image."
        )
    if isinstance(lesions, set | frozenset | Iterator):
        raise UsageError(
            "The lesions are matched with the scores by position, and a set or the result of "
            "`glob` has no order to rely on. Give a list, in the order of the scores."
        )
    if not (items := list(lesions.values() if isinstance(lesions, Mapping) else lesions)):
        raise DataError("There are no lesions.")
    return items


def hold_lesions(
    items: Sequence[Any],
    labels: Sequence[Any],
    regions: Regions,
    space: str | None,
    controls: Collection[int],
    tracts: OpenTracts | None,
) -> HeldLesions:
    """Read and check each mask, and bring all to the template that most of them are in."""
    if space is not None and not is_specific(space := str(space)):
        raise UsageError(f"`space` must be {listing(TEMPLATES)} or a variant, not {space!r}.")
    lesions = [
        _measured(_place(item, f"lesion {label!r}", space, row in controls), regions.whole, tracts)
        for row, (item, label) in enumerate(zip(items, labels, strict=True))
    ]
    pooled = commonest_space(own.space for own in lesions)
    lesions = [_in_space(own, pooled) for own in lesions]
    maps = None if tracts is None else warp_tracts(tracts.maps, pooled)
    return HeldLesions(regions, labels, lesions, pooled, maps)


def _place(item: Any, name: str, space: str | None, control: bool) -> PlacedLesion:
    """An image in memory is saved first, so that it passes the same checks as a file."""
    if isinstance(item, str | os.PathLike):
        return _place_file(Path(item).expanduser(), space, control)
    image = _as_nifti(item, name)
    source = Path(item.get_filename() or "unsaved.nii")
    stated = stated_space(source) if item.get_filename() else None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, source.name.partition(".")[0] + ".nii")
        image.to_filename(path)
        try:
            placed = _place_file(path, stated or space, control)
        except DataError as error:
            raise DataError(str(error).replace(str(path), name)) from None
    return replace(placed, warnings=tuple(w.replace(path.name, name) for w in placed.warnings))


def _as_nifti(item: Any, name: str) -> Any:
    """A copy whose values are saved as they are, with no scaling."""
    import nibabel

    if not isinstance(item, nibabel.Nifti1Pair | nibabel.MGHImage):
        raise UsageError(
            f"The {name} is of type {type(item).__name__}, which does not tell left from right. "
            "Give a path, or a nibabel.Nifti1Image with its affine."
        )
    data = np.asanyarray(item.dataobj)
    data = data.astype(np.uint8) if data.dtype == bool else data
    header = item.header if isinstance(item, nibabel.Nifti1Pair) else None
    return nibabel.Nifti1Image(data, item.affine, header, dtype=data.dtype)


def _place_file(path: Path, space: str | None, control: bool) -> PlacedLesion:
    if not refuse_native(path, is_declared=space is not None):
        raise DataError(
            f"Nothing shows that {path} is in MNI space: neither its name, a sidecar, its header "
            "nor its grid. If it is, name the template with `space`. If it is native, normalise it "
            "first."
        )
    return place_lesion(LesionSource(mask=path, space=space_of_mask(path, space)), control)


def _measured(placed: PlacedLesion, atlas: Atlas, tracts: OpenTracts | None) -> Lesion:
    mask, voxels = placed.mask, lesioned_voxels(placed.mask.data)
    extent = measure_lesion(mask, [atlas]) if len(voxels) else None
    return Lesion(
        voxels=voxels,
        space=mask.space,
        volume=extent.volume if extent else 0.0,
        side=side_of_mask(mask),
        loads=extent.loads[atlas.name] if extent else np.zeros(len(atlas.regions)),
        tract_damage=np.empty(0) if tracts is None else tracts.damage(mask),
        warnings=placed.warnings,
    )


def _in_space(lesion: Lesion, space: str) -> Lesion:
    if not need_warp(lesion.space, space):
        return lesion
    grid = template_grid()
    data = np.zeros(grid.shape, bool)
    data.put(lesion.voxels, True)
    warped = warp_mask(Volume(data, grid.affine, lesion.space), space)
    return replace(lesion, voxels=lesioned_voxels(warped.data), space=space)
