"""`compare_networks`, and the maps and tables of an outcome."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tlsm_bids
from tests.support import LOBES, REGIONS, RING, simulated_network
from tlsm_bids import DataError, UsageError, compare_networks

PEOPLE = [f"sub-{number:02d}" for number in range(16)]
GROUP = np.arange(16) % 2


@pytest.fixture(scope="module")
def networks():
    rng = np.random.default_rng(0)
    return np.array([simulated_network(rng, 1.5 * group) for group in GROUP])


def test_an_edge_map_holds_students_t_under_the_regions_names(networks):
    outcome = compare_networks(networks, GROUP, test="clsm", regions=REGIONS, permutations=199)
    edges, (a, b) = outcome.maps["edges"], np.triu_indices(16, 1)
    z = np.arctanh(networks[:, a, b])
    assert list(edges.node_a) == [REGIONS[row] for row in a]
    assert list(edges.node_b) == [REGIONS[row] for row in b]
    expected = stats.ttest_ind(z[GROUP == 1], z[GROUP == 0]).statistic
    np.testing.assert_allclose(edges.statistic, expected, rtol=1e-6)
    assert outcome.p == edges.p_fwe.min()
    assert outcome.notes[0].startswith("Positive: connectivity is greater where score = 1")
    assert "maps=['edges']" in repr(outcome)
    unnamed = compare_networks(networks, GROUP, test="clsm", permutations=9).maps["edges"]
    assert list(unnamed.node_b) == list(b)


def test_diagrams_and_networks_give_one_map_of_the_planted_ring():
    rng, group = np.random.default_rng(0), np.repeat([0, 1], 10)
    networks = np.array([simulated_network(rng, 1.5 * own) for own in group])
    options = {"test": "loopmap", "adjust": "none", "regions": REGIONS, "permutations": 199}
    direct = compare_networks(networks, group, **options).maps["edges"]
    found = tlsm_bids.diagrams(networks, rings=True)
    pd.testing.assert_frame_equal(tlsm_bids.compare(found, group, **options).maps["edges"], direct)
    best = direct.nlargest(4, "statistic")
    assert {*best.node_a, *best.node_b} == set(RING)
    with pytest.raises(UsageError, match="rings=True"):
        tlsm_bids.compare(tlsm_bids.diagrams(networks), group, **options)
    with pytest.raises(DataError, match="does not reach"):
        tlsm_bids.compare(found, group, regions=RING)


def test_names_and_lobes_are_taken_however_they_are_held(networks):
    def pairs(given, **options):
        outcome = compare_networks(given, GROUP, test="cnbs", permutations=19, **options)
        return outcome.maps["networkpairs"]

    plain = pairs(networks, regions=REGIONS, lobes=LOBES)
    assert set(plain.network_a) == set(LOBES)
    frames = [pd.DataFrame(network, REGIONS, REGIONS) for network in networks]
    for other in (
        pairs(frames, lobes=pd.Series(LOBES, REGIONS)[::-1]),
        pairs(networks, regions=pd.DataFrame({"name": REGIONS, "lobe": LOBES})),
    ):
        pd.testing.assert_frame_equal(other, plain)
    with pytest.raises(DataError, match="in the same order"):
        pairs(frames, regions=REGIONS[::-1])
    with pytest.raises(DataError, match=r"Network 15: .*same order"):
        pairs([*frames[:-1], frames[-1].iloc[::-1, ::-1]])


def test_pandas_objects_must_agree_on_who_is_who(networks):
    by_person = dict(zip(PEOPLE, networks, strict=True))
    table = pd.DataFrame({"naming": np.arange(16.0), "age": np.arange(16) % 7}, PEOPLE)
    options = {"test": "nbs", "permutations": 19}
    labelled = compare_networks(by_person, table.naming, covariates=table[["age"]], **options)
    bare = compare_networks(networks, range(16), covariates={"age": list(table.age)}, **options)
    pd.testing.assert_frame_equal(labelled.maps["edges"], bare.maps["edges"])
    with pytest.raises(DataError, match="another order"):
        compare_networks(by_person, table.naming[::-1])
    with pytest.raises(DataError, match="'age' has no row 'sub-00'"):
        compare_networks(networks, table.naming, covariates=table[["age"]].reset_index(drop=True))
    with pytest.raises(DataError, match=r"'naming' is missing at position 3 \('sub-03'\)"):
        compare_networks(networks, table.naming.where(table.naming != 3))
    with pytest.raises(UsageError, match="one column"):
        compare_networks(networks, table)
    with pytest.raises(UsageError, match="by name"):
        compare_networks(networks, GROUP, covariates=table.to_numpy())


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda network: network * 3, "no correlation"),
        (np.triu, "not symmetric"),
        (lambda network: network[1:, 1:], "15 regions"),
        (lambda network: network[0], "vectorize=False"),
        (lambda network: network * np.nan, "Only 0"),
    ],
)
def test_a_faulty_matrix_is_named_even_for_a_test_that_needs_no_diagram(networks, spoil, words):
    with pytest.raises(DataError, match=f"Network 15: .*{words}"):
        compare_networks([*networks[:-1], spoil(networks[-1])], GROUP, test="nbs")


def test_the_wrong_function_points_to_the_right_one(networks):
    with pytest.raises(UsageError, match="compare_networks"):
        tlsm_bids.compare(list(networks), GROUP)
    with pytest.raises(UsageError, match="compare_networks"):
        tlsm_bids.compare(tlsm_bids.diagrams(networks), GROUP, test="nbs")
    with pytest.raises(UsageError, match="needs lesions"):
        compare_networks(networks, GROUP, test="rlsm")
    with pytest.raises(UsageError, match=r"^`split` thirds"):
        compare_networks(networks, range(16), split="thirds")
    with pytest.raises(UsageError, match=r"^`split` --cycles is not"):  # the user's own text stays
        compare_networks(networks, range(16), split="--cycles")


def test_strength_is_the_mean_and_sd_of_fishers_z_and_is_held_where_it_is_asked_for(networks):
    z = np.arctanh(networks[:, *np.triu_indices(16, 1)])
    score, own = np.arange(16) % 3, {"mean": z.mean(axis=1), "sd": z.std(axis=1)}

    def statistic(test, **options):
        return compare_networks(networks, score, test=test, permutations=9, **options).statistic

    for test, is_held in (("permanova", True), ("clsm", False)):
        given = pytest.approx(statistic(test, covariates=own, adjust="none"))
        curved = {**own, "square": own["mean"] ** 2} if is_held else own
        automatic = pytest.approx(statistic(test, covariates=curved, adjust="none"))
        assert statistic(test, adjust_strength=True) == automatic
        assert statistic(test, adjust_strength=True, adjust="none") == given
        assert (statistic(test) == automatic) == is_held
        assert statistic(test, adjust="none") != given


def test_weights_are_tested_as_logarithms():
    weights = np.random.default_rng(0).poisson(40, (16, 6, 6))
    weights += weights.swapaxes(1, 2)
    outcome = compare_networks(weights, GROUP, test="clsm", kind="weights", permutations=9)
    logs = np.log1p(weights[:, 0, 1])
    expected = stats.ttest_ind(logs[GROUP == 1], logs[GROUP == 0]).statistic
    assert outcome.maps["edges"].statistic[0] == pytest.approx(expected)


def test_matrices_that_could_mislead_get_a_note_and_are_not_changed(networks):
    given = networks.copy()
    given[2, 5] = given[2, :, 5] = 0
    given[3, 6] = given[3, :, 6] = np.nan
    before = given.copy()
    notes = " ".join(compare_networks(given, GROUP, permutations=9).notes)
    assert "Held fixed: usable_nodes" in notes and "In networks 2, a region has r = 0" in notes
    np.testing.assert_array_equal(given, before)


def test_a_callers_kernel_does_not_replace_a_views_kernel_of_the_same_name(networks):
    @dataclass(frozen=True)
    class Broken(tlsm_bids.Kernel):
        name = "landscape"

    test = "omnibus:views=backbone+landscape"
    outcome = compare_networks(networks, GROUP, test=test, kernel=Broken(), permutations=99)
    assert "landscape" in list(outcome.tables["views"].view)


def test_diagrams_remember_whose_they_are(networks):
    group = pd.Series(GROUP, PEOPLE)
    expected = tlsm_bids.compare(tlsm_bids.diagrams(networks), GROUP, permutations=9).statistic
    for given in (pd.Series(list(networks), PEOPLE), dict(zip(PEOPLE, networks, strict=True))):
        found = tlsm_bids.diagrams(given)
        assert tlsm_bids.compare(found, group, permutations=9).statistic == expected
        with pytest.raises(DataError, match="another order"):
            tlsm_bids.compare(found, group[::-1])
        found.reverse()
        turned = tlsm_bids.compare(found, group[::-1], permutations=9)
        assert turned.statistic == pytest.approx(expected)


def test_loaded_distances_are_not_taken_for_correlations(networks):
    distances = pd.Series(list((1 - networks[:2]) / 2))
    distances.attrs["kind"] = "distance"
    expected = tlsm_bids.diagrams(list(distances), distance="as-is")
    np.testing.assert_allclose(tlsm_bids.diagrams(distances)[1].bars, expected[1].bars)
    bare = (1 - networks) / 2 * ~np.eye(16, dtype=bool)
    with pytest.warns(UserWarning, match="kind='distance'"):
        compare_networks(bare, GROUP, permutations=9)


def test_a_persons_sessions_do_not_count_as_different_people(networks):
    names = ["participant_id", "session"]
    index = pd.MultiIndex.from_product([PEOPLE[:8], ["pre", "post"]], names=names)
    scans, people = pd.Series(list(networks), index), index.get_level_values("participant_id")
    for given, blocks in [
        *((scans, blocks) for blocks in (None, np.arange(16) // 8, people)),
        (pd.Series(list(networks), list(people)), None),
        (networks, people),
        (networks, list(people)),
    ]:
        with pytest.raises(DataError, match=r"'sub-00' has 2 rows.*repeated=True"):
            compare_networks(given, GROUP, blocks=blocks)
        with pytest.raises(DataError, match=r"'sub-00' has 2 rows.*repeated=True"):
            tlsm_bids.compare(tlsm_bids.diagrams(given), GROUP, blocks=blocks)


def test_people_and_sessions_come_from_an_index_or_from_arguments(networks):
    people, sessions = np.arange(16) // 2, np.resize([1, 2], 16)
    index = pd.MultiIndex.from_arrays([people, sessions], names=["participant_id", "session"])
    options = {"test": "clsm", "paired": (1, "ses-2")}
    indexed = compare_networks(pd.Series(list(networks), index), **options)
    named = compare_networks(networks, participants=people, sessions=sessions, **options)
    assert (indexed.p, indexed.exact, indexed.permutations) == (named.p, True, 2**8)
    z = np.arctanh(networks[:, 0, 1])
    expected = stats.ttest_rel(z[1::2], z[::2]).statistic
    assert named.maps["edges"].statistic[0] == pytest.approx(expected)
    fewer = compare_networks(pd.Series(list(networks), index).iloc[:-1], **options)
    assert "Left out, with no data in session 2: sub-7." in fewer.notes


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"score": None}, "Give a `score`"),
        ({"adjust": True}, "'auto' or 'none'"),
        ({"paired": "ab"}, "two sessions"),
        ({"repeated": True}, "Give `participants` and `sessions`"),
        ({"repeated": True, "participants": GROUP, "sessions": GROUP}, "8 rows for session"),
        ({"repeated": True, "participants": PEOPLE, "sessions": GROUP}, "^`repeated` needs"),
        ({"lesion_side": ["L", "R"] * 8}, "Recode it to left"),
        ({"lesion_volume": np.arange(16) - 5}, "volumes themselves"),
        ({"lesion_volume": [np.nan] * 16}, "missing at position 0"),
        ({"covariates": {"score": np.arange(16)}}, "both named 'score'"),
        ({"moderator": np.arange(16), "split": "median"}, "Leave out `split`"),
    ],
)
def test_a_design_that_cannot_be_asked_is_refused_in_the_arguments_names(
    networks, arguments, words
):
    with pytest.raises(tlsm_bids.TlsmError, match=words) as raised:
        compare_networks(networks, **{"score": GROUP, **arguments})
    assert "--" not in str(raised.value)


def test_a_score_stays_whole_unless_the_test_needs_groups(networks):
    score, found = np.arange(16.0) ** 2, tlsm_bids.diagrams(networks)

    def outcome(test, **options):
        return tlsm_bids.compare(found, score, test=test, permutations=9, **options)

    assert outcome(None).statistic == outcome("permanova", split="none").statistic
    assert outcome("tanova").statistic == outcome("tanova", split="median").statistic
    assert "score was split into groups at 56.5." in outcome("tanova").notes
    assert "overall strength" in outcome(None).notes[0]


def test_a_masked_value_is_missing_and_not_zero(networks):
    with pytest.raises(DataError, match="missing at position 7"):
        compare_networks(networks, np.ma.masked_equal(np.arange(16.0), 7))
    gaps = networks.copy()
    gaps[:, 5] = gaps[:, :, 5] = np.nan
    masked = np.ma.array(networks, mask=np.isnan(gaps))
    first, second = (compare_networks(n, GROUP, permutations=1e1) for n in (gaps, masked))
    assert (first.statistic, first.permutations) == (second.statistic, 10)


def test_a_copied_network_is_refused(networks):
    with pytest.raises(DataError, match="3 = 15"):
        compare_networks([*networks[:-1], networks[3]], GROUP, permutations=9)


def test_partial_correlations_that_lack_different_regions_are_refused(networks):
    given, options = networks.copy(), {"test": "clsm", "permutations": 9}
    given[:, 0] = given[:, :, 0] = np.nan
    compare_networks(given, GROUP, kind="partial", **options)
    given[3, 1] = given[3, :, 1] = np.nan
    compare_networks(given, GROUP, kind="pearson", **options)
    with pytest.raises(DataError, match="from the series of the 14 regions"):
        compare_networks(given, GROUP, kind="partial", **options)
