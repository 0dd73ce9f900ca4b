"""Multivariate lesion-symptom mapping."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from tlsm_bids import (
    Cohort,
    Coverage,
    DataError,
    Design,
    Effect,
    Effects,
    Evaluator,
    Extras,
    FeatureMap,
    LesionPatterns,
    Plot,
    Statistic,
    Table,
    UsageError,
    option,
    robust_slopes,
)
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import work
from tlsm_plugins.statistics._designs import Errors, errors_option, pilot_draws
from tlsm_plugins.statistics._folds import Features, Fold
from tlsm_plugins.statistics._lesion_maps import (
    DTLVC_HELP,
    OVERLAP_HELP,
    Overlap,
    OverlapRule,
    lesion_step,
    lesioned_places,
    volume_weights,
)

#: The shuffles that show how much of a prediction is noise.
_NOISE_DRAWS = 5
_WEIGHTS_CAUTION = (
    "The weights' family-wise p test only that the score is unrelated to every feature. Each "
    "weight depends on all the others, so a significant one does not show that its own place "
    "matters, and a place that matters can have none."
)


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
    references = (work("zhang2014"),)

    features: Literal["voxels", "regions", "edges"] = option("voxels", "what to predict from")
    folds: int = option(5, "folds of the cross-validation", above=1)
    c: float = option(1.0, "the support vector machine's cost", above=0)
    min_overlap: Overlap = option("auto", OVERLAP_HELP, above=0)
    dtlvc: bool = option(False, DTLVC_HELP)
    test_weights: bool = option(
        False, "also give each weight a family-wise p, from the largest weight of each permutation"
    )
    errors: Errors = errors_option()

    def __post_init__(self) -> None:
        if self.dtlvc and self.features == "edges":
            raise UsageError(f"{self.name}:dtlvc scales lesions, so it does not apply to edges.")

    @property
    def reads(self) -> Literal["masks", "lesion_loads", "networks"]:
        if self.features == "edges":
            return "networks"
        return "masks" if self.features == "voxels" else "lesion_loads"

    @property
    def allows_unequal_spread(self) -> bool:
        return self.errors == "unequal"

    @property
    def controls_for(self) -> tuple[str, ...]:
        return ("lesion_volume",) if self.dtlvc else ()

    def methods(self) -> str:
        places = more = ""
        if self.features != "edges":
            places = f"{lesioned_places(self.min_overlap, self.dtlvc)}; "
        if self.errors == "unequal":
            more = "; a regression's p counted on the studentised product of scores and predictions"
        if self.test_weights:
            more += (
                "; two-sided family-wise p of each weight from the maximum over permutations, with "
                "the dual coefficients scaled to unit length and each weight by its null spread"
            )
        return (
            f"a linear support vector machine on {self.features} (after Zhang et al., 2014; "
            f"{places}C = {self.c:g}; {self.folds}-fold cross-validation, repeated for each "
            f"permutation of the residualised score{more}; the interval of the held-out "
            "correlation widened for the folds' shared training people)"
        )

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        if len(design) < 2 * self.folds:
            raise DataError(f"{len(design)} people are too few for {self.folds} folds.")
        values, places, coverage = self._features(cohort)
        if not values.shape[1]:
            raise DataError(f"Too few people share any of the {self.features}.")
        if isinstance(values, np.ndarray):
            spread = np.nanmax(values, axis=0) - np.nanmin(values, axis=0)
            if spread.max() <= 1e-12 * np.nanmax(np.abs(values)):
                raise DataError(f"Everyone has the same {self.features}, so none can predict.")
        repeats = (
            np.ones(values.shape[1]) if places.columns is None else np.bincount(places.columns)
        )
        weights = volume_weights(cohort) if self.dtlvc else np.ones(len(design))
        return _Accuracy(self, Features(values, repeats, weights), places, coverage, cohort, design)

    def _features(
        self, cohort: Cohort
    ) -> tuple[Array | LesionPatterns, FeatureMap, Coverage | None]:
        people = len(cohort.participants)
        if self.features == "voxels":
            masks = cohort.masks
            rule = OverlapRule(self.name, "voxel", masks.overlap(), people, self.min_overlap)
            voxels, pattern, lesioned = masks.packed_patterns(rule.least)
            return lesioned, FeatureMap("voxels", voxels, pattern), rule.coverage(voxels)
        if self.features == "regions":
            loads = cohort.lesion_loads
            overlap = (loads > 0).sum(axis=0)
            rule = OverlapRule(self.name, "region", overlap, people, self.min_overlap)
            kept = np.flatnonzero(overlap >= rule.least)
            return loads[:, kept], FeatureMap("regions", kept), rule.coverage(kept)
        edges = cohort.edges
        kept = np.flatnonzero(np.isfinite(edges).sum(axis=0) >= min(20, people))
        pairs = np.column_stack(np.triu_indices(len(cohort.regions), 1))
        return edges[:, kept], FeatureMap("edges", pairs[kept]), None


class _Weights(Evaluator):
    """The weights of a machine that is fitted to everyone. The largest observed one is ±1.

    A place that correlates with no other takes large weights by chance, and would set the threshold
    for all. So each weight is divided by its null spread before the maximum is taken.
    """

    label, signed, tail = "weight", True, "two-sided"

    def __init__(
        self, owner: "_Accuracy", everyone: Fold, target: Array, places: FeatureMap
    ) -> None:
        self._owner, self._everyone, self._target, self._unit = owner, everyone, target, 1.0
        self.maps = (places,)
        (weights,) = self(np.arange(len(target))[None])
        self._unit = np.abs(weights).max() or 1.0
        self.observed = weights / self._unit

    def __call__(self, orders: Array) -> Array:
        duals = np.zeros(orders.shape)
        for order, row in zip(orders, duals, strict=True):
            machine = self._owner.fit(self._everyone, self._target[order])[0]
            row[machine.support_] = machine.dual_coef_[0]
            # Fitting a shuffled score takes larger coefficients, which would hide a real effect.
            row /= self._unit * (np.linalg.norm(row) or 1.0)
        return self._everyone.weights(duals)

    def find_spread(self, design: Design, seed: int) -> None:
        """Estimate each weight's null spread, on other shuffles than those that are counted."""
        pilots = np.split(pilot_draws(design, 200, seed, signs=False), 4)
        squares = sum(np.square(self(orders)).mean(axis=0) for orders in pilots) / 4
        self._spread = np.sqrt(np.where(squares > 0, squares, np.inf))

    def enhance(self, values: Array) -> Array:
        scores = values / self._spread
        return np.abs(scores, out=scores)

    def place_effects(self) -> Effects:
        return self._owner.column_effects()

    def refit(self, rows: Array, design: Design) -> Array:
        """The features stay scaled as they are among everyone, which takes no score."""
        kernel = self._everyone.training_kernel[np.ix_(rows, rows)]
        target = self._owner.target_of(design)
        if not self._owner.classifies:
            target = target / target.std()
        machine, duals = self._owner.machine(kernel, target), np.zeros((1, len(self._target)))
        duals[0, rows[machine.support_]] = machine.dual_coef_[0]
        return self._everyone.weights(duals)[0] / self._spread


