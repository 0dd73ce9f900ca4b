"""Makes each scan's networks and voxel map of disconnection, from its mask and a tractogram."""

import logging
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.core.model.arrays import Flags
from tlsm_bids.core.model.atlas import Atlas, with_brainstem
from tlsm_bids.core.model.errors import DataError
from tlsm_bids.core.model.kinds import DISCONNECTION, SPARED, NetworkKind
from tlsm_bids.core.model.scans import NetworkRecord, ScanRecord
from tlsm_bids.core.model.settings import Settings
from tlsm_bids.core.model.spaces import in_space
from tlsm_bids.core.model.table import described_columns
from tlsm_bids.core.spatial.template import warp_mask
from tlsm_bids.core.topology.distances import unusable_regions
from tlsm_bids.derivatives.disconnection_maps import write_density, write_disconnection_map
from tlsm_bids.derivatives.files import read_image, write_table, writing
from tlsm_bids.derivatives.names import ScanFiles
from tlsm_bids.derivatives.ownership import locked, replacing_folder
from tlsm_bids.derivatives.provenance.keys import cache_key
from tlsm_bids.derivatives.records import write_record
from tlsm_bids.derivatives.scan_results import write_network
from tlsm_bids.inputs.atlases.images import numbered_image
from tlsm_bids.inputs.lesions.disconnection import (
    REACH,
    WARNING_LEAD,
    Disconnection,
    count_by_voxel,
    count_disconnection,
    cut_streamlines,
    read_density,
    read_pairs,
    read_warnings,
    write_index,
)
from tlsm_bids.workflows.engine.resources import work_folder
from tlsm_bids.workflows.engine.step import Step
from tlsm_bids.workflows.participant.plan import ChosenTractogram, WantedOutputs
from tlsm_bids.workflows.participant.saving import (
    NetworksOutputSpec,
    RecordsInputSpec,
    for_each_record,
    record_networks,
)

log = logging.getLogger("tlsm")


class CutStreamlines(Step):
    """Count the streamlines of ``--tractogram`` that each saved mask cuts and spares."""

    input_spec = RecordsInputSpec
    output_spec = NetworksOutputSpec

    def compute(self, folder: Path) -> dict[str, Any]:
        wanted = self.inputs.wanted

        def apply_tractogram(record: ScanRecord) -> list[Path]:
            record = save_disconnection(wanted, record)
            files = ScanFiles(wanted.root, record.scan)
            return [files.network(atlas.name, own.kind) for atlas, own in wanted.networks(record)]

        return for_each_record(self.inputs, apply_tractogram).outputs("network_files")


def save_disconnection(wanted: WantedOutputs, record: ScanRecord) -> ScanRecord:
    """Write the map, and both networks in each atlas that lacks them, under the person's lock."""
    tractogram, lacking = wanted.tractogram, wanted.lacking_disconnection(record)
    if tractogram is None or not lacking:
        return record
    if tractogram.index is None:
        raise DataError("Another run changed it meanwhile. Run one at a time.")
    files = ScanFiles(wanted.root, record.scan)
    mask = warp_mask(read_image(files.lesion_mask), tractogram.space)
    cut = cut_streamlines(tractogram.index, mask)
    others = [warning for warning in record.warnings if not warning.startswith(WARNING_LEAD)]
    record = replace(record, warnings=(*others, *read_warnings(tractogram.index)))
    record = _save_map(files, record, tractogram, tractogram.index, cut)
    for atlas in lacking:
        pairs = read_pairs(tractogram.index, wanted.atlases.index(atlas))
        counts = count_disconnection(pairs, cut, len(atlas.regions))
        # The old networks leave the record before their files are replaced.
        held = record.atlases[atlas.name].networks
        if old := {name: None for name in held if held[name].kind in (SPARED, DISCONNECTION)}:
            record_networks(wanted.root, record, atlas.name, old)
        made = _write(files, atlas, tractogram, counts, len(cut))
        record = record_networks(wanted.root, record, atlas.name, made)
    return record


def _save_map(
    files: ScanFiles, record: ScanRecord, tractogram: ChosenTractogram, index: Path, cut: Flags
) -> ScanRecord:
    """Write the voxel map. It enters the record when the networks do."""
    if record.disconnection_map is not None:
        write_record(files.root, replace(record, disconnection_map=None))
    voxels, totals = read_density(index)
    shares = count_by_voxel(index, cut)[voxels] / totals
    about = {"Sources": [tractogram.path, files.lesion_mask.relative_to(files.root)]}
    write_disconnection_map(files, tractogram.map_record, voxels, shares, tractogram.space, about)
    return replace(record, disconnection_map=tractogram.map_record)


