"""From a call's arguments to the work to be done and the units to read."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from fastdemand._base.lookup import match_rows
from fastdemand._batches.rules import Rule
from fastdemand._engine.second_compiler import start_when_needed
from fastdemand._engine.work import Work
from fastdemand._errors import InputError, SettingsError
from fastdemand._input.history import History, open_history
from fastdemand._input.options import InputOptions
from fastdemand._input.roles import ColumnMapping
from fastdemand._input.selection import select_units
from fastdemand._input.side_tables.itineraries import Itineraries
from fastdemand._input.side_tables.reading import read_table, side_reader, without_side_tables
from fastdemand._models.base import Model
from fastdemand._models.calendar.occurrences import Occurrences, country_codes, read_events
from fastdemand._models.registry import model_from_settings


def checked_models(given: Any) -> tuple[Model, ...]:
    given = model_from_settings({}) if given is None else given
    models = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not models or not all(isinstance(model, Model) for model in models):
        raise SettingsError(
            f"{given!r} is not a model. Give one such as fd.SellUp(), or leave it out."
        )
    names = [model._result_name.lower() for model in models]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise SettingsError(f"Two models are named {min(repeated)!r}. Give each its own name.")
    return models


def with_ladder(model: Model, ladder: tuple[str, ...]) -> Model:
    """Unless the model has its own, or takes none."""
    settings: dict[str, Any] = {"ladder": ladder}
    return replace(model, **settings) if getattr(model, "ladder", None) == () else model


def open_work(
    data: Any,
    models: tuple[Model, ...],
    columns: ColumnMapping | None,
    options: InputOptions,
    *,
    detail: bool = False,
    shares: Any = None,
    itineraries: Any = None,
    holidays: Any = None,
    events: Any = None,
    filesystem: Any = None,
    not_all: bool = False,
) -> tuple[Work, History]:
    """With `not_all`, a model that lacks a column is left out, and is no error."""

    def asked(roles: Sequence[str], from_shares: bool) -> list[str]:
        rules = [each for model in models for each in model._rules(roles).items()]
        names = (
            n for n, rule in rules if (shares is not None and rule is Rule.SHARE) == from_shares
        )
        return list(dict.fromkeys(names))

    start_when_needed(models)
    own_columns = columns if itineraries is None or not columns else without_side_tables(columns)
    history = open_history(
        data, own_columns, options, lambda roles: asked(roles, False), filesystem, for_fit=True
    )
    if not history.units:
        raise InputError("The input has no rows.")
    roles = history.reader.roles
    if not_all:
        models = tuple(model for model in models if not model._lacks(roles.present))
    for model in models:
        model._require(roles.present)
    if ladder := tuple(n for n in history.recorded.ladder if n in roles.keys["product"]):
        models = tuple(with_ladder(model, ladder) for model in models)
    if itineraries is not None:
        named = {k: v for k, v in (columns or {}).items() if k not in (own_columns or {})}
        reader = side_reader(roles.mapping(), named, asdict(options), filesystem)
        table = Itineraries(itineraries, reader).as_table()
        history = replace(history, recorded=replace(history.recorded, stored_itineraries=table))
    if options.cumulative and not roles.keys["period"]:
        raise InputError(
            "Cumulative sales need a period column. Map one with --column period=NAME."
        )
    if shares is not None:
        if not (names := asked(roles.present, True)):
            raise SettingsError(
                "A table of shares was given, but no model uses it. "
                "Set market_share to the name of its column of shares."
            )
        keys = roles.keys["market"]
        optional = [roles.cabin] if roles.cabin else []
        shares = read_table(shares, keys, names, "the shares", optional, options, filesystem)
        keys = tuple(name for name in keys if name in shares.column_names)
        # Refuses repeated markets now, not once for each part.
        match_rows(shares.select(keys), shares, "the shares")
        if keys:
            history = replace(history, market_tables={"the shares": shares.select(keys)})
    history = replace(history, units=select_units(history.units, history.reader))
    if events is not None:
        groups = [name for model in models for name in getattr(model, "groups", ())]
        scope = list(dict.fromkeys([*roles.keys["market"], *groups]))
        events = read_events(events, scope, options, filesystem, history.columns)
    occurrences = Occurrences(country_codes(holidays), events)
    return Work(history.reader, models, detail, shares, events=occurrences), history
