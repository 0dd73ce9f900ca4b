"""Files of costly views: one scan's in the output folder, and several scans' in the work folder."""

import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlsm_bids.core.model.errors import DataError
from tlsm_bids.core.stages.kept import KeptVectors
from tlsm_bids.core.stages.options import specification
from tlsm_bids.core.stages.person import Person
from tlsm_bids.core.stages.views import View, checked_vector
from tlsm_bids.derivatives.files import damaged, replacing, write_sidecar

#: By a view's complete specification.
Vectors = Mapping[str, NDArray[Any]]

_DESCRIPTION = (
    "An array for each view, named by its specification. It has a value for each pair of regions, "
    "in the order of the upper triangle's rows, and NaN where a region is unusable."
)


def compute_views(person: Person, views: Iterable[View]) -> Vectors:
    """The person's vector in each of the views that their data can give."""
    found = {}
    for view in views:
        with suppress(DataError):  # a test that asks for the view will say why it is absent
            vector = checked_vector(view, person, None)
            found[specification(view, complete=True)] = vector.astype(np.float32)
    return found


def write_views(path: Path, vectors: Vectors, about: Mapping[str, Any]) -> None:
    """Save one scan's views."""
    with replacing(path) as partial:
        np.savez(partial, allow_pickle=False, **vectors)
    write_sidecar(path, {"Description": _DESCRIPTION, "Views": list(vectors), **about})


def read_views(path: Path) -> Vectors:
    """Read what `write_views` wrote."""
    try:
        with path.open("rb") as file:
            return dict(np.load(file, allow_pickle=False))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise damaged(path, error) from error


def write_cohort_views(path: Path, by_scan: Iterable[tuple[int, Vectors]]) -> Path:
    """Save several scans' views, holding only one scan's in memory."""
    with zipfile.ZipFile(path, "w") as archive:
        for scan, vectors in by_scan:
            for spec, vector in vectors.items():
                with archive.open(f"{scan} {spec}", "w") as entry:
                    np.save(entry, vector)
    return path


@contextmanager
def opening_cohort_views(paths: Sequence[str]) -> Iterator[KeptVectors]:
    """The vectors in these files of `write_cohort_views`, each read when it is asked for."""
    with ExitStack() as stack:
        archives = [stack.enter_context(zipfile.ZipFile(path)) for path in paths]
        holding = {name: archive for archive in archives for name in archive.namelist()}

        def read(spec: str, scan: int) -> NDArray[Any] | None:
            if (name := f"{scan} {spec}") not in holding:
                return None
            with holding[name].open(name) as entry:
                return np.lib.format.read_array(entry)

        yield KeptVectors(read)
