"""Prices for the windows in which the extracts give none."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow, to_floats
from fastdemand._base.keys import encode
from fastdemand._prepare.history.fares import ClassFares
from fastdemand._prepare.history.series import matching_rows
from fastdemand._prepare.history.windows import WindowMatrices
from fastdemand._prepare.raw.extract import DEPARTURE, Extract
from fastdemand._prepare.raw.rows import ExtractRows

# A rate that is nearer to 1 than this, as a log, cannot be told from a fee.
_APART = 0.05
_WIDEST_PRICES = 20


def filled_prices(
    cells: WindowMatrices,
    tables: Sequence[ExtractRows],
    fares: ClassFares | None,
    free_paths: pa.Table | None,
) -> np.ndarray | None:
    """The product's usual fare; or 0 if it is given away; or else a guess.

    `tables` are the snapshots, or the tickets and the availability. `free_paths` are the keys
    of those that the itineraries price at 0.
    """
    price, main = cells.price, tables[0]
    if price is None or not (wanting := np.isnan(price) & cells.offered).any():
        return price
    keys = pa.table(cells.series.keys())
    usual = fares.usual(keys) if fares else np.full(len(price), np.nan)
    if (unpriced := np.isnan(usual) & np.isnan(price).all(axis=1)).any():
        usual[unpriced & _are_free(keys, tables, free_paths)] = 0.0
    guessed = fares.guessed(keys) if fares and np.isnan(usual).any() else usual
    unknown = wanting & (cells.open_time > 0) & (np.isnan(usual) & (guessed != 0))[:, None]
    if len(tables) > 1 and unknown.any():
        example = main.extract.describe(keys.drop_columns(DEPARTURE), int(unknown.any(1).argmax()))
        main.findings.note("unknown_fares", int(unknown.sum()), example)
    return np.where(wanting, np.where(np.isnan(usual), guessed, usual)[:, None], price)


def compare_currencies(cells: WindowMatrices, tickets: ExtractRows) -> None:
    """Count the tickets whose listed fare is nearer their price as written, and as converted."""
    rates = tickets.extract.rates_of(tickets.table)
    if cells.price is None or not len(foreign := np.flatnonzero(np.abs(np.log(rates)) > _APART)):
        return
    keys = tickets.keys("market", "departure", "product").take(to_arrow(foreign))
    listed = np.fmax.reduce(cells.price, axis=1)[matching_rows(keys, pa.table(cells.series.keys()))]
    paid = tickets.prices()[foreign]
    converted, as_written = (np.abs(np.log(p / listed)) for p in (paid, paid / rates[foreign]))
    tickets.note("like_local_fares", foreign[as_written < converted / 2])
    tickets.findings.total(like_reported_fares=np.count_nonzero(converted < as_written))


def scattered_prices(first_sales: pa.Table, tickets: Extract) -> tuple[int, str] | None:
    """How many products have prices too far apart for one currency, and one of them, if many do."""
    lowest, highest = (to_floats(first_sales[name]) for name in ("lowest", "highest"))
    is_wide = highest > _WIDEST_PRICES * lowest
    if np.count_nonzero(is_wide) <= np.count_nonzero(highest > lowest) / 4:
        return None
    keys = first_sales.select(tickets.keys("market", "product")).filter(to_arrow(is_wide))
    return len(np.unique(encode(keys).codes)), tickets.describe(keys, 0)


def _are_free(
    keys: pa.Table, tables: Sequence[ExtractRows], free_paths: pa.Table | None
) -> np.ndarray:
    """The series that some row prices at 0. On a closed row that only stands for no price."""
    listed = [] if free_paths is None else [free_paths]
    for rows in tables:
        free = rows.numbers("price") == 0
        if free.any() and not rows.extract.has("leg"):
            free &= rows.seats() > 0 if rows.extract.has_status else True
            listed.append(rows.keys("market", "departure", "product").filter(to_arrow(free)))
    found = np.zeros(len(keys), bool)
    for table in filter(len, listed):
        found |= matching_rows(keys.select(table.column_names), table) >= 0
    return found
