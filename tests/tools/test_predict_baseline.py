"""``tlsm predict`` with the baseline that a model gets by default, on simulated people."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

import tlsm_bids
from tests.support import make_study, read, simulated_network, succeed
from tlsm_bids.cli import tools

pytestmark = pytest.mark.slow
STARTS = {"left": [12], "right": [25], "both": [12, 25]}


def simulate(folder, sides, prefix, seed):
    rng, masks, networks = np.random.default_rng(seed), {}, {}
    for number, side in enumerate(sides):
        label, size = f"{prefix}{number:02d}", rng.integers(3, 9, 2)
        masks[label], networks[label] = np.zeros((45, 54, 45), bool), simulated_network(rng)
        for x in STARTS[side]:
            masks[label][x : x + size[0], 16 : 16 + size[1], 19:23] = True
        if number % 3 == 0:
            networks[label][0] = networks[label][:, 0] = np.nan
    score = 5 * (np.array(sides) == "left") + rng.normal(size=len(sides))
    people = pd.DataFrame({"participant_id": list(masks), "score": score})
    return make_study(folder, people, networks, masks)


def test_new_people_need_no_table_and_a_new_side_is_predicted_and_named(tmp_path):
    trained = simulate(tmp_path / "trained", ["left"] * 20 + ["right"] * 14, "p", 0)
    new = simulate(tmp_path / "new", ["left", "right", "both", "right"], "q", 1)
    row = trained.results("model", "--score", "score", "--tests", "predict", "--permutations", 19)
    assert row.covariates[0] == "lesion_volume|lesion_side|usable_nodes"
    (model,) = trained.out.glob("group/model/*_model.npz")
    done = succeed(tools, "predict", model, new.out, "--output", tmp_path / "new.tsv")
    table = read(tmp_path / "new.tsv")
    assert table.predicted.notna().all() and "outside the training set" in done.err

    def measured(study):
        people = tlsm_bids.load(study.out).participants
        return people.assign(
            root=np.cbrt(people.lesion_volume), right=people.lesion_side == "right"
        )

    people = measured(trained).assign(score=trained.people.score.to_numpy())
    peer = ols("score ~ root * right + I(root**2) + I(root**3) + usable_nodes", people).fit()
    baseline = table.query("features == 'covariates'")
    np.testing.assert_allclose(
        baseline.predicted,
        peer.predict(measured(new)).clip(*people.score.agg(["min", "max"])),
        rtol=1e-6,
    )
    named = baseline.note.fillna("").str.contains("lesion_side (both", regex=False)
    assert named.tolist() == [False, False, True, False]

    # A model of one side has no term for side. Power, too, is for each side's own people.
    options = ["--score", "score", "--each-side", "--summaries", "power", "--permutations", 19]
    done = trained.group("sides", *options, "--tests", "predict:features=loads,repeats=1")
    assert "score in right-sided lesions, power: Power needs 20 people" in done.out, done.err
    assert "there are 14" in done.out and "score in left-sided lesions, power: " in done.out
    (model,) = trained.out.glob("group/sides/*Left*_model.npz")
    succeed(tools, "predict", model, new.out, "--output", tmp_path / "left.tsv")
    notes = read(tmp_path / "left.tsv").query("features == 'covariates'").note.fillna("")
    assert notes.str.contains("against left)", regex=False).tolist() == [False, True, True, True]
