"""Gathers what a group analysis needs, and plans it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from tlsm_bids.analysis import sides
from tlsm_bids.analysis.case_planning import check_case_options, plan_cases
from tlsm_bids.analysis.copied_people import refuse_copies
from tlsm_bids.analysis.mirrored_names import shown_listing
from tlsm_bids.analysis.named_columns import WithDamage
from tlsm_bids.analysis.networks import as_run, joined_members, on_each
from tlsm_bids.analysis.pipeline import Pipeline
from tlsm_bids.analysis.planning import plan_group
from tlsm_bids.analysis.prediction.contract import Predictive
from tlsm_bids.analysis.saving import Provenance
from tlsm_bids.analysis.variables import OF_THE_NETWORK
from tlsm_bids.core.model.atlas import BRAINSTEM, Atlas
from tlsm_bids.core.model.errors import DataError, UsageError, listing
from tlsm_bids.core.model.kinds import (
    DISCONNECTION,
    FROM_TRACTOGRAM,
    PEARSON,
    STRUCTURAL,
    NetworkKind,
    holds_distances,
)
from tlsm_bids.core.model.raw import PREPROCESSED_BY
from tlsm_bids.core.model.results import (
    FROM_DIAGRAMS,
    FROM_KERNEL,
    GroupPlan,
    Member,
    Regions,
    members_in,
    stored_sources,
)
from tlsm_bids.core.model.scans import NetworkRecord, ScanRecord
from tlsm_bids.core.model.settings import Analysis, Cleaning, Question, Settings, Topology
from tlsm_bids.core.model.variables import factors_of
from tlsm_bids.core.stages.contracts import Kernel, Stage, Statistic, Summary
from tlsm_bids.core.stages.guards import blaming
from tlsm_bids.core.stages.options import in_brief, specification
from tlsm_bids.core.stages.views import kind_of_view
from tlsm_bids.core.topology.distances import distance_for
from tlsm_bids.derivatives import selection
from tlsm_bids.derivatives.current import (
    chosen_records,
    open_scans,
    reusable_diagrams,
    reusable_views,
)
from tlsm_bids.derivatives.files import plain
from tlsm_bids.derivatives.mirrored import MirroredScans, mirrored_records
from tlsm_bids.derivatives.provenance.keys import diagram_key, views_key, work_key
from tlsm_bids.derivatives.provenance.tracts import (
    check_disconnection_maps,
    check_tracts,
    describe_tracts,
)
from tlsm_bids.derivatives.provenance.training import made_with
from tlsm_bids.derivatives.records import digest
from tlsm_bids.derivatives.store import StoredScans
from tlsm_bids.inputs.atlases.places import load_peak_atlases, refuse_shapeless
from tlsm_bids.inputs.atlases.region_sets import read_lobes, read_region_set
from tlsm_bids.inputs.datasets.import_source import changed_source, refuse_pooled_conditions
from tlsm_bids.inputs.datasets.planning import dataset_name
from tlsm_bids.inputs.scores.reading import Scores, read_scores
from tlsm_bids.workflows.group.cautions import other_topology, refuse_diagrams, regions_to_give
from tlsm_bids.workflows.group.inputs import GroupInputs
from tlsm_bids.workflows.group.jobs import GroupJobs, plan_jobs
from tlsm_bids.workflows.group.peak_tracts import peak_tracts


@dataclass(frozen=True)
class PreparedAnalysis:
    """A group analysis that is ready to run."""

    inputs: GroupInputs
    plan: GroupPlan
    jobs: GroupJobs
    provenance: Provenance


def prepare_group(settings: Settings, pipeline: Pipeline) -> PreparedAnalysis:
    """Read the records and the scores, and refuse whatever cannot be done."""
    root, question, plugins = settings.output_dir, settings.question, settings.running.plugin
    check_case_options(question, settings.analysis)
    sides.check_side_options(question)
    chosen = chosen_records(root, settings.selection)
    labels = sorted({record.scan.participant for record in chosen})
    # An excluded person's records are not even checked, so a fault of theirs stops nothing.
    chosen = selection.without_people(chosen, question.exclude)
    current = open_scans(root, chosen, settings.selection, settings)
    atlas, name = current.atlas, current.atlas.name
    networks, lacking = selection.choose_networks(current.records, name, settings.analysis.network)
    kind, *further = kinds = [own.kind for own in networks] or [PEARSON]
    if further and question.case:
        raise UsageError("--case compares one network at a time. Name one in --network.")
    # The brainstem is a node only if it is one in every network.
    if networks and all(own.has_brainstem for own in networks):
        atlas = networks[0].nodes_in(atlas)
    unchecked = [warning for own in kinds for warning in current.check_network(own)]
    regions, region_warnings = _regions(settings.analysis, atlas)
    if any(map(holds_distances, kinds)) and settings.analysis.missing_nodes == "zero":
        raise UsageError("--missing-nodes zero sets r to 0, but these are distances. Use drop.")

    scores = _scores(settings, labels, current.records)
    unscanned = () if settings.selection.participant_label else scores.unmatched
    absent = {text.removeprefix("sub-"): "no participant-level result" for text in unscanned}
    absent |= {label: "named in --exclude" for label in labels if label in question.exclude}

    store_class = MirroredScans if question.mirror else StoredScans
    scans_of = partial(store_class, root=root, kind=kind, plugins=plugins)
    as_recorded, flipped = digest(current.records), frozenset[str]()
    if question.mirror:
        saved = tuple(selection.members_of(current.records, name, kind.name, regions.chosen))
        saved = scans_of(members=saved, regions=regions).measured()
        flipped = sides.choose_mirrored(saved, scores, question, settings.running.random_seed)
        records = mirrored_records(current.records, flipped, current.atlas)
        current = replace(current, records=tuple(records))

    # By network: the regions that partial correlations are given, and the measured members.
    given: dict[str, tuple[int, ...] | None] = {own.name: None for own in kinds}
    measured: dict[str, tuple[Member, ...]] = {}

    def planned(regions: Regions, before_cut: Sequence[Member] = ()) -> GroupPlan:
        for own in kinds:
            among = given[own.name]
            found = selection.members_of(current.records, name, own.name, regions.chosen, among)
            members = sides.with_mirrored(found, flipped)
            if measured:  # keep each lesion's side, so that its mask is not read again
                pairs = zip(members, measured[kind.name], strict=True)
                members = tuple(replace(new, lesion_side=old.lesion_side) for new, old in pairs)
            scans = scans_of(members=members, regions=regions, kind=own, given=among)
            measured[own.name] = scans.measured()
        members = joined_members(measured)
        missing = absent | dict(current.absent)
        if question.case:
            lost = [selection.lost_regions(r, name, kind.name, regions) for r in current.records]
            return plan_cases(members, lost, missing, scores, question, kind, len(regions.chosen))
        named = [name for test in pipeline.tests for name in test.named_columns]
        scans = scans_of(members=members, regions=regions)
        tables = WithDamage.of(scores, named, members, scans, question.mirror)
        return plan_group(
            members, missing, tables, question, pipeline, kind, regions.atlas, before_cut, further
        )

    plan = planned(regions)
    refuse_diagrams(kind, plan.rows)
    if any("masks" in row.needs | row.view_sources for row in plan.rows):
        refuse_shapeless(regions.limiting_atlas)
    if question.mirror:
        sides.refuse_unpaired(regions, plan.rows)
    reads_cuts = any(DISCONNECTION.name in row.view_sources for row in plan.rows)
    if reads_cuts and kind not in FROM_TRACTOGRAM:
        unchecked += current.check_network(DISCONNECTION)
    if plan.reads & {"masks", "tracts"}:
        unchecked += check_tracts(root, current.records, settings.bids_dir, "tracts" in plan.reads)
    if "disconnection_maps" in plan.reads:
        unchecked += check_disconnection_maps(root, current.records, settings.bids_dir)
    is_read = "networks" in stored_sources(plan.reads) or _names_a_measure(question)
    read = members_in(plan.rows)
    compared = [current.records[m] for m in read if is_read and "networks" in plan.members[m].has]
    losses = []
    for own in kinds:
        given[own.name], lost = regions_to_give(compared, regions, own)
        losses += lost
    if settings.analysis.missing_nodes == "common":
        regions, cut = selection.common_regions(current.records, list(given), regions, plan.rows)
        losses += cut
    if losses:
        losses = list(map(shown_listing, losses)) if question.mirror else losses
        plan, region_warnings = planned(regions, plan.members), region_warnings + losses
    pipeline.check_lobes(regions.atlas.lobes, name)

    zeroed = settings.analysis.missing_nodes == "zero"
    store = scans_of(members=plan.members, regions=regions, given=given[kind.name], zeroed=zeroed)
    others = {
        own.name: replace(store, members=measured[own.name], kind=own, given=given[own.name])
        for own in further
    }
    inputs = GroupInputs(settings, store, as_recorded, others)
    jobs = plan_jobs(inputs, pipeline.registry, plan, _reusable(inputs, current.records, pipeline))
    method = next((dict(r.method) for r in current.records if r.network(name, kind.name)), {})
    # Where nobody has a network, the masks may still have been normalised here.
    method = method or next(
        (dict(r.method) for r in current.records if PREPROCESSED_BY in r.method), {}
    )
    if networks and networks[0].is_added:
        method = {"source": "tlsm import"}
    is_functional = any(own not in STRUCTURAL for own in kinds)
    is_functional &= "networks" in stored_sources(plan.reads)
    stores = inputs.stores.values()
    remade = (
        warning
        for own in stores
        for warning in other_topology(own, current.records, pipeline, settings.topology)
    )
    warnings = (
        *pipeline.registry.warnings,
        *current.warnings,
        *unchecked,
        *lacking,
        *(current.lag_warning(question.covariates) if is_functional else ()),
        *scores.warnings,
        *scores.unadjusted(_named_columns(question)),
        *dict.fromkeys(w for own in stores for w in refuse_copies(own, plan, question.not_copies)),
        *(remade if plan.reads & FROM_DIAGRAMS else ()),
        *([f"These IDs in the tables have no data: {listing(unscanned)}."] if unscanned else []),
        *region_warnings,
        *plan.warnings,
        *_unused(settings, plan, method),
    )
    provenance = Provenance(
        key="",
        dataset=dataset_name(settings.bids_dir) or settings.bids_dir.name,
        settings=_defining(settings),
        method=method,
        filtration=specification(pipeline.filtration),
        kernel=specification(pipeline.kernel),
        distance=distance_for(settings.topology.distance, kind),
        network=_describe_network(networks[0], given, atlas) if networks else {},
        further_networks=[
            _describe_network(own, given, atlas)
            | {"distance": distance_for(settings.topology.distance, own.kind)}
            for own in networks[1:]
        ],
        stages=_citations(pipeline, plan, kinds, regions.atlas.regions),
        **describe_tracts(plan, is_named=settings.analysis.peak_tracts is not None),
        warnings=warnings,
        scans={str(current.records[m].scan): current.records[m].key for m in plan.analysed},
        made_with=made_with(store, current.records, settings.topology, pipeline.registry)
        if any(row.features for row in plan.rows)
        else {},
    )
    naming = peak_tracts(settings.analysis, plan)
    parts = (jobs.keys, plan.people, plan.scores, plan.units, regions, provenance, naming)
    key = work_key("save_analysis", parts, plan.characteristics)
    return PreparedAnalysis(inputs, plan, jobs, replace(provenance, key=key))


def _reusable(
    inputs: GroupInputs, records: Sequence[ScanRecord], pipeline: Pipeline
) -> dict[str, tuple[dict[int, Path], dict[int, Path]]]:
    """For each of the stores: the saved diagrams and views that need not be computed again."""
    topology, found = inputs.settings.topology, {}
    of_diagrams, of_views = (key(pipeline.registry, topology) for key in (diagram_key, views_key))
    atlas, stores = inputs.store.regions.whole.name, inputs.stores
    with_brainstem = {
        network
        for network, store in stores.items()
        if any(
            own and own.has_brainstem
            for own in (r.network(atlas, store.kind.name) for r in records)
        )
    }
    for network, store in stores.items():
        diagrams = reusable_diagrams(store, records, pipeline.filtration.name, of_diagrams)
        if network in with_brainstem and len(with_brainstem) < len(stores):
            diagrams = {}  # they were made with the brainstem, which this analysis leaves out
        found[network] = diagrams, reusable_views(store, records, diagrams, of_views)
    return found


def _scores(settings: Settings, labels: Sequence[str], records: Sequence[ScanRecord]) -> Scores:
    """Read the score tables. An imported table is refused if its source has changed since."""
    question, scans = settings.question, [record.scan for record in records]
    refuse_pooled_conditions(settings.bids_dir)
    outdated = changed_source(settings.bids_dir)
    if outdated and question.phenotype is None:
        raise DataError(outdated)
    analysed = [scan for scan in scans if not question.paired or scan.session in question.paired]
    scores = read_scores(
        settings.bids_dir,
        labels,
        phenotype=question.phenotype,
        id_column=question.id_column,
        where=question.where,
        missing_values=question.missing_values,
        scans=[(scan.participant, scan.session) for scan in analysed],
    )
    return scores.without_dataset(outdated) if outdated else scores


def _named_columns(question: Question) -> list[str]:
    factors = [part for name in question.covariates for part in (name, *factors_of(name))]
    others = (question.blocks, question.site, question.moderator, *question.difference)
    return [*question.score, *factors, *(name or "" for name in others)]


def _names_a_measure(question: Question) -> bool:
    """Whether the question names something that is measured on the network."""
    named = " ".join([*_named_columns(question), *question.where])
    return any(name in named for name in (*OF_THE_NETWORK, "usable_nodes"))


def _describe_network(
    network: NetworkRecord, by_network: Mapping[str, Sequence[int] | None], atlas: Atlas
) -> dict[str, Any]:
    given = by_network[network.kind.name]
    about = {"measure": network.measure, "methods": network.methods}
    if atlas.regions[-1].startswith(BRAINSTEM) and network.has_brainstem:
        about["brainstem"] = atlas.regions[-1]
    if given is not None:
        about["methods"] += (
            f". It was estimated from only the {len(given)} regions that were usable in every "
            "participant, so that all were given the same regions"
        )
    return {"kind": asdict(network.kind), **about, "references": network.references}


def _regions(analysis: Analysis, atlas: Atlas) -> tuple[Regions, list[str]]:
    chosen, warnings = tuple(range(len(atlas.regions))), []
    if analysis.regions is not None:
        chosen = read_region_set(analysis.regions, atlas)
    elif atlas.gray is not None and any(atlas.gray) and not all(atlas.gray):
        warnings.append(
            f"{atlas.gray.count(False)} of the {len(chosen)} regions of atlas {atlas.name} are "
            "white matter or ventricles. --regions gray leaves them out."
        )
    label = Path(analysis.regions or "all").name
    lobes = read_lobes(analysis.lobes, atlas)
    limit = None if analysis.regions is None else chosen
    regions = Regions(whole=atlas, chosen=chosen, label=label, lobes=lobes, limit=limit)
    return replace(regions, peak_atlases=load_peak_atlases(analysis.peak_atlas, atlas)), warnings


def _defining(settings: Settings) -> dict[str, Any]:
    """The options that can change a result."""
    parts = (settings.selection, settings.topology, settings.question, settings.analysis)
    options = {name: value for part in parts for name, value in asdict(part).items()}
    for name in ("name", "overwrite", "skip_bids_validation", "bids_filter_file", "atlas_labels"):
        del options[name]
    if len(options["network"]) < 2:  # as earlier releases saved it
        options["network"] = next(iter(options["network"]), None)
    return dict(plain({**options, "random_seed": settings.running.random_seed}))


def _citations(
    pipeline: Pipeline, plan: GroupPlan, kinds: Sequence[NetworkKind], regions: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """By its role in the analysis: what each stage says of itself."""
    stages: dict[str, Stage] = {"filtration": pipeline.filtration, "kernel": pipeline.kernel}
    stages |= {f"kernel {specification(kernel)}": kernel for kernel in pipeline.kernels[1:]}
    used: list[tuple[type[Stage], str]] = []
    if plan.cases:
        used += [(kind_of_view(view), spec) for spec, view in pipeline.case_views.items()]
    for row in plan.rows:
        kind: type[Stage] = Summary if row.is_summary else Statistic
        stage = pipeline.registry.build(kind, row.stage)
        stage = stage.using(row.features) if isinstance(stage, Predictive) else stage
        stage = on_each(stage, kinds)[0] if isinstance(stage, Statistic) and row.views else stage
        stages[f"{kind.__name__.lower()} {row.stage}"] = stage
        used += pipeline.registry.used_by(stage)
    named = {role: specification(stage) for role, stage in stages.items()}
    for kind, spec in used:
        role = f"used {kind.__name__.lower()} {spec}"
        stages[role], named[role] = pipeline.registry.build(kind, spec), spec
    cited, designs = {}, {f"statistic {row.stage}": row.design for row in plan.rows}
    for role, stage in stages.items():
        with blaming(stage):
            if isinstance(stage, Predictive) and role in designs:
                methods = stage.methods_in(designs[role])
            elif isinstance(stage, Statistic):
                methods = as_run(stage, kinds, regions).methods()
            else:
                methods = stage.methods()
            cited[role] = {
                "named": named[role],
                "in_brief": in_brief(stage, named[role]),
                "specification": specification(stage, complete=True),
                "origin": pipeline.registry.origin(stage),
                "methods": str(methods),
                "remark": str(stage.remark()) if isinstance(stage, Kernel) else "",
                "references": list(map(str, stage.references)),
            }
    return cited


def _unused(settings: Settings, plan: GroupPlan, method: dict[str, Any]) -> Iterator[str]:
    """A warning for each setting that was changed and reaches no result."""
    reads, analysis, default = plan.reads, settings.analysis, Analysis()
    topology = settings.topology
    if any(row.uses_distance for row in plan.rows):
        topology = replace(topology, distance=Topology.distance)
    is_measured = _names_a_measure(settings.question)
    # The kind of network decides which feature sets a prediction takes by default.
    needs_network = is_measured or any(row.features for row in plan.rows)
    needs_network |= "networks" in stored_sources(reads)
    idle = {
        "--atlas-labels": settings.selection.atlas_labels is not None,
        "The image in --atlas": any("=" in spec for spec in settings.selection.atlas),
        "--bids-filter-file": settings.selection.bids_filter_file is not None,
        "--kernel": analysis.kernel != default.kernel and not reads & FROM_KERNEL,
        "--cycles": analysis.cycles != default.cycles and not reads & FROM_DIAGRAMS,
        "The choice of topology": topology != Topology() and not reads & FROM_DIAGRAMS,
        "--network": bool(analysis.network) and not needs_network,
        "--peak-atlas": bool(analysis.peak_atlas) and "masks" not in reads,
        "--peak-tracts": analysis.peak_tracts is not None and "masks" not in reads,
        "--regions": analysis.regions is not None and reads == {"tracts"} and not is_measured,
    }
    yield from (
        f"{name} has no effect on this group analysis." for name, holds in idle.items() if holds
    )
    asked, usual = plain(asdict(settings.cleaning)), plain(asdict(Cleaning()))
    unmet = [
        name for name, value in asked.items() if usual[name] != value != method.get(name, value)
    ]
    if unmet:
        made = listing(f"{name} = {method[name]}" for name in unmet)
        yield f"The participants were made with {made}, not as this run's options or preset say."
