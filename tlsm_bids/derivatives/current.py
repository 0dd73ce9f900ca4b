"""Opens the current results of an output folder: its scans, one network, and saved diagrams.

The group level, `load`, ``tlsm predict`` and ``tlsm replicate`` all open a folder here, so they
refuse and warn of the same things.
"""

import json
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import DataError, MissingInputError, listing
from tlsm_bids.core.model.kinds import NetworkKind
from tlsm_bids.core.model.option_names import flag_name
from tlsm_bids.core.model.scans import InputFile, ScanRecord
from tlsm_bids.core.model.settings import Selection, Settings
from tlsm_bids.derivatives import selection
from tlsm_bids.derivatives.dataset import read_atlas, source_folders, stored_key
from tlsm_bids.derivatives.provenance.algorithms import VERSIONS
from tlsm_bids.derivatives.provenance.freshness import check_records
from tlsm_bids.derivatives.provenance.keys import FileDigests
from tlsm_bids.derivatives.provenance.mixtures import older_algorithms, refuse_mixture
from tlsm_bids.derivatives.provenance.origins import digests_known_from, locate, participant_command
from tlsm_bids.derivatives.records import read_records
from tlsm_bids.derivatives.store import StoredScans
from tlsm_bids.inputs.datasets.imported import import_entry
from tlsm_bids.inputs.datasets.planning import dataset_name


@dataclass(frozen=True, kw_only=True)
class CurrentScans:
    """The scans of an output folder that have a current result in one atlas."""

    root: Path
    atlas: Atlas
    records: tuple[ScanRecord, ...]
    #: By participant: why one of their scans cannot be used.
    absent: Mapping[str, str]
    warnings: tuple[str, ...]
    #: The dataset that they were checked against, if any.
    bids_dir: Path | None

    def check_network(self, kind: NetworkKind) -> list[str]:
        """Warn of what could not be checked about the networks of this kind.

        Raises DataError if they were made in different ways, or the file behind them has changed.
        """
        options = [json.dumps(record.origin.options) for record in self.records if record.origin]
        usual = json.loads(Counter(options).most_common(1)[0][0]) if options else {}
        remedy = participant_command(usual, self.bids_dir or Path("BIDS_DIR"), self.root)
        refuse_mixture(self.records, self.atlas.name, kind.name, remedy)
        return list(self._check_sources(kind, self.bids_dir)) if self.bids_dir else []

    def lag_warning(self, covariates: Collection[str] = ()) -> Iterator[str]:
        """Name the scans whose lag was flagged, for an analysis of a functional network."""
        held = {record.scan: record.atlases.get(self.atlas.name) for record in self.records}
        lags = {scan: own.lag for scan, own in held.items() if own and own.lag}
        if flagged := [scan for scan, lag in lags.items() if lag.flagged]:
            advice = "" if "mean_lag" in covariates else f", or {flag_name('covariates')} mean_lag"
            yield (
                f"In {len(flagged)} of {len(lags)} scans, a lesioned hemisphere has a mean "
                f"absolute lag above 1 s: {listing(flagged)}. Delayed blood flow lowers "
                f"correlations by itself. A network that is corrected for lag{advice}, allows for "
                "that."
            )

    def _check_added(
        self, record: ScanRecord, kind: NetworkKind, source: InputFile, bids_dir: Path
    ) -> None:
        if import_entry(bids_dir) and FileDigests()(locate(source.path, bids_dir)) != source.digest:
            options = record.origin.options if record.origin else {}
            raise DataError(
                f"The network {kind.name!r} of {record.scan} was replaced or removed in "
                f"{bids_dir}. To bring the results up to date, run:\n"
                f"  {participant_command(options, bids_dir, self.root)}"
            )

    def _check_sources(self, kind: NetworkKind, bids_dir: Path) -> Iterator[str]:
        networks = [(record, record.network(self.atlas.name, kind.name)) for record in self.records]
        for record, own in networks:
            if own and own.source and own.is_added:
                self._check_added(record, kind, own.source, bids_dir)
        sources = {own.source: r for r, own in networks if own and own.source and not own.is_added}
        digests = digests_known_from(sources.values(), bids_dir)
        for source, record in sources.items():
            path = locate(source.path, bids_dir)
            if not digests(path):
                yield f"The tractogram {path} cannot be reached, so it was not checked."
            elif digests(path) != source.digest:
                used = record.origin.options if record.origin else {}
                options = {**used, "tractogram": source.path}
                raise DataError(
                    f"{path} has other content than when the network {kind.name!r} was made with "
                    "it. To bring the results up to date, run:\n"
                    f"  {participant_command(options, bids_dir, self.root)}"
                )


def chosen_records(root: Path, chosen: Selection) -> list[ScanRecord]:
    """The records of the chosen people, sessions and task, whether current or not."""
    if not (everything := read_records(root)):
        raise MissingInputError(f"{root} has no participants. Run the participant level first.")
    return selection.choose_records(everything, chosen)


