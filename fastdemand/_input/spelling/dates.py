"""Dates as people and spreadsheets write them. A date is a count of days since 1970, or NaN."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, to_floats
from fastdemand._base.text import first_where, matches, null_unless, place_in
from fastdemand._errors import InputError

_MONTHS = "january february march april may june july august september october november december"
MONTH_NAMES = {"sept": 9} | {
    name[:cut]: number for number, name in enumerate(_MONTHS.split(), 1) for cut in (3, None)
}
_MONTH_NUMBERS = MONTH_NAMES | {f"{n:0{width}}": n for n in range(1, 13) for width in (1, 2)}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d(?::?\d\d)?)?"
_TIME = rf"(?:(?:t|,? +)(?P<time>{_CLOCK}))?"
_MIDNIGHT = r"(?:0?0:00(?::00(?:[.,]0+)?)?|12:00(?::00)? ?am)? ?(?:z|utc|\+00(?::?00)?)?"
_DAY, _MONTH, _NAME = r"(?P<day>\d\d?)", r"(?P<month>\d\d?)", r"(?P<month>[a-z]{3,9})\.?"
_YEAR, _SUFFIX = r"(?P<year>\d{4}|\d\d)", r"(?:st|nd|rd|th|\.)?"
_CLEAR_SPELLINGS = (
    rf"(?P<year>\d{{4}})[-/.]{_MONTH}[-/.]{_DAY}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
    rf"{_DAY}{_SUFFIX}[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[- ]{_DAY}{_SUFFIX},?[- ]{_YEAR}",
)
_ORDERS = {
    "dmy": rf"{_DAY}[-/.]{_MONTH}[-/.]{_YEAR}",
    "mdy": rf"{_MONTH}[-/.]{_DAY}[-/.]{_YEAR}",
    "ymd": rf"(?P<year>\d\d)[-/.]{_MONTH}[-/.]{_DAY}",
}
_OTHER_CLOCKS = (
    # SAS and web servers: 01MAR2026:21:30:00 and 01/Mar/2026:21:30:00.
    (r"^(\d\d?[-/]?[a-z]{3}[-/]?\d\d(?:\d\d)?):(\d\d?:\d\d)", r"\1 \2"),
    # Db2 and Oracle: 2026-03-01-21.30.00 and 01-MAR-26 09.30.00 PM.
    (r"^(\d{4}-\d\d-\d\d|\d\d?[-/.]\w+[-/.]\d\d+)[- ](\d\d?)\.(\d\d)\.(\d\d)", r"\1 \2:\3:\4"),
    # ISO 8601 without marks: 20260301T213000.
    (r"^(\d{4})(\d\d)(\d\d)[t _](\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    # Java and the date command: Sun Mar 01 21:30:00 UTC 2026.
    (r"^[a-z]{3} ([a-z]{3}) +(\d\d?) (\d\d:\d\d:\d\d(?: [a-z]{3,4})?) (\d{4})$", r"\2 \1 \4 \3"),
    # A zone that is only named, as in 21:30 CET, leaves the time on its own clock.
    (r"(:\d\d(?:\.\d+)?(?: ?[ap]m)?) (?:[a-fh-z][a-z]{0,2}[sde]t|[a-z]+/[a-z_/]+)$", r"\1"),
    (r"(:\d\d(?:\.\d+)?(?:z|[+-][\d:]+))\[[a-z_/]+\]$", r"\1"),
    # Reservation systems: 01MAR26 2130 and 01MAR26/2130Z.
    (r"^(\d\d?[a-z]{3}\d\d(?:\d\d)?|\d{4}-\d\d-\d\d)[ /](\d\d)(\d\d)(z?)$", r"\1 \2:\3\4"),
)
# Years 69 to 99 are taken as 1969 to 1999, as POSIX does.
_FIRST_SHORT_YEAR = 69


def look_like_dates(texts: pa.Array) -> np.ndarray:
    spellings = "|".join(f"(?:{each})" for each in (*_CLEAR_SPELLINGS, *_ORDERS.values()))
    return matches(with_plain_clocks(texts), _unnamed(f"{_WEEKDAY}(?:{spellings}){_TIME}"))


def readings(texts: pa.Array, order: str | None) -> dict[str, np.ndarray]:
    """The dates under each order of day, month and year that the texts allow.

    Orders that give the same dates count as one. With more than one, the texts are ambiguous.
    """
    with suppress(pa.ArrowInvalid):
        return {order or "ymd": to_floats(texts.cast(pa.date32()))}
    tidy = with_plain_clocks(texts)
    clear = np.fmax.reduce([_days(tidy, spelling) for spelling in _CLEAR_SPELLINGS])
    found = {each: _days(tidy, _ORDERS[each]) for each in ([order] if order else _ORDERS)}
    unclear = ~np.isnan(np.fmax.reduce(list(found.values())))
    possible = {each: days for each, days in found.items() if not np.isnan(days[unclear]).any()}
    if not possible:
        examples = [first_where(texts, unclear & np.isnan(found[each])) for each in ("mdy", "dmy")]
        raise _unknown_order(
            f"The dates {' and '.join(map(repr, examples))} are in different orders"
        )
    if unclear.any():
        possible = _likely(possible, unclear, matches(tidy, r".*\d\.\d\d?\.\d.*"))
    distinct = {days[unclear].tobytes(): (each, days) for each, days in reversed(possible.items())}
    return {each: np.fmax(clear, days) for each, days in reversed(distinct.values())}


def exact_days(texts: pa.Array, order: str | None) -> np.ndarray:
    """The dates, or an error that asks for their order."""
    first, *others = readings(texts, order).values()
    if others:
        raise _ambiguous(texts, first, others[0])
    return first


def ordering_days(texts: pa.Array, order: str | None) -> np.ndarray:
    """Numbers that sort as the dates do. Their order is asked for only if the sorting needs it."""
    first, *others = readings(texts, order).values()
    for other in others:
        if (np.argsort(first, kind="stable") != np.argsort(other, kind="stable")).any():
            raise _ambiguous(texts, first, other)
    return first


def times_of_day(texts: pa.Array) -> pa.Array:
    """What follows each date: nothing where it has no time, or the time is midnight."""
    times = pc.extract_regex(with_plain_clocks(texts), f"^.*?{_TIME}$").field("time")
    return null_unless(times, ~matches(times, _MIDNIGHT))


def _likely(
    possible: dict[str, np.ndarray], unclear: np.ndarray, dotted: np.ndarray
) -> dict[str, np.ndarray]:
    if "ymd" in possible and len(possible) > 1:
        # Read with its days for years, a few weeks of history spread over decades.
        spans = {each: np.ptp(days[unclear]) for each, days in possible.items()}
        possible = {
            each: possible[each]
            for each, span in spans.items()
            if span <= min(spans.values()) + 730
        }
    if "dmy" in possible and dotted[unclear].all():
        # No country writes the month first with points.
        possible.pop("mdy", None)
    return possible


def _ambiguous(texts: pa.Array, one: np.ndarray, other: np.ndarray) -> InputError:
    example = first_where(texts, (one != other) & ~np.isnan(one))
    return _unknown_order(f"Day and month cannot be told apart in dates such as {example!r}")


def _unknown_order(problem: str) -> InputError:
    return InputError(f"{problem}. Say which comes first with --date-order dmy, mdy or ymd.")


def with_plain_clocks(texts: pa.Array) -> pa.Array:
    """In lower case, with any time of day after a space and with colons."""
    texts = pc.ascii_lower(pc.utf8_trim_whitespace(texts))
    if pc.match_substring_regex(texts, "|".join(each for each, _ in _OTHER_CLOCKS)).true_count:
        for pattern, replacement in _OTHER_CLOCKS:
            texts = pc.replace_substring_regex(texts, pattern, replacement, max_replacements=1)
    return texts


def _unnamed(pattern: str) -> str:
    for name in ("day", "month", "year", "time"):
        pattern = pattern.replace(f"?P<{name}>", "?:")
    return pattern


def _days(texts: pa.Array, spelling: str) -> np.ndarray:
    parts = pc.extract_regex(texts, f"^{_WEEKDAY}{spelling}{_TIME}$")
    month = np.array([*_MONTH_NUMBERS.values(), 0])[
        place_in(parts.field("month"), list(_MONTH_NUMBERS))
    ]
    if not (found := ~null_mask(parts) & (month > 0)).any():
        return np.full(len(texts), np.nan)
    day, year = (
        np.nan_to_num(to_floats(null_unless(parts.field(name), found).cast(pa.int32()))).astype(int)
        for name in ("day", "year")
    )
    year += np.where(year < _FIRST_SHORT_YEAR, 2000, np.where(year < 100, 1900, 0))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    return np.where(found & (days.astype("datetime64[M]") == months), days.astype(np.int64), np.nan)
