"""A batch of packed markets: the kernels' grid, with the keys that name its parts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import offsets_from, owners, take_rows, to_arrow
from fastdemand._base.keys import Keys, key_hashes, key_text
from fastdemand._input.departure_days import departure_days

if TYPE_CHECKING:
    from fastdemand._kernels.markets.grid import Grid


@dataclass(frozen=True)
class MarketBatch:
    """Valid markets only, in key order. A batch may hold no market at all."""

    grid: Grid
    # By role. One code for each market, and for each departure, period and product of each market.
    coded_keys: dict[str, Keys]
    # Further numeric columns, by role (price, duration) or by name. One value a cell; NaN if none.
    values: dict[str, np.ndarray]
    # For each market: negative_sales, closed, closed_with_sales and zero_sales rows.
    row_counts: dict[str, np.ndarray]
    # For each cell, the input row that filled it, or -1.
    source_rows: np.ndarray
    # For each product, its mean price when offered, where the input has prices.
    prices: np.ndarray | None = None
    # For each window, the duration of one of its rows, whether or not a model reads and checks it.
    stated_lengths: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.grid.cell_offsets) - 1

    def offsets(self, kind: str) -> np.ndarray:
        """Where each market's entries start: cell, window, departure, period, product or series."""
        return getattr(self.grid, f"{kind}_offsets")

    def size(self, kind: str) -> int:
        return len(self) if kind == "market" else int(self.offsets(kind)[-1])

    def blank(self, kind: str) -> np.ndarray:
        """An output array with one NaN for each entry of a kind."""
        return np.full(self.size(kind), np.nan)

    def market_of(self, kind: str) -> np.ndarray:
        return owners(self.offsets(kind))

    def keys(self, role: str) -> dict[str, pa.Array]:
        """The input's own key columns for each entry of a role; none if the role has no column."""
        keys = self.coded_keys[role]
        return take_rows(keys.labels, keys.codes)

    def names(self, role: str) -> pa.Array:
        """Each entry of a role as text, for messages and parameter names."""
        keys = self.coded_keys[role]
        return key_text(keys.labels).take(to_arrow(keys.codes))

    def days(self, role: str, date_order: str | None) -> np.ndarray:
        """For each departure or period of each market, its date in days since 1970, or NaN."""
        keys = self.coded_keys[role]
        return departure_days(keys.labels, date_order)[keys.codes]

    def seeds(self, seed: int) -> np.ndarray:
        """A uint64 for each market that depends on `seed` and the market's key alone."""
        markets = self.coded_keys["market"]
        return key_hashes(markets.labels, seed)[markets.codes]

    def per_market(self, name: str) -> np.ndarray:
        """A column that has one value in each market."""
        return _known_value(self.values[name], self.grid.cell_offsets[:-1])

    def per_window(self, name: str) -> np.ndarray:
        """A column that has one value in each window."""
        return _known_value(self.values[name], self.window_cells()[:-1])

    def window_cells(self) -> np.ndarray:
        """The offsets of each window's cells."""
        widths = np.repeat(np.diff(self.offsets("product")), np.diff(self.offsets("window")))
        return offsets_from(widths)

    def durations(self) -> np.ndarray:
        """The length of each window."""
        if "duration" in self.values:
            return self.per_window("duration")
        return np.ones(self.size("window"))

    def locate(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        """For some cells, the entry of each role that they belong to."""
        grid = self.grid
        market = np.searchsorted(grid.cell_offsets, cells, side="right") - 1
        width = np.diff(grid.product_offsets)[market]
        window, product = np.divmod(cells - grid.cell_offsets[market], width)
        window += grid.window_offsets[market]
        return {
            "market": market,
            "departure": grid.departure_offsets[market] + grid.window_departure[window],
            "period": grid.period_offsets[market] + grid.window_period[window],
            "product": grid.product_offsets[market] + product,
        }

    def select(self, keep: np.ndarray) -> MarketBatch:
        """The markets where `keep` is true."""
        if keep.all():
            return self
        kinds = ("cell", "window", "departure", "period", "product", "series")
        counts = {kind: np.diff(self.offsets(kind)) for kind in kinds}
        kept = {kind: np.repeat(keep, counts[kind]) for kind in kinds} | {"market": keep}
        grid = self.grid._replace(
            window_departure=self.grid.window_departure[kept["window"]],
            window_period=self.grid.window_period[kept["window"]],
            sales=self.grid.sales[kept["cell"]],
            availability=self.grid.availability[kept["cell"]],
            **{f"{kind}_offsets": offsets_from(counts[kind][keep]) for kind in kinds},
        )
        return MarketBatch(
            grid,
            {role: Keys(k.codes[kept[role]], k.labels) for role, k in self.coded_keys.items()},
            {name: values[kept["cell"]] for name, values in self.values.items()},
            {name: rows[keep] for name, rows in self.row_counts.items()},
            self.source_rows[kept["cell"]],
            None if self.prices is None else self.prices[kept["product"]],
            None if self.stated_lengths is None else self.stated_lengths[kept["window"]],
        )


def _known_value(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.fmax.reduceat(values, starts) if len(starts) else np.empty(0)
