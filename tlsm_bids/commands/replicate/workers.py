"""Spreads jobs over processes."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

from tlsm_bids.model.errors import TlsmError

T = TypeVar("T")


@contextmanager
def finishing(
    jobs: Mapping[int, Callable[[], T]], processes: int
) -> Iterator[Iterator[tuple[int, T]]]:
    """Give each job's number and value as it ends. No worker outlives the block."""
    processes = min(processes, len(jobs))
    if processes <= 1:
        yield ((number, job()) for number, job in jobs.items())
        return
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(processes, context, _start_worker)
    try:
        numbers = {pool.submit(job): number for number, job in jobs.items()}
        yield ((numbers[future], future.result()) for future in as_completed(numbers))
    except BrokenProcessPool as error:
        raise TlsmError(
            "A worker was killed, most likely for using too much memory. Run again with a lower "
            "--nprocs: the finished simulations are kept."
        ) from error
    finally:
        for worker in list((pool._processes or {}).values()):
            worker.kill()
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Leave Ctrl-C to the main process, and end when that process does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def follow_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
