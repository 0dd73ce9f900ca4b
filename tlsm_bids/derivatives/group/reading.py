"""A saved group analysis."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tlsm_bids.core.model.atlas import Atlas
from tlsm_bids.core.model.diagram import Diagram
from tlsm_bids.core.model.results import ALPHA
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.model.variables import Clause
from tlsm_bids.derivatives.files import read_json, read_table
from tlsm_bids.derivatives.group.migration import migrated, with_free_confounds
from tlsm_bids.derivatives.group.names import GroupFiles
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.derivatives.group.rows import (
    SavedCase,
    SavedCheck,
    SavedFocus,
    SavedMeasure,
    SavedModel,
    SavedPerson,
    SavedPlace,
    SavedRow,
    SavedSite,
    SavedStage,
)
from tlsm_bids.derivatives.scan_results import rings_from_text

#: The columns of our own tables that hold numbers.
_NUMERIC = (
    *("n", "statistic", "effect_size", "permutations", "voxels", "significant_voxels"),
    *("p", "p_se", "p_holm", "q_fdr", "p_fwe", "p_everyone", "p_left_out", "p_moved"),
    *("effect", "effect_low", "effect_high", "stability"),
    *("lesioned", "smallest_effect", "cluster", "volume", "edges", "streamlines"),
    *("birth", "death", "mean", "x", "y", "z", "lesion_volume", "usable_nodes", "mean_fd"),
    *("mean_strength", "sd_strength", "homotopic", "p_corrected"),
    *("r", "r2", "gain", "gain_low", "gain_high", "auc", "coverage"),
    *("focus", "log_bayes_factor"),
    *("r2_as_given", "offset", "accuracy", "accuracy_low", "accuracy_high"),
    *("observed", "predicted", "lower", "upper"),
    *("difference", "difference_low", "difference_high"),
)
_OF_CASES = ("value", "expected", "t", "distance", "percent_below")

#: A participant's ID and a session.
ScanKey = tuple[str, str | None]
R = TypeVar("R", bound=SavedRow)


@dataclass(frozen=True)
class SavedGroup:
    """Reads an analysis's folder, each file when it is first needed."""

    folder: Path

    @cached_property
    def files(self) -> GroupFiles:
        return GroupFiles(self.folder)

    @cached_property
    def manifest(self) -> dict[str, Any]:
        return migrated(dict(read_json(self.files.manifest)))

    @cached_property
    def results(self) -> list[SavedResult]:
        """The tests' results, in the order of their table."""
        rows = (self._described(row["id"]) | row for row in self.table("results").rows())
        return list(map(_result, rows))

    @cached_property
    def summaries(self) -> list[SavedResult]:
        entries = map(self._described, self.manifest["results"])
        return [SavedResult.decode(about) for about in entries if about["is_summary"]]

    @property
    def results_on_cycles(self) -> list[SavedResult]:
        """The first computed test of each score, split and cycle set."""
        first: dict[tuple[str, str, str], SavedResult] = {}
        for row in self.results:
            if row.cycles and not (np.isnan(row.p) or row.features):
                first.setdefault((row.score, row.split, row.cycles), row)
        return list(first.values())

    @cached_property
    def atlas(self) -> Atlas:
        """The analysed regions."""
        columns = self.table("regions").columns
        centres = np.column_stack([columns[axis] for axis in "xyz"])
        return Atlas(
            self.manifest["atlas"],
            tuple(name or "n/a" for name in columns["node"]),
            centroids=None if np.isnan(centres).all() else tuple(map(tuple, centres.tolist())),
            lobes=tuple(lobe or "" for lobe in columns["lobe"]) if any(columns["lobe"]) else None,
        )

    @cached_property
    def diagrams(self) -> dict[ScanKey, Diagram]:
        """By participant ID and session. A scan with no bar is absent."""
        table = self.table("cycles")
        if not len(table):
            return {}
        columns = table.columns
        rings = (
            rings_from_text(columns["nodes"], self.atlas.regions) if any(columns["nodes"]) else None
        )
        bars = np.column_stack([columns["birth"], columns["death"]])
        rows: dict[ScanKey, list[int]] = {}
        for row, key in enumerate(zip(columns["participant_id"], columns["session"], strict=True)):
            rows.setdefault(key, []).append(row)
        dimension = self.manifest["settings"]["dimension"]
        return {
            key: Diagram(bars[own], dimension, rings and tuple(rings[row] for row in own))
            for key, own in rows.items()
        }

    @cached_property
    def people(self) -> list[SavedPerson]:
        """A row for each person, score and split."""
        return _decoded(SavedPerson, self.table("participants"))

    @property
    def characteristics(self) -> Table:
        """Such as each person's age and sex. Releases before 0.3 saved none."""
        return _read(self.files.table("characteristics"), ["number"])

    @cached_property
    def cases(self) -> list[SavedCase]:
        """The single cases, if it has any."""
        table = _read(self.files.table("cases"), _OF_CASES)
        measures = [row for row in _decoded(SavedMeasure, table) if not np.isnan(row.p)]
        cases = []
        for label, about in self.manifest.get("cases", {}).items():
            own = [row for row in measures if row.participant_id == f"sub-{label}"]
            cases.append(SavedCase.decode(about | {"label": label, "measures": own}))
        return cases

    @cached_property
    def stages(self) -> dict[str, SavedStage]:
        """By their keys in the manifest, such as ``filtration`` or ``statistic SPECIFICATION``."""
        return {
            key: SavedStage.decode(about | {"role": key.partition(" ")[0]})
            for key, about in self.manifest["stages"].items()
        }

    @property
    def region_set(self) -> str:
        """The name of the set of regions that was asked for."""
        return str(self.manifest["regions"]).removesuffix(":common")

    @property
    def is_mirrored(self) -> bool:
        """Whether left stands for the lesion's side."""
        return bool(self.manifest["settings"].get("mirror"))

    @property
    def site(self) -> str:
        """The column of ``--site``; empty if it was not given."""
        return self.manifest["settings"].get("site") or ""

    @property
    def session_rule(self) -> tuple[str, str]:
        """The rule of ``--pick-session`` and its column. Each is empty if it was not given."""
        return (self.manifest["settings"]["pick_session"] or "").partition(":")[::2]

    @property
    def missing_codes(self) -> list[tuple[str, str]]:
        """Each code of ``--missing-values`` after its column, which is empty if it is for all."""
        stated = self.manifest["settings"].get("missing_values", ())
        return [text.rpartition("=")[::2] for text in stated]

    def clause(self, text: str) -> Clause:
        """One of the analysis's conditions, from ``--where`` or ``--reference``."""
        clause = Clause.parse(text, lambda name: name in self.manifest.get("columns", ()))
        assert clause is not None  # or the analysis would have been refused
        return clause

    def checks_of(self, result: str) -> list[SavedCheck]:
        """A result's rows in the table of checks."""
        return [check for check in self._checks if check.result == result]

    def models_of(self, result: str) -> list[SavedModel]:
        """A prediction's models. The first is that of the covariates alone."""
        return _decoded(SavedModel, self.result_table(result, "models"))

    def foci_of(self, result: str) -> list[SavedFocus]:
        """A result's foci, from the strongest down."""
        return _decoded(SavedFocus, self.result_table(result, "foci"))

    def sites_of(self, result: str, features: str) -> list[SavedSite]:
        """How one of a prediction's models did at each held-out site, if it had sites."""
        rows = _decoded(SavedSite, self.result_table(result, "sites"))
        return [row for row in rows if row.features == features]

    def scans_of(self, result: SavedResult) -> dict[ScanKey, int]:
        """Each scan of a result, with the index of its group."""
        # A table holds a tab or a line break in a group's name as a space.
        levels = [level.split() for level in result.levels]
        return {
            (row["participant_id"], row["session"]): levels.index((row["group"] or "n/a").split())
            for row in self.result_table(result.id, "members").rows()
        }

    def significant_places(self, result: str, kind: str) -> list[SavedPlace]:
        """The rows of one of a result's maps whose family-wise p is under `ALPHA`."""
        columns = self.result_table(result, kind).columns
        return [
            SavedPlace.decode({name: cells[row] for name, cells in columns.items()})
            for row in np.flatnonzero(np.less(columns.get("p_fwe", ()), ALPHA))
        ]

    def case_places(self, label: str, name: str) -> list[SavedPlace]:
        """A single case's ``regions`` or ``edges``."""
        return _decoded(SavedPlace, self.case_table(label, name))

    def table(self, name: str) -> Table:
        """One of the analysis's tables; an empty one if it has none of that name."""
        return _read(self.files.table(name))

    def result_table(self, result: str, name: str) -> Table:
        """One of a result's tables; an empty one if it has none of that name."""
        path = self.files.result_table(result, name)
        if name == "scores" and path.exists():  # its observed values may be the names of groups
            return _with_numbers(read_table(path, ("network_score", "adjusted")), ["observed"])
        if name == "predictions" and path.exists():  # and so may these
            return _with_numbers(read_table(path, ("lower", "upper")), ["observed", "predicted"])
        table = _read(path, ["value"] if name == "strongest" else [])
        # Some columns are named after the user's groups, and some after a test's views.
        own = [n for n in table.columns if n.startswith("mean_") or name == "regions"]
        return _with_numbers(table, set(own) - {"node", *_NUMERIC})

    def case_table(self, label: str, name: str) -> Table:
        """A single case's ``regions``, ``edges`` or ``reference``."""
        return read_table(self.files.case_table(label, name), (*_NUMERIC, *_OF_CASES))

    def stage_table(self, result: str, name: str, as_text: Iterable[str] = ()) -> Table:
        """A stage's own table. A column of numbers is read as numbers, unless it is `as_text`."""
        if (key := (result, name, frozenset(as_text))) not in self._stage_tables:
            table = read_table(self.files.stage_table(result, name))
            self._stage_tables[key] = _with_numbers(table, table.columns.keys() - key[2])
        return self._stage_tables[key]

    @cached_property
    def _stage_tables(self) -> dict[tuple[str, str, frozenset[str]], Table]:
        return {}

    @cached_property
    def _checks(self) -> list[SavedCheck]:
        return _decoded(SavedCheck, self.table("checks"))

    def _described(self, result: str) -> dict[str, Any]:
        """A result's entry in the manifest, with `subject`: its score in words."""
        about: dict[str, Any] = self.manifest["results"][result]
        is_change = self.manifest["scores"].get(about["score"], {}).get("is_change")
        among = f" in {about['lesion_side']}-sided lesions" if about.get("lesion_side") else ""
        return about | {
            "id": result,
            "subject": f"{'change in ' if is_change else ''}{about['score']}{among}",
        }


