"""Fitting a batch, and the columns, statuses and messages that sell-up and logit have in common."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import ranges
from fastdemand._base.messages import join_notes, note
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._kernels.borrowing import demand as kernel
from fastdemand._kernels.borrowing.demand import (
    PREDICTED,
    RECAPTURE,
    SPILL,
    TURNED,
    WANTED,
    Accounts,
)
from fastdemand._models.borrowing.choices import NOTHING
from fastdemand._models.borrowing.equations import lost_sales
from fastdemand._models.borrowing.markets import Estimate, Problem, Stopping, for_mix
from fastdemand._models.borrowing.observed import Observed, Selling
from fastdemand._models.borrowing.own_response import Solved, solve
from fastdemand._models.borrowing.prior import FittedPrior, Prior
from fastdemand._models.borrowing.ranges import Losses, add_loss_ranges
from fastdemand._models.borrowing.source import Customers, prior_of
from fastdemand._models.borrowing.spreads import gamma_mixture
from fastdemand._models.common.bootstrap import add_spread, resamples
from fastdemand._models.common.network import NO_GROUP
from fastdemand._models.common.ranges import INTERVAL
from fastdemand._status import NO_DATA, NOT_CONVERGED, NOT_IDENTIFIED, OK

# Demand this many times sales is given only if the sales are those of this many parties.
_FAR_MULTIPLE, _FAR_PARTIES = 5.0, 30.0
# A product open for less than this share of its demand is hardly seen. That matters if lost sales
# are over this share of the market's demand.
_HARDLY_OPEN, MATERIAL_LOSS = 0.05, 0.05


class Borrowed(NamedTuple):
    fit: Fit
    problem: Problem
    solved: Solved
    prior: Prior
    # For each market, its row of the prior. For each product, the sales that the fit expects.
    group: np.ndarray
    predicted_sales: np.ndarray


@np.errstate(all="ignore")
def fit_under_prior(
    customers: Customers, batch: MarketBatch, stopping: Stopping, detail: bool
) -> Borrowed:
    model, fitted, selling = customers.model, prior_of(customers), customers.selling(batch)
    prior, group = fitted.prior, fitted.rows_of(batch)
    problem, solved = solve(batch, selling, prior, group, stopping)
    seen, found = problem.seen, solved.found
    accounts = _accounts(problem, found, detail)
    by_product = np.array([seen.by_product(row) for row in accounts.by_series])
    sales, spill, recapture = seen.by_product(seen.described.sales), *by_product[[SPILL, RECAPTURE]]
    demand = sales + spill - recapture
    total = seen.total("product", demand)
    centre_variance = seen.mean("departure", found.centre**2) - 1.0
    variance = np.exp(found.parameters["log_variance"]) * (1.0 + centre_variance) + centre_variance
    fit = Fit(
        status=np.select(
            [seen.sales == 0.0, ~solved.own.is_settled], [NO_DATA, NOT_CONVERGED], OK
        ).astype(np.int8),
        message=_explain(seen, fitted, group, solved),
        markets={
            "demand": total,
            "iterations": np.maximum(found.mix.rounds, solved.own.steps),
            "log_likelihood": _log_likelihood(seen, found),
            "recapture_rate": seen.total("product", recapture) / total,
            "shock_shape": 1.0 / variance,
            "party_size": found.party.copy(),
            "own_closures": _own_closures(problem, found),
            "prior_group": prior.names_of(group),
            "departures": np.diff(batch.offsets("departure")),
        },
        products={"sales": sales, "demand": demand, "spill": spill, "recapture": recapture},
        periods=_period_columns(seen, accounts.by_series, variance, found.party),
        departures={
            "sales": seen.by_departure(seen.sold),
            "lost_sales": seen.by_departure(accounts.lost),
        },
    )
    if batch.prices is not None:
        fit.markets["lost_revenue"] = accounts.spill_value - accounts.recapture_value
    if detail:
        fit.cells = {
            "demand": accounts.demand,
            "substitute_demand": batch.grid.sales - accounts.demand,
        }
    losses = Losses(
        lost=accounts.lost,
        spill=seen.total("product", spill),
        recapture=seen.total("product", recapture),
        spill_value=accounts.spill_value,
        recapture_value=accounts.recapture_value,
    )
    rival = model._learned.rival_ratio or 1.0
    error = np.hypot(prior.by_group("lost_sales_error")[group], (rival - 1.0) / INTERVAL)
    elasticity = prior.by_group("response_elasticity")[group]
    add_loss_ranges(fit, problem, solved, losses, elasticity, error, model._learned.snapshots)
    _judge(seen, fit, by_product)
    if model.bootstrap:
        drawn, lost = np.empty((2, len(batch), model.bootstrap))
        for replicate, resample in enumerate(
            _resampled(batch, selling, model.bootstrap, model.seed)
        ):
            again, own = solve(*resample, prior, group, stopping)
            drawn[:, replicate] = again.seen.sales
            lost[:, replicate] = again.seen.by_market(lost_sales(again, own.found))
        add_spread(batch, fit, drawn + lost, lost)
    return Borrowed(fit, problem, solved, prior, group, by_product[PREDICTED])


def doubt(fit: Fit, markets: np.ndarray, *message: str | np.ndarray) -> None:
    """Mark some markets `not_identified`, and say why."""
    fit.status = np.where(markets & (fit.status == OK), NOT_IDENTIFIED, fit.status)
    fit.message = join_notes(fit.message, note(markets, *message))


def withhold(batch: MarketBatch, fit: Fit, markets: np.ndarray) -> None:
    """Give no demand for some markets."""
    if not markets.any():
        return
    estimates = (
        "demand",
        "recapture_rate",
        "lost_",
        "spill",
        "recapture",
        "mean",
        "sd",
        "usual",
        "substitute",
    )
    for columns, kind in (
        (fit.markets, None),
        (fit.errors, None),
        (fit.products, "product"),
        (fit.periods, "series"),
        (fit.cells, "cell"),
    ):
        for name in (name for name in columns if name.startswith(estimates)):
            columns[name][markets[batch.market_of(kind)] if kind else markets] = np.nan


def _accounts(problem: Problem, found: Estimate, detail: bool) -> Accounts:
    seen, response = problem.seen, problem.response(for_mix(found.parameters))
    batch, fares = seen.batch, seen.choices.fares
    accounts = Accounts(
        by_series=np.empty((TURNED + 1, batch.size("series"))),
        lost=lost_sales(problem, found),
        spill_value=np.empty(len(batch)),
        recapture_value=np.empty(len(batch)),
        demand=batch.grid.sales.copy() if detail else NOTHING,
    )
    reference = batch.blank("series")
    if fares:
        reference = np.where(fares.alone[seen.series_product], fares.reference, reference)
    usual = batch.blank("product") if batch.prices is None else np.array(batch.prices)
    prices = kernel.CellFares(
        paid=fares.prices if fares else NOTHING, usual=usual, reference=reference
    )
    is_plain = (seen.closed == 0.0) & (np.diff(seen.offers.moves.offsets) == 0)
    is_plain &= ~seen.has_withdrawn[seen.windows.market]
    windows = kernel.WindowScales(seen.length, found.levels.shock[seen.windows.departure], is_plain)
    # The two responses keep different shares of those whose class is not offered.
    rate, all_open = found.levels.rate, seen.offers._replace(views=seen.offers.views[:0])
    if seen.has_withdrawn.any():
        by_totals = seen.by_period(seen.demand_share(found.response, found.shares))
        by_mix = seen.by_period(seen.demand_share(response, found.mix.shares))
        rate, all_open = rate * by_totals / (by_mix + 1e-300), seen.all_open
    demand = found.mix.shares * rate[seen.series_period]
    kernel.account(seen.offers, all_open, response, demand, windows, prices, accounts)
    return accounts


def _period_columns(
    seen: Observed, by_series: np.ndarray, variance: np.ndarray, party: np.ndarray
) -> dict[str, np.ndarray]:
    market, offered = seen.market_of["period"][seen.series_period], seen.described.offered
    mean = (seen.described.sales + by_series[SPILL] - by_series[RECAPTURE]) / offered
    sd = np.sqrt((variance[market] * mean + party[market]) * np.maximum(mean, 0.0))
    return {"mean": mean, "sd": sd, "usual": by_series[WANTED] / offered}


def _log_likelihood(seen: Observed, found: Estimate) -> np.ndarray:
    """Of the parties in each window, less the terms that no parameter moves."""
    market, party = seen.market_of["departure"], found.party
    expected = found.levels.rate[seen.windows.period] * found.exposure
    totals = seen.by_market(seen.sold * np.log(expected + 1e-300))
    sold, usual = (seen.by_departure(each) / party[market] for each in (seen.sold, expected))
    variance = found.centre**2 * np.exp(found.parameters["log_variance"])[market]
    shocks = seen.total("departure", gamma_mixture(sold, usual, found.centre, variance))
    return np.asarray(totals / party + shocks)


def _own_closures(problem: Problem, found: Estimate) -> np.ndarray:
    own = problem.crowding.index - found.signs["crowding"]
    return np.asarray(
        np.clip(problem.seen.mean("departure", own * problem.crowding.index), 0.0, 1.0)
    )


def _judge(seen: Observed, fit: Fit, by_product: np.ndarray) -> None:
    demand, party = fit.markets["demand"], fit.markets["party_size"]
    is_far = (demand > _FAR_MULTIPLE * seen.sales) & (seen.sales < _FAR_PARTIES * party)
    doubt(
        fit,
        is_far,
        f"Demand would be over {_FAR_MULTIPLE:g} times sales, and the sales are too few to support "
        "that. Use more departures.",
    )
    spill = by_product[SPILL]
    unseen = seen.total(
        "product", spill * (by_product[TURNED] > (1.0 - _HARDLY_OPEN) * by_product[WANTED])
    )
    doubt(
        fit,
        ~is_far
        & (unseen > seen.total("product", spill) / 2.0)
        & (demand - seen.sales > MATERIAL_LOSS * demand),
        f"Most of those turned away wanted a product that was open under {_HARDLY_OPEN:.0%} of the "
        "time, so the loss is mostly extrapolated. Open it more often to measure its demand.",
    )
    withhold(seen.batch, fit, is_far | (seen.sales == 0.0))


def _explain(seen: Observed, fitted: FittedPrior, group: np.ndarray, solved: Solved) -> pa.Array:
    has_sales, borrowed = seen.sales > 0.0, fitted.prior.by_group("has_curves")[group]
    was_open, was_offered = (
        seen.by_product(each) > 0.0 for each in (seen.described.open, seen.described.offered)
    )
    never_open = seen.total("product", (was_offered & ~was_open).astype(np.int64)) * has_sales
    mixed = (
        np.zeros(len(seen), bool)
        if fitted.groups is None
        else fitted.groups.of(seen.batch) == NO_GROUP
    )
    return join_notes(
        note(
            has_sales & ~solved.own.is_settled,
            "The estimates were still moving. Raise max_iterations.",
        ),
        note(~has_sales, "Nothing was sold."),
        note(
            (never_open > 0) & ~borrowed,
            *("Products never open, whose demand is unknown and counted as 0: ", never_open, "."),
        ),
        note(
            (never_open > 0) & borrowed,
            *("Products never open, whose demand comes from the prior: ", never_open, "."),
        ),
        note(mixed, "Its rows name several groups, so it has the whole network's prior."),
    )


def _resampled(
    batch: MarketBatch, selling: Selling, count: int, seed: int
) -> Iterator[tuple[MarketBatch, Selling]]:
    starts = batch.window_cells()
    for grid, windows in resamples(batch, count, seed):
        cells = ranges(starts[windows], np.diff(starts)[windows])
        values = {name: each[cells] for name, each in batch.values.items()}
        drawn = replace(
            batch,
            grid=grid,
            values=values,
            source_rows=batch.source_rows[cells],
            stated_lengths=None,
        )
        fares = selling.fares and selling.fares._replace(prices=drawn.values["price"])
        yield drawn, selling._replace(fares=fares)
