"""Parses the command line, and turns the way a command ends into a message and an exit code.

`build_parser` is for ``tlsm-bids``. The rest serves ``tlsm`` too.
"""

import argparse
import io
import math
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from tlsm_bids.cli.options import PRESETS, SECTIONS, Option, path
from tlsm_bids.core.model.errors import UsageError, as_tlsm_error, nearest
from tlsm_bids.core.model.limits import ONE_THREAD
from tlsm_bids.core.model.settings import Settings
from tlsm_bids.core.model.version import VERSION
from tlsm_bids.workflows.engine.console import log, showing_messages


class Parser(argparse.ArgumentParser):
    """Takes no abbreviations, and raises our usage error instead of exiting."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords, allow_abbrev=False)
        # argparse takes -0.5 for a value, but the cuts -0.5,0.5 for an unknown option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        stray = message.partition("unrecognized arguments: --")[2].split(" ")[0].split("=")[0]
        flags = [flag for flag in self._option_string_actions if "_" not in flag]
        offer = f" {nearest(f'--{stray}', flags)}" if stray else ""
        advice = offer if "Did you mean" in offer else ""
        raise UsageError(f"{message[0].upper()}{message[1:]}.{advice} See `{self.prog} --help`.")


class _AppParser(Parser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Where several names after ``--network`` would swallow the folders, it takes one."""
        words = list(sys.argv[1:] if args is None else args)
        try:
            return super().parse_known_args(words, namespace)
        except UsageError as error:
            if "--network" not in words[:-1] or "are required" not in str(error):
                raise
        at = words.index("--network")
        words[at : at + 2] = [f"--network={words[at + 1]}"]
        return super().parse_known_args(words, namespace)


class _Describe(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from tlsm_bids.cli.descriptor import descriptor_json

        print(descriptor_json(parser), flush=True)
        parser.exit()


def build_parser() -> Parser:
    """The parser of ``tlsm-bids``.

    An option that is not given stays out of the namespace, so that a config file can set it.
    """
    parser = _AppParser(
        prog="tlsm-bids",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Topological lesion-symptom mapping: which loops in the brain's network go "
        "with an impairment?",
        epilog="`tlsm demo DIR` shows a whole run, and `tlsm plugins` lists the stages.",
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument(
        "bids_dir",
        metavar="BIDS_DIR",
        type=path,
        help="a dataset with fMRIPrep's output, or the output of fMRIPrep, XCP-D, "
        "giga_connectome or `tlsm import`",
    )
    parser.add_argument("output_dir", metavar="OUTPUT_DIR", type=path, help="where results go")
    parser.add_argument(
        "level", metavar="{participant,group}", help="make each person's network, or test them"
    )
    parser.add_argument("--version", action="version", version=f"tlsm-bids {VERSION}")
    parser.add_argument(
        "--bids-exec-spec", action=_Describe, nargs=0, help="print a Boutiques descriptor and exit"
    )
    parser.add_argument("--preset", choices=list(PRESETS), help="start from the paper's settings")
    parser.add_argument(
        "--config", metavar="FILE", type=path, help="options in TOML; they override the preset"
    )
    for section, (title, options) in SECTIONS.items():
        group = parser.add_argument_group(title)
        for option in options:
            add_option(group, option, getattr(getattr(Settings, section), option.name))
    return parser


def add_option(group: Any, option: Option, default: Any) -> None:
    """Add an option, with its other spellings, to a parser or to one of its groups."""
    keywords: dict[str, Any] = {"dest": option.name}
    if option.read is None:
        keywords["action"] = argparse.BooleanOptionalAction if default else "store_true"
    else:
        keywords |= {"type": _explaining(option.read), "metavar": option.metavar}
        keywords |= {"nargs": option.count, "choices": option.choices or None}
        if option.count == "+":
            keywords["action"] = "extend"
        if option.repeats:
            keywords["action"] = "append"
    values = default if isinstance(default, tuple) else () if default is None else (default,)
    shown = " ".join(
        f"{v:g}" if isinstance(v, float) else "on" if v is True else str(v) for v in values
    )
    text = option.help + (f" (default: {shown})" if values and default is not False else "")
    short = [alias for alias in option.aliases if not alias.startswith("--")]
    group.add_argument(*short, option.flag, help=text.replace("%", "%%"), **keywords)
    # The spellings of other BIDS Apps work, and do not crowd the help.
    others = {f"--{option.name}", *option.aliases} - {option.flag, *short}
    if others:
        group.add_argument(*sorted(others), help=argparse.SUPPRESS, **keywords)


def _explaining(read: Callable[[str], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return read(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{error}, not {text!r}") from None

    return convert


class _Terminated(KeyboardInterrupt):
    """Ctrl-C, a scheduler, `kill` or a closed terminal asked the run to stop."""

    def __init__(self, number: int) -> None:
        self.number = number


def run_guarded(command: Callable[[Sequence[str]], int], argv: Sequence[str] | None) -> int:
    """Call `command` with the arguments. A traceback is shown only with ``-v``."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    verbose = bool({"-v", "--verbose"} & set(arguments))
    if argv is None:
        # Work is spread over processes; set before NumPy loads, so that it starts no threads.
        os.environ.update(ONE_THREAD)
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A batch job's locale may lack the letters of a score's name.
            sys.stdout.reconfigure(errors="backslashreplace")
        if threading.current_thread() is threading.main_thread():
            _stop_cleanly_on_signals()
    with showing_messages(verbose=verbose, quiet=bool({"-q", "--quiet"} & set(arguments))):
        try:
            return command(arguments)
        except KeyboardInterrupt as stop:
            with suppress(OSError):  # the terminal may be gone
                log.error("Interrupted. Run the same command again to go on from here.")
            return 128 + (stop.number if isinstance(stop, _Terminated) else signal.SIGINT)
        except BrokenPipeError:  # the reader of our output, such as `head`, has gone
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except Exception as cause:
            error = as_tlsm_error(cause)
            log.error("%s", error, exc_info=verbose)
            return error.exit_code


#: A second signal within this time is taken for a copy of the first, and is ignored.
_REPEAT_SECONDS = 3


def _stop_cleanly_on_signals() -> None:
    last = -math.inf

    def terminate(number: int, _: object) -> None:
        nonlocal last
        # A launcher forwards the Ctrl-C that we also get directly. That must not stop the cleanup.
        if time.monotonic() - last > _REPEAT_SECONDS:
            last = time.monotonic()
            raise _Terminated(number)

    for number in signal.Signals:
        # Under nohup, SIGHUP is ignored and must stay so.
        ignored = signal.getsignal(number) is signal.SIG_IGN
        if number.name in ("SIGINT", "SIGTERM", "SIGHUP") and not ignored:
            signal.signal(number, terminate)
