"""Each sentence of an answer is true of the results that it was given."""

import json
import re
from dataclasses import asdict, replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tlsm_bids.core.model.effects import Effect, Stability
from tlsm_bids.core.model.findings import Asked, Errors, Finding, HeldOutSites, Place, Size, Who
from tlsm_bids.core.model.results import ADJUSTING_CHECKS
from tlsm_bids.core.model.table import Table
from tlsm_bids.derivatives.files import write_table
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.reports import answers
from tlsm_bids.reports.numbers import effect_in_words
from tlsm_bids.reports.wording import condition_in_words

COLUMNS = ("id", "design", "covariates", "n", "p", "p_holm", "effect_size", "network")
COLUMNS += ("permutations", "exact", "effect", "effect_low", "effect_high", "effect_unit")
VIEWS = ("tree", "rings", "heat:sigma=10", "edges")
HELD = "lesion_volume|lesion_side|mean_strength|sd_strength"


def result(stage, p, *, carried=None, checks=(), **more):
    """A result on `naming`. `carried` names its significant views, if it has views."""
    return {
        "stage": stage,
        "p": p,
        "p_holm": p,
        "score": "naming",
        "design": "continuous",
        "split": "continuous",
        "levels": ["low", "high"],
        "cycles": "all",
        "reads": ["gram"] if carried is None else ["diagrams", "networks"],
        "network": "pearson",
        "covariates": HELD,
        "free": {},
        "holds_strength": True,
        "n": 40,
        "permutations": 9999,
        "exact": False,
        "effect_size": None,
        "family": stage,
        "is_summary": False,
        "adjusting_checks": ADJUSTING_CHECKS,
        "includes_spread": False,
        "signed": True,
        "views": [] if carried is None else VIEWS,
        "problem": "Too few people." if p is None else None,
        "carried": carried or (),
        "checks": checks,
        **dict.fromkeys(("maps", "tables", "features"), ()),
        **dict.fromkeys(("moderator", "evidence_of", "measure", "p_qualifier"), ""),
        **dict.fromkeys(("own_kernel", "coverage", "within_people"), None),
    } | more


def omnibus(p, *carried, **more):
    return result("omnibus", p, carried=carried, **more)


def check(name, p, *views):
    return {"check": name, "test": "omnibus", "p": p, "views": "|".join(views)}


@pytest.fixture
def answers_to(tmp_path):
    def save_and_word(*given, settings=None, regions=None):
        saved = SavedGroup(tmp_path)
        rows = [row | {"id": f"r{number}"} for number, row in enumerate(given)]
        checks = [each | {"result": row["id"]} for row in rows for each in row["checks"]]
        write_table(saved.files.table("results"), Table.from_rows(rows, COLUMNS))
        columns = ("result", "check", "test", "p", "note", "views")
        write_table(saved.files.table("checks"), Table.from_rows(checks, columns))
        people = {"participant_id": [f"sub-{n}" for n in range(43)], "score": ["naming"] * 43}
        write_table(saved.files.table("participants"), Table(people))
        for row in rows:
            corrected = [row["p"] if view in row["carried"] else 0.9 for view in VIEWS]
            views = Table({"view": list(VIEWS), "p_corrected": corrected})
            write_table(saved.files.result_table(row["id"], "views"), views)
            if regions:
                write_table(saved.files.result_table(row["id"], "regions"), Table(regions))
        about = {
            "settings": {"dimension": 1} | ({"adjust": "auto"} if settings is None else settings),
            "scores": {},
            "stages": {},
            "results": {row["id"]: row for row in rows},
        }
        saved.files.manifest.write_text(json.dumps(about))
        return answers.answers(saved)

    return save_and_word


