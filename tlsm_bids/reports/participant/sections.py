"""What the report shows of one scan, read from its saved files and drawn."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.kinds import DISCONNECTION, FROM_LESION
from tlsm_bids.core.model.scans import LagRecord, NetworkRecord, ScanRecord
from tlsm_bids.core.model.spaces import ICBM_2009
from tlsm_bids.core.spatial.template import template_t1w
from tlsm_bids.derivatives.files import read_image, read_numbers, read_table
from tlsm_bids.derivatives.names import ScanFiles
from tlsm_bids.derivatives.scan_results import (
    mask_side,
    read_components,
    read_coverage,
    read_diagram,
    read_lag_map,
    read_lesion_choice,
    read_lesion_load,
    read_network,
    read_pictures,
    read_quality,
    read_region_lags,
    read_registration,
)
from tlsm_bids.reports.participant import carpet, images, lag, network
from tlsm_bids.reports.participant.lesion import draw_lesion, draw_thumbnail, trimmed
from tlsm_bids.reports.participant.preprocessing import PreprocessingSection, preprocessing_section

Rows = list[dict[str, Any]]

#: The most removed components that are drawn for a run. The table has them all.
MOST_COMPONENTS = 12


@dataclass(kw_only=True)
class RunSection:
    """One BOLD run. A figure is given by its path without the ending, or is None."""

    quality: Mapping[str, Any]
    carpet: Path
    components: Rows
    components_figure: Path | None = None
    lag_figure: Path | None = None


@dataclass(kw_only=True)
class DiagramSection:
    """One network under one filtration, or under none."""

    #: The kind of network, in words.
    kind: str
    filtration: str | None
    figure: Path
    cycles: Rows = field(default_factory=list)
    cycles_figure: Path | None = None


@dataclass(kw_only=True)
class AtlasSection:
    """One scan in one atlas."""

    atlas: Atlas
    has_network: bool
    lost: Rows
    lesioned: Rows
    diagrams: list[DiagramSection]
    lag: LagRecord | None = None
    lag_figure: Path | None = None
    #: The regions that have lost streamlines, worst first; None without a tractogram.
    disconnected: Rows | None = None


@dataclass(kw_only=True)
class ScanSection:
    """One scan. One that is not complete has its record, and any registration that failed."""

    record: ScanRecord
    preprocessing: PreprocessingSection | None = None
    lesion_choice: str = ""
    lesion_side: str | None = None
    #: The damaged tracts, worst first; None without ``--tracts``.
    tracts: Rows | None = None
    anatomy_figure: Path | None = None
    registration_figure: Path | None = None
    runs: list[RunSection] = field(default_factory=list)
    atlases: list[AtlasSection] = field(default_factory=list)


def scan_section(root: Path, record: ScanRecord, atlases: Sequence[Atlas]) -> ScanSection:
    """Draw a scan's figures, and gather its tables."""
    section, files = ScanSection(record=record), ScanFiles(root, record.scan)
    section.preprocessing = preprocessing_section(root, record)
    if record.state != "complete":
        return section
    lesion = None
    if record.has_mask:
        section.lesion_choice = read_lesion_choice(files)
        section.lesion_side = mask_side(files)
        if record.measures.lesion_volume:
            lesion = trimmed(read_image(files.lesion_mask))
            draw_thumbnail(files.thumbnail, lesion)
    if record.tracts is not None:
        rows = read_table(files.tract_damage(record.tracts.name), ["damage"]).rows()
        section.tracts = sorted((r for r in rows if r["damage"]), key=lambda r: -r["damage"])
    backgrounds: dict[str, Volume] = {}
    if record.method.get("source") == "BOLD":
        section.runs, backgrounds = _runs(files, record, atlases, lesion)
        if lesion is not None and (pair := read_registration(files)) is not None:
            section.registration_figure = _stem(files, "desc-registration")
            images.draw_registration(section.registration_figure, lesion, pair)
    if backgrounds or lesion is not None:
        section.anatomy_figure = _stem(files, "desc-anatomy")
        space = record.method["space"] if backgrounds else ICBM_2009
        backgrounds = backgrounds or {"MNI template": template_t1w()}
        draw_lesion(section.anatomy_figure, lesion, backgrounds, atlases, space)
    section.atlases = [_atlas(files, record, atlas) for atlas in atlases]
    return section


def _stem(files: ScanFiles, *parts: str | None) -> Path:
    return files.figures / "_".join(filter(None, [str(files.scan), *parts]))


