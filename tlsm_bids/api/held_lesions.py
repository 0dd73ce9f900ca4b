"""Lesion masks that a caller gives: placed and measured as at the participant level."""

import os
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from tlsm_bids.analysis import copies
from tlsm_bids.core.connectivity.mirror import mirror_order
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.errors import DataError, UsageError, listing
from tlsm_bids.core.model.kinds import PEARSON, NetworkKind
from tlsm_bids.core.model.masks import Masks, lesioned_voxels
from tlsm_bids.core.model.results import Member, Regions
from tlsm_bids.core.model.scans import LesionSource
from tlsm_bids.core.model.spaces import TEMPLATES, commonest_space, is_specific, need_warp
from tlsm_bids.core.spatial.template import mirror_voxels, template_grid, warp_mask
from tlsm_bids.inputs.atlases.images import region_volumes
from tlsm_bids.inputs.atlases.places import within_regions
from tlsm_bids.inputs.formats.nifti import stated_space
from tlsm_bids.inputs.lesions.masks import measure_lesion, place_lesion, side_of_mask
from tlsm_bids.inputs.lesions.routes import refuse_native, space_of_mask

NEEDS_MORE = (
    "This test needs more than lesion masks. Give networks to tlsm_bids.compare_networks, or run "
    "it with the command tlsm-bids and read its results with tlsm_bids.load."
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
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class HeldLesions:
    """A cohort's store of lesions in memory, all in one `space`."""

    regions: Regions
    participants: Sequence[Any]
    lesions: Sequence[Lesion]
    space: str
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

    def lesion_volume(self, scan: int) -> float:
        return self.lesions[scan].volume

    def masks(self, scans: Sequence[int]) -> Masks:
        masks, limit = self.whole_masks(scans), self.regions.limiting_atlas
        return masks if limit is None else within_regions(masks, limit)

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
        order = mirror_order(self.regions.whole.regions)
        lesions = [
            replace(own, voxels=mirror_voxels(own.voxels), loads=own.loads[order])
            if member.mirrored
            else own
            for member, own in zip(members, self.lesions, strict=True)
        ]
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
) -> HeldLesions:
    """Read and check each mask, and bring all to the template that most of them are in."""
    if space is not None and not is_specific(space := str(space)):
        raise UsageError(f"`space` must be {listing(TEMPLATES)} or a variant, not {space!r}.")
    lesions = [
        _read(item, f"lesion {label!r}", regions.whole, space, row in controls)
        for row, (item, label) in enumerate(zip(items, labels, strict=True))
    ]
    pooled = commonest_space(own.space for own in lesions)
    return HeldLesions(regions, labels, [_in_space(own, pooled) for own in lesions], pooled)


def _read(item: Any, name: str, atlas: Atlas, space: str | None, control: bool) -> Lesion:
    """An image in memory is saved first, so that it passes the same checks as a file."""
    if isinstance(item, str | os.PathLike):
        return _read_file(Path(item).expanduser(), atlas, space, control)
    image = _as_nifti(item, name)
    source = Path(item.get_filename() or "unsaved.nii")
    stated = stated_space(source) if item.get_filename() else None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, source.name.partition(".")[0] + ".nii")
        image.to_filename(path)
        try:
            lesion = _read_file(path, atlas, stated or space, control)
        except DataError as error:
            raise DataError(str(error).replace(str(path), name)) from None
    return replace(lesion, warnings=tuple(w.replace(path.name, name) for w in lesion.warnings))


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


def _read_file(path: Path, atlas: Atlas, space: str | None, control: bool) -> Lesion:
    if not refuse_native(path, is_declared=space is not None):
        raise DataError(
            f"Nothing shows that {path} is in MNI space: neither its name, a sidecar, its header "
            "nor its grid. If it is, name the template with `space`. If it is native, normalise it "
            "first."
        )
    placed = place_lesion(LesionSource(mask=path, space=space_of_mask(path, space)), control)
    if control:
        nothing, loads = np.empty(0, np.int32), np.zeros(len(atlas.regions))
        return Lesion(voxels=nothing, space="", volume=0.0, side="none", loads=loads)
    extent = measure_lesion(placed.mask, [atlas])
    return Lesion(
        voxels=lesioned_voxels(placed.mask.data),
        space=placed.mask.space,
        volume=extent.volume,
        side=side_of_mask(placed.mask),
        loads=extent.loads[atlas.name],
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
