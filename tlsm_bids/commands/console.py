"""What the user sees while a command runs."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tlsm_bids.derivatives.files import cannot_write

log = logging.getLogger("tlsm")

_REDRAW_SECONDS = 0.1
_LINE_SECONDS = 15.0


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[..., None]]:
    """Show a bar, and give ``advance(steps=1, detail="")`` to move it.

    A log file or a batch job gets a line now and then instead of a bar.
    """
    if sys.stderr.isatty() and log.isEnabledFor(logging.INFO):
        with _bar(description, total) as advance:
            yield advance
    else:
        yield _lines(description, total)


@contextmanager
def _bar(description: str, total: int) -> Iterator[Callable[..., None]]:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[detail]}", markup=False),
    )
    # No drawing thread: workers are forked while the bar is up.
    with bars.Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False
    ) as bar:
        task = bar.add_task(description, total=total, detail="")
        drawn = 0.0

        def advance(steps: float = 1, detail: str = "") -> None:
            nonlocal drawn
            bar.update(task, advance=steps, detail=detail)
            if time.monotonic() - drawn > _REDRAW_SECONDS:
                drawn = time.monotonic()
                bar.refresh()

        yield advance


def _lines(description: str, total: int) -> Callable[..., None]:
    done, said = 0.0, time.monotonic()

    def advance(steps: float = 1, detail: str = "") -> None:
        nonlocal done, said
        done += steps
        if time.monotonic() - said > _LINE_SECONDS:
            said = time.monotonic()
            log.info("%s: %.0f%% %s", description, 100 * done / max(total, 1), detail)

    return advance


@contextmanager
def logging_to(path: Path) -> Iterator[None]:
    """Copy every message to a file."""
    try:
        handler = logging.FileHandler(path, encoding="utf-8")
    except OSError as error:
        raise cannot_write(path, error) from error
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    try:
        yield
    except Exception as error:
        handler.handle(log.makeRecord(log.name, logging.ERROR, "", 0, "%s", (error,), None))
        raise
    finally:
        log.removeHandler(handler)
        handler.close()
