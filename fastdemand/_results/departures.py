"""The `departures` table: a batch's totals by date, and the table of a whole run."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._input.departure_days import departure_days
from fastdemand._kernels.markets.departures import add_by_date, sum_by_departure

# By days since 1970, as text for JSON: a row of `add_by_date`.
DateTotals = dict[str, list[float]]
_FIGURES = ("sales", "demand", "lost_sales")


def totals_by_date(batch: MarketBatch, fit: Fit, date_order: str | None) -> DateTotals:
    keys = batch.coded_keys["departure"]
    days = departure_days(keys.labels, date_order)
    if np.isnan(days).all():
        return {}
    sales = fit.departures.get("sales")
    if sales is None:
        sales = np.empty(batch.size("departure"))
        sum_by_departure(batch.grid, batch.grid.sales, sales)
    dates, date_of_key = np.unique(days, return_inverse=True)
    totals, has_demand = np.zeros((len(dates), 5)), np.isfinite(fit.markets["demand"])
    lost = fit.departures["lost_sales"]
    add_by_date(batch.offsets("departure"), has_demand, date_of_key[keys.codes], sales, lost, totals)
    known = ~np.isnan(dates)
    return dict(zip(map(str, dates[known].astype(int)), totals[known].tolist(), strict=True))


def departures_table(totals: Mapping[str, list[float]], keys: Sequence[str]) -> pa.Table:
    """`keys` names the input's departure columns."""
    days = np.array(list(totals), np.int32)
    order = np.argsort(days)
    markets, *parts = np.array(list(totals.values()))[order].T
    sales, lost = parts[0] + parts[1], parts[2] + parts[3]
    name = keys[0] if len(keys) == 1 and keys[0] not in _FIGURES else "departure"
    figures = dict(zip(_FIGURES, map(to_arrow, (sales, sales + lost, lost)), strict=True))
    table = pa.table({name: to_arrow(days[order]).view(pa.date32()), **figures})
    return table.filter(to_arrow(markets > 0))
