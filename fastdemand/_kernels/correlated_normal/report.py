"""From a fit to the estimates of one market. What the data cannot determine is NaN."""

import math
from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, Ints, step
from fastdemand._kernels.correlated_normal.covariance import FULL
from fastdemand._kernels.correlated_normal.iteration import demand_sd
from fastdemand._kernels.correlated_normal.panel import (
    ABSENT,
    CENSORED,
    EXACT,
    UNOBSERVED,
    CellTerms,
    Panel,
    Parameters,
    Shocks,
)
from fastdemand._kernels.correlated_normal.start import PanelSurvey
from fastdemand._kernels.markets.censoring import FITTED, NO_DEMAND, THIN

# Columns of a market's findings, after the counts of each kind of series.
UNSPLIT, EXACT_FIT, FEW_DEPARTURES, UNPAIRED, UNEVEN_WEIGHTS = range(4, 9)
N_FINDINGS = 9


class SeriesEstimates(NamedTuple):
    # For each series.
    mean: Floats
    sd: Floats
    intercept: Floats
    weight: Floats
    # For each product.
    lost: Floats
    shock_sd: Floats
    error_sd: Floats
    # For each ordered pair of products.
    covariance: Floats
    correlation: Floats
    # For each covariate.
    effects: Floats


@step
def report_demand(
    panel: Panel,
    survey: PanelSurvey,
    fit: Parameters,
    cells: CellTerms,
    shocks: Shocks,
    lost: Floats,
    out: SeriesEstimates,
) -> None:
    """Report series and lost sales. `lost` is known for fitted censored cells, and is completed."""
    n_products, n_periods, n_departures = panel.sales.shape
    for product in range(n_products):
        out.lost[product] = 0.0
        for period in range(n_periods):
            series, index = (product, period), product * n_periods + period
            kind, state, sales = survey.kind[series], panel.state[series], panel.sales[series]
            fitted = kind == FITTED
            weight = panel.weights[series] if fitted else 0.0
            n_offered = effects = 0.0
            for departure in range(n_departures):
                cell = product, period, departure
                effect = sales[departure] - cells.net_sales[cell] if fitted else 0.0
                expected = fit.mean[series] + effect + weight * shocks.mean[product, departure]
                if state[departure] == UNOBSERVED or (state[departure] == CENSORED and not fitted):
                    lost[cell] = max(expected - sales[departure], 0.0)
                out.lost[product] += lost[cell]
                n_offered += state[departure] != ABSENT
                effects += effect * (state[departure] != ABSENT)
            out.intercept[index] = math.nan if kind == THIN else fit.mean[series]
            out.mean[index] = out.intercept[index] + effects / max(n_offered, 1.0)
            unfitted_sd = 0.0 if kind == NO_DEMAND else math.nan
            out.sd[index] = demand_sd(panel, fit, product, period) if fitted else unfitted_sd
            out.weight[index] = panel.weights[series]


@step
def _mark_seen(panel: Panel, seen: Floats) -> int:
    """Mark the departures with an exact cell on each shock. Returns the number of shocks seen."""
    n_products, n_periods, n_departures = panel.sales.shape
    seen.fill(0.0)
    n_shocks = 0
    for product in range(n_products):
        any_period = False
        for period in range(n_periods):
            if panel.used[product, period] and panel.weights[product, period] != 0.0:
                any_period = True
                for departure in range(n_departures):
                    if panel.state[product, period, departure] == EXACT:
                        seen[product, departure] = 1.0
        n_shocks += any_period
    return n_shocks


@step
def report_variances(
    panel: Panel,
    survey: PanelSurvey,
    fit: Parameters,
    structure: int,
    seen: Floats,
    out: SeriesEstimates,
    findings: Ints,
) -> None:
    """`seen` is scratch, by product and departure."""
    n_products, n_periods, n_departures = panel.sales.shape
    too_few = n_departures <= _mark_seen(panel, seen) and structure == FULL
    findings[FEW_DEPARTURES] = too_few
    for product in range(n_products):
        fitted = has_shock = False
        for period in range(n_periods):
            findings[survey.kind[product, period]] += 1
            fitted |= panel.used[product, period]
            has_shock |= panel.used[product, period] and panel.weights[product, period] != 0.0
        error = fit.error_variance[product]
        exact_fit = fitted and error < 2.0 * survey.error_floor[product]
        unsplit = fitted and survey.freedom[product] <= 0.0
        findings[UNSPLIT] += unsplit
        findings[EXACT_FIT] += exact_fit and not unsplit
        out.error_sd[product] = math.nan if unsplit or exact_fit or not fitted else math.sqrt(error)
        for other in range(product + 1):
            together = seen_other = 0.0
            for departure in range(n_departures):
                together += seen[product, departure] * seen[other, departure]
                seen_other += seen[other, departure]
            known = has_shock and seen_other > 0.0
            if other == product:
                known &= not unsplit
            elif known and structure == FULL:
                findings[UNPAIRED] += together < 3.0 and not too_few
                known = together >= 3.0 and not too_few
            covariance = fit.shock_covariance[product, other] if known else math.nan
            out.covariance[product * n_products + other] = covariance
            out.covariance[other * n_products + product] = covariance
        out.shock_sd[product] = math.sqrt(out.covariance[product * (n_products + 1)])
    for product in range(n_products):
        for other in range(n_products):
            pair, scale = product * n_products + other, out.shock_sd[product] * out.shock_sd[other]
            correlation = max(-1.0, min(1.0, out.covariance[pair] / scale))
            known = scale > 0.0 and math.isfinite(out.covariance[pair])
            out.correlation[pair] = (
                (1.0 if other == product else correlation) if known else math.nan
            )
