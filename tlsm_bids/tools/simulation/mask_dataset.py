"""Writes a simulated stroke cohort of loose lesion masks and a table of scores."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from tlsm_bids.core.spatial.grids import VoxelGrid, sample_linear, transform_points
from tlsm_bids.core.spatial.template import template_t1w
from tlsm_bids.derivatives.files import write_text
from tlsm_bids.tools.simulation.cohort import grow_lesion
from tlsm_bids.tools.simulation.demo_dataset import write_image

MASK_PARTICIPANTS = 64
MASK_SPACE = "MNI152NLin2009aSym"
SCORES, MASKS = "scores.csv", "masks/{participant}.nii.gz"

#: In MNI millimetres: the ball whose damage matters, in the left superior temporal gyrus.
PLANTED_CENTRE, PLANTED_RADIUS = (-52, -30, 10), 10
#: The smallest and the largest lesion, in mL.
_SIZES = (6, 60)


def write_mask_dataset(folder: Path, seed: int, advance: Callable[[], None]) -> None:
    """Simulate the cohort into `folder`, calling `advance` after each person.

    `comprehension` falls with damage to the planted ball and with lesion size, and `mobility` with
    lesion size alone. All the lesions are on the left.
    """
    rng = np.random.default_rng(seed)
    affine = np.diag([3.0, 3.0, 3.0, 1.0])
    affine[:3, 3] = (-78, -111, -69)
    grid = VoxelGrid((53, 63, 53), affine)
    t1w = sample_linear(template_t1w(), grid)
    left = t1w > 0.1 * t1w.max()
    left[left] = transform_points(affine, np.argwhere(left))[:, 0] < -6
    points = transform_points(affine, np.argwhere(left))
    planted = np.linalg.norm(points - PLANTED_CENTRE, axis=1) <= PLANTED_RADIUS

    rows = ["participant_id,comprehension,mobility,age"]
    sizes = rng.permutation(np.geomspace(*_SIZES, MASK_PARTICIPANTS))
    for number, size in enumerate(sizes, 1):
        name, centre = f"sim{number:02d}", rng.normal((-44, -16, 14), (7, 20, 11))
        lost = grow_lesion(points, np.ones_like(planted), round(size / grid.voxel_ml), centre, rng)
        mask = np.zeros_like(left)
        mask[left] = lost
        write_image(folder / MASKS.format(participant=name), mask, grid)
        comprehension = 88 - 40 * lost[planted].mean() - 0.3 * size + rng.normal(0, 5)
        mobility = 85 - 0.8 * size + rng.normal(0, 6)
        rows.append(f"{name},{comprehension:.1f},{mobility:.1f},{rng.integers(45, 85)}")
        advance()
    write_text(folder / SCORES, "\n".join([*rows, ""]))
    write_text(
        folder / "README",
        f"Everything here is simulated. The masks are in {MASK_SPACE}.\n"
        f"Comprehension follows damage within {PLANTED_RADIUS} mm of {PLANTED_CENTRE}.\n",
    )
