"""Guards the files in an output folder: which are ours, who may write now, and what is kept.

A file is ours only if it has one of our names and, where its kind has one, our mark. What a run
replaces is kept in the same place, under its name with ``@`` and the time.
"""

import errno
import filecmp
import glob
import itertools
import logging
import os
import re
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tlsm_bids.core.model.errors import CannotWriteError, TlsmError
from tlsm_bids.core.model.scans import NetworkRecord, ScanRecord
from tlsm_bids.derivatives.files import (
    PARTIAL,
    cannot_write,
    copy_file,
    read_json,
    remove_partials,
    sidecar_of,
    writing,
)
from tlsm_bids.derivatives.names import ScanFiles

log = logging.getLogger("tlsm")

_PAGE_MARK = b"<footer>Made by tlsm-bids "
_LABEL = "[A-Za-z0-9+]+"
_RUN = rf"(?:(?:acq|ce|rec|dir|run|part|chunk)-{_LABEL}_)*"
#: The names of a scan's files, after the scan's own entities. Networks and diagrams can have any
#: label, so their names come from the scan's record instead.
_OF_A_SCAN = re.compile(
    rf"(?:qc|{_RUN}(?:stat-(?:lag|peakcorrelation)_boldmap|desc-(?:censoring_motion|mean_boldref"
    rf"|lesionICA_components)|atlas-{_LABEL}_(?:stat-mean_timeseries|stat-(?:lag|coverage)_bold"
    r"|desc-timing_timeseries|desc-raw_carpet)))\.(?:tsv|nii\.gz|json)"
)
_FIGURE_OF_A_SCAN = re.compile(
    rf"sub-{_LABEL}_(?:ses-{_LABEL}_)?(?:task-{_LABEL}_)?{_RUN}(?:atlas-{_LABEL}_desc-lag"
    r"|desc-(?:anatomy|registration|carpet|lesionICA|lag|lesion_thumbnail|brainmask|normalisation"
    r"|filling|maskimage|coregistration|failure))\.(?:svg|png)"
)
_RESULT = r"(?:result|case)-[^_. ]+_"
_FIGURE_OF_AN_ANALYSIS = re.compile(
    rf"(?:{_RESULT}[a-z]+\d*|lesionoverlap|panel\d+)\.(?:svg|png)"
    r"|summary\d*(?:\.(?:svg|png|pdf)|_caption\.txt)",
)
_WITHOUT_SIDECAR = re.compile(rf"analysis\.json|methods\.(?:md|bib)|{_RESULT}model\.npz")
_WITH_SIDECAR = re.compile(
    r"(?:results|participants|characteristics|cycles|checks|regions|cases|lesionoverlap"
    rf"|{_RESULT}[\w-]+)\.(?:tsv|nii\.gz|node|edge|nodz|json)"
)


def is_our_page(path: Path) -> bool:
    """Whether a file is a page with our footer."""
    return path.is_file() and _PAGE_MARK in path.read_bytes()


def files_of_scan(files: ScanFiles, record: ScanRecord | None) -> list[Path]:
    """Our files of one scan in ``func``. The `record` tells which networks were written."""
    prefix, named = files.func(""), set()
    for atlas, network in _networks_of(record):
        tables = [files.diagram(atlas, network.kind, name) for name in network.diagrams]
        tables += [files.network(atlas, network.kind), files.views(atlas, network.kind)]
        named |= {*tables, *map(sidecar_of, tables)}
    return [
        path
        for path in prefix.parent.glob(f"{prefix.name}*")
        if path in named or _OF_A_SCAN.fullmatch(path.name.removeprefix(prefix.name))
        if _has_our_sidecar(path)
    ]


def figures_of_scans(files: ScanFiles, records: Iterable[ScanRecord]) -> list[Path]:
    """Our figures of one participant. Their `records` tell which networks were drawn."""
    stems = {
        ScanFiles(files.root, record.scan).network_figure(atlas, network.kind, name, shows).name
        for record in records
        for atlas, network in _networks_of(record)
        for name in (*network.diagrams, None)
        for shows in ("network", "cycles")
    }
    return [
        path
        for path in files.figures.glob("*.*")
        if path.suffix in (".svg", ".png") and path.is_file()
        if path.stem in stems or _FIGURE_OF_A_SCAN.fullmatch(path.name)
    ]


