"""Runs the planned tests and summaries."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, isdefined, traits

from tlsm_bids.analysis.rows import RowRunner
from tlsm_bids.core.model.network_names import in_network
from tlsm_bids.core.stages.kept import KeptVectors
from tlsm_bids.derivatives.stored_views import opening_cohort_views
from tlsm_bids.workflows.engine.step import Step, write_value
from tlsm_bids.workflows.group.diagrams import joined_diagrams
from tlsm_bids.workflows.group.inputs import CohortInputSpec


class _RunTestsInputSpec(CohortInputSpec):
    rows = traits.Any(mandatory=True, copy="ref", desc="the planned tests and summaries")
    diagrams_files = InputMultiObject(File, desc="everyone's diagrams, if these rows read them")
    views_files = InputMultiObject(File, desc="and everyone's costly views")


class _RunTestsOutputSpec(TraitedSpec):
    results_file = File(desc="each row's result")


class RunTests(Step):
    """Run tests and summaries, with their checks."""

    input_spec = _RunTestsInputSpec
    output_spec = _RunTestsOutputSpec

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs, rows = self.inputs.cohort, self.inputs.rows
        settings, seed = inputs.settings, inputs.settings.running.random_seed
        reads_again = len(rows) > 1 or not settings.analysis.no_checks
        files, pipeline = self.inputs.views_files, inputs.pipeline()
        with opening_cohort_views(files if isdefined(files) else ()) as kept:

            def reading(network: str) -> RowRunner:
                store = replace(inputs.stores[network], keeps=reads_again)
                diagrams = joined_diagrams(self.inputs.diagrams_files, network)
                own = KeptVectors(lambda spec, scan: kept.read(in_network(network, spec), scan))
                return RowRunner(pipeline, settings.analysis, seed, store, diagrams, own)

            runner = replace(reading(""), further={name: reading(name) for name in inputs.further})
            results = [runner.run(row) for row in rows]
        return {"results_file": write_value(folder / "results.pickle", results)}
