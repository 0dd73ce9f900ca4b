"""A built-in stage has nothing that a plugin lacks: the core knows none of them by name."""

import ast
import itertools
import re
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest

import tlsm_bids
import tlsm_plugins
from tests.inputs.lesions.test_disconnection import save_tck, simulated_streamlines
from tests.inputs.small_dataset import SmallDataset, simulate
from tests.support import Study, succeed, write_tracts
from tests.visits import visited_study
from tlsm_bids import Filtration, Kernel, Measure, Statistic, Summary, View
from tlsm_bids.cli import app
from tlsm_bids.core.stages.options import describe
from tlsm_bids.core.stages.registry import Registry
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.reports.answers import answers_in_brief
from tlsm_bids.reports.methods import methods_markdown

pytestmark = pytest.mark.usefixtures("one_noisy_copy")
ENTRIES = [entry for entry in Registry.load().entries if entry.source.built_in]
#: Stages' names that are also ordinary words of the core, with the paths that may use them so.
#: There, such a word still counts as a stage's name where `used_as_stage` finds it.
HOMONYMS = {
    "backbone": ("core/", "reports/headlines"),  # what a view can show
    "clusters": ("derivatives/group/", "reports/group/"),  # the table of clusters of voxels
    "foci": ("analysis/", "derivatives/group/", "reports/group/"),  # the places of a map
    "grid": ("reports/group/",),  # a field of the map viewer's data
    "image": ("derivatives/", "inputs/datasets/", "reports/participant/"),  # a field, an SVG tag
    "loads": ("workflows/participant/",),  # a node's port
    "pearson": ("core/model/",),  # the kind of an imported matrix
    "power": ("tools/replication/", "reports/replication"),  # one of the paper's experiments
    "predict": ("cli/",),  # a subcommand
    "disconnection": ("",),  # a kind of network, and what a result can be evidence of
    "edges": ("",),  # the places of a map, and its table
    "homotopic": ("",),  # a measure of strength, its column and its checks
    "rings": ("",),  # what a stage can read
    "tracts": ("",),  # what a stage can read, the places of a map, and an option
    "voxels": ("",),  # the places of a map, and a count of them
}
#: The variables, attributes and functions that hold or take the names of stages.
OF_STAGES = re.compile(
    r"(^|_)(stage|test|kernel|view|filtration|spec|specification|baseline)s?$"
    r"|^(name|features|carried_by|views_show|view_names|build|fingerprint)$",
    re.IGNORECASE,
)
MARK = "zz"
QUICKER = {"clusters": ":most=2,resamples=2", "mlsm": ":folds=2", "predict": ":folds=2,repeats=1"}


def names(kind):
    return [entry.stage_class.name for entry in ENTRIES if entry.kind is kind]


def used_as_stage(node, parents):
    """Whether a text is compared with, looked up in, passed to or assigned to `OF_STAGES`."""
    parent = parents[node]
    while isinstance(parent, ast.Tuple | ast.List | ast.Set | ast.Dict):
        parent = parents[parent]
    match parent:
        case ast.Compare(left=left, comparators=others):
            partners = [left, *others]
        case ast.Call(func=ast.Attribute(value=partner, attr="get")) | ast.Call(func=partner):
            partners = [partner]
        case ast.Subscript(value=partner) | ast.AnnAssign(target=partner):
            partners = [partner]
        case ast.Assign(targets=partners):
            pass
        case _:
            partners = []
    words = (getattr(partner, "id", getattr(partner, "attr", "")) for partner in partners)
    return any(map(OF_STAGES.search, words))


def naming_texts(source, path=""):
    """The texts in a source file that are a stage's name, or that could find one of its options."""
    stages = "|".join({entry.stage_class.name for entry in ENTRIES})
    options = "|".join({row[0] for entry in ENTRIES for row in describe(entry.stage_class)})
    nodes = list(ast.walk(ast.parse(source)))
    parents = {child: node for node in nodes for child in ast.iter_child_nodes(node)}
    for node in nodes:
        if not isinstance(node, ast.Constant) or isinstance(parents[node], ast.Expr):
            continue
        text, is_formatted = str(node.value), isinstance(parents[node], ast.JoinedStr)
        if path.startswith(HOMONYMS.get(text, ())):
            # The core has a baseline of its own that tests homotopic strength.
            if text != "homotopic" and used_as_stage(node, parents):
                yield text
        elif re.match(rf"(baseline_)?({stages})(:|$)", text) or (
            not is_formatted and re.match(rf"(\\b|[:,])?({options})=", text)
        ):
            yield text


