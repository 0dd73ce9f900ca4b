"""Each person's held-out network score: its table, and whether one beats another."""

import numpy as np

from tlsm_bids.core.model.arrays import Floats
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.table import Table
from tlsm_bids.core.stages.cohort import Cohort
from tlsm_bids.core.stages.guards import Guarded

#: The normal deviate of a one-sided test at 5%.
_CLEARLY = 1.645
_COLUMNS = {
    "participant_id": "Participant.",
    "observed": "The score, or the group.",
    "network_score": "What the other people's networks and scores predict for this person, in SD. "
    "With three or more groups or categories: how much the person is like their own.",
    "adjusted": "What the network score predicts: the score less what the covariates and blocks "
    "explain. With a moderator it is their product, in SD. It is n/a for groups.",
}


def scores_table(evaluator: Guarded, cohort: Cohort, design: Design) -> Table:
    """A row for each row of the design. Raise DataError if the evaluator can give no scores."""
    held_out, tested = evaluator.held_out_scores(evaluator.view_names), design.tested
    scores = held_out[:, 0]
    if tested.shape[1] > 1:
        lengths = np.linalg.norm(tested, axis=1)
        scores = np.vecdot(held_out, tested) / np.where(lengths > 1e-9, lengths, np.inf)
    adjusted = np.full(len(design), np.nan)
    if design.moderator and tested.shape[1] == 1:
        adjusted = tested[:, 0] / tested[:, 0].std()
    elif not (design.moderator or design.levels):
        adjusted = design.residualise(design.values) + design.values.mean()
    columns = {
        "participant_id": [f"sub-{label}" for label in cohort.participants],
        "observed": [design.levels[g] for g in design.groups] if design.levels else design.values,
        "network_score": scores / (scores.std() or 1),
        "adjusted": adjusted,
    }
    return Table(columns, _COLUMNS)


def predicts_better(first: Floats, second: Floats, design: Design) -> bool:
    """Whether the first held-out scores correlate clearly more with the real ones than the second.

    The difference's error comes from each person's influence on the two correlations.
    """
    real, correlations, influences = design.tested / np.linalg.norm(design.tested), [], []
    for scores in (own / np.linalg.norm(own) for own in (first, second)):
        correlations.append(r := float(np.vdot(scores, real)))
        shares = (real * scores - r / 2 * (real**2 + scores**2)).sum(axis=1)
        influences.append(np.bincount(design.people, shares))
    error = np.linalg.norm(influences[0] - influences[1])
    return bool(correlations[0] - correlations[1] > _CLEARLY * error)
