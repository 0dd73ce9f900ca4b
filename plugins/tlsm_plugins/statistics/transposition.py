"""The paper's test for two groups."""

from dataclasses import dataclass

import numpy as np

from tlsm_bids import Cohort, Design, Effect, Evaluator, Statistic
from tlsm_plugins._arrays import Array, double_centred
from tlsm_plugins._references import WANG
from tlsm_plugins.statistics._gram import along, partial_r_squared, walk_within
from tlsm_plugins.statistics._shares import explained_share


@dataclass(frozen=True)
class Transposition(Statistic):
    """Squared distance between two groups' mean diagrams: wᵀGw, with w = 1/m or -1/n."""

    name = "transposition"
    accepts = frozenset({"two-groups", "blocks", "change"})
    references = (WANG,)
    procedure = "Wang et al., 2026"

    def methods(self) -> str:
        return "the transposition test of the distance between group means (Wang et al., 2026)"

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        return _MeanDistance(cohort.gram, design)


class _MeanDistance(Evaluator):
    label = "squared distance between group means"

    def __init__(self, gram: Array, design: Design) -> None:
        self.effect_size = partial_r_squared(gram, design)
        # Once G is centred, wᵀGw = (1/m + 1/n)² 1ᵀG1 over either group, so one group is followed.
        self._gram = double_centred(gram) * np.sum(1 / design.sizes) ** 2
        self._first, self._design = design.groups == 0, design

    def __call__(self, orders: Array) -> Array:
        return along(self._gram, self._first[:, None] * 1.0, orders)

    def walk(self, orders: Array, swaps: Array) -> Array:
        return walk_within(self._gram, self._first[None, :], orders, swaps)

    def effect(self) -> Effect:
        return explained_share(self._gram, self._design)
