"""Figures of the null distribution, influence, the groups' balance, and stages' own tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.extras import Plot
from tlsm_bids.core.model.results import ALPHA
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.group.cohort import Balance
from tlsm_bids.reports.numbers import number, p_value
from tlsm_bids.reports.plotting.drawing import (
    GREY,
    WIDTH,
    colour,
    drawing,
    fit_y_label,
    marker,
    short,
)
from tlsm_bids.reports.wording import capitalised


def draw_null(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """The null distribution with the observed value, beside each participant's influence."""
    influence = saved.result_table(row.id, "influence")
    width = WIDTH if len(influence) else WIDTH / 2
    with drawing(stem, 2.1, width, tidy=False) as figure:
        axes = figure.add_axes((0.61 / width, 0.21, 2.74 / width, 0.69))
        plot_null(axes, saved, row)
        if len(influence):
            _influence(figure.add_axes((0.6, 0.21, 0.385, 0.69)), influence.columns)


def plot_null(axes: Axes, saved: SavedGroup, row: SavedResult) -> None:
    """The null distribution, with the observed value."""
    null = saved.result_table(row.id, "null").columns["statistic"]
    observed = row.statistic if row.counted is None else row.counted
    bins, label = null_bins(null, observed), row.counted_label or row.label
    counts = np.histogram(null[np.isfinite(null)], bins)[0]
    axes.stairs(100 * counts / len(null), bins, fill=True, color="#B8BEC6", lw=0)
    is_inside = bins[0] <= observed <= bins[-1]
    if is_inside:
        axes.axvline(observed, color=colour(1), lw=1.4)
    if outside := len(null) - int(counts.sum()):
        words = f"{outside:,} draw{'s' * (outside != 1)} off the scale"
        axes.text(0.97, 0.72, words, size=7, color=GREY, ha="right", transform=axes.transAxes)
    place = "line" if is_inside else f"{number(observed)}, off the scale"
    words = f"Observed ({place}): p = {p_value(row.p)}"
    axes.text(0.03, 1, words, size=7, va="top", transform=axes.transAxes, backgroundcolor="w")
    axes.margins(y=0.2)
    axes.locator_params(nbins=5)
    axes.set(
        xlabel=short(capitalised(label) if label.isascii() else label, 48),
        ylabel="% of relabellings",
    )


def null_bins(null: Floats, observed: float) -> Floats:
    """Bins for the bulk of a null. They reach outliers and the observed value only if near."""
    finite = null[np.isfinite(null)]
    span = np.append(finite, observed if np.isfinite(observed) else [])
    first, last = np.percentile(finite, (5, 95)) if len(finite) else (0, 0)
    if last == first and len(finite):  # nearly all draws are alike: the rest give the scale
        others = np.abs(finite[finite != first] - first)
        last += np.median(others) if len(others) else 0
    if last > first:
        span = span[(span >= first - 4 * (last - first)) & (span <= last + 4 * (last - first))]
    low, high = (span.min(), span.max()) if len(span) else (0, 1)
    if (span == span.round()).all():
        step = 1 + (high - low) // 80
        return np.asarray(np.arange(low - 0.5, high + step, step), dtype=float)
    return np.linspace(low, max(high, low + 1e-6 * (abs(low) or 1)), 61)


