"""Which regions are wired differently, and which edges they gain and lose."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tlsm_bids import (
    Cohort,
    DataError,
    Design,
    Effects,
    Evaluator,
    Extras,
    FeatureMap,
    Reads,
    Table,
    UsageError,
    option,
    robust_slopes,
)
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import NICHOLS_HOLMES
from tlsm_plugins.statistics._designs import (
    FROM_LESIONS,
    pilot_draws,
    refuse_small_groups,
    unchanged,
)
from tlsm_plugins.statistics._network_score import CORRELATION, NetworkScore
from tlsm_plugins.statistics._pair_sums import diagonal_solver, pair_sum_methods, relabelled_scores
from tlsm_plugins.statistics._region_sums import RegionSums
from tlsm_plugins.statistics._views import OF_NETWORKS, OnViews

#: The number of draws from which each region's null mean, spread and skew are estimated.
_SCALING_DRAWS = 500
#: An edge is listed if its own t reaches this. The list describes the region, and is not a test.
_LISTED_T = 2.0
_CHANGES = {
    "node": "A region with a family-wise p under 0.05. Beside an omnibus test that has none, one "
    "of the strongest.",
    "partner": "The region at the edge's other end; n/a in a view that lies on regions.",
    "view": "The view in which the edge has changed.",
    "change": "Gained: the edge weighs more as the score rises, or in the second group.",
    "r": "The edge's partial correlation with the score or the groups. It is not a test.",
    "scans": "The scans that have the edge in this view.",
    "effect": "The edge's effect. It is inflated, since the edge was listed for its size.",
    "effect_low": "The lower end of its 95% interval.",
    "effect_high": "The upper end.",
}


@dataclass(frozen=True)
class ScaffoldMap(OnViews):
    """For each region, whether its own edges in each view go with the score."""

    name = "scaffoldmap"
    permutations = 5_000
    references = (NICHOLS_HOLMES,)

    views: str = option(
        "backbone+rings+direct+homotopic", "any views that lie on edges or regions, joined by +"
    )

    @property
    def view_names(self) -> Sequence[str]:
        return self.listed

    @property
    def evidence_of(self) -> str:  # type: ignore[override]
        return f"the {self._subject} of single regions"

    @property
    def _subject(self) -> str:
        views = map(self.view, self.view_names)
        words = {"wiring" if view.reads in OF_NETWORKS else "damage" for view in views}
        return " or ".join(sorted(words))

    @property
    def reads(self) -> Collection[Reads]:
        for spec in self.view_names:
            if self.view(spec).lies_on is None:
                raise UsageError(
                    f"{self.name} cannot map {spec}, which lies neither on edges nor on regions. "
                    "`tlsm plugins` says where each view lies."
                )
        # The networks tell which regions a person has lost.
        return tuple(sorted({*super().reads, "networks"}))

    def methods(self) -> str:
        views = "; ".join(dict.fromkeys(self.view(spec).methods() for spec in self.view_names))
        combined = "the views' log p were summed"
        if self.combine == "smallest":
            combined = "the strongest view was taken"
        return (
            f"a test of each region's own part of each view ({views}), by a sum over pairs of "
            f"people, standardised by its own null ({pair_sum_methods(self.errors)}; {combined}; "
            "family-wise p from the maximum over regions, after Nichols and Holmes, 2002)"
        )

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        cohorts = {self.network_of(spec): self.cohort_of(cohort, spec) for spec in self.view_names}
        kinds = {own.network_kind.name for own in cohorts.values()}
        if design.products is not None and kinds.intersection(FROM_LESIONS):
            raise UsageError(
                f"{self.name} cannot take a moderator on a network that is made from lesions, "
                "where its p would be too small. Use omnibus, or test the score within each group "
                "of the moderator with --where."
            )
        if self.errors == "unequal":
            refuse_small_groups(self.name, design)
        views, notes = [], []
        by_network = {network: _lacking_regions(own) for network, own in cohorts.items()}
        solver, studentised = diagonal_solver(design), self.studentises(design)
        for name in self.view_names:
            lacking = by_network[self.network_of(name)]
            try:
                views.append(RegionSums(self, name, cohort, design, lacking, solver, studentised))
            except DataError as error:
                notes.append(f"The view {name} is left out. {error}")
        if not views:
            raise DataError(f"No view is left to test. {notes[0]}")
        lacking = np.logical_and.reduce(list(by_network.values()))
        evaluator = _Scaffold(views, cohort, design, lacking, notes, self.combine == "sum")
        evaluator.measure = f"a region's {self._subject}"
        return evaluator


def _lacking_regions(cohort: Cohort) -> Array:
    """Flag the regions that are unusable in any of a row's scans, as (rows, regions)."""
    missing = np.isnan(cohort.networks)
    return np.asarray((missing | np.eye(missing.shape[1], dtype=bool)).all(axis=2))


