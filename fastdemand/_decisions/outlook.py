"""The demand to come on every departure: the ground of forecasts and protection levels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    arrays_of,
    concatenated,
    no_columns,
    null_mask,
    offsets_from,
    owners,
    ranges,
    take_keys,
    take_rows,
    to_arrow,
)
from fastdemand._base.lookup import match_rows
from fastdemand._base.messages import join_notes, note
from fastdemand._decisions.bookings import MarketsOnSale, read_bookings
from fastdemand._decisions.schedule import Scheduled, listed_keys, with_sponsors
from fastdemand._decisions.timetable import DATE_OPTIONS, date_window, dated_departures
from fastdemand._decisions.to_come import to_come
from fastdemand._errors import InputError, SettingsError
from fastdemand._input.departure_days import departure_days
from fastdemand._input.roles import ColumnMapping
from fastdemand._input.side_tables.reading import SPELLING_OPTIONS
from fastdemand._kernels.decisions.forecast.totals import Request
from fastdemand._models.calendar.factors import calendar_factors
from fastdemand._models.common.demand import Demand, Upcoming
from fastdemand._models.common.layout import ResultLayout
from fastdemand._settings import require

_SPONSOR_REMEDY = " Name a market that it is like in the schedule's column like."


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

    def row_keys(self, layout: ResultLayout) -> dict[str, pa.Array]:
        products = layout.estimates.products.select(layout.estimates._keys("product"))
        keys = take_rows(self.keys, owners(self.offsets))
        return keys | arrays_of(take_keys(products, self.product))


class _ForecastRequest(NamedTuple):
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
    """The departures are a schedule's, or else the bookings', or else those of the dates asked for.

    With none of these, each market has one departure.
    """
    estimates = demand.layout.estimates
    order = np.arange(len(estimates.products)) if order is None else order
    question = _ForecastRequest(demand=demand, order=order, by_period=by_period)
    sales = []
    if bookings is None:
        others = [name for name in options if name not in (*DATE_OPTIONS, *SPELLING_OPTIONS)]
        if given := [*(["columns"] if columns else []), *others]:
            raise SettingsError(
                f"{given[0]} says how to read bookings. "
                f"Add --bookings FILE, or leave {given[0]} out."
            )
    else:
        require(
            bool(estimates._keys("period")),
            "The history had no periods, so nothing is to come after bookings. Leave them out.",
        )
        sales = list(read_bookings(demand, bookings, columns, options))
    if isinstance(estimates, Scheduled):
        return _as_scheduled(question, estimates, sales, date_window(options))
    if bookings is None:
        return _by_timetable(question, options)
    if not any((each.market >= 0).any() or len(each.rejected.markets) for each in sales):
        raise InputError("The result has none of the bookings' markets. Write the keys as it does.")
    parts = [_on_sale(question, each)[0] for each in sales]
    return _joined(parts + [_refused(each, parts[0].keys.schema) for each in sales])


def before_sale(demand: Demand, upcoming: Upcoming) -> Outlook:
    """For departures that need no keys."""
    question = _ForecastRequest(
        demand, np.arange(len(demand.layout.estimates.products)), by_period=False
    )
    return _outlook(question, no_columns(upcoming.departure_offsets[-1]), upcoming)


def _by_timetable(question: _ForecastRequest, options: Mapping[str, Any]) -> Outlook:
    estimates = question.demand.layout.estimates
    if any(options.get(name) for name in DATE_OPTIONS):
        keys, upcoming, withheld = dated_departures(estimates, options)
    else:
        markets = np.arange(len(estimates.markets))
        keys, withheld = estimates.markets.select(estimates._keys("market")), None
        upcoming = Upcoming(market=markets, departure_offsets=np.arange(len(markets) + 1))
    return _outlook(question, keys, upcoming, withheld=withheld)


def _as_scheduled(
    question: _ForecastRequest,
    result: Scheduled,
    sales: list[MarketsOnSale],
    window: tuple[float, float],
) -> Outlook:
    """Each departure listed, with its bookings if it has any."""
    days, parts = result.days(), []
    is_wanted = ~((days < window[0]) | (days > window[1]))
    is_left, faults = is_wanted.copy(), pa.nulls(len(days), pa.string())
    for sale in sales:
        outlook, rows = _on_sale(question, sale)
        kept = np.flatnonzero(np.append(is_left, False)[rows])
        parts.append((_taken(outlook, kept), rows[kept]))
        is_left[rows[kept]] = False
        if len(sale.rejected.markets):
            refused = match_rows(
                result.schedule.select(result._keys("market")), sale.rejected_keys, "the bookings"
            )
            faults = join_notes(
                faults, sale.rejected.messages.take(to_arrow(refused, refused >= 0))
            )
    rows = np.flatnonzero(is_left)
    starts = np.flatnonzero(np.diff(result.market[rows], prepend=-2))
    upcoming = Upcoming(
        market=result.market[rows[starts]],
        departure_offsets=np.append(starts, len(rows)),
        days=days[rows],
    )
    withheld = faults.take(to_arrow(rows))
    parts.append(
        (_outlook(question, listed_keys(result, rows), upcoming, None, withheld, rows), rows)
    )
    if not sales:
        return parts[0][0]
    whole = _joined([part._replace(keys=listed_keys(result, rows)) for part, rows in parts])
    return _taken(whole, np.argsort(np.concatenate([rows for _, rows in parts])))


def _on_sale(question: _ForecastRequest, sale: MarketsOnSale) -> tuple[Outlook, np.ndarray]:
    """With each departure's row of the schedule, or -1."""
    batch, result = sale.booked.batch, question.demand.layout.estimates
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
    rows = np.full(len(keys), -1)
    if isinstance(result, Scheduled):
        departures = take_keys(dates.labels, dates.codes)
        rows = result.rows_of(upcoming.market_of_departure, departures, sale.date_order)
    passed = np.zeros(batch.size("departure")) if sale.under_way is None else sale.under_way
    outlook = _outlook(question, keys, upcoming, (_elapsed(sale, passed > 0), passed), listed=rows)
    return _with_sales(question, sale, outlook), rows


