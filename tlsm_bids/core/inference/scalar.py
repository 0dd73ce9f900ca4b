"""The permutation test of a statistic that is one number, at one scale or at several."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Protocol

import numpy as np

from tlsm_bids.core.inference.draws import Draws
from tlsm_bids.core.inference.pvalues import Tally
from tlsm_bids.core.inference.smallest_p import smallest_p
from tlsm_bids.core.inference.spool import Spool
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.outcome import Outcome
from tlsm_bids.core.model.table import Table

#: Elements in a batch of orders: small enough to stay in the processor's cache.
_BATCH_ELEMENTS = 1 << 15


class Scalar(Protocol):
    """A statistic that is larger the stronger the evidence."""

    def __call__(self, orders: Ints) -> Floats: ...

    def walk(self, orders: Ints, swaps: Ints) -> Floats: ...


def scalar_test(scales: Sequence[Scalar], draws: Draws) -> tuple[Outcome, int]:
    """Test a statistic; also return the index of the scale with the smallest p.

    Several scales see the same relabellings. The statistic is then -log10 of the smallest p,
    calibrated against its own permutation distribution, which corrects for the choice of scale.
    """
    observed = np.array([scale(draws.observed)[0] for scale in scales], dtype=float)
    if len(scales) == 1:
        tally = Tally(observed[0], draws)
        for values in _null(scales[0], draws):
            tally.add(values)
        return tally.outcome(), 0

    with ExitStack() as stack:
        nulls = [stack.enter_context(closing(Spool())) for _ in scales]
        for scale, null in zip(scales, nulls, strict=True):
            for values in _null(scale, draws):
                null.add(values[: draws.count - null.size])
        combined = smallest_p(observed, nulls, draws)
    return combined.outcome, int(np.argmin(combined.alone))


def views_test(statistic: Scalar, draws: Draws, *, summed: bool = False) -> tuple[Outcome, Table]:
    """Test a statistic that has a column for each view, as `scalar_test` does several scales.

    If `summed`, the statistic is the sum of the views' -log10 p, and not the largest of them. The
    table has each view's statistic, its own p, and its p corrected for the other views.
    """
    batches = _observed_and_null(statistic, draws)
    observed = next(batches)[0].astype(float)
    with ExitStack() as stack:
        nulls = [stack.enter_context(closing(Spool())) for _ in observed]
        for batch in batches:
            for null, values in zip(nulls, batch.T.astype(float), strict=True):
                null.add(values)
        combined = smallest_p(observed, nulls, draws, summed=summed)
        outcome, corrected = combined.outcome, combined.corrected
        if len(nulls) == 1:
            tally = Tally(observed[0], draws)
            for values in nulls[0]:
                tally.add(values)
            outcome, corrected = tally.outcome(), combined.alone
    return outcome, Table({"statistic": observed, "p": combined.alone, "p_corrected": corrected})


def _observed_and_null(statistic: Scalar, draws: Draws) -> Iterator[Floats]:
    """The values of the real labels, then of each batch of draws."""
    if size := getattr(statistic, "draws_at_once", None):
        # Every call to such a statistic is costly, so the real labels go with the first draws.
        batches = draws.batches(size)
        yield from np.split(statistic(np.vstack([draws.observed, next(batches)])), [1])
        yield from map(statistic, batches)
    else:
        yield statistic(draws.observed)
        yield from _null(statistic, draws)


def _null(statistic: Scalar, draws: Draws) -> Iterator[Floats]:
    if draws.method == "walk":
        for orders, swaps in draws.stretches():
            yield statistic.walk(orders, swaps).ravel()
    else:
        size = max(128, _BATCH_ELEMENTS // len(draws.design))
        # A short run is of a costly statistic, and smaller batches let its progress show.
        size = size if draws.count > 1000 else 100
        for batch in draws.batches(size):
            yield statistic(batch)
