"""Figures of maps by edge, by pair of networks, by region and by voxel."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from tlsm_bids.core.connectivity.mirror import atlas_by_lesion_side
from tlsm_bids.core.model.arrays import Flags, Floats
from tlsm_bids.core.model.atlas import Atlas, with_brainstem
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.results import ALPHA
from tlsm_bids.derivatives.dataset import read_atlas, stored_key
from tlsm_bids.derivatives.files import read_image
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.derivatives.group.rows import SavedFocus
from tlsm_bids.reports.group.edges import Columns, has_components, strongest
from tlsm_bids.reports.group.scales import limits_of
from tlsm_bids.reports.plotting.arguments import colour_scale, indices_of
from tlsm_bids.reports.plotting.drawing import WIDTH, drawing, short
from tlsm_bids.reports.plotting.edges import plot_edges
from tlsm_bids.reports.plotting.maps import plot_regions, plot_voxels
from tlsm_bids.reports.plotting.slices import SLICES, slice_levels

MOST_EDGES = 200
_STRONGEST_WEIGHTS = 40
_UNTESTED = "#DDE1E6"
#: The colours of lesion counts. They start pale, so that anatomy shows under a rare lesion, and
#: have no green, which outlines the tested area.
_COVERAGE = ListedColormap(colormaps["RdPu"](np.linspace(0.12, 1, 256)))
#: In inches: the height of a row of slices with its title.
_SLICE_ROW = 1.55
#: In mm from its centre: the slices of a focus that is no taller than this.
_FOCUS_LEVELS = np.arange(-12, 13, 4)
#: Lower chances of a focus would tint all that was searched.
_FAINTEST = 0.05


def draw_edge_map(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """The significant edges on the brain, beside the matrix of all of them."""
    table, count = saved.result_table(row.id, "edges").columns, len(saved.atlas.regions)
    a, b = (indices_of(_names(table[end]), saved.atlas) for end in ("node_a", "node_b"))
    values, (shown, title) = table["statistic"], passing(table, "edges")
    drawn = strongest(table, shown, MOST_EDGES)
    if len(drawn) < shown.sum():
        title += f"; the strongest {MOST_EDGES} are drawn"
    scale = colour_scale(values)
    colours: dict[str, Any] = {"cmap": scale.cmap, "limits": scale.get_clim()}
    matrix, picked = np.full((count, count), np.nan), np.zeros((count, count))
    matrix[a, b] = matrix[b, a] = values
    picked[a[drawn], b[drawn]] = picked[b[drawn], a[drawn]] = values[drawn]
    height = 2.5 if saved.atlas.centroids else 4.4
    with drawing(stem, height, tidy=False) as figure:
        axes = figure.add_axes((0, 0.01, 0.6, 1 - 0.3 / height))
        plot_edges(picked, saved.atlas, most=MOST_EDGES, label=None, axes=axes, **colours)
        figure.text(0.01, 1 - 0.07 / height, title, fontsize=9, va="top")
        bottom, side = 0.5 - 0.85 / height, 1.6 / height
        axes = figure.add_axes((0.665, bottom, 1.6 / WIDTH, side), facecolor=_UNTESTED)
        extent = (0.5, count + 0.5, count + 0.5, 0.5)
        axes.imshow(scale.to_rgba(matrix, bytes=True), interpolation="none", extent=extent)
        axes.plot(*(np.argwhere(picked) + 1).T, "k.", ms=1.2, mew=0)
        axes.set(xlabel="Region", ylabel="Region")
        axes.yaxis.labelpad = 0
        untested = np.isnan(matrix).sum() > count
        axes.set_title("All edges (grey: not tested)" if untested else "All edges", fontsize=7.5)
        figure.colorbar(scale, figure.add_axes((0.897, bottom, 0.01, side)), label=row.map_label)


def draw_pair_map(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """The matrix of pairs of networks, with the significant ones starred."""
    table = saved.result_table(row.id, "networkpairs").columns
    names = list(dict.fromkeys([*table["network_a"], *table["network_b"]]))
    a, b = (np.array([names.index(name) for name in table[f"network_{end}"]]) for end in "ab")
    (shown, title), scale = passing(table, "pairs"), colour_scale(table["statistic"])
    matrix = np.full((len(names),) * 2, np.nan)
    matrix[a, b] = matrix[b, a] = table["statistic"]
    with drawing(stem, min(2.6 + 0.1 * len(names), 7)) as figure:
        axes = figure.add_subplot(facecolor=_UNTESTED)
        axes.imshow(scale.to_rgba(matrix, bytes=True), interpolation="none")
        starred = np.append(a[shown], b[shown]), np.append(b[shown], a[shown])
        axes.plot(*starred, "w*", ms=10, mec="black", mew=0.6)
        axes.set_xticks(range(len(names)), names, rotation=45, ha="right")
        axes.set_yticks(range(len(names)), names)
        axes.set_title(title + " (starred)" * bool(shown.any()), fontsize=9, loc="center")
        figure.colorbar(scale, axes.inset_axes((1.04, 0, 0.04, 1)), label=row.map_label)


def draw_region_map(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """Every tested region in colour, the significant ones outlined and named."""
    table, atlas = saved.result_table(row.id, "regions").columns, with_shapes(saved)
    shown, title = passing(table, "regions")
    title += " (outlined)" * bool(shown.any()) + _untested(table, atlas)
    with drawing(stem, _region_row(atlas), tidy=False) as figure:
        plot_regions(
            by_name(table, "statistic"),
            atlas,
            significant=shown,
            limits=limits_of(row, table["statistic"]),
            label=row.map_label,
            axes=_row(figure, title),
        )


def draw_voxel_map(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """Axial slices of the statistic, with the tested and the significant voxels outlined."""
    whole = read_image(saved.files.statmap(row.id))
    thresholded, coverage = (saved.files.statmap(row.id, v) for v in ("thresholded", "coverage"))
    found = read_image(thresholded) if thresholded.exists() else None
    area = read_image(coverage) if coverage.exists() else whole
    count, tested = np.count_nonzero(area.data), None if _is_thin(row) else area
    title = f"Outlined: {count:,} voxels {'used' if found is None else 'tested'} (green)"
    if tested is None:
        title = f"Coloured: {count:,} voxels tested"
    if found is not None:
        qualifier = f", {row.p_qualifier}" if row.p_qualifier else ""
        title += (
            f"; {np.count_nonzero(found.data):,} with family-wise p < {ALPHA}{qualifier} (black)"
        )
    peaks = _peaks(saved, row)
    with drawing(stem, _SLICE_ROW + 0.15 * bool(peaks), tidy=False) as figure:
        axes = _row(figure, title)
        plot_voxels(whole, significant=found, tested=tested, label=row.map_label, axes=axes)
        if peaks:
            axes.set_anchor("N")
            figure.text(0.01, 0.04, f"Strongest in: {', '.join(peaks)}", fontsize=6.5)


def draw_foci(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """A row of slices for each focus."""
    foci = saved.foci_of(row.id)
    chance, numbers, tested = (
        read_image(saved.files.statmap(row.id, own)) for own in ("chance", "foci", "coverage")
    )
    shown = visible_chances(chance)
    with drawing(stem, len(foci) * _SLICE_ROW, tidy=False) as figure:
        for index, focus in enumerate(foci):
            inside = numbers.data == index + 1
            heights = np.argwhere(inside) @ numbers.affine[2, :3] + numbers.affine[2, 3]
            plot_voxels(
                shown,
                significant=Volume(inside, chance.affine),
                tested=tested,
                levels=_focus_levels(focus.z, heights),
                cmap="YlOrRd",
                limits=(0, 1),
                label="Chance",
                axes=_row(figure, _focus_title(index + 1, focus), index, len(foci)),
            )


def visible_chances(chance: Volume) -> Volume:
    """The chances of a focus, without the faintest."""
    return replace(chance, data=np.where(chance.data >= _FAINTEST, chance.data, 0))


def draw_coverage(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """Where a lesion map was tested, and the smallest effect that it could find there."""
    coverage = row.coverage
    assert coverage is not None
    rows = 1 + (coverage.smallest_effect is not None)
    people: dict[str, Any] = {"cmap": _COVERAGE, "label": "People"}
    second = "The smallest effect that could be significant"
    if coverage.unit == "voxels":
        tested = read_image(saved.files.statmap(row.id, "coverage"))
        where: dict[str, Any] = {} if _is_thin(row) else {"tested": tested}
        where["levels"] = slice_levels(tested.data != 0, tested.affine, SLICES)
        with drawing(stem, rows * _SLICE_ROW, tidy=False) as figure:
            title, counts = f"People {coverage.state} in the tested area", tested
            if not _is_thin(row):
                title = "Everyone's lesions, and the tested area (green outline)"
                counts = read_image(saved.files.overlap)
            plot_voxels(counts, axes=_row(figure, title, 0, rows), **where, **people)
            if rows > 1:
                smallest = read_image(saved.files.statmap(row.id, "detectable"))
                plot_voxels(
                    smallest,
                    axes=_row(figure, second, 1, rows),
                    **where,
                    **_effect_colours(smallest.data),
                )
        return
    table, atlas = saved.result_table(row.id, "regions").columns, with_shapes(saved)
    with drawing(stem, rows * (_region_row(atlas) - 0.3), tidy=False) as figure:
        axes = _row(figure, f"People lesioned in each region{_untested(table, atlas)}", 0, rows)
        plot_regions(by_name(table, "lesioned"), atlas, names=0, axes=axes, **people)
        if rows > 1:
            axes = _row(figure, second, 1, rows)
            colours = _effect_colours(table["smallest_effect"])
            plot_regions(by_name(table, "smallest_effect"), atlas, names=0, axes=axes, **colours)


def _effect_colours(effects: Floats) -> dict[str, Any]:
    """A scale that stops at the upper tenth, since a barely lesioned place needs a huge effect."""
    known = effects[np.isfinite(effects) & (effects != 0)]
    low, high = np.percentile(known, (0, 90), method="lower")
    label = "Effect" + " (or more)" * bool(known.max() > high)
    return {"cmap": _COVERAGE.reversed(), "limits": (low, max(high, 1.01 * low)), "label": label}


def draw_overlap(stem: Path, saved: SavedGroup) -> None:
    """How many people are lesioned at each voxel."""
    with drawing(stem, _SLICE_ROW, tidy=False) as figure:
        axes = _row(figure, "Lesion overlap")
        plot_voxels(read_image(saved.files.overlap), cmap=_COVERAGE, label="People", axes=axes)


def passing(table: Columns, noun: str) -> tuple[Flags, str]:
    """The places to pick out: the significant ones, or the largest of a map with no p."""
    if np.isnan(table["p_fwe"]).all():
        size = np.abs(table["statistic"])
        shown = size >= np.sort(size)[-min(_STRONGEST_WEIGHTS, 1 + len(size) // 10)]
        return shown, f"The {shown.sum()} {noun} of largest weight, which are not tested one by one"
    shown = table["p_fwe"] < ALPHA
    count, level = f"{shown.sum():,} of {len(shown):,} {noun}", f"family-wise p < {ALPHA}"
    if not shown.any():
        return shown, f"None of the {len(shown):,} {noun} is significant at {level}"
    if has_components(table):
        return shown, f"{count} are in components with {level}"
    found = f"{shown.sum():,} significant {noun.removesuffix('s') if shown.sum() == 1 else noun}"
    return shown, f"{found} of {len(shown):,}, at {level}"


def _is_thin(row: SavedResult) -> bool:
    """Whether the map follows streamlines, so that an outline of its area would hide it."""
    return "disconnection_maps" in row.reads


def _row(figure: Figure, title: str, index: int = 0, rows: int = 1) -> Axes:
    """Titled axes across the figure, with room for a colour bar."""
    top, heading = 1 - index / rows, 0.24 / figure.get_figheight()
    figure.text(0.01, top - heading / 4, title, fontsize=9 if len(title) < 95 else 7.5, va="top")
    return figure.add_axes((0.005, top - 1 / rows, 0.89, 1 / rows - heading))


def _region_row(atlas: Atlas) -> float:
    return _SLICE_ROW + 0.3 if atlas.image else 3.1 if atlas.centroids else 4.4


def _untested(table: Columns, atlas: Atlas) -> str:
    if len(table["node"]) == len(atlas.regions):
        return ""
    return "; grey was not tested" if atlas.image else "; crosses were not tested"


def with_shapes(saved: SavedGroup) -> Atlas:
    """The analysed regions, with their image if the derivatives still keep it."""
    root, atlas = saved.folder.parent.parent, saved.atlas
    if stored_key(root, atlas.name) is None:
        return atlas
    whole = read_atlas(root, atlas.name)
    whole = atlas_by_lesion_side(whole) if saved.is_mirrored else whole
    whole = whole if atlas.regions[-1] in whole.regions else with_brainstem(whole)
    if not (whole.image and whole.image.exists() and whole.values and whole.centroids):
        return atlas
    if not set(atlas.regions) <= set(whole.regions):
        return atlas
    chosen = indices_of(atlas.regions, whole)
    # An atlas of that name may have been replaced since the analysis.
    if not np.allclose(np.array(whole.centroids)[chosen], atlas.centroids or 0, equal_nan=True):
        return atlas
    values = tuple(whole.values[n] for n in chosen)
    return replace(atlas, image=whole.image, values=values, space=whole.space)


def _peaks(saved: SavedGroup, row: SavedResult) -> list[str]:
    """The regions that hold the strongest significant voxels, each with its peak."""
    found = sorted(saved.significant_places(row.id, "voxels"), key=lambda at: -abs(at.statistic))
    return [
        f"{short(at.node, 20)} " + f"({at.x:.0f}, {at.y:.0f}, {at.z:.0f})".replace("-", "−")
        for at in found
        if at.node
    ][:3]


def _focus_levels(centre: float, heights: Floats) -> list[int]:
    """Slices through the centre. Those of a tall focus are spread to reach its ends."""
    below, above = centre - heights.min(initial=centre), heights.max(initial=centre) - centre
    stretch = np.where(_FOCUS_LEVELS < 0, below, above) * 0.8 / _FOCUS_LEVELS.max()
    return [round(level) for level in centre + _FOCUS_LEVELS * np.maximum(stretch, 1)]


def _focus_title(number: int, focus: SavedFocus) -> str:
    point = f"({focus.x:.0f}, {focus.y:.0f}, {focus.z:.0f})".replace("-", "−")
    return f"Focus {number}: {short(focus.name, 70)}, at {point}; {focus.volume:.3g} mL"


def _names(cells: list[str | None]) -> list[str]:
    return [name or "n/a" for name in cells]


def by_name(table: Columns, column: str) -> dict[str, Any]:
    """One column of a table of regions, as `plot_regions` takes it."""
    return {"node": _names(table["node"]), "statistic": table[column]}