def open_scans(
    root: Path, records: Sequence[ScanRecord], chosen: Selection, dataset: Settings | None
) -> CurrentScans:
    """Keep the `records` that are current in the chosen atlas, and still belong to the `dataset`.

    Raises DataError if a scan's inputs have changed. With no `dataset`, that is not checked.
    """
    name = selection.choose_atlas(records, chosen)
    atlas = read_atlas(root, name)
    finished, absent, warnings = _finished(records, name, stored_key(root, name) or "")
    gone, unchecked = check_records(finished, name, dataset) if dataset else ([], [])
    kept = tuple(record for record in finished if record.scan not in gone)
    return CurrentScans(
        root=root,
        atlas=atlas,
        records=kept,
        absent={**absent, **{s.participant: "no longer in the dataset" for s in gone}},
        warnings=(*warnings, *unchecked, *older_algorithms(kept, VERSIONS)),
        bids_dir=dataset.bids_dir if dataset else None,
    )


def open_with_source(
    root: Path, records: Sequence[ScanRecord], chosen: Selection, bids_dir: Path | None
) -> CurrentScans:
    """As `open_scans`, for a caller who need not name the dataset.

    With no `bids_dir`, the dataset is sought where the participant level last had it.
    """
    if bids_dir is not None and not bids_dir.is_dir():
        raise MissingInputError(f"The dataset {bids_dir} does not exist. Check the path.")
    places = (place for place in source_folders(root) if _may_be_source(place, records))
    if found := bids_dir or next(places, None):
        dataset = Settings(bids_dir=found, output_dir=root, level="group", selection=chosen)
        return open_scans(root, records, chosen, dataset)
    scans = open_scans(root, records, chosen, None)
    unchecked = (
        f"The dataset that {root} was made from is no longer where it was, so it could not be "
        f"checked that the results are current. Give its place with {flag_name('bids-dir')}."
    )
    return replace(scans, warnings=(*scans.warnings, unchecked))


def reusable_diagrams(
    store: StoredScans, records: Sequence[ScanRecord], filtration: str, key: str
) -> dict[int, Path]:
    """The saved diagrams that need not be computed again, by member.

    `records` are those of the store's members, and `key` is the `diagram_key` that is wanted.
    """
    atlas = store.regions.whole
    if len(store.regions.chosen) < len(atlas.regions) or store.given is not None:
        return {}
    found = {}
    for member, record in enumerate(records):
        held = record.network(atlas.name, store.kind.name)
        path = store.files(member).diagram(atlas.name, store.kind, filtration)
        if not held or held.diagrams.get(filtration) != key or (store.zeroed and held.unusable):
            continue
        if store.members[member].mirrored:  # its rings name the other side's regions
            continue
        # Release 0.1.0 did not record its number of bars, so an empty file may be damaged.
        if record.origin is None and path.exists() and path.read_bytes().count(b"\n") < 2:
            continue
        network = store.path(member, "networks")
        if path.exists() and network.exists() and path.stat().st_mtime >= network.stat().st_mtime:
            found[member] = path
    return found


def reusable_views(
    store: StoredScans, records: Sequence[ScanRecord], diagrams: Collection[int], key: str
) -> dict[int, Path]:
    """The saved views that need not be computed again, by member.

    Views are made beside a diagram, so only the members in `diagrams`, whose saved diagrams are
    reusable, can have any. `key` is the `views_key` that is wanted.
    """
    atlas, found = store.regions.whole.name, {}
    for member in diagrams:
        held = records[member].network(atlas, store.kind.name)
        path = store.files(member).views(atlas, store.kind)
        if held and held.views == key and path.exists():
            found[member] = path
    return found


def _finished(
    records: Sequence[ScanRecord], atlas: str, atlas_key: str
) -> tuple[list[ScanRecord], dict[str, str], list[str]]:
    """Return the records with a result in this atlas, why each other has none, and warnings."""
    current, absent, stale = [], {}, []
    for record in records:
        held = record.atlases.get(atlas)
        if record.state == "complete" and (held.key == atlas_key if held else not record.scan.task):
            current.append(record)
            continue
        absent[record.scan.participant] = {
            "complete": f"no current result in atlas {atlas}",
            "unfinished": "the participant level did not finish",
            "failed": f"the participant level failed: {record.reason}",
            "skipped": f"skipped: {record.reason}",
        }[record.state]
        if record.state != "skipped":
            stale.append(str(record.scan))
    if not current:
        raise DataError(
            f"No participant has a current result ({listing(set(absent.values()), 2)}). "
            "Run the participant level again."
        )
    warnings = []
    if stale:
        warnings.append(
            f"{len(stale)} scans are left out because their last participant-level run failed or "
            f"is not current: {listing(stale)}. Any older files of theirs are not used."
        )
    if len(versions := sorted({record.version for record in current})) > 1:
        warnings.append(f"The participants were made by different versions: {listing(versions)}.")
    return current, absent, warnings


def _may_be_source(folder: Path, records: Sequence[ScanRecord]) -> bool:
    """Whether the folder still holds the records' dataset. A container's mount point may not."""
    names = {r.origin.dataset for r in records if r.origin and r.state == "complete"}
    return folder.is_dir() and (not names or dataset_name(folder) in names)
