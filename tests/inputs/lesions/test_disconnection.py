"""Disconnection against a brute-force count, and tractograms as people save them."""

import gzip
import shutil
from dataclasses import replace

import nibabel
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.streamlines import Field, TckFile, Tractogram, TrkFile
from scipy.ndimage import binary_erosion

from tests.derivatives.provenance.algorithm_pins import hold
from tests.support import AFFINE, REGIONS, make_study, read, run, succeed, write_atlas
from tlsm_bids import compare_networks, load
from tlsm_bids.cli import app
from tlsm_bids.core.model.atlas import with_brainstem
from tlsm_bids.core.model.connectome import Volume
from tlsm_bids.core.model.errors import DataError
from tlsm_bids.core.model.kinds import SPARED
from tlsm_bids.core.model.results import Regions
from tlsm_bids.core.model.settings import Selection
from tlsm_bids.core.spatial.brainstem import gap_to_brainstem
from tlsm_bids.core.spatial.grids import VoxelGrid, transform_points
from tlsm_bids.core.spatial.template import template_brain, template_grid
from tlsm_bids.core.spatial.tracing import voxels_entered
from tlsm_bids.derivatives.current import open_with_source
from tlsm_bids.derivatives.mirrored import MirroredScans
from tlsm_bids.derivatives.records import read_records
from tlsm_bids.derivatives.selection import members_of
from tlsm_bids.derivatives.store import StoredScans
from tlsm_bids.inputs.formats import tractograms
from tlsm_bids.inputs.formats.tractograms import read_streamlines
from tlsm_bids.inputs.lesions import disconnection
from tlsm_bids.inputs.lesions.disconnection import (
    count_by_voxel,
    count_disconnection,
    cut_streamlines,
    read_density,
    read_pairs,
    write_index,
)


def meets(line, centres, side=1.0):
    """For each cube, whether any segment of the line meets it, by clipping to its three slabs."""
    start, move = line[:-1, None], np.diff(line, axis=0)[:, None]
    with np.errstate(divide="ignore"):
        ends = [(centres + face * side / 2 - start) / move for face in (-1, 1)]
    enter, leave = np.minimum(*ends).max(axis=2), np.maximum(*ends).min(axis=2)
    return (np.maximum(enter, 0) < np.minimum(leave, 1)).any(axis=0)


def simulated_streamlines(count=600):
    """Bent lines of four points, far apart, between the toy atlas's regions and all the brain."""
    rng, brain = np.random.default_rng(0), template_brain()
    anywhere = transform_points(brain.affine, 4 * np.argwhere(brain.data[::4, ::4, ::4]))
    lines = rng.uniform((-48, -72, -4), (48, 28, 48), (count, 4, 3))
    lines[::6, 0] = rng.choice(anywhere, len(lines[::6])) + rng.uniform(-1, 1, (len(lines[::6]), 3))
    lines[1::50, 0] = rng.uniform((-5, -34, -42), (5, -22, -26), (len(lines[1::50]), 3))  # the pons
    lines[:, 1:3] = (lines[:, [0, 3]] + lines[:, 1:3]) / 2
    return list(lines.astype(np.float32))


def save_tck(path, lines):
    TckFile(Tractogram(lines, affine_to_rasmm=np.eye(4))).save(str(path))
    return path


def brute_force(lines, labels, lesioned_centres):
    centres, regions = transform_points(AFFINE, np.argwhere(labels)), labels[labels > 0] - 1
    total, cut = np.zeros((2, len(REGIONS) + 1, len(REGIONS) + 1), int)
    for line in np.array(lines, float):
        gaps = np.linalg.norm(centres - line[[0, -1], None], axis=2)
        descends = gap_to_brainstem(line[[0, -1]], "") < np.minimum(gaps.min(axis=1), 4)
        a, b = np.where(descends, len(REGIONS), regions[gaps.argmin(axis=1)])
        if a != b and (descends | (gaps.min(axis=1) < 4)).all():
            total[[a, b], [b, a]] += 1
            low, high = line.min(axis=0) - 1, line.max(axis=0) + 1
            near = lesioned_centres[
                ((lesioned_centres > low) & (lesioned_centres < high)).all(axis=1)
            ]
            cut[[a, b], [b, a]] += meets(line, near).any()
    return total, cut


