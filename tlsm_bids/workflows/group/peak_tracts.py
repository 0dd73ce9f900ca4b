"""The named tracts by which an analysis's maps are described."""

from tlsm_bids.core.model.errors import UsageError
from tlsm_bids.core.model.results import GroupPlan, members_in
from tlsm_bids.core.model.settings import Analysis
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.spatial.tract_maps import warp_tracts
from tlsm_bids.derivatives.store import StoredScans
from tlsm_bids.inputs.lesions.tract_damage import open_tracts
from tlsm_bids.inputs.lesions.tracts import TractFiles, find_tracts


def peak_tracts(analysis: Analysis, plan: GroupPlan) -> TractFiles | None:
    """The files of ``--peak-tracts``, if it was given and there is a map by voxel."""
    if analysis.peak_tracts is None or "masks" not in plan.reads:
        return None
    if "tracts" in plan.reads:
        raise UsageError(
            "--peak-tracts cannot go with a test of the participant level's tracts, which name "
            "the peaks already. Leave it out, or run that test apart."
        )
    return find_tracts(analysis.peak_tracts, flag="--peak-tracts")


def tracts_of_maps(analysis: Analysis, plan: GroupPlan, store: StoredScans) -> Tracts | None:
    """Those of ``--peak-tracts``, or else of the participant level, in the masks' space."""
    if (source := peak_tracts(analysis, plan)) is not None:
        with open_tracts(source) as opened:
            return warp_tracts(opened.maps, store.mask_space)
    by_tract = members_in(row for row in plan.rows if "tracts" in row.needs)
    members = by_tract or members_in(row for row in plan.rows if "masks" in row.needs)
    return store.tracts(members) if members else None