UNADJUSTED = {"covariates": "", "holds_strength": False}
SPLIT = {"split": "median", "design": "median", "includes_spread": True}
HEADLINES = {
    "rings carry it": (
        omnibus(0.01, "tree", "rings", checks=[check("motion", 0.02, "rings")]),
        "Where the network's loops lie goes with naming (p = 0.010).",
    ),
    "a kernel carries it": (
        omnibus(0.01, "heat:sigma=10"),
        "The size and timing of the network's loops go with naming (p = 0.010).",
    ),
    "only the tree survives a check": (
        omnibus(0.01, "tree", "rings", checks=[check("location", 0.02, "tree")]),
        "The network's backbone goes with naming (p = 0.010).",
    ),
    "a check holds in other views": (
        omnibus(0.01, "rings", checks=[check("location", 0.02, "tree")]),
        "The network goes with naming (p = 0.010).",
    ),
    "checks remove it": (
        omnibus(0.01, "rings", checks=[check("motion", 0.2), check("location", 0.05)]),
        "The network goes with naming (p = 0.010), but not once head motion or lesion "
        "location is allowed for.",
    ),
    "a baseline accounts for it": (
        omnibus(0.01, "rings", checks=[check("homotopic", 0.3), check("baseline_homotopic", 0.01)]),
        "The network goes with naming (p = 0.010), but homotopic strength alone can "
        "account for that.",
    ),
    "a check that could not be computed removes nothing": (
        omnibus(0.01, "rings", checks=[check("location", None)]),
        "Where the network's loops lie goes with naming (p = 0.010).",
    ),
    "strength is not held fixed": (
        omnibus(0.01, "rings", **UNADJUSTED),
        "The network goes with naming (p = 0.010).",
    ),
    "strength alone": (
        omnibus(0.6, checks=[check("baseline_strength", 0.01), check("baseline_edges", 0.001)]),
        "Overall strength goes with naming (corrected p = 0.020), with no evidence of anything "
        "more in the network (p = 0.60).",
    ),
    "a baseline that does not survive the other baselines": (
        omnibus(0.6, checks=[check("baseline_strength", 0.03), check("baseline_edges", 0.5)]),
        "No evidence that the network goes with naming (p = 0.60).",
    ),
    "the paper's test": (
        result("transposition", 0.01, **SPLIT, **UNADJUSTED),
        "The network's diagram differs in centre or spread between low and high naming "
        "(p = 0.010).",
    ),
    "a network made from masks": (
        omnibus(0.01, "rings", network="spared"),
        "The pattern of disconnection goes with naming (p = 0.010).",
    ),
    "a test that says what it is evidence of": (
        result("mine", 0.01, evidence_of="the spread of the diagrams"),
        "The spread of the diagrams goes with naming (p = 0.010).",
    ),
    "a model that is worse than the mean": (
        result("mlsm", 0.01, reads=["masks"], tables=["predictions"], effect_size=-0.1),
        "No evidence that lesion location goes with naming (p = 0.010).",
    ),
    "a moderator": (
        result("clsm", 0.01, reads=["networks"], moderator="sex"),
        "The link between connectivity and naming depends on sex (p = 0.010).",
    ),
    "no result": (omnibus(None), "The test could not be computed. Too few people."),
}


@pytest.mark.parametrize("case", HEADLINES)
def test_the_headline_claims_no_more_than_the_checks_allow(answers_to, case):
    row, expected = HEADLINES[case]
    (answer,) = answers_to(row)
    assert answer.headline == expected


def test_a_result_that_fails_its_correction_is_no_evidence(answers_to):
    rows = [omnibus(0.03, "rings", p_holm=0.06), omnibus(0.5, cycles="LK:order=4")]
    (answer,) = answers_to(*rows)
    assert answer.headline == (
        "No evidence, after correction, that the network goes with naming "
        "(p = 0.030, corrected 0.060)."
    )
    assert "Strongest of 2 results" in answer.details


