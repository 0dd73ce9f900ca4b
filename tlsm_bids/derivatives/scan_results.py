"""Writes and reads one scan's results.

After `write_scan` come, each with its reader: the lesion, the series, networks, diagrams, lags, the
quality tables, and the data that the report's pictures are drawn from.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.core.connectivity.series import RegionSeries, standardise
from tlsm_bids.core.model.arrays import Flags, Floats, Ints
from tlsm_bids.core.model.atlas import Atlas, adds_brainstem
from tlsm_bids.core.model.connectome import (
    Connectome,
    MeasuredScan,
    RunResult,
    SeriesTiming,
    Volume,
)
from tlsm_bids.core.model.diagram import Diagram, Ring
from tlsm_bids.core.model.errors import DamagedError, MissingInputError
from tlsm_bids.core.model.kinds import NetworkKind
from tlsm_bids.core.model.results import Member
from tlsm_bids.core.model.scans import LagRecord
from tlsm_bids.core.model.spaces import UNSPECIFIED
from tlsm_bids.core.model.table import Table, described_columns, described_rows
from tlsm_bids.core.stages.contracts import Measure
from tlsm_bids.core.stages.guards import estimate
from tlsm_bids.derivatives.files import (
    damaged,
    read_image,
    read_json,
    read_numbers,
    read_table,
    sidecar_of,
    write_image,
    write_numbers,
    write_table,
)
from tlsm_bids.derivatives.names import ScanFiles
from tlsm_bids.inputs.lesions.masks import SIDES, RegionSides, side_of_mask


def write_scan(
    root: Path, result: MeasuredScan, atlases: Sequence[Atlas], sources: Sequence[Path]
) -> None:
    """Write a scan's files under `root`. `sources` are the inputs that they came from."""
    files = ScanFiles(root, result.scan)
    about = {"Sources": list(sources), "Settings": dict(result.method)}
    side = None
    if result.lesion is not None:
        described = {"Description": "The lesion mask as used.", "Type": "Lesion"}
        described["SpatialReference"] = UNSPECIFIED  # replaced unless the mask is empty
        described["Choice"] = result.lesion_choice
        described[_SIDE_KEY] = side = side_of_mask(result.lesion)
        write_image(files.lesion_mask, result.lesion, {**described, **about})
    if result.runs:
        _write_quality(files, result, side, about)
        _write_pictures(files, result, atlases[0], about)
    for atlas in atlases:
        if atlas.name in result.connectomes:
            _write_connectome(files, atlas, result.connectomes[atlas.name], about)


def _write_connectome(
    files: ScanFiles, atlas: Atlas, connectome: Connectome, about: Mapping[str, Any]
) -> None:
    if connectome.series is not None:
        text = "Each region's mean signal: a column a region, a row a kept volume."
        path = files.series(atlas.name)
        write_numbers(path, connectome.series, atlas.regions, {"Description": text, **about})
    if connectome.timing is not None:
        _write_timing(files.timing(atlas.name), connectome.timing, about)
    if connectome.coverage is not None:
        write_table(files.coverage(atlas.name), connectome.coverage, about)
    if connectome.lesion_load is not None:
        loads = Table(
            {"Node": atlas.regions, "lesion_load": connectome.lesion_load},
            {"Node": "Region.", "lesion_load": "Share of the region's voxels in the lesion."},
        )
        write_table(files.lesion_load(atlas.name), loads, about)
    if connectome.network is not None and connectome.kind is not None:
        write_network(files, atlas, connectome.network, connectome.kind, about)


#: In a mask's sidecar, the entry that holds its side.
_SIDE_KEY = "LesionSide"


def recorded_side(files: ScanFiles) -> str | None:
    """The side in a mask's sidecar. Releases before 0.3 wrote none."""
    with suppress(DamagedError, MissingInputError, KeyError, TypeError):
        if (side := read_json(sidecar_of(files.lesion_mask))[_SIDE_KEY]) in SIDES:
            return str(side)
    return None


def mask_side(files: ScanFiles) -> str:
    """The side of a saved mask, which is opened only if its side was not recorded."""
    return recorded_side(files) or side_of_mask(read_image(files.lesion_mask))