@given(st.integers(0, 10**6), st.sampled_from([0.3, 2, 9]))
def test_a_line_enters_exactly_the_voxels_that_it_meets(seed, step):
    rng = np.random.default_rng(seed)
    affine = np.diag([-2.0, 2, 2, 1])
    grid, lengths = VoxelGrid((5, 6, 7), affine), rng.integers(2, 7, 4)
    lines = [np.array([-4, 5, 6]) + rng.normal(0, step, (n, 3)).cumsum(axis=0) for n in lengths]
    found = set(zip(*voxels_entered(np.vstack(lines), lengths, grid), strict=True))
    centres = transform_points(affine, np.indices(grid.shape).reshape(3, -1, order="F").T)
    met = {(v, n) for n, line in enumerate(lines) for v in np.flatnonzero(meets(line, centres, 2))}
    assert found == met


@pytest.mark.slow
def test_counts_equal_brute_force_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(tractograms, "BATCH_STREAMLINES", 70)
    monkeypatch.setattr(disconnection, "_BLOCK_ENTRIES", 20_000)
    lines, labels, grid = simulated_streamlines(), write_atlas(tmp_path), template_grid()
    write_index(save_tck(tmp_path / "t.tck", lines), [(Volume(labels, AFFINE), 16)], tmp_path)
    assert len(np.load(tmp_path / "sizes.npy")) > 2
    # A sheet one voxel thick, which points this far apart would step over, and some specks.
    mask = np.zeros(grid.shape, bool)
    mask[90, 95:125, 85:115] = True
    mask[tuple(np.random.default_rng(1).integers((60, 70, 80), (130, 150, 120), (300, 3)).T)] = True
    cut = cut_streamlines(tmp_path, Volume(mask, grid.affine))
    ours = count_disconnection(read_pairs(tmp_path, 0), cut, 16)
    total, lost = brute_force(lines, labels, transform_points(grid.affine, np.argwhere(mask)))
    assert 0 < lost.sum() < total.sum() / 2
    assert np.array_equal(ours.total, total) and np.array_equal(ours.cut, lost)
    assert np.array_equal(np.isnan(ours.share), total == 0)
    assert not cut_streamlines(tmp_path, Volume(0 * mask, grid.affine)).any()
    assert total[16].sum() > 5
    hold("cut_streamlines", ours.spared)
    # Voxel by voxel, in a slab: a streamline counts once however often it comes back.
    slab = np.mgrid[88:92, 100:120, 90:110].reshape(3, -1)
    centres, at = (
        transform_points(grid.affine, slab.T),
        np.ravel_multi_index(slab, grid.shape, order="F"),
    )
    met = np.array([meets(line.astype(float), centres) for line in lines])
    assert (
        np.array_equal(count_by_voxel(tmp_path, cut)[at], met[cut].sum(axis=0)) and met[cut].any()
    )
    density = dict(zip(*read_density(tmp_path), strict=True))
    assert [density.get(voxel, 0) for voxel in at] == met.sum(axis=0).tolist()


def test_an_end_in_the_brainstem_is_its_own_unless_the_atlas_has_one(tmp_path):
    """The second region lies 3 mm behind the pons, as AAL's cerebellum does."""
    labels = np.zeros((45, 54, 45), np.int16)
    labels[12:15, 25:28, 30:33], labels[18:27, 16:20, 7:11] = 1, 2
    lines = [
        np.array([[-36, -20, 52], [-20, -20, 10], end], np.float32)
        for end in ([0, -44.5, -40], [0, -54, -38])
    ]
    path = save_tck(tmp_path / "t.tck", lines)

    def joined():
        write_index(path, [(Volume(labels, AFFINE), labels.max())], tmp_path)
        pairs = read_pairs(tmp_path, 0)
        return count_disconnection(pairs, pairs < 0, labels.max()).total[0].tolist()

    assert joined() == [0, 1, 1]
    labels[17:28, 20:30, :16] = 3
    assert joined() == [0, 1, 1]
    labels[17:28, 20:30, :16] = 2
    labels[0, 0, 0] = 3
    assert joined() == [0, 2, 0]


@pytest.mark.parametrize("name", ["t.trk", "t.trk.gz", "T.TCK"])
def test_other_formats_give_the_same_points(tmp_path, name):
    lines, path = simulated_streamlines(30), tmp_path / name
    header = {
        Field.VOXEL_TO_RASMM: np.array(
            [[-2, 0, 0, 78], [0, -2, 0, 76], [0, 0, 2, -50], [0, 0, 0, 1]]
        ),
        Field.VOXEL_SIZES: (2, 2, 2),
        Field.DIMENSIONS: (79, 95, 69),
        Field.VOXEL_ORDER: "LPS",
    }
    TrkFile(Tractogram(lines, affine_to_rasmm=np.eye(4)), header).save(str(tmp_path / "t.trk"))
    if name.endswith(".gz"):
        path.write_bytes(gzip.compress((tmp_path / "t.trk").read_bytes()))
    elif name.endswith("TCK"):
        save_tck(path, lines)
    (batch,) = read_streamlines(path)
    np.testing.assert_allclose(batch.points, np.vstack(lines), atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda line: line + np.array([90, 126, 72]), "not in the template's space"),
        (lambda line: line + np.array([0, 0, 40]), "not in the template's space"),
        (lambda line: line * 1000, "over a metre"),
    ],
)
def test_streamlines_in_another_space_are_refused(tmp_path, change, message):
    path = save_tck(tmp_path / "t.tck", list(map(change, simulated_streamlines())))
    with pytest.raises(DataError, match=message):
        write_index(path, [], tmp_path)


