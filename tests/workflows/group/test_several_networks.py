"""A network that is added to an import, and analyses of it beside the first."""

import json
import shutil

import numpy as np
import pytest
from scipy.spatial.distance import squareform

import tlsm_bids
from tests.support import Study, run, succeed
from tlsm_bids.cli import app, tools

pytestmark = pytest.mark.slow
BOTH = ("--network", "dti", "pearson", "--permutations", 199)


def save_weights(folder, people, seed=0):
    """Simulated counts in which some edges follow age. The last person has none."""
    rng = np.random.default_rng(seed)
    for label, age in zip(people.participant_id[:-1], people.age, strict=False):
        change = (age - 60) / 12 * np.resize([1, -1, 0, 0, 0], 120)
        counts = squareform(np.round(np.exp(4 + 0.5 * (change + rng.normal(size=120)))))
        np.save(folder / f"dti_{label}.npy", counts)
    return f"{folder}/dti_{{participant}}.npy"


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("sub-*") if path.is_file()}


@pytest.fixture(scope="module")
def both(study, tmp_path_factory):
    """A copy of the study, in which `naming` follows pearson alone and `age` dti alone."""
    folder = tmp_path_factory.mktemp("both")
    data = shutil.copytree(study.data, folder / "data")
    out = shutil.copytree(study.out, folder / "out", ignore=shutil.ignore_patterns("group"))
    before = stamps(folder)
    pattern = save_weights(folder, study.people)
    added = succeed(tools, "import", data, "--network", "dti", "--weights", pattern)
    assert "23 of 24 scans have the network dti" in added.out + added.err
    succeed(app, data, out, "participant", "--no-reports")
    after = stamps(folder)
    rewritten = {path for path in before if after[path] != before[path]}
    assert len(rewritten) == 23 and {path.suffix for path in rewritten} == {".json"}  # the records
    return Study(data, out, study.people, study.networks)


def test_omnibus_finds_each_score_in_its_own_network_as_python_does(both):
    done = both.group("omnibus", "--score", "age", *BOTH, checks=True)
    (row,) = both.table("omnibus", "results").itertuples()
    assert (row.n, row.network, row.distance) == (23, "pearson|dti", "1-r|inverse-log")
    assert {"pearson.mean_strength", "dti.sd_strength"} <= set(row.covariates.split("|"))
    assert "'dti' is missing for sub-p23" in done.err
    views = both.table("omnibus", f"result-{row.id}_views").set_index("view")
    assert {"pearson.direct", "dti.edges", "dti.heat:sigma=10"} <= set(views.index)
    assert "dti.direct" not in views.index
    checks = both.table("omnibus", "checks").set_index("check")
    assert checks.test["baseline_edges"] == "omnibus:views=pearson.edges+dti.edges"
    assert "dti.backbone" in checks.test["rivals"] and checks.p["rivals"] > 0

    saved = tlsm_bids.load(both.out)
    dti = saved.networks("dti")
    networks = {"dti": dti, "pearson": saved.networks("pearson").loc[dti.index]}
    own = tlsm_bids.compare_networks(networks, both.people.age.to_numpy()[:-1], permutations=199)
    np.testing.assert_allclose(own.tables["views"].statistic, views.statistic, rtol=1e-5)
    assert own.p == pytest.approx(row.p)


def test_prediction_says_which_network_adds(both):
    test = "predict:features=edges+backbone,folds=5,repeats=1"
    done = both.group("adds", "--score", "naming", "age", "--tests", test, *BOTH)
    naming, age = (text for text in done.out.split("\n\n") if "held-out" in text)
    assert "pearson adds" in naming and "dti is not shown to add to pearson" in naming
    assert "dti adds" in age and "pearson is not shown to add to dti" in age
    methods = (both.out / "group/adds/methods.md").read_text()
    assert "edges and backbone of dti" in methods and "What a network adds" in methods


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--score", "age", "--tests", "nbs"], "nbs takes one network"),
        (["--score", "age", "--summaries", "clusters"], "clusters takes one network"),
        (["--score", "age", "--tests", "omnibus:views=fa.rings"], "of the network 'fa'"),
        (["--case", "p00", "--reference", "arm=tms"], "one network at a time"),
    ],
)
def test_what_takes_one_network_is_refused(both, options, reason):
    done = both.group("refused", *options, *BOTH[:3])
    assert done.code == 64 and reason in done.err


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--network", "partial"], "is taken"),
        (["--network", "Pearson"], "is taken"),
        (["--network", "DTI"], "Write it alike"),
        (["--network", "../up"], "letters and digits"),
        (["--network", "fa", "--atlas", "AAL"], "belongs to the first import"),
    ],
)
def test_a_network_that_cannot_be_added_leaves_the_import_alone(both, options, reason):
    pattern = f"{both.data.parent}/dti_{{participant}}.npy"
    done = run(tools, "import", both.data, "--weights", pattern, *options)
    assert done.code == 64 and reason in done.err
    assert [path.name for path in (both.data / "networks").iterdir()] == ["dti"]


def test_it_outlasts_a_new_import_and_a_replacement_is_noticed(both, tmp_path):
    data = shutil.copytree(both.data, tmp_path / "data")
    copy = Study(data, shutil.copytree(both.out, tmp_path / "out"), both.people, {})
    first = json.loads((data / "dataset_description.json").read_text())["TlsmImport"]["Options"]
    again = [
        word
        for name in ("participants", "matrices", "atlas")
        for word in (f"--{name}", first[name])
    ]
    assert "dti of the earlier import is kept" in succeed(tools, "import", data, *again).err
    asked = ("--score", "age", *BOTH, "--dry-run")
    assert copy.group("kept", *asked).code == 0
    pattern = save_weights(tmp_path, both.people, seed=1)
    succeed(tools, "import", data, "--network", "dti", "--weights", pattern)
    assert "was replaced or removed" in copy.group("stale", *asked).err
    shutil.rmtree(data / "networks")
    succeed(app, data, copy.out, "participant", "--no-reports")
    assert "No participant has the network 'dti'" in copy.group("gone", *asked).err
