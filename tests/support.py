"""Small simulated studies, and the two commands run in this process."""

import contextlib
import io
import itertools
from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd

from tlsm_bids.cli import app, tools

REGIONS = [f"r{number:02d}" for number in range(1, 17)]
RING = REGIONS[:4]
LOBES = ["front"] * 3 + ["side"] * 7 + ["back"] * 6
AFFINE = np.array([[4, 0, 0, -88], [0, 4, 0, -124], [0, 0, 4, -72], [0, 0, 0, 1.0]])


@dataclass
class Run:
    code: int
    out: str
    err: str


def run(command, *arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = command.main([str(argument) for argument in arguments])
    return Run(code, out.getvalue(), err.getvalue())


def succeed(command, *arguments):
    done = run(command, *arguments)
    assert done.code == 0, done.err
    return done


def read(path):
    text = {"session": str, "exact": str, "included": str}
    return pd.read_csv(path, sep="\t", keep_default_na=False, na_values="n/a", dtype=text)


def simulated_network(rng, ring=0.0):
    """Correlations of noise in which neighbours on RING share `ring` times as much signal."""
    series = rng.normal(size=(1000, len(REGIONS))) + 0.4 * rng.normal(size=(1000, 1))
    shared = rng.normal(size=(1000, len(RING)))
    series[:, : len(RING)] += ring * (shared + np.roll(shared, 1, axis=1))
    return np.corrcoef(series.T)


def write_atlas(folder):
    """Sixteen blocks inside the brain, the first eight on the left."""
    labels = np.zeros((45, 54, 45), np.int16)
    for index in range(len(REGIONS)):
        x, y, z = 11 + 13 * (index // 8), 14 + 6 * (index % 4), 18 + 6 * (index // 4 % 2)
        labels[x : x + 10, y : y + 6, z : z + 6] = index + 1
    nibabel.save(nibabel.Nifti1Image(labels, AFFINE), folder / "toy.nii.gz")
    table = pd.DataFrame({"index": range(1, 17), "name": REGIONS, "lobe": LOBES})
    table.to_csv(folder / "toy.tsv", sep="\t", index=False)
    return labels


def write_tracts(folder):
    """Four simulated tracts that run from back to front, as one image of probability maps."""
    maps = np.zeros((45, 54, 45, 4), np.float32)
    for index, (x, y) in enumerate(itertools.product((12, 25), (13, 19))):
        maps[x : x + 6, y : y + 8, 19:25, index] = np.linspace(0.2, 1, 8)[:, None]
    nibabel.save(nibabel.Nifti1Image(maps, AFFINE), folder / "paths.nii.gz")
    (folder / "paths.txt").write_text("back_L\nfront_L\nback_R\nfront_R\n")
    return folder / "paths.nii.gz"


@dataclass
class Study:
    data: Path
    out: Path
    people: pd.DataFrame
    networks: dict

    def group(self, name, *arguments, reports=False, checks=False):
        flags = ["--no-reports"] * (not reports) + ["--no-checks"] * (not checks)
        return run(app, self.data, self.out, "group", "--name", name, *flags, *arguments)

    def results(self, name, *arguments, **switches):
        done = self.group(name, *arguments, **switches)
        assert done.code == 0, done.err
        return self.table(name, "results")

    def table(self, name, table):
        return read(self.out / "group" / name / f"{table}.tsv")


def tell_apart(masks):
    """Change each mask that an earlier one nearly equals, as boxes on so coarse a grid often do.

    Its rows of voxels slide from side to side within their regions, which keeps its volume, its
    side and its loads.
    """
    rng, earlier = np.random.default_rng(0), []
    for mask in masks.values():
        for _ in range(10):
            if all(2 * (mask * own).sum() <= 0.89 * (mask.sum() + own.sum()) for own in earlier):
                break
            for x, y, z in itertools.product((11, 24), range(54), range(18, 30)):
                if (row := mask[x : x + 10, y, z]).any():
                    row[:] = np.roll(row, rng.integers(10))
        earlier.append(mask)


def save_mni_mask(path, mask, affine=AFFINE):
    """Save a mask whose header says that it is in MNI space, as its toy grid does not."""
    image = nibabel.Nifti1Image(mask.astype(np.uint8), affine)
    image.set_sform(affine, "mni")
    nibabel.save(image, path)


def make_study(
    folder, people, networks=None, masks=None, coordinates=True, participant=(), keep_copies=False
):
    """Import `networks`, by file stem, and `masks`, by ID, and run the participant level."""
    if masks and not keep_copies:
        tell_apart(masks)
    folder.mkdir(parents=True, exist_ok=True)
    people.to_csv(folder / "people.tsv", sep="\t", index=False, na_rep="n/a")
    write_atlas(folder)
    options = ["--atlas", f"Toy={folder / 'toy.nii.gz'}" if coordinates else "Toy"]
    for stem, network in (networks or {}).items():
        np.save(folder / f"net_{stem}.npy", network)
    if networks:
        stem = "{participant}_{session}" if "_" in next(iter(networks)) else "{participant}"
        options += ["--matrices", f"{folder}/net_{stem}.npy"]
    for label, mask in (masks or {}).items():
        save_mni_mask(folder / f"{label}.nii.gz", mask)
    if masks:
        options += ["--lesions", f"{folder}/{{participant}}.nii.gz"]
    succeed(tools, "import", folder / "data", "--participants", folder / "people.tsv", *options)
    succeed(app, folder / "data", folder / "out", "participant", "--no-reports", *participant)
    return Study(folder / "data", folder / "out", people, networks or {})


def scored_study(folder, count=24, coordinates=True):
    """`naming` goes with the planted ring, and nothing else goes with anything."""
    rng = np.random.default_rng(0)
    naming = rng.permutation(count) + 0.5
    people = pd.DataFrame(
        {
            "participant_id": [f"p{number:02d}" for number in range(count)],
            "naming": naming,
            "grip": np.where(np.arange(count) < 3, np.nan, rng.normal(size=count)),
            "age": rng.integers(40, 80, count),
            "arm": np.resize(["sham", "tms"], count),
            "site": np.resize(["a", "a", "b", "b", "c", "c"], count),
            "rare": ["odd"] + ["usual"] * (count - 1),
            "flat": 7,
            "ceiling": np.minimum(np.arange(count), 8),
            "twice_naming": 2 * naming,
            "sparse": np.where(np.arange(count) < 10, rng.normal(size=count), np.nan),
            "<b>$x$": np.resize(["<script>alert(1)</script>", "=1+1"], count),
        }
    )
    networks = {
        label: simulated_network(rng, 1.5 * (score > count / 2))
        for label, score in zip(people.participant_id, naming, strict=True)
    }
    return make_study(folder, people, networks, coordinates=coordinates)


def lesioned_study(folder, count=16):
    """`deficit` follows damage to r01. Large lesions also make that region unusable."""
    rng = np.random.default_rng(1)
    masks, networks, deficit = {}, {}, []
    for number in range(count):
        mask, label = np.zeros((45, 54, 45), bool), f"p{number:02d}"
        start = 14 if number % 2 else 21 + number % 5
        mask[12:18, start : start + 5 + number % 4, 19 : 22 + number % 3] = True
        masks[label], networks[label] = mask, simulated_network(rng)
        deficit.append(number % 2 + 0.05 * rng.normal())
        if number % 4 == 3:
            networks[label][0] = networks[label][:, 0] = np.nan
    people = pd.DataFrame({"participant_id": list(masks), "deficit": deficit})
    people["volume"] = [mask.sum() * 0.064 for mask in masks.values()]
    return make_study(folder, people, networks, masks)
