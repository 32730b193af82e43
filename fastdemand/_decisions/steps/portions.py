"""Cutting a result, and the bookings that go with it, into portions that fit in memory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import offsets_from, one_array, raw_values, to_arrow, to_floats
from fastdemand._base.keys import key_hashes, key_text
from fastdemand._batches.read_runs import read_runs
from fastdemand._batches.runs import joined_up_to
from fastdemand._decisions.bookings import BookingRows, open_bookings
from fastdemand._decisions.limits.products import Departures
from fastdemand._decisions.loading import DECISION_TABLES, load_result
from fastdemand._decisions.schedule import Schedule, read_schedule
from fastdemand._decisions.steps.scheduled import place, share_out
from fastdemand._decisions.timetable import DATE_OPTIONS
from fastdemand._engine.plan import fill_tasks, joined
from fastdemand._engine.regrouping.shuffle import FILE_ROWS
from fastdemand._engine.steps.base import Context, RunTasks
from fastdemand._engine.steps.collecting import by_bucket
from fastdemand._engine.steps.drafts import Drafts, Record, Staged, kept
from fastdemand._errors import InputError, SettingsError
from fastdemand._input.options import input_options
from fastdemand._input.reader import Reader
from fastdemand._input.roles import ColumnMapping
from fastdemand._input.selection import select_units
from fastdemand._input.side_tables.reading import side_reader
from fastdemand._input.sources.base import PART_ROWS, Unit
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.layout import lay_out
from fastdemand._results.result import Result
from fastdemand._settings import require

# What a task holds at a time: rows of the result, of the bookings or of its output.
PORTION_ROWS = 600_000
# A row of bookings takes about half the memory of the others.
_BOOKING_WEIGHT = 0.5
# Makes a small table of some markets, for the driver.
Gather = Callable[[Result], pa.Table]


class MarketSlice(NamedTuple):
    """Some markets of one part of the result."""

    part: str
    # Their places in it, or None for all.
    markets: np.ndarray | None


class Portion(NamedTuple):
    slices: list[MarketSlice]
    bookings: list[Staged]
    # What read the bookings.
    reader: Reader | None = None
    schedule: Schedule | None = None


class DepartureRange(NamedTuple):
    since: Any = None
    until: Any = None
    days: Any = None
    schedule: Any = None

    def options(self, run_date: str) -> dict[str, Any]:
        since, until, days, _ = self
        if days is not None:
            require(
                isinstance(days, int) and 1 <= days <= 3660,
                f"days is {days!r}. Give a whole number of days from 1 to 3660.",
            )
            require(until is None, "days and until both set the last departure. Give only one.")
            since = _date("since", since or run_date)
            until = since + timedelta(days - 1)
        return {k: str(v) for k, v in (("since", since), ("until", until)) if v is not None}


def _date(name: str, value: Any) -> date:
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise SettingsError(f"{name} is {value!r}. Give a date such as 2026-01-31.") from None


@dataclass(frozen=True)
class StepScope:
    """The departures that a step is for. It travels to the workers."""

    # Names the step's staged files.
    name: str
    has_bookings: bool
    columns: ColumnMapping | None
    # As `forecast` takes them.
    options: Mapping[str, Any]

    def load(self, drafts: Drafts, portion: Portion) -> tuple[Result, Departures]:
        parts = [_read_slice(drafts, each) for each in portion.slices]
        tables = {name: pa.concat_tables(part[name] for part in parts) for name in parts[0]}
        rows = portion.reader and BookingRows(portion.reader, drafts.load_runs(portion.bookings))
        result = load_result(drafts.result(tables), portion.schedule)
        if self.has_bookings and rows is None:
            dates = {name: self.options[name] for name in DATE_OPTIONS if name in self.options}
            return result, Departures(None, None, dates)
        return result, Departures(rows, self.columns, self.options)


def _read_slice(drafts: Drafts, wanted: MarketSlice) -> dict[str, pa.Table]:
    tables = drafts.read(wanted.part, DECISION_TABLES)
    if wanted.markets is None:
        return tables
    whole = Estimates(manifest=drafts.manifest, **tables)
    markets = {name: whole._market_of(table) for name, table in tables.items()}
    return {
        name: tables[name].filter(to_arrow(np.isin(market, wanted.markets)))
        for name, market in markets.items()
    }


class PortionPlanner:
    """It stays with the driver."""

    def __init__(
        self,
        name: str,
        context: Context,
        bookings: Any,
        columns: ColumnMapping | None,
        options: Mapping[str, Any],
        margin: Callable[[Mapping[str, Any]], Mapping[str, Any]] = dict,
        schedule: Any = None,
    ) -> None:
        """`margin` widens the options' window to the departures whose bookings are needed."""
        self.upcoming = StepScope(name, bookings is not None, columns, options)
        self.inputs: list[Any] = [self.upcoming]
        self._dates = 1
        self._schedule, self._keys = None, context.columns.get("market", [])
        if schedule is not None:
            spelling = side_reader(context.columns, None, options).options
            given = context.dated(schedule)
            self._schedule = read_schedule(given, context.columns, spelling, context.filesystem)
            self.inputs.append(self._schedule.table)
        if bookings is not None:
            require(
                bool(context.columns.get("period")),
                "Bookings say which periods are over, but the history has no period column. Map "
                "one, or leave the bookings out.",
            )
            manifest = {"columns": context.columns, "options": context.options}
            self._open = partial(
                open_bookings,
                manifest,
                context.dated(bookings),
                columns,
                margin(options),
                filesystem=context.filesystem,
            )
            files = self._open(()).files
            require(bool(files), "A step's bookings must be files. Give their path.")
            self.inputs += [(str(file.location), file.size, file.modified) for file in files]
        elif (columns or options) and schedule is None:
            self._dates = _count_dates(context, columns, options)

    def plan(
        self,
        drafts: Drafts,
        run_tasks: RunTasks,
        by_period: bool = False,
        gather: Sequence[Gather] = (),
    ) -> tuple[list[Portion], list[pa.Table]]:
        """Also gives what each of `gather` makes of all parts of the result."""
        name = self.upcoming.name
        records = run_tasks("survey", partial(_survey, name, gather), drafts.parts)
        sizes = kept(record["sizes"] for record in records)
        markets = drafts.load(sizes)
        series = to_floats(markets["series"])
        dates: Any = self._dates
        hashes = raw_values(one_array(markets["hash"]))
        if self._schedule:
            placed = place(self._schedule, self._keys, markets["key"])
            dates = np.bincount(placed.home, placed.departures, len(series))
        rows = np.maximum(series, dates * (series if by_period else to_floats(markets["products"])))
        if self.upcoming.has_bookings:
            history = self._open(tuple(records[0]["booking_columns"]))
            units = select_units(history.units, history.reader)
            booked = sum(unit.rows for unit in units) * _BOOKING_WEIGHT
            rows = np.maximum(rows, series / max(series.sum(), 1) * booked)
        before = np.cumsum(rows + 1) - (rows + 1)
        portion = np.unique(before // PORTION_ROWS, return_inverse=True)[1]
        offsets = offsets_from(np.array([each.rows for each in sizes]))
        portions = [
            Portion(_slices(own, drafts.parts, offsets), [])
            for own in np.split(np.arange(len(portion)), np.flatnonzero(np.diff(portion)) + 1)
        ]
        if self._schedule:
            for number, (own, sponsors) in share_out(self._schedule, placed, portion).items():
                slices = portions[number].slices + _slices(sponsors, drafts.parts, offsets)
                portions[number] = Portion(slices, [], schedule=own)
            # A new market's bookings go where its sponsor is.
            is_new = placed.market < 0
            hashes = np.append(hashes, placed.hash[is_new])
            portion = np.append(portion, portion[placed.home[is_new]])
        if self.upcoming.has_bookings:
            order, name = np.argsort(hashes), self.upcoming.name
            sorter = _Sorter(name, history.reader, hashes[order], portion[order], len(portions))
            staged = run_tasks("bookings", sorter, fill_tasks(([u] for u in units), PART_ROWS))
            buckets = by_bucket(
                drafts, run_tasks, "bookings", [f for r in staged for f in r["all"]]
            )
            portions = _with_bookings(portions, history.reader, buckets)
        if self._schedule:
            portions = [each for each in portions if each.schedule]
        gathered = zip(*(record["gathered"] for record in records), strict=True)
        return portions, [drafts.load(kept(each)) for each in gathered]


def _with_bookings(
    portions: list[Portion], reader: Reader, buckets: dict[int, list[Staged]]
) -> list[Portion]:
    """Without a schedule, portions that have no bookings are left out, and the rest share out the
    markets with no fit.
    """
    for number, each in enumerate(portions):
        each.bookings.extend(buckets.pop(2 * number, ()))
    if not (booked := [each._replace(reader=reader) for each in portions if each.bookings]):
        raise InputError(
            "The bookings have no row for any of the result's markets. Check their dates, and "
            "spell each market exactly as the history does."
        )
    if any(each.schedule for each in portions):
        return [each._replace(reader=reader if each.bookings else None) for each in portions]
    for turn, strangers in enumerate(buckets.values()):
        booked[turn % len(booked)].bookings.extend(strangers)
    return booked


def _count_dates(
    context: Context, columns: ColumnMapping | None, options: Mapping[str, Any]
) -> int:
    input_options(options)
    for name in [*(["columns"] if columns else []), *options.keys() - {"since", "until"}]:
        raise SettingsError(f"{name} says how to read bookings. Add bookings, or leave {name} out.")
    require(len(options) == 2, "Give both since and until, or the number of days.")
    require(
        bool(context.columns.get("departure")),
        "Dated departures need a history with a departure column. Map one, or leave the dates out.",
    )
    days = (_date("until", options["until"]) - _date("since", options["since"])).days + 1
    require(days > 0, f"since is {options['since']}, which is after until. Swap them.")
    return days


def _survey(name: str, gather: Sequence[Gather], drafts: Drafts, number: int, part: str) -> Record:
    """The sizes only balance the portions, so every product is given the mean count of periods."""
    result = drafts.result(drafts.read(part, DECISION_TABLES))
    products = np.bincount(result._market_of(result.products), minlength=len(result.markets))
    periods = len(result.periods) / max(len(result.products), 1)
    sizes = {
        "hash": key_hashes(result.markets.select(result._keys("market"))),
        "products": products,
        "series": products * periods,
    }
    table = pa.table({name: to_arrow(values) for name, values in sizes.items()})
    table = table.append_column("key", key_text(result.markets.select(result._keys("market"))))
    result = load_result(result)
    return {
        "sizes": drafts.keep(f"{name}-sizes-{number}", table),
        "gathered": [
            drafts.keep(f"{name}-gathered-{number}.{turn}", make(result))
            for turn, make in enumerate(gather)
        ],
        "booking_columns": () if number else result.model._demand(lay_out(result)).booking_columns,
    }


def _slices(markets: np.ndarray, parts: list[str], offsets: np.ndarray) -> list[MarketSlice]:
    """Of some markets, by their places in the whole result. `offsets` are those of its parts."""
    part, slices = np.searchsorted(offsets, markets, "right") - 1, []
    for number in np.unique(part):
        own = markets[part == number] - offsets[number]
        is_whole = len(own) == offsets[number + 1] - offsets[number]
        slices.append(MarketSlice(parts[number], None if is_whole else own))
    return slices


@dataclass(frozen=True)
class _Sorter:
    """Stages bookings by portion, in the even buckets. Markets with no fit go in the odd ones."""

    name: str
    reader: Reader
    # The result's markets in order of hash, and the portion of each.
    hashes: np.ndarray
    portion: np.ndarray
    n_portions: int

    def __call__(self, drafts: Drafts, number: int, units: list[Unit]) -> Record:
        staged = []
        read = read_runs(self.reader, joined(units), unended=True)
        for turn, runs in enumerate(joined_up_to(read, FILE_ROWS)):
            hashes = key_hashes(runs.heads)
            place = np.minimum(np.searchsorted(self.hashes, hashes), len(self.hashes) - 1)
            strangers = 2 * (hashes % np.uint64(self.n_portions)).astype(np.int64) + 1
            buckets = np.where(self.hashes[place] == hashes, 2 * self.portion[place], strangers)
            name = f"{self.name}-bookings-{number}.{turn}"
            staged.append(drafts.stage_runs(name, runs, buckets, 2 * self.n_portions))
        return {"all": staged}
