"""A scan, the participant level's unit of work: the files found for it, and its record."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from tlsm_bids.core.model.atlas import Atlas, with_brainstem
from tlsm_bids.core.model.errors import TlsmError
from tlsm_bids.core.model.kinds import NetworkKind
from tlsm_bids.core.model.raw import RawScan
from tlsm_bids.core.model.version import VERSION


@dataclass(frozen=True)
class Scan:
    """One person's runs of one task in one session: they are joined into one network."""

    participant: str
    session: str | None = None
    #: None for a lesion with no fMRI.
    task: str | None = None

    def __str__(self) -> str:
        return "_".join([f"sub-{self.participant}", *self.entities])

    @property
    def entities(self) -> list[str]:
        """What tells it from the person's other scans, such as ``ses-1`` and ``task-rest``."""
        parts = {"ses": self.session, "task": self.task}
        return [f"{key}-{label}" for key, label in parts.items() if label is not None]


@dataclass(frozen=True, kw_only=True)
class BoldRun:
    """One preprocessed run in a template space, or in a raw plan the run that will become it."""

    #: The entities that distinguish it from the scan's other runs, such as ``dir-AP_run-2``.
    label: str
    bold: Path
    repetition_time: float
    space: str
    confounds: Path | None = None
    brain_mask: Path | None = None
    confounds_sidecar: Path | None = None
    #: Probability maps of white matter and CSF in the run's space: both or neither.
    tissue_maps: tuple[Path, ...] = ()
    acq: str | None = None


@dataclass(frozen=True, kw_only=True)
class RegionFile:
    """Region series or a matrix that another tool made."""

    atlas: str
    path: Path
    #: ``timeseries``, ``correlation``, ``fisher-z``, ``distance`` or ``lesion-load``.
    holds: str


@dataclass(frozen=True, kw_only=True)
class LesionSource:
    """A lesion mask, and the files that bring it to the template."""

    mask: Path
    #: How it was chosen, for the record.
    choice: str = ""
    #: ITK transforms, in the order that takes a template point to the mask's space, or to
    #: that of `t1w` if there is one. Empty for a mask that is in the template already.
    transforms: tuple[Path, ...] = ()
    #: The image that the mask was drawn on, if it must be registered to `t1w`.
    drawn_on: Path | None = None
    #: fMRIPrep's preprocessed T1w and its brain mask, given with `drawn_on`.
    t1w: Path | None = None
    t1w_mask: Path | None = None
    #: The template space that it is in, or that `transforms` take it to.
    space: str = ""


@dataclass(frozen=True, kw_only=True)
class InputPlan:
    """What a scan will be made from, or why it cannot be.

    Every `Path` inside a plan, at any depth, is an input: its content is in the scan's key.
    """

    scan: Scan
    runs: tuple[BoldRun, ...] = ()
    region_files: tuple[RegionFile, ...] = ()
    lesion: LesionSource | None = None
    #: If the runs and the mask are raw: how they are to be preprocessed.
    raw: RawScan | None = None
    #: Known to have no lesion, so that its volume is 0 and not unknown.
    control: bool = False
    #: How ``tlsm import`` read the region files, as pairs of an option and its value.
    imported_with: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()
    #: The scan fails with this error; the others go on.
    problem: TlsmError | None = None
    #: Why the scan is left out without counting as a failure.
    skipped: str | None = None

    @property
    def has_series(self) -> bool:
        """Whether it gives region series, from which measures make its networks."""
        return bool(self.runs) or any(file.holds == "timeseries" for file in self.region_files)


