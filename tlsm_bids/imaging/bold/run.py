"""One BOLD run, from its files to cleaned region series.

`clean_run` chooses the volumes, reads the signals, fits the lesion ICA, builds the regressors and
denoises the series. `cleaning_methods` describes that for the methods paragraph.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tlsm_bids.core.connectivity.series import prompt_reference, standardise
from tlsm_bids.core.model.arrays import Flags, Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.connectome import RunResult, Volume
from tlsm_bids.core.model.errors import MissingInputError, UsageError, listing
from tlsm_bids.core.model.scans import BoldRun
from tlsm_bids.core.model.settings import Cleaning
from tlsm_bids.core.spatial.grids import VoxelGrid, within
from tlsm_bids.core.spatial.parcels import place_regions
from tlsm_bids.core.spatial.template import warp_mask
from tlsm_bids.imaging.bold import ica
from tlsm_bids.imaging.bold.confounds import (
    MOTION,
    STRATEGY_WORDS,
    TISSUES,
    ConfoundTable,
    Strategy,
    Volumes,
    choose_volumes,
    compcor,
    expand,
    modern_name,
    parse_strategy,
    read_confounds,
    shortfall,
    timing_warnings,
)
from tlsm_bids.imaging.bold.denoising import (
    confound_basis,
    denoise,
    denoise_locally,
    detrend,
    interpolate,
)
from tlsm_bids.imaging.bold.lag_maps import map_lags
from tlsm_bids.imaging.bold.signals import (
    RegionCoverage,
    RunSignals,
    describe_anatomy,
    measure_coverage,
    read_signals,
)
from tlsm_bids.inputs.atlases.images import numbered_image
from tlsm_bids.inputs.formats.nifti import read_header


@dataclass(frozen=True, eq=False)
class CleanedRun:
    """A run's record and, unless it was left out, its series and coverage in each atlas."""

    result: RunResult
    series: Sequence[Floats] = ()
    coverage: Sequence[RegionCoverage] = ()
    warnings: Sequence[str] = ()