def _elapsed(sale: MarketsOnSale, is_under_way: np.ndarray) -> np.ndarray:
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


def _with_sales(question: _ForecastRequest, sale: MarketsOnSale, outlook: Outlook) -> Outlook:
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
    question: _ForecastRequest,
    keys: pa.Table,
    upcoming: Upcoming,
    progress: tuple[np.ndarray, np.ndarray] | None = None,
    withheld: pa.Array | None = None,
    listed: np.ndarray | None = None,
) -> Outlook:
    """For each departure: `progress` is its `elapsed` and `passed`, `withheld` why it gets no
    forecast, and `listed` its row of the schedule.
    """
    demand, layout = question.demand, question.demand.layout
    market, is_fitted = upcoming.market_of_departure, np.append(layout.fitted, False)
    elapsed, passed = progress or (np.zeros(len(market), np.int64), np.zeros(len(market)))
    withheld = pa.nulls(len(market), pa.string()) if withheld is None else withheld
    fitted = is_fitted[market]
    remedy = _SPONSOR_REMEDY * isinstance(layout.estimates, Scheduled)
    reason = join_notes(
        note(market < 0, f"The result does not have this market.{remedy}"),
        note((market >= 0) & ~fitted, "The fit gave this market no demand: see its message."),
        note(fitted & (elapsed < 0), "The bookings have a period that the result lacks."),
        withheld,
    )
    elapsed = np.where(fitted & null_mask(withheld), elapsed, -1)
    answered = elapsed >= 0
    rows_a_product = np.where(question.by_period & answered, layout.n_periods[market] - elapsed, 1)
    sizes = np.where(answered, layout.n_products[market] * rows_a_product, 1)
    upcoming = upcoming._replace(market=np.where(is_fitted[upcoming.market], upcoming.market, -1))
    offsets = offsets_from(sizes)
    if upcoming.days is not None:
        dated, said = calendar_factors(
            layout.estimates, np.where(answered, market, -1), upcoming.days
        )
        reason = join_notes(reason, said)
        if listed is not None and isinstance(layout.estimates, Scheduled):
            dated, said = with_sponsors(demand, layout.estimates, listed, upcoming.days, dated)
            reason = join_notes(reason, said)
        upcoming = upcoming._replace(dated=dated)
    product_offsets = layout.product_offsets
    request = Request(
        market=upcoming.market,
        departure_offsets=upcoming.departure_offsets,
        elapsed=elapsed,
        passed=passed,
        row_offsets=offsets,
        order=question.order - product_offsets[owners(product_offsets)],
        by_period=question.by_period,
    )
    totals, multipliers = to_come(demand, upcoming, request)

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


def _taken(outlook: Outlook, departures: np.ndarray) -> Outlook:
    rows = ranges(outlook.offsets[departures], outlook.sizes[departures])
    by_row = Outlook._fields[Outlook._fields.index("product") :]
    arrays = {
        name: getattr(outlook, name)[rows if name in by_row else departures]
        for name in Outlook._fields
        if name not in ("keys", "message")
    }
    message = outlook.message.take(to_arrow(departures))
    return Outlook(keys=take_keys(outlook.keys, departures), message=message, **arrays)


def _refused(sale: MarketsOnSale, schema: pa.Schema) -> Outlook:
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
    return Outlook(*map(concatenated, zip(*parts, strict=True)))
