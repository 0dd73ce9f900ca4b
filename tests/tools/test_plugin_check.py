"""``tlsm plugins check``: our own stages pass it, and each fault fails the check that is for it."""

import pytest

from tests.support import run
from tlsm_bids.cli import tools
from tlsm_bids.core.stages.registry import Registry

FAULTY = """
import itertools
import numpy as np
from tlsm_bids import *

calls = itertools.count()

class Sound(Statistic):
    name, reads, accepts = "sound", "networks", frozenset({"two-groups", "continuous"})

    def feature(self, cohort, design):
        return np.nanmean(cohort.edges, axis=1)

    def prepare(self, cohort, design):
        feature = self.feature(cohort, design)
        return lambda orders: np.abs(design.values[orders] @ (feature - feature.mean()))

def statistic(name, feature=Sound.feature, **more):
    return type(name, (Sound,), {"name": name, "feature": feature, **more})

def ring(self, cohort, design):
    ring = [cohort.regions.index(f"area{number}_L") for number in range(4)]
    return cohort.networks[:, ring, np.roll(ring, 1)].sum(axis=1)

def by_labels(self, cohort, design):
    edges = np.nan_to_num(cohort.edges)
    edges = (edges - edges.mean(axis=0)) / edges.std(axis=0)
    return edges @ (design.values @ edges)

def batch(self, cohort, design):
    return lambda orders: design.values[orders[:, 0]] + len(orders)

def first_half(self, cohort, design):
    return lambda orders: (orders < 24) @ np.nanmean(cohort.edges, axis=1)

def mean(cohort):
    return np.nanmean(cohort.edges, axis=1)

def only_for(count, faulty):
    def feature(self, cohort, design):
        return faulty(self, cohort, design) if len(design.levels) == count else mean(cohort)

    return feature

class FiveViews(Evaluator):
    view_names = tuple("abcde")

    def __init__(self, cohort, design):
        edges = np.nan_to_num(cohort.edges)
        edges = (edges - edges.mean(axis=0)) / edges.std(axis=0)
        self.values = design.values
        self.chosen = edges[:, np.argsort(np.abs(design.values @ edges))[-5:]]

    def __call__(self, orders):
        return np.abs(self.values[orders] @ self.chosen)

class Totals(Kernel):
    name = "totals"

    def fit(self, diagrams):
        totals = np.array([len(diagram) for diagram in diagrams], dtype=float)
        return Embedding(np.outer(totals, totals))

class Leaky(Totals):
    name = "leaky"

    def transform(self, diagrams, fitted):
        return 2 * self.fit([*diagrams, *fitted]).grams[:, : len(diagrams), len(diagrams) :]

class Running(Kernel):
    name = "running"

    def fit(self, diagrams):
        totals = np.cumsum([len(diagram) for diagram in diagrams])
        return Embedding(np.outer(totals, totals))

class Seeded(Measure):
    name, kind = "seeded", NetworkKind(name="seeded", words="r")

    def estimate(self, series):
        return np.corrcoef((series.values + series.values[:, :1]).T)

class FirstRow(Filtration):
    name, dimensions = "firstrow", (0,)

    def diagram(self, distances, dimension):
        return Diagram([[0, distances[0].max()]], 0)

class Rolled(View):
    name, lies_on = "rolled", "edges"

    def vector(self, person):
        return np.roll(person.edges, 1)

class Noisy(Summary):
    name = "noisy"

    def summarise(self, cohort, design):
        return Extras({"noise": Table({"noise": np.random.default_rng().normal(size=3)})})

@hookimpl
def tlsm_statistics():
    return [
        Sound,
        statistic("nan", lambda self, cohort, design: cohort.edges.mean(axis=1)),
        statistic("batch", prepare=batch),
        statistic("rows", prepare=first_half),
        statistic("moderator", accepts=Sound.accepts | {"covariates", "interaction"}),
        statistic("counting", lambda self, cohort, design: mean(cohort) * (1 + next(calls))),
        statistic("cumulative", lambda self, cohort, design: np.cumsum(mean(cohort))),
        statistic("firstedge", lambda self, cohort, design: np.nan_to_num(cohort.edges[:, 0])),
        statistic("dipping", by_labels),
        statistic("confounded", ring, accepts=Sound.accepts | {"covariates"}),
        statistic("groupdipping", only_for(2, by_labels)),
        statistic("numericorder", only_for(0, lambda self, cohort, _: np.cumsum(mean(cohort)))),
        statistic("strength", accepts=Sound.accepts | {"covariates"}),
        statistic("viewdipping", prepare=lambda self, cohort, design: FiveViews(cohort, design)),
        statistic("boastful", ring, allows_unequal_spread=True),
    ]

tlsm_kernels = hookimpl(lambda: [Totals, Leaky, Running])
tlsm_views = hookimpl(lambda: [Rolled])
tlsm_measures = hookimpl(lambda: [Seeded])
tlsm_filtrations = hookimpl(lambda: [FirstRow])
tlsm_summaries = hookimpl(lambda: [Noisy])
"""
#: By stage: the one check that it fails, and words of the message.
FAULTS = {
    "nan": ("contract", "It returned NaN"),
    "batch": ("contract", "other draws in its batch"),
    "rows": ("contract", "two rows of the same group"),
    "moderator": ("contract", "With a moderator"),
    "leaky": ("contract", "transform(fitted, fitted)"),
    "counting": ("repeatability", "A second run"),
    "noisy": ("repeatability", "A second run"),
    "cumulative": ("order of people", "In another order"),
    "running": ("order of people", "In another order"),
    "firstedge": ("order of regions", "In another order"),
    "rolled": ("order of regions", "In another order"),
    "seeded": ("order of regions", "In another order"),
    "firstrow": ("order of regions", "In another order"),
    "dipping": ("false positives", "with no effect"),
    "confounded": ("false positives", "with a confound"),
    "groupdipping": ("false positives", "with no effect (two groups)"),
    "numericorder": ("order of people", "In another order"),
    "strength": ("false positives", "with a confound"),
    "viewdipping": ("false positives", "with no effect"),
    "boastful": ("false positives", "with unequal spread"),
}


