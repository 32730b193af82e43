"""Checking the further numeric columns that a model reads against its rules."""

import numpy as np

from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import KeyedRows, Rejected, text_faults
from fastdemand._batches.rules import Rule


def rule_faults(rows: KeyedRows, batch: MarketBatch, rules: dict[str, Rule]) -> list[Rejected]:
    found = []
    for name, rule in rules.items():
        found += text_faults(rows, name)
        if rule is not Rule.ANY and len(batch):
            bad = _breaks(rule, batch, batch.values[name]) & (batch.source_rows >= 0)
            if bad.any():
                found.append(rows.reject(batch.source_rows[bad], name, rule.value))
    return found


def _breaks(rule: Rule, batch: MarketBatch, values: np.ndarray) -> np.ndarray:
    if rule is Rule.FINITE_WHERE_OFFERED:
        return ~np.isfinite(values)
    if rule is Rule.FINITE_WHERE_OPEN:
        return ~np.isfinite(values) & ((batch.grid.availability > 0.0) | (batch.grid.sales > 0.0))
    is_share = rule is Rule.SHARE
    offsets = batch.offsets("cell") if is_share else batch.window_cells()
    usable = (values > 0.0) & (values < (1.0 if is_share else np.inf))
    largest = np.fmax.reduceat(np.where(usable, values, np.nan), offsets[:-1])
    return ~usable | (values != np.repeat(largest, np.diff(offsets)))
