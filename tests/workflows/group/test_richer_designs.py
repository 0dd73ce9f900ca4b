"""Exclusions, comparisons, interactions, moderators and repeated sessions, on simulated people."""

import subprocess
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from benchmarks.measuring import null_interval, rate
from benchmarks.memory_cohort import cohort_of, networks_of, run
from tests.release import frozen_plugin
from tests.support import make_study, simulated_network
from tests.workflows.group import flipped_designs
from tlsm_bids import Design, Statistic
from tlsm_bids.analysis.permutation import run_test
from tlsm_bids.core.inference.designs import moderated
from tlsm_bids.core.inference.draws import Draws
from tlsm_bids.core.model.design import TRAITS
from tlsm_bids.core.model.errors import PluginError
from tlsm_bids.derivatives.group.reading import SavedGroup

QUICK = ("--permutations", 199)


def first_edge(networks):
    return [np.arctanh(network[0, 1]) for network in networks]


def edge_statistic(study, name, result):
    edges = study.table(name, f"result-{result}_edges").set_index(["node_a", "node_b"])
    return edges.statistic["r01", "r02"]


def test_exclusions_and_comparisons_choose_people_and_say_why(study):
    where = ["--where", "age>=45", "age<75", "site!=c", "--exclude", "sub-p00", "p01"]
    (row,) = study.results("chosen", "--score", "naming", "--tests", "clsm", *where, *QUICK).n
    expected = study.people[2:].query("45 <= age < 75 and site != 'c'")
    people = study.table("chosen", "participants").set_index("participant_id")
    assert list(people.query("included == 'true'").index) == list("sub-" + expected.participant_id)
    assert row == len(expected) and people.reason["sub-p01"] == "named in --exclude"


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--exclude p99", 18, "no sub-p99"),
        ("--where arm>2", 64, "holds text"),
        ("--where age>old", 64, "one number"),
        ("--where age", 64, "in quotes"),
        ("--moderator naming", 64, "both"),
        ("--moderator flat", 65, "cannot moderate"),
        ("--moderator rare", 65, "cannot be estimated"),
        ("--moderator arm --split median", 64, "whole"),
        ("--moderator arm --tests vlsm", 64, "a moderator"),
        ("--covariates age:agee", 64, "Did you mean 'age'"),
        ("--repeated", 64, "several sessions"),
    ],
)
def test_what_cannot_be_asked_is_refused(study, options, code, words):
    done = study.group("refused", "--score", "naming", *options.split())
    assert done.code == code and words in done.err, done.err


@pytest.mark.parametrize(
    ("options", "reduced", "added"),
    [
        ("--score naming --split none --covariates age:site", "age * site", "naming"),
        (
            "--score naming --moderator arm --covariates age",
            "naming + I(naming**2) + arm + age",
            "naming:arm",
        ),
        ("--score site --moderator age", "site + age + I(age**2)", "site:age"),
    ],
)
def test_interactions_agree_with_statsmodels(study, options, reduced, added):
    results = study.results("inter", "--overwrite", "--tests", "clsm", *options.split(), *QUICK)
    data = study.people.assign(edge=first_edge(study.networks.values()))
    fits = [ols(f"edge ~ {terms}", data).fit() for terms in (reduced, f"{reduced} + {added}")]
    peer, ours = anova_lm(*fits).iloc[1], edge_statistic(study, "inter", results.id[0])
    assert (ours**2 if peer.df_diff == 1 else ours) == pytest.approx(peer.F)


def test_a_default_run_with_a_moderator_speaks_of_the_interaction_alone(study):
    done = study.group("moderated", "--score", "naming", "--moderator", "arm", *QUICK, checks=True)
    results = study.table("moderated", "results")
    assert results.test.tolist() == ["omnibus"]
    assert {*results.design, *results.contrast} == {"interaction:continuous", "naming x arm"}
    # The score has a strong effect of its own, which is the same in both arms.
    assert "No evidence that the link between the network and naming depends on" in done.out
    assert "association" not in done.out
    assert "sign flips" in (study.out / "group/moderated/methods.md").read_text()


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    """Twelve people in up to three sessions. The ring follows `naming` within each."""
    folder, rng = tmp_path_factory.mktemp("course"), np.random.default_rng(0)
    rows = [(f"p{p:02d}", day) for p in range(12) for day in (7, 30, 180)]
    visits = pd.DataFrame(rows, columns=["participant_id", "session_id"]).drop([1, 5, 9, 34, 35])
    visits["naming"] = rng.uniform(0, 1, len(visits)) + np.log10(visits.session_id) / 4
    networks = {
        f"{v.participant_id}_{v.session_id}": simulated_network(rng, v.naming)
        for v in visits.itertuples()
    }
    visits.to_csv(folder / "visits.tsv", sep="\t", index=False)
    people = pd.DataFrame({"participant_id": visits.participant_id.unique(), "age": range(50, 62)})
    study = make_study(folder, people, networks)
    return study, folder / "visits.tsv", visits.assign(edge=first_edge(networks.values()))