@dataclass(frozen=True)
class DatasetPlan:
    """All that a participant-level run will do."""

    atlases: tuple[Atlas, ...]
    scans: tuple[InputPlan, ...]
    warnings: tuple[str, ...] = ()
    #: By scan and name, the networks of ``tlsm import --network``. They are kept out of the scans'
    #: plans, so that adding one changes no scan's key.
    added: Mapping[Scan, Mapping[str, RegionFile]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class ScanMetrics:
    """Numbers that the group level offers as covariates. Unknown is None, never 0."""

    #: In mL.
    lesion_volume: float | None = None
    #: In mm.
    mean_fd: float | None = None
    #: In seconds.
    retained_time: float | None = None
    acq: str | None = None


@dataclass(frozen=True, kw_only=True)
class InputFile:
    """A file that a scan was made from."""

    #: Relative to the dataset. It starts with ``..`` for a file outside it.
    path: str
    digest: str
    #: A large file's size, times and so on. While they stay the same, it is not read again.
    stamp: str = ""
    #: Whether it is the scan itself, rather than a mask or a table that goes with it.
    is_data: bool = False


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where a scan came from, in enough detail to check it against a dataset."""

    #: A digest of the inputs' content, and of how they were read.
    key: str
    files: tuple[InputFile, ...]
    #: The name in the dataset's description.
    dataset: str = ""
    #: The participant level's options that were not the default, with relative paths.
    options: Mapping[str, Any] = field(default_factory=dict)
    #: Those of the record's warnings that arose while the files were being found.
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class NetworkRecord:
    """One of a scan's networks in one atlas."""

    kind: NetworkKind
    #: The measure with all its options. Empty for a ready matrix, and in format 1.
    measure: str = ""
    #: A digest of the measure's options and version.
    key: str = ""
    #: The measure's phrase for the methods paragraph, and its references.
    methods: str = ""
    references: tuple[str, ...] = ()
    #: Indices of the regions that are n/a.
    unusable: tuple[int, ...] = ()
    #: By filtration name: a digest of the settings of the diagram on disk.
    diagrams: Mapping[str, str] = field(default_factory=dict)
    #: A digest of the settings of the views on disk; empty if there are none.
    views: str = field(default="", repr=False)
    #: The tractogram, for a network that was made with one; or the matrix of an added network.
    source: InputFile | None = field(default=None, repr=False)
    #: Whether the brainstem follows the atlas's regions, as an end for descending streamlines.
    has_brainstem: bool = False

    def nodes_in(self, atlas: Atlas) -> Atlas:
        """The atlas as this network's rows have it."""
        return with_brainstem(atlas) if self.has_brainstem else atlas

    @property
    def is_added(self) -> bool:
        """Whether it came from ``tlsm import --network``."""
        return self.source is not None and not self.key


@dataclass(frozen=True, kw_only=True)
class LagRecord:
    """The haemodynamic lag of a scan's regions in one atlas."""

    #: The version of the algorithm that measured it.
    version: int
    #: How many regions have a lag.
    regions: int
    #: In seconds: the mean absolute lag of the gray regions that have one, and by hemisphere.
    mean: float | None
    left: float | None
    right: float | None
    #: The hemispheres that are lesioned, or may be, and are much delayed.
    flagged: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class AtlasRecord:
    """What a scan has in one atlas."""

    #: A digest of the atlas as it was then.
    key: str
    #: The ``--atlas`` and ``--atlas-labels`` that named it, if the scan's last run did not.
    options: Mapping[str, Any] | None = field(default=None, repr=False)
    #: Indices of the regions that were left out of the gray-matter signal.
    not_gray: tuple[int, ...] = ()
    #: Whether region series and their timing are saved, so that measures can read them.
    has_series: bool = False
    has_lesion_load: bool = False
    #: By the name of their kind.
    networks: Mapping[str, NetworkRecord] = field(default_factory=dict)
    lag: LagRecord | None = None
    #: The space that the atlas was taken to be in, if it was laid on BOLD or on a mask.
    space: str = field(default="", repr=False)


@dataclass(frozen=True, kw_only=True)
class TractRecord:
    """The named tracts, or the tractogram, to which a scan's damage was measured."""

    #: Letters and digits, as in the names of their files.
    name: str
    #: A digest of their content and space, and of the version of the algorithm.
    key: str
    #: What the damage to a tract or a voxel is, in words.
    measure: str
    #: Which they are, for the methods paragraph.
    methods: str = ""
    #: The file or folder that was given, with a digest of its content; None for a known name.
    source: InputFile | None = field(default=None, repr=False, compare=False)
    #: Their template, if an option gave it.
    given_space: str = field(default="", compare=False)


#: Begins the name of each option of ``tlsm import`` in a record's `method`.
IMPORT_SETTING = "import --"


@dataclass(frozen=True, kw_only=True)
class ScanRecord:
    """Says which of a scan's files are current. A file that it does not list is never used."""

    scan: Scan
    #: ``unfinished`` while files are being replaced, and so also after a run that was killed.
    state: Literal["complete", "failed", "skipped", "unfinished"]
    #: Why it failed or was skipped, and the exit code of a failure.
    reason: str = ""
    exit_code: int = 0
    #: A digest of the inputs' content, the settings and the algorithms' versions.
    key: str = ""
    version: str = VERSION
    method: Mapping[str, Any] = field(default_factory=dict)
    #: By step: the version of its algorithm. Empty in format 1, when all were at 1.
    algorithms: Mapping[str, int] = field(default_factory=dict)
    measures: ScanMetrics = ScanMetrics()
    has_mask: bool = False
    #: The template space of a mask that is not empty. Formats 1 and 2 kept none.
    mask_space: str = field(default="", repr=False)
    atlases: Mapping[str, AtlasRecord] = field(default_factory=dict)
    tracts: TractRecord | None = None
    disconnection_map: TractRecord | None = None
    warnings: tuple[str, ...] = ()
    #: None in format 1. It changes when the inputs are moved, which changes no result.
    origin: Origin | None = field(default=None, repr=False)

    def network(self, atlas: str, kind: str) -> NetworkRecord | None:
        """The scan's network of that kind in that atlas, if it has one."""
        held = self.atlases.get(atlas)
        return held.networks.get(kind) if held else None
