"""The seats of each departure of a market or a leg, and of each of its cabins."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import null_mask, one_array, take_keys, to_arrow, to_floats
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._base.tables import values_at
from fastdemand._errors import InputError
from fastdemand._input.departure_days import departure_days
from fastdemand._input.side_tables.dates import known_days, minutes_of_day
from fastdemand._input.side_tables.indexed import Indexed, distinct_rows, require_one_row
from fastdemand._input.side_tables.reading import CABIN, SideReader

CAPACITY, _WHAT, _MINUTES_A_DAY = "capacity", "the capacities", 1440


class Capacities:
    """One number, or a table keyed by any of `owner` (a market or a leg), departure and cabin."""

    def __init__(
        self, given: Any, reader: SideReader, owner: list[str], departure: list[str]
    ) -> None:
        self.number, self.rows, self.by_cabin = math.nan, None, False
        self._date_order = reader.options.date_order
        # For each column of dates, whether it has times of day too.
        self._timed: dict[str, bool] = {}
        self._unclear: dict[str, InputError] = {}
        if isinstance(given, Real):
            self.number = float(given)
            return
        cabin = reader.cabin or CABIN
        keys = list(dict.fromkeys([*owner, *departure, cabin]))
        table = reader.read(given, CAPACITY, keys, [CAPACITY], [CAPACITY], dates=departure)
        table, self.by_cabin = distinct_rows(table), cabin in table.column_names
        self._keys, self._cabin = [name for name in keys if name in table.column_names], cabin
        require_one_row(table.select(self._keys), _WHAT)
        for name in (name for name in departure if name in self._keys):
            table = self._with_minutes(table, name)
        self.rows = Indexed(table, [name for name in owner if name != cabin])

    def of(self, departures: pa.Table) -> np.ndarray:
        """NaN where a departure has none."""
        if self.rows is None:
            return np.full(len(departures), self.number)
        table = self.rows.rows_of(departures)
        return values_at(to_floats(table[CAPACITY]), self._match(table, departures))

    def cover_any(self, departures: pa.Table) -> bool:
        if self.rows is None:
            return True
        return bool((self._match(self.rows.rows_of(departures), departures) >= 0).any())

    def _with_minutes(self, table: pa.Table, name: str) -> pa.Table:
        """Dates are also kept as minutes since 1970, under a name that no key can have."""
        values = one_array(table[name])
        try:
            days = known_days(values, self._date_order)
        except InputError as error:
            self._unclear[name] = error
            return table
        if (np.isnan(days) & ~null_mask(values)).any():
            return table
        minutes = minutes_of_day(values)
        self._timed[name] = bool(minutes.any())
        moments = to_arrow(days * _MINUTES_A_DAY + minutes, ~np.isnan(days))
        return table.append_column(f"\0{name}", moments)

    def _match(self, table: pa.Table, departures: pa.Table) -> np.ndarray:
        """Dates match by their text or, failing that, by their meaning."""
        keys = [name for name in self._keys if name in departures.column_names]
        lacks_cabin = self.by_cabin and self._cabin not in keys
        if lacks_cabin and len(table) > len(distinct_rows(table.select(keys))):
            raise InputError(
                "The capacities are by cabin, but nothing says which cabin a product is in. "
                "Add a cabin column to the fares, or to the history."
            )
        wanted = departures.select(keys)
        found = match_rows(wanted, table, _WHAT)
        if not len(left := np.flatnonzero(found < 0)):
            return found
        wanted, known = take_keys(wanted, left), table.select(keys)
        for place, name in enumerate(keys):
            values = one_array(wanted[name])
            if name in self._unclear and not pa.types.is_string(values.type):
                raise self._unclear[name]
            if name in self._timed:
                moments = self._minutes(values, self._timed[name])
                wanted = wanted.set_column(place, name, moments)
                known = known.set_column(place, name, table[f"\0{name}"])
        if self._timed:
            found[left] = match_rows(wanted, known, _WHAT)
        return found

    def _minutes(self, values: pa.Array, timed: bool) -> pa.Array:
        """A plain date in the table holds for a departure at any time of that day."""
        codes, labels = encode(pa.table({"": values}))
        values = one_array(labels.column(0))
        is_text = pa.types.is_string(values.type)
        days = departure_days(labels, self._date_order) if is_text else known_days(values, None)
        moments = days * _MINUTES_A_DAY + (minutes_of_day(values) if timed else 0.0)
        return to_arrow(np.nan_to_num(moments, nan=-0.5)[codes])
