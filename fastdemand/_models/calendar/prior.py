"""What the network says of the calendar, and the tables and manifest key that hold it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, one_array, text_array, to_arrow, to_floats
from fastdemand._base.text import place_in
from fastdemand._batches.batch import MarketBatch
from fastdemand._models.calendar.dates import as_dates
from fastdemand._models.calendar.events import Events, events_of
from fastdemand._models.calendar.network import NO_NETWORK, NetworkFactors
from fastdemand._models.calendar.trends import Smoothing
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.network import Groups

KEY = "calendar"


@dataclass(frozen=True, kw_only=True)
class CalendarPrior:
    """With the defaults, each market stands on its own history."""

    smoothing: Smoothing = field(default_factory=Smoothing)
    # By the name of a group. The whole network's is under None.
    factors: Mapping[str | None, NetworkFactors] = field(default_factory=dict)
    events: Events | None = None
    # The columns that name groups, and each market's group. A result holds only the former.
    group_columns: tuple[str, ...] = ()
    groups: Groups | None = None
    date_order: str | None = None

    def group_names(self, batch: MarketBatch) -> pa.Array:
        if self.groups is None:
            return pa.nulls(len(batch), pa.string())
        places = self.groups.of(batch)
        return text_array(self.groups.names).take(to_arrow(places, valid=places >= 0))

    def network(self, groups: pa.Array, market: np.ndarray, days: np.ndarray) -> np.ndarray:
        """The factor of each departure, and its variance. `groups` has a name for each market."""
        both = np.array(self.factors.get(None, NO_NETWORK).on(days))
        if names := [name for name in self.factors if name is not None]:
            group = np.append(place_in(groups, names), -1)[market]
            for place in np.unique(group[group >= 0]):
                both[:, group == place] = self.factors[names[place]].on(days[group == place])
        return both

    def scopes(self, keys: pa.Table, groups: pa.Array) -> pa.Table:
        """For each market, every column by which an event may name it."""
        columns = {name: keys[name] for name in keys.column_names}
        parts = pc.split_pattern(groups, "/", max_splits=max(len(self.group_columns) - 1, 0))
        for place, name in enumerate(self.group_columns):
            part = pc.list_slice(parts, place, place + 1, return_fixed_size_list=True)
            columns.setdefault(name, pc.list_element(part, 0))
        return pa.table(columns)

    def keys(self) -> dict[str, Any]:
        return {KEY: asdict(self.smoothing) | {"groups": self.group_columns}}

    def tables(self) -> dict[str, pa.Table]:
        tables = {} if self.events is None else {"events": self.events.table()}
        parts = [
            by_date(name, each.first + np.arange(len(each.factor)), each.factor, each.variance)
            for name, each in self.factors.items()
        ]
        return tables | ({"calendar_forecast": pa.concat_tables(parts)} if parts else {})


def by_date(group: str | None, days: np.ndarray, *figures: np.ndarray) -> pa.Table:
    names = text_array([group or ""]).take(
        to_arrow(np.zeros(len(days), np.int8), valid=np.full(len(days), group is not None))
    )
    columns = dict(zip(("factor", "variance"), map(to_arrow, figures), strict=False))
    return pa.table({"group": names, "departure": as_dates(days), **columns})


def stored_prior(result: Estimates) -> CalendarPrior:
    """The inverse of `keys` and `tables`."""
    settings = dict(result.manifest.get(KEY, {}))
    group_columns = tuple(settings.pop("groups", ()))
    if settings:
        settings["filters"] = tuple(map(tuple, settings["filters"]))
    factors, table = {}, result.calendar_forecast
    if table is not None:
        groups = one_array(table["group"])
        days, factor, variance = (to_floats(table[n]) for n in ("departure", "factor", "variance"))
        for name in groups.unique().to_pylist():
            own = null_mask(groups) if name is None else place_in(groups, [name]) == 0
            factors[name] = NetworkFactors(days[own][0], factor[own], variance[own])
    return CalendarPrior(
        smoothing=Smoothing(**settings),
        factors=factors,
        events=events_of([result.events]),
        group_columns=group_columns,
    )
