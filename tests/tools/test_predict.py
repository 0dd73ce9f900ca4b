"""``--tests predict`` and ``tlsm predict``, on simulated people."""

import json
import shutil
from dataclasses import replace

import nibabel
import numpy as np
import pandas as pd
import pytest

import tlsm_bids
from tests.support import make_study, read, run, simulated_network, succeed
from tlsm_bids.analysis.prediction.shareable import Expanded
from tlsm_bids.cli import app, tools
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.derivatives.group import predictor
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.reports.group.listings import remarks_on_models

OF_NETWORKS = ("direct", "edges", "backbone", "rings", "heat", "combined")
QUICK = ("--permutations", 99)
MODEL = "group/model/result-scoreContinuousPredictRepeats1_model.npz"


def simulate(folder, labels, seed):
    """`score` follows age, site and the planted ring, and not the lesion."""
    rng, count = np.random.default_rng(seed), len(labels)
    ring, age = rng.uniform(0, 1.5, count), rng.integers(40, 80, count)
    people = pd.DataFrame({"participant_id": labels, "age": age})
    people["site"] = np.resize(["a", "b", "c"], count)
    people["score"] = 20 * ring - age / 4 + 3 * (people.site == "b") + rng.normal(size=count)
    masks = {label: np.zeros((45, 54, 45), bool) for label in labels}
    for mask in masks.values():
        start, size = rng.integers(14, 30), rng.integers(2, 9, 2)
        mask[12 : 12 + size[0], start : start + size[1], 19:23] = rng.random((*size, 4)) < 0.9
    networks = {label: simulated_network(rng, own) for label, own in zip(labels, ring, strict=True)}
    return make_study(folder, people, networks, masks)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    study = simulate(tmp_path_factory.mktemp("trained"), [f"p{n:02d}" for n in range(30)], 0)
    options = ["--covariates", "age:site", "lesion_volume", "--tests", "predict:repeats=1"]
    study.done = study.group(
        "model", "--score", "score", *options, "--permutations", 299, checks=True
    )
    assert study.done.code == 0, study.done.err
    return study


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("new"), ["p00", *(f"q{n}" for n in range(8))], 1)


def predict(trained, study, folder, *more, people=None):
    (study.people if people is None else people).to_csv(folder / "people.csv", index=False)
    options = ["--phenotype", folder / "people.csv", "--output", folder / "predicted.tsv", *more]
    done = run(tools, "predict", trained.out / MODEL, study.out, *options)
    return done, read(folder / "predicted.tsv") if done.code == 0 else None


def test_every_feature_set_of_the_study_is_tried_and_the_planted_one_gains(trained):
    (result,) = trained.table("model", "results").id
    models = trained.table("model", f"result-{result}_models").set_index("features")
    assert list(models.index) == ["covariates", "loads", "voxels", *OF_NETWORKS]
    assert list(models.columns[:8]) == "n r r2 gain gain_low gain_high p p_corrected".split()
    assert models.p_corrected["edges"] < 0.05 < models.p_corrected[["loads", "voxels"]].min()
    best = models.gain.idxmax()
    assert best in OF_NETWORKS and f"With {best}, held-out R² is" in trained.done.out
    table = trained.table("model", f"result-{result}_predictions").query("features == 'edges'")
    np.testing.assert_allclose(table.observed, trained.people.score)
    errors = np.square(table.observed - table.predicted).mean()
    assert 1 - errors / table.observed.var(ddof=0) == pytest.approx(models.r2["edges"])
    assert table.observed.min() <= table.lower.min() + 1e-9
    assert table.upper.max() <= table.observed.max() + 1e-9


def test_the_api_gives_the_numbers_of_the_command(trained):
    test = "predict:features=edges+rings,repeats=1"
    options = ["--score", "score", "--covariates", "lesion_volume", "site", "--tests", test]
    (result,) = trained.results("same", *options, *QUICK).id
    volumes = trained.table("same", "participants").lesion_volume
    outcome = tlsm_bids.compare_networks(
        list(trained.networks.values()),
        trained.people.score,
        test=test,
        covariates={"lesion_volume": volumes, "site": trained.people.site},
        permutations=99,
    )
    ours = trained.table("same", f"result-{result}_models")
    np.testing.assert_allclose(outcome.tables["models"][["r2", "p"]], ours[["r2", "p"]], atol=1e-6)


