"""A plugin's view serves wherever a built-in one does."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.memory_cohort import cohort_of
from tests.support import REGIONS, RING, read, run, succeed
from tlsm_bids import Person, UsageError, View
from tlsm_bids.cli import tools
from tlsm_bids.core.model.errors import PluginError
from tlsm_bids.core.stages.person import Scans
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.stages.views import vectors_of
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.estimators import ScaffoldFeatures
from tlsm_bids.reports.methods import methods_markdown
from tlsm_plugins.statistics import predict

PAGE = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text("utf-8")
#: The manual's own example.
(SOURCE,) = [code for code in re.findall(r"```python\n(.*?)```", PAGE, re.S) if "(View)" in code]
WORDS = "each region's strongest edge"
QUICK = ("--score", "naming", "--permutations", 99, "--nprocs", 1)


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    path = tmp_path_factory.mktemp("view") / "strongest.py"
    path.write_text(SOURCE)
    return ("--plugin", path)


@pytest.fixture(scope="module")
def strongest(study):
    """The view's vectors, computed apart from it."""
    networks = np.array(list(study.networks.values()))
    return np.sort(networks, axis=2)[:, :, -2]


def test_the_example_is_short_and_is_listed(plugin):
    assert len(SOURCE.splitlines()) <= 20
    listed = succeed(tools, "plugins", *plugin).out
    assert re.search(r"Views .*strongest.*Reads networks; lies on regions", listed, re.S)


def test_a_plugins_view_in_omnibus_and_scaffoldmap(study, plugin):
    tests = [
        "omnibus:views=strongest",
        "scaffoldmap:views=strongest",
        "omnibus:views=rings+strongest",
    ]
    results = study.results("view1", *QUICK, *plugin, "--adjust", "none", "--tests", *tests)
    assert (results.p <= 0.05).all()
    regions = study.table("view1", f"result-{results.id[1]}_regions")
    assert set(regions.query("p_fwe < 0.05").node) == set(RING)
    saved = SavedGroup(study.out / "group/view1")
    assert saved.manifest["findings"][0]["feature"] == "connectivity"
    assert WORDS in methods_markdown(saved)


def test_another_view_of_edges_is_checked_against_the_plain_edges(study, tmp_path):
    source = re.sub(r"return np\..*", "return np.minimum(person.edges, 0.2)", SOURCE)
    (tmp_path / "weak.py").write_text(source.replace('"regions"', '"edges"'))
    tests = ["--tests", "omnibus:views=strongest", "omnibus:views=edges"]
    results = study.results("weak", *QUICK, *tests, "--plugin", tmp_path / "weak.py", checks=True)
    checks = study.table("weak", "checks")
    assert list(zip(checks.result, checks.check, strict=True)) == [
        (results.id[0], "baseline_edges")
    ]


def test_a_result_that_a_plugins_view_carries_claims_only_what_the_view_shows(study, tmp_path):
    """The view is the score itself, so it stays significant with strength held fixed."""
    scores = study.people.naming.tolist()
    firsts = [round(float(network[0, 1]), 3) for network in study.networks.values()]
    body = f"return [{dict(zip(firsts, scores, strict=True))}[round(person.network[0, 1], 3)]]"
    source = re.sub(r"return np\..*", body, SOURCE).replace('"regions"', "None")
    (tmp_path / "oracle.py").write_text(source)
    test = ["--tests", "omnibus:views=strongest+grid", "--plugin", tmp_path / "oracle.py"]
    study.results("view2", *QUICK, *test)
    (finding,) = SavedGroup(study.out / "group/view2").manifest["findings"]
    assert (finding["carried_by"], finding["feature"]) == (["strongest"], "connectivity")


def test_a_plugins_view_in_a_prediction_and_its_saved_model(study, plugin, strongest, tmp_path):
    test = "predict:features=strongest,repeats=1,folds=4"
    (row,) = study.results(
        "view3", *QUICK, *plugin, "--adjust", "none", "--tests", test
    ).itertuples()
    assert row.p <= 0.05
    (model,) = study.out.glob("group/view3/*_model.npz")
    arguments = ["predict", model, study.out, "--output", tmp_path / "p.tsv"]
    assert "no view and no kernel named 'strongest'" in run(tools, *arguments).err
    succeed(tools, *arguments, *plugin)
    predicted = read(tmp_path / "p.tsv").query("features == 'strongest'").predicted.to_numpy()
    expected = strongest @ np.load(model)["1_weights"]
    inside = (predicted > study.people.naming.min()) & (predicted < study.people.naming.max())
    assert inside.sum() > 12 and np.ptp((predicted - expected)[inside]) < 1e-3
    (tmp_path / "edited.py").write_text(SOURCE.replace("axis=1)", "axis=1) * 2"))
    assert "the view strongest" in run(tools, *arguments, "--plugin", tmp_path / "edited.py").err


