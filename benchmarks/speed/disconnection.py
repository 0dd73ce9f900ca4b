"""Disconnection with a million streamlines, beside MRtrix's tckedit, tck2connectome and tckmap.

    python -m benchmarks.speed.disconnection

The streamlines are jittered copies of the real tractogram's. It needs 2 GB of disk.
"""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
from nibabel.streamlines import LazyTractogram, TckFile

from benchmarks.measuring import cpu_seconds, header, ratio, row, timed
from benchmarks.real_cohort import aal, data_folder
from tlsm_bids.core.spatial.brainstem import gap_to_brainstem
from tlsm_bids.core.spatial.grids import sample_nearest, transform_points
from tlsm_bids.core.spatial.template import template_grid
from tlsm_bids.inputs.atlases.images import numbered_image


def write_copies(source, target, count):
    """Save `count` of the streamlines, each moved as a whole by about a millimetre."""
    lines = nibabel.streamlines.load(source).streamlines

    def copies():
        for number, shift in enumerate(np.random.default_rng(0).normal(size=(count, 3))):
            yield lines[number % len(lines)] + shift

    TckFile(LazyTractogram(copies, affine_to_rasmm=np.eye(4))).save(str(target))


def write_nodes(folder):
    """AAL with its regions numbered from 1, as MRtrix wants it, and the brainstem after them."""
    grid = template_grid()
    nodes = sample_nearest(numbered_image(aal()), grid).astype(np.uint32)
    box = np.mgrid[70:123, 70:130, :72].reshape(3, -1)
    inside = gap_to_brainstem(transform_points(grid.affine, box.T), "") == 0
    nodes[tuple(box[:, inside])] = len(aal().regions) + 1
    nibabel.Nifti1Image(nodes, grid.affine).to_filename(folder / "nodes.nii")


def mrtrix_spared(folder, tractogram, mask):
    """MRtrix's count of the streamlines that a mask spares. `folder` holds the nodes."""
    edit = ["tckedit", tractogram, "left.tck", "-exclude", mask]
    count = ["tck2connectome", "left.tck", "nodes.nii", "m.csv", "-symmetric", "-zero_diagonal"]
    for command in (edit, count):
        subprocess.run([*command, "-nthreads", "0", "-quiet", "-force"], cwd=folder, check=True)
    return np.loadtxt(folder / "m.csv", delimiter=",")


def mrtrix_map(folder, tractogram, mask, *options):
    """Write MRtrix's count of the streamlines that a mask cuts, on its grid, as ``map.nii``."""
    edit = ["tckedit", tractogram, "cut.tck", "-include", mask]
    count = ["tckmap", "cut.tck", "map.nii", "-template", mask, *options]
    for command in (edit, count):
        subprocess.run([*command, "-nthreads", "0", "-quiet", "-force"], cwd=folder, check=True)
    return folder / "map.nii"


def main(streamlines=1_000_000, people=40):
    data = data_folder()
    masks = sorted((data / "lesion-masks").glob("*.nii.gz"))[: people + 1]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tractogram = folder / "copies.tck"
        write_copies(data / "tractogram" / "hcp-atlas.tck", tractogram, streamlines)
        write_nodes(folder)
        for number, mask in enumerate(masks):
            (folder / f"p{number}.nii.gz").symlink_to(mask)
        table = folder / "people.tsv"
        table.write_text("participant_id\n" + "".join(f"p{n}\n" for n in range(len(masks))))
        pattern = f"{folder}/{{participant}}.nii.gz"
        timed("tlsm", "import", folder / "in", "--participants", table, "--lesions", pattern, "-q")
        command = ["tlsm-bids", folder / "in", folder / "out", "participant", "--no-reports", "-q"]
        command += ["--nprocs", 1, "--work-dir", folder / "work"]
        timed(*command)  # places the masks, which MRtrix is spared too
        command += ["--tractogram", tractogram]
        peaks = []

        def ours(*more):
            return cpu_seconds(lambda: peaks.append(timed(*command, *more)[1]), 1)

        first, further = ours("--participant-label", "p0"), ours() / people
        peer = sum(
            np.mean([cpu_seconds(partial(work, folder, tractogram, m), 1) for m in masks[1:3]])
            for work in (mrtrix_spared, mrtrix_map)
        )
    header("First person, s", "Each further one, s", "MRtrix, s", "Ratio", "Peak MB")
    seconds = (f"{value:.2f}" for value in (first, further, peer))
    row(*seconds, ratio(peer / further), f"{max(peaks):.0f}")


if __name__ == "__main__":
    main()
