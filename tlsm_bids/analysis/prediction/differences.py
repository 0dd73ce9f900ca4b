"""How a prediction's feature sets differ from each other, and what each network adds."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from tlsm_bids.analysis.prediction.contract import HeldOut, Predictions
from tlsm_bids.analysis.prediction.tables import models_table
from tlsm_bids.core.model.design import Design
from tlsm_bids.core.model.network_names import by_network
from tlsm_bids.core.model.table import Table

_COLUMNS = {
    "features": "A feature set. With `added`, the networks whose sets were all mixed, joined by +.",
    "against": "The set that it is compared with, or the same networks without the added one.",
    "added": "The network whose sets make the difference; n/a for two single sets.",
    "difference": "The held-out R² of `features` less that of `against`, on the same folds.",
    "difference_low": "The lower end of its 95% bootstrap interval over people.",
    "difference_high": "Its upper end. The interval is widened for the models' own error, and is "
    "not corrected for the number of rows.",
}


@runtime_checkable
class Mixing(Protocol):
    """An evaluator of a prediction that can mix any of its feature sets."""

    def mixed(self, names: Sequence[str]) -> HeldOut:
        """Held-out predictions on the same folds, in which the last model mixes these sets."""
        ...


def differences_table(found: Predictions, design: Design, seed: int) -> Table:
    """A row for what each of several networks adds to the others, and for each pair of sets."""
    rows, names = list(additions(found, design, seed)), found.view_names
    for first, against in enumerate(names[:-1], 1):
        models = [(found.held_out, model) for model in range(first, len(names) + 1)]
        pairs = zip(names[first:], _over_first(models, design, seed), strict=True)
        rows += [{"features": name, "against": against, **numbers} for name, numbers in pairs]
    return Table(Table.from_rows(rows, list(_COLUMNS)).columns, _COLUMNS)


def additions(found: Predictions, design: Design, seed: int) -> Iterator[dict[str, Any]]:
    """The mixture of all the networks' sets, against the mixture without each network's."""
    sets = by_network(found.sets)
    if len(sets) < 2 or not isinstance(found, Mixing):
        return
    whole = found.mixed([name for own in sets.values() for name in own])
    for added in sets:
        others = [network for network in sets if network != added]
        without = found.mixed([name for network in others for name in sets[network]])
        (numbers,) = _over_first([(without, -1), (whole, -1)], design, seed)
        yield {"features": "+".join(sets), "against": "+".join(others), "added": added, **numbers}


def _over_first(
    models: Sequence[tuple[HeldOut, int]], design: Design, seed: int
) -> list[dict[str, float]]:
    """Each later model's gain with its interval, when the first stands in for the covariates."""
    held_out = HeldOut(
        np.stack([own.predicted[model] for own, model in models]),
        np.stack([own.bounded[:, model] for own, model in models], axis=1),
    )
    untested = Table(dict.fromkeys(("view", "p", "p_corrected"), np.full(len(models) - 1, np.nan)))
    return [
        {f"difference{end}": row[f"gain{end}"] for end in ("", "_low", "_high")}
        for row in list(models_table(held_out, untested, design, seed).rows())[1:]
    ]
