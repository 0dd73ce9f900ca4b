"""Runs ``tlsm import``: checks the options, writes the dataset, and reports on it."""

import logging
import shlex
from dataclasses import asdict, replace
from pathlib import Path

from tlsm_bids.core.model.errors import DataError, UsageError, listing
from tlsm_bids.core.model.import_settings import ImportSettings
from tlsm_bids.core.model.scans import Scan
from tlsm_bids.derivatives.files import write_text
from tlsm_bids.derivatives.imported import (
    SUMMARY,
    new_dataset,
    write_description,
    write_imported_atlas,
)
from tlsm_bids.derivatives.provenance.keys import cache_key
from tlsm_bids.inputs.atlases.catalogue import known_atlas
from tlsm_bids.inputs.atlases.images import with_given_space
from tlsm_bids.inputs.atlases.loading import is_built_in, load_atlases
from tlsm_bids.inputs.atlases.region_sets import read_region_list
from tlsm_bids.inputs.datasets.import_source import describe_source
from tlsm_bids.inputs.datasets.imported import import_entry
from tlsm_bids.inputs.formats.edges import LOWER_ROWS, UPPER_ROWS
from tlsm_bids.tools.importing.adding import add_network, keep_added
from tlsm_bids.tools.importing.finding import find_scans, pattern_columns
from tlsm_bids.tools.importing.loose import import_loose
from tlsm_bids.tools.importing.masks import MaskWriter
from tlsm_bids.tools.importing.niistat import import_niistat
from tlsm_bids.tools.importing.regions import stated_atlas
from tlsm_bids.tools.importing.roster import Roster, read_roster
from tlsm_bids.tools.importing.score_tables import write_score_tables
from tlsm_bids.tools.importing.summary import ImportSummary
from tlsm_bids.workflows.engine.resources import available_cpus

log = logging.getLogger("tlsm")

_MOST_WARNINGS = 20


def run_import(settings: ImportSettings, nprocs: int | None = None) -> ImportSummary:
    """Write the dataset, and tell who was matched, who was not, and what was assumed."""
    if settings.values == "weights" and settings.matrices and not settings.weights:
        settings = replace(settings, weights=settings.matrices, matrices=None, values=None)
    _check_options(settings)
    summary = ImportSummary()
    if settings.network is not None:
        _report(summary, settings.dest, add_network(settings, summary))
        return summary
    roster = read_roster(settings, summary)
    with new_dataset(settings.dest) as root:
        _fill(root, settings, roster, summary, nprocs or available_cpus())
        write_text(root / SUMMARY, summary.text())
    _report(summary, settings.dest, settings.dest)
    return summary


def _check_options(settings: ImportSettings) -> None:
    loose = settings.timeseries or settings.matrices or settings.weights
    if settings.matrices and (settings.timeseries or settings.niistat):
        raise UsageError(
            "--matrices is not allowed with --timeseries or --niistat, unless the matrices are "
            "structural and --values weights says so."
        )
    if settings.weights and settings.values == "weights":
        raise UsageError("--weights needs no --values weights. Leave that out.")
    if not (loose or settings.niistat or settings.lesions):
        raise UsageError("Give the files: --timeseries, --matrices, --niistat or --lesions.")
    of_edges = settings.layout in (UPPER_ROWS, LOWER_ROWS)
    idle = {
        "--values goes with --matrices or --niistat": settings.values
        and not (settings.matrices or settings.niistat),
        f"--layout goes with {'--matrices' if of_edges else '--timeseries'}": settings.layout
        and not ((settings.matrices or settings.weights) if of_edges else settings.timeseries),
        "--condition goes with --timeseries": settings.condition and not settings.timeseries,
        "--lesion-space goes with --lesions or --niistat": settings.lesion_space
        and not (settings.lesions or settings.niistat),
        "--atlas-space goes with --atlas": settings.atlas_space and not settings.atlas,
        "--columns goes with --timeseries or --matrices": settings.columns and not loose,
    }
    for rule, broken in idle.items():
        if broken:
            raise UsageError(f"{rule}. Leave it out here.")


