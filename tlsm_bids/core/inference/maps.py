"""The permutation test of many features at once, with family-wise p from the maximum."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlsm_bids.core.inference.draws import Draws
from tlsm_bids.core.inference.linear import Correlations
from tlsm_bids.core.inference.pvalues import Tally, p_value, tie_floor
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.outcome import Outcome

_BATCH_ELEMENTS = 1 << 20
#: Counting goes through a batch in parts of this size, which stay in the processor's cache.
_PART_ELEMENTS = 1 << 18


@dataclass(frozen=True, eq=False)
class MapOutcome:
    """Each feature's statistic and p-values."""

    overall: Outcome
    statistic: Floats
    p: Floats
    p_fwe: Floats


def map_test(
    evaluate: Callable[[NDArray[Any]], Floats],
    draws: Draws,
    tail: str,
    enhance: Callable[[Floats], Floats] | None = None,
    family_statistic: Callable[[Floats], Floats] | None = None,
    correlations: Correlations | None = None,
) -> MapOutcome:
    """Test each column of `evaluate`'s (draws, features) values (Nichols and Holmes 2002).

    `enhance` turns signed values into cluster scores, which then give the family-wise p.
    `family_statistic` gives each draw's one number for that p, in place of the largest score.
    `correlations` is a quicker way to the same counts.
    """

    def one_number(values: Floats, maxima: Floats) -> Floats:
        if family_statistic is not None:
            return family_statistic(values)
        return maxima if enhance is None else enhance(values).max(axis=1)

    statistic = evaluate(draws.observed).astype(float)
    (single,) = evidence(statistic, tail)
    pooled = single if enhance is None else enhance(statistic)[0]
    by_rank = np.argsort(pooled)
    tally = Tally(family_statistic(statistic)[0] if family_statistic else pooled.max(), draws)
    reached = np.zeros(len(single), dtype=np.int64)
    outranked = np.zeros(len(single) + 1, dtype=np.int64)
    single_floors: dict[Any, Floats] = {}
    pooled_floors: dict[Any, Floats] = {}
    correlation_floor = None
    for batch in draws.batches(int(np.clip(_BATCH_ELEMENTS // len(single), 64, 250))):
        if correlations is not None and correlation_floor is not None:
            values = correlations(batch)
            turned = evidence(values, tail, out=values)
            maxima = correlations.to_t(_count(turned, "greater", correlation_floor, reached))
        else:
            values = evaluate(batch)
            if values.dtype not in single_floors:
                single_floors[values.dtype] = tie_floor(single, values)
            floor = single_floors[values.dtype]
            maxima = one_number(values, _count(values, tail, floor, reached)).astype(values.dtype)
            if correlations is not None and enhance is None and family_statistic is None:
                correlation_floor = correlations.from_t(floor)
            del values  # with a million voxels, two batches at once would be half a gigabyte
        if maxima.dtype not in pooled_floors:
            pooled_floors[maxima.dtype] = tie_floor(pooled[by_rank], maxima)
        np.add.at(outranked, np.searchsorted(pooled_floors[maxima.dtype], maxima, side="right"), 1)
        tally.add(maxima)
    reached_by_maximum = np.empty_like(reached)
    reached_by_maximum[by_rank] = draws.count - np.cumsum(outranked)[:-1]
    return MapOutcome(
        tally.outcome(), statistic[0], p_value(reached, draws), p_value(reached_by_maximum, draws)
    )


def reporting(
    outcome: MapOutcome,
    reported: Floats,
    tail: str,
    family_statistic: Callable[[Floats], Floats] | None = None,
) -> MapOutcome:
    """The outcome with `reported` in place of the values on which its p were counted.

    The overall value is that of the feature which gave the overall p, and need not be the largest.
    """
    peak = evidence(outcome.statistic, tail).argmax()
    values = reported[None]
    overall = family_statistic(values)[0] if family_statistic else evidence(reported, tail)[peak]
    return replace(
        outcome,
        statistic=reported,
        overall=replace(
            outcome.overall, statistic=float(overall), counted=outcome.overall.statistic
        ),
    )


def critical_value(outcome: Outcome, alpha: float) -> float:
    """The score that a place must exceed for a family-wise p under `alpha`; it may be infinite."""
    falling = np.sort(outcome.null)[::-1]
    reaching = np.arange(len(falling))
    if outcome.exact:
        p = np.maximum(reaching, 1) / len(falling)
    else:
        p = (reaching + 1) / (len(falling) + 1)
    return float(falling[p < alpha][-1]) if p[0] < alpha else np.inf


def evidence(values: Floats, tail: str, out: Floats | None = None) -> Floats:
    """The values turned so that larger is stronger."""
    if tail == "two-sided":
        return np.abs(values, out=out)
    return np.negative(values, out=out) if tail == "less" else values


def _count(values: Floats, tail: str, floor: Floats, reached: Ints) -> Floats:
    """Add the draws that reach each feature's floor to `reached`; return each draw's maximum."""
    maxima = np.empty(len(values), values.dtype)
    # A batch has under 256 rows, so bytes can count it, which is several times quicker.
    counts = np.zeros(len(floor), np.uint8)
    rows = max(_PART_ELEMENTS // len(floor), 1)
    for start in range(0, len(values), rows):
        part = evidence(values[start : start + rows], tail)
        part.max(axis=1, out=maxima[start : start + rows])
        reaches = (part >= floor).view(np.uint8)
        counts += reaches[0] if rows == 1 else reaches.sum(axis=0, dtype=np.uint8)
    reached += counts
    return maxima
