"""A cohort's lesion masks, held sparsely."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlsm_bids.core.model.arrays import Flags, Floats, Ints

#: Flags are unpacked this many at a time, so that they stay in the processor's cache.
_CHUNK_ELEMENTS = 1 << 18


@dataclass(frozen=True, eq=False)
class LesionPatterns:
    """A (people, patterns) table of who is lesioned, held as one bit for each entry.

    A million patterns of a thousand people take 125 MB. `LinearModel` takes it as its features.

    Parameters
    ----------
    people : int
        The number of people.
    bits : numpy.ndarray of shape (patterns, bytes)
        Each pattern's flags, as `numpy.packbits` packs them.

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import LesionPatterns
    >>> patterns = LesionPatterns.pack(np.array([[True, True], [False, True]]))
    >>> patterns.counts().tolist()
    [1, 2]
    >>> patterns.sums(np.array([[10.0, 1.0]])).tolist()
    [[10.0, 11.0]]
    """

    people: int
    bits: NDArray[np.uint8]

    def __repr__(self) -> str:
        return f"<LesionPatterns: {len(self.bits):,} patterns of {self.people} people>"

    @classmethod
    def pack(cls, lesioned: Flags) -> "LesionPatterns":
        """Pack a (people, patterns) array of flags."""
        return cls(len(lesioned), np.packbits(lesioned.T, axis=1))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of people and of patterns."""
        return self.people, len(self.bits)

    def counts(self) -> Ints:
        """Count the people who are lesioned in each pattern."""
        return np.bitwise_count(self.bits).sum(axis=1, dtype=np.intp)

    def select(self, patterns: Ints | slice) -> "LesionPatterns":
        """Keep some of the patterns."""
        return LesionPatterns(self.people, self.bits[patterns])

    def unpack(self, patterns: Ints | slice = slice(None)) -> Flags:
        """Return these patterns as a (people, patterns) array of flags."""
        return np.unpackbits(self.bits[patterns], axis=1, count=self.people).view(bool).T

    def chunks(self) -> Iterator[tuple[slice, Flags]]:
        """Unpack the patterns a few at a time, and yield each slice with its flags."""
        width = max(_CHUNK_ELEMENTS // self.people, 1)
        for start in range(0, len(self.bits), width):
            chunk = slice(start, start + width)
            yield chunk, self.unpack(chunk)

    def sums(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum each row of (rows, people) `values` over each pattern's lesioned people."""
        sums = np.empty((len(values), len(self.bits)), values.dtype)
        for chunk, lesioned in self.chunks():
            sums[:, chunk] = values @ lesioned.astype(values.dtype)
        return sums


def lesioned_voxels(mask: NDArray[Any]) -> Ints:
    """The flat (C order) indices of an image's voxels that are not 0."""
    # NIfTI stores x fastest, and searching in that order is several times quicker.
    found = np.unravel_index(np.flatnonzero(mask.T != 0), mask.shape[::-1])
    return np.ravel_multi_index(found[::-1], mask.shape).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Masks:
    """Everyone's lesion on one grid, as `Cohort.masks` gives them.

    Parameters
    ----------
    shape : tuple of int
        The grid's size in voxels.
    affine : numpy.ndarray
        From voxel indices to MNI millimetres.
    voxels : tuple of numpy.ndarray
        For each person, the flat (C order) indices of the lesioned voxels.
    space : str, optional
        The template space that they share; empty if it is not known.

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import Masks
    >>> Masks((1, 1, 3), np.eye(4), (np.array([0, 1]), np.array([1]))).overlap().tolist()
    [1, 2, 0]
    """

    shape: tuple[int, ...]
    affine: Floats
    voxels: tuple[Ints, ...]
    space: str = ""

    def __repr__(self) -> str:
        return f"<Masks of {len(self.voxels)} scans on {' × '.join(map(str, self.shape))} voxels>"

    def overlap(self) -> Ints:
        """The number of people lesioned at each voxel of the flattened grid."""
        counts = np.zeros(int(np.prod(self.shape)), dtype=np.int32)
        for lesion in self.voxels:
            counts[lesion] += 1
        return counts

    def patterns(self, least: int) -> tuple[Ints, Ints, Flags]:
        """The voxels lesioned in at least `least` people, gathered by who is lesioned there.

        Returns the voxels, each voxel's pattern, and the (people, patterns) distinct patterns.
        """
        voxels, pattern, lesioned = self.packed_patterns(least)
        return voxels, pattern, lesioned.unpack()

    def packed_patterns(self, least: int) -> tuple[Ints, Ints, LesionPatterns]:
        """The same as `patterns`, with the distinct patterns in an eighth of the memory."""
        people = len(self.voxels)
        counts = self.overlap()
        kept = np.flatnonzero(counts >= max(least, 1))
        position = np.full(len(counts), len(kept), dtype=np.int32)  # a spare row takes the rest
        position[kept] = np.arange(len(kept))
        bits = np.zeros((len(kept) + 1, -(-people // 8)), dtype=np.uint8)
        for person, lesion in enumerate(self.voxels):
            bits[position[lesion], person // 8] |= 128 >> person % 8
        words = bits[:-1].view(np.dtype((np.void, bits.shape[1]))).ravel()
        _, first, pattern = np.unique(words, return_index=True, return_inverse=True)
        return kept, pattern, LesionPatterns(people, bits[first])
