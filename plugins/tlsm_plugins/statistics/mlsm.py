"""Multivariate lesion-symptom mapping."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from tlsm_bids import (
    Cohort,
    DataError,
    Design,
    Evaluator,
    Extras,
    FeatureMap,
    Plot,
    Statistic,
    Table,
    UsageError,
    option,
)
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._folds import Features, Fold
from tlsm_plugins.statistics._univariate import least_people, lesioned_places, volume_weights


@dataclass(frozen=True)
class Mlsm(Statistic):
    """Support vector regression or classification: cross-validated accuracy and a weight map.

    Imputation, covariates and scaling are fitted on each fold's training people alone. Two
    groups are classified, unless there are covariates: shuffling the labels would then also undo
    their link with the covariates, and rejects twice as often as it should. So the indicator of
    the second group is adjusted and regressed like a score.
    """

    name = "mlsm"
    accepts = frozenset({"two-groups", "continuous", "covariates"})
    permutations = 1_000
    references = (
        "Zhang, Kimberg, Coslett, Schwartz and Wang (2014). Multivariate lesion-symptom mapping "
        "using support vector regression. Human Brain Mapping.",
    )

    features: Literal["voxels", "regions", "edges"] = option("voxels", "what to predict from")
    folds: int = option(5, "folds of the cross-validation", above=1)
    c: float = option(1.0, "the support vector machine's cost", above=0)
    min_overlap: float = option(
        0.1, "use a place if lesioned in this share of people; from 1 up, this many", above=0
    )
    dtlvc: bool = option(
        False, "divide each lesion by the square root of its volume (direct volume control)"
    )

    def __post_init__(self) -> None:
        if self.dtlvc and self.features == "edges":
            raise UsageError("mlsm:dtlvc scales lesions, so it does not apply to edges.")

    @property
    def reads(self) -> Literal["masks", "lesion_loads", "networks"]:
        if self.features == "edges":
            return "networks"
        return "masks" if self.features == "voxels" else "lesion_loads"

    def methods(self) -> str:
        places = f"{lesioned_places(self.min_overlap, self.dtlvc)}; " * (self.features != "edges")
        return (
            f"a linear support vector machine on {self.features} (after Zhang et al., 2014; "
            f"{places}C = {self.c:g}; {self.folds}-fold cross-validation, repeated for each "
            "permutation)"
        )

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        if len(design) < 2 * self.folds:
            raise DataError(f"{len(design)} people are too few for {self.folds} folds.")
        values, places = self._features(cohort)
        if not values.shape[1]:
            raise DataError(f"Too few people share any of the {self.features}.")
        repeats = (
            np.ones(values.shape[1]) if places.columns is None else np.bincount(places.columns)
        )
        weights = volume_weights(cohort) if self.dtlvc else np.ones(len(design))
        return _Accuracy(self, Features(values, repeats, weights), places, cohort, design)

    def _features(self, cohort: Cohort) -> tuple[Array, FeatureMap]:
        people = len(cohort.participants)
        least = least_people(self.min_overlap, people)
        if self.features == "voxels":
            voxels, pattern, lesioned = cohort.masks.patterns(least)
            return lesioned, FeatureMap("voxels", voxels, pattern)
        if self.features == "regions":
            loads = cohort.lesion_loads
            kept = np.flatnonzero((loads > 0).sum(axis=0) >= least)
            return loads[:, kept], FeatureMap("regions", kept)
        edges = cohort.edges
        kept = np.flatnonzero(np.isfinite(edges).sum(axis=0) >= min(20, people))
        pairs = np.column_stack(np.triu_indices(len(cohort.regions), 1))
        return edges[:, kept], FeatureMap("edges", pairs[kept])


class _Accuracy(Evaluator):
    def __init__(
        self, stage: Mlsm, features: Features, places: FeatureMap, cohort: Cohort, design: Design
    ) -> None:
        self._stage, self._features, self._places = stage, features, places
        self._participants, self._design = cohort.participants, design
        self._classifies = bool(design.levels) and design.covariates is None
        self.label = "balanced accuracy" if self._classifies else "correlation with the prediction"
        self.measure = cohort.edge_measure if stage.features == "edges" else "damage"
        # The folds ignore the score, so that every permutation can share their kernels.
        fold_of = np.random.default_rng(cohort.seed).permutation(len(design)) % stage.folds
        self._folds = [Fold(features, design, fold_of != fold) for fold in range(stage.folds)]
        self._target = design.groups if self._classifies else design.residualise(design.values)
        if not self._classifies:
            predicted, actual = self._predict(self._target)
            self.effect_size = float(1 - np.sum((actual - predicted) ** 2) / np.sum(actual**2))

    def __call__(self, orders: Array) -> Array:
        return np.array([self._accuracy(self._target[order]) for order in orders])

    def extras(self) -> Extras:
        predicted, actual = self._predict(self._target)
        if self._classifies:
            predicted, actual = (
                np.array(self._design.levels)[v.astype(int)] for v in (predicted, actual)
            )
        adjusted = (
            "The score, or 1 for the second group, less the training fold's mean and covariates."
        )
        table = Table(
            {
                "participant_id": [f"sub-{label}" for label in self._participants],
                "actual": actual,
                "predicted": predicted,
            },
            {
                "participant_id": "Participant.",
                "actual": "The group." if self._classifies else adjusted,
                "predicted": "Its prediction by a model that never saw this person.",
            },
        )
        everyone = Fold(self._features, self._design, np.ones(len(self._design), dtype=bool))
        machine = self._fit(everyone, self._target)[0]
        duals = np.zeros(len(self._design))
        duals[machine.support_] = machine.dual_coef_[0]
        plot = Plot("scatter", "predictions", "actual", "predicted", title="Held-out predictions")
        return Extras(
            {"predictions": table},
            () if self._classifies else (plot,),
            (replace(self._places, values=everyone.weights(duals)),),
        )

    def _accuracy(self, target: Array) -> float:
        predicted, actual = self._predict(target)
        if self._classifies:
            return float(np.mean([np.mean(predicted[actual == g] == g) for g in (0, 1)]))
        return float(np.corrcoef(predicted, actual)[0, 1]) if np.ptp(predicted) else 0.0

    def _predict(self, target: Array) -> tuple[Array, Array]:
        """Out-of-fold predictions, and the values that they should match."""
        predicted, actual = np.empty((2, len(target)))
        for fold in self._folds:
            held_out = ~fold.training
            if self._classifies and np.ptp(target[fold.training]) == 0:
                predicted[held_out], actual[held_out] = target[fold.training][0], target[held_out]
                continue
            machine, values, unit = self._fit(fold, target)
            decision = fold.test_kernel[:, machine.support_] @ machine.dual_coef_[0]
            decision += machine.intercept_[0]
            predicted[held_out] = decision > 0 if self._classifies else decision * unit
            actual[held_out] = values[held_out]
        return predicted, actual

    def _fit(self, fold: Fold, target: Array) -> tuple[Any, Array, float]:
        """The fitted machine, the target as the fold adjusts it, and the unit of its output."""
        import sklearn
        from sklearn.svm import SVC, SVR

        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            if self._classifies:
                machine = SVC(kernel="precomputed", C=self._stage.c, class_weight="balanced")
                return machine.fit(fold.training_kernel, target[fold.training]), target, 1.0
            values = fold.adjust(target)
            unit = max(float(values[fold.training].std()), 1e-9 * float(target.std()))
            machine = SVR(kernel="precomputed", C=self._stage.c)
            return machine.fit(fold.training_kernel, values[fold.training] / unit), values, unit