def check(*arguments):
    return run(tools, "plugins", "check", *arguments)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    path = tmp_path_factory.mktemp("check") / "faulty.py"
    path.write_text(FAULTY)
    return path


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_fails_its_own_check_and_no_other(faulty, name):
    expected, words = FAULTS[name]
    datasets = 300 if expected == "false positives" else 10
    done = check(faulty, "--stage", name, "--null-datasets", datasets)
    assert done.code == 1, done.out + done.err
    (failed,) = (line for line in done.out.splitlines() if "FAILED" in line)
    assert expected in failed and words in failed
    assert done.out.endswith(f"Failed: {name} ({expected}).\n")


def test_a_file_alone_checks_each_of_its_stages_and_no_other(faulty):
    done = check(faulty, "--null-datasets", 10)
    checked = {line.split()[1] for line in done.out.split("\n\n")[0].splitlines() if line[0] != " "}
    assert checked == {*FAULTS, "sound", "totals"}
    assert "sound (" not in done.out and "totals (" not in done.out


def test_what_cannot_be_checked_is_an_error(tmp_path):
    (tmp_path / "broken.py").write_text("import nothing_of_the_kind")
    done = check(tmp_path / "broken.py")
    assert done.code == 70 and "nothing_of_the_kind" in done.err
    assert check(tmp_path / "absent.py").code == 66
    assert check().code == check("--stage", "unheard").code == 64
    assert check("--stage", "heat", "--null-datasets", 0).code == 64


@pytest.mark.slow
def test_our_own_stages_pass(one_noisy_copy):
    # These fit many models, so they get fewer folds, resamples and datasets.
    costly = {"mlsm": "mlsm:folds=2", "predict": "predict:folds=2,repeats=1"}
    costly["clusters"] = "clusters:most=2,resamples=2"
    own = {entry.stage_class.name for entry in Registry.load().entries if entry.source.built_in}
    for specs, datasets in ((sorted(own - costly.keys()), 20), (costly.values(), 10)):
        done = check("--stage", *specs, "--null-datasets", datasets)
        assert done.code == 0, done.out.splitlines()[-1] + done.err + done.out
        assert done.out.count("passed  contract") >= len(specs)
