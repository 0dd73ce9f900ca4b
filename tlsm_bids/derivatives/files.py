"""Writes and reads our text, JSON, TSV and NIfTI files.

Each is written under a temporary name and then renamed, so a file with its final name is whole.
"""

import csv
import io
import json
import math
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from isal import igzip, isal_zlib

from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.errors import CannotWriteError, DamagedError, MissingInputError
from tlsm_bids.core.model.spaces import is_specific, space_name
from tlsm_bids.core.model.table import Table, guard_text, unguard_text
from tlsm_bids.core.model.version import VERSION

#: Begins the name of anything that is still being written.
PARTIAL = ".partial-"
_OUR_PARTIAL = re.compile(r"\.partial-(?:[0-9a-f]{8}|new|old)-")


def cannot_write(path: Path, error: OSError) -> CannotWriteError:
    """Our error for a failed write."""
    return CannotWriteError(
        f"Cannot write {path}: {error.strerror or error}. "
        "Check the folder's permissions and free space, then run again."
    )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError in the block into our error for a failed write of `path`."""
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error) from error


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Give a path beside `target`, with the same ending, and rename it into place on success."""
    partial = target.with_name(f"{PARTIAL}{uuid.uuid4().hex[:8]}-{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(target)
    except OSError as error:
        raise cannot_write(target, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def remove_partials(paths: Iterable[Path]) -> None:
    """Remove what a killed writer left. The caller must hold that writer's lock."""
    for path in list(paths):
        if path.name.startswith(PARTIAL) and not _OUR_PARTIAL.match(path.name):
            continue
        shutil.rmtree(path, ignore_errors=True)
        with suppress(OSError):
            path.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with LF line ends."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def copy_file(source: Path, target: Path) -> None:
    """Copy a file's content."""
    with replacing(target) as partial:
        shutil.copyfile(source, partial)


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON: NaN and infinities become null, paths text, and arrays lists."""
    write_text(path, json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n")


def plain(value: Any) -> Any:
    """`value` as JSON would give it back."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_text(path: Path) -> str:
    """Read one of our own files."""
    try:
        return path.read_text(encoding="utf-8")
    except OSError as error:
        raise MissingInputError(
            f"Cannot read {path}: {error.strerror}. Run the level that writes it again."
        ) from error
    except UnicodeDecodeError as error:
        raise damaged(path, error) from error


def read_json(path: Path) -> Any:
    """Read one of our own JSON files."""
    try:
        return json.loads(read_text(path))
    except ValueError as error:
        raise damaged(path, error) from error


def damaged(path: Path, cause: object) -> DamagedError:
    """Our error for an output that is no longer as it was written."""
    return DamagedError(
        f"{path} was damaged or edited ({cause}). Delete it. Run the level that writes it again."
    )


def sidecar_of(path: Path) -> Path:
    """The JSON file that describes a table or an image."""
    return path.with_name(path.name.removesuffix(".gz")).with_suffix(".json")


def write_sidecar(path: Path, about: Mapping[str, Any]) -> None:
    """Describe the file at `path`."""
    write_json(sidecar_of(path), {**about, "SoftwareName": "tlsm-bids", "SoftwareVersion": VERSION})


MISSING = "n/a"


def write_table(path: Path, table: Table, about: Mapping[str, Any] | None = None) -> None:
    """Write a table. Its sidecar describes the columns, and holds `about`."""
    text = table_text(table)
    described = {name: {"Description": own} for name, own in table.descriptions.items()}
    write_sidecar(path, {**described, **(about or {})})
    write_text(path, text)


def table_text(table: Table) -> str:
    """The text of a table's TSV file."""
    columns = map(_cells, table.columns.values())
    rows = [[_cell(name) for name in table.columns], *zip(*columns, strict=True)]
    return "".join("\t".join(row) + "\n" for row in rows)


def _cells(column: Any) -> list[str]:
    if not isinstance(column, np.ndarray):
        return list(map(_cell, column))
    if column.dtype.kind in "fiu":  # most cells of a map, and they need none of `_cell`'s questions
        return [str(value) if value == value else MISSING for value in column.tolist()]
    return list(map(_cell, column.tolist()))


def _cell(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value != value or value == "":
        return MISSING
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return str(value)
    text = guard_text(value.replace("\t", " ").replace("\r", " ").replace("\n", " "))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def write_numbers(
    path: Path,
    values: Floats,
    regions: Sequence[str],
    about: Mapping[str, Any],
    *,
    square: bool = False,
) -> None:
    """Write an array with a column for each region. A square one names its rows under `Node`."""
    names = [_cell(name) for name in regions]
    lines = ["\t".join(map(repr, row)).replace("nan", MISSING) for row in values.tolist()]
    if square:
        lines = [f"{name}\t{line}" for name, line in zip(names, lines, strict=True)]
    write_sidecar(path, about)
    write_text(path, "\n".join(["\t".join(["Node"] * square + names), *lines]) + "\n")


def read_table(path: Path, numeric: Sequence[str] = ()) -> Table:
    """Read a table of ours. `numeric` columns are float arrays; the others hold text or None."""
    header, *rows = _rows(read_text(path)) or [[]]
    described = read_json(sidecar_of(path)) if sidecar_of(path).exists() else {}
    try:
        by_column = list(zip(*rows, strict=True)) or [()] * len(header)
        columns = {
            unguard_text(name): np.array([np.nan if c == MISSING else float(c) for c in cells])
            if unguard_text(name) in numeric
            else [None if c == MISSING else unguard_text(c) for c in cells]
            for name, cells in zip(header, by_column, strict=True)
        }
    except ValueError as error:
        raise damaged(path, error) from error
    return Table(
        columns,
        {n: described[n]["Description"] for n in columns if isinstance(described.get(n), dict)},
    )


def _rows(text: str) -> list[list[str]]:
    return list(csv.reader(io.StringIO(text), delimiter="\t"))


def read_numbers(path: Path, *, square: bool = False) -> tuple[tuple[str, ...], Floats]:
    """Read what `write_numbers` wrote: the regions and the values."""
    header, _, body = read_text(path).partition("\n")
    regions = tuple(unguard_text(name) for row in _rows(header) for name in row[square:])
    lines = body.split("\n")[:-1]
    try:
        values = _numbers([line.partition("\t")[2] for line in lines] if square else lines)
    except ValueError as error:
        raise damaged(path, error) from error
    if values.shape[1] != len(regions) or (square and len(values) != len(regions)):
        raise damaged(path, f"{values.shape} values for {len(regions)} regions")
    return regions, values


def read_some_edges(path: Path, about: int = 2_000) -> Floats:
    """About so many edges of a square table, from evenly spaced rows. The rest are not parsed."""
    lines = read_text(path).split("\n")[1:-1]
    step = max(len(lines) ** 2 // (2 * about), 1)
    try:
        values = _numbers([line.partition("\t")[2] for line in lines[::step]])
    except ValueError as error:
        raise damaged(path, error) from error
    return values[np.arange(values.shape[1]) > step * np.arange(len(values))[:, None]]


_NUMBER_CHARACTERS = f"0123456789.e+-\t{MISSING}".encode()


def _numbers(lines: Sequence[str]) -> Floats:
    """The rows of tab-separated numbers.

    A JSON parser gives the same values four times as fast as NumPy's. NumPy reads what JSON does
    not allow, such as ``inf``, and names the fault in a damaged file.
    """
    if all(line and not line.encode().translate(None, _NUMBER_CHARACTERS) for line in lines):
        rows = ",".join(f"[{line}]" for line in lines).replace("\t", ",")
        with suppress(ValueError):
            rows = rows.replace(MISSING, "null") if "/" in rows else rows
            return np.array(orjson.loads(f"[{rows}]"), dtype=float, ndmin=2)
    return np.loadtxt([line.replace(MISSING, "nan") for line in lines], delimiter="\t", ndmin=2)


#: This value of zlib's `wbits` gives the gzip format, with no timestamp in its header.
_GZIP_WINDOW = 31
#: Begins the description in the header of an image whose template space is known.
_SPACE_MARK = "space-"


def as_nifti(volume: Volume, code: str = "mni") -> Any:
    """A nibabel image in memory, with the header that `write_image` gives it."""
    import nibabel

    data = np.asarray(volume.data)
    image = nibabel.Nifti1Image(data.view(np.uint8) if data.dtype == bool else data, None)
    image.set_sform(volume.affine, code)
    image.set_qform(volume.affine, code)
    image.header.set_xyzt_units("mm")
    if volume.space:
        image.header["descrip"] = f"{_SPACE_MARK}{volume.space}"
    return image


def write_image(path: Path, volume: Volume, about: Mapping[str, Any], code: str = "mni") -> None:
    """Write a ``.nii.gz`` with its sidecar. Equal voxels give equal bytes.

    `code` is NIfTI's name for the affine's coordinates: ``mni`` or ``scanner``. The volume's
    template space goes into the sidecar, and into the header's description.
    """
    image = as_nifti(volume, code)
    if volume.space:
        about = {**about, "SpatialReference": space_name(volume.space)}
        if not is_specific(volume.space):
            about = {**about, "SpatialReferenceIsAssumed": True}
    write_sidecar(path, about)
    # nibabel would copy the voxels slice by slice, which takes longer than compressing them.
    header = image.header
    header.set_data_offset(header.single_vox_offset)
    header.set_slope_inter(1, 0)
    voxels = np.asfortranarray(image.dataobj, dtype=header.get_data_dtype()).T
    # On images that are mostly 0, the highest level is far slower and its files are larger.
    packer = isal_zlib.compressobj(level=2, wbits=_GZIP_WINDOW)
    parts = [header.binaryblock.ljust(header.single_vox_offset, b"\0"), voxels.data]
    with replacing(path) as partial:
        partial.write_bytes(b"".join([*map(packer.compress, parts), packer.flush()]))


def read_image(path: Path) -> Volume:
    """Read what `write_image` wrote."""
    import nibabel

    try:
        image = nibabel.Nifti1Image.from_bytes(igzip.decompress(path.read_bytes()))
        return Volume(np.asanyarray(image.dataobj), image.affine, _space_in(image.header))
    except MemoryError:
        raise
    except Exception as error:  # gzip and nibabel raise errors of many kinds
        raise damaged(path, error) from error


def read_space(path: Path) -> str:
    """The template space of an image that `write_image` wrote, without reading its voxels."""
    from nibabel import Nifti1Header

    try:
        with igzip.open(path) as stream:
            return _space_in(Nifti1Header(stream.read(Nifti1Header.sizeof_hdr), check=False))
    except Exception as error:
        raise damaged(path, error) from error


def _space_in(header: Any) -> str:
    description: str = header["descrip"].item().decode("ascii", "replace")
    return description.removeprefix(_SPACE_MARK) if description.startswith(_SPACE_MARK) else ""
