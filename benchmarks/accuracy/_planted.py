"""Simulated scores whose cause is a known place in the real masks."""

import functools
import pickle
import zlib
from dataclasses import dataclass

import nibabel
import numpy as np
from scipy.stats import zscore

from benchmarks.real_cohort import aal, data_folder
from tlsm_bids import Masks, Tracts
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.spatial.grids import sample_nearest
from tlsm_bids.core.spatial.template import template_grid
from tlsm_bids.inputs.atlases.images import numbered_image
from tlsm_bids.inputs.formats.nifti import read_volume
from tlsm_bids.inputs.lesions.masks import side_of_mask

#: In mm: the grid's spacing, which is coarse because SCCAN is slow.
STEP = 5
#: Every method sees the voxels that are lesioned in this many people. So does the truth.
LEAST = 5
#: A region or a tract can be planted if this many people have lost a tenth of it.
_ENOUGH_PEOPLE = 20
_LONG_TRACTS = (
    "Arcuate",
    "Corticospinal",
    "Inferior_Fronto_Occipital",
    "Inferior_Longitudinal",
    "Middle_Longitudinal",
    "Superior_Longitudinal_Fasciculus2",
    "Thalamic_Radiation_Superior",
    "Optic_Radiation",
)
#: By name: how many places, of which kind, and how their loads make the score.
TRUTHS = {
    "One region": (1, "regions", np.sum),
    "Two regions": (2, "regions", np.sum),
    "Three regions": (3, "regions", np.sum),
    "Long tract": (1, "tracts", np.sum),
    "Both of two": (2, "regions", np.prod),
    "Either of two": (2, "regions", np.max),
    "Volume alone": (0, "regions", None),
}
#: Each has a mean of 0, and is given a variance of 1.
NOISES = {
    "normal": lambda rng, volumes: rng.normal(size=len(volumes)),
    "skewed": lambda rng, volumes: rng.exponential(size=len(volumes)) - 1,
    "unequal": lambda rng, volumes: rng.normal(size=len(volumes)) * np.sqrt(volumes),
    "both": lambda rng, volumes: (rng.exponential(size=len(volumes)) - 1) * np.sqrt(volumes),
}


@dataclass(frozen=True, eq=False)
class Lesioned:
    """A cohort's masks, and the places that can be planted in them, as flat voxel indices."""

    name: str
    masks: Masks
    volumes: np.ndarray
    sides: np.ndarray
    places: dict

    @functools.cached_property
    def seen(self):
        return np.flatnonzero(self.masks.overlap() >= LEAST)

    @functools.cached_property
    def flags(self):
        """(people, voxels of the grid)"""
        flags = np.zeros((len(self.volumes), np.prod(self.masks.shape)), bool)
        for row, voxels in zip(flags, self.masks.voxels, strict=True):
            row[voxels] = True
        return flags

    @property
    def tracts(self):
        voxels = tuple(self.places["tracts"].values())
        weights = tuple(np.ones(len(own)) for own in voxels)
        names, grid = tuple(self.places["tracts"]), self.masks
        return Tracts(names, grid.shape, grid.affine, voxels, weights)

    def load(self, voxels):
        return self.flags[:, voxels].mean(axis=1)

    def plantable(self, kind, for_tuning):
        """Half of the places were used to develop `foci`, and the other half are reported."""
        found = {
            name: voxels
            for name, voxels in self.places[kind].items()
            if kind == "regions" or name.startswith(_LONG_TRACTS)
            if (self.load(voxels) > 0.1).sum() >= _ENOUGH_PEOPLE * len(self.volumes) / 250
            if np.isin(voxels, self.seen).mean() > 0.5
        }
        return [own for name, own in found.items() if _is_for_tuning(name) == for_tuning]


def _is_for_tuning(name):
    """A place and its partner in the other hemisphere are in the same half."""
    return zlib.crc32(name[:-2].encode()) % 2 == 1


def lesioned(name, cache=None, most=None, step=STEP):
    """The ``acute`` or the ``chronic`` masks. They are slow to read, so `cache` keeps them."""
    path = cache and cache / f"{name}-{step}mm.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    pattern = {"acute": "acute-masks/*_lesion.nii.gz", "chronic": "lesion-masks/*.nii.gz"}[name]
    grid = template_grid().part(tuple(slice(0, size, step) for size in template_grid().shape))
    voxels, volumes, sides = [], [], []
    for file in sorted(data_folder().glob(pattern))[:most]:
        image = read_volume(file)
        mask = Volume(image.data > 0, image.affine)
        voxels.append(np.flatnonzero(sample_nearest(mask, grid)))
        volumes.append(np.count_nonzero(mask.data) * abs(np.linalg.det(mask.affine)) / 1000)
        sides.append(side_of_mask(mask))
    masks = Masks(grid.shape, grid.affine, tuple(voxels))
    found = Lesioned(name, masks, np.array(volumes), np.array(sides), _places(grid))
    if path:
        path.write_bytes(pickle.dumps(found))
    return found


def _places(grid):
    """AAL's regions, and the tracts of HCP1065."""
    labels = sample_nearest(numbered_image(aal()), grid).ravel()
    regions = {name: np.flatnonzero(labels == n) for n, name in enumerate(aal().regions, 1)}
    (file,) = data_folder().glob("tracts/*.nii.gz")
    image, tracts = nibabel.load(file, keep_file_open=True), {}
    for number, name in enumerate(file.with_suffix("").with_suffix(".txt").read_text().split()):
        chances = Volume(np.asarray(image.dataobj[..., number]), image.affine)
        tracts[name] = np.flatnonzero(sample_nearest(chances, grid) >= 0.5)
    return {"regions": regions, "tracts": tracts}


def planted(cohort, truth, number, noise="normal", for_tuning=False):
    """A score of which the damage explains half the variance, and the voxels of each cause."""
    key = zlib.crc32(f"{cohort.name} {truth} {for_tuning}".encode())
    rng, (count, kind, combine) = np.random.default_rng([key, number]), TRUTHS[truth]
    choices, places, cause = cohort.plantable(kind, for_tuning), [], np.cbrt(cohort.volumes)
    while count:
        places = [choices[n] for n in rng.choice(len(choices), count, replace=False)]
        loads = np.array([cohort.load(place) for place in places])
        cause = combine(loads / loads.std(axis=1, keepdims=True), axis=0)
        # Two sites can act together only if some people have lost part of both.
        if combine is not np.prod or (loads > 0.1).all(axis=0).sum() >= LEAST:
            break
    errors = NOISES[noise](rng, cohort.volumes)
    score = zscore(cause) + errors / errors.std()
    return score, [np.intersect1d(place, cohort.seen) for place in places]
