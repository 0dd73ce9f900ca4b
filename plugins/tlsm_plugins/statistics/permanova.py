"""PERMANOVA for any linear design."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tlsm_bids import Cohort, DataError, Design, Effect, Evaluator, Statistic, option
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import FREEDMAN_LANE, work
from tlsm_plugins.statistics._designs import ANY_DESIGN, unchanged
from tlsm_plugins.statistics._gram import along, ratio, residual_gram
from tlsm_plugins.statistics._pair_sums import (
    PairSum,
    diagonal_solver,
    pair_sum_methods,
    quadratic,
    relabelled_scores,
)
from tlsm_plugins.statistics._shares import explained_share


@dataclass(frozen=True)
class Permanova(Statistic):
    """Pseudo-F for groups or a continuous score, with a p that allows for unequal spread."""

    name = "permanova"
    accepts = ANY_DESIGN
    references = (work("anderson2001"), FREEDMAN_LANE)

    statistic: Literal["studentised", "pseudo-f"] = option(
        "studentised", "what p is counted on; pseudo-f is the textbook test, for equal spreads"
    )

    @property
    def allows_unequal_spread(self) -> bool:
        return self.statistic == "studentised"

    def methods(self) -> str:
        if self.statistic == "pseudo-f":
            return (
                "PERMANOVA (Anderson, 2001; permutations, with any covariates after Freedman and "
                "Lane, 1983, or sign flips for a moderator or repeated sessions)"
            )
        return (
            "PERMANOVA (Anderson, 2001), with p counted on a sum over pairs of different people "
            f"({pair_sum_methods('unequal')})"
        )

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        return (PseudoF if self.statistic == "pseudo-f" else _Studentised)(cohort.gram, design)


class _Studentised(Evaluator):
    """Takes its p from the studentised sum over pairs, and reports the pseudo-F."""

    label, counted_label = "pseudo-F", "studentised sum over pairs"

    def __init__(self, gram: Array, design: Design) -> None:
        self._design, self.flips_signs = design, design.flips
        self._textbook = textbook = PseudoF(gram, design)
        self.effect_size = textbook.effect_size
        self.reported = float(textbook(unchanged(design, signs=design.flips))[0])
        self._sum = PairSum(gram, design, diagonal_solver(design), studentised=True)
        if not self._sum.tells_apart:
            raise DataError(
                "No two people are more alike than any others, or the people are too few for the "
                "covariates and blocks, so there is nothing to test."
            )

    def __call__(self, orders: Array) -> Array:
        return self._sum(relabelled_scores(self._design, orders))

    def effect(self) -> Effect:
        return self._textbook.effect()


class PseudoF(Evaluator):
    """F = (SS_score / df_score) / (SS_residual / df_residual).

    Permuting the reduced model's residuals is the same as permuting the design's rows against
    them, which leaves the Gram matrix in place.
    """

    label = "pseudo-F"
    #: What its effect is a share of.
    whole = "the diagrams' variance"

    def __init__(self, gram: Array, design: Design) -> None:
        self._design = design
        self.flips_signs = design.flips
        self._gram = residual_gram(gram, design)
        self._total = float(np.trace(self._gram))
        if self._total <= 1e-12 * np.abs(gram).max():
            raise DataError("The covariates and blocks leave no difference between the diagrams.")
        self.effect_size = (
            float(np.trace(design.tested.T @ self._gram @ design.tested)) / self._total
        )

    def __call__(self, orders: Array) -> Array:
        design = self._design
        if self.flips_signs:
            scores = relabelled_scores(design, orders)
            explained = self._balanced(quadratic(self._gram, scores), scores)
            residual = self._total - explained
        else:
            explained = along(self._gram, design.tested, orders)
            residual = self._total - explained - along(self._gram, design.adjustment, orders)
        return ratio(explained, residual, self._total) * design.residual_df / design.tested.shape[1]

    def effect(self) -> Effect:
        return explained_share(self._gram, self._design, self.whole)

    def _balanced(self, values: Array, scores: list[Array]) -> Array:
        """Rescale the values of flipped scores for how much their heaviest people vary.

        Residualising a flipped score moves some of its weight to other people. Where they vary
        less, every draw would be too small. So a draw is multiplied by c(observed) / c(draw),
        where c is Σ y² w, and w is each row's own variance: diag(A) / diag(R).
        """
        room = 1 - np.square(self._design.nuisance).sum(axis=1)
        spread = np.maximum(self._gram.diagonal(), 0) / np.where(room > 1e-9, room, np.inf)
        observed = np.square(self._design.tested).sum(axis=1) @ spread
        if not observed > 0:
            return values
        drawn = np.square(scores).sum(axis=0) @ spread
        return values * observed / np.where(drawn > 0, drawn, np.inf)
