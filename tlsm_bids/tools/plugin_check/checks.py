"""The checks of one stage."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scipy.stats import binom

from tlsm_bids.analysis.permutation import evaluators, refusal, run_test
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.errors import PluginError, TlsmError
from tlsm_bids.core.model.results import ALPHA
from tlsm_bids.core.stages.contracts import Filtration, Measure, Stage, Statistic
from tlsm_bids.core.stages.guards import blaming, expect
from tlsm_bids.tools.plugin_check.contracts import CONTRACTS, TOLERANCE
from tlsm_bids.tools.plugin_check.people import TrialCohort, null_designs, with_columns
from tlsm_bids.tools.plugin_check.probes import PROBES, gap, plain_designs
from tlsm_bids.workflows.engine.console import log

#: With 19 draws, an exact test has p ≤ 0.05 just 5% of the time.
_DRAWS = 19
#: The smallest p over several views cannot reach 0.05 with so few.
_DRAWS_WITH_VIEWS = 399
#: The chance that a test which holds its level fails on one of the null designs.
_FALSE_ALARMS = 0.001


@dataclass(frozen=True)
class Checked:
    """How a stage did in one check."""

    check: str
    passed: bool
    remark: str


@dataclass(frozen=True)
class StageChecks:
    """Each check returns a remark, or raises PluginError if the stage fails it."""

    kind: type[Stage]
    spec: str
    people: TrialCohort
    null_datasets: int
    seed: int

    def run(self) -> Iterator[Checked]:
        """The checks that apply to its kind. After a broken contract, the rest mean nothing."""
        checks: dict[str, Callable[[], str]] = {
            "contract": self._contract,
            "repeatability": self._repeatability,
        }
        if self.kind not in (Measure, Filtration):  # these see one person at a time
            checks["order of people"] = lambda: self._order(self.people.with_people_shuffled)
        checks["order of regions"] = lambda: self._order(self.people.with_regions_shuffled)
        if self.kind is Statistic:  # no other kind gives a p
            checks["false positives"] = self._false_positives
        stage = self._stage()
        for name, check in checks.items():
            try:
                with blaming(stage):
                    found = Checked(name, True, check())
            except TlsmError as error:
                log.debug("%s", error, exc_info=True)
                found = Checked(name, False, str(error))
            yield found
            if not found.passed and name in ("contract", "repeatability"):
                return

    def _stage(self) -> Any:
        return self.people.registry.build(self.kind, self.spec)

    def _probe(self, people: TrialCohort, seed: int = 0) -> Floats:
        return PROBES[self.kind](self._stage(), people, seed)

    @cached_property
    def _first(self) -> Floats:
        return self._probe(self.people)

    def _contract(self) -> str:
        stage = self._stage()
        expect(stage.methods(), str)
        if isinstance(stage.references, str):
            raise PluginError("Its `references` must be a tuple of texts, and it is one text.")
        self.people.registry.used_by(stage)
        _ = self._first  # the guards check what it returns
        return CONTRACTS[self.kind](stage, self.people) if self.kind in CONTRACTS else ""

    def _repeatability(self) -> str:
        if (differs := gap(self._first, self._probe(self.people))) > 1e-9:
            raise PluginError(
                f"A second run on the same data {_how_far(differs)}. Keep nothing between calls, "
                "leave the inputs unchanged, and seed any random numbers with `cohort.seed`."
            )
        return ""

    def _order(self, shuffled: TrialCohort) -> str:
        """Check that order is irrelevant. A random stage may change as much as with its seed."""
        differs = gap(self._first, self._probe(shuffled))
        if differs <= TOLERANCE:
            return ""
        by_seed = max(gap(self._first, self._probe(self.people, seed)) for seed in (1, 2, 3))
        if differs > 2 * by_seed:
            raise PluginError(f"In another order, the same data's result {_how_far(differs)}.")
        return "It changes with the order, but only about as much as with the seed."

    def _false_positives(self) -> str:
        statistic, p_values = self._stage(), defaultdict(list)
        plain = plain_designs(statistic)[0]
        (evaluator,) = evaluators(statistic, self.people.cohort(plain, 0), plain)
        draws = _DRAWS_WITH_VIEWS if evaluator.view_names or evaluator.parts else _DRAWS
        for dataset in range(self.null_datasets):
            for (null, score), plain in null_designs(self.seed, dataset).items():
                design = with_columns(plain, statistic, dataset)
                is_claimed = null != "unequal spread" or statistic.allows_unequal_spread
                if is_claimed and not refusal(statistic, design):
                    tested = run_test(statistic, self.people.cohort(design, dataset), design, draws)
                    p_values[f"{null} ({score})"].append(tested.outcome.p)
        counts = {name: sum(p <= ALPHA for p in own) for name, own in p_values.items()}
        most = int(binom.isf(_FALSE_ALARMS, self.null_datasets, ALPHA))
        rates = ", ".join(f"{count} with {name}" for name, count in counts.items())
        remark = f"Of {self.null_datasets} null datasets, p ≤ 0.05 in {rates}; the limit is {most}."
        if max(counts.values()) > most:
            raise PluginError(remark)
        return remark


def _how_far(differs: float) -> str:
    if differs == float("inf"):
        return "has another shape, or other missing values"
    return f"differs by {differs:.2g} of its largest value"
