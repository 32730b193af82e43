"""Sell-up: its ladders of fares, and the columns that it adds to a borrowing fit."""

import math
from functools import partial

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import take_keys
from fastdemand._base.keys import encode
from fastdemand._base.messages import join_notes, note, sentence
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import Rejected
from fastdemand._batches.fit import Fit
from fastdemand._errors import SettingsError
from fastdemand._input.column_names import match_column
from fastdemand._kernels.borrowing.fares import lowest_prices
from fastdemand._models.borrowing.choices import Fares
from fastdemand._models.borrowing.fit import (
    MATERIAL_LOSS,
    Borrowed,
    doubt,
    fit_under_prior,
    withhold,
)
from fastdemand._models.borrowing.markets import CURVATURE_TERMS, RESPONSE_TERMS, Stopping, for_mix
from fastdemand._models.borrowing.network import PriorSpec
from fastdemand._models.borrowing.observed import Selling
from fastdemand._models.borrowing.prior import Hyperparameters
from fastdemand._models.borrowing.source import Customers
from fastdemand._models.borrowing.willingness import LOG_TWO, frat5_of, response_of
from fastdemand._models.sell_up.settings import SellUpSettings

# With no data, FRAT5 is about 2 and rises towards departure. Its wide bounds are in log beta.
_RESPONSE, _SLOPE, _SDS = math.log(LOG_TWO), -0.3, (1.5, 0.7, 0.5)
# Curvature carries the response from the fares that were open down to the lowest, so a free one
# extrapolates wildly. On simulated hubs under limits, sds of 0.5 and 0.3 make lost sales 7% lower.
_CURVATURE_SDS = (0.3, 0.05)
# With no data, from a fifth to all of the customers would change flights rather than stay home.
_SWITCHING, _SWITCHING_SD = 0.7, 0.25
# A market's own FRAT5 is in doubt if its log beta has a larger standard error than this.
VAGUE = 0.75
# What the mix's log beta misses by, at most, when it is matched to that of totals, as measured
# on the model's own customers. More markets do not average it away.
_MATCHING_ERROR = 0.1


def frat5_with_no_data(time: np.ndarray) -> np.ndarray:
    return np.asarray(1.0 + LOG_TWO / np.exp(_RESPONSE + _SLOPE * time))


def customers(model: SellUpSettings) -> Customers:
    alone, sds = Hyperparameters(switching=_SWITCHING), {}
    if model.frat5 is None:
        alone = Hyperparameters(
            switching=_SWITCHING,
            response=_RESPONSE,
            response_slope=_SLOPE,
            response_sd=_SDS[0],
            response_slope_sd=_SDS[1],
            response_bend_sd=_SDS[2],
        )
        sds = dict(zip((*RESPONSE_TERMS, *CURVATURE_TERMS), (*_SDS, *_CURVATURE_SDS), strict=True))
    spec = PriorSpec(
        alone=alone, sds=sds | {"switching": _SWITCHING_SD}, bounds={"switching": (0.0, 1.0)}
    )
    return Customers(model=model, spec=spec, selling=partial(selling_of, model))


