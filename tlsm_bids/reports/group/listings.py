"""The tables under each result in the report."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from tlsm_bids.analysis.findings import is_significant
from tlsm_bids.analysis.prediction.features import BASELINE, COMBINED
from tlsm_bids.analysis.prediction.tables import leading, supported
from tlsm_bids.core.model.defaults import BASELINE_VIEW
from tlsm_bids.core.model.network_names import without_network
from tlsm_bids.core.model.results import ALPHA, BASELINE_CHECK, RIVALS_CHECK
from tlsm_bids.core.model.table import Table
from tlsm_bids.derivatives.group.migration import RETIRED_CHECKS
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.derivatives.group.rows import WHITE_MATTER, SavedCheck, SavedModel, parts_of
from tlsm_bids.reports.group.edges import components, has_components, strongest
from tlsm_bids.reports.numbers import is_missing
from tlsm_bids.reports.wording import joined

_MOST_ROWS = 200
_FEW_ROWS = 8

_CHECKS = {
    "motion": "Also adjusted for head motion",
    "homotopic": "Also adjusted for homotopic strength",
    "location": "Also adjusted for lesion location",
    RIVALS_CHECK: "Topology, with the network scores of plain connectivity held fixed",
    BASELINE_CHECK + "strength": "Baseline: overall strength alone",
    BASELINE_CHECK + "homotopic": "Baseline: homotopic strength alone",
    BASELINE_CHECK + BASELINE_VIEW: "Baseline: all edges together",
    **{name: heading for name, (heading, _) in RETIRED_CHECKS.items()},
}
_HEADINGS = {
    "participant_id": "Participant",
    "node": "Region",
    "node_a": "Region",
    "node_b": "To region",
    "nodes": "Regions, in order",
    "network_a": "Network",
    "network_b": "To network",
    "p_fwe": "Family-wise p",
    "p_holm": "Corrected p",
    "p_corrected": "Corrected p",
    "q_fdr": "FDR q",
    "effect_size": "Variance explained",
    "effect_low": "From",
    "effect_high": "To",
    "lesioned": "People lesioned",
    "smallest_effect": "Smallest detectable effect",
    "log_bayes_factor": "Log Bayes factor",
    "volume": "Volume (mL)",
    "hubs": "Regions with most edges",
    "order": "Ring size",
    "description": "What it is",
    "r2": "R²",
    "gain_low": "From",
    "gain_high": "To",
    "auc": "AUC",
    "coverage": "In 90% interval",
    "accuracy": "Balanced accuracy",
    "accuracy_low": "From",
    "accuracy_high": "To",
    "r2_as_given": "R² with offsets",
    **{name: name for name in ("n", "p", "r", "t", "x", "y", "z")},
}
_NAMING = (
    *("participant_id", "check", "view", "features", "part", "cluster", "focus", "region", "tract"),
    *("node", "node_a", "node_b", "network_a", "network_b", "component", "site"),
)
_DECIDING = ("p_fwe", "p_corrected", "p")
_LAST = ("nodes", "description")
_WHY_Q_IS_LARGER = (
    "Go by the family-wise p. FDR q can be larger, since it starts from each place's own p, which "
    "cannot be smaller than one over the number of draws, and it draws no strength from neighbours."
)
_MODELS_NOTE = "All are of held-out people. Corrected p allows for the choice among the sets."


@dataclass(frozen=True)
class Listing:
    """Rows to show, and the file that has them all."""

    title: str
    rows: Sequence[Mapping[str, Any]]
    columns: Mapping[str, str]
    file: str
    note: str = ""
    descriptions: Mapping[str, str] = field(default_factory=dict)
    folded: bool = False
    #: Participants to link to after the note.
    people: Sequence[str] = ()


def listings(saved: SavedGroup, row: SavedResult) -> Iterator[Listing]:
    """A result's tables, in the page's order."""
    result = row.id

    def table_of(name: str) -> Table:
        return saved.result_table(result, name)

    def file_of(name: str) -> str:
        return saved.files.result_table(result, name).name

    if len(table := table_of("clusters")):
        yield _whole(f"Clusters of significant voxels ({len(table):,})", table, file_of("clusters"))
        if len(peaks := table_of("peaks")) > len(table):
            yield _whole(f"The clusters' peaks ({len(peaks):,})", peaks, file_of("peaks"))
    for kind in dict.fromkeys(row.maps):
        table = table_of(kind)
        if kind == "edges" and (found := components(table.columns)):
            yield Listing("Significant components", found, _headings(found[0]), file_of(kind))
        if kind == "foci":
            yield _of_foci(table, file_of(kind))
        elif kind != "plane":
            yield _strongest(table, kind, file_of(kind))
    if len(table := table_of("cycles")):
        rings = [" – ".join(parts_of(nodes)) or None for nodes in table.columns["nodes"]]
        table = Table({**table.columns, "nodes": rings}, table.descriptions)
        yield _whole(f"The {len(table):,} cycles in the significant part", table, file_of("cycles"))
    if len(table := table_of("models")):
        note = " ".join([_MODELS_NOTE, *remarks_on_models(row, saved.models_of(result))])
        columns, file = _headings(table.columns), file_of("models")
        yield Listing("Feature sets", table.rows(), columns, file, note, table.descriptions)
        yield _of_feature_sets(saved, table.columns["features"], file)
    if len(table := table_of("sites")):
        best = leading(saved.models_of(result)).features
        rows = [own for own in table.rows() if own["features"] == best]
        columns, file = _headings(n for n in table.columns if n != "features"), file_of("sites")
        yield Listing(f"Held-out sites, with {best}", rows, columns, file, "", table.descriptions)
    if len(table := table_of("views")):
        shown = ("view", "description", "statistic", "p", "p_corrected")
        columns = _headings(name for name in shown if name in table.columns)
        note = "Corrected p allows for the choice among the views."
        yield Listing("Views", table.rows(), columns, file_of("views"), note)
    if len(table := table_of("parts")):
        yield _whole("The tests that must all pass", table, file_of("parts"))
    if len(table := table_of("pairs")):
        columns = {"group_a": "Group", "group_b": "Against"}
        columns |= _headings(("n", "effect_size", "p", "p_holm"))
        note = "Read these only if the test of all groups is significant."
        yield Listing("Pairs of groups", table.rows(), columns, file_of("pairs"), note)
    if checks := saved.checks_of(result):
        yield _of_checks(checks, saved.files.table("checks").name)
    if len(table := table_of("influence")):
        yield _of_influence(table, file_of("influence"))
    for name in row.tables:
        file = saved.files.stage_table(result, name).name
        yield _whole(name.capitalize(), saved.stage_table(result, name), file)


def _of_feature_sets(saved: SavedGroup, names: Sequence[str], file: str) -> Listing:
    words = {stage.named: stage.methods for stage in saved.stages.values() if stage.role == "used"}
    words |= {
        BASELINE: "the covariates alone, or else the mean",
        COMBINED: "a mixture of the others",
    }
    rows = [{"features": name, "description": words.get(without_network(name))} for name in names]
    return Listing("What each feature set holds", rows, _headings(rows[0]), file)


def _of_foci(table: Table, file: str) -> Listing:
    note = "" if len(table) else "None is listed."
    if WHITE_MATTER in table.columns["tract"]:
        note = "To name tracts, run `tlsm atlas get HCP1065`, and then this analysis again."
    return replace(_whole("Foci", table, file), note=note)


def _of_checks(checks: Sequence[SavedCheck], file: str) -> Listing:
    cells: dict[str, list[Any]] = {
        "check": [_CHECKS.get(own.check, own.check) for own in checks],
        "test": [own.test for own in checks],
        "kernel": [own.kernel for own in checks],
        "effect_size": [own.effect_size for own in checks],
        "p": [own.p for own in checks],
        "views": [", ".join(own.views) for own in checks],
        "note": [own.note or "" for own in checks],
    }
    columns = {
        name: heading
        for name, heading in (_headings(cells) | {"views": "Significant views"}).items()
        if name == "p" or not all(cell == "" or is_missing(cell) for cell in cells[name])
    }
    return Listing("What a reviewer will ask", Table(cells).rows(), columns, file)


def _of_influence(table: Table, file: str) -> Listing:
    """A note that names the people without any one of whom p would cross 0.05."""
    everyone, without = table.columns["p_everyone"], table.columns["p_left_out"]
    crosses = ~np.isnan(without) & ((without < ALPHA) != (everyone < ALPHA))
    people = list(compress(table.columns["participant_id"], crosses))
    if people:
        who = f"any one of {len(people)} people" if len(people) > 1 else "one person"
        note = f"Leaving out {who} moves p across 0.05:"
    else:
        note = f"None of the {len(table)} people examined moves p across 0.05 when left out."
    return Listing("Each person's influence", [], {}, file, note, people=people)


def _headings(names: Iterable[str]) -> dict[str, str]:
    """Readable headings by column, in the order of `_rank`."""
    return {name: _HEADINGS.get(name) or _heading(name) for name in sorted(names, key=_rank)}


def _rank(name: str) -> int:
    """A row's name and its p come first, so that a phone shows them, and long texts last."""
    return 0 if name in _NAMING else 1 if name in _DECIDING else 3 if name in _LAST else 2


