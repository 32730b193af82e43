"""From a result, or its folder, to what its model says of demand and of choice."""

from dataclasses import replace
from typing import Any

from fastdemand._models.base import Ability
from fastdemand._models.common.choice import Choice
from fastdemand._models.common.demand import Demand
from fastdemand._models.common.layout import lay_out
from fastdemand._models.registry import require_ability
from fastdemand._results.result import TABLE_NAMES, Result
from fastdemand._results.stored import as_result

# The largest tables, which no decision reads.
_UNREAD = ("detail", "profile", "forecasts", "limits")
DECISION_TABLES = tuple(name for name in TABLE_NAMES if name not in _UNREAD)


def load_result(source: Any) -> Result:
    """Decisions concern departures to come, so they leave out products no longer offered."""
    result = as_result(source, tables=DECISION_TABLES)
    products = result.products
    if products is None or "still_offered" not in products.column_names:
        return result
    return replace(result, products=products.filter(products["still_offered"]))


def load_demand(source: Any) -> Demand:
    result = load_result(source)
    return result.model._demand(lay_out(result))


def load_choice(source: Any) -> Choice:
    """With retired products too, if `source` has them: an offer may name one."""
    result = as_result(source, tables=DECISION_TABLES)
    require_ability(result.model, Ability.CHOICE)
    return result.model._choice(result)