def ladders(
    model: SellUpSettings, products: pa.Table, market: np.ndarray, fares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For some product keys, the number of each one's ladder, and whether it is alone in it."""
    names = [match_column(name, products.column_names) for name in model.ladder]
    if None in names:
        missing = model.ladder[names.index(None)]
        mapped = ",".join([missing, *products.column_names])
        raise SettingsError(
            f"The ladder's column {missing!r} is not one of the product's. "
            f"Map it with --column product={mapped}."
        )
    ladder = (
        encode(products.select(names)).codes.astype(np.int64) if names else _by_ties(market, fares)
    )
    within = market * (ladder.max(initial=0) + 1) + ladder
    _, place, counts = np.unique(within, return_inverse=True, return_counts=True)
    return ladder, counts[place] == 1


def _by_ties(market: np.ndarray, fares: np.ndarray) -> np.ndarray:
    """Where each of a market's several fares is that of as many products, those are flights."""
    order = np.lexsort((fares, market))
    order = order[np.isfinite(fares[order])]
    ranked, owner = fares[order], market[order]
    is_first = np.append(True, ~(ranked[1:] <= ranked[:-1] * (1 + 1e-9)) | (np.diff(owner) != 0))[
        : len(order)
    ]
    tie, firsts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    n_fares, n_tied = np.bincount(owner, is_first)[owner], np.bincount(tie)[tie]
    uneven = np.bincount(owner, n_tied * n_fares != np.bincount(owner)[owner])[owner] > 0
    ladder = np.zeros(len(market), np.int64)
    ladder[order] = (np.arange(len(order)) - firsts[tie]) * (~uneven & (n_fares > 1))
    return ladder


def selling_of(model: SellUpSettings, batch: MarketBatch) -> Selling:
    assert batch.prices is not None
    keys, market = batch.coded_keys["product"], batch.market_of("product")
    usual = np.where(batch.prices > 0.0, batch.prices, np.nan)
    ladder, alone = ladders(model, take_keys(keys.labels, keys.codes), market, usual)
    reference = np.repeat(usual, np.diff(batch.offsets("period"))[market])
    if alone.any():
        lowest = np.full(len(reference), np.nan)
        lowest_prices(batch.grid, batch.values["price"], alone, lowest)
        reference = np.where(np.isnan(lowest), reference, lowest)
    starts = batch.offsets("series")[:-1]
    fares = Fares(
        prices=batch.values["price"],
        usual=usual,
        ladder=ladder,
        alone=alone,
        reference=reference,
        lowest=np.fmin.reduceat(reference, starts) if len(batch) else np.empty(0),
    )
    given = np.zeros(batch.size("period"))
    if model.frat5 is not None:
        responses = np.atleast_1d(response_of(np.array(model.frat5)))
        rank = np.arange(len(given)) - batch.offsets("period")[batch.market_of("period")]
        given = responses[np.minimum(rank, len(responses) - 1)]
    return Selling(fares=fares, given_response=given)


def wrong_periods(model: SellUpSettings, batch: MarketBatch) -> list[Rejected]:
    """The markets that do not have a period for each FRAT5 given."""
    size = len(model.frat5) if isinstance(model.frat5, tuple) else 1
    counts = np.diff(batch.offsets("period"))
    if size == 1 or not (wrong := counts != size).any():
        return []
    problem = f" periods, but frat5 has {size} values. Give one for each period, or one for all."
    messages = sentence(int(wrong.sum()), "The market has ", counts[wrong], problem)
    return [Rejected(batch.coded_keys["market"].codes[wrong], messages)]


@np.errstate(all="ignore")
def fit_batch(model: SellUpSettings, batch: MarketBatch, detail: bool) -> Fit:
    found = fit_under_prior(
        customers(model), batch, Stopping(model.tolerance, model.max_iterations), detail
    )
    fit, seen = found.fit, found.problem.seen
    behaviour, fares = (
        found.problem.behaviour(for_mix(found.solved.found.parameters)),
        seen.choices.fares,
    )
    assert fares is not None
    by_period, fall = frat5_of(behaviour.response, behaviour.curvature)
    demand = np.bincount(seen.series_period, np.nan_to_num(fit.periods["usual"]), len(fall))
    demand = np.where(seen.total("period", demand)[seen.market_of["period"]] > 0.0, demand, 1.0)
    weights = demand / seen.total("period", demand)[seen.market_of["period"]]
    whole, unknown = seen.total("period", by_period * weights), seen.sales == 0.0
    period_errors, error = batch.blank("period"), batch.blank("market")
    if model.frat5 is None:
        period_errors, error = _frat5_errors(found, fall, weights)
        unknown |= _judge(found, relative_error=error / (whole - 1.0))
    whole[unknown] = by_period[unknown[seen.market_of["period"]]] = np.nan
    fit.markets |= {
        "frat5": whole,
        "frat5_se": error + 0.0 * whole,
        "lowest_fare": fares.lowest,
        "switching": np.where(seen.choices.has_flights, behaviour.switching, 1.0),
    }
    fit.periods |= {
        "frat5": by_period[seen.series_period],
        "frat5_se": (period_errors + 0.0 * by_period)[seen.series_period],
        "curvature": behaviour.curvature[seen.series_period],
        "reference_fare": fares.reference,
    }
    return fit


def _frat5_errors(
    found: Borrowed, fall: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By period, and of each market's mean. `fall` is FRAT5's for a rise in log beta."""
    seen, prior, market = found.problem.seen, found.prior, found.problem.seen.market_of["period"]
    size = len(RESPONSE_TERMS)
    basis, covariance = seen.basis, found.solved.own.covariance[:, :size, :size]
    # The network's own error reaches a market as far as the market leans on the prior.
    leaning = covariance[:, 0, 0] / prior.by_group("response_sd")[found.group] ** 2
    covariance = covariance * prior.by_group("response_gain")[found.group, None, None] ** 2
    errors = np.array(
        [np.append(each.response_se, each.hyper.response_se) for each in prior.groups.values()]
    )
    shared = leaning[market] * errors[found.group[market], seen.period_slot]
    shared = np.hypot(shared, _MATCHING_ERROR * prior.by_group("is_nested")[found.group][market])
    variance = np.einsum("pi,pij,pj->p", basis, covariance[market], basis) + shared**2
    slopes = seen.total("period", (fall * weights)[:, None] * basis)
    own = np.einsum("mi,mij,mj->m", slopes, covariance, slopes)
    return fall * np.sqrt(variance), np.sqrt(
        own + seen.total("period", fall * weights * shared) ** 2
    )


def _judge(found: Borrowed, relative_error: np.ndarray) -> np.ndarray:
    """Say where FRAT5 is not the market's own. Gives the markets that have none."""
    fit, seen, own = found.fit, found.problem.seen, found.solved.own
    has_prior, lost = (
        found.prior.by_group("has_response")[found.group],
        fit.markets["demand"] - seen.sales,
    )
    still = (seen.sales > 0.0) & own.is_still
    unmoved = "The lowest open fare never changes within a period"
    fit.message = join_notes(
        fit.message, note(still & has_prior, f"{unmoved}, so FRAT5 is the prior's.")
    )
    unknown = still & ~has_prior
    doubt(fit, unknown, f"{unmoved}, so FRAT5 cannot be estimated. Give frat5, or a prior.")
    withhold(seen.batch, fit, unknown & (np.abs(own.loss_slope[:, 0]) > 1e-6 * seen.sales))
    doubt(
        fit,
        ~still & (relative_error > VAGUE) & (lost > MATERIAL_LOSS * fit.markets["demand"]),
        "The sales are too few to tell FRAT5, and lost sales depend on it. Use more departures or "
        "more markets, or give frat5.",
    )
    return unknown