def _fill(
    root: Path, settings: ImportSettings, roster: Roster, summary: ImportSummary, threads: int
) -> None:
    masks = MaskWriter(root, settings.lesion_space)
    found = find_scans(settings.lesions, "--lesions", roster, summary) if settings.lesions else {}
    networks, weights, loaded = None, None, set[Scan]()
    if settings.niistat:
        networks, weights, loaded = import_niistat(settings, roster, root, masks, summary)
    elif settings.timeseries or settings.matrices:
        networks = import_loose(settings, roster, root, summary)
    if settings.weights:
        alone = replace(settings, timeseries=None, matrices=settings.weights, values="weights")
        weights = import_loose(alone, roster, root, summary, networks.atlas if networks else None)
    writers = [writer for writer in (networks, weights) if writer is not None]
    atlas = writers[0].atlas if writers else stated_atlas(settings)
    if atlas is None and settings.atlas and known_atlas(settings.atlas):
        (atlas,) = load_atlases([settings.atlas], None)
    if not writers and settings.atlas and (atlas is None or atlas.image is None):
        raise UsageError("Masks alone need an atlas with an image: --atlas AAL or NAME=IMAGE.")
    if found:
        masks.add_files({scan: paths[0] for scan, paths in found.items()}, threads, summary)

    kinds = {
        "series" if settings.timeseries else "matrices": networks.scans if networks else set(),
        "structural weights": weights.scans if weights else set(),
        "lesion masks": set(masks.sources),
        "lesion loads": loaded,
    }
    scans = {scan for some in kinds.values() for scan in some}
    if not scans:
        raise DataError(
            f"No file in {settings.niistat} has rest_*, lesion_* or lesion. Check it. "
            "For dti_* matrices, add --values weights."
        )
    _count(kinds, roster, summary)
    for writer in writers:
        writer.conclude(summary, "regions" in settings.in_order)
    masks.conclude(summary)
    for scan, source in masks.sources.items():
        summary.sources.setdefault(scan, []).append(source)

    patterns = filter(
        None, (settings.timeseries, settings.matrices, settings.weights, settings.lesions)
    )
    naming = {index for pattern in patterns for index in pattern_columns(pattern, roster)}
    write_score_tables(root, roster, scans, naming, settings.missing_values or (), summary)
    if atlas is not None:
        (atlas,) = with_given_space([atlas], settings.atlas_space)
        write_imported_atlas(root, atlas, is_built_in(atlas))
    if networks is not None and networks.stated not in (None, "correlation"):
        settings = replace(settings, values=networks.stated)
    about = {
        "Atlas": atlas and atlas.name,
        "Holds": next((writer.holds for writer in writers if writer.holds), None),
        "Options": {name: value for name, value in asdict(settings).items() if value is not None},
        **describe_source(settings),
    }
    if settings.columns is not None:
        about["ColumnsDigest"] = cache_key(read_region_list(settings.columns, ordered=True))[:8]
    keep_added(settings.dest, root, atlas, summary)
    _warn_of_replacement(settings.dest, about["Holds"], summary)
    write_description(root, settings.dest.name, about)


def _warn_of_replacement(dest: Path, holds: object, summary: ImportSummary) -> None:
    """Warn when weights replace functional data, or the reverse: the user may want both."""
    earlier = import_entry(dest).get("Holds")
    if earlier and holds and (earlier == "weights") != (holds == "weights"):
        summary.warnings.append(
            f"This import replaces the earlier one in {dest}, which held {earlier}. To hold "
            "functional and structural networks together, import the first again, and add the "
            "second with --network."
        )


def _count(kinds: dict[str, set[Scan]], roster: Roster, summary: ImportSummary) -> None:
    everyone = list(dict.fromkeys(roster.labels.values()))
    having = {kind: {scan.participant for scan in scans} for kind, scans in kinds.items() if scans}
    anything = set().union(*having.values())
    summary.leave_out(
        "in the table but with no data, and left out", [p for p in everyone if p not in anything]
    )
    for kind, people in having.items():
        sessions = f", in {len(kinds[kind])} sessions" if len(kinds[kind]) > len(people) else ""
        summary.matched.append(f"{len(people)} of {len(everyone)} people have {kind}{sessions}.")
        summary.leave_out(
            f"imported without {kind}", [p for p in everyone if p in anything - people]
        )


def _report(summary: ImportSummary, dest: Path, written: Path) -> None:
    for line in summary.matched:
        log.info("Matched: %s", line)
    for line in summary.assumed:
        log.info("Assumed: %s", line)
    for reason, names in summary.left_out.items():
        log.warning("Not matched: %d %s: %s", len(names), reason, listing(names))
    for line in summary.warnings[:_MOST_WARNINGS]:
        log.warning("%s", line)
    if len(summary.warnings) > _MOST_WARNINGS:
        log.warning("%d more warnings are in the summary.", len(summary.warnings) - _MOST_WARNINGS)
    for line in summary.unusable:
        log.warning("Not imported: %s", line)
    log.info("The full summary, with each person's files, is %s.", written / SUMMARY)
    command = shlex.join(["tlsm-bids", str(dest), f"{dest}-results", "participant"])
    log.info("The dataset is in %s. Next: %s", dest, command)
