"""The sections of a job file that follow the fit: [forecast], [protect] and [bid_prices]."""

import inspect
from dataclasses import fields
from typing import Any

import fastdemand as fd
from fastdemand._errors import SettingsError, suggestion
from fastdemand._input.options import InputOptions
from fastdemand._settings import require

STEP_CLASSES = {"forecast": "ForecastStep", "protect": "ProtectStep", "bid_prices": "BidPriceStep"}
_PATHS = ("schedule", "bookings", "fares", "itineraries", "capacity", "rates")


def step_paths(section: dict[str, Any]) -> tuple[str, ...]:
    """The keys of a section that hold paths. A capacity may be a number instead."""
    is_number = isinstance(section.get("capacity"), int | float)
    return tuple(key for key in _PATHS if key in section and not (key == "capacity" and is_number))


def pop_steps(job: dict[str, Any]) -> list[Any]:
    return [_step(name, job.pop(name)) for name in STEP_CLASSES if name in job]


def _step(name: str, section: dict[str, Any]) -> Any:
    kind = getattr(fd, STEP_CLASSES[name])
    own = [key for key in inspect.signature(kind).parameters if key != "options"]
    known = list(dict.fromkeys([*own, *(each.name for each in fields(InputOptions))]))
    try:
        for key in section:
            require(key in known, f"there is no key {key!r}. {suggestion(key, known)}")
        return kind(**section)
    except SettingsError as error:
        raise SettingsError(f"In [{name}] of the job file: {error}") from None
