"""What the network says of a market before its own sales count, and the tables that hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import null_mask, one_array, text_array, to_arrow, to_floats
from fastdemand._base.text import place_in
from fastdemand._batches.batch import MarketBatch
from fastdemand._models.common.network import Groups
from fastdemand._models.common.ranges import INTERVAL

# The standard deviation of a parameter that stays at its mean, and of one about which nothing is
# known.
FIXED_SD, WIDE_SD = 1e-4, 2.5
# A market's party size has this variance about its group's, as a share of the square.
_PARTY_VARIANCE = 0.06
# Released columns of `prior` for a calendar that is now the time model's. These say "none".
_NO_CALENDAR = {
    **dict.fromkeys(("weekday_shape", "level_shape"), 1e9),
    **dict.fromkeys(("level_decay", "date_decay", "date_variance"), 0.0),
    **dict.fromkeys(("date_level", "monday", "tuesday", "wednesday", "thursday"), 1.0),
    **dict.fromkeys(("friday", "saturday", "sunday"), 1.0),
}
# A prior without `lost_sales_error` was fitted to the classes that sold. Such fits missed the lost
# sales of simulated hubs by this share, as a root mean square.
_UNSTATED_ERROR = 0.45


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    """One row of the `prior` table. The defaults are for a market that borrows nothing."""

    # Of the sample that it was learned from.
    markets: int = 0
    sales: float = 0.0
    # Whether the curves, and the response to closures, are the network's and not wide bounds.
    has_curves: bool = False
    has_response: bool = False
    whole_sales: bool = True
    # Whether classes reopen only as a window starts.
    is_reset: bool = False
    party_size: float = 1.0
    shock_variance: float = 0.1
    # The rise in log demand for a standard deviation of closures that other markets cause, and the
    # standard deviations of closure that one party causes.
    crowding: float = 0.0
    closure_per_party: float = 0.0
    # The share of the closures' spread that the sales in the history account for.
    visible_traffic: float = 1.0
    # How markets differ from the curves.
    product_sd: float = WIDE_SD
    period_sd: float = WIDE_SD
    slope_sd: float = 1.0
    bend_sd: float = 0.7
    # Log beta or the market share: its constant, slope and bend, and how markets differ in each.
    response: float = 0.0
    response_slope: float = 0.0
    response_bend: float = 0.0
    response_sd: float = FIXED_SD
    response_slope_sd: float = FIXED_SD
    response_bend_sd: float = FIXED_SD
    # The network's own standard error of that constant.
    response_se: float = 0.0
    # What a party's sale tells of it, as a precision, and the rise in the log of lost sales for a
    # rise of 1 in it.
    response_information: float = 0.0
    response_elasticity: float = 0.0
    # How far willingness to pay is from exponential: its constant and slope.
    response_curvature: float = 0.0
    response_curvature_slope: float = 0.0
    # Where closures are nested, totals have a response of their own. It is the above less these.
    is_nested: bool = False
    response_gap: float = 0.0
    response_slope_gap: float = 0.0
    response_bend_gap: float = 0.0
    response_curvature_gap: float = 0.0
    response_curvature_slope_gap: float = 0.0
    switching_gap: float = 0.0
    # How far a market's log beta strays for each 1 that its totals' does.
    response_gain: float = 1.0
    # The share of customers who would change flights for a lower fare.
    switching: float = 1.0
    # How much of an early shock lasts, and the variance that comes after, in shock variances.
    persistence: float = 1.0
    later_variance: float = 0.0
    # The standard error that all markets' lost sales have in common, as a share of them.
    lost_sales_error: float = 0.0


def _nothing(*shape: int) -> np.ndarray:
    return np.zeros(shape or 0)


@dataclass(frozen=True, kw_only=True)
class GroupPrior:
    hyper: Hyperparameters
    # By slot, the log of demand: each product's constant, slope and bend, and each period's effect.
    products: np.ndarray = field(default_factory=lambda: _nothing(0, 3))
    periods: np.ndarray = field(default_factory=_nothing)
    # By slot of period: the network's own standard error of the response.
    response_se: np.ndarray = field(default_factory=_nothing)


class MarketPriors(NamedTuple):
    # Products by terms.
    product_mean: np.ndarray
    product_sd: np.ndarray
    # For each period.
    period_mean: np.ndarray
    # For each market.
    period_sd: np.ndarray
    party: np.ndarray
    party_variance: np.ndarray
    is_nested: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Prior:
    # The names of the slots. Periods are in order of time.
    product_slots: Sequence[str] = ()
    period_slots: Sequence[str] = ()
    # By name. The whole network's comes first, under None.
    groups: Mapping[str | None, GroupPrior]

    @property
    def network(self) -> Hyperparameters:
        return self.groups[None].hyper

    def by_group(self, name: str) -> np.ndarray:
        return np.array([getattr(each.hyper, name) for each in self.groups.values()])

    def rows_of(self, names: pa.Array) -> np.ndarray:
        """The place of each named group. One without a prior of its own has the network's."""
        return place_in(names, [name for name in self.groups if name is not None]) + 1

    def names_of(self, rows: np.ndarray) -> pa.Array:
        names = text_array([name or "" for name in self.groups])
        return names.take(to_arrow(rows, valid=rows > 0))

    def slot_means(self, kind: str) -> np.ndarray:
        """Groups by slots of `products` or `periods`, with a last slot for unknown keys."""
        means = np.array([getattr(each, kind) for each in self.groups.values()])
        unknown = means.sum(axis=1, keepdims=True) / max(means.shape[1], 1)
        return np.concatenate([means, unknown], axis=1)

    def party_variance(self) -> np.ndarray:
        return np.where(self.by_group("markets") > 0, _PARTY_VARIANCE, 0.0)

    def tables(self) -> dict[str, pa.Table]:
        kinds = {each.name: each.type for each in fields(Hyperparameters)}
        rows = [asdict(each.hyper) | _NO_CALENDAR for each in self.groups.values()]
        columns = {
            name: np.array([row[name] for row in rows], kinds.get(name, float)) for name in rows[0]
        }
        reach = INTERVAL * columns["lost_sales_error"]
        columns["lost_sales_ratio_low"] = np.maximum(1.0 - reach, 0.0)
        columns["lost_sales_ratio_high"] = 1.0 + reach
        groups = np.arange(len(rows))
        curves = pa.concat_tables(map(self._curves, self.groups.values()))
        return {
            "prior": pa.table(
                {"group": self.names_of(groups)}
                | {name: to_arrow(each) for name, each in columns.items()}
            ),
            "prior_curves": curves.add_column(
                0, "group", self.names_of(np.repeat(groups, len(curves) // len(rows)))
            ),
        }

    def _curves(self, prior: GroupPrior) -> pa.Table:
        n_products, n_periods = len(self.product_slots), len(self.period_slots)
        is_product = np.arange(n_products + n_periods) < n_products

        def of_products(values: np.ndarray) -> pa.Array:
            return to_arrow(np.append(values, np.zeros(n_periods)), valid=is_product)

        return pa.table(
            {
                "role": text_array(["product"] * n_products + ["period"] * n_periods),
                "key": text_array([*self.product_slots, *self.period_slots]),
                "log_demand": to_arrow(np.append(prior.products[:, 0], prior.periods)),
                "slope": of_products(prior.products[:, 1]),
                "bend": of_products(prior.products[:, 2]),
                "response_se": to_arrow(
                    np.append(np.zeros(n_products), prior.response_se), ~is_product
                ),
            }
        )


@dataclass(frozen=True)
class FittedPrior:
    prior: Prior
    groups: Groups | None = None

    def rows_of(self, batch: MarketBatch) -> np.ndarray:
        """Each market's place among the prior's groups."""
        if self.groups is None:
            return np.zeros(len(batch), np.intp)
        rows = np.append(self.prior.rows_of(text_array(self.groups.names)), 0)
        return rows[self.groups.of(batch)].astype(np.intp)


def prior_from(hyperparameters: pa.Table, curves: pa.Table) -> Prior:
    """The inverse of `Prior.tables`."""
    groups = {}
    for row in hyperparameters.to_pylist():
        if "lost_sales_error" not in row:
            # Its crowding was measured on another scale.
            row |= {"lost_sales_error": _UNSTATED_ERROR * row["has_response"], "crowding": 0.0}
            # So that each market has a response of its own, as it had.
            row |= {"response_information": 1.0}
        names = one_array(curves["group"])
        group = row["group"]
        own = curves.filter(
            to_arrow(null_mask(names) if group is None else place_in(names, [group]) == 0)
        )
        is_product = place_in(one_array(own["role"]), ["product"]) == 0
        terms = np.column_stack([to_floats(own[name]) for name in ("log_demand", "slope", "bend")])
        groups[group] = GroupPrior(
            hyper=Hyperparameters(
                **{f.name: row[f.name] for f in fields(Hyperparameters) if f.name in row}
            ),
            products=terms[is_product],
            periods=terms[~is_product, 0],
            response_se=to_floats(own["response_se"])[~is_product],
        )
    keys, n_products = own["key"].to_pylist(), int(is_product.sum())
    return Prior(product_slots=keys[:n_products], period_slots=keys[n_products:], groups=groups)


def time_basis(time: np.ndarray) -> np.ndarray:
    """What a constant, a slope and a bend are multiplied by, with a row for each time."""
    return np.column_stack([np.ones(len(time)), time, time**2 - 1 / 3])
