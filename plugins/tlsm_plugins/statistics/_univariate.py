"""Base classes for the statistics that fit a linear model to each feature."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from tlsm_bids import (
    Cohort,
    DataError,
    Design,
    Effects,
    Evaluator,
    Extras,
    FeatureMap,
    LesionPatterns,
    LinearModel,
    Statistic,
    UsageError,
    flag_name,
    option,
)
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import FREEDMAN_LANE, NICHOLS_HOLMES
from tlsm_plugins.statistics._designs import (
    ANY_DESIGN,
    FROM_LESIONS,
    PLAIN_DESIGNS,
    Errors,
    errors_option,
)

PERFECT_FIT = "The fit is perfect in places. Their statistic is infinite, and is shown capped."

#: How the null of a sparse feature is drawn, for the methods paragraph.
STUDENTISED = "permutations of the residualised score, counted on a studentised statistic"

#: One or two streamlines can be an error of tracking, and are cut or spared by a single voxel.
FEWEST_STREAMLINES = 5

#: In a sparse network, this share of people must differ from the commonest value of an edge.
_LEAST_DIFFERING = 0.1


def streamlines_option() -> int:
    """The option that says how many streamlines an edge needs."""
    text = "with a tractogram, test an edge if it has this many streamlines"
    return option(FEWEST_STREAMLINES, text, above=0)


@dataclass(frozen=True)
class Univariate(Statistic):
    """A linear model for each feature, with family-wise p from the permutation maximum."""

    accepts: ClassVar[frozenset[str]] = PLAIN_DESIGNS
    permutations = 5_000
    references: ClassVar[tuple[str, ...]] = (NICHOLS_HOLMES, FREEDMAN_LANE)

    tail: Literal["two-sided", "greater", "less"] = option(
        "two-sided", "greater: the feature rises with the score, or is larger in the second group"
    )
    errors: Errors = errors_option()

    @property
    def allows_unequal_spread(self) -> bool:
        return self.errors == "unequal"

    def studentises(self, design: Design) -> bool:
        """Whether p is counted on the studentised statistic, for features that are sparse.

        Swapping a pair's sessions already leaves each person their own spread.
        """
        return self.errors == "unequal" and not design.paired

    def model(
        self,
        features: Array | LesionPatterns,
        design: Design,
        least: int = 20,
        row_weights: Array | None = None,
        flips: bool = False,
    ) -> LinearModel:
        """The model of these features under this stage's options."""
        if len(design.levels) > 2 and self.tail != "two-sided":
            raise UsageError(
                f"{self.name}:tail={self.tail} needs a direction, and the {len(design.levels)} "
                f"groups of {design.name!r} have none. Leave out tail, or compare two groups."
            )
        if design.products is not None and design.tested.shape[1] > 1 and self.tail != "two-sided":
            raise UsageError(
                f"{self.name}:tail={self.tail} needs a direction, and an interaction with the "
                f"{len(design.moderator_levels)} categories of {design.moderator!r} has none. "
                "Leave out tail, or keep only two of its categories."
            )
        return LinearModel(features, design, flips=flips, min_people=least, row_weights=row_weights)

    @abstractmethod
    def places(self) -> str:
        """Which places are tested, for the methods paragraph."""

    def corrected(self) -> str:
        """How the family-wise p comes from each draw, for the methods paragraph."""
        return "family-wise p from the maximum"

    def relabellings(self) -> str:
        """What a draw permutes or flips, for the methods paragraph."""
        if self.errors == "equal":
            return "permutations"
        return f"{STUDENTISED}, or over swaps of paired sessions"

    def particulars(self) -> str:
        """What is tested and how it is corrected, for the methods paragraph."""
        tail = {"two-sided": "two-sided"}.get(self.tail, f"one-sided, {self.tail}")
        correction = (
            f"{self.corrected()} over {self.relabellings()}, after Nichols and Holmes, 2002"
        )
        return f"{self.places()}; {tail}; {correction}"


