"""The permutation test of many features at once, with family-wise p from the maximum."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlsm_bids.inference.draws import Draws
from tlsm_bids.inference.pvalues import Tally, p_value, tie_floor
from tlsm_bids.model.arrays import Floats
from tlsm_bids.model.outcome import Outcome

_BATCH_ELEMENTS = 1 << 20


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
) -> MapOutcome:
    """Test each column of `evaluate`'s (draws, features) values (Nichols and Holmes 2002).

    `enhance` turns signed values into cluster scores, which then give the family-wise p.
    """

    def scores(values: Floats) -> tuple[Floats, Floats]:
        pooled = None if enhance is None else enhance(values)
        if tail == "two-sided":
            values = np.abs(values)
        elif tail == "less":
            values = -values
        return values, values if pooled is None else pooled

    statistic = evaluate(draws.observed).astype(float)
    (single,), (pooled,) = scores(statistic)
    by_rank = np.argsort(pooled)
    tally = Tally(pooled.max(), draws)
    reached = np.zeros(len(single), dtype=np.int64)
    outranked = np.zeros(len(single) + 1, dtype=np.int64)
    floors: dict[Any, tuple[Floats, Floats]] = {}
    for batch in draws.batches(int(np.clip(_BATCH_ELEMENTS // len(single), 64, 250))):
        values, null_pooled = scores(evaluate(batch))
        maxima = null_pooled.max(axis=1).astype(values.dtype)
        if values.dtype not in floors:
            floors[values.dtype] = (tie_floor(single, values), tie_floor(pooled[by_rank], maxima))
        single_floor, pooled_floor = floors[values.dtype]
        # A batch has under 256 rows, so bytes can count it, which is several times quicker.
        reached += (values >= single_floor).view(np.uint8).sum(axis=0, dtype=np.uint8)
        np.add.at(outranked, np.searchsorted(pooled_floor, maxima, side="right"), 1)
        tally.add(maxima)
    reached_by_maximum = np.empty_like(reached)
    reached_by_maximum[by_rank] = draws.count - np.cumsum(outranked)[:-1]
    return MapOutcome(
        tally.outcome(), statistic[0], p_value(reached, draws), p_value(reached_by_maximum, draws)
    )
