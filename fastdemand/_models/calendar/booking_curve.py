"""The network's demand by period, for new markets whose departures have yet to reach them all."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    decoded,
    estimates_to_arrow,
    offsets_from,
    one_array,
    owners,
    ranges,
    take_keys,
    to_floats,
)
from fastdemand._base.keys import encode, key_text
from fastdemand._base.lookup import match_rows
from fastdemand._base.tables import values_at
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._models.calendar.dates import as_dates
from fastdemand._models.calendar.fit import usual_demand
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.layout import lay_out

Tables = TypeVar("Tables", bound=Estimates)
# Products have curves of their own if the sample has no more than this many.
_MOST_PRODUCTS = 200


def booking_curve(sample: MarketBatch, fit: Fit, days: np.ndarray) -> dict[str, pa.Table]:
    """The table `booking_curve`: each product's share of demand by period, in order of time."""
    periods, products = sample.coded_keys["period"], sample.coded_keys["product"]
    n_periods = np.diff(sample.offsets("period"))
    if n_periods.max() < 2 or {"product_key", "share", "last_departure"} & set(
        periods.labels.column_names
    ):
        return {}
    market, product = sample.market_of("product"), products.codes
    period = periods.codes[ranges(sample.offsets("period")[market], n_periods[market])]
    market, product = np.repeat(market, n_periods[market]), np.repeat(product, n_periods[market])
    names = key_text(products.labels)
    if len(names) > _MOST_PRODUCTS:
        names, product = pa.nulls(1, pa.string()), np.zeros(len(product), np.int64)
    used, period = np.unique(period, return_inverse=True)
    is_whole = n_periods[market] == n_periods.max()
    totals = np.zeros((len(used), len(names)))
    np.add.at(totals, (period, product), usual_demand(fit) * is_whole)
    if not totals.sum() > 0.0:
        return {}
    owner, grid = sample.market_of("window"), sample.grid
    reached = np.full(periods.labels.num_rows, np.nan)
    window_period = periods.codes[grid.period_offsets[owner] + grid.window_period]
    np.fmax.at(reached, window_period, days[grid.departure_offsets[owner] + grid.window_departure])
    period, product = np.divmod(np.arange(totals.size), len(names))
    table = decoded(take_keys(periods.labels, used[period]))
    for name, values in (
        ("product_key", take_keys(pa.table({"": names}), product).column(0)),
        ("share", estimates_to_arrow(totals.ravel() / totals.sum())),
        ("last_departure", as_dates(reached[used[period]])),
    ):
        table = table.append_column(name, values)
    return {"booking_curve": table}


@np.errstate(all="ignore")
def with_late_periods(result: Tables) -> Tables:
    """Add the periods that a market lacks because none of its departures has reached them.

    They take the network's share of what the market's earlier periods show.
    """
    curve = result.booking_curve
    if (
        curve is None
        or result.periods is None
        or "first_departure" not in result.markets.column_names
    ):
        return result
    keys = result._keys("period")
    n_names = len(one_array(curve["product_key"]).unique())
    firsts = np.arange(0, len(curve), n_names)
    periods, shares = take_keys(curve, firsts), to_floats(curve["share"]).reshape(-1, n_names)
    reached, launch = (
        to_floats(periods["last_departure"]),
        to_floats(result.markets["first_departure"]),
    )
    if not (launch > reached[-1]).any():
        return result
    layout = lay_out(result)
    result = replace(result, products=layout.estimates.products, periods=layout.estimates.periods)
    market = owners(layout.product_offsets)
    place = match_rows(result.periods.select(keys), periods, "the booking curve")
    latest = np.append(place, -1)[np.where(layout.fitted, layout.series_offsets[1:] - 1, -1)]
    is_new = (latest >= 0) & (launch > np.append(reached, np.inf)[latest + 1])
    n_late = np.where(is_new, len(firsts) - 1 - latest, 0)
    # Each new row starts as a copy of its product's latest.
    product = owners(offsets_from(n_late[market]))
    owner, late = market[product], ranges(latest[market] + 1, n_late[market])
    source = np.cumsum(layout.n_periods[market])[product] - 1
    usual = np.nan_to_num(
        layout.of_series("usual" if "usual" in result.periods.column_names else "mean")
    )
    seen = np.unique(layout.series.market * np.int64(len(firsts) + 1) + place + 1)
    seen_market, seen_period = np.divmod(seen, len(firsts) + 1)
    by_period = shares.sum(axis=1)
    seen_share = np.bincount(seen_market, np.append(0.0, by_period)[seen_period], len(layout))
    whole = np.bincount(layout.series.market, usual, len(layout)) / seen_share

    names = key_text(result.products.select(result._keys("product")))
    known = curve.select(["product_key"]).slice(0, n_names)
    column = match_rows(pa.table({"product_key": names}), known, "the booking curve")
    all_known = np.bincount(market, column < 0, len(layout)) == 0
    own = np.bincount(layout.series.product, usual)
    mix = np.where(all_known[owner], shares[late, column[product]], own[product])
    window = encode(pa.table({"": estimates_to_arrow(owner * np.int64(len(firsts)) + late)})).codes
    mean = np.nan_to_num(
        whole[owner] * by_period[late] * mix / np.bincount(window, mix)[window], posinf=0.0
    )
    spread = values_at(layout.of_series("sd") ** 2 / layout.of_series("mean"), source)
    figures = {"mean": mean, "usual": mean, "sd": np.sqrt(np.fmax(spread, 1.0) * mean)}
    rows = take_keys(result.periods, source)
    columns = {name: estimates_to_arrow(values) for name, values in figures.items()}
    columns |= {name: take_keys(periods.select([name]), late).column(0) for name in keys}
    for number, field in enumerate(rows.schema):
        if field.name in columns:
            rows = rows.set_column(number, field, columns[field.name].cast(field.type))
    return replace(result, periods=pa.concat_tables([result.periods, rows]))
