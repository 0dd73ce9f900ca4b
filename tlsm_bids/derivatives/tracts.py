"""Writes and reads the named tracts of an output folder, and each person's damage to them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.scans import TractRecord
from tlsm_bids.core.model.spaces import space_name
from tlsm_bids.core.model.table import described_columns
from tlsm_bids.core.model.tracts import Tracts
from tlsm_bids.core.spatial.template import template_grid
from tlsm_bids.derivatives.files import (
    damaged,
    read_json,
    read_table,
    replacing,
    sidecar_of,
    write_table,
)
from tlsm_bids.derivatives.names import ScanFiles, tract_list

_LIST_COLUMNS = {
    "name": "Tract.",
    "voxels": "Its number of voxels of 1 mm. The .npz file beside this one lists them in this "
    "order, as flat indices into the masks' grid, each with its weight.",
}


def write_tracts(root: Path, held: TractRecord, tracts: Tracts) -> None:
    """Save the tracts' maps. Their list is written last, and says which they are."""
    path = tract_list(root, held.name)
    sidecar_of(path).unlink(missing_ok=True)
    with replacing(path.with_suffix(".npz")) as partial:
        voxels, weights = np.concatenate(tracts.voxels), np.concatenate(tracts.weights)
        np.savez(partial, voxels=voxels.astype(np.int32), weights=weights.astype(np.float32))
    table = described_columns(_LIST_COLUMNS, tracts.names, list(map(len, tracts.voxels)))
    about = {"SpatialReference": space_name(tracts.space), "StatedSpace": tracts.space}
    write_table(path, table, {"Key": held.key, **about})


def has_tracts(root: Path, held: TractRecord) -> bool:
    """Whether the saved tracts of that name are those that a record means."""
    path = tract_list(root, held.name)
    files = (path, sidecar_of(path), path.with_suffix(".npz"))
    return all(own.exists() for own in files) and read_json(files[1]).get("Key") == held.key


def read_tract_names(root: Path, name: str) -> tuple[str, ...]:
    """The names of the saved tracts."""
    return tuple(own or "n/a" for own in read_table(tract_list(root, name)).columns["name"])


def read_tracts(root: Path, name: str) -> Tracts:
    """Read what `write_tracts` saved, in the tracts' own space."""
    path, grid = tract_list(root, name), template_grid()
    ends = np.cumsum(read_table(path, numeric=["voxels"]).columns["voxels"]).astype(int)
    try:
        with np.load(path.with_suffix(".npz")) as stored:
            voxels, weights = stored["voxels"], stored["weights"]
        if not len(voxels) == len(weights) == ends[-1]:
            raise ValueError(f"it has other voxels than {path.name} lists")
    except MemoryError:
        raise
    except Exception as error:  # zipfile and NumPy raise errors of many kinds
        raise damaged(path.with_suffix(".npz"), error) from error
    return Tracts(
        read_tract_names(root, name),
        grid.shape,
        grid.affine,
        tuple(np.split(voxels, ends[:-1])),
        tuple(np.split(weights, ends[:-1])),
        read_json(sidecar_of(path))["StatedSpace"],
    )


def write_tract_damage(
    files: ScanFiles,
    held: TractRecord,
    names: Sequence[str],
    damage: Floats,
    about: Mapping[str, Any],
) -> None:
    """Write a row for each tract."""
    columns = {"tract": "Tract.", "damage": f"From 0 to 1: {held.measure}."}
    table = described_columns(columns, names, damage)
    write_table(files.tract_damage(held.name), table, {"Key": held.key, **about})


def read_tract_damage(path: Path, names: Sequence[str]) -> Floats:
    """A person's stored damage, checked to be that to these tracts."""
    columns = read_table(path, numeric=["damage"]).columns
    if [own or "n/a" for own in columns.get("tract", ())] != list(names) or "damage" not in columns:
        raise damaged(path, "its tracts are not those that the output folder holds")
    return np.asarray(columns["damage"])