def test_a_saved_model_predicts_new_people(trained, new, tmp_path):
    done, table = predict(trained, new, tmp_path)
    edges = table.query("features == 'edges'").set_index("participant_id")
    np.testing.assert_allclose(edges.observed, new.people.score)
    assert np.corrcoef(edges.observed, edges.predicted)[0, 1] > 0.9
    assert ((edges.lower <= edges.predicted) & (edges.predicted <= edges.upper)).all()
    seen = trained.people.score.agg(["min", "max"]).tolist()
    assert [table.lower.min(), table.upper.max()] == pytest.approx(seen)
    assert edges.in_training.tolist() == ["label"] + ["no"] * 8
    assert "1 person has the label of someone in the training set" in done.err
    assert "no evidence that these add to the covariates: loads, voxels" in done.err


def test_the_baseline_is_least_squares_and_the_training_set_is_named(trained, tmp_path):
    from statsmodels.formula.api import ols

    done, table = predict(trained, trained, tmp_path, "--features", "covariates")
    people = trained.people.assign(volume=trained.table("model", "participants").lesion_volume)
    peer = ols("score ~ age * site + volume + np.cbrt(volume) + np.cbrt(volume**2)", people).fit()
    np.testing.assert_allclose(
        table.predicted, peer.fittedvalues.clip(*people.score.agg(["min", "max"]))
    )
    assert set(table.in_training) == {"data"} and "30 people were in the training set" in done.err


def test_people_outside_the_training_set_or_without_a_covariate_are_named(trained, new, tmp_path):
    people = new.people.astype({"age": float}).assign(lesion_volume=1e6)
    people.loc[1:3, ["age", "site"]] = [[np.nan, "a"], [50, "z"], [95, "a"]]
    _, usual = predict(trained, new, tmp_path, "--features", "edges")
    done, table = predict(trained, new, tmp_path, "--features", "edges", people=people)
    assert table.note[1] == "no age" and table.note[2].startswith("site is z")
    assert "outside the training set in age" in table.note[3]
    assert table.predicted.isna().tolist() == [False, True, True] + [False] * 6
    # The model took the measured volume, so a column of that name must not replace it.
    np.testing.assert_allclose(table.predicted[4:], usual.predicted[4:])
    assert "2 people lack something" in done.err


def test_a_missing_covariate_is_refused(trained, new, tmp_path):
    done, _ = predict(trained, new, tmp_path, people=new.people.drop(columns="age"))
    assert done.code == 65 and "needs the covariate 'age'" in done.err
    done, _ = predict(trained, new, tmp_path, people=new.people.assign(age="old"))
    assert done.code == 65 and "holds text" in done.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--atlas Other", "fitted in the atlas Toy"),
        ("--values distance", "needs the network 'pearson'"),
        ("--values fisher-z", "import --values is fisher-z, not correlation"),
    ],
)
def test_data_that_were_made_otherwise_are_refused(trained, new, tmp_path, options, words):
    for label, network in list(new.networks.items())[:2]:
        values = {"distance": 1 - network, "fisher-z": np.arctanh(network - np.eye(16))}
        np.save(tmp_path / f"{label}.npy", values.get(options.split()[1], network))
    new.people[:2].to_csv(tmp_path / "two.csv", index=False)
    files = ["--participants", tmp_path / "two.csv", "--matrices", tmp_path / "{participant}.npy"]
    atlas = [] if "atlas" in options else ["--atlas", f"Toy={new.data.parent / 'toy.nii.gz'}"]
    succeed(tools, "import", tmp_path / "data", *files, *atlas, *options.split())
    succeed(app, tmp_path / "data", tmp_path / "out", "participant", "--no-reports")
    other = type(new)(tmp_path / "data", tmp_path / "out", new.people[:2], {})
    done, _ = predict(trained, other, tmp_path)
    assert done.code == 65 and words in done.err, done.err


def test_only_an_earlier_prediction_is_replaced(trained, new, tmp_path):
    (tmp_path / "predicted.tsv").write_text("participant_id\tage\n")
    assert predict(trained, new, tmp_path)[0].code == 73
    assert (tmp_path / "predicted.tsv").read_text() == "participant_id\tage\n"
    (tmp_path / "predicted.tsv").unlink()
    _, first = predict(trained, new, tmp_path, "--features", "loads")
    done, _ = predict(trained, new, tmp_path, "--features", "covariates")
    (kept,) = tmp_path.glob("predicted@*.tsv")
    assert str(kept) in done.err and read(kept).equals(first)


