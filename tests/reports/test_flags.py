"""The one list of flags that the cohort page and each person's page share. All is simulated."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.reports.test_pages_in_use import cells, check_fits
from tests.reports.test_participant_report import opened
from tests.support import make_study, read, run, simulated_network
from tlsm_bids.cli import app

pytestmark = pytest.mark.slow

PEOPLE = [f"p{number:02d}" for number in range(14)]
EXPECTED = {
    "sub-p00": "a network unlike the cohort's",
    "sub-p01": "a network far stronger than the cohort's",
    "sub-p02": "the same network as sub-p03, or nearly",
    "sub-p03": "the same network as sub-p02, or nearly",
    "sub-p04": "a huge mask",
    "sub-p05": "the same mask as sub-p06, or nearly",
    "sub-p06": "the same mask as sub-p05, or nearly",
    "sub-p07": "is gone",
    "sub-p08": "made with other settings than the rest",
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    rng, masks = np.random.default_rng(0), {}
    networks = {label: simulated_network(rng, 1.5) for label in PEOPLE}
    networks["p00"] = np.corrcoef(rng.normal(size=(16, 100)))
    networks["p01"] = 0.94 + 0.06 * networks["p01"]
    networks["p03"] = networks["p02"].round(3)
    for number, label in enumerate(PEOPLE):
        masks[label] = np.zeros((45, 54, 45), bool)
        masks[label][12:18, 14 + number : 19 + number, 19:23] = True
    masks["p04"][11:34, 12:40, 17:29] = True
    masks["p06"] = masks["p05"].copy()
    masks["p06"][12, 19, 19] = False
    people = pd.DataFrame({"participant_id": PEOPLE, "score": rng.normal(size=len(PEOPLE))})
    made = make_study(tmp_path_factory.mktemp("flags"), people, networks, masks, keep_copies=True)
    options = ["--exclude", "p03", "p06", "--tests", "clsm", "--permutations", 9]
    made.results("before", "--score", "score", *options, reports=True)
    assert run(app, made.data, made.out, "participant").code == 0
    (record,) = made.out.glob("sub-p08/log/*_record.json")
    record.write_text(record.read_text().replace('"read_regions": ', '"read_regions": 1'))
    shutil.rmtree(made.data / "sub-p07")
    assert run(app, made.data, made.out, "participant", "--participant-label", "p13").code == 0
    return made


def test_each_fault_is_flagged_and_both_pages_say_the_same(study, program):
    table = read(study.out / "participants_qc.tsv").set_index("participant_id")
    flags = table["flags"].dropna()
    assert set(flags.index) == set(EXPECTED) and table.state["sub-p07"] == "gone"
    assert all(words in flags[person] for person, words in EXPECTED.items())
    with opened(program("chromium"), study.out / "index.html") as page:
        assert "out of date: 1 of its scans" in page.inner_text("#analyses")
        listed = {own: cells(page, f"[data-person={own}] .doubts li") for own in table.index}
        for person, doubts in listed.items():
            page.goto((study.out / f"{person}.html").as_uri())
            assert cells(page, "#warnings .doubts li") == doubts
            assert ("No flags or warnings." in page.inner_text("#warnings")) == (not doubts)


def test_the_filter_the_order_and_the_ticks_last_and_next_follows_them(study, program):
    with opened(program("chromium"), study.out / "index.html") as page:
        page.click("#scans th >> text=Lesion (mL)")
        assert cells(page, "#scans .person")[0] == "sub-p04"
        page.fill("#scan-search", "7.68")  # a volume, which is not searched
        assert not cells(page, "#scans tr:visible .person")
        page.fill("#scan-search", "mask")
        for person in ("sub-p06", "sub-p04"):
            page.check(f"[data-person={person}] input")
        shown, line = cells(page, "#scans tr:visible .person"), page.inner_text("#exclude-line")
        assert line == "--exclude p04 p06" and len(shown) > 2
        page.click(f"#scans a >> text={shown[0]}")
        page.click("a[rel=next]")
        page.wait_for_url(f"**/{shown[1]}.html")
        page.click("nav >> text=Cohort")
        page.wait_for_selector("#scans")
        assert cells(page, "#scans tr:visible .person") == shown
        assert page.inner_text("#exclude-line") == line
        check_fits(page)
        assert "Filtered:" in page.inner_text("main")  # as it is printed
    options = ["--score", "score", "--tests", "rlsm", *line.split(), "p03", "p08", "--dry-run"]
    assert "on 9 people" in study.group("after", *options).out


def test_a_phone_shows_a_name_its_numbers_and_its_flag_together(study, program):
    phone = {"viewport": {"width": 390, "height": 800}}
    with opened(program("chromium"), study.out / "index.html", **phone) as page:
        for part in (".person", "[data-column=lesion_volume]", ".doubts"):
            box = page.locator(f"[data-person=sub-p04] {part}").bounding_box()
            assert box["x"] >= 0 and box["x"] + box["width"] <= 390


def test_a_person_whose_data_go_missing_keeps_a_page(study, tmp_path):
    data, out = (shutil.copytree(own, tmp_path / own.name) for own in (study.data, study.out))
    for folder in ("sub-p10/anat", "sub-p10/func"):
        shutil.rmtree(data / folder)
    run(app, data, out, "participant", "--participant-label", "p10", "p11")
    page = (out / "sub-p10.html").read_text()
    assert "the group level leaves it out" in page and "Lesion volume" not in page