@dataclass(frozen=True)
class OnEdges(Univariate):
    """A test of each connection."""

    accepts = ANY_DESIGN
    reads = "networks"
    #: How the null is drawn for a network that is made from lesions, for the methods paragraph.
    sparse_relabellings = STUDENTISED

    min_people: int = option(
        20, "an edge is tested if this many people have it, or everyone in a smaller study", above=3
    )

    min_streamlines: int = streamlines_option()

    def places(self) -> str:
        return f"edges that everyone, or at least {self.min_people} people, had"

    def tested_edges(self, cohort: Cohort) -> Array:
        """The cohort's edges, with NaN at those that have too few streamlines."""
        edges, thin = cohort.edges, thin_edges(cohort, self.min_streamlines)
        if thin.all():
            raise DataError(
                f"No edge has {self.min_streamlines} streamlines. Use a denser tractogram, or "
                "lower min_streamlines."
            )
        return np.where(thin, np.nan, edges) if thin.any() else edges

    def relabellings(self) -> str:
        if self.errors == "equal":
            return "permutations, or sign flips for a moderator or repeated sessions"
        return (
            "sign flips of each person's residuals, scaled for their leverage (paired sessions "
            "were swapped instead, and networks made from lesions took "
            f"{self.sparse_relabellings})"
        )

    def edge_model(self, cohort: Cohort, design: Design) -> tuple[LinearModel, Array]:
        """The model, and the two regions of each edge that it tests."""
        flips = self.flips(cohort, design)
        edges = self.tested_edges(cohort)
        edges = _without_rare(edges) if _is_sparse(cohort) else edges
        model = self.model(edges, design, self.min_people, flips=flips)
        return model, np.column_stack(np.triu_indices(len(cohort.regions), 1))[model.kept]

    def flips(self, cohort: Cohort, design: Design) -> bool:
        """Whether the null comes from sign flips. Refuse them on networks made from lesions."""
        network = cohort.network_kind.name
        if network not in FROM_LESIONS:
            return design.flips or (self.errors == "unequal" and not design.paired)
        if design.flips:
            instead = (
                f"Compare two sessions with {flag_name('paired')}"
                if design.repeated
                else "Test the score within each group of the moderator"
            )
            raise UsageError(
                f"{self.name} would have to flip signs for this design, which is too liberal on "
                f"the network {network!r}, where most people share an edge's value. {instead}."
            )
        return False


def thin_edges(cohort: Cohort, fewest: int) -> Array:
    """Whether each edge has fewer streamlines than that, in a network that a tractogram made."""
    upper, counts = np.triu_indices(len(cohort.regions), 1), cohort.streamlines
    return np.zeros(len(upper[0]), bool) if counts is None else counts[upper] < fewest


def too_thin(fewest: int) -> str:
    """The note on a map from which `thin_edges` were left out."""
    return f"Edges with fewer than {fewest} streamlines in the tractogram were not tested."


def _is_sparse(cohort: Cohort) -> bool:
    return cohort.network_kind.zero_is_absent or not cohort.network_kind.distances


