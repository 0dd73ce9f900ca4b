"""A stage's options: declared as dataclass fields, written as ``name:key=value,key=value``."""

import dataclasses
import math
import types
import typing
from collections.abc import Iterator
from typing import Any, Literal, TypeVar

from tlsm_bids.core.model.errors import UsageError, nearest

T = TypeVar("T")

_WORDS = {"true": True, "yes": True, "false": False, "no": False}
_TYPE_NAMES = {int: "integer", float: "number", str: "text", bool: "true|false", type(None): "none"}


def option(
    default: T,
    help: str,
    *,
    above: float | None = None,
    symbol: str = "",
    names_result: bool = True,
) -> T:
    """Declare a stage's option with its default, its help and the bound that it must exceed.

    Its annotation may be int, float, bool, str, a Literal, or a union of those and None.

    Parameters
    ----------
    default : object
    help : str
        What ``tlsm plugins`` says of it.
    above : float, optional
        A number in a specification must be larger than this.
    symbol : str, optional
        How a short answer names the option, such as σ. Without one, the answer leaves it out.
    names_result : bool, optional
        Whether it is a part of the result's ID. Give False for an option that changes how p is
        counted but not what is asked. It then enters the ID only to tell two results apart.

    Returns
    -------
    object
        A field for the stage's dataclass.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from tlsm_bids import Statistic, option
    >>> @dataclass(frozen=True)
    ... class Lasting(Statistic):
    ...     name = "lasting"
    ...     least: float = option(0.05, "persistence that a bar needs", above=0)
    >>> Lasting().methods()
    'the plugin lasting:least=0.05'
    """
    about = {"help": help, "above": above, "symbol": symbol, "names_result": names_result}
    return dataclasses.field(default=default, metadata=about)


def build(stage_class: type[T], spec: str) -> T:
    """Make a stage from its specification."""
    fields = {field.name: field for field in _fields(stage_class)}
    values: dict[str, Any] = {}
    for key, equals, text in _pairs(spec):
        if key not in fields:
            known = nearest(key, fields) if fields else "It has no options."
            raise UsageError(f"In {spec!r}: there is no option {key!r}. {known}")
        if not equals or key in values:
            raise UsageError(f"In {spec!r}: give {key} once, as {key}=VALUE.")
        hint = typing.get_type_hints(stage_class)[key]
        values[key] = _parse(text, hint, f"In {spec!r}: {key}")
        above = fields[key].metadata.get("above")
        if above is not None and isinstance(values[key], int | float) and values[key] <= above:
            raise UsageError(f"In {spec!r}: {key} must be above {above:g}.")
    try:
        return stage_class(**values)
    except (TypeError, ValueError) as error:
        raise UsageError(f"In {spec!r}: {error}") from error


def specification(stage: Any, *, complete: bool = False, for_id: bool = False) -> str:
    """The text that rebuilds a stage; with `complete`, the defaults are spelt out too.

    With `for_id`, it has only the options that name a result.
    """
    pairs = [
        f"{field.name}={_show(getattr(stage, field.name))}"
        for field in _fields(stage)
        if complete or getattr(stage, field.name) != field.default
        if not for_id or field.metadata.get("names_result", True)
    ]
    return stage.name + (":" + ",".join(pairs) if pairs else "")


def in_brief(stage: Any, spec: str) -> str:
    """The stage's name with the options in `spec` that have a symbol, as in "mine at σ = 10"."""
    symbols = {field.name: field.metadata.get("symbol") for field in _fields(stage)}
    values = [f"{symbols[key]} = {text}" for key, _, text in _pairs(spec) if symbols.get(key)]
    return f"{stage.name} at {', '.join(values)}" if values else str(stage.name)


def describe(stage_class: type) -> list[tuple[str, str, str, str]]:
    """Each option's name, values, default and help."""
    hints = typing.get_type_hints(stage_class)
    return [
        (
            field.name,
            _expected(hints[field.name]),
            "required" if field.default is dataclasses.MISSING else _show(field.default),
            field.metadata.get("help", ""),
        )
        for field in _fields(stage_class)
    ]


def _pairs(spec: str) -> Iterator[tuple[str, str, str]]:
    """Each option's name, its equals sign if it has one, and its value."""
    for pair in filter(None, spec.partition(":")[2].split(",")):
        key, equals, text = (part.strip() for part in pair.partition("="))
        yield key.replace("-", "_"), equals, text


def _fields(stage: Any) -> list[dataclasses.Field[Any]]:
    return [f for f in dataclasses.fields(stage) if f.init and "internal" not in f.metadata]


def _alternatives(hint: Any) -> list[Any]:
    """The types and literal values that an annotation allows."""
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        return [one for part in typing.get_args(hint) for one in _alternatives(part)]
    return list(typing.get_args(hint)) if typing.get_origin(hint) is Literal else [hint]


def _parse(text: str, hint: Any, where: str) -> Any:
    for allowed in sorted(_alternatives(hint), key=lambda allowed: allowed is str):
        if allowed is type(None) and text.lower() == "none":
            return None
        if allowed is bool and text.lower() in _WORDS:
            return _WORDS[text.lower()]
        if allowed is str:
            return text
        if allowed in (int, float):
            try:
                if math.isfinite(allowed(text)):
                    return allowed(text)
            except ValueError:
                continue
        elif not isinstance(allowed, type) and text == _show(allowed):
            return allowed
    raise UsageError(f"{where} takes {_expected(hint)}, not {text!r}.")


def _expected(hint: Any) -> str:
    return "|".join(
        _TYPE_NAMES.get(allowed, allowed.__name__) if isinstance(allowed, type) else _show(allowed)
        for allowed in _alternatives(hint)
    )


def _show(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