def test_the_file_holds_nothing_of_any_one_person(trained, new, tmp_path):
    with np.load(trained.out / MODEL) as stored:
        about, arrays = str(stored["about"]), {n: stored[n] for n in stored.files if n != "about"}
    assert not [label for label in trained.people.participant_id if label in about]
    assert "/" not in about.replace("n/a", "") and "people" not in json.loads(about)
    assert {name.lstrip("0123456789_") for name in arrays} == {
        "places",
        "centre",
        "weights",
        "side",
        "typical",
    }
    volumes = trained.table("model", "participants").lesion_volume
    limits = {own["name"]: own["limits"] for own in json.loads(about)["covariates"]}
    low, high = limits["lesion_volume"]
    assert low < volumes.min() and volumes.max() < high < 1.1 * volumes.max()
    loads = tlsm_bids.load(trained.out).lesion_loads()
    assert ((arrays["1_weights"] != 0) == ((loads > 0).sum() >= 5)).all()

    shutil.copytree((trained.out / MODEL).parent, (tmp_path / MODEL).parent)
    predictor.training_file(tmp_path / MODEL).unlink()
    alone = type(trained)(trained.data, tmp_path, trained.people, {})
    shared, usual = (predict(own, new, tmp_path)[1] for own in (alone, trained))
    assert shared.in_training.isna().all() and shared.predicted.equals(usual.predicted)


def test_neither_a_rare_category_nor_a_kernel_without_features_is_saved(trained, tmp_path):
    from statsmodels.formula.api import ols

    people = trained.people.assign(ward=["annex"] * 2 + ["east", "west"] * 14)
    people[["participant_id", "ward"]].to_csv(tmp_path / "wards.csv", index=False)
    test = "predict:features=edges+pss+combined,repeats=1,folds=2"
    options = ["--phenotype", tmp_path / "wards.csv", "--covariates", "ward", "--adjust", "none"]
    (row,) = trained.results(
        "rare", "--score", "score", *options, "--tests", test, *QUICK
    ).itertuples()
    assert "No model of pss, combined is saved" in row.note
    (path,) = trained.out.glob("group/rare/*_model.npz")
    assert "annex" not in str(np.load(path)["about"])
    succeed(tools, "predict", path, trained.out, *options[:2], "--output", tmp_path / "p.tsv")
    table = read(tmp_path / "p.tsv")
    assert set(table.features) == {"covariates", "edges"}
    expected = ols("score ~ ward", people).fit().fittedvalues.where(people.ward != "annex")
    np.testing.assert_allclose(table.query("features == 'covariates'").predicted, expected)


def test_a_training_mask_is_known_under_a_new_label_and_a_replaced_one_is_refused(
    trained, tmp_path
):
    mask = np.asanyarray(nibabel.load(trained.data.parent / "p07.nii.gz").dataobj)
    rng, masks = np.random.default_rng(5), {"x": mask, "y": np.roll(mask, 13, axis=0)}
    people = trained.people[:2].assign(participant_id=list(masks))
    study = make_study(tmp_path / "new", people, {n: simulated_network(rng) for n in masks}, masks)
    options = ["--score", "score", "--tests", "predict:features=edges,repeats=1,folds=2"]
    trained.results("edges", *options, "--permutations", 9)
    (model,) = trained.out.glob("group/edges/*_model.npz")
    succeed(tools, "predict", model, study.out, "--output", tmp_path / "p.tsv")
    assert read(tmp_path / "p.tsv").in_training.tolist() == ["data", "no"] * 2

    moved = shutil.move(tmp_path / "new", tmp_path / "moved")
    shutil.copy(*moved.glob("data/sub-*/anat/*mask.nii.gz"))
    done = run(tools, "predict", model, moved / "out", "--output", tmp_path / "p.tsv")
    assert done.code == 65 and "has other content" in done.err
    with pytest.raises(tlsm_bids.DataError, match="has other content"):
        tlsm_bids.load(moved / "out").lesion_loads()
    elsewhere = shutil.move(moved / "data", tmp_path / "elsewhere")
    with pytest.warns(UserWarning, match="could not be checked"):
        tlsm_bids.load(moved / "out").lesion_loads()
    with pytest.raises(tlsm_bids.DataError, match="has other content"):
        tlsm_bids.load(moved / "out", bids_dir=elsewhere).lesion_loads()


