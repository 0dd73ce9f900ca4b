"""A plugin's stages can be tested on arrays, with no dataset and no installation."""

import numpy as np
import pytest
from scipy.stats import energy_distance

import tlsm_bids
from tlsm_example import BarSummary, Energy, Neighbours


def test_energy_of_single_bars_equals_scipys():
    lengths = np.random.default_rng(0).uniform(size=12)
    diagrams = [tlsm_bids.Diagram([[0, length]]) for length in lengths]
    outcome = tlsm_bids.compare(diagrams, list("aaaaabbbbbbb"), test=Energy(), kernel=BarSummary())
    assert outcome.statistic == pytest.approx(energy_distance(lengths[:5], lengths[5:]) ** 2)
    assert (outcome.exact, outcome.permutations) == (True, 792)


def test_a_circle_is_born_when_its_points_have_k_neighbours():
    angles = np.arange(12) * np.pi / 6
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    (diagram,) = tlsm_bids.diagrams([circle], distance="euclidean", filtration=Neighbours(k=3))
    assert diagram.bars == pytest.approx(np.array([[1, np.sqrt(3)]]))
