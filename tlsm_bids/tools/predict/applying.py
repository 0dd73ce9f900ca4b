"""Decides whether a saved model fits an output folder, and to which of its scans."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.analysis.predicting import compared_edges, fingerprints, needs_of, views_of
from tlsm_bids.analysis.prediction.features import BASELINE
from tlsm_bids.analysis.prediction.likeness import are_unlike, likeness
from tlsm_bids.analysis.variables import OF_THE_NETWORK, Variables
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.atlas import with_brainstem
from tlsm_bids.core.model.codes import in_terms_of
from tlsm_bids.core.model.errors import DataError, UsageError, listing, nearest
from tlsm_bids.core.model.kinds import DISCONNECTION, STRUCTURAL, NetworkKind
from tlsm_bids.core.model.predictor import Covariate, Predictor
from tlsm_bids.core.model.results import SIDE, Regions
from tlsm_bids.core.model.scans import IMPORT_SETTING, ScanRecord
from tlsm_bids.core.model.settings import Selection, Topology
from tlsm_bids.core.model.variables import Variable
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.stages.views import KernelView, needs_diagrams
from tlsm_bids.derivatives import selection
from tlsm_bids.derivatives.current import CurrentScans, chosen_records, open_with_source
from tlsm_bids.derivatives.dataset import stored_key
from tlsm_bids.derivatives.provenance.keys import diagram_key
from tlsm_bids.derivatives.provenance.training import how_made, tasks_of
from tlsm_bids.derivatives.scan_results import with_sides
from tlsm_bids.derivatives.store import StoredScans

_OF_BOLD = ("usable_nodes", "mean_fd", "retained_time", "mean_lag", *OF_THE_NETWORK)


@dataclass(frozen=True)
class NewScans:
    """The scans of an output folder, as a model needs them."""

    store: StoredScans
    warnings: Sequence[str]
    #: The scans whose networks are unlike the training set's, though the others' are not.
    unlike: Collection[int]


def chosen_models(predictor: Predictor, wanted: Sequence[str]) -> Predictor:
    """The predictor with the baseline, the models that were named, and those that they mix."""
    if unknown := [name for name in wanted if name not in predictor.models]:
        raise UsageError(
            f"The model has no feature set {unknown[0]!r}. {nearest(unknown[0], predictor.models)}"
        )
    kept = {BASELINE, *(wanted or predictor.models)}
    kept |= {part for name in kept for part in predictor.models[name].shares}
    return replace(predictor, models={n: m for n, m in predictor.models.items() if n in kept})


def find_scans(
    root: Path,
    predictor: Predictor,
    made: Mapping[str, Any],
    chosen: Selection,
    registry: Registry,
    bids_dir: Path | None,
) -> NewScans:
    """The folder's current scans. Raises DataError if they were made otherwise than the model's."""
    records = chosen_records(root, chosen)
    name, kind = made["atlas"], NetworkKind(**made["kind"])
    _check_atlas(root, made)
    current = open_with_source(root, records, replace(chosen, atlas=(name,)), bids_dir)
    needs = needs_of(views_of(predictor.models, registry, predictor.format))
    measured = any(own.is_measured and own.name in _OF_BOLD for own in predictor.covariates)
    kinds = [kind.name] if "networks" in needs or measured else []
    if "disconnection" in needs:
        kinds.append(DISCONNECTION.name)
    for each in (*kinds, ""):
        _check_recipe(root, current.records, name, each, made["recipes"][each])
    if "tracts" in needs:
        _check_tracts(current, made["tracts"])
    _check_stages(predictor, made, registry)
    lobes = made["lobes"] and tuple(made["lobes"])
    limit = tuple(made["limit"]) if made.get("limit") else None
    whole, held = current.atlas, (record.network(name, kind.name) for record in current.records)
    if max(made["chosen"]) == len(whole.regions) or any(own and own.has_brainstem for own in held):
        whole = with_brainstem(whole)
    regions = Regions(whole=whole, chosen=tuple(made["chosen"]), lobes=lobes, limit=limit)
    given = tuple(made["given"]) if made.get("given") else None
    members = tuple(selection.members_of(current.records, name, kind.name, regions.chosen, given))
    if any(own.is_measured and own.name == SIDE for own in predictor.covariates):
        members = with_sides(root, members, regions.whole)
    store = StoredScans(root=root, members=members, regions=regions, kind=kind, given=given)
    store = replace(store, pooled_in=made.get("mask_space", ""), plugins=registry.paths)
    store = replace(store, members=store.measured() if measured else members, zeroed=made["zeroed"])
    warnings, tasks = list(current.warnings), tasks_of(current.records)
    if kind not in STRUCTURAL and kind.name in kinds and tasks != made["tasks"]:
        warnings.append(
            f"The model was fitted on the task {listing(made['tasks'])}, and these scans are of "
            f"{listing(tasks)}. Unless that is another name for it, the intervals do not hold."
        )
    unlike = _unlike_networks(predictor, store) if "networks" in needs else []
    return NewScans(store, warnings, unlike)


def find_covariate(needed: Covariate, variables: Variables, has_table: bool) -> Variable:
    """A covariate from where the training set had it: the participant level, or a table."""
    name = needed.name
    if needed.is_measured:
        if not (variable := variables.measured(name)).values:
            raise DataError(
                f"The model needs {name!r} as the participant level measures it, and it was "
                "measured for nobody here. Give that level the inputs that the training set had."
            )
        return variable
    if not variables.tables.has(name):
        hint = nearest(name, variables.tables.names) if has_table else "Give it with --phenotype."
        raise DataError(f"The model needs the covariate {name!r}, and no table has it. {hint}")
    return in_terms_of(variables[name], needed.levels, needed.labels, needed.units)


def _unlike_networks(predictor: Predictor, store: StoredScans) -> list[int]:
    """Raises DataError if the networks as a whole are unlike the training set's."""
    typical = predictor.typical
    if typical is None:
        return []
    scans = [scan for scan, member in enumerate(store.members) if "networks" in member.has]
    found = {scan: likeness(typical, compared_edges(store, scan)) for scan in scans}
    if are_unlike(typical, list(found.values())):
        raise DataError(
            f"The networks in {store.root} are unlike the training set's: their edges correlate "
            f"{np.nanmean(list(found.values())):.2f} with its mean network, where its own reached "
            f"{typical.mean_r:.2f}. Their regions are probably in another order. Import them with "
            "--columns, or choose models that do without networks with --features."
        )
    return [scan for scan, value in found.items() if are_unlike(typical, [value])]


