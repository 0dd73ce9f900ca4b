"""The two tables that a paper needs: the cohort, and the results."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tlsm_bids.analysis.findings import saved_findings
from tlsm_bids.core.model.findings import Finding
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.group.titles import level_names, setting_words
from tlsm_bids.reports.headlines import baseline_in_words, checks_in_words
from tlsm_bids.reports.numbers import effect_in_words, is_missing, number, p_value
from tlsm_bids.reports.wording import capitalised, held_in_words

_MEASURES = {
    "lesion_volume": "Lesion volume",
    "lesion_side": "Lesion side",
    "mean_fd": "Mean framewise displacement",
    "usable_nodes": "Usable regions",
}
_MOST_GROUPS, _MOST_CATEGORIES = 4, 8

#: By participant.
Values = Mapping[str, float | str]


@dataclass(frozen=True)
class PaperTable:
    """Cells as they are to be printed."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str


def cohort_table(saved: SavedGroup) -> PaperTable:
    """Everyone who is in a result, and the groups of the first score that names any."""
    everyone = {person.participant_id for person in saved.people if person.included}
    columns = {"All": everyone}
    grouped = (row for row in saved.results if row.split == "groups" and not row.within_people)
    grouping = None
    if (row := next(grouped, None)) and len(row.levels) <= _MOST_GROUPS:
        grouping = row.score
        groups = saved.scans_of(row)
        for index, name in enumerate(level_names(saved, row)):
            columns[name] = {person for (person, _), own in groups.items() if own == index}
    rows = [
        line
        for label, values in _characteristics(saved).items()
        if label != grouping
        for line in _described(label, values, list(columns.values()))
    ]
    headings = ["", *(f"{name} (n = {len(people):,})" for name, people in columns.items())]
    note = "Numbers are medians with quartiles, and categories are counts with per cents."
    if any(cell.endswith("]") for line in rows for cell in line[1:]):
        note += " A count in square brackets is of those who have the value."
    return PaperTable("Participants", headings, rows, note)


def _characteristics(saved: SavedGroup) -> dict[str, Values]:
    found: dict[str, dict[str, float | str]] = defaultdict(dict)
    for row in saved.characteristics.rows():
        value = row["category"] if is_missing(row["number"]) else row["number"]
        found[row["column"]][row["participant_id"]] = value
    included = [person for person in saved.people if person.included]
    for name, words in _MEASURES.items():
        unit = saved.manifest["units"].get(name)
        for person in (own for own in included if not is_missing(getattr(own, name))):
            label = f"{words} ({unit})" if unit else words
            found[label][person.participant_id] = getattr(person, name)
    for person in included:
        about = saved.manifest["scores"].get(person.score, {})
        label = f"{'change in ' * bool(about.get('is_change'))}{person.score}"
        label += f" ({about['units']})" if about.get("units") else ""
        if person.numbers and not np.isnan(person.numbers[0]):
            label += ", first session" * (len(person.numbers) > 1)
            found[label][person.participant_id] = person.numbers[0]
        elif person.split == "groups" and person.group:
            found[label][person.participant_id] = about["levels"].get(person.group, person.group)
    return dict(found)


def _described(label: str, values: Values, columns: Sequence[set[str]]) -> Iterator[list[str]]:
    known = [[values[person] for person in people if person in values] for people in columns]
    lacking = [0 < len(own) < len(people) for own, people in zip(known, columns, strict=True)]
    counts = [f" [{len(own):,}]" * lacks for own, lacks in zip(known, lacking, strict=True)]
    if not known[0]:
        return
    if not isinstance(known[0][0], str):
        yield [label, *(_quartiles(own) + n for own, n in zip(known, counts, strict=True))]
        return
    yield [label, *map(str.strip, counts)]
    commonest = dict(Counter(sorted(map(str, known[0]))).most_common(_MOST_CATEGORIES))
    for level in sorted(commonest):
        cells = (
            f"{own.count(level):,} ({own.count(level) / len(own):.0%})" if own else "n/a"
            for own in known
        )
        yield [f"\u2003{level}", *cells]


def _quartiles(values: Sequence[float | str]) -> str:
    if not values:
        return "n/a"
    quartiles = np.percentile(np.array(values, dtype=float), (50, 25, 75)).tolist()
    middle, low, high = (number(float(f"{own:.3g}")).replace("-", "−") for own in quartiles)
    return (
        f"{middle} each" if len(set(values)) == 1 < len(values) else f"{middle} ({low} to {high})"
    )


def has_peak_p(row: SavedResult) -> bool:
    """Whether a result's p is the smallest of a map's, rather than that of one overall test."""
    return bool(row.maps) and not (row.views or row.features or "foci" in row.maps)


def results_table(saved: SavedGroup) -> PaperTable:
    """A row for each result. A column that says nothing in any row is left out."""
    findings = {finding.result: finding for finding in saved_findings(saved)}
    rows = [_result(row, findings[row.id]) for row in saved.results]
    headings = [name for name in (rows[0] if rows else ()) if any(row[name] for row in rows)]
    held = {tuple(held_in_words(finding.who.held)) for finding in findings.values()}
    note = "p is from permutation"
    note += ", and for a map is family-wise." if any(map(has_peak_p, saved.results)) else "."
    if "Corrected p" in headings:
        note += " Corrected p is Holm's, within each test."
    if len(held) == 1 and (names := held.pop()):
        headings.remove("Held fixed")
        note += f" Held fixed: {', '.join(names)}."
    return PaperTable("Results", headings, [[row[name] for name in headings] for row in rows], note)


def _result(row: SavedResult, finding: Finding) -> dict[str, str]:
    effect = row.whole_effect if finding.size else None
    remarks = [row.problem] if row.problem else []
    if effect and row.effect_at_peak:
        remarks.append("The effect is at the peak, and inflated.")
    if finding.verdict == "baseline":
        remarks.append(f"{baseline_in_words(finding)}.")
    if finding.removed_by:
        remarks.append(
            f"Not significant once {checks_in_words(finding.removed_by)} is allowed for."
        )
    return {
        "Score": row.subject + (f" × {row.moderator}" if row.moderator else ""),
        "p": p_value(row.p),
        "Corrected p": "" if finding.p_corrected is None else p_value(finding.p_corrected),
        "Effect (95% interval)": capitalised(effect_in_words(effect, "")) if effect else "",
        "Strongest places": ", ".join(place.name for place in finding.places),
        "n": f"{row.n:,}",
        "Test": ", ".join(
            filter(None, (row.stage, *(w for w in setting_words(row) if w != "continuous")))
        ),
        "Held fixed": ", ".join(held_in_words(finding.who.held)),
        "Remark": " ".join(remarks),
    }
