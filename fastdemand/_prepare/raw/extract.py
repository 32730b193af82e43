"""Reading one raw table into rows that look the same whatever wrote them.

Once read, key columns are named by role and place (`market 0`), `day` is the departure's day since
1970, and `time` is days before the end of that day.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, raw_values, to_arrow
from fastdemand._base.text import TEXT
from fastdemand._errors import InputError
from fastdemand._input.numbers import floats_of
from fastdemand._input.reader import Reader
from fastdemand._input.side_tables.rates import Rates
from fastdemand._input.sources.base import Unit, reading
from fastdemand._input.sources.conform import as_key
from fastdemand._prepare.raw.columns import (
    CURRENCY,
    SNAPSHOTS,
    STATUS_ROLES,
    TIME_ROLES,
    RawColumns,
)
from fastdemand._prepare.raw.records import (
    TICKET,
    cancellations,
    currency_signs,
    ticket_numbers,
    without_currency_codes,
)
from fastdemand._prepare.raw.times import (
    DAY,
    NO_DAY,
    NO_ZONE,
    Times,
    departure_days,
    moment_text,
    read_times,
    with_serial_dates,
)
from fastdemand._prepare.raw.wide import by_class

DEPARTURE = "departure 0"
# The time as the input has it, only on rows where it is unreadable or in an odd zone.
WRITTEN = "written time"
# Nothing is booked ten years ahead: a larger number is some other way of writing a time.
_MOST_DAYS = 3660
_SECOND = DAY / 86_400


class Clock(NamedTuple):
    """How times are read. It is settled for the whole input, since a task sees only a part."""

    zone: str = ""
    # The tables whose timestamps are all at midnight, and stand for dates.
    date_tables: tuple[str, ...] = ()
    # The zones whose rows are reported.
    odd_zones: tuple[str, ...] = ()
    # The tables that write 7 days before departure as -7.
    negative_tables: tuple[str, ...] = ()

    @classmethod
    def from_record(cls, record: list[Any]) -> "Clock":
        zone, *lists = record
        return cls(zone, *map(tuple, lists))


@dataclass(frozen=True)
class Extract:
    """All that a task needs to read one raw table."""

    columns: RawColumns
    reader: Reader
    # Whether departures are dates, and whether times are dates or timestamps.
    dated: bool = False
    calendar: bool = False
    # The roles written as `Y9 B4 M0`, and the key that the classes of a wide table become.
    strings: tuple[str, ...] = ()
    class_key: str | None = None
    # Whether a number in `cancelled` is days before departure, and not a flag.
    cancelled_in_days: bool = False
    # Whether prices name their own currency, as in $120.
    signed_prices: bool = False
    rates: Rates | None = None
    # The zones in which the first departures are written, and any zone to put them into.
    departure_zones: tuple[str, ...] = ()
    local_zone: str = NO_ZONE

    @property
    def table(self) -> str:
        return self.columns.table

    def keys(self, *roles: str) -> list[str]:
        names = {*self.columns.key_names(), *filter(None, [self.class_key])}
        return [name for role in roles for name in sorted(names) if name.startswith(role)]

    def has(self, role: str) -> bool:
        return self.columns.has(role)

    @property
    def has_status(self) -> bool:
        return any(map(self.has, STATUS_ROLES))

    def read(self, unit: Unit, clock: Clock) -> Iterator[tuple[pa.Table, Times]]:
        names = self.columns.key_names() | self.columns.value_names()
        with reading(unit.origin):
            for raw in unit.read(list(dict.fromkeys(names.values()))):
                columns = {
                    own: self._conformed(own, name, raw[name], unit)
                    for own, name in names.items()
                    if own not in TIME_ROLES
                }
                if not len(raw):
                    continue
                times = Times()
                if "time" in names:
                    times = read_times(raw[names["time"]], self.reader.options.date_order)
                    times = with_serial_dates(times) if self.dated else times
                    columns |= self._timed(columns[DEPARTURE], raw[names["time"]], times, clock)
                for role in filter(names.__contains__, TIME_ROLES[1:]):
                    columns[role] = self._later_times(role, raw[names[role]], columns["day"], clock)
                if parts := {own: columns.pop(own) for own in names if own.startswith(TICKET)}:
                    columns[TICKET] = ticket_numbers(pa.table(parts))
                if self.signed_prices:
                    columns[CURRENCY] = currency_signs(raw[names["price"]])
                yield pa.table(columns | self._converted_prices(columns)), times

    def settings(self) -> tuple[Any, ...]:
        """All that decides what the rows of a file come to, but for the rates."""
        options = replace(self.reader.options, since=None, until=None)
        spelling = self.strings, self.cancelled_in_days, self.signed_prices, self.local_zone
        return self.columns, self.reader.key_types, options, self.dated, spelling

    def rates_of(self, table: pa.Table) -> np.ndarray:
        """For each row that has been read, the rate of its currency on its own day."""
        if self.rates is None or CURRENCY not in table.column_names:
            return np.ones(len(table))
        days = np.ceil(floats_of(table["day"]) - floats_of(table["time"])) if self.dated else None
        return self.rates.of(table[CURRENCY], days)

    def no_rows(self) -> pa.Table:
        """An empty table with the columns that `read` gives."""
        kinds = {own: self.reader.key_types[n] for own, n in self.columns.key_names().items()}
        kinds |= dict.fromkeys(self.columns.value_names(), pa.float64())
        kinds |= dict.fromkeys([*self.strings, *[CURRENCY] * self.signed_prices], pa.string())
        if self.has(TICKET):
            kinds = {own: kinds[own] for own in kinds if not own.startswith(TICKET)}
            kinds[TICKET] = pa.int64()
        if self.dated and self.table != SNAPSHOTS:
            kinds[DEPARTURE] = pa.float64()
        kinds = {own: TEXT if kind == pa.string() else kind for own, kind in kinds.items()}
        kinds |= {"day": pa.int32(), WRITTEN: pa.string()}
        return pa.table({own: pa.nulls(0, kind) for own, kind in kinds.items()})

    def long(self, table: pa.Table) -> pa.Table:
        """With a row for each class, where the input has one for all."""
        return by_class(table, self.strings, self.class_key) if self.class_key else table

    def describe(self, table: pa.Table, row: int) -> str:
        """A row in the input's own names."""
        (values,) = table.slice(row, 1).to_pylist()
        if values.get(WRITTEN) is not None:
            values["time"] = values[WRITTEN]
        elif self.calendar and np.isfinite(values.get("time", np.nan)) and values["day"] != NO_DAY:
            values["time"] = moment_text(values["day"] + 1 - values["time"])
        if self.calendar and np.isfinite(values.get("cancelled", np.nan)):
            values["cancelled"] = moment_text(values["day"] + 1 - values["cancelled"])
        else:
            values.pop("cancelled", None)
        if isinstance(day := values.get(DEPARTURE), float) and self.dated:
            values[DEPARTURE] = None if np.isnan(day) else moment_text(day + (day % 1 == 0))
        names = {self.class_key: "class"} | self.columns.key_names() | self.columns.values
        shown = (
            f"{names.get(own, own)}={_plain(value)}"
            for own, value in values.items()
            if own not in ("day", WRITTEN, TICKET, "updated")
        )
        return f"{', '.join(shown)} in the {self.columns.title}"

    def _conformed(
        self, own: str, name: str, column: pa.ChunkedArray, unit: Unit
    ) -> pa.ChunkedArray:
        if own in self.strings:
            return as_key(column, pa.string())
        if own == "price":
            column = without_currency_codes(column)
        return self.reader.conform(name, column, unit)

    def _timed(
        self, departures: pa.ChunkedArray, written: pa.ChunkedArray, times: Times, clock: Clock
    ) -> dict[str, pa.Array]:
        order = self.reader.options.date_order
        exact = departure_days(departures, self.dated, order, self.local_zone)
        day = np.floor(exact)
        before = self._days_before(day, times, clock)
        odd = ~(np.abs(before) <= _MOST_DAYS)
        before[odd] = np.nan
        if self.table not in clock.date_tables:
            for zone in times.zones.keys() & clock.odd_zones:
                odd |= times.zones[zone]
        day[np.isnan(day)] = NO_DAY
        columns = {
            "day": to_arrow(day.astype(np.int32)),
            "time": to_arrow(before),
            WRITTEN: _texts(written, odd),
        }
        if self.dated and self.table != SNAPSHOTS:
            # Tickets and their log may each write the same date in a different way.
            columns[DEPARTURE] = to_arrow(exact, ~np.isnan(exact))
        return columns

    def _later_times(
        self, role: str, written: pa.ChunkedArray, day: pa.Array, clock: Clock
    ) -> pa.Array:
        """Days before departure, as `cancellations` describes them."""
        flags, times = cancellations(written, self.reader.options.date_order)
        times, before = with_serial_dates(times), np.full(len(written), np.nan)
        if times.moments is not None and self.dated:
            # A date stands for the start of its day here, so that today's count by any `as_of`.
            is_date = times.moments % DAY == 0
            moments = np.where(is_date, times.moments + _SECOND, times.on_clock(clock.zone))
            before = ((raw_values(day) + 1.0) * DAY - moments) / DAY
        if times.numbers is not None and (self.cancelled_in_days or role == "updated"):
            sign = -1.0 if self.table in clock.negative_tables else 1.0
            before = np.fmax(
                before, sign * np.where(np.isinf(times.numbers), np.nan, times.numbers)
            )
        if role == "updated":
            return to_arrow(before)
        # Dates such as 9999-12-31 and 1900-01-01 stand for none.
        given = np.where(np.abs(before) <= _MOST_DAYS, before, np.nan)
        return to_arrow(np.where(np.isnan(before), flags, given))

    def _converted_prices(self, columns: dict[str, Any]) -> dict[str, pa.Array]:
        """In the reporting currency."""
        prices = [own for own in columns if own.partition("=")[0] == "price"]
        if self.rates is None or CURRENCY not in columns or "price" in self.strings:
            return {}
        rates = self.rates_of(pa.table(columns))
        converted = {own: floats_of(columns[own]) for own in prices}
        converted = {own: np.where(each == 0, 0.0, each * rates) for own, each in converted.items()}
        return {own: to_arrow(each, ~np.isnan(each)) for own, each in converted.items()}

    def _days_before(self, day: np.ndarray, times: Times, clock: Clock) -> np.ndarray:
        numbers = times.numbers
        if numbers is not None and self.table in clock.negative_tables:
            numbers = 0.0 - numbers
        if times.moments is None or (not self.dated and np.isnan(times.moments).all()):
            return np.full(len(day), np.nan) if numbers is None else numbers
        if not self.dated:
            raise InputError(
                f"The {self.table} have dates for times, but their departures are not dates. Map "
                "departure to the column of dates, or give times as days before departure."
            )
        if self.table in clock.date_tables:
            moments = times.moments + DAY
        else:
            moments = times.on_clock(clock.zone) + DAY * times.dates
        before = ((day + 1) * DAY - moments) / DAY
        return before if numbers is None else np.fmax(before, numbers)


def _texts(column: pa.ChunkedArray, chosen: np.ndarray) -> pa.Array:
    """The chosen rows as text, and the others null."""
    if not chosen.any():
        return pa.nulls(len(chosen), pa.string())
    texts = one_array(column.filter(to_arrow(chosen)).cast(pa.string())).fill_null("null")
    return texts.take(to_arrow(np.cumsum(chosen) - 1, chosen))


def _plain(value: object) -> str:
    return "null" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
