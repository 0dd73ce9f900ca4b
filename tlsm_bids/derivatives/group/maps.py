"""A map's table, its images and its viewer files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.effects import Effects
from tlsm_bids.core.model.results import ALPHA, MapResult, RowResult
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.derivatives.files import write_image, write_table
from tlsm_bids.derivatives.group.columns import described
from tlsm_bids.derivatives.group.foci import foci_images, foci_table
from tlsm_bids.derivatives.group.names import GroupFiles
from tlsm_bids.derivatives.group.viewers import write_network
from tlsm_bids.derivatives.group.voxel_tables import VoxelTables, label_positions
from tlsm_bids.inputs.atlases.places import PlaceNames
from tlsm_bids.inputs.formats.nifti import read_volume

#: A tract is not painted where it has less than this share of its largest weight.
_FRINGE = 0.05


@dataclass(frozen=True)
class MapOutputs:
    """Turns the maps of one analysis into tables and images."""

    atlas: Atlas
    #: An image on the grid of voxel maps, such as the lesion overlap.
    grid: Volume | None
    names: PlaceNames

    def tables(self, result: RowResult, found: MapResult) -> dict[str, Table]:
        """A map's tables by name. The one named after its kind has its places."""
        if found.where.kind != "voxels":
            return {found.where.kind: map_table(result, found, self.atlas)}
        assert self.grid is not None
        if found.where.foci is not None:
            return {"foci": foci_table(found.where.foci, self.grid, self.names)}
        voxels, means = VoxelTables(found, self.grid, self.names), _mean_columns(result, found)
        sizes = _effect_columns(found)
        more = _beside(sizes, _coverage_columns(found), means)
        tables = {"voxels": voxels.peaks(more)}
        if found.p_fwe is not None:
            tables |= {
                "clusters": voxels.clusters(means, sizes),
                "peaks": voxels.cluster_peaks(more),
            }
        texts = _descriptions(result, found)
        return {name: described(table, **texts) for name, table in tables.items()}

    def images(self, result: RowResult, found: MapResult) -> Iterator[tuple[str, Volume, str]]:
        """Each of a map's images, after its variant and before its description."""
        kind, places = found.where.kind, found.where.places
        if kind == "voxels":
            assert self.grid is not None
            if found.where.foci is not None:
                yield from foci_images(found, self.grid)
            else:
                yield from self._images(result, found, self.grid, places, np.arange(len(places)))
        if kind == "tracts" and self.grid is not None and (tracts := self.names.tracts):
            for variant, image, text in self._images(
                result, found, self.grid, *_painted(found, tracts)
            ):
                yield variant, image, f"{text} Where tracts overlap, the strongest is shown."
        if kind == "regions" and self.atlas.image is not None and self.atlas.values is not None:
            labels = replace(read_volume(self.atlas.image), space=self.atlas.space)
            voxels = np.flatnonzero(numbers := np.asarray(labels.data).ravel())
            place = label_positions(numbers[voxels], np.array(self.atlas.values)[places])
            yield from self._images(result, found, labels, voxels[place >= 0], place[place >= 0])

    def _images(
        self, result: RowResult, found: MapResult, grid: Volume, voxels: Ints, places: Ints
    ) -> Iterator[tuple[str, Volume, str]]:
        """Paint each of `places` on its voxel."""
        versions: dict[str, tuple[Floats | Ints, str]] = {"": (found.statistic, result.map_label)}
        if found.p is not None and found.p_fwe is not None and found.q_fdr is not None:
            passing = np.where(found.p_fwe < ALPHA, found.statistic, 0)
            qualifier = found.where.p_qualifier and f" ({found.where.p_qualifier})"
            where = f"where family-wise p < {ALPHA}{qualifier}"
            for number, (level, means) in enumerate(found.group_means.items(), 1):
                text = f"The mean of {found.measure} in group {level}, {where}"
                versions[f"mean{number}"] = (np.where(found.p_fwe < ALPHA, means, 0), text)
            versions |= {
                "thresholded": (passing, f"{result.map_label} {where}"),
                "logp": (-np.log10(found.p), "-log10 of the uncorrected p"),
                "logpfwe": (-np.log10(found.p_fwe), f"-log10 of the family-wise p{qualifier}"),
                "logqfdr": (-np.log10(found.q_fdr), "-log10 of the Benjamini-Hochberg q"),
            }
        sizes = _effect_columns(found)
        for name, values in sizes.columns.items():
            if not np.isnan(values).all():
                versions[name.replace("_", "")] = (values, sizes.descriptions[name].rstrip("."))
        if (coverage := found.coverage) is not None:
            versions["coverage"] = (coverage.people, f"The number of people {coverage.state}")
            if coverage.smallest_effect is not None:
                versions["detectable"] = (
                    np.where(
                        np.isfinite(coverage.smallest_effect), coverage.smallest_effect, np.nan
                    ),
                    f"The smallest effect that could be significant: the {coverage.effect}; NaN "
                    "where none could",
                )
        # NIfTI stores x fastest, and an image that is painted in that order needs no copy.
        shape = grid.data.shape
        stored = np.ravel_multi_index(np.unravel_index(voxels, shape), shape, order="F")
        for variant, (values, text) in versions.items():
            data = np.zeros(shape, np.float32, order="F")
            data.T.put(stored, values[places])
            yield variant, replace(grid, data=data), f"{text}; 0 where nothing was tested."


