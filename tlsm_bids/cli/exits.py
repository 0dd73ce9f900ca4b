"""Runs a command so that whatever happens ends in one plain message and an exit code."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import NoReturn

from tlsm_bids.commands.console import log, showing_messages
from tlsm_bids.model.errors import as_tlsm_error

_BLAS_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class _Terminated(BaseException):
    """A scheduler, or `kill`, asked the run to stop."""


def run_guarded(command: Callable[[Sequence[str]], int], argv: Sequence[str] | None) -> int:
    """Call `command` with the arguments. A traceback is shown only with ``-v``."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    verbose = bool({"-v", "--verbose"} & set(arguments))
    if argv is None:
        # Work is spread over processes; set before NumPy loads, so that it starts no threads.
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, _terminate)
    with showing_messages(verbose=verbose, quiet=bool({"-q", "--quiet"} & set(arguments))):
        try:
            return command(arguments)
        except (KeyboardInterrupt, _Terminated) as stop:
            log.error("Interrupted. Run the same command again to go on from here.")
            return 130 if isinstance(stop, KeyboardInterrupt) else 143
        except BrokenPipeError:  # the reader of our output, such as `head`, has gone
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except Exception as cause:
            error = as_tlsm_error(cause)
            log.error("%s", error, exc_info=verbose)
            return error.exit_code


def _terminate(*_: object) -> NoReturn:
    raise _Terminated
