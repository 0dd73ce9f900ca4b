"""The input files and command of MRtrix's connectomestats."""

import numpy as np
from scipy.spatial.distance import squareform


def connectomestats_command(folder, edges, score, algorithm):
    """Write a test of `score` into `folder`, and return the command to run there."""
    for person, row in enumerate(edges):
        matrix = squareform(row)
        # One NaN selects MRtrix's code for varying designs, which is far quicker here.
        matrix[0, 0] = np.nan if person == 0 else 0
        np.savetxt(folder / f"{person}.txt", matrix)
    (folder / "files.txt").write_text("".join(f"{n}.txt\n" for n in range(len(edges))))
    np.savetxt(folder / "design.txt", np.column_stack([np.ones(len(score)), score]))
    (folder / "contrast.txt").write_text("0 1\n")
    inputs = ["files.txt", algorithm, "design.txt", "contrast.txt", "out_"]
    threshold = ["-threshold", "3.1"] if algorithm == "nbs" else []
    return ["connectomestats", *inputs, *threshold, "-nthreads", "0", "-quiet", "-force"]