@pytest.mark.slow
def test_matrices_in_another_order_of_regions_are_refused(tmp_path):
    rng = np.random.default_rng(0)
    mixing, order = np.eye(16) + rng.normal(0, 0.3, (16, 16)), rng.permutation(16)

    def study(name, orders):
        networks = {
            f"{name}{number}": np.corrcoef((rng.normal(size=(60, 16)) @ mixing)[:, own].T)
            for number, own in enumerate(orders)
        }
        people = pd.DataFrame({"participant_id": list(networks), "score": rng.random(len(orders))})
        return make_study(tmp_path / name, people, networks)

    usual, test = np.arange(16), "predict:features=edges,repeats=1,folds=2"
    trained = study("p", [usual] * 20)
    trained.results("m", "--score", "score", "--tests", test, "--permutations", 9)
    (model,), output = trained.out.glob("group/m/*_model.npz"), ("--output", tmp_path / "p.tsv")
    done = run(tools, "predict", model, study("q", [order] * 2).out, *output)
    assert done.code == 65 and "probably in another order" in done.err
    succeed(tools, "predict", model, study("r", [order, *[usual] * 4]).out, *output)
    assert read(tmp_path / "p.tsv").predicted.isna().tolist() == [True, *[False] * 4] * 2


def test_the_file_has_a_version_and_no_pickle(trained, new, tmp_path, monkeypatch):
    with np.load(trained.out / MODEL, allow_pickle=False) as stored:
        assert json.loads(str(stored["about"]))["format"] == predictor.MODEL_FORMAT
        assert all(stored[name].dtype != object for name in stored.files)
    (tmp_path / "cut.npz").write_bytes((trained.out / MODEL).read_bytes()[:900])
    done = run(tools, "predict", tmp_path / "cut.npz", new.out, "--output", tmp_path / "p.tsv")
    assert done.code == 65 and "damaged" in done.err
    monkeypatch.setattr(predictor, "MODEL_FORMAT", 0)
    assert "Upgrade" in predict(trained, new, tmp_path)[0].err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--tests predict --site site --covariates age:site", "no slope of its own"),
        ("--tests predict:features=disconnection", "--tractogram"),
        ("--tests predict:features=loads+combined", "two other"),
        ("--tests predict:features=lods", "no kernel named 'lods'"),
    ],
)
def test_what_cannot_be_predicted_is_refused(trained, options, words):
    done = trained.group("refused", "--score", "score", *options.split())
    assert done.code == 64 and words in done.err, done.err


def test_a_model_of_three_groups_and_several_sites_is_used_at_a_new_one(trained, new, tmp_path):
    from tlsm_bids.analysis.findings import findings_of, saved_findings

    options = ["--split", "tertiles", "--site", "site", "--tests", "predict:features=edges"]
    done = trained.group("types", "--score", "score", *options, *QUICK)
    assert "improves the prediction of score within held-out sites" in done.out, done.err
    assert "chance, 33%). It gains at 3 of 3 sites." in done.out
    saved = SavedGroup(trained.out / "group/types")
    assert saved_findings(saved) == findings_of(saved)
    (path,) = saved.folder.glob("*_model.npz")
    new.people.drop(columns="site").to_csv(tmp_path / "people.csv", index=False)
    files = ["--phenotype", tmp_path / "people.csv", "--output", tmp_path / "p.tsv"]
    assert "its 3 training sites" in run(tools, "predict", path, new.out, *files).err
    table = read(tmp_path / "p.tsv").query("features == 'edges'")
    cuts = trained.people.score.quantile([1 / 3, 2 / 3])
    truth = np.array(["low", "middle", "high"])[np.digitize(new.people.score, cuts)]
    assert table.observed.tolist() == truth.tolist() and np.mean(table.predicted == truth) > 0.6


