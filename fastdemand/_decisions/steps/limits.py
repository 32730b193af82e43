"""Limits as a step of a job: by portion of markets and then, with itineraries, by leg."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import take_keys
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows, stray_warning
from fastdemand._decisions.fares import NO_PRICES, fares_from, read_fares
from fastdemand._decisions.limits.itineraries import (
    LEG,
    Itineraries,
    LocalFares,
    local_fares,
    route,
    whole_numbers,
)
from fastdemand._decisions.limits.leg_dates import widened
from fastdemand._decisions.limits.legs import nest_legs
from fastdemand._decisions.limits.loads import leg_loads
from fastdemand._decisions.limits.nesting import Nests, limits_table
from fastdemand._decisions.limits.products import Priced, open_products
from fastdemand._decisions.limits.settings import check_limit_settings
from fastdemand._decisions.limits.side_tables import Capacities, Indexed
from fastdemand._decisions.steps import portions
from fastdemand._decisions.steps.portions import Planner, Portion, Upcoming, Window, by_bucket
from fastdemand._engine.plan import fill_tasks
from fastdemand._engine.steps.base import Context, OpenStep, RunTasks, Step, Written
from fastdemand._engine.steps.drafts import Drafts, Record, Staged
from fastdemand._errors import InputError
from fastdemand._input.roles import ColumnMapping, checked_mapping
from fastdemand._models.common.layout import lay_out
from fastdemand._results.result import Result


class ProtectStep(Step):
    """For `run`: add the table `limits` to each result, as `protect` would give it.

    Args:
        days: Set limits for the departures of this many days, from `since` or else the run date.
        capacity, fares, itineraries, fare_adjustment, whole_seats: As for `protect`.
        since, until, bookings, columns, options: As for `forecast`.
    """

    _table = "limits"

    def __init__(
        self,
        *,
        capacity: Any = None,
        fares: Any = None,
        itineraries: Any = None,
        fare_adjustment: float | None = None,
        whole_seats: bool = False,
        days: int | None = None,
        since: Any = None,
        until: Any = None,
        bookings: Any = None,
        columns: ColumnMapping | None = None,
        **options: Any,
    ) -> None:
        check_limit_settings(capacity, fare_adjustment, whole_seats)
        self._capacity, self._fares, self._itineraries = capacity, fares, itineraries
        self._fare_adjustment, self._whole_seats = fare_adjustment, whole_seats
        self._window, self._bookings = Window(since, until, days), bookings
        self._columns, self._options = columns, options

    def _open(self, context: Context) -> OpenStep:
        market, product = (context.columns.get(role, []) for role in ("market", "product"))
        paths, filesystem = None, context.filesystem
        if self._itineraries is not None:
            paths = Itineraries(context.dated(self._itineraries), market, product, filesystem)
        options = self._options | self._window.options(context.run_date)

        def margin(options: Mapping[str, Any]) -> Mapping[str, Any]:
            return widened(options, paths.day_offsets)[0] if paths else options

        planner = Planner(self._table, context, self._bookings, self._columns, options, margin)
        dated = self._bookings is not None or bool(options)
        departure = (context.columns | checked_mapping(self._columns)).get("departure", [])
        owner = market if paths is None else [LEG]
        limiter = _Limiter(
            upcoming=planner.upcoming,
            fares=self._read_fares(context, market),
            capacities=Capacities(
                context.dated(self._capacity), owner, list(departure) * dated, filesystem
            ),
            paths=paths,
            fare_adjustment=self._fare_adjustment,
            whole_seats=self._whole_seats,
        )
        return _Protecting(planner, limiter)

    def _read_fares(self, context: Context, market: list[str]) -> Indexed | None:
        table = read_fares(context.dated(self._fares), context.columns, context.filesystem)
        if table is None:
            if "price" not in context.columns:
                raise InputError(NO_PRICES)
            return None
        return Indexed(table, market)


@dataclass(frozen=True)
class _Limiter:
    """Its methods are the step's tasks."""

    upcoming: Upcoming
    fares: Indexed | None
    capacities: Capacities
    paths: Any
    fare_adjustment: float | None
    whole_seats: bool

    def by_market(self, drafts: Drafts, number: int, portion: Portion) -> Record:
        result, departures = self.upcoming.load(drafts, portion)
        priced = self._priced(result)
        outlook, nests = open_products(priced, departures)
        rows = outlook.row_keys(priced.layout)
        return self._write(drafts, number, outlook.keys, rows, nests, result._keys("market"))

    def fare_keys(self, result: Result) -> pa.Table:
        """The keys under which the products look their fares up."""
        assert self.fares is not None
        names = self.fares.table.drop_columns("fare").column_names
        codes, labels = encode(result.products.select(names))
        return take_keys(labels, np.unique(codes))

    def local_fares(self, result: Result) -> pa.Table:
        return local_fares(route(self.paths, result.products), self._prices(result))

    def stage_loads(
        self, local: LocalFares, n_buckets: int, drafts: Drafts, number: int, portion: Portion
    ) -> Record:
        result, departures = self.upcoming.load(drafts, portion)
        loads = leg_loads(self._priced(result), departures, self.paths, local)
        buckets = whole_numbers(loads[LEG]) * n_buckets // len(self.paths.legs)
        # Markets on no leg come last, as they do in `protect`.
        buckets[buckets < 0] = n_buckets
        return {"pieces": drafts.stage(f"loads-{number}", loads, buckets if len(loads) else None)}

    def by_leg(self, drafts: Drafts, number: int, pieces: list[Staged]) -> Record:
        return self._write(drafts, number, *nest_legs(drafts.load(pieces), self.paths), [LEG])

    def _prices(self, result: Any) -> Any:
        return fares_from(result, self.fares.rows_of(result.markets) if self.fares else None)

    def _priced(self, result: Result) -> Priced:
        layout = lay_out(result)
        return Priced(result.model, layout, self._prices(layout.estimates), self.fare_adjustment)

    def _write(
        self,
        drafts: Drafts,
        number: int,
        departures: pa.Table,
        rows: dict[str, pa.Array],
        nests: Nests,
        owner: list[str],
    ) -> Record:
        table = limits_table(rows, nests, self.capacities.of(departures), self.whole_seats)
        record = drafts.write(ProtectStep._table, number, table, owner)
        return record | {"null": table["booking_limit"].null_count}


