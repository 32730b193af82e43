"""`prepare`: in memory, or through Dask to a folder."""

import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from fastdemand._base.arrays import decoded
from fastdemand._base.location import locate
from fastdemand._engine.progress import Progress
from fastdemand._engine.run import open_executor, refuse_nesting
from fastdemand._errors import FastdemandWarning
from fastdemand._input.history import input_locations
from fastdemand._prepare.batch.job import StageRunner, prepare_folder
from fastdemand._prepare.batch.plan import day_sizes, group_days
from fastdemand._prepare.batch.routing import Group, Router
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.history.fares import first_sales, joined_sales
from fastdemand._prepare.history.moves import find_moves, versions_in
from fastdemand._prepare.options import Options, checked_options
from fastdemand._prepare.raw.columns import ITINERARIES, RATES, TABLES, TICKETS
from fastdemand._prepare.raw.extract import Clock
from fastdemand._prepare.raw.opening import OpenedExtract, open_tables
from fastdemand._prepare.raw.rows import ExtractRows
from fastdemand._prepare.settling import make_preparer
from fastdemand._prepare.summary import account
from fastdemand._prepare.survey import Surveys, settle_clock, survey_rows, total
from fastdemand._settings import require


def prepare(
    output: str | os.PathLike[str] | None = None,
    *,
    snapshots: Any = None,
    tickets: Any = None,
    availability: Any = None,
    itineraries: Any = None,
    rates: Any = None,
    reading_days: Sequence[float] | None = None,
    as_of: Any = None,
    columns: Mapping[str, Any] | None = None,
    client: Any = None,
    progress: Callable[[Progress], object] | None = None,
    filesystem: Any = None,
    **options: Any,
) -> Any:
    """Turn snapshots, or tickets with a log of availability or with snapshots, into history.

    Each raw table may be anything that `estimate` reads.

    Args:
        output: A folder or URL to write, through Dask and for any size. A rerun does only the
            departure dates whose input changed. Without it, the work is done in memory.
        snapshots: Readings of each product's bookings on hand and seats.
        tickets: Bookings. A cancellation is a time or a flag in `cancelled`, or a row of
            negative quantity.
        availability: Statuses by market or by leg, each of which holds until the next.
        itineraries: The legs of each market's paths. Availability by leg needs them, and the
            history records them for the fit.
        rates: The `rate` of each `currency`, where prices are in several.
        reading_days: The days before departure at which windows end. Default: the snapshots' own
            days, or for tickets 17 days from 63 to 0.
        as_of: The date or time of the extract. Default: the latest time seen.
        columns: The column, or columns, of each role that is not named after it. A role such as
            `tickets.time` is for that table alone.
        client: A `distributed.Client` to write `output` on, in place of this process's threads.
        progress: Called with a `Progress` as the tasks that write `output` finish.
        filesystem: An Arrow or fsspec filesystem for paths that are URLs.
        options: Any other flag of `fastdemand prepare`, such as `time_zone` and `workers`.

    Returns:
        A `pyarrow.Table`, or with `output` a summary to print.
    """
    started = time.perf_counter()
    settings = checked_options(reading_days, options | {"as_of": as_of})
    how, given = settings.run, (snapshots, tickets, availability, itineraries, rates)
    data = {
        name: how.dated(each)
        for name, each in zip((*TABLES, RATES), given, strict=True)
        if each is not None
    }
    if output is None:
        return _in_memory(open_tables(data, columns, settings, filesystem), settings)
    require(
        isinstance(output, str | os.PathLike) and str(output) != "",
        "output must be a folder. Give raw tables by keyword, as in prepare(snapshots=rows).",
    )
    folder = locate(how.dated(output), filesystem)
    refuse_nesting(
        [at for each in data.values() for at in input_locations(each, filesystem)], [folder]
    )
    opened = open_tables(data, columns, settings, filesystem)
    with open_executor(how, client) as executor:
        stages = StageRunner(executor, progress or (lambda _: None))
        return prepare_folder(opened, folder, settings, stages, started)


def _in_memory(opened: Mapping[str, OpenedExtract], options: Options) -> pa.Table:
    held: dict[str, list[pa.Table]] = {}

    def read(clock: Clock) -> Surveys:
        surveys = {}
        for name in filter(ITINERARIES.__ne__, opened):
            extract, held[name], found = opened[name].extract, [], []
            for table, times in (
                each for unit in opened[name].units for each in extract.read(unit, clock)
            ):
                held[name].append(table)
                found.append(survey_rows(extract, extract.long(table), times))
            surveys[name] = total(found)
        return surveys

    clock, surveys = settle_clock(read, Clock(), options.prepare)
    if clock.odd_zones:
        read(clock)
    preparer, findings = make_preparer(opened, surveys, clock, options)
    if preparer.needs_fares:
        samples = [
            first_sales(ExtractRows(preparer.main, table, Findings())) for table in held[TICKETS]
        ]
        preparer = preparer.with_fares(joined_sales(samples))
    if preparer.needs_moves:
        tickets = (ExtractRows(preparer.main, table, Findings()) for table in held[TICKETS])
        moves = find_moves([versions_in(rows, preparer.schedule.as_of) for rows in tickets])
        preparer = replace(preparer, moves=moves)
    groups = [Group(each.days) for each in group_days(day_sizes(preparer, surveys, options))]
    parts = []
    for _, history, found in Router.of(preparer).histories(held, groups):
        parts += [decoded(history)] if history else []
        findings.add(found)
    preparer.conclude(findings)
    summary = account(preparer, findings)
    for warning in summary["warnings"]:
        warnings.warn(warning, FastdemandWarning, stacklevel=3)
    metadata = preparer.metadata(summary=summary, itineraries=preparer.recorded_itineraries())
    return pa.concat_tables(parts).replace_schema_metadata(metadata)
