"""Each market's sales and demand by booking period, summed over its products."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import decoded, owners, take_keys
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._batches.runs import find_runs
from fastdemand._input.options import input_options
from fastdemand._input.spelling.key_order import time_order
from fastdemand._report.network import Network, floats


class PeriodTotals(NamedTuple):
    """A row for each period of each market that has a demand, by market and then in time."""

    market: np.ndarray
    # A row of `labels`, which holds the network's periods in order of time.
    period: np.ndarray
    sales: np.ndarray
    demand: np.ndarray
    # NaN unless the model has one.
    frat5: np.ndarray
    # How many of the market's departures have got as far as this period. Those on sale have not.
    reached: np.ndarray
    labels: pa.Table


class _Part(NamedTuple):
    markets: pa.Table
    periods: pa.Table
    # For each row: its rows of those two tables, and a column of `_series_figures`.
    market: np.ndarray
    period: np.ndarray
    figures: np.ndarray


def period_totals(network: Network, tables: Iterable[pa.Table]) -> PeriodTotals | None:
    """From the periods table, a part at a time. None for a result that has no sales by period."""
    result = network.result
    keys = result._keys("market"), result._keys("period")
    if not keys[1] or not network.estimated.any():
        return None
    parts = []
    for table in tables:
        if not {"sales", "departures"} <= set(table.column_names):
            return None
        if len(table):
            parts.append(_summed_part(table, *keys))
    if not parts:
        return None
    market = np.zeros(sum(len(part.markets) for part in parts), np.int64)
    if keys[0]:
        heads = pa.concat_tables(decoded(part.markets) for part in parts)
        market = match_rows(heads, network.keys, "the result's markets")
    period, labels = _in_time(pa.concat_tables(decoded(part.periods) for part in parts), network)
    market = market[_joined([(part.market, len(part.markets)) for part in parts])]
    period = period[_joined([(part.period, len(part.periods)) for part in parts])]
    kept = (market >= 0) & network.estimated[market]
    figures = np.concatenate([part.figures for part in parts], axis=1)[:, kept]
    market, period, figures = _summed(market[kept], period[kept], figures)
    sales, demand, frat5, n_frat5, departures = figures
    # The most in this period or a later one. The offset keeps each market's maximum its own.
    offset = market * (departures.max(initial=0) + 1)
    reached = np.maximum.accumulate((departures - offset)[::-1])[::-1] + offset
    with np.errstate(all="ignore"):
        # A model's means need not add up to its demand exactly, but a curve must end there.
        scale = network.demand / np.bincount(market, demand, len(network))
        return PeriodTotals(
            market=market,
            period=period,
            sales=sales,
            demand=demand * np.where(np.isfinite(scale), scale, 1.0)[market],
            frat5=frat5 / n_frat5,
            reached=np.maximum(reached, 1.0),
            labels=labels,
        )


def _series_figures(series: pa.Table) -> np.ndarray:
    """Sales, demand, the sum and count of FRAT5, and departures. With no estimate none is lost."""
    departures, sales, mean, frat5 = (
        floats(series, name) for name in ("departures", "sales", "mean", "frat5")
    )
    demand = np.where(np.isnan(mean), sales, mean)
    return np.nan_to_num(
        [sales * departures, demand * departures, frat5, ~np.isnan(frat5), departures]
    )


def _summed_part(series: pa.Table, market_keys: list[str], period_keys: list[str]) -> _Part:
    markets, starts = find_runs(series.select(market_keys))
    codes, periods = encode(series.select(period_keys))
    market, period, figures = _summed(owners(starts), codes, _series_figures(series))
    return _Part(markets=markets, periods=periods, market=market, period=period, figures=figures)


def _summed(
    market: np.ndarray, period: np.ndarray, figures: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct pairs of market and period, in order, and each one's sum of every figure.

    Of the last figure, the departures, it is the largest.
    """
    width = int(period.max(initial=0)) + 1
    pairs, pair_of_row = np.unique(market.astype(np.int64) * width + period, return_inverse=True)
    sums = np.array([np.bincount(pair_of_row, values, len(pairs)) for values in figures], float)
    sums[-1] = 0.0
    np.maximum.at(sums[-1], pair_of_row, figures[-1])
    return pairs // width, pairs % width, sums


def _joined(parts: list[tuple[np.ndarray, int]]) -> np.ndarray:
    """Rows of tables of the given lengths, as rows of their concatenation."""
    firsts = np.cumsum([0, *(length for _, length in parts)])
    return np.concatenate([rows + first for (rows, _), first in zip(parts, firsts, strict=False)])


def _in_time(periods: pa.Table, network: Network) -> tuple[np.ndarray, pa.Table]:
    options = input_options(network.result.manifest["options"])
    codes, labels = encode(periods, partial(time_order, options=options))
    if options.period_order != "descending":
        return codes, labels
    return len(labels) - 1 - codes, take_keys(labels, np.arange(len(labels))[::-1])
