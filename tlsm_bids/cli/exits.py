"""Runs a command so that whatever happens ends in one plain message and an exit code."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NoReturn

from tlsm_bids.commands.console import log, showing_messages
from tlsm_bids.model.errors import as_tlsm_error
from tlsm_bids.workflows.threads import ONE_THREAD


class _Terminated(KeyboardInterrupt):
    """A scheduler, `kill` or a closed terminal asked the run to stop."""

    def __init__(self, number: int) -> None:
        self.number = number


def run_guarded(command: Callable[[Sequence[str]], int], argv: Sequence[str] | None) -> int:
    """Call `command` with the arguments. A traceback is shown only with ``-v``."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    verbose = bool({"-v", "--verbose"} & set(arguments))
    if argv is None:
        # Work is spread over processes; set before NumPy loads, so that it starts no threads.
        os.environ.update(ONE_THREAD)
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


def _stop_cleanly_on_signals() -> None:
    def terminate(number: int, _: object) -> NoReturn:
        raise _Terminated(number)

    for number in signal.valid_signals():
        # Under nohup, SIGHUP is ignored and must stay so.
        wanted = getattr(number, "name", "") in ("SIGTERM", "SIGHUP")
        if wanted and signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, terminate)
