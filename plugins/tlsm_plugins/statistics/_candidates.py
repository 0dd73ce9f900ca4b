"""The places that compete for a score's effects: balls, and named tracts or regions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlsm_bids import Masks
from tlsm_plugins._arrays import Array
from tlsm_plugins.statistics._balls import RADII, Balls


@dataclass(frozen=True)
class NamedPlace:
    """A tract or a region: its flat indices into the masks' grid, and its weight in each."""

    name: str
    kind: str
    voxels: Array
    weights: Array


class Candidates:
    """Each person's load in each candidate. The balls come first, and then the named places.

    Only the `voxels` that enough people have lesioned count. A load is the share of a candidate's
    part of them that a lesion takes.
    """

    def __init__(self, masks: Masks, voxels: Array, named: Sequence[NamedPlace] = ()) -> None:
        self.voxels, self._masks = voxels, masks
        position = np.full(int(np.prod(masks.shape)), len(voxels), np.int32)
        position[voxels] = np.arange(len(voxels))  # one position more takes all other voxels
        inside = ((place, position[place.voxels] < len(voxels)) for place in named)
        self.named = [
            NamedPlace(place.name, place.kind, position[place.voxels[own]], place.weights[own])
            for place, own in inside
            if own.any()
        ]
        self._balls = Balls(np.column_stack(np.unravel_index(voxels, masks.shape)), masks.affine)
        sizes, people = np.bincount(self._balls.cube_of).astype(np.float32), len(masks.voxels)
        cube_of, weights = np.append(self._balls.cube_of, len(sizes)), self._named_weights()
        counts = np.empty((len(sizes), people), np.float32)
        of_named = np.empty((len(self.named), people), np.float32)
        for person, lesion in enumerate(masks.voxels):
            own = position[lesion]
            counts[:, person] = np.bincount(cube_of[own], minlength=len(sizes) + 1)[:-1]
            if self.named:
                of_named[:, person] = weights[own].sum(axis=0)
        held = self._balls.cubes()
        of_balls = held @ counts
        of_balls /= (held @ sizes)[:, None]
        #: (people, candidates)
        self.loads = (np.vstack([of_balls, of_named]) if self.named else of_balls).T

    def _named_weights(self) -> Array:
        """Sparse (voxels + 1, named places) weights, of which each column sums to 1."""
        from scipy.sparse import csc_array

        places = self.named
        starts = np.cumsum([0, *(len(place.voxels) for place in places)])
        shares = np.concatenate([[], *(place.weights / place.weights.sum() for place in places)])
        rows = np.concatenate([np.zeros(0, int), *(place.voxels for place in places)])
        return csc_array((shares, rows, starts), (len(self.voxels) + 1, len(places))).tocsr()

    @cached_property
    def prior(self) -> Array:
        """The balls of each radius share an equal part of it, as do the places of each kind."""
        kinds = np.unique([place.kind for place in self.named], return_inverse=True)[1]
        families = np.concatenate([self._balls.size_of, len(RADII) + kinds])
        shares = 1 / np.bincount(families)[families]
        return shares / shares.sum()

    def points(self, positions: Array) -> Array:
        """The coordinates in mm of these of the `voxels`."""
        return points_of(self.voxels[positions], self._masks)

    def load_in(self, flags: Array) -> Array:
        """Each person's load in the voxels that are flagged."""
        inside = np.zeros(int(np.prod(self._masks.shape)), bool)
        inside[self.voxels[flags]] = True
        return np.array([np.count_nonzero(inside[own]) for own in self._masks.voxels]) / flags.sum()

    def place_of(self, candidate: int) -> NamedPlace | None:
        """The tract or region that a candidate is; None for anything else."""
        number = candidate - len(self._balls)
        return self.named[number] if 0 <= number < len(self.named) else None

    def draw(self, chances: Array) -> Array:
        """For each voxel, the summed chances of the candidates that hold it, times its weight."""
        of_balls, of_named = np.split(chances, [len(self._balls)])
        drawn = self._balls.draw(of_balls)
        for place, chance in zip(self.named, of_named, strict=True):
            drawn[place.voxels] += chance * place.weights
        return np.minimum(drawn, 1)


def points_of(voxels: Array, grid: Masks) -> Array:
    """The coordinates in mm of these flat indices."""
    indices = np.column_stack(np.unravel_index(voxels, grid.shape))
    return indices @ grid.affine[:3, :3].T + grid.affine[:3, 3]
