"""Checking the further numeric columns that a model reads against its rules."""

import numpy as np

from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import KeyedRows, Rejected, text_faults
from fastdemand._batches.rules import Rule
from fastdemand._kernels.markets.rules import is_one_duration_a_window, is_positive_where_open


def rule_faults(rows: KeyedRows, batch: MarketBatch, rules: dict[str, Rule]) -> list[Rejected]:
    found = []
    for name, rule in rules.items():
        found += text_faults(rows, name)
        if len(batch) and not _plainly_keeps(rule, batch, batch.values[name]):
            bad = _breaks(rule, batch, batch.values[name]) & (batch.source_rows >= 0)
            if bad.any():
                found.append(rows.reject(batch.source_rows[bad], name, rule.value))
    return found


def _plainly_keeps(rule: Rule, batch: MarketBatch, values: np.ndarray) -> bool:
    if rule is Rule.POSITIVE_WHERE_OPEN:
        return is_positive_where_open(batch.grid, values)
    if rule is Rule.DURATION:
        return is_one_duration_a_window(batch.grid, values)
    return rule is Rule.ANY


def _breaks(rule: Rule, batch: MarketBatch, values: np.ndarray) -> np.ndarray:
    if rule is Rule.FINITE_WHERE_OFFERED:
        return ~np.isfinite(values)
    if rule in (Rule.FINITE_WHERE_OPEN, Rule.POSITIVE_WHERE_OPEN):
        usable = np.isfinite(values) & ((values > 0.0) | (rule is Rule.FINITE_WHERE_OPEN))
        return ~usable & ((batch.grid.availability > 0.0) | (batch.grid.sales > 0.0))
    is_share = rule is Rule.SHARE
    offsets = batch.offsets("cell") if is_share else batch.window_cells()
    usable = (values > 0.0) & (values < (1.0 if is_share else np.inf))
    largest = np.fmax.reduceat(np.where(usable, values, np.nan), offsets[:-1])
    return ~usable | (values != np.repeat(largest, np.diff(offsets)))
