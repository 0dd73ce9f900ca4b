"""Counts the streamlines of a normative tractogram that a lesion cuts, by edge and by voxel.

The tractogram is indexed once for a whole cohort. The index is a folder of blocks, each with at
most 65,536 streamlines so that two bytes can number them. A block lists its streamlines voxel by
voxel, so those that cross a lesion are a few slices of one array.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tlsm_bids.core.model.arrays import Flags, Floats, Ints
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.errors import DataError
from tlsm_bids.core.spatial.brainstem import brainstem_points, gap_to_brainstem
from tlsm_bids.core.spatial.grids import transform_points
from tlsm_bids.core.spatial.template import template_brain, template_grid
from tlsm_bids.core.spatial.tracing import voxels_entered
from tlsm_bids.inputs.formats.tractograms import BATCH_STREAMLINES, Streamlines, read_streamlines

#: In mm: a streamline's end belongs to the nearest region within this distance.
REACH = 4.0
#: The least share of the streamlines' points that must lie in the template's brain.
LEAST_INSIDE = 0.9
#: Begins each warning about a tractogram.
WARNING_LEAD = "The tractogram"

#: With a smaller share inside, there is a warning.
_USUAL_INSIDE = 0.98
#: In mm: about three quarters of the brain's extent on each axis.
_LEAST_SPAN = (105, 135, 105)
_BLOCK_STREAMLINES = 1 << 16
_BLOCK_ENTRIES = 12_000_000


@dataclass(frozen=True, eq=False)
class Disconnection:
    """Symmetric (regions, regions) counts of streamlines, with a zero diagonal."""

    total: Ints
    cut: Ints

    @property
    def spared(self) -> Ints:
        """The streamlines that are left."""
        return self.total - self.cut

    @property
    def share(self) -> Floats:
        """The share of each pair's streamlines that is cut; NaN for a pair that had none."""
        return _share(self.cut, self.total)

    @property
    def region_share(self) -> Floats:
        """The same for all the streamlines that join each region to another."""
        return _share(self.cut.sum(axis=1), self.total.sum(axis=1))


def count_disconnection(pairs: Ints, cut: Flags, regions: int) -> Disconnection:
    """Count an index's streamlines by pair: all of them, and those that are `cut`.

    The brainstem follows the atlas's `regions`, if any streamline joins one of them to it.
    """
    total, lost = _by_pair(pairs, regions + 1), _by_pair(pairs[cut], regions + 1)
    ends = slice(regions + total[regions].any())
    return Disconnection(total[ends, ends], lost[ends, ends])


def _by_pair(pairs: Ints, ends: int) -> Ints:
    upper = np.triu(np.bincount(pairs, minlength=ends**2).reshape(ends, ends), 1)
    return upper + upper.T


def _share(part: Ints, whole: Ints) -> Floats:
    return part / np.where(whole > 0, whole, np.nan)


