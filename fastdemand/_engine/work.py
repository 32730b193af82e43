"""What a job does to whole markets once they are in memory: pack, fit, tabulate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import to_arrow
from fastdemand._base.lookup import match_rows
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import Rejected, first_faults
from fastdemand._batches.free import with_free, without_free
from fastdemand._batches.pack import Packed, pack
from fastdemand._batches.rule_faults import rule_faults
from fastdemand._batches.rules import Rule
from fastdemand._batches.runs import Runs, number_column
from fastdemand._engine.stopwatch import Stopwatch
from fastdemand._input.departure_days import departure_days
from fastdemand._input.history import Reader
from fastdemand._models.attrition.fit import AttritionPrior, add_attrition
from fastdemand._models.base import Model
from fastdemand._models.calendar.fit import add_calendar
from fastdemand._models.calendar.occurrences import Occurrences
from fastdemand._models.common.network import MarketValidator
from fastdemand._results.counting import fit_tally, input_tally
from fastdemand._results.departures import days_of_week, totals_by_date
from fastdemand._results.tabulate import Tables, tabulate
from fastdemand._results.tally import Tally


class FittedTables(NamedTuple):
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
    events: Occurrences = field(default_factory=Occurrences)
    attrition: AttritionPrior | None = None

    def fit(self, runs: Runs, watch: Stopwatch) -> Iterator[list[FittedTables]]:
        """For each batch of the markets in `runs`, every model's tables."""
        for packed in self.pack(runs):
            of_input = input_tally(packed, self.reader.options)
            watch.lap("pack")
            fitted = [self._fit_model(model, packed, watch) for model in self.models]
            yield [each._replace(tally=of_input + each.tally) for each in fitted]

    def pack(self, runs: Runs) -> Iterator[Packed]:
        roles = self.reader.roles
        if self.shares is not None:
            runs = self._with_shares(runs, self.shares)
            names = [n for n in self.shares.column_names if n not in roles.keys["market"]]
            roles = replace(roles, numbers=roles.numbers | {name: name for name in names})
        by_cell = {name for model in self.models for name in model._rules(roles.present)}
        return pack(runs, roles, self.reader.options, by_cell)

    def _with_shares(self, runs: Runs, shares: pa.Table) -> Runs:
        keys = [name for name in self.reader.roles.keys["market"] if name in shares.column_names]
        found = np.repeat(
            match_rows(runs.heads.select(keys), shares, "the shares"), np.diff(runs.starts)
        )
        rows, body = to_arrow(found, valid=found >= 0), runs.body
        for name in shares.drop_columns(keys).column_names:
            body = body.append_column(number_column(name), shares[name].take(rows))
        return replace(runs, body=body)

    def accepted(self, model: MarketValidator, packed: Packed) -> tuple[MarketBatch, Rejected]:
        """The markets that a model may fit, and those that are invalid for it."""
        rules = model._rules(self.reader.roles.present)
        is_ladder = model._is_choice and rules.get("price") is not Rule.FINITE_WHERE_OPEN
        batch = without_free(packed.batch) if is_ladder else packed.batch
        broken = rule_faults(packed.rows, batch, rules)
        broken += model._faults(batch)
        rejected = first_faults(packed.rejected + broken)
        if broken:
            batch = batch.select(~np.isin(batch.coded_keys["market"].codes, rejected.markets))
        return batch, rejected

    def _fit_model(self, model: Model, packed: Packed, watch: Stopwatch) -> FittedTables:
        batch, rejected = self.accepted(model, packed)
        watch.lap("pack")
        fit = model._fit(batch, self.detail)
        add_calendar(model._learned.calendar, batch, fit)
        batch = with_free(fit, batch, packed.batch)
        add_attrition(fit, batch, packed.rows.runs, self.reader.roles, self.attrition)
        watch.lap("fit")
        repaired = sum(batch.row_counts[kind] for kind in model._repairs())
        days = departure_days(batch.coded_keys["departure"].labels, self.reader.options.date_order)
        fit.markets["days_of_week"] = days_of_week(batch, days)
        tables = tabulate(batch, fit, rejected, np.asarray(repaired))
        tally = fit_tally(batch, fit, tables["markets"], rejected)
        tally.dates = totals_by_date(batch, fit, days)
        watch.lap("tabulate")
        return FittedTables(model, tables, tally)
