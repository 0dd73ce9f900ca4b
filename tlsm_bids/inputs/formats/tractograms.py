"""Reads a tractogram in RAS millimetres, in batches, so that its size does not matter."""

import json
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import IO, cast

import numpy as np

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.errors import DataError, TlsmError
from tlsm_bids.inputs.formats.text import require_file
from tlsm_bids.inputs.formats.weights import refuse_streamline_weights

#: A batch ends once it has this many streamlines, or this many points.
BATCH_STREAMLINES = 4096
_BATCH_POINTS = 250_000
#: In mm. No point of a head lies this far from the origin.
_FARTHEST = 1000.0
_TCK_TYPES = {"Float32LE": "<f4", "Float32BE": ">f4", "Float64LE": "<f8", "Float64BE": ">f8"}
_POINTS_READ = 1 << 18
_OPENING_BYTES = 1 << 16
_TRK_HEADER_BYTES = 1000
#: The names under which SIFT2's weights are kept beside the streamlines.
_WEIGHTS = re.compile("weight|sift", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Streamlines:
    """Some streamlines, one after another."""

    #: (points, 3), in RAS millimetres.
    points: Floats
    #: Each streamline's number of points, which is at least 1.
    lengths: Ints

    @property
    def ends(self) -> Floats:
        """(streamlines, 2, 3): each one's first and last point."""
        stops = np.cumsum(self.lengths)
        return self.points[np.column_stack([stops - self.lengths, stops - 1])]


def read_streamlines(path: Path) -> Iterator[Streamlines]:
    """The streamlines of a ``.trx``, or of a ``.tck`` or ``.trk`` that may be gzipped."""
    require_file(path)
    try:
        yield from _batches(path)
    except (TlsmError, MemoryError):
        raise
    except Exception as error:  # nibabel, gzip and struct each have several kinds of their own
        raise DataError(
            f"{path} cannot be read as a tractogram: {str(error).rstrip('.')}. "
            "It may be cut short; copy or convert it again."
        ) from error


def _batches(path: Path) -> Iterator[Streamlines]:
    held: list[Floats] = []
    count = points = 0
    for line in streamlines_in(path):
        count, points = count + bool(len(line)), points + len(line)
        if len(line):
            held.append(line)
        if len(held) == BATCH_STREAMLINES or points >= _BATCH_POINTS:
            yield _joined(held, path)
            held, points = [], 0
    if held:
        yield _joined(held, path)
    if not count:
        raise DataError(f"{path} holds no streamlines. Give another file, or leave it out.")


def _joined(lines: list[Floats], path: Path) -> Streamlines:
    points = np.concatenate(lines, dtype=float)
    if not (np.abs(points) < _FARTHEST).all():
        raise DataError(
            f"{path} has points that are not numbers, or that lie over a metre from the origin. "
            "Streamlines must be in MNI millimetres; convert it again."
        )
    return Streamlines(points, np.fromiter(map(len, lines), np.intp, len(lines)))


def streamlines_in(path: Path) -> Iterator[Floats]:
    """Each streamline as (points, 3). The file's first bytes tell its format."""
    from nibabel.openers import Opener

    with Opener(str(path)) as file:
        opening = file.read(_OPENING_BYTES)
        file.seek(0)
        if opening.startswith(b"mrtrix tracks"):
            yield from _tck(cast(IO[bytes], file.fobj), path)
        elif opening.startswith(b"TRACK"):
            yield from _trk(opening[:_TRK_HEADER_BYTES], path)
        elif opening.startswith(b"PK"):
            yield from _trx(path)
        else:
            refuse_streamline_weights(opening, path)
            raise DataError(
                f"{path} is not a .tck, .trk or .trx file. Convert it to one, for example with "
                "MRtrix's tckconvert or DSI Studio's --action=exp."
            )


def _tck(file: IO[bytes], path: Path) -> Iterator[Floats]:
    """MRtrix ends each streamline with a point of NaN, and the last with one of infinity too."""
    header = {}
    while (line := file.readline()) and line.strip() != b"END":
        key, _, value = line.decode(errors="replace").partition(":")
        header[key.strip()] = value.strip()
    if not line:
        raise EOFError("its header has no end")
    if header.get("datatype") not in _TCK_TYPES or not header.get("file", "").startswith(". "):
        raise DataError(
            f"The header of {path} gives the datatype {header.get('datatype')!r} and the file "
            f"{header.get('file')!r}, which MRtrix does not write. Save it again with tckconvert."
        )
    point = np.dtype((_TCK_TYPES[header["datatype"]], 3))
    file.seek(int(header["file"].split()[1]))
    rest, count = np.empty((0, 3)), 0
    while piece := file.read(_POINTS_READ * point.itemsize):
        points = np.vstack([rest, np.frombuffer(piece, point, len(piece) // point.itemsize)])
        start = 0
        for stop in np.flatnonzero(~np.isfinite(points[:, 0])).tolist():
            if np.isinf(points[stop, 0]):
                _check_count(path, count, int(header.get("count") or 0))
                return
            yield points[start:stop]
            start, count = stop + 1, count + 1
        rest = points[start:]
    raise EOFError("its last streamline has no end")


def _trk(opening: bytes, path: Path) -> Iterator[Floats]:
    from nibabel.streamlines import trk

    header = np.frombuffer(opening, trk.header_2_dtype)[0]
    if header["hdr_size"] != _TRK_HEADER_BYTES:
        header = np.frombuffer(opening, trk.header_2_dtype.newbyteorder())[0]
    if lacking := _lacking_in(header):
        raise DataError(
            f"The header of {path} has no {lacking}, so its points cannot be placed. Save it again "
            "with the image that it was tracked on as its reference, as .trk or .tck."
        )
    for name in header["property_name"]:
        _refuse_weights(name.partition(b"\0")[0].decode(errors="replace"), path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # nibabel warns of the voxel order, checked above
        lines = trk.TrkFile.load(str(path), lazy_load=True).streamlines
    count = 0
    for line in lines:
        count += 1
        yield line
    _check_count(path, count, int(header["nb_streamlines"]))


def _lacking_in(header: np.void) -> str | None:
    """The field that a TrackVis header lacks for placing its points, which nibabel would guess."""
    from nibabel import aff2axcodes

    affine = header["voxel_to_rasmm"]
    if header["version"] == 1 or not affine[3, 3] or not np.linalg.det(affine):
        return "matrix from voxels to millimetres (vox_to_ras)"
    if not (header["voxel_sizes"] > 0).all():
        return "voxel size"
    # TrackVis takes a missing order for LPS, and other programs for that of the matrix.
    order, own = header["voxel_order"].decode().upper(), "".join(aff2axcodes(affine))
    if not order and own != "LPS":
        return "order of voxels (voxel_order)"
    if order and order != own and not (header["dimensions"] > 0).all():
        return "size of its image (dim)"
    return None


def _trx(path: Path) -> Iterator[Floats]:
    """A ZIP of raw arrays, each named for its type: all the points, and where each line starts."""
    with zipfile.ZipFile(path) as archive:
        names = {name.partition(".")[0]: name for name in archive.namelist()}
        for name in names:
            if name.startswith("dps/"):
                _refuse_weights(name.removeprefix("dps/"), path)
        if "header" not in names:
            raise DataError(f"{path} is a ZIP archive, but no .trx file. Unpack it.")
        header = json.loads(archive.read(names["header"]))
        if not header["NB_STREAMLINES"]:
            return
        index, number = (
            np.dtype(names[name].rpartition(".")[2]).newbyteorder("<")
            for name in ("offsets", "positions")
        )
        # Early files leave out the end of the last streamline.
        starts = np.frombuffer(archive.read(names["offsets"]), index)[: header["NB_STREAMLINES"]]
        _check_count(path, len(starts), header["NB_STREAMLINES"])
        with archive.open(names["positions"]) as file:
            for start, stop in pairwise([*starts.tolist(), header["NB_VERTICES"]]):
                if stop < start:
                    raise ValueError("its offsets do not rise")
                size = 3 * (stop - start)
                yield np.frombuffer(file.read(size * number.itemsize), number, size).reshape(-1, 3)


def _refuse_weights(name: str, path: Path) -> None:
    if _WEIGHTS.search(name):
        raise DataError(
            f"{path} gives each streamline a weight ({name!r}), and such weights are not applied. "
            "Give streamlines that tcksift has filtered, or save them as .tck to count each once."
        )


def _check_count(path: Path, count: int, promised: int) -> None:
    if count < promised:
        raise DataError(
            f"{path} holds {count:,} of the {promised:,} streamlines that its header lists. "
            "It was cut short; copy it again."
        )
