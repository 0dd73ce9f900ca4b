"""The methods paragraph, written from the settings that were really used."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from tlsm_bids.core.model.kinds import FROM_LESION, STRUCTURAL, WEIGHTS
from tlsm_bids.core.model.raw import PREPROCESSED_BY
from tlsm_bids.core.model.results import FROM_DIAGRAMS, FROM_KERNEL, TOPOLOGICAL, WITHOUT_REGIONS
from tlsm_bids.core.topology.polygons import CycleSet
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.rows import SavedStage
from tlsm_bids.imaging.bold.run import cleaning_methods
from tlsm_bids.reports.adjustment_methods import FREEDMAN_LANE
from tlsm_bids.reports.bibliography import Work, core_works, in_order, read_works
from tlsm_bids.reports.cases import case_methods
from tlsm_bids.reports.design_methods import design_methods, inference_methods, selection_methods
from tlsm_bids.reports.markdown import as_markdown
from tlsm_bids.reports.network_wording import (
    DISTANCE_WORDS,
    absent_edges,
    edge_methods,
    kind_of,
    streamline_methods,
    structural_methods,
)
from tlsm_bids.reports.preprocessing_methods import for_study
from tlsm_bids.reports.several_networks import difference_methods, further_methods
from tlsm_bids.reports.side_methods import side_methods
from tlsm_bids.reports.space_methods import space_methods
from tlsm_bids.reports.tract_methods import tract_methods
from tlsm_bids.reports.wording import cycles_in_words, joined

_MISSING_NODES = {
    "drop": "A participant's unusable regions were left out of that participant's network.",
    "common": "Only regions that were usable in every participant were analysed.",
    "zero": "The correlations of a participant's unusable regions were set to 0.",
}


def methods_paragraph(saved: SavedGroup) -> tuple[str, list[Work]]:
    """The paragraph, and its references."""
    about = saved.manifest
    reads = {name for result in (*saved.results, *saved.summaries) for name in result.reads}
    if saved.cases:
        reads = {"networks", *["diagrams"] * bool(kind_of(saved).distances)}
    sentences = [
        f"The analysis was run with tlsm-bids {about['version']}, which is built on Nipype "
        "(Gorgolewski et al., 2011)."
    ]
    # The run's filtration and first kernel are cited only if a result used them.
    roles = [role for role in saved.stages if role not in ("filtration", "kernel")]
    has_networks = bool(reads - WITHOUT_REGIONS - {"lesion_loads"})
    of_bold = has_networks and kind_of(saved) not in STRUCTURAL
    if PREPROCESSED_BY in about["method"]:
        sentences += for_study(of_bold and about["method"].get("source") == "BOLD")
    if reads - WITHOUT_REGIONS or (about.get("limits_voxels") and "masks" in reads):
        sentences += _networks(saved, has_networks)
    of_lesions = bool(reads & {*WITHOUT_REGIONS, "lesion_loads"}) or kind_of(saved) in FROM_LESION
    sentences += space_methods(about.get("spaces", {}), of_lesions, of_bold)
    sentences += tract_methods(about, reads)
    if "masks" in reads:
        sentences += _voxel_places(saved)
    if "networks" in reads:
        sentences += edge_methods(saved)
    if reads & FROM_DIAGRAMS:
        sentences += _topology(saved, bool(reads & FROM_KERNEL))
        roles += ["filtration", "kernel"] if reads & FROM_KERNEL else ["filtration"]
    elif any({*TOPOLOGICAL} & {*row.views_show.values()} for row in saved.results):
        sentences.append(f"The spanning tree's distance was {DISTANCE_WORDS[about['distance']]}.")
    sentences += [*streamline_methods(saved), *further_methods(saved)]
    sentences += [*selection_methods(saved), *side_methods(saved, reads)]
    if saved.cases:
        sentences += case_methods(saved)
    else:
        sentences += [*design_methods(saved), *inference_methods(saved), *difference_methods(saved)]
    references = {work for role in roles for work in saved.stages[role].references}
    if has_networks:
        networks = (about.get("network", {}), *about.get("further_networks", ()))
        references |= {work for own in networks for work in own.get("references", ())}
    text = " ".join(sentences)
    works = in_order(read_works(sorted(references)))
    if "Freedman" not in text and not any(row.covariates for row in saved.results):
        works = [work for work in works if work.citation != FREEDMAN_LANE]
    return _with_citations(text, works, [saved.stages[role] for role in roles])


def _with_citations(
    text: str, works: list[Work], stages: Sequence[SavedStage]
) -> tuple[str, list[Work]]:
    """Cite each of the `works` after the words of its stage, and list every work that is cited."""
    for stage in stages:
        own = (work for work in read_works(stage.references) if work in works and work.citation)
        if silent := [str(work.citation) for work in own if not work.is_cited_in(text)]:
            cited = f"{stage.methods} ({'; '.join(silent)})"
            text = text.replace(stage.methods, cited, 1)
    kept = (work for work in works if not work.citation or work.is_cited_in(text))
    return text, in_order([*kept, *(work for work in core_works() if work.is_cited_in(text))])


def methods_markdown(saved: SavedGroup) -> str:
    """The same as Markdown, in which users' names stay text."""
    text, references = methods_paragraph(saved)
    listed = "".join(f"- {as_markdown(work.text)}\n" for work in references)
    return f"# Methods\n\n{as_markdown(text)}\n\n## References\n\n{listed}"