def test_a_map_gives_its_size_direction_places_and_people(answers_to):
    regions = {
        "node": ["a", "b", "c", "d", "e"],
        "statistic": [-5.0, 9.0, -6.0, 4.0, -3.5],
        "p_fwe": [0.001, 0.2, 0.001, 0.01, 0.04],
    }
    shown = {"maps": ["regions"], "measure": "lesion load", "effect_size": 0.31}
    held = {"covariates": "age|lesion_volume", "free": {"lesion_side": "too-few"}}
    row = result("rlsm:tail=less", 0.001, reads=["lesion_loads"], **shown, **held)
    (answer,) = answers_to(row, regions=regions)
    assert answer.text == (
        "naming: Regional damage goes with naming (p = 0.0010). The peak explains 31% of the "
        "variance, which overstates the effect. With higher scores, for a given lesion size, "
        "lesion load is less at c, a and d (the reverse). 40 people, 3 left out. Held fixed: "
        "lesion size, age. Not held fixed: lesion side (too few people)."
    )


def test_an_effect_has_its_interval_and_a_map_its_stability(answers_to):
    def effect(*values):
        return dict(zip(COLUMNS[-4:], values, strict=True))

    regions = {"node": ["a"], "statistic": [-5.0], "p_fwe": [0.001], "stability": [0.8]}
    shown = {"maps": ["regions"], "measure": "lesion load", "reads": ["lesion_loads"]}
    shown |= effect(-12.34, -18.0, -6.61, "naming per whole region lost") | UNADJUSTED
    shown |= {"effect_at_peak": True, "halves": asdict(Stability(100, 0.451, 0.0, 0.35))}
    share = effect(0.012, 0, 0.0641, "share of the diagrams' variance")
    found, null, whole = answers_to(
        result("rlsm", 0.001, **shown),
        result("rlsm:tail=less", 0.3, **shown),
        result("permanova", 0.3, **share),
        regions=regions,
    )
    assert found.details.startswith(
        "Peak effect (inflated): −12.3 (95% interval −18.0 to −6.6) in naming per whole region "
        "lost. With higher scores, lesion load is less at a. Maps correlate 0.45 between halves; "
        "that place recurs in 80% of splits (noise: 35%)."
    )
    assert null.details.startswith("40 people")
    assert whole.details.startswith(
        "The effect is 1.2% (95% interval 0% to 6.4%) of the diagrams' variance."
    )


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((-0.3, -12.2, 11.4), "−0.3 (95% interval −12 to 11)"),
        ((2.04, -0.004, 4.1), "2.0 (95% interval −0.004 to 4.1)"),
        ((-1e-9, -1.52, 1.4), "0 (95% interval −1.5 to 1.4)"),
    ],
)
def test_a_small_effect_or_bound_keeps_its_sign_and_is_never_minus_zero(numbers, text):
    assert effect_in_words(Effect(*numbers, "")) == text


@pytest.mark.parametrize(
    ("effects", "text"),
    [
        ((-4, 3), "2 foci: a and b (the reverse)."),
        ((-4, -3, -2, -1), "4 foci, including a, b and c."),
        ((-4, -3, -2, 1), "a, b and c, of 4 foci that differ in direction."),
    ],
)
def test_a_direction_is_not_claimed_of_unnamed_foci(answers_to, tmp_path, effects, text):
    foci = {"region": list("abcd")[: len(effects)], "effect": effects}
    foci |= {name: [1] * len(effects) for name in (*"xyz", "volume")}
    foci["tract"] = [None] * len(effects)
    write_table(SavedGroup(tmp_path).files.result_table("r0", "foci"), Table(foci))
    (answer,) = answers_to(result("foci", 0.01, reads=["masks"], maps=["foci"], measure="damage"))
    assert f"With higher scores, damage is less at {text}" in answer.details


def test_a_predictions_size_has_its_unit_and_outlasts_the_other_details():
    def details(**changes):
        found = answers.answer(replace(finding, **changes), "a minus b, predict")
        assert len(found.text.split()) <= 70
        return found.details

    finding = Finding(
        result="r",
        asked=Asked(test="predict", specification="predict", subject="a", split="continuous"),
        who=Who(n=60, left_out=0),
        verdict="evidence",
        feature="prediction",
        p=0.01,
        size=Size(unit="gain", value=0.3, low=0.1, high=0.5, features="loads", reached=0.4),
        errors=Errors(mean=0.61, plain=0.9, width=0),
    )
    asked = replace(finding.asked, subject="a minus b", difference_of=("a", "b"))
    assert "error is 0.61 points" in details() and "error is 0.61 SD" in details(asked=asked)
    sites = HeldOutSites(count=3, judged=3, gained=3, as_given=0.3)
    crowded = details(asked=asked, sites=sites, who=Who(n=60, left_out=2, held=("age", "site")))
    assert "a gain of 0.30 (95% interval 0.10 to 0.50)." in crowded and "error" not in crowded
    assert "baseline that is worse than the mean" in details(size=replace(finding.size, reached=0))


