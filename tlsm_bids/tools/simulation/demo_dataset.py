"""Writes the demo's simulated stroke cohort, laid out as fMRIPrep would leave it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from isal import igzip

from tlsm_bids.core.model.arrays import Flags, Floats, Ints
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.model.version import VERSION
from tlsm_bids.core.spatial.grids import (
    VoxelGrid,
    sample_linear,
    sample_nearest,
    transform_points,
    within,
)
from tlsm_bids.core.spatial.template import template_t1w
from tlsm_bids.derivatives.files import replacing, write_json, write_table, write_text
from tlsm_bids.imaging.bold.confounds import HEAD_RADIUS, MOTION
from tlsm_bids.inputs.atlases.images import numbered_image
from tlsm_bids.inputs.atlases.loading import load_atlases
from tlsm_bids.tools.simulation.cohort import (
    SimulatedPerson,
    draw_people,
    grow_lesion,
    head_motion,
    region_series,
)
from tlsm_bids.tools.simulation.painting import PaintedSignal, paint, slow_courses

DEMO_PARTICIPANTS = 20

#: The regions of the planted loop, in its order.
PLANTED_RING = (
    "Frontal_Inf_Tri_L",
    "Frontal_Mid_L",
    "Precentral_L",
    "Parietal_Inf_L",
    "Angular_L",
    "Temporal_Mid_L",
    "Temporal_Pole_Mid_L",
    "Frontal_Inf_Orb_L",
)

_TEMPLATE = "MNI152NLin2009cAsym"
_SPACE = f"space-{_TEMPLATE}"
_SPACING = 5.0
_VOLUMES = 300
_REPETITION_TIME = 2.0
#: A region's standard deviation, in the image's units.
_SIGNAL = 10.0
_STREAMLINES = 4_000


@dataclass(frozen=True, eq=False)
class _Head:
    """The anatomy that everyone shares."""

    grid: VoxelGrid
    labels: Ints
    brain: Flags
    white_matter: Flags
    csf: Flags
    baseline: Floats
    centroids: Floats
    ring: list[int]


def write_demo_dataset(folder: Path, seed: int, advance: Callable[[], None]) -> None:
    """Simulate the cohort into `folder`, calling `advance` after each person.

    `naming` goes with a loop through `PLANTED_RING`, `speed` with overall strength alone, and
    `grip` with nothing. `site`, `type` and a tractogram serve the manual's recipes.
    """
    cohort_rng, *rngs = np.random.default_rng(seed).spawn(DEMO_PARTICIPANTS + 1)
    people = draw_people(DEMO_PARTICIPANTS, cohort_rng)
    names = [f"sub-sim{number:02d}" for number in range(1, len(people) + 1)]
    head = _make_head()
    for name, person, rng in zip(names, people, rngs, strict=True):
        _write_person(folder / name, person, head, rng)
        advance()
    _write_description(folder, names, people, seed)
    _write_tractogram(folder / "sourcedata" / f"{_SPACE}_tracks.tck", head, seed)


def _make_head() -> _Head:
    (atlas,) = load_atlases((), None)
    regions = numbered_image(atlas, _TEMPLATE)
    assert regions is not None
    affine = np.diag([_SPACING] * 3 + [1.0])
    affine[:3, 3] = (-80, -115, -70)
    grid = VoxelGrid((33, 41, 33), affine)
    labels = sample_nearest(regions, grid)
    t1w = sample_linear(template_t1w(), grid)
    t1w /= t1w.max()
    brain = (t1w > 0.1) | (labels > 0)
    deep = (labels == 0) & ~within(~brain, grid, 12)
    return _Head(
        grid=grid,
        labels=labels,
        brain=brain,
        white_matter=deep & (t1w > 0.85),
        csf=deep & (t1w < 0.45),
        # As in EPI, fluid is bright and white matter dark.
        baseline=np.where(brain, 1300 - 600 * np.maximum(t1w, 0.3), 0),
        centroids=np.array(atlas.centroids),
        ring=[atlas.regions.index(name) for name in PLANTED_RING],
    )


def _write_person(
    folder: Path, person: SimulatedPerson, head: _Head, rng: np.random.Generator
) -> None:
    grid, anat = head.grid, f"anat/{folder.name}_{_SPACE}"
    func = f"func/{folder.name}_task-rest"
    lesion = _draw_lesion(person, head, rng)
    motion = head_motion(_VOLUMES, rng)
    white_matter, csf, artefact = _SIGNAL * slow_courses(_VOLUMES, 3, _REPETITION_TIME, rng).T
    displacement = np.abs(np.diff(motion, axis=0, prepend=np.nan)) @ np.repeat([1, HEAD_RADIUS], 3)
    sources = [
        PaintedSignal(white_matter, np.where(head.white_matter, 1.0, 0.3)),
        PaintedSignal(csf, np.where(head.csf, 2.0, 0.3)),
        PaintedSignal(_SIGNAL * motion[:, 2], 4 * np.gradient(head.baseline / 1000, axis=2) + 1),
        PaintedSignal(_SIGNAL * (displacement > 0.5), np.full(grid.shape, -4.0)),
        PaintedSignal(artefact, 5.0 * within(lesion, grid, _SPACING)),
    ]
    series = _SIGNAL * region_series(
        head.centroids, head.ring, person, _VOLUMES, _REPETITION_TIME, rng
    )
    baseline = np.where(lesion, 1400, head.baseline)
    volumes = paint(
        head.labels, baseline, series, alive=~lesion, sources=sources, noise=_SIGNAL / 2, rng=rng
    )
    bold = np.rint(np.stack(list(volumes), axis=-1)).astype(np.int16)

    images = {
        f"{func}_{_SPACE}_desc-preproc_bold": bold,
        f"{func}_{_SPACE}_desc-brain_mask": head.brain,
        f"{anat}_label-WM_probseg": head.white_matter,
        f"{anat}_label-CSF_probseg": head.csf,
        f"{anat}_desc-lesion_mask": lesion,
    }
    for name, data in images.items():
        write_image(folder / f"{name}.nii.gz", data, grid)
    about = {"Description": "Simulated.", "RepetitionTime": _REPETITION_TIME, "TaskName": "rest"}
    write_json(folder / f"{func}_{_SPACE}_desc-preproc_bold.json", about)
    confounds = {
        "global_signal": bold[head.brain].mean(axis=0),
        "white_matter": bold[head.white_matter].mean(axis=0),
        "csf": bold[head.csf].mean(axis=0),
        "framewise_displacement": displacement,
        **dict(zip(MOTION, motion.T, strict=True)),
    }
    path = folder / f"{func}_desc-confounds_timeseries.tsv"
    write_table(path, Table(confounds), {"Description": "Simulated."})


def _draw_lesion(person: SimulatedPerson, head: _Head, rng: np.random.Generator) -> Flags:
    """A lesion near the left insula. It spares the ring, so that it cannot affect the loop."""
    points = transform_points(head.grid.affine, np.argwhere(head.brain))
    allowed = (points[:, 0] < -10) & ~np.isin(head.labels[head.brain] - 1, head.ring)
    centre = rng.normal((-40, -8, 12), (5, 9, 5))
    lesion = np.zeros(head.grid.shape, dtype=bool)
    voxels = round(person.lesion_ml / head.grid.voxel_ml)
    lesion[head.brain] = grow_lesion(points, allowed, voxels, centre, rng)
    return lesion


def write_image(path: Path, data: np.ndarray, grid: VoxelGrid) -> None:
    """Save a simulated image in MNI space. The same data give the same bytes."""
    import nibabel

    image = nibabel.Nifti1Image(data.astype(np.uint8) if data.dtype == bool else data, grid.affine)
    image.set_sform(grid.affine, "mni")
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = _REPETITION_TIME
    image.header["descrip"] = b"simulated"
    with replacing(path) as partial:
        partial.write_bytes(igzip.compress(image.to_bytes(), compresslevel=1, mtime=0))


def _write_tractogram(path: Path, head: _Head, seed: int) -> None:
    """Straight streamlines between the regions' centres, most of them between near ones."""
    from nibabel.streamlines import TckFile, Tractogram

    rng = np.random.default_rng([seed, 1])
    pairs = np.column_stack(np.triu_indices(len(head.centroids), 1))
    ends = head.centroids[pairs]
    chances = np.exp(-np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) / 12)
    ends = ends[rng.choice(len(pairs), _STREAMLINES, p=chances / chances.sum())]
    ends += rng.normal(0, 2, ends.shape)
    lines = np.linspace(ends[:, 0], ends[:, 1], 12, axis=1, dtype=np.float32)
    with replacing(path) as partial:
        TckFile(Tractogram(list(lines), affine_to_rasmm=np.eye(4))).save(str(partial))


