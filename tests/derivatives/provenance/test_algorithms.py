"""An algorithm's output does not change unless its version does."""

import nibabel
import numpy as np
import pytest

import tlsm_bids
from benchmarks.memory_cohort import cohort_of, with_atlas
from tests.derivatives.provenance.algorithm_pins import CURRENT, STAGES, hold, read_pins
from tests.inputs.loose_cohort import simulate as simulate_series
from tests.inputs.loose_cohort import xcp_d_run
from tests.inputs.small_dataset import SmallDataset, simulate
from tests.support import read, simulated_network, succeed
from tlsm_bids.cli import app
from tlsm_bids.core.stages.person import Scans
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.core.stages.views import vectors_of
from tlsm_bids.derivatives.provenance.algorithms import VERSIONS

REGISTRY = Registry.load()
NETWORKS = [simulated_network(np.random.default_rng(seed), seed / 2) for seed in range(5)]


def built_in(kind):
    return [e.stage_class.name for e in REGISTRY.entries if e.kind is kind and e.source.built_in]


def numbers(folder, pattern):
    (path,) = folder.glob(pattern)
    if path.suffix == ".gz":
        return nibabel.load(path).get_fdata()
    return read(path).select_dtypes("number")


def test_every_step_and_built_in_stage_has_a_version_and_a_pinned_output():
    stages = {entry.stage_class.name for entry in REGISTRY.entries if entry.source.built_in}
    assert stages == set(STAGES) and stages.isdisjoint(VERSIONS)
    assert {name: pin[0] for name, pin in read_pins().items()} == CURRENT


def test_a_changed_output_fails_under_its_old_version(monkeypatch):
    monkeypatch.setenv("TLSM_PIN_ALGORITHMS", "1")
    assert read_pins()["pearson"][0] == CURRENT["pearson"]
    with pytest.raises(pytest.fail.Exception, match="raise its version"):
        hold("pearson", np.corrcoef(NETWORKS[0]))


@pytest.mark.parametrize("name", built_in(tlsm_bids.Measure))
def test_measures(name):
    rng = np.random.default_rng(0)
    shared = np.convolve(rng.normal(size=219), np.hanning(8), "valid")[:200]
    values = np.column_stack([np.roll(shared, delay) for delay in range(6)])
    series = tlsm_bids.RegionSeries(
        values=values + rng.normal(size=values.shape),
        regions=tuple("abcdef"),
        kept=(np.ones(200, bool),),
        repetition_times=(1.0,),
    )
    hold(name, REGISTRY.build(tlsm_bids.Measure, name).estimate(series))


@pytest.mark.parametrize("name", built_in(tlsm_bids.Filtration))
def test_filtrations(name):
    found = tlsm_bids.diagrams(NETWORKS, filtration=name, rings=name != "graph")
    rings = [node for diagram in found for ring in diagram.rings or () for node in ring]
    hold(name, [*np.concatenate([diagram.bars for diagram in found]).ravel(), *rings])


@pytest.mark.parametrize("name", built_in(tlsm_bids.Kernel))
def test_kernels(name):
    hold(name, REGISTRY.build(tlsm_bids.Kernel, name).fit(tlsm_bids.diagrams(NETWORKS)).grams)


@pytest.mark.parametrize("name", built_in(tlsm_bids.View))
def test_views(name):
    rng = np.random.default_rng(0)
    voxels = tuple(np.flatnonzero(own) for own in rng.random((5, 9 * 10 * 11)) < 0.1)
    cohort = cohort_of(
        networks=NETWORKS,
        diagrams=tlsm_bids.diagrams(NETWORKS, rings=True),
        loads=rng.random((5, 16)),
        shares_cut=rng.random((5, 16, 16)),
        tract_maps=tlsm_bids.Tracts(
            ("a", "b"),
            (9, 10, 11),
            np.diag([2.0, 2, 2, 1]),
            voxels[:2],
            tuple(1.0 / (1 + own) for own in voxels[:2]),
        ),
        lesions=tlsm_bids.Masks((9, 10, 11), np.diag([2.0, 2, 2, 1]), voxels),
    )
    sided = tuple(f"r{number // 2}_{'LR'[number % 2]}" for number in range(16))
    view = REGISTRY.view(name)
    values = vectors_of(view, Scans.of(with_atlas(cohort, regions=sided)))
    hold(name, values.toarray() if view.sparse else values)


