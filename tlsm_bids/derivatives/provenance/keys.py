"""Keys: digests of a step's settings, its inputs' content and its algorithm's version."""

import dataclasses
import functools
import hashlib
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.core import model
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.scans import InputPlan
from tlsm_bids.core.model.settings import Topology
from tlsm_bids.core.model.version import VERSION
from tlsm_bids.core.stages.contracts import Filtration, Measure
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.stages.views import View
from tlsm_bids.derivatives.provenance.algorithms import VERSIONS
from tlsm_bids.inputs.formats.nifti import part_of_pair

#: A file up to this size, such as a mask or a table, is read whole every time.
SMALL_BYTES = 16 << 20
_SAMPLE_BYTES = 1 << 16
#: A file that changed more recently than this gets no stamp, because a file system with a coarse
#: clock could give its next change the same time.
_SETTLING_SECONDS = 2.0


class FileDigests:
    """Gives each file's digest, reading a large file only if it may have changed.

    A large file's stamp holds its size, its times, its inode and a sample of both ends. Replacing
    or swapping it changes the stamp, even if its size and modification time are kept.
    """

    def __init__(self) -> None:
        self._earlier: dict[tuple[Path, str], str] = {}
        self._found: dict[Path, tuple[str, str]] = {}

    def __call__(self, path: Path) -> str:
        """The digest; empty if the file cannot be read. That of an ``.img`` covers its header."""
        header, voxels = part_of_pair(path, "hdr"), part_of_pair(path, "img")
        if header == voxels:
            return self._look(path)[0]
        parts = [self._look(part)[0] for part in (header, voxels)]
        return hashlib.sha256("".join(parts).encode()).hexdigest() if all(parts) else ""

    def stamp(self, path: Path) -> str:
        """What to give to `remember` in a later run; empty for a small file, or a NIfTI pair."""
        is_pair = part_of_pair(path, "hdr") != part_of_pair(path, "img")
        return "" if is_pair else self._look(path)[1]

    def remember(self, path: Path, stamp: str, digest: str) -> None:
        """Take `digest` for the file's, if it still has this stamp."""
        if stamp:
            self._earlier[path, stamp] = digest

    def read_all(self, paths: Iterable[Path], threads: int, advance: Callable[[], None]) -> None:
        """Digest files side by side, calling `advance` after each."""
        pool = ThreadPoolExecutor(threads)
        try:
            for _ in pool.map(self, paths):
                advance()
        finally:
            pool.shutdown(cancel_futures=True)

    def _look(self, path: Path) -> tuple[str, str]:
        if path not in self._found:
            try:
                self._found[path] = self._read(path)
            except OSError:
                self._found[path] = "", ""
        return self._found[path]

    def _read(self, path: Path) -> tuple[str, str]:
        if not path.is_file():  # opening a pipe would wait for ever
            return "", ""
        with path.open("rb") as file:
            status, stamp = os.fstat(file.fileno()), ""
            if status.st_size > SMALL_BYTES and time.time() - status.st_ctime > _SETTLING_SECONDS:
                ends = hashlib.sha256(file.read(_SAMPLE_BYTES))
                file.seek(-_SAMPLE_BYTES, os.SEEK_END)
                ends.update(file.read())
                file.seek(0)
                state = (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
                stamp = ":".join([*map(str, state), ends.hexdigest()[:16]])
            known = self._earlier.get((path, stamp))
            return known or hashlib.file_digest(file, "sha256").hexdigest(), stamp


def cache_key(*parts: Any, digests: FileDigests | None = None) -> str:
    """A digest of `parts`, in which a path stands for its file's content.

    A dataclass's field that has its default is left out, so adding a field changes no key.
    """
    key, content = hashlib.sha256(), digests or FileDigests()
    for leaf in _leaves(parts):
        if isinstance(leaf, np.ndarray):
            key.update(f"{leaf.dtype}{leaf.shape}".encode() + leaf.tobytes())
        else:
            key.update(f"{content(leaf) if isinstance(leaf, Path) else repr(leaf)},".encode())
    return key.hexdigest()[:24]


def work_key(step: str, *parts: Any, digests: FileDigests | None = None) -> str:
    """The key of a step's result, which is used again only by the same release."""
    return cache_key(step, VERSIONS[step], VERSION, parts, digests=digests)


@functools.cache
def classes_key() -> str:
    """A digest of the source of the classes that are pickled in the work folder."""
    return cache_key(sorted(Path(model.__file__).parent.glob("*.py")))


def measure_key(registry: Registry, spec: str) -> str:
    """A digest of how region series become a network."""
    return cache_key(registry.fingerprint(Measure, spec), VERSIONS["estimate_network"])


def diagram_key(registry: Registry, topology: Topology) -> str:
    """A digest of how a whole network becomes a diagram."""
    fingerprint = registry.fingerprint(Filtration, topology.filtration)
    version = VERSIONS["compute_diagram"]
    return cache_key(fingerprint, topology.distance, topology.dimension, version)


def views_key(registry: Registry, topology: Topology) -> str:
    """A digest of how a whole network becomes the views that the participant level saves."""
    views = [registry.fingerprint(View, spec) for spec in defaults.STORED_VIEWS]
    return cache_key(diagram_key(registry, topology), views)


def versions_for(plan: InputPlan) -> dict[str, int]:
    """The versions of the steps that make a scan's series and lesion."""
    steps = []
    if plan.raw is not None:
        steps += ["preprocess_anatomy", "preprocess_bold"] if plan.runs else ["preprocess_anatomy"]
    if plan.lesion is not None:
        steps += ["place_mask", "measure_lesion"]
    if plan.runs:
        steps += ["extract_series", "join_runs"]
    if plan.region_files:
        steps.append("read_regions")
    return {step: VERSIONS[step] for step in steps}


def paths_in(value: Any) -> list[Path]:
    """Every path inside a plan."""
    return list(dict.fromkeys(leaf for leaf in _leaves(value) if isinstance(leaf, Path)))


def changed_fields(value: Any) -> dict[str, Any]:
    """The fields of a dataclass that do not have their default."""
    found = {field: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {
        field.name: own
        for field, own in found.items()
        if isinstance(own, np.ndarray) or own != field.default
    }


def _leaves(value: Any) -> Iterator[Any]:
    if dataclasses.is_dataclass(value):
        value = changed_fields(value)
    if isinstance(value, Mapping):
        value = list(value.items())
    elif isinstance(value, set | frozenset):
        value = sorted(value)
    if isinstance(value, list | tuple):
        yield len(value)
        for item in value:
            yield from _leaves(item)
    else:
        yield value