def _runs(
    files: ScanFiles, record: ScanRecord, atlases: Sequence[Atlas], lesion: Volume | None
) -> tuple[list[RunSection], dict[str, Volume]]:
    """The runs' sections, and their mean images by title."""
    sections, means, start = [], {}, 0
    components = read_components(files)
    for quality in read_quality(files):
        label = quality["run"] or ""
        pictures, cleaned = read_pictures(files, label, atlases), None
        if pictures.atlas is not None:
            rows = slice(start, start + int(pictures.kept.sum()))
            cleaned = read_numbers(files.series(pictures.atlas))[1][rows]
        start += 0 if quality["left_out"] else int(pictures.kept.sum())
        own = [row for row in components if row["run"] == quality["run"]]
        section = RunSection(
            quality=quality, carpet=_stem(files, label, "desc-carpet"), components=own
        )
        timing = quality["repetition_time"], record.method["fd_thresh"]
        carpet.draw_run(section.carpet, pictures, cleaned, *timing)
        if pictures.mean_image is not None:
            means[", ".join(filter(None, ["Mean BOLD", label]))] = pictures.mean_image
        removed = [row for row in own if row["removed"] == "true"][:MOST_COMPONENTS]
        if removed and lesion and pictures.mean_image and pictures.removed_maps:
            section.components_figure = stem = _stem(files, label, "desc-lesionICA")
            images.draw_components(
                stem, lesion, pictures.mean_image, pictures.removed_maps, removed
            )
        if pictures.mean_image and (lags := read_lag_map(files, label)):
            section.lag_figure = _stem(files, label, "desc-lag")
            lag.draw_lag_map(section.lag_figure, lags, pictures.mean_image, lesion)
        sections.append(section)
    return sections, means


def _atlas(files: ScanFiles, record: ScanRecord, atlas: Atlas) -> AtlasSection:
    held = record.atlases[atlas.name]
    lesioned = []
    if held.has_lesion_load:
        loads = read_lesion_load(files.lesion_load(atlas.name), atlas)
        order = [index for index in np.argsort(-loads, kind="stable") if loads[index] > 0]
        lesioned = [{"Node": atlas.regions[n], "lesion_load": float(loads[n])} for n in order]
    measured = [own for own in held.networks.values() if own.kind not in FROM_LESION]
    unusable = sorted({index for own in measured for index in own.unusable})
    coverage = read_coverage(files.coverage(atlas.name)) if unusable else {}
    lost = [
        {"Node": name, "reason": "missing or constant in the data given", **coverage.get(name, {})}
        for name in (atlas.regions[index] for index in unusable)
    ]
    diagrams = [part for own in held.networks.values() for part in _network(files, atlas, own)]
    section = AtlasSection(
        atlas=atlas, has_network=bool(measured), lost=lost, lesioned=lesioned, diagrams=diagrams
    )
    if held.lag is not None:
        section.lag, section.lag_figure = held.lag, _stem(files, f"atlas-{atlas.name}", "desc-lag")
        lag.draw_region_lags(section.lag_figure, read_region_lags(files, atlas))
    if DISCONNECTION.name in held.networks:
        counts = ["streamlines", "cut", "disconnection"]
        rows = read_table(files.region_disconnection(atlas.name), counts).rows()
        section.disconnected = sorted(
            (r for r in rows if r["cut"]), key=lambda r: -r["disconnection"]
        )
    return section


def _network(files: ScanFiles, atlas: Atlas, held: NetworkRecord) -> Iterator[DiagramSection]:
    kind, atlas = held.kind, held.nodes_in(atlas)
    matrix = read_network(files.network(atlas.name, kind), atlas)
    # A filtration without a key was being replaced when its run stopped.
    names: list[str | None] = [name for name, key in held.diagrams.items() if key]
    for name in names or [None]:
        bars = read_diagram(files.diagram(atlas.name, kind, name), atlas.regions) if name else None
        figure = files.network_figure(atlas.name, kind, name, "network")
        section = DiagramSection(kind=kind.words, filtration=name, figure=figure)
        network.draw_network(section.figure, matrix, kind, bars)
        if bars is not None and bars.rings:
            section.cycles = _cycles(bars, atlas)
            section.cycles_figure = files.network_figure(atlas.name, kind, name, "cycles")
            network.draw_cycles(section.cycles_figure, bars, atlas)
        yield section


def _cycles(diagram: Diagram, atlas: Atlas) -> Rows:
    assert diagram.rings is not None
    return [
        {
            "cycle": rank,
            "birth": float(diagram.bars[bar, 0]),
            "death": float(diagram.bars[bar, 1]),
            "persistence": float(diagram.persistence[bar]),
            "nodes": " – ".join(atlas.regions[node] for node in diagram.rings[bar]),
        }
        for rank, bar in enumerate(network.leading_bars(diagram), start=1)
    ]
