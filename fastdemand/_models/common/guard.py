"""The guard against sell-up, for models that do not allow for it.

Where customers buy the cheapest open fare, such a model counts one customer in several classes.
"""

from collections.abc import Mapping

import numpy as np

from fastdemand._base.arrays import sums_between
from fastdemand._base.messages import join_notes, note
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._kernels.markets.lowest_open import LowestOpenExcess, examine_markets
from fastdemand._status import POOR_FIT

# The log-likelihood ratio that marks a market. Less will do where much of its demand is inferred.
_EVIDENCE, _EVIDENCE_AT_HIGH_STAKES, _EVIDENCE_PER_PRODUCT = 7.5, 3.2, 0.1
# As shares of sales: lost sales that are worth a doubt or are high stakes, and a telling excess.
_MATERIAL_LOSS, _HIGH_STAKES, _MATERIAL_EXCESS = 0.05, 0.6, 0.02
# A run is doubted at this many standard errors, or if marked markets hold this share of its sales.
_RUN_ERRORS, _RUN_SHARE = 4.0, 0.05

_FINDING = (
    "sell far more while they are the lowest one open than this model allows, as when customers "
    "buy the cheapest open fare. Demand and lost sales are then biased, most often upwards."
)
_REMEDY = "Use the sell-up model (--model sell-up), which needs a price column."


def guard(batch: MarketBatch, fit: Fit) -> Fit:
    """Mark `poor_fit` markets in place, and add the sums that `run_warnings` reads."""
    # A logit with a larger share recaptures more. Other models get the room of a share of 0.5.
    share = np.clip(np.nan_to_num(fit.markets.get("market_share", 0.5), nan=0.5), 0.5, 0.99)
    allowances = np.full(len(batch), 0.5) * np.sqrt(share / (1.0 - share))
    offsets = batch.offsets("product")
    sales = sums_between(fit.products["sales"], offsets)
    lost = fit.markets["demand"] - sales
    # A market with no demand counts too: buying the lowest fare is often why it has none.
    at_stake = (sales > 0.0) & ~(lost <= _MATERIAL_LOSS * sales)
    found = LowestOpenExcess._make(np.zeros((len(LowestOpenExcess._fields), len(batch))))
    examine_markets(batch.grid, np.where(at_stake, allowances, np.nan), found)

    needed = np.where(lost > _HIGH_STAKES * sales, _EVIDENCE_AT_HIGH_STAKES, _EVIDENCE)
    is_poor = (
        (found.evidence > needed + _EVIDENCE_PER_PRODUCT * np.diff(offsets))
        & (found.excess > _MATERIAL_EXCESS * sales)
        & (lost > _MATERIAL_LOSS * sales)
    )
    fit.status = np.where(is_poor, POOR_FIT, fit.status)
    fit.message = join_notes(note(is_poor, f"Products {_FINDING} {_REMEDY}"), fit.message)
    fit.sums |= {
        "guard_sales": float(np.nansum(sales)),
        "guard_poor_sales": float(sales[is_poor].sum()),
        "guard_excess": float((found.found - found.expected).sum()),
        "guard_variance": float(found.variance.sum()),
    }
    return fit


def errors_of_excess(sums: Mapping[str, float]) -> float:
    """How many standard errors the lowest open products sell above what the model allows."""
    variance = sums.get("guard_variance", 0.0)
    return float(sums["guard_excess"] / variance**0.5) if variance else 0.0


def run_warnings(sums: Mapping[str, float]) -> list[str]:
    """Many markets can show together what each is too thin to show alone."""
    sales, excess = sums.get("guard_sales", 0.0), sums.get("guard_excess", 0.0)
    if not sales:
        return []
    least = max(_RUN_ERRORS * sums["guard_variance"] ** 0.5, _MATERIAL_EXCESS / 2 * sales)
    if excess > least or sums["guard_poor_sales"] > _RUN_SHARE * sales:
        return [
            f"Over the whole run, products {_FINDING} That may hold also in markets that have "
            f"too few sales to be marked poor_fit. {_REMEDY}"
        ]
    return []
