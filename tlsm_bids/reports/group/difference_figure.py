"""The figure of what each network adds to a prediction, and of how its feature sets differ."""

from pathlib import Path

from tlsm_bids.analysis.prediction.tables import leading
from tlsm_bids.derivatives.group.reading import SavedGroup
from tlsm_bids.derivatives.group.results import SavedResult
from tlsm_bids.reports.numbers import decimals
from tlsm_bids.reports.plotting.drawing import GREY, colour, drawing, short

CAPTION = (
    "Differences in held-out R² on the same folds, with uncorrected 95% intervals over people. A "
    "point is filled if its interval leaves out 0. The leading feature set was picked for its "
    "result, which overstates its lead."
)
_NUMBERS = ("difference", "difference_low", "difference_high")


def draw_differences(stem: Path, saved: SavedGroup, row: SavedResult) -> None:
    """What each network adds to the others, and then the leading set against every other."""
    best, additions, leads = leading(saved.models_of(row.id)).features, [], []
    for own in saved.result_table(row.id, "differences").rows():
        value, low, high = (own[name] for name in _NUMBERS)
        if own["added"]:
            additions.append((f"{own['added']} added to {own['against']}", value, low, high))
        elif own["features"] == best:
            leads.append((f"{best} − {own['against']}", value, low, high))
        elif own["against"] == best:
            leads.append((f"{best} − {own['features']}", -value, -high, -low))
    lines = [*additions, *sorted(leads, key=lambda line: line[1])]
    height = 0.65 + 0.22 * len(lines)
    with drawing(stem, height, tidy=False) as figure:
        axes = figure.add_axes((0.36, 0.5 / height, 0.4, 1 - 0.6 / height))
        axes.axvline(0, color=GREY, lw=0.7)
        if additions:
            axes.axhline(len(additions) - 0.5, color=GREY, lw=0.7, ls=":")
        for place, (_, value, low, high) in enumerate(lines):
            is_clear = low > 0 or high < 0
            shade = colour(0) if is_clear else GREY
            axes.plot([low, high], [place] * 2, color=shade, lw=1.4)
            axes.plot(value, place, "o", color=shade, mfc=shade if is_clear else "w", ms=5)
            text = f"{decimals(value)} ({decimals(low)} to {decimals(high)})"
            axes.text(
                1.58, place, text, transform=axes.get_yaxis_transform(), ha="right", va="center"
            )
        axes.set_yticks(range(len(lines)), [short(line[0], 40) for line in lines])
        axes.set(ylim=(len(lines) - 0.5, -0.5), xlabel="Difference in held-out R²")
