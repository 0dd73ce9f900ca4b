"""Every registered stage, with its default options, through the command to a finished page."""

import re
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from scipy.stats import zscore

import tlsm_bids
from tests.inputs.small_dataset import SmallDataset, simulate
from tests.support import Study, succeed, write_tracts
from tests.visits import visited_study
from tlsm_bids import Filtration, Kernel, Measure, Statistic, Summary
from tlsm_bids.cli import app
from tlsm_bids.core.model import defaults
from tlsm_bids.core.model.design import TRAITS
from tlsm_bids.core.stages.registry import Registry

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("one_noisy_copy")]
REGISTRY = Registry.load()
ONE = "--session-label pre "
#: By its options, what a test must accept to take each design.
DESIGNS = {
    ONE + "--score half": {"two-groups"},
    ONE + "--score third": {"several-groups"},
    ONE + "--score deficit": {"continuous"},
    ONE + "--score half --covariates age": {"two-groups", "covariates"},
    ONE + "--score half --blocks site": {"two-groups", "blocks"},
    ONE + "--score deficit --moderator age": {"continuous", "covariates", "interaction"},
    "--paired pre post": {"two-groups", "blocks"},
    "--paired pre post --score arm": {"two-groups", "change"},
    "--repeated --score deficit": {"continuous", "covariates", "blocks", "repeated"},
}


def names(kind):
    return [entry.stage_class.name for entry in REGISTRY.entries if entry.kind is kind]


def taking(traits):
    return [name for name in names(Statistic) if traits <= REGISTRY.build(Statistic, name).accepts]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The scores follow an edge and a region's damage, so that some pages have findings to show."""
    folder = tmp_path_factory.mktemp("stages")
    study = visited_study(folder, count=30, participant=("--tracts", write_tracts(folder))).study
    saved = tlsm_bids.load(study.out)
    edge = saved.networks().map(lambda network: network[1, 2])
    deficit = zscore(edge.to_numpy(float)) + zscore(saved.lesion_loads().r02.to_numpy())
    scores = pd.DataFrame({"deficit": deficit}, edge.index)
    scores["half"] = pd.qcut(deficit, 2, ["mild", "severe"])
    scores["third"] = pd.qcut(scores.deficit.groupby("session").rank(), 3, ["low", "mid", "high"])
    scores.to_csv(folder / "scores.csv")
    return study


@pytest.fixture(autouse=True)
def coarse_pictures(monkeypatch):
    """Every figure is drawn and saved, but nobody looks at its pixels here."""
    monkeypatch.setattr("tlsm_bids.reports.plotting.drawing.DPI", 50)


def finished(study, *options):
    """The results of a run whose every row has a p, and whose page has every file that it shows."""
    scores = ["--phenotype", study.data.parent / "scores.csv", "--permutations", 39, "--overwrite"]
    results = study.results("stages", *options, *scores, reports=True, checks=True)
    # Each person has one mask, so between their sessions a test of damage has nothing to test.
    of_damage = results.test.isin(["foci", "mediation", "rlsm", "tractmap", "vlsm"])
    tested = results[~(of_damage & (results.design == "paired"))]
    assert tested.p.between(0, 1).all(), results[["id", "note"]].to_string()
    folder = study.out / "group/stages"
    page = (folder / "report.html").read_text("utf-8")
    assert all(result in page for result in results.id)
    shown = re.findall(r'(?:src|href)="(figures/[^"]+)"', page)
    assert all((folder / unquote(path)).exists() for path in shown)
    return results


def test_the_designs_cover_all_that_any_test_accepts():
    assert set().union(*DESIGNS.values()) == set(TRAITS)
    for name in names(Statistic):
        covered = [traits for traits in DESIGNS.values() if name in taking(traits)]
        assert set().union(*covered) == REGISTRY.build(Statistic, name).accepts, name


@pytest.mark.parametrize("design", DESIGNS)
def test_every_test_in_each_design_that_it_accepts(study, design):
    tests, found = taking(DESIGNS[design]), []
    if "--blocks" in design:  # its only blocks are people, since new people bring no block
        tests.remove("predict")
    # In one run, the paper's test of several groups leaves two groups to its other test.
    apart = [name for name in tests if name == defaults.SEVERAL_GROUPS_TEST]
    for together in filter(None, ([name for name in tests if name not in apart], apart)):
        found += finished(study, *design.split(), "--tests", *together).test.tolist()
    assert sorted(found) == sorted(tests)


def test_every_kernel_and_summary(study):
    kernels = [part for name in names(Kernel) for part in ("--kernel", name)]
    results = finished(study, *ONE.split(), "--score", "half", *kernels)
    assert [kernel.partition(":")[0] for kernel in results.kernel] == names(Kernel)
    finished(study, *ONE.split(), "--score", "deficit", "--summaries", *names(Summary))


@pytest.mark.parametrize("filtration", names(Filtration))
def test_every_filtration(study, filtration):
    finished(study, *ONE.split(), "--score", "deficit", "--filtration", filtration)


def test_every_measure(tmp_path):
    data, out = SmallDataset(tmp_path / "fmriprep"), tmp_path / "out"
    labels = [f"sub-{number:02d}" for number in range(8)]
    for number, label in enumerate(labels):
        data.add_run(f"{label}_task-rest", *simulate(number))
    scores = pd.DataFrame({"participant_id": labels, "deficit": np.arange(8)})
    scores.to_csv(tmp_path / "scores.csv", index=False)
    options = ["--atlas", f"Boxes={data.atlases[0].image}", "--missing-lesion", "proceed"]
    options += ["--skip-bids-validation", "--connectivity", *names(Measure)]
    succeed(app, data.root, out, "participant", *options, "--no-reports")
    succeed(app, data.root, out, "participant", "--reports-only", "--participant-label", "00")
    for name in names(Measure):
        network = REGISTRY.build(Measure, name).kind.name
        finished(Study(data.root, out, scores, {}), "--score", "deficit", "--network", network)
