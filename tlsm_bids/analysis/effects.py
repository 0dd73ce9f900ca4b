"""How large a finished test's effect is, at its places and in its row, and how stable its map."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from typing import TypeVar

import numpy as np

from tlsm_bids.analysis.permutation import PermutationResult
from tlsm_bids.core.inference.linear import LinearModel, Subset
from tlsm_bids.core.inference.maps import MapOutcome
from tlsm_bids.core.inference.stability import Refit, split_halves
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.effects import Effect, Effects
from tlsm_bids.core.model.errors import DamagedError, DataError, PluginError, UsageError
from tlsm_bids.core.model.extras import FeatureMap
from tlsm_bids.core.model.results import ALPHA, MapResult, RowPlan
from tlsm_bids.core.model.table import Table, described_columns
from tlsm_bids.core.stages.cohort import Cohort, select_rows
from tlsm_bids.core.stages.contracts import Statistic
from tlsm_bids.core.stages.guards import Guarded

#: The number of splits for a map of a linear model, and for any other, which is slower.
SPLITS, SLOW_SPLITS = 100, 25

_STRONGEST = {
    "participant_id": "Participant.",
    "observed": "The score, or the group's number from 0.",
    "value": "What the test measures at its strongest place, before any adjustment.",
}

E = TypeVar("E", Effect, Effects)


def with_effects(
    maps: Sequence[MapResult],
    finished: PermutationResult,
    statistic: Statistic,
    cohort: Cohort,
    row: RowPlan,
    *,
    always_halved: bool = False,
) -> tuple[tuple[MapResult, ...], tuple[str, ...]]:
    """A finished test's maps with their places' effects, and any notes on what they lack.

    If the test of the map is significant, or if `always_halved`, they get their stability too.
    `maps` come from `result_maps`, and `statistic`, `cohort` and the design are those of the test.
    """
    found = [replace(own, effects=_as_asked(own.where.effects, row)) for own in maps]
    outcome, notes = finished.features or finished.weights, []
    if outcome is None:
        return tuple(found), ()
    evaluator = finished.evaluator.weights or finished.evaluator
    columns = [np.asarray(own.columns) for own in evaluator.maps]
    try:
        if (effects := _as_asked(_place_effects(evaluator), row)) is not None:
            for index, own in enumerate(columns):
                found[index] = replace(found[index], effects=effects.select(own))
    except DataError as error:
        notes.append(f"The places have no effects. {error}")
    if always_halved or outcome.overall.p < ALPHA:
        refit, splits = _refit(evaluator, statistic, cohort, of_weights=finished.features is None)
        try:
            halved = split_halves(refit, row.design, columns, evaluator.tail, splits, cohort.seed)
            for index, (places, whole) in enumerate(halved):
                if whole.splits:
                    found[index] = replace(found[index], stability=places, halves=whole)
        except DamagedError:
            raise
        except (DataError, UsageError, PluginError) as error:  # the test itself still stands
            notes.append(f"The map's stability is unknown. {error}")
    return tuple(found), tuple(notes)


def row_effect(finished: PermutationResult, maps: Sequence[MapResult], row: RowPlan) -> Effect:
    """The test's own effect, or else that at its map's peak. Raise DataError to say why not."""
    effect = _as_asked(finished.evaluator.effect(), row)
    if effect is None and (features := finished.features) is not None:
        effect = next(_at_column(maps, _peak(features)), None)
    if effect is None:
        raise DataError("This test gives none.")
    if not np.isfinite(astuple(effect)[:3]).all():
        raise DataError("These people are too few, or too alike, to give one.")
    return effect


def strongest_table(finished: PermutationResult, cohort: Cohort, design: Design) -> Table | None:
    """Each row's score, and its value at the strongest place; None if the test gives none."""
    evaluator, values = finished.evaluator, finished.evaluator.effect_values()
    if values is None and finished.features and (model := _model(evaluator)):
        peak, columns = _peak(finished.features), evaluator.model_columns
        values = model.feature(peak if columns is None else int(columns[peak]))
    if values is None:
        return None
    people = [f"sub-{label}" for label in cohort.participants]
    return described_columns(_STRONGEST, people, design.values, values)


def _peak(features: MapOutcome) -> int:
    """The column of the place that the tables and the answer name first."""
    return int(np.lexsort((-np.abs(features.statistic), features.p_fwe))[0])


def _at_column(maps: Sequence[MapResult], column: int) -> Iterator[Effect]:
    for own in maps:
        if own.p is not None and own.effects is not None:
            for place in np.flatnonzero(np.asarray(own.where.columns) == column)[:1]:
                yield own.effects.at(int(place))


def _as_asked(effect: E | None, row: RowPlan) -> E | None:
    """Add to a unit what only the plan knows: that the score is a change, or is not adjusted."""
    if effect is None:
        return None
    unit, design = effect.unit, row.design
    if not design.levels and unit.startswith(f"{design.name} "):
        unit = row.subject + unit.removeprefix(design.name)
    has_site_terms = design.sites is not None and design.blocks is not None
    # With no columns, the covariates only confine the shuffles. The sites' terms are the blocks'.
    if len(row.covariates) > has_site_terms and design.covariates is None:
        unit += ", unadjusted"
    return replace(effect, unit=unit)


def _model(evaluator: Guarded) -> LinearModel | None:
    return evaluator.effect_model or evaluator.linear_model


def _place_effects(evaluator: Guarded) -> Effects | None:
    if (own := evaluator.place_effects()) is not None or (model := _model(evaluator)) is None:
        return own
    effects = model.effects(measure=evaluator.measure, step=evaluator.feature_step)
    return effects if evaluator.model_columns is None else effects.select(evaluator.model_columns)


def _refit(
    evaluator: Guarded, statistic: Statistic, cohort: Cohort, of_weights: bool
) -> tuple[Refit, int]:
    """The quickest way to compute the map among some of the people, and how often to split."""
    model, chosen = _model(evaluator), evaluator.model_columns

    def from_model(subsets: Sequence[Subset]) -> Floats:
        assert model is not None
        return model.among(subsets)[:, slice(None) if chosen is None else chosen]

    def one_by_one(subsets: Sequence[Subset]) -> Floats:
        once = evaluator.refit if evaluator.can_refit else prepared_again
        return np.array([once(rows, design) for rows, designs in subsets for design in designs])

    def prepared_again(rows: np.ndarray, design: Design) -> Floats:
        values = np.full(evaluator.columns, np.nan)
        try:
            half = Guarded(statistic, select_rows(cohort, rows), design)
        except DamagedError:
            raise
        except DataError:
            return values
        half = (half.weights or half) if of_weights else half
        real = np.ones(len(design)) if half.flips_signs else np.arange(len(design))
        observed = half(real[None])[0] if half.reported is None else np.asarray(half.reported)
        known = {place: column for own in half.maps for place, column in _places(own)}
        for place, column in (pair for own in evaluator.maps for pair in _places(own)):
            if place in known:
                values[column] = observed[known[place]]
        return values

    if model is not None and not evaluator.can_refit:
        return from_model, SPLITS
    return one_by_one, SLOW_SPLITS


def _places(where: FeatureMap) -> Iterator[tuple[tuple[object, ...], int]]:
    """Each place, named so that another cohort's map would name it alike, with its column."""
    places = where.places.reshape(len(where.places), -1).tolist()
    for place, column in zip(places, np.asarray(where.columns).tolist(), strict=True):
        yield (where.kind, *place), column
