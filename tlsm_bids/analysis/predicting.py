"""The parts of a prediction that other tests lack: its baseline, its tables and its model."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, cast

import numpy as np

from tlsm_bids.analysis.confounds import is_volume
from tlsm_bids.analysis.copies import sampled_edges
from tlsm_bids.analysis.networks import fits
from tlsm_bids.analysis.permutation import PermutationResult
from tlsm_bids.analysis.prediction.contract import Predictions, Predictive
from tlsm_bids.analysis.prediction.differences import differences_table
from tlsm_bids.analysis.prediction.features import BASELINE, COMBINED
from tlsm_bids.analysis.prediction.likeness import typical_network
from tlsm_bids.analysis.prediction.tables import (
    confusion_table,
    leading,
    models_table,
    predictions_table,
    sites_table,
    supported,
)
from tlsm_bids.analysis.questions import Sample, Study
from tlsm_bids.analysis.sampling import AdjustedSample
from tlsm_bids.analysis.saved_model import as_needed, common_levels, saved_models, why_unsaved
from tlsm_bids.analysis.variables import is_categorical
from tlsm_bids.core.connectivity.series import transformed
from tlsm_bids.core.inference.adjustment import term_column
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.effects import Effect
from tlsm_bids.core.model.errors import UsageError
from tlsm_bids.core.model.kinds import DISCONNECTION, FROM_LESION, NetworkKind
from tlsm_bids.core.model.masks import Masks
from tlsm_bids.core.model.network_names import without_network
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.predictor import MODEL_FORMAT, Covariate, Predictor, Term
from tlsm_bids.core.model.results import Member, RowPlan, RowResult
from tlsm_bids.core.model.variables import Variable
from tlsm_bids.core.stages.cohort import Store
from tlsm_bids.core.stages.guards import blaming
from tlsm_bids.core.stages.options import specification
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.stages.views import (
    KernelView,
    View,
    is_topological,
    kind_of_view,
    stored_source,
)
from tlsm_bids.derivatives.group.rows import SavedModel


def feature_names(
    stage: Predictive, study: Study, kind: NetworkKind, atlas: Atlas, has_rings: bool
) -> tuple[str, ...]:
    """The models that the test chooses, once it knows which views most of the scans can give."""
    scans = study.scans
    counts = Counter(source for scan in scans for source in scan.has)
    has = {source for source, count in counts.items() if 2 * count > len(scans)}
    if kind == DISCONNECTION:  # the view of its edges would repeat the view of disconnection
        has.discard("networks")

    def can_give(spec: str) -> bool:
        view = stage.view(spec)
        return (
            stored_source(view) in has
            and (bool(kind.distances) or not is_topological(view))
            and fits(view, kind, atlas.regions)
            and (has_rings or view.reads != "rings")
        )

    with blaming(stage):
        return tuple(stage.choose(can_give))


def with_baseline(
    adjusted: AdjustedSample, study: Study, covariates: Sequence[Variable]
) -> tuple[Sample, tuple[Term, ...], tuple[Covariate, ...]]:
    """The sample with the baseline model's columns, their terms, and the covariates they need.

    The terms can be computed for a new person. Lesion volume also enters as its cube root, since
    its effect is curved, and a feature set that only followed that curve would seem to gain.
    """
    sample, terms, columns = adjusted.sample, [], []
    site = [study.site.name] if study.site else []
    covariates = _beside_sites(covariates, site[0], sample) if site else covariates
    for variable in covariates:
        values: list[Any] = study.column(variable, sample.members)
        levels = sorted(set(values)) if is_categorical(variable) else []
        # A rare category's slope is not saved, so the reference category must be a common one.
        reference = (common_levels(values) or levels)[:1] if levels else []
        for level in (own for own in levels if own not in reference):
            terms.append(Term(factors=[(variable.name, level)]))
            columns.append([value == level for value in values])
        if not levels:
            terms.append(Term(factors=variable.factors or [(variable.name, None)]))
            columns.append(values)
        if not levels and is_volume(variable.name):
            terms.append(replace(terms[-1], cube_root=True))
            columns.append(np.cbrt(values).tolist())
    names = {name: variable.name for name, variable in adjusted.held.items()}
    for term in adjusted.terms:
        factors = [(names.get(name, name), level) for name, level in term.factors]
        if (renamed := replace(term, factors=factors)) not in terms:
            terms.append(renamed)
            columns.append(term_column(term, adjusted.columns).tolist())
    variables = {variable.name: variable for variable in (*covariates, *adjusted.held.values())}
    known = {name: study.column(variable, sample.members) for name, variable in variables.items()}
    needed = tuple(as_needed(v, known[name]) for name, v in variables.items() if not v.factors)
    varying = tuple(name for name, values in known.items() if len(set(values)) > 1)
    matrix = np.array(columns, dtype=float).T if columns else None
    design = replace(sample.design, covariates=matrix)
    return replace(sample, design=design, covariates=(*site, *varying)), tuple(terms), needed


def _beside_sites(covariates: Sequence[Variable], site: str, sample: Sample) -> list[Variable]:
    """The covariates without those that follow from the site, which a new site would not share."""
    if products := [own.name for own in covariates if site in dict(own.factors)]:
        raise UsageError(
            f"A site that is left out has no slope of its own, so a prediction with "
            f"{flag_name('site')} cannot take the covariate {products[0]!r}. Leave it out."
        )
    idle = () if sample.design.paired else sample.idle
    return [own for own in covariates if own.name not in (site, *idle)]


def term_values(terms: Sequence[Term], person: Mapping[str, Any]) -> Floats:
    """One person's row of a model, from their covariates by name."""
    columns = {name: [value] for name, value in person.items()}
    return np.array([term_column(term, columns)[0] for term in terms])


