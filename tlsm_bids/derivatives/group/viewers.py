"""Networks as files for BrainNet Viewer (.node and .edge) and Surf Ice (.nodz)."""

import re
from pathlib import Path

import numpy as np

from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.derivatives.files import write_sidecar, write_text


def write_network(stem: Path, atlas: Atlas, edges: Ints, weights: Floats, meaning: str) -> None:
    """Write weighted edges between the atlas's centroids; nothing if it has none.

    A node's size is its number of edges, and its colour is 1 if it has any.
    """
    if atlas.centroids is None:
        return
    matrix = np.zeros((len(atlas.regions),) * 2)
    matrix[edges[:, 0], edges[:, 1]] = matrix[edges[:, 1], edges[:, 0]] = weights
    degrees = np.count_nonzero(matrix, axis=1)
    nodes = f"# {' '.join(meaning.split())}\n"
    for name, centre, degree in zip(
        atlas.regions, np.nan_to_num(atlas.centroids), degrees, strict=True
    ):
        label = re.sub(r"[\s#]", ".", name)
        nodes += "".join(f"{x:.2f}\t" for x in centre) + f"{min(degree, 1)}\t{degree}\t{label}\n"
    line = "\t".join(["%.8g"] * len(matrix)) + "\n"
    rows = "".join(line % tuple(row) for row in matrix.tolist())
    write_sidecar(stem.with_suffix(".edge"), {"Description": meaning})
    write_text(stem.with_suffix(".node"), nodes)
    write_text(stem.with_suffix(".edge"), rows)
    write_text(stem.with_suffix(".nodz"), f"{nodes}#ENDNODE\n{rows}")
