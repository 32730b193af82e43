"""Sell-up: its ladders of fares, and the columns that it adds to a borrowing fit."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import sums_between, take_keys
from fastdemand._base.keys import encode
from fastdemand._base.messages import join_notes, note, sentence
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import Rejected
from fastdemand._batches.fit import Fit
from fastdemand._errors import SettingsError
from fastdemand._input.column_names import match_column
from fastdemand._kernels.borrowing.records import SLOW, Selling, Settings
from fastdemand._kernels.maths.exponential import LOG_TWO
from fastdemand._kernels.sell_up.fares import lowest_prices
from fastdemand._models.borrowing.expectation import period_of_series
from fastdemand._models.borrowing.fit import Borrowed, doubt, fit_under_prior, withhold
from fastdemand._models.borrowing.kernel import Lesson, Offering
from fastdemand._models.borrowing.learning import Syllabus
from fastdemand._models.borrowing.prior import Traits, time_basis
from fastdemand._models.borrowing.teaching import Pupil, lesson_of
from fastdemand._models.sell_up.curve import frat5_of, response_of
from fastdemand._models.sell_up.settings import SellUpSettings

# With no data, FRAT5 is about 2 and rises towards departure. Its wide bounds are in log beta.
_RESPONSE, _SLOPE, _SDS = math.log(LOG_TWO), -0.3, (1.5, 0.7, 0.5)
# A market's own FRAT5 is in doubt if its log beta has a larger standard error than this.
_VAGUE, _MATERIAL_LOSS = 0.75, 0.05
# Errors in log beta that more markets do not average away, as measured on the model's own
# customers: of learning from posterior modes, and of matching sales to the closures they caused.
_MODE_ERROR, _MATCHING_ERROR = 0.04, 0.12


def frat5_with_no_data(time: np.ndarray) -> np.ndarray:
    return np.asarray(1.0 + LOG_TWO / np.exp(_RESPONSE + _SLOPE * time))


def pupil(model: SellUpSettings) -> Pupil:
    switching = 0.5 if model.ladder else 1.0
    syllabus = Syllabus(alone=Traits(switching=switching), learns_switching=bool(model.ladder))
    if model.frat5 is None:
        alone = replace(
            syllabus.alone,
            response=_RESPONSE,
            response_slope=_SLOPE,
            response_sd=_SDS[0],
            response_slope_sd=_SDS[1],
            response_bend_sd=_SDS[2],
        )
        syllabus = replace(syllabus, alone=alone, response_sds=_SDS, learns_curvature=True)
    return Pupil(model=model, syllabus=syllabus, offering=partial(offering_of, model))


def ladders(
    model: SellUpSettings, products: pa.Table, market: np.ndarray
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
    ladder = encode(products.select(names)).codes.astype(np.int64)
    within = market * (ladder.max(initial=0) + 1) + ladder
    if not names:
        return ladder, np.bincount(within)[within] == 1
    _, place, counts = np.unique(within, return_inverse=True, return_counts=True)
    return ladder, counts[place] == 1


def offering_of(model: SellUpSettings, batch: MarketBatch) -> Offering:
    assert batch.prices is not None
    keys, market = batch.coded_keys["product"], batch.market_of("product")
    ladder, alone = ladders(model, take_keys(keys.labels, keys.codes), market)
    fares = np.where(batch.prices > 0.0, batch.prices, np.nan)
    n_periods = np.diff(batch.offsets("period"))[market]
    reference = np.repeat(fares, n_periods)
    if alone.any():
        lowest = np.full(len(reference), np.nan)
        lowest_prices(batch.grid, batch.values["price"], alone, lowest)
        reference = np.where(np.isnan(lowest), reference, lowest)
    starts = batch.offsets("series")[:-1]
    selling = Selling(
        is_sell_up=True,
        withdrawn_move=True,
        durations=batch.durations(),
        prices=batch.values["price"],
        fares=fares,
        ladder=ladder,
        alone=alone,
        reference_fares=reference,
        lowest_fare=np.fmin.reduceat(reference, starts) if len(batch) else np.empty(0),
        curvature=np.empty(0),
    )
    given = np.zeros(batch.size("period"))
    if model.frat5 is not None:
        responses = np.atleast_1d(response_of(np.array(model.frat5)))
        rank = np.arange(len(given)) - batch.offsets("period")[batch.market_of("period")]
        given = responses[np.minimum(rank, len(responses) - 1)]
    return Offering(selling=selling, given_response=given)


def wrong_periods(model: SellUpSettings, batch: MarketBatch) -> list[Rejected]:
    """The markets that do not have a period for each FRAT5 given."""
    size = len(model.frat5) if isinstance(model.frat5, tuple) else 1
    counts = np.diff(batch.offsets("period"))
    if size == 1 or not (wrong := counts != size).any():
        return []
    problem = f" periods, but frat5 has {size} values. Give one for each period, or one for all."
    messages = sentence(int(wrong.sum()), "The market has ", counts[wrong], problem)
    return [Rejected(batch.coded_keys["market"].codes[wrong], messages)]


def fit_batch(model: SellUpSettings, batch: MarketBatch, detail: bool) -> Fit:
    learner = pupil(model)
    lesson, offering = lesson_of(learner), learner.offering(batch)
    settings = Settings(model.tolerance, model.max_iterations, learning=False)
    found = fit_under_prior(model, batch, offering, lesson, settings, detail)
    fit, period = found.fit, period_of_series(batch)
    by_period, period_errors, whole, error = _frat5(batch, lesson, found, period)
    if model.frat5 is None:
        unknown = _judge(batch, lesson, found, relative_error=error / (whole - 1.0))
        whole[unknown] = by_period[unknown[batch.market_of("period")]] = np.nan
    else:
        error[:] = period_errors[:] = np.nan
    fit.markets |= {
        "frat5": whole,
        "frat5_se": error + 0.0 * whole,
        "lowest_fare": offering.selling.lowest_fare,
        "switching": found.out.markets.switching,
    }
    fit.periods |= {
        "frat5": by_period[period],
        "frat5_se": (period_errors + 0.0 * by_period)[period],
        "curvature": _curvature(batch, found)[period],
        "reference_fare": offering.selling.reference_fares,
    }
    return fit


def _curvature(batch: MarketBatch, found: Borrowed) -> np.ndarray:
    curvature = found.task.selling.curvature
    return curvature if len(curvature) else np.zeros(batch.size("period"))


def _frat5(
    batch: MarketBatch, lesson: Lesson, found: Borrowed, period: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """FRAT5 and its standard error by period, and then by market, weighted by demand."""
    out, places, offsets = found.out, found.task.places, batch.offsets("period")
    market = batch.market_of("period")
    frat5, fall = frat5_of(out.response, _curvature(batch, found))
    basis = time_basis(places.time)
    covariance = out.markets.response_covariance
    # The network's own error reaches a market as far as the market leans on the prior.
    leaning = covariance[:, 0, 0] / lesson.prior.trait("response_sd")[places.group] ** 2
    errors = np.array([np.append(each.response_se, 0.0) for each in lesson.prior.groups.values()])
    shared = leaning[market] * errors[places.group[market], places.period_slot]
    lasting = _MODE_ERROR + _MATCHING_ERROR * out.markets.own_closures
    shared = np.hypot(shared, (lasting * lesson.prior.trait("has_response")[places.group])[market])
    variance = np.einsum("pi,pij,pj->p", basis, covariance[market], basis) + shared**2

    demand = np.bincount(period, np.nan_to_num(out.usual), len(market))
    with np.errstate(invalid="ignore"):
        weights = demand / sums_between(demand, offsets)[market]
    weighted = fall * weights
    slopes = sums_between(weighted[:, None] * basis, offsets)
    own = np.einsum("mi,mij,mj->m", slopes, covariance, slopes)
    error = np.sqrt(own + sums_between(weighted * shared, offsets) ** 2)
    return frat5, fall * np.sqrt(variance), sums_between(frat5 * weights, offsets), error


def _judge(
    batch: MarketBatch, lesson: Lesson, found: Borrowed, relative_error: np.ndarray
) -> np.ndarray:
    """Say where FRAT5 is not the market's own. Gives the markets that have none."""
    fit, markets, offsets = found.fit, found.out.markets, batch.offsets("product")
    has_prior = lesson.prior.trait("has_response")[found.task.places.group]
    fitted = markets.cause <= SLOW
    still, unmoved = (
        fitted & ~markets.fares_move,
        "The lowest open fare never changes within a period",
    )
    fit.message = join_notes(
        fit.message, note(still & has_prior, f"{unmoved}, so FRAT5 is the prior's.")
    )
    unknown = still & ~has_prior
    problem = f"{unmoved}, so FRAT5 cannot be estimated. Give frat5, or a prior."
    withhold(batch, fit, unknown & markets.fares_rise, problem)
    doubt(fit, unknown & ~markets.fares_rise, problem)
    lost = sums_between(found.out.spill - found.out.recapture, offsets)
    doubt(
        fit,
        ~still & (relative_error > _VAGUE) & (lost > _MATERIAL_LOSS * fit.markets["demand"]),
        "The sales are too few to tell FRAT5, and lost sales depend on it. Use more departures or "
        "more markets, or give frat5.",
    )
    return unknown
