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
    flag_name,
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
from tlsm_plugins.statistics._designs import PLAIN_DESIGNS
from tlsm_plugins.statistics._ridge import Baseline

AUTOMATIC = "auto"
#: With fewer, a training fold could not give a 90% interval.
FEWEST_PEOPLE = 20
#: How many must be left to learn from when a site is held out.
FEWEST_ELSEWHERE = 10

#: What ``auto`` chooses from.
_OF_LESIONS = ("loads", "voxels", "disconnection", "tracts")
_OF_NETWORKS = ("homotopic", "direct", "edges", "backbone", "rings", "heat")
_VALUES_AT_ONCE = 1_200_000


@dataclass(frozen=True)
class Predict(Predictive):
    """What each feature set adds to the covariates, in people whom the model has not seen."""

    name = "predict"
    accepts = PLAIN_DESIGNS | {"repeated"}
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
        return self.methods_in(Design(values=np.zeros(0)))

    def methods_in(self, design: Design) -> str:
        unit = "block" if _has_families(design) else "participant"
        held_out = (
            f"Predictions were averaged over {self.repeats} rounds of {self.folds}-fold "
            f"cross-validation by {unit}"
            if design.sites is None
            else "Each site was predicted from the others, by models with a term for each of them"
        )
        named = [] if self.features == AUTOMATIC else self.names
        sets = f" ({'; '.join(dict.fromkeys(map(self._in_words, named)))})" if named else ""
        drawn = (
            "with each block's sign flipped at random"
            if _has_families(design)
            else "with each person's sign flipped at random (paired sessions were swapped instead)"
            if self.errors == "unequal"
            else "permuted (with repeated sessions, each person's sign was flipped instead)"
        )
        return (
            "kernel ridge regression beside unpenalised covariates, for each feature set"
            f"{sets}. {held_out}, with imputation, scaling and the choice of the "
            "penalty by leave-one-out inside each training fold. Features that fewer than "
            f"{self.fewest_with_feature} training participants had were left out, and predictions "
            "of a number were kept within the training range. A set's gain was its held-out R² "
            "less that of the covariates alone, with a 95% interval from 2,000 bootstrap samples "
            f"of the {unit}s, widened for the models' own error. "
            "Its p repeated the whole procedure on the covariate model's "
            f"residuals, {drawn}, and was corrected over the sets by the null of the smallest p"
        )

    def check(self, design: Design) -> None:
        """Refuse groups, blocks or sites that leave too little to learn from."""
        if design.sites is not None and design.repeated:
            raise UsageError(
                f"{self.name} cannot leave out sites with repeated sessions, since a new site's "
                "own course over them is not known. Predict one session, or a paired change."
            )
        if not len(design):
            return
        if len(design.levels) > 2:
            _check_groups(design)
        blocks, fewest = design.units.max() + 1, self._fewest(design)
        if _has_families(design) and blocks < fewest:
            raise DataError(
                f"{self.name} keeps each block, such as a family, in one fold. That needs {fewest} "
                f"blocks, and there are {blocks}. Give that column as {flag_name('site')}, or as a "
                "covariate."
            )
        if design.sites is not None:
            _check_sites(design, design.sites)

    def _fewest(self, design: Design) -> int:
        return max(FEWEST_PEOPLE, 2 * self.folds) if design.sites is None else FEWEST_PEOPLE

    def prepare(self, cohort: Cohort, design: Design) -> "Gains":
        self.check(design)
        people, fewest = design.people.max() + 1, self._fewest(design)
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
        return f"the diagrams' {name.removeprefix(f'{self.network_of(name)}.')} kernel"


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
        self._scores, self._units, sites = design.targets, design.units, design.sites
        # Blocks differ in size, so their residuals cannot change places.
        is_flipped = design.blocks is not None or stage.errors == "unequal"
        self.flips_signs = is_flipped and not design.paired
        # Each call decomposes every fold again if the cohort is large.
        self.draws_at_once = max(_VALUES_AT_ONCE // self._scores.size, 1)
        self._covariates = (
            np.empty((len(design), 0)) if design.covariates is None else design.covariates
        )
        baseline = Baseline(design.within_sites(self._covariates), self._units)
        self._residuals = baseline.residuals(design.within_sites(self._scores))
        self._folds = (
            assign_folds(self._units, stage.folds, stage.repeats, cohort.seed)
            if sites is None
            else np.unique(sites, return_inverse=True)[1][None]
        )
        self._validation = CrossValidation(
            {name: _on_rows(found, cohort, design) for name, found in sets.items()},
            self._covariates,
            self._units,
            self._folds,
            combine,
            sites,
            self._scores.shape[1],
        )
        self._held_out: HeldOut | None = None

    @property
    def held_out(self) -> HeldOut:
        """The predictions of the real score."""
        if self._held_out is None:
            self._held_out = self._validation.predict(self._scores)
        if self._scores.shape[1] == 1:
            return self._held_out
        seen = [own[:, None] != own for own in self._folds]
        shares = np.mean([own @ self._scores / own.sum(1, keepdims=True) for own in seen], axis=0)
        return replace(self._held_out, shares=shares)

    def mixed(self, names: Sequence[str]) -> HeldOut:
        """The real score's predictions by these sets, and last by their mixture."""
        return self._validation.mixing(names).predict(self._scores)

    def fit(self, names: Sequence[str]) -> dict[str, FittedSet]:
        """The models of those names, and of the covariates alone, fitted to everyone."""
        sets = {name: self.sets[name] for name in names if name != COMBINED}
        rows = self._covariates, self._scores, self._units, self._design.sites
        return fit_models(sets, COMBINED in names, *rows)

    def __call__(self, orders: Array) -> Array:
        if self.flips_signs:  # a block takes the sign of its first row
            orders = orders[:, np.unique(self._units, return_index=True)[1][self._units]]
        unchanged = (orders == (1 if self.flips_signs else np.arange(orders.shape[1]))).all(axis=1)
        gains, real = np.empty((len(orders), len(self.view_names))), self._scores
        if not unchanged.all():
            drawn, unit = orders[~unchanged], self._residuals / self._residuals.std()
            by_draw = unit * drawn[..., None] if self.flips_signs else unit[drawn]
            # Single precision halves the time, and is enough for the null distribution.
            scores = np.ascontiguousarray(by_draw.swapaxes(0, 1), "f4").reshape(len(unit), -1)
            if unchanged.any() and self._held_out is None:
                null, self._held_out = self._validation.predict_each([scores, real])
            else:
                null = self._validation.predict(scores)
            gains[~unchanged] = self._removed(null.predicted, scores)
        if unchanged.any():
            gains[unchanged] = self._removed(self.held_out.predicted, real)
        return gains

    def extras(self) -> Extras:
        return Extras(notes=self._notes)

    def _removed(self, predicted: Array, scores: Array) -> Array:
        """The share of the first model's squared error that each other removes, (scores, models).

        A held-out site's mean error is left out. Sites are few, so their means can go with their
        scanners by chance, and draws of people could not allow for that.
        """
        errors = (self._design.within_sites(each - scores) for each in predicted)
        squares = np.array([np.square(each).sum(axis=0, dtype=float) for each in errors])
        squares = squares.reshape(len(predicted), -1, self._scores.shape[1]).sum(axis=2)
        return np.asarray(1 - squares[1:] / squares[0]).T


def _has_families(design: Design) -> bool:
    """Whether its blocks are sets of people, and not one person's sessions."""
    return design.blocks is not None and not (design.paired or design.repeated)


def _check_groups(design: Design) -> None:
    fewest = Predictive.fewest_with_feature
    sizes = [len(set(design.units[own == 1])) for own in design.targets.T]
    if (size := min(sizes)) < fewest:
        raise DataError(
            f"To predict several groups, each needs {fewest} "
            f"{'blocks' if _has_families(design) else 'people'}, and the group "
            f"{design.levels[sizes.index(size)]!r} of {design.name!r} has {size}. Merge small "
            "groups, or leave them out."
        )


def _check_sites(design: Design, sites: Array) -> None:
    """Refuse sites that cannot each be predicted from the others."""
    units = design.units
    if len(set(zip(units, sites, strict=True))) > units.max() + 1:
        raise DataError(
            "Some blocks have people at more than one site, so leaving out a site would part them. "
            "Leave out the blocks, or keep each block's people of one site."
        )
    for site in np.unique(sites).tolist():
        elsewhere = sites != site
        if (count := len(set(units[elsewhere]))) < FEWEST_ELSEWHERE:
            raise DataError(
                f"To predict the site {site!r} takes {FEWEST_ELSEWHERE} "
                f"{'blocks' if _has_families(design) else 'people'} at other sites, and there are "
                f"{count}. Predict without sites, or give that column as a covariate."
            )
        spread = np.abs(design.within_sites(design.targets)[elsewhere]).max(axis=0)
        if spread.min() <= 1e-12 * np.abs(design.targets).max():
            what = f"The group {design.levels[spread.argmin()]!r}" if design.levels[2:] else "It"
            raise DataError(
                f"{design.name!r} cannot be predicted at the site {site!r}. {what} "
                f"{'occurs beside others' if design.levels[2:] else 'varies'} at no other site, so "
                "they have nothing to teach. Predict without sites."
            )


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
