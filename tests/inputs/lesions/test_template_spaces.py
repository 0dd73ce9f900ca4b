"""Atlases, masks, tractograms and BOLD of different templates meet in one."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from nibabel import streamlines
from scipy.signal import detrend

from tests.inputs.small_dataset import AFFINE, SHAPE, SPACE, SmallDataset, labels, save, simulate
from tests.support import read, run, save_mni_mask, succeed
from tlsm_bids.cli import app, tools
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.errors import DataError
from tlsm_bids.core.model.results import Regions
from tlsm_bids.core.model.scans import Scan
from tlsm_bids.core.model.spaces import COLIN27, GENERATION_6, ICBM_2009
from tlsm_bids.core.spatial.grids import transform_points
from tlsm_bids.core.spatial.template import move_points
from tlsm_bids.derivatives.files import read_image
from tlsm_bids.derivatives.store import StoredScans
from tlsm_bids.inputs.atlases.images import numbered_image, space_of_atlas
from tlsm_bids.inputs.atlases.loading import load_aal
from tlsm_bids.inputs.datasets.fmriprep import choose_space
from tlsm_bids.inputs.formats.bids_names import BidsFile
from tlsm_bids.inputs.lesions.masks import measure_lesion
from tlsm_bids.inputs.lesions.routes import identify_space, refuse_native, space_of_mask

ON_2009C = np.array([[8.0, 0, 0, -96], [0, 8, 0, -132], [0, 0, 8, -78], [0, 0, 0, 1]])
#: A block of 2 mm voxels at the back of the left hemisphere, where the templates differ much.
BLOCK = np.array([[2.0, 0, 0, -50], [0, 2, 0, -100], [0, 0, 2, -10], [0, 0, 0, 1]])
CENTRE = np.array([[-28.0, -78, 12]])


def centres(shape, affine):
    return transform_points(affine, np.indices(shape).reshape(3, -1).T)


def ball(space, radius=9.0, shape=(24, 24, 24), affine=BLOCK):
    """One piece of Colin27's anatomy, as it lies in `space`."""
    in_colin = move_points(centres(shape, affine), space, COLIN27)
    return (np.linalg.norm(in_colin - CENTRE, axis=1) < radius).reshape(shape)


@pytest.mark.parametrize(
    ("name", "sidecar", "affine", "given", "space"),
    [
        ("a_space-MNIColin27_mask", "MNI152Lin", ON_2009C, GENERATION_6, COLIN27),
        ("lesion.MNI152NLin6Asym", None, ON_2009C, None, GENERATION_6),
        ("a_space-MNI_mask", "x/tpl-MNIColin27_T1w.nii.gz", AFFINE, GENERATION_6, COLIN27),
        ("a_space-MNI_mask", None, ON_2009C, COLIN27, COLIN27),
        ("a_space-MNI152_mask", None, ON_2009C, None, ICBM_2009),
        ("a_space-MNI_mask", "MNI", ON_2009C, None, "MNI"),
        ("colin_mask", None, AFFINE, None, "MNI"),
    ],
)
def test_what_tells_a_masks_template(name, sidecar, affine, given, space, tmp_path):
    path = save(tmp_path / f"{name}.nii.gz", np.ones((2, 2, 2), bool), affine)
    if sidecar:
        (tmp_path / f"{name}.json").write_text(json.dumps({"SpatialReference": sidecar}))
    assert space_of_mask(path, given) == space


@pytest.mark.parametrize(
    ("name", "file", "affine", "space"),
    [
        ("Mine", "tpl-MNI152NLin2009cAsym_dseg", AFFINE, "MNI152NLin2009cAsym"),
        ("AAL3", "regions", ON_2009C, COLIN27),
        ("Mine", "regions", ON_2009C, ICBM_2009),
        ("Mine", "regions", AFFINE, "MNI"),
    ],
)
def test_what_tells_an_atlass_template(name, file, affine, space, tmp_path):
    assert space_of_atlas(name, save(tmp_path / f"{file}.nii", labels(), affine)) == space


@pytest.mark.parametrize("other", ["MNIPediatricAsym", "MNI305", "Talairach"])
def test_another_template_is_refused_by_its_name(other, tmp_path):
    path = save(tmp_path / f"sub-01_space-{other}_mask.nii", labels(), ON_2009C)
    for read_it in (
        lambda: identify_space(BidsFile.parse(path), []),
        lambda: refuse_native(path) and space_of_mask(path, COLIN27),
        lambda: space_of_atlas("AAL", path),
    ):
        with pytest.raises(DataError, match=f"space {other}"):
            read_it()


def test_the_bold_is_taken_in_the_atlass_own_space_if_everyone_has_it():
    def runs(*spaces):
        return [BidsFile.parse(Path(f"sub-01_space-{space}_bold.nii")) for space in spaces]

    usual, both = SPACE[6:], runs(SPACE[6:], GENERATION_6)
    assert choose_space(both, None, GENERATION_6) == GENERATION_6
    assert choose_space(both, None, COLIN27) == choose_space(both, usual, GENERATION_6) == usual
    assert choose_space(both + runs(usual), None, GENERATION_6) == usual


def test_one_lesion_has_one_load_whichever_template_it_is_in():
    fine, aal = BLOCK @ np.diag([0.5, 0.5, 0.5, 1]), load_aal()

    def loads(drawn_in, said):
        mask = Volume(ball(drawn_in, 14, (48, 48, 48), fine), fine, said)
        return measure_lesion(mask, [aal]).loads["AAL"]

    true = loads(COLIN27, COLIN27)
    error, unwarped = (np.abs(loads(ICBM_2009, said) - true).sum() for said in (ICBM_2009, ""))
    assert error < 0.25 * unwarped


