"""Forecasts as a step of a job."""

from dataclasses import dataclass
from typing import Any, Literal

from fastdemand._decisions.forecast import check_forecast_settings, forecast
from fastdemand._decisions.steps.portions import DepartureRange, Portion, PortionPlanner, StepScope
from fastdemand._engine.steps.base import Context, OpenStep, RunTasks, Step, Written
from fastdemand._engine.steps.drafts import Drafts, Record
from fastdemand._input.roles import ColumnMapping


class ForecastStep(Step):
    """For `run`: add the table `forecasts` to each result, as `forecast` would give it.

    Args:
        days: Forecast the departures of this many days, from `since` or else the run date.
        since, until, schedule, bookings, by, level, columns, options: As for `forecast`.
    """

    _table = "forecasts"

    def __init__(
        self,
        *,
        days: int | None = None,
        since: Any = None,
        until: Any = None,
        schedule: Any = None,
        bookings: Any = None,
        by: Literal["departure", "product", "period"] = "product",
        level: float = 0.9,
        columns: ColumnMapping | None = None,
        **options: Any,
    ) -> None:
        check_forecast_settings(by, level)
        self._window, self._bookings = DepartureRange(since, until, days, schedule), bookings
        self._by, self._level, self._columns, self._options = by, level, columns, options

    def _open(self, context: Context) -> OpenStep:
        options = self._options | self._window.options(context.run_date)
        asked = self._bookings, self._columns, options
        planner = PortionPlanner(self._table, context, *asked, schedule=self._window.schedule)
        return _OpenForecastStep(planner, _Forecaster(planner.upcoming, self._by, self._level))


@dataclass(frozen=True)
class _Forecaster:
    upcoming: StepScope
    by: Any
    level: float

    def __call__(self, drafts: Drafts, number: int, portion: Portion) -> Record:
        result, (bookings, columns, options) = self.upcoming.load(drafts, portion)
        table = forecast(result, bookings, by=self.by, level=self.level, columns=columns, **options)
        return drafts.write(ForecastStep._table, number, table, result._keys("market"))


class _OpenForecastStep(OpenStep):
    def __init__(self, planner: PortionPlanner, task: _Forecaster) -> None:
        self._planner, self._task, self.inputs = planner, task, [*planner.inputs, task]

    def run(self, drafts: Drafts, run_tasks: RunTasks) -> Written:
        portions, _ = self._planner.plan(drafts, run_tasks, by_period=self._task.by == "period")
        return Written(parts=run_tasks("markets", self._task, portions), warnings=[])
