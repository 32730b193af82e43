"""All that is needed to turn the raw rows of some departure dates into history."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import decoded, to_arrow, to_floats
from fastdemand._base.keys import Keys, key_text
from fastdemand._errors import InputError, SettingsError
from fastdemand._input.recorded import LOG, RECORD_KEY, table_as_text
from fastdemand._prepare.cabins import with_cabins
from fastdemand._prepare.coverage import Coverage
from fastdemand._prepare.findings import FAULTS, REMARKS, Findings
from fastdemand._prepare.history.between import statuses_between
from fastdemand._prepare.history.bookings import (
    Outcomes,
    latest_versions,
    with_outcomes,
    with_refunds,
)
from fastdemand._prepare.history.fares import ClassFares, usual_fares
from fastdemand._prepare.history.legs import (
    PathLegs,
    Statuses,
    market_statuses,
    path_statuses,
)
from fastdemand._prepare.history.moves import MovedTickets
from fastdemand._prepare.history.prices import compare_currencies, filled_prices, scattered_prices
from fastdemand._prepare.history.repairs import sound_readings, tidy_snapshots
from fastdemand._prepare.history.retimed import retimed_tickets
from fastdemand._prepare.history.snapshots import snapshot_cells
from fastdemand._prepare.history.tickets import ticket_cells
from fastdemand._prepare.history.windows import ReadingDays, WindowMatrices, long_table
from fastdemand._prepare.options import Options
from fastdemand._prepare.raw.columns import (
    AVAILABILITY,
    CABIN_KEY,
    CABIN_LABEL,
    SNAPSHOTS,
    TICKETS,
)
from fastdemand._prepare.raw.extract import DEPARTURE, Clock, Extract
from fastdemand._prepare.raw.records import TICKET
from fastdemand._prepare.raw.rows import ExtractRows
from fastdemand._prepare.raw.times import as_departures, departure_days

_NUMBERS = ("period", "sales", "availability", "price", "duration")


class Shard(NamedTuple):
    """A task's share of a log by leg."""

    # The itineraries of its markets, and as in `ExtractRows`.
    paths: PathLegs | None = None
    reported: Callable[[pa.Table], np.ndarray] | None = None


