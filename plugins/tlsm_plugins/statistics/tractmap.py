"""Tract-based lesion-symptom mapping."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tlsm_bids import (
    Cohort,
    DataError,
    Design,
    Evaluator,
    FeatureMap,
    LesionPatterns,
    Table,
    option,
)
from tlsm_plugins.statistics._lesion_maps import LesionMap, OverlapRule
from tlsm_plugins.statistics.rlsm import Rlsm


@dataclass(frozen=True)
class TractMap(Rlsm):
    """Tract-based lesion-symptom mapping: t or F for each named tract's damaged share.

    Brunner–Munzel and Liebermeister compare two samples, so for them a tract is either lesioned
    or spared.
    """

    name = "tractmap"
    reads = "tracts"

    min_load: float = option(0.0, "a tract counts as lesioned if more than this share of it is")

    def methods(self) -> str:
        what = "each tract's damage" if self.statistic == "t" else "lesioned against spared people"
        rule = ""
        if self.min_load or self.statistic != "t":
            rule = f"a tract was lesioned if its damage was over {100 * self.min_load:g}%; "
        return f"tract-based lesion-symptom mapping of {what} ({rule}{self.particulars()})"

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        if not (names := cohort.tract_names):
            raise DataError(f"{self.name} needs everyone's damage to the same named tracts.")
        loads = cohort.tract_damage
        lesioned = loads > self.min_load
        overlap = lesioned.sum(axis=0)
        rule = OverlapRule(self.name, "tract", overlap, len(design), self.min_overlap)
        tracts = np.flatnonzero(overlap >= rule.least)
        graded = self.statistic == "t"
        damage = loads[:, tracts] if graded else LesionPatterns.pack(lesioned[:, tracts])
        model = self.lesion_model(damage, cohort, design)
        tested, details = tracts[model.kept], Table({"n": model.counts})
        found = _TractMap(self, cohort, model, FeatureMap("tracts", tested, details=details), rule)
        # The coverage went by the tracts' indices, but a map of tracts is placed by their names.
        found.maps = (FeatureMap("tracts", np.array(names)[tested], details=details),)
        return found


class _TractMap(LesionMap):
    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        yield (
            "Each tract is tested alone. Tracts that run together are damaged together, so a "
            "significant tract may only be the neighbour of one that matters."
        )
