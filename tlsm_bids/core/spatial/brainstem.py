"""An outline of the brainstem, in which descending streamlines end if the atlas has none."""

import numpy as np

from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.spaces import ICBM_2009
from tlsm_bids.core.spatial.template import move_points

#: Axial sections of the ICBM 2009 template, from the medulla to the midbrain. In mm: z, the y of
#: the section's middle, and its half widths along x and y. The cord continues the lowest.
#: They take in the floor of the fourth ventricle, where many streamlines stop.
_SECTIONS = np.array([
    (-72, -45.0, 7, 7.5),
    (-64, -43.0, 9, 8.5),
    (-56, -40.0, 10, 9.5),
    (-48, -34.5, 12, 13.5),
    (-40, -30.5, 17, 16.0),
    (-32, -27.0, 18, 15.5),
    (-26, -25.0, 17, 13.5),
    (-20, -25.0, 15, 13.5),
    (-10, -24.0, 16, 13.5),
])  # fmt: skip
#: A section is a superellipse of this exponent: a little squarer than an ellipse.
_EXPONENT = 2.5


def gap_to_brainstem(points: Floats, space: str) -> Floats:
    """About how many mm each of the (n, 3) points of `space` lies outside it; 0 inside."""
    x, y, z = move_points(points, space, ICBM_2009).T
    levels, *columns = _SECTIONS.T
    middle, width, depth = (np.interp(z, levels, column) for column in columns)
    radius = np.linalg.norm([x / width, (y - middle) / depth], ord=_EXPONENT, axis=0)
    beside = np.hypot(x, y - middle) * (1 - 1 / np.maximum(radius, 1))
    return np.hypot(beside, np.maximum(z - levels[-1], 0))


def brainstem_points(space: str) -> Floats:
    """Points 2 mm apart that fill it."""
    box = np.mgrid[-22:23:2, -58:-4:2, -70:-4:2].reshape(3, -1).T.astype(float)
    return box[gap_to_brainstem(box, space) == 0]
