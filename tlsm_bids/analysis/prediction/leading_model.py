"""What a finding says of a prediction's leading model, beyond its gain."""

import math

import numpy as np

from tlsm_bids.analysis.prediction.tables import leading
from tlsm_bids.core.model.findings import Classes, Errors, HeldOutSites
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult


def classes_of(saved: SavedGroup, row: SavedResult) -> Classes | None:
    """Its balanced accuracy, if it predicts three or more groups."""
    models = saved.models_of(row.id)
    if not models or (best := leading(models)).accuracy is None:
        return None
    plain = models[0].accuracy if set(row.covariates) - {saved.site} else None
    return Classes(
        accuracy=best.accuracy, low=best.accuracy_low, high=best.accuracy_high, plain=plain
    )


def sites_of(saved: SavedGroup, row: SavedResult) -> HeldOutSites | None:
    """How it did at the held-out sites, if it had any."""
    if not (row.features and saved.site):
        return None
    best = leading(saved.models_of(row.id))
    gains = [float(own.gain) for own in saved.sites_of(row.id, best.features)]
    return HeldOutSites(
        count=len(gains),
        judged=sum(not math.isnan(gain) for gain in gains),
        gained=sum(gain > 0 for gain in gains),
        as_given=best.r2_as_given,
    )


def errors_of(saved: SavedGroup, row: SavedResult) -> Errors | None:
    """The leading model's errors, if the result is a prediction of a number."""
    if not row.features or row.split != "continuous":
        return None
    models, table = saved.models_of(row.id), saved.result_table(row.id, "predictions").columns
    best, plain = (
        np.array(table["features"]) == own.features for own in (leading(models), models[0])
    )
    misses, widths = np.abs(table["predicted"] - table["observed"]), table["upper"] - table["lower"]
    width = float(np.nan_to_num(widths[best].mean(), posinf=0))
    return Errors(mean=float(misses[best].mean()), plain=float(misses[plain].mean()), width=width)
