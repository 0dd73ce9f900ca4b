"""Predicts a score from each view, in people whom the model has not seen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from tlsm_bids import (
    Cohort,
    DataError,
    Design,
    Evaluator,
    Extras,
    FittedSet,
    HeldOut,
    Predictive,
    UsageError,
    option,
)
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._cross_validation import (
    BASELINE,
    COMBINED,
    CrossValidation,
    assign_folds,
    fit_models,
)
from tlsm_plugins.statistics._ridge import Baseline

AUTOMATIC = "auto"
#: With fewer, a training fold could not give a 90% interval.
FEWEST_PEOPLE = 20

#: What ``auto`` chooses from.
_OF_LESIONS = ("loads", "voxels", "disconnection", "tracts")
_OF_NETWORKS = ("homotopic", "direct", "edges", "backbone", "rings", "heat")
_VALUES_AT_ONCE = 1_200_000


@dataclass(frozen=True)
class Predict(Predictive):
    """What each feature set adds to the covariates, in people whom the model has not seen."""

    name = "predict"
    accepts = frozenset({"two-groups", "continuous", "covariates", "blocks", "change", "repeated"})
    permutations = 1_000

    features: str = option(
        AUTOMATIC,
        f"any views and kernels, and {COMBINED}, joined by +; {AUTOMATIC} takes those of "
        f"{', '.join(_OF_LESIONS + _OF_NETWORKS)} that the study has",
    )
    folds: int = option(10, "folds of the cross-validation", above=1)
    repeats: int = option(3, "how often the people are dealt into folds", above=0)
    errors: Literal["equal", "unequal"] = option(
        "unequal",
        "equal takes everyone to have the same spread, and permutes the residuals",
        names_result=False,
    )

    def __post_init__(self) -> None:
        names = self.names
        if not all(names) or len(set(names)) < len(names) or (AUTOMATIC in names and names[1:]):
            raise ValueError("features must name each set once, as in loads+rings, or be auto.")
        if BASELINE in names:
            raise ValueError(f"{BASELINE} is the model without features, which is always fitted.")
        if COMBINED in names and len(names) < 3:
            raise ValueError(f"{COMBINED} needs two other feature sets to mix.")

    @property
    def names(self) -> tuple[str, ...]:
        """The feature sets as they were asked for."""
        return tuple(name.strip() for name in self.features.split("+"))

    @property
    def view_names(self) -> Sequence[str]:
        if self.features == AUTOMATIC:
            return _OF_NETWORKS
        return [name for name in self.names if name != COMBINED]

    def choose(self, can_give: Callable[[str], bool]) -> Sequence[str]:
        if self.features != AUTOMATIC:
            return self.names
        names = list(filter(can_give, _OF_LESIONS + _OF_NETWORKS))
        if not names:
            raise UsageError(
                f"Most of the people have neither a network nor a lesion mask, so {self.name} has "
                f"nothing to choose. Name its features, as in {self.name}:features=loads."
            )
        return [*names, COMBINED] if len(names) > 1 else names

    def using(self, names: Sequence[str]) -> Self:
        return replace(self, features="+".join(names))

    @property
    def allows_unequal_spread(self) -> bool:
        return self.errors == "unequal"

    def methods(self) -> str:
        named = [] if self.features == AUTOMATIC else self.names
        sets = f" ({'; '.join(map(self._in_words, named))})" if named else ""
        drawn = (
            "with each person's sign flipped at random (paired sessions were swapped instead)"
            if self.errors == "unequal"
            else "permuted (with repeated sessions, each person's sign was flipped instead)"
        )
        return (
            "kernel ridge regression beside unpenalised covariates, for each feature set"
            f"{sets}. "
            f"Predictions were averaged over {self.repeats} rounds of {self.folds}-fold "
            "cross-validation by participant, with imputation, scaling and the choice of the "
            "penalty by leave-one-out inside each training fold. Features that fewer than "
            f"{self.fewest_with_feature} training participants had were left out, and predictions "
            "of a number were kept within the training range. A set's gain was its held-out R² "
            "less that of the covariates alone, with a 95% interval from 2,000 bootstrap samples "
            "of the participants, widened for the models' own error. "
            "Its p repeated the whole procedure on the covariate model's "
            f"residuals, {drawn}, and was corrected over the sets by the null of the smallest p"
        )

    def check(self, design: Design) -> None:
        """Refuse a design whose meaning for a new person is not clear."""
        if design.blocks is not None and not (design.paired or design.repeated):
            raise UsageError(
                f"{self.name} takes no blocks, since a new person's block has to enter the model. "
                "Give that column as a covariate."
            )

    def prepare(self, cohort: Cohort, design: Design) -> "Gains":
        self.check(design)
        people, fewest = design.people.max() + 1, max(FEWEST_PEOPLE, 2 * self.folds)
        if people < fewest:
            raise DataError(f"Prediction needs at least {fewest} people, and there are {people}.")
        sets, notes = {}, []
        everyone = np.arange(len(design) * (2 if design.change else 1))
        for name in self.view_names:
            try:
                found = self.feature_set(cohort, name)
                _check_varies(found.products(everyone), cohort, design)
                sets[name] = found
            except DataError as error:
                notes.append(f"The feature set {name} is left out. {error}")
        if not sets:
            raise DataError(f"No feature set is left to predict from. {notes[0]}")
        combine = len(sets) > 1 and (COMBINED in self.names or self.features == AUTOMATIC)
        return Gains(self, sets, combine, cohort, design, notes)

    def _in_words(self, name: str) -> str:
        if name == COMBINED:
            return "a mixture of these models, weighted by their leave-one-out errors"
        if self.kernel_of(name) is None:
            return self.view(name).methods()
        return f"the diagrams' {name} kernel"


class Gains(Evaluator):
    """For each model, the share of the covariates' held-out squared error that it removes."""

    label = "share of the covariates' error removed"

    def __init__(
        self,
        stage: Predict,
        sets: Mapping[str, Any],
        combine: bool,
        cohort: Cohort,
        design: Design,
        notes: Sequence[str],
    ) -> None:
        self.sets, self._design, self._notes = sets, design, tuple(notes)
        self.view_names = (*sets, COMBINED) if combine else tuple(sets)
        # People have unequal numbers of sessions, so their residuals cannot change places.
        self.flips_signs = design.repeated or (stage.errors == "unequal" and not design.paired)
        # Each call decomposes every fold again if the cohort is large.
        self.draws_at_once = max(_VALUES_AT_ONCE // len(design), 1)
        self._covariates = (
            np.empty((len(design), 0)) if design.covariates is None else design.covariates
        )
        self._residuals = Baseline(self._covariates, design.people).residuals(design.values)
        self._validation = CrossValidation(
            {name: _on_rows(found, cohort, design) for name, found in sets.items()},
            self._covariates,
            design.people,
            assign_folds(design.people, stage.folds, stage.repeats, cohort.seed),
            combine,
        )
        self._held_out: HeldOut | None = None

    @property
    def held_out(self) -> HeldOut:
        """The predictions of the real score."""
        if self._held_out is None:
            self._held_out = self._validation.predict(self._design.values[:, None])
        return self._held_out

    def fit(self, names: Sequence[str]) -> dict[str, FittedSet]:
        """The models of those names, and of the covariates alone, fitted to everyone."""
        sets = {name: self.sets[name] for name in names if name != COMBINED}
        return fit_models(sets, COMBINED in names, self._covariates, self._design.values)

    def __call__(self, orders: Array) -> Array:
        unchanged = (orders == (1 if self.flips_signs else np.arange(orders.shape[1]))).all(axis=1)
        gains, real = np.empty((len(orders), len(self.view_names))), self._design.values[:, None]
        if not unchanged.all():
            drawn, unit = orders[~unchanged], self._residuals / self._residuals.std()
            # Single precision halves the time, and is enough for the null distribution.
            scores = np.ascontiguousarray(
                (unit * drawn if self.flips_signs else unit[drawn]).T, "f4"
            )
            if unchanged.any() and self._held_out is None:
                null, self._held_out = self._validation.predict_each([scores, real])
            else:
                null = self._validation.predict(scores)
            gains[~unchanged] = _removed(null.predicted, scores)
        if unchanged.any():
            gains[unchanged] = _removed(self.held_out.predicted, real)
        return gains

    def extras(self) -> Extras:
        return Extras(notes=self._notes)


def _on_rows(features: Any, cohort: Cohort, design: Design) -> Callable[[Array], Array]:
    """A function that gives the products of a design's rows, which may be changes."""

    def products(training: Array) -> Array:
        fitted = np.append(training, training + len(design)) if design.change else training
        return cohort.per_row(cohort.per_row(features.products(fitted)).T).T

    return products


def _check_varies(products: Array, cohort: Cohort, design: Design) -> None:
    """Refuse a feature set that is constant, up to rounding, wherever the score varies.

    `products` are the scans' own inner products. Their size also sets how much rounding error
    there is in the differences between sessions.
    """
    rounding, people = 1e-12 * np.abs(products).max(), design.people
    rows, counts = cohort.per_row(cohort.per_row(products).T), np.bincount(people)
    squares = rows.diagonal().mean()
    if design.change:
        is_fixed = squares <= rounding
    else:  # if everyone has the same mean score, only change within a person can predict it
        of_means = ((people[:, None] == people) * rows / counts[people]).sum() / len(rows)
        means = np.bincount(people, design.values) / counts
        is_within = np.ptp(means) <= 1e-12 * np.abs(means).max()
        is_fixed = is_within and squares - of_means <= rounding
    if is_fixed:
        raise DataError("It does not change between anyone's sessions.")
    if squares - rows.mean() <= rounding:
        raise DataError(
            "It is the same in everyone, but for features that fewer than "
            f"{Predictive.fewest_with_feature} people have."
        )


def _removed(predicted: Array, scores: Array) -> Array:
    """The share of the first model's squared error that each other removes, (scores, models)."""
    squares = np.array([np.square(each - scores).sum(axis=0, dtype=float) for each in predicted])
    return np.asarray(1 - squares[1:] / squares[0]).T