def _aphasia_types(people: Sequence[SimulatedPerson]) -> list[str]:
    """Anomic with the loop. Without it, the weaker half of the networks are Broca's."""
    middle = np.median([person.strength for person in people if not person.has_loop])
    return [
        "anomic" if person.has_loop else "Broca" if person.strength < middle else "Wernicke"
        for person in people
    ]


def _write_description(
    folder: Path, names: Sequence[str], people: Sequence[SimulatedPerson], seed: int
) -> None:
    scores = Table(
        {
            "participant_id": names,
            "naming": [person.naming for person in people],
            "grip": [person.grip for person in people],
            "speed": [person.speed for person in people],
            "type": _aphasia_types(people),
            "site": ["ABCD"[number % 4] for number in range(len(people))],
        },
        {
            "naming": "Simulated picture naming, which goes with the planted loop.",
            "grip": "Simulated grip strength, which goes with nothing.",
            "speed": "Simulated processing speed, which follows the network's overall strength.",
            "type": "Simulated aphasia type, which follows the planted loop and overall strength.",
            "site": "Simulated site, which goes with nothing.",
        },
    )
    rows = ["\t".join(map(str, row)) for row in zip(*scores.columns.values(), strict=True)]
    write_text(folder / "participants.tsv", "\n".join(["\t".join(scores.columns), *rows, ""]))
    units = {"naming": "% correct", "grip": "kg", "speed": "items in 90 s"}
    about = {name: {"Description": text} for name, text in scores.descriptions.items()}
    for name, unit in units.items():
        about[name]["Units"] = unit
    write_json(folder / "participants.json", about)
    made_by = {"Name": "tlsm demo", "Version": VERSION, "Description": f"Simulated, seed {seed}."}
    write_json(
        folder / "dataset_description.json",
        {
            "Name": "Simulated stroke cohort",
            "BIDSVersion": "1.10.0",
            "DatasetType": "derivative",
            "GeneratedBy": [made_by],
        },
    )
    write_text(
        folder / "README",
        "Everything here is simulated, and laid out as fMRIPrep's output is.\n"
        f"People with high naming scores have a loop through {', '.join(PLANTED_RING)}.\n",
    )
