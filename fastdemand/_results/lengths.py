"""How long windows and periods are, so that a fortnight does not count as a day does."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_floats
from fastdemand._base.keys import key_text
from fastdemand._batches.batch import MarketBatch

_MOST_PERIODS = 400


def window_lengths(batch: MarketBatch) -> np.ndarray:
    """The stated duration, or else the gap between periods that count down, or else 1."""
    if (stated := batch.stated_lengths) is not None:
        return np.where(np.isfinite(stated) & (stated > 0), stated, 1.0)
    codes, labels = batch.coded_keys["period"]
    kinds = labels.schema.types
    if len(kinds) == 1 and (pa.types.is_integer(kinds[0]) or pa.types.is_floating(kinds[0])):
        gaps = -np.diff(to_floats(labels.column(0))[codes], prepend=np.nan, append=np.nan)
        gaps[batch.offsets("period")] = np.nan
        if (gaps > 0).any():
            # Nothing says when a market's first period began, so it is as long as its second.
            lengths = np.where(np.isnan(gaps[:-1]), gaps[1:], gaps[:-1])
            return np.where(lengths > 0, lengths, 1.0)[_period_entries(batch)]
    return np.ones(batch.size("window"))


def lengths_by_period(batch: MarketBatch) -> dict[str, list[float]]:
    """For each period's key, how many windows state a length, and the sum of those."""
    codes, labels = batch.coded_keys["period"]
    if (stated := batch.stated_lengths) is None or not labels.num_columns:
        return {}
    known = np.isfinite(stated) & (stated > 0)
    period = codes[_period_entries(batch)][known]
    counts, sums = np.bincount(period), np.bincount(period, stated[known])
    names = key_text(labels).to_pylist()
    return {names[code]: [int(counts[code]), float(sums[code])] for code in np.flatnonzero(counts)}


def mean_lengths(sums: Mapping[str, list[float]]) -> dict[str, float]:
    if len(sums) > _MOST_PERIODS:
        return {}
    # Rounded, so that the order in which tasks were added up does not show.
    return {name: round(total / count, 6) for name, (count, total) in sorted(sums.items())}


def _period_entries(batch: MarketBatch) -> np.ndarray:
    """For each window, its place among the periods of all markets."""
    firsts = np.repeat(batch.offsets("period")[:-1], np.diff(batch.offsets("window")))
    return firsts + batch.grid.window_period
