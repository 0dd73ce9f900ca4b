"""Lets places compete with each other, and with lesion size and side, to explain a score."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tlsm_bids import Design, Effect, Focus, robust_slopes
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._candidates import Candidates
from tlsm_plugins.statistics._single_effects import Fit, SingleEffect, fit_single_effects

VOLUME, SIDE = "lesion_volume", "lesion_side"
#: A focus needs this Bayes factor, and this share of its posterior on places.
LEAST_BAYES_FACTOR, LEAST_ON_PLACES = 5, 0.9
#: A focus's voxels are those with this chance or more.
LEAST_CHANCE = 0.25
STEP = "per whole focus lost"

#: The share of the prior that size and side have between them.
_RIVALS_PRIOR = 0.5
_REWEIGHTINGS = 2
#: Beyond this many standard deviations, a person's residual weighs less (Huber's weights).
_OUTLYING = 2.0
#: Nobody's spread counts as less than this share of the mean, as it might at a score's ceiling.
_LEAST_SPREAD = 0.25
_CANDIDATES_AT_ONCE = 2048


@dataclass(frozen=True)
class Competition:
    """The candidates of one design. `volumes` are the lesions' sizes."""

    candidates: Candidates
    design: Design
    volumes: Array

    def foci(self, most: int, tail: str) -> tuple[list[Focus], Array]:
        """The foci from the strongest down, and each voxel's chance of lying in one."""
        count = self.candidates.loads.shape[1]
        found: list[_Drawn] = []
        for effect in sorted(self.fit(most), key=lambda own: -own.log_bayes_factor):
            chances = effect.chances[:count]
            sign = int(np.sign(chances @ effect.means[:count]))
            is_strong = effect.log_bayes_factor > np.log(LEAST_BAYES_FACTOR)
            is_asked = sign != {"greater": -1, "less": 1}.get(tail)
            if is_strong and is_asked and chances.sum() >= LEAST_ON_PLACES:
                drawn = self.candidates.draw(chances)
                if drawn.max() >= LEAST_CHANCE:
                    load = self.candidates.load_in(drawn >= LEAST_CHANCE)
                    found.append(_Drawn(effect, sign, drawn, load))
        confirmed = self._confirmed([own for own in found if not self._is_reversal(own)])
        missed = np.ones(len(self.candidates.voxels))
        for own, _ in confirmed:
            missed *= 1 - own.chance
        return [self._focus(*pair) for pair in confirmed], 1 - missed

    def fit(self, most: int) -> tuple[SingleEffect, ...]:
        """The effects, of places and then of `rivals`, with people weighed by their spread."""
        free, rivals = self.design.without(VOLUME, SIDE), self.rivals()
        share = _RIVALS_PRIOR if rivals.size else 0
        prior = np.append(
            self.candidates.prior * (1 - share), [share / len(rivals.T) for _ in rivals.T]
        )
        weights = np.ones(len(free))
        rows = np.empty((len(prior), len(free)), np.float32)
        for _ in range(1 + _REWEIGHTINGS):
            basis = np.linalg.qr(free.nuisance * weights[:, None])[0]
            start = 0
            for part in self._parts(rivals):
                rows[start : start + len(part)] = _unit_residuals(part * weights, basis)
                start += len(part)
            score = free.values * weights
            score -= basis @ (basis.T @ score)
            found = self._best_fit(rows, score, prior, most, len(free) - basis.shape[1])
            weights = self._weights(found.residuals / weights)
        return found.effects

    def _best_fit(self, rows: Array, score: Array, prior: Array, most: int, df: int) -> Fit:
        """The better of a fit from nothing, and one that starts from the places alone.

        Size resembles the sum of several places. Once it has the first effect, no one of them can
        take that from it.
        """
        plain, places = fit_single_effects(rows, score, prior, most, df), self.candidates.prior
        if len(places) == len(prior):
            return plain
        start = fit_single_effects(rows[: len(places)], score, places, most, df)
        other = fit_single_effects(rows, score, prior, most, df, start)
        return max(plain, other, key=lambda own: own.bound)

    def direction_of_size(self) -> str:
        """The tail in which larger lesions clearly lie, or else ``two-sided``.

        Where damage does harm, a place that goes the other way is one that does less of it. Only a
        size that is held fixed may choose the tail, since the test is then of what it leaves.

        Size does not show the direction of harm in a difference of two scores, or where a covariate
        such as another score reverses its slope.
        """
        design, sizes = self.design, np.cbrt(self.volumes)
        if VOLUME not in design.confounds or design.of_two_scores:
            return "two-sided"
        slope = slope_on(sizes, design.without(VOLUME))
        plain = replace(design, covariates=design.confounds.get(SIDE)).residualise(design.values)
        if slope.value * (sizes @ plain) <= 0:
            return "two-sided"
        return "greater" if slope.low > 0 else "less" if slope.high < 0 else "two-sided"

    def rivals(self) -> Array:
        """(people, rivals): size and its cube root, each side, and those two on each side."""
        confounds, sizes, sides = self.design.confounds, [], []
        if VOLUME in confounds:
            sizes = [np.cbrt(self.volumes), self.volumes]
        if SIDE in confounds:
            sides = [*confounds[SIDE].T, 1 - confounds[SIDE].sum(axis=1)]
        rivals = [*sizes, *sides, *(size * side for size in sizes for side in sides)]
        return np.array(rivals).reshape(-1, len(self.design)).T

    def _parts(self, rivals: Array) -> Iterator[Array]:
        loads = self.candidates.loads.T
        for start in range(0, len(loads), _CANDIDATES_AT_ONCE):
            yield loads[start : start + _CANDIDATES_AT_ONCE]
        yield rivals.T

    def _weights(self, residuals: Array) -> Array:
        """One over each person's spread, which is fitted as a line in the cube root of volume.

        Unweighted, a few large lesions with extreme scores would each get a focus of their own.
        """
        sizes, line = np.abs(residuals), np.vander(np.cbrt(self.volumes), 2)
        if not sizes.any():
            return np.ones(len(sizes))
        spread = np.maximum(line @ np.linalg.lstsq(line, sizes)[0], _LEAST_SPREAD * sizes.mean())
        if self.design.levels:  # a group's mean absolute residual is twice its variance
            spread = np.sqrt(spread)
        else:
            deviations = sizes / (np.sqrt(np.pi / 2) * spread)
            spread *= np.sqrt(np.maximum(deviations / _OUTLYING, 1))
        return spread.mean() / spread

    def _is_reversal(self, drawn: "_Drawn") -> bool:
        """Whether its damage goes the other way until size or other foci are allowed for.

        Such a place does not protect. It does less harm than other places.
        """
        left = self.design.without(VOLUME).residualise(self.design.values)
        return bool(drawn.sign * (drawn.load @ left) <= 0)

    def _confirmed(self, found: list["_Drawn"]) -> list[tuple["_Drawn", Effect]]:
        """Drop foci, the weakest first, until each one's interval lies on its own side of 0.

        The intervals hold size, side and the other foci fixed, and allow for unequal spread.
        """
        given = [] if self.design.covariates is None else [self.design.covariates]
        pairs = []
        for own in found:
            held = [*given, *(other.load for other in found if other is not own)]
            design = replace(self.design, covariates=np.column_stack(held) if held else None)
            pairs.append((own, slope_on(own.load, design)))
        for own, effect in reversed(pairs):
            if not (own.sign * effect.low > 0 and own.sign * effect.high > 0):
                return self._confirmed([other for other in found if other is not own])
        return pairs

    def _focus(self, drawn: "_Drawn", effect: Effect) -> Focus:
        candidates, inside = self.candidates, np.flatnonzero(drawn.chance >= LEAST_CHANCE)
        chances, points = drawn.chance[inside], candidates.points(inside)
        middle = np.average(points, axis=0, weights=chances**2)
        likely = np.flatnonzero(chances >= 0.9 * chances.max())
        centre = likely[np.square(points[likely] - middle).sum(axis=1).argmin()]
        best = int(drawn.effect.chances.argmax())
        named = candidates.place_of(best) if drawn.effect.chances[best] > 0.5 else None
        return Focus(
            voxels=candidates.voxels[inside],
            centre=int(candidates.voxels[inside[centre]]),
            effect=effect,
            log_bayes_factor=drawn.effect.log_bayes_factor,
            names={named.kind: named.name} if named else {},
        )


@dataclass(frozen=True, eq=False)
class _Drawn:
    """An effect that may be a focus: each voxel's chance, and each person's load in its voxels."""

    effect: SingleEffect
    sign: int
    chance: Array
    load: Array


def slope_on(load: Array, design: Design, step: str = STEP) -> Effect:
    """The score's slope on a load, with its robust interval."""
    return robust_slopes(load[:, None], design, measure="damage", step=step).at(0)


def _unit_residuals(rows: Array, basis: Array) -> Array:
    """What an orthonormal basis leaves of each row, with length 1; or 0 if it leaves nothing."""
    left = rows - rows @ basis @ basis.T
    squares = np.vecdot(left, left)
    varies = squares > 1e-10 * np.vecdot(rows, rows)
    return left / np.sqrt(np.where(varies, squares, np.inf))[:, None]
