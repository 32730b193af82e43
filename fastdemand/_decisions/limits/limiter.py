"""The stages of setting limits. `protect` runs them on a whole result, and a job on portions."""

from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from fastdemand._decisions.fares import ProductFares
from fastdemand._decisions.limits.inventory import Inventory
from fastdemand._decisions.limits.legs import nest_legs
from fastdemand._decisions.limits.loads import leg_loads
from fastdemand._decisions.limits.nesting import Nests
from fastdemand._decisions.limits.products import Departures, open_products
from fastdemand._decisions.limits.routing import LocalFares, local_fares, route
from fastdemand._decisions.limits.settings import LimitSettings
from fastdemand._decisions.limits.table import limits_table
from fastdemand._input.side_tables.itineraries import Itineraries
from fastdemand._results.result import Result


class NestedLimits(NamedTuple):
    # The keys of each departure that has seats of its own, and of each of its classes.
    departures: pa.Table
    rows: dict[str, pa.Array]
    nests: Nests


@dataclass(frozen=True)
class Limiter:
    inventory: Inventory
    settings: LimitSettings

    @property
    def paths(self) -> Itineraries:
        assert self.inventory.paths is not None
        return self.inventory.paths

    def by_market(self, result: Result, departures: Departures) -> NestedLimits:
        priced = self.inventory.priced(result, self.settings)
        outlook, nests = open_products(priced, departures)
        return NestedLimits(outlook.keys, outlook.row_keys(priced.layout), nests)

    def local_fares(self, result: Result) -> pa.Table:
        prices = ProductFares(result, self.inventory.fares).on()
        return local_fares(route(self.paths, result.products), prices.fare)

    def loads(self, result: Result, departures: Departures, local: LocalFares) -> pa.Table:
        priced = self.inventory.priced(result, self.settings)
        return leg_loads(priced, departures, self.paths, local, self.inventory.cabin)

    def by_leg(self, loads: pa.Table) -> NestedLimits:
        return NestedLimits(*nest_legs(loads, self.paths))

    def table(self, nested: NestedLimits) -> pa.Table:
        seats = self.inventory.capacities.of(nested.departures)
        return limits_table(nested.rows, nested.nests, seats, self.settings)
