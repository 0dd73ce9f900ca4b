"""Runs a test on a dataset as the group level does, from its planner to its count of draws."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.measuring import LEVEL
from benchmarks.memory_cohort import registry, statistic
from tlsm_bids import Cohort
from tlsm_bids.analysis.networks import joined_members
from tlsm_bids.analysis.permutation import evaluators, map_outcome, run_test
from tlsm_bids.analysis.pipeline import Pipeline
from tlsm_bids.analysis.planning import plan_group
from tlsm_bids.core.inference.draws import Draws
from tlsm_bids.core.inference.scalar import scalar_test
from tlsm_bids.core.model.results import FROM_DIAGRAMS, Member
from tlsm_bids.core.model.scans import Scan, ScanMetrics
from tlsm_bids.core.model.settings import Analysis, Question, Topology
from tlsm_bids.core.model.variables import Variable
from tlsm_bids.core.stages.contracts import reads_of

DRAWS = 99
#: The smallest p over five views takes few values with 99 draws, which would lower the rate.
OMNIBUS_DRAWS = 499
#: p is above 0.05 once this many of the 99 draws have reached the observed value.
_ENOUGH = 5
#: The batches after each of which that is checked. Those of a costly draw are smaller.
_BATCHES, _COSTLY_BATCHES = (24, 75), (6, 6, 10, 17, 25, 35)
_COSTLY = ("mlsm", "tfce")
#: What an option can add to a design's traits.
_TRAITS = {
    "blocks": ["blocks"],
    "site": ["blocks"],
    "paired": ["blocks", "change"],
    "repeated": ["repeated"],
    "moderator": ["interaction"],
    "specific": [],
    "difference": [],
}


@dataclass(frozen=True)
class _Tables:
    """A dataset's columns, as the planner reads a score table."""

    variables: dict

    @property
    def names(self):
        return tuple(self.variables)

    def has(self, name):
        return name in self.variables

    def variable(self, name):
        return self.variables[name]


@dataclass(frozen=True, eq=False)
class _Rescaled(Cohort):
    """Every view's vectors about their centre, each times a factor. Only their spread differs."""

    factors: np.ndarray | None = None

    def per_row(self, values):
        known = np.maximum(np.isfinite(values).sum(axis=0), 1)
        return ((values - np.nansum(values, axis=0) / known).T * self.factors).T


class Trial:
    """One dataset, on which any test can be run."""

    def __init__(self, pool, dataset, seed):
        self._pool, self._dataset, self._seed = pool, dataset, seed
        by_session = np.atleast_2d(dataset.scans)
        sessions = [str(n + 1) for n in range(len(by_session))] if len(by_session) > 1 else [None]
        labels = [f"{person:03d}" for person in range(by_session.shape[1])]
        keys = [(label, session) for session in sessions for label in labels]
        self._scans = by_session.ravel()
        scans = list(zip(self._scans, keys, strict=True))
        self._members = joined_members(
            {
                each.store.kind.name: [_member(each, *own) for own in scans]
                for each in filter(None, (pool, pool.second))
            }
        )
        self._tables = _Tables(
            {
                name: Variable(
                    name, v.dtype.kind == "f", dict(zip(keys, v.ravel().tolist(), strict=True))
                )
                for name, v in dataset.columns.items()
            }
        )
        self._rows = {}
        self._traits = [trait for option in dataset.options for trait in _TRAITS[option]]
        self._traits += (
            ["several-groups"] if "c" in np.ravel(dataset.columns.get("score", ())).tolist() else []
        )

    def row(self, spec, adjust="auto"):
        """The planner's row. Tests that it would treat alike share one."""
        test, store = statistic(spec), self._pool.store
        reads, takes = reads_of(test), test.accepts
        takes &= {"covariates", "continuous", *self._traits}
        key = bool(reads & FROM_DIAGRAMS), takes, test.name == "predict", adjust
        key += tuple(test.named_columns)
        if key not in self._rows:
            options = self._dataset.options
            score = ("score",) if self._tables.has("score") and "difference" not in options else ()
            score += ("other",) * ("specific" in options)
            question = Question(score=score, adjust=adjust, **options)
            further = [self._pool.second.store.kind] if self._pool.second else []
            asked = (self._members, {}, self._tables, question, _pipeline(spec))
            self._rows[key] = plan_group(*asked, store.kind, store.atlas, further=further).rows[0]
        return self._rows[key]

    def cohort(self, row):
        source = replace(self._pool.cohort._source, seed=self._seed)
        cohort = Cohort(source, self._scans[row.members])
        if self._dataset.spreads is None:
            return cohort
        return _Rescaled(**vars(cohort), factors=self._dataset.spreads[row.members])

    def rejects(self, spec, adjust="auto"):
        """Whether p ≤ 0.05. Raises UsageError if the test refuses the design."""
        test, row = statistic(spec), self.row(spec, adjust)
        test, cohort = test.on_views(row.views) if row.views else test, self.cohort(row)
        if test.name == "predict":
            return run_test(test.using(row.features), cohort, row.design, DRAWS).outcome.p <= LEVEL
        if test.name in ("omnibus", "mediation"):
            return run_test(test, cohort, row.design, OMNIBUS_DRAWS).outcome.p <= LEVEL
        (evaluator,) = evaluators(test, cohort, row.design)
        draws = Draws.plan(row.design, DRAWS, self._seed, signs=evaluator.flips_signs)
        if draws.method == "exact":
            return _p(evaluator, draws) <= LEVEL
        reached, is_costly = 0, any(word in spec for word in _COSTLY)
        for number, count in enumerate(_COSTLY_BATCHES if is_costly else _BATCHES):
            batch = replace(draws, count=count, seed=[self._seed, 3, number])
            reached += round(_p(evaluator, batch) * (count + 1)) - 1
            if reached >= _ENOUGH:
                return False
        return True


def _p(evaluator, draws):
    if evaluator.maps:
        return map_outcome(evaluator, draws).overall.p
    return scalar_test([evaluator], draws)[0].p


def _member(pool, scan, key):
    return Member(
        scan=Scan(*key),
        measures=ScanMetrics(lesion_volume=float(pool.volumes[scan])),
        lesion_side=str(pool.sides[scan]),
        usable_nodes=pool.usable and pool.usable[scan],
        strength=pool.strength[scan] if pool.strength else {},
        has=pool.has,
    )


@functools.cache
def _pipeline(spec):
    return Pipeline.build(registry(), Topology(), Analysis(tests=(spec,)))
