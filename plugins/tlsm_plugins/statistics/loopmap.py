"""Which edges and regions carry the loops that go with a score."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tlsm_bids import (
    Cohort,
    DataError,
    Design,
    Diagram,
    Effects,
    Evaluator,
    FeatureMap,
    Table,
    option,
    robust_slopes,
)
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._designs import refuse_small_groups
from tlsm_plugins.statistics._univariate import (
    Pointwise,
    Univariate,
    how_many,
    least_people,
    streamlines_option,
)

_FEWEST = 6


@dataclass(frozen=True)
class LoopMap(Univariate):
    """For each edge and region, the total persistence of a person's cycles through it.

    These features are sparse and skewed, so their square roots are tested. Under ``errors=equal``
    they, the score and the covariates are ranked instead, which is liberal if spreads differ.
    Edges and regions are corrected together, as one family.
    """

    name = "loopmap"
    reads = "rings"
    evidence_of = "the persistence of the rings through single edges or regions"

    min_presence: float = option(
        0.1, "test a place if this share of people, and at least six, have a cycle there", above=0
    )
    min_streamlines: int = streamlines_option()

    def methods(self) -> str:
        test = "a rank test of" if self.errors == "equal" else "a test of the square root of"
        return (
            f"{test} the total persistence of the cycles through each edge and region "
            f"({self.particulars()})"
        )

    def places(self) -> str:
        return f"places on a cycle in at least {how_many(self.min_presence)}, and at least six"

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        people = len(design) // 2 if design.paired else len(design)
        least = max(_FEWEST, least_people(self.min_presence, people))
        places, totals = persistence_through(cohort.diagrams, least)
        roots = np.sqrt(totals)
        totals = cohort.per_row(totals if self.errors == "equal" else roots)
        has = totals != 0
        if design.paired and design.blocks is not None:
            has = np.eye(design.blocks.max() + 1, dtype=bool)[design.blocks].T @ has
        present = has.sum(axis=0)
        is_tested = present >= least
        if (counts := cohort.streamlines) is not None:
            is_thin = counts[tuple(places.T)] < self.min_streamlines
            is_tested &= ~is_thin | (places[:, 0] == places[:, 1])
        common = np.flatnonzero(is_tested)
        if not len(common):
            raise DataError(f"No edge or region lies on a cycle in {least} people.")
        features = totals[:, common]
        roots, asked = cohort.per_row(roots)[:, common], design
        if self.errors == "equal":
            features, design = _ranked(features, design)
        else:
            refuse_small_groups(self.name, design)
        model = self.model(features, design)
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
        evaluator = _Loops(self, model, "loop persistence", *(m for m in maps if len(m.places)))
        evaluator.unranked = roots[:, model.kept], asked
        return evaluator


class _Loops(Pointwise):
    #: The roots of persistence and their design. Effects come from these, even in a test of ranks.
    unranked: tuple[Array, Design]

    def place_effects(self) -> Effects:
        return robust_slopes(*self.unranked, measure="the root of loop persistence")


def _ranked(features: Array, design: Design) -> tuple[Array, Design]:
    from scipy.stats import rankdata

    ranked = replace(
        design,
        values=design.values if design.levels else rankdata(design.values),
        covariates=None if design.covariates is None else rankdata(design.covariates, axis=0),
    )
    if ranked.tested.shape[1] < design.tested.shape[1]:
        raise DataError("A covariate ranks people exactly as the score does.")
    return rankdata(features, axis=0), ranked


def persistence_through(diagrams: Sequence[Diagram], least: int) -> tuple[Array, Array]:
    """The places on a cycle in `least` diagrams, and the (diagrams, places) total persistence.

    An edge is (a, b) with a < b, and a region is (a, a).
    """
    from scipy.sparse import csr_array

    rings = [ring for diagram in diagrams for ring in diagram.rings or ()]
    orders = np.fromiter(map(len, rings), np.intp)
    nodes = np.fromiter(itertools.chain.from_iterable(rings), np.intp)
    following = np.roll(nodes, -1)
    ends = np.cumsum(orders)[orders > 0]  # a bar may have no ring
    following[ends - 1] = nodes[ends - orders[orders > 0]]
    base = nodes.max(initial=0) + 1
    edges = np.minimum(nodes, following) * base + np.maximum(nodes, following)
    # A ring counts once at a place, even if it comes back to it.
    starts = np.repeat(np.arange(len(rings)), orders) * base**2
    visits = np.sort(np.append(starts + edges, starts + nodes * (base + 1)))
    ring, place = np.divmod(visits[np.diff(visits, prepend=-1) > 0], base**2)
    row = np.repeat(np.arange(len(diagrams)), list(map(len, diagrams)))[ring]
    lives = np.concatenate([diagram.persistence for diagram in diagrams])[ring]
    totals = csr_array((lives, (place, row)), shape=(base**2, len(diagrams)))
    common = np.flatnonzero(np.diff(totals.indptr) >= least)
    return np.column_stack(np.divmod(common, base)), totals[common].toarray().T
