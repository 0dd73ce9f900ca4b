"""Plans what ``--tracts`` asks for, with its words for the methods paragraph."""

from dataclasses import dataclass, replace
from pathlib import Path

from tlsm_bids.core.model.errors import UsageError
from tlsm_bids.core.model.scans import DatasetPlan, TractRecord
from tlsm_bids.core.model.settings import Settings
from tlsm_bids.core.model.spaces import in_space
from tlsm_bids.derivatives.provenance.algorithms import VERSIONS
from tlsm_bids.derivatives.provenance.keys import FileDigests, cache_key
from tlsm_bids.derivatives.provenance.origins import describe_file
from tlsm_bids.derivatives.provenance.tracts import content_key
from tlsm_bids.inputs.lesions.tracts import TractFiles, find_tracts

_OF_BUNDLES = "the share of its streamlines that passed through the lesion"
_OF_MAPS = "the share of its map's summed values that lay in the lesion"


@dataclass(frozen=True, kw_only=True)
class ChosenTracts:
    """The tracts that ``--tracts`` names."""

    source: TractFiles
    #: What each scan's record will say of them.
    record: TractRecord
    #: The folder of the bundles' index, once that is made.
    index: Path | None = None


def plan_tracts(settings: Settings, plan: DatasetPlan) -> ChosenTracts | None:
    """Find the tracts, and refuse them for a dataset that has no masks."""
    spec, space = settings.networks.tracts, settings.networks.tracts_space
    if spec is None:
        if space is not None:
            raise UsageError("--tracts-space goes with --tracts. Leave it out here.")
        return None
    source = find_tracts(spec, space)
    if not any(scan.lesion or scan.raw or scan.problem for scan in plan.scans):
        raise UsageError(
            f"--tracts needs lesion masks, and none was found for {settings.bids_dir}. "
            "Give them with --lesions."
        )
    digest, known = content_key(source), source.known
    given = replace(describe_file(source.path, settings.bids_dir, FileDigests()), digest=digest)
    which = known.in_methods if known else source.path.name
    record = TractRecord(
        name=source.name,
        key=cache_key(digest, source.space, VERSIONS["measure_tracts"]),
        measure=_OF_BUNDLES if source.are_bundles else _OF_MAPS,
        methods=f"{which}, {in_space(source.space)}",
        source=None if known else given,
        given_space=space or "",
    )
    return ChosenTracts(source=source, record=record)
