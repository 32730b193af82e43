"""A result's markets as arrays, and the few conversions that every part of the report needs."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow, to_floats
from fastdemand._base.keys import key_text
from fastdemand._base.lookup import match_rows
from fastdemand._errors import InputError
from fastdemand._results.result import Result
from fastdemand._results.summary_text import printable

# A part of the page's data, ready for JSON.
Content = dict[str, Any]
_LONGEST_NAME = 300


class Network:
    def __init__(self, result: Result) -> None:
        self.result = result
        self.markets = result.markets
        self.keys = result.markets.select(result._keys("market"))
        self.sales, self.demand, self.lost, self.lost_revenue = (
            floats(result.markets, name)
            for name in ("sales", "demand", "lost_sales", "lost_revenue")
        )
        self.estimated = ~np.isnan(self.lost)

    def __len__(self) -> int:
        return len(self.sales)

    @cached_property
    def market_of_product(self) -> np.ndarray:
        """For each row of the products table, its row of the markets table."""
        keys = self.result.products.select(self.keys.column_names)
        return match_rows(keys, self.keys, "the result's markets")

    def names(self, rows: np.ndarray) -> list[str]:
        return names(self.keys, rows, "The market")


def floats(table: pa.Table, name: str) -> np.ndarray:
    """A column with NaN for null. One that the model does not give is all null."""
    if name not in table.column_names:
        return np.full(table.num_rows, np.nan)
    return to_floats(table[name])


def names(keys: pa.Table, rows: np.ndarray, unnamed: str) -> list[str]:
    if not keys.num_columns:
        return [unnamed] * len(rows)
    texts = key_text(keys.take(to_arrow(rows))).to_pylist()
    return [shortened(text, _LONGEST_NAME) or "(blank)" for text in texts]


def shortened(text: str, longest: int) -> str:
    text = text if text.isprintable() else printable(text)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """The places of the largest values, largest first. NaN is never among them."""
    order = np.argsort(-values, kind="stable")[:count]
    return order[~np.isnan(values[order])]


def numbers(values: np.ndarray, decimals: int = 4) -> list[float | None]:
    """Shortened so that the page can round them again and get what rounding once would give.

    A value that is cut never ends in 0 or 5, so it cannot pass for an exact half.
    """
    with np.errstate(invalid="ignore"):
        scaled = np.abs(values) * 10.0**decimals
        is_exact = np.abs(scaled - np.rint(scaled)) < 1e-6
        cut = np.floor(scaled)
        digits = np.where(is_exact, np.rint(scaled), cut + (cut % 5 == 0))
    short = np.copysign(digits, values) / 10.0**decimals + 0.0
    return list(np.where(np.isfinite(short), short, np.array(None)))


def unknown_key(role: str, name: str, keys: pa.Table) -> InputError:
    problem = f"The result has no {role} {name!r}."
    if not keys.num_columns:
        return InputError(f"{problem} Its input had no {role} column, so leave the {role} out.")
    example = key_text(keys.slice(0, 1))[0].as_py()
    return InputError(
        f"{problem} Name one by its {'/'.join(keys.column_names)}, as in {example!r}."
    )
