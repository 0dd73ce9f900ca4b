"""One file that holds everyone's matrix: which matrix is whose."""

import numpy as np

from tlsm_bids.commands.importing.roster import Roster, session_label
from tlsm_bids.commands.importing.summary import Summary
from tlsm_bids.inputs.array_text import NamedArray
from tlsm_bids.model.arrays import Floats
from tlsm_bids.model.errors import DataError, UsageError, listing
from tlsm_bids.model.scans import Scan


def unstack(array: NamedArray, roster: Roster, summary: Summary) -> dict[Scan, NamedArray]:
    """Each scan's matrix: by the file's own list of IDs if it has one, else by the table's rows."""
    matrices, names = _people_first(array), array.column_names
    scans = [
        Scan(row.participant, session_label(row.session, roster.table.sheet)) for row in roster.rows
    ]
    people = _listed_people(array, len(matrices), roster)
    if people is None:
        _check_rows(array, len(matrices), scans, roster)
        summary.warnings.append(
            "The stack has no list of the table's IDs, so it is matched to the table by row: the "
            f"first matrix is {scans[0]} and the last {scans[-1]}. Check that the table was never "
            "sorted."
        )
    elif len(set(people)) == len(people) and len(set(scans)) == len(roster.labels):
        by_person = {scan.participant: scan for scan in scans}
        scans = [by_person[person] for person in people]
        summary.assumed.append("The stack is matched to the table by its own list of IDs.")
    else:
        _check_rows(array, len(matrices), scans, roster)
        if people != [scan.participant for scan in scans]:
            raise DataError(
                f"{array.where} lists its people in another order than {roster.table.sheet}. "
                "With several rows a person, give the table in the stack's order."
            )
    return {
        scan: NamedArray(matrix, f"{array.where} (matrix {number}, {scan})", names, names)
        for number, (scan, matrix) in enumerate(zip(scans, matrices, strict=True), 1)
    }


def _people_first(array: NamedArray) -> Floats:
    values, shape = array.values, array.values.shape
    if values.ndim != 3:
        raise UsageError(
            f"{array.where} is one matrix, not a stack of them. For a file a person, "
            "write {participant} in the pattern, in quotes."
        )
    ways = [np.moveaxis(values, 2, 0)] * (shape[0] == shape[1]) + [values] * (shape[1] == shape[2])
    if len(ways) == 2:
        ways = [w for w in ways if np.allclose(w, w.mT, atol=1e-3, equal_nan=True)]
    if len(ways) != 1:
        raise DataError(
            f"{array.where} has shape {shape}, and it is not plain which axis is the people. "
            "Save it as regions × regions × people, with full symmetric matrices."
        )
    return ways[0]


def _listed_people(array: NamedArray, count: int, roster: Roster) -> list[str] | None:
    """The label for each matrix, from a list in the file that mostly holds the table's IDs."""
    for texts in (texts for texts in array.other_lists if len(texts) == count):
        found = {text: roster.index.find(text, array.where) for text in texts}
        unknown = [text for text, name in found.items() if name is None]
        if 2 * len(unknown) >= len(found):
            continue
        if unknown:
            raise DataError(
                f"{array.where} holds matrices of {listing(unknown)}, who are not in "
                f"{roster.table.sheet}. Give each a row there; its scores may be empty."
            )
        return [roster.labels[str(found[text])] for text in texts]
    return None


def _check_rows(array: NamedArray, count: int, scans: list[Scan], roster: Roster) -> None:
    sheet = roster.table.sheet
    if not count == len(set(scans)) == len(sheet.rows):
        raise DataError(
            f"{array.where} holds {count} matrices, and {sheet} has {len(sheet.rows)} rows "
            f"for {len(set(scans))} different people or sessions. A stack is matched by row, so "
            "give a table with exactly one row for each matrix, in the same order."
        )