def clean_run(
    run: BoldRun,
    atlases: Sequence[Atlas],
    lesion: Volume | None,
    cleaning: Cleaning,
    seed: int,
    lag: bool = False,
) -> CleanedRun:
    """Clean a run, and average it over the regions of each atlas. With `lag`, map its lag too."""
    images = [_image_of(atlas, run.space) for atlas in atlases]
    lesion = lesion and warp_mask(lesion, run.space)
    header = read_header(run.bold)
    table = read_confounds(run.confounds) if run.confounds is not None else None
    volumes = choose_volumes(run, header, table, cleaning)
    timing, strategy = volumes.timing, parse_strategy(cleaning.confounds)
    check_columns(run, strategy, table)
    if reason := shortfall(timing, 0, cleaning):
        return CleanedRun(_record(run, volumes, {"left_out": reason}))

    parcels = [
        place_regions(image, len(atlas.regions), header.grid)
        for image, atlas in zip(images, atlases, strict=True)
    ]
    anatomy = describe_anatomy(run, header.grid, parcels, lesion, strategy)
    signals = read_signals(run, anatomy, volumes.kept, cleaning, strategy.compcor)
    fitted = fit_lesion_ica(signals, anatomy.lesion, timing.kept, cleaning, seed)
    cleared, lesion_courses = _apply_ica(signals, fitted, volumes.kept, cleaning.ica_rule)
    confounds, tainted = build_regressors(run, strategy, table, volumes, cleared)
    basis = confound_basis(confounds, timing)
    wider = confound_basis(np.hstack([confounds, lesion_courses]), timing)
    regressors = wider.shape[1]
    if fitted is not None and cleaning.ica_rule == "paper":
        regressors += int(fitted.verdicts.removed.sum())

    quality: dict[str, Any] = {
        "regressors": regressors,
        "degrees_of_freedom": timing.degrees_of_freedom(regressors),
        "tissue_signals": "fMRIPrep" if tainted else "recomputed" if signals.nuisance else None,
        "left_out": shortfall(timing, regressors, cleaning),
    }
    if fitted is not None:
        quality |= {
            "components": len(fitted.rows),
            "components_removed": int(fitted.verdicts.removed.sum()),
            "variance_removed": fitted.verdicts.variance_removed,
            "ica_converged": fitted.parts.converged,
        }
    if quality["left_out"]:
        return CleanedRun(_record(run, volumes, quality))

    warnings = timing_warnings(volumes, regressors) + list(fitted.warnings if fitted else ())
    if run.brain_mask is None:
        warnings.append("There is no brain mask, so every voxel that varies counts as in view.")
    if lesion is not None and tainted:
        warnings.append(
            f"The confounds {listing(tainted, 4)} are fMRIPrep's own and may include the lesion. "
            "A named strategy measures them outside it when the WM and CSF maps of this space "
            "are there and hold enough pure tissue."
        )
    if lesion is not None and cleaning.lesion_ica and fitted is None:
        warnings.append("No lesion ICA was run: too little of the lesion holds any signal.")
    result = replace(
        _record(run, volumes, quality),
        mean_image=signals.mean_image,
        raw_series=signals.regions[0],
        components=fitted.rows if fitted else (),
        removed_maps=fitted.removed_maps if fitted else None,
    )
    if lesion_courses.size and signals.near is not None:
        parts = zip(signals.regions, signals.near, strict=True)
        series = [denoise_locally(means, near, basis, wider, timing) for means, near in parts]
    else:
        series = [denoise(means, basis, timing) for means in cleared.regions]
    coverage = [measure_coverage(atlas, signals.usable, anatomy.lesion) for atlas in parcels]
    gray = coverage[0].enough(cleaning.min_coverage) & np.isfinite(series[0]).all(axis=0)
    gray &= np.array(atlases[0].gray or True)
    if lag and gray.any():
        near = within(anatomy.lesion, anatomy.grid, ica.REACH).ravel(order="F")

        def clean(values: Floats, voxels: Ints) -> Floats:
            if lesion_courses.size and near[voxels].any():
                return denoise_locally(values, values * near[voxels], basis, wider, timing)
            if fitted is not None and cleaning.ica_rule == "paper":
                values = fitted.subtract(values, volumes.kept)
            return denoise(values, basis, timing)

        voxels = signals.usable & anatomy.brain & ~anatomy.lesion
        mean = mean_signal(series[0], coverage[0], gray)
        reference = prompt_reference(
            series[0][:, gray], mean, [volumes.kept], [run.repetition_time]
        )
        maps = map_lags(run, header.grid, volumes.kept, voxels, reference, clean)
        result = replace(result, lag_maps=maps)
    return CleanedRun(result, series, coverage, warnings)


def cleaning_methods(method: Mapping[str, Any]) -> Iterator[str]:
    """What the methods say of `clean_run`, from the settings that a scan's record holds."""
    smoothed = f", smoothed at {method['smoothing']:g} mm FWHM," if method["smoothing"] else ""
    excluded = "outside" if method["lesion_policy"] == "exclude" else "inside and outside"
    yield (
        f"Preprocessed BOLD data in {method['space']} space{smoothed} were averaged over each "
        f"region's voxels {excluded} the lesion; a region with under "
        f"{method['min_coverage']:.0%} of its voxels usable counted as unusable."
    )
    if method["lesion_ica"]:
        removal = {
            "paper": "were regressed out",
            "guarded": "and were concentrated in it were regressed out of the tissue near it",
        }[method["ica_rule"]]
        yield (
            "Where there was a lesion mask, spatial independent components that overlapped the "
            f"lesion (Jaccard index above 0.05) {removal} (after Yourganov et al., 2018)."
        )
    low, high = method["band"]
    band = {
        (True, True): f" and band-pass filtered ({low:g}–{high:g} Hz)",
        (True, False): f" and high-pass filtered ({low:g} Hz)",
        (False, True): f" and low-pass filtered ({high:g} Hz)",
        (False, False): "",
    }[bool(low), bool(high)]
    named = [name for name in method["confounds"] if name != "none"]
    yield f"The series were detrended{band}."
    if named:
        confounds = "; ".join(STRATEGY_WORDS.get(name.casefold(), name) for name in named)
        yield f"The confounds that were regressed out were {confounds}."
    dummies = method["dummy_scans"]
    dropped = "Non-steady-state volumes" if dummies is None else f"The first {dummies} volumes"
    moved = f", volumes with framewise displacement above {method['fd_thresh']:g} mm were censored"
    yield (
        f"{dropped} were dropped{moved if method['fd_thresh'] else ''}, and runs with under "
        f"{method['min_time']:g} s left were excluded."
    )


