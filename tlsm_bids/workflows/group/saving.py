"""Writes an analysis's tables, images and methods, and replaces its folder in one step."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, InputMultiObject, TraitedSpec, isdefined, traits

from tlsm_bids.analysis.saving import Provenance, write_group
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.results import GroupPlan
from tlsm_bids.core.model.spaces import commonest_space
from tlsm_bids.derivatives.dataset import write_citation
from tlsm_bids.derivatives.files import write_text
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.ownership import is_of_analysis, replacing_folder, swapping_analysis
from tlsm_bids.derivatives.provenance.tracts import naming_tracts
from tlsm_bids.derivatives.records import read_record, refuse_changed
from tlsm_bids.derivatives.store import StoredScans
from tlsm_bids.reports.bibliography import bibtex
from tlsm_bids.reports.methods import methods_markdown, methods_paragraph
from tlsm_bids.workflows.engine.step import Step, read_value
from tlsm_bids.workflows.group.diagrams import joined_diagrams
from tlsm_bids.workflows.group.inputs import CohortInputSpec
from tlsm_bids.workflows.group.peak_tracts import tracts_of_maps


class _SaveAnalysisInputSpec(CohortInputSpec):
    analysis_dir = Directory(mandatory=True, desc="the folder to replace")
    plan = traits.Instance(GroupPlan, mandatory=True, copy="ref", desc="the people and the rows")
    provenance = traits.Instance(Provenance, mandatory=True, copy="ref", desc="how it was made")
    results_files = InputMultiObject(File, desc="every row's result")
    cases_files = InputMultiObject(File, desc="how every single case stands")
    diagrams_files = InputMultiObject(File, desc="everyone's diagrams")
    overlap_file = File(desc="the lesion overlap")


class _SaveAnalysisOutputSpec(TraitedSpec):
    analysis_dir = Directory(desc="the folder, with its tables and images")


class SaveAnalysis(Step):
    """Correct the p-values, and write the analysis's folder whole."""

    input_spec = _SaveAnalysisInputSpec
    output_spec = _SaveAnalysisOutputSpec

    def compute(self, folder: Path) -> dict[str, Any]:
        given, overlap_file = self.inputs, self.optional_path("overlap_file")
        inputs, plan, target = given.cohort, given.plan, Path(given.analysis_dir)
        diagrams = joined_diagrams(given.diagrams_files)
        overlap = None if overlap_file is None else read_value(overlap_file)
        by_id = {result.plan.id: result for result in _joined(given.results_files)}
        results = [by_id[row.id] for row in plan.rows]
        order = [case.label for case in plan.cases]
        cases = sorted(_joined(given.cases_files), key=lambda case: order.index(case.plan.label))
        root = inputs.store.root
        refuse_changed(
            root, [member.scan for member in inputs.store.members], inputs.records_digest
        )
        provenance = replace(given.provenance, spaces=_spaces(inputs.store, plan, overlap))
        regions = inputs.store.regions
        tracts = tracts_of_maps(inputs.settings.analysis, plan, inputs.store)
        if tracts is None and overlap is not None:
            tracts = naming_tracts(provenance.tracts, overlap.space)
        with swapping_analysis(root, target), replacing_folder(target, is_of_analysis) as fresh:
            write_group(fresh, plan, regions, provenance, results, diagrams, overlap, cases, tracts)
            saved = SavedGroup(fresh)
            methods = methods_markdown(saved)
            write_text(saved.files.methods, methods)
            write_text(saved.files.bibliography, bibtex(methods_paragraph(saved)[1]))
        write_citation(inputs.settings.output_dir, methods)
        return {"analysis_dir": given.analysis_dir}


def _joined(files: Any) -> list[Any]:
    return [each for path in (files if isdefined(files) else ()) for each in read_value(path)]


def _spaces(store: StoredScans, plan: GroupPlan, overlap: Volume | None) -> dict[str, Any]:
    """The template spaces of the analysed people's atlas, BOLD and masks, for the methods."""
    scans = (store.members[member].scan for member in plan.analysed)
    records = [own for scan in scans if (own := read_record(store.root, scan))]
    held = [own.atlases[store.atlas.name] for own in records if store.atlas.name in own.atlases]
    bold = [own.method["space"] for own in records if own.method.get("source") == "BOLD"]
    return {
        "atlas": commonest_space(own.space for own in held),
        "bold": commonest_space(bold),
        "masks": dict(Counter(own.mask_space for own in records if own.mask_space).most_common()),
        "pooled": overlap.space if overlap else "",
    }
