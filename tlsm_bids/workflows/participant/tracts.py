"""Measures each scan's damage to the named tracts of ``--tracts``."""

import functools
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from tlsm_bids.core.model.errors import DataError
from tlsm_bids.core.model.scans import ScanRecord, TractRecord
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.derivatives.files import read_image
from tlsm_bids.derivatives.names import ScanFiles
from tlsm_bids.derivatives.ownership import locked
from tlsm_bids.derivatives.records import write_record
from tlsm_bids.derivatives.tracts import has_tracts, read_tracts, write_tract_damage, write_tracts
from tlsm_bids.inputs.lesions.tract_damage import OpenTracts
from tlsm_bids.inputs.lesions.tracts import index_bundles, read_tract_maps
from tlsm_bids.workflows.engine.step import Step
from tlsm_bids.workflows.participant.disconnection import index_folder
from tlsm_bids.workflows.participant.plan import KeyedTask, WantedOutputs, masked_records
from tlsm_bids.workflows.participant.saving import (
    RecordsInputSpec,
    RecordsOutputSpec,
    for_each_record,
)
from tlsm_bids.workflows.participant.tract_plan import ChosenTracts

log = logging.getLogger("tlsm")


class MeasureTracts(Step):
    """Measure how much of each named tract each saved mask damages."""

    input_spec = RecordsInputSpec
    output_spec = RecordsOutputSpec

    def compute(self, folder: Path) -> dict[str, Any]:
        wanted = self.inputs.wanted

        def measure(record: ScanRecord) -> list[Path]:
            if wanted.lacks_tracts(record):
                _save_damage(wanted.root, wanted.tracts, record)
            return []

        return for_each_record(self.inputs, measure).outputs()


def _save_damage(root: Path, chosen: ChosenTracts, record: ScanRecord) -> None:
    if not has_tracts(root, chosen.record) or (chosen.source.are_bundles and not chosen.index):
        raise DataError("Another run changed it meanwhile. Run one at a time.")
    files, tracts = ScanFiles(root, record.scan), _saved_tracts(root, chosen.record)
    damage = OpenTracts(tracts, chosen.index).damage(read_image(files.lesion_mask))
    if record.tracts is not None:  # it leaves the record before its file is replaced
        write_record(root, replace(record, tracts=None))
    about = {"Sources": [chosen.source.path, files.lesion_mask.relative_to(root)]}
    write_tract_damage(files, chosen.record, tracts.names, damage, about)
    write_record(root, replace(record, tracts=chosen.record))


@functools.lru_cache(maxsize=1)
def _saved_tracts(root: Path, held: TractRecord) -> Tracts:
    """Cached by the tracts' key, as a worker needs them for mask after mask."""
    return read_tracts(root, held.name)


@contextmanager
def with_tracts_ready(wanted: WantedOutputs, tasks: Sequence[KeyedTask]) -> Iterator[WantedOutputs]:
    """Save the tracts' maps in the output folder, and index any bundles that are still needed."""
    chosen, root = wanted.tracts, wanted.root
    if chosen is None:
        yield wanted
        return
    is_saved, source = has_tracts(root, chosen.record), chosen.source
    is_due = any(own is None or wanted.lacks_tracts(own) for own in masked_records(wanted, tasks))

    def save(tracts: Tracts) -> None:
        with locked(root, "dataset", wait=True):
            if not has_tracts(root, chosen.record):
                write_tracts(root, chosen.record, tracts)

    def index(folder: Path) -> None:
        log.info("Indexing the %d bundles of %s", len(source.files), source.path)
        save(index_bundles(source, folder))

    if source.are_bundles and (is_due or not is_saved):
        name = f"bundles-{chosen.record.key}"
        with index_folder(wanted.settings, name, index, again=not is_saved) as folder:
            yield replace(wanted, tracts=replace(chosen, index=folder))
        return
    if not is_saved:
        log.info("Reading the tracts of %s", source.path)
        save(read_tract_maps(source))
    yield wanted
