"""Bad values, and the message that tells their market's owner where to look."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, to_arrow
from fastdemand._base.keys import Keys, has_null
from fastdemand._base.messages import Part, sentence
from fastdemand._batches.columns import values_at
from fastdemand._batches.runs import Runs
from fastdemand._input.numbers import unreadable_rows
from fastdemand._input.roles import Roles

# Sums of squares of larger sales would overflow; they are marker values, not sales.
MAX_SALES = 1e15
_STATUS_NEEDS = {
    "availability": "must be from 0 to 1",
    "closed": "must be true or false",
    "capacity": "must be a number, 0 or more, or empty for no limit",
}
_REMEDY = "Correct or remove such rows."
_AVAILABILITY_REMEDY = (
    "If it counts seats left, give --availability-seats; if it runs from 0 to 100, give "
    "--availability-percent."
)
_DUPLICATE_REMEDY = (
    "If such rows are separate sales, give --repeats sum to add them up. Otherwise map the column "
    "that tells them apart, or remove the copies."
)


class Rejected(NamedTuple):
    """Invalid markets, by code, each with its message."""

    markets: np.ndarray
    messages: pa.Array


@dataclass(frozen=True)
class KeyedRows:
    runs: Runs
    roles: Roles
    # One code a row, except for the market, which has one a run.
    keys: dict[str, Keys]

    def rows_in(self, chosen_runs: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.repeat(chosen_runs, np.diff(self.runs.starts)))

    def codes_at(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        runs = self.runs.run_of(rows)
        return {
            role: keys.codes[runs if role == "market" else rows] for role, keys in self.keys.items()
        }

    def reject(
        self, rows: np.ndarray, number: str | None, problem: str, remedy: str = _REMEDY
    ) -> Rejected:
        """Name each market's first bad row in key order, so that row order changes no message."""
        codes = self.codes_at(rows)
        order = np.lexsort([codes[role] for role in ("product", "period", "departure", "market")])
        markets, firsts, counts = np.unique(
            codes["market"][order], return_index=True, return_counts=True
        )
        shown = order[firsts]
        parts: list[Part] = [problem]
        if number is not None:
            values = values_at(self.runs.numbers(number), rows[shown])
            parts = [f"{self.roles.numbers[number]} {problem}, but is ", values]
        joiner = " at "
        for role in ("departure", "period", "product"):
            labels = self.keys[role].labels
            for name in labels.column_names:
                label = one_array(labels[name]).take(to_arrow(codes[role][shown]))
                parts += [f"{joiner}{name}=", label]
                joiner = ", "
        parts += [" (bad rows: ", counts, f"). {remedy}"]
        return Rejected(markets, sentence(len(markets), *parts))


def key_faults(rows: KeyedRows) -> list[Rejected]:
    """Markets with a null key."""
    found = []
    for role, keys in rows.keys.items():
        null_labels = has_null(keys.labels)
        if null_labels.any() and (bad := null_labels[keys.codes]).any():
            bad_rows = rows.rows_in(bad) if role == "market" else np.flatnonzero(bad)
            names = " or ".join(rows.roles.keys[role])
            found.append(rows.reject(bad_rows, None, f"{names} is null"))
    return found


def value_faults(rows: KeyedRows, sales: np.ndarray, availability: np.ndarray) -> list[Rejected]:
    """Markets with an impossible status or unusable sales. A market may repeat."""
    found = []
    bad = ~((availability >= 0.0) & (availability <= 1.0))
    if (status := rows.roles.status) and bad.any():
        need, empty = _STATUS_NEEDS[status], np.isnan(availability)
        scaled = bad & ~empty if status == "availability" else np.zeros_like(bad)
        for chosen, remedy in ((scaled, _AVAILABILITY_REMEDY), (bad & ~scaled, _REMEDY)):
            if chosen.any():
                found.append(rows.reject(np.flatnonzero(chosen), status, need, remedy))
    bad = ~(np.abs(sales) <= MAX_SALES) & ~(np.isnan(sales) & (availability == 0.0))
    if bad.any():
        need = "must be a finite number (or empty on a closed row)"
        found.append(rows.reject(np.flatnonzero(bad), "sales", need))
    return found


def text_faults(rows: KeyedRows, name: str) -> list[Rejected]:
    """Markets with text in a numeric column."""
    bad = unreadable_rows(rows.runs.numbers(name))
    need = _STATUS_NEEDS[name] if name == "closed" else "must be a number"
    return [rows.reject(bad, name, need)] if len(bad) else []


def duplicate_faults(rows: KeyedRows, markets: np.ndarray) -> Rejected:
    suspects = rows.rows_in(np.isin(rows.keys["market"].codes, markets))
    codes = np.array(list(rows.codes_at(suspects).values()))
    order = np.lexsort(codes)
    repeats = order[1:][(codes[:, order[1:]] == codes[:, order[:-1]]).all(axis=0)]
    unmapped = [role for role, names in rows.roles.keys.items() if not names]
    hint = f" (no column is mapped to {' or '.join(unmapped)})" if unmapped else ""
    problem = f"Duplicate key{hint}: more than one row"
    return rows.reject(suspects[repeats], None, problem, _DUPLICATE_REMEDY)


def first_faults(found: list[Rejected]) -> Rejected:
    """Each market once, with the first of its messages."""
    if not found:
        return Rejected(np.empty(0, np.int32), pa.nulls(0, pa.string()))
    markets, firsts = np.unique(np.concatenate([each.markets for each in found]), return_index=True)
    messages = pa.concat_arrays([each.messages for each in found])
    return Rejected(markets, messages.take(to_arrow(firsts)))
