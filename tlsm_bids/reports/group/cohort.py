"""Who was included, and whether the groups differ in more than their score."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.model.arrays import Floats
from tlsm_bids.model.errors import listing
from tlsm_bids.model.results import ALPHA
from tlsm_bids.reports.answers import Row
from tlsm_bids.reports.group.cycles import level_names, score_label
from tlsm_bids.reports.numbers import number

_MEASURES = {
    "lesion_volume": "Lesion volume (mL)",
    "mean_fd": "Mean displacement (mm)",
    "usable_nodes": "Usable regions",
}


@dataclass(frozen=True, eq=False)
class Measure:
    """One quantity in each group."""

    label: str
    by_group: Sequence[Floats]
    #: Whether it goes with the score; None for the score itself.
    p: float | None

    @property
    def differs(self) -> bool:
        return self.p is not None and self.p < ALPHA

    @property
    def cells(self) -> list[str]:
        def summary(values: Floats) -> str:
            median, lower, upper = (
                number(float(f"{q:.3g}")) for q in np.percentile(values, (50, 25, 75))
            )
            return f"{median} ({lower} to {upper})"

        return [summary(values) if len(values) else "n/a" for values in self.by_group]


@dataclass(frozen=True)
class Balance:
    """The groups of one score and split, side by side."""

    result: str
    title: str
    levels: Sequence[str]
    sizes: Sequence[int]
    measures: Sequence[Measure]

    @property
    def headings(self) -> list[str]:
        return [f"{level} (n = {n})" for level, n in zip(self.levels, self.sizes, strict=True)]


def balances(saved: SavedGroup) -> list[Balance]:
    """A balance for each score and split."""
    first: dict[tuple[str, str], Row] = {}
    for row in saved.results:
        if row["split"] != "paired":
            first.setdefault((row["score"], row["split"]), row)
    people = [
        person for person in saved.table("participants").rows() if person["included"] == "true"
    ]
    found = [
        _balance(saved, row, [p for p in people if (p["score"], p["split"]) == question])
        for question, row in first.items()
    ]
    return [balance for balance in found if balance.measures]


def describe_cohort(saved: SavedGroup) -> dict[str, Any]:
    """The tables of the report's section on participants."""
    people = saved.table("participants").rows()
    included: dict[str, dict[str, Any]] = {}
    columns = {"participant_id": "Participant"}
    if any(person["session"] for person in people):
        columns["session"] = "Session"
    scopes: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for person in people:
        question = f"{person['score']} ({person['split']})"
        if person["included"] == "true":
            columns[question] = question
            shown = included.setdefault(person["participant_id"], defaultdict(lambda: None, person))
            shown[question] = person["group"] or person["value"] or "both"
        for reason in person["reason"].split("; ") if person["left_out_of"] else [person["reason"]]:
            scope = (
                f"some results on {person['score']}"
                if person["included"] == "true"
                else person["score"]
            )
            if reason:
                scopes[reason, person["participant_id"]][scope] = None
    who = defaultdict(list)
    for (reason, participant), scope in scopes.items():
        who[reason, ", ".join(scope)].append(participant)
    return {
        "known": len({person["participant_id"] for person in people}),
        "included": list(included.values()),
        "included_columns": columns,
        "left_out": [
            {"reason": reason, "scope": scope, "count": len(names), "who": listing(names, 30)}
            for (reason, scope), names in who.items()
        ],
        "balances": balances(saved),
    }


def _balance(saved: SavedGroup, row: Row, people: Sequence[Row]) -> Balance:
    from scipy import stats

    scores = None if row["split"] == "groups" else np.array([float(p["value"]) for p in people])
    if scores is not None and row["split"] == "continuous":
        members = [scores <= np.median(scores), scores > np.median(scores)]
    else:
        members = [np.array([p["group"] == level for p in people], bool) for level in row["levels"]]
    measures = []
    if scores is not None and len(people):
        measures.append(
            Measure(score_label(saved, row["score"]), [scores[m] for m in members], None)
        )
    for name, label in _MEASURES.items():
        values = np.array([person[name] for person in people], dtype=float)
        known = ~np.isnan(values)
        if not known.any() or name == row["score"]:
            continue
        by_group = [values[member & known] for member in members]
        p = None
        if np.ptp(values[known]) > 0 and all(map(len, by_group)):
            continuous = scores is not None and row["split"] == "continuous"
            test = (
                stats.spearmanr(values[known], scores[known])
                if continuous
                else stats.kruskal(*by_group)
            )  # type: ignore[index]
            p = float(test.pvalue)
        measures.append(Measure(label, by_group, p))
    title = f"{row['score']}: " + {
        "groups": "the groups",
        "continuous": "the lower and upper half",
        "median": "median split",
        "tertiles": "tertiles",
    }.get(row["split"], f"split at {row['split']}")
    return Balance(
        row["id"], title, level_names(saved, row), [int(m.sum()) for m in members], measures
    )
