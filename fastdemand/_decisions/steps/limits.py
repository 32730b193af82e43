"""Limits as a step of a job: by portion of markets and then, with itineraries, by leg."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from fastdemand._decisions.fares import stray_fares
from fastdemand._decisions.limits.inventory import Inventory, SideTables, departures_wanted
from fastdemand._decisions.limits.leg_dates import widened
from fastdemand._decisions.limits.limiter import Limiter, NestedLimits
from fastdemand._decisions.limits.routing import LocalFares
from fastdemand._decisions.limits.settings import LimitSettings, check_capacity
from fastdemand._decisions.steps import portions
from fastdemand._decisions.steps.portions import DepartureRange, Portion, PortionPlanner, StepScope
from fastdemand._engine.plan import fill_tasks
from fastdemand._engine.steps.base import Context, OpenStep, RunTasks, Step, Written
from fastdemand._engine.steps.collecting import by_bucket
from fastdemand._engine.steps.drafts import Drafts, Record, Staged
from fastdemand._input.roles import ColumnMapping
from fastdemand._input.side_tables.itineraries import Itineraries, whole_numbers
from fastdemand._input.side_tables.reading import LEG


class SeatStep(Step):
    """A step that shares out seats: it has side tables, and departures to come."""

    def __init__(
        self,
        tables: SideTables,
        window: DepartureRange,
        bookings: Any,
        columns: ColumnMapping | None,
        options: Mapping[str, Any],
    ) -> None:
        check_capacity(tables.capacity)
        self._tables, self._window, self._bookings = tables, window, bookings
        self._columns, self._options = columns, options

    def _read(
        self, context: Context, reach: Callable[[Itineraries], tuple[int, int]]
    ) -> tuple[PortionPlanner, Inventory]:
        """`reach` gives the least and the most day offset whose bookings are needed."""
        options = {**self._options, **self._window.options(context.run_date)}
        wanted = departures_wanted(self._bookings, self._columns, options)
        inventory = Inventory.read(
            self._tables.dated(context.dated),
            context.columns,
            self._columns,
            options,
            dated=wanted.are_dated or self._window.schedule is not None,
            filesystem=context.filesystem,
        )

        def margin(options: Mapping[str, Any]) -> Mapping[str, Any]:
            return widened(options, reach(inventory.paths))[0] if inventory.paths else options

        planner = PortionPlanner(self._table, context, *wanted, margin, self._window.schedule)
        return planner, inventory


class ProtectStep(SeatStep):
    """For `run`: add the table `limits` to each result, as `protect` would give it.

    Args:
        days: Set limits for the departures of this many days, from `since` or else the run date.
        capacity, fares, itineraries, rates, fare_adjustment, whole_seats, denied_boarding_cost,
            explain: As for `protect`.
        since, until, schedule, bookings, columns, options: As for `forecast`.
    """

    _table = "limits"

    def __init__(
        self,
        *,
        capacity: Any = None,
        fares: Any = None,
        itineraries: Any = None,
        rates: Any = None,
        fare_adjustment: float | None = None,
        whole_seats: bool = False,
        denied_boarding_cost: float | None = None,
        explain: bool = False,
        days: int | None = None,
        since: Any = None,
        until: Any = None,
        schedule: Any = None,
        bookings: Any = None,
        columns: ColumnMapping | None = None,
        **options: Any,
    ) -> None:
        tables = SideTables(capacity=capacity, fares=fares, itineraries=itineraries, rates=rates)
        super().__init__(
            tables, DepartureRange(since, until, days, schedule), bookings, columns, options
        )
        self._settings = LimitSettings(
            fare_adjustment=fare_adjustment,
            whole_seats=whole_seats,
            denied_boarding_cost=denied_boarding_cost,
            explain=explain,
        )

    def _open(self, context: Context) -> OpenStep:
        planner, inventory = self._read(context, lambda paths: paths.day_offsets)
        return _OpenProtectStep(planner, Limiter(inventory, self._settings))


@dataclass(frozen=True)
class _LimitTasks:
    upcoming: StepScope
    limiter: Limiter

    def by_market(self, drafts: Drafts, number: int, portion: Portion) -> Record:
        nested = self.limiter.by_market(*self.upcoming.load(drafts, portion))
        return self._write(drafts, number, nested)

    def stage_loads(
        self, local: LocalFares, n_buckets: int, drafts: Drafts, number: int, portion: Portion
    ) -> Record:
        loads = self.limiter.loads(*self.upcoming.load(drafts, portion), local)
        buckets = whole_numbers(loads[LEG]) * n_buckets // len(self.limiter.paths.legs)
        # Markets on no leg come last, as they do in `protect`.
        buckets[buckets < 0] = n_buckets
        return drafts.stage(f"loads-{number}", loads, buckets, n_buckets + 1)

    def by_leg(self, drafts: Drafts, number: int, pieces: list[Staged]) -> Record:
        return self._write(drafts, number, self.limiter.by_leg(drafts.load(pieces)))

    def _write(self, drafts: Drafts, number: int, nested: NestedLimits) -> Record:
        table = self.limiter.table(nested)
        record = drafts.write(ProtectStep._table, number, table, self.limiter.inventory.owner)
        return record | {"null": table["booking_limit"].null_count}


class _OpenProtectStep(OpenStep):
    def __init__(self, planner: PortionPlanner, limiter: Limiter) -> None:
        self._planner, self._limiter = planner, limiter
        self.inputs = [*planner.inputs, *limiter.inventory.contents(), limiter.settings]

    def run(self, drafts: Drafts, run_tasks: RunTasks) -> Written:
        limiter, inventory = self._limiter, self._limiter.inventory
        tasks, warnings = _LimitTasks(self._planner.upcoming, limiter), []
        gather = [inventory.fare_keys] if inventory.fares else []
        gather += [limiter.local_fares] if inventory.paths else []
        markets, gathered = self._planner.plan(drafts, run_tasks, gather=gather)
        if inventory.fares:
            warnings.append(stray_fares(gathered.pop(0), inventory.fares))
        if inventory.paths is None:
            parts = run_tasks("markets", tasks.by_market, markets)
        else:
            local = LocalFares(gathered.pop(), inventory.paths)
            staged = run_tasks(
                "loads", partial(tasks.stage_loads, local, 2 * len(markets)), markets
            )
            buckets: list[Any] = list(by_bucket(drafts, run_tasks, "loads", staged).values())
            parts = run_tasks("legs", tasks.by_leg, fill_tasks(buckets, portions.PORTION_ROWS))
        null, rows = (sum(part[name] for part in parts) for name in ("null", "rows"))
        if null:
            warnings.append(
                f"{null:,} of {rows:,} rows of limits have no booking_limit. See their message."
            )
        return Written(parts=parts, warnings=[each for each in warnings if each])
