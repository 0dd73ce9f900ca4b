"""Compares single people with their reference group."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from tlsm_bids.analysis.cases import compare_case, describe
from tlsm_bids.core.model.cases import CasePlan, CaseResult
from tlsm_bids.core.stages.person import Scans
from tlsm_bids.workflows.engine.step import Step, write_value
from tlsm_bids.workflows.group.diagrams import make_diagrams
from tlsm_bids.workflows.group.inputs import CohortInputSpec, GroupInputs


class _CompareCasesInputSpec(CohortInputSpec):
    cases = traits.Any(mandatory=True, copy="ref", desc="cases with the same people and regions")


class _CompareCasesOutputSpec(TraitedSpec):
    cases_file = File(desc="how each case stands")


class CompareCases(Step):
    """Compare single people with their reference group."""

    input_spec = _CompareCasesInputSpec
    output_spec = _CompareCasesOutputSpec

    def compute(self, folder: Path) -> dict[str, Any]:
        results = compare_cases(self.inputs.cohort, self.inputs.cases)
        return {"cases_file": write_value(folder / "cases.pickle", results)}


def compare_cases(inputs: GroupInputs, cases: Sequence[CasePlan]) -> list[CaseResult]:
    """Compare cases that have the same people and the same regions."""
    whole, pipeline, members = inputs.store.regions, inputs.pipeline(), sorted(cases[0].members)
    kept = tuple(region for at, region in enumerate(whole.chosen) if at not in cases[0].lost)
    store = inputs.store.given_shared(members)
    store = replace(store, regions=replace(whole, chosen=kept), keeps=True)
    scans = Scans(store, members, None, pipeline.distance)
    if store.kind.distances:
        made, maker = (
            make_diagrams(replace(inputs, store=store), members, {}),
            pipeline.diagram_maker(store),
        )
        scans = replace(scans, diagrams=[maker.tested(made[m]) for m in members], diagram_of=maker)
    everyone = describe(scans, pipeline.case_views)
    return [compare_case(c, everyone.select(list(map(members.index, c.members)))) for c in cases]
