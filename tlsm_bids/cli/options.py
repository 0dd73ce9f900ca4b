"""Every option of the BIDS App, as data: the parser, config files and the descriptor share it.

An option's default is that of the field of the same name in `model.settings`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.limits import MAX_PERMUTATIONS
from tlsm_bids.core.model.spaces import ASSUMED, is_specific


@dataclass(frozen=True)
class Number:
    """Reads a number in a range."""

    kind: type[int] | type[float]
    least: float
    most: float = math.inf

    def __call__(self, text: str) -> float:
        try:
            value = self.kind(text)
        except ValueError:
            value = math.nan
        if not (self.least <= value <= self.most and math.isfinite(value)):
            limits = (
                f"from {self.least:,} to {self.most:,}"
                if self.most < math.inf
                else f"of {self.least} or more"
            )
            raise ValueError(f"must be {'a whole' if self.kind is int else 'a'} number {limits}")
        return value


@dataclass(frozen=True)
class BidsLabel:
    """Reads a BIDS label, with or without its prefix."""

    prefix: str

    def __call__(self, text: str) -> str:
        return text if self.names_file(text) else text.removeprefix(self.prefix)

    @staticmethod
    def names_file(text: str) -> bool:
        """Whether the text is the path of a list of labels. No label has a slash or an ending."""
        return "/" in text or text.lower().endswith((".txt", ".tsv", ".csv", ".lst", ".list"))


def path(text: str) -> Path:
    """Read a path."""
    return Path(text).expanduser().resolve()


def _dummy_scans(text: str) -> float | None:
    return None if text == "auto" else Number(int, 0)(text)


@dataclass(frozen=True)
class Option:
    """One option. With no `read`, it is a switch."""

    name: str
    help: str
    read: Callable[[str], Any] | None = None
    metavar: str | tuple[str, ...] | None = None
    #: ``+`` for one or more values, or their exact number.
    count: str | int | None = None
    choices: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    #: Whether it takes one value at a time, and can be given again for more.
    repeats: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


def template(text: str) -> str:
    """Read the name of one of the templates that can be warped to each other."""
    if not is_specific(name := text.removeprefix("space-")):
        raise ValueError("must be MNI152NLin6Asym, MNI152NLin2009cAsym, MNIColin27 or a variant")
    return name


def _choice(name: str, help: str, *choices: str) -> Option:
    return Option(name, help, str, choices=choices)


_SELECTION = (
    Option(
        "participant_label",
        "participants, with or without sub-, or a text file that lists them",
        BidsLabel("sub-"),
        "LABEL",
        "+",
    ),
    Option(
        "session_label",
        "sessions, with or without ses-",
        BidsLabel("ses-"),
        "LABEL",
        "+",
        aliases=("--session-id", "--session_id"),
    ),
    Option(
        "task_id",
        "tasks (default: rest)",
        BidsLabel("task-"),
        "LABEL",
        "+",
        aliases=("--task-label", "--task_label"),
    ),
    Option("bids_filter_file", "JSON of further BIDS filters, as in fMRIPrep", path, "FILE"),
    Option(
        "skip_bids_validation",
        "do not run the BIDS validator on a raw dataset",
        aliases=("--skip_bids_validator", "--skip-bids-validator"),
    ),
    Option("atlas", "atlases (default: AAL, or the imported one)", str, "NAME[=IMAGE]", "+"),
    Option("atlas_labels", "label table of an atlas image, if none lies beside it", path, "FILE"),
    Option("atlas_space", "the atlas's template, whatever its name says", template, "NAME"),
)

_RUNNING = (
    Option("plugin", "also load stages from these .py files or folders", path, "PATH", "+"),
    Option("random_seed", "seed of everything random", Number(int, 0, 2**32 - 1), "N"),
    Option(
        "nprocs",
        "processors to use (default: those that the job was given)",
        Number(int, 1),
        "N",
        aliases=("--n_cpus", "--n-cpus", "--nthreads"),
    ),
    Option(
        "mem_mb",
        "memory that the running steps may use together, in MB",
        Number(int, 1),
        "MB",
        aliases=("--mem",),
    ),
    Option(
        "work_dir",
        "folder for intermediate files (default: a temporary one)",
        path,
        "DIR",
        aliases=("-w",),
    ),
    Option("nipype_plugin", "Nipype engine, such as SLURM", str, "NAME"),
    Option("nipype_plugin_args", "the engine's arguments, as JSON or a JSON file", str, "JSON"),
    Option("write_graph", "save the workflow's graph beside the run's log"),
    Option("dry_run", "print what would be done, and write nothing"),
    Option("no_reports", "draw no figures or pages"),
    Option("reports_only", "draw the reports again from the saved results"),
    Option("verbose", "show details and tracebacks", aliases=("-v",)),
    Option("quiet", "show only warnings, errors and the answer", aliases=("-q",)),
)

_TOPOLOGY = (
    Option("filtration", "filtration, as name[:key=value,...]", str, "SPEC"),
    _choice(
        "distance",
        "how a correlation becomes a distance",
        "1-r",
        "1-abs",
        "sqrt",
        "abs",
        "as-is",
        "rank",
    ),
    Option("dimension", "0 for components, 1 for loops, 2 for voids", Number(int, 0), "N"),
)

_SOURCES = (
    Option("derivatives", "fMRIPrep's output, if not under BIDS_DIR/derivatives", path, "DIR"),
    _choice(
        "preprocess",
        "whether to preprocess raw images; auto does if fMRIPrep's output is not there",
        "auto",
        "always",
        "never",
    ),
    Option("lesions", "lesion masks, with {participant} and {session} in the path", str, "PATTERN"),
    Option(
        "lesion_space",
        f"template of the masks that say only MNI (default: by their grid, or {ASSUMED})",
        template,
        "NAME",
    ),
    _choice(
        "missing_lesion", "what to do with a patient who has no mask", "error", "skip", "proceed"
    ),
    Option("controls", "who has no lesion", str, "COLUMN=VALUE"),
    Option("space", "template space of the BOLD files to use", str, "NAME"),
)

_CLEANING = (
    Option(
        "confounds",
        "motion+tissue, motion, 24P, 36P, aCompCor, gsr, none, or columns by name",
        str,
        "NAME",
        "+",
    ),
    Option("band", "pass band in Hz; 0 leaves a side open", Number(float, 0), ("LOW", "HIGH"), 2),
    Option(
        "fd_thresh",
        "censor volumes that move more than this; 0 censors none",
        Number(float, 0),
        "MM",
    ),
    Option(
        "dummy_scans",
        "first volumes to drop (default: auto, those that fMRIPrep marked)",
        _dummy_scans,
        "N",
    ),
    Option("min_time", "leave out a run with less time than this", Number(float, 0), "SECONDS"),
    Option("smoothing", "FWHM of spatial smoothing", Number(float, 0, 50), "MM"),
    Option("lesion_ica", "remove independent components that overlap the lesion"),
    _choice("ica_rule", "how lesion components are chosen", "guarded", "paper"),
    Option("ica_components", "number of components", Number(int, 2), "N"),
    _choice("lesion_policy", "whether lesioned voxels count in region means", "exclude", "keep"),
    Option(
        "min_coverage",
        "a region with less of its voxels usable is n/a",
        Number(float, 0, 1),
        "SHARE",
    ),
)

_NETWORKS = (
    Option("connectivity", "measures; each makes a network of the series", str, "SPEC", "+"),
    Option("lag", "measure haemodynamic lag, by voxel and by region"),
    Option(
        "tractogram",
        "streamlines in MNI space (.tck, .trk or .trx); makes each mask's network 'spared'",
        path,
        "FILE",
    ),
    Option(
        "tractogram_space",
        f"the tractogram's template (default: by its name, or {ASSUMED})",
        template,
        "NAME",
    ),
    Option(
        "tracts",
        "named tracts: an image of probability maps, a folder of maps or of bundles, or HCP1065",
        str,
        "FILE|FOLDER|NAME",
    ),
    Option(
        "tracts_space",
        f"the tracts' template (default: by their names or grid, or {ASSUMED})",
        template,
        "NAME",
    ),
)

_QUESTION = (
    Option(
        "score", "columns to test; numbers are kept whole, and text is groups", str, "NAME", "+"
    ),
    Option("phenotype", "a further table of scores", path, "FILE"),
    Option("id_column", "that table's column of participant IDs", str, "NAME"),
    Option(
        "where",
        "keep only these people; the first value is the reference. Also !=, <, <=, > and "
        ">=, in quotes",
        str,
        "COLUMN=A,B",
        "+",
    ),
    Option(
        "split",
        "median, tertiles, none, or cuts such as 50,75 (default: whole, or the median for "
        "a test that needs groups)",
        str,
        "SPLIT",
        "+",
    ),
    Option(
        "covariates",
        "columns, or lesion_volume, lesion_side, usable_nodes, mean_fd, retained_time, "
        "acq, mean_strength, sd_strength, homotopic; a:b adds an interaction",
        str,
        "NAME",
        "+",
    ),
    Option("categories", "columns whose numbers name categories", str, "NAME", "+"),
    Option("numbers", "columns whose numbers are amounts", str, "NAME", "+"),
    Option(
        "missing_values",
        "codes that mean a missing value, such as 999, or none; COLUMN=CODE for one column",
        str,
        "CODE",
        "+",
    ),
    _choice(
        "adjust",
        "auto also holds lesion size and side, usable regions and overall strength fixed",
        "auto",
        "none",
    ),
    Option("blocks", "permute only within the levels of this column", str, "NAME"),
    Option("site", "hold this column's sites fixed; predict leaves out each site", str, "COLUMN"),
    Option(
        "paired",
        "compare two sessions within each person",
        BidsLabel("ses-"),
        ("BEFORE", "AFTER"),
        2,
    ),
    Option("pick_session", "first, last or nearest:COLUMN, for people with several", str, "RULE"),
    Option(
        "exclude",
        "leave out these people, or those in a text file",
        BidsLabel("sub-"),
        "LABEL",
        "+",
    ),
    Option(
        "not_copies",
        "these people look like copies of each other, and are not",
        BidsLabel("sub-"),
        "LABEL",
        "+",
    ),
    Option("specific", "hold the other scores fixed in each score's tests"),
    Option("difference", "test the difference of two standardised scores", str, ("A", "B"), 2),
    Option("moderator", "test whether the score's effect depends on this", str, "NAME"),
    Option("repeated", "use all of each person's sessions, and test within people"),
    Option("mirror", "flip right-sided lesions and their networks to the left"),
    Option("each_side", "test the left-sided and the right-sided lesions apart"),
    Option(
        "case", "compare each of these people with --reference", BidsLabel("sub-"), "LABEL", "+"
    ),
    Option("reference", "the people whom a --case is compared with", str, "COLUMN=VALUE"),
)

_ANALYSIS = (
    Option(
        "tests",
        f"statistics (default: {defaults.OMNIBUS_TEST}; for masks alone, {defaults.MASKS_TEST})",
        str,
        "SPEC",
        "+",
    ),
    Option("summaries", "descriptions with no p-value, such as clusters", str, "SPEC", "+"),
    Option(
        "kernel",
        "how diagrams are compared; repeat it for a row with each",
        str,
        "SPEC",
        repeats=True,
    ),
    Option("views", "the views and kernels in which a --case is compared", str, "SPEC", "+"),
    Option(
        "network",
        f"which network, or several to analyse together (default: {defaults.MEASURE}, or the only "
        "one)",
        str,
        "NAME",
        "+",
    ),
    Option("regions", "language, gray, or a file of regions (default: all)", str, "SET|FILE"),
    Option(
        "peak_atlas",
        "atlases that name the peaks of voxel maps (default: the analysed one)",
        str,
        "NAME[=IMAGE]",
        "+",
    ),
    Option(
        "peak_tracts",
        "tracts that name those peaks (default: the participant level's --tracts)",
        str,
        "FILE|FOLDER|NAME",
    ),
    Option("lobes", "table of regions and their lobes, for polygon classes", path, "FILE"),
    Option("cycles", "cycle sets, such as LK1:order=4; each gets its own row", str, "SPEC", "+"),
    _choice(
        "missing_nodes", "what becomes of a person's unusable regions", "drop", "common", "zero"
    ),
    _choice("empty_diagrams", "what becomes of a person with no cycle in a set", "keep", "drop"),
    Option(
        "permutations", "draws (default: each test's own)", Number(int, 1, MAX_PERMUTATIONS), "N"
    ),
    Option("no_checks", "skip the checks and each participant's influence"),
    Option("name", "folder under group/ (default: the scores and tests)", str, "NAME"),
    Option("overwrite", "replace an analysis of that name that had other settings"),
)

#: Each part of the settings, with its title in the help and its options.
SECTIONS: dict[str, tuple[str, tuple[Option, ...]]] = {
    "selection": ("choosing data", _SELECTION),
    "running": ("running", _RUNNING),
    "topology": ("topology", _TOPOLOGY),
    "sources": ("participant level: inputs", _SOURCES),
    "cleaning": ("participant level: cleaning", _CLEANING),
    "networks": ("participant level: networks", _NETWORKS),
    "question": ("group level: design", _QUESTION),
    "analysis": ("group level: analysis", _ANALYSIS),
}

OPTIONS = {option.name: option for _, options in SECTIONS.values() for option in options}

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {
        "atlas": ("AAL",),
        "smoothing": 6.0,
        "ica_rule": "paper",
        "lesion_policy": "keep",
        "kernel": (defaults.PAPER_KERNEL,),
        "cycles": ("LK:order=4", "LK1:order=4", "LK2:order=4"),
        "empty_diagrams": "drop",
        "split": ("median", "tertiles"),
        "adjust": "none",
        "tests": defaults.PAPER_TESTS,
    }
}