def mean_signal(series: Floats, coverage: RegionCoverage, regions: Flags) -> Floats:
    """The z-scored mean of all the voxels that feed these regions' series."""
    voxels = (coverage.voxels * coverage.usable)[regions]
    return standardise(series[:, regions] @ voxels[:, None])[:, 0]


def _image_of(atlas: Atlas, space: str) -> Volume:
    image = numbered_image(atlas, space)
    if image is None:
        raise UsageError(
            f"Atlas {atlas.name} has no image, and BOLD data need one. "
            f"Give it as --atlas {atlas.name}=IMAGE."
        )
    return image


def _record(run: BoldRun, volumes: Volumes, found: dict[str, Any]) -> RunResult:
    moved = volumes.displacement[volumes.dummy :]
    moved = moved[np.isfinite(moved)]
    quality = {
        "repetition_time": run.repetition_time,
        "volumes": len(volumes.kept),
        "dummy_scans": volumes.dummy,
        "censored": int((~volumes.timing.kept).sum()),
        "retained_time": volumes.timing.retained_time,
        "mean_fd": float(moved.mean()) if len(moved) else None,
        "max_fd": float(moved.max()) if len(moved) else None,
    }
    return RunResult(
        label=run.label,
        quality=quality | found,
        displacement=volumes.displacement,
        kept=volumes.kept,
    )


@dataclass(frozen=True, eq=False)
class LesionIca:
    """A fitted ICA, the verdict on each component, and what is saved and said about them."""

    parts: ica.Decomposition
    verdicts: ica.Verdicts
    rows: tuple[Mapping[str, Any], ...]
    removed_maps: Volume | None
    warnings: tuple[str, ...]

    def subtract(self, series: Floats, kept: Flags) -> Floats:
        """The series without the removed components, as the paper's rule takes them out."""
        times = np.flatnonzero(kept).astype(float)
        return ica.subtract_components(series, self.parts.courses, self.verdicts.removed, times)


#: Removing more components than this draws a warning.
MANY_COMPONENTS = 5


def fit_lesion_ica(
    signals: RunSignals, lesion: Flags, kept: Flags, cleaning: Cleaning, seed: int
) -> LesionIca | None:
    """Fit the ICA to the run's coarse copy, overwriting it. None if no block is mostly lesion."""
    if signals.blocks is None or signals.coarse is None:
        return None
    blocks, series = signals.blocks, signals.coarse
    grid, lesioned = VoxelGrid.of(signals.mean_image), blocks.share(lesion) >= 0.5
    far = blocks.share(within(lesion, grid, ica.REACH)) == 0
    if not lesioned.any() or not far.any():
        return None
    times = np.flatnonzero(kept)
    for start in range(0, series.shape[1], 4096):
        part = series[:, start : start + 4096]
        part[:] = detrend(part.astype(float), times)
    # Scanner units can be large or small enough for their squares to leave float32.
    series /= max(series.max(), -series.min())
    ica.smooth(series, blocks)
    # The mean and the trend are gone, so any further component would be rounding error.
    most = max(len(series) - 2, 1)
    parts = ica.decompose(series, min(cleaning.ica_components, most), seed)
    rim = (blocks.share(within(lesion, grid, ica.RIM)) >= 0.5) & ~lesioned
    verdicts = ica.judge(series, parts, lesioned, far, cleaning.ica_rule, rim)

    removed = verdicts.removed
    rows = tuple(
        {
            "component": index + 1,
            "jaccard": float(verdicts.jaccard[index]),
            "jaccard_robust": float(verdicts.robust_jaccard[index]),
            "concentration": float(verdicts.concentration[index]),
            "variance": float(verdicts.variance[index]),
            "removed": bool(removed[index]),
            "reason": verdicts.reasons[index],
        }
        for index in range(len(removed))
    )
    maps = np.zeros((*blocks.grid.shape, int(removed.sum())), dtype=np.float32)
    maps[blocks.inside] = verdicts.z_maps[removed].T
    variance = verdicts.variance_removed
    warnings = []
    if cleaning.ica_components > most:
        warnings.append(
            f"--ica-components is {cleaning.ica_components}, but {len(series)} volumes hold at "
            f"most {most} components, so {len(removed)} are estimated."
        )
    if kept_over := [row["component"] for row in rows if row["reason"] == ica.KEPT_OVERLAPPING]:
        warnings.append(
            f"The lesion ICA kept components that overlap the lesion (no. {listing(kept_over)}), "
            "since "
            "they are also strong far from it, as a network is. If they are artefact, it is still "
            "in the data: compare with --ica-rule paper."
        )
    if not parts.converged:
        warnings.append(
            f"The lesion ICA did not converge in {ica.MOST_ITERATIONS} iterations, and its last "
            "estimate is used. Check the removed components, or lower --ica-components."
        )
    if removed.sum() > MANY_COMPONENTS:
        warnings.append(
            f"The lesion ICA removed {removed.sum()} of {len(removed)} components, with "
            f"{variance:.0%} of the variance. Real signal may have gone with them: compare with "
            "--no-lesion-ica."
        )
    pictures = Volume(maps, blocks.grid.affine) if removed.any() else None
    return LesionIca(parts, verdicts, rows, pictures, tuple(warnings))