class _Accuracy(Evaluator):
    def __init__(
        self,
        stage: Mlsm,
        features: Features,
        places: FeatureMap,
        coverage: Coverage | None,
        cohort: Cohort,
        design: Design,
    ) -> None:
        self._stage, self._features, self._places = stage, features, places
        self._participants, self._design, self._seed = cohort.participants, design, cohort.seed
        self.classifies = bool(design.levels) and design.covariates is None
        self.label = "balanced accuracy" if self.classifies else "correlation with the prediction"
        self.measure = cohort.edge_measure if stage.features == "edges" else "damage"
        # The folds ignore the score, so that every permutation can share their kernels.
        fold_of = np.random.default_rng(cohort.seed).permutation(len(design)) % stage.folds
        self._folds = [Fold(features, design, fold_of != fold) for fold in range(stage.folds)]
        self._target = self.target_of(design)
        if not self.classifies:
            predicted, actual = self._predict(self._target)
            self.effect_size = float(1 - np.sum((actual - predicted) ** 2) / np.sum(actual**2))
            if stage.errors == "unequal":
                self.counted_label = "studentised product with the prediction"
                self.reported = _correlation(predicted, actual)
        self._coverage = coverage
        if stage.test_weights:
            self.weight_map = weights = self._weights()
            weights.find_spread(design, cohort.seed)

    def __call__(self, orders: Array) -> Array:
        return np.array([self._accuracy(self._target[order]) for order in orders])

    def coverage(self, critical: float) -> Coverage | None:
        return self._coverage

    def extras(self) -> Extras:
        table = self._predictions()
        plot = Plot("scatter", "predictions", "actual", "predicted", title="Held-out predictions")
        extras = Extras({"predictions": table}, () if self.classifies else (plot,))
        if self._stage.test_weights:
            return replace(extras, notes=(_WEIGHTS_CAUTION,))
        columns, effects = self._places.columns, self.column_effects()
        effects = effects if columns is None else effects.select(columns)
        weights = replace(self._places, values=self._weights().observed, effects=effects)
        return replace(extras, maps=(weights,))

    def column_effects(self) -> Effects:
        """Each feature's own link with the score, whatever its weight."""
        graded, values = self._stage.features == "regions", self._features.values
        step = "" if self._stage.features == "edges" else lesion_step(graded, dtlvc=False)
        return robust_slopes(values, self._design, measure=self.measure, step=step)

    def effect(self) -> Effect:
        """The correlation of the score with its held-out prediction, within folds.

        Each person also trains the other folds' models. That adds to the estimate's variance, up
        to doubling it, as far as the predictions are noise. Refits on shuffled scores show how far.
        """
        from scipy.special import stdtrit

        predicted, actual = self._within_folds(self._target)
        if not (np.ptp(predicted) > 0 and np.ptp(actual) > 0):
            raise DataError("The model predicts the same for everyone.")
        p, a = predicted / np.linalg.norm(predicted), actual / np.linalg.norm(actual)
        r = float(np.clip(p @ a, -1 + 1e-9, 1 - 1e-9))
        orders = pilot_draws(self._design, _NOISE_DRAWS, self._seed, signs=False)
        noise = np.mean([self._within_folds(self._target[own])[0].var() for own in orders])
        shared = min(noise * (1 - max(r, 0) ** 2) / predicted.var(), 1)
        df = max(len(p) - len(self._folds) - 1, 1)
        influence = (p * a - r * (p**2 + a**2) / 2) / (1 - r**2)
        error = np.sqrt((1 + shared) * (influence @ influence) * len(p) / df)
        low, high = np.tanh(np.arctanh(r) + np.array([-1, 1]) * stdtrit(df, 0.975) * error)
        return Effect(r, low, high, "held-out correlation")

    def _within_folds(self, target: Array) -> Array:
        """Out-of-fold decision values and what they should match, less each fold's means."""
        values = np.array(self._predict(target, graded=True))
        for fold in self._folds:
            values[:, ~fold.training] -= values[:, ~fold.training].mean(axis=1, keepdims=True)
        return values

    def target_of(self, design: Design) -> Array:
        """What the machine is fitted to."""
        return design.groups if self.classifies else design.residualise(design.values)

    def _predictions(self) -> Table:
        predicted, actual = self._predict(self._target)
        design, text = self._design, "Its prediction by a model that never saw this person"
        columns: dict[str, Any] = {"participant_id": [f"sub-{own}" for own in self._participants]}
        described = {"participant_id": "Participant."}
        if self.classifies:
            levels = np.array(design.levels)
            columns["actual"] = levels[actual.astype(int)]
            columns["predicted"] = levels[predicted.astype(int)]
            return Table(columns, described | {"actual": "The group.", "predicted": f"{text}."})
        columns |= {"actual": design.values, "predicted": design.values - actual + predicted}
        columns |= {"actual_residual": actual, "predicted_residual": predicted}
        described |= {
            "actual": "The score, or 1 for the second group.",
            "predicted": f"{text}, covariates included.",
            "actual_residual": "The score less the training fold's mean and covariates.",
            "predicted_residual": "Its prediction. The test correlates these two.",
        }
        return Table(columns, described)

    def _weights(self) -> _Weights:
        everyone = Fold(self._features, self._design, np.ones(len(self._design), dtype=bool))
        return _Weights(self, everyone, self._target, self._places)

    def _accuracy(self, target: Array) -> float:
        predicted, actual = self._predict(target)
        if self.classifies:
            return float(np.mean([np.mean(predicted[actual == g] == g) for g in (0, 1)]))
        return (_studentised if self.counted_label else _correlation)(predicted, actual)

    def _predict(self, target: Array, graded: bool = False) -> tuple[Array, Array]:
        """Out-of-fold predictions, and the values that they should match.

        A classifier gives groups, or if `graded`, its decision values.
        """
        predicted, actual = np.empty((2, len(target)))
        for fold in self._folds:
            held_out = ~fold.training
            if self.classifies and np.ptp(target[fold.training]) == 0:
                predicted[held_out], actual[held_out] = target[fold.training][0], target[held_out]
                continue
            machine, values, unit = self.fit(fold, target)
            decision = fold.test_kernel[:, machine.support_] @ machine.dual_coef_[0]
            decision += machine.intercept_[0]
            predicted[held_out] = (
                decision > 0 if self.classifies and not graded else decision * unit
            )
            actual[held_out] = values[held_out]
        return predicted, actual

    def fit(self, fold: Fold, target: Array) -> tuple[Any, Array, float]:
        """The fitted machine, the target as the fold adjusts it, and the unit of its output."""
        if self.classifies:
            return self.machine(fold.training_kernel, target[fold.training]), target, 1.0
        values = fold.adjust(target)
        unit = max(float(values[fold.training].std()), 1e-9 * float(target.std()))
        return self.machine(fold.training_kernel, values[fold.training] / unit), values, unit

    def machine(self, kernel: Array, target: Array) -> Any:
        """A support vector machine, fitted to groups or to a standardised score."""
        import sklearn
        from sklearn.svm import SVC, SVR

        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            if self.classifies:
                machine = SVC(kernel="precomputed", C=self._stage.c, class_weight="balanced")
                return machine.fit(kernel, target)
            return SVR(kernel="precomputed", C=self._stage.c).fit(kernel, target)


def _correlation(predicted: Array, actual: Array) -> float:
    return float(np.corrcoef(predicted, actual)[0, 1]) if np.ptp(predicted) else 0.0


def _studentised(predicted: Array, actual: Array) -> float:
    """Σ p a / √Σ p² a², for centred predictions p and scores a."""
    products = (predicted - predicted.mean()) * (actual - actual.mean())
    return float(products.sum() / (np.linalg.norm(products) or 1.0)) if np.ptp(predicted) else 0.0
