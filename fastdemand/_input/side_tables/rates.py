"""Rates of exchange. Amounts in different currencies are never added up without them."""

import warnings
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import one_array, raw_values, to_arrow, to_floats
from fastdemand._base.text import first_where, null_unless, place_in
from fastdemand._errors import FastdemandWarning, InputError
from fastdemand._input.side_tables.dates import days_of
from fastdemand._input.side_tables.indexed import distinct_rows, require_one_row
from fastdemand._input.side_tables.reading import SideReader

CURRENCY, _WHAT = "currency", "the rates"
# Beyond any day since 1970, in either direction.
_FAR = 2.0**22


def currency_codes(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """In capitals and without spaces. An empty one is null."""
    texts = pc.utf8_normalize(one_array(column.cast(pa.string())), "NFKC")
    texts = pc.utf8_upper(pc.utf8_trim(texts, " \t."))
    return null_unless(texts, place_in(texts, [""]) < 0)


class Rates:
    """Units of the reporting currency for one of each other. It is small, and can be pickled."""

    def __init__(self, given: Any, reader: SideReader) -> None:
        """With `given` None there are no rates, which does for amounts in a single currency."""
        self.table, self.currencies = None, list[str]()
        self._moments = self._rates = np.empty(0)
        if given is None:
            return
        table = reader.read(
            given, "rates", [CURRENCY, "date"], ["rate"], [CURRENCY, "rate"], dates=["date"]
        )
        codes, rates = currency_codes(table[CURRENCY]), to_floats(table["rate"])
        if codes.null_count:
            raise InputError("A row of the rates has no currency. Name it, or remove the row.")
        if example := first_where(codes, (rates <= 0.0) | np.isinf(rates)):
            raise InputError(f"The rate of {example} is not a number above 0. Correct it.")
        days = np.full(len(table), np.nan)
        if "date" in table.column_names:
            days = days_of(table["date"], reader.options.date_order, f"date in {_WHAT}")
        days = np.nan_to_num(days, nan=-_FAR)
        table = pa.table({CURRENCY: codes, "date": to_arrow(days), "rate": to_arrow(rates)})
        # Banks leave the rate out on a holiday.
        self.table = table = distinct_rows(table.filter(to_arrow(~np.isnan(rates))))
        require_one_row(table.select([CURRENCY, "date"]), _WHAT, [CURRENCY])
        self.currencies = table[CURRENCY].unique().to_pylist()
        number = place_in(one_array(table[CURRENCY]), self.currencies)
        self._moments = 4 * _FAR * number + to_floats(table["date"])
        self._rates = to_floats(table["rate"])

    def require(self, currencies: pa.Array | pa.ChunkedArray, what: str) -> None:
        """Refuse amounts that cannot be converted. Call it once, with all that `what` holds."""
        distinct = currencies.cast(pa.string()).unique()
        found = sorted(set(currency_codes(distinct).drop_null().to_pylist()))
        if self.table is None:
            if len(found) > 1:
                raise InputError(
                    f"There are several currencies in {what}: {', '.join(found)}. Give a table of "
                    "rates, with the columns currency and rate."
                )
            return
        lacking = [each for each in found if each not in self.currencies]
        if len(lacking) == 1 and not (self._rates == 1.0).any():
            warnings.warn(
                f"The rates lack {lacking[0]}, so it is taken as the reporting currency. If it "
                "is, give it a rate of 1.",
                FastdemandWarning,
                stacklevel=2,
            )
        elif lacking:
            raise InputError(
                f"The rates lack a currency of {what}: {', '.join(lacking)}. Add a row for each, "
                "with a rate of 1 for the reporting currency."
            )

    def of(self, column: pa.Array | pa.ChunkedArray, days: np.ndarray | None = None) -> np.ndarray:
        """The factor for each amount, once `require` has passed. NaN where it has no currency.

        It is the latest rate on or before its day since 1970, or else the earliest. With no day
        it is the latest.
        """
        if self.table is None:
            return np.ones(len(column))
        coded = one_array(column.cast(pa.string())).dictionary_encode("encode")
        codes, rows = currency_codes(coded.dictionary), raw_values(coded.indices)
        number = place_in(codes, self.currencies)[rows]
        days = np.full(len(rows), _FAR) if days is None else np.nan_to_num(days, nan=_FAR)
        latest = np.searchsorted(self._moments, 4 * _FAR * number + days, "right") - 1
        earliest = np.searchsorted(self._moments, 4 * _FAR * number - _FAR)
        rates = np.append(self._rates, 1.0)[np.where(number < 0, -1, np.maximum(latest, earliest))]
        return np.where(raw_values(codes.is_null())[rows], np.nan, rates)
