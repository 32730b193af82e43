"""From a result, or its folder, to what its model says of demand and of choice."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fastdemand._decisions.schedule import Scheduled, read_schedule, with_schedule
from fastdemand._input.side_tables.reading import side_reader
from fastdemand._models.base import Ability
from fastdemand._models.calendar.booking_curve import with_late_periods
from fastdemand._models.calendar.factors import with_events
from fastdemand._models.common.choice import Choice
from fastdemand._models.common.demand import Demand
from fastdemand._models.common.layout import lay_out
from fastdemand._models.registry import require_ability
from fastdemand._results.result import TABLE_NAMES, Result
from fastdemand._results.stored import as_result

# The largest tables, which no decision reads.
_UNREAD = ("detail", "profile", "forecasts", "limits", "bid_prices", "availability")
DECISION_TABLES = tuple(name for name in TABLE_NAMES if name not in _UNREAD)


def load_result(
    source: Any, schedule: Any = None, events: Any = None, options: Mapping[str, Any] | None = None
) -> Result:
    """A result as it bears on departures to come.

    It loses the products that are no longer offered, and gains further `events`, the periods that
    new markets have yet to reach, and a `schedule`. `options` say how those tables are written.
    """
    result = as_result(source, tables=DECISION_TABLES)
    if isinstance(result, Scheduled):
        return result
    products, columns = result.products, result.manifest["columns"]
    if products is not None and "still_offered" in products.column_names:
        result = replace(result, products=products.filter(products["still_offered"]))
    result, spelling = with_late_periods(result), side_reader(columns, None, options).options
    if events is not None:
        result = with_events(result, events, spelling)
    if schedule is None:
        return result
    return with_schedule(result, read_schedule(schedule, columns, spelling))


def demand_of(result: Result) -> Demand:
    return result.model._demand(lay_out(result))


def load_choice(source: Any) -> Choice:
    """With retired products too, if `source` has them: an offer may name one."""
    result = as_result(source, tables=DECISION_TABLES)
    require_ability(result.model, Ability.CHOICE)
    return result.model._choice(result)
