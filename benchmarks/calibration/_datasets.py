"""Simulated scores and designs on a pool's scans: the nulls, and the planted effects."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import zscore

from benchmarks.calibration._pools import COPIES


@dataclass(frozen=True)
class Dataset:
    """What a user would have, and the options that ask their question."""

    #: Scans of the pool: (people,), or (sessions, people).
    scans: np.ndarray
    #: The score table. A column has a value for each person, or has the shape of `scans`.
    columns: dict
    options: dict = field(default_factory=dict)
    #: If given, each person's features lie this many times as far from the mean.
    spreads: np.ndarray | None = None


@dataclass(frozen=True)
class Scenario:
    """Makes datasets from a pool and a random generator."""

    words: str
    make: Callable
    #: The pool of BOLD networks that it draws from.
    variant: str = "plain"
    #: The sources that it applies to; empty for all.
    sources: tuple = ()
    #: Whether it is a null only for the tests that hold strength fixed.
    follows_strength: bool = False


def _size(pool, scans):
    return zscore(np.cbrt(pool.volumes[scans]))


def _growing_noise(pool, scans, rng):
    """Noise whose variance is in proportion to lesion volume."""
    return rng.normal(size=len(scans)) * np.sqrt(pool.volumes[scans] / pool.volumes[scans].mean())


def _score(of):
    def make(pool, rng):
        scans = pool.draw(rng)
        return Dataset(scans, {"score": of(pool, scans, rng)})

    return make


def _following(cause):
    """A score that correlates 0.7 with its cause."""
    return _score(lambda pool, scans, rng: zscore(cause(pool, scans)) + rng.normal(size=len(scans)))


def _grouped(pool, rng, shares, spreads, count=None):
    """Scans, their groups, and their spreads.

    BOLD networks are scaled about their mean. Lesions cannot be, so there the groups that are to
    vary more tend to have the larger lesions.
    """
    scans = pool.draw(rng, count)
    ends = np.cumsum(shares) / sum(shares) * len(scans)
    group = np.searchsorted(ends, np.arange(len(scans)), side="right")
    names, own = np.array(list("abc"))[group], np.array(spreads)[group]
    if pool.is_bold:
        # Parts of one centred sample have opposite means, which random signs remove.
        return scans, names, own * rng.choice([-1, 1], len(scans))
    rising = np.argsort(_size(pool, scans) + rng.normal(size=len(scans)))
    return scans[rising], names[np.argsort(own, kind="stable")], None


def _groups(shares, spreads, count=None):
    def make(pool, rng):
        scans, names, own = _grouped(pool, rng, shares, spreads, count)
        return Dataset(scans, {"score": names}, spreads=own)

    return make


def _side(pool, scans, rng):
    left = pool.sides[scans] == "left"
    return 2 * left + (1 + left) * rng.normal(size=len(scans))


def _strength(pool, scans):
    return np.array([pool.strength[scan]["mean_strength"] for scan in scans])


def _curved(pool, rng):
    scans = pool.draw(rng, 32)
    score = zscore(np.tanh(_strength(pool, scans))) + 0.5 * rng.normal(size=len(scans))
    return Dataset(scans, {"score": score})


def _shuffled_nihss(pool, rng):
    scans = pool.draw(rng, among=~np.isnan(pool.nihss))
    scans = scans[np.argsort(pool.volumes[scans])]
    order = np.argsort(np.arange(len(scans)) // 4 + rng.random(len(scans)))
    return Dataset(scans, {"score": pool.nihss[scans][order]})


def _ceiling(pool, scans, rng):
    score = 0.7 * rng.normal(size=len(scans)) - _size(pool, scans)
    return np.minimum(score, np.quantile(score, 0.6))


def _sites(pool, rng):
    """Real or simulated sites, which differ in their scans and in the score's mean and spread."""
    scans = pool.draw(rng)
    if pool.sites is not None:
        site = rng.permutation(6)[np.unique(pool.sites, return_inverse=True)[1][scans]]
        score = site / 2 + (1 + site / 5) * rng.normal(size=len(scans))
        return Dataset(scans, {"score": score, "site": pool.sites[scans]}, {"blocks": "site"})
    feature = zscore(_strength(pool, scans)) if pool.is_bold else _size(pool, scans)
    blurred = feature + rng.normal(size=len(scans))
    site = np.digitize(blurred, np.quantile(blurred, [0.5, 0.8]))
    score = site + (1 + site / 2) * rng.normal(size=len(scans))
    return Dataset(scans, {"score": score, "site": np.array(list("abc"))[site]}, {"blocks": "site"})


