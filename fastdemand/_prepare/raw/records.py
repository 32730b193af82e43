"""The columns that only a reservation system has: ticket ids, cancellations and currencies."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import one_array, to_arrow, to_floats
from fastdemand._base.keys import has_null, key_hashes
from fastdemand._base.text import TEXT, converted_chunks, is_text, matches, null_unless, value_type
from fastdemand._input.numbers import floats_of
from fastdemand._input.sources.conform import as_number
from fastdemand._input.spelling.numbers import UNREADABLE
from fastdemand._prepare.raw.times import Times, read_times

TICKET = "ticket"
# In `cancelled`: a cancellation whose time is not given.
UNTIMED = np.inf
# What exports write where a ticket has no id yet.
_NO_ID = r"(?i)\s*(?:0*|-|n/?a|null|none|nan)\s*"
_CODED_PRICE = r"^\s*([A-Z]{3}) ?([\d(-].*)$|^(.*\d) ?([A-Z]{3})\s*$"
_SIGNS = {"€": "EUR", "£": "GBP"}


def ticket_numbers(ids: pa.Table) -> pa.Array:
    """One number for each id, so that no task has to hold or sort their text. Null for none."""
    if ids.num_columns == 1 and pa.types.is_integer(ids[0].type):
        numbers = one_array(ids[0]).cast(pa.int64(), safe=False)
        return pc.if_else(pc.equal(numbers, 0), None, numbers)
    texts = pa.table([one_array(each.cast(pa.string())) for each in ids.columns], ids.column_names)
    missing = has_null(texts) | matches(one_array(texts[0]), _NO_ID)
    return to_arrow(key_hashes(texts).view(np.int64), ~missing)


def cancellations(column: pa.ChunkedArray, date_order: str | None) -> tuple[np.ndarray, Times]:
    """A column of flags or times, read as both.

    Flags are NaN for no cancellation, UNTIMED for one, and UNREADABLE for anything else.
    """
    kind = value_type(column.type)
    if pa.types.is_temporal(kind) and not pa.types.is_duration(kind):
        return np.full(len(column), np.nan), read_times(column, date_order)
    values = floats_of(as_number(column, "cancelled", None, False, False))
    flags = np.where(values > 0, UNTIMED, np.where(values == UNREADABLE, UNREADABLE, np.nan))
    return flags, Times() if kind in (pa.bool_(), pa.null()) else read_times(column, date_order)


def counts_days(column: pa.ChunkedArray, date_order: str | None) -> bool:
    """Whether it holds numbers other than a flag's."""
    numbers = cancellations(column, date_order)[1].numbers
    return numbers is not None and not np.isin(numbers[np.isfinite(numbers)], (0, 1)).all()


def currency_signs(prices: pa.ChunkedArray) -> pa.ChunkedArray:
    """The currency of prices such as $120 and EUR 90, and null for a bare number."""

    def named(texts: pa.Array) -> pa.Array:
        texts = texts.cast(pa.string())
        coded = pc.replace_substring_regex(texts, _CODED_PRICE, r"\1\4")
        signs = pc.replace_substring_regex(texts, r"\P{Sc}", "")
        found = pc.if_else(to_arrow(matches(texts, _CODED_PRICE)), coded, signs)
        for sign, code in _SIGNS.items():
            found = pc.replace_substring(found, sign, code)
        return null_unless(found, to_floats(pc.utf8_length(found)) > 0)

    if not is_text(prices.type):
        return pa.chunked_array([pa.nulls(len(prices), TEXT)])
    return converted_chunks(prices, named, TEXT)


def without_currency_codes(prices: pa.ChunkedArray) -> pa.ChunkedArray:
    def bare(texts: pa.Array) -> pa.Array:
        return pc.replace_substring_regex(texts.cast(pa.string()), _CODED_PRICE, r"\2\3")

    return converted_chunks(prices, bare, TEXT) if is_text(prices.type) else prices
