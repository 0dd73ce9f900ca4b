"""The largest gap between mean Betti curves."""

from dataclasses import dataclass

import numpy as np

from tlsm_bids import Cohort, DataError, Design, Effect, Evaluator, Extras, Plot, Statistic, Table
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import work
from tlsm_plugins.statistics._shares import explained_share

#: Past this many distinct births and deaths, evenly spaced ones among them are used.
MAX_THRESHOLDS = 20_000


@dataclass(frozen=True)
class Betti(Statistic):
    """Kolmogorov-Smirnov gap between two groups' mean Betti curves. It uses no kernel."""

    name = "betti"
    reads = "diagrams"
    accepts = frozenset({"two-groups", "blocks", "change"})
    permutations = 10_000
    references = (work("chung2019"),)

    def methods(self) -> str:
        return "the largest gap between mean Betti curves (after Chung et al., 2019)"

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        events = np.unique(np.concatenate([diagram.bars.ravel() for diagram in cohort.diagrams]))
        events = events[np.isfinite(events)]
        if not len(events):
            raise DataError("All the diagrams are empty, so there is nothing to test.")
        thresholds = events[:: -(-len(events) // MAX_THRESHOLDS)]
        curves = np.empty((len(cohort.diagrams), len(thresholds)))
        for curve, diagram in zip(curves, cohort.diagrams, strict=True):
            born, died = (
                np.bincount(np.searchsorted(thresholds, ends), minlength=len(thresholds) + 1)
                for ends in diagram.bars.T
            )
            curve[:] = np.cumsum(born - died)[:-1]
        rows = cohort.per_row(curves)
        # If diagrams differ only by rounding, their curves differ only over tiny spans.
        differing = np.diff(thresholds, append=np.inf)[np.ptp(rows, axis=0) > 0].sum()
        if differing <= 1e-12 * np.abs(thresholds).max():
            raise DataError("All the diagrams are the same, so there is nothing to test.")
        return _LargestGap(thresholds, rows, design)


class _LargestGap(Evaluator):
    label = "largest gap between mean Betti curves"

    def __init__(self, thresholds: Array, curves: Array, design: Design) -> None:
        self._thresholds, self._curves, self._design = thresholds, curves, design
        self._weights = (np.array([-1, 1]) / design.sizes)[design.groups]

    def __call__(self, orders: Array) -> Array:
        weights = self._weights[orders]
        parts = np.array_split(self._curves, 1 + self._curves.shape[1] // 512, axis=1)
        return np.max([np.abs(weights @ part).max(axis=1) for part in parts], axis=0)

    def effect(self) -> Effect:
        widths = np.diff(self._thresholds, append=self._thresholds[-1])
        gram = (self._curves * widths) @ self._curves.T
        return explained_share(gram, self._design, "the Betti curves' variance")

    def extras(self) -> Extras:
        shown = slice(None, None, 1 + len(self._thresholds) // 500)
        thresholds, design = self._thresholds[shown], self._design
        means = [self._curves[design.groups == group, shown].mean(axis=0) for group in (0, 1)]
        table = Table(
            {
                "distance": np.tile(thresholds, 2),
                "betti_number": np.concatenate(means),
                "group": np.repeat(design.levels, len(thresholds)),
            },
            {
                "distance": "Threshold of the filtration.",
                "betti_number": "The group's mean number of bars alive there.",
                "group": "Group.",
            },
        )
        plot = Plot("line", "curves", "distance", "betti_number", "group", "Mean Betti curves")
        return Extras({"curves": table}, (plot,))
