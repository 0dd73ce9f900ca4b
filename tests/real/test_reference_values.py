"""The commands on the real stroke series, against values from a separate prototype."""

import numpy as np
import pytest

import tlsm_bids
from tests.support import Study, read, succeed
from tlsm_bids.cli import app, tools
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.topology.trees import spanning_tree

pytestmark = pytest.mark.usefixtures("one_noisy_copy")
PAPERS_TEST = ("--tests", "transposition", "--adjust", "none")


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
    done = stroke.group("main", "--overwrite", *options.split(), *PAPERS_TEST)
    (row,) = stroke.table("main", "results").itertuples()
    assert (row.group_sizes, len(stroke.table("main", "cycles"))) == (sizes, bars)
    assert row.statistic == pytest.approx(statistic, abs=5e-4)
    assert row.p == pytest.approx(p, abs=4 * row.p_se)
    assert "No evidence that the network's diagram differs" in done.out


def test_strength_and_the_tree(stroke):
    stroke.results("strength", "--score", "group", "--tests", "omnibus", "--permutations", 9)
    person = stroke.table("strength", "participants").set_index("participant_id").loc["sub-p003"]
    assert [person.mean_strength, person.sd_strength] == pytest.approx([0.22384436, 0.40846077])
    files = [next(stroke.out.glob(f"sub-{p}/func/*relmat.tsv")) for p in ("p003", "p004")]
    networks = [read(file).set_index("Node") for file in files]
    left = networks[0].filter(regex="_L$", axis=0).index
    mirrored = [networks[0].loc[name, f"{name[:-1]}R"] for name in left]
    assert person.homotopic == pytest.approx(np.arctanh(mirrored).mean())
    trees = [{*map(tuple, spanning_tree(n.to_numpy(), "1-r", list(n.index)))} for n in networks]
    assert (len(trees[0]), len(trees[0] & trees[1])) == (115, 34)


ADJUSTED = " --covariates mean_strength sd_strength"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "tree", "rings", "p"),
    [
        ("--score group", 0.5907475, 0.2817719, (0, 0.001)),
        ("--score group" + ADJUSTED, 0.3595668, 0.1857331, (0, 0.001)),
        ("--score lesion_size --split none", 0.1409220, 0.1324681, (0.0007, 0.004)),
        ("--score lesion_size --split none" + ADJUSTED, 0.1093397, 0.1243786, (0.002, 0.007)),
    ],
)
def test_the_omnibus_test_finds_the_stroke_and_its_size(stroke, options, tree, rings, p):
    test = "omnibus:errors=equal,views=tree+rings:jitter=0+heat+landscape,combine=smallest"
    plain = ("--tests", test, "--adjust", "none")
    results = stroke.results("views", "--overwrite", *plain, *options.split())
    views = stroke.table("views", f"result-{results.id[0]}_views").set_index("view").statistic
    assert [views["tree"], views["rings:jitter=0"]] == pytest.approx([tree, rings], abs=1e-7)
    assert p[0] < results.p[0] < p[1]


#: Every test that needs no lesions, with what it needs in order to run.
ON_NETWORKS = (
    *("transposition", "tanova", "permanova", "heo", "betti", "dispersion", "loopmap"),
    *("diagrammap", "omnibus", "scaffoldmap", "clsm", "nbs", "tfnbs", "cnbs"),
    *("mlsm:features=edges", "predict:repeats=1"),
)


def test_no_test_on_networks_is_left_out_below():
    offered = {e.stage_class.name for e in Registry.load().entries if e.kind is tlsm_bids.Statistic}
    assert offered - {test.partition(":")[0] for test in ON_NETWORKS} == {
        "foci",
        "mediation",  # it needs a cause, and its own tests compare the two
        "rlsm",
        "tractmap",
        "vlsm",
    }


@pytest.mark.slow
@pytest.mark.parametrize("test", ON_NETWORKS)
def test_the_api_and_the_command_give_the_same_numbers(stroke, test):
    options = ["--score", "group", "--tests", test, "--permutations", 99, "--overwrite"]
    (row,) = stroke.results("same", *options).itertuples()
    study = tlsm_bids.load(stroke.out)
    networks, saved = study.networks(), study.analysis("same")
    groups = saved.participants.set_index("participant_id").group[networks.index]
    outcome = tlsm_bids.compare_networks(networks, groups, test=test, permutations=99)
    assert (outcome.statistic, outcome.p) == pytest.approx((row.statistic, row.p), rel=1e-9)
    for kind, ours in outcome.maps.items():
        theirs = saved.table(row.id, kind)
        for column in {"statistic", "p_fwe"} & set(ours):
            np.testing.assert_allclose(ours[column].astype(float), theirs[column], rtol=1e-6)
