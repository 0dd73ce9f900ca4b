"""Locks between runs that share an output folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tlsm_bids.derivatives.files import cannot_write
from tlsm_bids.model.errors import CannotWriteError


@contextmanager
def locked(root: Path, name: str, *, wait: bool) -> Iterator[None]:
    """Hold the lock `name` of a folder. The system frees it if the holder dies."""
    import filelock

    path = root / ".locks" / f"{name}.lock"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(path, timeout=-1 if wait else 0, mode=0o666)
        lock.acquire()
    except filelock.Timeout:
        raise CannotWriteError(
            f"Another run is writing {name} in {root}. Wait for it to end, or use another --name."
        ) from None
    except OSError as error:
        raise cannot_write(path, error) from error
    try:
        yield
    finally:
        lock.release()