@pytest.mark.slow
def test_statistics_summaries_and_the_group_levels_steps(lesioned):
    tests, summaries = built_in(tlsm_bids.Statistic), built_in(tlsm_bids.Summary)
    options = [
        "--score",
        "deficit",
        "--permutations",
        99,
        "--lobes",
        lesioned.data.parent / "toy.tsv",
    ]
    lesioned.results("pin0", *options, checks=True)
    options += ["--adjust", "none"]
    # The transposition test would take two groups from T-ANOVA.
    apart = lesioned.results("pin1", *options, "--tests", "tanova")
    tests.remove("tanova")
    tests.remove("tractmap")  # it is pinned in the tests of tracts
    tests = [
        name for name in tests if name not in ("predict", "mediation")
    ]  # they need more people
    summaries.remove("power")  # and so does this
    results = lesioned.results("pin2", *options, "--tests", *tests, "--summaries", *summaries)
    for row in (*apart.itertuples(), *results.itertuples()):
        hold(row.test, [row.statistic, row.p], tolerance=1e-4)
    folder = lesioned.out / "group"
    for name in summaries:
        tables = sorted(folder.glob(f"pin2/result-deficit{name.capitalize()}_desc-*_table.tsv"))
        hold(name, np.concatenate([np.ravel(numbers(folder, f"pin2/{t.name}")) for t in tables]))
    hold("run_tests", numbers(folder, "pin0/checks.tsv"))
    hold("count_overlap", numbers(folder, "pin2/lesionoverlap.nii.gz"))
    hold("save_analysis", numbers(folder, "pin0/participants.tsv"))


def test_mediation_and_power(study):
    options = ["--tests", "mediation:cause=age", "--summaries", "power", "--permutations", 99]
    results = study.results("pin5", "--score", "naming", "--adjust", "none", *options)
    hold("mediation", results.loc[0, ["statistic", "p", "effect"]].astype(float), 1e-4)
    hold("power", numbers(study.out / "group/pin5", "result-*Power_desc-*_table.tsv"), 1e-4)


def test_prediction_and_single_cases(study):
    options = ["--tests", "predict:repeats=1", "--permutations", 19]
    (result,) = study.results("pin3", "--score", "naming", *options).id
    hold("predict", numbers(study.out / "group/pin3", f"result-{result}_models.tsv"), 1e-4)
    study.results("pin4", "--case", "p00", "--reference", "age>0")
    hold("compare_cases", numbers(study.out / "group/pin4", "cases.tsv"))


@pytest.mark.slow
def test_the_steps_from_bold_to_a_diagram(tmp_path):
    data, out = SmallDataset(tmp_path / "fmriprep"), tmp_path / "out"
    data.add_lesion()
    for run in (1, 2):
        data.add_run(f"sub-01_task-rest_run-{run}", *simulate(run))
    atlas = ["--atlas", f"Boxes={data.atlases[0].image}", "--skip-bids-validation"]
    succeed(app, data.root, out, "participant", "--no-reports", "--ica-components", 5, *atlas)
    series = numbers(out, "sub-01/func/*stat-mean_timeseries.tsv")
    hold("place_mask", numbers(out, "sub-01/anat/*desc-lesion_mask.nii.gz"))
    hold("measure_lesion", numbers(out, "sub-01/anat/*stat-lesionload_mask.tsv"))
    hold("extract_series", series[:100], tolerance=1e-4)
    hold("join_runs", series, tolerance=1e-4)
    hold("estimate_network", numbers(out, "sub-01/func/*relmat.tsv"), tolerance=1e-4)
    hold("compute_diagram", numbers(out, "sub-01/func/*diagram.tsv"), tolerance=1e-4)


def test_reading_another_pipelines_series(tmp_path):
    xcp_d_run(tmp_path / "xcp_d", "01", simulate_series()["01"])
    succeed(app, tmp_path / "xcp_d", tmp_path / "out", "participant", "--no-reports")
    hold("read_regions", numbers(tmp_path / "out", "sub-01/func/*stat-mean_timeseries.tsv"))