def _visits(pool, rng, sessions, people):
    """(sessions, people) scans. A lesion's visits are other real lesions, growing or shrinking."""
    if pool.is_bold:
        by_session = np.arange(len(pool.person)).reshape(COPIES, -1)
        chosen = np.linspace(0, COPIES - 1, sessions).astype(int)
        return by_session[chosen][:, rng.permutation(by_session.shape[1])[:people]]
    scans = pool.draw(rng, min(sessions * people, len(pool.person) // sessions * sessions))
    scans = scans.reshape(sessions, -1)
    rising = pool.volumes[scans] * rng.choice([-1, 1], scans.shape[1])
    return np.take_along_axis(scans, np.argsort(rising, axis=0), axis=0)


def _paired(pool, rng):
    scans = rng.permuted(_visits(pool, rng, 2, pool.people // 2), axis=0)
    return Dataset(scans, {}, {"paired": ("1", "2")})


def _change(of_strength):
    def make(pool, rng):
        before, after = scans = _visits(pool, rng, 2, pool.people)
        if of_strength:
            change = zscore(_strength(pool, after) - _strength(pool, before))
            change += rng.normal(size=len(after))
        else:
            noise = _growing_noise(pool, scans[rng.integers(2)], rng)
            change = _size(pool, after) - _size(pool, before) / 2 + noise
        first = rng.normal(size=len(after))
        return Dataset(scans, {"score": np.array([first, first + change])}, {"paired": ("1", "2")})

    return make


def _repeated(pool, rng):
    scans = _visits(pool, rng, COPIES, 20)
    level, rate = rng.normal(size=(2, scans.shape[1]))
    score = 2 * level + np.outer(range(COPIES), 1 + rate) + rng.normal(size=scans.shape)
    return Dataset(scans, {"score": score}, {"repeated": True})


def _moderating_group(pool, rng):
    scans, names, spreads = _grouped(pool, rng, (3, 1), (1, 2))
    score = (names == "b") + rng.normal(size=len(scans))
    return Dataset(scans, {"score": score, "group": names}, {"moderator": "group"}, spreads)


def _moderating_volume(pool, rng):
    scans = pool.draw(rng)
    score = zscore(pool.volumes[scans]) + rng.normal(size=len(scans))
    return Dataset(scans, {"score": score}, {"moderator": "lesion_volume"})


_BOTH_SIDES = ("BOLD", "sites", "spared", "disconnection", "acute", "tracts")
NULLS = {
    "Few+": Scenario("1 in 4 are a group with 1.5 times the spread", _groups((1, 3), (1.5, 1))),
    "Few−": Scenario("1 in 4 are a group with 2/3 of the spread", _groups((1, 3), (1, 1.5))),
    "Three": Scenario(
        "Groups of 1:2:3, with 1.5, 1.2 and 1 times the spread", _groups((1, 2, 3), (1.5, 1.2, 1))
    ),
    "Small": Scenario(
        "6 people with 1.5 times the spread, against 10",
        _groups((6, 10), (1.5, 1), 16),
        sources=("BOLD", "sites", "chronic"),
    ),
    "Spread": Scenario(
        "The score follows the cube root of volume, and its spread and the networks' grow with it",
        _score(lambda pool, scans, rng: _size(pool, scans) + _growing_noise(pool, scans, rng)),
        "spread",
    ),
    "Volume": Scenario("The score follows volume", _following(lambda p, scans: p.volumes[scans])),
    "Root": Scenario("The score follows the cube root of volume", _following(_size)),
    "Side": Scenario(
        "The score is higher, and twice as spread, with a left lesion",
        _score(_side),
        sources=_BOTH_SIDES,
    ),
    "Strength": Scenario(
        "The score follows overall strength",
        _following(_strength),
        sources=("BOLD", "sites", "spared"),
        follows_strength=True,
    ),
    "Curve": Scenario(
        "32 people who differ widely in strength, with a score that follows it closely, in a curve",
        _curved,
        "strength",
        sources=("BOLD",),
        follows_strength=True,
    ),
    "NIHSS": Scenario(
        "The real NIHSS, shuffled among four neighbours in volume",
        _shuffled_nihss,
        sources=_BOTH_SIDES,
    ),
    "Ceiling": Scenario(
        "The score falls with volume, and 40% are at its ceiling", _score(_ceiling)
    ),
    "Blocks": Scenario("`--blocks`: sites that differ in scans, score and spread", _sites),
    "Paired": Scenario("`--paired`: two sessions in random order", _paired, "sessions"),
    "Change": Scenario(
        "`--paired` with a score, whose change follows both volumes, and its spread one of them",
        _change(False),
        "sessions",
    ),
    "Change S": Scenario(
        "The same, but it follows the change in strength",
        _change(True),
        "sessions",
        sources=("BOLD", "sites"),
        follows_strength=True,
    ),
    "Repeat": Scenario(
        "`--repeated`: 20 people in 4 sessions, each at a rate of their own", _repeated, "sessions"
    ),
    "Mod G": Scenario(
        "`--moderator` is a group of 1 in 4, with twice the spread", _moderating_group
    ),
    "Mod V": Scenario(
        "`--moderator lesion_volume`, which the score follows", _moderating_volume, "spread"
    ),
}


def _planted_ring(pool, scans, rng):
    return 2.5 * pool.planted[scans] + rng.normal(size=len(scans))


def _planted_voxel(overlap, effect):
    """The score follows damage to a voxel that about `overlap` people share."""

    def make(pool, rng):
        scans = pool.draw(rng, len(pool.person))
        lesions = pool.store.masks(scans)
        excess = lesions.overlap() - overlap
        distance = np.where(excess < 0, len(scans) - excess, excess)
        voxel = rng.choice(np.flatnonzero(distance == distance.min()))
        lesioned = np.array([voxel in own for own in lesions.voxels])
        return Dataset(scans, {"score": effect * lesioned + rng.normal(size=len(scans))})

    return make


def _planted_cut(pool, scans, rng):
    """The score follows the loss of one edge's streamlines, in a fifth to a half of the people."""
    edges = pool.store.networks[scans].reshape(len(scans), -1)
    is_cut = edges < edges.max(axis=0)
    edge = rng.choice(np.flatnonzero(np.abs(is_cut.mean(axis=0) - 0.35) <= 0.15))
    return zscore(-np.log1p(edges[:, edge])) + rng.normal(size=len(scans))


EFFECTS = {
    "Cut edge": Scenario("The score follows the streamlines cut at one edge", _score(_planted_cut)),
    "Ring": Scenario(
        "Six edges are 0.5 stronger in half of the people, who score 2.5 SD higher",
        _score(_planted_ring),
        "planted",
    ),
    **{
        f"{overlap} lesioned": Scenario(
            f"Those lesioned at one voxel, {overlap} people, score {effect:g} SD higher",
            _planted_voxel(overlap, effect),
        )
        for overlap, effect in ((10, 2), (15, 1.5), (25, 1.25))
    },
}
