"""The tables that describe a whole run, and that no one task makes."""

import pyarrow as pa

from fastdemand._base.arrays import decoded
from fastdemand._input.history import History
from fastdemand._input.side_tables.indexed import distinct_rows
from fastdemand._models.base import Model
from fastdemand._results.departures import departures_table
from fastdemand._results.tally import Tally


def network_tables(history: History, model: Model, tally: Tally) -> dict[str, pa.Table]:
    tables = {}
    if tally.dates:
        tables["departures"] = departures_table(tally.dates, history.reader.roles.keys["departure"])
    if (legs := history.recorded.itineraries()) is not None:
        tables["itineraries"] = decoded(distinct_rows(legs))
    return tables | model._network_tables()
