"""The group level, from options to results, against what is computed here from the inputs.

The study's planted ring also raises overall strength, so tests that look for it hold nothing fixed.
"""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import tlsm_bids
from tests.support import REGIONS, RING
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.reports.group.figures import plan_figures

PLAIN = ["--adjust", "none"]
PAPERS_TEST = ["--tests", "transposition", *PLAIN]


def diagrams(study, people, regions=slice(None)):
    return tlsm_bids.diagrams(study.networks[p][regions][:, regions] for p in people.participant_id)


def test_the_planted_score_is_found_and_each_score_keeps_its_own_people(study):
    done = study.group("two", "--score", "naming", "grip", *PAPERS_TEST, checks=True)
    results = study.table("two", "results").set_index("score")
    assert results.p["naming"] < 0.001 < 0.05 < results.p["grip"]
    assert results.n.tolist() == [24, 21]
    assert results.p_holm.tolist() == pytest.approx(multipletests(results.p, method="holm")[1])
    assert results.q_fdr.tolist() == pytest.approx(multipletests(results.p, method="fdr_bh")[1])
    scored = study.people.dropna(subset="grip")
    expected = tlsm_bids.compare(diagrams(study, scored), scored.grip, test="transposition")
    assert (results.statistic["grip"], results.p["grip"]) == pytest.approx(
        (expected.statistic, expected.p)
    )

    people = study.table("two", "participants")
    left_out = people[people.included == "false"]
    assert left_out.participant_id.tolist() == ["sub-p00", "sub-p01", "sub-p02"]
    assert set(left_out.reason) == {"no grip"}
    naming, grip = done.out.split("\ngrip: ")
    assert "differs in centre or spread between low and high naming" in naming
    assert grip.startswith("No evidence") and "21 people, 3 left out" in grip
    assert "Not held fixed: lesion size (unknown); overall strength." in naming
    assert done.out.splitlines()[-1].endswith("results.tsv")
    assert len(study.table("two", "result-gripMedianTransposition_influence")) == 21


def test_each_split_is_a_family_and_three_groups_get_pairs(study):
    splits = ["--split", "median", "tertiles", "none", "6,20", "--permutations", 99]
    assert study.results("splits", "--score", "naming", *splits).test.tolist() == ["omnibus"] * 4
    del splits[3]
    splits += ["--tests", "transposition", "tanova", "--overwrite"]
    results = study.results("splits", "--score", "naming", *splits)
    assert results.test.tolist() == ["transposition", "tanova", "tanova"]
    assert results.group_sizes[1] == "low=8|middle=8|high=8"
    assert results.group_sizes[2] == "low=6|middle=14|high=4"
    assert (results.p_holm == results.p).all()
    pairs = study.table("splits", "result-namingTertilesTanova_pairs")
    assert pairs.n.tolist() == [16, 16, 16]
    assert pairs.p_holm.tolist() == pytest.approx(multipletests(pairs.p, method="holm")[1])


def test_covariates_and_blocks_reach_the_model_and_missing_ones_drop_people_after_the_split(study):
    options = ["--covariates", "grip", "site", "--blocks", "arm", "--permutations", 999]
    options += ["--tests", "permanova", "--split", "median", *PLAIN]
    done = study.group("adjusted", "--score", "naming", *options)
    (row,) = study.table("adjusted", "results").itertuples()
    people = study.people.assign(half=np.where(study.people.naming > 12, "high", "low"))
    people = people.dropna(subset="grip")
    expected = tlsm_bids.compare(
        diagrams(study, people), people.half, covariates=people[["grip", "site"]], blocks=people.arm
    )
    assert (row.test, row.n, row.covariates) == ("permanova", 21, "grip|site")
    assert row.statistic == pytest.approx(expected.statistic)
    assert "n = 21 remain" in done.err


@pytest.mark.parametrize("order", [("a", "c"), ("c", "a")])
def test_where_picks_people_and_its_order_sets_the_sign(study, order):
    name = "where" + order[0]
    options = ["--where", f"site={','.join(order)}", "--tests", "clsm", "--permutations", 99]
    (row,) = study.results(name, "--score", "site", *options).itertuples()
    assert (row.contrast, row.n) == (f"{order[1]} - {order[0]}", 16)
    edges = study.table(name, "result-siteClsm_edges")
    first, second = (
        [np.arctanh(study.networks[p][np.triu_indices(16, 1)]) for p in people.participant_id]
        for people in (study.people[study.people.site == site] for site in order)
    )
    assert edges.statistic.to_numpy() == pytest.approx(stats.ttest_ind(second, first).statistic)
    columns = "node_a node_b n statistic p p_fwe q_fdr component effect effect_low effect_high"
    assert edges.columns.tolist() == [*columns.split(), "stability"]
    assert edges.p_fwe.min() == row.p


