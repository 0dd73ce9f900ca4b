"""``tlsm predict``: apply a saved model to the people of another output folder."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.analysis.confounds import UNKNOWN_SIDE
from tlsm_bids.analysis.predicting import data_digests, needs_of, term_values, views_of
from tlsm_bids.analysis.prediction.features import BASELINE, format_1_features
from tlsm_bids.analysis.prediction.fitted import Predicted, apply_models, assigned, within
from tlsm_bids.analysis.prediction.shareable import model_features
from tlsm_bids.analysis.prediction.tables import prediction_columns
from tlsm_bids.analysis.variables import MEASURED, Variables, as_text
from tlsm_bids.core.model.codes import in_terms_of
from tlsm_bids.core.model.errors import CannotWriteError, DataError, TlsmError, UsageError, listing
from tlsm_bids.core.model.predictor import Covariate, Predictor
from tlsm_bids.core.model.results import SIDE, Member
from tlsm_bids.core.model.settings import Selection, Topology
from tlsm_bids.core.model.table import described_rows
from tlsm_bids.core.model.variables import Variable
from tlsm_bids.core.stages.diagram_maker import DiagramMaker
from tlsm_bids.core.stages.filtering import build_filtration
from tlsm_bids.core.stages.person import Scans
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.stages.views import View, needs_diagrams
from tlsm_bids.core.topology.polygons import CycleSet
from tlsm_bids.derivatives.dataset import check_dataset
from tlsm_bids.derivatives.files import read_table, sidecar_of, write_table
from tlsm_bids.derivatives.group.predictor import read_predictor
from tlsm_bids.derivatives.ownership import keeping_table
from tlsm_bids.derivatives.store import StoredScans
from tlsm_bids.inputs.scores.reading import read_scores
from tlsm_bids.tools.predict.applying import chosen_models, find_covariate, find_scans
from tlsm_bids.workflows.engine.console import log, say

_MORE_COLUMNS = {
    "session": "Session.",
    "in_training": "`data` if the training set had this very scan or lesion, `label` if it had "
    "only someone of this label, and else `no`. A training person's prediction is too good. It is "
    "n/a if the model's table of training people does not lie beside it.",
    "note": "Why there is no prediction, or in what the person lies outside the training set.",
}


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of ``tlsm predict``."""

    model: Path
    output_dir: Path
    output: Path
    phenotype: Path | None = None
    id_column: str | None = None
    missing_values: Sequence[str] = ()
    bids_dir: Path | None = None
    features: Sequence[str] = ()
    selection: Selection = Selection()
    plugin: Sequence[Path] = ()


def run_predict(request: Request) -> int:
    """Write a row for each scan and model, and return the exit code."""
    _check_output(request)
    whole, made = read_predictor(request.model)
    predictor, registry = chosen_models(whole, request.features), Registry.load(request.plugin)
    check_dataset(request.output_dir)
    found = find_scans(
        request.output_dir, predictor, made, request.selection, registry, request.bids_dir
    )
    store, members = found.store, found.store.members
    tables = read_scores(
        request.output_dir,
        sorted({member.scan.participant for member in members}),
        phenotype=request.phenotype,
        id_column=request.id_column,
        missing_values=request.missing_values,
    )
    variables = Variables(tables, members)
    covariates = {
        needed.name: find_covariate(needed, variables, request.phenotype is not None)
        for needed in predictor.covariates
    }
    people = [{n: _value(v, member) for n, v in covariates.items()} for member in members]
    views = views_of(predictor.models, registry, predictor.format)
    lacks = [_lack(predictor, views, m, own) for m, own in zip(members, people, strict=True)]
    for scan in found.unlike:
        lacks[scan] = "its network is unlike the training set's, perhaps in its order of regions"
    usable = [index for index, lack in enumerate(lacks) if not lack]
    if not usable:
        raise DataError(f"Nobody can be predicted: {listing(dict.fromkeys(lacks), 3)}.")
    predicted = _predict(predictor, made, store, usable, people, registry)
    observed = _observed(predictor, variables)
    known = _in_training(whole, store)

    rows = []
    for name in request.features or predictor.models:
        model, at = predicted[name], {scan: row for row, scan in enumerate(usable)}
        for scan, member in enumerate(members):
            row: dict[str, Any] = {
                "participant_id": f"sub-{member.scan.participant}",
                "session": member.scan.session,
                "features": name,
                "observed": observed[scan],
                "in_training": known[scan],
                "note": lacks[scan],
            }
            if scan in at:
                row |= _as_cells(predictor, model.values[at[scan]], model.half_width)
                beyond = [
                    *_beyond(predictor, people[scan]),
                    *_fewer_regions(predictor, views, name, member),
                ]
                if model.is_remote[at[scan]]:
                    beyond.append(name)
                note = f"outside the training set in {listing(beyond)}" if beyond else None
                row["note"] = note
            rows.append(row)
    table = described_rows(prediction_columns(predictor.levels) | _MORE_COLUMNS, rows)
    with keeping_table(request.output):
        write_table(request.output, table, {"Model": request.model.name, "Score": predictor.score})
    for warning in (
        *found.warnings,
        *tables.warnings,
        *variables.warnings,
        *_warnings(whole, rows),
    ):
        log.warning("%s", warning)
    say(f"{len(usable)} of {len(members)} scans have predictions of {predictor.score}.")
    say(f"They are at {request.output}")
    return 0