def with_sides(root: Path, members: Sequence[Member], atlas: Atlas) -> tuple[Member, ...]:
    """The members, each with its `lesion_side`: from its mask, or else from its lesion loads."""
    regions = cache(lambda: RegionSides(atlas))

    def side(member: Member) -> str | None:
        files = ScanFiles(root, member.scan)
        if "masks" in member.has:
            return mask_side(files)
        if "lesion_loads" in member.has:
            return regions().side(read_lesion_load(files.lesion_load(atlas.name), atlas))
        return None

    return tuple(replace(own, lesion_side=own.lesion_side or side(own)) for own in members)


def read_lesion_choice(files: ScanFiles) -> str:
    """How the saved mask was chosen and brought to the template."""
    return str(read_json(sidecar_of(files.lesion_mask)).get("Choice", ""))


def read_lesion_load(path: Path, atlas: Atlas) -> Floats:
    """Stored lesion loads, checked to have the atlas's regions."""
    columns = read_table(path, numeric=["lesion_load"]).columns
    if adds_brainstem(atlas.regions, tuple(columns.get("Node", ()))):
        return np.append(columns["lesion_load"], np.nan)  # it has no voxels in the atlas
    _check_regions(path, columns.get("Node", ()), atlas)
    return np.asarray(columns["lesion_load"])


_TIMING_COLUMNS = {
    "run": "The run that this row of the region series is from, counted from 1.",
    "volume": "Its volume in that run, counted from 1.",
    "gray_matter": "The cleaned mean signal of the gray regions, z-scored within the run.",
}


def _write_timing(path: Path, timing: SeriesTiming, about: Mapping[str, Any]) -> None:
    """Write a row for each row of the region series."""
    volumes = [np.flatnonzero(kept) + 1 for kept in timing.kept]
    runs = np.repeat(np.arange(len(volumes)) + 1, [len(run) for run in volumes])
    gray = [None] * len(runs) if timing.gray_matter is None else timing.gray_matter
    table = described_columns(_TIMING_COLUMNS, runs, np.concatenate(volumes), gray)
    described = [
        {"Volumes": len(kept), "RepetitionTime": seconds}
        for kept, seconds in zip(timing.kept, timing.repetition_times, strict=True)
    ]
    write_table(path, table, {"Runs": described, **about})


def read_series(files: ScanFiles, atlas: Atlas) -> tuple[Floats, SeriesTiming]:
    """The (kept volumes, regions) series, and their timing."""
    regions, values = read_numbers(files.series(atlas.name))
    _check_regions(files.series(atlas.name), regions, atlas)
    path = files.timing(atlas.name)
    columns = read_table(path, list(_TIMING_COLUMNS)).columns
    try:
        runs = read_json(sidecar_of(path))["Runs"]
        kept = tuple(
            np.isin(np.arange(run["Volumes"]) + 1, columns["volume"][columns["run"] == number])
            for number, run in enumerate(runs, 1)
        )
        gray = columns["gray_matter"]
        timing = SeriesTiming(
            kept=kept,
            repetition_times=tuple(run["RepetitionTime"] for run in runs),
            gray_matter=None if np.isnan(gray).any() else gray,
        )
    except (KeyError, TypeError) as error:
        raise damaged(path, error) from error
    if sum(flags.sum() for flags in kept) != len(values):
        raise damaged(files.series(atlas.name), f"it has other volumes than {path.name} lists")
    return values, timing


def series_of_regions(
    values: Floats, timing: SeriesTiming, atlas: Atlas, chosen: Ints
) -> RegionSeries:
    """The `chosen` columns of a scan's series, as a stage takes them."""
    regions = tuple(atlas.regions[index] for index in chosen)
    return RegionSeries(values=values[:, chosen], regions=regions, **vars(timing))


def measure_saved_series(
    files: ScanFiles, atlas: Atlas, measure: Measure, among: Sequence[int] | None = None
) -> Floats:
    """Apply a measure to saved series. Regions that are unusable, or not in `among`, are NaN."""
    values, timing = read_series(files, atlas)
    usable = np.flatnonzero(np.isfinite(values).all(axis=0))
    if among is not None:
        usable = np.intersect1d(usable, among)
    series = series_of_regions(values, timing, atlas, usable)
    network = np.full((len(atlas.regions),) * 2, np.nan)
    network[np.ix_(usable, usable)] = estimate(measure, series)
    return network


def read_coverage(path: Path) -> dict[str, dict[str, Any]]:
    """Each region's row of a coverage table; none if there is no table."""
    shares = ["coverage", "lost_to_lesion", "lost_to_fov"]
    rows = read_table(path, numeric=shares).rows() if path.exists() else []
    return {row["Node"]: row for row in rows}


