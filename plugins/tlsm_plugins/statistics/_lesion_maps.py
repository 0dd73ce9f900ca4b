"""What the tests of damage share: their options, their statistics and their coverage."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Literal

import numpy as np

from tlsm_bids import (
    Cohort,
    Coverage,
    DataError,
    Design,
    Evaluator,
    Extras,
    FeatureMap,
    LesionPatterns,
    LinearModel,
    UsageError,
    flag_name,
    option,
)
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import FREEDMAN_LANE, work
from tlsm_plugins.statistics._lesioned_or_spared import BrunnerMunzel, Liebermeister, TwoSamples
from tlsm_plugins.statistics._univariate import (
    PERFECT_FIT,
    STUDENTISED,
    Univariate,
    evidence,
    how_many,
    least_people,
    studentised_label,
)

LesionModel = LinearModel | TwoSamples

#: The values of the option ``min_overlap``, and its help.
Overlap = float | Literal["auto"]
OVERLAP_HELP = (
    "use a place if lesioned in this share of people; from 1 up, this many; auto is a tenth of "
    "the people, but from 5 to 10"
)
DTLVC_HELP = "divide each lesion by the square root of its volume (direct volume control)"

#: For each statistic but t: the designs that it takes, its words in the methods, and its source.
_WITHOUT_MODEL = {
    "brunner-munzel": (
        frozenset({"continuous", "two-groups"}),
        "the Brunner–Munzel statistic (Brunner and Munzel, 2000)",
        work("brunner2000"),
    ),
    "liebermeister": (
        frozenset({"two-groups"}),
        "Liebermeister's measure as a z score (Rorden et al., 2007)",
        work("rorden2007"),
    ),
}


@dataclass(frozen=True)
class OnLesions(Univariate):
    """A test of damage, place by place."""

    accepts: ClassVar[frozenset[str]] = Univariate.accepts - {"change"}

    min_overlap: Overlap = option("auto", OVERLAP_HELP, above=0)
    dtlvc: bool = option(False, DTLVC_HELP)
    statistic: Literal["t", "brunner-munzel", "liebermeister"] = option(
        "t", "brunner-munzel is for skewed scores, and liebermeister for two groups; no covariates"
    )

    def __post_init__(self) -> None:
        if self.statistic == "t":
            return
        self.refuse_unused("statistic=t", "dtlvc")
        accepts, _, source = _WITHOUT_MODEL[self.statistic]
        object.__setattr__(self, "accepts", accepts)
        self.cite(source, instead_of=FREEDMAN_LANE)

    @property
    def controls_for(self) -> tuple[str, ...]:
        return ("lesion_volume",) if self.dtlvc else ()

    @property
    def state(self) -> str:
        """What a place is in a person who counts towards its overlap."""
        return "lesioned"

    def refuse_unused(self, needs: str, *names: str) -> None:
        """Refuse any of these options that was set, since it would silently do nothing."""
        for field in fields(self):
            if field.name in names and getattr(self, field.name) != field.default:
                raise UsageError(
                    f"{self.name}:{field.name} applies only with {needs}. Use that, or leave "
                    f"out {field.name}."
                )

    def cite(self, work: str, instead_of: str = "") -> None:
        """Add a reference that only these options call for."""
        kept = (each for each in self.references if each != instead_of)
        object.__setattr__(self, "references", (*kept, work))

    def places(self) -> str:
        places = lesioned_places(self.min_overlap, self.dtlvc, self.state)
        return places if self.statistic == "t" else f"{_WITHOUT_MODEL[self.statistic][1]}; {places}"

    def relabellings(self) -> str:
        if self.statistic != "t" or self.errors == "equal":
            return "permutations"
        return (
            f"{STUDENTISED} that was 0 where adjusting for volume had reversed its sign, or over "
            "swaps of paired sessions"
        )

    def lesion_model(
        self, damage: Array | LesionPatterns, cohort: Cohort, design: Design
    ) -> LesionModel:
        """The model of the chosen statistic. Only t takes graded damage, such as lesion loads."""
        if self.statistic == "t":
            weights = volume_weights(cohort) if self.dtlvc else None
            return self.model(damage, design, row_weights=weights)
        assert isinstance(damage, LesionPatterns)
        kind = BrunnerMunzel if self.statistic == "brunner-munzel" else Liebermeister
        return kind(damage, design)


def volume_weights(cohort: Cohort) -> Array:
    """1 / √volume for each lesion, and 0 for none."""
    volumes = cohort.lesion_volumes
    if np.isnan(volumes).any():
        raise DataError("dtlvc needs everyone's lesion volume, and some are unknown.")
    return (volumes > 0) / np.sqrt(np.where(volumes > 0, volumes, 1))


def lesion_step(graded: bool, dtlvc: bool, noun: str = "region", state: str = "lesioned") -> str:
    """What a rise of 1 in damage is, for the unit of an effect."""
    step = f"per whole {noun} lost" if graded else f"({state} minus spared)"
    return f"{step}, for a lesion of median volume" if dtlvc else step


def lesioned_places(overlap: Overlap, dtlvc: bool, state: str = "lesioned") -> str:
    """The options of a test of damage, for the methods paragraph."""
    control = "; each lesion divided by the square root of its volume" if dtlvc else ""
    least = (
        "a tenth of the people or 10 people, whichever was fewer, and never under 5"
        if overlap == "auto"
        else how_many(overlap)
    )
    return f"places {state} in at least {least}{control}"


class OverlapRule:
    """Which voxels or regions are lesioned in enough people, and what that leaves out."""

    def __init__(
        self,
        stage: str,
        noun: str,
        overlap: Array,
        people: int,
        minimum: Overlap,
        state: str = "lesioned",
    ) -> None:
        self._stage, self._noun, self._overlap, self._state = stage, noun, overlap, state
        if minimum == "auto":
            self.least = max(min(least_people(0.1, people), 10), 5)
        else:
            self.least = max(least_people(minimum, people), 1)
        if overlap.max(initial=0) < self.least:
            raise DataError(
                f"No {noun} is {state} in {self.least} people; the most that share one is "
                f"{overlap.max(initial=0)}. Lower min_overlap."
            )

    def coverage(self, tested: Array) -> Coverage:
        """The coverage of a map of these places."""
        return Coverage(
            people=self._overlap[tested],
            lesioned=int(np.count_nonzero(self._overlap)),
            least=self.least,
            caution=self._caution(),
            state=self._state,
        )

    def _caution(self) -> str:
        """Advise a lower rule if that would more than double the map. 10 and 5 are customary."""
        enough = 10 if self.least > 10 else 5
        kept, possible = (np.count_nonzero(self._overlap >= n) for n in (self.least, enough))
        if 2 * kept >= possible:
            return ""
        return (
            f"The overlap rule left out {possible - kept:,} of the {possible:,} {self._noun}s that "
            f"are {self._state} in {enough} people or more, and the map says nothing about them. "
            f"To test them, give {self._stage} the option min_overlap={enough}."
        )


class LesionMap(Evaluator):
    """The evaluator of a map of damage. `where` gives each place's column of the model."""

    #: Whether the values are compared with thresholds on t, and so cannot be studentised.
    has_thresholds = False

    def __init__(
        self,
        stage: OnLesions,
        cohort: Cohort,
        model: LesionModel,
        where: FeatureMap,
        rule: OverlapRule,
    ) -> None:
        self._stage, self._model, self._coverage = stage, model, rule.coverage(where.places)
        self._columns = np.arange(len(where.places)) if where.columns is None else where.columns
        self._graded = where.kind != "voxels" and isinstance(model, LinearModel)
        self._noun = where.kind.removesuffix("s")
        self._weight = 1.0
        if stage.dtlvc:
            weights = volume_weights(cohort)
            self._weight = float(np.median(weights[weights > 0]))
        self.maps = (where,)
        self.measure = "lesion load" if self._graded and self._noun == "region" else "damage"
        if stage.state == "disconnected":
            self.measure = "disconnection"
        self.feature_step = lesion_step(self._graded, stage.dtlvc, self._noun, stage.state)
        self.effect_model = model if isinstance(model, LinearModel) else model.as_linear()
        self.signed = model.design.tested.shape[1] == 1
        self.tail = stage.tail if self.signed else "greater"
        if isinstance(model, LinearModel):
            self.label = self.map_label = "t" if self.signed else "F"
            self.linear_model, self.group_means = model, model.group_means
            scores = np.zeros(len(self._columns))
            if stage.studentises(model.design) and not self.has_thresholds:
                self.counted_label, self.reported = studentised_label(model), model.observed
                self.linear_model = None
                real = self(np.arange(len(model.design))[None])[0]
                scores = evidence(real, self.tail)[self._columns]
            self.effect_size = self.explained_at_peak(scores)
        else:
            self.map_label = model.label
            self.label = self.as_evidence(model.label)

    def __call__(self, orders: Array) -> Array:
        if self.counted_label and isinstance(self._model, LinearModel):
            return self._model.studentised(orders, reversals=False)
        return self._model(orders)

    def as_evidence(self, label: str) -> str:
        """The name of the statistic once it is turned so that larger is stronger."""
        return {"two-sided": f"|{label}|", "less": f"−{label}"}.get(self.tail, label)

    def explained_at_peak(self, scores: Array) -> float | None:
        """Partial R² at the strongest of the places that share the highest of `scores`."""
        if not isinstance(self._model, LinearModel):
            return None
        highest = self._columns[scores == scores.max()]
        peak = highest[evidence(self._model.observed[highest], self.tail).argmax()]
        return float(self._model.r_squared[peak])

    def least_statistic(self, critical: float) -> float:
        """The statistic that a place must exceed in order to have a score above `critical`."""
        return critical

    def coverage(self, critical: float) -> Coverage:
        needed = self.least_statistic(critical) if np.isfinite(critical) else np.inf
        if not np.isfinite(needed):
            smallest = np.full(len(self._model.kept), np.inf)
        elif isinstance(self._model, LinearModel):
            studentised = bool(self.counted_label)
            smallest = self._model.smallest_effect(needed, studentised=studentised) * self._weight
        else:
            smallest = self._model.smallest_effect(needed, self.tail)
        return replace(
            self._coverage, smallest_effect=smallest[self._columns], effect=self._effect()
        )

    def _effect(self) -> str:
        design = self._model.design
        if isinstance(self._model, TwoSamples):
            return self._model.effect
        people = f"{self._stage.state} and spared people"
        if self._graded:
            people = f"a destroyed and an intact {self._noun}"
        unit = {0: f"in {design.name}", 2: "in the share of the second group"}.get(
            len(design.levels), "in standard deviations of the best contrast of the groups"
        )
        volume = ", for a lesion of median volume" if self._stage.dtlvc else ""
        return f"difference between {people} {unit}{volume}"

    def extras(self) -> Extras:
        return Extras(notes=tuple(self.cautions()))

    def cautions(self) -> Iterator[str]:
        """What the reader must know of this map."""
        model = self._model
        if isinstance(model, LinearModel) and model.capped.any():
            yield PERFECT_FIT
        if isinstance(model, BrunnerMunzel):
            if model.design.levels:
                yield (
                    "Brunner–Munzel was given two groups, so it had no ranks to use. Give it the "
                    f"score itself, with no {flag_name('split')}, or use "
                    "statistic=liebermeister."
                )
            if model.separates():
                yield (
                    "In places, the scores of the lesioned and the spared do not overlap. Their "
                    "statistic is infinite, and is shown as the product of the two numbers."
                )
