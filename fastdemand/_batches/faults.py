"""Bad values, and the message that tells their market's owner where to look."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, to_arrow
from fastdemand._base.keys import Keys, has_null
from fastdemand._base.messages import Part, sentence
from fastdemand._base.text import is_text
from fastdemand._batches.runs import Runs
from fastdemand._input.numbers import unreadable_rows
from fastdemand._input.roles import STATUS_ROLES, Roles

# Sums of squares of larger sales would overflow; they are marker values, not sales.
MAX_SALES = 1e15
_STATUS_NEEDS = {
    "availability": "must be from 0 to 1 (for 0 to 100 give --availability-percent)",
    "closed": "must be true or false",
    "capacity": "must be a number, 0 or more, or empty for no limit",
}


class Rejected(NamedTuple):
    """Invalid markets, by code, each with its message."""

    markets: np.ndarray
    messages: pa.Array


@dataclass(frozen=True)
class KeyedRows:
    runs: Runs
    roles: Roles
    # One code a run, except for the product, which has one a row.
    keys: dict[str, Keys]

    def rows_in(self, chosen_runs: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.repeat(chosen_runs, np.diff(self.runs.starts)))

    def codes_at(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        runs = self.runs.run_of(rows)
        return {
            role: keys.codes[rows if role == "product" else runs]
            for role, keys in self.keys.items()
        }

    def reject(self, rows: np.ndarray, number: str | None, problem: str) -> Rejected:
        """Name each market's first bad row in key order, so that row order changes no message."""
        codes = self.codes_at(rows)
        order = np.lexsort([codes[role] for role in ("product", "period", "departure", "market")])
        markets, firsts, counts = np.unique(
            codes["market"][order], return_index=True, return_counts=True
        )
        shown = order[firsts]
        parts: list[Part] = [problem]
        if number is not None:
            values = one_array(self.runs.numbers(number).take(to_arrow(rows[shown])))
            if not is_text(values.type):
                # Spelled the same, whatever type the file gave the column.
                values = values.cast(pa.float64(), safe=False)
            parts = [f"{self.roles.numbers[number]} {problem}, but is ", values]
        joiner = " at "
        for role in ("departure", "period", "product"):
            labels = self.keys[role].labels
            for name in labels.column_names:
                label = one_array(labels[name]).take(to_arrow(codes[role][shown]))
                parts += [f"{joiner}{name}=", label]
                joiner = ", "
        remedy = "). Correct or remove such rows."
        return Rejected(markets, sentence(len(markets), *parts, " (bad rows: ", counts, remedy))


def value_faults(rows: KeyedRows, sales: np.ndarray, availability: np.ndarray) -> list[Rejected]:
    """Markets with a null key, an impossible status or unusable sales. A market may repeat."""
    found = []
    for role, keys in rows.keys.items():
        null_labels = has_null(keys.labels)
        if null_labels.any() and (bad := null_labels[keys.codes]).any():
            bad_rows = np.flatnonzero(bad) if role == "product" else rows.rows_in(bad)
            names = " or ".join(rows.roles.keys[role])
            found.append(rows.reject(bad_rows, None, f"{names} is null"))
    for role in ("sales", *STATUS_ROLES, "price"):
        if role in rows.roles.numbers:
            found += text_faults(rows, role)
    # Comparisons with NaN are false, so a minimum or maximum in range clears a whole column.
    if (status := rows.roles.status) and not 0.0 <= availability.min() <= availability.max() <= 1.0:
        bad = ~((availability >= 0.0) & (availability <= 1.0))
        found.append(rows.reject(np.flatnonzero(bad), status, _STATUS_NEEDS[status]))
    column = rows.runs.numbers("sales")
    small_integers = pa.types.is_integer(column.type) and column.type.bit_width <= 32
    if (column.null_count or not small_integers) and not (
        -MAX_SALES <= sales.min() <= sales.max() <= MAX_SALES
    ):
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
    return rows.reject(suspects[repeats], None, f"Duplicate key{hint}: more than one row")


def first_faults(found: list[Rejected]) -> Rejected:
    """Each market once, with the first of its messages."""
    if not found:
        return Rejected(np.empty(0, np.int32), pa.nulls(0, pa.string()))
    markets, firsts = np.unique(np.concatenate([each.markets for each in found]), return_index=True)
    messages = pa.concat_arrays([each.messages for each in found])
    return Rejected(markets, messages.take(to_arrow(firsts)))