def write_network(
    files: ScanFiles, atlas: Atlas, network: Floats, kind: NetworkKind, about: Mapping[str, Any]
) -> None:
    """Write one of a scan's networks."""
    text = f"{kind.words[:1].upper()}{kind.words[1:]} between regions; n/a if unusable."
    path = files.network(atlas.name, kind)
    write_numbers(path, network, atlas.regions, {"Description": text, **about}, square=True)


def read_network(path: Path, atlas: Atlas) -> Floats:
    """A stored network, checked to have the atlas's regions. An added brainstem may be left off."""
    regions, network = read_numbers(path, square=True)
    if adds_brainstem(regions, atlas.regions):
        return network[:-1, :-1]
    _check_regions(path, regions, atlas)
    return network


def _check_regions(path: Path, regions: Sequence[str], atlas: Atlas) -> None:
    if tuple(regions) != atlas.regions:
        raise damaged(path, f"its regions are not those of atlas {atlas.name}")


BAR_COLUMNS = {
    "dimension": "0 for a component, 1 for a loop, 2 for a void.",
    "birth": "The distance at which it appears.",
    "death": "The distance at which it is filled in; inf if never.",
    "order": "The number of regions in its representative ring.",
    "nodes": "The ring's regions in order, joined by |. The first two are its birth edge. "
    "n/a for a bar that has no ring.",
}


def write_diagram(
    path: Path, diagram: Diagram, regions: Sequence[str], about: Mapping[str, Any]
) -> None:
    """Write a diagram whose rings index into `regions`."""
    rings = diagram.rings or [()] * len(diagram)
    columns = {
        "dimension": [diagram.dimension] * len(diagram),
        "birth": diagram.bars[:, 0],
        "death": diagram.bars[:, 1],
        "order": [len(ring) or None for ring in rings],
        "nodes": [ring_text(ring, regions) for ring in rings],
    }
    described = {**about, "Dimension": diagram.dimension, "HasRings": diagram.rings is not None}
    write_table(path, Table(columns, BAR_COLUMNS), {**described, "Bars": len(diagram)})


def read_diagram(path: Path, regions: Sequence[str]) -> Diagram:
    """Read what `write_diagram` wrote."""
    columns = read_table(path, numeric=["birth", "death"]).columns
    about = read_json(sidecar_of(path))
    try:
        # Release 0.1.0 did not record the number of bars.
        if (found := len(columns["birth"])) != about.get("Bars", found):
            raise ValueError(f"it has {found} of its {about['Bars']} bars")
        rings = rings_from_text(columns["nodes"], regions) if about["HasRings"] else None
        return Diagram(
            np.column_stack([columns["birth"], columns["death"]]), about["Dimension"], rings
        )
    except (KeyError, ValueError, AttributeError) as error:
        raise damaged(path, error) from error


def ring_text(ring: Ring, regions: Sequence[str]) -> str:
    """A ring as its regions' names."""
    return "|".join(_spelling(regions[node]) for node in ring)


def rings_from_text(texts: Sequence[str | None], regions: Sequence[str]) -> tuple[Ring, ...]:
    """Undo `ring_text`."""
    index = {_spelling(name): position for position, name in enumerate(regions)}
    return tuple(tuple(index[name] for name in text.split("|")) if text else () for text in texts)


def _spelling(name: str) -> str:
    """Escape a ``|`` in a region's name, since that sign separates the names."""
    return name.replace("|", "¦")


_LAG_COLUMNS = {
    "Node": "Region.",
    "hemisphere": "left or right; n/a on the midline, or if the atlas does not tell.",
    "lag": "Seconds behind the mean gray-matter signal; n/a if the peak correlation is under 0.4, "
    "is weaker than a negative one, or lies at ±10 s.",
    "peak_correlation": "The largest correlation with that signal within ±10 s.",
}
_LAG_MAPS = {"lag": _LAG_COLUMNS["lag"], "peakcorrelation": _LAG_COLUMNS["peak_correlation"]}


def write_region_lags(
    files: ScanFiles,
    atlas: Atlas,
    sides: Sequence[str],
    lags: Floats,
    peaks: Floats,
    summary: LagRecord,
) -> None:
    """Write a row for each region. The sidecar holds the mean absolute lags."""
    table = described_columns(_LAG_COLUMNS, atlas.regions, sides, lags, peaks)
    about = {
        "Sources": [files.series(atlas.name).relative_to(files.root)],
        "MeanAbsoluteLag": {"all": summary.mean, "left": summary.left, "right": summary.right},
    }
    write_table(files.lags(atlas.name), table, about)


