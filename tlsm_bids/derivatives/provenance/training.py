"""What a model remembers of how its training data were made."""

from collections.abc import Sequence
from typing import Any

from tlsm_bids.core.model.kinds import DISCONNECTION, PEARSON
from tlsm_bids.core.model.scans import ScanRecord
from tlsm_bids.core.model.settings import Topology
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.derivatives.dataset import stored_key
from tlsm_bids.derivatives.provenance.keys import diagram_key
from tlsm_bids.derivatives.provenance.mixtures import recipe_of
from tlsm_bids.derivatives.store import StoredScans

LESION_STEPS = ("preprocess_anatomy", "place_mask", "measure_lesion")


def made_with(
    store: StoredScans, records: Sequence[ScanRecord], topology: Topology, registry: Registry
) -> dict[str, Any]:
    """What a model must remember of how its training data were made."""
    regions, name = store.regions, store.regions.whole.name
    return {
        "atlas": name,
        "atlas_key": stored_key(store.root, name),
        "regions": regions.atlas.regions,
        "chosen": regions.chosen,
        "limit": regions.limit,
        "lobes": regions.lobes,
        "kind": vars(store.kind),
        "zeroed": store.zeroed,
        "given": store.given,
        "mask_space": store.mask_space,
        "tracts": next(
            ({"name": r.tracts.name, "key": r.tracts.key} for r in records if r.tracts), None
        ),
        "tasks": tasks_of(records),
        "topology": vars(topology),
        "diagram_key": diagram_key(registry, topology),
        "recipes": {
            kind: {
                setting: value
                for record in records
                for setting, value in how_made(record, name, kind).items()
            }
            for kind in (store.kind.name, DISCONNECTION.name, "")
        },
    }


def tasks_of(records: Sequence[ScanRecord]) -> list[str]:
    return sorted({record.scan.task for record in records if record.scan.task})


def how_made(record: ScanRecord, atlas: str, kind: str) -> dict[str, str]:
    """How a scan's network of that kind was made. With an empty `kind`, how its lesion was."""
    network = record.network(atlas, kind)
    found = recipe_of(record, atlas, kind or PEARSON.name)
    of_lesion = {f"the version of {step}" for step in LESION_STEPS}
    if not kind:
        return {name: value for name, value in found.items() if name in of_lesion}
    if network is None:
        return {}
    if network.is_added:
        return found
    return found | ({"the tractogram": network.source.digest[:12]} if network.source else {})
