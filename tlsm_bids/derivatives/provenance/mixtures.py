"""Keeps people whose results were made in different ways out of one analysis."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict

from tlsm_bids.core.model.errors import DataError, listing
from tlsm_bids.core.model.kinds import STRUCTURAL, WEIGHTS
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.scans import IMPORT_SETTING, Scan, ScanRecord
from tlsm_bids.core.model.settings import Cleaning
from tlsm_bids.core.model.spaces import template_of
from tlsm_bids.derivatives.selection import could_give


def differences(
    records: Sequence[ScanRecord], atlas: str, kind: str
) -> dict[str, dict[str, list[Scan]]]:
    """By each setting in which the scans differ, and then by its value: the scans that have it."""
    scans: dict[str, dict[str, list[Scan]]] = defaultdict(lambda: defaultdict(list))
    names = {name for r in records if could_give(r, atlas, kind) for name in r.method}
    for record in records:
        for name, value in recipe_of(record, atlas, kind, names).items():
            scans[name][value].append(record.scan)
    return {name: sides for name, sides in scans.items() if len(sides) > 1}


def refuse_mixture(records: Sequence[ScanRecord], atlas: str, kind: str, command: str) -> None:
    """Raise DataError if the scans differ in a setting. `command` is the remedy to advise."""

    def side(value: str, scans: Sequence[Scan]) -> str:
        return f"{value} for {listing([f'sub-{scan.participant}' for scan in scans], 3)}"

    told = [
        f"{name} is {' but '.join(side(*own) for own in sides.items())}"
        for name, sides in differences(records, atlas, kind).items()
    ]
    if told:
        raise DataError(
            f"The participants were made with different settings: {'; '.join(told)}. "
            f"Choose with {flag_name('participant-label')}, or make them all in one way:\n  "
            f"{command}"
        )


def recipe_of(
    record: ScanRecord, atlas: str, kind: str, others: Collection[str] = ()
) -> dict[str, str]:
    """The settings and versions behind a scan's network. `others` are settings that it may lack."""
    recipe = {}
    network = record.network(atlas, kind)
    if network is not None and network.is_added:  # the scan's other data have no bearing on it
        return {"the kind of values": network.kind.words}
    if could_give(record, atlas, kind):
        names = sorted({*record.method, *others})
        if any(kind == own.name for own in STRUCTURAL):  # how fMRI was cleaned has no bearing
            names = [n for n in names if kind == WEIGHTS.name and n.startswith(IMPORT_SETTING)]
        recipe = {name: str(value) for name, value in _settings(record, names)}
        if network is not None and network.key:
            recipe["the measure"] = f"{network.measure} (version {network.key[:6]})"
    if (held := record.atlases.get(atlas)) is not None and held.space:
        recipe["the atlas's space"] = str(template_of(held.space))
    return recipe | {f"the version of {step}": str(v) for step, v in _versions(record).items()}


def older_algorithms(records: Sequence[ScanRecord], versions: Mapping[str, int]) -> Iterator[str]:
    """A warning if this release would make the scans differently."""
    steps = {
        step
        for record in records
        for step, version in _versions(record).items()
        if version < versions.get(step, version)
    }
    if steps:
        yield (
            f"The participants were made by an earlier version of {listing(sorted(steps))}, which "
            "gave other numbers. Run the participant level again to use the present one."
        )


def _settings(record: ScanRecord, names: Sequence[str]) -> Iterator[tuple[str, object]]:
    """A record's value of each setting. An import's option that it did not record is skipped."""
    # An option that is newer than a record was at its default then.
    usual = asdict(Cleaning()) if record.method.get("source") == "BOLD" else {}
    for name in names:
        if name in record.method or not name.startswith(IMPORT_SETTING):
            value = record.method.get(name, usual.get(name, "n/a"))
            yield name, list(value) if isinstance(value, tuple) else value


def _versions(record: ScanRecord) -> Mapping[str, int]:
    """The version of each step that made a scan. In format 1, all were at 1."""
    if record.origin is not None:
        return record.algorithms
    steps = ["place_mask", "measure_lesion"] if record.measures.lesion_volume else []
    if source := record.method.get("source"):
        steps += ["extract_series", "join_runs"] if source == "BOLD" else ["read_regions"]
    return dict.fromkeys(steps, 1)