class _Protecting(OpenStep):
    def __init__(self, planner: Planner, limiter: _Limiter) -> None:
        self._planner, self._limiter = planner, limiter
        fares, capacities, paths = limiter.fares, limiter.capacities, limiter.paths
        for what, indexed in (("the fares", fares), ("the capacities", capacities.rows)):
            if indexed:
                # Refuses repeated keys now, rather than after the fit.
                keys = indexed.table.select(indexed.table.column_names[:-1])
                match_rows(keys.slice(0, 1), indexed.table, what)
        self.inputs = [
            *planner.inputs,
            fares and fares.table,
            capacities.rows.table if capacities.rows else capacities.number,
            *([paths.rows.table, pa.table({LEG: paths.legs})] if paths else []),
            limiter.fare_adjustment,
            limiter.whole_seats,
        ]

    def run(self, drafts: Drafts, run_tasks: RunTasks) -> Written:
        limiter, warnings = self._limiter, []
        gather = [limiter.fare_keys] if limiter.fares else []
        gather += [limiter.local_fares] if limiter.paths else []
        markets, gathered = self._planner.plan(drafts, run_tasks, gather=gather)
        if limiter.fares:
            warnings.append(
                stray_warning(gathered.pop(0), limiter.fares.table, "the fares", "products")
            )
        if limiter.paths is None:
            parts = run_tasks("markets", limiter.by_market, markets)
        else:
            local = LocalFares(gathered.pop(), limiter.paths)
            staged = run_tasks(
                "loads", partial(limiter.stage_loads, local, 2 * len(markets)), markets
            )
            buckets: list[Any] = list(by_bucket(staged).values())
            parts = run_tasks("legs", limiter.by_leg, fill_tasks(buckets, portions.PORTION_ROWS))
        null, rows = (sum(part[name] for part in parts) for name in ("null", "rows"))
        if null:
            warnings.append(
                f"{null:,} of {rows:,} rows of limits have no booking_limit. See their message."
            )
        return Written(parts=parts, warnings=[each for each in warnings if each])
