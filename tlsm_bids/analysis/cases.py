"""How one person's network stands among those of a reference group."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlsm_bids.analysis.prediction.features import feature_set
from tlsm_bids.core.connectivity.strength import homotopic_pairs, strength_measures
from tlsm_bids.core.inference.correction import holm
from tlsm_bids.core.inference.single_case import LeaveOneOut, rank_p, standardised
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.cases import (
    DISTANCE,
    EXTREME_EDGE,
    EXTREME_REGION,
    FEWEST_FOR_RANKS,
    MEASURE_COLUMNS,
    CasePlan,
    CaseResult,
)
from tlsm_bids.core.model.errors import DataError, UsageError
from tlsm_bids.core.model.kinds import holds_distances
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.stages.guards import embed
from tlsm_bids.core.stages.person import Person, Scans
from tlsm_bids.core.stages.views import KernelView, View, is_topological


@dataclass(frozen=True, eq=False)
class Described:
    """Some people's networks on the same regions, with a row for each person."""

    regions: Sequence[str]
    scalars: Mapping[str, Floats]
    grams: Mapping[str, Floats]
    edges: Floats
    #: Whether a larger edge is a weaker connection.
    are_distances: bool
    notes: tuple[str, ...]

    def select(self, rows: Sequence[int]) -> "Described":
        """The same for some of the people."""
        return Described(
            self.regions,
            {name: values[list(rows)] for name, values in self.scalars.items()},
            {name: gram[np.ix_(rows, rows)] for name, gram in self.grams.items()},
            self.edges[list(rows)],
            self.are_distances,
            self.notes,
        )


def describe(scans: Scans, views: Mapping[str, View]) -> Described:
    """Measure networks that have no missing region. Without diagrams, topology is not measured."""
    store, everyone = scans.store, np.arange(len(scans.members))
    pairs = homotopic_pairs(store.atlas.regions)
    measured = [strength_measures(store.network(m), store.kind, pairs) for m in scans.members]
    scalars = {name: np.array([each[name] for each in measured]) for name in measured[0]}
    if scans.diagrams is not None:
        lives = [d.persistence[np.isfinite(d.persistence)] for d in scans.diagrams]
        scalars["bars"] = np.array([len(diagram) for diagram in scans.diagrams], dtype=float)
        scalars["total_persistence"] = np.array([own.sum() for own in lives])
    grams, notes = {}, []
    for name, view in views.items():
        try:
            if scans.diagrams is not None and isinstance(view, KernelView):
                grams[name] = embed(view.kernel, scans.diagrams).grams.sum(axis=0)
            elif view.suits(store.kind) and (
                scans.diagrams is not None or not is_topological(view)
            ):
                grams[name] = feature_set(view, scans).products(everyone)
        except (DataError, UsageError) as error:
            notes.append(f"The view {name} is left out. {error}")
    edges = np.array([Person(scans, row).edges for row in everyone.tolist()])
    return Described(
        store.atlas.regions, scalars, grams, edges, holds_distances(store.kind), tuple(notes)
    )


def compare_case(plan: CasePlan, described: Described) -> CaseResult:
    """Compare the last of the `described` people with the others."""
    if lacking := set(plan.of_the_network) - described.scalars.keys():
        raise DataError(f"{min(lacking)} is not known on the regions that sub-{plan.label} has.")
    covariates = np.column_stack(
        [plan.covariates, *(described.scalars[name] for name in plan.of_the_network)]
    )
    model, notes = LeaveOneOut(covariates), [*plan.notes, *described.notes]
    scalars = {n: v for n, v in described.scalars.items() if n not in plan.of_the_network}
    reference: dict[str, Floats] = {}
    rows, extremes = [], []
    for name, values in scalars.items():
        if row := _scalar(name, values, model, reference, notes):
            rows.append(row)
            extremes.append(np.abs(standardised(model.deviations(values[:, None]).t)[:, 0]))
    count = len(rows)

    distances = {f"{DISTANCE}{n}": model.distances(gram) for n, gram in described.grams.items()}
    regions, by_region = _regions(described, model)
    edges, by_edge = _edges(described, model)
    for name, values in {**distances, EXTREME_REGION: by_region, EXTREME_EDGE: by_edge}.items():
        if not np.ptp(values) > 1e-9 * np.abs(values).max():
            continue
        reference[name] = values[:-1]
        below = 100 * np.mean(values[:-1] < values[-1])
        p = rank_p(values, values[-1:])[0]
        usual = np.median(values[:-1])
        rows.append(
            {
                "measure": name,
                "value": values[-1],
                "p": p,
                "percent_below": below,
                "expected": usual,
            }
        )
        extremes.append(standardised(values[:, None])[:, 0])
    if not rows:
        raise DataError(f"sub-{plan.label} and the reference people all have the same network.")

    scores = np.column_stack(extremes)
    corrected = np.maximum(rank_p(scores.max(axis=1), scores[-1]), [row["p"] for row in rows])
    if len(scores) - 1 < FEWEST_FOR_RANKS:  # no rank can be significant, but a t can
        corrected[:count] = holm([row["p"] for row in rows[:count]])
    for row, p in zip(rows, corrected, strict=True):
        row["p_corrected"] = p
        row["note"] = " ".join(notes)
    rows += _scores(plan, covariates, reference, notes)
    return CaseResult(
        plan=plan,
        measures=Table.from_rows(rows, MEASURE_COLUMNS),
        reference=Table(reference),
        regions=regions,
        edges=edges,
        notes=tuple(notes),
    )


