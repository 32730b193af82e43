"""Primary demand under a prior: its share is learned or given, and its curves are borrowed."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fastdemand._base.arrays import ranges, sums_between
from fastdemand._base.tables import values_at
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._kernels.borrowing.market import Estimated
from fastdemand._kernels.borrowing.records import Settings
from fastdemand._kernels.primary_demand import goodness
from fastdemand._models.borrowing.demand import Matched, borrowed_demand
from fastdemand._models.borrowing.expectation import cell_sales
from fastdemand._models.borrowing.fit import Borrowed, doubt, fit_under_prior
from fastdemand._models.borrowing.kernel import Offering, logit_selling
from fastdemand._models.borrowing.learning import INTERVAL, Syllabus
from fastdemand._models.borrowing.prior import Prior, Traits
from fastdemand._models.borrowing.teaching import Pupil, lesson_of, teach
from fastdemand._models.common.demand import Demand
from fastdemand._models.common.guard import guard
from fastdemand._models.common.layout import Layout
from fastdemand._models.common.learned import Learned
from fastdemand._models.common.network import Network
from fastdemand._models.primary_demand.fit import add_coefficients
from fastdemand._models.primary_demand.settings import PrimaryDemandSettings

_SHARE_BOUNDS, _USUAL_SHARE, _SHARE_SD = (0.005, 0.95), 0.45, 0.3
# The data do not bound a share whose interval is wider than this. That matters if lost sales
# differ across it by this share of demand.
_WIDEST_INTERVAL, _MATERIAL_RANGE = 0.4, 0.05
# In standard errors.
_TOLERANCE = 0.1
_ASK = "Give the share of customers who buy when all is open, with --market-share."


def pupil(model: PrimaryDemandSettings) -> Pupil:
    syllabus = Syllabus(alone=Traits())
    if model.market_share is None:
        syllabus = Syllabus(
            alone=Traits(response=_USUAL_SHARE, response_se=_SHARE_SD),
            response_sds=(_SHARE_SD, 0.0, 0.0),
            bounds=_SHARE_BOUNDS,
        )
    return Pupil(model=model, syllabus=syllabus, offering=partial(_offering, model))


def _offering(model: PrimaryDemandSettings, batch: MarketBatch) -> Offering:
    share = model.market_share
    given = batch.per_market(share) if isinstance(share, str) else np.full(len(batch), share or 0.0)
    return Offering(selling=logit_selling(batch), given_response=given[batch.market_of("period")])


def learn(model: PrimaryDemandSettings, network: Network) -> Learned:
    learned = teach(pupil(model), network)
    if model.market_share is not None:
        return learned
    prior = learned.state.prior
    traits, (low, high) = prior.network.traits, _share_intervals(prior)[:, 0]
    ratios = traits.lost_sales_ratio_low, traits.lost_sales_ratio_high
    if ratios == (1.0, 1.0) and high - low > _WIDEST_INTERVAL:
        line = "cannot be told from the sales, and lost sales do not depend on it"
        return replace(learned, lines=(*learned.lines, ("share", line)))
    return replace(
        learned,
        lines=(
            *learned.lines,
            ("share", f"{traits.response:.2f}, 95% interval {low:.2f} to {high:.2f}"),
        ),
        keys={"market_share": {"estimate": traits.response, "low": low, "high": high}},
        lost_sales_ratios={"the share's interval": (min(*ratios, 1.0), max(*ratios, 1.0))},
    )


def _share_intervals(prior: Prior) -> np.ndarray:
    """The low end for each group, and the high end."""
    reach = np.outer([-INTERVAL, INTERVAL], prior.trait("response_se"))
    return np.asarray(np.clip(prior.trait("response") + reach, *_SHARE_BOUNDS))


def fit_borrowed(model: PrimaryDemandSettings, batch: MarketBatch, detail: bool) -> Fit:
    learner = pupil(model)
    lesson, settings = (
        lesson_of(learner),
        Settings(_TOLERANCE, model.max_iterations, learning=False),
    )
    found = fit_under_prior(model, batch, learner.offering(batch), lesson, settings, detail)
    fit, out, offsets = found.fit, found.out, batch.offsets("product")
    share, market = out.response[batch.offsets("period")[:-1]], batch.market_of("product")
    weights = (share / (1.0 - share))[market] * _mix(batch, out.usual)
    first_parameter = found.task.places.parameter_offsets[:-1]
    scores = np.empty((3, len(batch)))
    goodness.score_predictions(offsets, fit.products["sales"], out.predicted_sales, scores)
    fit.markets |= {
        "arrivals": fit.markets["demand"] / share,
        "market_share": share,
        **dict(zip(("sales_rmse", "chi_square", "chi_square_p_value"), scores, strict=True)),
    }
    fit.products |= {
        "weight": weights,
        "weight_se": weights * np.sqrt(out.variances[ranges(first_parameter, np.diff(offsets))]),
        "predicted_sales": out.predicted_sales,
    }
    if model.market_share is None:
        _add_range(batch, lesson.prior, found)
    if model.attributes:
        add_coefficients(model, batch, weights, fit)
    return guard(batch, fit)


@np.errstate(all="ignore")
def _mix(batch: MarketBatch, usual: np.ndarray) -> np.ndarray:
    """Each product's share of its market's demand."""
    market = batch.market_of("product")
    series = np.append(0, np.cumsum(np.diff(batch.offsets("period"))[market]))
    by_product = sums_between(np.nan_to_num(usual), series)
    return np.asarray(by_product / sums_between(by_product, batch.offsets("product"))[market])


def _add_range(batch: MarketBatch, prior: Prior, found: Borrowed) -> None:
    fit, group = found.fit, found.task.places.group
    low, high = _share_intervals(prior)[:, group]
    lost = sums_between(fit.products["spill"] - fit.products["recapture"], batch.offsets("product"))
    ratios = np.array([prior.trait(f"lost_sales_ratio_{end}") for end in ("low", "high")])[:, group]
    least, most = (
        lost * np.minimum(ratios.min(axis=0), 1.0),
        lost * np.maximum(ratios.max(axis=0), 1.0),
    )
    fit.markets |= {
        "market_share_low": low,
        "market_share_high": high,
        "lost_sales_low": least,
        "lost_sales_high": most,
    }
    matters = (high - low > _WIDEST_INTERVAL) & (
        most - least > _MATERIAL_RANGE * fit.markets["demand"]
    )
    doubt(
        fit, matters, f"The sales cannot tell the market share, and lost sales depend on it. {_ASK}"
    )
    fit.sums["markets_needing_share"] = float(matters.sum())


def share_doubts(sums: Mapping[str, float]) -> list[str]:
    markets = sums.get("markets_needing_share")
    problem = "The sales cannot tell the market share, and lost sales depend on it"
    return [f"{problem} in {markets:,.0f} markets. {_ASK}"] if markets else []


def held_out_sales(batch: MarketBatch, fit: Fit) -> np.ndarray:
    return _sales(batch, fit.periods["usual"], fit.markets["market_share"])


def demand_of(layout: Layout) -> Demand:
    usual, shares = layout.of_series("usual"), layout.of_markets("market_share")

    def expectation(batch: MarketBatch, rows: Matched) -> np.ndarray:
        return _sales(batch, values_at(usual, rows.series), values_at(shares, rows.market))

    return borrowed_demand(layout, expectation)


def _sales(batch: MarketBatch, usual: np.ndarray, shares: np.ndarray) -> np.ndarray:
    response = np.nan_to_num(shares)[batch.market_of("period")]
    estimated = Estimated(demand=usual, response=response, switching=np.zeros(len(batch)))
    return cell_sales(batch, logit_selling(batch), estimated)