def _check_atlas(root: Path, made: Mapping[str, Any]) -> None:
    name, key = made["atlas"], stored_key(root, made["atlas"])
    if key != made["atlas_key"]:
        found = "does not have it" if key is None else "has other regions or another image for it"
        raise DataError(
            f"The model was fitted in the atlas {name}, and {root} {found}. Run the participant "
            "level with the training set's --atlas."
        )


def _check_tracts(current: CurrentScans, trained: Mapping[str, str]) -> None:
    if {record.tracts.key for record in current.records if record.tracts} != {trained["key"]}:
        raise DataError(
            f"The model needs people's damage to the tracts {trained['name']}, and {current.root} "
            "has none, or that to other tracts. Run the participant level with the training set's "
            "--tracts, or choose models that do without them with --features."
        )


def _check_recipe(
    root: Path, records: Sequence[ScanRecord], atlas: str, kind: str, trained: Mapping[str, str]
) -> None:
    if kind and not any(record.network(atlas, kind) for record in records):
        held = [record.atlases[atlas] for record in records if atlas in record.atlases]
        has = listing(sorted({name for own in held for name in own.networks})) or "none"
        raise DataError(
            f"The model needs the network {kind!r}, and {root} has {has}. Make it at the "
            "participant level, or choose models that do without it with --features."
        )
    for record in records:
        own = how_made(record, atlas, kind)
        # A setting that only one side has is skipped if it is about the import, which older
        # records do not hold, or about a step that may not apply to this scan.
        names = [
            name
            for name in sorted({*own, *trained})
            if (name in own and name in trained)
            or (own and kind and not name.startswith((IMPORT_SETTING, "the ")))
        ]
        if differing := [name for name in names if own.get(name) != trained.get(name)]:
            told = [f"{n} is {own.get(n, 'n/a')}, not {trained.get(n, 'n/a')}" for n in differing]
            remedy = (
                "That step gives other numbers in this release than in the model's. Run the "
                "participant level for both sets of people in one release, and fit the model again."
                if any(name.startswith("the version of") for name in differing)
                else "Run the participant level as it was run for them, or fit a model on data "
                "like these."
            )
            raise DataError(
                f"{record.scan} in {root} was not made as the model's training set was: "
                f"{listing(told, 4)}. {remedy}"
            )


def _check_stages(predictor: Predictor, made: Mapping[str, Any], registry: Registry) -> None:
    views = views_of(predictor.models, registry, predictor.format)
    # Earlier releases recorded only kernels. Their views were at version 1.
    changed = [
        f"the {'kernel' if isinstance(views[name], KernelView) else 'view'} {name}"
        for name, now in fingerprints(views, registry).items()
        if now != predictor.kernels.get(name, f"{defaults.FORMAT_1_VIEWS.get(name, name)} 1")
    ]
    has_diagrams, topology = any(map(needs_diagrams, views.values())), Topology(**made["topology"])
    if has_diagrams and diagram_key(registry, topology) != made["diagram_key"]:
        changed.append("the filtration")
    if changed:
        raise DataError(
            f"The algorithm of {listing(changed)} is not the one that the model was fitted with. "
            "Fit it again, or choose models that do without it with --features."
        )