def _scalar(
    name: str, values: Floats, model: LeaveOneOut, reference: dict[str, Floats], notes: list[str]
) -> dict[str, Any]:
    """A measure's row, with its values put into `reference`; empty if it cannot be compared."""
    found = model.deviations(values[:, None])
    if np.isnan(t := found.t[-1, 0]):
        notes.append(f"{name} is left out: nearly all the reference people have the same value.")
        return {}
    expected = values[-1] - found.residuals[-1, 0]
    reference[name] = expected + model.of_the_others(values)
    return {
        "measure": name,
        "value": values[-1],
        "z": found.z[-1, 0],
        "t": t,
        "p": found.p[0],
        "percent_below": 100 * found.share_below(found.t[-1])[0],
        "expected": expected,
    }


def _scores(
    plan: CasePlan, covariates: Floats, reference: dict[str, Floats], notes: list[str]
) -> list[dict[str, Any]]:
    """The rows of the user's own scores, which are corrected for each other alone."""
    rows, untested = [], []
    for name, values in plan.scores.items():
        known, own = ~np.isnan(values), dict[str, Floats]()
        try:
            if not known[-1]:
                raise DataError("The case has no value of it.")
            row = _scalar(name, values[known], LeaveOneOut(covariates[known]), own, [])
        except DataError as error:
            note = f"The score {name} is left out. {error}"
            untested.append({"measure": name, "value": values[-1], "note": note})
            continue
        if not row:
            untested.append(_without_t(name, values[known]))
            continue
        rows.append(row | {"note": " ".join(notes)})
        reference[name] = np.full(len(values) - 1, np.nan)
        reference[name][known[:-1]] = own[name]
    notes += [row["note"] for row in untested]
    corrected = holm([row["p"] for row in rows])
    return [row | {"p_corrected": p} for row, p in zip(rows, corrected, strict=True)] + untested


def _without_t(name: str, values: Floats) -> dict[str, Any]:
    """The row of a score that has no spread to be measured against, as at a test's ceiling."""
    own, others = values[-1], values[:-1]
    low, high, count = others.min(), others.max(), len(others)
    place = "lies below" if own < low else "lies above" if own > high else "lies within"
    if low == high:
        place = f"{'equals' if own == low else place} the {low:g} of all {count} of them"
    else:
        place = f"{place} their range of {low:g} to {high:g}"
    return {
        "measure": name,
        "value": own,
        "percent_below": 100 * np.mean(others < own),
        "expected": np.median(others),
        "note": f"The score {name} has no t, since it has next to no spread among the reference "
        f"people. The case's {own:g} {place}.",
    }


def _regions(described: Described, model: LeaveOneOut) -> tuple[Table, Floats]:
    """How unusual each region's partners are, and each person's most unusual region.

    Each region has a squared distance from the others' mean profile. The person's median is
    subtracted, so that a noisy scan marks no region, and the rest is scaled by its spread.
    """
    squares = np.column_stack([model.distances(own @ own.T) ** 2 for own in _profiles(described)])
    relative = squares - np.median(squares, axis=1, keepdims=True)
    scores = LeaveOneOut(np.empty((len(squares), 0))).deviations(relative).t
    tested = np.flatnonzero(~np.isnan(scores[0]))
    if not len(tested):
        return Table({}), np.zeros(len(scores))
    scores = scores[:, tested]
    columns = {
        "node": [described.regions[region] for region in tested.tolist()],
        "distance": np.sqrt(squares[-1, tested]),
        "statistic": scores[-1],
        "p": [rank_p(own, own[-1:])[0] for own in scores.T],
        "p_fwe": rank_p(scores.max(axis=1), scores[-1]),
    }
    return Table(columns), scores.max(axis=1)


def _profiles(described: Described) -> Iterator[Floats]:
    """For each region, a (people, other regions) table of its strong edges, in rows of length 1.

    An edge counts by how far it exceeds what the two regions' own strengths would give. Weak edges
    are mostly noise, and count as 0.
    """
    count = len(described.regions)
    first, second = np.triu_indices(count, 1)
    edges = -described.edges if described.are_distances else described.edges
    own_edges = [np.flatnonzero((first == region) | (second == region)) for region in range(count)]
    strengths = np.column_stack([edges[:, own].mean(axis=1) for own in own_edges])
    for region, own in enumerate(own_edges):
        excess = edges[:, own] - np.delete(strengths, region, axis=1)
        favoured = np.maximum(excess - excess.mean(axis=1, keepdims=True), 0)
        lengths = np.linalg.norm(favoured, axis=1, keepdims=True)
        yield favoured / np.where(lengths > 0, lengths, 1)


def _edges(described: Described, model: LeaveOneOut) -> tuple[Table, Floats]:
    """The t of each edge, and each person's largest |t|."""
    found = model.deviations(described.edges)
    tested = np.flatnonzero(~np.isnan(found.t[0]))
    sizes = np.abs(found.t[:, tested])
    largest = sizes.max(axis=1, initial=0)
    first, second = (ends[tested] for ends in np.triu_indices(len(described.regions), 1))
    columns = {
        "node_a": [described.regions[region] for region in first],
        "node_b": [described.regions[region] for region in second],
        "value": described.edges[-1, tested],
        "expected": (described.edges[-1] - found.residuals[-1])[tested],
        "statistic": found.t[-1, tested],
        "p": found.p[tested],
        "p_fwe": np.maximum(rank_p(largest, sizes[-1]), found.p[tested]),
    }
    return Table(columns), largest