@dataclass(frozen=True)
class MapWriter:
    """Writes the maps of one analysis."""

    files: GroupFiles
    outputs: MapOutputs
    about: Mapping[str, Any]

    def write(self, result: RowResult, found: MapResult) -> None:
        """Write one map of a result."""
        about = {**self.about, "Statistic": result.map_label, "Direction": result.direction}
        if found.coverage is not None:
            about["Coverage"] = describe_coverage(found)
        for variant, image, text in self.outputs.images(result, found):
            path = self.files.statmap(result.plan.id, variant)
            write_image(path, image, {**about, "Description": text})
        tables = self.outputs.tables(result, found)
        for name, table in tables.items():
            write_table(self.files.result_table(result.plan.id, name), table, about)
        if found.where.kind == "edges":
            shown = slice(None) if found.p_fwe is None else found.p_fwe < ALPHA
            noun = "Components" if "component" in tables["edges"].columns else "Edges"
            which = "All edges" if found.p_fwe is None else f"{noun} with family-wise p < {ALPHA}"
            write_network(
                self.files.viewer(result.plan.id, "edges"),
                self.outputs.atlas,
                found.where.places[shown],
                found.statistic[shown],
                f"{which}: {_descriptions(result, found)['statistic']}",
            )


def _painted(found: MapResult, tracts: Tracts) -> tuple[Ints, Ints]:
    """The voxels of a map's tracts, and the place of the strongest tract in each."""
    p = np.zeros(len(found.statistic)) if found.p_fwe is None else found.p_fwe
    place = np.full(int(np.prod(tracts.shape)), -1, np.int32)
    for at in np.lexsort((np.abs(found.statistic), -p)):
        if (name := found.where.places[at]) in tracts.names:
            own = tracts.names.index(name)
            weights = tracts.weights[own]
            place[tracts.voxels[own][weights >= _FRINGE * weights.max(initial=0)]] = at
    voxels = np.flatnonzero(place >= 0)
    return voxels, place[voxels]


def map_table(result: RowResult, found: MapResult, atlas: Atlas) -> Table:
    """A row for each place of a map that is not of voxels."""
    more = (_effect_columns(found), _coverage_columns(found), _mean_columns(result, found))
    table = _beside(_place_columns(result, found, atlas), *more)
    return described(table, **_descriptions(result, found))


def _descriptions(result: RowResult, found: MapResult) -> dict[str, str]:
    meaning = f"{result.map_label}. {result.direction}"
    texts = {
        "statistic": meaning,
        "p": "Uncorrected permutation p.",
        "q_fdr": "Benjamini-Hochberg q over the map.",
    }
    if found.where.p_qualifier:
        texts["p_fwe"] = f"Family-wise p, {found.where.p_qualifier}."
    return texts


