"""The table and the images of a map of foci."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.foci import Focus
from tlsm_bids.core.model.results import MapResult
from tlsm_bids.core.model.spaces import ICBM_2009
from tlsm_bids.core.model.table import Table, described_rows
from tlsm_bids.core.spatial.grids import transform_points
from tlsm_bids.core.spatial.template import move_points
from tlsm_bids.derivatives.group.rows import WHITE_MATTER
from tlsm_bids.imaging.preprocessing.priors import TISSUES, tissue_priors
from tlsm_bids.inputs.atlases.places import PlaceNames

#: A region must hold this share of a focus to name it, and a tract have this mean weight in it.
_LEAST_SHARE, _LEAST_WEIGHT = 0.1, 0.25


def foci_table(foci: Sequence[Focus], grid: Volume, names: PlaceNames) -> Table:
    """A row for each focus."""
    unit = f" It is in {foci[0].effect.unit}." if foci else ""
    descriptions = {
        "focus": "Its number, from the strongest evidence down.",
        **dict.fromkeys("xyz", "Its centre's MNI coordinate in mm."),
        "region": f"The region of atlas {names.atlases[0].name} that holds the most of it; n/a if "
        f"none holds {_LEAST_SHARE:.0%}.",
        "tract": f"'{WHITE_MATTER}' if most of it lies in the template's white matter. There were "
        "no named tracts."
        if names.tracts is None
        else "The named tract whose map is most like it, of those whose mean in it reaches "
        f"{_LEAST_WEIGHT:g}. Others may pass through it too.",
        "volume": "Its size in mL, which also grows with the doubt about where it lies.",
        "effect": f"The effect of its damage, given the covariates and the other foci.{unit}",
        "effect_low": "The lower end of its 95% interval, which ignores that it was chosen.",
        "effect_high": "The upper end.",
        "log_bayes_factor": "The natural logarithm of its Bayes factor against no further effect.",
    }
    rows = ({"focus": number, **_row(own, grid, names)} for number, own in enumerate(foci, 1))
    return described_rows(descriptions, rows)


def foci_images(found: MapResult, grid: Volume) -> Iterator[tuple[str, Volume, str]]:
    """Each image, after its variant and before its description."""
    places, foci = found.where.places, found.where.foci or ()
    chance, numbers, people = (np.zeros(grid.data.shape, np.float32, order="F") for _ in range(3))
    tested = np.unravel_index(places, grid.data.shape)
    chance[tested] = found.statistic
    for number, focus in reversed(list(enumerate(foci, 1))):
        numbers.put(focus.voxels, number)
    text = "Each voxel's chance of lying in a focus"
    yield "", replace(grid, data=chance * (numbers > 0)), f"{text}; 0 outside the listed foci."
    yield "chance", replace(grid, data=chance), f"{text}; 0 where nothing was tested."
    text = "Each voxel's focus, by its number in their table. Where two meet, the stronger has it."
    yield "foci", replace(grid, data=numbers.astype(np.int16)), text
    if found.coverage is not None:
        people[tested] = found.coverage.people
        text = "The number of people lesioned; 0 where nothing was tested."
        yield "coverage", replace(grid, data=people), text


def _row(focus: Focus, grid: Volume, names: PlaceNames) -> dict[str, Any]:
    points, effect = _points(focus.voxels, grid), focus.effect
    regions = PlaceNames(names.atlases[:1]).at(points, grid.space).columns["node"]
    region, count = next(iter(Counter(filter(None, regions)).most_common(1)), (None, 0))
    return {
        **dict(zip("xyz", _points(np.array([focus.centre]), grid)[0].tolist(), strict=True)),
        "region": region if count >= _LEAST_SHARE * len(points) else None,
        "tract": _tract(focus, points, grid.space, names),
        **focus.names,
        "volume": len(points) * abs(float(np.linalg.det(grid.affine[:3, :3]))) / 1000,
        "effect": effect.value,
        "effect_low": effect.low,
        "effect_high": effect.high,
        "log_bayes_factor": focus.log_bayes_factor,
    }


def _tract(focus: Focus, points: Floats, space: str, names: PlaceNames) -> str | None:
    if names.tracts is None:
        return WHITE_MATTER if _white_share(points, space) > 0.5 else None
    shared = names.tracts.weights_at(focus.voxels).mean(axis=0)
    # Tracts overlap, and by their share alone the widest would name every focus.
    sizes = np.array([np.linalg.norm(own) or np.inf for own in names.tracts.weights])
    likeness = np.where(shared >= _LEAST_WEIGHT, shared / sizes, 0)
    return names.tracts.names[likeness.argmax()] if likeness.any() else None


def _white_share(points: Floats, space: str) -> float:
    """The mean probability of white matter at these points."""
    tissues = tissue_priors()
    indices = transform_points(np.linalg.inv(tissues.affine), move_points(points, space, ICBM_2009))
    nearest = np.clip(np.rint(indices).astype(int), 0, np.array(tissues.data.shape[:3]) - 1)
    return float(tissues.data[*nearest.T, TISSUES.index("WM")].mean()) / 255


def _points(voxels: Ints, grid: Volume) -> Floats:
    indices = np.column_stack(np.unravel_index(voxels, grid.data.shape))
    return transform_points(grid.affine, indices)
