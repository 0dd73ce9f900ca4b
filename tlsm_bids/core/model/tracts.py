"""Named white-matter tracts, held sparsely."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.masks import Masks


@dataclass(frozen=True, eq=False)
class Tracts:
    """A map of each named tract, as `Cohort.tracts` gives them on the grid of `Cohort.masks`.

    Tracts may overlap.

    Parameters
    ----------
    names : tuple of str
    shape : tuple of int
        The grid's size in voxels.
    affine : numpy.ndarray
        From voxel indices to MNI millimetres.
    voxels : tuple of numpy.ndarray
        For each tract, the flat (C order) indices of its voxels.
    weights : tuple of numpy.ndarray
        For each tract, its probability in those voxels, above 0 and up to 1. For a bundle of
        streamlines, it is their density over that of the densest voxel.
    space : str, optional
        Their template space; empty if it is not known.

    Examples
    --------
    >>> import numpy as np
    >>> from tlsm_bids import Masks, Tracts
    >>> voxels = (np.array([0, 1]), np.array([1, 2]))
    >>> weights = (np.array([0.25, 0.75]), np.array([0.5, 0.5]))
    >>> tracts = Tracts(("arcuate", "uncinate"), (1, 1, 4), np.eye(4), voxels, weights)
    >>> tracts.names_at(np.array([1, 2, 3]))
    ['arcuate', 'uncinate', '']
    >>> tracts.loads(Masks((1, 1, 4), np.eye(4), (np.array([0]), np.array([1, 2])))).tolist()
    [[0.25, 0.0], [0.75, 1.0]]
    """

    names: tuple[str, ...]
    shape: tuple[int, ...]
    affine: Floats
    voxels: tuple[Ints, ...]
    weights: tuple[Floats, ...]
    space: str = ""

    def __repr__(self) -> str:
        return f"<Tracts: {len(self.names)} on {' × '.join(map(str, self.shape))} voxels>"

    def weights_at(self, voxels: Ints) -> Floats:
        """The (voxels, tracts) weights at these flat indices; 0 outside a tract."""
        rows, tracts, weights = self._entries_at(voxels)
        found = np.zeros((len(voxels), len(self.names)))
        found[rows, tracts] = weights
        return found

    def names_at(self, voxels: Ints) -> list[str]:
        """The tract with the largest weight at each of these flat indices; "" if there is none."""
        weights = self.weights_at(voxels)
        return [self.names[row.argmax()] if row.any() else "" for row in weights]

    def loads(self, masks: Masks) -> Floats:
        """The (people, tracts) share of each tract's summed weight that lies in each lesion."""
        if tuple(masks.shape) != tuple(self.shape) or not np.allclose(masks.affine, self.affine):
            raise ValueError("The masks and the tracts lie on different grids.")
        totals = np.array([own.sum(dtype=float) for own in self.weights])
        lesioned = [
            np.bincount(*self._entries_at(lesion)[1:], len(self.names)) for lesion in masks.voxels
        ]
        return np.minimum(np.array(lesioned) / np.where(totals > 0, totals, np.nan), 1.0)

    @cached_property
    def _by_voxel(self) -> tuple[Ints, Ints, Floats]:
        """Every entry's voxel, tract and weight, in the order of the voxels."""
        voxels = np.concatenate(self.voxels)
        tracts = np.repeat(np.arange(len(self.names), dtype=np.int32), list(map(len, self.voxels)))
        order = np.argsort(voxels, kind="stable")
        return voxels[order], tracts[order], np.concatenate(self.weights)[order]

    def _entries_at(self, wanted: Ints) -> tuple[Ints, Ints, Floats]:
        """For each entry at these voxels: its position among them, its tract and its weight."""
        voxels, tracts, weights = self._by_voxel
        wanted = np.asarray(wanted, dtype=voxels.dtype)
        stops = voxels.searchsorted(wanted, "right")
        counts = stops - voxels.searchsorted(wanted)
        entries = np.repeat(stops - np.cumsum(counts), counts) + np.arange(counts.sum())
        return np.repeat(np.arange(len(wanted)), counts), tracts[entries], weights[entries]
