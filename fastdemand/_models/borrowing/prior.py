"""What the network says of a market before its own sales count, and the tables that hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import null_mask, one_array, text_array, to_arrow, to_floats
from fastdemand._base.text import place_in
from fastdemand._kernels.borrowing.calendar import FIRST_WEEKDAY, WEEK
from fastdemand._kernels.borrowing.records import RESPONSES, Priors
from fastdemand._kernels.sell_up.curve import CURVATURE_BOUNDS

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# The standard deviation of a parameter that stays at its mean, and of one about which nothing is
# known.
FIXED_SD, WIDE_SD = 1e-4, 2.5
_YEAR = 364
_LEVEL_SD = 100.0
# A market's party size has this variance about its group's, as a share of the square. The group's
# variance of shocks counts for this many departures.
_PARTY_SPREAD, _VARIANCE_WEIGHT, _OWN_VARIANCE_WEIGHT = 0.06, 30.0, 2.0


@dataclass(frozen=True, kw_only=True)
class Traits:
    """One row of the `prior` table. The defaults are for a market that borrows nothing."""

    # Of the sample that it was learned from.
    markets: int = 0
    sales: float = 0.0
    # Whether the curves, and the response to closures, are the network's and not wide bounds.
    has_curves: bool = False
    has_response: bool = False
    whole_sales: bool = True
    party_size: float = 1.0
    shock_variance: float = 0.1
    # The rise in log demand for a standard deviation of closures that other markets cause.
    crowding: float = 0.0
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
    # How far willingness to pay is from exponential: its constant and slope.
    response_curvature: float = 0.0
    response_curvature_slope: float = 0.0
    # The share of customers who would change flights for a lower fare.
    switching: float = 1.0
    # Gamma shapes of a market's own weekday factors and local level, and the level's daily decay.
    weekday_shape: float = 1e9
    level_shape: float = 1e9
    level_decay: float = 0.0
    # The network's level on its last date, that level's daily decay, and the variance of its dates.
    date_level: float = 1.0
    date_decay: float = 0.0
    date_variance: float = 0.0
    # How much of an early shock lasts, and the variance that comes after, in shock variances.
    persistence: float = 1.0
    later_variance: float = 0.0
    # Lost sales at the high and the low end of the share's interval, over those at its estimate.
    lost_sales_ratio_low: float = 1.0
    lost_sales_ratio_high: float = 1.0

    @property
    def curvatures(self) -> tuple[float, float, float]:
        return self.response_curvature, self.response_curvature_slope, 0.0


def _nothing(*shape: int) -> np.ndarray:
    return np.zeros(shape or 0)


@dataclass(frozen=True, kw_only=True)
class GroupPrior:
    traits: Traits
    # By slot, the log of demand: each product's constant, slope and bend, and each period's effect.
    products: np.ndarray = field(default_factory=lambda: _nothing(0, 3))
    periods: np.ndarray = field(default_factory=_nothing)
    # By slot of period: the network's own standard error of the response.
    response_se: np.ndarray = field(default_factory=_nothing)
    weekdays: np.ndarray = field(default_factory=lambda: np.ones(WEEK))
    # Sorted days since 1970, and the factor of each, its weekday's included.
    days: np.ndarray = field(default_factory=_nothing)
    factors: np.ndarray = field(default_factory=_nothing)

    def calendar(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factor of each day and its variance. A day may be NaN, or outside the history."""
        dated, traits = ~np.isnan(days), self.traits
        if not len(self.days) or not dated.any():
            return np.ones(len(days)), np.zeros(len(days))
        days = np.where(dated, days, 0.0)
        ahead = np.maximum(days - self.days[-1], 0.0)
        lasting = np.where(ahead > 0, traits.date_decay**ahead, 0.0)
        factor = self.weekdays[weekday_of(days)] * (1.0 + (traits.date_level - 1.0) * lasting)
        same_day = days - _YEAR * np.ceil(ahead / _YEAR)
        place = np.minimum(np.searchsorted(self.days, same_day), len(self.days) - 1)
        known = self.days[place] == same_day
        factor = np.where(dated, np.where(known, self.factors[place], factor), 1.0)
        return factor, np.where(known | ~dated, 0.0, traits.date_variance * (1.0 - lasting**2))

    def parameters(self) -> tuple[np.ndarray, np.ndarray]:
        """Means and standard deviations in the kernel's order, with a last slot for the unknown."""
        t, n_products = self.traits, len(self.products)
        unknown = self.products.mean(axis=0) if n_products else np.zeros(3)
        responses = (t.response, t.response_slope, t.response_bend)
        response_sds = (t.response_sd, t.response_slope_sd, t.response_bend_sd)
        means, sds = [], []
        for term, sd in enumerate((t.product_sd, t.slope_sd, t.bend_sd)):
            shared = t.curvatures[term], t.switching if term == 0 else 0.0
            means.append([*self.products[:, term], unknown[term], responses[term], *shared])
            own_sds = *[sd] * n_products, sd if term else WIDE_SD, response_sds[term]
            sds.append([*own_sds, FIXED_SD, FIXED_SD])
        means.insert(1, [*self.periods, self.periods.mean() if len(self.periods) else 0.0, 0.0])
        sds.insert(1, [*[t.period_sd] * len(self.periods), WIDE_SD, _LEVEL_SD])
        return np.concatenate(means), np.concatenate(sds)


