"""Computes the cohort's diagrams and costly views on the analysed regions, or reads saved ones."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, isdefined, traits

from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.errors import DataError
from tlsm_bids.core.model.network_names import in_network
from tlsm_bids.core.stages.person import Person, Scans
from tlsm_bids.core.stages.views import View
from tlsm_bids.derivatives.scan_results import read_diagram
from tlsm_bids.derivatives.stored_views import (
    Vectors,
    compute_views,
    read_views,
    write_cohort_views,
)
from tlsm_bids.workflows.engine.step import Step, read_value, write_value
from tlsm_bids.workflows.group.inputs import CohortInputSpec, GroupInputs

Diagrams = dict[int, Diagram]


class _ComputeDiagramsInputSpec(CohortInputSpec):
    members = traits.List(traits.Int, mandatory=True, desc="indices of scans in the cohort")
    network = traits.Str(usedefault=True, desc="a further network's name; empty for the first")
    stored = traits.Dict(traits.Int, File, usedefault=True, desc="diagrams that need no computing")
    views = traits.List(traits.Str, usedefault=True, desc="the costly views that tests will read")
    stored_views = traits.Dict(traits.Int, File, usedefault=True, desc="files that have some")


class _ComputeDiagramsOutputSpec(TraitedSpec):
    diagrams_file = File(desc="each member's diagram")
    views_file = File(desc="each member's costly views")


class ComputeDiagrams(Step):
    """Compute the diagrams and the costly views of some scans, on the analysed regions."""

    input_spec = _ComputeDiagramsInputSpec
    output_spec = _ComputeDiagramsOutputSpec

    def compute(self, folder: Path) -> dict[str, Any]:
        stored = {member: Path(path) for member, path in self.inputs.stored.items()}
        network = self.inputs.network
        diagrams = make_diagrams(self.inputs.cohort, self.inputs.members, stored, network)
        return {
            "diagrams_file": write_value(folder / "diagrams.pickle", {network: diagrams}),
            "views_file": write_cohort_views(folder / "views.zip", self._vectors(diagrams)),
        }

    def _vectors(self, diagrams: Diagrams) -> Iterator[tuple[int, Vectors]]:
        """Each member's wanted views. Only those that the participant level lacks are computed."""
        network, pipeline = self.inputs.network, self.inputs.cohort.pipeline()
        store = self.inputs.cohort.stores[network]
        views = {spec: pipeline.registry.build(View, spec) for spec in self.inputs.views}
        maker, stored = pipeline.diagram_maker(store), self.inputs.stored_views
        tested = [maker.tested(diagram) for diagram in diagrams.values()]
        scans = Scans(store, list(diagrams), tested, pipeline.distance, diagram_of=maker)
        for row, member in enumerate(diagrams if views else ()):
            saved = read_views(Path(stored[member])) if member in stored else {}
            lacking = [view for spec, view in views.items() if spec not in saved]
            found = {spec: saved[spec] for spec in views if spec in saved}
            found |= compute_views(Person(scans, row), lacking)
            yield member, {in_network(network, spec): own for spec, own in found.items()}


def make_diagrams(
    inputs: GroupInputs, members: Sequence[int], stored: Mapping[int, Path], network: str = ""
) -> Diagrams:
    """Each member's diagram. `stored` holds those that the participant level made the same way."""
    store = inputs.stores[network]
    maker, regions = inputs.pipeline().diagram_maker(store), store.atlas.regions
    diagrams = {}
    for member in members:
        if member in stored:
            diagrams[member] = read_diagram(stored[member], regions)
            continue
        try:
            diagrams[member] = maker.whole(store.network(member))
        except DataError as error:
            raise DataError(f"{store.members[member].scan}: {error}") from error
    return diagrams


def joined_diagrams(files: Any, network: str = "") -> Diagrams:
    """Everyone's diagrams, from the files at a port that `ComputeDiagrams` feeds."""
    parts = map(read_value, files if isdefined(files) else ())
    return {member: diagram for part in parts for member, diagram in part.get(network, {}).items()}
