"""The paper's test for several groups."""

from dataclasses import dataclass

import numpy as np

from tlsm_bids import Cohort, Design, Effect, Evaluator, Statistic
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import WANG
from tlsm_plugins.statistics._gram import along, partial_r_squared, ratio, walk_within
from tlsm_plugins.statistics._shares import explained_share


@dataclass(frozen=True)
class Tanova(Statistic):
    """Topological ANOVA: squared distances summed between groups, over those within groups."""

    name = "tanova"
    accepts = frozenset({"two-groups", "several-groups", "blocks", "change"})
    references = (WANG,)
    procedure = "Wang et al., 2026"

    def methods(self) -> str:
        return "topological analysis of variance (T-ANOVA; Wang et al., 2026)"

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        return _BetweenOverWithin(cohort, design)


class _BetweenOverWithin(Evaluator):
    label = "φ = TSSB / TSSW"

    def __init__(self, cohort: Cohort, design: Design) -> None:
        self.effect_size = partial_r_squared(cohort.gram, design)
        self._cohort, self._design = cohort, design
        self._halves = cohort.squared_distances / 2  # so that each pair counts once
        self._total = float(self._halves.sum())
        self._members = design.groups == np.arange(len(design.levels))[:, None]

    def __call__(self, orders: Array) -> Array:
        return self._phi(along(self._halves, self._members.T * 1.0, orders))

    def walk(self, orders: Array, swaps: Array) -> Array:
        return self._phi(walk_within(self._halves, self._members, orders, swaps))

    def effect(self) -> Effect:
        return explained_share(self._cohort.gram, self._design)

    def _phi(self, within: Array) -> Array:
        return ratio(self._total - within, within, self._total)
