"""Correlated-normal: demand that shares a shock across the periods and products of a departure."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

from fastdemand._batches.rules import Rule
from fastdemand._errors import InputError
from fastdemand._models.normal import NormalModel, add_sales, new_spread, without_unfitted
from fastdemand._settings import require, setting
from fastdemand._status import INVALID

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.fit import ExtraTable, Fit
    from fastdemand._kernels.correlated_normal.markets import Columns
    from fastdemand._kernels.correlated_normal.report import Estimates

# In `covariances`, the key columns of a pair's second product start with this.
OTHER = "other_"


@dataclass(frozen=True, kw_only=True)
class CorrelatedNormal(NormalModel):
    """Demand is a mean for the product and period, plus a departure's shock, plus an error.

    The shock has a part for each product, and lasts through the departure's periods.
    """

    _kind: ClassVar[str] = "correlated-normal"

    method: Literal["ml", "paper"] = setting(
        "ml", "Approximate maximum likelihood, or the published iteration."
    )
    shocks: Literal["full", "diagonal", "equicorrelated"] = setting(
        "full", "How the shocks of products are correlated: freely, not at all, or all alike."
    )
    errors: Literal["equal", "per-product"] = setting(
        "equal", "One error variance for the market, or one for each product."
    )
    covariates: tuple[str, ...] = setting(
        (), "A numeric column that moves mean demand; repeat for more."
    )
    shock_weights: str | None = setting(
        None, "Column with the weight of the shock in each product and period. Default: 1."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            len(set(self.covariates)) == len(self.covariates),
            f"covariates is {self.covariates!r}. Name each column once.",
        )

    def _rules(self, roles: Collection[str]) -> dict[str, Rule]:
        weights = () if self.shock_weights is None else (self.shock_weights,)
        return dict.fromkeys((*self.covariates, *weights), Rule.FINITE_WHERE_OPEN)

    def _columns(self, batch: MarketBatch) -> Columns:
        import numpy as np

        from fastdemand._kernels.correlated_normal.markets import Columns

        covariates = np.array([batch.values[name] for name in self.covariates], float)
        weights = () if self.shock_weights is None else batch.values[self.shock_weights]
        shape = len(self.covariates), batch.size("cell")
        return Columns(covariates.reshape(shape), np.array(weights, float))

    def _fit(self, batch: MarketBatch, detail: bool) -> Fit:
        import numpy as np
        import pyarrow.compute as pc

        from fastdemand._base.arrays import offsets_from, to_arrow
        from fastdemand._base.messages import note
        from fastdemand._batches.fit import Fit
        from fastdemand._kernels.correlated_normal import report
        from fastdemand._kernels.correlated_normal.iteration import Extras, Settings
        from fastdemand._kernels.correlated_normal.markets import Summary, fit_markets
        from fastdemand._kernels.markets.censoring import FITTED

        settings = Settings(
            self.closed_zero == "censored",
            self.tolerance,
            self.max_iterations,
            ("full", "diagonal", "equicorrelated").index(self.shocks),
            self.errors == "equal",
        )
        extras = Extras(published=self.method == "paper")
        plain = not (extras.published or self.covariates or self.shocks == "equicorrelated")
        pair_offsets = offsets_from(np.diff(batch.offsets("product")) ** 2)
        inputs = batch.grid, self._columns(batch), settings
        out, errors = self._blank_estimates(batch, pair_offsets[-1]), None
        summary = Summary(
            np.zeros((len(batch), report.N_FINDINGS), np.int64),
            np.zeros(len(batch), np.int32),
            np.zeros(len(batch), bool),
            batch.blank("market"),
        )
        cell_demand = np.empty(batch.size("cell") if detail else 0)
        fit_markets(*inputs, None if plain else extras, pair_offsets, out, summary, cell_demand)

        findings = summary.findings
        by_product, demand = add_sales(batch, out.lost)
        unknowns = self._unknowns(findings, out.effects)
        status, message = self._judge(batch, findings, demand, summary.converged, *unknowns)
        uneven = findings[:, report.UNEVEN_WEIGHTS] > 0
        fault = f"{self.shock_weights!r} must be the same on every row of a product and period."
        bounded = (findings[:, FITTED] > 0) & (findings[:, report.EXACT_FIT] == 0)
        fit = Fit(
            np.where(uneven, INVALID, status),
            pc.if_else(to_arrow(uneven), note(uneven, fault), message),
            markets={
                "demand": demand,
                "iterations": summary.iterations,
                "log_likelihood": np.where(bounded, summary.log_likelihood, np.nan),
                "error_sd": _root_mean_square(out.error_sd, batch.offsets("product")),
            },
            products=by_product | {"shock_sd": out.shock_sd, "error_sd": out.error_sd},
            periods={"mean": out.mean, "sd": out.sd},
            cells={"demand": cell_demand} if detail else {},
        )
        if self.covariates:
            fit.periods["intercept"] = out.intercept
        if self.shock_weights is not None:
            fit.periods["shock_weight"] = out.weight
        if self.bootstrap:
            from fastdemand._kernels.correlated_normal.bootstrap import bootstrap_markets

            errors, spread = self._blank_estimates(batch, pair_offsets[-1]), new_spread(batch)
            seeds = batch.seeds(self.seed)
            bootstrap_markets(*inputs, extras, pair_offsets, seeds, self.bootstrap, errors, spread)
            for estimate, error in zip(out, errors, strict=True):
                error[np.isnan(estimate)] = np.nan
            fit.markets |= spread._asdict()
            fit.products |= {"shock_sd_se": errors.shock_sd, "error_sd_se": errors.error_sd}
            fit.periods |= {"mean_se": errors.mean, "sd_se": errors.sd}
        fit.extra["covariances"] = _covariances(batch, pair_offsets, out, errors)
        fit.extra["parameters"] = self._parameters(len(batch), out, errors)
        return without_unfitted(batch, fit)

    def _blank_estimates(self, batch: MarketBatch, n_pairs: int) -> Estimates:
        import numpy as np

        from fastdemand._kernels.correlated_normal.report import Estimates

        sizes = 4 * [batch.size("series")] + 3 * [batch.size("product")] + 2 * [n_pairs]
        sizes.append(len(batch) * len(self.covariates))
        return Estimates._make(np.full(size, np.nan) for size in sizes)

    def _unknowns(self, findings: np.ndarray, effects: np.ndarray) -> list[pa.Array]:
        import numpy as np

        from fastdemand._base.messages import note
        from fastdemand._kernels.correlated_normal import report
        from fastdemand._kernels.markets.censoring import FITTED

        unknown = np.isnan(effects).reshape(len(findings), len(self.covariates))
        return [
            note(
                findings[:, report.FEW_DEPARTURES] > 0,
                "Covariances between products need more departures than products: "
                "add history, or set shocks to equicorrelated or diagonal.",
            ),
            note(
                findings[:, report.UNPAIRED] > 0,
                findings[:, report.UNPAIRED],
                " pairs of products were open in the same departure too seldom for a covariance.",
            ),
            note(
                findings[:, report.UNSPLIT] > 0,
                *("For ", findings[:, report.UNSPLIT], " products, too few departures have "),
                "several uncensored periods to tell the shock from the error.",
            ),
            note(
                findings[:, report.EXACT_FIT] > 0,
                *("For ", findings[:, report.EXACT_FIT], " products, means and shocks "),
                "explain sales exactly, which leaves no error to measure.",
            ),
            *(
                note(
                    unknown[:, place] & (findings[:, FITTED] > 0),
                    f"{name!r} has no estimate: on open rows of a product and period it never "
                    "varies, or only with other covariates.",
                )
                for place, name in enumerate(self.covariates)
            ),
        ]

    def _parameters(self, n_markets: int, out: Estimates, errors: Estimates | None) -> ExtraTable:
        import numpy as np

        from fastdemand._base.arrays import text_array, to_arrow
        from fastdemand._batches.fit import ExtraTable

        market, place = np.indices((n_markets, len(self.covariates))).reshape(2, -1)
        columns = {
            "parameter": text_array(self.covariates).take(to_arrow(place)),
            "estimate": out.effects,
            "se": np.full(len(place), np.nan) if errors is None else errors.effects,
        }
        return ExtraTable(market, columns)


def _root_mean_square(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    import numpy as np

    from fastdemand._base.arrays import sums_between

    known = np.isfinite(values)
    squares = sums_between(np.where(known, values**2, 0.0), offsets)
    with np.errstate(invalid="ignore"):
        return np.sqrt(squares / sums_between(known.astype(float), offsets))


def _covariances(
    batch: MarketBatch, pair_offsets: np.ndarray, out: Estimates, errors: Estimates | None
) -> ExtraTable:
    import numpy as np

    from fastdemand._base.arrays import owners, to_arrow
    from fastdemand._batches.fit import ExtraTable

    market, starts = owners(pair_offsets), batch.offsets("product")
    pair = np.divmod(np.arange(len(market)) - pair_offsets[market], np.diff(starts)[market])
    keys = batch.keys("product")
    columns = {
        prefix + name: values.take(to_arrow(starts[market] + place))
        for prefix, place in zip(("", OTHER), pair, strict=True)
        for name, values in keys.items()
    }
    estimates = {"covariance": out.covariance, "correlation": out.correlation}
    if errors is not None:
        estimates |= {"covariance_se": errors.covariance, "correlation_se": errors.correlation}
    if len(columns | estimates) < 2 * len(keys) + len(estimates):
        raise InputError(
            f"The product columns {', '.join(keys)} clash with those of the covariances table. "
            "Rename them."
        )
    return ExtraTable(market, columns | estimates)
