"""Numbers as people read them."""

import math
from dataclasses import dataclass
from typing import Any

from tlsm_bids.core.model.effects import Effect

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Ranked:
    """A cell of text that sorts by a number."""

    text: str
    rank: float


def is_missing(value: Any) -> bool:
    """Whether a cell is n/a."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def number(value: Any) -> str:
    """A cell: text as it is, a count in full, and any other number to four significant digits."""
    if is_missing(value):
        return "n/a"
    if isinstance(value, str):
        return value
    if math.isfinite(value) and (value == int(value) or abs(value) >= 1000):
        return f"{value:,.0f}"
    return _power_of_ten(value, 4) if abs(value) < 1e-4 else f"{value:.4g}"


def p_value(value: Any) -> str:
    """Two significant digits, or as many more as keep it on its own side of 0.05."""
    if is_missing(value):
        return "n/a"
    if value == 0:
        return "0"
    if value < 9.95e-6:
        return _power_of_ten(value, 2)
    digits = next(d for d in range(2, 18) if (float(f"{value:.{d}g}") < 0.05) == (value < 0.05))
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(2, digits - 1 - math.floor(math.log10(rounded)))}f}"


def decimals(value: float) -> str:
    """An R² or the like, to two decimals, or to three if two would show 0."""
    text = f"{value:.2f}" if abs(value) >= 0.0095 else f"{value:.3f}"
    return "0" if not float(text) else text.replace("-", "−")


def effect_in_words(effect: Effect, interval: str = "95% interval ") -> str:
    """Such as "−12.3 (95% interval −18.0 to −6.6) in naming per whole region lost"."""
    is_share = effect.unit.startswith("share of ")
    numbers = [(100 if is_share else 1) * own for own in (effect.value, effect.low, effect.high)]
    width = numbers[2] - numbers[1] or abs(numbers[0]) or 1
    digits = max(1 - math.floor(math.log10(width / 2)), 0) if math.isfinite(width) else 2
    value, low, high = (_not_rounded_away(own, digits) + "%" * is_share for own in numbers)
    unit = effect.unit.removeprefix("share ") if is_share else f"in {effect.unit}"
    return f"{value} ({interval}{low} to {high})" + (f" {unit}" if effect.unit else "")


def share(value: Any) -> str:
    """A share as a percentage."""
    return "n/a" if is_missing(value) else f"{100 * value:.1f}%"


def _not_rounded_away(value: float, digits: int) -> str:
    """To these decimals, or to up to two more if those would show 0."""
    shown = next((own for own in range(digits, digits + 3) if float(f"{value:.{own}f}")), None)
    return "0" if shown is None else f"{value:,.{shown}f}".replace("-", "−")


def _power_of_ten(value: float, digits: int) -> str:
    lead, _, power = f"{value:.{digits - 1}e}".partition("e")
    return f"{lead} × 10{str(int(power)).translate(_RAISED)}"