class IndexWriter:
    """Files batches of streamlines by voxel in an empty folder, for `cut_streamlines`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._sizes: list[int] = []
        self._entries: list[Ints] = []
        self._filed = 0

    def add(self, batch: Streamlines) -> Ints:
        """File a batch. Return each voxel, in Fortran order, once for each streamline in it."""
        is_full = sum(map(len, self._entries)) > _BLOCK_ENTRIES
        if is_full or self._filed + BATCH_STREAMLINES > _BLOCK_STREAMLINES:
            self._write_block()
        voxels, lines = voxels_entered(batch.points, batch.lengths, template_grid())
        entries = np.sort(voxels.astype(np.int64) << 16 | (lines + self._filed))
        self._entries.append(entries[np.diff(entries, prepend=-1) != 0])
        self._filed += len(batch.lengths)
        return self._entries[-1] >> 16

    def finish(self) -> None:
        """Write the last block, and the list of all."""
        self._write_block()
        np.save(self._folder / "sizes.npy", self._sizes)

    def _write_block(self) -> None:
        folder, block, ordered = self._folder, len(self._sizes), np.concatenate(self._entries)
        ordered.sort()
        voxels = (ordered >> 16).astype(np.int32)
        starts = np.flatnonzero(np.diff(voxels, prepend=-1))
        np.save(folder / f"voxels-{block}.npy", voxels[starts])
        np.save(folder / f"starts-{block}.npy", np.append(starts, len(voxels)).astype(np.int32))
        np.save(folder / f"lines-{block}.npy", ordered.astype(np.uint16))
        self._sizes, self._entries, self._filed = [*self._sizes, self._filed], [], 0


def write_index(
    tractogram: Path, atlases: Sequence[tuple[Volume, int]], folder: Path, space: str = ""
) -> None:
    """Index a tractogram into an empty folder.

    Parameters
    ----------
    tractogram : Path
        A ``.tck``, ``.trk`` or ``.trx`` file.
    atlases : sequence of (Volume, int)
        Each atlas's image, with its regions numbered from 1, and its number of regions.
    folder : Path
        Where to write.
    space : str, optional
        The template of the tractogram and the images, to which the brainstem is brought.

    Raises
    ------
    DataError
        If the streamlines cannot be read, or do not lie in the template's space.
    """
    finders = [_end_finder(image, regions, space) for image, regions in atlases]
    pairs: list[list[Ints]] = [[] for _ in atlases]
    index, check = IndexWriter(folder), _SpaceCheck(tractogram)
    for batch in read_streamlines(tractogram):
        check.add(batch.points)
        index.add(batch)
        for find, (_, regions), found in zip(finders, atlases, pairs, strict=True):
            low, high = np.sort(find(batch.ends.reshape(-1, 3)).reshape(-1, 2), axis=1).T
            # Pair 0 would join the first region to itself, so it is free to mean "joins no pair".
            found.append(np.where((low >= 0) & (low < high), low * (regions + 1) + high, 0))
    (folder / "warnings.json").write_text(json.dumps(list(check.doubts())))
    index.finish()
    for number, found in enumerate(pairs):
        np.save(folder / f"pairs-{number}.npy", np.concatenate(found).astype(np.int32))
    density = np.zeros(int(np.prod(template_grid().shape)), np.int32)
    for _, voxels, starts, _ in _blocks(folder):
        density[voxels] += np.diff(starts)
    entered = np.flatnonzero(density).astype(np.int32)
    np.save(folder / "density.npy", [entered, density[entered]])


def read_warnings(folder: Path) -> list[str]:
    """The doubts about the indexed tractogram's space."""
    return list(json.loads((folder / "warnings.json").read_text()))


def read_pairs(folder: Path, atlas: int) -> Ints:
    """Each streamline's ends a < b in the atlas at that position, as a (regions + 1) + b, or 0."""
    return np.load(folder / f"pairs-{atlas}.npy")


def cut_streamlines(folder: Path, mask: Volume) -> np.ndarray:
    """For each streamline, whether it passes through a mask on the template's grid."""
    lesioned = np.flatnonzero(mask.data.ravel(order="F") != 0).astype(np.int32)
    # Consecutive voxels have consecutive entries, so each run of them is read as one slice.
    firsts = lesioned[np.diff(lesioned, prepend=-2) > 1]
    lasts = lesioned[np.diff(lesioned, append=mask.data.size + 1) > 1]
    cut = []
    for size, voxels, starts, lines in _blocks(folder):
        low, high = starts[voxels.searchsorted(firsts)], starts[voxels.searchsorted(lasts, "right")]
        counts = high - low
        positions = np.repeat(high - np.cumsum(counts), counts)
        positions += np.arange(len(positions))
        cut.append(np.zeros(size, dtype=bool))
        cut[-1][lines[positions]] = True
    return np.concatenate(cut)


def read_density(folder: Path) -> tuple[Ints, Ints]:
    """The voxels that streamlines enter, in Fortran order, and how many enter each."""
    voxels, totals = np.load(folder / "density.npy")
    return voxels, totals


def count_by_voxel(folder: Path, cut: Flags) -> Ints:
    """How many of the streamlines that are `cut` enter each voxel of the grid, in Fortran order."""
    counts, first = np.zeros(int(np.prod(template_grid().shape)), np.int32), 0
    for size, voxels, starts, lines in _blocks(folder):
        own, first = cut[first : first + size], first + size
        if own.any():
            counts[voxels] += np.add.reduceat(own[lines], starts[:-1], dtype=np.int32)
    return counts


