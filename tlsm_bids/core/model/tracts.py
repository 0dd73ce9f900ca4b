"""Named white-matter tracts, held sparsely."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.masks import Masks

#: In mm: how far the surroundings of a voxel reach along each axis.
_NEAR_MM = 2
_VOXELS_AT_ONCE = 20_000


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
        """The tract with the largest weight at each of these flat indices; "" if there is none.

        Binary maps tie wherever they overlap. The tract that fills most of the surroundings is
        then taken, and of those that fill them alike, the smallest.
        """
        voxels, names = np.asarray(voxels), (*self.names, "")
        parts = np.split(voxels, range(_VOXELS_AT_ONCE, len(voxels), _VOXELS_AT_ONCE))
        return [names[at] for part in parts for at in self._likeliest(part).tolist()]

    def loads(self, masks: Masks) -> Floats:
        """The (people, tracts) share of each tract's summed weight that lies in each lesion."""
        if tuple(masks.shape) != tuple(self.shape) or not np.allclose(masks.affine, self.affine):
            raise ValueError("The masks and the tracts lie on different grids.")
        totals = np.array([own.sum(dtype=float) for own in self.weights])
        lesioned = [
            np.bincount(*self._entries_at(lesion)[1:], len(self.names)) for lesion in masks.voxels
        ]
        return np.minimum(np.array(lesioned) / np.where(totals > 0, totals, np.nan), 1.0)

    def _likeliest(self, voxels: Ints) -> Ints:
        """The index of the tract that `names_at` gives; the number of tracts for none."""
        weights, count = self.weights_at(voxels), len(self.names)
        is_best = (weights == weights.max(axis=1, keepdims=True)) & (weights > 0)
        tied = np.flatnonzero(is_best.sum(axis=1) > 1)
        steps = np.maximum(np.rint(_NEAR_MM / np.linalg.norm(self.affine[:3, :3], axis=0)), 1)
        cube = (np.indices((3, 3, 3)).reshape(3, 1, -1) - 1) * steps.astype(int)[:, None, None]
        points = np.array(np.unravel_index(voxels[tied], self.shape))[:, :, None] + cube
        near = np.ravel_multi_index(tuple(points), self.shape, mode="clip")
        rows, tracts, own = self._entries_at(near.ravel())
        around = np.bincount(rows // cube.shape[2] * count + tracts, own, len(tied) * count)
        around = around.reshape(len(tied), count) * is_best[tied]
        is_best[tied] = around == around.max(axis=1, keepdims=True)
        sizes = np.where(is_best, list(map(len, self.voxels)), np.inf)
        return np.where(is_best.any(axis=1), sizes.argmin(axis=1), count)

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
