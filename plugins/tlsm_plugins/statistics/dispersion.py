"""PERMDISP."""

from dataclasses import dataclass, replace

import numpy as np

from tlsm_bids import (
    Cohort,
    Design,
    Effect,
    Evaluator,
    Extras,
    Plot,
    Statistic,
    Table,
    option,
    robust_slopes,
)
from tlsm_plugins._arrays import Array, double_centred
from tlsm_plugins._references import work
from tlsm_plugins.statistics._gram import ratio


@dataclass(frozen=True)
class Dispersion(Statistic):
    """Do groups differ in spread? ANOVA's F on each person's distance to the group's centroid.

    The centroids are found anew for each relabelling, which makes the test exact.
    """

    name = "dispersion"
    evidence_of = "the spread of the diagrams"
    accepts = frozenset({"two-groups", "several-groups", "blocks", "change"})
    allows_unequal_spread = True
    references = (work("anderson2006"),)

    bias_adjust: bool = option(
        True, "scale distances by sqrt(n/(n-1)), since a small group lies nearer its own centroid"
    )

    def methods(self) -> str:
        bias = ", adjusted for small groups" if self.bias_adjust else ""
        return f"a test of dispersion about group centroids{bias} (PERMDISP; Anderson, 2006)"

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        return _Spread(cohort, design, self.bias_adjust)


class _Spread(Evaluator):
    label = "F on distances to group centroids"

    def __init__(self, cohort: Cohort, design: Design, bias_adjust: bool) -> None:
        self._participants, self._design = cohort.participants, design
        self._squared = cohort.squared_distances
        self._scale = design.sizes / (design.sizes - bias_adjust)
        between, within = self._sums_of_squares(np.arange(len(design))[None, :])
        total = float(between[0] + within[0])
        self.effect_size = float(between[0]) / total if total else 0.0

    def __call__(self, orders: Array) -> Array:
        groups = len(self._design.levels)
        between, within = self._sums_of_squares(orders)
        scale = (len(self._design) - groups) / (groups - 1)
        return ratio(between, within, self._squared.mean()) * scale

    def effect(self) -> Effect:
        groups = self._design.groups
        distances = self._distances(groups[None, :]).T
        # Each person also moves their centroid, and so the others' distances. That averages to 0.
        for group in range(len(self._design.levels)):
            own = np.flatnonzero(groups == group)
            products = double_centred(self._squared[np.ix_(own, own)]) / -2
            lengths = np.where(distances[own] > 1e-6 * distances.max(), distances[own], np.inf)
            distances[own] -= products @ (1 / lengths) / len(own)
        # Distances are of a design's rows, so they are no differences between sessions.
        design = replace(self._design, change=False)
        return robust_slopes(distances, design, measure="distance to the group's centroid").at(0)

    def extras(self) -> Extras:
        groups = self._design.groups
        table = Table(
            {
                "participant_id": [f"sub-{label}" for label in self._participants],
                "group": [self._design.levels[group] for group in groups],
                "distance": self._distances(groups[None, :])[0],
            },
            {
                "participant_id": "Participant.",
                "group": "Group.",
                "distance": "Distance to the group's centroid in the kernel's space.",
            },
        )
        plot = Plot(
            "strip", "spread", "group", "distance", title="Distance to the group's centroid"
        )
        return Extras({"spread": table}, (plot,))

    def _distances(self, groups: Array) -> Array:
        """|x_i - centroid|² = mean_j d²_ij - mean_jk d²_jk / 2, over the group of i."""
        squared = np.zeros(groups.shape)
        for group, size in enumerate(self._design.sizes):
            member = (groups == group) * 1.0
            mean_gap = member @ self._squared / size * member
            own = mean_gap - member * mean_gap.sum(axis=1, keepdims=True) / (2 * size)
            squared += own * self._scale[group]
        return np.sqrt(np.maximum(squared, 0))

    def _sums_of_squares(self, orders: Array) -> tuple[Array, Array]:
        groups = self._design.groups[orders]
        distances = self._distances(groups)
        distances -= distances.mean(axis=1, keepdims=True)
        by_group = [
            (distances * (groups == group)).sum(axis=1) ** 2 / size
            for group, size in enumerate(self._design.sizes)
        ]
        between = np.sum(by_group, axis=0)
        return between, np.einsum("bi,bi->b", distances, distances) - between
