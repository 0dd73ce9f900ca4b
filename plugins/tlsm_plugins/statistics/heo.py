"""Heo's ANOVA."""

import warnings
from dataclasses import dataclass

import numpy as np

from tlsm_bids import Cohort, Design, Evaluator, Statistic, option
from tlsm_plugins.statistics.permanova import PseudoF


@dataclass(frozen=True)
class Heo(Statistic):
    """One-way ANOVA on the first Isomap coordinate of the distances between diagrams."""

    name = "heo"
    accepts = frozenset({"two-groups", "several-groups", "blocks"})
    references = (
        "Heo, Gamble and Kim (2012). Topological analysis of variance and the maxillary complex. "
        "Journal of the American Statistical Association.",
    )

    neighbours: int = option(5, "neighbours of each person in Isomap's graph", above=0)

    def methods(self) -> str:
        return "analysis of variance on the first Isomap coordinate (Heo et al., 2012)"

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        from sklearn.manifold import Isomap

        neighbours = min(self.neighbours, len(design) - 1)
        isomap = Isomap(
            n_neighbors=neighbours, n_components=1, metric="precomputed", eigen_solver="dense"
        )
        with warnings.catch_warnings():
            # Well-separated groups split the graph, and Isomap joins its parts as it should.
            warnings.simplefilter("ignore")
            coordinate = isomap.fit_transform(np.sqrt(cohort.squared_distances))
        evaluator = PseudoF(coordinate @ coordinate.T, design)
        evaluator.label = "F on the first Isomap coordinate"
        return evaluator
