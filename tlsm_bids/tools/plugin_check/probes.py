"""What each kind of stage gives on the simulated people, as numbers that can be compared.

A probe puts its numbers back in the people's and the regions' original order. So it gives the same
for shuffled people or regions, unless the stage depends on their order.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tlsm_bids.analysis.permutation import evaluators, refusal
from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.errors import DataError
from tlsm_bids.core.stages.cohort import offering_stages
from tlsm_bids.core.stages.contracts import Filtration, Kernel, Measure, Stage, Statistic, Summary
from tlsm_bids.core.stages.filtering import network_diagram
from tlsm_bids.core.stages.guards import Guarded, blaming, embed, estimate, plain_extras
from tlsm_bids.core.stages.person import Scans
from tlsm_bids.core.stages.views import View, places_of, vectors_of
from tlsm_bids.tools.plugin_check.people import PEOPLE, TrialCohort, designs, with_columns

#: A stage, the people and the run's seed.
Probe = Callable[[Any, TrialCohort, int], Floats]

_SCANS, _DRAWS = 3, 6


def draws_for(evaluator: Guarded) -> Any:
    """The observed labelling and a few others, for a design with no blocks."""
    rng = np.random.default_rng(0)
    if evaluator.flips_signs:
        return np.vstack([np.ones(PEOPLE), rng.choice([-1.0, 1.0], (_DRAWS, PEOPLE))])
    return np.array([np.arange(PEOPLE), *(rng.permutation(PEOPLE) for _ in range(_DRAWS))])


def plain_designs(statistic: Statistic) -> list[Design]:
    """Those that it accepts of two groups, a numeric score and three groups."""
    plain = (design for design in designs(0).values() if len(design.traits) == 1)
    if accepted := [design for design in plain if not refusal(statistic, design)]:
        return [with_columns(design, statistic) for design in accepted]
    raise DataError("It accepts neither groups nor a numeric score.")


def _measure(measure: Measure, people: TrialCohort, seed: int) -> Floats:
    back = np.argsort(people.columns)
    networks = [estimate(measure, people.series(scan)) for scan in range(_SCANS)]
    return np.array([network[np.ix_(back, back)] for network in networks])


def _filtration(filtration: Filtration, people: TrialCohort, seed: int) -> Floats:
    """No names are passed, so that the core does not sort the shuffled regions back."""
    distance = people.kind.distances[0]
    found = [
        network_diagram(people.network(scan), filtration, distance, dimension).bars
        for scan in range(_SCANS)
        for dimension in filtration.dimensions
    ]
    return np.concatenate(found)


def _kernel(kernel: Kernel, people: TrialCohort, seed: int) -> Floats:
    rows = np.flatnonzero(people.rows < PEOPLE // 4)
    back = np.argsort(people.rows[rows])
    return embed(kernel, [people.diagrams[row] for row in rows]).grams[:, back][:, :, back]


def _view(view: View, people: TrialCohort, seed: int) -> Floats:
    """A vector that lies on no places may be in any order, so its inner products are compared."""
    scans = Scans.of(people.cohort(designs(0)["a numeric score"], seed))
    values, places = vectors_of(view, scans), places_of(view, scans)
    values = (values.toarray() if view.sparse else values)[np.argsort(people.rows)]
    if places is None:
        return np.nan_to_num(values) @ np.nan_to_num(values).T
    return values[:, np.lexsort(np.sort(people.columns[places]).T)]


def _statistic(statistic: Statistic, people: TrialCohort, seed: int) -> Floats:
    shuffled = (design.select(people.rows) for design in plain_designs(statistic))
    return np.concatenate([_values(statistic, own, people, seed).ravel() for own in shuffled])


def _values(statistic: Statistic, design: Design, people: TrialCohort, seed: int) -> Floats:
    (evaluator,) = evaluators(statistic, people.cohort(design, seed), design)
    parts = [part for part, _ in evaluator.parts.values()] or [evaluator]
    return np.concatenate([_under_draws(part, people).ravel() for part in parts])


def _under_draws(evaluator: Guarded, people: TrialCohort) -> Floats:
    draws = draws_for(evaluator)[:, people.rows]
    values = evaluator(draws if evaluator.flips_signs else np.argsort(people.rows)[draws])
    if not evaluator.maps:
        return values
    columns = _in_order_of_place(evaluator, people)
    scores = [evaluator.enhance(values)] if evaluator.can_enhance else []
    return np.array([own[:, columns] for own in (values, *scores)])


def _in_order_of_place(evaluator: Guarded, people: TrialCohort) -> list[int]:
    """A map's columns, sorted by where they lie among the unshuffled regions."""
    columns = []
    for found in evaluator.maps:
        assert found.columns is not None
        is_on_regions = found.kind in ("regions", "edges")
        places = people.columns[found.places] if is_on_regions else found.places
        places = places.reshape(len(places), -1).tolist()
        keys = places if found.kind == "plane" else map(sorted, places)
        columns += [column for _, column in sorted(zip(keys, found.columns.tolist(), strict=True))]
    return columns


def _summary(summary: Summary, people: TrialCohort, seed: int) -> Floats:
    """Rows of its tables cannot be matched, so each column of real numbers is sorted."""
    design = designs(0)["a numeric score"].select(people.rows)
    cohort = offering_stages(people.cohort(design, seed), summary.other_stages)
    with blaming(summary):
        extras = plain_extras(summary.summarise(cohort, design))
    columns = [cells for table in extras.tables.values() for cells in table.columns.values()]
    columns += [np.asarray(found.values).tolist() for found in extras.maps]
    numbers = [[cell for cell in cells if isinstance(cell, float)] for cells in columns]
    return np.concatenate([[len(cells) for cells in columns], *map(np.sort, numbers)])


PROBES: Mapping[type[Stage], Probe] = {
    Measure: _measure,
    Filtration: _filtration,
    Kernel: _kernel,
    View: _view,
    Statistic: _statistic,
    Summary: _summary,
}


def gap(first: Floats, second: Floats) -> float:
    """The largest difference, as a share of the largest finite value. NaN equals NaN."""
    if first.shape != second.shape:
        return np.inf
    is_finite = np.isfinite(first) & np.isfinite(second)
    if not np.array_equal(first[~is_finite], second[~is_finite], equal_nan=True):
        return np.inf
    first, second = first[is_finite], second[is_finite]
    return float(np.abs(first - second).max(initial=0) / (np.abs(first).max(initial=0) or 1))
