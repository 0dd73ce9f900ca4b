"""The stored scans with left and right exchanged in some people."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from tlsm_bids.core.connectivity.mirror import mirror_order, tract_order
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.masks import Masks
from tlsm_bids.core.model.scans import ScanRecord
from tlsm_bids.core.spatial.template import mirror_voxels
from tlsm_bids.derivatives.store import StoredScans


@dataclass(frozen=True, kw_only=True)
class MirroredScans(StoredScans):
    """Gives the mirror image of each member who is `mirrored`.

    Its `regions` and `given` are those after mirroring. A mirrored member's value in a region is
    the stored one of that region's partner.
    """

    def network(self, scan: int) -> Floats:
        return self._reader(scan).network(scan)

    def disconnection(self, scan: int) -> Floats:
        return self._reader(scan).disconnection(scan)

    def lesion_load(self, scan: int) -> Floats:
        return self._reader(scan).lesion_load(scan)

    def tract_damage(self, scan: int) -> Floats:
        damage = super().tract_damage(scan)
        if not self.members[scan].mirrored:
            return damage
        return damage[tract_order(self.tract_names([scan]))]

    def whole_masks(self, scans: Sequence[int]) -> Masks:
        return self._reflected(super().whole_masks(scans), scans)

    def streamlines(self, scans: Sequence[int]) -> Floats | None:
        """An edge rests on its mirror image's streamlines too, so the fewer of the two count."""
        own, partners = (reader.streamlines(scans) for reader in self._readers)
        return None if own is None or partners is None else np.fmin(own, partners)

    def all_disconnected(self, scans: Sequence[int], share: float, streamlines: int) -> Masks:
        """Only in voxels whose mirror image has enough streamlines too.

        Elsewhere, the people of one side could never be disconnected.
        """
        masks = self._reflected(super().all_disconnected(scans, share, streamlines), scans)
        (enough,) = super().all_disconnected(scans[:1], 0, streamlines).voxels
        on_both = np.zeros(int(np.prod(masks.shape)), bool)
        on_both[np.intersect1d(enough, mirror_voxels(enough))] = True
        return replace(masks, voxels=tuple(own[on_both[own]] for own in masks.voxels))

    def _reflected(self, masks: Masks, scans: Sequence[int]) -> Masks:
        voxels = (
            mirror_voxels(own) if self.members[scan].mirrored else own
            for scan, own in zip(scans, masks.voxels, strict=True)
        )
        return replace(masks, voxels=tuple(voxels))

    def _as_stored(self) -> StoredScans:
        return StoredScans(**{own.name: getattr(self, own.name) for own in fields(self)})

    def _reader(self, scan: int) -> StoredScans:
        return self._readers[self.members[scan].mirrored]

    @cached_property
    def _readers(self) -> tuple[StoredScans, StoredScans]:
        """A store of the analysed regions, and one of their partners."""
        plain, order = self._as_stored(), mirror_order(self.regions.whole.regions).tolist()
        regions = replace(self.regions, chosen=tuple(order[own] for own in self.regions.chosen))
        given = self.given and tuple(sorted(order[own] for own in self.given))
        return plain, replace(plain, regions=regions, given=given)


def mirrored_records(
    records: Sequence[ScanRecord], people: Collection[str], atlas: Atlas
) -> Iterator[ScanRecord]:
    """The records, in which these people's unusable regions are those after mirroring."""
    order = [*mirror_order(atlas.regions).tolist(), len(atlas.regions)]  # and any brainstem
    for record in records:
        held = record.atlases.get(atlas.name)
        if held is None or record.scan.participant not in people:
            yield record
            continue
        networks = {
            name: replace(own, unusable=tuple(sorted(order[lost] for lost in own.unusable)))
            for name, own in held.networks.items()
        }
        held = replace(held, networks=networks)
        yield replace(record, atlases={**record.atlases, atlas.name: held})
