"""The terms of the two-step model's utility: a column, in all periods or in a range of them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

PRICE = "price"
CONSTANT_PREFIX = "constant:"
_NUMBER = r"-?\d+(?:\.\d+)?"
_RANGE = re.compile(rf"(.+)@({_NUMBER})?\.\.({_NUMBER})?")


class Term(NamedTuple):
    # As the user wrote it, which is also its name in `parameters`.
    name: str
    column: str
    first: float = -math.inf
    last: float = math.inf

    @property
    def has_range(self) -> bool:
        return self.name != self.column

    def counts(self, periods: np.ndarray) -> np.ndarray:
        """1 for each period in which the term counts, else 0. NaN is in no range."""
        inside = (periods >= self.first) & (periods <= self.last)
        return (inside | (not self.has_range)).astype(float)


def parse_term(name: str) -> Term:
    """`price@1..` is the price from period 1 on, `price@..6` up to 6, `price@3..6` between."""
    if not (found := _RANGE.fullmatch(name)):
        return Term(name, name)
    return Term(name, found[1], float(found[2] or "-inf"), float(found[3] or "inf"))


def ordered_terms(names: Iterable[str]) -> list[Term]:
    """Each once. Those of a column are together, the one without a range first."""
    terms = [parse_term(name) for name in dict.fromkeys(names)]
    columns = [term.column for term in terms]
    return sorted(terms, key=lambda term: (columns.index(term.column), term.has_range))


def mean_column(column: str) -> str:
    """Where `products` holds a column's mean while the product was open."""
    return PRICE if column == PRICE else f"mean_{column}"


def period_numbers(periods: pa.Array) -> np.ndarray:
    """Periods as numbers, whatever their type. NaN for one that does not read as a number."""
    import pyarrow as pa
    import pyarrow.compute as pc

    from fastdemand._base.arrays import to_floats

    text = periods.cast(pa.string())
    readable = pc.match_substring_regex(text, rf"^{_NUMBER}$")
    return to_floats(
        pc.if_else(readable, text, pa.nulls(len(text), pa.string())).cast(pa.float64())
    )
