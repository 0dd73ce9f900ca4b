"""An output folder, read through its records."""

import os
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from tlsm_bids.analysis.copied_people import lesion_copies
from tlsm_bids.api.copies import SAME_LESION
from tlsm_bids.api.frames import frame_of, series_of
from tlsm_bids.api.held import HeldNetworks, SavedStreamlines
from tlsm_bids.api.lesions import SavedLesions
from tlsm_bids.api.saved_analysis import SavedAnalysis
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.errors import (
    CannotWriteError,
    DataError,
    InvalidDatasetError,
    MissingInputError,
    NothingSelectedError,
    TlsmError,
    UsageError,
    listing,
    nearest,
)
from tlsm_bids.core.model.kinds import STRUCTURAL
from tlsm_bids.core.model.option_names import naming_arguments
from tlsm_bids.core.model.results import Regions
from tlsm_bids.core.model.scans import ScanRecord
from tlsm_bids.core.model.settings import Selection, Topology
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.stages.filtering import as_tested, build_filtration, has_rings
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.derivatives import selection
from tlsm_bids.derivatives.current import (
    CurrentScans,
    chosen_records,
    open_with_source,
    reusable_diagrams,
)
from tlsm_bids.derivatives.dataset import check_dataset
from tlsm_bids.derivatives.group.names import analysis_folder, analysis_folders
from tlsm_bids.derivatives.names import ScanFiles
from tlsm_bids.derivatives.provenance.keys import diagram_key
from tlsm_bids.derivatives.provenance.tracts import check_tracts
from tlsm_bids.derivatives.records import digest, read_record
from tlsm_bids.derivatives.scan_results import read_diagram, read_lesion_load, with_sides
from tlsm_bids.derivatives.store import StoredScans
from tlsm_bids.derivatives.tracts import read_tract_damage, read_tract_names
from tlsm_bids.inputs.atlases.region_sets import read_lobes
from tlsm_bids.workflows.group.cautions import regions_to_give


def load(
    output_dir: str | os.PathLike[str],
    *,
    atlas: str | None = None,
    task: str | None = None,
    session: str | None = None,
    participants: Iterable[str] | None = None,
    bids_dir: str | os.PathLike[str] | None = None,
) -> "SavedStudy":
    """Open the output folder of this or any earlier release. Nothing in it is changed.

    Parameters
    ----------
    output_dir : path
        The folder that was given to ``tlsm-bids`` as its second argument.
    atlas, task : str, optional
        Needed if the folder holds several. The resting-state task is the default.
    session : str, optional
        Keeps one session. By default, all are kept.
    participants : iterable of str, optional
        Keeps these people, with or without ``sub-``.
    bids_dir : path, optional
        The dataset to check the results against, if it has moved since the participant level ran.

    Returns
    -------
    SavedStudy

    Raises
    ------
    TlsmError
        If the folder is not one of ours, or nothing in it matches the choice.

    Examples
    --------
    Here ``out`` holds a simulated study of 24 people in 16 regions.

    >>> import tlsm_bids
    >>> tlsm_bids.load("out")
    <SavedStudy 'out': 24 people, 24 scans, 16 regions of Toy; analyses: naming>
    """
    folder = Path(output_dir).expanduser().absolute()
    if not folder.is_dir():
        raise MissingInputError(f"There is no folder {folder}. Check the path.")
    try:
        check_dataset(folder)
    except CannotWriteError:
        raise InvalidDatasetError(
            f"tlsm-bids did not write {folder} as its output. Give the output folder, not the "
            "dataset."
        ) from None
    people = [participants] if isinstance(participants, str) else participants
    labels = tuple(str(label).removeprefix("sub-") for label in (() if people is None else people))
    if participants is not None and not labels:
        raise NothingSelectedError("`participants` is empty. Leave it out to keep everyone.")
    chosen = Selection(
        participant_label=labels,
        session_label=() if session is None else (str(session).removeprefix("ses-"),),
        task_id=() if task is None else (task.removeprefix("task-"),),
        atlas=() if atlas is None else (atlas,),
    )
    dataset = None if bids_dir is None else Path(bids_dir).expanduser().resolve()
    return SavedStudy(folder, chosen, dataset)


