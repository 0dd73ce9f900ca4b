"""Holds lesion size, side and overall strength fixed: as terms of a model, or by strata."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tlsm_bids.core.inference.ranks import mean_ranks
from tlsm_bids.core.model.arrays import Floats, Ints
from tlsm_bids.core.model.design import Design, varies
from tlsm_bids.core.model.network_names import without_network
from tlsm_bids.core.model.predictor import Term
from tlsm_bids.core.model.results import SIDE, STRENGTH, USABLE, VOLUME

#: In a design of change, the volume at the second session.
LATER_VOLUME = "later lesion_volume"
#: A side with fewer people gets no term.
FEWEST_ON_A_SIDE = 5
PEOPLE_PER_TERM = 5
#: The number of people in a stratum of the fitted score, and in a stratum of lesion volume.
SCORE_STRATUM, VOLUME_STRATUM = 4, 6
_FEWEST_RESIDUAL_DF = 3

#: By name, a confound's value in each row of a design.
Columns = Mapping[str, Sequence[Any]]


@dataclass(frozen=True, eq=False)
class Adjustment:
    """A design that holds confounds fixed, and the terms by which it does."""

    design: Design
    terms: tuple[Term, ...] = ()
    #: The confounds that got no term, because the people are too few for it.
    without_room: tuple[str, ...] = ()

    @property
    def held(self) -> tuple[str, ...]:
        """The confounds that have a term."""
        return tuple(dict.fromkeys(name for term in self.terms for name, _ in term.factors))


def by_terms(design: Design, columns: Columns) -> Adjustment:
    """Add a model's terms for these confounds, with about one term for five people.

    A term that is constant, or that follows from the earlier ones, is left out. Mean strength
    brings its square along, beyond that number.
    """
    room = max(len(set(design.people.tolist())) // PEOPLE_PER_TERM, 1)
    terms: list[Term] = []
    wanting: list[str] = []
    held_fixed, full = design.nuisance, np.hstack([design.nuisance, design.tested])
    for term in _candidate_terms(columns):
        column = term_column(term, columns)
        if (new := _new_direction(held_fixed, column)) is None:
            continue
        beside_score = _new_direction(full, column)  # None if the term would determine the score
        # A diagram depends so much on strength that a linear term is never enough.
        is_needed = is_strength_squared(term)
        has_room = term.factors[0][0] not in wanting if is_needed else len(terms) < room
        leaves_enough = len(design) - full.shape[1] > _FEWEST_RESIDUAL_DF
        if has_room and leaves_enough and beside_score is not None:
            held_fixed = np.column_stack([held_fixed, new])
            full = np.column_stack([full, beside_score])
            terms.append(term)
        else:
            wanting.append(term.factors[-1][0])
    if terms:
        earlier = [] if design.covariates is None else [design.covariates]
        added = [term_column(term, columns) for term in terms]
        design = replace(design, covariates=np.column_stack([*earlier, *added]))
    design = replace(design, confounds=_confounds(design, columns))
    held = Adjustment(design, tuple(terms)).held
    without_room = tuple(name for name in dict.fromkeys(wanting) if name not in held)
    return Adjustment(design, tuple(terms), without_room)


def by_strata(design: Design, columns: Columns, whole_scores: Floats | None = None) -> Adjustment:
    """For a test with no model: exchange people only with their neighbours in the fitted score.

    The score is fitted from the terms that `by_terms` chooses. `whole_scores` are the numbers that
    were split into the design's groups, if any were.
    """
    model = by_terms(design, columns)
    if not model.terms:
        return replace(model, design=design)
    basis = model.design.adjustment
    scores = design.tested if whole_scores is None else whole_scores[:, None]
    # Three or more groups have several fitted values. Their leading direction orders the people.
    direction = np.linalg.svd(basis.T @ scores, full_matrices=False)[0][:, 0]
    fitted = basis @ direction * np.copysign(1, direction[np.abs(direction).argmax()])
    strata = _neighbours(fitted, design.blocks, SCORE_STRATUM)
    return replace(model, design=replace(design, strata=strata))


def within_volumes(design: Design, columns: Columns) -> Design:
    """Exchange people only with their neighbours in lesion volume, whose scores vary alike.

    Neighbours also share their lesion's side, where that side can fill a stratum. In a design of
    change, the two sessions' volumes are weighed by how the score's spread follows each.
    """
    volumes, sides = np.array(columns[VOLUME], float), columns.get(SIDE, ())
    if LATER_VOLUME in columns and not np.array_equal(volumes, columns[LATER_VOLUME]):
        roots = np.cbrt(np.column_stack([volumes, columns[LATER_VOLUME]]))
        roots -= roots.mean(axis=0)
        volumes = roots @ np.linalg.lstsq(roots, np.linalg.norm(design.tested, axis=1))[0]
    blocks = np.zeros(len(design), np.intp) if design.blocks is None else design.blocks
    sets = np.empty(len(design), np.intp)
    for number, block in enumerate(np.unique(blocks)):
        rows = np.flatnonzero(blocks == block)
        own = [sides[row] if len(sides) else "" for row in rows.tolist()]
        # People whose side is too rare to fill a stratum join the commonest side.
        common = [side for side, count in Counter(own).most_common() if count >= VOLUME_STRATUM]
        places = [common.index(side) if side in common else 0 for side in own]
        sets[rows] = number * len(design) + np.array(places)
    return replace(design, strata=_neighbours(volumes, sets, VOLUME_STRATUM))


def term_column(term: Term, columns: Columns) -> Floats:
    """A term's value in each row."""
    factors = [
        np.array([value if level is None else value == level for value in columns[name]], float)
        for name, level in term.factors
    ]
    product = np.prod(factors, axis=0)
    return np.asarray(np.cbrt(product) if term.cube_root else product)


