"""Estimates each scan's networks from its saved series, and computes their diagrams and views."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from nipype.interfaces.base import File, traits

from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import TlsmError
from tlsm_bids.core.model.kinds import NetworkKind
from tlsm_bids.core.model.scans import NetworkRecord, ScanRecord
from tlsm_bids.core.stages.cohort import Store
from tlsm_bids.core.stages.contracts import Filtration, Measure
from tlsm_bids.core.stages.diagram_maker import DiagramMaker
from tlsm_bids.core.stages.filtering import build_filtration
from tlsm_bids.core.stages.guards import blaming
from tlsm_bids.core.stages.options import specification
from tlsm_bids.core.stages.person import Person, Scans
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.stages.views import View
from tlsm_bids.core.topology.distances import distance_for, unusable_regions
from tlsm_bids.derivatives.names import ScanFiles
from tlsm_bids.derivatives.provenance.keys import diagram_key, measure_key
from tlsm_bids.derivatives.scan_results import (
    measure_saved_series,
    read_network,
    write_diagram,
    write_network,
)
from tlsm_bids.derivatives.stored_views import compute_views, write_views
from tlsm_bids.workflows.engine.step import Step
from tlsm_bids.workflows.participant.plan import ChosenMeasure, WantedOutputs, share_files
from tlsm_bids.workflows.participant.saving import (
    NetworksOutputSpec,
    RecordsInputSpec,
    RecordsOutputSpec,
    for_each_record,
    record_networks,
)


class EstimateNetwork(Step):
    """Apply the measures of ``--connectivity`` to saved region series."""

    input_spec = RecordsInputSpec
    output_spec = NetworksOutputSpec

    def compute(self, folder: Path) -> dict[str, Any]:
        wanted = self.inputs.wanted
        registry = Registry.load(wanted.settings.running.plugin)
        if any(measure_key(registry, chosen.spec) != chosen.key for chosen in wanted.measures):
            raise TlsmError("A measure's source changed during the run. Run the command again.")

        def apply_measures(record: ScanRecord) -> list[Path]:
            files = ScanFiles(wanted.root, record.scan)
            for atlas, chosen in wanted.lacking_networks(record):
                measure = registry.build(Measure, chosen.spec)
                record = _save_network(files, record, atlas, measure, chosen)
            return [files.network(atlas.name, own.kind) for atlas, own in wanted.networks(record)]

        return for_each_record(self.inputs, apply_measures).outputs("network_files")


def _save_network(
    files: ScanFiles, record: ScanRecord, atlas: Atlas, measure: Measure, chosen: ChosenMeasure
) -> ScanRecord:
    kind = chosen.kind
    # The old network leaves the record first, in case the run stops before the new one is saved.
    for old in record.atlases[atlas.name].networks.values():
        if share_files(old.kind, kind):
            record = record_networks(files.root, record, atlas.name, {old.kind.name: None})
    network = measure_saved_series(files, atlas, measure)
    about = {
        "Sources": [files.series(atlas.name).relative_to(files.root)],
        "Settings": {**record.method, "connectivity": chosen.spec},
    }
    write_network(files, atlas, network, kind, about)
    with blaming(measure):
        made = NetworkRecord(
            kind=kind,
            measure=chosen.spec,
            key=chosen.key,
            methods=str(measure.methods()),
            references=tuple(map(str, measure.references)),
            unusable=unusable_regions(network),
        )
    return record_networks(files.root, record, atlas.name, {kind.name: made})


class _ComputeDiagramOutputSpec(RecordsOutputSpec):
    diagram_files = traits.List(File, desc="a diagram for each network")


class ComputeDiagram(Step):
    """Apply the filtration to saved networks, find each loop's ring, and save the costly views."""

    input_spec = RecordsInputSpec
    output_spec = _ComputeDiagramOutputSpec

    def compute(self, folder: Path) -> dict[str, Any]:
        wanted = self.inputs.wanted
        topology = wanted.settings.topology
        registry = Registry.load(wanted.settings.running.plugin)
        if diagram_key(registry, topology) != wanted.diagram_key:
            raise TlsmError(
                "The filtration's source changed during the run. Run the command again."
            )
        filtration = build_filtration(registry, topology)
        views = [registry.build(View, spec) for spec in defaults.STORED_VIEWS]

        def apply_filtration(record: ScanRecord) -> list[Path]:
            files = ScanFiles(wanted.root, record.scan)
            for atlas, network in wanted.lacking_diagrams(record):
                record = _save_diagram(wanted, record, atlas, network, filtration, views)
            return [
                files.diagram(atlas.name, network.kind, filtration.name)
                for atlas, network in wanted.networks(record)
                if network.kind.distances
            ]

        return for_each_record(self.inputs, apply_filtration).outputs("diagram_files")


def _save_diagram(
    wanted: WantedOutputs,
    record: ScanRecord,
    atlas: Atlas,
    network: NetworkRecord,
    filtration: Filtration,
    views: Sequence[View],
) -> ScanRecord:
    root, topology, kind = wanted.root, wanted.settings.topology, network.kind
    files, distance = ScanFiles(root, record.scan), distance_for(topology.distance, kind)
    source = files.network(atlas.name, kind)
    store = _OneNetwork(atlas, kind, read_network(source, atlas))
    maker = DiagramMaker(filtration, atlas, kind, topology.distance, topology.dimension)
    diagram = maker.whole(store.values)
    scans = Scans(
        cast(Store, store), [0], [maker.tested(diagram)], topology.distance, diagram_of=maker
    )
    vectors = compute_views(Person(scans, 0), views)

    def record_keys(of_diagram: str, of_views: str) -> ScanRecord:
        diagrams = {**network.diagrams, filtration.name: of_diagram}
        revised = replace(network, diagrams=diagrams, views=of_views)
        return record_networks(root, record, atlas.name, {kind.name: revised})

    if filtration.name in network.diagrams or network.views:
        record_keys("", "")  # so that a run killed here leaves no key on a file being replaced
    used = {"filtration": specification(filtration, complete=True), "distance": distance}
    about = {"Sources": [source.relative_to(root)], "Settings": used}
    write_diagram(files.diagram(atlas.name, kind, filtration.name), diagram, atlas.regions, about)
    write_views(files.views(atlas.name, kind), vectors, about)
    return record_keys(wanted.diagram_key, wanted.views_key)


@dataclass(frozen=True)
class _OneNetwork:
    """As much of a store as the views of a network read."""

    atlas: Atlas
    kind: NetworkKind
    values: Floats

    def network(self, scan: int) -> Floats:
        return self.values
