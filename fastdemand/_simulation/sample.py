"""What every simulator gives back.

A simulator is a module with `simulate(markets: range, seed: int, ...) -> Sample`, whose further
arguments are keywords with defaults. A market's draws depend on its number and the seed alone, so a
network is the same however it is cut into pieces.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import text_array, to_arrow
from fastdemand._base.messages import sentence

_CLASSES = "YBMHKQVTLSNWGEOX"


class Sample(NamedTuple):
    # In the default input schema, sorted by market, with `departure` as a date.
    history: pa.Table
    # One row a market: market, sales, demand, lost_sales, and any true parameters.
    truth: pa.Table

    @property
    def tables(self) -> dict[str, pa.Table]:
        """What is written, by its folder."""
        return {"": self.history}


def market_names(markets: range) -> pa.Array:
    """`M0000042` for market 42: the names sort as the numbers do."""
    import pyarrow.compute as pc

    digits = to_arrow(np.arange(markets.start, markets.stop)).cast(pa.string())
    return sentence(len(markets), "M", pc.utf8_lpad(digits, 7, "0"))


def class_names(classes: int) -> list[str]:
    """Dearest first."""
    return [_CLASSES[rank] if rank < len(_CLASSES) else f"Z{rank}" for rank in range(classes)]


def labelled(codes: np.ndarray, labels: pa.Array | list[str]) -> pa.DictionaryArray:
    names = text_array(labels) if isinstance(labels, list) else labels
    return pa.DictionaryArray.from_arrays(
        to_arrow(codes.astype(np.int32, copy=False)), names, safe=False
    )


def market_seeds(markets: range, seed: int) -> np.ndarray:
    """A uint32 for each market, for `np.random.seed` inside a kernel."""
    offset = np.random.SeedSequence(seed).generate_state(1)[0]
    return np.arange(markets.start, markets.stop, dtype=np.uint32) * np.uint32(2654435761) + offset


def departure_dates(days: np.ndarray) -> pa.Array:
    """Day 0 is 1 January 2026."""
    first = np.datetime64("2026-01-01").astype(np.int32)
    return to_arrow(days.astype(np.int32) + first).view(pa.date32())