def test_an_earlier_releases_result_answers_to_the_checks_that_it_had(answers_to):
    old = {"flips_signs": False, "direction": "", "reads": "gram", **UNADJUSTED}
    row = result("permanova", 0.01, checks=[check("strength", 0.4), check("kernel", 0.4)], **old)
    (answer,) = answers_to(row, settings={"kernel": "heat"})
    assert answer.headline.endswith("but not once overall strength is allowed for.")
    assert answer.details.endswith("Not held fixed: lesion size, overall strength.")


NAMES = st.lists(st.sampled_from([f"column_{n}" for n in range(9)]), unique=True)
CONFOUNDS = ("lesion_volume", "lesion_side", "usable_nodes", "mean_strength", "sd_strength")


@st.composite
def findings(draw):
    held = draw(st.integers(0, len(CONFOUNDS)))
    levels = draw(st.sampled_from([(), ("low", "high"), tuple("abcde")]))
    is_map = draw(st.booleans())
    verdict = draw(st.sampled_from(["evidence", "uncorrected"] + ["removed"] * (not is_map)))
    return Finding(
        result="r",
        asked=Asked(
            test="nbs",
            specification="nbs:threshold=3.5",
            subject="change in naming",
            split="median" if levels else "continuous",
            levels=levels,
            of_change=draw(st.booleans()),
            cycles=None if is_map else "LK1:order=4",
            kernel=None if is_map else draw(st.sampled_from([None, "heat:sigma=300"])),
        ),
        who=Who(
            n=120,
            left_out=7,
            held=(*draw(NAMES), *CONFOUNDS[:held]),
            free=dict.fromkeys(
                CONFOUNDS[held:], draw(st.sampled_from(["too-few", "intact-group"]))
            ),
        ),
        verdict=verdict,
        feature="lesion-location" if is_map else "bars" if verdict == "evidence" else "shape",
        includes_spread=draw(st.booleans()),
        p=0.001,
        p_corrected=0.004,
        size=Size(
            unit="peak-effect" if is_map else "effect",
            value=0.2,
            low=0.1,
            high=0.3,
            words="the change in naming per SD of the change in Fisher-z connectivity",
        ),
        halves=Stability(100, 0.4, 0.0, 0.5) if is_map else None,
        places=tuple(
            Place(name=n, sign=s, p_fwe=0.01) for n, s in zip("abc", (1, -1, 1), strict=True)
        )
        * is_map,
        measure="lesion load",
        coverage=0.2 if is_map else None,
        removed_by=("motion", "homotopic", "location") * (verdict == "removed"),
    )


@given(findings())
def test_an_answer_is_short_has_no_option_strings_and_survives_saving(finding):
    text = answers.answer(finding, "change in naming, nbs", among=6).text
    assert len(text.split()) <= 70, text
    assert not re.search(r"\w=\w|--", text)
    assert Finding.from_json(json.loads(json.dumps(asdict(finding)))) == finding


def test_a_condition_is_worded_as_it_was_applied(tmp_path):
    saved = SavedGroup(tmp_path)
    about = {"settings": {"adjust": "auto"}, "stages": {}, "results": {}, "columns": {"age>60": {}}}
    saved.files.manifest.write_text(json.dumps(about))
    assert condition_in_words(saved.clause("site=x,y")) == "site was x or y"
    assert condition_in_words(saved.clause("age >= 60")) == "age was at least 60"
    assert condition_in_words(saved.clause("age>60=yes")) == "age>60 was yes"
