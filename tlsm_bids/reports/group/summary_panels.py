"""The panels of the summary figure: a result's scatter, and its brain."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tlsm_bids.analysis.prediction.tables import leading
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.findings import Finding
from tlsm_bids.derivatives.files import read_image
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.group import chart_figures, map_figures, network_figures
from tlsm_bids.reports.group.edges import strongest
from tlsm_bids.reports.group.scales import limits_of
from tlsm_bids.reports.group.titles import level_names, score_label
from tlsm_bids.reports.numbers import decimals
from tlsm_bids.reports.plotting.drawing import GREY, colour, fit_y_label, fitted, short, text_width
from tlsm_bids.reports.plotting.edges import plot_edges
from tlsm_bids.reports.plotting.maps import plot_regions, plot_voxels
from tlsm_bids.reports.plotting.slices import slice_levels
from tlsm_bids.reports.wording import capitalised

#: In inches: a journal's column of 90 mm, and a panel's height.
PANEL_WIDTH, PANEL_HEIGHT = 90 / 25.4, 1.85
_SLICES, _MOST_EDGES = 3, 40


@dataclass(frozen=True)
class Canvas:
    """A panel's part of a figure. Places are in inches from the panel's lower left corner."""

    figure: Figure
    left: float
    bottom: float

    def axes(self, left: float, bottom: float, width: float, height: float) -> Axes:
        box = np.array([self.left + left, self.bottom + bottom, width, height])
        return self.figure.add_axes(tuple(box / np.tile(self.figure.get_size_inches(), 2)))

    def text(self, left: float, bottom: float, text: str, **style: Any) -> None:
        x, y = np.array([self.left + left, self.bottom + bottom]) / self.figure.get_size_inches()
        self.figure.text(x, y, text, **style)

    @contextmanager
    def chart(self) -> Iterator[Axes]:
        """Axes to draw on, whose labels are then made to fit the panel."""
        axes = self.axes(0.62, 0.42, PANEL_WIDTH - 0.8, PANEL_HEIGHT - 0.68)
        axes.locator_params(nbins=5)
        yield axes
        fit_y_label(axes, 0.62)
        axes.set_xlabel(fitted(axes.get_xlabel(), PANEL_WIDTH - 0.8, 7), size=7)


@dataclass(frozen=True)
class Panel:
    """What a panel is called, what its caption says, and how it is drawn."""

    title: str
    caption: str
    draw: Callable[[Canvas], None]
    #: In columns of the journal, and in inches.
    columns: int = 1
    height: float = PANEL_HEIGHT


def _chart(plot: Callable[..., None], *arguments: Any) -> Callable[[Canvas], None]:
    def draw(canvas: Canvas) -> None:
        with canvas.chart() as axes:
            plot(axes, *arguments)

    return draw


def scatter_panel(saved: SavedGroup, row: SavedResult, finding: Finding) -> Panel | None:
    """Each person as a point; or the null, for a test that gives no number for a person."""
    if finding.p is None:
        return None
    if saved.files.result_table(row.id, "scores").exists():
        caption = network_figures.scores_caption(saved, row)
        caption += " The title has a 95% interval." if row.whole_effect else ""
        title = network_figures.accuracy_in_words(row) or "network scores"
        return Panel(title, caption, _chart(network_figures.plot_scores, saved, row))
    if row.features:
        return _prediction_panel(saved, row)
    if len(table := saved.result_table(row.id, "strongest")) and finding.places:
        place = "the strongest focus" if finding.foci else "the peak"
        label = f"{capitalised(row.measure)} at {place}"
        caption = (
            f"Each person's {row.subject} and {row.measure} at {place}, before any adjustment. The "
            "place was chosen for this link, which inflates it."
        )
        caption += "" if row.split == "continuous" else " Bars are medians."
        values, observed = table.columns["value"], table.columns["observed"]
        draw = _chart(_against_score, saved, row, values, observed, label)
        return Panel(short(finding.places[0].name, 40), caption, draw)
    if row.maps or row.figures:
        return None
    caption = "The observed statistic (line), against its values under random relabelling."
    return Panel("the null", caption, _chart(chart_figures.plot_null, saved, row))


def brain_panel(saved: SavedGroup, row: SavedResult, finding: Finding) -> Panel | None:
    """Where a significant result lies."""
    if not finding.places:
        return None
    if network_figures.has_changed_edges(saved, row):
        caption = (
            "The edges that change most at the strongest regions, which are not tested one by "
            f"one. {network_figures.edge_colours(saved, row)}"
        )
        return Panel(
            "the strongest regions' edges",
            caption,
            lambda own: network_figures.plot_changed_edges(_brain(own), saved, row, names=6),
        )
    if "edges" in row.maps and saved.significant_places(row.id, "edges"):
        caption = f"The significant edges, at most {_MOST_EDGES}. {row.direction}"
        return Panel("significant edges", caption, lambda own: _edges(own, saved, row))
    if saved.files.statmap(row.id).exists():
        caption = f"The map, with what is significant outlined in black. {row.direction}"
        if finding.foci:
            caption = "Each voxel's chance of lying in a focus, with the foci outlined in black."
        title = "foci" if finding.foci else "significant places outlined"
        return Panel(title, caption, lambda own: _slices(own, saved, row, finding))
    if "regions" in row.maps:
        caption = f"The map by region, with the significant ones outlined. {row.direction}"
        return Panel("significant regions outlined", caption, lambda own: _regions(own, saved, row))
    return None


def _prediction_panel(saved: SavedGroup, row: SavedResult) -> Panel:
    best, table = (
        leading(saved.models_of(row.id)),
        saved.result_table(row.id, "predictions").columns,
    )
    own = np.flatnonzero(np.array(table["features"]) == best.features)
    name, lead = short(best.features, 16), f"The leading feature set, {best.features}:"

    def plot(axes: Axes) -> None:
        if best.accuracy is not None:
            _assigned(axes, saved, row, table["observed"], table["predicted"], own)
            return
        predicted, observed = table["predicted"][own], table["observed"][own]
        _against_score(axes, saved, row, predicted, observed, "Held-out prediction")
        if not row.levels or row.split == "continuous":
            axes.axline((observed.mean(),) * 2, slope=1, color=GREY, lw=0.8)

    if best.accuracy is not None:
        caption = f"{lead} the share of each group that it assigns rightly, in held-out people."
        return Panel(f"{name}: accuracy {best.accuracy:.0%}", caption, _chart(plot))
    caption = (
        f"{lead} each person's {row.subject}, and its prediction by models that never saw them."
    )
    return Panel(f"{name}: held-out R² {decimals(best.r2)}", caption, _chart(plot))


def _assigned(
    axes: Axes, saved: SavedGroup, row: SavedResult, observed: Any, predicted: Any, rows: Any
) -> None:
    real, given = (np.array(own, dtype=object)[rows] for own in (observed, predicted))
    groups = np.array(list(saved.scans_of(row).values())[-len(rows) :])
    names = level_names(saved, row)
    shares = np.bincount(groups, real == given, len(names)) / np.bincount(groups, None, len(names))
    axes.bar(range(len(names)), 100 * shares, 0.7, color=colour(0))
    axes.axhline(100 / len(names), color=GREY, lw=0.8, ls="--")
    axes.set_xticks(range(len(names)), [short(name, 36 // len(names)) for name in names])
    axes.set(ylim=(0, 100), ylabel="Assigned rightly (%)", xlabel=short(row.subject, 44))


def _against_score(
    axes: Axes, saved: SavedGroup, row: SavedResult, values: Floats, scores: Floats, label: str
) -> None:
    """A number for each row against the score. For groups, `scores` are their numbers."""
    if row.split == "continuous":
        size = float(np.clip(30 / np.sqrt(len(values)), 2.4, 4))
        axes.plot(values, scores, "o", color=colour(0), ms=size, mew=0, alpha=0.7)
        axes.set(xlabel=short(label, 44), ylabel=score_label(saved, row))
        return
    names = level_names(saved, row)
    chart_figures.plot_strips(axes, [values[scores == n] for n in range(len(names))], names)
    axes.set(xlabel=short(row.subject, 44), ylabel=label.partition(" at ")[0])


def _brain(canvas: Canvas) -> Axes:
    return canvas.axes(0.03, 0.03, PANEL_WIDTH - 0.6, PANEL_HEIGHT - 0.27)


def _edges(canvas: Canvas, saved: SavedGroup, row: SavedResult) -> None:
    table = saved.result_table(row.id, "edges").columns
    drawn = strongest(table, map_figures.passing(table, "edges")[0], _MOST_EDGES)
    edges = {end: [table[end][at] or "n/a" for at in drawn] for end in ("node_a", "node_b")}
    edges["statistic"] = table["statistic"][drawn]
    plot_edges(edges, saved.atlas, names=6, label=short(row.map_label, 18), axes=_brain(canvas))


def _regions(canvas: Canvas, saved: SavedGroup, row: SavedResult) -> None:
    table = saved.result_table(row.id, "regions").columns
    marked, label = map_figures.passing(table, "regions")[0], short(row.map_label, 18)
    values = map_figures.by_name(table, "statistic")
    limits, axes = limits_of(row, table["statistic"]), _brain(canvas)
    plot_regions(
        values, saved.atlas, significant=marked, names=6, limits=limits, label=label, axes=axes
    )


def _slices(canvas: Canvas, saved: SavedGroup, row: SavedResult, finding: Finding) -> None:
    whole = read_image(saved.files.statmap(row.id))
    found = read_image(saved.files.statmap(row.id, "foci" if finding.foci else "thresholded"))
    is_found, style = found.data != 0, dict[str, Any]()
    peak = int(np.abs(whole.data * (found.data == 1 if finding.foci else is_found)).argmax())
    if finding.foci:
        whole, style = map_figures.visible_chances(whole), {"cmap": "YlOrRd", "limits": (0, 1)}
    elif "regions" in row.maps:
        style["limits"] = limits_of(row, whole.data[whole.data != 0])
    plot_voxels(
        whole,
        significant=found,
        levels=slice_levels(is_found, found.affine, _SLICES, peak),
        label=short(capitalised(row.map_label) if finding.foci else row.map_label, 18),
        axes=canvas.axes(0.03, 0.2, PANEL_WIDTH - 0.6, PANEL_HEIGHT - 0.44),
        **style,
    )
    names, width = [place.name for place in finding.places], PANEL_WIDTH - 0.15
    # Fewer whole names say more than several that are cut.
    while len(names) > 1 and text_width(", ".join(names), 7) > width:
        names.pop()
    more = f" +{len(finding.places) - len(names)}" * (len(names) < len(finding.places))
    canvas.text(0.08, 0.08, fitted(", ".join(names) + more, width, 7), size=7)
