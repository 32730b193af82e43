"""Every simulator, by the name that `fastdemand simulate --design` takes."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any

from fastdemand._errors import SettingsError, suggestion
from fastdemand._settings import require

DESIGNS = ("airline", "travellers", "hotel", "censored-normal", "correlated-normal")


def simulator(design: str, settings: Mapping[str, Any]) -> Callable[[range, int], Any]:
    """A function from a range of markets and a seed to their `Sample`."""
    if design not in DESIGNS:
        raise SettingsError(f"There is no design {design!r}. {suggestion(design, DESIGNS)}")
    module = import_module(f"fastdemand._simulation.{design.replace('-', '_')}")
    declared = inspect.signature(getattr(module, "Settings", module.simulate)).parameters
    known = [name for name in declared if name not in ("markets", "seed")]
    for name in settings:
        require(name in known, f"The {design} design has no {name}. It has: {', '.join(known)}.")
    return partial(module.simulate, **settings)
