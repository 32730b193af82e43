"""Demand from a fit: what sold, less what was recaptured, plus what was spilled.

A window's lost sales come from the fit of totals. A product's recapture is the part of its sales
that its own customers do not account for. The two together are the spill, which is shared among the
products by how far their own customers were turned away.
"""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.borrowing.substitution import (
    OnSale,
    Response,
    climb,
    fill_rates,
    load_demand,
    store_series,
)
from fastdemand._kernels.compiler.jit import Flags, Floats, inlined, kernel, step
from fastdemand._kernels.markets.grid import Grid, count_in

# The rows of `Accounts.by_series`. `WANTED` and `TURNED` are expected with no shock: all demand,
# and that which was turned away.
PREDICTED, SPILL, RECAPTURE, WANTED, TURNED = range(5)


class CellFares(NamedTuple):
    # For each cell, or empty, and for each product. NaN is no fare.
    paid: Floats
    usual: Floats
    # For each series, the fare at which its demand is counted if that is not the cell's, or NaN.
    reference: Floats


class Accounts(NamedTuple):
    by_series: Floats
    # For each window. It is given, and set to 0 where nobody was turned away.
    lost: Floats
    # For each market: the spill at the fares that it wanted, and what was paid instead.
    spill_value: Floats
    recapture_value: Floats
    # For each cell, or empty. It starts as the sales.
    demand: Floats


class WindowScales(NamedTuple):
    length: Floats
    shock: Floats
    # Whether every product is open, at the fare at which its demand is counted.
    is_plain: Flags


class _Row(NamedTuple):
    """For each product of one window."""

    is_open: Floats
    rates: Floats
    wanted: Floats
    turned: Floats
    taken: Floats


@inlined
def _split(row: _Row, sales: Floats, lost: float) -> float:
    """Fill who was turned away, and whose sales were taken from others. Returns the spill for each
    one turned away.
    """
    all_turned = all_taken = whole = 0.0
    for product in range(len(sales)):
        rate, wanted = row.rates[product], row.wanted[product]
        served = min(rate, wanted * row.is_open[product])
        row.turned[product] = wanted - served
        row.taken[product] = sales[product] * (rate - served) / (rate + 1e-300)
        all_turned, all_taken = all_turned + wanted - served, all_taken + row.taken[product]
        whole += wanted
    # With nobody turned away, as beside a product that is never wanted, nobody moved.
    return (lost + all_taken) / all_turned if all_turned > 1e-12 * whole else 0.0


class _Market(NamedTuple):
    number: int
    # Periods by products: demand in a unit of time, and the fare at which it is counted.
    demand: Floats
    reference: Floats
    # Periods by the rows of `Accounts.by_series` by products.
    sums: Floats
    reach: Floats


@inlined
def _share_out(
    grid: Grid, own: _Market, window: int, row: _Row, length: float, fares: CellFares, out: Accounts
) -> None:
    size, period, market = len(row.rates), grid.window_period[window], own.number
    cell = grid.cell_offsets[market] + (window - grid.window_offsets[market]) * size
    sales, total = grid.sales[cell : cell + size], own.sums[period]
    spilled = _split(row, sales, out.lost[window])
    out.lost[window] *= spilled > 0.0
    for product in range(size * (spilled > 0.0)):
        spill, recapture = spilled * row.turned[product], row.taken[product]
        if spill == 0.0 and recapture == 0.0:
            continue
        total[TURNED, product] += length * row.wanted[product] * (1.0 - row.is_open[product])
        total[SPILL, product] += spill
        total[RECAPTURE, product] += recapture
        if len(out.demand):
            out.demand[cell + product] += spill - recapture
        paid = fares.paid[cell + product] if len(fares.paid) else np.nan
        paid = paid if paid > 0.0 else fares.usual[grid.product_offsets[market] + product]
        asked = own.reference[period, product] if own.reference[period, product] > 0.0 else paid
        if spill > 0.0:
            out.spill_value[market] += spill * asked
        if sales[product] > 0.0:
            out.recapture_value[market] += recapture * asked + sales[product] * (paid - asked)


@step
def _account_market(
    offers: OnSale,
    all_open: OnSale,
    response: Response,
    own: _Market,
    row: _Row,
    windows: WindowScales,
    fares: CellFares,
    out: Accounts,
) -> None:
    grid, market = offers.grid, own.number
    for window in range(grid.window_offsets[market], grid.window_offsets[market + 1]):
        period, length = grid.window_period[window], windows.length[window]
        demand, total, scale = own.demand[period], own.sums[period], windows.shock[window] * length
        rates = wanted = demand
        if windows.is_plain[window]:
            out.lost[window] = 0.0
        else:
            if len(all_open.views):
                wanted = row.wanted
                fill_rates(
                    all_open, response, market, window, demand, own.reach, row.is_open, wanted
                )
            rates = row.rates
            fill_rates(offers, response, market, window, demand, own.reach, row.is_open, rates)
            filled = _Row(row.is_open, rates, wanted, row.turned, row.taken)
            _share_out(grid, own, window, filled, length, fares, out)
        for product in range(len(demand)):
            total[PREDICTED, product] += scale * rates[product]
            total[WANTED, product] += length * wanted[product]


@kernel
def account(
    offers: OnSale,
    all_open: OnSale,
    response: Response,
    by_series: Floats,
    windows: WindowScales,
    fares: CellFares,
    out: Accounts,
) -> None:
    """`by_series` is demand in a unit of time. `all_open` has no views if nothing is withdrawn."""
    grid, reach = offers.grid, np.empty(len(response.barrier))
    for market in range(len(offers.views)):
        size = count_in(grid.product_offsets, market)
        n_periods = count_in(grid.period_offsets, market)
        own = _Market(
            number=market,
            demand=np.empty((n_periods, size)),
            reference=np.empty((n_periods, size)),
            sums=np.zeros((n_periods, TURNED + 1, size)),
            reach=reach,
        )
        load_demand(grid, market, by_series, own.demand)
        load_demand(grid, market, fares.reference, own.reference)
        climb(offers, response, market, own.demand, reach)
        rows = np.empty((5, size))
        row = _Row(rows[0], rows[1], rows[2], rows[3], rows[4])
        out.spill_value[market] = out.recapture_value[market] = 0.0
        _account_market(offers, all_open, response, own, row, windows, fares, out)
        for kind in range(TURNED + 1):
            store_series(grid, market, own.sums[:, kind], out.by_series[kind])
