"""Demand from a fit: what sold, less what was recaptured, plus what was spilled.

A window's lost sales come from the fit of totals. A product's recapture is the part of its sales
that its own customers do not account for. The two together are the spill, which is shared among the
products by how far their own customers were turned away.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.borrowing.substitution import (
    Offers,
    Response,
    climb,
    fill_rates,
    load_demand,
)
from fastdemand._kernels.compiler.jit import Floats, kernel
from fastdemand._kernels.markets.grid import count_in, part_of

# The rows of `Accounts.by_series`. `WANTED` and `OPEN` are expected with no shock: all demand, and
# that which came while the product was open.
SALES, PREDICTED, SPILL, RECAPTURE, OFFERED, WANTED, OPEN = range(7)


class Fares(NamedTuple):
    """Empty if there are none."""

    # For each cell, if fares may change, and for each product.
    paid: Floats
    usual: Floats
    # For each series, the fare at which its demand is counted if that is not the cell's, or NaN.
    reference: Floats


class Accounts(NamedTuple):
    by_series: Floats
    # For each window. It is given, and set to 0 where nobody was turned away.
    lost: Floats
    # For each market: the value of the spill and of the recapture, and the log-likelihood of how
    # windows' sales were split.
    spill_value: Floats
    recapture_value: Floats
    log_likelihood: Floats
    # For each cell, or empty.
    demand: Floats


@kernel
def account(
    offers: Offers,
    all_open: Offers,
    response: Response,
    by_series: Floats,
    length: Floats,
    shock: Floats,
    fares: Fares,
    out: Accounts,
) -> None:
    """`by_series` is demand in a unit of time, `length` is by window and `shock` by departure."""
    grid, reach = offers.grid, np.empty(len(response.barrier))
    for market in range(len(offers.views)):
        size, n_periods = (
            count_in(grid.product_offsets, market),
            count_in(grid.period_offsets, market),
        )
        demand, sums = np.empty((n_periods, size)), np.zeros((n_periods, len(out.by_series), size))
        rows, reference = np.zeros((7, size)), np.full((n_periods, size), np.nan)
        is_open, offered, rates, wanted, turned, taken, usual = (
            rows[0],
            rows[1],
            rows[2],
            rows[3],
            rows[4],
            rows[5],
            rows[6],
        )
        load_demand(grid, market, by_series, demand)
        if len(fares.reference):
            load_demand(grid, market, fares.reference, reference)
        for product in range(size * (len(fares.usual) > 0)):
            usual[product] = fares.usual[grid.product_offsets[market] + product]
        climb(offers, response, market, demand, reach)
        cell, shocks = grid.cell_offsets[market], part_of(shock, grid.departure_offsets, market)
        spill_value = recapture_value = log_likelihood = 0.0
        for window in range(grid.window_offsets[market], grid.window_offsets[market + 1]):
            period, sales = grid.window_period[window], grid.sales[cell : cell + size]
            own, total = demand[period], sums[period]
            kept = fill_rates(offers, response, market, window, own, reach, is_open, rates)
            whole = fill_rates(all_open, response, market, window, own, reach, offered, wanted)
            scale = shocks[grid.window_departure[window]] * length[window]
            all_turned = all_taken = 0.0
            for product in range(size):
                served = min(rates[product], wanted[product] * is_open[product])
                turned[product] = wanted[product] - served
                taken[product] = (
                    sales[product] * (rates[product] - served) / (rates[product] + 1e-300)
                )
                all_turned, all_taken = all_turned + turned[product], all_taken + taken[product]
                total[SALES, product] += sales[product]
                total[PREDICTED, product] += scale * rates[product]
                total[OFFERED, product] += offered[product]
                total[WANTED, product] += length[window] * wanted[product]
                total[OPEN, product] += length[window] * wanted[product] * is_open[product]
            # With nobody turned away, as beside a product that is never wanted, nobody moved.
            has_spill = all_turned > 1e-12 * whole
            out.lost[window] *= has_spill
            spilled = (out.lost[window] + all_taken) / all_turned if has_spill else 0.0
            for product in range(size):
                spill, recapture = spilled * turned[product], taken[product] * has_spill
                total[SPILL, product] += spill
                total[RECAPTURE, product] += recapture
                if len(out.demand):
                    out.demand[cell + product] = sales[product] + spill - recapture
                if sales[product] > 0.0:
                    log_likelihood += sales[product] * math.log(
                        (rates[product] + 1e-300) / (kept + 1e-290)
                    )
                paid = fares.paid[cell + product] if len(fares.paid) else np.nan
                paid = paid if paid > 0.0 else usual[product]
                first_fare = (
                    reference[period, product] if reference[period, product] > 0.0 else paid
                )
                if spill > 0.0:
                    spill_value += spill * first_fare
                if sales[product] > 0.0:
                    stayed = sales[product] - recapture
                    recapture_value += recapture * paid + stayed * (paid - first_fare)
            cell += size
        out.spill_value[market], out.recapture_value[market] = spill_value, recapture_value
        out.log_likelihood[market] = log_likelihood
        for row in range(len(out.by_series)):
            for product in range(size):
                first = grid.series_offsets[market] + product * n_periods
                for period in range(n_periods):
                    out.by_series[row, first + period] = sums[period, row, product]
