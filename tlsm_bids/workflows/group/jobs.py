"""Divides a group analysis into jobs, each with the key of its result."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tlsm_bids.analysis.pipeline import Pipeline
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.cases import CasePlan
from tlsm_bids.core.model.network_names import network_of, without_network
from tlsm_bids.core.model.results import FROM_DIAGRAMS, FROM_KERNEL, GroupPlan, RowPlan, members_in
from tlsm_bids.core.model.settings import Running
from tlsm_bids.core.stages.contracts import Kernel, Statistic, Summary
from tlsm_bids.core.stages.options import specification
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.stages.views import View, kind_of_view, stored_source
from tlsm_bids.derivatives.provenance.keys import FileDigests, diagram_key, work_key
from tlsm_bids.workflows.engine.resources import available_cpus
from tlsm_bids.workflows.engine.running import ON_THIS_MACHINE
from tlsm_bids.workflows.group.inputs import GroupInputs

#: The memory that a finished map of voxels takes until it is saved.
MAP_MB = 70

_FEWEST_PER_DIAGRAM_JOB = 12
_MOST_DIAGRAM_JOBS = 24


@dataclass(frozen=True, kw_only=True)
class DiagramJob:
    """The diagrams and the costly views of some members."""

    key: str
    members: list[int]
    #: The name of a further network; empty for the first.
    network: str
    #: By member: the participant level's diagram, where it is the one that would be computed.
    stored: dict[int, Path]
    #: The complete specifications of the costly views, and by member any file that has some.
    views: list[str]
    stored_views: dict[int, Path]


@dataclass(frozen=True, kw_only=True)
class RowsJob:
    """Rows that fit the same kernel, or read the same networks or masks."""

    key: str
    rows: list[RowPlan]
    mem_mb: float

    @property
    def needs_diagrams(self) -> bool:
        return any(row.reads & FROM_DIAGRAMS for row in self.rows)

    @property
    def uses_threads(self) -> bool:
        return any(row.reads & FROM_KERNEL or row.features for row in self.rows)


@dataclass(frozen=True, kw_only=True)
class CasesJob:
    """Single cases that have the same people, and so the same regions."""

    key: str
    cases: list[CasePlan]
    mem_mb: float


@dataclass(frozen=True, kw_only=True)
class OverlapJob:
    """The lesion overlap of one scan of each person."""

    key: str
    members: list[int]


@dataclass(frozen=True, kw_only=True)
class GroupJobs:
    """All that an analysis computes before it is saved."""

    diagrams: Sequence[DiagramJob]
    rows: Sequence[RowsJob]
    cases: Sequence[CasesJob]
    overlap: OverlapJob | None

    @property
    def keys(self) -> list[str]:
        keys = [job.key for job in self.diagrams] + [job.key for job in self.rows]
        return keys + [job.key for job in self.cases] + ([self.overlap.key] if self.overlap else [])


def plan_jobs(
    inputs: GroupInputs,
    registry: Registry,
    plan: GroupPlan,
    stored: Mapping[str, tuple[Mapping[int, Path], Mapping[int, Path]]],
) -> GroupJobs:
    """The jobs. Each key covers the content of the job's files, its settings and its stages.

    `stored` holds the reusable diagrams and views of each of the inputs' `stores`.
    """
    digests = FileDigests()
    diagrams = [
        job
        for network, store in inputs.stores.items()
        if store.kind.distances
        for job in _diagram_jobs(inputs, registry, plan, network, *stored[network], digests)
    ]
    together: dict[object, list[RowPlan]] = defaultdict(list)
    for row in plan.rows:
        together[_shared_work(row)].append(row)
    keys = [job.key for job in diagrams]
    parts = (part for rows in together.values() for part in _dealt(rows, inputs.settings.running))
    rows = [_rows_job(inputs, registry, part, keys, digests) for part in parts]
    alike: dict[frozenset[int], list[CasePlan]] = defaultdict(list)
    for case in plan.cases:
        alike[frozenset(case.members)].append(case)
    cases = [_cases_job(inputs, registry, own, digests) for own in alike.values()]
    overlap = _overlap_job(inputs, plan, digests)
    return GroupJobs(diagrams=diagrams, rows=rows, cases=cases, overlap=overlap)


def _shared_work(row: RowPlan) -> object:
    """Equal for rows that go in one job."""
    if row.reads & FROM_KERNEL:
        return row.cycles, row.kernel, row.members.tobytes()
    if "networks" in row.reads:
        return row.stage, row.split, row.members.tobytes()
    return row.stage if "masks" in row.reads else row.id


def _dealt(rows: list[RowPlan], running: Running) -> list[list[RowPlan]]:
    """Rows on masks are slow, so each processor takes some, and a cluster's job takes one."""
    if "masks" not in rows[0].reads or rows[0].reads & {"networks", *FROM_KERNEL}:
        return [rows]
    is_local = running.nipype_plugin in ON_THIS_MACHINE
    count = min(len(rows), running.nprocs or available_cpus()) if is_local else len(rows)
    alike = sorted(rows, key=lambda row: row.members.tobytes())
    return [alike[n * len(rows) // count : (n + 1) * len(rows) // count] for n in range(count)]


def _diagram_jobs(
    inputs: GroupInputs,
    registry: Registry,
    plan: GroupPlan,
    network: str,
    stored: Mapping[int, Path],
    stored_views: Mapping[int, Path],
    digests: FileDigests,
) -> list[DiagramJob]:
    store = inputs.stores[network]
    members = members_in([row for row in plan.rows if row.reads & FROM_DIAGRAMS])
    how = (diagram_key(registry, inputs.settings.topology), store.kind, store.zeroed, store.given)
    regions = (store.regions.chosen, store.atlas.regions, [m.mirrored for m in store.members])
    views = _costly_views(registry, plan, store.kind.name)
    fingerprints = [registry.fingerprint(View, spec) for spec in views]
    to_compute = len(set(members) - (stored_views if views else stored).keys())
    count = min(1 + to_compute // _FEWEST_PER_DIAGRAM_JOB, _MOST_DIAGRAM_JOBS, len(members))
    jobs = []
    for number in range(count):
        own = members[number::count]
        ready = {member: stored[member] for member in own if member in stored}
        networks = [store.path(member, "networks") for member in own]
        files = {member: stored_views[member] for member in own if views and member in stored_views}
        parts = (network, how, regions, own, networks, ready, fingerprints, files)
        key = work_key("compute_diagram", *parts, digests=digests)
        jobs.append(
            DiagramJob(
                key=key, members=own, network=network, stored=ready, views=views, stored_views=files
            )
        )
    return jobs


def _costly_views(registry: Registry, plan: GroupPlan, network: str) -> list[str]:
    """The costly views of a network that rows on all cycles read."""
    specs = {spec for row in plan.rows if row.cycles == "all" for spec in row.views_show}
    views = (registry.view(spec) for spec in specs if network_of(spec) in ("", network))
    costly = (view for view in views if view.costly and stored_source(view) == "networks")
    return sorted({specification(view, complete=True) for view in costly})


def _rows_job(
    inputs: GroupInputs,
    registry: Registry,
    rows: list[RowPlan],
    diagram_keys: list[str],
    digests: FileDigests,
) -> RowsJob:
    settings, store, analysis = inputs.settings, inputs.store, inputs.settings.analysis
    members, reads = members_in(rows), frozenset().union(*(row.reads for row in rows))
    stages = [
        registry.fingerprint(Summary if row.is_summary else Statistic, row.stage) for row in rows
    ]
    views = (without_network(spec) for row in rows for spec in row.views_show)
    stages += [registry.fingerprint(View, spec) for spec in views]
    stages.append(registry.fingerprint(Statistic, defaults.LINEAR_TEST))  # it tests the baselines
    if reads & FROM_DIAGRAMS:
        stages += [*diagram_keys, *(registry.fingerprint(Kernel, spec) for spec in analysis.kernel)]
    elif "networks" in reads:  # a spanning tree needs no diagram, but follows --distance
        stages.append(settings.topology.distance)
    key = work_key(
        "run_tests",
        rows,
        stages,
        [
            (store.members[m], [store.path(m, held) for held in sorted(store.members[m].has)])
            for m in members
        ],
        (store.regions.atlas, store.kind, store.zeroed, store.given, settings.running.random_seed),
        replace(analysis, tests=(), summaries=(), cycles=(), kernel=(), name=None, overwrite=False),
        store.regions.limit,
        [
            (own.kind, own.given, [own.path(m, "networks") for m in members])
            for own in inputs.further.values()
        ],
        digests=digests,
    )
    people, regions = len(members), len(store.regions.chosen)
    data_mb = {
        "networks": len(inputs.stores) * people * regions**2 * 24e-6 + regions**2 * 2e-3,
        "masks": 500 + 4 * people + MAP_MB * len(rows),
        "disconnection_maps": 200 + people,
    }
    mem_mb = 400 + sum(data_mb.get(name, people**2 * 2e-4) for name in reads)
    return RowsJob(key=key, rows=rows, mem_mb=mem_mb)


def _cases_job(
    inputs: GroupInputs, registry: Registry, cases: list[CasePlan], digests: FileDigests
) -> CasesJob:
    store, settings, members = inputs.store, inputs.settings, sorted(cases[0].members)
    views = Pipeline.build(registry, settings.topology, settings.analysis).case_views
    key = work_key(
        "compare_cases",
        cases,
        [
            diagram_key(registry, settings.topology),
            *(registry.fingerprint(kind_of_view(view), spec) for spec, view in views.items()),
        ],
        [store.path(member, "networks") for member in members],
        (store.regions.atlas, store.kind),
        digests=digests,
    )
    mem_mb = 400 + 5e-5 * len(members) * len(store.regions.chosen) ** 2
    return CasesJob(key=key, cases=cases, mem_mb=mem_mb)


def _overlap_job(inputs: GroupInputs, plan: GroupPlan, digests: FileDigests) -> OverlapJob | None:
    store = inputs.store
    masked = [m for m in members_in(plan.rows) if "masks" in store.members[m].has]
    members = list({store.participant(member): member for member in reversed(masked)}.values())
    if not members:
        return None
    masks = [(store.path(member, "masks"), store.members[member].mirrored) for member in members]
    return OverlapJob(key=work_key("count_overlap", masks, digests=digests), members=members)
