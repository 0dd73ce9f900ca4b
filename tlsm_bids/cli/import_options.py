"""The options of ``tlsm import``."""

import argparse
from dataclasses import fields
from pathlib import Path

from tlsm_bids.cli.command_line import add_option
from tlsm_bids.cli.options import OPTIONS
from tlsm_bids.core.model.errors import UsageError
from tlsm_bids.core.model.import_settings import ImportSettings

_PATTERNS = (
    "A PATTERN holds {participant}, and may hold {session}, {run}, any {column} of the table, "
    "and * or ?. Put it in quotes, as in 'data/{participant}_rest.csv'."
)


def add_import_arguments(parser: argparse.ArgumentParser) -> None:
    """Give `parser` the import's arguments."""
    parser.add_argument("dest", metavar="DEST", type=_path, help="the dataset folder to write")
    add_option(parser, OPTIONS["nprocs"], None)

    people = parser.add_argument_group("people")
    people.add_argument(
        "--participants",
        metavar="TABLE",
        type=_path,
        help="IDs and scores, as text, a workbook, or a file of SPSS or Stata; required, but for "
        "--network",
    )
    people.add_argument(
        "--id-column",
        metavar="NAME",
        help="the table's column of IDs (default: participant_id, subject, ID or the like)",
    )
    people.add_argument(
        "--event",
        metavar="NAME",
        help="the rows to use of a table with several for each person, such as REDCap's export",
    )
    add_option(people, OPTIONS["missing_values"], None)

    files = parser.add_argument_group("files", _PATTERNS)
    source = files.add_mutually_exclusive_group()
    source.add_argument(
        "--timeseries",
        metavar="PATTERN",
        help="region time series: text, a workbook, .npy, .mat or CIFTI",
    )
    files.add_argument(
        "--matrices",
        metavar="PATTERN",
        help="connectivity matrices in the same formats, or one stack of everyone's",
    )
    source.add_argument(
        "--niistat", metavar="DIR", type=_path, help="a folder with NiiStat's .mat for each person"
    )
    files.add_argument(
        "--weights",
        metavar="PATTERN",
        help="structural matrices, to hold beside functional --matrices",
    )
    files.add_argument(
        "--network",
        metavar="NAME",
        help="add these --matrices or --weights under this name to the people who are already "
        "imported in DEST",
    )
    files.add_argument("--lesions", metavar="PATTERN", help="lesion masks in MNI space")
    add_option(files, OPTIONS["lesion_space"], None)
    files.add_argument(
        "--values",
        choices=("correlation", "fisher-z", "distance", "weights", "disconnection"),
        help="what the matrices hold (default: correlation); weights are streamline counts or "
        "other strengths, where 0 is no connection; disconnection is how much of each connection "
        "a lesion cuts",
    )
    files.add_argument(
        "--condition", metavar="NAME", help="the condition to read, of CONN's series with several"
    )
    files.add_argument(
        "--in-order",
        choices=("people", "regions"),
        action="append",
        default=[],
        help="say that a stack with no IDs is in the order of the table's people, or that files "
        "with no names are in the order of the atlas's regions; can be given twice",
    )
    files.add_argument(
        "--layout",
        choices=("time-by-regions", "regions-by-time", "upper-rows", "lower-rows"),
        help="how series are stored (default: told by the number of regions), or which triangle "
        "a list of edges runs along",
    )

    regions = parser.add_argument_group("regions")
    regions.add_argument(
        "--atlas",
        metavar="NAME[=IMAGE]",
        help="one of `tlsm atlas list`, or any name; without an image there are no lesion loads",
    )
    regions.add_argument(
        "--atlas-labels",
        metavar="FILE",
        type=_path,
        help="the atlas's label table (default: the one beside its image)",
    )
    add_option(regions, OPTIONS["atlas_space"], None)
    regions.add_argument(
        "--columns",
        metavar="FILE",
        type=_path,
        help="the files' region names in their order, if that is not the atlas's",
    )


def run_import_command(args: argparse.Namespace) -> int:
    """Run the import that `args` describe, and return the exit code: 1 if a file was left out."""
    from tlsm_bids.tools.importing.adding import earlier_table
    from tlsm_bids.tools.importing.command import run_import

    if args.participants is None and args.network is None:
        raise UsageError("Give the table of people, with --participants.")
    args.participants = args.participants or earlier_table(args.dest)
    summary = run_import(
        ImportSettings(**{f.name: getattr(args, f.name) for f in fields(ImportSettings)}),
        args.nprocs,
    )
    return 1 if summary.unusable else 0


def _path(text: str) -> Path:
    return Path(text).expanduser().absolute()
