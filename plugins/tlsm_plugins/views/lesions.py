"""Views of a lesion. Square roots are taken because the first damage to a place matters most."""

from dataclasses import dataclass

import numpy as np

from tlsm_bids import Person, View
from tlsm_plugins._arrays import Array

#: A saved model with a weight for each voxel would show the outline of every training lesion.
_CUBE_MM = 8


@dataclass(frozen=True)
class Loads(View):
    """The square root of each region's lesion load."""

    name = "loads"
    reads = "lesion_loads"
    lies_on = "regions"

    def methods(self) -> str:
        return "the square roots of the regions' lesion loads"

    def vector(self, person: Person) -> Array:
        return np.sqrt(person.lesion_load)


@dataclass(frozen=True)
class Voxels(View):
    """The lesioned share of each cube of 8 mm."""

    name = "voxels"
    reads = "masks"
    sparse = True

    def methods(self) -> str:
        return f"the lesioned share of each {_CUBE_MM} mm cube"

    def vector(self, person: Person) -> Array:
        mask = person.mask
        voxel_sizes = np.linalg.norm(mask.affine[:3, :3], axis=0)
        steps = np.maximum(np.rint(_CUBE_MM / voxel_sizes), 1).astype(int)
        shape = -(-np.array(mask.shape) // steps)
        cubes = np.array(np.unravel_index(mask.voxels[0], mask.shape)) // steps[:, None]
        flat = np.ravel_multi_index(tuple(cubes), tuple(shape))
        return np.asarray(np.bincount(flat, minlength=shape.prod()) / steps.prod())


@dataclass(frozen=True)
class Disconnection(View):
    """On each edge, the square root of the share of normative streamlines that the lesion cuts."""

    name = "disconnection"
    reads = "disconnection"
    lies_on = "edges"

    def methods(self) -> str:
        return "the square roots of the shares of normative streamlines that the lesion cuts"

    def vector(self, person: Person) -> Array:
        return np.sqrt(np.nan_to_num(person.disconnection))


@dataclass(frozen=True)
class TractDamage(View):
    """The square root of each named tract's damaged share."""

    name = "tracts"
    reads = "tracts"

    def methods(self) -> str:
        return "the square roots of the named tracts' damage"

    def vector(self, person: Person) -> Array:
        return np.sqrt(person.tract_damage)
