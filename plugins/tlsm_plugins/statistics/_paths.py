"""The slopes along the paths of a mediation, their bootstrap intervals, and their diagram."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tlsm_bids import Design, Effect, Table
from tlsm_plugins._arrays import Array

RESAMPLES = 2_000
FIRST, SECOND = "cause to mediator", "mediator to score"


@dataclass(frozen=True, eq=False)
class Paths:
    """A cause and a mediator. `beyond` is the design with the cause held fixed too."""

    cause: Array
    mediator: Array
    design: Design
    beyond: Design
    #: The cause and the mediator in words.
    names: tuple[str, str]
    #: How much the second path's error exceeds what resampling shows. A held-out score was fitted
    #: to the other people's scores, and resampling takes it as given.
    widening: float = 1.0
    _by_seed: dict[int, dict[str, Effect]] = field(default_factory=dict)

    def effects(self, seed: int) -> dict[str, Effect]:
        """By name: each path, and the indirect, direct and total effects."""
        if seed not in self._by_seed:
            self._by_seed[seed] = self._effects(seed)
        return self._by_seed[seed]

    def table(self, effects: Mapping[str, Effect]) -> Table:
        """A row for each of the `effects`."""
        fields = {"effect": "value", "effect_low": "low", "effect_high": "high"}
        columns = {
            name: [getattr(effect, own) for effect in effects.values()]
            for name, own in (fields | {"effect_unit": "unit"}).items()
        }
        return Table(
            {"path": list(effects), **columns},
            {
                "path": "A path; the product of the two; what that leaves of the total; the total.",
                "effect": "The slope, with the covariates held fixed.",
                "effect_low": "The lower end of its 95% bootstrap interval.",
                "effect_high": "Its upper end.",
                "effect_unit": "What it measures.",
            },
        )

    def _effects(self, seed: int) -> dict[str, Effect]:
        size, rng = len(self.cause), np.random.default_rng([seed, 5])
        drawn = np.array([self._slopes(rng.integers(size, size=size)) for _ in range(RESAMPLES)])
        slopes = np.vstack([self._slopes(np.arange(size)), drawn[np.isfinite(drawn).all(axis=1)]])
        first, second, total = slopes.T
        second = second[0] + self.widening * (second - second[0])
        (cause, mediator), design = self.names, self.design
        score = f"the share with {design.name} = {design.levels[1]}" if design.levels else ""
        score = score or design.name
        step = f"for {cause}" if self._is_binary else f"per SD of {cause}"
        found = {
            FIRST: (first, f"SD of {mediator} {step}"),
            SECOND: (second, f"{score} per SD of {mediator}"),
            "indirect": (first * second, f"{score} {step}, by this path"),
            "direct": (total - first * second, f"{score} {step}, by other paths"),
            "total": (total, f"{score} {step}"),
        }
        effects = {}
        for name, (values, unit) in found.items():
            low, high = np.percentile(values[1:], (2.5, 97.5)).tolist()
            effects[name] = Effect(float(values[0]), low, high, unit)
        return effects

    @property
    def _is_binary(self) -> bool:
        return len(np.unique(self.cause)) == 2

    def _slopes(self, rows: Array) -> Array:
        """Among these rows: the first path, the second, and the total. NaN if one has no slope."""
        step = np.ptp(self.cause) if self._is_binary else self.cause.std(ddof=1)
        columns = (self.cause / step, self.mediator / self.mediator.std(ddof=1), self.design.values)
        values = np.column_stack(columns)[rows]
        cause, mediator, score = _residuals(values, self.design.nuisance[rows]).T
        _, own, left = _residuals(values, self.beyond.nuisance[rows]).T
        if min(cause @ cause, own @ own) < 1e-12 * len(rows):
            return np.full(3, np.nan)
        first, total = cause @ mediator, cause @ score
        return np.array(
            [first / (cause @ cause), own @ left / (own @ own), total / (cause @ cause)]
        )


def _residuals(values: Array, terms: Array) -> Array:
    return values - terms @ np.linalg.lstsq(terms, values, rcond=1e-9)[0]


def paths_figure(paths: Paths, effects: Mapping[str, Effect]) -> Any:
    """A triangle of the cause, the mediator and the score, with each path's slope."""
    from matplotlib.figure import Figure

    figure = Figure((5.2, 2.3))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.2, 1.2), ylim=(-0.45, 1.25))
    axes.set_axis_off()
    corners = ((0, 0), (0.5, 1), (1, 0))
    plain: dict[str, Any] = {"va": "center", "size": 8, "parse_math": False}
    frame = {"boxstyle": "round,pad=0.5", "fc": "#E8F1F8", "ec": "#0072B2"}
    boxes = [
        axes.text(*corner, textwrap.fill(name, 18), ha="center", bbox=frame, **plain)
        for corner, name in zip(corners, (*paths.names, paths.design.name), strict=True)
    ]
    for start, end in ((0, 1), (1, 2), (0, 2)):
        ends = {"patchA": boxes[start].get_bbox_patch(), "patchB": boxes[end].get_bbox_patch()}
        axes.annotate("", corners[end], corners[start], arrowprops={"arrowstyle": "-|>", **ends})
    labels = {
        FIRST: (0.21, 0.58, "right", ""),
        SECOND: (0.79, 0.58, "left", ""),
        "indirect": (0.5, 0.38, "center", "Indirect\n"),
        "direct": (0.5, -0.2, "center", "Direct\n"),
    }
    for name, (x, y, side, lead) in labels.items():
        own = effects[name]
        text = f"{lead}{own.value:.3g} ({own.low:.3g} to {own.high:.3g})".replace("-", "−")
        axes.text(x, y, text, ha=side, **plain)
    return figure
