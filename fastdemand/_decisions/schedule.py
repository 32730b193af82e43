"""A schedule: the departures to forecast, and the sponsor that each new market starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    decoded,
    estimates_to_arrow,
    no_columns,
    null_mask,
    one_array,
    ranges,
    take_keys,
    to_arrow,
    to_floats,
)
from fastdemand._base.keys import encode, has_null, key_text
from fastdemand._base.lookup import match_rows
from fastdemand._base.messages import join_notes, note
from fastdemand._base.tables import values_at
from fastdemand._base.text import first_where
from fastdemand._errors import InputError
from fastdemand._input.departure_days import departure_days
from fastdemand._input.options import InputOptions
from fastdemand._input.side_tables.dates import days_of, known_days, minutes_of_day
from fastdemand._input.side_tables.indexed import distinct_rows, require_one_row
from fastdemand._input.side_tables.reading import read_table
from fastdemand._kernels.calendar.spans import WEEK, YEAR
from fastdemand._models.calendar.dates import WEEKDAYS, as_dates, weekdays_of
from fastdemand._models.calendar.factors import calendar_factors
from fastdemand._models.common.demand import CalendarFactors, Demand
from fastdemand._results.result import LEARNED_TABLES, TABLE_NAMES, Result

LIKE, SCALE, _WHAT = "like", "scale", "the schedule"
# A guess at a new market's demand from a sponsor is taken to be off by about a third.
_SPONSOR_VARIANCE = 0.1


class Schedule(NamedTuple):
    """It has been read already. A job reads it once, and shares it out."""

    # In order of market: the market's keys, the departure's, LIKE and SCALE.
    table: pa.Table


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Scheduled(Result):
    """A result with a schedule. Each new market has a copy of its sponsor's rows."""

    schedule: pa.Table
    # For each row of the schedule: its market and its sponsor in `markets`, or -1, and whether the
    # market is such a copy.
    market: np.ndarray
    sponsor: np.ndarray
    is_copy: np.ndarray

    def days(self) -> np.ndarray:
        return departure_days(self.schedule.select(self._keys("departure")), None)

    def rows_of(
        self, market: np.ndarray, departures: pa.Table, date_order: str | None
    ) -> np.ndarray:
        """For some departures, their rows of the schedule, or -1. Dates match by their meaning."""
        names = self._keys("departure")
        if departures.num_columns != len(names):
            raise InputError(f"With a schedule, the bookings need the keys {', '.join(names)}.")
        # Markets that the result lacks must match nothing, and must not look alike.
        own = np.where(self.market < 0, -2 - np.arange(len(self.market)), self.market)
        wanted, known = {"": to_arrow(market.astype(np.int64))}, {"": to_arrow(own)}
        for name, column in zip(names, departures.columns, strict=True):
            wanted[name], known[name] = one_array(column), one_array(self.schedule[name])
            if not np.isnan(listed := known_days(known[name], None)).all():
                minutes = minutes_of_day(known[name])
                timed = minutes_of_day(wanted[name]) * minutes.any()
                days = departure_days(pa.table({name: column}), date_order)
                wanted[name] = estimates_to_arrow(days * 1440 + timed)
                known[name] = estimates_to_arrow(listed * 1440 + minutes)
        return match_rows(pa.table(wanted), pa.table(known), _WHAT)


def read_schedule(
    given: Any, columns: Mapping[str, Sequence[str]], options: InputOptions, filesystem: Any = None
) -> Schedule:
    """`columns` has the history's by role."""
    if isinstance(given, Schedule):
        return given
    market, departure = list(columns.get("market", ())), list(columns.get("departure", ()))
    if not departure:
        raise InputError(
            "A schedule needs a history with a departure column. Map one, and fit again."
        )
    if clash := {LIKE, SCALE} & {*market, *departure}:
        raise InputError(
            f"The key column {min(clash)!r} has the name of a column of {_WHAT}. Rename it."
        )
    roles = {"market": market, "departure": departure}
    names = {own[0]: [own[0], role] for role, own in roles.items() if len(own) == 1}
    keys = [*market, *departure]
    how: dict[str, Any] = {"dates": departure, "other_names": names}
    table = decoded(
        read_table(given, [*keys, LIKE], [SCALE], _WHAT, [LIKE, SCALE], options, filesystem, **how)
    )
    if has_null(table.select(keys)).any():
        raise InputError(f"A row of {_WHAT} lacks one of {', '.join(keys)}. Fill it in.")
    rows = {name: one_array(table[name]) for name in keys}
    for name in departure:
        is_text = pa.types.is_string(rows[name].type)
        if is_text and not np.isnan(known_days(rows[name], options.date_order)).all():
            days = days_of(table[name], options.date_order, f"{name} in {_WHAT}")
            minutes = minutes_of_day(rows[name])
            seconds = to_arrow((days * 86_400 + minutes * 60).astype(np.int64))
            rows[name] = seconds.view(pa.timestamp("s")) if minutes.any() else as_dates(days)
    scale = to_floats(table[SCALE]) if SCALE in table.column_names else np.ones(len(table))
    if example := first_where(key_text(table.select(keys)), (scale <= 0.0) | np.isinf(scale)):
        raise InputError(f"The scale of {example!r} in {_WHAT} must be above 0. Correct it.")
    rows[LIKE], rows[SCALE] = _sponsors(table, market), to_arrow(np.nan_to_num(scale, nan=1.0))
    table = distinct_rows(pa.table(rows))
    require_one_row(table.select(keys), _WHAT)
    return Schedule(table)