def _place_columns(result: RowResult, found: MapResult, atlas: Atlas) -> Table:
    where, names = found.where, np.array(atlas.regions, dtype=object)
    blank = [None] * len(where.places)
    columns: dict[str, Any]
    if where.kind == "edges":
        columns = {"node_a": names[where.places[:, 0]], "node_b": names[where.places[:, 1]]}
    elif where.kind == "regions":
        columns = {"node": names[where.places]}
    elif where.kind == "tracts":
        columns = {"tract": where.places}
    elif where.kind == "networkpairs":
        columns = {"network_a": where.places[:, 0], "network_b": where.places[:, 1]}
    else:
        columns = {"birth": where.places[:, 0], "death": where.places[:, 1]}
    columns |= {"n": [result.plan.people] * len(blank), "statistic": found.statistic}
    for name in ("p", "p_fwe", "q_fdr"):
        columns[name] = blank if getattr(found, name) is None else getattr(found, name)
    if where.kind == "edges":
        columns["component"] = blank
    details = where.details or Table({})
    own = {k: v for k, v in details.columns.items() if k in ("n", "component") or k not in columns}
    pair = {"network_a": "The first network or lobe.", "network_b": "The second, or the same."}
    return Table(columns | own, {**pair, "tract": "Named tract.", **details.descriptions})


def describe_coverage(found: MapResult) -> dict[str, Any] | None:
    """A map's coverage in numbers, for its sidecars and the report."""
    coverage = found.coverage
    if coverage is None:
        return None
    effects = coverage.smallest_effect
    finite = np.zeros(0) if effects is None else effects[np.isfinite(effects)]
    return {
        "unit": found.where.kind,
        "tested": len(found.statistic),
        "lesioned": coverage.lesioned,
        "min_people": coverage.least,
        "caution": coverage.caution,
        "effect": coverage.effect,
        "state": coverage.state,
        "smallest_effect": [float(finite.min()), float(finite.max())] if len(finite) else None,
        "without_power": None if effects is None else len(effects) - len(finite),
    }


def _effect_columns(found: MapResult) -> Table:
    """At each place, the effect with its interval, and the stability."""
    blank, effects = np.full(len(found.statistic), np.nan), found.effects
    columns = (effects or Effects(blank, blank, blank, "")).columns()
    columns["stability"] = blank if found.stability is None else found.stability
    effect = "n/a, since this test gives no effect for a single place."
    if effects is not None:
        effect = (
            f"The effect of this place, taken alone, in {effects.unit}. It is inflated at a place "
            "that was chosen for being strong."
        )
    stability = "n/a, since the map is not significant, or the people could not be halved."
    if (halves := found.halves) is not None:
        stability = (
            f"The share of {halves.splits} splits into halves in which this place was among the "
            f"strongest tenth in both. A shuffled score's peak reaches {halves.shuffled_peak:.2f}."
        )
    texts = {
        "effect": effect,
        "effect_low": "The lower end of the effect's 95% interval, for a place named beforehand.",
        "effect_high": "The upper end of the effect's 95% interval.",
        "stability": stability,
    }
    return Table(columns, texts)


def _coverage_columns(found: MapResult) -> Table:
    """At each place, the people lesioned and the smallest effect that could be found."""
    if found.coverage is None:
        return Table({})
    columns: dict[str, Any] = {"lesioned": found.coverage.people}
    if (effects := found.coverage.smallest_effect) is not None:
        columns["smallest_effect"] = np.where(np.isfinite(effects), effects, np.nan)
    smallest = f"The smallest effect that could be significant: the {found.coverage.effect}"
    return Table(
        columns,
        {
            "lesioned": f"People {found.coverage.state} here.",
            "smallest_effect": f"{smallest}; n/a if none.",
        },
    )


def _mean_columns(result: RowResult, found: MapResult) -> Table:
    """At each place, the mean of each of three or more groups."""
    return Table(
        {f"mean_{level}": means for level, means in found.group_means.items()},
        {
            f"mean_{level}": f"The mean of {found.measure} where {result.plan.subject} = {level}, "
            "on the scale that was tested and before any adjustment."
            for level in found.group_means
        },
    )


def _beside(*tables: Table) -> Table:
    return Table(
        {name: cells for table in tables for name, cells in table.columns.items()},
        {name: text for table in tables for name, text in table.descriptions.items()},
    )
