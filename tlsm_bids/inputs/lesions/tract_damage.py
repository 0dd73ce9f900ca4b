"""Named tracts that are ready to measure a lesion's damage."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.masks import Masks, lesioned_voxels
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.spatial.template import warp_mask
from tlsm_bids.inputs.lesions.tracts import (
    TractFiles,
    bundle_damage,
    index_bundles,
    read_tract_maps,
)


@dataclass(frozen=True, eq=False)
class OpenTracts:
    """Tracts in their own space, with the index of their streamlines if they are bundles."""

    maps: Tracts
    index: Path | None = None

    def damage(self, mask: Volume) -> Floats:
        """The share of each tract that a mask on the template's grid damages."""
        mask = warp_mask(mask, self.maps.space)
        if self.index is not None:
            return bundle_damage(self.index, mask)
        lesion = Masks(mask.data.shape, mask.affine, (lesioned_voxels(mask.data),))
        return self.maps.loads(lesion).ravel()


@contextmanager
def open_tracts(source: TractFiles) -> Iterator[OpenTracts]:
    """Read the tracts. Any index of theirs lasts as long as this block."""
    if not source.are_bundles:
        yield OpenTracts(read_tract_maps(source))
        return
    with tempfile.TemporaryDirectory() as folder:
        yield OpenTracts(index_bundles(source, Path(folder)), Path(folder))
