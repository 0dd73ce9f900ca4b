"""Writes the dataset of ``tlsm import``: whole or not at all, and never over anyone's files."""

import hashlib
import io
import os
import shutil
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import CannotWriteError, TlsmError, listing
from tlsm_bids.derivatives.dataset import DESCRIPTION, describe_dataset
from tlsm_bids.derivatives.files import (
    PARTIAL,
    cannot_write,
    copy_file,
    read_json,
    write_json,
    writing,
)
from tlsm_bids.inputs.datasets.imported import ADDED, IMPORT_FORMAT, IMPORT_KEY, atlas_path

_MANIFEST = "logs/files.json"
SUMMARY = "logs/import.txt"
_LOCK = "running.lock"
#: A scratch folder with no lock, such as one of release 0.1.0, is abandoned after this long.
_ABANDONED_SECONDS = 3600
#: File managers leave these, so they do not count as the user's files.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


@contextmanager
def new_dataset(dest: Path) -> Iterator[Path]:
    """Give an empty folder, which becomes `dest` on success.

    `dest` may be absent, empty, or an earlier import with nothing added or edited since.
    """
    dest = dest.resolve()
    with writing(dest):
        _check_replaceable(dest)
        # A container's mount point, or the working folder, can be filled but not renamed.
        in_place = dest.is_dir() and (
            os.path.ismount(dest) or dest == Path.cwd() or not os.access(dest.parent, os.W_OK)
        )
        _remove_leftovers(dest)
        scratch = (dest if in_place else dest.parent) / f"{PARTIAL}import-{uuid.uuid4().hex[:8]}"
        scratch.mkdir(parents=True)
    held = ExitStack()
    try:
        with suppress(OSError, NotImplementedError):  # without locks, leftovers just stay longer
            held.enter_context(FileLock(scratch / _LOCK))
        (scratch / "new").mkdir()
        yield scratch / "new"
        write_json(scratch / "new" / _MANIFEST, _fingerprints(scratch / "new"))
        _check_replaceable(dest)
        (_swap_contents if in_place else _swap_folder)(scratch / "new", dest, scratch / "old")
    except OSError as error:
        raise cannot_write(dest, error) from error
    finally:
        shutil.rmtree(scratch / "new", ignore_errors=True)
        shutil.rmtree(scratch / "old", ignore_errors=True)
        held.close()
        shutil.rmtree(scratch, ignore_errors=True)


def _remove_leftovers(dest: Path) -> None:
    """Remove the folders of imports that were killed. One that is still running holds its lock."""
    for scratch in [f for home in (dest, dest.parent) for f in home.glob(f"{PARTIAL}import-*")]:
        with suppress(OSError, NotImplementedError):  # filelock's Timeout is an OSError
            # An import that was killed during the swap holds the only copy of the earlier dataset.
            is_unmoved = (scratch / "new" / DESCRIPTION).exists()
            if scratch.is_symlink() or ((scratch / "old").exists() and is_unmoved):
                continue
            locked = (scratch / _LOCK).exists() and (scratch / "new").exists()
            if locked or time.time() - scratch.stat().st_mtime > _ABANDONED_SECONDS:
                with FileLock(scratch / _LOCK, timeout=0):
                    shutil.rmtree(scratch, ignore_errors=True)


def write_array(path: Path, values: Floats) -> None:
    """Write into the folder that `new_dataset` gave."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # Saving straight to a file goes through C's buffers, which lose the error of a short write.
    content = io.BytesIO()
    np.save(content, np.ascontiguousarray(values, dtype=np.float64), allow_pickle=False)
    path.write_bytes(content.getbuffer())


def write_imported_atlas(root: Path, atlas: Atlas, built_in: bool) -> None:
    """Describe the atlas, with a copy of its image unless that comes with the product."""
    image = None
    if atlas.image is not None and not built_in:
        import nibabel

        packed = atlas.image.name.lower().endswith(".nii.gz")
        image = atlas_path(root, atlas.name, ".nii.gz")
        if packed:
            copy_file(atlas.image, image)
        else:
            image.parent.mkdir(parents=True)
            nibabel.save(nibabel.load(atlas.image), image)
    described = {**asdict(atlas), "image": image and image.name, "BuiltIn": built_in}
    write_json(atlas_path(root, atlas.name), described)


def write_description(root: Path, name: str, about: Mapping[str, Any]) -> None:
    """Mark `root` as an imported dataset of this format."""
    describe_dataset(root, name, "tlsm import", {IMPORT_KEY: {"Format": IMPORT_FORMAT, **about}})


def _fingerprints(root: Path) -> dict[str, str]:
    """Every file under `root`, with a checksum. Added networks keep checksums of their own."""
    found = {}
    for folder, folders, names in os.walk(root):
        folders[:] = [name for name in folders if not name.startswith(PARTIAL)]
        if Path(folder) == root and ADDED in folders:
            folders.remove(ADDED)
        links = [name for name in folders if Path(folder, name).is_symlink()]
        for path in (Path(folder, name) for name in names + links if name not in _LITTER):
            content = b"" if path.is_symlink() else path.read_bytes()
            found[path.relative_to(root).as_posix()] = hashlib.sha256(content).hexdigest()[:16]
    found.pop(_MANIFEST, None)
    return dict(sorted(found.items()))


def _entries(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if not path.name.startswith(PARTIAL)]


def _check_replaceable(dest: Path) -> None:
    if not dest.exists() or (dest.is_dir() and all(p.name in _LITTER for p in _entries(dest))):
        return
    try:
        written = dict(read_json(dest / _MANIFEST))
    except (TlsmError, TypeError, ValueError):
        raise CannotWriteError(
            f"{dest} exists, and `tlsm import` did not write it. Give a new or empty folder."
        ) from None
    if changed := [name for name, mark in _fingerprints(dest).items() if written.get(name) != mark]:
        raise CannotWriteError(
            f"{dest} is an earlier import with files that were added or edited since: "
            f"{listing(changed, 4)}. Give another folder, or remove this one yourself."
        )


def _swap_folder(new: Path, dest: Path, old: Path) -> None:
    if dest.exists():
        dest.rename(old)
    try:
        new.rename(dest)
    except BaseException:
        if old.exists() and not dest.exists():
            old.rename(dest)
        raise


def _swap_contents(new: Path, dest: Path, old: Path) -> None:
    """Move the old description out first and the new one in last: a mixture is then no dataset."""
    old.mkdir()
    for path in sorted(_entries(dest), key=lambda path: path.name != DESCRIPTION):
        path.rename(old / path.name)
    for path in sorted(_entries(new), key=lambda path: path.name == DESCRIPTION):
        path.rename(dest / path.name)
