"""The manual names everything, links to what exists, and its examples run."""

import argparse
import functools
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tlsm_bids
from tests import docs_tables
from tests.support import read, succeed
from tlsm_bids.cli import app, tools
from tlsm_bids.core.model import errors
from tlsm_bids.core.stages.registry import HOOKS
from tlsm_bids.derivatives.group.columns import RESULTS

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
}
MANUAL = "\n".join(text for page, text in PAGES.items() if page != "CHANGELOG.md")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], flags=re.DOTALL | re.MULTILINE)


def commands(page):
    """The words of each of our own commands in a page's shell blocks."""
    for block in blocks(page, "(?:sh|bash)"):
        for line in block.replace("\\\n", " ").splitlines():
            if re.match(r"tlsm(-bids)? ", line):
                yield shlex.split(line.partition(" >")[0], comments=True)


def test_the_reference_tables_are_current():
    for path, content in docs_tables.pages():
        assert path.read_text("utf-8") == content, "run `python -m tests.docs_tables`"


def test_every_flag_of_every_command_is_documented():
    (commands,) = [
        a for a in tools.build_parser()._actions if isinstance(a, argparse._SubParsersAction)
    ]
    parsers = [app.build_parser(), *commands.choices.values()]
    flags = {
        a.option_strings[-1]
        for p in parsers
        for a in p._actions
        if a.option_strings and a.help != argparse.SUPPRESS
    }
    assert not [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", MANUAL)]
    assert not [name for name in commands.choices if f"tlsm {name}" not in PAGES["docs/options.md"]]


def test_every_hook_public_name_result_column_and_exit_code_is_documented():
    reference = PAGES["docs/plugins.md"] + PAGES["docs/python.md"]
    kinds = (
        tlsm_bids.Cohort,
        tlsm_bids.Evaluator,
        tlsm_bids.Filtration,
        tlsm_bids.Kernel,
        tlsm_bids.Statistic,
        tlsm_bids.Summary,
    )
    members = {name for kind in kinds for name in dir(kind) if not name.startswith("_")}
    assert not [
        name
        for name in (*tlsm_bids.__all__, *HOOKS.values(), *members)
        if f"`{name}" not in reference
    ]
    assert not [name for name in RESULTS if f"`{name}`" not in PAGES["docs/columns.md"]]
    codes = {kind.exit_code for kind in vars(errors).values() if hasattr(kind, "exit_code")}
    assert not [code for code in codes if f"| {code} |" not in PAGES["docs/outputs.md"]]


@pytest.mark.parametrize("page", PAGES)
def test_a_page_is_listed_links_to_what_exists_and_its_commands_parse(page):
    name = page.removeprefix("docs/")
    assert page in (name, "docs/index.md") or f"]({name})" in PAGES["docs/index.md"]
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    for program, *words in commands(page):
        if not any("$" in word or word in ("--help", "--bids-exec-spec") for word in words):
            (tools if program == "tlsm" else app).build_parser().parse_args(words)


def test_the_python_examples_run(capsys):
    exec("\n".join(blocks("docs/python.md", "python")), {})
    assert capsys.readouterr().out.count("Outcome(statistic=") == 3


def test_the_example_statistic_runs(study, tmp_path):
    (tmp_path / "medians.py").write_text(blocks("docs/plugins.md", "python")[0])
    options = ["--plugin", tmp_path / "medians.py", "--tests", "medians:least=0.2"]
    assert study.results("docs", "--score", "naming", *options).statistic[0] == 1


@pytest.mark.slow
def test_the_tutorial_runs_and_the_demo_finds_the_planted_loop_alone(tmp_path, monkeypatch):
    from tlsm_bids.tools.simulation.demo_dataset import PLANTED_RING

    if done_before := os.environ.get("TLSM_TEST_DEMO"):  # see .ci/run
        shutil.copytree(done_before, tmp_path / "demo")
        shutil.rmtree(tmp_path / "demo/out/group")
    (tmp_path / "medians.py").write_text(blocks("docs/plugins.md", "python")[0])
    for program, *words in (*commands("docs/tutorial.md"), *commands("docs/plugins.md")):
        command = [Path(sys.executable).with_name(program), *words]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        if words[0] == "demo":
            assert Path(done.stdout.splitlines()[-1].rpartition(" at ")[2]).name == "report.html"
            lines = [line.split(": ", 1) for line in done.stdout.splitlines() if ": " in line]
            paper, said = dict(lines[:3]), dict(lines[3:])
            assert "differs in centre or spread" in paper["speed"]
            assert "Not held fixed: lesion size" in paper["speed"]
            assert said["naming"].startswith("Connectivity goes with naming")
            assert said["speed"].startswith("Overall strength goes with speed")
            assert "loop" not in said["speed"] + said["grip"] + "".join(paper.values())
    group = tmp_path / "demo/out/group"
    for name, expected in (("demo", ("naming", "omnibus")), ("paper", ("speed", "transposition"))):
        results = read(group / name / "results.tsv")
        assert len(results) == 3
        assert [*results.query("p_holm < 0.05")[["score", "test"]].itertuples(False)] == [expected]
    regions = read(group / "where/result-namingContinuousScaffoldmap_regions.tsv")
    assert set(regions.nlargest(len(PLANTED_RING), "statistic").node) == set(PLANTED_RING)
    assert set() < set(regions.query("p_fwe < 0.05").node) <= set(PLANTED_RING)
    edges = read(group / "where/result-namingContinuousLoopmap_edges.tsv").query("p_fwe < 0.05")
    assert len(edges) >= 4 and {*edges.node_a, *edges.node_b} <= set(PLANTED_RING)
    monkeypatch.chdir(tmp_path)
    follow_the_recipes(monkeypatch)


def follow_the_recipes(monkeypatch):
    """Run the reviewer's questions on the demo in this folder, with few draws and no figures.

    This is no test of its own, since workers that do not share the demo would each make it.
    """
    # Each call in Python computes the rings of every noisy copy again, which is most of its time.
    monkeypatch.setattr("tlsm_plugins.views.topology._COPIES", 1)
    said = ""
    for program, *words in commands("docs/questions.md"):
        quick = ["--nprocs", 1, "--no-reports"]
        quick += ["--no-checks", "--permutations", 199] * ("group" in words[:3])
        said += succeed(tools if program == "tlsm" else app, *words, *quick).out
    for answer in (
        "goes with naming beyond grip (p",
        "goes with naming minus grip (p",
        "No evidence that a path runs from lesion size through the network to naming",
        "the prediction of naming within held-out sites",
        "For 80% power in omnibus, a replication needs",
        "Balanced accuracy is",
        "The network pearson adds",
        "spared is not shown to add to pearson",
    ):
        assert answer in said
    few = functools.partial(tlsm_bids.compare_networks, permutations=99)
    monkeypatch.setattr(tlsm_bids, "compare_networks", few)
    exec("\n".join(blocks("docs/questions.md", "python")), {})


@pytest.mark.slow
def test_the_masks_tutorial_runs_and_finds_the_planted_place_alone(tmp_path, monkeypatch):
    from tlsm_bids.tools.simulation.mask_dataset import PLANTED_CENTRE

    monkeypatch.chdir(tmp_path)
    for program, *words in commands("docs/tutorial-masks.md"):
        # The demo has drawn the reports by the time that the tutorial repeats its commands.
        quick = ["--no-reports"] * (program == "tlsm-bids")
        succeed(tools if program == "tlsm" else app, *words, *quick, "--nprocs", 1)
        if words[0] == "demo":
            assert Path("demo/out-masks/group/demo/figures/summary.png").exists()
    group = tmp_path / "demo/out-masks/group"
    assert [*read(group / "demo/results.tsv").query("p < 0.05").score] == ["comprehension"]
    (focus,) = read(group / "demo/result-comprehensionContinuousFoci_foci.tsv").itertuples()
    assert math.dist((focus.x, focus.y, focus.z), PLANTED_CENTRE) < 4
    assert focus.region == "Temporal_Sup_L" and focus.effect == pytest.approx(-40, abs=5)
    assert read(group / "unadjusted/results.tsv").p[0] < 0.05
