"""The omnibus test: several views of the network, and one p."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from tlsm_bids import (
    Cohort,
    DataError,
    Design,
    Effect,
    Evaluator,
    Extras,
    Statistic,
    UsageError,
    option,
)
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import WESTFALL_YOUNG
from tlsm_plugins.statistics._network_score import (
    NetworkScore,
    joint_gram,
    ridge_pairs,
    scores_along_covariates,
)
from tlsm_plugins.statistics._pair_sums import (
    PairSum,
    diagonal_solver,
    pair_sum_methods,
    relabelled_scores,
)
from tlsm_plugins.statistics._views import OF_NETWORKS, OnViews, centred
from tlsm_plugins.statistics.scaffoldmap import ScaffoldMap

#: The view that is tested beside the others, unless the test is of edge strengths alone.
_BASELINE = "edges"
#: A kernel that is named here with no option stands for these specifications.
_KERNELS = {"heat": ("heat:sigma=10", "heat:sigma=300")}
_KERNELS_IN_WORDS = {
    "heat": "the heat kernel at σ = 10 and 300",
    "heat:sigma=10": "the heat kernel at σ = 10",
    "heat:sigma=300": "the heat kernel at σ = 300",
    "landscape": "persistence landscapes, after Bubenik, 2015",
}
_COMBINED = {
    "sum": "the sum of the views' log p was calibrated on the same relabellings, and each view's p "
    "corrected by the null of the smallest",
    "smallest": "the smallest p over views was calibrated on the same relabellings",
}


@dataclass(frozen=True)
class Omnibus(OnViews):
    """One p for several views of the network: its backbone, its loops and its connectivity."""

    name = "omnibus"
    permutations = 10_000
    references = (WESTFALL_YOUNG,)

    views: str = option(
        "backbone+rings+heat:sigma=10+direct+homotopic", "any views and kernels, joined by +"
    )

    @property
    def view_names(self) -> Sequence[str]:
        return [spec for view in self.listed for spec in self._specs(view)]

    def methods(self) -> str:
        views = "; ".join(dict.fromkeys(map(self._in_words, self.listed)))
        return (
            f"an omnibus test over views of each network ({views}). In each view, the statistic "
            "summed the products of two people's similarity and residualised scores over all pairs "
            f"of different people ({pair_sum_methods(self.errors)}), and {_COMBINED[self.combine]} "
            "(Westfall and Young, 1993). A person's network score was their prediction by kernel "
            "ridge regression on all the views, from the other people's scores alone"
        )

    def locator(self) -> Statistic | None:
        located = [spec for spec in self.view_names if self.view(spec).lies_on]
        has_network = any(self.view(spec).reads in OF_NETWORKS for spec in located)
        if not has_network:
            return None
        return ScaffoldMap(views="+".join(located), errors=self.errors, combine=self.combine)

    def check_variants(self) -> Mapping[str, Statistic]:
        # Views are compared by their descriptions, so that a renamed copy counts as the same.
        is_baseline = set(map(self._in_words, self.listed)) == {self._in_words(_BASELINE)}
        if is_baseline or not set(self.reads).intersection(OF_NETWORKS):
            return {}
        of_networks = (view for view in self.listed if self.view(view).reads in OF_NETWORKS)
        edges = dict.fromkeys(self.prefix(view) + _BASELINE for view in of_networks)
        return {"baseline_edges": self.on_views(list(edges) or [_BASELINE])}

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        solver, matrices, notes = diagonal_solver(design), {}, []
        studentised, kept, words = self.studentises(design), {}, []
        for view in self.listed:
            try:
                grams = self._grams(cohort, view)
            except DataError as error:
                notes.append(f"The view {view} is left out. {error}")
                continue
            for name, gram in grams.items():
                pairs = PairSum(gram, design, solver, studentised)
                if pairs.tells_apart:
                    matrices[name], kept[name] = pairs, gram
                    is_known = name.removeprefix(self.prefix(name)) in _KERNELS_IN_WORDS
                    where = f", in {network}" if (network := self.network_of(view)) else ""
                    words.append(self._in_words(name if is_known else view) + where)
                else:
                    notes.append(f"The view {name} is left out: it tells no two people apart.")
        if not matrices:
            raise DataError(
                "No view is left to test. The networks are alike, or the people are too few for "
                f"the covariates and blocks. {notes[0]}"
            )
        evaluator = PairSums(matrices, kept, design, solver, notes)
        evaluator.label = "studentised sum over pairs" if studentised else "sum over pairs"
        evaluator.view_descriptions, evaluator.combines = tuple(words), self.combine
        return evaluator

    def _specs(self, view: str) -> list[str]:
        """What a listed view stands for."""
        prefix = self.prefix(view)
        own = view.removeprefix(prefix)
        return [prefix + spec for spec in _KERNELS.get(own, (own,))]

    def _in_words(self, view: str) -> str:
        view = view.removeprefix(self.prefix(view))
        if self.kernel_of(view) is None:
            return self.view(view).methods()
        kernel = _KERNELS_IN_WORDS.get(view, f"the kernel {view}")
        return f"the size and timing of the diagram's bars, under {kernel}"

    def _grams(self, cohort: Cohort, view: str) -> dict[str, Array]:
        """By name, a view's (rows, rows) Gram matrix, or one for each of a kernel's scales."""
        grams = {}
        for spec in self._specs(view):
            if (kernel := self.kernel_of(spec)) is None:
                grams[spec] = cohort.once((Omnibus, spec), partial(self._gram, cohort, spec))
                continue
            try:
                scales = self.cohort_of(cohort, spec).grams(kernel)
            except UsageError as error:  # such as a filtration whose bars it cannot take
                raise DataError(str(error)) from error
            grams |= {
                f"{spec} {name}" if len(scales) > 1 else spec: scales[name] for name in scales
            }
        return grams

    def _gram(self, cohort: Cohort, spec: str) -> Array:
        values, _ = self.vectors(cohort, spec)
        if self.view(spec).sparse:
            return cohort.per_row(cohort.per_row((values @ values.T).toarray()).T)
        rows = centred(cohort.per_row(values))
        return rows @ rows.T


class PairSums(Evaluator):
    """A column for each view."""

    def __init__(
        self,
        sums: Mapping[str, PairSum],
        grams: Mapping[str, Array],
        design: Design,
        solver: Array,
        notes: Sequence[str],
    ) -> None:
        self._grams, self._solver = grams, solver
        self.view_names = tuple(sums)
        self.flips_signs = design.flips
        self._sums, self._design, self._notes = list(sums.values()), design, tuple(notes)

    def __call__(self, orders: Array) -> Array:
        scores = relabelled_scores(self._design, orders)
        return np.column_stack([pair_sum(scores) for pair_sum in self._sums])

    def effect(self) -> Effect:
        return self._score(self.view_names).effect()

    def held_out_scores(self, views: Sequence[str]) -> Array:
        return self._score(views).values

    def mediator(self, wider: Design) -> tuple[Array, float]:
        """The network score of all views, with its part along the covariates that `wider` lacks.

        Also give `NetworkScore.widening`.
        """
        design, solver = self._design, self._solver
        gram = joint_gram(self._grams.values(), design, solver, keeping=wider)
        return scores_along_covariates(gram, design, solver), self._score(self.view_names).widening

    def _score(self, views: Sequence[str]) -> NetworkScore:
        design, solver = self._design, self._solver
        gram = joint_gram((self._grams[view] for view in views), design, solver)
        return NetworkScore(ridge_pairs(gram, design, solver), design)

    def extras(self) -> Extras:
        return Extras(notes=self._notes)
