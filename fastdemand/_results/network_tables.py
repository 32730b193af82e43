"""The small tables that describe a whole run, and have no market's keys."""

import pyarrow as pa

from fastdemand._input.history import History
from fastdemand._models.base import Model
from fastdemand._results.departures import departures_table
from fastdemand._results.tally import Tally


def network_tables(history: History, model: Model, tally: Tally) -> dict[str, pa.Table]:
    tables = {}
    if tally.dates:
        tables["departures"] = departures_table(tally.dates, history.reader.roles.keys["departure"])
    return tables | model._network_tables()
