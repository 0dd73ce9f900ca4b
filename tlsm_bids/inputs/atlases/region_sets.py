"""The regions that ``--regions`` keeps, and the lobes by which polygons are classified."""

import re
from pathlib import Path

from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.errors import DataError, MissingInputError, UsageError, nearest
from tlsm_bids.inputs.atlases.labels import NAME_COLUMNS, labels_from, read_label_grid
from tlsm_bids.inputs.formats.cell_grids import CellGrid, read_cells
from tlsm_bids.inputs.formats.cells import fold, is_missing, readings
from tlsm_bids.inputs.formats.region_names import RegionIndex
from tlsm_bids.inputs.formats.tables import find_header, under_header
from tlsm_bids.inputs.formats.text import split_part

#: The language regions of AAL-116 and of JHU-189. A side goes in the braces, or else at the end.
_LANGUAGE = (
    {
        "frontal": "Precentral Frontal_Sup Frontal_Mid Frontal_Inf_Oper Frontal_Inf_Tri "
        "Frontal_Inf_Orb Rolandic_Oper",
        "parietal": "Postcentral Parietal_Sup Parietal_Inf SupraMarginal Angular",
        "temporal": "Heschl Temporal_Sup Temporal_Pole_Sup Temporal_Mid Temporal_Pole_Mid "
        "Temporal_Inf",
    },
    {
        "frontal": "PrCG SFG MFG IFG_opercularis IFG_triangularis IFG_orbitalis",
        "parietal": "PoCG SPG SMG AG",
        "temporal": "STG MTG ITG STG_{}_pole MTG_{}_pole PSTG PSMG PSIG",
    },
)

#: The headings of the column that groups the regions, in order of preference.
_LOBE_COLUMNS = ("lobe", "lobes", "network")


def read_region_set(spec: str, atlas: Atlas) -> tuple[int, ...]:
    """The sorted indices of ``language``, ``gray``, or the regions that a file names."""
    if spec.casefold() == "language":
        lobes = language_lobes(atlas)
        if lobes is None:
            raise UsageError(
                f"The language set is built in for the region names of AAL-116 and JHU-189, which "
                f"atlas {atlas.name} does not have. List its regions in a file for --regions."
            )
        return tuple(index for index, lobe in enumerate(lobes) if lobe)
    if spec.casefold() in ("gray", "grey"):
        if atlas.gray is None or not any(atlas.gray):
            raise UsageError(
                f"The label table of atlas {atlas.name} marks no region as gray matter. "
                "Add a column called tissue, or list the regions in a file for --regions."
            )
        return tuple(index for index, gray in enumerate(atlas.gray) if gray)
    path = Path(spec).expanduser()
    if re.fullmatch(r"\w*", spec) and not split_part(path)[0].is_file():
        raise MissingInputError(
            f"--regions {spec!r} is neither a built-in set nor a file. "
            + nearest(spec, ["language", "gray"])
        )
    return named_regions(read_region_list(path), atlas, path)


def named_regions(names: list[str], atlas: Atlas, source: object) -> tuple[int, ...]:
    """The sorted indices of the regions that `source` lists, by name or by voxel value."""
    return tuple(sorted(set(_regions(names, atlas, source))))


def read_region_list(path: Path, *, ordered: bool = False) -> list[str]:
    """Names in the file's order: one a line, all on one line, or a label table's.

    If the order matters, a table whose rows and numbers disagree on it is an error.
    """
    grid = read_label_grid(path)
    rows = [[cell for cell in row if cell] for row in grid.rows if not row[0].startswith("# ")]
    if rows and all(len(row) == 1 for row in rows):
        names = [row[0] for row in rows]
        heading = find_header(grid, (*NAME_COLUMNS, "index").__contains__)
        return names if heading is None else names[names.index(max(grid.rows[heading])) + 1 :]
    if len(rows) == 1 and (grid.delimiter != " " or len(rows[0]) > 2 or not readings(rows[0][0])):
        return rows[0]
    labels = labels_from(grid)
    values = [label.value for label in labels if label.value is not None]
    if ordered and values != sorted(values):
        raise DataError(
            f"{path} is not sorted by its regions' numbers, so either its rows or those numbers "
            "could give the order. Keep only the names, one a line, in the order that is meant."
        )
    return [label.name for label in labels]


def read_lobes(path: Path | None, atlas: Atlas) -> tuple[str, ...] | None:
    """Each region's lobe, or "" for none: from `path`, the label table, or the language set."""
    if path is None:
        return _one_spelling(atlas.lobes) if atlas.lobes else language_lobes(atlas)
    pairs = _lobe_pairs(read_cells(path), RegionIndex(atlas))
    lobes = [""] * len(atlas.regions)
    indices = _regions([name for name, _ in pairs], atlas, path)
    for index, (name, lobe) in zip(indices, pairs, strict=True):
        if lobes[index] and fold(lobes[index]) != fold(lobe):
            raise DataError(f"{path} puts {name} in both {lobes[index]} and {lobe}. Keep one.")
        lobes[index] = "" if is_missing(lobe) else lobe
    if not any(lobes):
        raise DataError(f"{path} gives no region a lobe. Fill in its column lobe.")
    return _one_spelling(tuple(lobes))


def language_lobes(atlas: Atlas) -> tuple[str, ...] | None:
    """Each language region's lobe, if the atlas has all those of AAL-116 or of JHU-189."""
    index = RegionIndex(atlas)
    for table in _LANGUAGE:
        lobes = {
            index.find(stem.format(side) if "{}" in stem else f"{stem}_{side}"): lobe
            for lobe, stems in table.items()
            for stem in stems.split()
            for side in "LR"
        }
        if None not in lobes:
            return tuple(lobes.get(position, "") for position in range(len(atlas.regions)))
    return None


def named_by_value(names: list[str], atlas: Atlas) -> list[str]:
    """`names`, with each voxel value of the atlas replaced by its region's name."""
    by_value = dict(zip(map(str, atlas.values or ()), atlas.regions, strict=False))
    return [n if n in atlas.regions else by_value.get(n.removesuffix(".0"), n) for n in names]


def _regions(names: list[str], atlas: Atlas, path: object) -> list[int]:
    if not names:
        raise DataError(f"{path} names no region. List them, one a line.")
    index, names = RegionIndex(atlas), named_by_value(names, atlas)
    index.positions([name for name in names if index.find(name) is None], path)
    return [index.positions([name], path)[0] for name in names]


def _lobe_pairs(grid: CellGrid, index: RegionIndex) -> list[tuple[str, str]]:
    start = find_header(grid, _LOBE_COLUMNS.__contains__)
    if start is not None:
        sheet = under_header(grid, start)
        names = [n for name in (*NAME_COLUMNS, "index") for n in sheet.find(name)]
        names = [n for n in names if index.knows(sheet.column(n))] or names
        if names:
            lobes = sheet.column(next(n for name in _LOBE_COLUMNS for n in sheet.find(name)))
            return list(zip(sheet.column(names[0]), lobes, strict=True))
    elif all(len(list(filter(None, row))) == 2 and row[0] and row[1] for row in grid.rows):
        return [(row[0], row[1]) for row in grid.rows]
    raise DataError(f"{grid} must have two columns, called region and lobe.")


def _one_spelling(lobes: tuple[str, ...]) -> tuple[str, ...]:
    spelling = {fold(lobe): lobe for lobe in sorted(lobes)}
    return tuple(spelling[fold(lobe)] for lobe in lobes)
