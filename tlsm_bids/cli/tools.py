"""``tlsm``: the commands around the BIDS App."""

import argparse
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from tlsm_bids.cli.command_line import Parser, add_option, run_guarded
from tlsm_bids.cli.import_options import add_import_arguments, run_import_command
from tlsm_bids.cli.options import OPTIONS, Number, Option, path
from tlsm_bids.core.model.settings import Running, Selection
from tlsm_bids.core.model.version import VERSION
from tlsm_bids.tools.replication.settings import (
    EXPERIMENTS,
    QUICK_SIMULATIONS,
    SIMULATIONS,
    ReplicateSettings,
)

_REPLICATE_OPTIONS = (
    Option(
        "experiments",
        f"any of {', '.join(EXPERIMENTS)} (default: all)",
        str,
        "NAME",
        "+",
        choices=EXPERIMENTS,
    ),
    Option(
        "simulations",
        f"simulations a cell (default: {SIMULATIONS}, or {QUICK_SIMULATIONS} with --quick)",
        Number(int, 1, 10_000),
        "N",
    ),
    Option("quick", "leave out groups above 20, and the p-values of 200-point clouds"),
    Option("networks", "a participant-level OUTPUT_DIR; without it, no knock-out", path, "DIR"),
    Option("atlas", "the atlas of those networks, if there are several", str, "NAME"),
    Option(
        "knockout_regions",
        "16 region names, one a line (default: built in for AAL-116 and JHU-189)",
        path,
        "FILE",
    ),
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit code."""
    return run_guarded(_run, argv)


def build_parser() -> Parser:
    """The parser of all the commands."""
    parser = Parser(prog="tlsm", description="Tools around the BIDS App tlsm-bids.")
    parser.add_argument("--version", action="version", version=f"tlsm-bids {VERSION}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(name: str, text: str, *shared: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        for option in (*shared, "verbose", "quiet"):
            add_option(sub, OPTIONS[option], getattr(Running, option))
        return sub

    demo = command(
        "demo",
        "simulate a small stroke cohort, and run both levels on it",
        "random_seed",
        "nprocs",
        "work_dir",
    )
    demo.add_argument("folder", metavar="DIR", type=path, help="where the data and results go")
    kind = demo.add_mutually_exclusive_group()
    kind.add_argument(
        "--masks", action="store_true", help="simulate lesion masks and scores, with no fMRI"
    )
    kind.add_argument(
        "--raw", action="store_true", help="simulate three people's raw images, and preprocess them"
    )
    demo.set_defaults(run=_demo)

    importer = command("import", "turn loose files into a dataset that tlsm-bids reads")
    add_import_arguments(importer)
    importer.set_defaults(run=run_import_command)

    atlas = command("atlas", "list the atlases that have a name, or download one")
    actions = atlas.add_subparsers(metavar="ACTION", required=True)
    actions.add_parser("list", help="show each atlas and its state").set_defaults(run=_atlas_list)
    get = actions.add_parser("get", help="download an atlas, and verify its checksum")
    get.add_argument("name", metavar="NAME", help="JHU, Schaefer100, Schaefer400 or HCP1065")
    get.set_defaults(run=_atlas_get)

    predict = command("predict", "apply a model of `--tests predict` to other people", "plugin")
    predict.add_argument("model", metavar="MODEL", type=path, help="a result-…_model.npz")
    predict.add_argument(
        "output_dir", metavar="OUTPUT_DIR", type=path, help="their participant-level results"
    )
    predict.add_argument(
        "--output", metavar="FILE", type=path, required=True, help="the .tsv table to write"
    )
    predict.add_argument(
        "--phenotype", metavar="FILE", type=path, help="their covariates, and their score if known"
    )
    predict.add_argument(
        "--features", metavar="NAME", nargs="+", default=(), help="only these feature sets' models"
    )
    predict.add_argument(
        "--bids-dir", metavar="DIR", type=path, help="their dataset, if it has moved since"
    )
    for name in ("id_column", "missing_values", "participant_label", "session_label", "task_id"):
        add_option(predict, OPTIONS[name], None)
    predict.set_defaults(run=_predict)

    plugins = command("plugins", "list the stages, their options and their origin", "plugin")
    plugins.set_defaults(run=_plugins)
    text = "try a plugin's stages on simulated people"
    check = plugins.add_subparsers(metavar="ACTION").add_parser("check", help=text)
    check.add_argument("path", metavar="PATH", type=path, nargs="?", help="its file or folder")
    check.add_argument(
        "--stage",
        metavar="SPEC",
        nargs="+",
        default=(),
        help="only these stages, with any options; they may be installed ones",
    )
    check.add_argument(
        "--null-datasets",
        metavar="N",
        type=int,
        default=200,
        help="how many to count false positives in (default: %(default)s)",
    )
    for name in ("random_seed", "verbose"):
        add_option(check, OPTIONS[name], getattr(Running, name))
    check.set_defaults(run=_check_plugin)

    replicate = command("replicate", "rerun the paper's simulations", "random_seed", "nprocs")
    replicate.add_argument(
        "folder", metavar="DIR", type=path, help="where results go; a stopped run goes on there"
    )
    experiments = replicate.add_argument_group("experiments")
    for option in _REPLICATE_OPTIONS:
        add_option(experiments, option, None)
    replicate.set_defaults(run=_replicate)
    return parser


def _run(arguments: Sequence[str]) -> int:
    parsed = build_parser().parse_args(arguments)
    code: int = parsed.run(parsed)
    return code


def _demo(arguments: argparse.Namespace) -> int:
    from tlsm_bids.tools.demo import run_demo, run_masks_demo, run_raw_demo

    seed = arguments.random_seed or 0
    running = Running(random_seed=seed, nprocs=arguments.nprocs, work_dir=arguments.work_dir)
    if arguments.masks:
        return run_masks_demo(arguments.folder, running)
    return (run_raw_demo if arguments.raw else run_demo)(arguments.folder, running)


def _atlas_list(arguments: argparse.Namespace) -> int:
    from tlsm_bids.tools.atlas import list_atlases

    return list_atlases()


def _atlas_get(arguments: argparse.Namespace) -> int:
    from tlsm_bids.tools.atlas import get_atlas

    return get_atlas(arguments.name)


def _predict(arguments: argparse.Namespace) -> int:
    from tlsm_bids.tools.predict.command import Request, run_predict

    names = ("participant_label", "session_label", "task_id")
    chosen: dict[str, Any] = {name: tuple(getattr(arguments, name) or ()) for name in names}
    request = Request(
        model=arguments.model,
        output_dir=arguments.output_dir,
        output=arguments.output,
        phenotype=arguments.phenotype,
        id_column=arguments.id_column,
        missing_values=arguments.missing_values or (),
        bids_dir=arguments.bids_dir,
        features=tuple(dict.fromkeys(arguments.features)),
        selection=Selection(**chosen),
        plugin=arguments.plugin or (),
    )
    return run_predict(request)


def _plugins(arguments: argparse.Namespace) -> int:
    from tlsm_bids.tools.plugins import list_plugins

    return list_plugins(arguments.plugin or ())


def _check_plugin(arguments: argparse.Namespace) -> int:
    from tlsm_bids.tools.plugin_check.command import check_plugin

    seed = arguments.random_seed or 0
    return check_plugin(arguments.path, arguments.stage, arguments.null_datasets, seed)


def _replicate(arguments: argparse.Namespace) -> int:
    from tlsm_bids.tools.replication.command import run_replicate

    given = {field.name: getattr(arguments, field.name) for field in fields(ReplicateSettings)}
    given["experiments"] = tuple(arguments.experiments or ())
    given["random_seed"] = arguments.random_seed or 0
    return run_replicate(ReplicateSettings(**given))
