"""Balls of several sizes about points a few millimetres apart."""

import numpy as np

from tlsm_plugins._arrays import Array

#: In mm: the balls' radii, and about how wide the cubes are in which their loads are counted.
RADII, CUBE = (6.0, 10.0, 14.0, 18.0), 4.0
#: Balls that together have less chance than this are not drawn.
_UNDRAWN = 1e-3


class Balls:
    """Balls among the voxels that have these (voxels, 3) indices.

    The voxels are gathered into cubes. The smallest balls lie about every cube, the next about
    every second, and the two largest about every eighth.
    """

    def __init__(self, indices: Array, affine: Array) -> None:
        self._indices, self._axes = indices, affine[:3, :3]
        self._widths = np.maximum(np.rint(CUBE / np.linalg.norm(self._axes, axis=0)), 1).astype(int)
        cubes = indices // self._widths
        shape = tuple(cubes.max(axis=0) + 1)
        flat, self.cube_of = np.unique(np.ravel_multi_index(cubes.T, shape), return_inverse=True)
        self._cubes = cubes = np.column_stack(np.unravel_index(flat, shape))
        is_even = (cubes % 2 == 0).all(axis=1)
        chosen = (np.ones(len(cubes), bool), cubes.sum(axis=1) % 2 == 0, is_even, is_even)
        self._centres = np.vstack([cubes[own] for own in chosen])
        #: For each ball, the index of its radius.
        self.size_of = np.repeat(range(len(RADII)), [own.sum() for own in chosen])

    def __len__(self) -> int:
        return len(self._centres)

    def cubes(self) -> Array:
        """Sparse (balls, cubes) flags of the cubes whose centres lie in each ball."""
        from scipy.sparse import csr_array, vstack

        stencils = _stencils(self._axes * self._widths, np.zeros(3))
        margin = np.array(stencils[-1].shape) // 2
        numbers = np.full(self._cubes.max(axis=0) + 2 * margin + 1, -1, np.int32)
        numbers[*(self._cubes + margin).T] = np.arange(len(self._cubes))
        strides, parts = np.array(numbers.strides) // numbers.itemsize, []
        for size, stencil in enumerate(stencils):
            centres = self._centres[self.size_of == size] + margin
            offsets = np.argwhere(stencil) - np.array(stencil.shape) // 2
            held = numbers.take(np.add.outer(centres @ strides, offsets @ strides))
            starts = np.append(0, np.cumsum((held >= 0).sum(axis=1)))
            flags = (np.ones(starts[-1], np.float32), held[held >= 0], starts)
            parts.append(csr_array(flags, (len(held), len(self._cubes))))
        return vstack(parts, "csr")

    def draw(self, chances: Array) -> Array:
        """For each voxel, the summed chances of the balls that hold it."""
        stencils = _stencils(self._axes, (self._widths - 1) / 2)
        margin = np.array(stencils[-1].shape) // 2
        image = np.zeros(self._indices.max(axis=0) + 2 * margin + 1, np.float32)
        rising = np.argsort(chances)
        for ball in rising[np.cumsum(chances[rising]) > _UNDRAWN]:
            stencil = stencils[self.size_of[ball]]
            x, y, z = self._centres[ball] * self._widths + margin - np.array(stencil.shape) // 2
            wide, deep, tall = stencil.shape
            image[x : x + wide, y : y + deep, z : z + tall] += np.float32(chances[ball]) * stencil
        return image[*(self._indices + margin).T].astype(float)


def _stencils(axes: Array, centre: Array) -> list[Array]:
    """For each radius, a box that is 1 within it of `centre`, which is in steps from its middle.

    The columns of `axes` are one step along each axis, in mm.
    """
    stencils = []
    for radius in RADII:
        reach = (radius * np.linalg.norm(np.linalg.inv(axes), axis=1) + centre + 1e-9).astype(int)
        steps = np.moveaxis(np.indices(tuple(2 * reach + 1)), 0, -1) - reach - centre
        stencils.append((np.linalg.norm(steps @ axes.T, axis=-1) <= radius).astype(np.float32))
    return stencils