def test_a_region_file_builds_the_filtration_on_those_regions_alone(study, tmp_path):
    (tmp_path / "some.txt").write_text("\n".join(REGIONS[9::-1]))
    options = ["--regions", tmp_path / "some.txt", "--tests", "permanova", *PLAIN]
    (row,) = study.results("some", "--score", "naming", *options).itertuples()
    expected = tlsm_bids.compare(diagrams(study, study.people, slice(10)), study.people.naming)
    assert (row.regions, row.statistic) == ("some.txt", pytest.approx(expected.statistic))


def test_each_cycle_set_is_a_row_and_an_empty_one_says_why(study):
    sets = ["LK1:order=4", "LK9", "min_persistence=0.05"]
    results = study.results("sets", "--score", "naming", "--cycles", *sets, *PAPERS_TEST)
    assert results.cycles.tolist() == ["LK1:order=4", "LK9", "all:min_persistence=0.05"]
    assert results.p.isna().tolist() == [False, True, False]
    assert "Nobody has a cycle" in results.note[1]
    assert results.p_holm.min() == 2 * results.p.min()

    cycles = study.table("sets", "cycles")
    planted = cycles[cycles.nodes.map(lambda nodes: sorted(nodes.split("|")) == RING)]
    assert set(planted["class"]) == {"LK1"} and planted.participant_id.nunique() >= 12
    chosen = cycles.query("`class` == 'LK1' and order == 4")
    by_person = [
        tlsm_bids.Diagram(chosen.loc[chosen.participant_id == f"sub-{p}", ["birth", "death"]])
        for p in study.people.participant_id
    ]
    expected = tlsm_bids.compare(by_person, study.people.naming, test="transposition")
    assert results.statistic[0] == pytest.approx(expected.statistic)

    viewers = study.out / "group/sets/viewers"
    edge = np.loadtxt(next(viewers.glob("*LK1*group-2high_polygons.edge")))
    assert edge[0, 1] >= 12 and (edge == edge.T).all()


def test_dropping_empty_diagrams_keeps_the_split_of_everyone(study):
    options = ["--cycles", "order=5", "--empty-diagrams", "drop", "--permutations", 99]
    (row,) = study.results("drop", "--score", "naming", *options, *PAPERS_TEST).itertuples()
    having = set(study.table("drop", "cycles").query("order == 5").participant_id)
    people = study.table("drop", "participants")
    assert set(people.query("included == 'true'").participant_id) == having
    assert row.n == len(having) < 24
    assert people.group.value_counts().tolist() == [12, 12]


def test_loopmap_and_diagrammap_point_at_the_planted_ring(study):
    options = ["--tests", "loopmap", "diagrammap", "--split", "median", "--permutations", 499]
    study.results("maps", "--score", "naming", *options, *PLAIN)
    edges = study.table("maps", "result-namingMedianLoopmap_edges").query("p_fwe < 0.05")
    ring = {("r01", "r02"), ("r02", "r03"), ("r03", "r04"), ("r01", "r04")}
    assert set(zip(edges.node_a, edges.node_b, strict=True)) == ring
    assert (edges.statistic > 0).all()
    assert (study.out / "group/maps/result-namingMedianLoopmap_statmap.nii.gz").exists()
    hits = study.table("maps", "result-namingMedianDiagrammap_cycles")
    planted = hits[hits.nodes.map(lambda nodes: sorted(nodes.split("|")) == RING)]
    assert len(planted) >= 8 and set(planted.group) == {"high"}


