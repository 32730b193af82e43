"""Ladders and trips from anyone's table of demand."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import decoded, offsets_from, take_keys, to_floats
from fastdemand._base.keys import encode, has_null
from fastdemand._base.lookup import match_rows
from fastdemand._base.messages import first_texts, join_notes, note
from fastdemand._base.tables import values_at
from fastdemand._decisions.bids.from_result import LEFT_OUT
from fastdemand._decisions.bids.links import LadderRows, TripRows
from fastdemand._decisions.limits.inventory import Inventory
from fastdemand._decisions.limits.nesting import is_amount
from fastdemand._decisions.limits.overbooking import show_rates
from fastdemand._decisions.limits.products import NO_FARE
from fastdemand._errors import InputError
from fastdemand._input.departure_days import departure_days
from fastdemand._input.options import InputOptions, input_options
from fastdemand._input.roles import KEY_ROLES, checked_mapping
from fastdemand._input.side_tables.indexed import distinct_rows
from fastdemand._input.side_tables.rates import CURRENCY, Rates
from fastdemand._input.side_tables.reading import (
    CABIN,
    SPELLING_OPTIONS,
    SideReader,
    read_table,
    without_side_tables,
)
from fastdemand._input.spelling.key_order import time_order
from fastdemand._settings import require

_WHAT, _RATES = "the demand", ("cancel_rate", "no_show_rate")
_NUMBERS = ("mean", "fare", *_RATES)
_BAD_MEAN = "A mean is missing, negative or infinite."
_BAD_RATE = "A cancel_rate or no_show_rate is not from 0 to 1."
_BAD_KEY = "A row has no period or no departure."
_REPEATED = "It has two rows for one product and period."


def in_order_of_time(periods: pa.Table, options: InputOptions) -> pa.Table:
    """The distinct periods. Where there are none, as when no market is valid, one is null."""
    periods = take_keys(periods, np.flatnonzero(~has_null(periods)))
    codes = encode(periods, partial(time_order, options=options)).codes
    firsts = np.unique(codes, return_index=True)[1]
    firsts = firsts if len(firsts) else np.array([-1])
    return take_keys(periods, firsts[::-1] if options.period_order == "descending" else firsts)


class DemandTable:
    def __init__(self, given: Any, columns: Any, options: Mapping[str, Any], rates: Any) -> None:
        for name in options.keys() - {*SPELLING_OPTIONS, "period_order"}:
            input_options({name: options[name]})
            require(False, f"{name} is for a result, not for a table of demand. Leave it out.")
        self._options, mapping = input_options(options), without_side_tables(columns)
        own = {name: mapping.pop(name) for name in (*_NUMBERS, CABIN) if name in mapping}
        own |= {"fare": columns["fare"]} if "fare" in (columns or {}) else {}
        mapped = checked_mapping(mapping)
        keys = {role: list(mapped.get(role, [role])) for role in KEY_ROLES}
        names = [name for role in KEY_ROLES for name in keys[role]]
        optional = [*(role for role in KEY_ROLES if role not in mapped), CABIN, CURRENCY]
        self._rows = rows = decoded(
            read_table(
                given,
                list(dict.fromkeys([*names, CABIN, CURRENCY])),
                _NUMBERS,
                _WHAT,
                [*optional, *_NUMBERS[1:]],
                self._options,
                dates=keys["departure"],
                other_names={k: [v] if isinstance(v, str) else v for k, v in own.items()},
                lenient=True,
            )
        )
        keys["market"] += [CABIN] * (CABIN not in names)
        # By role, as a manifest has the history's.
        self.columns = {
            role: [name for name in keys[role] if name in rows.column_names] for role in KEY_ROLES
        }
        self._fare = self._numbers("fare")
        if "fare" in rows.column_names:
            self.columns["price"] = ["fare"]
        if CURRENCY in rows.column_names:
            exchange = Rates(rates, SideReader(self.columns, self._options))
            exchange.require(rows[CURRENCY], _WHAT)
            self._fare *= exchange.of(rows[CURRENCY])
        self.periods = in_order_of_time(self._keys("period"), self._options)

    def _keys(self, *roles: str) -> pa.Table:
        return self._rows.select([name for role in roles for name in self.columns[role]])

    def _numbers(self, name: str) -> np.ndarray:
        has_column = name in self._rows.column_names
        return to_floats(self._rows[name]) if has_column else np.full(len(self._rows), np.nan)

    def products(self) -> pa.Table:
        return distinct_rows(self._keys("market", "product"))

    def trips(self, inventory: Inventory) -> tuple[LadderRows, TripRows]:
        """Each trip has a ladder of its own."""
        classes = self._keys("market", "departure", "product")
        _, firsts, row = np.unique(encode(classes).codes, return_index=True, return_inverse=True)
        classes, fare, doubts = take_keys(classes, firsts), self._fare, None
        departure = self._keys("market", "departure").column_names
        if inventory.fares is not None:
            listed = inventory.fares.of(classes)
            days = departure_days(
                classes.select(self.columns["departure"]), self._options.date_order
            )
            found = listed.rows_on(days)[row]
            fare = np.where(found < 0, fare, values_at(listed.fare, found))
            doubts = note((found < 0) & ~np.isnan(fare), "The fares lack a product of it.")
            if inventory.cabin and listed.cabin is not None:
                classes, departure = classes.append_column(CABIN, listed.cabin), [*departure, CABIN]
        path = list(dict.fromkeys([*departure, *(inventory.paths.path if inventory.paths else [])]))
        ladder = np.unique(encode(classes.select(path)).codes, return_inverse=True)[1]
        order = np.argsort(ladder, kind="stable")
        offsets, trip, row = offsets_from(np.bincount(ladder)), ladder[row], np.argsort(order)[row]

        if has_null(self.periods).any():
            raise InputError(f"No row of {_WHAT} has a period. Fill that column in.")
        column = match_rows(self._keys("period"), self.periods, "the periods")
        cell, mean = row * np.int64(len(self.periods) + 1) + column + 1, self._numbers("mean")
        rates = [self._numbers(name) for name in _RATES]
        problems = {
            _BAD_MEAN: ~is_amount(mean),
            NO_FARE: ~is_amount(fare) & (mean != 0.0),
            _BAD_RATE: (np.abs(np.array(rates) - 0.5) > 0.5).any(axis=0),
            _BAD_KEY: has_null(self._keys("period", "departure")),
            _REPEATED: np.bincount(cell)[cell] > 1,
        }
        size = len(offsets) - 1
        applies = {text: np.bincount(trip, rows, size) > 0 for text, rows in problems.items()}
        broken = np.any(list(applies.values()), axis=0)
        means = np.zeros((len(order), len(self.periods)))
        fares, shows = np.full((2, *means.shape), np.nan)
        good = np.flatnonzero(~broken[trip])
        for matrix, values in ((means, mean), (fares, fare), (shows, show_rates(*rates))):
            matrix[row[good], column[good]] = values[good]
        # A period without a row has no demand, but a request may still come in it.
        fares = np.where(np.isnan(fares), np.fmax.reduce(fares, axis=1, keepdims=True), fares)
        classes, zeros = take_keys(classes, order), np.zeros(size)
        notes = [note(rows, text) for text, rows in (applies | {LEFT_OUT: broken}).items()]
        notes += [] if doubts is None else [first_texts(doubts, trip, size)]
        return LadderRows(
            offsets=offsets,
            keys=classes.drop_columns(self.columns["departure"]),
            fare=np.full(len(order), np.nan),
            mean=means,
            net_fare=fares,
            show_rate=shows,
        ), TripRows(
            keys=take_keys(classes.select(departure), offsets[:-1]),
            ladder=np.arange(size),
            scale=np.ones(size),
            start=np.zeros(size, np.int64),
            passed=zeros,
            party=np.ones(size),
            variation=zeros,
            booked=zeros,
            boarding=zeros,
            dispersion=np.ones(size),
            loss_variation=zeros,
            fault=pa.nulls(size, pa.string()),
            doubt=join_notes(*notes),
        )
