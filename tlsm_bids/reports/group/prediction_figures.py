"""Figures of a prediction: the gains side by side, and observed against predicted."""

from pathlib import Path

import numpy as np

from tlsm_bids.analysis.findings import is_significant
from tlsm_bids.analysis.prediction.tables import leading, supported
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.group.titles import level_names, score_label
from tlsm_bids.reports.numbers import decimals, p_value
from tlsm_bids.reports.plotting.drawing import GREY, colour, drawing, short

_ACROSS = 5


def draw_gains(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """Each feature set's gain with its interval, and its numbers beside it."""
    plain, *models = every = saved.models_of(row.id)
    found = {model.features for model in supported(every) if is_significant(row)}
    height = 0.85 + 0.22 * len(models)
    with drawing(stem, height, tidy=False) as figure:
        left = 0.17 if max(len(model.features) for model in models) <= 16 else 0.21
        axes = figure.add_axes((left, 0.5 / height, 0.72 - left, 1 - 0.8 / height))
        axes.axvline(0, color=GREY, lw=0.7)
        beside = axes.get_yaxis_transform()
        for place, model in enumerate(models):
            is_found = model.features in found
            shade = colour(0) if is_found else GREY
            axes.plot([model.gain_low, model.gain_high], [place] * 2, color=shade, lw=1.4)
            axes.plot(model.gain, place, "o", color=shade, mfc=shade if is_found else "w", ms=5)
            for x, text in ((1.2, decimals(model.r2)), (1.45, p_value(model.p_corrected))):
                weight = "bold" if is_found else "normal"
                axes.text(x, place, text, transform=beside, ha="right", va="center", weight=weight)
        for x, text in ((1.2, "Held-out R²"), (1.45, "Corrected p")):
            axes.text(x, 1.02, text, transform=axes.transAxes, ha="right", va="bottom")
        axes.set_yticks(range(len(models)), [short(model.features, 22) for model in models])
        rival = "the covariates alone" if _has_covariates(saved, row) else "the mean"
        where = " within sites" if saved.site else ""
        axes.set(
            ylim=(len(models) - 0.5, -0.5),
            xlabel=f"Gain in held-out R²{where} over {rival} (R² = {decimals(plain.r2)})",
        )


def draw_predictions(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """For each model, the score against its held-out prediction, on shared axes."""
    columns = saved.result_table(row.id, "predictions").columns
    models = saved.models_of(row.id)[not _has_covariates(saved, row) :]
    observed, predicted = columns["observed"], columns["predicted"]
    are_groups = models[0].auc is not None
    across = min(len(models), _ACROSS if len(models) != _ACROSS + 1 else 3)
    down, side = -(-len(models) // across), min(6.6 / across, 2.3)
    ends = np.array([min(observed.min(), predicted.min()), max(observed.max(), predicted.max())])
    with drawing(stem, 0.4 + down * (side + 0.3), 0.6 + across * side) as figure:
        panels = figure.subplots(down, across, squeeze=False, sharex=True, sharey=True).ravel()
        for axes, model in zip(panels, models, strict=False):
            own = np.array(columns["features"]) == model.features
            x, y = predicted[own], observed[own]
            if are_groups:
                y = y + np.random.default_rng(0).uniform(-0.2, 0.2, len(y))
                axes.set_yticks([0, 1], [short(name, 12) for name in level_names(saved, row)])
            else:
                axes.plot(ends, ends, color=GREY, lw=0.7)
                axes.set_box_aspect(1)
            size = float(np.clip(45 / np.sqrt(len(x)), 1.6, 4))
            axes.plot(
                x, y, "o", color=colour(0), ms=size, mew=0, alpha=0.6, rasterized=len(x) > 300
            )
            measure, value = ("R²", model.r2) if model.auc is None else ("AUC", model.auc)
            axes.set_title(f"{short(model.features, 20)}\n{measure} = {decimals(value)}", size=8)
        for place in range(len(models), len(panels)):
            panels[place].set_axis_off()
            panels[place - across].tick_params(labelbottom=True)
        name = short(score_label(saved, row), 40)
        figure.supxlabel("Held-out prediction" if are_groups else f"Predicted {name}", size=8)
        figure.supylabel(name if are_groups else f"Observed {name}", size=8)


def draw_confusion(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """Groups against the groups assigned, for the covariates alone and for the leading set."""
    every, names = saved.models_of(row.id), [short(name, 14) for name in level_names(saved, row)]
    counts = (
        saved.result_table(row.id, "confusion").columns["n"].reshape(len(every), len(names), -1)
    )
    shown = [0] * _has_covariates(saved, row) + [every.index(leading(every))]
    side = min(1.2 + 0.35 * len(names), 3.0)
    with drawing(stem, side + 0.7, 0.9 + side * len(shown)) as figure:
        panels = figure.subplots(1, len(shown), squeeze=False, sharey=True).ravel()
        for axes, place in zip(panels, shown, strict=True):
            model, shares = every[place], counts[place] / counts[place].sum(axis=1, keepdims=True)
            axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
            for (y, x), count in np.ndenumerate(counts[place]):
                shade = "w" if shares[y, x] > 0.55 else "k"
                axes.text(x, y, f"{count:.0f}", ha="center", va="center", color=shade)
            axes.set_xticks(range(len(names)), names, rotation=35, ha="right")
            axes.set_yticks(range(len(names)), names)
            axes.set_title(f"{short(model.features, 16)}: {model.accuracy:.0%}", size=8)
            axes.set_xlabel("Assigned")
        panels[0].set_ylabel(short(row.subject))


def _has_covariates(saved: SavedGroup, row: SavedResult) -> bool:
    """Whether the model without features has anything to tell a site's people apart by."""
    return bool(set(row.covariates) - {saved.site})
