"""--mirror against data that were flipped beforehand, and --each-side against one side alone."""

import json
from types import SimpleNamespace

import nibabel
import numpy as np
import pandas as pd
import pytest

import tlsm_bids
from tests.support import Study, app, save_mni_mask, succeed, tools
from tlsm_bids import DataError, UsageError, compare_networks, map_lesions
from tlsm_bids.analysis.named_columns import WithDamage
from tlsm_bids.core.connectivity.mirror import by_lesion_side, mirror_order, without_mirror_image
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.inputs.atlases.loading import atlas_by_name, load_aal

NAMES = [*(f"{stem}_L" for stem in "ABCD"), "Vermis", *(f"{stem}_R" for stem in "DCBA")]
#: Its middle plane is x = 0, and the regions are slabs across x, so reversing either mirrors it.
AFFINE = nibabel.affines.from_matvec(3 * np.eye(3), [-39, -20, 5])
SHAPE = (27, 5, 4)
SIDES = ["left", "right"] * 6 + ["both"]


def networks_of(rng, count, asymmetry=1.0):
    """Everyone's A_L and B_L are coupled, and their partners are not."""
    series = rng.normal(size=(count, len(NAMES), 60))
    series[:, 0] += asymmetry * series[:, 1]
    return [np.corrcoef(own) for own in series]


def flipped(arrays, sides, *axes):
    pairs = zip(arrays, sides, strict=True)
    return [np.flip(own, axes) if side == "right" else own for own, side in pairs]


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("sides"), np.random.default_rng(0)
    labels = np.broadcast_to(np.repeat(np.arange(1, 10), 3)[:, None, None], SHAPE)
    save_mni_mask(folder / "slabs.nii.gz", labels, AFFINE)
    (folder / "slabs.txt").write_text("\n".join(NAMES))
    x = np.arange(27)[:, None, None]
    reach = {"left": x < 12, "right": x > 14, "both": x >= 0}
    masks = [(rng.random(SHAPE) < rng.uniform(0.3, 0.7)) & reach[side] for side in SIDES]
    networks = networks_of(rng, len(SIDES))
    networks[1][6] = networks[1][:, 6] = np.nan  # C_R, in a right-sided lesion
    people = pd.DataFrame({"participant_id": [f"p{n:02d}" for n in range(len(SIDES))]})
    people["score"] = rng.normal(size=len(SIDES))
    people.to_csv(folder / "people.tsv", sep="\t", index=False)
    for label, mask, network in zip(people.participant_id, masks, networks, strict=True):
        save_mni_mask(folder / f"mask_{label}.nii.gz", mask, AFFINE)
        np.save(folder / f"net_{label}.npy", network)
    options = ["--atlas", f"Slabs={folder}/slabs.nii.gz", "--participants", folder / "people.tsv"]
    options += ["--matrices", f"{folder}/net_{{participant}}.npy"]
    options += ["--lesions", f"{folder}/mask_{{participant}}.nii.gz"]
    succeed(tools, "import", folder / "data", *options)
    succeed(app, folder / "data", folder / "out", "participant", "--no-reports", "--nprocs", 1)
    return Study(folder / "data", folder / "out", people, networks), masks


def lesion_map(study, masks, rows, test, **options):
    images = [nibabel.Nifti1Image(masks[row].astype(np.uint8), AFFINE) for row in rows]
    options |= {"atlas": f"Slabs={study.data.parent}/slabs.nii.gz", "space": "MNI152NLin6Asym"}
    score = study.people.score[list(rows)].to_numpy()
    return map_lesions(images, score, test=test, permutations=49, **options)


