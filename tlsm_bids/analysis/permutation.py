"""Runs one statistic on one cohort and design."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tlsm_bids.core.inference.draws import Draws
from tlsm_bids.core.inference.linear import Correlations
from tlsm_bids.core.inference.maps import MapOutcome, map_test, reporting
from tlsm_bids.core.inference.scalar import scalar_test, views_test
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.errors import DataError, PluginError, UsageError, listing
from tlsm_bids.core.model.limits import MAX_PERMUTATIONS
from tlsm_bids.core.model.outcome import Outcome
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.stages.cohort import Cohort, at_each_scale, embedding_of
from tlsm_bids.core.stages.contracts import Statistic, reads_of
from tlsm_bids.core.stages.guards import Guarded, current_allowance

_TRAIT_WORDS = {
    "two-groups": "two groups",
    "several-groups": "more than two groups",
    "continuous": "a continuous score",
    "covariates": "covariates",
    "blocks": "blocks or pairs",
    "change": "after-minus-before differences",
    "interaction": "a moderator",
    "repeated": "repeated sessions",
}


@dataclass(frozen=True, eq=False)
class PermutationResult:
    """A finished test, and the evaluator of the scale with the smallest p."""

    outcome: Outcome
    evaluator: Guarded
    draws: Draws
    features: MapOutcome | None = None
    #: The name of that scale, if there were several.
    scale: str | None = None
    #: Each view's statistic and p, if the evaluator has views.
    views: Table | None = None
    #: The test of the evaluator's `weight_map`, if it has one.
    weights: MapOutcome | None = None
    #: By name, the p of each of the evaluator's `tested_parts`.
    parts: Mapping[str, float] = field(default_factory=dict)


def refusal(statistic: Statistic, design: Design) -> str | None:
    """What the statistic cannot take in this design, in words; None if it takes it."""
    lacking = design.traits - statistic.accepts
    # These two imply blocks and covariates, which would puzzle the user if they were named too.
    lacking = lacking & {"interaction", "repeated"} or lacking
    return listing(_TRAIT_WORDS[trait] for trait in sorted(lacking)) or None


def check_permutations(count: int | None) -> None:
    """Refuse a number of draws that is out of range."""
    if count is not None and not 1 <= count <= MAX_PERMUTATIONS:
        raise UsageError(f"Permutations must be from 1 to {MAX_PERMUTATIONS:,}, not {count:,}.")


def evaluators(statistic: Statistic, cohort: Cohort, design: Design) -> list[Guarded]:
    """The prepared statistic at each scale of the kernel, or just once if it uses none."""
    if "surfaces" in reads_of(statistic) and len(embedding_of(cohort).grams) > 1:
        raise UsageError(
            f"{statistic.name!r} tests the surfaces of one scale, and the kernel has several. "
            f"Give it one, such as {defaults.PAPER_KERNEL}."
        )
    if "gram" not in reads_of(statistic):
        return [Guarded(statistic, cohort, design)]
    views = at_each_scale(cohort)
    if views[0].squared_distances.max() <= 1e-12 * np.abs(views[0].gram).max():
        raise DataError("All the diagrams are the same, so there is nothing to test.")
    return [Guarded(statistic, view, design) for view in views]


def run_test(
    statistic: Statistic, cohort: Cohort, design: Design, wanted: int | None
) -> PermutationResult:
    """Permute, and count. `wanted` is the number of draws, or None for the statistic's own."""
    return _counted(statistic, evaluators(statistic, cohort, design), cohort, design, wanted)


def _counted(
    statistic: Statistic, scales: list[Guarded], cohort: Cohort, design: Design, wanted: int | None
) -> PermutationResult:
    if scales[0].parts:
        parts = {
            name: _counted(statistic, [evaluator], cohort, own, wanted)
            for name, (evaluator, own) in scales[0].parts.items()
        }
        weakest = max(parts.values(), key=lambda part: part.outcome.p)
        p = {name: part.outcome.p for name, part in parts.items()}
        outcome = replace(weakest.outcome, effect_size=None)
        return PermutationResult(outcome, scales[0], weakest.draws, parts=p)
    first, report = scales[0], current_allowance().report
    if design.flips and not first.flips_signs:
        raise PluginError(
            f"The test {statistic.name!r} accepts this design, whose `flips` is true, but its "
            "evaluator does not set flips_signs. Tell its author, or use another test."
        )
    draws = Draws.plan(
        design,
        wanted or statistic.permutations,
        cohort.seed,
        signs=first.flips_signs,
        can_walk=first.can_walk and not first.view_names and not first.maps and not first.weights,
        report=lambda share: report(f"{statistic.name} on {design.name}", share),
    )
    if first.maps:
        if len(scales) > 1:
            raise UsageError(f"{statistic.name!r} is a map, so it needs a kernel of one scale.")
        features = map_outcome(first, draws)
        outcome = replace(features.overall, effect_size=first.effect_size)
        return PermutationResult(outcome, first, draws, features)
    if first.view_names:
        if len(scales) > 1:
            raise UsageError(f"{statistic.name!r} has views, so it needs a kernel of one scale.")
        outcome, views = views_test(first, draws, summed=first.combines == "sum")
        words = {"description": first.view_descriptions} if first.view_descriptions else {}
        views = Table({"view": first.view_names, **views.columns, **words})
        outcome = replace(outcome, effect_size=first.effect_size)
        return PermutationResult(outcome, first, draws, views=views)
    outcome, best = scalar_test(scales, draws)
    scale = embedding_of(cohort).scales[best] if len(scales) > 1 else None
    outcome = replace(outcome, effect_size=scales[best].effect_size)
    if len(scales) == 1 and first.reported is not None:
        outcome = replace(outcome, statistic=float(first.reported), counted=outcome.statistic)
    weight_map = scales[best].weights
    weights = map_outcome(weight_map, draws) if weight_map else None
    return PermutationResult(outcome, scales[best], draws, scale=scale, weights=weights)


def map_outcome(evaluator: Guarded, draws: Draws) -> MapOutcome:
    """Test each feature of a map on these draws."""
    enhance = evaluator.enhance if evaluator.can_enhance else None
    family = evaluator.family_statistic if evaluator.has_family_statistic else None
    correlations = Correlations.of(evaluator.linear_model)
    outcome = map_test(evaluator, draws, evaluator.tail, enhance, family, correlations)
    if evaluator.reported is None:
        return outcome
    reported = np.asarray(evaluator.reported, dtype=float)
    if enhance is not None:  # the overall statistic stays the enhanced one, as p does
        return replace(outcome, statistic=reported)
    return reporting(outcome, reported, evaluator.tail, family)
