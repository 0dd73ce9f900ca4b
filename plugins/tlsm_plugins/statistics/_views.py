"""What the statistics on views share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from tlsm_bids import Design, ViewStatistic, option
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._designs import ANY_DESIGN, Errors, errors_option

#: The sources of a view that come from a network, and not from a lesion.
OF_NETWORKS = ("networks", "diagrams", "rings")


@dataclass(frozen=True)
class OnViews(ViewStatistic):
    """A sum over pairs of people, in each of the views that an option lists."""

    accepts = ANY_DESIGN

    views: str = ""
    errors: Errors = errors_option()
    combine: Literal["sum", "smallest"] = option(
        "sum", "test the sum of the views' log p, or the smallest p", names_result=False
    )

    def __post_init__(self) -> None:
        if not all(self.listed) or len(set(self.listed)) < len(self.listed):
            raise ValueError("views must name each view once, as in backbone+rings.")

    @property
    def listed(self) -> tuple[str, ...]:
        """The specifications in the option ``views``."""
        return tuple(name.strip() for name in self.views.split("+"))

    def on_views(self, specs: Sequence[str]) -> Self:
        return replace(self, views="+".join(specs))

    def prefix(self, spec: str) -> str:
        """What stands before the view's own name, such as ``pearson.``; often nothing."""
        return f"{network}." if (network := self.network_of(spec)) else ""

    @property
    def allows_unequal_spread(self) -> bool:
        return self.errors == "unequal"

    def studentises(self, design: Design) -> bool:
        """Whether the sum is divided by its standard error, as it always is under sign flips."""
        return self.errors == "unequal" or design.flips


def centred(values: Array) -> Array:
    """Subtract each column's mean in place, and put a missing value at that mean."""
    missing = np.isnan(values)
    values[missing] = 0
    values -= values.sum(axis=0) / np.maximum(len(values) - missing.sum(axis=0), 1)
    values[missing] = 0
    return values