def test_repeated_sessions_agree_with_statsmodels(course):
    study, table, visits = course
    options = ["--repeated", "--tests", "clsm", *QUICK]
    scored = study.results("scored", "--score", "naming", "--phenotype", table, *options)
    fit = ols("edge ~ C(participant_id) + C(session_id) + naming", visits).fit()
    assert edge_statistic(study, "scored", scored.id[0]) == pytest.approx(fit.tvalues["naming"])
    assert (scored.n[0], scored.design[0]) == (11, "repeated:continuous")
    assert study.table("scored", "participants").reason.iloc[-1] == "only one complete session"

    alone = study.results("alone", *options)
    peer = anova_lm(ols("edge ~ C(participant_id) + C(session_id)", visits).fit())
    assert edge_statistic(study, "alone", alone.id[0]) == pytest.approx(peer.F["C(session_id)"])
    assert alone.contrast[0] == "7 vs 30 vs 180"


def test_a_score_that_never_changes_is_refused(course):
    done = course[0].group("constant", "--repeated", "--score", "age")
    assert done.code == 65 and "same in all of each person's sessions" in done.err


@pytest.mark.slow
@pytest.mark.parametrize("scored", [True, False])
def test_a_default_run_on_repeated_sessions_has_its_checks_and_report(course, scored):
    study, table, _ = course
    score = ["--score", "naming", "--phenotype", table] * scored
    done = study.group(f"full{scored}", "--repeated", *score, *QUICK, checks=True, reports=True)
    assert done.code == 0, done.err
    assert study.table(f"full{scored}", "results").p.notna().tolist() == [True]
    assert "baseline_edges" in study.table(f"full{scored}", "checks").check.tolist()
    assert "within people" in done.out.lower()
    assert "sign flips" in (study.out / f"group/full{scored}/methods.md").read_text()


def test_repeated_sessions_flip_whole_people():
    _, design = flipped_designs.repeated_null(np.random.default_rng(0))
    design = design.select(np.flatnonzero(design.people < 6))
    draws = Draws.plan(design, 1000, 0, signs=True)
    signs = np.vstack(list(draws.batches(10)))
    firsts = np.unique(design.people, return_index=True)[1]
    assert draws.method == "exact" and len(np.unique(signs, axis=0)) == len(signs) == 2**6
    assert (signs == signs[:, firsts][:, design.people]).all()


@pytest.mark.parametrize("test", ["tanova", "dispersion", "loopmap", "diagrammap"])
def test_other_tests_refuse_repeated_sessions(course, test):
    done = course[0].group("refused", "--repeated", "--tests", test)
    assert done.code == 64 and f"{test} cannot take repeated sessions" in done.err


def test_a_released_plugin_that_took_any_design_refuses_the_new_ones(study, course):
    plugin = ["--plugin", frozen_plugin.__file__, "--tests", "alignment"]
    done = course[0].group("refused", "--repeated", *plugin)
    assert done.code == 64 and "alignment cannot take repeated sessions" in done.err
    done = study.group("refused", "--score", "naming", "--moderator", "arm", *plugin)
    assert done.code == 64 and "alignment cannot take a moderator" in done.err


def test_a_test_that_accepts_a_moderator_must_flip_signs():
    @dataclass(frozen=True)
    class Shuffling(Statistic):
        name, accepts = "shuffling", frozenset(TRAITS)

        def prepare(self, cohort, design):
            return lambda orders: design.values[orders][:, 0]

    with pytest.raises(PluginError, match="flips_signs"):
        run_test(Shuffling(), *flipped_designs.moderator_null(np.random.default_rng(0), 1), 9)