@dataclass(frozen=True, kw_only=True)
class Preparer:
    # The snapshots, or the tickets and then the availability.
    extracts: dict[str, Extract]
    clock: Clock
    schedule: ReadingDays
    coverage: Coverage
    ladder: tuple[str, ...]
    # Those by which a log of legs is read, and those that the history records.
    itineraries: PathLegs | None
    recorded_paths: PathLegs | None
    # The days before departure on which snapshots were taken; none for a log.
    snapshot_days: tuple[float, ...]
    # The keys of the paths that the itineraries price at 0.
    free_paths: pa.Table | None
    # Each class's cabin, where the tables cannot be joined on it.
    cabins: dict[str, str]
    outcomes: Outcomes
    currency: str | None
    # Whether the availability or the itineraries have prices that name no currency.
    has_bare_fares: bool
    # Whether the last snapshots were taken after selling had ended.
    closed_at_departure: bool
    # These come from further passes over all the tickets.
    fares: ClassFares | None = None
    scattered_prices: tuple[int, str] | None = None
    moves: MovedTickets = field(default_factory=MovedTickets)

    @property
    def main(self) -> Extract:
        return next(iter(self.extracts.values()))

    @property
    def needs_fares(self) -> bool:
        """Whether only the tickets say what a market's products cost."""
        if self.main.table == SNAPSHOTS or not self.main.has("price"):
            return False
        if self.itineraries:
            return bool(np.isnan(self.itineraries.price).any())
        return not self.extracts[AVAILABILITY].has("price")

    @property
    def needs_moves(self) -> bool:
        return self.main.has(TICKET) and self.main.dated

    def settings(self) -> tuple[Any, ...]:
        """What the whole input settled, and every date depends on. `as_of` is left out."""
        schedule = self.schedule
        days = schedule.days, schedule.has_earliest, self.snapshot_days, self.closed_at_departure
        coverage = replace(self.coverage, as_of=0.0)
        return self.clock, self.ladder, days, coverage, self.cabins, self.outcomes, self.currency

    def with_fares(self, first_sales: pa.Table) -> "Preparer":
        classes = self.extracts[AVAILABILITY].keys("product")[-1:]
        scattered = scattered_prices(first_sales, self.main)
        return replace(self, fares=usual_fares(first_sales, classes), scattered_prices=scattered)

    def is_by_leg(self, table: str) -> bool:
        return table == AVAILABILITY and self.itineraries is not None

    def offsets(self, table: str) -> list[int]:
        """A departure date needs the table's rows for these many days later."""
        if self.itineraries is None or table != AVAILABILITY:
            return [0]
        return self.itineraries.day_offsets

    def wanted_days(self, options: Options) -> tuple[float, float]:
        first = self._day_of("since", options.input.since, -np.inf)
        return first, self._day_of("until", options.input.until, np.inf)

    def history(
        self, tables: Mapping[str, pa.Table], days: Sequence[int], shard: Shard
    ) -> tuple[pa.Table | None, Findings]:
        """The long table for some days, given the raw rows that they need."""
        findings, rows = Findings(), {}
        for name, table in tables.items():
            extract = self.extracts[name]
            own = shard.reported if self.is_by_leg(name) else None
            rows[name] = ExtractRows(extract, extract.long(table), findings, own).usable(
                self.schedule.as_of
            )
            if name == TICKETS:
                findings.total(
                    usable_tickets=len(rows[name]),
                    unusable_tickets=findings.counts["unreadable_rows"]
                    + findings.counts["after_departure"],
                )
            if extract.columns.title == SNAPSHOTS:
                rows[name] = tidy_snapshots(rows[name], self.closed_at_departure)
        if SNAPSHOTS in rows:
            cells = self._from_snapshots(rows[SNAPSHOTS])
        else:
            cells = self._from_tickets(rows[TICKETS], rows[AVAILABILITY], days, shard)
        if cells is None or not len(table := long_table(cells, self.schedule, findings)):
            return None, findings
        if self.cabins:
            table = with_cabins(table, self.main.keys("product")[-1], self.cabins, findings)
        names = self._output_names()
        return table.rename_columns([names.get(n, n) for n in table.column_names]), findings

    def metadata(self, **more: Any) -> dict[bytes, str]:
        """What lets the output be read with no options."""
        names = self._output_names()
        columns = {
            role: [names[key] for key in self.main.keys(role) if key != CABIN_KEY]
            for role in ("market", "departure", "product")
        }
        if cabin := names.get(CABIN_LABEL if self.cabins else CABIN_KEY):
            columns["cabin"] = [cabin]
        columns |= {role: [role] for role in _NUMBERS if role != "price" or self._has_price}
        record = {
            "period_order": "descending",
            "columns": columns,
            "ladder": [names[key] for key in self.ladder if key != CABIN_KEY],
            "availability_from": SNAPSHOTS if self.snapshot_days else LOG,
            "snapshot_days": self.snapshot_days,
            "currency": self.currency,
        }
        return {RECORD_KEY: json.dumps(record | more)}

    def recorded_itineraries(self) -> str | None:
        """With the history's names for the keys, and each leg's key as one column."""
        if (paths := self.recorded_paths) is None:
            return None
        names, keys = self._output_names(), decoded(paths.columns("market", "product"))
        columns = {names[key]: keys[key] for key in keys.column_names}
        legs = decoded(paths.columns("leg"))
        columns["leg"] = legs[0] if legs.num_columns == 1 else key_text(legs)
        return table_as_text(pa.table(columns | {"day_offset": to_arrow(paths.day_offset)}))

    def conclude(self, findings: Findings) -> None:
        """Add what only all the dates together can show, and refuse an empty history."""
        if paths := self.itineraries:
            legs, rows = np.unique(paths.leg, return_index=True)
            bits = findings.legs_seen.to_bytes(len(paths.leg) + legs[-1], "little")
            seen = np.unpackbits(np.frombuffer(bits, np.uint8), bitorder="little")[legs]
            if len(unknown := rows[seen == 0]):
                row = int(unknown[0])
                market, leg = (key_text(paths.columns(n)[row:])[0] for n in ("market", "leg"))
                example = f"market={market}, leg={leg} in the itineraries"
                findings.note("unknown_legs", len(unknown), example)
        if not self.moves.are_credible:
            findings.note("reused_ids", len(self.moves.left), f"of {self.moves.tickets:,} ids")
        if self.scattered_prices:
            findings.note("scattered_prices", *self.scattered_prices)
        findings.add_overall_faults(from_snapshots=self.main.table == SNAPSHOTS)
        if findings.counts["unusable_tickets"] and not findings.counts["usable_tickets"]:
            raise InputError(" ".join(["No ticket can be used.", *findings.sentences(FAULTS)]))
        if not findings.counts["rows"]:
            reasons = findings.sentences(FAULTS | REMARKS)
            remedy = "Check --as-of, --since, --until and the reading days."
            raise InputError(
                " ".join(["No window has ended, so there is no history.", *reasons, remedy])
            )

    @property
    def _has_price(self) -> bool:
        listed = self.itineraries is not None and not np.isnan(self.itineraries.price).all()
        return listed or any(each.has("price") for each in self.extracts.values())

    def _output_names(self) -> dict[str, str]:
        names = self.main.columns.key_names()
        for extract in self.extracts.values():
            names |= {k: n for k, n in extract.columns.key_names().items() if k == CABIN_LABEL}
        if self.main.class_key:
            names.setdefault(
                self.main.class_key, "class" if self.main.has("product") else "product"
            )
        if taken := set(names.values()) & set(_NUMBERS):
            raise InputError(f"The history needs the name {min(taken)!r}. Rename that key column.")
        return names

    def _day_of(self, name: str, text: str | None, default: float) -> float:
        if text is None:
            return default
        column = pa.chunked_array([[text]])
        if self.main.dated:
            day = departure_days(column, True, self.main.reader.options.date_order)[0]
        else:
            day = float(text) if text.isdigit() else np.nan
        if np.isnan(day):
            raise SettingsError(f"{name} is {text!r}. Give a departure, such as 2026-01-31.")
        return float(np.floor(day))

    def _from_snapshots(self, rows: ExtractRows) -> WindowMatrices | None:
        if not len(rows):
            return None
        return self._priced(snapshot_cells(rows, self.schedule, self.ladder), rows)

    def _statuses(self, days: Sequence[int], shard: Shard, log: ExtractRows) -> Statuses | None:
        missing = self.coverage.missing_days
        if shard.paths is None and missing:
            log = replace(log, table=log.table.filter(to_arrow(~np.isin(log.day(), missing))))
        if not len(log):
            return None
        if shard.paths is None:
            return market_statuses(log)
        return path_statuses(log, shard.paths, np.setdiff1d(days, missing))

    def _from_tickets(
        self, rows: ExtractRows, log: ExtractRows, days: Sequence[int], shard: Shard
    ) -> WindowMatrices | None:
        schedule, as_log = self.schedule, partial(self._statuses, days, shard)
        rows = latest_versions(self.moves.without_left(rows))
        by_hour = not self.itineraries and _has_hours(log) and _has_hours(rows)
        if self.main.dated and not by_hour:
            # Unless both give the hour of departure, they can only be matched by its day.
            log, rows = _by_day(log), _by_day(rows)
        if self.snapshot_days and len(log):
            log, readings = sound_readings(log, "leg" if self.itineraries else "market")
            if self.main.dated and by_hour:
                flights = pa.table(readings.series.keys() | {"day": to_arrow(readings.series.day)})
                rows = retimed_tickets(rows, flights)
            statuses = statuses_between(log, readings, rows, as_log, schedule)
        elif (statuses := as_log(log)) and self.main.dated and by_hour:
            rows = retimed_tickets(rows, statuses.keys)
        if statuses is None and not len(rows):
            return None
        rows = with_refunds(rows, self.outcomes, schedule.as_of)
        cells = ticket_cells(rows, statuses, schedule, self.outcomes.summed)
        if self.main.rates and self.has_bare_fares:
            compare_currencies(cells, rows)
        cells = self._priced(with_outcomes(cells, self.outcomes, schedule.as_of), rows, log)
        cells = self.coverage.whole_windows(cells, schedule)
        if not self.main.dated:
            return cells
        codes, labels = cells.series.departure
        kind = self.main.reader.key_types[self.main.columns.key_names()[DEPARTURE]]
        labels = pa.table({DEPARTURE: as_departures(to_floats(labels[DEPARTURE]), kind)})
        return replace(cells, series=replace(cells.series, departure=Keys(codes, labels)))

    def _priced(self, cells: WindowMatrices, *tables: ExtractRows) -> WindowMatrices:
        if not self._has_price:
            return replace(cells, price=None)
        return replace(cells, price=filled_prices(cells, tables, self.fares, self.free_paths))


def _has_hours(rows: ExtractRows) -> bool:
    return not len(rows) or bool((rows.numbers(DEPARTURE) % 1).any())


def _by_day(rows: ExtractRows) -> ExtractRows:
    place = rows.table.column_names.index(DEPARTURE)
    return replace(rows, table=rows.table.set_column(place, DEPARTURE, to_arrow(rows.day() * 1.0)))
