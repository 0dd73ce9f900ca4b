"""A simulated stroke cohort: scores, lesions, head motion, and networks with a planted loop."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tlsm_bids.model.arrays import Flags, Floats
from tlsm_bids.simulation.painting import slow_courses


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

    Regions follow the nearest of six hubs, and left and right share hubs, which makes modules
    and few loops. The `ring`'s regions mix two further courses by an angle: once round the circle
    if `has_loop`, so that each is tied to its two neighbours alone, and else half way.
    """
    mirrored = np.column_stack([np.abs(centroids[:, 0]), centroids[:, 1:]])
    seats = np.array(
        [(20, 50, 10), (35, -15, 55), (20, -80, 10), (50, -10, -15), (25, -60, -35), (10, -50, 40)]
    )
    distances = np.linalg.norm(mirrored[:, None] - seats[None], axis=2)
    module = distances.argmin(axis=1)
    courses = slow_courses(volumes, 3 + len(seats) + len(centroids), repetition_time, rng)
    # Orthogonal leading courses keep the loop's size from varying much between people.
    leading = np.linalg.qr(courses[:, : 3 + len(seats)])[0] * np.sqrt(volumes)
    shared, circle, hubs = leading[:, :1], leading[:, 1:3], leading[:, 3:]
    own = courses[:, 3 + len(seats) :]
    own = own - leading @ (leading.T @ own) / volumes

    loading = rng.uniform(0.7, 0.92, len(centroids))
    # The hubs themselves lie on the right, where no lesion takes them.
    loading[np.where(centroids[:, :1] > 0, distances, np.inf).argmin(axis=0)] = 1.0
    tie = np.array([0.7, 0.75, 0.65, 0.7, 0.6, 1.0])
    hubs = tie * shared + np.sqrt(1 - tie**2) * hubs
    series = loading * hubs[:, module] + np.sqrt(1 - loading**2) * own
    angles = np.arange(len(ring)) * (2 if has_loop else 1) * np.pi / len(ring)
    around = circle @ np.array([np.cos(angles), np.sin(angles)])
    series[:, ring] = 0.25 * shared + 0.96 * around + 0.15 * own[:, ring]
    return series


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
