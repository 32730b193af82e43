"""The likelihood of departures that a model's fit has not seen."""

from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import sums_between
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.windows import with_windows
from fastdemand._models.base import Model
from fastdemand._models.borrowing.choices import windows_of
from fastdemand._models.borrowing.spreads import gamma_mixture
from fastdemand._models.common.cells import cells_of

_EVERY = 4
# At a quarter, sell-up still loses clearly on logit customers: see the table in learning.md.
_SCATTERED = 0.25
# A sale that a model thinks impossible costs as much as one with this share of its window's mean.
_LEAST_CHANCE = 1e-3
# No market counts for more than one at this quantile of sales.
_HEAVIEST = 0.9
# With fewer markets than this, the error of a difference is taken over departures.
_ENOUGH_MARKETS = 20
# Two fits of what amounts to one model differ by this much in log-likelihood from stopping alone.
_LEAST_ERROR = 1.0


class Trial(NamedTuple):
    """A model fitted without every fourth departure."""

    # For each cell, the sales that it expects.
    expected: np.ndarray
    # For each market.
    party: np.ndarray
    variance: np.ndarray
    lost_sales: np.ndarray
    # The guard's, if the model has one.
    sums: dict[str, float]


class Contest(NamedTuple):
    # Over the markets that both models fitted.
    log_likelihoods: tuple[float, float]
    lost_sales: tuple[float, float]
    # Of the difference between the log-likelihoods.
    error: float
    departures: int


def _held_out(batch: MarketBatch) -> np.ndarray:
    return np.asarray(batch.grid.window_departure % _EVERY == _EVERY - 1)


def try_out(model: Model, batch: MarketBatch) -> Trial:
    seen = with_windows(batch, ~_held_out(batch))
    fit = model._fit(seen, detail=False)
    return Trial(
        expected=model._expected_sales(batch, fit, cells_of(batch, ~_held_out(batch))),
        party=fit.markets["party_size"],
        variance=1.0 / fit.markets["shock_shape"],
        lost_sales=fit.markets["demand"] - sums_between(seen.grid.sales, seen.offsets("cell")),
        sums=fit.sums,
    )


def scattered(sell_up: Trial, logit: Trial) -> Trial:
    """Sell-up's trial, with some sales spread over the open products as logit spreads them.

    Real customers who move up do not all take the next fare. Sell-up's lost sales do not depend on
    that, so it should not lose the trial for it.
    """
    spread = np.where(np.isfinite(logit.expected), logit.expected, sell_up.expected)
    return sell_up._replace(expected=(1.0 - _SCATTERED) * sell_up.expected + _SCATTERED * spread)


def contest(batch: MarketBatch, first: Trial, second: Trial) -> Contest:
    """Both count in parties of one size, or their likelihoods would be of different things."""
    party, market = np.sqrt(first.party * second.party), batch.market_of("departure")
    scores = np.array([_log_likelihood(batch, trial, party) for trial in (first, second)])
    lost = np.array([first.lost_sales, second.lost_sales]) / party
    usable = np.isfinite(lost).all(axis=0)
    usable[market[~np.isfinite(scores).all(axis=0)]] = False
    if not usable.any():
        return Contest(log_likelihoods=(0.0, 0.0), lost_sales=(0.0, 0.0), error=0.0, departures=0)
    parties = sums_between(batch.grid.sales, batch.offsets("cell")) / party
    heaviest = np.quantile(parties[usable], _HEAVIEST, method="lower")
    weights = np.where(usable, heaviest / np.fmax(parties, heaviest), 0.0)
    scores = np.nan_to_num(scores) * weights[market]
    gains = scores[0] - scores[1]
    held = np.unique(windows_of(batch).departure[_held_out(batch)])
    held = held[usable[market[held]]]
    by_market = usable.sum() >= _ENOUGH_MARKETS
    gains = np.bincount(market, gains, len(batch))[usable] if by_market else gains[held]
    return Contest(
        log_likelihoods=tuple(scores.sum(axis=1).tolist()),
        lost_sales=tuple((np.nan_to_num(lost) @ weights).tolist()),
        error=max(float(gains.std() * np.sqrt(len(gains))), _LEAST_ERROR)
        if len(gains) > 1
        else np.inf,
        departures=len(held),
    )


@np.errstate(all="ignore")
def _log_likelihood(batch: MarketBatch, trial: Trial, party: np.ndarray) -> np.ndarray:
    """For each departure: Poisson parties under a Gamma shock, or 0 if it is not held out."""
    windows, cells, size = windows_of(batch), batch.window_cells(), batch.size("departure")
    held, market = _held_out(batch), batch.market_of("departure")
    expected = sums_between(trial.expected, cells) * held
    sold = np.flatnonzero(batch.grid.sales)
    window = np.searchsorted(cells, sold, side="right") - 1
    sold, window = sold[held[window]], window[held[window]]
    owner, departure = windows.market[window], windows.departure[window]
    usual = sums_between(batch.grid.sales, batch.offsets("cell")) / np.diff(batch.offsets("cell"))
    rates = np.maximum(trial.expected[sold], _LEAST_CHANCE * usual[owner]) / party[owner]
    parties = batch.grid.sales[sold] / party[owner]
    totals = np.bincount(windows.departure, expected, size) / party[market]
    shocks = gamma_mixture(
        np.bincount(departure, parties, size), totals, 1.0, trial.variance[market]
    )
    return np.asarray(shocks + np.bincount(departure, parties * np.log(rates), size))
