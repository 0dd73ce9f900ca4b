"""The smallest p of several scales or views, or the sum of their log p, on the same draws.

Every draw is ranked among all the others in each scale, so all must be kept. They wait in
temporary files, and are ranked block by block.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np

from tlsm_bids.core.inference.draws import Draws
from tlsm_bids.core.inference.pvalues import Tally, floor_by_sample, p_value, sampling_step
from tlsm_bids.core.inference.relabelling import STRETCH
from tlsm_bids.core.inference.spool import Spool
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.outcome import Outcome


@dataclass(frozen=True, eq=False)
class SmallestP:
    """The test, whose statistic is -log10 of the smallest p or of their product, and each p."""

    outcome: Outcome
    #: Each scale's own p, and that p corrected by the null of the smallest (the single-step
    #: method of Westfall and Young 1993).
    alone: Floats
    corrected: Floats


def smallest_p(
    observed: Floats, nulls: Sequence[Spool], draws: Draws, *, summed: bool = False
) -> SmallestP:
    """Combine the scales, given each one's observed value and its values in the draws."""
    pool = draws.count + (draws.method != "exact")
    with ExitStack() as stack:
        ranks = [stack.enter_context(closing(Spool())) for _ in nulls]
        scales = zip(observed, nulls, ranks, strict=True)
        own = np.array([_rank(value, null, into, draws) for value, null, into in scales])

        def combined(counts: Ints) -> Floats:
            surprises = 0.0 - np.log10(counts / pool)
            return np.asarray(surprises.sum(axis=0) if summed else surprises.max(axis=0))

        tally = Tally(float(combined(own)), draws)
        reached = np.zeros(len(own), dtype=int)
        for block in _together(ranks):
            least = block.min(axis=0)
            tally.add(combined(block))
            reached += [np.count_nonzero(least <= each) for each in own]
        outcome = tally.outcome()
        error = outcome.p_se if summed else max(outcome.p_se, _error_of_minimum(own, ranks, draws))
    return SmallestP(replace(outcome, p_se=error), own / pool, p_value(reached, draws))


def _rank(observed: float, null: Spool, ranks: Spool, draws: Draws) -> int:
    """Count the values that reach each draw into `ranks`, and return the observed value's count.

    The observed value counts too, unless the draws are an enumeration, which holds it already.
    """
    sample = null.every(sampling_step(null.size))
    with closing(Spool()) as runs:
        for block in null:
            runs.add(np.sort(block))

        def reaching(values: Floats) -> Ints:
            order = np.argsort(values)  # a search is far quicker for sorted values
            floors = floor_by_sample(values[order].astype(float), sample)
            found = (observed >= floors.astype(float)) * int(draws.method != "exact")
            for run in runs:
                found += len(run) - np.searchsorted(run, floors)
            counts = np.empty(len(values), dtype=np.int32)
            counts[order] = np.maximum(found, 1)
            return counts

        for block in null:
            ranks.add(reaching(block))
        return int(reaching(np.array([observed]))[0])


def _together(ranks: Sequence[Spool]) -> Iterator[Ints]:
    """Blocks of ranks, with a row for each scale."""
    return map(np.array, zip(*ranks, strict=True))


def _error_of_minimum(own: Ints, ranks: Sequence[Spool], draws: Draws) -> float:
    """The Monte Carlo error of the calibrated p, by the delta method.

    The smallest p is itself estimated, and so is each scale's threshold for it. A draw's
    influence is 1{any scale passes} + Σ_s w_s (1{the best passes} - 1{s passes}), where w_s is
    the chance that scale s, when at its threshold, has the smallest p.
    """
    if draws.method == "exact":
        return 0.0
    best, limit = int(np.argmin(own)), int(own.min())
    weights = _chances_of_leading(ranks, limit, max(min(limit, draws.count - limit) // 2, 5))
    together = STRETCH if draws.method == "walk" else 1
    count, total, squares = 0, 0.0, 0.0
    for block in _together(ranks):
        passes = block <= limit
        influence = passes.any(axis=0).astype(float)
        for weight, passed in zip(weights, passes, strict=True):
            influence += weight * (1.0 * passes[best] - passed)
        sums = np.add.reduceat(influence, np.arange(0, len(influence), together))
        count, total, squares = count + len(sums), total + sums.sum(), squares + sums @ sums
    return float(np.sqrt(max(squares - total**2 / count, 0.0)) / draws.count)


def _chances_of_leading(ranks: Sequence[Spool], limit: int, width: int) -> Floats:
    """For each scale, how often it has the smallest p when its rank is near `limit`."""
    leads, counts = np.zeros((2, len(ranks)))
    for block in _together(ranks):
        is_least = block == block.min(axis=0)
        ties = is_least.sum(axis=0)
        for scale, row in enumerate(block):
            near = np.abs(row - limit) <= width
            leads[scale] += (is_least[scale, near] / ties[near]).sum()
            counts[scale] += np.count_nonzero(near)
    return leads / np.maximum(counts, 1)
