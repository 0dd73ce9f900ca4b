"""One result of a saved analysis, from its row in ``results.tsv`` and its entry in the manifest."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tlsm_bids.core.model.effects import Effect, Stability
from tlsm_bids.core.model.extras import Plot
from tlsm_bids.core.model.predictor import Term
from tlsm_bids.core.model.results import WhyFree
from tlsm_bids.core.model.variables import factors_of
from tlsm_bids.core.topology.polygons import CycleSet
from tlsm_bids.derivatives.group.rows import SavedRow, parts_of


@dataclass(frozen=True, kw_only=True)
class SavedCoverage:
    """How much of the damage a map tested."""

    #: ``voxels``, ``regions`` or ``tracts``.
    unit: str
    #: How many were tested, and how many are lesioned in anyone.
    tested: int
    lesioned: int
    min_people: int
    caution: str = ""
    #: The range of the smallest detectable effects, and what they measure.
    smallest_effect: Sequence[float] | None = None
    effect: str = ""
    #: The number of tested places at which no effect could have been significant.
    without_power: int | None = None
    state: str = "lesioned"


@dataclass(frozen=True, kw_only=True)
class SavedResult(SavedRow):
    """A test's or a summary's result. `RowPlan` and `RowResult` describe the fields they share."""

    id: str
    stage: str
    reads: frozenset[str]
    is_summary: bool = False

    # What was asked.
    score: str
    #: The score, or its change, in words.
    subject: str
    split: str
    levels: Sequence[str] = ()
    moderator: str = ""
    beyond: Sequence[str] = ()
    difference_of: Sequence[str] = ()
    lesion_side: str | None = None
    #: Whether the features are after-minus-before differences, or sessions within people.
    of_change: bool = False
    within_people: bool = False
    cycles: str | None = None
    own_kernel: str | None = None
    network: str | None = None
    family: str = ""

    # Of whom, and with what held fixed.
    n: int = 0
    group_sizes: Sequence[tuple[str, int]] = ()
    covariates: Sequence[str] = ()
    terms: Sequence[Term] = ()
    strata_of: str = ""
    free: Mapping[str, WhyFree] = field(default_factory=dict)
    holds_strength: bool = False
    adjusting_checks: Sequence[str] = ()

    # The numbers, which are NaN for a summary and for a test that could not be computed.
    statistic: float = math.nan
    effect_size: float = math.nan
    effect: float = math.nan
    effect_low: float = math.nan
    effect_high: float = math.nan
    effect_unit: str | None = None
    effect_at_peak: bool = False
    p: float = math.nan
    p_se: float = math.nan
    p_holm: float = math.nan
    q_fdr: float = math.nan
    permutations: float = math.nan
    exact: bool = False
    #: The observed value of the statistic that p was counted on, if that is another.
    counted: float | None = None
    null_method: str = ""
    flips_signs: bool = False
    problem: str | None = None

    # What the stage said of them.
    label: str = ""
    map_label: str = ""
    counted_label: str = ""
    evidence_of: str = ""
    claim: str = ""
    answer: str = ""
    includes_spread: bool = False
    measure: str = ""
    signed: bool = False
    direction: str = ""
    p_qualifier: str = ""
    notes: Sequence[str] = ()
    coverage: SavedCoverage | None = None
    halves: Stability | None = None

    # The names of its parts.
    maps: Sequence[str] = ()
    views: Sequence[str] = ()
    views_show: Mapping[str, str] = field(default_factory=dict)
    features: Sequence[str] = ()
    tables: Sequence[str] = ()
    figures: Sequence[str] = ()
    plots: Sequence[Plot] = ()

    @staticmethod
    def _converted(cells: Mapping[str, Any]) -> dict[str, Any]:
        return {
            "reads": frozenset(cells["reads"]),
            "of_change": cells.get("design", "").startswith("change:"),
            "n": int(cells.get("n", 0)),
            "group_sizes": _group_sizes(cells.get("group_sizes") or ""),
            "covariates": parts_of(cells.get("covariates")),
            "terms": tuple(Term(**term) for term in cells.get("terms", ())),
            "free": cells["free"] or {},
            "exact": cells.get("exact") == "true",
            "coverage": cells["coverage"] and SavedCoverage(**cells["coverage"]),
            "halves": Stability(**cells["halves"]) if cells.get("halves") else None,
            "plots": tuple(Plot(**plot) for plot in cells.get("plots", ())),
        }

    @property
    def test(self) -> str:
        """The stage's name, without its options."""
        return self.stage.partition(":")[0]

    @property
    def whole_effect(self) -> Effect | None:
        """The effect with its interval and its unit, if it has one."""
        numbers = float(self.effect), float(self.effect_low), float(self.effect_high)
        return None if math.isnan(self.effect) else Effect(*numbers, self.effect_unit or "")

    @property
    def cycle_set(self) -> CycleSet:
        """The bars that it is about. Only a result on diagrams has them."""
        return CycleSet.parse(str(self.cycles))

    @property
    def covariate_terms(self) -> list[str]:
        """The covariates, with the columns of a product, such as ``age:site[b]``, as one term."""

        def without_categories(product: str) -> str:
            factors = factors_of(product)
            return ":".join(f.partition("[")[0] if f.endswith("]") else f for f in factors)

        terms = (without_categories(name) if ":" in name else name for name in self.covariates)
        return list(dict.fromkeys(terms))


def _group_sizes(cell: str) -> tuple[tuple[str, int], ...]:
    """The pairs in ``low=12|high=12``. A group's own name may hold either sign."""
    sizes, parts = [], []
    for part in cell.split("|"):
        parts.append(part)
        level, equals, count = "|".join(parts).rpartition("=")
        if equals and count.isdecimal():
            sizes.append((level, int(count)))
            parts = []
    return tuple(sizes)
