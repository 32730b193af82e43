"""From a result's tables to the calendar's factor on each departure to come."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, to_floats
from fastdemand._base.messages import note
from fastdemand._base.tables import values_at
from fastdemand._base.text import place_in
from fastdemand._errors import InputError
from fastdemand._input.options import InputOptions
from fastdemand._kernels.calendar.kalman import SEASON
from fastdemand._kernels.calendar.projection import Trends
from fastdemand._kernels.calendar.spans import WEEK
from fastdemand._models.calendar.booking_curve import Tables
from fastdemand._models.calendar.dates import WEEKDAYS, weekdays_of
from fastdemand._models.calendar.events import AROUND, SLOTS, Events, event_names, events_of
from fastdemand._models.calendar.fit import DRIFTS
from fastdemand._models.calendar.format_1 import stored_factors
from fastdemand._models.calendar.occurrences import read_events
from fastdemand._models.calendar.prior import stored_prior
from fastdemand._models.calendar.trends import MARKET_HARMONICS, projected
from fastdemand._models.common.demand import CalendarFactors
from fastdemand._models.common.estimates import Estimates


def with_events(result: Tables, events: Any, options: InputOptions) -> Tables:
    """With more occurrences. One of an event that the history had takes that event's effect."""
    groups = stored_prior(result).group_columns
    scope = list(dict.fromkeys([*result._keys("market"), *groups]))
    joined = events_of([result.events, read_events(events, scope, options)])
    if "lasting_level" not in result.markets.column_names or joined is None:
        raise InputError(
            "This result is of a release that learned no events. Fit it again with them."
        )
    return replace(result, events=joined.table())


def calendar_factors(
    result: Estimates, market: np.ndarray, days: np.ndarray
) -> tuple[CalendarFactors, pa.Array]:
    """With a note for each departure. A market may be -1, and a day NaN."""
    notes = pa.nulls(len(days), pa.string())
    if "lasting_level" not in result.markets.column_names:
        return stored_factors(result, market, days), notes
    prior, groups = stored_prior(result), one_array(result.markets["calendar_group"])
    factor, drift = projected(_trends(result), market, days)
    shared, shared_drift = prior.network(groups, market, days)
    factor, drift = factor * shared, drift + shared_drift
    spacing = values_at(to_floats(result.markets["spacing"]), market)
    if prior.events is not None:
        scopes = prior.scopes(result.markets.select(result._keys("market")), groups)
        slots = prior.events.slots(scopes, market, days)
        slots[spacing > 2 * WEEK] = -1
        effect, variance, notes = _events(result, prior.events, market, slots)
        factor, drift = factor * effect, drift + variance
    shock = values_at(to_floats(result.markets["shock_variance"]), market)
    by_weekday = np.array(prior.smoothing.weekday_shocks)[weekdays_of(np.nan_to_num(days))]
    shock *= np.where(spacing < WEEK, by_weekday, 1.0)
    return CalendarFactors(factor=factor, drift=drift * (1.0 + shock), shock=shock), notes


def _trends(result: Estimates) -> Trends:
    def of(*names: str) -> np.ndarray:
        return np.column_stack([to_floats(result.markets[name]) for name in names])

    lasting, slope, latest = of("lasting_level", "trend", "latest_level").T
    state = np.zeros((len(lasting), SEASON + 2 * MARKET_HARMONICS))
    state[:, :SEASON] = np.column_stack([np.log(lasting), slope, np.log(latest / lasting)])
    if (seasons := result.seasons) is not None and len(seasons):
        market = result._market_of(seasons)
        place = SEASON + 2 * (to_floats(seasons["harmonic"]).astype(np.int64) - 1)
        for turn, name in enumerate(("cos", "sin")):
            state[market[market >= 0], place[market >= 0] + turn] = to_floats(seasons[name])[
                market >= 0
            ]
    return Trends(
        last=to_floats(result.markets["level_date"]),
        spacing=to_floats(result.markets["spacing"]),
        state=state,
        # A weekday on which a market never ran is like the network's.
        weekdays=np.nan_to_num(of(*WEEKDAYS), nan=1.0),
        drift=of("level_variance", *DRIFTS[1:]),
    )


def _events(
    result: Estimates, events: Events, market: np.ndarray, slots: np.ndarray
) -> tuple[np.ndarray, np.ndarray, pa.Array]:
    """Each departure's factor and its relative variance, and a note where it is not known."""
    event, share = slots // SLOTS, events.share_of(slots)
    own, own_se = np.full((2, len(slots)), np.nan)
    if (table := result.market_events) is not None and len(table):
        size, touched = np.int64(len(events.names)), np.flatnonzero(slots >= 0)
        pairs = result._market_of(table) * size + place_in(
            one_array(table["event"]), events.names.to_pylist()
        )
        order, wanted = np.argsort(pairs), market[touched] * size + event[touched]
        rows = order[np.minimum(np.searchsorted(pairs[order], wanted), len(order) - 1)]
        rows[pairs[rows] != wanted] = -1
        own[touched], own_se[touched] = (
            values_at(to_floats(table[n]), rows) for n in ("factor", "factor_se")
        )
    shared = values_at(events.factors[:, AROUND], event)
    variance = np.where(np.isnan(own), values_at(events.market_sd, event), own_se / own) ** 2
    variance = np.nan_to_num(variance) + np.nan_to_num(values_at(events.se, event) / shared) ** 2
    is_unknown = (slots % SLOTS == AROUND) & (slots >= 0) & np.isnan(shared) & np.isnan(own)
    unknown = note(
        is_unknown,
        *("The history has no earlier ", event_names(events, event), ", so it has no effect here."),
    )
    factor = events.factor_of(slots) * np.nan_to_num(own, nan=1.0) ** share
    return factor, np.minimum(variance, 1.0) * share**2, unknown