def _networks_of(record: ScanRecord | None) -> Iterator[tuple[str, NetworkRecord]]:
    for atlas, held in record.atlases.items() if record else ():
        yield from ((atlas, network) for network in held.networks.values())


def is_drawn(path: Path) -> bool:
    """Whether a file in an analysis's folder is one of its pages or figures."""
    if path.parent.name == "figures":
        return bool(_FIGURE_OF_AN_ANALYSIS.fullmatch(path.name)) and path.is_file()
    return bool(re.fullmatch(r"(?:report|case-[^_. ]+)\.html", path.name)) and is_our_page(path)


def is_of_analysis(path: Path) -> bool:
    """Whether a file anywhere in an analysis's folder is ours."""
    home = path.parent.parent if path.parent.name in ("figures", "viewers") else path.parent
    if home.parent.name != "group":
        return False
    if _WITH_SIDECAR.fullmatch(path.name):
        return _has_our_sidecar(path)
    return is_drawn(path) or bool(_WITHOUT_SIDECAR.fullmatch(path.name))


def _has_our_sidecar(path: Path) -> bool:
    try:
        about = read_json(sidecar_of(path))
    except TlsmError:
        return False
    return isinstance(about, dict) and about.get("SoftwareName") == "tlsm-bids"


#: Long enough for the workers of a run that was just killed to be gone.
_GRACE_SECONDS = 1.0
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def locked(root: Path, name: str, *, wait: bool) -> Iterator[None]:
    """Hold the lock `name` of a folder. The system frees it if the holder dies."""
    import filelock

    path = root / ".locks" / f"{name}.lock"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(path, mode=0o666)
        try:
            lock.acquire(timeout=_GRACE_SECONDS)
        except filelock.Timeout:
            if not wait:
                raise
            log.info("Waiting for another run, which holds %s", path)
            lock.acquire()
    except filelock.Timeout:
        raise CannotWriteError(
            f"Another run is writing {name} in {root}. Wait for it to end, or use another --name."
        ) from None
    except OSError as error:
        if error.errno in _NO_LOCKS:
            raise CannotWriteError(
                f"Cannot lock {path}: {error.strerror}. Two runs could then mix their results, "
                "so put the output on a file system with file locks."
            ) from error
        raise cannot_write(path, error) from error
    try:
        yield
    finally:
        lock.release()


@contextmanager
def holding_analysis(root: Path, folder: Path) -> Iterator[None]:
    """Lock an analysis against other runs, and repair what a killed run left in its folder."""
    with locked(root, f"group-{folder.name}", wait=False):
        with swapping_analysis(root, folder), keeping_folder(folder):
            with writing(folder):
                recover_folder(folder, is_of_analysis)
            remove_partials(folder.rglob(f"{PARTIAL}*"))
        yield


@contextmanager
def swapping_analysis(root: Path, folder: Path) -> Iterator[None]:
    """Lock the folder while it is replaced: a cluster job can outlive the run that sent it."""
    with locked(root, f"swap-{folder.name}", wait=True):
        yield


#: Marks the name of whatever was set aside. No option can put this sign into a name.
EARLIER = "@"

#: Says whether a file inside a folder is one that we write.
IsOurs = Callable[[Path], bool]


def set_aside(path: Path) -> None:
    """Move a file that holds someone's own work out of the way of ours, and say where to."""
    with writing(path):
        kept = path.rename(_free_name(path))
    log.warning("%s may hold your own work, so it is kept as %s", path, kept.name)


@contextmanager
def keeping_table(path: Path) -> Iterator[None]:
    """Keep a copy of a table and its sidecar if the block changes or removes the table."""
    if not path.is_file():
        yield
        return
    kept = _free_name(path)
    copy_file(path, kept)
    if sidecar_of(path).is_file():
        copy_file(sidecar_of(path), sidecar_of(kept))
    try:
        yield
    finally:
        if _is_same(kept, path):
            kept.unlink()
            sidecar_of(kept).unlink(missing_ok=True)
        else:
            log.warning("The earlier %s is kept as %s", path.name, kept)


