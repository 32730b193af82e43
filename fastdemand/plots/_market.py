"""Cutting a result down to the market that a plot is of."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._base.lookup import among, match_rows
from fastdemand._errors import InputError
from fastdemand._models.base import Ability
from fastdemand._models.registry import require_ability
from fastdemand._report.files import Source, require_tables
from fastdemand._report.network import floats, largest, names, unknown_key
from fastdemand._results.stored import as_result


class PlottedMarket:
    def __init__(
        self,
        source: Source,
        key: object,
        *tables: str,
        optional: tuple[str, ...] = (),
        ability: Ability | None = None,
    ) -> None:
        """The plot needs `tables`, and a model with the `ability` if one is given."""
        whole = as_result(source, tables + optional)
        if ability is not None:
            require_ability(whole.model, ability)
        require_tables(whole, tables, "This plot")
        keys = whole.markets.select(whole._keys("market"))
        if key is None:
            lost = np.nan_to_num(floats(whole.markets, "lost_sales"), nan=-np.inf)
            row = largest(lost, 1)
        else:
            row = np.flatnonzero(with_key(keys, key, "market"))[:1]
        self.name = names(keys, row, "")[0]
        markets = whole.markets.take(to_arrow(row))
        chosen = markets.select(keys.column_names)
        present = {name: getattr(whole, name) for name in tables + optional}
        cut = {name: _rows_of(rows, chosen) for name, rows in present.items() if rows is not None}
        self.result = replace(whole, markets=markets, **cut)

    def value(self, column: str) -> float:
        return float(floats(self.result.markets, column)[0])

    def keys(self, table: pa.Table, *roles: str) -> pa.Table:
        return table.select(self.result._keys(*roles))

    def labels(self, table: pa.Table, *roles: str) -> list[str]:
        return names(self.keys(table, *roles), np.arange(table.num_rows), "all")

    def title(self, subject: str) -> str:
        return f"{self.name}: {subject}" if self.name else subject[0].upper() + subject[1:]

    def require(self, holds: Any, what: str) -> None:
        """Refuse to draw `what`, with the market's own account of why it has none."""
        if not holds:
            (row,) = self.result.markets.select(["status", "message"]).to_pylist()
            market = f"The market {self.name!r}" if self.name else "The market"
            problem = f"{market} has no {what}. Its status is {row['status']}."
            raise InputError(f"{problem} {row['message']}" if row["message"] else problem)


def with_key(keys: pa.Table, key: object, role: str) -> np.ndarray:
    """Which rows have a key that the user gave, as text or as a tuple of its parts."""
    text = "/".join(map(str, key)) if isinstance(key, tuple | list) else str(key)
    found = among(keys, (text,))
    if not found.any():
        raise unknown_key(role, text, keys)
    return found


def _rows_of(table: pa.Table, market: pa.Table) -> pa.Table:
    keys = table.select(market.column_names)
    return table.filter(to_arrow(match_rows(keys, market, "the market") == 0))