def _apply_ica(
    signals: RunSignals, fitted: LesionIca | None, kept: Flags, rule: str
) -> tuple[RunSignals, Floats]:
    """The signals after the ICA, and the time courses that join the confounds."""
    no_courses = np.empty((int(kept.sum()), 0))
    if fitted is None:
        return signals, no_courses
    if rule != "paper":
        return signals, fitted.verdicts.lesion_courses
    cleared = partial(fitted.subtract, kept=kept)
    subtracted = replace(
        signals,
        regions=[cleared(series) for series in signals.regions],
        nuisance={name: cleared(s[:, None])[:, 0] for name, s in signals.nuisance.items()},
        tissue_voxels={name: cleared(series) for name, series in signals.tissue_voxels.items()},
    )
    return subtracted, no_courses


#: A confound whose name holds one of these was measured on voxels, which may include the lesion.
_FROM_VOXELS = ("white_matter", "csf", "global_signal", "comp_cor", "tcompcor", "edge_comp")


def build_regressors(
    run: BoldRun,
    strategy: Strategy,
    table: ConfoundTable | None,
    volumes: Volumes,
    signals: RunSignals,
) -> tuple[Floats, list[str]]:
    """The (kept volumes, regressors) matrix, and which of its sources may include the lesion."""
    kept, tainted = volumes.timing.kept, []
    columns: list[Floats] = [np.empty((int(kept.sum()), 0))]
    for term in strategy.terms:
        if term.signal in MOTION:
            values = _column(run, table, term.signal)[volumes.dummy :]
        else:
            measured = signals.nuisance.get(term.signal)
            if measured is None:
                measured = _column(run, table, term.signal)[volumes.kept]
                tainted.append(term.signal)
            # A difference taken before interpolating would carry a censored spike forward.
            values = interpolate(measured[:, None], kept)[:, 0]
        columns.append(expand(values, term)[kept])
    names = list(strategy.columns)
    if strategy.compcor and signals.tissue_voxels:
        columns += [compcor(signals.tissue_voxels[name], volumes.timing) for name in TISSUES]
    elif strategy.compcor:
        names += _table(run, table).compcor_names(run.confounds_sidecar)
    columns += [_column(run, table, name)[volumes.kept, None] for name in names]
    tainted += [name for name in names if any(part in modern_name(name) for part in _FROM_VOXELS)]
    return np.hstack(columns), tainted


def check_columns(run: BoldRun, strategy: Strategy, table: ConfoundTable | None) -> None:
    """Raise for a column that is certainly needed and absent, before the long read."""
    for name in (*strategy.columns, *(t.signal for t in strategy.terms if t.signal in MOTION)):
        _column(run, table, name)


def _column(run: BoldRun, table: ConfoundTable | None, name: str) -> Floats:
    return _table(run, table).regressor(name)


def _table(run: BoldRun, table: ConfoundTable | None) -> ConfoundTable:
    if table is None:
        raise MissingInputError(
            f"{run.bold} has no confounds table beside it. Restore it, or use --confounds none."
        )
    return table
