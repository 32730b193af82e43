"""Each market's departures in a few figures, from the `market_departures` table."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import decoded, to_floats
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._batches.runs import find_runs
from fastdemand._input.departure_days import departure_days
from fastdemand._report.network import Network, floats


class MarketDates(NamedTuple):
    """One value for each row of the markets table."""

    departures: np.ndarray
    on_sale: np.ndarray
    lost_on_sale: np.ndarray
    # Over the days that were asked for.
    chosen_sales: np.ndarray
    chosen_lost: np.ndarray


def network_days(network: Network, flown_only: bool = False) -> np.ndarray:
    """In order, counting from 1970."""
    if (dates := network.result.departures) is None:
        return np.empty(0)
    days = to_floats(dates.column(0))
    return days[floats(dates, "on_sale") != 1.0] if flown_only else days


def market_dates(
    network: Network, tables: Iterable[pa.Table], chosen_days: np.ndarray
) -> MarketDates | None:
    """A part of the table at a time. None for a result without it."""
    parts = [_summed_part(network, table, chosen_days) for table in tables if len(table)]
    if not parts:
        return None
    sums = np.concatenate([figures for _, figures in parts], axis=1)
    market = np.zeros(sums.shape[1], np.int64)
    if network.keys.num_columns:
        heads = pa.concat_tables(decoded(markets) for markets, _ in parts)
        market = match_rows(heads, network.keys, "the result's markets")
    return MarketDates(*(np.bincount(market, each, len(network)) for each in sums))


def _summed_part(
    network: Network, table: pa.Table, chosen_days: np.ndarray
) -> tuple[pa.Table, np.ndarray]:
    """The markets of a part, and a row of figures for each field of `MarketDates`."""
    result = network.result
    markets, starts = find_runs(table.select(result._keys("market")))
    codes, labels = encode(table.select(result._keys("departure")))
    days = departure_days(labels, result.manifest["options"].get("date_order"))
    is_chosen, on_sale = np.isin(days, chosen_days)[codes], floats(table, "on_sale")
    sales, lost = (np.nan_to_num(floats(table, name)) for name in ("sales", "lost_sales"))
    summed = np.ones(len(table)), on_sale, lost * on_sale, sales * is_chosen, lost * is_chosen
    return markets, np.add.reduceat(summed, starts[:-1], axis=1)