def test_a_renamed_copy_of_predict_gives_the_same_tables_and_model(study, tmp_path):
    source = Path(predict.__file__).read_text("utf-8").replace('name = "predict"', 'name = "guess"')
    hook = "from tlsm_bids import hookimpl\ntlsm_statistics = hookimpl(lambda: [Predict])\n"
    (tmp_path / "guess.py").write_text(source + hook, "utf-8")
    tests = [f"{name}:repeats=1,folds=2" for name in ("predict", "guess")]
    ids = study.results("copy", *QUICK, "--plugin", tmp_path / "guess.py", "--tests", *tests).id
    for table in ("models", "predictions"):
        ours, theirs = (study.table("copy", f"result-{own}_{table}") for own in ids)
        assert set(ours.features) == {
            "covariates",
            "direct",
            "edges",
            "backbone",
            "rings",
            "heat",
            "combined",
        }
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    ours, theirs = (np.load(study.out / f"group/copy/result-{own}_model.npz") for own in ids)
    np.testing.assert_equal(dict(ours), dict(theirs))


def test_a_plugins_view_in_a_single_case(study, plugin, strongest):
    case = ["--case", "p00", "--reference", "age>0", "--nprocs", 1, *plugin]
    assert study.group("view4", *case, "--views", "strongest", "tree").code == 0
    values = study.table("view4", "cases").set_index("measure").value
    assert list(values.filter(like="distance_").index) == ["distance_strongest", "distance_tree"]
    expected = np.linalg.norm(strongest[0] - strongest[1:].mean(axis=0))
    assert values.distance_strongest == pytest.approx(expected, rel=0.03)
    assert WORDS in methods_markdown(SavedGroup(study.out / "group/view4"))
    assert "reads a lesion" in study.group("view5", *case, "--views", "loads").err
    assert "views of a --case" in study.group("view5", *QUICK, "--views", "tree").err


def test_views_of_lesions_in_omnibus_and_scaffoldmap(lesioned):
    tests = ["omnibus:views=loads+voxels", "scaffoldmap:views=loads"]
    options = ["--score", "deficit", "--permutations", 19, "--nprocs", 1, "--tests"]
    assert lesioned.results("views", *options, *tests, checks=True).p.notna().all()
    _, mapped = SavedGroup(lesioned.out / "group/views").manifest["findings"]
    assert mapped["evidence_of"] == "the damage of single regions"
    assert "lies neither" in lesioned.group("unmapped", *options, "scaffoldmap:views=voxels").err
    assert "--tractogram" in lesioned.group("uncut", *options, "omnibus:views=disconnection").err


def test_values_land_on_their_edges():
    rng, networks = np.random.default_rng(0), np.ones((1, 9, 9))
    pairs, values = np.array([rng.permutation(9)[:2] for _ in range(40)]), rng.normal(size=40)
    matrix = np.zeros((9, 9))
    np.add.at(matrix, tuple(pairs.T), values)
    person = Person(Scans.of(cohort_of(networks=networks)), 0)
    expected = (matrix + matrix.T)[np.triu_indices(9, 1)]
    np.testing.assert_allclose(person.on_edges(pairs, values), expected)


@pytest.mark.parametrize(
    ("declared", "vector", "words"),
    [
        ({"lies_on": "regions"}, lambda person: person.edges, r"\(6,\), not \(4,\)"),
        ({}, lambda person: person.network, "not a vector"),
        ({}, lambda person: np.ones(int(person.network[0, 1] * 10)), r"\(2,\), not \(1,\)"),
        ({}, lambda person: [np.inf], "infinity"),
        ({"sparse": True}, lambda person: [np.nan], "NaN"),
        ({}, lambda person: person.on_edges([[1, 1]], [1]), "two different regions"),
    ],
)
def test_a_view_that_breaks_its_contract_is_named(declared, vector, words):
    view = type("Bad", (View,), {"name": "bad", "vector": staticmethod(vector), **declared})()
    networks = np.full((2, 4, 4), [[[0.1]], [[0.2]]])
    with pytest.raises(PluginError, match=f"'bad'.*{words}"):
        vectors_of(view, Scans.of(cohort_of(networks=networks)))


def test_a_view_that_declares_something_unknown_is_not_loaded(tmp_path):
    (tmp_path / "odd.py").write_text(SOURCE.replace('"regions"', '"nodes"'))
    (warning,) = Registry.load([tmp_path / "odd.py"]).warnings
    assert "lies_on is 'nodes'" in warning


def test_the_estimator_takes_any_view_on_edges(study):
    frames = [pd.DataFrame(own, REGIONS, REGIONS) for own in study.networks.values()]
    expected = np.arctanh([own.to_numpy()[np.triu_indices(16, 1)] for own in frames])
    np.testing.assert_allclose(ScaffoldFeatures(view="edges").fit_transform(frames), expected)
    with pytest.raises(UsageError, match="must lie on edges"):
        ScaffoldFeatures(view="loads").fit(frames)
