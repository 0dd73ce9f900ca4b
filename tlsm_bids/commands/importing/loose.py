"""``--timeseries`` and ``--matrices``: a file for each scan, or one stack of matrices."""

from pathlib import Path

import numpy as np

from tlsm_bids.commands.importing.faults import for_each
from tlsm_bids.commands.importing.finding import find_scans
from tlsm_bids.commands.importing.networks import NetworkWriter
from tlsm_bids.commands.importing.regions import atlas_of_files, stated_atlas
from tlsm_bids.commands.importing.roster import Roster, session_label
from tlsm_bids.commands.importing.summary import Summary
from tlsm_bids.inputs.arranging import Arranger
from tlsm_bids.inputs.array_text import NamedArray
from tlsm_bids.inputs.arrays import read_array
from tlsm_bids.inputs.patterns import fields_of
from tlsm_bids.inputs.region_sets import named_by_value, read_region_list
from tlsm_bids.model.errors import DataError, UsageError
from tlsm_bids.model.import_settings import ImportSettings
from tlsm_bids.model.scans import Scan


def import_loose(
    settings: ImportSettings, roster: Roster, root: Path, summary: Summary
) -> NetworkWriter:
    """Store every scan's series or matrix under `root`."""
    square = settings.timeseries is None
    pattern = settings.timeseries or settings.matrices or ""
    atlas = stated_atlas(settings)
    columns = read_region_list(settings.columns) if settings.columns else None
    size = len(columns) if columns else len(atlas.regions) if atlas else None
    stack: dict[Scan, NamedArray] = {}
    files: dict[Scan, list[Path]] = {}
    if square and not fields_of(pattern) and not set("*?") & set(pattern):
        stack = _unstack(read_array(Path(pattern), square=True, size=size), roster, summary)
    else:
        files = find_scans(pattern, "--matrices" if square else "--timeseries", roster, summary)

    def first() -> NamedArray:
        if stack:
            return next(iter(stack.values()))
        return read_array(next(iter(files.values()))[0], square=square)

    atlas = atlas or atlas_of_files(settings, columns, first, summary)
    arranger = Arranger(atlas, columns and named_by_value(columns, atlas), settings.layout)
    writer = NetworkWriter(root, arranger, settings.values)

    def add(scan: Scan) -> None:
        if stack:
            writer.add_matrix(scan, stack[scan])
        for run, path in enumerate(files.get(scan, ()), 1):
            array = read_array(path, square=square, size=arranger.size)
            if square:
                writer.add_matrix(scan, array)
            else:
                writer.add_series(scan, array, run if len(files[scan]) > 1 else None)

    for_each("Reading matrices" if square else "Reading series", stack or files, add)
    summary.sources = {scan: [array.where] for scan, array in stack.items()}
    summary.sources |= {scan: list(map(str, paths)) for scan, paths in files.items()}
    if joined := sum(len(paths) > 1 for paths in files.values()):
        summary.assumed.append(f"In {joined} scans, several runs are z-scored and joined.")
    return writer


def _unstack(array: NamedArray, roster: Roster, summary: Summary) -> dict[Scan, NamedArray]:
    values, sheet = array.values, roster.table.sheet
    if values.ndim != 3:
        raise UsageError(
            f"{array.where} is one matrix, not a stack of them. For a file a person, "
            "write {participant} in the pattern, in quotes."
        )
    shape = values.shape
    ways = [np.moveaxis(values, 2, 0)] * (shape[0] == shape[1]) + [values] * (shape[1] == shape[2])
    if len(ways) == 2:
        ways = [w for w in ways if np.allclose(w, w.mT, atol=1e-3, equal_nan=True)]
    if len(ways) != 1:
        raise DataError(
            f"{array.where} has shape {shape}, and it is not plain which axis is the people. "
            "Save it as regions × regions × people, with full symmetric matrices."
        )
    scans = [Scan(row.participant, session_label(row.session, sheet)) for row in roster.rows]
    if not len(ways[0]) == len(set(scans)) == len(sheet.rows):
        raise DataError(
            f"{array.where} holds {len(ways[0])} matrices, and {sheet} has {len(sheet.rows)} rows "
            f"for {len(set(scans))} different people or sessions. A stack is matched by row, so "
            "give a table with exactly one row for each matrix, in the same order."
        )
    summary.warnings.append(
        f"The stack has no IDs, so it is matched to the table by row: the first matrix is "
        f"{scans[0]} and the last {scans[-1]}. Check that the table was never sorted."
    )
    names = array.column_names
    return {
        scan: NamedArray(matrix, f"{array.where} (matrix {number}, {scan})", names, names)
        for number, (scan, matrix) in enumerate(zip(scans, ways[0], strict=True), 1)
    }
