"""ANTs' SCCAN with its sparseness tuned, after the settings of LESYMAP (Pustina et al., 2018).

antspyx needs an environment of its own, whose Python runs this file:

    python _sccan.py GIVEN.npz FOUND.npz
"""

import sys
import time

import ants
import numpy as np
from scipy import stats

SPARSENESS, FOLDS = (0.02, 0.06, 0.18, 0.5), 3
#: What each unit of sparseness costs in cross-validated correlation.
PENALTY = 0.03
#: In cubic mm.
SMALLEST_CLUSTER = 150


def weights(lesions, score, mask, sparseness):
    """Each voxel's weight, signed so that the weighted sum rises with the score."""
    least = round(SMALLEST_CLUSTER / np.prod(mask.spacing))
    ranks = stats.zscore(stats.rankdata(score))[:, None]
    found = ants.sparse_decom2(
        (lesions, ranks),
        (mask, None),
        sparseness=(sparseness, -0.99),
        nvecs=1,
        its=20,
        cthresh=(least, 0),
        smooth=0.4,
        mycoption=1,
    )["eig1"][:, 0]
    return found * np.sign(lesions @ found @ ranks[:, 0])


def held_out_correlation(lesions, score, mask, sparseness):
    folds, predicted = np.argsort(np.argsort(score)) % FOLDS, np.zeros(len(score))
    for held in (folds == fold for fold in range(FOLDS)):
        sums = lesions @ weights(lesions[~held], score[~held], mask, sparseness)
        predicted[held] = sums[held] / (sums[~held].std() or 1)
    return np.corrcoef(predicted, score)[0, 1]


def tuned(lesions, score, mask):
    """The voxels with a tenth of the largest weight, if the tuned model predicts the score."""
    lesions = stats.zscore(lesions.astype(float))
    found = {each: held_out_correlation(lesions, score, mask, each) for each in SPARSENESS}
    best = max(SPARSENESS, key=lambda each: np.nan_to_num(found[each]) - PENALTY * each)
    r, df = found[best], len(score) - 2
    if not 2 * stats.t.sf(r * np.sqrt(df / (1 - r**2)), df) <= 0.05:
        return np.zeros(lesions.shape[1], bool), best
    sizes = np.abs(weights(lesions, score, mask, best))
    return sizes >= 0.1 * sizes.max(), best


def main(source, target):
    given = np.load(source)
    mask = ants.from_numpy(given["mask"].astype("float32"), spacing=(float(given["step"]),) * 3)
    # ITK lists a mask's voxels with the first axis running fastest, and NumPy with the last.
    indices = np.nonzero(given["mask"])
    order = np.lexsort(indices)
    start = time.process_time()
    marked, sparseness = tuned(given["lesions"][:, order], given["score"], mask)
    seconds = time.process_time() - start
    np.savez(target, marked=marked[np.argsort(order)], sparseness=sparseness, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