def read_region_lags(files: ScanFiles, atlas: Atlas) -> Table:
    """Read what `write_region_lags` wrote."""
    return read_table(files.lags(atlas.name), numeric=["lag", "peak_correlation"])


def write_lag_maps(files: ScanFiles, run: str, maps: Volume, about: Mapping[str, Any]) -> None:
    """Write a run's lags and peak correlations, which `maps` holds along its fourth axis."""
    for index, (name, text) in enumerate(_LAG_MAPS.items()):
        described = {"Description": text.replace("n/a", "NaN"), **about}
        path = files.of_run(run, f"stat-{name}_boldmap.nii.gz")
        write_image(path, Volume(maps.data[..., index], maps.affine), described)


def read_lag_map(files: ScanFiles, run: str) -> Volume | None:
    """A run's map of lags, if it has one."""
    return _image_if_any(files.of_run(run, "stat-lag_boldmap.nii.gz"))


_QUALITY = {
    "run": "The entities that tell this run from the scan's others.",
    "left_out": "Why the run is not in the network; n/a if it is.",
    "repetition_time": "In seconds.",
    "volumes": "Volumes in the file.",
    "dummy_scans": "Volumes dropped from the start.",
    "censored": "Later volumes that moved more than the threshold.",
    "retained_time": "Kept volumes × repetition time, in seconds.",
    "mean_fd": "Mean framewise displacement after the dummy scans, before censoring, in mm.",
    "max_fd": "The largest such displacement, in mm.",
    "regressors": "Independent regressors removed: confounds and lesion components.",
    "degrees_of_freedom": "Kept volumes × the pass band's share of the spectrum, less regressors.",
    "tissue_signals": "Whether they were recomputed outside the lesion, or any is fMRIPrep's.",
    "lesion_volume": "In the template, in mL; 0 for a control and n/a if unknown.",
    "lesion_side": "left, right or both; none for a control and n/a if unknown.",
    "components": "Independent components fitted.",
    "components_removed": "Those taken for the lesion's.",
    "variance_removed": "Their share of the smoothed data's variance.",
    "ica_converged": "Whether FastICA reached its tolerance.",
}

_COMPONENTS_TABLE = "desc-lesionICA_components.tsv"
_COMPONENTS = {
    "run": _QUALITY["run"],
    "component": "Its number, from the strongest down.",
    "jaccard": "Jaccard index between the lesion and the map at |z| > 1.96.",
    "jaccard_robust": "The same with z from the median and the MAD.",
    "concentration": "Its time course's mean squared weight in the lesion over that far from it.",
    "variance": "Share of the smoothed data's variance.",
    "removed": "Whether it was regressed out.",
    "reason": "The first of the rule's tests that it failed, or that it passed all.",
}
_TEXT = ("run", "left_out", "tissue_signals", "lesion_side", "ica_converged", "removed", "reason")


def _write_quality(
    files: ScanFiles, result: MeasuredScan, side: str | None, about: Mapping[str, Any]
) -> None:
    """Write both tables for a scan that was made from BOLD. `side` is its lesion's."""
    lesion = {"lesion_volume": result.measures.lesion_volume, "lesion_side": side}
    rows = [{"run": run.label, **lesion, **run.quality} for run in result.runs]
    lost = {
        f"regions_lost_{atlas}": f"Regions of {atlas} that are unusable in this run."
        for atlas in result.connectomes
    }
    write_table(files.func("qc.tsv"), described_rows(_QUALITY | lost, rows), about)
    rows = [{"run": run.label, **row} for run in result.runs for row in run.components]
    if rows:
        write_table(files.func(_COMPONENTS_TABLE), described_rows(_COMPONENTS, rows), about)


def read_quality(files: ScanFiles) -> list[dict[str, Any]]:
    """A row for each run; none for a scan that was not made from BOLD."""
    return _rows(files, "qc.tsv", _QUALITY)


def read_components(files: ScanFiles) -> list[dict[str, Any]]:
    """A row for each component of each run; none if there was no ICA."""
    return _rows(files, _COMPONENTS_TABLE, _COMPONENTS)


def _rows(files: ScanFiles, ending: str, described: Mapping[str, str]) -> list[dict[str, Any]]:
    path = files.func(ending)
    numeric = [name for name in described if name not in _TEXT]
    return read_table(path, numeric).rows() if path.exists() else []


