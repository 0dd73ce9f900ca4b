"""How often the 95% interval of each kind of effect holds the truth.

python -m benchmarks.calibration.intervals [DATASETS [WORDS]]

Everything is simulated, and each place is named beforehand. The fitted models get a fifth as many
datasets. WORDS keeps only the rows whose names have them.
"""

import functools
import sys

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measuring import header, row
from benchmarks.memory_cohort import cohort_of, groups, networks_of, pairs, sized, statistic
from tlsm_bids import Design, Table, robust_slopes
from tlsm_bids.analysis.prediction.features import Dense
from tlsm_bids.analysis.prediction.tables import models_table
from tlsm_bids.core.inference.designs import moderated
from tlsm_plugins.statistics._shares import explained_share
from tlsm_plugins.statistics.predict import Gains

#: By name: whether the noise is skewed, and its SD where the cause is greatest.
NOISES = {
    "Normal": (False, 1),
    "Skewed": (True, 1),
    "SD × 3": (False, 3),
    "SD ÷ 2": (False, 0.5),
    "Skewed, SD × 2": (True, 2),
}
#: The SDs of the 30 features behind a Gram matrix. A few of them dominate, as in real diagrams.
SPECTRUM = 1 / np.arange(1, 31) ** 0.75


def noise(rng, kind, cause, width=()):
    """Noise of mean 0, whose SD changes as `cause` goes from 0 to 1."""
    (is_skewed, most), shape = NOISES[kind], (len(cause), *width)
    values = rng.exponential(size=shape) - 1 if is_skewed else rng.normal(size=shape)
    return (values.T * (1 + (most - 1) * cause)).T


def extremity(values):
    return np.minimum(np.abs(values) / 2, 1)


def ends(effect):
    return effect.low, effect.high


def damage(lesioned, people, graded=False):
    """A score that follows one place's damage, and lesion volume, which is held fixed."""

    def dataset(rng, kind, size):
        root = np.sort(rng.gamma(6, 0.5, people))
        hit = np.argsort(root + rng.normal(size=people))[-lesioned:]
        load = np.zeros(people)
        load[hit] = rng.beta(0.7, 1.3, lesioned) if graded else 1
        score = 1.5 * size * load + root + noise(rng, kind, load)
        design = Design(values=score, covariates=np.column_stack([root, root**2, root**3]))
        return *ends(robust_slopes(load[:, None], design, step="lost").at(0)), 1.5 * size

    return dataset


def damage_and_groups(rng, kind, size):
    """Three tenths of the spared are in the second group, and as many or 80% of the lesioned."""
    lesioned = np.arange(100) < 10
    design = groups(rng.random(100) < 0.3 + 0.5 * size * lesioned)
    return *ends(robust_slopes(lesioned[:, None], design, step="lost").at(0)), 0.5 * size


def edge_and_score(people, sessions=1, sites=1, missing=0.0):
    """The score's slope on an edge of SD 1. A person's errors drift over their sessions."""

    def dataset(rng, kind, size):
        rows = people * sessions
        block = np.arange(rows) // sessions if sessions > 1 else np.arange(rows) % sites
        age, own = rng.normal(size=(2, rows))
        edge = 0.6 * age + 0.8 * own
        errors = noise(rng, kind, extremity(own)).reshape(people, sessions).cumsum(axis=1).ravel()
        score = 0.6 * size * edge + age + rng.normal(size=rows)[block] + errors
        design = Design(values=score, covariates=age[:, None], blocks=block, repeated=sessions > 1)
        edge[rng.random(rows) < missing] = np.nan
        return *ends(robust_slopes(edge[:, None], design).at(0)), 0.6 * size

    return dataset


def two_groups(rng):
    design = sized(36, 12, covariates=rng.normal(size=(48, 2)))
    return design, design.values, design.values


def three_groups(rng):
    design = sized(24, 16, 12)
    return design, (design.values == 1) * 1.0, design.values / 2


def paired(rng):
    design = pairs(20)
    return design, design.values, design.values