def _networks(saved: SavedGroup, has_networks: bool) -> Iterator[str]:
    about = saved.manifest
    has_brainstem = saved.atlas.regions[-1] == about.get("network", {}).get("brainstem")
    count, more = len(saved.atlas.regions) - has_brainstem, ", and the brainstem" * has_brainstem
    credit = " (Tzourio-Mazoyer et al., 2002)" if about["atlas"] == "AAL" else ""
    which = {"all": "", "language": "language ", "gray": "gray-matter ", "grey": "gray-matter "}
    yield (
        f"It covered {count} {which.get(saved.region_set.casefold(), 'chosen ')}regions of the "
        f"{about['atlas']} atlas{credit}{more * has_networks}."
    )
    if not has_networks:
        return
    method = about["method"]
    if kind_of(saved) in STRUCTURAL:
        yield from structural_methods(kind_of(saved), about["network"]["methods"])
        if kind_of(saved) == WEIGHTS:
            yield _MISSING_NODES[about["settings"]["missing_nodes"]].replace(
                "correlations", "weights"
            )
        return
    source = method.get("source")
    origin = "were computed beforehand" if source == "tlsm import" else f"came from {source}"
    if source == "BOLD":
        yield from cleaning_methods(method)
    elif method.get("holds") == "timeseries":
        yield f"Region time series {origin}, and were not cleaned further."
    else:
        yield f"Connectivity matrices {origin}."
    if source == "BOLD" or method.get("holds") == "timeseries":
        # An analysis in format 1, or of scans in it, names no measure: all were Pearson's.
        measure = about.get("network", {}).get("methods")
        yield f"Connectivity was {measure or 'the Pearson correlation between regions'}."
    yield _MISSING_NODES[about["settings"]["missing_nodes"]]


def _voxel_places(saved: SavedGroup) -> Iterator[str]:
    if saved.manifest.get("limits_voxels"):
        yield "Only the voxels of those regions were analysed."
    if names := saved.manifest.get("peak_atlases"):
        yield f"Peaks were named by the {joined(names)} atlas{'es' * (len(names) > 1)}."
    if tracts := saved.manifest["settings"].get("peak_tracts"):
        yield f"Tracts at the peaks were named by {PurePath(tracts).name}."


def _topology(saved: SavedGroup, has_kernel: bool) -> Iterator[str]:
    about = saved.manifest
    settings, stages = about["settings"], saved.stages
    yield (
        f"Persistence diagrams in dimension {settings['dimension']} were computed with "
        f"{stages['filtration'].methods}, the distance being "
        f"{DISTANCE_WORDS[about['distance']]}."
    )
    yield from absent_edges(kind_of(saved), about["distance"])
    if settings["cycles"] != ["all"]:
        sets = joined(list(map(cycles_in_words, settings["cycles"])))
        yield f"Each of these sets of cycles was analysed on its own: {sets}."
        if any(CycleSet.parse(spec).needs_lobes for spec in settings["cycles"]):
            lobes = Counter(filter(None, saved.atlas.lobes or ()))
            sizes = joined([f"{count} {lobe}" for lobe, count in sorted(lobes.items())])
            yield f"Only rings that lay wholly in these regions were classed: {sizes}."
            yield (
                "A loop's class came from its shortest representative ring of K regions: LK if "
                "all shared a lobe, LK1 if the most that shared one was K − 1, and so on."
            )
    if settings["empty_diagrams"] == "drop":
        yield "Participants with no cycle in a set were left out of its tests."
    if has_kernel:
        kernels = [stage for stage in stages.values() if stage.role == "kernel"]
        phrases = [kernel.methods for kernel in kernels]
        yield f"Diagrams were compared with {', and apart with '.join(phrases)}."
        yield from filter(None, dict.fromkeys(kernel.remark for kernel in kernels))