def _as_cells(predictor: Predictor, value: Any, half_width: float) -> dict[str, Any]:
    """One prediction, by column."""
    if predictor.group_shares:
        group = assigned(value, np.array(predictor.group_shares))
        return {"predicted": predictor.levels[int(group)]}
    found = within(value, np.nan if predictor.levels else half_width, predictor.limits)
    return dict(zip(("predicted", "lower", "upper"), found, strict=True))


def _check_output(request: Request) -> None:
    """Refuse to replace any file but an earlier table of predictions."""
    output = request.output
    if output.suffix != ".tsv":
        raise UsageError(f"--output {output} must end in .tsv.")
    if not (output.exists() or sidecar_of(output).exists()):
        return
    try:
        is_ours = "in_training" in read_table(output).descriptions
    except (TlsmError, AttributeError, KeyError):
        is_ours = False
    if not is_ours:
        raise CannotWriteError(
            f"{output} or {sidecar_of(output).name} exists, and holds no earlier predictions. "
            "Give another --output."
        )


def _value(variable: Variable, member: Member) -> float | str | None:
    return variable.value(member.scan.participant, member.scan.session)


def _lack(
    predictor: Predictor, views: Mapping[str, View], member: Member, covariates: Mapping[str, Any]
) -> str:
    """Why a scan gets no prediction; empty if it gets one."""
    if lacking := needs_of(views) - member.has:
        return f"no {min(lacking).replace('_', ' ')}"
    for needed in predictor.covariates:
        value = covariates[needed.name]
        if _is_measured_side(needed):
            continue
        if value is None:
            return f"no {needed.name}"
        if needed.levels and value not in needed.levels:
            return f"{needed.name} is {value}, and the model knows {listing(needed.levels)}"
    return ""


def _is_measured_side(needed: Covariate) -> bool:
    """Whether it is the lesion's side, where a value with no term counts as the reference side."""
    return needed.is_measured and needed.name == SIDE


def _beyond(predictor: Predictor, covariates: Mapping[str, Any]) -> Iterator[str]:
    for needed in predictor.covariates:
        if _is_measured_side(needed) and covariates[SIDE] not in needed.levels:
            yield f"{SIDE} ({covariates[SIDE] or UNKNOWN_SIDE}, against {listing(needed.levels)})"
        if needed.limits and not needed.limits[0] <= covariates[needed.name] <= needed.limits[1]:
            yield f"{needed.name} ({needed.limits[0]:.4g} to {needed.limits[1]:.4g})"


def _fewer_regions(
    predictor: Predictor, views: Mapping[str, View], name: str, member: Member
) -> Iterator[str]:
    """Note a scan with fewer usable regions than any in training. Imputation would hide that."""
    used = [own for own, share in predictor.models[name].shares.items() if share > 0] or [name]
    needs = needs_of({own: views[own] for own in used if own in views})
    if "networks" in needs and (member.usable_nodes or 0) < predictor.fewest_regions:
        yield f"usable regions ({member.usable_nodes}, against {predictor.fewest_regions} or more)"


