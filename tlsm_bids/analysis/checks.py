"""The further tests of a result: its checks, and the tests of each pair of groups."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tlsm_bids.analysis.network_scores import predicts_better
from tlsm_bids.analysis.permutation import PermutationResult, refusal, run_test
from tlsm_bids.core.inference.correction import holm
from tlsm_bids.core.inference.designs import adjust, check_design
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.design import Design, varies
from tlsm_bids.core.model.errors import DataError, PluginError, UsageError, listing
from tlsm_bids.core.model.network_names import in_each
from tlsm_bids.core.model.results import (
    ALPHA,
    BASELINE_CHECK,
    FROM_DIAGRAMS,
    FROM_KERNEL,
    RIVALS_CHECK,
    SIDE,
    STRENGTH,
    VOLUME,
    RowPlan,
)
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.stages.cohort import Cohort, cohort_of_gram, earlier_scans, select_rows
from tlsm_bids.core.stages.contracts import Kernel, Statistic, reads_of
from tlsm_bids.core.stages.guards import blaming
from tlsm_bids.core.stages.options import specification
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.stages.views import ViewStatistic, is_topological

CHECK_DRAWS = 10_000

_NUMBERS = ("statistic", "effect_size", "p", "p_se", "permutations")
CHECK_COLUMNS = ("check", "test", "kernel", *_NUMBERS, "note", "views")
_LOCATION_COMPONENTS = 5
_NO_HOMOTOPIC = "Not everyone has usable regions whose names differ only in their side."

#: A row of the table of checks.
Check = dict[str, Any]
#: A design, or what builds it and may raise DataError.
LazyDesign = Design | Callable[[], Design]


@dataclass(frozen=True)
class Checks:
    """Runs the further tests of one result that make its rows of ``checks.tsv``."""

    row: RowPlan
    statistic: Statistic
    finished: PermutationResult
    registry: Registry
    kernel: Kernel
    cohort: Cohort
    #: The number of draws that the user asked for.
    wanted: int | None

    def table(self) -> Table:
        """A row for each check that suits the test. One that cannot be run says why."""
        row, test, found = self.row, self.statistic, []
        on_kernel = "gram" in row.reads and self.finished.features is None
        has_views = self.finished.views is not None and bool(row.reads & FROM_DIAGRAMS)
        if row.with_motion is not None and (on_kernel or has_views or self.finished.parts):
            found.append(self._run("motion", test, row.with_motion))
        if has_views and "covariates" in test.accepts:
            found += [*self._further_adjustments(), *self.rivals(), *self._baselines()]
        with blaming(test):
            variants = dict(test.check_variants())
        found += [self._run(name, variant, row.design) for name, variant in variants.items()]
        return Table.from_rows(found, CHECK_COLUMNS)

    def _further_adjustments(self) -> Iterator[Check]:
        """The test again with homotopic strength held fixed, and with lesion location."""
        row, test = self.row, self.statistic
        names = in_each(row.networks, ["homotopic"])
        if homotopic := {name: row.strength[name] for name in names if name in row.strength}:
            yield self._run("homotopic", test, lambda: self._with(homotopic))
        else:
            yield self._named("homotopic", test) | {"note": _NO_HOMOTOPIC}
        if any(row.free.get(name) in ("intact-group", "is-score") for name in (VOLUME, SIDE)):
            yield self._named("location", test) | {"note": "The lesion is what is compared."}
        elif row.has_loads:
            yield self._run("location", test, lambda: self._with(self._location()))
        else:
            yield self._named("location", test) | {"note": "Not everyone has lesion loads."}

    def rivals(self) -> Iterator[Check]:
        """The views of topology again, with the held-out score of each rival view held fixed.

        A rival's score is an estimate, and leaves part of a strong effect of its own to any view
        that resembles it. So a view passes only if it also predicts clearly better than each.
        """
        test, evaluator = self.statistic, self.finished.evaluator
        if not (isinstance(test, ViewStatistic) and evaluator.has_scores):
            return
        rivals = [v for v in evaluator.view_names if self.row.views_show.get(v) == "connectivity"]
        topology = [spec for spec in test.view_names if is_topological(test.view(spec))]
        with blaming(test):
            narrower = test.on_views(topology) if rivals and topology else None
        if narrower is None:
            return

        def design() -> Design:
            scores = np.hstack([evaluator.held_out_scores([view]) for view in rivals])
            return self._with({f"network score {n}": own for n, own in enumerate(scores.T, 1)})

        def is_better(view: str) -> bool:
            own, design = evaluator.held_out_scores([view]), self.row.design
            return all(predicts_better(own, evaluator.held_out_scores([r]), design) for r in rivals)

        check = self._run(RIVALS_CHECK, narrower, design)
        if views := [view for view in check.get("views", "").split("|") if view]:
            passing = list(filter(is_better, views))
            check["views"] = "|".join(passing)
            if weaker := [view for view in views if view not in passing]:
                check["note"] = f"Not clearly better than each rival: {listing(weaker)}."
        yield check

    def _location(self) -> dict[str, Floats]:
        loads = earlier_scans(self.cohort).lesion_loads
        return {f"lesion location {n}": c for n, c in enumerate(location_scores(loads).T, 1)}

    def _baselines(self) -> Iterator[Check]:
        """Whether one or two plain numbers go with the score, under the row's other covariates."""
        row, linear = self.row, self.registry.build(Statistic, defaults.LINEAR_TEST)
        for name, own in (("strength", STRENGTH), ("homotopic", ("homotopic",))):
            measures = in_each(row.networks, own)
            named = {"check": BASELINE_CHECK + name, "test": defaults.LINEAR_TEST}
            if not set(measures) <= set(row.strength):
                yield named | {"note": _NO_HOMOTOPIC}
                continue
            columns = [row.strength[measure] for measure in measures]
            if not (scores := [(c - c.mean()) / c.std() for c in columns if varies(c)]):
                yield named | {"note": "It is the same in everyone."}
                continue
            cohort = cohort_of_gram(np.array(scores).T @ np.array(scores), self.cohort.seed)
            design = _without_covariates(row.design, [*columns, *(c * c for c in columns)])
            yield named | _try(linear, cohort, design, self._draws(linear))

    def _with(self, covariates: Mapping[str, Floats]) -> Design:
        return adjust(self.row.design, {name: own.tolist() for name, own in covariates.items()})[0]

    def _named(self, name: str, test: Statistic) -> Check:
        kernel = specification(self.kernel) if reads_of(test) & FROM_KERNEL else None
        return {"check": name, "test": specification(test), "kernel": kernel}

    def _draws(self, test: Statistic) -> int:
        return min(self.wanted or test.permutations, CHECK_DRAWS)

    def _run(self, name: str, test: Statistic, design: LazyDesign) -> Check:
        try:
            found = _try(test, self.cohort, design, self._draws(test))
        except (UsageError, PluginError) as error:  # a check that fails must not stop the run
            found = {"note": str(error)}
        return self._named(name, test) | found