@contextmanager
def keeping_folder(folder: Path, redrawn: Iterable[Path] = ()) -> Iterator[None]:
    """Keep a copy of each file in `redrawn` that the block changes.

    Afterwards, tell the user of every folder that has been set aside meanwhile.
    """
    before, kept = _earlier_folders(folder), _free_name(folder)
    names = [path.relative_to(folder) for path in redrawn]
    try:
        for name in names:
            copy_file(folder / name, kept / name)
        yield
    finally:
        if names:
            homes = [folder, *(_earlier_folders(folder) - before - {kept})]
            for name in names:
                if any(_is_same(kept / name, home / name) for home in homes):
                    (kept / name).unlink()
            _remove_empty_folders(kept)
        for earlier in sorted(_earlier_folders(folder) - before):
            log.warning("What this run replaced in %s is kept in %s", folder.name, earlier)


@contextmanager
def replacing_folder(target: Path, is_ours: IsOurs | None = None) -> Iterator[Path]:
    """Give an empty folder beside `target`, and swap it in whole on success.

    A `target` that already holds the same files stays. Any other is set aside, except that the
    files in it that are not `is_ours` keep their places. The caller must be its only writer.
    """
    fresh, old = _swap_names(target)
    try:
        recover_folder(target, is_ours)
        fresh.mkdir(parents=True)
        yield fresh
        if not target.exists():
            fresh.rename(target)
        elif not _holds_same(target, fresh, is_ours):
            target.rename(old)
            fresh.rename(target)
        recover_folder(target, is_ours)
    except OSError as error:
        raise cannot_write(target, error) from error
    finally:
        with suppress(OSError):
            recover_folder(target, is_ours)


def recover_folder(target: Path, is_ours: IsOurs | None = None) -> None:
    """Undo or finish a swap that was stopped. The caller must be `target`'s only writer."""
    fresh, old = _swap_names(target)
    shutil.rmtree(fresh, ignore_errors=True)
    if not old.exists():
        return
    if not target.exists():
        old.rename(target)
        return
    theirs = [name for name in _files_in(old) if is_ours and not is_ours(old / name)]
    for name in theirs:
        with suppress(FileExistsError, NotADirectoryError):  # it then stays with the old results
            if not os.path.lexists(target / name):
                (target / name).parent.mkdir(parents=True, exist_ok=True)
                (old / name).rename(target / name)
    _remove_empty_folders(old)
    if old.exists():
        old.rename(_free_name(target))


def _holds_same(target: Path, fresh: Path, is_ours: IsOurs | None) -> bool:
    """Whether `target` has all that `fresh` has, and nothing else of ours beside those files."""
    names = set(_files_in(fresh))
    homes = {Path(), *(name.parent for name in names)}
    others = (name for name in _files_in(target) if name not in names and name.parent in homes)
    return all(_is_same(fresh / name, target / name) for name in names) and not (
        is_ours and any(name.suffix != ".html" and is_ours(target / name) for name in others)
    )


def _files_in(folder: Path) -> Iterator[Path]:
    """Relative paths. A link to a folder counts as a file, and is not followed."""
    for home, folders, files in os.walk(folder):
        links = [name for name in folders if Path(home, name).is_symlink()]
        yield from (Path(home, name).relative_to(folder) for name in (*files, *links))


def _remove_empty_folders(folder: Path) -> None:
    for home, _, _ in os.walk(folder, topdown=False):
        with suppress(OSError):
            Path(home).rmdir()


def _is_same(first: Path, second: Path) -> bool:
    filecmp.clear_cache()
    return first.is_file() and second.is_file() and filecmp.cmp(first, second, shallow=False)


def _earlier_folders(folder: Path) -> set[Path]:
    return set(folder.parent.glob(f"{glob.escape(folder.name)}{EARLIER}*"))


def _free_name(path: Path) -> Path:
    ending = path.suffix if path.is_file() else ""
    stem = f"{path.name.removesuffix(ending)}{EARLIER}{time.strftime('%Y%m%d-%H%M%S')}"
    counts = itertools.chain([""], (f"-{count}" for count in itertools.count(2)))
    names = (path.with_name(f"{stem}{count}{ending}") for count in counts)
    return next(name for name in names if not os.path.lexists(name))


def _swap_names(target: Path) -> tuple[Path, Path]:
    return (
        target.with_name(f"{PARTIAL}new-{target.name}"),
        target.with_name(f"{PARTIAL}old-{target.name}"),
    )
