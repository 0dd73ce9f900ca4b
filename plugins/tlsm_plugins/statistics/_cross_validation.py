"""Repeated cross-validation of several feature sets on the same folds, and their final fit."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from tlsm_bids import FittedSet, HeldOut, parallel_map
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._mixture import mixture_weights
from tlsm_plugins.statistics._ridge import (
    Baseline,
    Ridge,
    half_width,
    with_intercept,
)

#: The names that `Predictive` sets for the model of the covariates alone, and for the mixture.
BASELINE, COMBINED = "covariates", "combined"

#: Gives the (rows, training) inner products of a feature set that is fitted on those rows.
Products = Callable[[Array], Array]

#: The folds' decompositions are kept for the next scores if they fit in this many bytes.
_KEPT_BYTES = 200_000_000


def assign_folds(people: Array, folds: int, repeats: int, seed: int) -> Array:
    """Each row's fold in each repeat, whatever its score. A person's rows share a fold."""
    rng, count = np.random.default_rng([seed, 2]), people.max() + 1
    return np.array([(rng.permutation(count) % folds)[people] for _ in range(repeats)])


class CrossValidation:
    """Predicts any scores from fixed features, covariates and folds.

    Parameters
    ----------
    features : mapping of str to callable
    covariates : numpy.ndarray of shape (rows, columns)
    people : numpy.ndarray of shape (rows,)
    folds : numpy.ndarray of shape (repeats, rows)
    combine : bool
        Whether to add a model that mixes all the others.
    sites : numpy.ndarray of shape (rows,), optional
        Each training site gets a term, and held-out rows are predicted as for the average site.
    width : int
        How many neighbouring columns are one score: 1, or an indicator for each group.
    """

    def __init__(
        self,
        features: Mapping[str, Products],
        covariates: Array,
        people: Array,
        folds: Array,
        combine: bool,
        sites: Array | None = None,
        width: int = 1,
    ) -> None:
        self._features, self._covariates, self._people = features, covariates, people
        self._folds, self._combine, self._sites, self._width = folds, combine, sites, width
        size = 8 * len(people) ** 2 * len(features) * len(folds) * (folds.max() + 1)
        self._kept: dict[tuple[str, bytes], tuple[Ridge, Array]] | None = (
            {} if size < _KEPT_BYTES else None
        )

    def mixing(self, names: Sequence[str]) -> "CrossValidation":
        """The same folds for some of the feature sets and their mixture. It shares the work."""
        narrower = copy.copy(self)
        narrower._features = {name: self._features[name] for name in names}
        narrower._combine = True
        return narrower

    def predict(self, scores: Array) -> HeldOut:
        """Predict the columns of (rows, scores), in their own precision."""
        return self.predict_each([scores])[0]

    def predict_each(self, batches: Sequence[Array]) -> list[HeldOut]:
        """`predict` for each batch, with one decomposition of each fold for all of them."""
        models = 1 + len(self._features) + self._combine
        totals = [
            HeldOut(np.zeros((models, *own.shape), own.dtype), np.zeros((3, models, len(own))))
            for own in batches
        ]
        for folds in self._folds:
            tests = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
            found = parallel_map(lambda test: self._fold(test, batches), tests, "cross-validation")
            for test, by_batch in zip(tests, found, strict=True):
                for total, scores, (values, halves) in zip(totals, batches, by_batch, strict=True):
                    seen = np.delete(scores[:, 0], test)
                    kept, half = np.clip(values[..., 0], seen.min(), seen.max()), halves[:, None]
                    bounded = np.clip([kept, kept - half, kept + half], seen.min(), seen.max())
                    total.predicted[:, test] += values / len(self._folds)
                    total.bounded[..., test] += bounded / len(self._folds)
        return totals

    def _fold(self, test: Array, batches: Sequence[Array]) -> list[tuple[Array, Array]]:
        training = np.setdiff1d(np.arange(len(self._people)), test)
        of_sites = _site_terms(self._sites, training, len(self._people))
        columns = np.hstack([self._covariates, of_sites])
        baseline = Baseline(columns[training], self._people[training])
        to_test = with_intercept(columns[test]) @ baseline.solver
        residuals = [baseline.residuals(own[training]).astype(own.dtype) for own in batches]
        predicted = [[to_test @ own[training]] for own in batches]
        errors = [[baseline.left_out(own, baseline.inflation())] for own in residuals]
        slopes = [[baseline.solver @ own[training, 0]] for own in batches]
        for name in self._features:
            ridge, projection = self._decomposed(name, baseline, columns, training, test)
            for batch, fit in enumerate(ridge.fit(own, self._width) for own in residuals):
                slopes[batch].append(slopes[batch][0] + ridge.weights(fit)[1])
                predicted[batch].append(predicted[batch][0] + projection @ fit.coordinates)
                errors[batch].append(fit.errors)
        offsets = ([_offsets(of_sites[training], model) for model in own] for own in slopes)
        each = zip(predicted, errors, offsets, (own[training, 0] for own in batches), strict=True)
        return [self._finished(baseline, *own) for own in each]

    def _finished(
        self,
        baseline: Baseline,
        predicted: list[Array],
        errors: list[Array],
        offsets: list[Array],
        scores: Array,
    ) -> tuple[Array, Array]:
        """A fold's predictions and half-widths, with those of the models' mixture."""
        misses = [own[:, 0] + offset for own, offset in zip(errors, offsets, strict=True)]
        if self._combine:
            weights = mixture_weights(np.array(errors), self._features, self._width)[:, None]
            predicted.append((weights * predicted).sum(axis=0))
            misses.append((weights[..., 0] * misses).sum(axis=0))
        checked = baseline.is_checkable
        halves = [half_width(each[checked], scores[checked]) for each in misses]
        return np.array(predicted, errors[0].dtype), np.array(halves)

    def _decomposed(
        self, name: str, baseline: Baseline, columns: Array, training: Array, test: Array
    ) -> tuple[Ridge, Array]:
        key = name, test.tobytes()
        if self._kept is not None and key in self._kept:
            return self._kept[key]
        products = self._features[name](training)
        ridge = Ridge(baseline, products[training])
        found = ridge, ridge.projection(products[test], columns[test])
        if self._kept is not None:
            self._kept[key] = found
        return found


def fit_models(
    sets: Mapping[str, Any],
    combine: bool,
    covariates: Array,
    scores: Array,
    people: Array | None = None,
    sites: Array | None = None,
) -> dict[str, FittedSet]:
    """Fit the models that are saved: to everyone, as each fold fits its training people.

    `scores` is one score, or has a column for each group. No site's term is saved.
    """
    everyone, scores = np.arange(len(scores)), scores.reshape(len(scores), -1)
    of_sites, width = _site_terms(sites, everyone, len(scores)), scores.shape[1]
    baseline = Baseline(np.hstack([covariates, of_sites]), everyone if people is None else people)
    residuals, plain = baseline.residuals(scores), (baseline.solver @ scores).T
    errors, misses = [], []

    def half(missed: Array) -> float:
        return half_width(missed[baseline.is_checkable], scores[baseline.is_checkable, 0])

    def fitted(slopes: Array, left_out: Array, **more: Any) -> FittedSet:
        errors.append(left_out)
        misses.append(left_out[:, 0] + _offsets(of_sites, slopes[0]))
        saved = slopes[:, : 1 + covariates.shape[1]].tolist()
        own = saved if width > 1 else saved[0]
        return FittedSet(coefficients=own, half_width=half(misses[-1]), **more)

    models = {BASELINE: fitted(plain, baseline.left_out(residuals, baseline.inflation()))}
    for name, features in sets.items():
        ridge = Ridge(baseline, features.products(everyone))
        fit = ridge.fit(residuals, width)
        duals, corrections = zip(*(ridge.weights(fit, own) for own in range(width)), strict=True)
        state, *others = map(features.state, duals)
        # Each training scan pulls the centre towards itself, so new scans lie a little further out.
        reach = features.apply(state)[1].max() * len(scores) / (len(scores) - 1)
        if others:
            state = {**state, "weights": np.array([own["weights"] for own in (state, *others)])}
        about = {"penalty": float(fit.penalties[0]), "reach": float(reach), "arrays": state}
        models[name] = fitted(plain + corrections, fit.errors, **about)
    if combine:
        weights = mixture_weights(np.array(errors), sets, width)[:, 0]
        shares = dict(zip(models, weights.tolist(), strict=True))
        models[COMBINED] = FittedSet(half_width=half(weights @ misses), shares=shares)
    return models


def _site_terms(sites: Array | None, training: Array, rows: int) -> Array:
    """A centred indicator of each training site. Other rows have zeros: the average site."""
    if sites is None:
        return np.empty((rows, 0))
    member = sites[training, None] == np.unique(sites[training])
    terms = np.zeros((rows, member.shape[1]))
    terms[training] = member - member.mean(axis=0)
    return terms


def _offsets(site_terms: Array, slopes: Array) -> Array:
    """What each row's error would gain if its site were new. The last `slopes` are the sites'.

    Of k sites, each lies (k − 1) / k of their variance from the mean, and a new one (k + 1) / k.
    """
    count = site_terms.shape[1]
    if count < 2:
        return np.zeros(len(site_terms))
    return np.asarray(np.sqrt((count + 1) / (count - 1)) * site_terms @ slopes[-count:])