def _sponsors(table: pa.Table, market: list[str]) -> pa.Array:
    """A market's sponsor need be named on only one of its rows."""
    if LIKE not in table.column_names or not market:
        return pa.nulls(len(table), pa.string())
    likes = one_array(table[LIKE]).cast(pa.string())
    pairs = table.select(market).append_column(LIKE, likes)
    named = distinct_rows(pairs.filter(to_arrow(~null_mask(likes))))
    codes = encode(named.select(market)).codes
    if torn := first_where(key_text(named.select(market)), np.bincount(codes)[codes] > 1):
        raise InputError(f"The schedule gives {torn!r} two sponsors in {LIKE}. Keep one.")
    return one_array(take_keys(named, match_rows(table.select(market), named, _WHAT))[LIKE])


def find_markets(likes: pa.Array | pa.ChunkedArray, markets: pa.Array) -> np.ndarray:
    """The place of each among the markets' keys as text, or -1."""
    firsts = np.unique(encode(pa.table({LIKE: markets})).codes, return_index=True)[1]
    known = take_keys(pa.table({LIKE: markets}), firsts)
    found = match_rows(pa.table({LIKE: likes}), known, "the markets")
    return np.where(null_mask(one_array(likes)), -1, np.append(firsts, -1)[found])


def with_schedule(result: Result, schedule: Schedule) -> Scheduled:
    names, table = result._keys("market"), schedule.table
    fitted = np.append(~null_mask(one_array(result.markets["demand"])), False)
    market = result._market_of(table)
    sponsor = find_markets(table[LIKE], key_text(result.markets.select(names)))
    is_copy = ~fitted[market] & fitted[sponsor]
    if is_copy.any():
        copied = np.flatnonzero(is_copy)
        copied = copied[
            np.unique(encode(take_keys(table.select(names), copied)).codes, return_index=True)[1]
        ]
        result = _with_copies(
            result, take_keys(table.select(names), copied), market[copied], sponsor[copied]
        )
        market = result._market_of(table)
        sponsor = np.where(
            fitted[sponsor], find_markets(table[LIKE], key_text(result.markets.select(names))), -1
        )
    else:
        sponsor = np.where(fitted[sponsor], sponsor, -1)
    own = {each.name: getattr(result, each.name) for each in fields(Result)}
    return Scheduled(**own, schedule=table, market=market, sponsor=sponsor, is_copy=is_copy)


def _with_copies(
    result: Result, keys: pa.Table, replaced: np.ndarray, sponsors: np.ndarray
) -> Result:
    """Each sponsor's rows under the new keys, in place of any that the new market had."""
    tables = {}
    for name in TABLE_NAMES:
        table = getattr(result, name)
        if (
            table is None
            or name in LEARNED_TABLES
            or keys.column_names[0] not in table.column_names
        ):
            continue
        table, owner = decoded(table), result._market_of(table)
        order = np.argsort(owner, kind="stable")
        start, stop = (np.searchsorted(owner[order], sponsors, side) for side in ("left", "right"))
        copies = take_keys(table, order[ranges(start, stop - start)])
        new = take_keys(keys, np.repeat(np.arange(len(keys)), stop - start))
        table = table.filter(to_arrow(~np.isin(owner, replaced[replaced >= 0])))
        for key in keys.column_names:
            place = table.column_names.index(key)
            # A history may number its markets, and a schedule name a new one.
            kind = table[key].type if table[key].type == new[key].type else pa.string()
            table = table.set_column(place, key, table[key].cast(kind))
            copies = copies.set_column(place, key, new[key].cast(kind))
        tables[name] = pa.concat_tables([table, copies])
    return replace(result, **tables)


def listed_keys(result: Scheduled, rows: np.ndarray) -> pa.Table:
    names = result._keys("market", "departure")
    return take_keys(result.schedule.select(names), rows) if names else no_columns(len(rows))


