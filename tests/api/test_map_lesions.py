"""Lesion maps from Python: the command's numbers, and what is refused."""

import nibabel
import numpy as np
import pandas as pd
import pytest

import tlsm_bids
from tests.support import AFFINE, read
from tlsm_bids import DataError, UsageError, map_lesions

CORNER = nibabel.affines.from_matvec(4 * np.eye(3), [-40, 0, -4])
SPACE = "MNIColin27"


@pytest.mark.slow
def test_paths_and_images_give_the_commands_numbers_tables_and_images(lesioned, tmp_path):
    folder, people = lesioned.data.parent, lesioned.people.set_index("participant_id")
    (tmp_path / "front.txt").write_text("r01\nr03\n")
    tests = ["vlsm:min_overlap=4", "mlsm:folds=2,min_overlap=4", "rlsm:min_overlap=4"]
    options = ["--score", "deficit", "--permutations", 39, "--regions", tmp_path / "front.txt"]
    rows = lesioned.results("python", *options, "--tests", *tests, "--nprocs", 1)
    saved = tlsm_bids.load(lesioned.out).analysis("python")
    paths = [folder / f"{label}.nii.gz" for label in people.index]
    images = pd.Series(map(nibabel.load, paths), people.index)
    asked = {"atlas": f"Toy={folder / 'toy.nii.gz'}", "regions": ["r01", "r03"]}
    for row, lesions in zip(rows.itertuples(), (paths, images, paths), strict=True):
        outcome = map_lesions(lesions, people.deficit, test=row.test, permutations=39, **asked)
        assert (outcome.statistic, outcome.p) == pytest.approx((row.statistic, row.p))
        assert f"Held fixed: {row.covariates}." in outcome.notes
        for name in {"voxels", "regions", "clusters", "peaks"} & {*saved.tables(row.id)}:
            theirs = read(saved.folder / f"result-{row.id}_{name}.tsv")
            ours = {**outcome.maps, **outcome.tables}[name]
            pd.testing.assert_frame_equal(ours, theirs, check_dtype=False)
        ours, theirs = outcome.images["statistic"], saved.image(row.id)
        assert np.array_equal(ours.dataobj, theirs.dataobj) and np.any(ours.dataobj)
        assert np.array_equal(ours.affine, theirs.affine)

    # Only the voxels of those regions were tested, though the lesions reach beyond them.
    labels = np.asarray(nibabel.load(folder / "toy.nii.gz").dataobj)
    overlap = np.asarray(outcome.images["overlap"].dataobj)
    tested = saved.image(rows.id[0], "coverage")
    points = nibabel.affines.apply_affine(tested.affine, np.argwhere(overlap >= 4))
    at = np.rint(nibabel.affines.apply_affine(np.linalg.inv(AFFINE), points)).astype(int)
    inside = np.isin(labels[tuple(at.T)], [1, 3])
    assert np.array_equal(np.asarray(tested.dataobj)[overlap >= 4] > 0, inside)
    assert 0 < inside.mean() < 1
    assert np.array_equal(overlap, nibabel.load(saved.folder / "lesionoverlap.nii.gz").dataobj)


def some_images(count):
    masks = np.random.default_rng(0).random((count, 3, 3, 3)) < 0.5
    return [nibabel.Nifti1Image(mask.astype(np.uint8), CORNER) for mask in masks]


def test_a_control_has_an_empty_mask_and_no_side():
    images = [*some_images(9), nibabel.Nifti1Image(np.zeros((3, 3, 3)), CORNER)]
    asked = {"test": "rlsm", "space": SPACE, "permutations": 9}
    people = map_lesions(images, range(10), controls=[9], **asked).tables["participants"]
    assert people.lesion_side.tolist() == ["left"] * 9 + ["none"]
    volumes = [0.064 * image.get_fdata().sum() for image in images]
    assert people.lesion_volume.tolist() == pytest.approx(volumes)
    with pytest.raises(DataError, match=r"lesion 0 is empty.*`controls`"):
        map_lesions(images[::-1], range(10), **asked)


@pytest.mark.parametrize(
    ("lesions", "options", "error", "message"),
    [
        (some_images(3), {}, DataError, "Nothing shows that lesion 0 is in MNI space"),
        (some_images(3), {"space": "native"}, UsageError, "`space` must be"),
        (some_images(3), {"test": "nbs"}, UsageError, "more than lesion masks"),
        (some_images(3), {"controls": ["x"]}, DataError, "`controls` names 'x'"),
        (some_images(3), {"regions": ["Insular_L"]}, DataError, "Insula_L"),
        (some_images(1) * 3, {"space": SPACE}, DataError, "0 = 1 = 2"),
        (some_images(2), {}, DataError, "3 values for 2 lesions"),
        (some_images(1)[0], {}, UsageError, "a list of paths"),
        (iter(some_images(3)), {}, UsageError, "no order to rely on"),
        (list(np.ones((3, 2, 2, 2))), {}, UsageError, "left from right"),
        ([nibabel.Nifti1Image(np.ones((2, 2, 2)), None)] * 3, {}, DataError, "no orientation"),
    ],
)
def test_what_could_give_a_wrong_map_is_refused(lesions, options, error, message):
    with pytest.raises(error, match=message):
        map_lesions(lesions, [1.0, 2.0, 4.0], **options)
