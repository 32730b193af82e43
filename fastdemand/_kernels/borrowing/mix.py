"""The mix: each product's share of a period's demand, from how each window's sales were split.

A window's total plays no part, so neither does the departure's shock. The log of a product's share
is a constant, a slope and a bend in time, up to a term that makes a period's shares add to 1.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.borrowing.substitution import (
    OnSale,
    Response,
    climb,
    fill_rates,
    store_series,
)
from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step
from fastdemand._kernels.markets.grid import count_in, part_of
from fastdemand._kernels.maths.linalg import cholesky, solve_cholesky

TERMS = 3
_LONGEST_STEP = 2.0
# A term with this precision or more stays where it is.
_FIXED = 1e6


class MixPrior(NamedTuple):
    # Products by terms.
    mean: Floats
    precision: Floats
    # Periods by terms: what each term is multiplied by.
    basis: Floats


class Mix(NamedTuple):
    # Products by terms: the curves, which also start the fit, and their own information.
    curves: Floats
    information: Floats
    # For each series.
    shares: Floats
    # For each market: the rounds taken, and the next one's longest step in standard errors.
    rounds: Ints
    moved: Floats


@step
def _fill_shares(curves: Floats, basis: Floats, shares: Floats) -> None:
    for period in range(len(basis)):
        whole, time, bend = 1e-300, basis[period, 1], basis[period, 2]
        for product in range(len(curves)):
            log = curves[product, 0] + curves[product, 1] * time + curves[product, 2] * bend
            shares[period, product] = math.exp(min(log, 300.0))
            whole += shares[period, product]
        for product in range(len(curves)):
            shares[period, product] /= whole


@step
def _sum_windows(
    offers: OnSale,
    response: Response,
    market: int,
    sold: Floats,
    shares: Floats,
    reach: Floats,
    rows: Floats,
    sums: Floats,
) -> None:
    """By period and product, the score and the information of the log of its own demand."""
    grid, is_open, rates = offers.grid, rows[0], rows[1]
    first = grid.window_offsets[market]
    sums.fill(0.0)
    for window in range(first, grid.window_offsets[market + 1]):
        if sold[window] == 0.0:
            continue
        period = grid.window_period[window]
        demand, score, information = shares[period], sums[0, period], sums[1, period]
        total = fill_rates(offers, response, market, window, demand, reach, is_open, rates)
        sales = grid.sales[grid.cell_offsets[market] + (window - first) * len(rates) :]
        scale, is_logit = sold[window] / (total + 1e-300), response.share[market] > 0.0
        for product in range(len(rates)):
            # The part of its sales that is to its own customers, and not to those who moved up.
            own = demand[product] * is_open[product] / (rates[product] + 1e-300)
            own = 1.0 if is_logit else min(own, 1.0)
            score[product] += own * (sales[product] - scale * rates[product])
            information[product] += own * own * scale * rates[product]


@step
def _centre(prior: MixPrior, first: int, curves: Floats) -> None:
    """Adding one curve to every product's changes no share, so only the prior can place it."""
    for term in range(TERMS):
        strayed = weight = 0.0
        for product in range(len(curves)):
            if prior.precision[first + product, term] < _FIXED:
                own = prior.precision[first + product, term]
                strayed += own * (curves[product, term] - prior.mean[first + product, term])
                weight += own
        for product in range(len(curves)):
            if prior.precision[first + product, term] < _FIXED:
                curves[product, term] -= strayed / weight


@step
def _move_curve(
    prior: MixPrior,
    mix: Mix,
    row: int,
    basis: Floats,
    by_period: Floats,
    party: float,
    work: Floats,
) -> None:
    """A scoring step for one product."""
    matrix, change = work[:TERMS], work[TERMS]
    for term in range(TERMS):
        pull = prior.precision[row, term] * (prior.mean[row, term] - mix.curves[row, term])
        for period in range(len(basis)):
            pull += basis[period, term] * by_period[0, period] / party
        change[term] = pull
        for other in range(term + 1):
            both = 0.0
            for period in range(len(basis)):
                both += basis[period, term] * basis[period, other] * by_period[1, period] / party
            mix.information[row, term, other] = mix.information[row, other, term] = both
            matrix[term, other] = both
        matrix[term, term] += prior.precision[row, term]
    if cholesky(matrix, TERMS, 0.0) >= 0:
        return
    solve_cholesky(matrix, TERMS, change)
    reach = abs(change[0]) + abs(change[1]) + abs(change[2])
    for term in range(TERMS):
        mix.curves[row, term] += change[term] * _LONGEST_STEP / max(reach, _LONGEST_STEP)


@step
def _longest_step(prior: MixPrior, mix: Mix, first: int, before: Floats) -> float:
    """In standard errors."""
    longest = 0.0
    for product in range(len(before)):
        row = first + product
        for term in range(TERMS):
            precision = mix.information[row, term, term] + prior.precision[row, term]
            longest = max(longest, (mix.curves[row, term] - before[product, term]) ** 2 * precision)
    return math.sqrt(longest)


@kernel
def fit_mix(
    offers: OnSale,
    response: Response,
    prior: MixPrior,
    sold: Floats,
    party: Floats,
    tolerance: float,
    most_rounds: Ints,
    mix: Mix,
) -> None:
    """`sold` is by window, and `party` and `most_rounds` by market."""
    grid, reach, work = offers.grid, np.empty(len(response.barrier)), np.empty((TERMS + 1, TERMS))
    for market in range(len(party)):
        if not most_rounds[market]:
            continue
        size, first = count_in(grid.product_offsets, market), grid.product_offsets[market]
        curves = part_of(mix.curves, grid.product_offsets, market)
        basis = part_of(prior.basis, grid.period_offsets, market)
        shares, sums = np.empty((len(basis), size)), np.empty((2, len(basis), size))
        rows = np.empty((2, size))
        _fill_shares(curves, basis, shares)
        last = 0.0
        for _ in range(most_rounds[market]):
            climb(offers, response, market, shares, reach)
            _sum_windows(offers, response, market, sold, shares, reach, rows, sums)
            before = curves.copy()
            for product in range(size):
                own = sums[:, :, product]
                _move_curve(prior, mix, first + product, basis, own, party[market], work)
            _centre(prior, first, curves)
            _fill_shares(curves, basis, shares)
            mix.rounds[market] += 1
            # Steps shrink by a steady ratio, which foretells the next.
            length = _longest_step(prior, mix, first, before)
            mix.moved[market], last = length * (length / last if length < last else 1.0), length
            if mix.moved[market] < tolerance:
                break
        store_series(grid, market, shares, mix.shares)
