"""When events occur: a user's table of date ranges, and the public holidays of some countries."""

from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import decoded, null_mask, one_array, text_array, to_arrow
from fastdemand._base.text import first_where
from fastdemand._errors import InputError, SettingsError
from fastdemand._input.options import InputOptions
from fastdemand._input.side_tables.dates import days_of
from fastdemand._input.side_tables.reading import read_table
from fastdemand._models.calendar.dates import as_dates

EVENT, FIRST, LAST, HOLIDAY = "event", "first", "last", "holiday"
_WHAT, _EPOCH = "the events", date(1970, 1, 1).toordinal()
_LONGEST = 366


class Occurrences(NamedTuple):
    """As a call gives them."""

    countries: tuple[str, ...] = ()
    # EVENT, FIRST, LAST, HOLIDAY, and as text any columns that say which markets it applies to.
    table: pa.Table | None = None

    def __bool__(self) -> bool:
        return bool(self.countries) or self.table is not None

    def between(self, first: float, last: float) -> list[pa.Table]:
        """The table, and the holidays of the years of these days."""
        years = range(*(date.fromordinal(int(day) + _EPOCH).year for day in (first, last + 366)))
        holidays = [_holidays(country, years) for country in self.countries]
        return holidays if self.table is None else [self.table, *holidays]


def country_codes(holidays: Any) -> tuple[str, ...]:
    given = [holidays] if isinstance(holidays, str) else holidays or []
    if not isinstance(given, list | tuple) or not all(isinstance(each, str) for each in given):
        raise SettingsError(f"holidays is {holidays!r}. Give country codes, such as GB and US.")
    codes = sorted({code.strip().upper() for each in given for code in each.split(",")})
    for code in codes:
        _holidays(code, range(0))
    return tuple(codes)


def _holidays(code: str, years: range) -> pa.Table:
    import holidays

    country, _, region = code.partition("-")
    try:
        # Names would otherwise follow the machine's language.
        languages = holidays.country_holidays(country).supported_languages
        language = "en_US" if "en_US" in languages else None
        found = holidays.country_holidays(country, region or None, years, language=language)
    except NotImplementedError:
        raise SettingsError(
            f"No holidays are known for {code!r}. Give a country's ISO code, such as GB, or a "
            "region's, such as GB-ENG."
        ) from None
    rows = [(day, name) for day in sorted(found) for name in found.get_list(day)]
    dates = as_dates(np.array([day.toordinal() - _EPOCH for day, _ in rows], float))
    names = text_array([f"{name.removesuffix(' (estimated)')} ({code})" for _, name in rows])
    is_holiday = to_arrow(np.ones(len(rows), bool))
    return pa.table({EVENT: names, FIRST: dates, LAST: dates, HOLIDAY: is_holiday})


def read_events(
    events: Any,
    scope: Sequence[str],
    options: InputOptions,
    filesystem: Any = None,
    others: Sequence[str] = (),
) -> pa.Table:
    """`scope` names the market's keys and groups, and `others` the history's other columns."""
    own = (EVENT, FIRST, LAST)
    if clash := {*own, HOLIDAY, "factor"} & set(scope):
        raise InputError(
            f"The key column {min(clash)!r} has the name of a column of {_WHAT}. Rename it."
        )
    others = [name for name in others if name not in (*own, *scope)]
    optional = [LAST, *scope, *others]
    keys = [EVENT, FIRST, *optional]
    table = decoded(
        read_table(events, keys, [], _WHAT, optional, options, filesystem, dates=own[1:])
    )
    for name in set(others) & set(table.column_names):
        raise InputError(
            f"The events have the history's column {name!r}, which is not a key of the market. "
            f"To apply them by it, add --groups {name}. Otherwise drop that column."
        )
    names = one_array(table[EVENT]).cast(pa.string())
    first, last = (
        days_of(
            table[name if name in table.column_names else FIRST],
            options.date_order,
            f"{name} in {_WHAT}",
        )
        for name in (FIRST, LAST)
    )
    last = np.where(np.isnan(last), first, last)
    if null_mask(names).any():
        raise InputError(f"A row of {_WHAT} has no name. Fill in its {EVENT}.")
    for is_bad, problem in (
        (np.isnan(first), "has no first date. Fill it in."),
        (first > last, "has its first date after its last. Swap them, or give --date-order."),
        (last - first > _LONGEST, "lasts over a year. Give a row for each time that it occurs."),
    ):
        if example := first_where(names, is_bad):
            raise InputError(f"The event {example!r} {problem}")
    columns = {EVENT: names, FIRST: as_dates(first), LAST: as_dates(last)}
    columns[HOLIDAY] = to_arrow(np.zeros(len(names), bool))
    where = {name: table[name].cast(pa.string()) for name in scope if name in table.column_names}
    return pa.table(columns | where)