def test_the_papers_preset_runs_each_test_on_the_splits_that_it_takes(study):
    options = ["--preset", "paper", "--atlas", "Toy", "--permutations", 99]
    results = study.results("paper", "--score", "naming", "age", *options)
    counts = (
        results.groupby(["design", results.test.str.removesuffix(":errors=equal")]).size().to_dict()
    )
    assert counts == {
        **{(split, test): 2 for split in ("median", "tertiles") for test in ("clsm", "nbs")},
        ("median", "transposition"): 6,
        ("tertiles", "tanova"): 6,
    }
    assert results.id.is_unique and results.id.str.isalnum().all()

    planned = plan_figures(SavedGroup(study.out / "group/paper"), set())
    found = set(results.id[results.p < 0.05])
    assert set() < {own.result for own in planned if own.result and not own.is_panel} == found
    assert len(found) < len(results) and sum(own.is_panel for own in planned) == 2


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--score namng", 64, "Did you mean 'naming'"),
        ("", 64, "needs a --score"),
        ("--score rare", 65, "'odd' has 1"),
        ("--score flat", 65, "constant"),
        ("--score ceiling --split tertiles", 65, "16 of 24 people score 8"),
        ("--score naming --split none --covariates twice_naming", 65, "determines 'naming'"),
        ("--score site --blocks site", 65, "constant within every block"),
        ("--score naming --covariates mean_fd", 65, "not known for anyone"),
        ("--score naming --split none --tests transposition", 64, "a continuous score"),
        ("--score naming --covariates age --tests tanova", 64, "cannot take covariates"),
        ("--score site --tests permanova betti", 64, "'betti' has nothing to run on"),
        ("--score naming --tests vlsm", 64, "needs masks"),
        ("--score naming --tests nsb", 64, "Did you mean 'nbs'"),
        ("--score naming --kernel heat:sigma=-1", 64, "must be above"),
        ("--score naming --filtration graph --cycles LK1", 64, "representative cycles"),
        ("--score naming --regions language", 64, "language set"),
        ("--score naming --covariates twice_naming", 65, "determines 'naming'"),
        ("--score naming --tests diagrammap --kernel heat:sigma=adaptive", 64, "one scale"),
        ("--score naming --where site=z", 18, "site = 'z'"),
        ("--score naming --participant-label nobody", 18, "sub-nobody"),
        ("--score naming --distance as-is", 64, "needs distances"),
    ],
)
def test_what_cannot_be_answered_is_refused_and_leaves_nothing(study, options, code, words):
    done = study.group("refused", *options.split())
    assert (done.code, words in done.err) == (code, True), done.err
    assert "Traceback" not in done.err
    assert not list((study.out / "group").glob("*refused*"))


def test_the_papers_preset_takes_groups_and_says_that_its_splits_are_idle(study):
    options = ["--preset", "paper", "--atlas", "Toy", "--permutations", 99]
    done = study.group("arms", "--score", "arm", *options)
    assert done.code == 0 and "--split has no effect" in done.err
    assert set(study.table("arms", "results").test) == {
        "transposition",
        "clsm:errors=equal",
        "nbs:errors=equal",
    }


def test_a_row_that_could_not_be_computed_includes_nobody(study):
    options = ["--cycles", "order=15", "min_persistence=0.2", "--empty-diagrams", "drop"]
    results = study.results("few", "--score", "age", *options, "--permutations", 99)
    assert results.p.isna().tolist() == [True, False]
    assert (study.table("few", "participants").included == "true").sum() == results.n[1] < 24


def test_a_test_that_skips_a_score_or_ignores_unequal_blocks_says_so(study, tmp_path):
    few = ["--permutations", 99]
    done = study.group("skips", "--score", "arm", "site", "--tests", "transposition", "clsm", *few)
    assert "transposition was not run for 'site'" in done.err
    people = study.people.assign(ward=np.where(study.people.naming > 8, "north", "south"))
    people[["participant_id", "ward"]].to_csv(tmp_path / "wards.csv", index=False)
    blocked = ["--score", "naming", "--blocks", "ward", "--phenotype", tmp_path / "wards.csv", *few]
    assert "unequal shares" in study.group("wards", *blocked, "--tests", "transposition").err
    assert study.results("modelled", *blocked).test.tolist() == ["omnibus"]


def test_the_papers_tests_do_not_claim_a_difference_in_centre(study):
    done = study.group("uneven", "--score", "naming", "--split", 14, "--tests", "tanova", *PLAIN)
    assert "differs in centre or spread" in done.out


def test_a_tables_lesion_volume_and_motion_are_used_like_measured_ones(study, tmp_path):
    rng = np.random.default_rng(0)
    listed = study.people[["participant_id"]].assign(
        lesion_volume=rng.integers(1, 99, 24), mean_fd=rng.random(24)
    )
    listed.to_csv(tmp_path / "more.csv", index=False)
    options = ["--phenotype", tmp_path / "more.csv", "--permutations", 99]
    study.results("tabled", "--score", "naming", *options, checks=True)
    people = study.table("tabled", "participants")
    assert people.lesion_volume.tolist() == listed.lesion_volume.tolist()
    assert "motion" in study.table("tabled", "checks").check.tolist()