def _without_rare(edges: Array) -> Array:
    """Blank the edges at which nearly everyone has one value, such as 0 or the intact count.

    A few people would decide their t, and its maximum would hide every other edge.
    """
    known = np.isfinite(edges)
    # A value that nearly everyone has is the median. NaN is sorted last.
    median = np.sort(edges, axis=0)[known.sum(axis=0) // 2, np.arange(edges.shape[1])]
    differing = (known & (edges != median)).sum(axis=0)
    is_common = differing >= least_people(_LEAST_DIFFERING, len(edges))
    if not is_common.any():
        raise DataError("At no edge do 10% of people differ from the rest.")
    return np.where(is_common, edges, np.nan)


def least_people(overlap: float, people: int) -> int:
    """A minimum overlap, given as a share or a count, as a count."""
    return math.ceil(round(overlap * people if overlap < 1 else overlap, 9))


def how_many(overlap: float) -> str:
    """A minimum overlap in words."""
    return f"{100 * overlap:g}% of people" if overlap < 1 else f"{overlap:g} people"


def evidence(values: Array, tail: str) -> Array:
    """The values turned so that larger is stronger."""
    if tail == "two-sided":
        return np.abs(values)
    return -values if tail == "less" else values


def studentised_label(model: LinearModel) -> str:
    """The name of what `LinearModel.studentised` gives."""
    return "studentised T" if model.design.tested.shape[1] == 1 else "studentised Wald statistic"


def studentised_evidence(model: LinearModel, tail: str) -> Array:
    """The real labels' studentised values, turned so that the smallest p has the largest."""
    return evidence(model.studentised(np.arange(len(model.design))[None])[0], tail)


class Pointwise(Evaluator):
    """The evaluator of a `LinearModel`. The stage decides whether permutations are studentised."""

    #: Whether the values are compared with thresholds on t, and so cannot be studentised.
    has_thresholds = False

    def __init__(
        self, stage: Univariate, model: LinearModel, measure: str, *maps: FeatureMap
    ) -> None:
        self._model = self.effect_model = model
        self.group_means = model.group_means
        self.maps, self.measure = maps, measure
        self.signed = model.design.tested.shape[1] == 1
        self.tail = stage.tail if self.signed else "greater"
        self.label = self.map_label = "t" if self.signed else "F"
        self.flips_signs = model.flips
        scores = np.zeros(len(model.observed))
        if stage.studentises(model.design) and not (model.flips or self.has_thresholds):
            self.counted_label, self.reported = studentised_label(model), model.observed
            scores = studentised_evidence(model, self.tail)
        elif not model.flips:
            self.linear_model = model
        self.effect_size = self.explained_at_peak(scores)

    def __call__(self, orders: Array) -> Array:
        if self.flips_signs:
            return self._model.balanced(orders)
        return self._model.studentised(orders) if self.counted_label else self._model(orders)

    def explained_at_peak(self, scores: Array) -> float:
        """Partial R² at the strongest of the features that share the highest of `scores`."""
        peak = np.lexsort((evidence(self._model.observed, self.tail), scores))[-1]
        return float(self._model.r_squared[peak])

    def extras(self) -> Extras:
        return Extras(notes=tuple(self.cautions()))

    def cautions(self) -> Iterator[str]:
        """What the reader must know of this map."""
        if self._model.capped.any():
            yield PERFECT_FIT


class EdgeMap(Pointwise):
    """The evaluator of a model of edges."""

    #: Whether the model came from `edge_model`, which leaves out a sparse network's rare edges.
    omits_rare = True

    def __init__(
        self, stage: OnEdges, model: LinearModel, cohort: Cohort, *maps: FeatureMap
    ) -> None:
        super().__init__(stage, model, cohort.edge_measure, *maps)
        self._varying = 0
        scale = {"fisher-z": "Fisher-z ", "log": "log "}.get(cohort.network_kind.transform, "")
        self._tested = scale + self.measure.removeprefix("the ")
        self._fewest = stage.min_streamlines if cohort.streamlines is not None else 0
        if self.omits_rare and _is_sparse(cohort):
            edges = stage.tested_edges(cohort)
            self._varying = int(np.sum(np.fmax.reduce(edges) > np.fmin.reduce(edges)))

    def place_effects(self) -> Effects:
        return self._model.effects(measure=self._tested)

    def cautions(self) -> Iterator[str]:
        """Add a caution if some edges were left out as too rare."""
        yield from super().cautions()
        if self._fewest > 1:
            yield too_thin(self._fewest)
        design, tested = self._model.design, len(self._model.kept)
        if tested < self._varying:
            rows, which = (
                ("scans", "that") if design.paired or design.repeated else ("people", "who")
            )
            other = "other " if self._fewest > 1 else ""
            yield (
                f"The map covers {tested:,} of the {self._varying:,} {other}edges that vary between"
                f" {rows}; each needed {least_people(_LEAST_DIFFERING, len(design))} {rows} {which}"
                " differ from its commonest value."
            )