def test_a_plugins_kernel_is_a_feature_set_and_a_plugin_keeps_its_name(trained, tmp_path):
    (tmp_path / "own.py").write_text(
        "import numpy as np, tlsm_bids\n"
        "class Total(tlsm_bids.Kernel):\n"
        "    name = 'total'\n"
        "    def transform(self, new, fitted):\n"
        "        totals = [[d.persistence.sum() for d in own] for own in (new, fitted)]\n"
        "        return np.outer(*totals)[None]\n"
        "class Older(tlsm_bids.Statistic):\n"
        "    name, reads = 'omnibus', 'networks'\n"
        "    def prepare(self, cohort, design):\n"
        "        return lambda orders: np.full(len(orders), 7.0)\n"
        "@tlsm_bids.hookimpl\n"
        "def tlsm_kernels(): return [Total]\n"
        "@tlsm_bids.hookimpl\n"
        "def tlsm_statistics(): return [Older]\n"
    )
    options = ["--plugin", tmp_path / "own.py", "--tests", "predict:features=total", "omnibus"]
    results = trained.results("own", "--score", "score", *options, *QUICK)
    assert results.design.tolist() == ["continuous", "median"]
    assert results.p[0] == 0.01 and results.statistic[1] == 7


def test_repeated_sessions_are_predicted_for_new_people(tmp_path):
    """Features that only tell people apart would predict well if a person's sessions were split."""
    rng, rows, networks = np.random.default_rng(0), [], {}
    for person in range(20):
        own, level = simulated_network(rng), 10 * rng.normal()
        for session in (1, 2, 3)[: 2 + person % 2]:
            networks[f"p{person}_{session}"] = 0.95 * own + 0.05 * simulated_network(rng)
            rows.append((f"p{person}", session, level + session + rng.normal()))
    visits = pd.DataFrame(rows, columns=["participant_id", "session_id", "score"])
    study = make_study(tmp_path, visits[["participant_id"]].drop_duplicates(), networks)
    visits.to_csv(tmp_path / "visits.csv", index=False)
    options = ["--phenotype", tmp_path / "visits.csv", "--tests", "predict:features=edges"]
    (row,) = study.results("r", "--repeated", "--score", "score", *options, *QUICK).itertuples()
    assert row.n == 20 and row.effect_size < 0.3 and "No model is saved" in row.note
    table = study.table("r", f"result-{row.id}_predictions")
    joined = table.merge(
        visits.assign(
            session=visits.session_id.astype(str), participant_id="sub-" + visits.participant_id
        )
    )
    assert len(joined) == 2 * len(visits) and np.allclose(joined.observed, joined.score)
    assert not list(study.out.glob("group/r/*.npz"))


def test_mlsm_gives_the_score_in_its_own_units(trained):
    options = ["--split", "none", "--covariates", "age", "--tests", "mlsm:features=edges"]
    (row,) = trained.results("mlsm", "--score", "score", *options, "--permutations", 9).itertuples()
    table = trained.table("mlsm", f"result-{row.id}_desc-predictions_table")
    np.testing.assert_allclose(table.actual, trained.people.score)
    assert abs(table.predicted.mean() - table.actual.mean()) < table.actual.std() / 3
    assert table.actual_residual.corr(table.predicted_residual) == pytest.approx(row.statistic)


def test_a_model_that_is_no_better_than_the_mean_is_not_evidence(trained):
    from tlsm_bids.analysis.findings import findings_of

    options = ["--split", "none", "--tests", "mlsm:features=edges", "--permutations", 29]
    trained.results("weak", "--score", "score", *options)
    saved = SavedGroup(trained.out / "group/weak")
    assert findings_of(saved)[0].verdict == "evidence"
    saved.results[0] = replace(saved.results[0], effect_size=-0.03)
    assert findings_of(saved)[0].verdict == "none"


def test_a_rerun_with_another_distance_grows_other_trees(trained):
    options = ["--score", "score", "--tests", "predict:features=tree,repeats=1,folds=2", *QUICK]
    first = trained.results("tree", *options)
    done = trained.group("tree", *options, "--distance", "abs", "--overwrite")
    second = trained.table("tree", "results")
    assert first.effect_size[0] != second.effect_size[0] and second.distance[0] == "abs"
    assert "has no effect" not in done.err


