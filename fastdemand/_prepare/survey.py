"""A first pass over departures and times, to settle what no one departure date can show."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import one_array, raw_values, text_array, to_arrow
from fastdemand._base.keys import encode, has_null, key_text
from fastdemand._base.lookup import PART
from fastdemand._errors import SettingsError
from fastdemand._input.numbers import floats_of
from fastdemand._input.sources.base import Unit
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.history.windows import ReadingDays
from fastdemand._prepare.options import Options, PrepareOptions
from fastdemand._prepare.raw.columns import AVAILABILITY, CABIN_LABEL, CURRENCY, SNAPSHOTS, TICKETS
from fastdemand._prepare.raw.extract import Clock, Extract
from fastdemand._prepare.raw.rows import ExtractRows
from fastdemand._prepare.raw.times import DAY, NO_DAY, NO_ZONE, Times, read_times

USUAL_READING_DAYS = (63, 56, 49, 42, 35, 31, 28, 24, 21, 17, 14, 10, 7, 5, 3, 1, 0)
# A time later than this after departure is more likely a mistake than a sign of today's date.
_DAYS_AFTER = 31
# A day with under this share of the rows of the days around it is not on the schedule.
_STRAY_SHARE = 0.1
_MANY_READINGS = 100
_SUMMED = (
    "rows",
    "own_days",
    "open_days",
    "zones",
    "signs",
    "written_days",
    "currencies",
    "cabins",
)


@dataclass
class Survey:
    # Counts of rows: by departure day, by days before departure (all, and snapshots that are open),
    # by time zone, and by what they show of the table, such as that its times have a time of day.
    rows: Counter[int] = field(default_factory=Counter)
    own_days: Counter[float] = field(default_factory=Counter)
    open_days: Counter[float] = field(default_factory=Counter)
    zones: Counter[str] = field(default_factory=Counter)
    signs: Counter[str] = field(default_factory=Counter)
    # By the day of their time, by currency, and by class and cabin as one text.
    written_days: Counter[int] = field(default_factory=Counter)
    currencies: Counter[str] = field(default_factory=Counter)
    cabins: Counter[str] = field(default_factory=Counter)
    # For each day on which something happened, its latest moment. Both are in days since 1970.
    latest: dict[int, float] = field(default_factory=dict)
    # In days before departure.
    first_sale: float = -np.inf
    last_row: float = np.inf

    def add(self, other: Survey) -> None:
        for name in _SUMMED:
            getattr(self, name).update(getattr(other, name))
        self.note_latest(other.latest)
        self.first_sale = max(self.first_sale, other.first_sale)
        self.last_row = min(self.last_row, other.last_row)

    def note_latest(self, moments: Mapping[int, float]) -> None:
        self.latest |= {day: max(at, self.latest.get(day, at)) for day, at in moments.items()}

    def to_text(self) -> str:
        pairs = {name: [*vars(self)[name].items()] for name in (*_SUMMED, "latest")}
        return json.dumps(vars(self) | pairs)

    @classmethod
    def from_text(cls, text: str) -> Survey:
        record = json.loads(text)
        record["latest"] = dict(record["latest"])
        return cls(**record | {name: Counter(dict(record[name])) for name in _SUMMED})


# The survey of each table as a whole.
Surveys = Mapping[str, Survey]


def total(surveys: Iterable[Survey]) -> Survey:
    whole = Survey()
    for each in surveys:
        whole.add(each)
    return whole


def survey_unit(extract: Extract, unit: Unit, clock: Clock) -> Survey:
    pieces = extract.read(unit, clock)
    return total(survey_rows(extract, extract.long(table), times) for table, times in pieces)


def survey_rows(extract: Extract, table: pa.Table, times: Times) -> Survey:
    found = Survey(rows=_counts(table["day"]))
    found.zones.update({zone: int(rows.sum()) for zone, rows in times.zones.items()})
    found.signs["clock"] = int(times.has_clock_times())
    if times.numbers is not None:
        found.signs["positive"] = int(np.count_nonzero(times.numbers > 0))
        found.signs["negative"] = int(np.count_nonzero(times.numbers < -1))
    day, time = raw_values(one_array(table["day"])), floats_of(table["time"])
    if (seen := (time >= -_DAYS_AFTER) & (day != NO_DAY)).any():
        moments = day + 1.0 - time
        found.written_days, found.latest = _by_day(moments if seen.all() else moments[seen])
    if (on_sale := seen & (time >= 0)).any():
        amount = next((n for n in ("booked", "quantity") if n in table.column_names), None)
        sold = on_sale if amount is None else on_sale & (floats_of(table[amount]) > 0)
        found.first_sale = float(np.where(sold, time, -np.inf).max())
        time = time if on_sale.all() else time[on_sale]
        found.last_row = float(time.min())
        if extract.columns.title == SNAPSHOTS:
            found.own_days = _own_days(time, extract.calendar)
            found.signs["snapshots"] = len(time)
            is_open = (ExtractRows(extract, table, Findings()).seats() > 0)[on_sale]
            found.open_days = _own_days(time[is_open], True)
        elif extract.table == TICKETS:
            found.own_days = _own_days(time, True)
    if extract.table == TICKETS:
        _survey_bookings(table, day, found)
    found.currencies = currencies_in(table)
    if CABIN_LABEL in table.column_names:
        found.cabins = _text_counts(table.select([*extract.keys("product")[-1:], CABIN_LABEL]))
    return found


def currencies_in(table: pa.Table) -> Counter[str]:
    """Those of the rows that have a price. An award may be in miles."""
    prices = [name for name in table.column_names if name.partition("=")[0] == "price"]
    if CURRENCY not in table.column_names or not prices:
        return Counter()
    is_free = np.all([floats_of(table[name]) == 0 for name in prices], axis=0)
    return _text_counts(table.select([CURRENCY]).filter(to_arrow(~is_free)))


def _survey_bookings(table: pa.Table, day: np.ndarray, found: Survey) -> None:
    if "quantity" in table.column_names:
        quantity = floats_of(table["quantity"])
        found.signs["refunds"] = int(np.count_nonzero((quantity < 0) & (quantity > -np.inf)))
    if "no_show" in table.column_names:
        found.signs["showed"] = int(np.count_nonzero(floats_of(table["no_show"]) == 0))
    if "cancelled" in table.column_names:
        before = floats_of(table["cancelled"])
        found.signs["cancelled"] = int(np.count_nonzero(before > -np.inf))
        if (timed := np.isfinite(before) & (before >= 0) & (day != NO_DAY)).any():
            found.note_latest(_by_day((day + 1.0 - before)[timed])[1])
        if found.signs["cancelled"]:
            found.last_row = 0.0


def _by_day(moments: np.ndarray) -> tuple[Counter[int], dict[int, float]]:
    """How many moments each day has, and its latest. Midnight belongs to the day that it ends."""
    days, places = _coded(np.ceil(moments).astype(np.int32) - 1)
    latest = np.full(len(days), -np.inf)
    np.maximum.at(latest, places, moments)
    counts = np.bincount(places, minlength=len(days))
    seen = days[counts > 0].tolist()
    return (
        Counter(dict(zip(seen, counts[counts > 0].tolist(), strict=True))),
        dict(zip(seen, latest[counts > 0].tolist(), strict=True)),
    )


def _coded(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first, last = int(days.min()), int(days.max())
    if last - first > len(days):
        return np.unique(days, return_inverse=True)
    return np.arange(first, last + 1), days - first


def _text_counts(keys: pa.Table) -> Counter[str]:
    codes, labels = encode(keys)
    counts = np.bincount(codes, minlength=len(labels)) * ~has_null(labels)
    return +Counter(dict(zip(key_text(labels, PART).to_pylist(), counts.tolist(), strict=True)))


def settle_clock(
    survey: Callable[[Clock], Surveys], guess: Clock, options: PrepareOptions
) -> tuple[Clock, Surveys]:
    """The clock that the times call for, and their survey by it. A right guess saves a pass."""
    surveys = survey(guess)
    clock = clock_for(surveys, options)
    same = clock._replace(odd_zones=()) == guess._replace(odd_zones=())
    return clock, surveys if same else survey(clock)


def clock_for(surveys: Surveys, options: PrepareOptions) -> Clock:
    timed = {table for table, each in surveys.items() if each.signs["clock"]}
    at_midnight = {table for table, each in surveys.items() if +each.zones} - timed
    if options.midnight == "instant":
        at_midnight.clear()
    elif options.midnight is None and TICKETS in timed and not snapshot_days(surveys):
        at_midnight.discard(AVAILABILITY)
    zones = total(surveys[table] for table in surveys.keys() - at_midnight).zones
    commonest = sorted(+zones, key=lambda zone: (-zones[zone], zone))
    odd = commonest[1:]
    if options.time_zone:
        odd = [NO_ZONE] if odd and NO_ZONE in commonest else []
    signs = {table: each.signs for table, each in surveys.items()}
    return Clock(
        zone=options.time_zone or next(filter(None, commonest), NO_ZONE),
        date_tables=tuple(sorted(at_midnight)),
        odd_zones=tuple(sorted(odd)),
        negative_tables=tuple(
            t for t in signs if signs[t]["negative"] and not signs[t]["positive"]
        ),
    )


def schedule_for(main: Extract, surveys: Surveys, as_of: float, options: Options) -> ReadingDays:
    own, days = surveys[main.table], list(options.reading_days or ())
    if main.table == TICKETS:
        read_on = snapshot_days(surveys)
        is_sparse = 1 < len(read_on) <= len(USUAL_READING_DAYS) and read_on[0] >= len(read_on)
        days = days or list(read_on if is_sparse else USUAL_READING_DAYS)
    elif not days:
        days = _scheduled(own.own_days) or [0]
    elif len(own.written_days) > 1:
        # Reading days before every snapshot are no periods, but one night's extract cannot tell.
        days = [day for day in days if day < max(own.own_days, default=0) + 1] or days[-1:]
    if own.last_row < days[-1]:
        days.append(0)
    return ReadingDays(
        days=tuple(map(float, days)),
        has_earliest=own.first_sale >= days[0] or len(days) == 1,
        as_of=as_of,
    )


def snapshot_days(surveys: Surveys) -> tuple[float, ...]:
    """The days before departure on which snapshots were taken, if there are any."""
    own = next((each.own_days for each in surveys.values() if each.signs["snapshots"]), Counter())
    return tuple(map(float, _scheduled(own)))


def is_closed_at_departure(surveys: Surveys) -> bool:
    """Whether every class is closed in the snapshots of day 0, though many were open before."""
    if not (own := next((each for each in surveys.values() if each.signs["snapshots"]), None)):
        return False
    before = int(next((day for day in snapshot_days(surveys)[::-1] if day >= 1), 0))
    last, earlier = (
        sum(n for day, n in own.own_days.items() if int(day) == at) for at in (0, before)
    )
    return last >= _MANY_READINGS and not own.open_days[0] and own.open_days[before] > earlier / 4


def given_as_of(main: Extract, surveys: Surveys, clock: Clock, options: Options) -> float | None:
    if (given := options.prepare.as_of) is None:
        return None
    times = read_times(text_array([given]), main.reader.options.date_order)
    if main.dated and times.moments is not None and np.isfinite(times.moments[0]):
        timed = options.prepare.midnight == "instant" or any(
            each.signs["clock"] for each in surveys.values()
        )
        if np.any(times.dates) or not (timed or times.has_clock_times()):
            return float(times.moments[0] / DAY + 1)
        return float(times.on_clock(clock.zone)[0] / DAY)
    if not main.dated and times.numbers is not None and np.isfinite(times.numbers[0]):
        return float(times.numbers[0] + 1)
    need = "a date such as 2026-01-31" if main.dated else "a number, since departures are not dates"
    raise SettingsError(f"as_of is {given!r}. Give {need}.")


def _counts(column: pa.Array | pa.ChunkedArray) -> Counter:
    counted = pc.value_counts(column)
    return Counter(dict(zip(*(each.to_pylist() for each in counted.flatten()), strict=True)))


def _own_days(time: np.ndarray, calendar: bool) -> Counter[float]:
    whole = time.astype(np.int32)
    if calendar or np.array_equal(whole, time) or (time * 4 % 1).any():
        return _counts(to_arrow(whole))
    return _counts(to_arrow(time))


def _scheduled(own_days: Counter[float]) -> list[float]:
    days = sorted(own_days, reverse=True)
    rows = np.array([own_days[day] for day in days])
    around = np.minimum(np.maximum.accumulate(rows), np.maximum.accumulate(rows[::-1])[::-1])
    return [day for day, kept in zip(days, rows >= _STRAY_SHARE * around, strict=True) if kept]