def _predict(
    predictor: Predictor,
    made: Mapping[str, Any],
    store: StoredScans,
    members: Sequence[int],
    people: Sequence[Mapping[str, Any]],
    registry: Registry,
) -> dict[str, Predicted]:
    views = views_of(predictor.models, registry, predictor.format)
    topology = Topology(**made["topology"])
    scans = Scans(store, members, None, topology.distance)
    if any(map(needs_diagrams, views.values())):
        filtration, cycles = (
            build_filtration(registry, topology),
            CycleSet.parse(str(predictor.cycles)),
        )
        maker = DiagramMaker(
            filtration, store.atlas, store.kind, topology.distance, topology.dimension, cycles
        )
        diagrams = [maker(store.network(member)) for member in members]
        scans = replace(scans, diagrams=diagrams, diagram_of=maker)
    sided = ({**people[m], SIDE: people[m].get(SIDE) or UNKNOWN_SIDE} for m in members)
    covariates = np.array([term_values(predictor.terms, person) for person in sided])
    features = format_1_features if predictor.format == 1 else model_features
    sets = {name: features(view, scans) for name, view in views.items()}
    return apply_models(predictor.models, sets, covariates)


def _observed(predictor: Predictor, variables: Variables) -> Sequence[float | str | None]:
    """Each scan's score as the model codes it, where it is known."""
    name = predictor.score
    if not (variables.tables.has(name) or name in MEASURED):
        return [None] * len(variables.members)
    variable = variables[name] if variables.tables.has(name) else variables.measured(name)
    groups = () if predictor.cuts else predictor.levels
    if groups or variable.numeric:
        variable = in_terms_of(variable, groups, predictor.labels, predictor.units)

    def coded(value: float | str | None) -> float | None:
        if value is not None and predictor.levels and not predictor.cuts:
            return {level: float(n) for n, level in enumerate(predictor.levels)}.get(as_text(value))
        if value is None or isinstance(value, str):
            return None
        return float(sum(value > cut for cut in predictor.cuts)) if predictor.cuts else value

    codes = [coded(_value(variable, member)) for member in variables.members]
    if predictor.group_shares:
        return [None if code is None else predictor.levels[int(code)] for code in codes]
    return codes


def _in_training(predictor: Predictor, store: StoredScans) -> Sequence[str | None]:
    if predictor.people is None:
        return [None] * len(store.members)
    trained, found = {d for own in predictor.people.values() for d in own.split("+")}, []
    for scan, member in enumerate(store.members):
        is_known = trained.intersection(data_digests(store, scan, every_kind=True))
        is_named = member.scan.participant in predictor.people
        found.append("data" if is_known else "label" if is_named else "no")
    return found


def _warnings(predictor: Predictor, rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    who: dict[str, dict[str, None]] = defaultdict(dict)
    for row in rows:
        state = "unpredicted" if "predicted" not in row else "remote" if row["note"] else "inside"
        for key in (row["in_training"], state):
            who[key][row["participant_id"]] = None
    texts = {
        "data": "{were} in the training set, so their predictions are too good",
        "label": "{have} the label of someone in the training set, but other data. If they are the "
        "same people, their predictions are too good",
        "remote": "{are} outside the training set, where the intervals may not hold; see `note`",
        "unpredicted": "{lack} something that the model needs; see `note`",
    }
    one = {"were": "person was", "have": "person has", "are": "person is", "lack": "person lacks"}
    for key, text in texts.items():
        if people := who[key]:
            verbs = one if len(people) == 1 else {verb: f"people {verb}" for verb in one}
            yield f"{len(people)} {text.format(**verbs)}: {listing(people)}."
    if predictor.sites:
        yield (
            f"The model predicts for the average of its {predictor.sites} training sites. At any "
            "one site, all its predictions may be off in the same direction."
        )
    shown = dict.fromkeys(row["features"] for row in rows if row["features"] != BASELINE)
    if idle := [name for name in shown if name not in predictor.supported]:
        yield f"There was no evidence that these add to the covariates: {listing(idle)}."