def test_a_person_with_fewer_regions_than_any_in_training_is_named(trained, new, tmp_path):
    networks = {label: new.networks[label].copy() for label in ("q0", "q1")}
    networks["q0"][:10] = networks["q0"][:, :10] = np.nan
    masks = {label: np.zeros((45, 54, 45), bool) for label in networks}
    for mask in masks.values():
        mask[12:17, 20:25, 19:23] = True
    study = make_study(tmp_path / "cut", new.people[1:3], networks, masks)
    _, table = predict(trained, study, tmp_path)
    named = table[table.note.fillna("").str.contains("usable regions (6, against 16", regex=False)]
    assert set(named.participant_id) == {"sub-q0"}
    assert set(named.features) == set(OF_NETWORKS)


def test_a_model_of_another_task_is_warned_of(trained, new, tmp_path):
    model, made = predictor.read_predictor(trained.out / MODEL)
    predictor.write_predictor(tmp_path / MODEL, model, made | {"tasks": ["motor"]})
    other = type(trained)(trained.data, tmp_path, trained.people, {})
    assert "the task motor" in predict(other, new, tmp_path, "--features", "edges")[0].err
    assert "the task" not in predict(other, new, tmp_path, "--features", "loads")[0].err
    assert "the task" not in predict(trained, new, tmp_path, "--features", "edges")[0].err


@pytest.mark.parametrize("name", ["heat", "landscape"])
def test_a_diagram_lies_far_from_the_centre_under_any_kernel(name):
    rng, kernel = np.random.default_rng(0), Registry.load([]).build(tlsm_bids.Kernel, name)
    usual = [tlsm_bids.Diagram(rng.normal([0.3, 0.8], 0.01, (3, 2)), 1) for _ in range(10)]
    state = Expanded(kernel, usual).state(np.zeros(10))
    odd = tlsm_bids.Diagram(np.array([[0.1, 0.5]]), 1)
    *distances, far = Expanded(kernel, [*usual, odd]).apply(state)[1]
    assert far > 3 * max(distances) > 1e-9


def remarks(study, name):
    """What the report says under the first result's table of feature sets."""
    saved = SavedGroup(study.out / "group" / name)
    row = saved.results[0]
    return " ".join(remarks_on_models(row, saved.models_of(row.id)))


def test_a_model_claims_no_gain_that_the_correction_over_scores_took(trained):
    options = ["--tests", "predict:features=edges,repeats=1,folds=2", "--permutations", 29]
    trained.group("two", "--score", "score", "age", *options)
    assert "edges beat all 29 draws, which are too few" in remarks(trained, "two")
    row = trained.table("two", "results").iloc[0]
    assert row.p < 0.05 < row.p_holm and row.effect_size > 0
    model, _ = predictor.read_predictor(trained.out / f"group/two/result-{row.id}_model.npz")
    assert not model.supported


@pytest.fixture(scope="module")
def visited(tmp_path_factory):
    """Two sessions of each person. The lesion, the ring and the level of `score` never change."""
    folder, rng = tmp_path_factory.mktemp("visited"), np.random.default_rng(0)
    rows, networks, masks = [], {}, {}
    for person, ring in enumerate(rng.uniform(0, 1.5, 20)):
        masks[f"p{person}"] = np.zeros((45, 54, 45), bool)
        masks[f"p{person}"][12:17, 14 + person : 18 + person, 19:23] = True
        for session in (1, 2):
            networks[f"p{person}_{session}"] = simulated_network(rng, ring)
            rows.append((f"p{person}", session, 20 * ring + rng.normal()))
    visits = pd.DataFrame(rows, columns=["participant_id", "session_id", "score"])
    visits.to_csv(folder / "visits.csv", index=False)
    return make_study(folder, visits[["participant_id"]].drop_duplicates(), networks, masks)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "has_loads", "words"),
    [
        ("--paired 1 2", False, "No evidence"),
        ("--repeated", False, "No evidence"),
        ("--paired 1 2 --score score", False, "entered as its change"),
        ("--repeated --score score", True, "does not show a link within people"),
    ],
)
def test_a_prediction_over_sessions_says_what_it_used(visited, design, has_loads, words):
    test = "predict:features=loads+edges,repeats=1,folds=4"
    options = ["--phenotype", visited.data.parent / "visits.csv", "--tests", test, "--overwrite"]
    done = visited.group("sessions", *design.split(), *options, *QUICK)
    (row,) = visited.table("sessions", "results").itertuples()
    assert ("loads is left out. It does not change" in row.note) != has_loads
    assert words in done.out + remarks(visited, "sessions")