def changes(rng):
    score = rng.normal(size=30)
    return Design(values=score, change=True), score / 2, extremity(score)


def scores(rng):
    age, own = rng.normal(size=(2, 50))
    design = Design(values=age + own, covariates=age[:, None], blocks=np.arange(50) % 3)
    return design, design.values / 2, extremity(own)


def moderator(rng):
    score, second = rng.normal(size=60), np.arange(60) < 24
    design = moderated(Design(values=score), "m", np.where(second, "b", "a").tolist())
    return design, score * second, second * 1.0


def sessions(rng):
    score = (rng.normal(size=(20, 3)) + np.outer(rng.normal(size=20), [-1, 0, 1])).ravel()
    return (
        Design(values=score, blocks=np.arange(60) // 3, repeated=True),
        score / 2,
        extremity(score),
    )


def outcomes(rng, kind, make, width):
    """A design, what a feature follows in it, and the features' noise."""
    design, cause, spread = make(rng)
    errors = noise(rng, kind, spread, (width,))
    if design.repeated:
        errors = errors.reshape(-1, 3, width).cumsum(axis=1).reshape(-1, width) / 1.5
    if design.blocks is not None:
        errors = errors + rng.normal(size=errors.shape)[design.blocks]
    return design, cause, errors


def difference(make):
    def dataset(rng, kind, size):
        design, cause, errors = outcomes(rng, kind, make, 1)
        return *ends(robust_slopes(size * cause[:, None] + errors, design).at(0)), size

    return dataset


def share(make, spectrum=SPECTRUM):
    def features(rng, kind, size):
        design, cause, errors = outcomes(rng, kind, make, len(spectrum))
        signal = size * np.outer(cause, SPECTRUM)
        signal = np.pad(signal, ((0, 0), (0, len(spectrum) - len(SPECTRUM))))
        return design, signal, signal + errors * spectrum

    @functools.cache
    def truth(kind, size):
        """The ratio of the two sums of squares, over cohorts of their own."""
        rng = np.random.default_rng(1)
        cohorts = (features(rng, kind, size) for _ in range(500 if size else 1))
        sums = [[np.square(d.residualise(own)).sum() for own in both] for d, *both in cohorts]
        return np.divide(*np.sum(sums, axis=0))

    def dataset(rng, kind, size):
        design, _, values = features(rng, kind, size)
        return *ends(explained_share(values @ values.T, design)), truth(kind, size)

    return dataset


@functools.cache
def mean_distance(kind):
    values = noise(np.random.default_rng(1), kind, np.zeros(200_000), SPECTRUM.shape) * SPECTRUM
    return np.linalg.norm(values, axis=1).mean()


def spread(rng, kind, size):
    """The second group is half as wide again, or as the noise makes it."""
    design = sized(30, 20)
    values = noise(rng, kind, design.values, SPECTRUM.shape) * SPECTRUM
    values *= 1 + size * design.values[:, None] / 2
    found = statistic("dispersion").prepare(cohort_of(gram=values @ values.T), design).effect()
    return *ends(found), mean_distance(kind) * (NOISES[kind][1] * (1 + size / 2) - 1)


def predictable(rng, kind, size, people):
    """45 features with three common factors, of which the score follows the first."""
    factors = rng.normal(size=(people, 3))
    values = np.repeat(factors, 15, axis=1) + rng.normal(size=(people, 45))
    return values / 10, size * factors[:, 0] + noise(rng, kind, extremity(factors[:, 0]))


def held_out_correlation(rng, kind, size):
    """The truth is what scikit-learn's fits to as many people reach in 2,000 new ones."""
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import SVR

    (values, score), (new, actual) = (predictable(rng, kind, size, n) for n in (60, 2000))
    cohort = cohort_of(networks=networks_of(values), seed=int(rng.integers(2**31)))
    found = statistic("mlsm:features=edges").prepare(cohort, Design(values=score)).effect()
    fold, reached = np.random.default_rng(cohort.seed).permutation(60) % 5, []
    for training in (fold != own for own in range(5) if size):
        model = make_pipeline(StandardScaler(), SVR(kernel="linear", C=1 / 45))
        model.fit(values[training], score[training] / score[training].std())
        reached.append(np.corrcoef(model[0].transform(new) @ model[1].coef_[0], actual)[0, 1])
    return *ends(found), np.mean(reached or 0)


def gain(rng, kind, size):
    """The truth is the gain, in 2,000 new people, of the model that is fitted to everyone."""
    (values, score), (new, actual) = (predictable(rng, kind, size, n) for n in (60, 2000))
    design, cohort = Design(values=score), cohort_of(loads=values, seed=int(rng.integers(2**31)))
    gains = Gains(statistic("predict:repeats=1"), {"x": Dense(values)}, False, cohort, design, ())
    views = Table({"view": ["x"], "p": [1.0], "p_corrected": [1.0]})
    found = models_table(gains.held_out, views, design, cohort.seed).rows()[1]
    model = gains.fit(["x"])["x"]
    predicted = model.coefficients[0] + Dense(new).apply(model.arrays)[0]
    predicted = np.clip(predicted, score.min(), score.max())
    errors = [np.square(actual - own).mean() for own in (score.mean(), predicted)]
    return found["gain_low"], found["gain_high"], (errors[0] - errors[1]) / actual.var()


EFFECTS = {
    "Lesioned minus spared: 5 of 60": damage(5, 60),
    "Lesioned minus spared: 10 of 100": damage(10, 100),
    "Lesioned minus spared: 30 of 100": damage(30, 100),
    "Per region lost: 15 of 80 have a load": damage(15, 80, graded=True),
    "Share in a group: 10 of 100 lesioned": damage_and_groups,
    "Per SD of an edge: 25 people": edge_and_score(25),
    "Per SD of an edge: 60 people at 4 sites, a fifth missing": edge_and_score(60, 1, 4, 0.2),
    "Per SD of an edge: 20 people, 3 sessions": edge_and_score(20, 3),
    "Difference: groups of 36 and 12": difference(two_groups),
    "Difference: widest of three groups": difference(three_groups),
    "Difference: 20 pairs of sessions": difference(paired),
    "Difference in slope: a moderator, 60 people": difference(moderator),
    "Share of variance: groups of 36 and 12": share(two_groups),
    "Share of variance: the same, in 500 equal features": share(two_groups, np.full(500, 0.2)),
    "Share of variance: three groups": share(three_groups),
    "Share of variance: a score, 50 people at 3 sites": share(scores),
    "Share of variance: 20 pairs of sessions": share(paired),
    "Share of variance: change in 30 people": share(changes),
    "Share of variance: a moderator, 60 people": share(moderator),
    "Share of variance: 20 people, 3 sessions": share(sessions),
    "`dispersion`: groups of 30 and 20": spread,
    "`mlsm`: 60 people": held_out_correlation,
    "`predict`: 60 people": gain,
}
FITTED = (held_out_correlation, gain)


def coverage(name, kind, size, datasets):
    """The share of datasets whose interval holds the truth. `size` is 0 for no effect, or 1."""
    rng = np.random.default_rng([list(EFFECTS).index(name), list(NOISES).index(kind), size])
    low, high, truth = np.array([EFFECTS[name](rng, kind, size) for _ in range(datasets)]).T
    return np.mean((low <= truth) & (truth <= high))


def main(datasets=1000, words=""):
    header("Effect", *NOISES)
    for name in (name for name in EFFECTS if words in name):
        count = max(int(datasets) // (5 if EFFECTS[name] in FITTED else 1), 1)
        kinds = list(NOISES)[: 1 if EFFECTS[name] is damage_and_groups else None]
        cells = [
            ", ".join(f"{100 * coverage(name, kind, size, count):.1f}" for size in (0, 1))
            for kind in kinds
        ]
        row(name, *cells, *[""] * (len(NOISES) - len(kinds)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
