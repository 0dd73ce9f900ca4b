"""A default run tells loops from mere strength, and its answer says no more than it found."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tests.support import REGIONS, make_study, simulated_network
from tlsm_bids.core.connectivity.strength import homotopic_pairs

UPPER = np.triu_indices(len(REGIONS), 1)
FEW = ("--permutations", 999)


def ring_or_chain(rng, is_closed):
    """Eight strong links either way, so that closing the ring changes no strength."""
    series = rng.normal(size=(400, len(REGIONS)))
    for link, shared in enumerate(rng.normal(size=(8, 400))):
        series[:, [link, (link + 1) % 8 if is_closed else link + 1]] += 1.5 * shared[:, None]
    return np.corrcoef(series.T)


@pytest.fixture(scope="module")
def strong(tmp_path_factory):
    """`naming` goes with a planted ring, `speed` with overall strength, and `grip` with nothing."""
    rng, count = np.random.default_rng(0), 32
    has_ring, shared = np.arange(count) % 2, np.repeat(np.linspace(0, 0.5, count // 2), 2)
    people = pd.DataFrame(
        {
            "participant_id": [f"p{number:02d}" for number in range(count)],
            "naming": has_ring + 0.1 * rng.normal(size=count),
            "speed": shared + 0.05 * rng.normal(size=count),
            "grip": rng.normal(size=count),
            "stage": np.resize(["acute"] * 6 + ["chronic"] * 2 + ["late"] * 2, count),
        }
    )
    networks = {
        label: share + (1 - share) * ring_or_chain(rng, ring)
        for label, share, ring in zip(people.participant_id, shared, has_ring, strict=True)
    }
    return make_study(tmp_path_factory.mktemp("strong"), people, networks)


def paragraphs(study, name, *options, checks=True):
    done = study.group(name, *FEW, *options, checks=checks)
    assert done.code == 0, done.err
    return dict(line.split(": ", 1) for line in done.out.splitlines() if ": " in line)


@pytest.fixture(scope="module")
def default(strong):
    return paragraphs(strong, "default", "--score", "naming", "speed", "grip")


@pytest.mark.slow
def test_a_loop_earns_the_word_if_no_sum_of_edges_gives_the_score(tmp_path):
    """A loop is born with its weakest link, and that is the score. Each link varies widely."""
    rng, count, networks = np.random.default_rng(0), 100, {}
    links = rng.uniform(0, 1.5, (count, 4))
    for number, own in enumerate(links):
        series = rng.normal(size=(4000, len(REGIONS)))
        for link, shared in enumerate(rng.normal(size=(4, 4000))):
            series[:, [link, (link + 1) % 4]] += own[link] * shared[:, None]
        networks[f"p{number:02d}"] = np.corrcoef(series.T)
    people = pd.DataFrame({"participant_id": [*networks], "naming": links.min(axis=1)})
    study, question = (
        make_study(tmp_path, people, networks),
        ("--score", "naming", "--not-copies", *networks),
    )
    said = paragraphs(study, "checked", *question)["naming"]
    assert said.startswith("Where the network's loops lie goes with naming")
    assert "It holds beyond plain connectivity." in said
    assert "loop" not in paragraphs(study, "unchecked", *question, checks=False)["naming"]


def test_a_significant_result_has_a_size_a_place_and_a_direction(strong, default):
    scores, regions, rewiring = (
        strong.table("default", f"result-namingContinuousOmnibus_{name}")
        for name in ("scores", "regions", "desc-rewiring_table")
    )
    row = strong.table("default", "results").iloc[0]
    assert scores.observed.tolist() == pytest.approx(strong.people.naming.tolist())
    assert row.effect == pytest.approx(scores.network_score.corr(scores.adjusted))
    assert 0.5 < row.effect_low < row.effect < row.effect_high
    # Closing the ring moves one link, from the regions 7 and 8 to the regions 7 and 0.
    assert REGIONS[7] in set(regions.nlargest(3, "statistic").node)
    changes = rewiring[(rewiring.node == REGIONS[7]) & (rewiring.view == "direct")].head(2)
    assert {*zip(changes.partner, changes.change, strict=True)} == {
        (REGIONS[0], "gained"),
        (REGIONS[8], "lost"),
    }
    assert regions.stability.max() > 0.2 and "held-out correlation" in default["naming"]
    assert not list(strong.out.glob("group/default/result-grip*_regions.tsv"))


def test_stored_views_are_read_and_equal_those_that_the_group_level_computes(strong, default):
    paths = sorted(strong.out.glob("sub-*/func/*_desc-views.npz"))
    contents, name = [path.read_bytes() for path in paths], "result-namingContinuousOmnibus_views"
    try:
        paths[0].write_bytes(contents[0][:100])
        assert "damaged" in strong.group("cut", "--score", "naming").err
        for path in paths:
            path.unlink()
        paragraphs(strong, "afresh", "--score", "naming", checks=False)
    finally:
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
    pd.testing.assert_frame_equal(strong.table("afresh", name), strong.table("default", name))


def test_a_moved_link_is_connectivity_and_mere_strength_is_strength(default):
    assert default["naming"].startswith("Connectivity goes with naming")
    assert "Topology is not shown to add" in default["naming"]
    assert default["speed"].startswith("Overall strength goes with speed")
    assert default["grip"].startswith("No evidence")
    assert "loop" not in default["speed"] + default["grip"]


def test_a_default_run_has_one_row_for_each_whole_score(strong, default):
    results = strong.table("default", "results")
    assert results.test.tolist() == ["omnibus"] * 3
    assert {*results.design, *results.covariates} == {"continuous", "mean_strength|sd_strength"}
    holm = sm.stats.multipletests(results.p, method="holm")[1]
    assert results.p_holm.tolist() == pytest.approx(holm)


def test_the_findings_are_saved_as_the_answer_words_them(strong, default):
    findings = json.loads((strong.out / "group/default/analysis.json").read_text())["findings"]
    assert [finding["verdict"] for finding in findings] == ["evidence", "baseline", "none"]
    assert findings[0]["feature"] == "connectivity" and findings[0]["carried_by"] == ["direct"]
    assert [finding["p"] for finding in findings] == strong.table("default", "results").p.tolist()


def test_the_checks_beside_the_omnibus_row(strong, default):
    checks = strong.table("default", "checks").query("result == 'speedContinuousOmnibus'")
    checks = checks.set_index("check")
    baselines = ["baseline_strength", "baseline_homotopic", "baseline_edges"]
    assert checks.index.tolist() == ["homotopic", "location", "rivals", *baselines]
    assert checks.p.isna().tolist() == [True, True, False, False, True, False]
    edges = np.arctanh([network[UPPER] for network in strong.networks.values()])
    explained = [
        np.corrcoef(own, strong.people.speed)[0, 1] ** 2 for own in (edges.mean(1), edges.std(1))
    ]
    assert checks.effect_size["baseline_strength"] == pytest.approx(np.mean(explained))


def test_a_score_that_follows_the_root_of_volume_has_no_effect_of_its_own(tmp_path):
    """The ring closes at middling sizes, where a line in volume falls short of the score."""
    rng, width = np.random.default_rng(0), np.linspace(0.2, 6, 40)
    people = pd.DataFrame(
        {
            "participant_id": [f"p{number:02d}" for number in range(40)],
            "nihss": width + 0.1 * rng.normal(size=40),
            "lesion_volume": width**3,
        }
    )
    networks = {
        label: ring_or_chain(rng, 2 < own < 5)
        for label, own in zip(people.participant_id, width, strict=True)
    }
    study = make_study(tmp_path, people, networks)
    line = ("--adjust", "none", "--covariates", "lesion_volume")
    assert study.results("line", "--score", "nihss", *line, *FEW).p[0] < 0.05
    said = paragraphs(study, "plain", "--score", "nihss")["nihss"]
    assert said.startswith("No evidence") and "Held fixed: lesion size, overall strength." in said


@pytest.mark.slow
@pytest.mark.parametrize("test", ["permanova", "betti", "diagrammap", "transposition"])
def test_a_named_test_holds_strength_fixed_and_else_does_not_speak_of_loops(strong, test):
    question = ("--score", "speed", "--tests", test)
    assert "Held fixed: overall strength" in paragraphs(strong, test, *question)["speed"]
    said = paragraphs(strong, f"{test}Plain", *question, "--adjust", "none")["speed"]
    assert said.startswith("The network's diagram") and "loop" not in said
    assert said.endswith("Not held fixed: lesion size (unknown); overall strength.")
    # One null dataset is significant one time in twenty. The calibration tests hold the rate.
    held, plain = (strong.table(name, "results").p[0] for name in (test, f"{test}Plain"))
    assert held > 10 * plain


def test_strength_counts_as_held_when_it_is_named_as_a_covariate(strong, default):
    named = ("--adjust", "none", "--covariates", "mean_strength", "sd_strength")
    said = paragraphs(strong, "named", "--score", "naming", *named, checks=False)["naming"]
    assert said.startswith("Connectivity goes with naming")
    checked = json.loads((strong.out / "group/named/analysis.json").read_text())["results"]
    assert [result["holds_strength"] for result in checked.values()] == [True]


def test_the_tree_alone_is_the_backbone(strong):
    said = paragraphs(strong, "tree", "--score", "naming", "--tests", "omnibus:views=tree")
    assert said["naming"].startswith("The network's backbone") and "loop" not in said["naming"]


def test_a_result_that_beats_too_few_draws_says_so(strong):
    done = strong.group("few", "--score", "naming", "grip", "--tests", "clsm", "--permutations", 29)
    assert done.out.count("It beat every draw") == 1


def test_several_kernels_give_a_row_each_and_are_corrected_together(strong):
    question = ("--score", "naming", "--tests", "permanova", *FEW)
    both = strong.results("both", *question, "--kernel", "heat", "--kernel", "landscape")
    alone = strong.results("one", *question, "--kernel", "landscape")
    assert both.kernel.tolist() == ["heat", "landscape"] and both.id.is_unique
    assert both.statistic[1] == alone.statistic[0] and both.p_holm.min() == 2 * both.p.min()
    settings = sorted(strong.out.glob("logs/*_group_*/settings.toml"))
    (saved,) = [path for path in settings if '"both"' in path.read_text()]
    assert strong.results("again", "--config", saved).equals(both)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", ["--filtration graph", "--dimension 0", "--distance rank", "--score mean_strength"]
)
def test_the_default_test_runs_whatever_the_topology_or_the_score(strong, options):
    results = strong.results("any", "--overwrite", *FEW, "--score", "naming", *options.split())
    assert results.p.notna().all() and set(results.test) == {"omnibus"}


@pytest.mark.slow
def test_under_change_strength_enters_as_its_change_and_a_users_column_wins(tmp_path):
    rng, labels = np.random.default_rng(1), [f"p{number}" for number in range(12)]
    networks = {f"{label}_{ses}": simulated_network(rng) for label in labels for ses in "12"}
    means = np.arctanh([network[UPPER] for network in networks.values()]).mean(axis=1)
    people = pd.DataFrame({"participant_id": labels, "gain": rng.normal(size=12)})
    people["by_hand"], people["sd_strength"] = means[1::2] - means[::2], rng.normal(size=12)
    people["copy"] = people.sd_strength
    study, question = make_study(tmp_path, people, networks), ("--paired", 1, 2, "--score", "gain")
    question += ("--tests", "permanova", *FEW)
    named = study.results("named", *question, "--covariates", "mean_strength", "sd_strength")
    by_hand = study.results("hand", *question, "--covariates", "by_hand", "copy")
    assert named.statistic[0] == pytest.approx(by_hand.statistic[0])
    measured = study.results("measured", *question)
    assert named.statistic[0] != pytest.approx(measured.statistic[0])


def test_schaefers_numbers_pair_no_regions():
    names = ["Insula_L", "Insula_R", "7Networks_LH_Vis_1", "7Networks_RH_Vis_1", "Vermis_3"]
    assert homotopic_pairs(names) == [(0, 1)]
