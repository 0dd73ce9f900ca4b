"""Everything that a run was asked to do. Each field is the command-line option of that name."""

from dataclasses import dataclass
from pathlib import Path

from tlsm_bids.core.model import defaults


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which data to use. Labels carry no ``sub-``, ``ses-`` or ``task-``."""

    participant_label: tuple[str, ...] = ()
    session_label: tuple[str, ...] = ()
    #: Empty means the resting-state task.
    task_id: tuple[str, ...] = ()
    bids_filter_file: Path | None = None
    skip_bids_validation: bool = False
    #: ``NAME`` or ``NAME=IMAGE``. Empty means AAL, or the atlas that the data came with.
    atlas: tuple[str, ...] = ()
    atlas_labels: Path | None = None
    atlas_space: str | None = None


@dataclass(frozen=True, kw_only=True)
class Running:
    """How to run. Only the seed and the plugins can change a number."""

    plugin: tuple[Path, ...] = ()
    random_seed: int = 0
    #: None means the CPUs that the job was given.
    nprocs: int | None = None
    mem_mb: int | None = None
    work_dir: Path | None = None
    nipype_plugin: str = "MultiProc"
    nipype_plugin_args: str | None = None
    write_graph: bool = False
    dry_run: bool = False
    no_reports: bool = False
    reports_only: bool = False
    verbose: bool = False
    quiet: bool = False


@dataclass(frozen=True, kw_only=True)
class Topology:
    """How a network becomes a diagram."""

    filtration: str = defaults.FILTRATION
    distance: str = "1-r"
    dimension: int = 1


@dataclass(frozen=True, kw_only=True)
class Sources:
    """Where the participant level finds its images."""

    derivatives: Path | None = None
    preprocess: str = "auto"
    lesions: str | None = None
    #: The template of masks whose name and sidecar do not say which.
    lesion_space: str | None = None
    missing_lesion: str = "error"
    #: ``COLUMN=VALUE``: people with no lesion.
    controls: str | None = None
    space: str | None = None


@dataclass(frozen=True, kw_only=True)
class Cleaning:
    """How BOLD becomes region series."""

    #: Strategy names and confound columns.
    confounds: tuple[str, ...] = ("motion+tissue",)
    #: Pass band in Hz; 0 leaves that side open.
    band: tuple[float, ...] = (0.01, 0.1)
    #: In mm; 0 censors nothing.
    fd_thresh: float = 0.5
    #: None means those that fMRIPrep marked.
    dummy_scans: int | None = None
    min_time: float = 120.0
    smoothing: float = 0.0
    lesion_ica: bool = True
    ica_rule: str = "guarded"
    ica_components: int = 40
    lesion_policy: str = "exclude"
    min_coverage: float = 0.5


@dataclass(frozen=True, kw_only=True)
class Networks:
    """Which networks are made, and whether lag is measured."""

    connectivity: tuple[str, ...] = (defaults.MEASURE,)
    lag: bool = False
    tractogram: Path | None = None
    tractogram_space: str | None = None
    tracts: str | None = None
    tracts_space: str | None = None


@dataclass(frozen=True, kw_only=True)
class Question:
    """Who is compared with whom."""

    score: tuple[str, ...] = ()
    phenotype: Path | None = None
    id_column: str | None = None
    where: tuple[str, ...] = ()
    split: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    #: Columns of numbers that name categories, and those that are amounts.
    categories: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    #: Each is a code, ``none``, or one of those after ``COLUMN=``.
    missing_values: tuple[str, ...] = ()
    #: ``auto`` holds lesion size, side and overall strength fixed; ``none`` only the covariates.
    adjust: str = "auto"
    blocks: str | None = None
    site: str | None = None
    paired: tuple[str, ...] = ()
    pick_session: str | None = None
    exclude: tuple[str, ...] = ()
    #: People who look like copies of each other, and are not.
    not_copies: tuple[str, ...] = ()
    #: Whether each score is adjusted for the others; and two scores whose difference is tested.
    specific: bool = False
    difference: tuple[str, ...] = ()
    moderator: str | None = None
    repeated: bool = False
    #: Whether right-sided lesions are flipped to the left, or each side has rows of its own.
    mirror: bool = False
    each_side: bool = False
    case: tuple[str, ...] = ()
    #: ``COLUMN=VALUE``: the people whom a case is compared with.
    reference: str | None = None


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """How the group level tests."""

    tests: tuple[str, ...] = ()
    summaries: tuple[str, ...] = ()
    kernel: tuple[str, ...] = (defaults.KERNEL,)
    #: For single cases. Empty means the default ones.
    views: tuple[str, ...] = ()
    #: Empty means Pearson's, or the only one that there is.
    network: tuple[str, ...] = ()
    regions: str | None = None
    #: ``NAME`` or ``NAME=IMAGE``. Empty means the analysed atlas.
    peak_atlas: tuple[str, ...] = ()
    #: As ``--tracts``. None means the participant level's, if it had any.
    peak_tracts: str | None = None
    lobes: Path | None = None
    cycles: tuple[str, ...] = ("all",)
    missing_nodes: str = "drop"
    empty_diagrams: str = "keep"
    #: None means each test's own number.
    permutations: int | None = None
    no_checks: bool = False
    name: str | None = None
    overwrite: bool = False


@dataclass(frozen=True, kw_only=True)
class Settings:
    """One run of the BIDS App. Paths are absolute."""

    bids_dir: Path
    output_dir: Path
    level: str
    selection: Selection = Selection()
    running: Running = Running()
    topology: Topology = Topology()
    sources: Sources = Sources()
    cleaning: Cleaning = Cleaning()
    networks: Networks = Networks()
    question: Question = Question()
    analysis: Analysis = Analysis()


#: The parts of `Settings` that each level reads.
SECTIONS_OF_LEVEL = {
    "participant": ("selection", "running", "topology", "sources", "cleaning", "networks"),
    "group": ("selection", "running", "topology", "question", "analysis"),
}
#: Options of the group level that ``--controls`` reads too.
FOR_CONTROLS = ("phenotype", "id_column")
