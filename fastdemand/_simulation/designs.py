"""Every simulator, by the name that `fastdemand simulate --design` takes."""

import inspect
from collections.abc import Callable, Mapping
from datetime import date
from functools import partial
from importlib import import_module
from typing import Any

from fastdemand._errors import SettingsError, suggestion
from fastdemand._settings import require

DESIGNS = ("airline", "travellers", "hub", "hotel", "censored-normal", "correlated-normal")
FORMS = ("long", "snapshots", "daily-snapshots", "tickets", "records")


def block_of(design: str) -> int:
    """How many markets a design draws together."""
    return getattr(import_module(f"fastdemand._simulation.{design.replace('-', '_')}"), "BLOCK", 1)


def simulator(
    design: str, settings: Mapping[str, Any], form: str = "long", as_of: date | None = None
) -> Callable[[range, int], Any]:
    """A function from a range of markets and a seed to their `Sample`, or `Raw` in another form."""
    if design not in DESIGNS:
        raise SettingsError(f"There is no design {design!r}. {suggestion(design, DESIGNS)}")
    module = import_module(f"fastdemand._simulation.{design.replace('-', '_')}")
    # A design with many settings declares them in a class, which it gives as `Settings`.
    declared = inspect.signature(getattr(module, "Settings", module.simulate)).parameters
    known = [name for name in declared if name not in ("markets", "seed")]
    for name in settings:
        require(name in known, f"The {design} design has no {name}. It has: {', '.join(known)}.")
    if form == "long":
        require(as_of is None, "`--as-of` cuts a raw form short. Add `--form`, or leave it out.")
        return partial(module.simulate, **settings)
    require(form in FORMS, f"There is no form {form!r}. {suggestion(form, FORMS)}")
    require(
        design in ("travellers", "hub"),
        f"Only travellers come as {form}. Add `--design travellers` or `--design hub`.",
    )
    if form == "records":
        require(design == "travellers", "Only travellers come as records. Use that design.")
        records = import_module("fastdemand._simulation.travel.records")
        return partial(records.records, as_of=as_of, **settings)
    raw = module if design == "hub" else import_module("fastdemand._simulation.travel.raw")
    if form == "tickets":
        return partial(raw.tickets, as_of=as_of, **settings)
    return partial(raw.snapshots, daily=form == "daily-snapshots", as_of=as_of, **settings)
