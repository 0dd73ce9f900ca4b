import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tlsm_bids.cli.tools import build_parser, main
from tlsm_bids.reports import replication
from tlsm_bids.tools.replication import plan
from tlsm_bids.tools.replication.experiments.cells import Cell, SimulatedGroups, cells_of
from tlsm_bids.tools.replication.experiments.simulation import run_cells
from tlsm_bids.tools.replication.settings import EXPERIMENTS, ReplicateSettings
from tlsm_bids.tools.replication.tables import cell_rows
from tlsm_bids.tools.simulation.knockout import CLUSTERS

POWER = ("--experiments", "power", "--quick")
KNOCKOUT = ("--experiments", "knockout", "--simulations", 1, "--networks")


def replicate(folder, *options):
    return main(["replicate", str(folder), "--nprocs", "1", *map(str, options)])


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(replication, "draw_replication", lambda folder: None)


@pytest.fixture
def computed(monkeypatch):
    """The number of each simulation that is run."""
    numbers = []

    def counted(cells, seed, simulation, networks):
        numbers.append(simulation)
        return run_cells(cells, seed, simulation, networks)

    monkeypatch.setattr(plan, "run_cells", counted)
    return numbers


@pytest.fixture(scope="module")
def networks(tmp_path_factory):
    """The participant level's output for ten simulated people."""
    from tlsm_bids.cli.app import main as app

    root, rng = tmp_path_factory.mktemp("networks"), np.random.default_rng(0)
    names = [f"other{number}" for number in range(14)] + list(CLUSTERS[0])
    for person in range(10):
        np.save(root / f"p{person}.npy", np.corrcoef(rng.normal(size=(len(names), 20))))
    (root / "people.tsv").write_text("participant_id\n" + "".join(f"p{n}\n" for n in range(10)))
    (root / "columns.txt").write_text("\n".join(names))
    files = ["--participants", root / "people.tsv", "--matrices", root / "{participant}.npy"]
    regions = ["--atlas", "Small", "--columns", root / "columns.txt"]
    assert main(list(map(str, ["import", root / "data", *files, *regions]))) == 0
    options = ["participant", "--no-reports", "--nprocs", "1", "-w", str(root / "work")]
    assert app([str(root / "data"), str(root / "out"), *options]) == 0
    return root / "out"


def test_a_run_writes_tables_and_figures_and_says_where(tmp_path, capsys):
    options = ("--experiments", "power", "sigma", "time", "--quick", "--simulations", 1)
    assert replicate(tmp_path, *options) == 0
    assert capsys.readouterr().out.splitlines()[-1].endswith(str(tmp_path))
    rows = rows_of(tmp_path / "replication.tsv")
    assert rows[0].keys() <= json.loads((tmp_path / "replication.json").read_text()).keys()
    pure = next(row for row in rows if row["percent_on_key"] == "100")
    assert float(pure["mean_p"]) == pytest.approx(2 / 252)
    assert (pure["mean_strict_p"], pure["paper_p_low"]) == ("0.0", "0.0008")
    times = rows_of(tmp_path / "time.tsv")
    assert [row["permutations"] for row in times] == ["252", "100000", "100000"]
    assert {path.stem for path in (tmp_path / "figures").iterdir()} == {"power", "sigma", "time"}
    assert "100 points, 5/5, 95%" in (tmp_path / "figures" / "power.svg").read_text()

    assert replicate(tmp_path, *POWER, "--simulations", 1) == 0
    assert {path.stem for path in (tmp_path / "figures").iterdir()} == {"power"}
    assert not list(tmp_path.glob("time.*"))


def test_the_numbers_depend_on_the_seed_not_the_processes(tmp_path, no_figures, monkeypatch):
    monkeypatch.setattr(
        plan, "cells_of", lambda name: [Cell(SimulatedGroups(name, (9, 9), 30, 90), "heo")]
    )
    tables = []
    for name, options in enumerate([(), ("--nprocs", 2), ("--random-seed", 1)]):
        folder = tmp_path / str(name)
        assert replicate(folder, "--experiments", "noise", "--simulations", 4, *options) == 0
        tables.append((folder / "replication.tsv").read_text())
    assert tables[0] == tables[1] != tables[2]


