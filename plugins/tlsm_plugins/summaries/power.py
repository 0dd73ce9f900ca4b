"""How many people a replication needs.

The views' statistics are added up, each over its spread under the null. That sum is close to a
shifted chi-square, whose degrees of freedom follow from the null's skewness. An effect makes it
noncentral, in proportion to the number of people beyond the model's terms. Nobody is resampled,
since a person who is compared with their own copy makes any score significant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlsm_bids import (
    Cohort,
    DataError,
    Design,
    Extras,
    Reads,
    Statistic,
    Summary,
    Table,
    option,
)
from tlsm_plugins._arrays import Array

_LEVEL, _DRAWS = 0.05, 4_000
_FEWEST, _POINTS = 20, 25
#: A replication larger than this many times the cohort is beyond what the cohort can tell.
_FURTHEST = 20
_MOST_DF = 1_000
_CAUTION = "A pilot chosen for its small p overstates power."


@dataclass(frozen=True)
class Power(Summary):
    """The power of the omnibus test in a new cohort like this one, by its number of people."""

    name = "power"
    about_test = "omnibus"

    wanted: float = option(0.8, "the power that the answer gives a number of people for", above=0)

    def __post_init__(self) -> None:
        if not _LEVEL < self.wanted < 1:
            raise ValueError(f"wanted must lie between {_LEVEL} and 1, as 0.8 does.")

    @property
    def reads(self) -> tuple[Reads, ...]:
        return ("diagrams", "networks")

    @property
    def other_stages(self) -> Sequence[tuple[type[Statistic], str]]:
        return [(Statistic, self.about_test)]

    def methods(self) -> str:
        return (
            "the power of the omnibus test at a level of 0.05, with no correction over scores (the "
            "sum of its views' statistics was taken as a noncentral chi-square that matched its "
            "permutation null, with a noncentrality in proportion to the residual degrees of "
            "freedom; the 95% interval inverted that distribution)"
        )

    def summarise(self, cohort: Cohort, design: Design) -> Extras:
        people = int(design.people.max()) + 1
        if people < _FEWEST:
            raise DataError(f"Power needs {_FEWEST} people to go by, and there are {people}.")
        statistic = cohort.stage(Statistic, self.about_test).prepare(cohort, design)
        curve = PowerCurve.fitted(statistic, design, cohort.seed)
        sizes = np.unique([people, *np.linspace(_FEWEST, 2 * people, _POINTS).round().astype(int)])
        power, low, high = curve.at(sizes)
        table = Table(
            {"n": sizes, "power": power, "power_low": low, "power_high": high},
            {
                "n": "People in a new cohort like this one.",
                "power": "The chance that omnibus gives p under 0.05, before any correction.",
                "power_low": "The lower end of its 95% interval.",
                "power_high": "Its upper end.",
            },
        )
        caption = (
            "The power of the omnibus test in a new cohort like this one, with its 95% interval. "
            f"The point is this cohort, and the dashed line {self.wanted:.0%}. {_CAUTION}"
        )
        figures = {caption: _figure(table, people, self.wanted)}
        return Extras({"power": table}, figures=figures, answer=self._answer(curve))

    def _answer(self, curve: "PowerCurve") -> str:
        sizes = np.arange(_FEWEST, _FURTHEST * curve.people + 1)
        needed, most, fewest = (
            int(sizes[enough][0]) if enough.any() else None
            for enough in curve.at(sizes) >= self.wanted
        )
        goal = f"{self.wanted:.0%} power in {self.about_test}"
        if needed is None:
            least = f" For {goal}, it takes at least {fewest:,}." if fewest else ""
            return (
                f"The effect here is too weak to tell how many people a replication needs.{least}"
            )
        if most == _FEWEST:
            return f"{_FEWEST} people would give a replication over {goal}. {_CAUTION}"
        lower = f"{_FEWEST} or fewer" if fewest == _FEWEST else f"{fewest:,}"
        interval = f"{lower} to {most:,}" if most else f"from {lower}, with no upper limit"
        about = f"{_FEWEST} people or fewer" if needed == _FEWEST else f"about {needed:,} people"
        return f"For {goal}, a replication needs {about} (95% interval {interval}). {_CAUTION}"


@dataclass(frozen=True)
class PowerCurve:
    """A noncentral chi-square that stands for a statistic with a column for each view."""

    people: int
    #: How many degrees of freedom the covariates, the blocks and the intercept take from them.
    terms: int
    df: float
    #: The estimate, and the ends of its 95% interval.
    noncentralities: tuple[float, float, float]
    #: How many of the `terms` are those of blocks, such as families. More people bring more.
    of_blocks: int = 0

    @classmethod
    def fitted(cls, statistic: Any, design: Design, seed: int) -> "PowerCurve":
        """Match the chi-square to the statistic's null, and find the real score's place in it."""
        from scipy.stats import skew

        values = statistic(_draws(design, np.random.default_rng([seed, 6])))
        sums = ((values - values[1:].mean(axis=0)) / values[1:].std(axis=0)).sum(axis=1)
        df = min(8 / max(float(skew(sums[1:])), 1e-3) ** 2, _MOST_DF)
        observed = df + math.sqrt(2 * df) * sums[0] / sums[1:].std()
        middle, low, high = (_noncentrality(observed, df, own) for own in (0.5, 0.975, 0.025))
        people = int(design.people.max()) + 1
        terms = people - design.residual_df - design.tested.shape[1]
        return cls(people, terms, df, (middle, low, high), _block_terms(design))

    def at(self, sizes: Array) -> Array:
        """(3, sizes): the power, and the ends of its interval."""
        from scipy.stats import chi2, ncx2

        others, ratio = self.terms - self.of_blocks, sizes / self.people
        # A smaller cohort is given fewer terms: about one for five people.
        terms = np.minimum(others, np.maximum(1 + sizes / 5, others * ratio))
        terms = terms + self.of_blocks * ratio
        growth = (sizes - terms) / (self.people - self.terms)
        noncentralities = np.outer(self.noncentralities, growth)
        return np.asarray(ncx2.sf(chi2.isf(_LEVEL, self.df), self.df, noncentralities))


def _block_terms(design: Design) -> int:
    """The terms that blocks of people take, beyond those of the intercept or the sites."""
    if design.blocks is None or design.paired:
        return 0
    return len(set(design.blocks)) - (1 if design.sites is None else len(set(design.sites)))


def _draws(design: Design, rng: np.random.Generator) -> Array:
    """The real labelling, and then random ones."""
    rows = len(design)
    if design.flips:
        return np.vstack([np.ones(rows), rng.choice([-1.0, 1.0], (_DRAWS, rows))])
    orders = np.tile(np.arange(rows), (1 + _DRAWS, 1))
    sets = np.zeros(rows) if design.exchangeable is None else design.exchangeable
    for own in (np.flatnonzero(sets == each) for each in np.unique(sets)):
        orders[1:, own] = rng.permuted(orders[1:, own], axis=1)
    return orders


def _noncentrality(observed: float, df: float, share_below: float) -> float:
    """That under which this share of the distribution lies below the observed value, or 0."""
    from scipy.special import chdtr, chndtrinc

    if observed <= 0 or chdtr(df, observed) <= share_below:
        return 0.0
    return float(chndtrinc(observed, df, share_below))


def _figure(table: Table, people: int, wanted: float) -> Any:
    from matplotlib.figure import Figure

    sizes, power, low, high = table.columns.values()
    figure = Figure((4.2, 2.6))
    axes = figure.subplots()
    axes.fill_between(sizes, 100 * low, 100 * high, color="#0072B2", alpha=0.18, lw=0)
    axes.plot(sizes, 100 * power, color="#0072B2")
    axes.plot(people, 100 * power[sizes == people][0], "o", color="#0072B2", clip_on=False)
    axes.axhline(100 * wanted, color="#6B7280", lw=0.8, ls="--")
    axes.set(xlim=(sizes[0], sizes[-1]), ylim=(0, 102))
    axes.set_xlabel("People", size=8)
    axes.set_ylabel("Power (%)", size=8)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    return figure
