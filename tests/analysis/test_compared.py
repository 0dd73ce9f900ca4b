"""``--specific`` and ``--difference`` against the same questions asked by hand."""

import numpy as np
import pytest
from scipy.stats import zscore

import tlsm_bids
from tests.support import simulated_network
from tlsm_bids import DataError, UsageError

RNG = np.random.default_rng(0)
RING = RNG.uniform(0, 1.5, 40)
NETWORKS = [simulated_network(RNG, ring) for ring in RING]
NAMING, GRIP = 50 + 10 * (zscore(RING) + 0.4 * RNG.normal(size=40)), RNG.normal(size=40)


def ask(score=None, test="clsm", **arguments):
    return tlsm_bids.compare_networks(NETWORKS, score, test=test, permutations=199, **arguments)


def test_specific_holds_the_other_scores_fixed():
    copy = NAMING + 5 * GRIP
    found, by_hand = (ask(copy, **{how: {"naming": NAMING}}) for how in ("specific", "covariates"))
    assert (found.statistic, found.p) == (by_hand.statistic, by_hand.p)
    assert ask(copy).p < 0.05 < found.p and ask(NAMING, specific={"grip": GRIP}).p < 0.05


def test_a_difference_is_of_standardised_scores():
    found = ask(difference={"naming": NAMING, "grip": 1000 * GRIP + 7})
    by_hand = ask(zscore(NAMING, ddof=1) - zscore(GRIP, ddof=1))
    assert (found.statistic, found.effect.value) == pytest.approx(
        (by_hand.statistic, by_hand.effect.value)
    )
    assert found.p == by_hand.p < 0.05
    assert "correlate negatively" in " ".join(ask(difference=(NAMING, GRIP - NAMING)).notes)


def test_a_test_is_told_that_its_score_is_a_difference():
    told = []

    class Told(tlsm_bids.Statistic):
        name, reads, accepts = "told", "networks", frozenset({"continuous"})

        def prepare(self, cohort, design):
            told.append(design.of_two_scores)
            return lambda orders: orders[:, 0] * 1.0

    ask(NAMING, test=Told())
    ask(difference=(NAMING, GRIP), test=Told())
    assert told == [False, True]


def test_with_sites_a_difference_is_of_scores_standardised_within_them():
    site, twin = np.resize(["a", "b"], 40), NAMING + 3 * GRIP
    shifted = NAMING + 60 * (site == "b")
    spreads = [
        np.sqrt(np.mean([own[site == name].var(ddof=1) for name in "ab"])) for own in (NAMING, twin)
    ]
    found = ask(difference=(shifted, twin), site=site)
    by_hand = ask(NAMING / spreads[0] - twin / spreads[1], site=site)
    assert (found.statistic, found.effect.value) == pytest.approx(
        (by_hand.statistic, by_hand.effect.value)
    )
    assert ask(zscore(shifted) - zscore(twin), site=site).p < 0.05 < found.p


def test_between_sessions_both_take_the_changes():
    pairs = {"participants": [*range(20)] * 2, "sessions": ["a"] * 20 + ["b"] * 20}
    pairs["paired"] = ("a", "b")
    naming, grip = (np.tile(own[20:] - own[:20], 2) for own in (NAMING, GRIP))
    found, by_hand = ask(difference=(NAMING, GRIP), **pairs), zscore(naming) - zscore(grip)
    assert found.statistic == pytest.approx(ask(by_hand, **pairs).statistic)
    found = ask(NAMING, specific={"grip": GRIP}, **pairs)
    assert found.statistic == pytest.approx(ask(naming, covariates={"g": grip}, **pairs).statistic)
    with pytest.raises(DataError, match="a level from a change"):
        ask(difference=(NAMING, grip), **pairs)


@pytest.mark.parametrize(
    ("arguments", "error", "reason"),
    [
        ({"score": NAMING, "specific": {}}, UsageError, "two or more"),
        ({"score": NAMING, "specific": {"x": 2 * NAMING}}, DataError, "determines"),
        ({"score": NAMING, "specific": {"g": GRIP}, "test": "betti"}, UsageError, "covariates"),
        ({"score": NAMING, "specific": {"g": GRIP}, "moderator": RING}, UsageError, "interactions"),
        ({"difference": (NAMING, 2 * NAMING + 1)}, DataError, "one score on two scales"),
        ({"difference": (NAMING, ["a", "b"] * 20)}, UsageError, "holds categories"),
        ({"difference": (NAMING, [1.0] * 40)}, DataError, "constant|do not both vary"),
        ({"difference": (NAMING,)}, UsageError, "two scores"),
    ],
)
def test_what_cannot_be_asked_is_refused(arguments, error, reason):
    with pytest.raises(error, match=reason):
        ask(**arguments)


def test_the_command_corrects_the_scores_together_and_words_them(study):
    from tlsm_bids.derivatives.group.reading import SavedGroup
    from tlsm_bids.reports.answers import answers_in_brief
    from tlsm_bids.reports.group.figures import plan_figures
    from tlsm_bids.reports.methods import methods_markdown

    options = ["--score", "naming", "arm", "--specific", "--tests", "clsm", "--permutations", 199]
    results = study.results("specific", *options)
    assert results.covariates.tolist() == ["arm", "naming"]
    assert results.p_holm[0] == pytest.approx(2 * results.p[0])
    saved = SavedGroup(study.out / "group/specific")
    answer = answers_in_brief(saved)
    assert "goes with naming beyond arm (p" in answer and "specific" not in answer
    assert "not one specific to a score" in methods_markdown(saved)
    figure = next(own for own in plan_figures(saved, set()) if own.stem.name.endswith("_compared"))
    figure.draw(figure.stem)
    assert ">sham<" in figure.stem.with_suffix(".svg").read_text()
