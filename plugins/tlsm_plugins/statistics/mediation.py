"""Mediation: whether a cause is linked to the score through the network, or through a measure."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tlsm_bids import (
    Cohort,
    DataError,
    Design,
    Effect,
    Evaluator,
    Extras,
    LinearModel,
    Reads,
    Statistic,
    option,
)
from tlsm_plugins._arrays import Array
from tlsm_plugins._references import work
from tlsm_plugins.statistics._paths import FIRST, RESAMPLES, SECOND, Paths, paths_figure
from tlsm_plugins.statistics.omnibus import Omnibus, PairSums

NETWORK = "network"
#: The bootstrap and the model of two paths need this many people.
_FEWEST = 20
#: A cause must differ from its commonest value in this many.
_FEWEST_EXPOSED = 5
_ASSUMPTION = "It is causal only if nothing unmeasured confounds it."


@dataclass(frozen=True)
class Mediation(Omnibus):
    """Does a cause act on the score through the network? Both paths must be significant."""

    name = "mediation"
    accepts = frozenset({"two-groups", "continuous", "covariates", "blocks"})
    references = (work("mackinnon2002"),)

    cause: str = option("lesion_volume", "a column, or a region or tract for the damage to it")
    through: str = option(
        NETWORK, "a measure such as homotopic, a column, or network for the score of the views"
    )
    curve: bool = option(True, "hold a curve of the cause fixed in the second path, and not a line")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cause == self.through:
            raise ValueError("cause and through must differ.")

    @property
    def named_columns(self) -> Sequence[str]:
        # Overall strength is part of the network, and to hold it fixed would block the path.
        mediators = ("mean_strength", "sd_strength") if self.through == NETWORK else (self.through,)
        return (self.cause, *mediators)

    @property
    def view_names(self) -> Sequence[str]:
        return super().view_names if self.through == NETWORK else ()

    @property
    def reads(self) -> Collection[Reads]:
        of_a_measure: tuple[Reads] = ("networks",)
        return super().reads if self.through == NETWORK else of_a_measure

    def on_views(self, specs: Sequence[str]) -> Self:
        return super().on_views(specs) if specs else self

    def locator(self) -> None:
        return None

    def check_variants(self) -> Mapping[str, Statistic]:
        return {}

    def methods(self) -> str:
        held = "a curve of the cause" if self.curve else "the cause"
        mediator, second = self.through, f"The second path was tested with {held} held fixed"
        if self.through == NETWORK:
            mediator = "the network score, which was fitted without the cause's part of the score"
            second += f", by {super().methods()}"
        return (
            f"a test of mediation from {self.cause} through {mediator}. {second}. The indirect "
            "effect was the product of the two paths' slopes, with a 95% interval from "
            f"{RESAMPLES:,} bootstrap samples. It is causal only if no unmeasured variable "
            "confounds either path. Its p was the larger of the two paths' (joint significance; "
            "MacKinnon et al., 2002), each from a studentised statistic"
        )

    def prepare(self, cohort: Cohort, design: Design) -> Evaluator:
        columns, words = design.columns.columns, design.columns.descriptions
        cause = np.asarray(columns[self.cause], dtype=float)
        _check(cause, words[self.cause], design)
        given = [] if design.covariates is None else [design.covariates]
        terms = _curve(cause) if self.curve else [cause]
        beyond = replace(design, covariates=np.column_stack([*given, *terms]))
        if not beyond.tested.size or beyond.residual_df < _FEWEST // 2:
            raise DataError(f"Too little of {design.name} is left beyond {words[self.cause]}.")
        if self.through == NETWORK:
            second = super().prepare(cohort, beyond)
            assert isinstance(second, PairSums)
            (mediator, widening), name = second.mediator(design), "the network"
        else:
            mediator, widening = np.asarray(columns[self.through], dtype=float), 1.0
            name = words[self.through]
            if not _is_left(mediator, beyond):
                raise DataError(f"{name} follows from the cause and the covariates.")
            second = _Slope(mediator, beyond, self.errors)
        to_mediator = replace(design, values=mediator, levels=())
        paths = Paths(cause, mediator, design, beyond, (words[self.cause], name), widening)
        evaluator = _BothPaths(paths, cohort.seed, second.extras().notes)
        evaluator.claim_in_words = (
            f"a path runs from {words[self.cause]} through {name} to {design.name}"
        )
        evaluator.tested_parts = {
            FIRST: (_Slope(cause, to_mediator, self.errors), to_mediator),
            SECOND: (second, beyond),
        }
        return evaluator


def _check(cause: Array, name: str, design: Design) -> None:
    if len(design) < _FEWEST:
        raise DataError(f"Mediation needs {_FEWEST} people, and there are {len(design)}.")
    exposed = len(cause) - np.unique(cause, return_counts=True)[1].max()
    if exposed < _FEWEST_EXPOSED:
        raise DataError(
            f"Only {exposed} people differ from the rest in {name}, and a path needs "
            f"{_FEWEST_EXPOSED}. Choose a cause that more people have."
        )
    if not _is_left(cause, design):
        if design.paired:
            raise DataError(f"Beyond any covariates, {name} is the same in both sessions.")
        raise DataError(f"{name} follows from the covariates. Leave it out of them.")


def _is_left(values: Array, design: Design) -> bool:
    """Whether the covariates and blocks leave any of the values' variance."""
    return bool(design.residualise(values).std() > 1e-8 * np.abs(values).max())


def _curve(cause: Array) -> list[Array]:
    """The cause with two terms that bend it.

    Damage seldom acts in a straight line. A mediator that only shared the score's curve would
    otherwise seem to carry it.
    """
    if cause.min() >= 0:
        return [cause, np.cbrt(cause), np.cbrt(cause) ** 2]
    centred = cause - cause.mean()
    return [cause, centred**2, centred**3]


class _Slope(Evaluator):
    """The two-sided test of one column against the design's score."""

    def __init__(self, column: Array, design: Design, errors: str) -> None:
        model = LinearModel(column[:, None], design)
        self._statistic: Any = model if errors == "equal" else model.studentised

    def __call__(self, orders: Array) -> Array:
        return np.abs(self._statistic(orders)[:, 0])


class _BothPaths(Evaluator):
    """Its parts are the tests of the two paths."""

    def __init__(self, paths: Paths, seed: int, notes: Sequence[str]) -> None:
        self._paths, self._seed, self._notes = paths, seed, tuple(notes)

    def effect(self) -> Effect:
        return self._paths.effects(self._seed)["indirect"]

    def extras(self) -> Extras:
        effects = self._paths.effects(self._seed)
        caption = (
            "The paths, with 95% intervals. The indirect effect is the product of the upper two, "
            "and the direct one is what it leaves of the total."
        )
        return Extras(
            tables={"paths": self._paths.table(effects)},
            notes=self._notes,
            figures={caption: paths_figure(self._paths, effects)},
            answer=_ASSUMPTION,
        )