def location_scores(loads: Floats) -> Floats:
    """Each person's scores on the first principal components of (people, regions) lesion loads."""
    loads = np.nan_to_num(loads)
    scores, sizes, _ = np.linalg.svd(loads - loads.mean(axis=0), full_matrices=False)
    return scores[:, sizes > 1e-9 * max(sizes[0], 1)][:, :_LOCATION_COMPONENTS]


def _without_covariates(design: Design, columns: Sequence[Floats]) -> Design:
    given = [] if design.covariates is None else list(design.covariates.T)
    kept = [own for own in given if not any(np.array_equal(own, other) for other in columns)]
    return replace(design, covariates=np.column_stack(kept) if kept else None)


def pairwise_tests(
    statistic: Statistic, cohort: Cohort, design: Design, wanted: int | None
) -> dict[str, Table]:
    """The same test on each pair of groups, with Holm's correction, if it takes two groups."""
    if design.products is not None:  # a pair's own interaction is asked with --where
        return {}
    if refusal(statistic, replace(design, levels=design.levels[:2])):
        return {}
    found: list[dict[str, Any]] = []
    for first, second in itertools.combinations(range(len(design.levels)), 2):
        rows = np.flatnonzero(np.isin(design.groups, (first, second)))
        people = design.people[rows]
        if design.repeated:  # only those who are seen in both groups inform the test
            sides = [people[design.groups[rows] == group] for group in (first, second)]
            rows = rows[np.isin(people, np.intersect1d(*sides))]
        levels = (design.levels[first], design.levels[second])
        pair = replace(
            design.select(rows), values=(design.groups[rows] == second) * 1.0, levels=levels
        )
        named = {"group_a": levels[0], "group_b": levels[1], "n": len(set(design.people[rows]))}
        found.append(named | _try(statistic, select_rows(cohort, rows), pair, wanted))
    for test, corrected in zip(found, holm([test.get("p", np.nan) for test in found]), strict=True):
        test["p_holm"] = corrected
    return {
        "pairs": Table.from_rows(found, ("group_a", "group_b", "n", *_NUMBERS, "p_holm", "note"))
    }


def _try(statistic: Statistic, cohort: Cohort, design: LazyDesign, draws: int | None) -> Check:
    try:
        design = design() if callable(design) else design
        check_design(design)
        return _numbers(run_test(statistic, cohort, design, draws))
    except DataError as error:
        return {"note": str(error)}


def _numbers(finished: PermutationResult) -> Check:
    views = finished.views.rows() if finished.views else []
    passing = "|".join(view["view"] for view in views if view["p_corrected"] < ALPHA)
    return {name: getattr(finished.outcome, name) for name in _NUMBERS} | {"views": passing}