_REGION_COLUMNS = {
    "Node": "Region.",
    "streamlines": "The tractogram's streamlines that join it to another region.",
    "cut": "Those of them that pass through the lesion.",
    "disconnection": "Their share, from 0 to 1; n/a if it has no streamlines.",
}


def _write(
    files: ScanFiles,
    atlas: Atlas,
    tractogram: ChosenTractogram,
    counts: Disconnection,
    streamlines: int,
) -> dict[str, NetworkRecord]:
    about = {"Sources": [tractogram.path, files.lesion_mask.relative_to(files.root)]}
    has_brainstem = len(counts.total) > len(atlas.regions)
    atlas = with_brainstem(atlas) if has_brainstem else atlas
    ends = "regions, or to an outline of the brainstem," if has_brainstem else "regions"
    columns = (atlas.regions, counts.total.sum(axis=1), counts.cut.sum(axis=1), counts.region_share)
    table = described_columns(_REGION_COLUMNS, *columns)
    write_table(files.region_disconnection(atlas.name), table, about)
    how = (
        f"of a normative tractogram ({tractogram.path.name}; {streamlines:,} streamlines, each "
        f"assigned to the nearest {ends} within {REACH:g} mm of its ends; "
        f"{in_space(tractogram.space)}, to which any atlas or mask of another template was warped)"
    )

    def save(kind: NetworkKind, values: np.ndarray, methods: str, text: str) -> NetworkRecord:
        write_network(files, atlas, values, kind, {"Description": text, **about})
        return NetworkRecord(
            kind=kind,
            measure="tractogram",
            key=tractogram.key,
            methods=methods,
            unusable=unusable_regions(values.astype(float)),
            source=tractogram.file,
            has_brainstem=has_brainstem,
        )

    spared = save(
        SPARED,
        counts.spared,
        f"the number of streamlines {how} that did not pass through the lesion",
        "The streamlines that the lesion spares.",
    )
    cut = save(
        DISCONNECTION,
        counts.share,
        f"the share of streamlines {how} that passed through the lesion",
        "The share of streamlines that the lesion cuts; n/a for a pair that had none.",
    )
    return {SPARED.name: spared, DISCONNECTION.name: cut}


@contextmanager
def indexed(wanted: WantedOutputs, tractogram: ChosenTractogram) -> Iterator[WantedOutputs]:
    """Give `wanted` with its tractogram indexed, and save the tractogram's density."""
    name = f"tractogram-{cache_key(tractogram.key, wanted.placed_atlas_keys)}"
    with index_folder(wanted.settings, name, partial(_index, wanted, tractogram)) as folder:
        with locked(wanted.root, "dataset", wait=True):
            voxels, totals = read_density(folder)
            write_density(wanted.root, tractogram.map_record, voxels, totals, tractogram.space)
        yield replace(wanted, tractogram=replace(tractogram, index=folder))


@contextmanager
def index_folder(
    settings: Settings, name: str, fill: Callable[[Path], None], again: bool = False
) -> Iterator[Path]:
    """A folder that `fill` has filled. One under ``--work-dir`` is kept, unless made `again`."""
    work = work_folder(settings)
    if settings.running.work_dir is not None and not (again and (work / name).is_dir()):
        with locked(work, name, wait=True):
            if not (work / name).is_dir():
                with replacing_folder(work / name) as fresh:
                    fill(fresh)
        yield work / name
        return
    with tempfile.TemporaryDirectory(prefix=f"{name}-", dir=work) as folder:
        with writing(Path(folder)):
            fill(Path(folder))
        yield Path(folder)


def _index(wanted: WantedOutputs, tractogram: ChosenTractogram, folder: Path) -> None:
    log.info("Indexing the streamlines of %s", tractogram.path)
    images = [(numbered_image(a, tractogram.space), len(a.regions)) for a in wanted.atlases]
    write_index(
        tractogram.path,
        [(image, size) for image, size in images if image],
        folder,
        tractogram.space,
    )
    for position, atlas in enumerate(wanted.atlases):
        pairs, regions = read_pairs(folder, position), len(atlas.regions)
        total = count_disconnection(pairs, pairs > 0, regions).total
        between, descending = total[:regions, :regions].sum() // 2, total[regions:].sum()
        if not between:
            raise DataError(
                f"No streamline of {tractogram.path} joins two regions of atlas {atlas.name}. "
                "Check that the atlas's image is in MNI space and covers the gray matter."
            )
        used = f"{between:,} of {len(pairs):,}"
        more = f", and {descending:,} join one to the brainstem" if descending else ""
        log.info("%s streamlines join two regions of %s%s.", used, atlas.name, more)
