"""Primary demand under a prior: its share is learned or given, and its curves are borrowed."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fastdemand._base.arrays import sums_between
from fastdemand._base.tables import values_at
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._kernels.primary_demand import goodness
from fastdemand._models.borrowing import source
from fastdemand._models.borrowing.choices import Behaviour, usual_sales
from fastdemand._models.borrowing.demand import Matched, borrowed_demand
from fastdemand._models.borrowing.fit import Borrowed, doubt, fit_under_prior
from fastdemand._models.borrowing.markets import Stopping
from fastdemand._models.borrowing.network import PriorSpec
from fastdemand._models.borrowing.observed import Selling
from fastdemand._models.borrowing.prior import Hyperparameters, Prior
from fastdemand._models.borrowing.source import Customers
from fastdemand._models.common.demand import Demand
from fastdemand._models.common.guard import guard
from fastdemand._models.common.layout import ResultLayout
from fastdemand._models.common.learned import Learned
from fastdemand._models.common.network import NetworkSampler
from fastdemand._models.common.ranges import INTERVAL
from fastdemand._models.primary_demand.fit import add_coefficients
from fastdemand._models.primary_demand.settings import PrimaryDemandSettings

_SHARE_BOUNDS, _USUAL_SHARE, _SHARE_SD = (0.005, 0.95), 0.45, 0.3
# The data do not bound a share whose interval is wider than this. That matters if lost sales
# differ across it by this share of demand.
_WIDEST_INTERVAL, _MATERIAL_RANGE = 0.4, 0.05
# In standard errors.
_TOLERANCE = 0.1
_ASK = "Give the share of customers who buy when all is open, with --market-share."


def customers(model: PrimaryDemandSettings) -> Customers:
    spec = PriorSpec(alone=Hyperparameters())
    if model.market_share is None:
        spec = PriorSpec(
            alone=Hyperparameters(response=_USUAL_SHARE, response_se=_SHARE_SD),
            sds={"response": _SHARE_SD},
            bounds={"response": _SHARE_BOUNDS},
        )
    return Customers(model=model, spec=spec, selling=partial(_selling, model))


def _selling(model: PrimaryDemandSettings, batch: MarketBatch) -> Selling:
    share = model.market_share
    given = batch.per_market(share) if isinstance(share, str) else np.full(len(batch), share or 0.0)
    return Selling(fares=None, given_response=given[batch.market_of("period")])


def learn(model: PrimaryDemandSettings, network: NetworkSampler) -> Learned:
    learned = source.learn(customers(model), network)
    if model.market_share is not None or learned.prior is None:
        return learned
    hyper, (low, high) = learned.prior.prior.network, _share_intervals(learned.prior.prior)[:, 0]
    if hyper.lost_sales_error < 1e-6 and high - low > _WIDEST_INTERVAL:
        line = "cannot be told from the sales, and lost sales do not depend on it"
        return replace(learned, lines=(*learned.lines, ("share", line)))
    return replace(
        learned,
        lines=(
            *learned.lines,
            ("share", f"{hyper.response:.2f}, 95% interval {low:.2f} to {high:.2f}"),
        ),
        keys={"market_share": {"estimate": hyper.response, "low": low, "high": high}},
    )


def _share_intervals(prior: Prior) -> np.ndarray:
    """The low end for each group, and the high end."""
    reach = np.outer([-INTERVAL, INTERVAL], prior.by_group("response_se"))
    return np.asarray(np.clip(prior.by_group("response") + reach, *_SHARE_BOUNDS))


def fit_borrowed(model: PrimaryDemandSettings, batch: MarketBatch, detail: bool) -> Fit:
    found = fit_under_prior(
        customers(model), batch, Stopping(_TOLERANCE, model.max_iterations), detail
    )
    fit, estimate, market = found.fit, found.solved.found, batch.market_of("product")
    share = found.problem.behaviour(estimate.parameters).response[batch.offsets("period")[:-1]]
    weights = (share / (1.0 - share))[market] * _mix(batch, fit.periods["usual"])
    precision = estimate.mix.information[:, 0, 0] + found.problem.priors.product_sd[:, 0] ** -2.0
    scores = np.empty((3, len(batch)))
    goodness.score_predictions(
        batch.offsets("product"), fit.products["sales"], found.predicted_sales, scores
    )
    fit.markets |= {
        "arrivals": fit.markets["demand"] / share,
        "market_share": share,
        **dict(zip(("sales_rmse", "chi_square", "chi_square_p_value"), scores, strict=True)),
    }
    fit.products |= {
        "weight": weights,
        "weight_se": weights / np.sqrt(precision),
        "predicted_sales": found.predicted_sales,
    }
    if model.market_share is None:
        _add_share_interval(found)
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


def _add_share_interval(found: Borrowed) -> None:
    fit, (low, high) = found.fit, _share_intervals(found.prior)[:, found.group]
    fit.markets |= {"market_share_low": low, "market_share_high": high}
    lost = fit.markets["demand"] - found.problem.seen.sales
    width = 2.0 * INTERVAL * found.prior.by_group("lost_sales_error")[found.group] * lost
    matters = (high - low > _WIDEST_INTERVAL) & (width > _MATERIAL_RANGE * fit.markets["demand"])
    doubt(
        fit, matters, f"The sales cannot tell the market share, and lost sales depend on it. {_ASK}"
    )
    fit.sums["markets_needing_share"] = float(matters.sum())


def share_warnings(sums: Mapping[str, float]) -> list[str]:
    markets = sums.get("markets_needing_share")
    problem = "The sales cannot tell the market share, and lost sales depend on it"
    return [f"{problem} in {markets:,.0f} markets. {_ASK}"] if markets else []


def held_out_sales(batch: MarketBatch, fit: Fit) -> np.ndarray:
    return _sales(batch, fit.periods["usual"], fit.markets["market_share"])


def demand_of(layout: ResultLayout) -> Demand:
    usual, shares = layout.of_series("usual"), layout.of_markets("market_share")

    def expectation(batch: MarketBatch, rows: Matched) -> np.ndarray:
        return _sales(batch, values_at(usual, rows.series), values_at(shares, rows.market))

    return borrowed_demand(layout, expectation)


def _sales(batch: MarketBatch, usual: np.ndarray, shares: np.ndarray) -> np.ndarray:
    response = np.nan_to_num(shares)[batch.market_of("period")]
    behaviour = Behaviour(response, curvature=0.0 * response, switching=np.zeros(len(batch)))
    return usual_sales(batch, None, behaviour, usual)