def test_a_stopped_run_goes_on(tmp_path, no_figures, computed, monkeypatch):
    counted = plan.run_cells

    def stopped(cells, seed, simulation, networks):
        if simulation == 2:
            raise KeyboardInterrupt
        return counted(cells, seed, simulation, networks)

    with monkeypatch.context() as patch:
        patch.setattr(plan, "run_cells", stopped)
        assert replicate(tmp_path, *POWER, "--simulations", 3) == 130
    assert replicate(tmp_path, *POWER, "--simulations", 3) == 0
    assert computed == [0, 1, 2]
    table = (tmp_path / "replication.tsv").read_text()

    (tmp_path / "simulations" / "0001.json").write_text("{")
    assert replicate(tmp_path, *POWER, "--simulations", 3) == 0
    assert computed[3:] == [1]
    assert (tmp_path / "replication.tsv").read_text() == table

    assert replicate(tmp_path, *POWER, "--simulations", 1, "--random-seed", 1) == 0
    assert computed[4:] == [0]


def test_the_table_sums_up_the_simulations():
    cell = Cell(SimulatedGroups("noise", (100, 100), 200, 90), "transposition")
    run = plan.Plan({"noise": [cell]}, (), 6, 0, None, {})
    values = [0.02, 0.05, 0.3, 0.5, 0.6, 0.93]
    (row,) = cell_rows(run, [{run.label(cell): (p, p - 0.01, 9, False)} for p in values])
    assert (row["simulations"], row["rejected"], row["rejected_strict"]) == (6, 1 / 6, 2 / 6)
    assert (row["mean_p"], row["mean_strict_p"]) == pytest.approx((0.4, 0.39))
    assert row["mean_p_se"] == pytest.approx(stats.sem(values))


def test_the_knock_out_reads_a_participant_level_folder(tmp_path, networks, capsys):
    assert replicate(tmp_path, *KNOCKOUT, networks) == 0
    assert "There are 10 networks" in capsys.readouterr().err
    rows = rows_of(tmp_path / "replication.tsv")
    assert {row["group_sizes"] for row in rows} == {"10/10", "10/10/10"}
    assert all(float(row["mean_p"]) > 0.9 for row in rows if row["knocked_out"] == "0")
    about = json.loads((tmp_path / "replication.json").read_text())
    assert (len(about["Sources"]), about["KnockedOutRegions"]) == (10, list(CLUSTERS[0]))
    assert "10/10, 12 regions, drop" in (tmp_path / "figures" / "knockout.svg").read_text()


def test_other_regions_make_saved_knock_outs_stale(tmp_path, networks):
    (tmp_path / "regions.txt").write_text("\n".join(reversed(CLUSTERS[0])))
    usual, own = (
        plan.plan_run(ReplicateSettings(folder=tmp_path, networks=networks, knockout_regions=file))
        for file in (None, tmp_path / "regions.txt")
    )
    assert own.networks.targets == tuple(range(29, 13, -1))
    saved = {usual.label(item): None for item in usual.lacking(0, {})}
    assert own.lacking(0, saved) == own.cells["knockout"]


def test_without_networks_the_knock_out_is_left_out_aloud(tmp_path, caplog):
    run = plan.plan_run(ReplicateSettings(folder=tmp_path))
    assert "knock-out is left out" in caplog.text
    assert run.simulations == 100
    assert run.cells == {n: cells_of(n) for n in EXPERIMENTS if n not in ("knockout", "time")}


def test_faults_are_explained_before_anything_is_written(tmp_path, networks, capsys):
    (tmp_path / "few.txt").write_text("other1\nother2\n")
    for options, code, words in [
        (("--experiments", "knockout"), 64, "Give --networks"),
        (("--atlas", "AAL"), 64, "Give --networks"),
        ((*POWER, "--networks", networks), 64, "Add knockout"),
        (("--experiments", "powre"), 64, "power"),
        (("--simulations", 0), 64, "from 1 to"),
        ((*KNOCKOUT, tmp_path), 66, "no participant-level results"),
        ((*KNOCKOUT, networks, "--atlas", "JHU"), 18, "atlas JHU"),
        ((*KNOCKOUT, networks, "--knockout-regions", tmp_path / "few.txt"), 65, "names 2 regions"),
    ]:
        assert replicate(tmp_path / "new", *options) == code
        assert words in capsys.readouterr().err
    assert replicate(tmp_path, *POWER) == 73
    assert [path.name for path in tmp_path.iterdir()] == ["few.txt"]


def test_the_options_load_no_science():
    code = "import sys, tlsm_bids.cli.tools; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_manual_names_every_option_and_experiment(capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args(["replicate", "--help"])
    words = capsys.readouterr().out.split()
    flags = {word for word in words if word.startswith("--") and word[-1].isalpha()} - {"--help"}
    docs = Path(__file__).parents[3] / "docs"
    manual = (docs / "simulations.md").read_text() + (docs / "options.md").read_text()
    assert len(flags) >= 8
    assert not [name for name in (*flags, *EXPERIMENTS) if f"`{name}" not in manual]
