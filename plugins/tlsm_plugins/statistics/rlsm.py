"""Region-based lesion-symptom mapping."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tlsm_bids import (
    Cohort,
    DataError,
    Design,
    Evaluator,
    FeatureMap,
    LesionPatterns,
    Reads,
    Table,
    UsageError,
    option,
)
from tlsm_plugins.statistics._lesion_maps import LesionMap, OnLesions, OverlapRule


@dataclass(frozen=True)
class Rlsm(OnLesions):
    """Region-based lesion-symptom mapping: t or F for each region's lesioned fraction.

    Brunner–Munzel and Liebermeister compare two samples, so for them a region is either lesioned
    or spared.
    """

    name = "rlsm"
    reads: ClassVar[Reads] = "lesion_loads"

    min_load: float = option(0.0, "a region counts as lesioned if more than this share of it is")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.min_load < 1:
            raise UsageError(f"{self.name}:min_load is a share, from 0 up to but not 1.")

    def methods(self) -> str:
        what = "lesion load" if self.statistic == "t" else "lesioned against spared people"
        rule = ""
        if self.min_load or self.statistic != "t":
            rule = f"a region was lesioned if more than {100 * self.min_load:g}% of it was; "
        return f"region-based lesion-symptom mapping of {what} ({rule}{self.particulars()})"

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        loads = cohort.lesion_loads
        lesioned = loads > self.min_load
        overlap = lesioned.sum(axis=0)
        rule = OverlapRule(self.name, "region", overlap, len(design), self.min_overlap)
        regions = np.flatnonzero(overlap >= rule.least)
        graded = self.statistic == "t"
        unknown = regions[np.isnan(loads[:, regions]).any(axis=0)]
        if len(unknown) and not graded:
            raise DataError(
                f"Some people's lesion load in {cohort.regions[unknown[0]]} is unknown, and "
                f"statistic={self.statistic} would count them as spared. Use statistic=t, which "
                "leaves them out there, or choose other regions with --regions."
            )
        damage = loads[:, regions] if graded else LesionPatterns.pack(lesioned[:, regions])
        model = self.lesion_model(damage, cohort, design)
        where = FeatureMap("regions", regions[model.kept], details=Table({"n": model.counts}))
        return LesionMap(self, cohort, model, where, rule)
