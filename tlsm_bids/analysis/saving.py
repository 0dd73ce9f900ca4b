"""Writes the tables and images of a group analysis."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.analysis import characteristics
from tlsm_bids.analysis.checks import CHECK_COLUMNS
from tlsm_bids.analysis.findings import findings_of
from tlsm_bids.analysis.mirrored_names import shown_regions, shown_result, shown_tracts
from tlsm_bids.analysis.roster import final_roster
from tlsm_bids.core.inference.correction import fdr, holm
from tlsm_bids.core.inference.designs import shown_groups
from tlsm_bids.core.model.cases import CaseResult
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.results import (
    ADJUSTING_CHECKS,
    ALPHA,
    FROM_DIAGRAMS,
    FROM_KERNEL,
    WITHOUT_REGIONS,
    GroupPlan,
    Regions,
    RowResult,
)
from tlsm_bids.core.model.table import Table, described_rows
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.model.version import VERSION
from tlsm_bids.derivatives.files import replacing, write_image, write_json, write_table
from tlsm_bids.derivatives.group import columns
from tlsm_bids.derivatives.group.cases import write_cases
from tlsm_bids.derivatives.group.columns import described
from tlsm_bids.derivatives.group.cycles import CycleWriter
from tlsm_bids.derivatives.group.maps import MapOutputs, MapWriter, describe_coverage
from tlsm_bids.derivatives.group.names import GroupFiles
from tlsm_bids.derivatives.group.predictor import write_predictor
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.inputs.atlases.places import PlaceNames

_FROM_OUTCOME = ("statistic", "effect_size", "p", "p_se", "permutations", "exact")


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """How an analysis was made."""

    #: A digest of everything that went into it.
    key: str
    #: The input dataset's name.
    dataset: str
    #: The options that define the question. To change them under one name takes ``--overwrite``.
    settings: Mapping[str, Any]
    #: The participant level's choices.
    method: Mapping[str, Any]
    #: The specifications of the filtration and the kernel, and the distance that was applied.
    filtration: str
    kernel: str
    distance: str
    #: The kind of network, and the phrase and references of its measure; empty with no network.
    network: Mapping[str, Any]
    #: By role in the analysis: a stage's phrase for the methods paragraph, and its references.
    stages: Mapping[str, Mapping[str, Any]]
    warnings: tuple[str, ...]
    #: The same as `network` for each further one, with its ``distance``.
    further_networks: Sequence[Mapping[str, Any]] = ()
    #: What a saved model must remember of its training data; empty if there is no prediction.
    made_with: Mapping[str, Any] = field(default_factory=dict)
    #: The template spaces of the atlas, the BOLD, the masks and the pooled masks.
    spaces: Mapping[str, Any] = field(default_factory=dict)
    #: The named tracts and the tractogram of the voxel maps, in words, where a test read them.
    tracts: Mapping[str, Any] = field(default_factory=dict)
    disconnection_maps: Mapping[str, Any] = field(default_factory=dict)
    #: By analysed scan, the key of its record, by which the cohort page tells that it has changed.
    scans: Mapping[str, str] = field(default_factory=dict)


def write_group(
    folder: Path,
    plan: GroupPlan,
    regions: Regions,
    provenance: Provenance,
    results: Sequence[RowResult],
    diagrams: Mapping[int, Diagram],
    overlap: Volume | None,
    cases: Sequence[CaseResult] = (),
    tracts: Tracts | None = None,
) -> None:
    """Write every table and image of an analysis into an empty folder."""
    if provenance.settings.get("mirror"):
        regions, tracts = shown_regions(regions), shown_tracts(tracts)
        results = list(map(shown_result, results))
    files, atlas = GroupFiles(folder), regions.atlas
    about = {"Sources": [files.manifest.name], "Settings": provenance.settings}

    def write(path: Path, table: Table, **own: str) -> None:
        write_table(path, described(table, **own), about)

    rows = _result_rows(results, regions, provenance)
    write(files.table("results"), Table.from_rows(rows, list(columns.RESULTS)))
    roster = plan.people if cases else final_roster(plan.people, results)
    people = Table.from_rows(roster, list(columns.PARTICIPANTS))
    write(files.table("participants"), people, **columns.PARTICIPANTS)
    if plan.characteristics:
        table = described_rows(characteristics.COLUMNS, plan.characteristics)
        write_table(files.table("characteristics"), table, about)
    write(files.table("regions"), _regions_table(regions))
    checks = [
        {"result": result.plan.id, **check}
        for result in results
        for check in result.tables.get("checks", Table({})).rows()
    ]
    if checks:
        write(files.table("checks"), Table.from_rows(checks, ("result", *CHECK_COLUMNS)))
    if overlap is not None:
        text = "The number of included people who are lesioned at each voxel."
        write_image(files.overlap, overlap, {"Description": text, **about})

    names = PlaceNames(regions.peak_atlases or (atlas,), tracts)
    maps = MapWriter(files, MapOutputs(atlas, overlap, names), about)
    cycles = CycleWriter(files, atlas, plan.members, diagrams, about)
    if diagrams:
        cycles.write_all()
    has_rings, drawn = any(d.rings is not None for d in diagrams.values()), set()
    for result in results:
        row = result.plan
        write(files.result_table(row.id, "members"), _members_table(result, plan))
        if result.outcome is not None:
            label = result.counted_label or result.label
            text = f"The {label} under relabelling; at most 10,000 draws, evenly spaced."
            null = Table({"statistic": result.outcome.null})
            write(files.result_table(row.id, "null"), null, statistic=text)
        tables = dict(result.tables)
        if row.design.paired or row.design.repeated:
            for name in tables.keys() & {"predictions", "scores"}:
                tables[name] = _with_sessions(tables[name], result, plan)
        for name in tables.keys() - {"checks"}:
            write(files.result_table(row.id, name), tables[name], p_holm="Holm's p over the pairs.")
        for name, table in result.extras.tables.items():
            write_table(files.stage_table(row.id, name), table, about)
        if (predictor := result.predictor) is not None:
            if next(own["p_holm"] for own in rows if own["id"] == row.id) >= ALPHA:
                predictor = replace(predictor, supported=())
            score = plan.scores[predictor.score]
            predictor = replace(predictor, labels=score["levels"], units=score["units"])
            write_predictor(files.model(row.id), predictor, provenance.made_with)
        for number, picture in enumerate(result.extras.figures.values(), 1):
            for ending, content in vars(picture).items():
                with replacing(files.stage_figure(row.id, number, ending)) as partial:
                    partial.write_bytes(content)
        for found in result.maps:
            maps.write(result, found)
            if found.where.kind == "plane" and diagrams:
                cycles.write_hits(row, found)
        question = (row.design.name, row.split, row.cycles)
        if has_rings and row.cycles and result.outcome and not (question in drawn or row.features):
            drawn.add(question)
            cycles.write_polygons(row)
    manifest = {
        "version": VERSION,
        **asdict(provenance),
        "atlas": atlas.name,
        "regions": regions.label,
        "limits_voxels": regions.limit is not None,
        "peak_atlases": [own.name for own in regions.peak_atlases],
        "scores": plan.scores,
        "units": plan.units,
        "columns": plan.columns,
        "results": {result.plan.id: _describe(result) for result in results},
    }
    if cases:
        manifest["cases"] = write_cases(files, cases, atlas.regions, about)
    write_json(files.manifest, manifest)
    # Findings are made from the saved tables, just as they are for an earlier release's analysis.
    findings = [asdict(finding) for finding in findings_of(SavedGroup(folder))]
    write_json(files.manifest, manifest | {"findings": findings})


def _with_sessions(table: Table, result: RowResult, plan: GroupPlan) -> Table:
    """Add a column of sessions to a table that lists a result's scans once for each model."""
    sessions = [plan.members[member].scan.session for member in result.plan.members.tolist()]
    repeated = sessions * (len(table) // len(sessions))
    return Table(
        {**table.columns, "session": repeated}, {**table.descriptions, "session": "Session."}
    )


def _regions_table(regions: Regions) -> Table:
    atlas = regions.atlas
    centres = np.array(atlas.centroids or np.full((len(atlas.regions), 3), np.nan))
    lobes = atlas.lobes or [None] * len(atlas.regions)
    return Table({"node": atlas.regions, **dict(zip("xyz", centres.T, strict=True)), "lobe": lobes})


def _members_table(result: RowResult, plan: GroupPlan) -> Table:
    """The scans in a result. A continuous score's groups are for the figures alone."""
    row = result.plan
    groups, levels = shown_groups(row.design)
    scans = [plan.members[member].scan for member in row.members.ravel()]
    by_site = (
        {}
        if row.design.sites is None
        else {"site": row.design.sites, "observed": row.design.values}
    )
    return Table(
        {
            "participant_id": [f"sub-{scan.participant}" for scan in scans],
            "session": [scan.session for scan in scans],
            "group": [
                levels[group] for group in np.broadcast_to(groups, row.members.shape).ravel()
            ],
            **{name: np.resize(own, len(scans)).tolist() for name, own in by_site.items()},
        },
        {
            "group": "The group. A continuous score is halved at its median, for the figures "
            "alone.",
            "site": "The site.",
            "observed": "The score as it was tested, or the group's number from 0.",
        },
    )


def _describe(result: RowResult) -> dict[str, Any]:
    """What a reader of the folder needs to know of a result beyond its row."""
    row = result.plan
    return {
        "stage": row.stage,
        "reads": sorted(row.reads),
        "is_summary": row.is_summary,
        "terms": [asdict(term) for term in row.automatic_terms],
        "strata_of": row.strata_of,
        "free": row.free,
        "adjusting_checks": ADJUSTING_CHECKS,
        "evidence_of": result.evidence_of,
        "claim": result.claim,
        "answer": result.extras.answer,
        "includes_spread": result.includes_spread,
        "holds_strength": row.holds_strength,
        "own_kernel": row.kernel,
        "views": list(result.tables["views"].columns["view"]) if "views" in result.tables else [],
        "score": row.design.name,
        "moderator": row.design.moderator,
        "beyond": row.beyond,
        "difference_of": row.difference_of,
        "within_people": row.design.repeated,
        "split": row.split,
        "cycles": row.cycles,
        "lesion_side": row.lesion_side,
        "levels": shown_groups(row.design)[1],
        "family": row.family,
        "problem": row.problem,
        "notes": result.extras.notes if row.is_summary else row.notes,
        "null_method": result.null_method,
        "flips_signs": result.flips_signs,
        "label": result.label,
        "map_label": result.map_label,
        "counted": result.outcome and result.outcome.counted,
        "counted_label": result.counted_label,
        "measure": result.measure,
        "signed": result.signed,
        "direction": result.direction,
        "maps": [own.where.kind if own.where.foci is None else "foci" for own in result.maps],
        "p_qualifier": next((found.where.p_qualifier for found in result.maps), ""),
        "coverage": next(map(describe_coverage, result.maps), None),
        "effect_at_peak": result.effect_at_peak,
        "halves": _halves(result),
        "side": result.side,
        "tables": list(result.extras.tables),
        "figures": list(result.extras.figures),
        "features": row.features,
        "views_show": row.views_show,
        "plots": [asdict(plot) for plot in result.extras.plots],
    }


def _halves(result: RowResult) -> dict[str, Any] | None:
    """The stability of the map that holds the result's smallest p."""
    halved = [own for own in result.maps if own.halves is not None and own.p_fwe is not None]
    best = min(halved, key=lambda own: np.asarray(own.p_fwe).min(), default=None)
    return None if best is None or best.halves is None else asdict(best.halves)


def _result_rows(
    results: Sequence[RowResult], regions: Regions, provenance: Provenance
) -> list[dict[str, Any]]:
    """The rows of ``results.tsv``, corrected within families. A row with no p is not counted."""
    further = provenance.further_networks
    network = "|".join(own["kind"]["name"] for own in (provenance.network, *further) if own) or None
    distance = "|".join([provenance.distance, *(own["distance"] or "n/a" for own in further)])
    rows, families = [], defaultdict(list)
    for result in results:
        plan, design = result.plan, result.plan.design
        if plan.is_summary:
            continue
        sizes = zip(design.levels, design.sizes, strict=True) if design.levels else ()
        is_limited = regions.limit is not None and "masks" in plan.reads
        by_region = is_limited or not plan.reads <= WITHOUT_REGIONS
        row = {
            "id": plan.id,
            "score": design.name,
            "design": _design(design, plan.split),
            "contrast": _contrast(design),
            "covariates": "|".join(plan.covariates),
            "atlas": regions.whole.name if by_region else None,
            "regions": regions.label if by_region else None,
            "filtration": provenance.filtration if plan.reads & FROM_DIAGRAMS else None,
            "cycles": plan.cycles,
            "kernel": (plan.kernel or provenance.kernel) if plan.reads & FROM_KERNEL else None,
            "test": plan.stage,
            "n": plan.people,
            "group_sizes": "|".join(f"{level}={size}" for level, size in sizes),
            **{name: getattr(result.outcome, name, None) for name in _FROM_OUTCOME},
            "note": " ".join(filter(None, (plan.problem, *plan.notes, result.no_effect))),
            "network": network if "networks" in plan.needs else None,
            "distance": distance if plan.uses_distance else None,
            "lesion_side": plan.lesion_side or None,
        }
        if result.outcome and (effect := result.outcome.effect):
            row |= {"effect": effect.value, "effect_low": effect.low, "effect_high": effect.high}
            row["effect_unit"] = effect.unit
        rows.append(row)
        families[plan.family].append(row)
    for family in families.values():
        p = [np.nan if row["p"] is None else row["p"] for row in family]
        for row, p_holm, q_fdr in zip(family, holm(p), fdr(p), strict=True):
            row |= {"p_holm": p_holm, "q_fdr": q_fdr}
    return rows


def _design(design: Design, split: str) -> str:
    if design.repeated:
        return "repeated" if split == "paired" else f"repeated:{split}"
    return f"{'change:' * design.change}{'interaction:' * bool(design.moderator)}{split}"


def _contrast(design: Design) -> str:
    if design.moderator:
        return f"{design.name} x {design.moderator}"
    if len(design.levels) == 2:
        return f"{design.levels[1]} - {design.levels[0]}"
    return " vs ".join(design.levels) or "slope"
