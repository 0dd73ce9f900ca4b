"""The permutation test of a statistic that is one number, at one scale or at several."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from tlsm_bids.inference.draws import Draws
from tlsm_bids.inference.pvalues import Tally, tie_floor
from tlsm_bids.model.arrays import Floats, Ints
from tlsm_bids.model.outcome import Outcome

#: Elements in a batch of orders: small enough to stay in the processor's cache.
_BATCH_ELEMENTS = 1 << 15


class Scalar(Protocol):
    """A statistic that is larger the stronger the evidence."""

    def __call__(self, orders: Ints) -> Floats: ...

    def walk(self, orders: Ints, swaps: Ints) -> Floats: ...


def scalar_test(scales: Sequence[Scalar], draws: Draws) -> tuple[Outcome, int]:
    """Test a statistic; also return the index of the scale with the smallest p.

    Several scales see the same relabellings. The statistic is then -log10 of the smallest p,
    calibrated against its own permutation distribution, so that choosing the scale is paid for.
    """
    observed = np.array([scale(draws.observed)[0] for scale in scales], dtype=float)
    if len(scales) == 1:
        tally = Tally(observed[0], draws)
        for values in _null(scales[0], draws):
            tally.add(values)
        return tally.outcome(), 0

    smallest = np.full(1 + draws.count, np.inf)
    observed_p = []
    for scale, value in zip(scales, observed, strict=True):
        null = np.concatenate(list(_null(scale, draws)))[: draws.count]
        everything = np.append(value, null)
        pool = np.sort(null if draws.method == "exact" else everything)
        reached = len(pool) - np.searchsorted(pool, tie_floor(everything, null.dtype))
        p = np.maximum(reached, 1) / len(pool)
        observed_p.append(p[0])
        np.minimum(smallest, p, out=smallest)
    evidence = 0.0 - np.log10(smallest)
    tally = Tally(evidence[0], draws)
    tally.add(evidence[1:])
    return tally.outcome(), int(np.argmin(observed_p))


def _null(statistic: Scalar, draws: Draws) -> Iterator[Floats]:
    if draws.method == "walk":
        for orders, swaps in draws.stretches():
            yield statistic.walk(orders, swaps).ravel()
    else:
        size = max(128, _BATCH_ELEMENTS // len(draws.design))
        # A short run is of a costly statistic, and smaller batches let its progress show.
        for batch in draws.batches(size if draws.count > 1000 else 100):
            yield statistic(batch)
