"""The group level with lesion masks."""

import json

import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tlsm_bids
from tests.support import REGIONS, make_study


def test_each_persons_volume_and_usable_regions_are_listed(lesioned):
    lesioned.results("default", "--score", "deficit", "--permutations", 9)
    people = lesioned.table("default", "participants")
    assert people.lesion_volume.to_numpy() == pytest.approx(lesioned.people.volume, rel=0.02)
    assert people.usable_nodes.tolist() == [16, 16, 16, 15] * 4
    assert set(people.lesion_side) == {"left"}


@pytest.mark.parametrize("policy", ["common", "zero"])
def test_missing_node_policies(lesioned, policy):
    done = lesioned.group(
        policy, "--score", "deficit", "--tests", "tanova", "--missing-nodes", policy
    )
    networks = [
        n[1:, 1:] if policy == "common" else np.nan_to_num(n) for n in lesioned.networks.values()
    ]
    expected = tlsm_bids.compare(
        tlsm_bids.diagrams(networks), lesioned.people.deficit, test="tanova"
    )
    assert lesioned.table(policy, "results").statistic[0] == pytest.approx(expected.statistic)
    assert ("say nothing about them: r01" in done.err) == (policy == "common")


def test_lesion_maps_peak_where_the_damage_matters_and_say_what_their_sign_means(lesioned):
    tests = ["--tests", "vlsm", "rlsm", "mlsm:features=regions,folds=4", "--permutations", 199]
    results = lesioned.results("maps", "--score", "deficit", "--adjust", "none", *tests)
    assert (results.p < 0.05).all()
    folder = lesioned.out / "group/maps"

    regions = lesioned.table("maps", "result-deficitContinuousRlsm_regions").set_index("node")
    assert regions.statistic.idxmax() == "r01"
    loads = [
        pd.read_csv(f, sep="\t").lesion_load[0]
        for f in sorted(lesioned.out.glob("sub-*/anat/*load*.tsv"))
    ]
    fit = stats.linregress(lesioned.people.deficit, loads)
    assert regions.statistic["r01"] == pytest.approx(fit.slope / fit.stderr)

    image = nibabel.load(folder / "result-deficitContinuousVlsm_statmap.nii.gz")
    t = image.get_fdata()
    peak = np.unravel_index(t.argmax(), t.shape)
    masks = [
        nibabel.load(f).get_fdata() for f in sorted(lesioned.out.glob("sub-*/anat/*mask.nii.gz"))
    ]
    fit = stats.linregress([mask[peak] for mask in masks], lesioned.people.deficit)
    assert t[peak] == pytest.approx(fit.slope / fit.stderr, rel=1e-5)
    assert nibabel.affines.apply_affine(image.affine, peak)[0] < 0
    assert lesioned.table("maps", "result-deficitContinuousVlsm_voxels").node[0] == "r01"
    assert (nibabel.load(folder / "lesionoverlap.nii.gz").get_fdata() == sum(masks)).all()
    sidecar = json.loads((folder / "result-deficitContinuousVlsm_statmap.json").read_text())
    assert "Positive: damage rises with deficit" in sidecar["Direction"]


def test_viewer_files_hold_the_significant_edges(study):
    options = ["--tests", "nbs", "--split", "median"]
    study.results("viewer", "--score", "naming", *options, "--permutations", 199)
    table = study.table("viewer", "result-namingMedianNbs_edges").query("p_fwe < 0.05")
    stem = study.out / "group/viewer/viewers/result-namingMedianNbs_edges"
    matrix = np.loadtxt(stem.with_suffix(".edge"))
    assert np.count_nonzero(matrix) == 2 * len(table) > 0
    ends = [table[end].map(REGIONS.index) for end in ("node_a", "node_b")]
    assert matrix[ends[0], ends[1]] == pytest.approx(table.statistic.to_numpy())
    nodes, _, edges = stem.with_suffix(".nodz").read_text().partition("#ENDNODE\n")
    assert (nodes, edges) == (
        stem.with_suffix(".node").read_text(),
        stem.with_suffix(".edge").read_text(),
    )
    assert "greater where naming = high" in nodes.splitlines()[0]
    assert nodes.splitlines()[1].split("\t")[::5] == ["-26.00", "r01"]


def test_masks_and_scores_alone_are_a_study(tmp_path):
    masks = {}
    for number in range(12):
        start, mask = 15 + 8 * (number % 2), np.zeros((45, 54, 45), bool)
        mask[12:17, start : start + 4, 19 : 21 + number] = True
        masks[f"p{number}"] = mask
    people = pd.DataFrame({"participant_id": list(masks), "place": ["back", "front"] * 6})
    people["kind"] = ["a", "b", "c"] * 4
    study = make_study(tmp_path, people, masks=masks)
    options = ["--score", "place", "--tests", "vlsm", "rlsm", "--adjust", "none"]
    assert study.results("lesions", *options).p.tolist() == pytest.approx([2 / 924] * 2)
    (row,) = study.results("default", "--score", "place").itertuples()
    assert (row.test, row.covariates) == ("foci", "lesion_volume") and row.p < 0.05
    assert study.results("three", "--score", "kind", "--permutations", 9).test.tolist() == ["vlsm"]
    refused = study.group("networks", "--score", "place", "--tests", "omnibus")
    assert refused.code == 64 and "--tests foci vlsm rlsm mlsm" in refused.err


def test_common_regions_are_those_of_the_people_who_are_analysed(lesioned, tmp_path):
    table = lesioned.people.assign(whole=[True, True, True, False] * 4)[["participant_id", "whole"]]
    table.replace({True: "yes", False: "no"}).to_csv(tmp_path / "more.csv", index=False)
    options = [
        "--score",
        "deficit",
        "--phenotype",
        tmp_path / "more.csv",
        "--missing-nodes",
        "common",
    ]
    assert lesioned.results("whole", *options, "--where", "whole=yes").regions[0] == "all"
    assert lesioned.results("loads", *options, "--tests", "rlsm").regions[0] == "all"
    assert lesioned.group("both", *options, "--tests", "rlsm", "clsm").code == 64


def test_the_methods_tell_apart_tests_that_differ_in_their_options(lesioned):
    tests = [
        "--tests",
        "rlsm:min_overlap=0.1",
        "rlsm:dtlvc=true,min_overlap=5",
        "--permutations",
        9,
    ]
    lesioned.results("methods", "--score", "deficit", *tests)
    text = (lesioned.out / "group/methods/methods.md").read_text("utf-8")
    assert "at least 10% of people; two-sided" in text
    assert "at least 5 people; each lesion divided by the square root of its volume" in text


def test_a_network_that_gives_only_a_covariate_is_not_called_idle(lesioned):
    options = ("--score", "deficit", "--tests", "rlsm", "--network", "pearson", "--permutations", 9)
    assert "--network has no effect" in lesioned.group("idleNetwork", *options).err
    for name, more in {"covariates": "mean_strength", "where": "usable_nodes>10"}.items():
        done = lesioned.group(f"networkIn{name}", *options, f"--{name}", more)
        assert done.code == 0 and "has no effect" not in done.err