def test_where_orders_a_moderator_and_the_map_says_so(study):
    signs = {}
    for order in ("sham,tms", "tms,sham"):
        options = ["--moderator", "arm", "--where", f"arm={order}", "--tests", "clsm", *QUICK]
        (result,) = study.results("order", "--score", "naming", "--overwrite", *options).id
        signs[order] = edge_statistic(study, "order", result)
    assert signs["sham,tms"] == pytest.approx(-signs["tms,sham"])
    direction = SavedGroup(study.out / "group/order").results[0].direction
    assert "where arm = sham than where arm = tms" in direction


NULLS = [
    partial(flipped_designs.moderator_null, spread=2, sizes=(55, 5)),
    flipped_designs.repeated_null,
]


@pytest.mark.slow
@pytest.mark.parametrize("null", NULLS)
def test_the_pseudo_f_agrees_with_vegan(null, program, tmp_path):
    cohort, design = null(np.random.default_rng(0))
    tested = design.values if design.products is None else design.products[:, 0]
    blocks = np.zeros(len(design)) if design.blocks is None else design.blocks
    held = np.column_stack([design.covariates, blocks[:, None] == np.unique(blocks)[1:]])
    for name, values in {"y": cohort.edges, "x": tested, "z": held}.items():
        np.savetxt(tmp_path / name, values)
    script = (
        "for (n in c('x', 'y', 'z')) assign(n, as.matrix(read.table(n)));"
        "cat(format(vegan::adonis2(dist(y) ~ z + x, by='terms', permutations=19)$F[2], digits=12))"
    )
    peer = subprocess.check_output([program("Rscript"), "-e", script], cwd=tmp_path, text=True)
    assert run("permanova", cohort, design, 9).outcome.statistic == pytest.approx(float(peer))


@pytest.mark.slow
@pytest.mark.parametrize("null", NULLS)
def test_the_designs_are_calibrated(null):
    assert max(map(rate, flipped_designs.p_values(null, 300).T)) <= null_interval(300)[1]


@pytest.mark.parametrize("test", [*flipped_designs.TESTS, "nbs", "tfnbs"])
def test_a_planted_interaction_is_found(test):
    rng = np.random.default_rng(0)
    score, group = rng.normal(size=60), np.repeat(["a", "b"], [40, 20])
    edges = rng.normal(size=(60, 28)) + np.outer(score * (group == "b"), np.full(28, 1.5))
    cohort = cohort_of(gram=edges @ edges.T, networks=networks_of(edges / 20))
    design = moderated(Design(values=score), "group", group.tolist())
    assert run(test, cohort, design, 199).outcome.p < 0.05


def test_where_chooses_the_same_people_when_regions_are_cut_to_the_common_ones(tmp_path):
    rng = np.random.default_rng(0)
    networks = {f"p{number}": simulated_network(rng) for number in range(8)}
    for label, lost in {"p0": [0], "p1": [1], "p2": [0, 1]}.items():
        networks[label][lost] = networks[label][:, lost] = np.nan
    people = pd.DataFrame({"participant_id": list(networks), "score": rng.normal(size=8)})
    study = make_study(tmp_path, people, networks)
    options = ["--score", "score", "--tests", "permanova", "--missing-nodes", "common"]
    assert study.results("a", *options, "--where", "usable_nodes>=15").n.tolist() == [7]
    reasons = study.table("a", "participants").set_index("participant_id").reason.dropna()
    assert list(reasons.index) == ["sub-p2"] and reasons.iloc[0].endswith("usable_nodes is 14")


def test_a_pair_that_where_breaks_is_not_said_to_lack_data(course):
    study, table, visits = course
    worst = visits[visits.participant_id.isin(["p04", "p05", "p06"]) & (visits.session_id == 30)]
    visits = visits.assign(quality=np.where(visits.index.isin(worst.index), 0, 1))
    visits.to_csv(table.with_name("quality.tsv"), sep="\t", index=False)
    options = ["--phenotype", table.with_name("quality.tsv"), "--where", "quality>0", *QUICK]
    study.results("broken", "--paired", 7, 30, "--tests", "clsm", *options)
    reasons = study.table("broken", "participants").set_index("participant_id").reason
    assert reasons["sub-p04"].endswith("--where: quality is 0 in session 30")
    assert reasons["sub-p00"] == "no data in session 30"
