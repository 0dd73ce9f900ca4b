"""A simulated stroke cohort: scores, lesions, head motion, and networks with a planted loop."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tlsm_bids.model.arrays import Flags, Floats
from tlsm_bids.simulation.painting import slow_courses

#: In MNI millimetres: the middles of six modules, in the right hemisphere.
_SEATS = ((20, 50, 10), (20, -80, 10), (25, -60, -35), (35, -15, 55), (50, -10, -15), (10, -50, 40))
#: The radius of the loop that everyone has in each of the first modules.
_COMMON_LOOPS = (0.45, 0.55, 0.65)


@dataclass(frozen=True)
class Person:
    """What is drawn for one simulated participant."""

    has_loop: bool
    naming: float
    grip: float
    lesion_ml: float


def draw_people(count: int, rng: np.random.Generator) -> list[Person]:
    """`count` people, a multiple of 4, in random order. Those with the loop name better.

    Having the loop and having a strong grip are crossed, and each set of four shares a lesion
    size, so that neither score goes with the other or with lesion volume.
    """
    sizes = np.geomspace(6, 36, count // 4)
    people = [
        Person(
            has_loop=has_loop,
            naming=round(rng.uniform(62, 95) if has_loop else rng.uniform(20, 58), 1),
            grip=round(rng.uniform(26, 42) if strong else rng.uniform(8, 25), 1),
            lesion_ml=float(size * rng.uniform(0.9, 1.1)),
        )
        for size in sizes
        for has_loop in (False, True)
        for strong in (False, True)
    ]
    return [people[index] for index in rng.permutation(len(people))]


def region_series(
    centroids: Floats,
    ring: Sequence[int],
    has_loop: bool,
    volumes: int,
    repetition_time: float,
    rng: np.random.Generator,
) -> Floats:
    """(volumes, regions) series of about unit variance.

    The `ring`'s regions go once round a circle if `has_loop`, so that each is closest to its two
    neighbours, and else half way. Every other region follows the nearest of six hubs, on either
    side, and the hubs follow the ring's first region. That is a tree, which has no loops but
    those of chance, so three smaller loops hang from it in everyone.
    """
    mirrored = np.column_stack([np.abs(centroids[:, 0]), centroids[:, 1:]])
    distances = np.linalg.norm(mirrored[:, None] - np.array(_SEATS)[None], axis=2)
    module, count = distances.argmin(axis=1), 3 + len(_SEATS) + 2 * len(_COMMON_LOOPS)
    courses = slow_courses(volumes, count + len(centroids), repetition_time, rng)
    # Orthogonal leading courses keep the loops' sizes from varying much between people.
    leading = np.linalg.qr(courses[:, :count])[0] * np.sqrt(volumes)
    own = courses[:, count:] - leading @ (leading.T @ courses[:, count:]) / volumes
    root, *fresh = leading.T

    hubs = np.column_stack([0.75 * root + 0.66 * fresh.pop() for _ in _SEATS])
    loading = rng.uniform(0.75, 0.85, len(centroids))
    series = loading * hubs[:, module] + np.sqrt(1 - loading**2) * own
    # The hubs and the common loops lie on the right, where no lesion takes them.
    nearest = np.where(centroids[:, :1] > 0, distances, np.inf).argsort(axis=0, kind="stable")
    series[:, nearest[0]] = hubs
    for seat, radius in enumerate(_COMMON_LOOPS):
        series[:, nearest[:6, seat]] = _arc(hubs[:, seat], fresh.pop(), fresh.pop(), radius, 6, 1)
    series[:, ring] = _arc(root, fresh.pop(), fresh.pop(), 0.8, len(ring), 1 if has_loop else 0.5)
    return series


def _arc(start: Floats, p: Floats, q: Floats, radius: float, count: int, turns: float) -> Floats:
    """`count` unit courses spread along a circle through `start`, which `p` and `q` open out."""
    height = np.sqrt(1 - radius**2)
    axis, first = height * start - radius * p, radius * start + height * p
    angles = 2 * np.pi * turns * np.arange(count) / count
    circle = np.outer(first, np.cos(angles)) + np.outer(q, np.sin(angles))
    return height * axis[:, None] + radius * circle


def grow_lesion(
    points: Floats, allowed: Flags, voxels: int, centre: Floats, rng: np.random.Generator
) -> Flags:
    """The `voxels` allowed points nearest to `centre`, by a distance with random lumps in it."""
    offsets = (points - centre) / rng.uniform(0.75, 1.3, 3)
    lumps = np.cos(points @ rng.normal(0, 0.12, (3, 6)) + rng.uniform(0, 2 * np.pi, 6)).sum(axis=1)
    distance = np.where(allowed, np.linalg.norm(offsets, axis=1) + 1.5 * lumps, np.inf)
    return distance <= np.partition(distance, voxels)[voxels]


def head_motion(volumes: int, rng: np.random.Generator) -> Floats:
    """(volumes, 6) shifts in mm and rotations in radians: a drift, and up to four jerks."""
    steps = rng.normal(0, rng.uniform(0.015, 0.035), (volumes, 6))
    jerks = rng.choice(np.arange(5, volumes), rng.integers(0, 5), replace=False)
    steps[jerks] += rng.normal(0, 0.2, (len(jerks), 6))
    return np.cumsum(steps, axis=0) / np.repeat([1, 50], 3)
