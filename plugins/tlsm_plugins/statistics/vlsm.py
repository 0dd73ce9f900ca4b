"""Voxel-based lesion-symptom mapping."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tlsm_bids import Cohort, DataError, Design, Evaluator, FeatureMap
from tlsm_plugins.statistics._univariate import OnLesions, Pointwise, least_people


@dataclass(frozen=True)
class Vlsm(OnLesions):
    """Voxel-based lesion-symptom mapping: t or F for each voxel.

    Voxels that are lesioned in the same people are one computation.
    """

    name = "vlsm"
    references = (
        "Bates et al. (2003). Voxel-based lesion-symptom mapping. Nature Neuroscience.",
        *OnLesions.references,
    )

    @property
    def reads(self) -> Literal["masks"]:
        return "masks"

    def methods(self) -> str:
        return f"voxel-based lesion-symptom mapping (Bates et al., 2003; {self.particulars()})"

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        least = least_people(self.min_overlap, len(design))
        voxels, pattern, lesioned = cohort.masks.patterns(least)
        if not len(voxels):
            raise DataError(f"No voxel is lesioned in {least} people. Lower min_overlap.")
        model = self.model(lesioned, design, row_weights=self.row_weights(cohort))
        column = np.full(lesioned.shape[1], -1)
        column[model.kept] = np.arange(len(model.kept))
        tested = column[pattern] >= 0
        places = FeatureMap("voxels", voxels[tested], column[pattern][tested])
        return Pointwise(self, model, "damage", places)
