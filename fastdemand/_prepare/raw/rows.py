"""The usable rows of a raw table, and the report of the others."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import null_mask, one_array, raw_values, to_arrow
from fastdemand._base.keys import has_null
from fastdemand._base.text import is_text
from fastdemand._input.numbers import floats_of
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.raw.columns import KEY_ROLES, STATUS_ROLES
from fastdemand._prepare.raw.extract import WRITTEN, Extract
from fastdemand._prepare.raw.times import NO_DAY

# The seats of a product that is known only to be open.
UNCOUNTED = np.inf
# In days. No journey takes longer.
_LONGEST_OFFSET = 31


@dataclass(frozen=True)
class ExtractRows:
    extract: Extract
    table: pa.Table
    findings: Findings
    # Where other tasks read some of these rows too, this tells which of some rows to report.
    reported: Callable[[pa.Table], np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.table)

    def keys(self, *roles: str) -> pa.Table:
        return self.table.select(self.extract.keys(*roles))

    def day(self) -> np.ndarray:
        return raw_values(one_array(self.table["day"]))

    def numbers(self, role: str, default: float = np.nan) -> np.ndarray:
        if role not in self.table.column_names:
            return np.full(len(self), default)
        return floats_of(self.table[role])

    def with_numbers(self, columns: Mapping[str, np.ndarray]) -> ExtractRows:
        """Each is added, or replaces the column of its name."""
        kept = dict(zip(self.table.column_names, self.table.columns, strict=True))
        return replace(self, table=pa.table(kept | {n: to_arrow(v) for n, v in columns.items()}))

    def seats(self) -> np.ndarray:
        """0 where closed, and NaN where the row gives no status."""
        known = []
        for role in filter(self.table.column_names.__contains__, STATUS_ROLES):
            values = self.numbers(role)
            if role == "seats" or role in self.extract.strings:
                # Below 0 a class is overbooked.
                known.append(np.maximum(values, 0.0))
            else:
                is_open = values == 0 if role == "closed" else values > 0
                known.append(np.where(is_open, UNCOUNTED, values * 0.0))
        return known[0] if len(known) == 1 else np.fmin.reduce(known)

    def prices(self) -> np.ndarray:
        """NaN for the zeros that stand in for no price."""
        prices = self.numbers("price")
        return np.where(prices > 0, prices, np.nan)

    def note(self, kind: str, rows: np.ndarray) -> None:
        """Count some rows, given by their numbers, with the first as the example."""
        if self.reported is not None and len(rows):
            rows = rows[self.reported(self.table.take(to_arrow(rows)))]
        if len(rows):
            self.findings.note(kind, len(rows), self.extract.describe(self.table, int(rows[0])))

    def without(self, kind: str, unwanted: np.ndarray) -> ExtractRows:
        if not unwanted.any():
            return self
        self.note(kind, np.flatnonzero(unwanted))
        return replace(self, table=self.table.filter(to_arrow(~unwanted)))

    def usable(self, as_of: float) -> ExtractRows:
        """Less the rows that are unreadable, after departure or after `as_of`, all counted."""
        rows = self
        if "booked" in self.table.column_names and self.table["booked"].null_count:
            rows = rows.without(
                "empty_readings", np.isnan(self.numbers("booked")) & np.isnan(self.seats())
            )
        rows = rows.without("unreadable_rows", rows.unreadable())
        if "price" in rows.table.column_names and is_text(rows.table["price"].type):
            # On a closed row, words such as SOLD OUT stand for no price.
            is_shut = rows.seats() == 0 if rows.extract.has_status else False
            rows.note(
                "unreadable_prices", np.flatnonzero(np.isneginf(rows.numbers("price")) > is_shut)
            )
        if (written := rows.table[WRITTEN]).null_count < len(written):
            rows.note("mixed_time_zones", np.flatnonzero(~null_mask(one_array(written))))
        rows = rows.without("after_departure", rows.numbers("time") < 0)
        if len(rows) and rows.day().max() + 1 > as_of:
            rows = rows.without("after_as_of", rows.numbers("time") < days_left(rows.day(), as_of))
        return rows

    def unreadable(self) -> np.ndarray:
        bad = has_null(self.keys(*KEY_ROLES))
        if "day" in self.table.column_names:
            bad |= self.day() == NO_DAY
        for role in filter(self.table.column_names.__contains__, _CHECKS):
            bad |= _CHECKS[role](self.numbers(role))
        return bad


def days_left(day: np.ndarray, as_of: float) -> np.ndarray:
    """Days before each departure at `as_of`, less a margin for rounding."""
    return day + 1 - as_of - 1e-9


_CHECKS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "time": np.isnan,
    "booked": lambda values: ~np.isfinite(values),
    "quantity": lambda values: ~np.isfinite(values),
    "seats": np.isneginf,
    "closed": np.isinf,
    "open": np.isinf,
    "day_offset": lambda values: (np.abs(values) > _LONGEST_OFFSET) | (np.floor(values) < values),
}
