"""The processors and the work folder that a run may use."""

import getpass
import hashlib
import os
import tempfile
from pathlib import Path

from tlsm_bids.derivatives.files import cannot_write
from tlsm_bids.model.errors import CannotWriteError, UsageError
from tlsm_bids.model.settings import Settings

_ON_THIS_MACHINE = ("MultiProc", "Linear")


def available_cpus() -> int:
    """The CPUs that this job was really given."""
    limits = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS"):
        if os.environ.get(name, "").isdigit():
            limits.append(int(os.environ[name]))
    return max(1, min(limits))


def work_folder(settings: Settings) -> Path:
    """A folder for this output's intermediate files: under ``--work-dir``, else a private one."""
    running = settings.running
    if running.work_dir is None and running.nipype_plugin not in _ON_THIS_MACHINE:
        raise UsageError(
            f"--nipype-plugin {running.nipype_plugin} needs a --work-dir that every node can reach."
        )
    base = running.work_dir or _private_temporary()
    folder = base / f"tlsm-{hashlib.sha256(bytes(settings.output_dir)).hexdigest()[:10]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(folder, error) from error
    return folder


def _private_temporary() -> Path:
    """Nipype unpickles what it finds in its work folder, so nobody else may write there."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    try:
        folder = Path(tempfile.gettempdir()) / f"tlsm-bids-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError as error:
        raise CannotWriteError(
            f"No temporary folder can be made ({error}). Give --work-dir."
        ) from error
    if isinstance(user, int) and (status.st_uid != user or status.st_mode & 0o022):
        raise CannotWriteError(f"{folder} is not private to you. Remove it, or give --work-dir.")
    return folder
