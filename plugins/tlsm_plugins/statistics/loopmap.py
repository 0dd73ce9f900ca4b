"""Which edges and regions carry the loops that go with a score."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tlsm_bids import Cohort, DataError, Design, Diagram, Evaluator, FeatureMap, Table, option
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._univariate import Pointwise, Univariate, least_people

_FEWEST = 6


@dataclass(frozen=True)
class LoopMap(Univariate):
    """For each edge and region, the total persistence of a person's cycles through it.

    These features are sparse and skewed, so they, the score and the covariates are ranked.
    Edges and regions are corrected together, as one family.
    """

    name = "loopmap"

    min_presence: float = option(
        0.1, "test a place if this share of people, and at least six, have a cycle there", above=0
    )

    @property
    def reads(self) -> Literal["rings"]:
        return "rings"

    def methods(self) -> str:
        return (
            "a rank test of the total persistence of the cycles through each edge and region "
            f"({self.correction()})"
        )

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        from scipy.stats import rankdata

        least = max(_FEWEST, least_people(self.min_presence, len(design)))
        places, totals = persistence_through(cohort.diagrams, least)
        totals = cohort.per_row(totals)
        present = np.count_nonzero(totals, axis=0)
        common = np.flatnonzero(present >= least)
        if not len(common):
            raise DataError(f"No edge or region lies on a cycle in {least} people.")
        ranked = replace(
            design,
            values=design.values if design.levels else rankdata(design.values),
            covariates=None if design.covariates is None else rankdata(design.covariates, axis=0),
        )
        if ranked.tested.shape[1] < design.tested.shape[1]:
            raise DataError("A covariate ranks people exactly as the score does.")
        model = self.model(rankdata(totals[:, common], axis=0), ranked)
        places, present = places[common[model.kept]], present[common[model.kept]]
        is_region = places[:, 0] == places[:, 1]

        def details(which: Array) -> Table:
            return Table(
                {"n": model.counts[which], "with_cycle": present[which]},
                {"with_cycle": "People who have a cycle through this place."},
            )

        edges, regions = np.flatnonzero(~is_region), np.flatnonzero(is_region)
        maps = (
            FeatureMap("edges", places[edges], edges, details(edges)),
            FeatureMap("regions", places[regions, 0], regions, details(regions)),
        )
        return Pointwise(self, model, "loop persistence", *(m for m in maps if len(m.places)))


def persistence_through(diagrams: Sequence[Diagram], least: int) -> tuple[Array, Array]:
    """The places on a cycle in `least` diagrams, and the (diagrams, places) total persistence.

    An edge is (a, b) with a < b, and a region is (a, a).
    """
    totals: dict[tuple[int, int], dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for row, diagram in enumerate(diagrams):
        for ring, persistence in zip(diagram.rings or (), diagram.persistence, strict=True):
            steps = zip(ring, ring[1:] + ring[:1], strict=True)
            for place in {(min(a, b), max(a, b)) for a, b in steps} | {(a, a) for a in ring}:
                totals[place][row] += persistence
    places = sorted(place for place, rows in totals.items() if len(rows) >= least)
    values = np.zeros((len(diagrams), len(places)))
    for column, place in enumerate(places):
        values[list(totals[place]), column] = list(totals[place].values())
    return np.array(places, dtype=int).reshape(-1, 2), values
