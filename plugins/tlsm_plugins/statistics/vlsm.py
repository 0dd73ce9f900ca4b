"""Voxel-based lesion-symptom mapping."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from tlsm_bids import (
    Cohort,
    DataError,
    Design,
    Evaluator,
    FeatureMap,
    LesionPatterns,
    Reads,
    UsageError,
    option,
)
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import work
from tlsm_plugins.statistics._components import Ladder, on_model_scale
from tlsm_plugins.statistics._lesion_maps import LesionMap, LesionModel, OnLesions, OverlapRule
from tlsm_plugins.statistics._univariate import FEWEST_STREAMLINES, evidence
from tlsm_plugins.statistics._voxel_clusters import VoxelGraph

_SMITH_NICHOLS = work("smith2009")
_MIRMAN = work("mirman2018")


@dataclass(frozen=True)
class Vlsm(OnLesions):
    """Voxel-based lesion-symptom mapping: t or F for each voxel.

    Voxels that are lesioned in the same people form a pattern, which is computed only once.
    """

    name = "vlsm"
    references = (work("bates2003"), *OnLesions.references)

    correction: Literal["max", "cluster", "tfce"] = option(
        "max", "family-wise p of single voxels, of clusters, or of threshold-free cluster scores"
    )
    kth: int = option(1, "for max: control the chance of this many false voxels or more", above=0)
    threshold: float = option(
        3.1, "for cluster: on the statistic; with several groups, the F of the same p", above=0
    )
    size: Literal["extent", "intensity"] = option(
        "extent", "for cluster: count its voxels, or sum their excess over the threshold"
    )
    e: float = option(0.5, "for tfce: exponent of a cluster's extent", above=0)
    h: float = option(2.0, "for tfce: exponent of the threshold", above=0)
    step: float = option(0.1, "for tfce: gap between thresholds", above=0.009)
    maps: Literal["lesions", "disconnection"] = option(
        "lesions", "disconnection tests the voxels whose streamlines each lesion cuts"
    )
    min_share: float = option(
        0.5, "for disconnection: a voxel must lose this share of its streamlines", above=0
    )
    min_streamlines: int = option(
        FEWEST_STREAMLINES, "for disconnection: test a voxel if it has this many", above=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        own = {"max": ["kth"], "cluster": ["threshold", "size"], "tfce": ["e", "h", "step"]}
        for correction, names in own.items():
            if correction != self.correction:
                self.refuse_unused(f"correction={correction}", *names)
        if self.maps != "disconnection":
            self.refuse_unused("maps=disconnection", "min_share", "min_streamlines")
        if self.min_share > 1:
            raise UsageError(f"{self.name}:min_share is a share, above 0 and up to 1.")
        if self.correction == "tfce":
            self.cite(_SMITH_NICHOLS)
        if self.kth > 1:
            self.cite(_MIRMAN)

    @property
    def reads(self) -> Reads | tuple[Reads, ...]:
        return "masks" if self.maps == "lesions" else ("masks", "disconnection_maps")

    @property
    def state(self) -> str:
        return "lesioned" if self.maps == "lesions" else "disconnected"

    def methods(self) -> str:
        if self.maps == "lesions":
            return f"voxel-based lesion-symptom mapping (Bates et al., 2003; {self.particulars()})"
        return (
            "voxel-based mapping of disconnection (after Bates et al., 2003; a voxel with "
            f"{self.min_streamlines} or more streamlines was disconnected if the lesion cut at "
            f"least {100 * self.min_share:g}% of them; {self.particulars()})"
        )

    def corrected(self) -> str:
        if self.correction == "cluster":
            return (
                f"clusters of voxels that share a face and pass {self.threshold:g}, or the F of "
                "equal p for more than two groups; family-wise p of each cluster from the largest "
                f"cluster {self.size}"
            )
        if self.correction == "tfce":
            return (
                "threshold-free cluster enhancement after Smith and Nichols, 2009, with "
                f"E = {self.e:g}, H = {self.h:g} and step {self.step:g}, of voxels that share a "
                f"face; {super().corrected()}"
            )
        if self.kth > 1:
            return (
                f"the chance of {self.kth} or more false voxels controlled after Mirman et al., "
                f"2018, by the largest value that {self.kth} voxels reach"
            )
        return super().corrected()

    def relabellings(self) -> str:
        return super().relabellings() if self.correction == "max" else "permutations"

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        patterns = partial(self._patterns, cohort, len(design))
        rule, shape, voxels, pattern, lesioned = cohort.once(repr(self), patterns)
        model = self.lesion_model(lesioned, cohort, design)
        column = np.full(lesioned.shape[1], -1)
        column[model.kept] = np.arange(len(model.kept))
        tested = column[pattern] >= 0
        where = FeatureMap("voxels", voxels[tested], column[pattern][tested])
        if self.correction == "max":
            return (_Kth if self.kth > 1 else LesionMap)(self, cohort, model, where, rule)
        kind = _Clusters if self.correction == "cluster" else _Enhanced
        return kind(self, cohort, model, where, rule, shape)

    def _patterns(
        self, cohort: Cohort, people: int
    ) -> tuple[OverlapRule, tuple[int, ...], Array, Array, LesionPatterns]:
        """The overlap rule, the grid's shape, and the masks' `packed_patterns` under that rule."""
        if self.maps == "lesions":
            masks = cohort.masks
        else:
            masks = cohort.disconnected(self.min_share, self.min_streamlines)
        overlap = masks.overlap()
        rule = OverlapRule(self.name, "voxel", overlap, people, self.min_overlap, self.state)
        return rule, masks.shape, *masks.packed_patterns(rule.least)


class _Kth(LesionMap):
    """Compares each voxel, and the whole map, with the null of the k-th largest voxel."""

    def __init__(
        self, stage: Vlsm, cohort: Cohort, model: LesionModel, where: FeatureMap, rule: OverlapRule
    ) -> None:
        if stage.kth > len(where.places):
            raise DataError(
                f"kth={stage.kth} is more than the {len(where.places):,} voxels that can be "
                "tested. Lower kth or min_overlap."
            )
        where = replace(where, p_qualifier=f"allowing for {stage.kth - 1:,} false voxels")
        super().__init__(stage, cohort, model, where, rule)
        self._kth, self._repeats = stage.kth, np.bincount(self._columns)
        self.label = f"{self.as_evidence(self.map_label)} that {stage.kth:,} voxels reach"

    def family_statistic(self, values: Array) -> Array:
        return np.array([self._kth_largest(evidence(row, self.tail)) for row in values])

    def _kth_largest(self, strengths: Array) -> float:
        place = max(len(strengths) - self._kth, 0)
        strongest = np.flatnonzero(strengths >= np.partition(strengths, place)[place])
        falling = strongest[np.argsort(-strengths[strongest])]
        return strengths[falling[np.searchsorted(np.cumsum(self._repeats[falling]), self._kth)]]

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        yield (
            f"With kth={self._kth}, up to {self._kth - 1:,} of the significant voxels may be "
            f"false. The result's p is that of the strongest {self._kth:,} voxels together."
        )


class _OnGraph(LesionMap):
    """Gives a column for each voxel, since voxels of one pattern can lie in different clusters."""

    has_thresholds = True

    def __init__(
        self,
        stage: Vlsm,
        cohort: Cohort,
        model: LesionModel,
        where: FeatureMap,
        rule: OverlapRule,
        shape: tuple[int, ...],
    ) -> None:
        super().__init__(stage, cohort, model, where, rule)
        self._options, self._graph = stage, VoxelGraph(where.places, shape, self.tail)
        self.label, qualifier = self._set_up()
        self.maps = (replace(where, columns=None, p_qualifier=qualifier),)
        self.linear_model, self.model_columns = None, self._columns
        if self.group_means is not None:
            self.group_means = self.group_means[:, self._columns]
        self._observed_scores = self.enhance(self(np.arange(len(model.design))[None]))[0]
        self.effect_size = self.explained_at_peak(self._observed_scores)

    def _set_up(self) -> tuple[str, str]:
        """Prepare the thresholds. Return the score's name, and the `p_qualifier` of its map."""
        raise NotImplementedError

    def __call__(self, orders: Array) -> Array:
        return self._model(orders).take(self._columns, axis=1)