class SavedStudy:
    """The current results in an output folder. `load` makes one.

    A scan counts only if its record says that its last participant-level run finished, in the
    atlas as it is now. Files that an earlier or a failed run left behind are never read. The
    records are checked against the input dataset as the group level checks them, so reading
    results whose mask or scan has since been replaced raises `DataError`.

    Tables and series are indexed by ``participant_id``, such as ``sub-01``. If anyone has several
    sessions, they are indexed by ``participant_id`` and ``session``.

    Attributes
    ----------
    folder : pathlib.Path

    Examples
    --------
    >>> import pandas as pd
    >>> import tlsm_bids
    >>> study = tlsm_bids.load("out")
    >>> networks = study.networks()
    >>> networks["sub-p00"].shape
    (16, 16)
    >>> table = pd.read_csv("data/participants.tsv", sep="\\t", index_col="participant_id")
    >>> naming = table.loc[networks.index, "naming"]
    >>> tlsm_bids.compare_networks(networks, naming, test="nbs", permutations=99).p
    0.01
    """

    def __init__(self, folder: Path, chosen: Selection, bids_dir: Path | None = None) -> None:
        self.folder, self._selection, self._bids_dir = folder, chosen, bids_dir
        if chosen != Selection():
            # Refuse a wrong selection now. Without one, analyses open even if no scan is current.
            _ = self._current

    def __repr__(self) -> str:
        try:
            records, atlas = self._records, self._atlas
            people = len({record.scan.participant for record in records})
            held = (
                f"{people} people, {len(records)} scans, "
                f"{len(atlas.regions)} regions of {atlas.name}"
            )
        except TlsmError as error:
            held = str(error).rstrip(".")
        analyses = listing(self.analyses) or "none"
        return f"<SavedStudy {self.folder.name!r}: {held}; analyses: {analyses}>"

    @property
    def participants(self) -> pd.DataFrame:
        """A row for each current scan, with what the participant level measured.

        The columns are ``session``, ``task``, ``lesion_volume`` (mL), ``mean_fd`` (mm),
        ``retained_time`` (s), ``acq``, ``usable_nodes``, ``mean_lag`` (s) and ``lesion_side``.
        Unknown is NaN.
        """
        records, atlas = self._records, self._atlas
        try:
            network = selection.choose_network(records, atlas.name, None)[0]
        except UsageError:  # several networks, and none is the usual one
            network = None
        kind = network.kind.name if network else ""
        members = selection.members_of(records, atlas.name, kind, range(len(atlas.regions)))
        rows = [
            {"session": m.scan.session, "task": m.scan.task, **asdict(m.measures)}
            | {"usable_nodes": m.usable_nodes, "mean_lag": m.mean_lag, "lesion_side": m.lesion_side}
            for m in with_sides(self.folder, list(members), atlas)
        ]
        index = self._index(records)
        names = [name for name in rows[0] if name not in index.names]
        return frame_of(Table.from_rows(rows, names)).set_index(index)

    @property
    def left_out(self) -> dict[str, str]:
        """By participant, why a scan of theirs has no current result."""
        return {f"sub-{label}": reason for label, reason in self._current.absent.items()}

    @property
    def regions(self) -> pd.DataFrame:
        """A row for each row of a network: its ``name``, ``x``, ``y``, ``z`` and ``lobe``."""
        atlas = self._atlas
        with suppress(UsageError):  # several networks, and none is the usual one
            if network := selection.choose_network(self._records, atlas.name, None)[0]:
                atlas = network.nodes_in(atlas)
        count = len(atlas.regions)
        centres = np.array(atlas.centroids or np.full((count, 3), np.nan)).T
        lobes = [lobe or None for lobe in atlas.lobes or [""] * count]
        columns = {"name": atlas.regions, **dict(zip("xyz", centres, strict=True)), "lobe": lobes}
        return frame_of(Table(columns))

    @property
    def analyses(self) -> list[str]:
        """The names of the finished group analyses."""
        return [folder.name for folder in analysis_folders(self.folder)]

    def analysis(self, name: str) -> SavedAnalysis:
        """Open a finished group analysis.

        Parameters
        ----------
        name : str
            One of `analyses`.

        Returns
        -------
        SavedAnalysis
        """
        if name not in self.analyses:
            raise MissingInputError(
                f"{self.folder} has no analysis {name!r}. {nearest(str(name), self.analyses)}"
            )
        return SavedAnalysis(analysis_folder(self.folder, name))

    def networks(self, network: str | None = None) -> pd.Series:
        """Read the networks of everyone who has one.

        Parameters
        ----------
        network : str, optional
            Which, as for ``--network``. By default Pearson's, or the only one.

        Returns
        -------
        pandas.Series
            A (regions, regions) array for each scan, with NaN for an unusable region.
            `compare_networks` and the transformers take it as it is, with its regions' names, its
            kind, and its lesions' sizes and sides. `numpy.stack` makes one array of it, which has
            none of those. Partial correlations are given the regions that all these scans have,
            as at the group level.

        Raises
        ------
        DataError
            If the people were processed with different settings.
        """
        records, store = self._with_network(network)
        matrices = [store.network(scan) for scan in range(len(records))]
        return self._series(matrices, records, store)

    def diagrams(
        self,
        network: str | None = None,
        *,
        distance: str = Topology.distance,
        filtration: str = defaults.FILTRATION,
        dimension: int = 1,
    ) -> pd.Series:
        """Give each network's diagram: the saved one if it was made this way, or else a new one.

        Parameters
        ----------
        network : str, optional
            As in `networks`.
        distance, filtration, dimension
            As the options of those names. The defaults are the command's, whatever the
            participant level was run with.

        Returns
        -------
        pandas.Series
            A `Diagram` for each scan, with rings that index `regions`, if the filtration has any.
        """
        records, store = self._with_network(network)
        atlas, kind, registry = store.regions.whole, store.kind, Registry.load()
        topology = Topology(filtration=filtration, distance=distance, dimension=dimension)
        stage = build_filtration(registry, topology)
        saved = reusable_diagrams(store, records, stage.name, diagram_key(registry, topology))

        def diagram(scan: int, record: ScanRecord) -> Diagram:
            if scan in saved:
                return read_diagram(saved[scan], atlas.regions)
            held = HeldNetworks(atlas, kind, [str(record.scan)], [store.network(scan)])
            return held.diagram(0, stage, distance, dimension, has_rings(stage, dimension))

        with naming_arguments():
            found = [as_tested(diagram(*each), kind, distance) for each in enumerate(records)]
        return self._series(found, records, store)

    def lesion_loads(self) -> pd.DataFrame:
        """Read the lesioned share of each region, from 0 to 1.

        Returns
        -------
        pandas.DataFrame
            A row for each scan that has lesion loads, and a column for each region.
        """
        atlas = self._atlas
        records = [
            record
            for record in self._records
            if atlas.name in record.atlases and record.atlases[atlas.name].has_lesion_load
        ]
        if not records:
            raise DataError(
                f"No scan in {self.folder} has lesion loads. Give lesion masks to `tlsm import` "
                "or the participant level."
            )
        paths = (ScanFiles(self.folder, r.scan).lesion_load(atlas.name) for r in records)
        loads = [read_lesion_load(path, atlas) for path in paths]
        self._refuse_changed(records)
        return pd.DataFrame(np.array(loads), self._index(records), list(atlas.regions))

    def tract_damage(self) -> pd.DataFrame:
        """Read the damaged share of each tract of ``--tracts``, from 0 to 1.

        Returns
        -------
        pandas.DataFrame
            A row for each scan that has it, and a column for each tract.
        """
        held = [(record, record.tracts.name) for record in self._records if record.tracts]
        if not held:
            raise DataError(
                f"No scan in {self.folder} has damage to tracts. Run the participant level with "
                "--tracts."
            )
        for warning in check_tracts(self.folder, self._records, self._current.bids_dir, True):
            warnings.warn(warning, stacklevel=2)
        records, names = [record for record, _ in held], read_tract_names(self.folder, held[0][1])
        paths = (ScanFiles(self.folder, record.scan).tract_damage(name) for record, name in held)
        damage = [read_tract_damage(path, names) for path in paths]
        self._refuse_changed(records)
        return pd.DataFrame(np.array(damage), self._index(records), list(names))

    @cached_property
    def _current(self) -> CurrentScans:
        with naming_arguments():
            chosen = chosen_records(self.folder, self._selection)
            stored = sorted({name for record in chosen for name in record.atlases})
            if len(stored) > 1 and not self._selection.atlas:
                raise UsageError(f"There are several atlases. Give `load` one: {listing(stored)}.")
            current = open_with_source(self.folder, chosen, self._selection, self._bids_dir)
        for warning in current.warnings:
            warnings.warn(warning, stacklevel=2)
        return replace(current, atlas=replace(current.atlas, lobes=read_lobes(None, current.atlas)))

    @property
    def _records(self) -> tuple[ScanRecord, ...]:
        return self._current.records

    @property
    def _atlas(self) -> Atlas:
        return self._current.atlas

    def _with_network(self, wanted: str | None) -> tuple[list[ScanRecord], StoredScans]:
        """The records that have a usable network of one kind, all made in one way, and a store."""
        atlas = self._atlas
        with naming_arguments():
            network, lacking = selection.choose_network(self._records, atlas.name, wanted)
            if network is None:
                raise DataError(f"No scan in {self.folder} has a network: it holds only lesions.")
            kind, atlas = network.kind, network.nodes_in(atlas)
            cautions = [*self._current.check_network(kind), *lacking]
            if kind not in STRUCTURAL:
                cautions += self._current.lag_warning()
        regions = Regions(whole=atlas, chosen=tuple(range(len(atlas.regions))), lobes=atlas.lobes)
        everyone = selection.members_of(self._records, atlas.name, kind.name, regions.chosen)
        members = {member.scan: member for member in everyone if "networks" in member.has}
        records = [record for record in self._records if record.scan in members]
        with naming_arguments():
            given, losses = regions_to_give(records, regions, kind)
        for warning in (*cautions, *losses):
            warnings.warn(warning, stacklevel=3)
        self._refuse_changed(records)
        sided = with_sides(self.folder, list(members.values()), atlas)
        store = StoredScans(
            root=self.folder, members=sided, regions=regions, kind=kind, given=given
        )
        return records, store

    def _series(
        self, items: Sequence[object], records: Sequence[ScanRecord], store: StoredScans
    ) -> pd.Series:
        self._refuse_changed(records)
        series = series_of(items, self._index(records), store.kind.name)
        atlas, counts = store.regions.whole, store.streamlines(range(len(records)))
        series.attrs.update(atlas=atlas, kind=store.kind, lesions=SavedLesions(store.members))
        if counts is not None:
            series.attrs["streamlines"] = SavedStreamlines(counts)
        if any(member.has & {"masks", "lesion_loads"} for member in store.members):
            series.attrs[SAME_LESION] = tuple(copy[:2] for copy in lesion_copies(store))
        return series

    def _index(self, records: Sequence[ScanRecord]) -> pd.Index:
        labels = [f"sub-{record.scan.participant}" for record in records]
        if len({record.scan.participant for record in self._records}) == len(self._records):
            return pd.Index(labels, name="participant_id")
        sessions = [record.scan.session for record in records]
        return pd.MultiIndex.from_arrays([labels, sessions], names=["participant_id", "session"])

    def _refuse_changed(self, records: Sequence[ScanRecord]) -> None:
        if digest(read_record(self.folder, record.scan) for record in records) != digest(records):
            raise DataError(
                f"A participant-level run has changed {self.folder} since it was loaded. "
                "Load it again when that run has ended."
            )
