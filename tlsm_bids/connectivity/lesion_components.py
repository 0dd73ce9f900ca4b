"""Which independent components belong to the lesion, by the paper's rule or the guarded one."""

from dataclasses import dataclass

import numpy as np

from tlsm_bids.connectivity.ica import Decomposition
from tlsm_bids.model.arrays import Flags, Floats

DEFAULT_COMPONENTS = {"guarded": 40, "paper": 40}

#: Two-sided p < 0.05.
Z_THRESHOLD = 1.959964
JACCARD = 0.05
#: The guarded rule's least ratio of mean squared weight inside the lesion to that outside.
CONCENTRATION = 2.0


@dataclass(frozen=True, eq=False)
class Verdicts:
    """What was measured and decided, with an entry a component."""

    #: (components, voxels)
    z_maps: Floats
    jaccard: Floats
    robust_jaccard: Floats
    concentration: Floats
    #: The share of the data's variance that the time course explains alone.
    variance: Floats
    removed: Flags
    reasons: tuple[str, ...]


def jaccard(marked: Flags, lesion: Flags) -> Floats:
    """|A ∩ L| / |A ∪ L| for each row A of (components, voxels)."""
    return (marked & lesion).sum(axis=1) / np.maximum((marked | lesion).sum(axis=1), 1)


def judge(series: Floats, parts: Decomposition, lesion: Flags, rule: str) -> Verdicts:
    """Apply `rule` to the components of (volumes, voxels). `lesion` marks some of the voxels."""
    maps = parts.maps
    z_maps = maps / maps.std(axis=1, keepdims=True)
    plain = jaccard(np.abs(z_maps) > Z_THRESHOLD, lesion)
    # A large lesion inflates its own component's standard deviation, but not the MAD.
    deviations = np.abs(maps - np.median(maps, axis=1, keepdims=True))
    spread = 1.4826 * np.median(deviations, axis=1, keepdims=True)
    robust = jaccard(deviations > Z_THRESHOLD * spread, lesion)

    power = (np.linalg.pinv(parts.courses).astype(np.float32) @ series) ** 2
    concentration = power[:, lesion].mean(axis=1) / power[:, ~lesion].mean(axis=1)
    variance = power.sum(axis=1) * len(series) / np.einsum("tv,tv->", series, series, dtype=float)

    if rule == "paper":
        tests = {"little overlap": plain > JACCARD}
    else:
        tests = {
            "little overlap": np.maximum(plain, robust) > JACCARD,
            "not concentrated in the lesion": concentration > CONCENTRATION,
        }
    reasons = tuple(
        next((reason for reason, passed in tests.items() if not passed[k]), "lesion component")
        for k in range(len(maps))
    )
    removed = np.all(list(tests.values()), axis=0)
    return Verdicts(z_maps, plain, robust, concentration, variance, removed, reasons)


def subtract_components(series: Floats, courses: Floats, removed: Flags, times: Floats) -> Floats:
    """Non-aggressive regression: fit all courses, a mean and a trend; subtract those `removed`."""
    design = np.column_stack([courses, np.ones(len(times)), times - times.mean()])
    weights = np.linalg.pinv(design)[: courses.shape[1]] @ series
    return series - courses[:, removed] @ weights[removed]
