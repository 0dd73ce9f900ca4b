"""Structural weights: as each tool saves them, and beside functional networks."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy.spatial.distance import squareform

from tests.inputs.loose_cohort import REGIONS, niistat_labels, put, simulate, tlsm_import
from tests.support import read, run, simulated_network, succeed
from tlsm_bids.cli import app, tools
from tlsm_bids.core.model.errors import DataError

#: Sparse and tied, and the last region has no connection at all.
COUNTS = np.pad(squareform(np.random.default_rng(0).choice([0, 0, 1, 2, 40, 900.0], 21)), (0, 1))


def imported(folder, **options):
    summary = tlsm_import(folder / "data", participants=put(folder / "p.csv", "id\n1\n"), **options)
    return summary, {p.name.split("stat-")[1]: np.load(p) for p in folder.glob("data/**/*.npy")}


@pytest.mark.parametrize("tool", ["MRtrix", "MRtrix's triangle", "DSI Studio"])
def test_weights_are_advised_and_then_kept_as_they_are(tmp_path, tool):
    if tool == "DSI Studio":
        names = np.frombuffer("\n".join(REGIONS).encode(), np.uint8)
        scipy.io.savemat(tmp_path / "1.mat", {"connectivity": COUNTS, "name": names}, format="4")
    else:
        values = COUNTS if tool == "MRtrix" else np.triu(COUNTS) + 77 * np.eye(8)
        header = "command_history: tck2connectome tracks.tck nodes.mif 1.csv  (version=3.0.4)"
        np.savetxt(tmp_path / "1.csv", values, "%d", ",", header=header)
    pattern = f"{tmp_path}/{{participant}}.{'mat' if tool == 'DSI Studio' else 'csv'}"
    with pytest.raises(DataError, match="--values weights"):
        imported(tmp_path, matrices=pattern)
    summary, stored = imported(tmp_path, matrices=pattern, values="weights")
    np.testing.assert_array_equal(stored["weights_relmat.npy"], COUNTS)
    assert "Warning" not in summary


def test_correlations_are_not_taken_for_weights(tmp_path):
    np.savetxt(tmp_path / "1.txt", -np.corrcoef(simulate()["01"].T))
    with pytest.raises(DataError, match="cannot be a weight"):
        imported(tmp_path, matrices=f"{tmp_path}/{{participant}}.txt", values="weights")


def test_niistats_dti_comes_beside_its_rest(tmp_path):
    r, density = np.corrcoef(simulate()["01"].T), COUNTS / 1e4
    content = {"dti_toy": {"r": density + np.eye(8), "label": niistat_labels()}}
    scipy.io.savemat(tmp_path / "1.mat", content)
    with pytest.raises(DataError, match="--values weights"):
        imported(tmp_path, niistat=tmp_path)
    scipy.io.savemat(
        tmp_path / "1.mat", {**content, "rest_toy": {"r": r, "label": niistat_labels()}}
    )
    assert "--values weights" in imported(tmp_path, niistat=tmp_path)[0]
    summary, stored = imported(tmp_path, niistat=tmp_path, values="weights")
    np.testing.assert_allclose(stored["weights_relmat.npy"], density)
    np.testing.assert_allclose(stored["correlation_relmat.npy"], r)
    assert "--distance rank" in summary


@pytest.mark.slow
def test_one_study_holds_both_and_each_is_analysed_as_what_it_is(tmp_path):
    """The score follows one structural edge. The last person has no functional network."""
    rng, score = np.random.default_rng(0), np.arange(21.0)
    pd.DataFrame({"id": range(21), "score": score}).to_csv(tmp_path / "p.csv", index=False)
    strengths = []
    for person in range(21):
        counts = squareform(rng.poisson(3, 120) * (rng.random(120) < 0.3) * 1.0)
        counts[0, 1] = counts[1, 0] = 2 * person + rng.poisson(3)
        strengths.append(np.log1p(counts[0, 1]))
        np.savetxt(tmp_path / f"w{person}.txt", counts)
        if person < 20:
            np.savetxt(tmp_path / f"r{person}.txt", simulated_network(rng))
    files = [f"{tmp_path}/{kind}{{participant}}.txt" for kind in "rw"]
    command = [tools, "import", tmp_path / "data", "--participants", tmp_path / "p.csv"]
    succeed(*command, "--matrices", files[0], "--weights", files[1])
    level = [app, tmp_path / "data", tmp_path / "out"]
    succeed(*level, "participant", "--no-reports")
    group = [*level, "group", "--no-reports", "--no-checks", "--score", "score", "--split", "none"]
    group += ["--permutations", 199, "--tests", "clsm", "omnibus"]
    for name, options, people in (("f", [], 20), ("s", ["--network", "weights"], 21)):
        succeed(*group, "--name", name, *options)
        results = read(tmp_path / "out" / "group" / name / "results.tsv")
        assert set(results.n) == {people} and results.p.notna().all()
    r = np.corrcoef(strengths, score)[0, 1]
    assert results.statistic[0] == pytest.approx(r * np.sqrt(19 / (1 - r**2)), rel=1e-4)
    methods = (tmp_path / "out" / "group" / "s" / "methods.md").read_text()
    assert "structural" in methods and "log(1 + w)" in methods and "orrelation" not in methods
    assert "the backbone" in methods and "its partner" not in methods
    assert run(*group, "--network", "weights", "--distance", "1-abs").code == 64
    assert "--network" in succeed(*command, "--matrices", files[1], "--values", "weights").err


def test_dsi_studios_counts_are_read_unless_another_measure_is_named(tmp_path):
    def weights(ending=""):
        scipy.io.savemat(tmp_path / "1.mat", saved, format="4")
        pattern = f"{tmp_path}/{{participant}}.mat{ending}"
        summary, stored = imported(tmp_path, matrices=pattern, values="weights")
        return summary, stored["weights_relmat.npy"]

    saved = {"dti_fa r2r": (COUNTS > 0) / 2, "number of tracts r2r": COUNTS, "qa r2r": COUNTS / 2}
    saved["name"] = np.frombuffer("\n".join(REGIONS).encode(), np.uint8)
    summary, network = weights()
    np.testing.assert_array_equal(network, COUNTS)
    assert "'number of tracts r2r' is used" in summary
    np.testing.assert_array_equal(weights("#qa r2r")[1], COUNTS / 2)
    with pytest.raises(DataError, match="no matrix 'md r2r'"):
        weights("#md r2r")
    del saved["number of tracts r2r"]
    with pytest.raises(DataError, match="several measures and no counts"):
        weights()


@pytest.mark.parametrize(("delimiter", "mark"), [("\t", ","), (";", "."), (",", ",")])
def test_counts_with_thousands_separators_are_not_read_as_decimals(tmp_path, delimiter, mark):
    def weights(values, spec):
        cells = [[f"{x:{spec}}".replace(",", mark) if x else "0" for x in row] for row in values]
        pd.DataFrame(cells).to_csv(tmp_path / "1.csv", sep=delimiter, header=False, index=False)
        pattern = f"{tmp_path}/{{participant}}.csv"
        return imported(tmp_path, matrices=pattern, values="weights")[1]["weights_relmat.npy"]

    with pytest.raises(DataError, match=r"could be 2\.7 or 2700\b"):
        weights(3 * COUNTS, ",.0f")
    np.testing.assert_array_equal(weights(1.125 * COUNTS % 100, ".3f"), 1.125 * COUNTS % 100)


def tabbed(path, rows):
    put(path, "".join("".join(f"{cell}\t" for cell in row) + "\n" for row in rows))


def test_dsi_studios_connectogram_is_read_without_its_sums(tmp_path):
    """Its rows are joined by name, and 1.125 among whole numbers is no thousand."""
    weights = np.where(COUNTS == 1, 1.125, COUNTS)
    names, turned = REGIONS[::-1], weights[::-1, ::-1]
    sums = np.maximum(2 * turned.sum(axis=0), 1)
    rows = [["data", "data", *sums], ["data", "data", *names]]
    rows += [[sums[at], names[at], *(f"{x:g}" for x in row)] for at, row in enumerate(turned)]
    tabbed(tmp_path / "1.txt", rows)
    options = {"matrices": f"{tmp_path}/{{participant}}.txt"}
    options["atlas_labels"] = put(tmp_path / "names.lst", "\n".join(REGIONS))
    with pytest.raises(DataError, match="--values weights"):
        imported(tmp_path, **options)
    stored = imported(tmp_path, **options, values="weights")[1]
    np.testing.assert_array_equal(stored["weights_relmat.npy"], weights)
    tabbed(tmp_path / "1.txt", rows[:-1])
    with pytest.raises(DataError, match=r"connectogram.*cut short"):
        imported(tmp_path, **options, values="weights")


@pytest.mark.parametrize("option", ["matrices", "timeseries"])
def test_dsi_studios_measures_by_region_are_no_network(tmp_path, option):
    measures = zip(["number of tracts", "span(mm)", "curl", "qa"], COUNTS, strict=False)
    tabbed(tmp_path / "1.txt", [["metrics", *REGIONS], *([name, *row] for name, row in measures)])
    with pytest.raises(DataError, match="tract-to-region"):
        imported(tmp_path, **{option: f"{tmp_path}/{{participant}}.txt"})


@pytest.mark.parametrize("pair", [(0, 3), (2, 5), (0, 7)])
@pytest.mark.parametrize("scale", [1, 0.37])
def test_an_empty_cell_is_named_as_one(tmp_path, pair, scale):
    counts = COUNTS * np.where(np.arange(8) * np.arange(8)[:, None], scale, 1)
    cells = [[f"{value:g}" for value in row] for row in counts]
    cells[pair[0]][pair[1]] = ""
    put(tmp_path / "1.csv", "\n".join(map(",".join, cells)))
    with pytest.raises(DataError, match=f"empty cell.* between {pair[0] + 1} and {pair[1] + 1}"):
        imported(tmp_path, matrices=tmp_path / "{participant}.csv", values="weights")


def test_sift2s_weights_are_not_taken_for_a_list_of_edges(tmp_path):
    history = "# command_history: tcksift2 tracks.tck fod.mif weights.txt  (version=3.0.4)\n"
    put(tmp_path / "1.txt", history + " ".join(map(str, np.linspace(0.2, 3, 28))))
    with pytest.raises(DataError, match=r"SIFT2's weight for each streamline.*tck2connectome"):
        imported(
            tmp_path, matrices=tmp_path / "{participant}.txt", values="weights", layout="upper-rows"
        )


def test_a_region_with_an_empty_column_and_a_full_row_is_not_dropped(tmp_path):
    np.save(tmp_path / "1.npy", np.where(np.arange(8) == 4, np.nan, COUNTS))
    with pytest.raises(DataError, match=r"empty cell.* between 1 and 5"):
        imported(tmp_path, matrices=tmp_path / "{participant}.npy", values="weights")