@dataclass(frozen=True, kw_only=True)
class Prior:
    # The names of the slots. Periods are in order of time.
    product_slots: Sequence[str] = ()
    period_slots: Sequence[str] = ()
    # By name. The whole network's comes first, under None.
    groups: Mapping[str | None, GroupPrior]

    @property
    def network(self) -> GroupPrior:
        return self.groups[None]

    def trait(self, name: str) -> np.ndarray:
        """For each group."""
        return np.array([getattr(each.traits, name) for each in self.groups.values()])

    def rows_of(self, names: pa.Array) -> np.ndarray:
        """The place of each named group. One without a prior of its own has the network's."""
        return place_in(names, [name for name in self.groups if name is not None]) + 1

    def calendar(self, group: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`GroupPrior.calendar`, with a group for each day."""
        factor, variance = self.network.calendar(days)
        for place, prior in list(enumerate(self.groups.values()))[1:]:
            own = group == place
            factor[own], variance[own] = prior.calendar(days[own])
        return factor, variance

    def curvature(self, group: np.ndarray, time: np.ndarray) -> np.ndarray:
        """For some periods, given each one's group and its place in time."""
        terms = np.array([each.traits.curvatures for each in self.groups.values()])
        curvature = (terms[group] * time_basis(time)).sum(axis=1)
        return np.asarray(np.clip(curvature, *CURVATURE_BOUNDS))

    def for_kernel(self) -> Priors:
        means, sds = zip(*(each.parameters() for each in self.groups.values()), strict=True)
        learned = self.trait("markets") > 0
        return Priors(
            n_product_slots=len(self.product_slots) + 1,
            n_period_slots=len(self.period_slots) + 1,
            mean=np.array(means),
            precision=np.array(sds) ** -2,
            has_curves=self.trait("has_curves"),
            party=self.trait("party_size"),
            party_spread=np.where(learned, _PARTY_SPREAD, 0.0),
            variance=self.trait("shock_variance"),
            variance_weight=np.where(learned, _VARIANCE_WEIGHT, _OWN_VARIANCE_WEIGHT),
            weekday_shape=self.trait("weekday_shape"),
            level_shape=self.trait("level_shape"),
            level_decay=self.trait("level_decay"),
            crowding=self.trait("crowding"),
        )

    def tables(self) -> dict[str, pa.Table]:
        rows = [
            asdict(each.traits) | dict(zip(WEEKDAYS, each.weekdays, strict=True))
            for each in self.groups.values()
        ]
        kinds = {each.name: each.type for each in fields(Traits)}
        traits = {
            name: to_arrow(np.array([row[name] for row in rows], kinds.get(name, float)))
            for name in rows[0]
        }
        groups = list(self.groups.values())
        calendars = [
            {
                "departure": to_arrow(each.days.astype(np.int32)).view(pa.date32()),
                "factor": to_arrow(each.factors),
            }
            for each in groups
        ]
        return {
            "prior": pa.table({"group": self._names(np.arange(len(groups))), **traits}),
            "prior_curves": self._stacked([self._curves(each) for each in groups]),
            "calendar": self._stacked(calendars),
        }

    def _names(self, places: np.ndarray) -> pa.Array:
        names = text_array([name or "" for name in self.groups])
        return names.take(to_arrow(places, valid=places > 0))

    def _stacked(self, parts: list[dict[str, pa.Array]]) -> pa.Table:
        table = pa.concat_tables(map(pa.table, parts))
        sizes = [len(next(iter(part.values()))) for part in parts]
        return table.add_column(0, "group", self._names(np.repeat(np.arange(len(parts)), sizes)))

    def _curves(self, prior: GroupPrior) -> dict[str, pa.Array]:
        n_products, n_periods = len(self.product_slots), len(self.period_slots)
        is_product = np.arange(n_products + n_periods) < n_products

        def of_products(values: np.ndarray) -> pa.Array:
            return to_arrow(np.append(values, np.zeros(n_periods)), valid=is_product)

        return {
            "role": text_array(["product"] * n_products + ["period"] * n_periods),
            "key": text_array([*self.product_slots, *self.period_slots]),
            "log_demand": to_arrow(np.append(prior.products[:, 0], prior.periods)),
            "slope": of_products(prior.products[:, 1]),
            "bend": of_products(prior.products[:, 2]),
            "response_se": to_arrow(
                np.append(np.zeros(n_products), prior.response_se), ~is_product
            ),
        }


def prior_from(traits: pa.Table, curves: pa.Table, calendar: pa.Table) -> Prior:
    """The inverse of `Prior.tables`."""
    groups = {}
    for row in traits.to_pylist():
        own, dates = _rows_of(curves, row["group"]), _rows_of(calendar, row["group"])
        is_product = place_in(one_array(own["role"]), ["product"]) == 0
        terms = np.column_stack([to_floats(own[name]) for name in ("log_demand", "slope", "bend")])
        groups[row["group"]] = GroupPrior(
            traits=Traits(**{f.name: row[f.name] for f in fields(Traits) if f.name in row}),
            products=terms[is_product],
            periods=terms[~is_product, 0],
            response_se=to_floats(own["response_se"])[~is_product],
            weekdays=np.array([row[name] for name in WEEKDAYS]),
            days=to_floats(dates["departure"]),
            factors=to_floats(dates["factor"]),
        )
    keys, n_products = own["key"].to_pylist(), int(is_product.sum())
    return Prior(product_slots=keys[:n_products], period_slots=keys[n_products:], groups=groups)


def _rows_of(table: pa.Table, group: str | None) -> pa.Table:
    names = one_array(table["group"])
    return table.filter(
        to_arrow(null_mask(names) if group is None else place_in(names, [group]) == 0)
    )


def weekday_of(days: np.ndarray) -> np.ndarray:
    """From 0 for Monday."""
    return (days.astype(np.int64) + FIRST_WEEKDAY) % WEEK


def term_places(n_product_slots: int, n_period_slots: int) -> np.ndarray:
    """In the kernel's order, the places of each term's constant, slope and bend, by rows."""
    n_terms = n_product_slots + RESPONSES
    firsts = 0, n_terms + n_period_slots + 1, 2 * n_terms + n_period_slots + 1
    return np.arange(n_terms)[:, None] + firsts


def time_basis(time: np.ndarray) -> np.ndarray:
    """What a constant, a slope and a bend are multiplied by, with a row for each time."""
    return np.column_stack([np.ones(len(time)), time, time**2 - 1 / 3])