def test_series_are_read_where_the_atlass_regions_lie_in_the_bolds_template(tmp_path):
    data, (bold, table) = SmallDataset(tmp_path / "fmriprep"), simulate()
    in_colin = move_points(centres(SHAPE, AFFINE), ICBM_2009, COLIN27)
    indices = np.rint(transform_points(np.linalg.inv(AFFINE), in_colin)).astype(int) + 4
    moved = np.pad(labels(), 4)[tuple(indices.T)].reshape(SHAPE)
    truth = np.random.default_rng(0).normal(size=(17, bold.shape[-1]))
    data.add_run(bold=(1000 + truth[moved]).astype(np.float32), table=table)

    def fit(space):
        data.atlases = (replace(data.atlases[0], space=space),)
        series = data.extract(confounds=("none",), band=(0, 0)).connectomes["Boxes"].series
        return np.corrcoef(series.T, detrend(truth[1:]))[:16, 16:].diagonal().min()

    assert fit(COLIN27) > 0.999 and fit(ICBM_2009) < 0.98


@pytest.mark.slow
def test_masks_of_two_templates_through_both_levels(tmp_path):
    """Everyone's lesion is at one place of the anatomy; four are in 2009c, and two in Colin27."""
    spaces = [SPACE[6:]] * 4 + [COLIN27] * 2
    people = pd.DataFrame({"participant_id": list("abcdef"), "score": [1, 2, 4, 5, 3, 6]})
    people.to_csv(tmp_path / "people.tsv", sep="\t", index=False)
    for label, space, score in zip(people.participant_id, spaces, people.score, strict=True):
        save_mni_mask(tmp_path / f"{label}.nii.gz", ball(space, 6 + 1.5 * score), BLOCK)
        if space == COLIN27:
            (tmp_path / f"{label}.json").write_text(json.dumps({"SpatialReference": space}))
    data, out = tmp_path / "data", tmp_path / "out"
    masks = ("--lesions", tmp_path / "{participant}.nii.gz")
    succeed(tools, "import", data, "--participants", tmp_path / "people.tsv", *masks)

    # The streamline passes through the middle of that place, in Colin27, and the next one misses.
    through = np.linspace([-28, -78, -12], [-28, -78, 48], 61)
    lines = [through, np.linspace([-50, -20, 40], [50, -20, 40], 101)]
    tracks = tmp_path / f"space-{COLIN27}_tracks.tck"
    streamlines.save(streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4)), tracks)
    level = (data, out, "participant", "--no-reports", "--nprocs", 1, "--tractogram", tracks)

    def sidecar(label):
        return json.loads(next(out.glob(f"sub-{label}/anat/*_desc-lesion_mask.json")).read_text())

    succeed(app, *level)
    assert sidecar("a")["SpatialReference"] == GENERATION_6
    assert sidecar("a")["SpatialReferenceIsAssumed"]
    succeed(app, *level, "--lesion-space", spaces[0])
    assert [sidecar(label)["SpatialReference"] for label in "abcdef"] == spaces
    cuts = [read(path).cut.sum() for path in out.glob("sub-*/anat/*-disconnection_mask.tsv")]
    assert cuts == [2] * 6

    test = ("--score", "score", "--tests", "vlsm:min_overlap=2", "--adjust", "none")
    group = (data, out, "group", *test, "--no-reports", "--no-checks", "--nprocs", 1)
    succeed(app, *group, "--name", "map", "--permutations", 99)
    overlap = read_image(out / "group/map/lesionoverlap.nii.gz")
    middle = transform_points(overlap.affine, np.argwhere(overlap.data == 6)).mean(axis=0)
    # The smallest ball lies inside all the others only if those in Colin27 were warped.
    smallest = read_image(next(out.glob("sub-a/anat/*_desc-lesion_mask.nii.gz"))).data > 0
    assert (overlap.data[smallest] == 6).mean() > 0.99
    assert np.linalg.norm(middle - move_points(CENTRE, COLIN27, ICBM_2009)) < 1.5
    images = [*(out / "group/map").glob("*_statmap.json"), out / "group/map/lesionoverlap.json"]
    assert {json.loads(path.read_text())["SpatialReference"] for path in images} == {spaces[0]}
    peaks, aal = (
        read(next((out / "group/map").glob("*_voxels.tsv"))).dropna(subset="node"),
        load_aal(),
    )
    regions = numbered_image(aal, ICBM_2009)
    at = np.rint(transform_points(np.linalg.inv(regions.affine), peaks[[*"xyz"]].to_numpy()))
    assert [aal.regions[n - 1] for n in regions.data[tuple(at.astype(int).T)]] == [*peaks.node]

    # As for a model that was trained on masks in Colin27.
    members = [SimpleNamespace(scan=Scan("a"), has={"masks"})]
    store = StoredScans(root=out, members=members, regions=Regions(whole=aal, chosen=()))
    masks = replace(store, pooled_in=COLIN27).masks([0])
    places = np.column_stack(np.unravel_index(masks.voxels[0], masks.shape))
    assert np.linalg.norm(transform_points(masks.affine, places).mean(axis=0) - CENTRE) < 1.5
    methods = (out / "group/map/methods.md").read_text()
    assert f"atlas was in {COLIN27} space, and was warped to {spaces[0]}" in methods
    assert f"warped to {spaces[0]} before masks were compared voxel by voxel" in methods
    assert f"registration between MNI152NLin2009aSym and {COLIN27}" in methods

    stored = next(data.glob("sub-e/anat/*_desc-lesion_mask.json"))
    stored.write_text(json.dumps({"SpatialReference": GENERATION_6}))
    assert f"is now in {GENERATION_6} space" in run(app, *group, "--name", "again").err