def test_a_tractogram_of_part_of_the_brain_draws_a_warning(tmp_path):
    write_index(
        save_tck(tmp_path / "t.tck", [x / 2 for x in simulated_streamlines()]), [], tmp_path
    )
    assert "covers the whole brain" in disconnection.read_warnings(tmp_path)[0]


def test_damaged_files_are_refused(tmp_path):
    lines = simulated_streamlines(30)
    whole = save_tck(tmp_path / "t.tck", lines).read_bytes()
    TrkFile(Tractogram(lines, affine_to_rasmm=np.eye(4))).save(str(tmp_path / "t.trk"))
    for name, content, message in [
        ("cut.tck", whole[:-600], "cut short"),
        ("cut.trk", (tmp_path / "t.trk").read_bytes()[: 1000 + 52 * 20], "20 of the 30"),
        ("text.txt", b"1 2 3\n" * 50, "not a .tck, .trk or .trx"),
        ("empty.tck", save_tck(tmp_path / "none.tck", []).read_bytes(), "no streamlines"),
    ]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(DataError, match=message):
            list(read_streamlines(tmp_path / name))


@pytest.fixture(scope="module")
def masked(tmp_path_factory):
    """Masks alone. `deficit` follows damage to the left, and `noise` nothing."""
    folder, rng, masks = tmp_path_factory.mktemp("masked"), np.random.default_rng(0), {}
    for number in range(16):
        mask = masks[f"p{number:02d}"] = np.zeros((45, 54, 45), bool)
        x, y = 13 + 12 * (number % 2) + rng.integers(2), 19 + rng.integers(3)
        mask[x : x + 5, y : y + 9 + number // 4, 20:27] = True
    deficit = np.arange(16) % 2 + rng.normal(0, 0.05, 16)
    study = make_study(
        folder, pd.DataFrame({"participant_id": list(masks), "deficit": deficit}), masks=masks
    )
    tractogram = save_tck(folder / "t.tck", simulated_streamlines())
    succeed(app, study.data, study.out, "participant", "--no-reports", "--tractogram", tractogram)
    return study


@pytest.mark.slow
def test_the_command_saves_both_networks_and_each_regions_share(masked):
    stem = masked.out / "sub-p03" / "anat" / "sub-p03"
    mask = nibabel.load(f"{stem}_desc-lesion_mask.nii.gz")
    lesioned = np.asarray(mask.dataobj) > 0
    # No line starts and ends inside it, so its surface will do.
    centres = transform_points(mask.affine, np.argwhere(lesioned & ~binary_erosion(lesioned)))
    total, cut = brute_force(simulated_streamlines(), write_atlas(masked.out.parent), centres)
    spared, share, regions = (
        read(f"{stem}_atlas-Toy_stat-{name}.tsv").set_index("Node")
        for name in ("spared_relmat", "disconnection_relmat", "disconnection_mask")
    )
    assert list(spared.index) == [*REGIONS, "Brainstem"] and np.array_equal(spared, total - cut)
    np.testing.assert_allclose(share, cut / np.where(total, total, np.nan))
    np.testing.assert_allclose(regions.disconnection, cut.sum(axis=0) / total.sum(axis=0))
    by_voxel = np.asarray(nibabel.load(f"{stem}_stat-disconnection_map.nii.gz").dataobj)
    (density,) = (
        np.asarray(nibabel.load(p).dataobj) for p in masked.out.glob("atlases/*/*_map.nii.gz")
    )
    assert np.array_equal(by_voxel[lesioned], density[lesioned] > 0)
    assert by_voxel[~lesioned].any() and (by_voxel[~lesioned] < (density[~lesioned] > 0)).any()

    options = ["--score", "deficit", "--adjust", "none", "--permutations", 99, "--tests"]
    tests = ["clsm", "clsm:min_streamlines=1", "rlsm", "vlsm:maps=disconnection,min_streamlines=1"]
    results = masked.results("counts", *options, *tests)
    usual, every = (masked.table("counts", f"result-{n}_edges") for n in results.id[:2])
    ends = [every[end].map([*REGIONS, "Brainstem"].index) for end in ("node_a", "node_b")]
    assert every.streamlines.tolist() == total[tuple(ends)].tolist()
    assert (
        usual.streamlines.tolist()
        == [n for n in every.streamlines if n >= 5]
        != every.streamlines.tolist()
    )
    assert "Brainstem" in set(every.node_b) and results.p.max() <= 0.05
    study = load(masked.out)
    tested = compare_networks(
        study.networks("disconnection"),
        masked.people.deficit.tolist(),
        test="clsm",
        adjust="none",
        permutations=99,
    )
    assert tested.maps["edges"].streamlines.tolist() == usual.streamlines.tolist()
    assert study.regions.name.iloc[-1] == "Brainstem" and len(study.diagrams()) == 16
    maps = [
        nibabel.load(path).dataobj
        for path in sorted(masked.out.glob("*/*/*_map.nii.gz"))
        if "sub-" in path.name
    ]
    people = sum(np.asarray(own) >= 0.5 for own in maps)
    covered = np.asarray(study.analysis("counts").image(results.id[3], "coverage").dataobj)
    assert np.array_equal(covered, people * ((people >= 5) & (people < 16)))


@pytest.mark.slow
def test_every_test_on_networks_runs_or_is_refused_with_its_reason(masked):
    # The deficit is the lesion's side, which a default run would hold fixed.
    options = ["--score", "deficit", "--adjust", "none", "--permutations", 199, "--tests"]
    by_edge = ["clsm", "nbs", "tfnbs", "mlsm:features=edges,folds=2"]
    on_diagrams = ["transposition", "permanova", "heo", "betti", "loopmap", "diagrammap", "omnibus"]
    results = masked.results("spared", *options, *by_edge, *on_diagrams, "dispersion")
    assert results.p.notna().all() and set(results.network) == {"spared"}
    assert set(results.distance.dropna()) == {"inverse-log"}
    assert (results.set_index("test").p[["clsm", "omnibus", "loopmap"]] <= 0.05).all()
    methods = (masked.out / "group" / "spared" / "methods.md").read_text()
    assert "normative tractogram" in methods and "1 / (1 + log(1 + w))" in methods
    assert "Pearson" not in methods and "describe the lesions" in methods

    options = ["--network", "disconnection", *options]
    assert masked.results("cut", *options, *by_edge).p.max() <= 0.05
    refused = masked.group("refused", *options, "permanova")
    assert refused.code == 64 and "--network spared" in refused.err


@pytest.mark.slow
def test_a_changed_tractogram_is_noticed_and_a_refused_one_loses_nothing(masked, tmp_path):
    shutil.copytree(masked.out.parent, tmp_path, dirs_exist_ok=True)
    level, path = [app, tmp_path / "data", tmp_path / "out"], tmp_path / "t.tck"
    participant = [*level, "participant", "--no-reports", "--tractogram"]
    group = [*level, "group", "--no-reports", "--score", "deficit", "--tests", "clsm"]
    assert "Indexing" not in succeed(*participant, path).err
    shifted = save_tck(tmp_path / "s.tck", [line + 60 for line in simulated_streamlines()])
    assert run(*participant, shifted).code == 65
    succeed(*group)
    save_tck(path, simulated_streamlines(700))
    stale = run(*group)
    assert stale.code == 65 and "--tractogram" in stale.err
    with pytest.raises(DataError, match=r"t\.tck has other content"):
        load(tmp_path / "out").networks("spared")
    succeed(*participant, path, "--participant-label", "p00")
    assert run(*group).code == 65


@pytest.mark.slow
def test_mirrored_people_are_compared_only_where_both_sides_have_streamlines(masked):
    current = open_with_source(masked.out, read_records(masked.out), Selection(), masked.data)
    atlas = with_brainstem(current.atlas)
    regions = Regions(whole=atlas, chosen=tuple(range(17)))
    left, right = list(members_of(current.records, "Toy", "spared", regions.chosen))[:2]
    held = {"root": masked.out, "regions": regions, "kind": SPARED}
    plain = StoredScans(members=[left, right], **held).disconnected([0, 1], 0.5, 1)
    mirrored = MirroredScans(members=[left, replace(right, mirrored=True)], **held)
    (density,) = (nibabel.load(path).dataobj for path in masked.out.glob("atlases/*/*_map.nii.gz"))
    entered = np.asarray(density) > 0
    for step, own, found in zip(
        (1, -1), plain.voxels, mirrored.disconnected([0, 1], 0.5, 1).voxels, strict=True
    ):
        image = np.zeros(entered.shape, bool)
        image.put(own, True)
        expected = np.flatnonzero(image[::step] & entered & entered[::-1])
        assert len(expected) and np.array_equal(np.sort(found), expected)
