"""A lesion that holds two signals, of which only one reaches the tissue round it."""

import warnings

import numpy as np
import pytest

from tests.imaging.bold.test_ica import LESION, VOXELS, mixture
from tests.inputs.small_dataset import SmallDataset, simulate
from tlsm_bids.imaging.bold import ica
from tlsm_bids.imaging.bold.ica import judge

RIM = (np.arange(VOXELS) >= 200) & (np.arange(VOXELS) < 400)


@pytest.mark.parametrize("seed", range(3))
def test_both_signals_are_removed_and_the_networks_stay(seed):
    rng = np.random.default_rng(seed)
    maps = np.zeros((6, VOXELS))
    for index, start in enumerate((500, 1000, 2000, 3000)):
        maps[index, start : start + 300] = 1
    maps[4, LESION | RIM], maps[5, LESION] = 5, 5
    courses = rng.normal(size=(150, 6))
    series = courses @ maps + rng.normal(0, 0.3, (150, VOXELS))
    series = (series - series.mean(axis=0)).astype(np.float32)
    verdicts = judge(series, ica.decompose(series, 6, seed), LESION, ~LESION & ~RIM, "guarded", RIM)
    planted = courses[:, 4:] - courses[:, 4:].mean(axis=0)
    explained = ((verdicts.lesion_courses.T @ planted) ** 2).sum(axis=0) / (planted**2).sum(axis=0)
    assert verdicts.removed.sum() == 2 and (explained > 0.99).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_network_that_fills_the_rim_but_reaches_far_is_kept(seed):
    series, _ = mixture(seed)
    parts = ica.decompose(series, 5, seed)
    verdicts = judge(series, parts, LESION, ~LESION & ~RIM, "guarded", RIM)
    assert verdicts.removed.sum() == 1


def test_more_components_than_volumes_draw_one_plain_message(tmp_path):
    dataset = SmallDataset(tmp_path / "data")
    dataset.add_run("sub-01_task-rest", *simulate(volumes=70))
    dataset.add_lesion()
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        result = dataset.extract(lesion_ica=True, ica_components=500)
    assert sum("70 volumes hold at most 68" in text for text in result.warnings) == 1


def test_a_kept_component_that_overlaps_the_lesion_draws_a_warning(tmp_path):
    dataset = SmallDataset(tmp_path / "data")
    dataset.add_run()
    dataset.add_lesion()
    result = dataset.extract(lesion_ica=True, ica_components=17)
    rows = result.runs[0].components
    kept = ", ".join(str(row["component"]) for row in rows if "not conc" in row["reason"])
    assert kept and any(f"overlap the lesion (no. {kept})" in text for text in result.warnings)
