"""One simulated cohort, brought in by every route and shuffled, through both levels."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

from tests.inputs.loose_cohort import giga_run, niistat_labels, put, simulate, xcp_d_run
from tests.inputs.saved_forms import FORMS
from tlsm_bids.cli import app, tools

SERIES = simulate(people=8, volumes=60, regions=30)
NAMES = [f"Region{chr(97 + n // 2)}_{'LR'[n % 2]}" for n in range(30)]
SCORES = dict(zip(SERIES, [12.5, 80.25, 33.0, 61.5, 97.0, 45.5, 70.0, 8.75], strict=True))


def shuffled(items, seed):
    items = list(items)
    return [items[index] for index in np.random.default_rng(seed).permutation(len(items))]


def table(folder, form, seed, name=str):
    rows = [[SCORES[person], name(person)] for person in shuffled(SERIES, seed)]
    (folder / "scores").write_bytes(FORMS[form]([["Naming", "Subject"], *rows]))
    return str(folder / "scores")


def imported(folder, scores, *options):
    assert tools.main(["import", str(folder / "data"), "--participants", scores, *options]) == 0
    return []


def plain_series(folder, *options):
    for person, series in SERIES.items():
        np.save(folder / f"{person}.npy", series)
    pattern = ["--timeseries", f"{folder}/{{participant}}.npy", "--layout", "time-by-regions"]
    return imported(folder, table(folder, "tsv", 0), *pattern, *options)


def named_series(folder):
    return plain_series(folder, "--columns", str(put(folder / "columns.txt", "\n".join(NAMES))))


def transposed_series_with_columns(folder):
    order = shuffled(range(30), 1)
    for person, series in SERIES.items():
        scipy.io.savemat(folder / f"s{int(person)}.mat", {f"v{person}": series[:, order].T})
    columns = put(folder / "columns.txt", "\n".join(NAMES[index] for index in order))
    pattern = ["--timeseries", f"{folder}/s{{participant}}.mat", "--columns", str(columns)]
    return imported(folder, table(folder, "xlsx-title", 1), *pattern)


def fisher_z_each_in_its_own_order(folder):
    for person, series in SERIES.items():
        z = pd.DataFrame(np.arctanh(np.corrcoef(series.T) - np.eye(30)), NAMES, NAMES)
        z = z.loc[shuffled(NAMES, int(person)), shuffled(NAMES, 50 + int(person))]
        z.to_csv(folder / f"{person}.csv", sep=";", decimal=",")
    pattern = ["--matrices", f"{folder}/{{participant}}.csv", "--values", "fisher-z"]
    return imported(folder, table(folder, "semicolons-decimal-comma", 2, int), *pattern)


def stack_of_triangles(folder):
    stack = [np.tril(np.corrcoef(SERIES[person].T)) for person in shuffled(SERIES, 3)]
    np.save(folder / "stack.npy", np.stack(stack, axis=2))
    stacked = ["--matrices", str(folder / "stack.npy"), "--in-order", "people"]
    return imported(folder, table(folder, "utf-16", 3), *stacked)


def niistat(folder):
    for person, series in SERIES.items():
        order = shuffled(range(30), int(person))
        labels = [niistat_labels(NAMES)[index] for index in order]
        rest = {"r": np.corrcoef(series[:, order].T), "label": labels}
        scipy.io.savemat(folder / f"M{person}.mat", {"rest_jhu": rest})
    return imported(folder, table(folder, "xlsx", 4, "M{}.mat".format), "--niistat", str(folder))


def xcp_d(folder):
    for person, series in SERIES.items():
        order = shuffled(range(30), int(person))
        xcp_d_run(folder / "data", person, series[:, order], regions=[NAMES[n] for n in order])
    return ["--phenotype", table(folder, "bom", 5, int)]


def giga_connectome(folder):
    for person, series in SERIES.items():
        giga_run(folder / "data", person, series, atlas="Own30Parcels")
    return ["--phenotype", table(folder, "windows-1252", 6)]


def result_of(route, folder):
    options = route(folder)
    common = [str(folder / "data"), str(folder / "out"), "--no-reports", "--nprocs", "1"]
    assert app.main([*common[:2], "participant", *common[2:]]) == 0
    group = ["--score", "naming", "--name", "main", "--no-checks", *options]
    assert app.main([*common[:2], "group", *common[2:], *group]) == 0
    return pd.read_csv(folder / "out/group/main/results.tsv", sep="\t").iloc[0]


@pytest.fixture(scope="module")
def references(tmp_path_factory):
    """Names give the regions partners, and so give the test a further view."""
    routes = (plain_series, named_series)
    return {route: result_of(route, tmp_path_factory.mktemp("plain")) for route in routes}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("route", "like"),
    [
        (transposed_series_with_columns, named_series),
        (fisher_z_each_in_its_own_order, named_series),
        (stack_of_triangles, plain_series),
        (niistat, named_series),
        (xcp_d, named_series),
        (giga_connectome, plain_series),
    ],
)
def test_every_route_gives_the_same_result(route, like, references, tmp_path):
    result, reference = result_of(route, tmp_path), references[like]
    assert reference["statistic"] > 0 and result["n"] == 8
    assert result["statistic"] == pytest.approx(reference["statistic"], rel=1e-9)
    assert result["p"] == reference["p"]
