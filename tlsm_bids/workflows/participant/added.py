"""Saves the networks that ``tlsm import --network`` added, beside a scan's other results."""

from pathlib import Path
from typing import Any

from tlsm_bids.core.model.scans import NetworkRecord, ScanRecord
from tlsm_bids.core.topology.distances import unusable_regions
from tlsm_bids.derivatives.names import ScanFiles
from tlsm_bids.derivatives.scan_results import write_network
from tlsm_bids.inputs.datasets.pipeline_files import read_region_file
from tlsm_bids.inputs.formats.matrices import clean_matrix
from tlsm_bids.workflows.engine.step import Step
from tlsm_bids.workflows.participant.saving import (
    NetworksOutputSpec,
    RecordsInputSpec,
    for_each_record,
    record_networks,
)


class AddNetworks(Step):
    """Save each added network that is new or has changed, and withdraw any that is gone."""

    input_spec = RecordsInputSpec
    output_spec = NetworksOutputSpec

    def compute(self, folder: Path) -> dict[str, Any]:
        wanted = self.inputs.wanted

        def add(record: ScanRecord) -> list[Path]:
            files = ScanFiles(wanted.root, record.scan)
            for atlas, name, added in wanted.outdated_added(record):
                # The old one leaves the record first, in case the run stops here.
                record = record_networks(wanted.root, record, atlas.name, {name: None})
                if added is None:
                    continue
                values, path = read_region_file(added.file, atlas), added.file.path
                network = clean_matrix(values, added.file.holds, atlas.regions, path)
                write_network(files, atlas, network, added.kind, {"Sources": [path]})
                made = NetworkRecord(
                    kind=added.kind, unusable=unusable_regions(network), source=added.source
                )
                record = record_networks(wanted.root, record, atlas.name, {name: made})
            return [files.network(atlas.name, own.kind) for atlas, own in wanted.networks(record)]

        return for_each_record(self.inputs, add).outputs("network_files")
