"""The commands on the real stroke series, against values from a separate prototype."""

import pytest

from tests.support import Study, read, succeed
from tlsm_bids.cli import app, tools


@pytest.fixture(scope="module")
def stroke(real_data, tmp_path_factory):
    source, folder = real_data / "stroke-timeseries", tmp_path_factory.mktemp("stroke")
    files = ["--participants", source / "participants.tsv", "--timeseries", source / "{file}"]
    succeed(
        tools,
        "import",
        folder / "data",
        *files,
        "--atlas",
        "AAL",
        "--columns",
        source / "columns.txt",
    )
    succeed(app, folder / "data", folder / "out", "participant", "--no-reports")
    return Study(folder / "data", folder / "out", None, {})


def test_the_diagrams(stroke):
    diagrams = {p.parts[-3]: read(p) for p in stroke.out.glob("sub-*/func/*_desc-rips_diagram.tsv")}
    assert (len(diagrams), sum(map(len, diagrams.values()))) == (61, 3765)
    assert sum(len(d) for label, d in diagrams.items() if label.startswith("sub-p")) == 2717
    assert len(diagrams["sub-p003"]) == 57
    longest = diagrams["sub-p003"].iloc[0]
    assert (longest.birth, longest.death) == pytest.approx((0.36778833, 0.59124296), abs=1e-8)


@pytest.mark.parametrize(
    ("options", "sizes", "bars", "statistic", "p"),
    [
        ("--score group", "control=17|patient=44", 3765, 2861.706, 0.465),
        ("--score group --kernel heat:sigma=5", "control=17|patient=44", 3765, 4274.213, 0.438),
        ("--score group --regions language", "control=17|patient=44", 852, 603.3762, 0.128),
        ("--score lesion_size", "low=23|high=21", 2717, 4078.318, 0.265),
    ],
)
def test_the_results_show_no_difference(stroke, options, sizes, bars, statistic, p):
    done = stroke.group("main", "--overwrite", *options.split())
    (row,) = stroke.table("main", "results").itertuples()
    assert (row.group_sizes, len(stroke.table("main", "cycles"))) == (sizes, bars)
    assert row.statistic == pytest.approx(statistic, abs=5e-4)
    assert row.p == pytest.approx(p, abs=4 * row.p_se)
    assert "no evidence of a difference" in done.out