def _heading(name: str) -> str:
    if name.startswith("node_"):  # a further atlas that names peaks
        return f"Region in {name.removeprefix('node_')}"
    return name[:1].upper() + name[1:].replace("_", " ")


def _filled_headings(columns: Mapping[str, Any]) -> dict[str, str]:
    return _headings(name for name, cells in columns.items() if not all(map(is_missing, cells)))


def _whole(title: str, table: Table, file: str) -> Listing:
    note = f"The first {_MOST_ROWS} of {len(table):,} rows." if len(table) > _MOST_ROWS else ""
    rows, columns = table.rows()[:_MOST_ROWS], _filled_headings(table.columns)
    return Listing(title, rows, columns, file, note, table.descriptions, len(table) > _FEW_ROWS)


def _strongest(table: Table, kind: str, file: str) -> Listing:
    p_fwe = table.columns.get("p_fwe", np.full(len(table), np.nan))
    order = np.lexsort((-np.abs(table.columns["statistic"]), np.nan_to_num(p_fwe)))
    passing = int(np.sum(p_fwe < ALPHA))
    whole = has_components(table.columns)
    shown = strongest(table.columns, p_fwe < ALPHA, _MOST_ROWS) if passing else order[:5]
    columns = {name: [cells[index] for index in shown] for name, cells in table.columns.items()}
    if kind == "voxels":
        columns["node"] = [node or "outside the regions" for node in columns["node"]]
    rows, headings = Table(columns).rows(), _filled_headings(columns)
    noun = {"voxels": "peaks by region", "networkpairs": "pairs of networks"}.get(kind, kind)
    if passing:
        title = ("The edges of significant components" if whole else f"Significant {noun}") + (
            f": the strongest {len(shown)} of {passing:,}" if passing > len(shown) else ""
        )
    else:
        title = f"The strongest {noun}" + ("" if np.isnan(p_fwe).all() else ", none significant")
    note = " ".join(
        f"{_headings([name])[name]}: {text[:1].lower()}{text[1:]}"
        for name, text in table.descriptions.items()
        if name in ("effect", "stability") and name in headings
    )
    if any(own["p_fwe"] < ALPHA <= own["q_fdr"] for own in rows if "q_fdr" in headings):
        note = f"{_WHY_Q_IS_LARGER} {note}"
    is_long = not passing or len(rows) > _FEW_ROWS
    return Listing(title, rows, headings, file, note, table.descriptions, folded=is_long)


def remarks_on_models(row: SavedResult, models: Sequence[SavedModel]) -> Iterator[str]:
    """How to read the gains, beyond what the short answer says."""
    best, found = leading(models), supported(models) if is_significant(row) else []
    if best.r2 <= 0:
        yield "The nearest model is no better than predicting the mean."
    elif not found and best.gain > 0 and best.p * row.permutations < 1:
        yield (
            f"{best.features} beat all {row.permutations:,.0f} draws, which are too few to "
            "survive the correction. Raise --permutations."
        )
    if unsure := [model.features for model in found if model.gain_low <= 0]:
        yield f"The gain of {joined(unsure, 'or')} is uncertain: its interval holds 0."
    if row.of_change:
        yield "Each feature entered as its change between the two sessions."
    elif found and row.within_people and row.split != "paired":
        yield "Differences between people count too, so this does not show a link within people."