def _confounds(design: Design, columns: Columns) -> dict[str, Floats]:
    """By confound, the design's covariates that are its terms, whoever asked for them."""
    given = [] if design.covariates is None else list(design.covariates.T)
    found: dict[str, list[Floats]] = {}
    for term in _candidate_terms(columns):
        column = term_column(term, columns)
        if any(np.array_equal(column, own) for own in given):
            found.setdefault(term.factors[0][0], []).append(column)
    return {name: np.column_stack(own) for name, own in found.items()}


def is_strength_squared(term: Term) -> bool:
    """Whether the term is the square of a network's mean strength."""
    return [without_network(name) for name, _ in term.factors] == [STRENGTH[0]] * 2


def _candidate_terms(columns: Columns) -> Iterator[Term]:
    """The terms, most needed first: one for each confound, and then the nonlinear ones."""
    volume, sides = (VOLUME, None), _other_sides(columns.get(SIDE, ()))
    root = Term(factors=[volume], cube_root=True)
    usable, means = (
        [name for name in columns if without_network(name) == own] for own in (USABLE, STRENGTH[0])
    )
    shaped = (VOLUME, LATER_VOLUME, SIDE, *usable)
    terms = [
        root,
        *(Term(factors=[(name, None)]) for name in columns if name not in shaped),
        *(Term(factors=[(SIDE, side)]) for side in sides),
        Term(factors=[(LATER_VOLUME, None)], cube_root=True),
        *(Term(factors=[(name, None)]) for name in usable),
        Term(factors=[volume]),
        Term(factors=[volume, volume], cube_root=True),
        *(Term(factors=[volume, (SIDE, side)], cube_root=True) for side in sides),
        *(Term(factors=[(name, None)] * 2) for name in means),
    ]
    return (term for term in terms if all(name in columns for name, _ in term.factors))


def _other_sides(sides: Sequence[str]) -> list[str]:
    """The sides with enough people for a term, but for the commonest, which is the reference."""
    counts = Counter(sides)
    enough = [side for side in counts if counts[side] >= FEWEST_ON_A_SIDE]
    return sorted(enough, key=lambda side: (-counts[side], side))[1:]


def _new_direction(basis: Floats, column: Floats) -> Floats | None:
    """The unit vector that `column` adds to an orthonormal basis, if it adds any."""
    rest = centred = column - column.mean()
    for _ in range(2):  # the second pass removes what rounding left
        rest = rest - basis @ (basis.T @ rest)
    length = np.linalg.norm(rest)
    return rest / length if varies(column) and length > 1e-8 * np.linalg.norm(centred) else None


def _neighbours(values: Floats, blocks: Ints | None, size: int) -> Ints:
    """Strata of about `size` rows with the nearest values, within blocks. Ties stay together."""
    values = np.round(values / np.ptp(values), 9) if varies(values) else np.zeros(len(values))
    blocks = np.zeros(len(values), np.intp) if blocks is None else blocks
    strata, first = np.empty(len(values), dtype=np.intp), 0
    for block in np.unique(blocks):
        rows = np.flatnonzero(blocks == block)
        count = max(round(len(rows) / size), 1)
        strata[rows] = first + (mean_ranks(values[rows]) - 0.5) * count // len(rows)
        first += count
    return strata