@pytest.mark.parametrize(
    "source",
    [
        'x = "tree"',
        'x = "grid"',
        'x = "baseline_edges"',
        '"edges" in finding.baselines',
        '_BASELINES = {"edges": 1}',
        'registry.view("rings")',
        'row.test == "voxels"',
    ],
)
def test_a_stage_is_told_from_an_ordinary_word(source):
    assert list(naming_texts(source))
    assert not list(naming_texts('kind == "edges" and "rings" in row.reads'))


@pytest.mark.slow
def test_the_core_names_no_stage_and_no_option_of_one():
    root = Path(tlsm_bids.__file__).parent
    found = {
        path.relative_to(root).as_posix(): texts
        for path in root.rglob("*.py")
        if (texts := list(naming_texts(path.read_text("utf-8"), path.relative_to(root).as_posix())))
    }
    assert found.pop("core/model/defaults.py")
    assert not found


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    """A plugin with the source of every built-in stage, each with MARK after its name."""
    package = tmp_path_factory.mktemp("copies")
    source = Path(tlsm_plugins.__file__).parent
    every = "|".join(entry.stage_class.name for entry in ENTRIES)
    for path in (*source.rglob("*.py"), *source.rglob("*.bib")):
        text, relative = path.read_text("utf-8"), path.relative_to(source)
        text = text.replace("from tlsm_plugins.", "from " + "." * len(relative.parts))
        text = re.sub(rf'\b(name ?= ?"(?:{every}))"', rf'\1{MARK}"', text)
        text = text.replace("_COPIES = 12", "_COPIES = 1")
        if relative.parts[0] == "measures":
            text = re.sub(r'\b(label="\w+)"', rf'\1{MARK}"', text)
        (package / relative).parent.mkdir(exist_ok=True)
        (package / relative).write_text(text, "utf-8")
    assert not Registry.load([package]).warnings
    return package


def outputs(study, copies, mark, options):
    """A run's tables, answers and methods, without the mark. In `options`, * stands for it."""
    arguments = [str(option).replace("*", mark) for option in options]
    arguments += ["--plugin", copies, "--nprocs", 1, "--overwrite"]
    is_case = "--case" in arguments
    if not is_case:
        arguments += ["--permutations", 9]
    done = study.group(f"run{mark}", *arguments, checks=True)
    assert done.code == 0, done.err
    table = "cases" if is_case else "results"
    results = study.table(f"run{mark}", table)
    assert is_case or results.p.notna().all(), results[["id", "note"]].to_string()
    saved = SavedGroup(study.out / "group" / f"run{mark}")
    texts = {path.name: path.read_text("utf-8") for path in saved.folder.glob("*.tsv")}
    texts["answers"] = answers_in_brief(saved) + repr(saved.manifest["findings"])
    texts["methods"] = methods_markdown(saved)
    # The participant level ran with the default filtration, and a warning says so of any other.
    warnings = [text for text in saved.manifest["warnings"] if "--filtration" not in text]
    texts["warnings"] = "\n".join(warnings)
    assert mark in texts[f"{table}.tsv"]

    def unmarked(text):
        # A long ID is cut short, and the marks move the cut.
        return re.sub(r"\b(arm[A-Z][A-Za-z0-9]{50})[A-Za-z0-9]+", r"\1", text.replace(MARK, ""))

    return {unmarked(name): unmarked(text) for name, text in texts.items()}


def alike(study, copies, *options):
    ours, theirs = (outputs(study, copies, mark, options) for mark in ("", MARK))
    assert sorted(ours) == sorted(theirs)
    for name in ours:
        assert ours[name] == theirs[name], name
    return ours