_MOTION = "desc-censoring_motion.tsv"
_MEAN = "desc-mean_boldref.nii.gz"
_MAPS = "desc-lesionICA_components.nii.gz"
_REGISTRATION = "desc-registration_T1w.nii.gz"


@dataclass(frozen=True, eq=False)
class RunPictures:
    """What one run's pictures are drawn from. A run that was left out has only its motion."""

    displacement: Floats
    kept: Flags
    mean_image: Volume | None
    #: The atlas of `raw_series`, which is the first that was named when the scan was made.
    atlas: str | None
    #: (kept volumes, regions), z-scored.
    raw_series: Floats | None
    removed_maps: Volume | None


def _write_pictures(
    files: ScanFiles, result: MeasuredScan, atlas: Atlas, about: Mapping[str, Any]
) -> None:
    """Save what the report draws of the registration and of each run, with series in `atlas`."""
    if result.registration is not None:
        text = "fMRIPrep's T1w, then the image that the mask was drawn on, both in the template."
        picture = Volume(_as_bytes(result.registration.data), result.registration.affine)
        write_image(files.anat(_REGISTRATION), picture, {"Description": text, **about})
    else:
        # A picture left by an earlier run would be mistaken for this mask's.
        for path in (files.anat(_REGISTRATION), sidecar_of(files.anat(_REGISTRATION))):
            path.unlink(missing_ok=True)
    for run in result.runs:
        _write_run(files, run, atlas, about)


def _write_run(files: ScanFiles, run: RunResult, atlas: Atlas, about: Mapping[str, Any]) -> None:
    motion = Table(
        {"framewise_displacement": run.displacement, "kept": run.kept},
        {
            "framewise_displacement": "In mm, with a row for each volume in the BOLD file.",
            "kept": "Whether the volume is neither a dummy scan nor censored.",
        },
    )
    write_table(files.of_run(run.label, _MOTION), motion, about)
    if run.mean_image is not None:
        mean = Volume(_as_bytes(run.mean_image.data), run.mean_image.affine)
        text = "The mean of the kept volumes, scaled to 0–255 for display."
        write_image(files.of_run(run.label, _MEAN), mean, {"Description": text, **about})
    if run.raw_series is not None:
        text = "Region means before cleaning, z-scored and rounded for display."
        path, series = files.of_run(run.label, _raw_ending(atlas)), standardise(run.raw_series)
        write_numbers(path, series.round(2), atlas.regions, {"Description": text, **about})
    if run.removed_maps is not None:
        text = "The z map of each removed component, in the table's order."
        path = files.of_run(run.label, _MAPS)
        write_image(path, run.removed_maps, {"Description": text, **about})


def read_pictures(files: ScanFiles, run: str, atlases: Sequence[Atlas]) -> RunPictures:
    """Read what the pictures of the run with this label are drawn from."""
    motion = read_table(files.of_run(run, _MOTION), ["framewise_displacement"]).columns
    saved = {atlas.name: files.of_run(run, _raw_ending(atlas)) for atlas in atlases}
    name = next((name for name, path in saved.items() if path.exists()), None)
    return RunPictures(
        displacement=motion["framewise_displacement"],
        kept=np.array(motion["kept"]) == "true",
        mean_image=_image_if_any(files.of_run(run, _MEAN)),
        atlas=name,
        raw_series=read_numbers(saved[name])[1] if name else None,
        removed_maps=_image_if_any(files.of_run(run, _MAPS)),
    )


def read_registration(files: ScanFiles) -> Volume | None:
    """The two registered images along the last axis, if the mask needed a registration."""
    return _image_if_any(files.anat(_REGISTRATION))


def _raw_ending(atlas: Atlas) -> str:
    return f"atlas-{atlas.name}_desc-raw_carpet.tsv"


def _image_if_any(path: Path) -> Volume | None:
    return read_image(path) if path.exists() else None


def _as_bytes(data: np.ndarray) -> np.ndarray:
    """Scale each 3D image from its own range to 0–255."""
    values = np.nan_to_num(data.astype(np.float32), posinf=0, neginf=0)
    low, high = np.percentile(values, [2, 99.8], axis=(0, 1, 2))
    scaled = np.clip((values - low) / np.where(high > low, high - low, 1), 0, 1)
    return np.rint(255 * scaled).astype(np.uint8)