def _blocks(folder: Path) -> Iterator[tuple[int, Ints, Ints, Ints]]:
    """Each block's number of streamlines, its voxels, where their entries start, and those."""
    for block, size in enumerate(np.load(folder / "sizes.npy")):
        voxels, starts, lines = (
            np.asarray(np.load(folder / f"{name}-{block}.npy", mmap_mode="r"))
            for name in ("voxels", "starts", "lines")
        )
        yield size, voxels, starts, lines


def _end_finder(numbered: Volume, regions: int, space: str) -> Callable[[Floats], Ints]:
    """A function from points to the region with the nearest voxel centre within `REACH`, or -1.

    If the atlas covers less than half of the brainstem, that is one more region.
    """
    from scipy import ndimage
    from scipy.spatial import KDTree

    labelled = numbered.data > 0
    # From outside the regions, the nearest voxel is always one on their surface.
    surface = np.argwhere(labelled & ~ndimage.binary_erosion(labelled))
    tree = KDTree(transform_points(numbered.affine, surface))
    numbers = np.append(numbered.data[tuple(surface.T)], 0)
    lacks_brainstem = (_values_at(numbered, brainstem_points(space)) > 0).mean() < 0.5

    def find(points: Floats) -> Ints:
        labels, gaps = _values_at(numbered, points).astype(np.int32), np.zeros(len(points))
        outside = labels == 0
        gaps[outside], nearest = tree.query(points[outside], distance_upper_bound=REACH)
        labels[outside] = numbers[nearest]
        if lacks_brainstem:
            labels[gap_to_brainstem(points, space) <= np.minimum(gaps, REACH)] = regions + 1
        return labels - 1

    return find


def _values_at(image: Volume, points: Floats) -> np.ndarray:
    """The value of the voxel that holds each point; 0 outside the image."""
    indices = np.floor(transform_points(np.linalg.inv(image.affine), points) + 0.5).astype(int)
    held = np.clip(indices, 0, np.array(image.data.shape) - 1)
    return image.data[tuple(held.T)] * (held == indices).all(axis=1)


class _SpaceCheck:
    """Checks, batch by batch, that streamlines lie in the template's space."""

    def __init__(self, path: Path) -> None:
        self._path, self._brain = path, template_brain()
        self._inside = self._seen = 0
        self._low, self._high = np.full(3, np.inf), np.full(3, -np.inf)

    def add(self, points: Floats) -> None:
        """Count a batch's points, and raise DataError if most so far lie outside the brain."""
        sample = points[::7]
        self._inside += int(_values_at(self._brain, sample).sum())
        self._seen += len(sample)
        self._low = np.minimum(self._low, sample.min(axis=0))
        self._high = np.maximum(self._high, sample.max(axis=0))
        # The limit is lenient here, since a file that is sorted by tract starts with a few tracts.
        self._require(LEAST_INSIDE / 2)

    def doubts(self) -> Iterator[str]:
        """The warnings after the last batch. Too many points outside the brain are an error."""
        self._require(LEAST_INSIDE)
        lead = f"{WARNING_LEAD} {self._path.name}"
        if self._inside < _USUAL_INSIDE * self._seen:
            yield (
                f"{lead} has {1 - self._inside / self._seen:.0%} of its points outside the MNI152 "
                "brain. Check that it is in that space."
            )
        if (self._high - self._low < _LEAST_SPAN).any():
            span = " × ".join(f"{side:.0f}" for side in self._high - self._low)
            yield f"{lead} spans only {span} mm. Check that it covers the whole brain."

    def _require(self, least: float) -> None:
        if self._inside < least * self._seen:
            raise DataError(
                f"{self._path} is not in the template's space: only {self._inside / self._seen:.0%}"
                f" of the points read lie in the MNI152 brain, and {LEAST_INSIDE:.0%} must. Give "
                "streamlines in MNI millimetres; MRtrix's tcktransform can warp them there."
            )
