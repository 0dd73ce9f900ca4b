"""Where the damage matters: a few foci, found by letting places compete."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from tlsm_bids import (
    Cohort,
    Coverage,
    Design,
    Effect,
    Evaluator,
    Extras,
    FeatureMap,
    Focus,
    LinearModel,
    Masks,
    Reads,
    Statistic,
    option,
)
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import work
from tlsm_plugins.statistics._balls import RADII
from tlsm_plugins.statistics._candidates import Candidates, NamedPlace, points_of
from tlsm_plugins.statistics._competition import (
    LEAST_BAYES_FACTOR,
    LEAST_CHANCE,
    LEAST_ON_PLACES,
    Competition,
    slope_on,
)
from tlsm_plugins.statistics._lesion_maps import OVERLAP_HELP, Overlap, OverlapRule, lesioned_places
from tlsm_plugins.statistics._single_effects import RATIOS
from tlsm_plugins.statistics._univariate import evidence

#: The test's prior variance of an effect, over that of the noise. It is the least of the fit's,
#: since a weak effect is what a test can miss.
_RATIO = RATIOS[0]
_TAILS = {
    "auto": "one-sided in the direction of lesion size if that was held fixed and went with the "
    "score with and without the other covariates, and otherwise or for a difference of scores "
    "two-sided",
    "two-sided": "two-sided",
    "greater": "one-sided, greater",
    "less": "one-sided, less",
}
_NO_FOCUS = (
    "The lesions' location matters, but no place stands out from the others, or from size and "
    "side, clearly enough to be a focus."
)
_CHOSEN = (
    "The row's p is that of there being any focus, and no focus has a p of its own. Each was "
    "chosen for its fit, so its effect is inflated."
)


@dataclass(frozen=True)
class Foci(Statistic):
    """A few separate foci of damage, from places that compete to explain the score.

    The test asks whether any place's damage goes with the score, with size and side held fixed.
    Only then are the foci fitted. There size and side compete, and are not regressed out.
    """

    name = "foci"
    accepts = frozenset({"two-groups", "continuous", "covariates", "blocks"})
    permutations = 5_000
    references = (work("wang2020"),)

    min_overlap: Overlap = option(5, OVERLAP_HELP, above=0)
    effects: int = option(8, "the most effects to fit, of places, size and side together", above=0)
    tail: Literal["auto", "two-sided", "greater", "less"] = option(
        "auto",
        "greater: damage rises with the score, or is greater in the second group; auto is the way "
        "that lesion size goes, or two-sided if that is unclear",
    )
    tracts: bool = option(True, "let the named tracts of --tracts compete, if there are any")
    regions: bool = option(False, "let the atlas's regions compete too")

    @property
    def reads(self) -> tuple[Reads, ...]:
        return ("masks", "lesion_loads") if self.regions else ("masks",)

    @property
    def allows_unequal_spread(self) -> bool:
        return True

    def methods(self) -> str:
        radii = ", ".join(f"{radius:g}" for radius in RADII[:-1]) + f" and {RADII[-1]:g} mm"
        named = ", and in any named tracts" * self.tracts + ", and in regions" * self.regions
        return (
            "a search for foci of damage. The candidates were the lesion's load in balls of radius "
            f"{radii}{named}, among {lesioned_places(self.min_overlap, dtlvc=False)}. Its p was "
            "counted on their mean Bayes factor, with each one's studentised statistic as its z, "
            f"or 0 if adjusting for volume had reversed its sign. It was {_TAILS[self.tail]}. If p "
            f"was under 0.05, up to {self.effects} effects were fitted by the sum of single "
            "effects (Wang et al., 2020), with people weighted by their residual spread, and with "
            "any volume and side as candidates instead of covariates. A focus needed a Bayes "
            f"factor over {LEAST_BAYES_FACTOR}, {LEAST_ON_PLACES:.0%} of its posterior on places, "
            "and a robust 95% interval that excluded 0 given all covariates and the other foci. It "
            f"held the voxels with a chance of {LEAST_CHANCE:g} or more"
        )

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        places = partial(self._places, cohort, len(design))
        candidates, coverage, volumes = cohort.once(repr(self), places)
        return _AnyFocus(self, Competition(candidates, design, volumes), coverage)

    def _places(self, cohort: Cohort, people: int) -> tuple[Candidates, Coverage, Array]:
        """The candidates, the coverage of their voxels, and everyone's lesion volume."""
        masks = cohort.masks
        rule = OverlapRule(self.name, "voxel", overlap := masks.overlap(), people, self.min_overlap)
        voxels = np.flatnonzero(overlap >= rule.least)
        candidates = Candidates(masks, voxels, list(self._named_places(cohort, masks, voxels)))
        volumes = cohort.lesion_volumes
        if np.isnan(volumes).any():
            volumes = np.array([len(lesion) for lesion in masks.voxels], dtype=float)
        return candidates, rule.coverage(voxels), volumes

    def _named_places(self, cohort: Cohort, masks: Masks, voxels: Array) -> Iterator[NamedPlace]:
        if self.tracts and (tracts := cohort.tracts) is not None:
            for name, own, weights in zip(tracts.names, tracts.voxels, tracts.weights, strict=True):
                yield NamedPlace(name, "tract", own, weights)
        if self.regions:
            regions = cohort.regions_at(points_of(voxels, masks), masks.space)
            for number, name in enumerate(cohort.regions):
                own = voxels[regions == number]
                yield NamedPlace(name, "region", own, np.ones(len(own)))