@pytest.mark.slow
def test_a_mirrored_cohort_gives_the_results_of_data_flipped_beforehand(cohort):
    study, masks = cohort
    tests = ["vlsm:min_overlap=3", "rlsm", "clsm", "scaffoldmap:errors=equal"]
    options = ["--score", "score", "--mirror", "--adjust", "none", "--permutations", 49]
    slabs = study.data.parent / "slabs.nii.gz"
    options += ["--peak-tracts", slabs]
    done = study.group("mirrored", *options, "--tests", *tests, "--nprocs", 1)
    assert "12 people (6 mirrored), 1 left out" in done.out, done.err
    assert "a lesion on both sides: sub-p12" in done.err
    saved = tlsm_bids.load(study.out).analysis("mirrored")
    rows, score = saved.results, study.people.score[:12].to_numpy()
    networks = flipped(study.networks, SIDES, 0, 1)[:12]
    by_hand = [
        lesion_map(study, flipped(masks, SIDES, 0), range(12), test, adjust="none")
        for test in tests[:2]
    ] + [
        compare_networks(networks, score, test=test, regions=NAMES, adjust="none", permutations=49)
        for test in tests[2:]
    ]
    for result, expected in zip(rows.index, by_hand, strict=True):
        assert rows.p[result] == expected.p
        for kind, table in expected.maps.items():
            found = saved.table(result, kind)
            assert found.statistic.tolist() == pytest.approx(table.statistic.tolist())
            for column in {"node", "node_a", "node_b"} & {*table}:
                names = table[column].str.replace("_L", "_ipsi").str.replace("_R", "_contra")
                assert found[column].tolist() == names.tolist()
    overlap = nibabel.load(saved.folder / "lesionoverlap.nii.gz")
    assert np.array_equal(overlap.dataobj, by_hand[0].images["overlap"].dataobj)
    # With the regions as tracts too, their names and their damage must be the regions'.
    peaks = saved.table(rows.index[0], "voxels")
    assert peaks.tract.tolist() == peaks.node.tolist()
    asked = {"adjust": "none", "mirror": True, "tracts": slabs}
    in_python = lesion_map(study, masks, range(13), "tractmap", **asked)
    assert np.array_equal(overlap.dataobj, in_python.images["overlap"].dataobj)
    by_tract, by_region = in_python.maps["tracts"], saved.table(rows.index[1], "regions")
    assert by_tract.tract.tolist() == by_region.node.tolist()
    assert by_tract.statistic.tolist() == pytest.approx(by_region.statistic.tolist())
    assert "6 participants with right-sided lesions were mirrored" in saved.methods


@pytest.mark.slow
def test_chosen_and_lost_regions_are_those_after_mirroring(cohort, tmp_path):
    study, _ = cohort
    (tmp_path / "some.txt").write_text("A_L\nB_L\nC_L\nD_L\nC_R\n")
    options = ["--score", "score", "--mirror", "--regions", tmp_path / "some.txt", "--nprocs", 1]
    row = study.results("common", *options, "--missing-nodes", "common", "--tests", "clsm").iloc[0]
    assert study.table("common", "regions").node.tolist() == [
        "A_ipsi",
        "B_ipsi",
        "D_ipsi",
        "C_contra",
    ]
    assert "lesion_side" in row.covariates
    assert (
        "cannot go with --case"
        in study.group("case", "--mirror", "--case", "p00", "--reference", "score<9").err
    )


@pytest.mark.slow
def test_each_side_has_the_row_of_its_own_people(cohort):
    study, masks = cohort
    options = ["--score", "score", "--each-side", "--tests", "rlsm", "--permutations", 49]
    done = study.group("apart", *options, "--nprocs", 1)
    assert "score in left-sided lesions:" in done.out and "in right-sided lesions:" in done.out
    rows = study.table("apart", "results").set_index("lesion_side")
    for first, side in enumerate(("left", "right")):
        alone = lesion_map(study, masks, range(first, 12, 2), "rlsm")
        assert (rows.statistic[side], rows.p[side]) == pytest.approx((alone.statistic, alone.p))
    assert lesion_map(study, masks, range(13), "rlsm", side="right").p == rows.p["right"]
    assert rows.p_holm.min() == pytest.approx(min(2 * rows.p.min(), 1))
    findings = json.loads((study.out / "group/apart/analysis.json").read_text())["findings"]
    assert [finding["who"]["n"] for finding in findings] == [6, 6]