def _result(row: dict[str, Any]) -> SavedResult:
    result = SavedResult.decode(row)
    return with_free_confounds(result) if row["free"] is None else result


def _read(path: Path, also_numeric: Iterable[str] = ()) -> Table:
    return read_table(path, (*_NUMERIC, *also_numeric)) if path.exists() else Table({})


def _decoded(kind: type[R], table: Table) -> list[R]:
    return list(map(kind.decode, table.rows()))


def _with_numbers(table: Table, names: Iterable[str]) -> Table:
    numbers = {name: _numbers_or_text(table.columns[name]) for name in names}
    return Table({**table.columns, **numbers}, table.descriptions)


def _numbers_or_text(cells: list[str | None]) -> Any:
    """The cells as numbers, unless they look like codes, as 01 does, or 1.1 beside 1.10."""
    try:
        numbers = [np.nan if cell is None else float(cell) for cell in cells]
    except ValueError:
        return cells
    texts = {cell for cell in cells if cell is not None}
    merged = len(set(map(float, texts))) < len(texts) and not all(map(_is_our_number, texts))
    plain = not merged and not any(re.match(r"0\d", text) for text in texts)
    return np.array(numbers) if plain else cells


def _is_our_number(text: str) -> bool:
    """Whether `write_table` could have written a number so. It may write both 1 and 1.0."""
    return text in (str(float(text)), str(float(text)).removesuffix(".0"))
