"""Each scan's measures of quality, and the flags that ask for a look at it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tlsm_bids.analysis import copies
from tlsm_bids.analysis.copied_people import DOUBTFUL_MARGIN, lesion_copies
from tlsm_bids.core.connectivity.series import transformed
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.errors import TlsmError, listing
from tlsm_bids.core.model.kinds import FROM_LESION, PEARSON, NetworkKind
from tlsm_bids.core.model.raw import PREPROCESSED_BY, Quality
from tlsm_bids.core.model.results import Regions
from tlsm_bids.core.model.scans import Scan, ScanRecord
from tlsm_bids.derivatives.dataset import read_atlas, source_folders
from tlsm_bids.derivatives.files import read_some_edges
from tlsm_bids.derivatives.names import ScanFiles
from tlsm_bids.derivatives.preprocessed import read_parts
from tlsm_bids.derivatives.provenance.mixtures import differences
from tlsm_bids.derivatives.provenance.origins import locate
from tlsm_bids.derivatives.scan_results import recorded_side
from tlsm_bids.derivatives.selection import members_of
from tlsm_bids.derivatives.store import StoredScans
from tlsm_bids.reports.numbers import number

#: An outlier is this many robust standard deviations from the median, among at least so many scans.
OUTLYING, _FEWEST = 3.5, 8
#: In mL: a mask is flagged in any cohort if it is smaller than a lacune, or most of a hemisphere.
_TINY, _HUGE = 0.05, 400
_FATES = {
    "failed": "failed",
    "skipped": "was skipped",
    "unfinished": "was not finished",
    "gone": "is no longer in the dataset",
}


@dataclass(frozen=True)
class QualityColumn:
    """A measure, and when it counts as an outlier."""

    place: int
    heading: str
    description: str
    flag: str
    #: 1 if high values are doubtful, and -1 if low ones are.
    sign: int
    #: A floor on the standard deviation, so that a uniform cohort's small differences are no flags.
    spread: float
    #: Whether it is judged as a logarithm, among the values above 0.
    is_skewed: bool = False


COLUMNS = {
    "mean_fd": QualityColumn(
        1, "Mean FD (mm)", "Mean framewise displacement, in mm.", "much motion", 1, 0.03
    ),
    "retained_time": QualityColumn(
        2, "Time kept (s)", "Time left after censoring, in seconds.", "little time kept", -1, 10
    ),
    "lesion_volume": QualityColumn(
        4, "Lesion (mL)", "In the template, in mL.", "large lesion", 1, 0.2, is_skewed=True
    ),
    "registration": QualityColumn(
        5,
        "Registration",
        "The quality of the weakest registration made here, over the least that passes.",
        "poor registration",
        -1,
        0.05,
    ),
    "mean_lag": QualityColumn(
        6, "Mean lag (s)", "Mean absolute haemodynamic lag, in seconds.", "long lag", 1, 0.1
    ),
    "likeness": QualityColumn(
        7,
        "Likeness",
        "The network's correlation with the cohort's median network, over a sample of edges.",
        "a network unlike the cohort's",
        -1,
        0.05,
    ),
    "mean_edge": QualityColumn(
        8,
        "Mean edge",
        "The mean of those edges: Fisher's z for correlations, and log(1 + w) for weights.",
        "a network far stronger than the cohort's",
        1,
        0.05,
    ),
}


@dataclass
class ScanRow:
    """One scan. `values` holds only what is known."""

    record: ScanRecord
    lesion_side: str | None = None
    values: dict[str, float] = field(default_factory=dict)
    columns: dict[str, QualityColumn] = field(default_factory=dict)
    #: The text of each flag, by its column's name, or by a word for what else it is about.
    flags: dict[str, str] = field(default_factory=dict)
    #: Whether its data have left the dataset.
    is_gone: bool = False

    @property
    def state(self) -> str:
        return "gone" if self.is_gone else self.record.state

    @property
    def doubts(self) -> list[str]:
        """All that a reader should know of the scan: its fate, its flags and its warnings."""
        flags = [f"Flag: {flag}." for flag in self.flags.values()]
        if self.state == "complete":
            return [*flags, *self.record.warnings]
        fate = f"This scan {_FATES[self.state]}, and the group level leaves it out."
        return [f"{fate} {self.record.reason}".strip(), *flags]

    def note(self, name: str, value: float | None, column: QualityColumn | None = None) -> None:
        if value is not None:
            self.values[name], self.columns[name] = value, column or COLUMNS[name]


def flagged_rows(root: Path, records: Sequence[ScanRecord]) -> list[ScanRow]:
    """A row for each record, with its flags."""
    rows = [_measured(root, record) for record in records]
    complete = [row for row in rows if row.state == "complete"]
    by_network = defaultdict(list)
    for row in complete:
        by_network[_first_network(row.record)].append(row)
    for (atlas, kind), own in by_network.items():
        if kind is not None:
            _compare_networks(root, own, atlas, kind)
    for name, column in {n: c for row in rows for n, c in row.columns.items()}.items():
        for row in _outliers(rows, name, column):
            row.flags.setdefault(name, column.flag)
    for atlas in dict.fromkeys(atlas for atlas, _ in by_network if atlas):
        having = [row for row in complete if atlas in row.record.atlases]
        _flag_settings(having, atlas)
        with suppress(TlsmError):  # another job may be replacing a file
            _flag_copied_masks(root, having, atlas)
    _flag_missing_inputs(root, complete)
    return rows


def _measured(root: Path, record: ScanRecord) -> ScanRow:
    row = ScanRow(record)
    if record.state != "complete":
        return row
    for name in ("mean_fd", "retained_time", "lesion_volume"):
        row.note(name, getattr(record.measures, name))
    if (volume := record.measures.lesion_volume) and not _TINY <= volume <= _HUGE:
        size = "tiny" if volume < _TINY else "huge"
        row.flags["lesion_volume"] = f"a {size} mask of {number(volume)} mL"
    if record.has_mask:
        row.lesion_side = recorded_side(ScanFiles(root, record.scan))
    for atlas, held in record.atlases.items():
        if networks := [own for own in held.networks.values() if own.kind not in FROM_LESION]:
            about = f"Regions of {atlas} that are unusable."
            column = QualityColumn(3, f"Regions lost ({atlas})", about, "many regions lost", 1, 1)
            lost = {index for own in networks for index in own.unusable}
            row.note(f"regions_lost_{atlas}", len(lost), column)
        if held.lag is not None and "mean_lag" not in row.values:
            row.note("mean_lag", held.lag.mean)
    if found := _registrations(root, record):
        weakest = min(found, key=lambda own: own.value / own.least)
        row.note("registration", weakest.value / weakest.least)
        if weakest.is_doubtful:
            row.flags["registration"] = f"doubtful registration ({weakest.name})"
    return row


def _registrations(root: Path, record: ScanRecord) -> list[Quality]:
    with suppress(TlsmError):
        parts = read_parts(root, record.scan) if PREPROCESSED_BY in record.method else []
        outcomes = filter(None, (part.read_outcome() for part in parts))
        return [own for outcome in outcomes for own in outcome.registrations if own.least > 0]
    return []


def _outliers(rows: Sequence[ScanRow], name: str, column: QualityColumn) -> list[ScanRow]:
    known = [r for r in rows if name in r.values and (r.values[name] > 0 or not column.is_skewed)]
    if len(known) < _FEWEST:
        return []
    values = np.array([row.values[name] for row in known], dtype=float)
    values = np.log(values) if column.is_skewed else values
    gaps = column.sign * (values - np.median(values))
    spread = max(1.4826 * float(np.median(np.abs(gaps))), column.spread)
    return [row for row, gap in zip(known, gaps, strict=True) if gap > OUTLYING * spread]


def _first_network(record: ScanRecord) -> tuple[str, NetworkKind | None]:
    """The atlas and the kind of the network that stands for a scan. One from a lesion does not."""
    measured = (
        (atlas, own.kind)
        for atlas, held in record.atlases.items()
        for own in sorted(held.networks.values(), key=lambda own: own.kind != PEARSON)
        if own.kind not in FROM_LESION
    )
    return next(measured, (next(iter(record.atlases), ""), None))


def _compare_networks(root: Path, rows: Sequence[ScanRow], atlas: str, kind: NetworkKind) -> None:
    """Measure how like the others each network is, and flag those that are too like another."""
    by_size: dict[int, list[tuple[ScanRow, Floats]]] = defaultdict(list)
    for row in rows:
        with suppress(TlsmError):
            edges = read_some_edges(ScanFiles(root, row.record.scan).network(atlas, kind))
            by_size[len(edges)].append((row, edges))
    for pairs in by_size.values():
        rows, stack = [row for row, _ in pairs], np.array([edges for _, edges in pairs])
        for margin, words in ((1, "the same network as"), (DOUBTFUL_MARGIN, "a network much like")):
            found = copies.copied_networks(stack, kind, margin)
            # One person's sessions may rightly be much alike.
            people = [row.record.scan.participant for row in rows]
            found = [(a, b) for a, b in found if margin == 1 or people[a] != people[b]]
            for at, others in _partners(found):
                names = listing([_named(rows[other]) for other in others], 3)
                text = f"{words} {names}, or nearly" if margin == 1 else f"{words} that of {names}"
                rows[at].flags.setdefault("network", text)
        if len(rows) >= _FEWEST:
            _note_likeness(rows, transformed(stack, kind))


def _note_likeness(rows: Sequence[ScanRow], stack: Floats) -> None:
    stack = stack[:, np.isfinite(stack).any(axis=0)]
    usual = np.nanmedian(stack, axis=0)
    for row, edges in zip(rows, stack, strict=True):
        known = np.isfinite(edges)
        if known.sum() > 2 and np.ptp(usual[known]):
            likeness = np.corrcoef(edges[known], usual[known])[0, 1] if np.ptp(edges[known]) else 0
            row.note("likeness", round(float(likeness), 2))
            row.note("mean_edge", round(float(edges[known].mean()), 3))


def _partners(pairs: Sequence[tuple[int, int]]) -> Iterator[tuple[int, list[int]]]:
    found = defaultdict(list)
    for first, second in pairs:
        found[first].append(second)
        found[second].append(first)
    yield from found.items()


def _named(row: ScanRow) -> str:
    """The person as ``--exclude`` takes them, with any session apart."""
    scan = row.record.scan
    return f"sub-{scan.participant}" + (f" (session {scan.session})" if scan.session else "")


def _flag_copied_masks(root: Path, rows: Sequence[ScanRow], atlas: str) -> None:
    rows = [row for row in rows if row.record.measures.lesion_volume and "mask" not in row.flags]
    if len(rows) < 2:
        return
    whole = read_atlas(root, atlas)
    regions = Regions(whole=whole, chosen=tuple(range(len(whole.regions))))
    members = members_of([row.record for row in rows], atlas, PEARSON.name, regions.chosen)
    found = lesion_copies(StoredScans(root=root, members=tuple(members), regions=regions))
    for alike in copies.joined_sets(copy[:2] for copy in found):
        for row in (row for row in rows if row.record.scan.participant in alike):
            others = [f"sub-{label}" for label in alike if label != row.record.scan.participant]
            row.flags["mask"] = f"the same mask as {listing(others, 3)}, or nearly"


def _flag_settings(rows: Sequence[ScanRow], atlas: str) -> None:
    """Flag the scans for which the group level would refuse to mix the cohort."""
    records = [row.record for row in rows]
    kinds = {kind.name for _, kind in map(_first_network, records) if kind} or {PEARSON.name}
    unusual: dict[Scan, dict[str, str]] = defaultdict(dict)
    for kind in sorted(kinds):
        for name, sides in differences(records, atlas, kind).items():
            usual = max(sides, key=lambda value: len(sides[value]))
            for value in sides.keys() - {usual}:
                for scan in sides[value]:
                    unusual[scan][name] = f"{name} is {value}, against {usual}"
    for row in (row for row in rows if row.record.scan in unusual):
        told = listing(unusual[row.record.scan].values(), 3)
        row.flags.setdefault("settings", f"made with other settings than the rest ({told})")


def _flag_missing_inputs(root: Path, rows: Sequence[ScanRow]) -> None:
    """A dataset that has none of anyone's inputs has only moved, so nothing is said of it."""
    origins = [(row, row.record.origin) for row in rows if row.record.origin]
    with suppress(TlsmError, OSError):
        for dataset in source_folders(root):
            inside = [[f for f in own.files if not f.path.startswith("../")] for _, own in origins]
            missing = [[f for f in own if not locate(f.path, dataset).exists()] for own in inside]
            if missing == inside:
                continue
            for (row, origin), lost in zip(origins, missing, strict=True):
                if lost:
                    row.is_gone = all(file in lost for file in origin.files if file.is_data)
                    row.flags["inputs"] = f"the input {Path(lost[0].path).name} is gone"
            return
