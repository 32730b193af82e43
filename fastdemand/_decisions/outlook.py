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
    to_arrow,
)
from fastdemand._base.messages import join_notes, note
from fastdemand._decisions.bookings import OnSale, read_bookings
from fastdemand._decisions.timetable import DATE_OPTIONS, dated_departures
from fastdemand._errors import InputError, SettingsError
from fastdemand._input.departure_days import departure_days
from fastdemand._input.roles import ColumnMapping
from fastdemand._kernels.decisions.forecast.totals import Request, Totals, total_to_come
from fastdemand._kernels.decisions.forecast.usual import Multipliers
from fastdemand._models.common.demand import Demand, Revision, Upcoming
from fastdemand._models.common.layout import Layout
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
    # For each departure, the share that has passed of its first period to come.
    passed: np.ndarray
    # For each departure: the mean and variance of the factor on all of its demand.
    multiplier: np.ndarray
    multiplier_variance: np.ndarray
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

    def row_keys(self, layout: Layout) -> dict[str, pa.Array]:
        products = layout.estimates.products.select(layout.estimates._keys("product"))
        keys = take_rows(self.keys, owners(self.offsets))
        return keys | arrays_of(take_keys(products, self.product))


class _Question(NamedTuple):
    demand: Demand
    # The result's products in the order of their rows, market by market.
    order: np.ndarray
    by_period: bool


def look_ahead(
    demand: Demand,
    bookings: Any,
    columns: ColumnMapping | None,
    options: Mapping[str, Any],
    *,
    order: np.ndarray | None = None,
    by_period: bool = False,
) -> Outlook:
    """Without bookings, each market has one departure, or one on each date that is asked for."""
    estimates = demand.layout.estimates
    order = np.arange(len(estimates.products)) if order is None else order
    question = _Question(demand=demand, order=order, by_period=by_period)
    if bookings is None:
        return _before_sale(question, columns, options)
    require(
        bool(estimates._keys("period")),
        "The history had no periods, so nothing is to come after bookings. Leave them out.",
    )
    batches = list(read_bookings(demand, bookings, columns, options))
    if not any((each.market >= 0).any() or len(each.rejected.markets) for each in batches):
        raise InputError("The result has none of the bookings' markets. Write the keys as it does.")
    parts = [_on_sale(question, each) for each in batches]
    return _joined(parts + [_refused(each, parts[0].keys.schema) for each in batches])


def _before_sale(
    question: _Question, columns: ColumnMapping | None, options: Mapping[str, Any]
) -> Outlook:
    others = [name for name in options if name not in DATE_OPTIONS]
    if given := [*(["columns"] if columns else []), *others]:
        raise SettingsError(
            f"{given[0]} says how to read bookings. Add --bookings FILE, or leave {given[0]} out."
        )
    estimates = question.demand.layout.estimates
    if any(options.values()):
        keys, upcoming = dated_departures(estimates, options)
    else:
        markets = np.arange(len(estimates.markets))
        keys = estimates.markets.select(estimates._keys("market"))
        upcoming = Upcoming(market=markets, departure_offsets=np.arange(len(markets) + 1))
    size = upcoming.departure_offsets[-1]
    return _outlook(
        question, keys, upcoming, elapsed=np.zeros(size, np.int64), passed=np.zeros(size)
    )


def _on_sale(question: _Question, sale: OnSale) -> Outlook:
    batch = sale.booked.batch
    keys = take_keys(sale.keys, batch.market_of("departure"))
    for name, values in batch.keys("departure").items():
        keys = keys.append_column(name, values)
    dates = batch.coded_keys["departure"]
    upcoming = Upcoming(
        market=sale.market,
        departure_offsets=batch.offsets("departure"),
        booked=sale.booked,
        days=departure_days(dates.labels, sale.date_order)[dates.codes],
    )
    passed = np.zeros(batch.size("departure")) if sale.under_way is None else sale.under_way
    outlook = _outlook(question, keys, upcoming, _elapsed(sale, passed > 0), passed)
    return _with_sales(question, sale, outlook)


def _elapsed(sale: OnSale, is_under_way: np.ndarray) -> np.ndarray:
    """For each departure, the periods that are over; -1 if it has one that the result lacks."""
    batch, grid = sale.booked.batch, sale.booked.batch.grid
    market = batch.market_of("window")
    departure = grid.departure_offsets[market] + grid.window_departure
    booked_period = grid.period_offsets[market] + grid.window_period
    period = sale.booked.matched.period[booked_period]
    elapsed = np.zeros(batch.size("departure"), np.int64)
    np.maximum.at(elapsed, departure, period + 1)
    elapsed -= is_under_way
    elapsed[departure[period < 0]] = -1
    return elapsed


def _with_sales(question: _Question, sale: OnSale, outlook: Outlook) -> Outlook:
    """Fill in what each departure, and each of its products, has sold so far."""
    cells, size = np.flatnonzero(sale.sold), len(outlook.elapsed)
    where, sold = sale.booked.batch.locate(cells), sale.sold[cells]
    departure, product = where["departure"], sale.booked.matched.product[where["product"]]
    answered = outlook.elapsed[departure] >= 0
    if not question.by_period:
        kept = answered & (product >= 0)
        market = sale.market[where["market"][kept]]
        first_product = question.demand.layout.product_offsets[market]
        place_in_order = np.argsort(question.order)[first_product + product[kept]]
        row = outlook.offsets[departure[kept]] + place_in_order - first_product
        np.add.at(outlook.product_booked, row, sold[kept])
    strays = np.bincount(departure, answered & (product < 0), size) > 0
    stray_note = note(strays, "Sales of products that the result lacks do not inform the forecast.")
    return outlook._replace(
        booked=np.bincount(departure, sold, size).astype(float),
        message=join_notes(outlook.message, stray_note, *filter(None, [sale.notes])),
    )


