"""What the two normal models share: settings, statuses and the notes on their series."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from fastdemand._models.base import Ability, Model
from fastdemand._settings import require, setting
from fastdemand._status import INVALID, NO_DATA, NOT_CONVERGED, NOT_IDENTIFIED, OK

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

    from fastdemand._batches.batch import MarketBatch
    from fastdemand._batches.fit import Columns, Fit
    from fastdemand._kernels.markets.censoring import Spread


@dataclass(frozen=True, kw_only=True)
class NormalModel(Model):
    _abilities = frozenset({Ability.NORMAL_SERIES})

    closed_zero: Literal["unobserved", "censored"] = setting(
        "unobserved",
        "What a row closed throughout with no sales says: nothing, or that demand was above 0.",
    )
    tolerance: float = setting(1e-6, "Stop when no estimate moves by more than this, relatively.")
    max_iterations: int = setting(1000, "Give up after this many iterations.")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            0.0 < self.tolerance < 1.0,
            f"tolerance is {self.tolerance}. Give a number above 0 and below 1, such as 1e-6.",
        )
        require(
            1 <= self.max_iterations < 2**31,
            f"max_iterations is {self.max_iterations}. Give a number from 1 to 2**31 - 1.",
        )

    def _fit_warnings(self, sums: Mapping[str, float]) -> list[str]:
        from fastdemand._models.common.guard import run_warnings

        return run_warnings(sums)

    def _obstacles(self, batch: MarketBatch) -> dict[str, np.ndarray]:
        from fastdemand._kernels.markets.censoring import MIN_EXACT

        return {"too few uncensored departures": _most_uncensored(batch) < MIN_EXACT}

    def _plotting_chances(self, exact: np.ndarray) -> np.ndarray:
        """For a series' sorted values, the probabilities at which a normal plot shows them."""
        return rank_chances(exact, offset=0.5)

    def _judge(
        self,
        batch: MarketBatch,
        kinds: np.ndarray,
        demand: np.ndarray,
        converged: np.ndarray,
        *unknowns: pa.Array,
    ) -> tuple[np.ndarray, pa.Array]:
        """Each market's status and message. `unknowns` are notes on further null estimates."""
        import numpy as np

        from fastdemand._base.arrays import null_mask
        from fastdemand._base.messages import join_notes, note
        from fastdemand._kernels.markets.censoring import CONSTANT, FITTED, NO_DEMAND, THIN

        thin, constant = kinds[:, THIN], kinds[:, CONSTANT]
        estimated = kinds[:, FITTED] + constant
        total = estimated + thin + kinds[:, NO_DEMAND]
        unsold = (demand == 0.0) & (total > thin)
        empty = unsold | (estimated == 0)
        unknown = join_notes(
            note(
                (thin > 0) & ~unsold,
                *(thin, " of ", total, " series have too few uncensored values to fit: "),
                "they have no mean or sd, and count at their sales.",
            ),
            note(
                (constant > 0) & ~unsold,
                *(constant, " of ", total, " series never vary: they have a mean but no sd."),
            ),
            *unknowns,
        )
        unsettled = ~converged & ~empty
        status = np.select(
            [empty, unsettled, ~null_mask(unknown)], [NO_DATA, NOT_CONVERGED, NOT_IDENTIFIED], OK
        )
        return status, join_notes(
            note(unsettled, f"Still moving at max_iterations = {self.max_iterations}: raise it."),
            note(unsold, "Nothing was sold."),
            unknown,
        )


def add_sales(batch: MarketBatch, lost: np.ndarray) -> tuple[Columns, np.ndarray]:
    """Sales and demand by product, and demand by market: sales to the last bit if none is lost."""
    import numpy as np

    from fastdemand._base.arrays import sums_between
    from fastdemand._kernels.markets.totals import sum_by_product

    sales = np.empty(len(lost))
    sum_by_product(batch.grid, batch.grid.sales, sales)
    demand = sales + lost
    return {"sales": sales, "demand": demand}, sums_between(demand, batch.offsets("product"))


def new_spread(batch: MarketBatch) -> Spread:
    from fastdemand._kernels.markets.censoring import Spread

    return Spread(*(batch.blank("market") for _ in Spread._fields))


def without_unfitted(batch: MarketBatch, fit: Fit) -> Fit:
    """Null every estimate of the markets that have no data or are invalid."""
    import numpy as np

    unfitted = (fit.status == NO_DATA) | (fit.status == INVALID)
    if not unfitted.any():
        return fit
    parts = [(fit.markets, unfitted)]
    for columns, kind in ((fit.products, "product"), (fit.periods, "series"), (fit.cells, "cell")):
        if columns:
            parts.append((columns, np.repeat(unfitted, np.diff(batch.offsets(kind)))))
    parts += [(table.columns, unfitted[table.market]) for table in fit.extra.values()]
    for columns, rows in parts:
        for name, values in columns.items():
            if name != "sales" and isinstance(values, np.ndarray) and values.dtype.kind == "f":
                values[rows] = np.nan
    return fit


def _most_uncensored(batch: MarketBatch) -> np.ndarray:
    """For each market, the most departures on which any one product was open in one period."""
    import numpy as np

    at = batch.locate(np.flatnonzero(batch.grid.availability == 1.0))
    market = at["market"]
    product, period = (at[role] - batch.offsets(role)[market] for role in ("product", "period"))
    n_periods = np.diff(batch.offsets("period"))[market]
    series = batch.offsets("series")[market] + product * n_periods + period
    counts = np.bincount(series, minlength=batch.size("series"))
    return np.maximum.reduceat(counts, batch.offsets("series")[:-1])


def rank_chances(exact: np.ndarray, offset: float) -> np.ndarray:
    """Exact values skip past censored ones by Johnson's rule, which keep their plain rank."""
    import numpy as np

    size = len(exact)
    at_risk = (size - np.arange(size))[exact]
    ranks = np.arange(1.0, size + 1)
    ranks[exact] = (size + 1) * (1 - np.cumprod(at_risk / (at_risk + 1)))
    return (ranks - offset) / (size + 1 - 2 * offset)
