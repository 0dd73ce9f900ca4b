"""The constrained network-based statistic."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tlsm_bids import (
    Cohort,
    DataError,
    Design,
    Effects,
    Evaluator,
    FeatureMap,
    LinearModel,
    Table,
    flag_name,
    robust_slopes,
)
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import work
from tlsm_plugins.statistics._designs import pilot_draws
from tlsm_plugins.statistics._univariate import EdgeMap, OnEdges, evidence

#: As in 7Networks_LH_Vis_1 or 17Networks_RH_DefaultA_PFCm_2. Some tables drop the first part.
_SCHAEFER = re.compile(
    r"(?:\d+networks[_ .-])?[LR]H[_ .-]([a-z]+)[_ .-](?:.*\D)?\d+", re.IGNORECASE
)
#: The draws from which each pair's null mean and spread are estimated, in batches.
_PILOT_DRAWS, _PILOT_BATCHES = 500, 5


@dataclass(frozen=True)
class Cnbs(OnEdges):
    """Constrained NBS: the mean t or F of the edges within each pair of networks or lobes.

    A mean of few edges varies more than a mean of many. So each mean is standardised by its own
    null before the maximum over pairs gives the family-wise p.
    """

    name = "cnbs"
    references = (work("noble2020"), *OnEdges.references)

    def methods(self) -> str:
        return (
            "the constrained network-based statistic (Noble and Scheinost, 2020; the mean of the "
            "edges' statistics within each pair of networks or lobes, standardised by its own "
            f"null; {self.particulars()})"
        )

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        return _PairMeans(self, cohort, design)


def region_groups(cohort: Cohort) -> tuple[str, ...]:
    """Each region's lobe, or else the network in its Schaefer name; "" for neither."""
    if any(cohort.lobes):
        return cohort.lobes
    matches = [_SCHAEFER.fullmatch(name) for name in cohort.regions]
    if not any(matches):
        raise DataError(
            "cnbs needs each region's network or lobe. The atlas's label table has no column "
            f"lobe, and its names are not Schaefer's. Give {flag_name('lobes')} a table with "
            "the columns region and network, which may be the label table itself."
        )
    return tuple(match[1] if match else "" for match in matches)


def _mean_edges(edges: Array, starts: Array) -> Array:
    """Each row's mean in each run of columns. Edges are centred, so lacking one shifts nothing."""
    centred = edges - np.nanmean(edges, axis=0)
    counts = np.add.reduceat(np.isfinite(centred), starts, axis=1, dtype=float)
    return np.add.reduceat(np.nan_to_num(centred), starts, axis=1) / np.where(
        counts, counts, np.nan
    )


class _PairMeans(EdgeMap):
    omits_rare = False

    def __init__(self, stage: Cnbs, cohort: Cohort, design: Design) -> None:
        groups = region_groups(cohort)
        names = list(dict.fromkeys(filter(None, groups)))
        group = np.array([names.index(name) if name else -1 for name in groups])
        ends = np.sort(group[np.column_stack(np.triu_indices(len(group), 1))], axis=1)
        grouped = np.flatnonzero(ends[:, 0] >= 0)
        grouped = grouped[np.lexsort(ends[grouped].T[::-1])]
        flips = stage.flips(cohort, design)
        edges = stage.tested_edges(cohort)[:, grouped]
        model = stage.model(edges, design, stage.min_people, flips=flips)
        super().__init__(stage, model, cohort)
        self.measure = f"mean {self.measure}"
        pairs, self._starts, self._sizes = np.unique(
            ends[grouped[model.kept]], axis=0, return_index=True, return_counts=True
        )
        self._mean_edges = _mean_edges(edges[:, model.kept], self._starts)
        of_means = LinearModel(self._mean_edges, design, min_people=0)
        self.effect_model = of_means if len(of_means.kept) == len(pairs) else None
        self._ungrouped, self._regions = groups.count(""), len(groups)
        self.map_label = f"mean {self.label}"
        self.label = f"standardised mean {self.counted_label or self.label}"
        if self.counted_label:
            self.reported = self._means(model.observed[None])[0]
        self.effect_size = self.linear_model = None
        if self.group_means is not None:
            self.group_means = self._means(self.group_means)

        draws = pilot_draws(design, _PILOT_DRAWS, cohort.seed, signs=flips)
        pilot = np.vstack([self(batch) for batch in np.split(draws, _PILOT_BATCHES)])
        self._centre = np.zeros(len(pairs)) if self.signed else pilot.mean(axis=0)
        self._spread = np.maximum(np.sqrt(np.square(pilot - self._centre).mean(axis=0)), 1e-12)
        details = Table(
            {"n": np.minimum.reduceat(model.counts, self._starts), "edges": self._sizes},
            {"n": "The fewest people in any of the pair's edges.", "edges": "Edges averaged."},
        )
        self.maps = (FeatureMap("networkpairs", np.array(names)[pairs], details=details),)

    def __call__(self, orders: Array) -> Array:
        return self._means(super().__call__(orders))

    def place_effects(self) -> Effects:
        return robust_slopes(self._mean_edges, self._model.design, measure=f"mean {self._tested}")

    def enhance(self, values: Array) -> Array:
        return evidence((values - self._centre) / self._spread, self.tail)

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        yield "Each p is that of a whole pair of networks, and says nothing of one edge in it."
        if self._ungrouped:
            yield (
                f"{self._ungrouped} of the {self._regions} regions have no network or lobe, and "
                f"their edges were not tested. {flag_name('lobes')} can give them one."
            )

    def _means(self, values: Array) -> Array:
        sums = np.add.reduceat(values, self._starts, axis=1, dtype=float)
        return (sums / self._sizes).astype(values.dtype)
