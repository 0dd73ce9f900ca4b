"""The stored networks and lesions, as a cohort reads them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from tlsm_bids.core.connectivity.strength import homotopic_pairs, strength_measures
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import DamagedError, UsageError
from tlsm_bids.core.model.kinds import DISCONNECTION, FROM_TRACTOGRAM, PEARSON, SPARED, NetworkKind
from tlsm_bids.core.model.masks import Masks, lesioned_voxels
from tlsm_bids.core.model.results import Member, Regions
from tlsm_bids.core.model.scans import TractRecord
from tlsm_bids.core.model.spaces import commonest_space
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.spatial.template import warp_mask
from tlsm_bids.core.spatial.tract_maps import warp_tracts
from tlsm_bids.core.stages.contracts import Measure
from tlsm_bids.core.stages.filtering import zero_missing
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.topology.distances import shared_regions
from tlsm_bids.derivatives.disconnection_maps import read_disconnected
from tlsm_bids.derivatives.files import damaged, read_image, read_space
from tlsm_bids.derivatives.names import ScanFiles, density_image
from tlsm_bids.derivatives.scan_results import (
    measure_saved_series,
    read_lesion_load,
    read_network,
    with_sides,
)
from tlsm_bids.derivatives.tracts import (
    has_tracts,
    read_tract_damage,
    read_tract_names,
    read_tracts,
)
from tlsm_bids.inputs.atlases.places import regions_at, within_regions

KEPT_BYTES = 150_000_000


@dataclass(frozen=True, kw_only=True)
class StoredScans:
    """Reads members' files under `root`, cut to the analysed regions."""

    root: Path
    members: Sequence[Member]
    regions: Regions
    kind: NetworkKind = PEARSON
    #: Whether an unusable region's correlations are 0 rather than NaN.
    zeroed: bool = False
    #: The regions on which partial correlations are estimated again. None reads the saved ones.
    given: tuple[int, ...] | None = None
    #: The plugin files, in case the networks' measure is in one of them.
    plugins: Sequence[Path] = ()
    #: Whether to keep the networks and masks that were read, for a step that reads them again.
    keeps: bool = False
    #: The space to give masks in, such as that of a saved model. Empty means `mask_space`.
    pooled_in: str = ""

    @cached_property
    def atlas(self) -> Atlas:
        return self.regions.atlas

    def files(self, scan: int) -> ScanFiles:
        return ScanFiles(self.root, self.members[scan].scan)

    def participant(self, scan: int) -> str:
        return self.members[scan].scan.participant

    def path(self, scan: int, holding: str) -> Path:
        """The file of one of the things that a scan's member `has`."""
        files, atlas = self.files(scan), self.regions.whole.name
        if holding == "networks":
            return files.network(atlas, self.kind)
        if holding == "disconnection":
            return files.network(atlas, DISCONNECTION)
        if holding == "disconnection_maps":
            return files.disconnection_map
        if holding == "tracts" and (tracts := self.members[scan].tracts):
            return files.tract_damage(tracts.name)
        return files.lesion_mask if holding == "masks" else files.lesion_load(atlas)

    def network(self, scan: int) -> Floats:
        if scan in self._networks:
            return self._networks[scan].copy()
        network = self._whole_network(scan)[np.ix_(self.regions.chosen, self.regions.chosen)]
        network = zero_missing(network) if self.zeroed else network
        if self.keeps and len(self._networks) * network.nbytes < KEPT_BYTES:
            self._networks[scan] = network.copy()
        return network

    @cached_property
    def _networks(self) -> dict[int, Floats]:
        return {}

    @cached_property
    def _lesions(self) -> dict[int, Ints]:
        return {}

    def given_shared(self, scans: Sequence[int]) -> "StoredScans":
        """The store, with any partial correlations estimated on the regions that `scans` share."""
        if not self.kind.conditional:
            return self
        return replace(self, given=shared_regions(map(self._whole_network, scans)))

    def _whole_network(self, scan: int) -> Floats:
        atlas = self.regions.whole
        if self.given is None:
            return read_network(self.path(scan, "networks"), atlas)
        measure = Registry.load(self.plugins).build(Measure, self.members[scan].measured_by)
        return measure_saved_series(self.files(scan), atlas, measure, self.given)

    def measured(self) -> tuple[Member, ...]:
        """The members, each with the side of its lesion and the strength of its network."""
        pairs = homotopic_pairs(self.atlas.regions)
        members = list(with_sides(self.root, self.members, self.regions.whole))
        for scan, member in enumerate(members):
            if "networks" in member.has:
                with suppress(DamagedError):  # a test that reads the network will say so
                    strength = strength_measures(self.network(scan), self.kind, pairs)
                    members[scan] = replace(member, strength=strength)
        return tuple(members)

    def disconnection(self, scan: int) -> Floats:
        whole = read_network(self.path(scan, "disconnection"), self.regions.whole)
        return whole[np.ix_(self.regions.chosen, self.regions.chosen)]

    def streamlines(self, scans: Sequence[int]) -> Floats | None:
        """Each edge's count, which follows from any scan that spares some of it."""
        if self.kind not in FROM_TRACTOGRAM:
            return None
        atlas = self.regions.whole
        counts = np.full((len(atlas.regions),) * 2, np.nan)
        for scan in scans:
            files = self.files(scan)
            spared, cut = (
                read_network(files.network(atlas.name, kind), atlas)
                for kind in (SPARED, DISCONNECTION)
            )
            counts = np.fmin(counts, np.rint(spared / np.where(cut == 1, np.nan, 1 - cut)))
            counts[np.isnan(cut)] = 0
            if not np.isnan(counts).any():
                break
        return counts[np.ix_(self.regions.chosen, self.regions.chosen)]

    def disconnected(self, scans: Sequence[int], share: float, streamlines: int) -> Masks:
        masks, limit = self.all_disconnected(scans, share, streamlines), self.regions.limiting_atlas
        return masks if limit is None else within_regions(masks, limit)

    def all_disconnected(self, scans: Sequence[int], share: float, streamlines: int) -> Masks:
        if (held := self.members[scans[0]].disconnection_map) is None:
            raise UsageError("A stage that uses maps of disconnection must say so in its `reads`.")
        paths = [self.path(scan, "disconnection_maps") for scan in scans]
        density, space = density_image(self.root, held.name), self.pooled_in or self.mask_space
        return read_disconnected(paths, density, share, streamlines, space)

    def lesion_load(self, scan: int) -> Floats:
        loads = read_lesion_load(self.path(scan, "lesion_loads"), self.regions.whole)
        return loads[list(self.regions.chosen)]

    def tract_names(self, scans: Sequence[int]) -> tuple[str, ...]:
        held, *others = {self.members[scan].tracts for scan in scans}
        if held is None or others:
            return ()
        if held not in self._tract_names:
            is_saved = has_tracts(self.root, held)
            self._tract_names[held] = read_tract_names(self.root, held.name) if is_saved else ()
        return self._tract_names[held]

    @cached_property
    def _tract_names(self) -> dict[TractRecord, tuple[str, ...]]:
        return {}

    def tract_damage(self, scan: int) -> Floats:
        return read_tract_damage(self.path(scan, "tracts"), self.tract_names([scan]))

    def tracts(self, scans: Sequence[int]) -> Tracts | None:
        if not (self.tract_names(scans) and (held := self.members[scans[0]].tracts)):
            return None
        return warp_tracts(read_tracts(self.root, held.name), self.pooled_in or self.mask_space)

    def lesion_volume(self, scan: int) -> float | None:
        return self.members[scan].measures.lesion_volume

    @cached_property
    def mask_space(self) -> str:
        """The space in which masks are pooled: the one that most of the members' masks are in."""
        masked = (scan for scan, member in enumerate(self.members) if "masks" in member.has)
        return commonest_space(read_space(self.path(scan, "masks")) for scan in masked)

    def masks(self, scans: Sequence[int]) -> Masks:
        """The masks as tests read them, which ``--regions`` limits."""
        masks, limit = self.whole_masks(scans), self.regions.limiting_atlas
        return masks if limit is None else within_regions(masks, limit)

    def regions_at(self, points: Floats, space: str) -> Ints:
        return regions_at(points, space, self.atlas)

    def whole_masks(self, scans: Sequence[int]) -> Masks:
        first = read_image(self.path(scans[0], "masks"))
        shape, voxels, space = first.data.shape, [], self.pooled_in or self.mask_space
        room = KEPT_BYTES * self.keeps - sum(own.nbytes for own in self._lesions.values())
        for scan in scans:
            if scan in self._lesions:
                voxels.append(self._lesions[scan])
                continue
            image = first if scan == scans[0] else read_image(self.path(scan, "masks"))
            mask = warp_mask(image, space)
            if mask.data.shape != shape or not np.allclose(mask.affine, first.affine):
                raise damaged(self.path(scan, "masks"), "it is not on the template's grid")
            voxels.append(lesioned_voxels(mask.data))
            if (room := room - voxels[-1].nbytes) > 0:
                voxels[-1].setflags(write=False)
                self._lesions[scan] = voxels[-1]
        return Masks(shape, first.affine, tuple(voxels), space)