@np.errstate(all="ignore")
def with_sponsors(
    demand: Demand, result: Scheduled, rows: np.ndarray, days: np.ndarray, own: CalendarFactors
) -> tuple[CalendarFactors, pa.Array]:
    """The calendar of some rows of the schedule, once sponsors and scales count; and notes.

    A market with a little history of its own gets the mean of its own forecast and its sponsor's,
    each weighed by its precision. Until it has a year, it takes its sponsor's season.
    """
    market, sponsor = (np.append(each, -1)[rows] for each in (result.market, result.sponsor))
    is_copy, scale = (
        np.append(result.is_copy, False)[rows],
        values_at(to_floats(result.schedule[SCALE]), rows),
    )
    likes = one_array(take_keys(result.schedule.select([LIKE]), rows)[LIKE])
    named = ~null_mask(likes)
    factor = np.where(named & ~is_copy, 1.0, np.nan_to_num(scale, nan=1.0)) * np.nan_to_num(
        own.factor, nan=1.0
    )
    drift = np.where(is_copy, np.nan_to_num(own.drift) + _SPONSOR_VARIANCE, own.drift)
    weight = np.ones(len(rows))
    if len(both := np.flatnonzero((sponsor >= 0) & ~is_copy)):
        layout, its, other, day = demand.layout, market[both], sponsor[both], days[both]
        usual = np.bincount(layout.series.market, np.nan_to_num(demand.usual.mean), len(layout))

        theirs = calendar_factors(result, other, day)[0]
        guess, own_variance = (
            np.nan_to_num(theirs.factor, nan=1.0),
            1.0 / layout.of_markets("sales")[its],
        )
        if "first_departure" in result.markets.column_names:
            ratio = _ratio_to_sponsor(result, its, other, day)
            factor[both] = np.where(np.isnan(ratio), factor[both], ratio * guess)
            # The variance of its mean so far.
            own_variance *= 1.0 + np.nan_to_num(own.shock[both]) * usual[its]
            young = own_variance + np.nan_to_num(theirs.drift)
            drift[both] = np.where(np.isnan(ratio), drift[both], young)
        guess *= scale[both] * usual[other] / usual[its]
        weight[both] = _SPONSOR_VARIANCE / (_SPONSOR_VARIANCE + own_variance)
        factor[both] = weight[both] * factor[both] + (1.0 - weight[both]) * guess
        drift[both] = np.fmax(drift[both], own_variance) - (1.0 - weight[both]) * own_variance
    is_changed = is_copy | (sponsor >= 0) | (factor != 1.0)
    notes = join_notes(
        note(is_copy, "It has no history, so it is forecast from ", likes, "."),
        note(weight < 0.5, "It has little history, so it is forecast mostly from ", likes, "."),
        note(named & (sponsor < 0), "The result has no demand for its sponsor, ", likes, "."),
    )
    return own._replace(factor=np.where(is_changed, factor, own.factor), drift=drift), notes


def _factors(result: Result, market: np.ndarray, days: np.ndarray) -> np.ndarray:
    return np.nan_to_num(calendar_factors(result, market, days)[0].factor, nan=1.0)


def _ratio_to_sponsor(
    result: Result, market: np.ndarray, sponsor: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """A young market's factor over its sponsor's, on dates that it has run. NaN for an older one.

    For half a year that is over its whole history, and then on the same weekday of its latest week.
    """
    first, last = (to_floats(result.markets[name]) for name in ("first_departure", "level_date"))
    latest = days - WEEK * np.ceil((days - last[market]) / WEEK)
    recent = _factors(result, market, latest) / _factors(result, sponsor, latest)
    own, firsts, place = np.unique(market, return_index=True, return_inverse=True)
    # Each weekday, in four weeks spread over its history.
    weeks = np.floor((last - first)[own, None] / WEEK * (np.arange(4) + 0.5) / 4)
    dates = (last[own, None] - WEEK * weeks).repeat(WEEK, axis=1) - np.tile(np.arange(WEEK), 4)
    factors = _factors(result, sponsor[firsts].repeat(4 * WEEK), dates.ravel()).reshape(dates.shape)
    ran = np.column_stack([~null_mask(one_array(result.markets[day]))[own] for day in WEEKDAYS])
    ran |= ~ran.any(axis=1, keepdims=True)
    weights = np.take_along_axis(ran, weekdays_of(np.nan_to_num(dates)), axis=1)
    # Over its whole history, a market's own factor is 1.
    whole = (weights.sum(axis=1) / (weights * factors).sum(axis=1))[place]
    age = (last - first)[market]
    return np.where(age < YEAR / 2, whole, np.where(age < YEAR, recent, np.nan))
