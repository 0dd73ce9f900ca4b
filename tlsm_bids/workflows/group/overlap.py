"""Counts the people who are lesioned at each voxel."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.stages.guards import current_allowance
from tlsm_bids.workflows.engine.step import Step, write_value
from tlsm_bids.workflows.group.inputs import CohortInputSpec


class _CountOverlapInputSpec(CohortInputSpec):
    members = traits.List(traits.Int, mandatory=True, desc="one scan of each person with a mask")


class _CountOverlapOutputSpec(TraitedSpec):
    overlap_file = File(desc="the number of people lesioned at each voxel")


class CountOverlap(Step):
    """Add up the lesion masks."""

    input_spec = _CountOverlapInputSpec
    output_spec = _CountOverlapOutputSpec

    def compute(self, folder: Path) -> dict[str, Any]:
        store, members = self.inputs.cohort.store, self.inputs.members
        first = store.whole_masks(members[:1])
        counts = first.overlap()
        for start in range(1, len(members), 32):
            current_allowance().report("lesion overlap", start / len(members))
            counts += store.whole_masks(members[start : start + 32]).overlap()
        overlap = Volume(counts.reshape(first.shape).astype(np.int16), first.affine, first.space)
        return {"overlap_file": write_value(folder / "overlap.pickle", overlap)}
