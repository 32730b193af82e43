"""What is for sale: the seats, the fares and the legs, read once for a call or for a job."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from fastdemand._decisions.fares import NO_PRICES, ProductFares, check_fares, fare_keys
from fastdemand._decisions.limits.products import Departures, PricedFit
from fastdemand._decisions.limits.settings import ControlSettings
from fastdemand._errors import InputError
from fastdemand._input.roles import checked_mapping
from fastdemand._input.side_tables.capacity import Capacities
from fastdemand._input.side_tables.fares import FareTable
from fastdemand._input.side_tables.itineraries import Itineraries
from fastdemand._input.side_tables.reading import (
    CABIN,
    LEG,
    SPELLING_OPTIONS,
    side_reader,
    without_side_tables,
)
from fastdemand._models.common.layout import lay_out
from fastdemand._results.result import Result


class SideTables(NamedTuple):
    """As the user gave them."""

    capacity: Any
    fares: Any = None
    itineraries: Any = None
    rates: Any = None

    def dated(self, fill: Callable[[Any], Any]) -> "SideTables":
        return SideTables(*map(fill, self))


def departures_wanted(bookings: Any, columns: Any, options: Mapping[str, Any]) -> Departures:
    """Less the columns and options that are there for the side tables."""
    columns = without_side_tables(columns)
    if bookings is None:
        columns = {role: n for role, n in columns.items() if role not in ("market", "product")}
        options = {name: each for name, each in options.items() if name not in SPELLING_OPTIONS}
    return Departures(bookings, columns or None, options)


@dataclass(frozen=True)
class Inventory:
    capacities: Capacities
    fares: FareTable | None
    paths: Itineraries | None
    # The history's key columns of the market.
    market: list[str]
    # The column of cabins, if each has its own seats.
    cabin: str | None

    @classmethod
    def read(
        cls,
        given: SideTables,
        history: Mapping[str, list[str]],
        columns: Any,
        options: Mapping[str, Any],
        *,
        dated: bool,
        filesystem: Any = None,
    ) -> "Inventory":
        """`history` has its columns by role. Only `dated` departures can have their own seats."""
        reader = side_reader(history, columns, options, filesystem)
        if given.fares is None and "price" not in history:
            raise InputError(NO_PRICES)
        fares = None if given.fares is None else FareTable(given.fares, reader, given.rates)
        paths = None if given.itineraries is None else Itineraries(given.itineraries, reader)
        mapped = checked_mapping(without_side_tables(columns)).get("departure")
        departure = list(mapped or history.get("departure") or ["departure"]) * dated
        market = reader.keys("market")
        capacities = Capacities(given.capacity, reader, [LEG] if paths else market, departure)
        cabin = reader.cabin or (CABIN if fares and fares.has_cabins else None)
        return cls(capacities, fares, paths, market, cabin if capacities.by_cabin else None)

    @property
    def owner(self) -> list[str]:
        """The key columns of what has the seats."""
        return [LEG] if self.paths else self.market

    def contents(self) -> list[Any]:
        """All that an answer depends on, for a job's fingerprint."""
        seats, paths = self.capacities, self.paths
        return [
            self.fares and self.fares.rows.table,
            seats.rows.table if seats.rows else seats.number,
            *([paths.rows.table, pa.table({LEG: paths.legs})] if paths else []),
        ]

    def priced(self, result: Result, settings: ControlSettings) -> PricedFit:
        layout = lay_out(result)
        fares = ProductFares(layout.estimates, self.fares)
        return PricedFit(
            model=result.model,
            layout=layout,
            fares=fares,
            settings=settings,
            cabins=fares.cabin if self.cabin else None,
        )

    def fare_keys(self, result: Result) -> pa.Table:
        assert self.fares is not None
        return fare_keys(result.products, self.fares)

    def check(self, products: pa.Table) -> str | None:
        """Refuse tables that have nothing of a whole result. Gives a warning, if there is one."""
        if self.paths and len(products) and not len(self.paths.flown_by(products).leg):
            raise InputError(
                "The itineraries have none of the result's markets. Spell each market exactly as "
                "the history does."
            )
        return check_fares(fare_keys(products, self.fares), self.fares) if self.fares else None

    def require_seats(self, departures: pa.Table) -> None:
        if len(departures) and not self.capacities.cover_any(departures):
            raise InputError(
                f"The capacities match no {'leg' if self.paths else 'market'} or departure. "
                "Spell their keys exactly as the other tables do."
            )
