"""Learning the calendar's prior from a sample of the network, once its model is known."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from fastdemand._errors import InputError
from fastdemand._input.departure_days import departure_days
from fastdemand._models.base import Model
from fastdemand._models.calendar.booking_curve import booking_curve
from fastdemand._models.calendar.events import SLOTS, Events, events_of
from fastdemand._models.calendar.fit import (
    UNTRUSTED,
    DepartureHistory,
    around_events,
    history_of,
    with_slots,
    without_network,
)
from fastdemand._models.calendar.network import (
    DAYS_AHEAD,
    NetworkFactors,
    network_factors,
    network_index,
    usual_factors,
)
from fastdemand._models.calendar.occurrences import Occurrences
from fastdemand._models.calendar.prior import KEY, CalendarPrior, by_date, stored_prior
from fastdemand._models.calendar.trends import LONE
from fastdemand._models.calendar.tuning import learn_smoothing
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.network import NetworkSampler

_LEAST_GROUP = 20
Tables = dict[str, pa.Table]


def with_calendar(
    asked: Model, chosen: Model, network: NetworkSampler, given: Occurrences
) -> Model:
    """`chosen` with the calendar's prior too. `asked` is the model before auto chose one."""
    columns: tuple[str, ...] = getattr(asked, "groups", ())
    prior = CalendarPrior(date_order=network.reader.options.date_order)
    tables: Tables = {}
    if given or asked._learns_calendar:
        earlier = network.earlier(chosen._result_name, getattr(asked, "prior", None))
        groups = network.groups(columns) if columns else None
        prior = replace(prior, group_columns=columns, groups=groups)
        if earlier is None:
            prior, tables = _fitted_calendar(prior, chosen, network, given)
        else:
            prior, tables = _recalled(prior, earlier, given)
    if "prior" in chosen._learned.tables:
        tables.setdefault("calendar", by_date(None, np.empty(0), np.empty(0)))
    return chosen._with_learned(
        replace(
            chosen._learned,
            calendar=prior,
            tables=tables | prior.tables() | chosen._learned.tables,
            keys=chosen._learned.keys | (prior.keys() if prior.factors or prior.events else {}),
        )
    )


def _recalled(
    blank: CalendarPrior, earlier: Estimates, given: Occurrences
) -> tuple[CalendarPrior, Tables]:
    """An event that the earlier result lacks is learned by each market for itself."""
    stored = stored_prior(earlier)
    if stored.events and (
        lost := set(stored.events.scope) & set(stored.group_columns) - set(blank.group_columns)
    ):
        raise InputError(f"The prior has events for values of {min(lost)}. Give the same groups.")
    first, last = 0.0, 30_000.0
    if network := stored.factors.get(None):
        first, last = network.first, network.first + len(network.factor)
    events = events_of([earlier.events, *given.between(first, last)])
    kept = {name: getattr(earlier, name) for name in ("calendar", "booking_curve")}
    tables = {name: table for name, table in kept.items() if table is not None}
    smoothing = stored.smoothing if KEY in earlier.manifest else blank.smoothing
    return replace(blank, smoothing=smoothing, factors=stored.factors, events=events), tables


def _fitted_calendar(
    prior: CalendarPrior, model: Model, network: NetworkSampler, given: Occurrences
) -> tuple[CalendarPrior, Tables]:
    sample = network.sample(model)
    if (
        sample is None
        or np.isnan(departure_days(sample.coded_keys["departure"].labels, prior.date_order)).all()
    ):
        if given and sample is not None:
            raise InputError(
                "Holidays and events need departures that are dates. Map a column of dates with "
                "--column departure=NAME, or leave them out."
            )
        return prior, {}
    fit = replace(model, bootstrap=0)._with_learned(model._learned)._fit(sample, False)
    history = history_of(sample, fit, prior)
    if history is None or not history.series.demand.any():
        return prior, {}
    days = history.series.day[history.series.expected > 0.0]
    prior = replace(prior, events=events_of(given.between(days.min(), days.max() + DAYS_AHEAD)))
    if prior.events is not None:
        history = with_slots(history, sample, prior)
        prior = replace(prior, events=_learned_events(history, prior.events))
    histories: dict[str | None, DepartureHistory | None] = {None: history}
    if prior.group_columns:
        for name, own in network.group_samples(model, prior.group_columns, _LEAST_GROUP):
            histories[name] = history_of(own, model._fit(own, False), prior)
    factors, calendars = {}, []
    for group, each in histories.items():
        if each is not None and each.series.demand.any():
            factors[group], table = _network(group, each, prior.events)
            calendars.append(table)
    prior = replace(prior, factors=factors)
    prior = replace(prior, smoothing=learn_smoothing(without_network(history, prior)[0].series))
    tables = {"calendar": pa.concat_tables(calendars)}
    return prior, tables | booking_curve(sample, fit, history.series.day)


def _network(
    group: str | None, history: DepartureHistory, events: Events | None
) -> tuple[NetworkFactors, pa.Table]:
    """Its factors without events, and its rows of `calendar`, which have them."""
    series = history.series
    counted, effects = series.expected > 0.0, np.ones(len(series.day))
    if events is not None:
        touched = around_events(history, LONE)[1]
        effects[touched] = events.factor_of(history.slots[touched])
    index = network_index(series._replace(expected=series.expected * effects), counted)
    assert index is not None
    factors = network_factors(index)
    days, date = np.unique(series.day[counted], return_inverse=True)
    effect = np.bincount(date, effects[counted]) / np.bincount(date)
    return factors, by_date(group, days, factors.on(days)[0] * effect)


def _learned_events(history: DepartureHistory, events: Events) -> Events:
    """Against each market's own weekday and level, and the network's, on the days around."""
    series = history.series
    is_local = np.append(np.bincount(events.event, events.is_local) > 0, False)[
        history.slots // SLOTS
    ]
    index, date_variance = network_index(series, (series.expected > 0.0) & ~is_local), 0.0
    if index is not None:
        near = np.isin(index.day, series.day[(history.slots >= 0) & ~is_local])
        factors, date_variance = usual_factors(index, np.where(near, UNTRUSTED, 1.0))
        history = history.scaled(factors.on(series.day)[0])
    return events.learned_from(around_events(history, LONE)[0], date_variance)
