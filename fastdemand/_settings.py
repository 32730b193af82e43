"""Declaring settings once, for keywords, flags and job files alike."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import field, fields
from functools import cache
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from fastdemand._errors import SettingsError, suggestion

_WRONG = object()
_KINDS = {
    int: "a whole number",
    float: "a number",
    str: "text",
    bool: "true or false",
    tuple[float, ...]: "a list of numbers",
}


def setting(default: Any, description: str) -> Any:
    """A field typed as int, float, str, bool, a Literal, a tuple of one kind, or their union."""
    return field(default=default, metadata={"help": description})


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise SettingsError(problem)


@cache
def setting_types(model: type) -> dict[str, Any]:
    hints = get_type_hints(model)
    return {each.name: hints[each.name] for each in fields(model)}


def alternatives(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def check_settings(model: Any) -> None:
    """Check each field against its annotation, and store it as a plain Python value."""
    for name, annotation in setting_types(model.__class__).items():
        given = getattr(model, name)
        converted = (_convert(given, kind) for kind in alternatives(annotation))
        value = next((each for each in converted if each is not _WRONG), _WRONG)
        if value is _WRONG:
            raise SettingsError(f"{name} is {given!r}. {_remedy(given, annotation)}")
        object.__setattr__(model, name, value)


def parse_setting(text: str, annotation: Any) -> Any:
    """A flag's text as the type its setting takes. Text that fits none is left for the check."""
    for kind in alternatives(annotation):
        with suppress(ValueError):
            if kind in (int, float):
                return kind(text)
            if kind == tuple[float, ...]:
                return tuple(map(float, text.split(",")))
    return text


def _convert(value: Any, kind: Any) -> Any:
    if get_origin(kind) is Literal:
        return value if isinstance(value, str) and value in get_args(kind) else _WRONG
    if get_origin(kind) is tuple:
        items = [value] if isinstance(value, str) else value
        if not isinstance(items, Sequence) and getattr(items, "ndim", 0) != 1:
            return _WRONG
        converted = tuple(_convert(item, get_args(kind)[0]) for item in items)
        return _WRONG if _WRONG in converted else converted
    if isinstance(value, bool):
        return value if kind is bool else _WRONG
    if kind is int:
        return int(value) if isinstance(value, Integral) else _WRONG
    if kind is float:
        return float(value) if isinstance(value, Real) and math.isfinite(value) else _WRONG
    return value if isinstance(value, kind) else _WRONG


def _remedy(given: Any, annotation: Any) -> str:
    kinds = [kind for kind in alternatives(annotation) if kind is not NoneType]
    if get_origin(kinds[0]) is Literal:
        return suggestion(str(given), get_args(kinds[0]))
    return f"Give {' or '.join(_KINDS.get(kind, 'a list of names') for kind in kinds)}."