class _NormalScores:
    """Turns values into z scores, by the mean, SD and skew of a (..., draws, regions) null."""

    def __init__(self, null: Array) -> None:
        self._mean, spread = null.mean(axis=-2, keepdims=True), null.std(axis=-2, keepdims=True)
        self._spread = np.where(spread > 0, spread, 1)
        cubes = ((null - self._mean) / self._spread) ** 3
        self._skew = np.maximum(cubes.mean(axis=-2, keepdims=True), 1e-3)

    def __call__(self, values: Array) -> Array:
        standard, skew = (values - self._mean) / self._spread, self._skew
        # Wilson and Hilferty's cube root, which makes a gamma variable of that skew nearly normal.
        return np.asarray(6 / skew * (np.cbrt(1 + skew * standard / 2) - 1) + skew / 6)


class _Scaffold(Evaluator):
    """Turns each view's statistic into a z score under its own null, and combines the views."""

    label = "z"

    def __init__(
        self,
        views: Sequence[RegionSums],
        cohort: Cohort,
        design: Design,
        lacking: Array,
        notes: Sequence[str],
        is_summed: bool,
    ) -> None:
        self._views, self._design, self._notes = views, design, tuple(notes)
        self._names, self.flips_signs = cohort.regions, design.flips
        null = self._sums(pilot_draws(design, _SCALING_DRAWS, cohort.seed, signs=design.flips))
        self._varies = (
            null.std(axis=1, keepdims=True) > np.array([v.rounding for v in views])[:, None]
        )
        self._of_views, self._of_sum = _NormalScores(null), None
        if is_summed and len(views) > 1:
            self._of_sum = _NormalScores(self._surprise(null))
        self._tested = np.flatnonzero(self._varies.any(axis=(0, 1)))
        if not len(self._tested):
            raise DataError("No region's wiring differs between people, or the people are too few.")
        observed = self._sums(unchanged(design, signs=design.flips))[:, 0, self._tested]
        having = (~lacking).sum(axis=0) // (1 + design.paired)
        if design.repeated:
            having = ((design.people == np.unique(design.people)[:, None]) @ ~lacking).sum(axis=0)
        details = Table(
            {
                "n": having[self._tested],
                **{view.name: sums for view, sums in zip(views, observed, strict=True)},
            },
            {view.name: f"The region's {view.label} in the {view.name} view." for view in views},
        )
        self.maps = (FeatureMap("regions", self._tested, details=details),)

    def __call__(self, orders: Array) -> Array:
        sums = self._sums(orders)
        if self._of_sum is None:
            scores = np.where(self._varies, self._of_views(sums), -np.inf).max(axis=0)
        else:
            scores = self._of_sum(self._surprise(sums))
        return scores[:, self._tested].astype(self._views[0].precision)

    def _surprise(self, sums: Array) -> Array:
        """For each draw and region, the sum over views of −log p."""
        from scipy.special import log_ndtr

        return np.asarray(-(self._varies * log_ndtr(-self._of_views(sums))).sum(axis=0))

    def extras(self) -> Extras:
        return Extras(notes=self._notes)

    def place_effects(self) -> Effects:
        """The held-out correlation that each region's own edges reach, in all views together."""
        found = np.full((3, len(self._names)), np.nan)
        each = zip(*(view.pairs() for view in self._views), strict=True)
        for region, (pairs, scales) in enumerate(zip(each, self._scales.T, strict=True)):
            with suppress(DataError):
                joint = np.tensordot(scales, pairs, 1)
                effect = NetworkScore(joint, self._design).correlation()
                found[:, region] = effect.value, effect.low, effect.high
        value, low, high = found[:, self._tested]
        return Effects(value, low, high, CORRELATION)

    def refit(self, rows: Array, design: Design) -> Array:
        """Each region's plain sums, in units of their spread among everyone, over the views."""
        solver = diagonal_solver(design)
        sums = np.array([view.among(rows, design, solver) for view in self._views])
        if self._of_sum is not None:
            return np.asarray((sums * self._scales).sum(axis=0)[self._tested])
        return np.where(self._scales > 0, sums * self._scales, -np.inf).max(axis=0)[self._tested]

    def follow_up(self, significant: Array) -> Extras:
        observed = self(unchanged(self._design, signs=self.flips_signs))[0, significant]
        regions = self._tested[significant[np.argsort(-observed, kind="stable")]]
        by_view = [self._changes(view, regions) for view in self._views]
        rows = [row for own in by_view for row in own]
        first = {self._names[region]: rank for rank, region in enumerate(regions)}
        rows.sort(key=lambda row: (first[row["node"]], -abs(row["r"])))
        unit = f" It is in {rows[0]['unit']}." if rows else ""
        texts = _CHANGES | {"effect": _CHANGES["effect"] + unit}
        table = Table(Table.from_rows(rows, list(_CHANGES)).columns, texts)
        return Extras({"rewiring": table} if len(significant) else {})

    @cached_property
    def _scales(self) -> Array:
        """For each view and region, 1 over the norm of B; 0 where the view does not vary."""
        norms = np.array([list(map(np.linalg.norm, view.pairs())) for view in self._views])
        return np.asarray(1 / np.where(self._varies[:, 0], norms, np.inf))

    def _sums(self, orders: Array) -> Array:
        """The statistics under these draws, of the shape (views, draws, regions)."""
        scores = relabelled_scores(self._design, orders)
        return np.array([view(scores) for view in self._views])

    def _changes(self, view: RegionSums, regions: Array) -> Iterator[dict[str, Any]]:
        """A row for each of these regions' edges that goes with the score in one view."""
        design, own = self._design, np.flatnonzero(np.isin(view.places, regions).any(axis=1))
        lengths = np.linalg.norm(view.features[:, own], axis=0)
        loadings = (
            design.tested.T @ view.features[:, own] / np.where(lengths > 1e-9, lengths, np.inf)
        )
        sizes = np.linalg.norm(loadings, axis=0)
        passing = sizes**2 * design.residual_df >= _LISTED_T**2 * len(loadings) * (1 - sizes**2)
        if not passing.any():
            return
        own, loadings, sizes = own[passing], loadings[:, passing], sizes[passing]
        features = view.features[:, own]
        known = np.where(view.is_missing(own), np.nan, features)
        effects = robust_slopes(known, design, measure="the edge's weight in its view")
        for at, ends in enumerate(view.places[own].tolist()):
            r, change = loadings[0, at], "gained" if loadings[0, at] > 0 else "lost"
            if design.products is not None:
                sign = "positive" if r > 0 else "negative"
                r, change = (r, sign) if len(loadings) == 1 else (sizes[at], "unsigned")
                change += " interaction"
            elif len(design.levels) > 2:
                means = np.bincount(design.groups, features[:, at]) / design.sizes
                most, least = design.levels[means.argmax()], design.levels[means.argmin()]
                r, change = sizes[at], f"most in {most}, least in {least}"
            for region in (end for end in ends if end in regions):
                yield {
                    "node": self._names[region],
                    "partner": next((self._names[end] for end in ends if end != region), None),
                    "view": view.name,
                    "change": change,
                    "r": r,
                    "scans": view.scans[own[at]],
                    "effect": effects.value[at],
                    "effect_low": effects.low[at],
                    "effect_high": effects.high[at],
                    "unit": effects.unit,
                }
