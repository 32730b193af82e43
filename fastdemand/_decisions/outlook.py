"""The demand to come on every departure: the ground of forecasts and protection levels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    arrays_of,
    no_columns,
    offsets_from,
    owners,
    take_keys,
    take_rows,
)
from fastdemand._base.messages import join_notes, note
from fastdemand._decisions.bookings import Booked, count_evidence, normal_evidence, read_bookings
from fastdemand._models.common.layout import StoredDemand
from fastdemand._errors import InputError, SettingsError
from fastdemand._input.roles import ColumnMapping
from fastdemand._kernels.decisions.forecast.totals import OnSale, Totals, total_to_come
from fastdemand._settings import require


class Outlook(NamedTuple):
    # For each departure: the market's and its own keys, a note, and its sales so far.
    keys: pa.Table
    message: pa.Array
    booked: np.ndarray
    # For each departure: the periods that are over, and its rows. One without a forecast has -1
    # periods and one row, whose product is -1.
    elapsed: np.ndarray
    sizes: np.ndarray
    # For each row: its product and its first series in the result, and the product's sales so far.
    product: np.ndarray
    series: np.ndarray
    product_booked: np.ndarray
    # For each row, as in `Totals`.
    mean: np.ndarray
    variance: np.ndarray
    nested_variance: np.ndarray

    @property
    def offsets(self) -> np.ndarray:
        return offsets_from(self.sizes)

    def row_keys(self, stored: StoredDemand) -> dict[str, pa.Array]:
        products = stored.result.products.select(stored.result._keys("product"))
        products = take_keys(products, self.product)
        keys = take_rows(self.keys, owners(self.offsets))
        return keys | arrays_of(products)


class _Request(NamedTuple):
    stored: StoredDemand
    # The result's products in the order of their rows, market by market.
    order: np.ndarray
    by_period: bool


def look_ahead(
    stored: StoredDemand,
    bookings: Any,
    columns: ColumnMapping | None,
    options: Mapping[str, Any],
    *,
    order: np.ndarray | None = None,
    by_period: bool = False,
) -> Outlook:
    """Without bookings, each market has one departure, with all of its periods to come."""
    result = stored.result
    request = _Request(
        stored, np.arange(len(result.products)) if order is None else order, by_period
    )
    if bookings is None:
        if given := [*(["columns"] if columns else []), *options]:
            raise SettingsError(f"{given[0]} says how to read bookings, but none were given.")
        market = np.arange(len(result.markets))
        keys = result.markets.select(result._keys("market"))
        return _outlook(request, keys, market, np.arange(len(market) + 1), 0 * market, None)
    require(
        bool(result._keys("period")),
        "The history had no periods, so nothing is to come after bookings. Leave them out.",
    )
    batches = list(read_bookings(stored, bookings, columns, options))
    if not any((each.market >= 0).any() or len(each.rejected.markets) for each in batches):
        raise InputError("The result has none of the bookings' markets. Write the keys as it does.")
    parts = [_on_sale(request, each) for each in batches]
    parts += [_refused(each, parts[0].keys.schema) for each in batches]
    keys, messages, *arrays = zip(*parts, strict=True)
    # Tables without columns would lose their number of rows.
    size = sum(map(len, keys))
    joined = pa.concat_tables(keys) if keys[0].num_columns else no_columns(size)
    return Outlook._make([joined, pa.concat_arrays(messages), *map(np.concatenate, arrays)])


def _on_sale(request: _Request, booked: Booked) -> Outlook:
    batch, (grid, products, periods) = booked.batch, booked.matched
    owner, market_of_window = batch.market_of("departure"), batch.market_of("window")
    departure = grid.departure_offsets[market_of_window] + grid.window_departure
    period = periods[grid.period_offsets[market_of_window] + grid.window_period]
    elapsed = np.zeros(len(owner), np.int64)
    np.maximum.at(elapsed, departure, period + 1)
    elapsed[departure[period < 0]] = -1
    keys = take_keys(booked.keys, owner)
    for name, values in batch.keys("departure").items():
        keys = keys.append_column(name, values)
    outlook = _outlook(request, keys, booked.market, grid.departure_offsets, elapsed, booked)

    cells = np.flatnonzero(booked.sold)
    where, sold = batch.locate(cells), booked.sold[cells]
    departure, product = where["departure"], products[where["product"]]
    answered = outlook.elapsed[departure] >= 0
    strays = np.bincount(departure, answered & (product < 0), len(owner)) > 0
    outlook = outlook._replace(
        booked=np.bincount(departure, sold, len(owner)).astype(float),
        message=join_notes(
            outlook.message,
            note(strays, "Sales of products that the result lacks do not inform the forecast."),
        ),
    )
    if not request.by_period:
        kept = answered & (product >= 0)
        first = request.stored.prior.product_offsets[booked.market[where["market"][kept]]]
        turn = np.argsort(request.order)[first + product[kept]] - first
        np.add.at(outlook.product_booked, outlook.offsets[departure[kept]] + turn, sold[kept])
    return outlook


def _outlook(
    request: _Request,
    keys: pa.Table,
    markets: np.ndarray,
    departure_offsets: np.ndarray,
    elapsed: np.ndarray,
    booked: Booked | None,
) -> Outlook:
    """`markets` are places in the result; `elapsed` is -1 after a period that the result lacks."""
    stored, order, by_period = request
    prior, market = stored.prior, markets[owners(departure_offsets)]
    fitted = np.append(stored.fitted, False)
    reason = join_notes(
        note(market < 0, "The result does not have this market."),
        note(
            (market >= 0) & ~fitted[market], "The fit gave this market no demand: see its message."
        ),
        note(fitted[market] & (elapsed < 0), "The bookings have a period that the result lacks."),
    )
    elapsed = np.where(fitted[market], elapsed, -1)
    n_products, n_periods = (np.diff(each)[market] for each in prior[:2])
    span = np.where(by_period & (elapsed >= 0), n_periods - elapsed, 1)
    sizes = np.where(elapsed >= 0, n_products * span, 1)
    offsets = offsets_from(sizes)

    places = order - prior.product_offsets[owners(prior.product_offsets)]
    usable = np.where(fitted[markets], markets, -1)
    totals = Totals._make([*np.full((3, offsets[-1]), np.nan), np.zeros(offsets[-1], np.int64)])
    total_to_come(
        prior,
        OnSale(usable, departure_offsets, elapsed, offsets, places, by_period),
        normal_evidence(stored, booked) if booked else None,
        count_evidence(stored, booked) if booked else None,
        totals,
    )

    owner = owners(offsets)
    turn, ahead = np.divmod(np.arange(len(owner)) - offsets[owner], span[owner])
    answered = (elapsed >= 0)[owner]
    entry = np.where(answered, prior.product_offsets[market][owner] + turn, -1)
    first_series = (prior.series_offsets[market] + elapsed)[owner] + ahead
    series = np.where(answered, first_series + np.append(places, 0)[entry] * n_periods[owner], -1)
    unknown = np.bincount(owner, totals.unknown, len(market)).astype(np.int64)
    message = join_notes(
        reason,
        note(unknown > 0, unknown, " series to come have no estimate, and count as no demand."),
        note(
            stored.unlinked[market] & (elapsed >= 0),
            "Products are taken as independent, since the fit gave too few covariances.",
        ),
    )
    product, sold = np.append(order, -1)[entry], np.where(answered, 0.0, np.nan)
    return Outlook(
        *(keys, message, np.zeros(len(market)), elapsed, sizes, product, series, sold),
        *(totals.mean, totals.variance, totals.nested_variance),
    )


def _refused(booked: Booked, schema: pa.Schema) -> Outlook:
    """One row for each market whose bookings have bad rows."""
    keys, size = booked.rejected_keys, len(booked.rejected.markets)
    for field in list(schema)[keys.num_columns :]:
        keys = keys.append_column(field, pa.nulls(size, field.type))
    blank, none = np.full(size, np.nan), np.full(size, -1)
    return Outlook(keys, booked.rejected.messages, blank, none, -none, none, none, *4 * [blank])