@pytest.mark.slow
def test_every_test_summary_and_view(tmp_path, copies, monkeypatch):
    # The homotopic view needs regions that have sides, and the disconnection view a tractogram.
    sided = [f"area{letter}_{side}" for side in "LR" for letter in "ABCDEFGH"]
    monkeypatch.setattr("tests.support.REGIONS", sided)
    tractogram = save_tck(tmp_path / "t.tck", simulated_streamlines())
    participant = ("--session-label", "pre", "--tractogram", tractogram)
    participant += ("--tracts", write_tracts(tmp_path))
    visited = visited_study(tmp_path, participant=participant).study
    # Only tables are compared, and saving the images would take most of the time.
    monkeypatch.setattr("tlsm_bids.derivatives.group.maps.write_image", lambda *_: None)
    views = {f"{e.stage_class.name}*": e.stage_class for e in ENTRIES if e.kind is View}
    of_networks = [name for name in views if views[name].reads in ("networks", "rings")]
    networks, lesions = "+".join(of_networks), "+".join(n for n in views if n not in of_networks)
    placed = "+".join(name for name in views if views[name].lies_on)
    given = QUICKER | {"omnibus": f":views={networks}", "scaffoldmap": f":views={placed}"}
    given["predict"] += f",features={networks}"
    tests = [f"{name}*{given.get(name, '')}" for name in names(Statistic)]
    tests += ["rlsm*:dtlvc=true,errors=equal", "omnibus*:views=edges*", f"omnibus*:views={lesions}"]
    tests += [f"predict*{QUICKER['predict']},features={lesions}"]
    summaries = [f"{name}*{QUICKER.get(name, '')}" for name in names(Summary)]
    options = ["--session-label", "pre", "--score", "arm", "--adjust", "none"]
    found = alike(visited, copies, *options, "--tests", *tests, "--summaries", *summaries)
    assert "tanova was not run: it leaves two groups to transposition" in found["warnings"]
    assert "result-armRlsmDtlvcTrue_regions.tsv" in found
    assert "lesion volume, beyond the test's own correction" in found["methods"]
    assert "is left out" not in found["results.tsv"]

    case = ["--session-label", "pre", "--case", "p02", "--reference", "age>0"]
    found = alike(visited, copies, *case, "--views", *of_networks)
    assert "distance_homotopic" in found["cases.tsv"]


@pytest.mark.slow
def test_every_measure_filtration_and_kernel(tmp_path, copies):
    """Three of the people lack a region, so partial correlations must be estimated again."""
    data, out = SmallDataset(tmp_path / "fmriprep"), tmp_path / "out"
    labels = [f"sub-{number:02d}" for number in range(8)]
    regions = nibabel.load(data.atlases[0].image).get_fdata()
    for number, label in enumerate(labels):
        bold, *others = simulate(number)
        bold[regions == (1 if number < 3 else -1)] = 0
        data.add_run(f"{label}_task-rest", bold, *others)
    scores = tmp_path / "scores.csv"
    pd.DataFrame({"participant_id": labels, "deficit": np.arange(8)}).to_csv(scores, index=False)
    measures = [name + mark for name in names(Measure) for mark in ("", MARK)]
    options = ["--atlas", f"Boxes={data.atlases[0].image}", "--missing-lesion", "proceed"]
    options += ["--skip-bids-validation", "--plugin", copies, "--connectivity", *measures]
    succeed(app, data.root, out, "participant", *options, "--no-reports", "--nprocs", 1)
    study = Study(data.root, out, scores, {})
    specs = ["heat*:sigma=300,side=2", *(f"{name}*" for name in names(Kernel))]
    kernels = [part for spec in specs for part in ("--kernel", spec)]
    found = {}
    for measure, filtration in zip(names(Measure), itertools.cycle(names(Filtration))):
        asked = ["--phenotype", scores, "--score", "deficit", "--tests", "transposition"]
        asked += ["--network", f"{measure}*", "--filtration", f"{filtration}*", "--no-checks"]
        found[measure] = alike(study, copies, *asked, *([] if found else kernels))
    assert len(names(Measure)) >= len(names(Filtration))
    assert "triangle was fixed at 2." in found["pearson"]["methods"]
    assert "heat at σ = 300" in found["pearson"]["answers"]
    assert "are given the same" in found["partial"]["warnings"]
