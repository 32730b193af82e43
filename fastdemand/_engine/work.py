"""What a job does to whole markets once they are in memory: pack, fit, tabulate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow, to_floats
from fastdemand._base.keys import key_text
from fastdemand._base.lookup import match_rows
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import Rejected, first_faults
from fastdemand._batches.fit import Fit
from fastdemand._batches.pack import Packed, pack
from fastdemand._batches.rule_faults import rule_faults
from fastdemand._batches.runs import Runs, number_column
from fastdemand._engine.stopwatch import Stopwatch
from fastdemand._input.departure_days import departure_days
from fastdemand._input.history import Reader
from fastdemand._models.base import Model
from fastdemand._results.departures import days_of_week, totals_by_date
from fastdemand._results.tabulate import Tables, tabulate
from fastdemand._results.tally import WORST_MARKETS, Tally
from fastdemand._status import INVALID, STATUS_NAMES


class Fitted(NamedTuple):
    model: Model
    tables: Tables
    tally: Tally


@dataclass(frozen=True)
class Work:
    reader: Reader
    models: tuple[Model, ...]
    detail: bool
    # The market's key columns, then a column of shares for each name that a model asks for.
    shares: pa.Table | None = None

    def fit(self, runs: Runs, watch: Stopwatch) -> Iterator[list[Fitted]]:
        """For each batch of the markets in `runs`, every model's tables."""
        roles = self.reader.roles
        if self.shares is not None:
            runs = self._with_shares(runs, self.shares)
            names = [n for n in self.shares.column_names if n not in roles.keys["market"]]
            roles = replace(roles, numbers=roles.numbers | {name: name for name in names})
        by_cell = {name for model in self.models for name in model._rules(roles.present)}
        for packed in pack(runs, roles, self.reader.options, by_cell):
            watch.lap("pack")
            yield [self._fit_model(model, packed, watch) for model in self.models]

    def _with_shares(self, runs: Runs, shares: pa.Table) -> Runs:
        keys = list(self.reader.roles.keys["market"])
        found = np.repeat(
            match_rows(runs.heads.select(keys), shares, "the shares"), np.diff(runs.starts)
        )
        rows, body = to_arrow(found, valid=found >= 0), runs.body
        for name in shares.drop_columns(keys).column_names:
            body = body.append_column(number_column(name), shares[name].take(rows))
        return replace(runs, body=body)

    def _fit_model(self, model: Model, packed: Packed, watch: Stopwatch) -> Fitted:
        batch = packed.batch
        broken = rule_faults(packed.rows, batch, model._rules(self.reader.roles.present))
        broken += model._faults(batch)
        rejected = first_faults(packed.rejected + broken)
        if broken:
            batch = batch.select(~np.isin(batch.coded_keys["market"].codes, rejected.markets))
        watch.lap("pack")
        fit = model._fit(batch, self.detail)
        watch.lap("fit")
        repaired = sum(batch.row_counts[kind] for kind in model._repairs())
        days = departure_days(batch.coded_keys["departure"].labels, self.reader.options.date_order)
        fit.markets["days_of_week"] = days_of_week(batch, days)
        tables = tabulate(batch, fit, rejected, np.asarray(repaired))
        tally = _tally(batch, fit, tables["markets"], rejected)
        tally.dates = totals_by_date(batch, fit, days)
        watch.lap("tabulate")
        return Fitted(model, tables, tally)


def _tally(batch: MarketBatch, fit: Fit, markets: pa.Table, rejected: Rejected) -> Tally:
    counts = np.bincount(fit.status, minlength=len(STATUS_NAMES))
    counts[INVALID] += len(rejected.markets)
    summed = [
        n for n in ("sales", "demand", "lost_sales", "lost_revenue") if n in markets.column_names
    ]
    values = {name: to_floats(markets[name]) for name in (*summed, "lost_sales_fraction")}
    worst = np.argsort(-values["lost_sales"], kind="stable")[:WORST_MARKETS]
    worst = worst[values["lost_sales"][worst] > 0]
    labels = batch.coded_keys["market"].labels
    names = _names(markets.select(labels.column_names), worst)
    example = None
    if len(rejected.markets):
        example = f"{_names(labels, rejected.markets[:1])[0]}: {rejected.messages[0].as_py()}"
    shown = ("sales", "demand", "lost_sales", "lost_sales_fraction")
    return Tally(
        dict(zip(STATUS_NAMES, counts.tolist(), strict=True)),
        {name: float(np.nansum(values[name])) for name in summed},
        {kind: int(rows.sum()) for kind, rows in batch.row_counts.items()},
        [
            {"market": name} | {key: float(values[key][row]) for key in shown}
            for name, row in zip(names, worst, strict=True)
        ],
        example,
        sums=fit.sums,
    )


def _names(keys: pa.Table, rows: np.ndarray) -> list[str]:
    if not keys.num_columns:
        return ["the market"] * len(rows)
    return list(key_text(keys.take(to_arrow(rows))).to_pylist())
