"""The ladders and links of some markets, from a fit or from a table."""

from typing import NamedTuple

import pyarrow as pa

from fastdemand._decisions.bids.from_result import fitted_trips
from fastdemand._decisions.bids.from_table import DemandTable
from fastdemand._decisions.bids.links import link_table
from fastdemand._decisions.bids.network import Pricing
from fastdemand._decisions.limits.leg_dates import LegDates, widened
from fastdemand._decisions.limits.products import Departures
from fastdemand._decisions.limits.routing import route
from fastdemand._input.side_tables.indexed import distinct_rows
from fastdemand._input.side_tables.itineraries import Itineraries
from fastdemand._results.result import Result


class NetworkDemand(NamedTuple):
    ladders: pa.Table
    links: pa.Table


def periods_of(result: Result) -> pa.Table:
    return distinct_rows(result.periods.select(result._keys("period")))


def offsets_needed(paths: Itineraries | None) -> tuple[int, int]:
    """As for limits, and further: a leg's connections need the demand of their own dates."""
    least, most = (0, 0) if paths is None else paths.day_offsets
    return 2 * least - most, most


def fitted_demand(pricing: Pricing, result: Result, departures: Departures) -> NetworkDemand:
    inventory, paths = pricing.inventory, pricing.inventory.paths
    priced = inventory.priced(result, pricing.settings)
    options, window = widened(departures.options, offsets_needed(paths))
    routes = None if paths is None else route(paths, priced.layout.estimates.products).path
    ladders, trips = fitted_trips(
        priced, departures._replace(options=options), routes, pricing.periods
    )
    others = (*inventory.market, inventory.cabin)
    when = [name for name in trips.keys.column_names if name not in others]
    links = link_table(ladders, trips, inventory, LegDates(when, inventory.cabin, window))
    return NetworkDemand(ladders.table(), links)


def listed_demand(pricing: Pricing, table: DemandTable) -> NetworkDemand:
    inventory = pricing.inventory
    ladders, trips = table.trips(inventory)
    window = widened({}, offsets_needed(inventory.paths))[1]
    dating = LegDates(table.columns["departure"], inventory.cabin, window)
    return NetworkDemand(ladders.table(), link_table(ladders, trips, inventory, dating))
