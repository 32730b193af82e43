"""How markets differ from a prior, and how noisy their sales are, after a round of learning."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastdemand._batches.batch import MarketBatch
from fastdemand._kernels.borrowing.records import RESPONSES, Outputs, Pool
from fastdemand._kernels.borrowing.shocks import LEAST_VARIANCE, MOST_VARIANCE
from fastdemand._models.borrowing.kernel import Task
from fastdemand._models.borrowing.prior import (
    WIDE_SD,
    GroupPrior,
)

# No market strays more sds than this.
_FURTHEST, _LEAST_SD = 4.0, 0.03


class Round(NamedTuple):
    task: Task
    out: Outputs
    pool: Pool
    # For each market, whether it was fitted.
    usable: np.ndarray


def with_spreads(
    prior: GroupPrior, last: Round, batch: MarketBatch, markets_differ: bool
) -> GroupPrior:
    traits, places = prior.traits, last.task.places
    if not traits.has_curves:
        return prior
    first, n_terms = (
        places.parameter_offsets[:-1],
        np.diff(batch.offsets("product")) + RESPONSES,
    )
    slopes = first + n_terms + np.diff(batch.offsets("period")) + 1

    def own(role: str, starts: np.ndarray, known: np.ndarray) -> np.ndarray:
        market = batch.market_of(role)
        return (starts[market] + np.arange(len(market)) - batch.offsets(role)[market])[known]

    known = places.product_slot < len(prior.products)
    rows = {
        "product_sd": own("product", first, known),
        "slope_sd": own("product", slopes, known),
        "bend_sd": own("product", slopes + n_terms, known),
        "period_sd": own("period", first + n_terms, places.period_slot < len(prior.periods)),
    }
    if markets_differ:
        rows["response_sd"] = first + n_terms - RESPONSES
        rows["response_slope_sd"] = slopes + n_terms - RESPONSES
        rows["response_bend_sd"] = slopes + 2 * n_terms - RESPONSES
    sds: dict[str, Any] = {
        name: _spread(getattr(traits, name), last.out, at) for name, at in rows.items()
    }
    return replace(prior, traits=replace(traits, **sds))


def with_noise(prior: GroupPrior, last: Round) -> GroupPrior:
    traits, sums = prior.traits, last.out.markets.noise_sums[last.usable]
    party, (errors, single) = traits.party_size, sums[sums[:, 1] > 0, :2].T
    if len(single):
        ratios, own = errors / single, last.out.markets.party[last.usable][sums[:, 1] > 0]
        weights = single / (single + 50.0 * own)
        most = _FURTHEST * max(np.median(ratios), party)
        party = float(np.average(np.minimum(ratios, most), weights=weights))
        party = max(party, 1.0 if traits.whole_sales else 0.2 * traits.party_size)
    variance = traits.shock_variance
    moved = variance + excess_variance(variance, last) / (sums[:, 3].sum() + 1.0)
    moved = max(moved, 0.2 * variance)
    variance = float(np.clip(moved, LEAST_VARIANCE, MOST_VARIANCE))
    return replace(prior, traits=replace(traits, party_size=party, shock_variance=variance))


def excess_variance(variance: float, fit: Round) -> float:
    """How much more the shocks vary than `variance` says, summed over departures."""
    found, weight = fit.out.markets.noise_sums[fit.usable, 2:].T
    limit = _FURTHEST * variance * (1.0 + np.sqrt(2.0 * weight) + weight / 2.0)
    return float(np.clip(found - variance * weight, -limit, limit).sum())


def _spread(sd: float, out: Outputs, rows: np.ndarray) -> float:
    """MacKay's rule: squared deviations over the number of parameters that the data settle."""
    rows = rows[np.isfinite(out.variances[rows])]
    settled = np.maximum(1.0 - out.variances[rows] / sd**2, 0.0)
    squares = np.minimum(out.deviations[rows] ** 2, (_FURTHEST * sd) ** 2)
    # One made-up parameter keeps a spread that the data say nothing of where it is.
    moved = np.sqrt((squares.sum() + sd**2) / (settled.sum() + 1.0))
    return float(np.clip(moved, _LEAST_SD, WIDE_SD))