def _outlook(
    question: _Question, keys: pa.Table, upcoming: Upcoming, elapsed: np.ndarray, passed: np.ndarray
) -> Outlook:
    demand, layout = question.demand, question.demand.layout
    market, is_fitted = upcoming.market_of_departure, np.append(layout.fitted, False)
    fitted = is_fitted[market]
    reason = join_notes(
        note(market < 0, "The result does not have this market."),
        note((market >= 0) & ~fitted, "The fit gave this market no demand: see its message."),
        note(fitted & (elapsed < 0), "The bookings have a period that the result lacks."),
    )
    elapsed = np.where(fitted, elapsed, -1)
    answered = elapsed >= 0
    rows_a_product = np.where(question.by_period & answered, layout.n_periods[market] - elapsed, 1)
    sizes = np.where(answered, layout.n_products[market] * rows_a_product, 1)
    upcoming = upcoming._replace(market=np.where(is_fitted[upcoming.market], upcoming.market, -1))
    offsets = offsets_from(sizes)
    revision = demand.revise(upcoming)
    totals = _add_up(question, upcoming, revision, elapsed, passed, offsets)
    unrevised = Multipliers(mean=np.ones(len(market)), variance=demand.usual.variation[market])
    multipliers = revision.multipliers or unrevised

    departure = owners(offsets)
    row_market, has_answer = market[departure], answered[departure]
    row_in_departure = np.arange(len(departure)) - offsets[departure]
    turn, periods_ahead = np.divmod(row_in_departure, rows_a_product[departure])
    first_product = layout.product_offsets[row_market]
    product = np.append(question.order, -1)[np.where(has_answer, first_product + turn, -1)]
    series_before = (product - first_product) * layout.n_periods[row_market]
    series = layout.series_offsets[row_market] + series_before + elapsed[departure] + periods_ahead

    unknown = np.bincount(departure, totals.unknown, len(market)).astype(np.int64)
    notes = [
        note(unknown > 0, unknown, " series to come have no estimate, and count as no demand.")
    ]
    if demand.notes is not None:
        notes.append(demand.notes.take(to_arrow(market, valid=answered)))
    return Outlook(
        keys=keys,
        message=join_notes(reason, *notes),
        booked=np.zeros(len(market)),
        elapsed=elapsed,
        sizes=sizes,
        passed=passed,
        multiplier=multipliers.mean,
        multiplier_variance=multipliers.variance,
        product=product,
        series=np.where(has_answer, series, -1),
        product_booked=np.where(has_answer, 0.0, np.nan),
        mean=totals.mean,
        variance=totals.variance,
        nested_variance=totals.nested_variance,
    )


def _add_up(
    question: _Question,
    upcoming: Upcoming,
    revision: Revision,
    elapsed: np.ndarray,
    passed: np.ndarray,
    row_offsets: np.ndarray,
) -> Totals:
    demand, size = question.demand, row_offsets[-1]
    product_offsets = demand.layout.product_offsets
    request = Request(
        market=upcoming.market,
        departure_offsets=upcoming.departure_offsets,
        elapsed=elapsed,
        passed=passed,
        row_offsets=row_offsets,
        order=question.order - product_offsets[owners(product_offsets)],
        by_period=question.by_period,
    )
    totals = Totals(
        mean=np.full(size, np.nan),
        variance=np.full(size, np.nan),
        nested_variance=np.full(size, np.nan),
        unknown=np.zeros(size, np.int64),
    )
    total_to_come(demand.usual, request, revision.normal, revision.multipliers, totals)
    return totals


def _refused(sale: OnSale, schema: pa.Schema) -> Outlook:
    """One row for each market whose bookings have bad rows."""
    keys, size = sale.rejected_keys, len(sale.rejected.markets)
    for field in list(schema)[keys.num_columns :]:
        keys = keys.append_column(field, pa.nulls(size, field.type))
    unknown, nowhere = np.full(size, np.nan), np.full(size, -1)
    return Outlook(
        keys=keys,
        message=sale.rejected.messages,
        booked=unknown,
        elapsed=nowhere,
        sizes=np.ones(size, np.int64),
        passed=np.zeros(size),
        multiplier=unknown,
        multiplier_variance=unknown,
        product=nowhere,
        series=nowhere,
        product_booked=unknown,
        mean=unknown,
        variance=unknown,
        nested_variance=unknown,
    )


def _joined(parts: list[Outlook]) -> Outlook:
    keys = [part.keys for part in parts]
    arrays = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in Outlook._fields
        if name not in ("keys", "message")
    }
    return Outlook(
        # Tables without columns would lose their number of rows.
        keys=pa.concat_tables(keys) if keys[0].num_columns else no_columns(sum(map(len, keys))),
        message=pa.concat_arrays([part.message for part in parts]),
        **arrays,
    )
