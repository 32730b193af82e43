"""A fit's tables, from which its model answers decisions without fitting again."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

# In `covariances`, the key columns of a pair's second product start with this.
OTHER = "other_"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimates:
    # Settings, column mapping, counts by status, totals, repairs and warnings.
    manifest: dict[str, Any] = field(default_factory=dict)
    markets: pa.Table
    products: pa.Table = None
    periods: pa.Table = None
    market_departures: pa.Table = None
    parameters: pa.Table = None
    covariances: pa.Table = None
    detail: pa.Table = None
    profile: pa.Table = None
    seasons: pa.Table = None
    market_events: pa.Table = None
    # Written by the steps of a job.
    forecasts: pa.Table = None
    limits: pa.Table = None
    bid_prices: pa.Table = None
    availability: pa.Table = None
    # Of the whole network.
    departures: pa.Table = None
    itineraries: pa.Table = None
    prior: pa.Table = None
    prior_curves: pa.Table = None
    calendar: pa.Table = None
    calendar_forecast: pa.Table = None
    events: pa.Table = None
    booking_curve: pa.Table = None

    def _keys(self, *roles: str) -> list[str]:
        """The key columns of some roles."""
        return [name for role in roles for name in self.manifest["columns"].get(role, [])]

    def _require(self, *tables: str) -> None:
        from fastdemand._errors import InputError

        for name in tables:
            if getattr(self, name) is None:
                raise InputError(
                    f"The result has no {name} table. Give its path, or read all tables."
                )

    def _market_of(self, table: pa.Table) -> np.ndarray:
        """For each row of a table, its row of `markets`, or -1."""
        from fastdemand._base.lookup import match_rows

        return match_rows(table.select(self._keys("market")), self.markets, "the markets")

    def _parameter(self, name: str) -> np.ndarray:
        """One parameter's estimate in each market, or NaN."""
        import pyarrow.compute as pc

        from fastdemand._base.arrays import text_array, to_floats
        from fastdemand._base.lookup import match_rows
        from fastdemand._base.tables import values_at

        rows = self.parameters.filter(pc.equal(self.parameters["parameter"], text_array([name])[0]))
        found = match_rows(self.markets.select(self._keys("market")), rows, "the parameters")
        return values_at(to_floats(rows["estimate"]), found)
