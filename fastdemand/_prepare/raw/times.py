"""Times and departures as numbers. A moment is microseconds since 1970 on a wall clock, or NaN."""

import zlib
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import (
    null_mask,
    one_array,
    raw_values,
    text_array,
    to_arrow,
    to_floats,
)
from fastdemand._base.text import is_text, matches, null_unless, value_type
from fastdemand._input.spelling.dates import exact_days, with_plain_clocks
from fastdemand._input.spelling.numbers import parse_numbers

DAY = 86_400e6
NO_ZONE = ""
# The day of a row whose departure cannot be read. It is before any date.
NO_DAY = -(2**31)
_CLOCK = (
    r"(?:t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?"
    r"(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_DOT_NET = r"^\\?/date\((\d+)(?:[+-]\d{4})?\)\\?/$"
_UTC = ("UTC", "Etc/UTC", "GMT", "Z", "+00:00")
_NUMERIC_DATES = (1900_01_01, 2200_01_01)
# A spreadsheet's numbers for the years 1990 to 2099.
_SERIALS, _SERIAL_OF_1970 = (32_874, 73_051), 25_569
# Counts of seconds, or of finer ticks, since 1970 start here for any date after 1973.
_LEAST_EPOCH = 1e8
# Departures that are only labels are dealt into this many groups, in place of dates.
_LABEL_GROUPS = 64


@dataclass
class Times:
    """A column of times. Each row is a plain number, a moment, or neither."""

    numbers: np.ndarray | None = None
    moments: np.ndarray | None = None
    # Where a moment is a date with no time of day.
    dates: np.ndarray | bool = False
    # The rows with a time of day, by their zone.
    zones: dict[str, np.ndarray] = field(default_factory=dict)

    def take(self, rows: np.ndarray) -> "Times":
        """Row -1 is a null."""
        numbers, moments = (
            None if each is None else np.append(each, np.nan)[rows]
            for each in (self.numbers, self.moments)
        )
        dates = self.dates if isinstance(self.dates, bool) else np.append(self.dates, False)[rows]
        zones = {zone: np.append(own, False)[rows] for zone, own in self.zones.items()}
        return Times(numbers, moments, dates, zones)

    def has_clock_times(self) -> bool:
        return bool(self.zones) and self.moments is not None and (self.moments % DAY > 0).any()

    def on_clock(self, zone: str) -> np.ndarray:
        """The moments on the wall clock of a zone. Those in no zone are taken to be in it."""
        assert self.moments is not None
        moments = self.moments
        for own, rows in self.zones.items():
            if zone and own not in (zone, NO_ZONE) and rows.any():
                stamps = pc.assume_timezone(
                    _stamps(moments[rows]), own, ambiguous="earliest", nonexistent="latest"
                )
                moments = moments.copy()
                moments[rows] = _wall_clock(stamps.cast(pa.timestamp("us", zone)))
        return moments


def read_times(column: pa.Array | pa.ChunkedArray, date_order: str | None) -> Times:
    if is_text(column.type):
        if not pa.types.is_dictionary(column.type):
            column = column.cast(pa.string()).dictionary_encode()
        coded = one_array(column)
        rows = np.where(null_mask(coded), -1, raw_values(coded.indices).astype(np.int32))
        return _from_text(coded.dictionary.cast(pa.string()), date_order).take(rows)
    kind = value_type(column.type)
    column = column.cast(kind)
    if pa.types.is_date(kind):
        return Times(moments=to_floats(column.cast(pa.date32())) * DAY, dates=True)
    if pa.types.is_timestamp(kind):
        moments = _wall_clock(column)
        zone = "UTC" if kind.tz in _UTC else kind.tz or NO_ZONE
        return Times(moments=moments, zones={zone: ~np.isnan(moments)})
    if pa.types.is_duration(kind):
        return Times(numbers=to_floats(column.cast(pa.duration("us"), safe=False)) / DAY)
    plain = pa.types.is_integer(kind) or kind == pa.float64()
    return _from_numbers(to_floats(column if plain else column.cast(pa.float64())))


def with_serial_dates(times: Times) -> Times:
    """Numbers that are far too large for days before departure, as a spreadsheet's dates."""
    numbers = times.numbers
    if numbers is None or not (serial := (numbers >= _SERIALS[0]) & (numbers < _SERIALS[1])).any():
        return times
    moments = np.round((numbers - _SERIAL_OF_1970) * 86_400) * 1e6
    moments = np.where(serial, moments, np.nan if times.moments is None else times.moments)
    zones = times.zones | {NO_ZONE: times.zones.get(NO_ZONE, False) | serial}
    return Times(np.where(serial, np.nan, numbers), moments, times.dates, zones)


def departure_days(
    column: pa.ChunkedArray, dated: bool, date_order: str | None, zone: str = NO_ZONE
) -> np.ndarray:
    """Each departure's day since 1970, with any time of day as a fraction. NaN if it has none.

    Without dates, a whole number is its own day, and any other label has that of its group.
    With `zone`, a departure that has an hour and a zone of its own is put on that clock.
    """
    if dated:
        if (times := read_times(column, date_order)).moments is None:
            return np.full(len(column), np.nan)
        moments = times.on_clock(zone)
        is_moved = moments is not times.moments and times.has_clock_times()
        return (moments if is_moved else times.moments) / DAY
    if pa.types.is_integer(column.type):
        return to_floats(column) % 2**30
    coded = one_array(column.cast(pa.string()).dictionary_encode())
    groups = [zlib.crc32(text.encode()) % _LABEL_GROUPS for text in coded.dictionary.to_pylist()]
    return to_floats(to_arrow(np.array(groups, float)).take(coded.indices))


def as_departures(days: np.ndarray, kind: pa.DataType) -> pa.Array:
    """The inverse of `departure_days` for dates, in the type that the input gave them."""
    stamps = _stamps(np.round(days * 86_400) * 1e6).cast(pa.timestamp("s"))
    if pa.types.is_timestamp(kind) and kind.tz:
        stamps = pc.assume_timezone(stamps, kind.tz, ambiguous="earliest", nonexistent="latest")
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return stamps.cast(kind)
    if is_text(kind):
        return pc.replace_substring(stamps.cast(pa.string()), " 00:00:00", "")
    return pc.strftime(stamps, "%Y%m%d").cast(kind)


def moment_text(days: float) -> str:
    """A moment in days since 1970. Midnight is the date that it ends, as in the input."""
    if days % 1 == 0:
        return str(np.datetime64(int(days) - 1, "D"))
    return str(np.datetime64(round(days * 86_400), "s")).replace("T", " ")


def _stamps(moments: np.ndarray) -> pa.Array:
    return to_arrow(moments.astype(np.int64)).view(pa.timestamp("us"))


def _wall_clock(stamps: pa.Array | pa.ChunkedArray) -> np.ndarray:
    stamps = stamps.cast(pa.timestamp("us", stamps.type.tz), safe=False)
    return to_floats(stamps if stamps.type.tz in (None, *_UTC) else pc.local_timestamp(stamps))


def _from_numbers(numbers: np.ndarray) -> Times:
    """Warehouses keep 20260131 or 20260131213000, and logs count ticks since 1970."""
    if not (large := numbers >= _NUMERIC_DATES[0]).any():
        return Times(numbers=numbers)
    dates = large & (numbers < _NUMERIC_DATES[1])
    stamps = (numbers >= _NUMERIC_DATES[0] * 1e6) & (numbers < _NUMERIC_DATES[1] * 1e6)
    ticks = (numbers >= _LEAST_EPOCH) & np.isfinite(numbers) & ~stamps
    moments = np.full(len(numbers), np.nan)
    moments[dates] = _numeric_dates(numbers[dates])
    day, clock = np.divmod(numbers[stamps], 1e6)
    seconds = clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100
    moments[stamps] = _numeric_dates(day) + seconds * 1e6
    thousands = np.log10(numbers[ticks] / _LEAST_EPOCH) // 3
    moments[ticks] = np.round(numbers[ticks] * 1e6 / 1000**thousands)
    zones = {zone: rows for zone, rows in (("UTC", ticks), (NO_ZONE, stamps)) if rows.any()}
    return Times(np.where(large, np.nan, numbers), moments, dates, zones)


def _numeric_dates(numbers: np.ndarray) -> np.ndarray:
    distinct, places = np.unique(numbers.astype(np.int64), return_inverse=True)
    texts = to_arrow(distinct).cast(pa.string())
    dashed = pc.replace_substring_regex(texts, r"(....)(..)(..)", r"\1-\2-\3")
    return exact_days(dashed, "ymd")[places] * DAY


def _from_text(texts: pa.Array, date_order: str | None) -> Times:
    texts = pc.replace_substring_regex(with_plain_clocks(texts), _DOT_NET, r"\1")
    numeric = matches(texts, r"[+-]?[\d.]*\d(?:e[+-]?\d+)?") & ~matches(texts, r".*\..*\..*")
    numeric |= matches(texts, r"\d+,\d+")
    values = parse_numbers(pc.replace_substring(null_unless(texts, numeric), ",", "."))
    plain = _from_numbers(np.where(numeric, values, np.nan))
    if numeric.all():
        return plain
    clock = pc.extract_regex(texts, _CLOCK)
    timed = ~null_mask(clock)
    days = null_unless(pc.replace_substring_regex(texts, _CLOCK, ""), ~numeric).dictionary_encode()
    midnights = to_floats(to_arrow(exact_days(days.dictionary, date_order)).take(days.indices))
    moments = midnights * DAY + np.round(_seconds_of_day(clock) * 1e6)
    zones = _zones(clock.field("zone"), timed & ~np.isnan(moments))
    for zone, rows in plain.zones.items():
        zones[zone] = zones.get(zone, False) | rows
    if plain.moments is not None:
        moments = np.fmax(moments, plain.moments)
    return Times(plain.numbers, moments, (~timed & ~numeric) | plain.dates, zones)


def _seconds_of_day(clock: pa.StructArray) -> np.ndarray:
    def part(name: str) -> np.ndarray:
        digits = pc.replace_substring(pc.utf8_lpad(clock.field(name), 1, "0"), ",", ".")
        return np.nan_to_num(to_floats(digits.cast(pa.float64())))

    hour, half = part("hour"), clock.field("half")
    hour = np.where(matches(half, "[ap]m"), hour % 12 + 12 * matches(half, "pm"), hour)
    return hour * 3600 + part("minute") * 60 + part("second")


def _zones(suffixes: pa.Array, timed: np.ndarray) -> dict[str, np.ndarray]:
    zones: dict[str, np.ndarray] = {}
    for suffix in suffixes.filter(to_arrow(timed)).unique().to_pylist():
        digits = suffix.replace(":", "").ljust(5, "0")
        zone = f"{digits[:3]}:{digits[3:]}" if suffix[:1] in ("+", "-") else suffix and "UTC"
        zone = "UTC" if zone[1:] == "00:00" else zone
        rows = raw_values(pc.is_in(suffixes, text_array([suffix]))).view(bool) & timed
        zones[zone] = zones.get(zone, False) | rows
    return zones
