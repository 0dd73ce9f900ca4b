"""Region-based lesion-symptom mapping."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tlsm_bids import Cohort, DataError, Design, Evaluator, FeatureMap
from tlsm_plugins.statistics._univariate import OnLesions, Pointwise, counted, least_people


@dataclass(frozen=True)
class Rlsm(OnLesions):
    """Region-based lesion-symptom mapping: t or F for each region's lesioned fraction."""

    name = "rlsm"

    @property
    def reads(self) -> Literal["lesion_loads"]:
        return "lesion_loads"

    def methods(self) -> str:
        return f"region-based lesion-symptom mapping of lesion load ({self.particulars()})"

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        loads = cohort.lesion_loads
        least = least_people(self.min_overlap, len(design))
        regions = np.flatnonzero((loads > 0).sum(axis=0) >= least)
        if not len(regions):
            raise DataError(f"No region is lesioned in {least} people. Lower min_overlap.")
        model = self.model(loads[:, regions], design, row_weights=self.row_weights(cohort))
        places = FeatureMap("regions", regions[model.kept], details=counted(model.counts))
        return Pointwise(self, model, "lesion load", places)