def test_python_mirrors_networks_and_holds_the_original_side_fixed():
    rng, sides = np.random.default_rng(1), ["left", "right"] * 10
    networks, score = networks_of(rng, 20), rng.normal(size=20)
    asked = {"test": "clsm", "regions": NAMES, "lesion_side": sides, "permutations": 49}
    found = compare_networks(networks, score, mirror=True, **asked)
    expected = compare_networks(flipped(networks, sides, 0, 1), score, **asked)
    assert found.maps["edges"].statistic.tolist() == expected.maps["edges"].statistic.tolist()
    assert "Held fixed: lesion_side." in found.notes
    assert found.maps["edges"].node_a[0] == "A_ipsi"


def test_normal_asymmetry_does_not_part_patients_from_controls():
    sides = ["left", "right", "right"] * 10 + ["none"] * 30
    networks = networks_of(np.random.default_rng(2), 60)
    groups = [side == "none" for side in sides]
    asked = {"test": "clsm", "regions": NAMES, "lesion_side": sides, "permutations": 199}
    assert compare_networks(flipped(networks, sides, 0, 1), groups, **asked).p < 0.01
    found = compare_networks(networks, groups, mirror=True, **asked)
    assert found.p > 0.05 and any("40 of the 60 people were mirrored" in n for n in found.notes)


def test_what_mirroring_would_make_wrong_is_refused_or_warned_of():
    rng, sides = np.random.default_rng(3), ["left", "right"] * 8
    networks, score = networks_of(rng, 16), rng.normal(size=16) + np.resize([0, 2], 16)
    asked = {"test": "clsm", "mirror": True, "permutations": 9, "regions": NAMES}
    with pytest.raises(UsageError, match="tells who was flipped"):
        compare_networks(networks, sides, lesion_side=sides, **asked)
    with pytest.raises(DataError, match="needs the lesions' sides"):
        compare_networks(networks, score, **asked)
    with pytest.raises(UsageError, match=r"no such mirror image.*: A_L, E_R"):
        unpaired = asked | {"regions": [*NAMES[:-1], "E_R"]}
        compare_networks(networks, score, lesion_side=sides, **unpaired)
    notes = compare_networks(
        networks, score, lesion_side=[None, *sides[1:]], adjust="none", **asked
    ).notes
    assert any("normal asymmetry can pass" in note for note in notes)
    assert any("unknown side: sub-0" in note for note in notes)


@pytest.mark.parametrize("atlas", [load_aal(), atlas_by_name("JHU")], ids=["AAL", "JHU"])
def test_partners_by_name_lie_opposite_each_other(atlas):
    centres = np.array(atlas.centroids)
    gaps = np.linalg.norm(centres[mirror_order(atlas.regions)] * (-1, 1, 1) - centres, axis=1)
    assert not without_mirror_image(atlas) and np.median(gaps) < 5 and gaps.max() < 25
    assert len(set(map(by_lesion_side, atlas.regions))) == len(atlas.regions)


def test_schaefers_parcels_and_a_lateral_region_have_no_mirror_image():
    names = ("7Networks_LH_Vis_1", "7Networks_RH_Vis_1", "Broca", "Pons")
    centres = ((-20, 0, 0), (20, 0, 0), (-50, 0, 0), (1, 0, 0))
    assert without_mirror_image(Atlas("mixed", names, centroids=centres)) == [0, 1, 2]
    assert by_lesion_side("A9l_L") == "A9l_ipsi" and by_lesion_side("rh.cuneus") == "contra.cuneus"


def test_damage_to_a_mirrored_place_is_named_by_the_lesions_side():
    loads = np.arange(len(NAMES)) / 10
    store = SimpleNamespace(atlas=Atlas("slabs", tuple(NAMES)), lesion_load=lambda scan: loads)
    scan = SimpleNamespace(participant="p", session=None)
    given = [SimpleNamespace(scan=scan, has={"lesion_loads"})], store
    tables, wanted = SimpleNamespace(has=lambda name: False), ["B_L", "B_ipsi", "B_contra"]
    damage = WithDamage.of(tables, wanted, *given, mirror=True).damage
    assert [(own.description, own.value("p", None)) for own in damage.values()] == [
        ("damage to B_ipsi", 0.1),
        ("damage to B_ipsi", 0.1),
        ("damage to B_contra", 0.7),
    ]
    (plain,) = WithDamage.of(tables, wanted, *given).damage.values()
    assert plain.description == "damage to B_L"