def draw_balance(stem: Path, balance: Balance) -> None:
    """Each person's score and possible confounds, by group."""
    measures = [measure for measure in balance.measures if measure.varies]
    rows = -(-len(measures) // 4)
    columns = -(-len(measures) // rows)
    with drawing(stem, 2.1 * rows, WIDTH * columns / 4, tidy=False) as figure:
        for index, measure in enumerate(measures):
            row, column = divmod(index, columns)
            bottom = (rows - 1 - row + 0.22) / rows
            axes = figure.add_axes(((column + 0.34) / columns, bottom, 0.62 / columns, 0.67 / rows))
            plot_strips(axes, measure.by_group, balance.levels)
            axes.set_ylabel(measure.label)
            fit_y_label(axes, 0.34 * WIDTH / 4)
            if measure.differs:
                axes.set_title(f"p = {p_value(measure.p)}", fontsize=8)


def draw_plot(stem: Path, saved: SavedGroup, row: SavedResult, plot: Plot) -> None:
    """A figure that a stage asked for."""
    columns = saved.stage_table(row.id, plot.table).columns
    x, y = _cells(columns[plot.x]), _cells(columns[plot.y])
    hues = _cells(columns[plot.hue]) if plot.hue else np.full(len(x), "")
    with drawing(stem, 2.7) as figure:
        axes = figure.add_subplot(figure.add_gridspec(1, 2, width_ratios=(3, 1))[0])
        if plot.kind == "strip":
            categories = sorted(set(x), key=list(x).index if x.dtype.kind != "U" else None)
            # Coloured by first appearance, as the hues of a stage's other plots are.
            styles = list(map(list(dict.fromkeys(x)).index, categories))
            plot_strips(axes, [y[x == category] for category in categories], categories, styles)
        shown = list(dict.fromkeys(hues)) if plot.kind != "strip" else []
        for index, hue in enumerate(shown):
            own = hues == hue
            style: dict[str, Any] = {"color": colour(index), "label": f" {short(hue)}"}
            if plot.kind == "bar":
                places = {value: place for place, value in enumerate(dict.fromkeys(x))}
                offset, width = (index + 0.5) / len(shown) - 0.5, 0.8 / len(shown)
                means = {v: np.mean(y[own & (x == v)]) for v in dict.fromkeys(x[own])}
                axes.bar(
                    [places[v] + 0.8 * offset for v in means], [*means.values()], width, **style
                )
                axes.set_xticks(range(len(places)), [short(value, 14) for value in places])
            elif plot.kind == "line":
                axes.plot(x[own], y[own], ls=("-", "--", ":")[index % 3], lw=1.3, **style)
            else:
                axes.plot(x[own], y[own], marker(index), ms=4, mew=0, alpha=0.8, **style)
        axes.set(
            title=plot.title,
            xlabel=plot.x.replace("_", " "),
            ylabel=plot.y.replace("_", " "),
        )
        if plot.hue and 0 < len(shown) <= 12:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _cells(column: Any) -> Any:
    return (
        column if isinstance(column, np.ndarray) else np.array([cell or "n/a" for cell in column])
    )


def _influence(axes: Axes, columns: Mapping[str, Any]) -> None:
    order = np.argsort(columns["p_left_out"], kind="stable")
    ranks = np.arange(1, len(order) + 1)
    axes.plot(
        ranks, columns["p_left_out"][order], "o", color=colour(0), ms=2.5, mew=0, label="left out"
    )
    if not np.isnan(columns["p_moved"]).all():
        axes.plot(
            ranks,
            columns["p_moved"][order],
            "^",
            color=colour(2),
            ms=3,
            mew=0,
            label="in the other group",
        )
    axes.axhline(columns["p_everyone"][0], color=GREY, lw=0.7)
    axes.axhline(ALPHA, color=colour(1), lw=0.8, ls="--")
    axes.set(yscale="log", ylim=(3e-4, 1.3), xlabel="Participants, by p without them", ylabel="p")
    axes.set_yticks([0.001, 0.01, ALPHA, 0.2, 1], ["0.001", "0.01", str(ALPHA), "0.2", "1"])
    axes.minorticks_off()
    axes.legend(
        loc="lower left", bbox_to_anchor=(-0.03, 0.98), ncols=2, handletextpad=0, borderaxespad=0
    )


def plot_strips(
    axes: Axes, by_group: Sequence[Floats], names: Sequence[Any], styles: Sequence[int] = ()
) -> None:
    """A column of points for each group, with a bar at its median."""
    rng = np.random.default_rng(0)
    for group, values in enumerate(by_group):
        size = float(np.clip(30 / np.sqrt(len(values) + 1), 1.5, 3.5))
        across = group + rng.uniform(-0.22, 0.22, len(values))
        axes.plot(
            across,
            values,
            marker(styles[group] if styles else group),
            color=colour(styles[group] if styles else group),
            ms=size,
            mew=0,
            alpha=0.75,
            rasterized=len(values) > 300,
        )
        if len(values) and values.dtype.kind == "f":
            axes.plot([group - 0.32, group + 0.32], [np.nanmedian(values)] * 2, "k", lw=1.2)
    # A letter of a label is about 5 points wide.
    room = axes.bbox.width * 72 / axes.figure.dpi / len(names) / 5
    crowded = any(len(short(name, 12)) >= room for name in names)
    slanted: dict[str, Any] = {"rotation": 25, "ha": "right"} if crowded else {}
    axes.set_xticks(range(len(names)), [short(name, 12) for name in names], **slanted)
    axes.set_xlim(-0.6, len(names) - 0.4)