def views_of(
    models: Iterable[str], registry: Registry, format: int = MODEL_FORMAT
) -> dict[str, View]:
    """By name, the view of each of these models that has one, as a model of `format` means it."""
    former = defaults.FORMAT_1_VIEWS if format == 1 else {}
    names = (name for name in models if name not in (BASELINE, COMBINED))
    return {name: registry.view(former.get(name, name)) for name in names}


def needs_of(views: Mapping[str, View]) -> frozenset[str]:
    """What a scan must have to give these views."""
    return frozenset(map(stored_source, views.values()))


def fingerprints(views: Mapping[str, View], registry: Registry) -> dict[str, str]:
    """For each view, text that changes with its options or its algorithm."""
    return {
        name: registry.fingerprint(
            kind_of_view(view),
            without_network(name) if isinstance(view, KernelView) else specification(view),
        )
        for name, view in views.items()
    }


def compared_edges(store: Store, scan: int) -> Floats:
    """The edges by which a network is compared with a training set's."""
    return transformed(sampled_edges(store.network(scan)), store.kind)


def prediction_result(
    row: RowPlan, finished: PermutationResult, store: Store, registry: Registry, seed: int
) -> RowResult:
    """The tables of a finished row, and its model if it has one."""
    gains: Predictions = finished.evaluator.inner
    assert finished.views is not None
    design, names = row.design, (BASELINE, *gains.view_names)
    labels = [store.participant(member) for member in np.atleast_2d(row.members)[-1]]
    models = models_table(gains.held_out, finished.views, design, seed)
    predictions = predictions_table(gains.held_out, names, design, labels)
    tables = {"models": models, "predictions": predictions}
    if design.sites is not None:
        tables["sites"] = sites_table(gains.held_out, names, design, seed)
    if len(design.levels) > 2:
        tables["confusion"] = confusion_table(gains.held_out, names, design)
    rows = list(map(SavedModel.decode, models.rows()))
    best, predictor = leading(rows), None
    notes = (
        *row.notes,
        *finished.evaluator.extras().notes,
        *filter(None, [why_unsaved(row, gains)]),
    )
    fitted, terms = saved_models(row, gains)
    if fitted:
        saved, members = cast(SavedScans, store), row.members.tolist()
        digests = ["+".join(data_digests(saved, member)) for member in members]
        views = views_of(fitted, registry)
        is_compared = "networks" in needs_of(views) and store.kind not in FROM_LESION
        edges = (compared_edges(store, member) for member in members)
        predictor = Predictor(
            score=design.name,
            limits=() if design.levels else (design.values.min(), design.values.max()),
            levels=design.levels,
            cuts=row.cuts,
            group_shares=design.targets.mean(axis=0).round(3).tolist() if design.levels[2:] else (),
            sites=0 if design.sites is None else len(set(design.sites)),
            cycles=row.cycles,
            covariates=row.needed,
            terms=terms,
            models=fitted,
            kernels=fingerprints(views, registry),
            people=dict(zip(labels, digests, strict=True)),
            supported=[own.features for own in supported(rows) if own.features in fitted],
            fewest_regions=row.fewest_regions,
            typical=typical_network(np.array(list(edges))) if is_compared else None,
        )
    # A negative effect size keeps a model that is no better than the mean from counting as found.
    effect = best.gain if best.r2 >= 0 else min(best.gain, best.r2)
    where = "" if design.sites is None else " within sites"
    ends = float(best.gain_low), float(best.gain_high)
    gain = Effect(float(best.gain), *ends, f"held-out R² gained{where} with {best.features}")
    several = len(gains.view_names) > 1
    differences = {"differences": differences_table(gains, design, seed)} if several else {}
    return RowResult(
        plan=replace(row, notes=notes, features=gains.view_names),
        outcome=replace(finished.outcome, effect_size=float(effect), effect=gain),
        null_method=finished.draws.method,
        flips_signs=finished.draws.signs,
        label="−log10 of the smallest p over feature sets" if several else finished.evaluator.label,
        tables=tables | differences,
        predictor=predictor,
    )


class SavedScans(Store, Protocol):
    """A store that tells what each of its scans has."""

    @property
    def members(self) -> Sequence[Member]: ...

    def whole_masks(self, scans: Sequence[int]) -> Masks: ...


def data_digests(store: SavedScans, scan: int, *, every_kind: bool = False) -> Iterator[str]:
    """Digests of a scan's network and lesion, which identify a training person under any label.

    An empty lesion has none. Different masks can have the same loads, so the loads get a digest
    only if there is no mask, or with `every_kind`.
    """
    has = store.members[scan].has
    if "networks" in has and store.kind not in FROM_LESION:
        yield _digest(store.network(scan))
    if "masks" in has and len(voxels := store.whole_masks([scan]).voxels[0]):
        yield _digest(np.sort(voxels).astype(float))
    needs_loads = "lesion_loads" in has and (every_kind or "masks" not in has)
    if needs_loads and np.nan_to_num(loads := store.lesion_load(scan)).any():
        yield _digest(loads)


def _digest(values: Floats) -> str:
    rounded = np.nan_to_num(values).round(5) + 0.0  # adding 0 turns −0 into 0
    return hashlib.sha256(rounded.tobytes()).hexdigest()[:16]