class _Clusters(_OnGraph):
    def _set_up(self) -> tuple[str, str]:
        stage = self._options
        self._threshold = float(on_model_scale(np.array(stage.threshold), self._model.design))
        return f"cluster {stage.size}", "of whole clusters"

    def _clusters(self, values: Array) -> tuple[Array, Array]:
        return self._graph.clusters(values, self._threshold, self._options.size == "intensity")

    def enhance(self, values: Array) -> Array:
        scores = np.zeros_like(values)
        for row, own in zip(values, scores, strict=True):
            own.put(*self._clusters(row))
        return scores

    def family_statistic(self, values: Array) -> Array:
        return np.array([self._clusters(row)[1].max(initial=0) for row in values], dtype=float)

    def least_statistic(self, critical: float) -> float:
        return self._threshold

    def _effect(self) -> str:
        return f"{super()._effect()}, if its cluster is large enough"

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        yield (
            "The family-wise p is that of a whole cluster, and says nothing of one voxel in it."
            if self._observed_scores.any()
            else "No voxel passes the threshold."
        )


class _Enhanced(_OnGraph):
    def _set_up(self) -> tuple[str, str]:
        self._ladder = Ladder(self._options.step, self._options.h, self._model.design)
        return "threshold-free score", "of threshold-free cluster scores"

    def enhance(self, values: Array) -> Array:
        return np.array(
            [self._graph.enhanced(row, self._ladder, self._options.e) for row in values]
        )

    def family_statistic(self, values: Array) -> Array:
        largest = self._graph.largest_enhanced
        return np.array([largest(row, self._ladder, self._options.e) for row in values])

    def least_statistic(self, critical: float) -> float:
        return self._ladder.needed_for(critical / len(self._columns) ** self._options.e)

    def _effect(self) -> str:
        return f"{super()._effect()}, if the whole tested area shows it"

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        yield (
            "A voxel's threshold-free score draws on its neighbours, so the significant area can "
            "reach well beyond the damage that matters."
        )
