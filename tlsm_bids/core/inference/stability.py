"""How much of a map would be found again: the people are split into disjoint halves many times.

Even the peak of pure noise is stable within its own sample, since both halves helped to make it
the peak. So each split also maps a shuffled score, and follows that map's peak in the same way.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tlsm_bids.core.inference.designs import check_design
from tlsm_bids.core.inference.linear import Subset
from tlsm_bids.core.inference.maps import evidence
from tlsm_bids.core.inference.relabelling import random_orders
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.effects import Stability
from tlsm_bids.core.model.errors import DataError

#: The share of a map's places that count as its strongest.
STRONGEST = 0.1
#: A smaller study would have halves of under six people.
FEWEST_PEOPLE = 12
#: In a larger map, this many places give the halves' correlation and the strongest tenth's edge.
_SAMPLED_PLACES = 20_000
_BATCH_ELEMENTS = 1 << 23
#: Blocks with fewer rows than this, on average, stay whole: half of one would be too small.
_SPLIT_BLOCKS_FROM = 4

#: Gives a row of values for each design of each subset, with NaN where a column is not testable.
Refit = Callable[[Sequence[Subset]], Floats]


def split_halves(
    refit: Refit, design: Design, maps: Sequence[Ints], tail: str, splits: int, seed: int
) -> list[tuple[Floats, Stability]]:
    """For each map, given as its places' columns: each place's stability, and the whole map's.

    Raise DataError if the people cannot be halved.
    """
    if design.people.max() + 1 < FEWEST_PEOPLE:
        raise DataError(f"It takes {FEWEST_PEOPLE} people to compare two halves.")
    rng, tallies = np.random.default_rng([seed, 5]), [_Tally(own, tail) for own in maps]
    features = max(int(own.max()) for own in maps) + 1
    at_once = max(_BATCH_ELEMENTS // (5 * features), 1)
    for start in range(0, splits, at_once):
        count = min(at_once, splits - start)
        if subsets := [subset for _ in range(count) for subset in _one_split(design, rng)]:
            values = refit(subsets)
            for of_split in values.reshape(-1, 5, values.shape[1]):
                for tally in tallies:
                    tally.add(*of_split)
    if 2 * max(tally.splits for tally in tallies) < splits:
        raise DataError("Half of the people are too few for this map.")
    return [tally.result() for tally in tallies]


def halves(design: Design, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The rows of two random halves, alike in groups and blocks. A person's sessions stay whole."""
    blocks = np.zeros(len(design), dtype=np.intp) if design.blocks is None else design.blocks
    block = np.unique(blocks, return_inverse=True)[1]
    is_small = len(design) < _SPLIT_BLOCKS_FROM * (block.max() + 1)
    if design.paired or design.repeated or is_small:
        side = rng.permutation(block.max() + 1)[block]
    else:
        groups = design.groups if design.levels else np.zeros(len(design))
        dealt = np.argsort(np.lexsort((rng.random(len(design)), block, groups)))
        side = dealt + rng.integers(2)
    return np.flatnonzero(side % 2 == 0), np.flatnonzero(side % 2 == 1)


def shuffled(design: Design, rng: np.random.Generator) -> Design:
    """The design with what it tests dealt out again, and what it holds fixed left in place."""
    (order,) = random_orders(design, 1, rng)
    if design.products is not None:
        return replace(design, products=design.residualise(design.products)[order])
    if design.levels:
        return replace(design, values=design.values[order])
    rest = design.residualise(design.values)
    return replace(design, values=design.values - rest + rest[order])


def _one_split(design: Design, rng: np.random.Generator) -> Iterator[Subset]:
    """Two halves under the real and a shuffled score, and everyone under that; or else nothing."""
    other = shuffled(design, rng)
    subsets = [(rows, [design.select(rows), other.select(rows)]) for rows in halves(design, rng)]
    subsets.append((np.arange(len(design)), [other]))
    try:
        for _, designs in subsets:
            for own in designs:
                check_design(own)
    except DataError:
        return
    yield from subsets


class _Tally:
    """Follows one map through the splits."""

    def __init__(self, columns: Ints, tail: str) -> None:
        self._columns, self._tail = columns, tail
        self._distinct = np.unique(columns)
        self._sample = columns
        if len(columns) > _SAMPLED_PLACES:
            self._sample = np.random.default_rng(0).choice(columns, _SAMPLED_PLACES, replace=False)
        self._in_both = np.zeros(columns.max() + 1, dtype=np.intp)
        self._real: list[float] = []
        self._null: list[tuple[float, bool]] = []

    @property
    def splits(self) -> int:
        """The number of splits in which both halves gave a map."""
        return len(self._real)

    def add(self, a: Floats, null_a: Floats, b: Floats, null_b: Floats, null: Floats) -> None:
        """Count one split: each half's real and shuffled values, and everyone's shuffled ones."""
        if not math.isnan(r := self._correlation(a, b)):
            self._real.append(r)
            columns = slice(len(self._in_both))
            self._in_both += self._is_strong(a, columns) & self._is_strong(b, columns)
        whole = evidence(null[self._distinct], self._tail)
        if not (math.isnan(r := self._correlation(null_a, null_b)) or np.isnan(whole).all()):
            peak = self._distinct[[np.nanargmax(whole)]]
            recurs = self._is_strong(null_a, peak) & self._is_strong(null_b, peak)
            self._null.append((r, bool(recurs[0])))

    def result(self) -> tuple[Floats, Stability]:
        """Each place's share of the splits, and the means over them. Without any, they are NaN."""
        if not (self._real and self._null):
            return np.full(len(self._columns), np.nan), Stability(0, np.nan, np.nan, np.nan)
        null_r, null_peak = np.mean(self._null, axis=0).tolist()
        whole = Stability(self.splits, float(np.mean(self._real)), null_r, null_peak)
        return self._in_both[self._columns] / self.splits, whole

    def _is_strong(self, values: Floats, columns: Ints | slice) -> np.ndarray:
        strengths = evidence(values[self._sample], self._tail)
        strengths[np.isnan(strengths)] = -np.inf
        rank = len(strengths) - math.ceil(round(STRONGEST * len(strengths), 9))
        return evidence(values[columns], self._tail) >= np.partition(strengths, rank)[rank]

    def _correlation(self, first: Floats, second: Floats) -> float:
        pairs = np.array([first[self._sample], second[self._sample]], dtype=float)
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        if pairs.shape[1] < 3 or not np.ptp(pairs, axis=1).all():
            return math.nan
        return float(np.corrcoef(pairs)[0, 1])
