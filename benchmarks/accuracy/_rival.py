"""Runs `_sccan.py` in the environment that has antspyx, and keeps what it finds."""

import os
import subprocess
import tempfile
import zlib
from pathlib import Path

import numpy as np
from scipy import ndimage

#: Names the Python of that environment.
VARIABLE = "TLSM_ANTSPY_PYTHON"


def tuned_sccan(cohort, score, cache):
    """The voxels that SCCAN marks and its CPU seconds; None if it cannot be run."""
    path = cache / f"sccan-{cohort.name}-{zlib.crc32(score.astype('f4').tobytes()):08x}.npz"
    if not path.exists():
        if VARIABLE not in os.environ:
            return None
        mask = np.zeros(cohort.masks.shape, np.uint8)
        mask.flat[cohort.seen] = 1
        mask = np.pad(mask[ndimage.find_objects(mask)[0]], 1)  # it smooths the whole image
        with tempfile.NamedTemporaryFile(suffix=".npz") as given:
            lesions, step = cohort.flags[:, cohort.seen], cohort.masks.affine[0, 0]
            np.savez(given, mask=mask, step=step, lesions=lesions, score=score)
            given.flush()
            script = Path(__file__).with_name("_sccan.py")
            threads = {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            command = [os.environ[VARIABLE], "-I", script, given.name, path]
            subprocess.run(command, check=True, env=os.environ | threads)
    found = np.load(path)
    return cohort.seen[found["marked"]], float(found["seconds"])