class _AnyFocus(Evaluator):
    """The Bayes factor of one effect among the places, with each z taken as its studentised T.

    It averages over the candidates, so it gains from all those about a true place, where the
    largest T would rest on one.
    """

    label, map_label, measure = "pooled evidence of the places", "chance", "damage"

    def __init__(self, stage: Foci, competition: Competition, coverage: Coverage) -> None:
        self._stage, self._competition, self._coverage = stage, competition, coverage
        self._model = LinearModel(competition.candidates.loads, competition.design)
        prior = competition.candidates.prior[self._model.kept]
        self._log_prior = np.log(prior / prior.sum())
        self._tail = competition.direction_of_size() if stage.tail == "auto" else stage.tail
        self._foci: list[Focus] = []

    def __call__(self, orders: Array) -> Array:
        logs = self._log_posteriors(orders)
        largest = logs.max(axis=1)
        logs -= largest[:, None]
        return largest + np.log(np.exp(logs, out=logs).sum(axis=1)) - np.log1p(_RATIO) / 2

    def _log_posteriors(self, orders: Array) -> Array:
        """(draws, candidates), but for a constant."""
        model = self._model
        # Swapping a pair's sessions already leaves each person their own spread.
        values = (
            model(orders) if model.design.paired else model.studentised(orders, reversals=False)
        )
        if self._tail != "two-sided":
            values = np.maximum(evidence(values, self._tail), 0)
        np.square(values, out=values)
        values *= _RATIO / (1 + _RATIO) / 2
        values += self._log_prior.astype(values.dtype)
        return values

    def coverage(self, critical: float) -> Coverage:
        return self._coverage

    def follow_up(self, significant: Array) -> Extras:
        voxels, notes = self._competition.candidates.voxels, []
        self._foci, chance = [], np.zeros(len(voxels))
        if len(significant):
            self._foci, chance = self._competition.foci(self._stage.effects, self._tail)
            notes.append(_CHOSEN if self._foci else _NO_FOCUS)
        if self._tail != "two-sided":
            sign = "positive" if self._tail == "greater" else "negative"
            why = ", as that of lesion size is" * (self._stage.tail == "auto")
            notes.append(f"The test is one-sided: an effect counts only if it is {sign}{why}.")
        where = FeatureMap("voxels", voxels, values=chance, foci=tuple(self._foci))
        return Extras(maps=(where,), notes=tuple(notes))

    def effect_values(self) -> Array | None:
        if not self._foci:
            return None
        candidates = self._competition.candidates
        return candidates.load_in(np.isin(candidates.voxels, self._foci[0].voxels))

    def effect(self) -> Effect:
        """That of the strongest focus, or with no focus that of the likeliest candidate."""
        if self._foci:
            return self._foci[0].effect
        design = self._model.design
        best = self._model.kept[self._log_posteriors(np.arange(len(design))[None]).argmax()]
        load = self._competition.candidates.loads[:, best].astype(float)
        return slope_on(load, design, "per whole place lost")
