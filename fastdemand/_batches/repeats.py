"""Making one row of all the rows that have the same keys."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import raw_values, to_arrow
from fastdemand._base.keys import Keys
from fastdemand._batches.columns import reordered, values_at
from fastdemand._batches.faults import KeyedRows
from fastdemand._batches.runs import Runs, inner_columns, number_column, starts_from
from fastdemand._input.numbers import floats_of, unreadable_rows


def with_repeats_summed(rows: KeyedRows) -> KeyedRows | None:
    """None if no keys repeat.

    Sales add up, and a product was open if any of its rows was. Prices and other numbers are
    averaged over what was sold, or over the rows where nothing was.
    """
    runs = rows.runs
    if not len(runs):
        return None
    cell = _cell_of_rows(rows)
    n_rows = len(cell)
    first_rows = np.full(n_rows, n_rows, np.int32)
    np.minimum.at(first_rows, cell, np.arange(n_rows, dtype=np.int32))
    # Each sum takes the place of its first row, so the rows of a run stay together.
    is_first = first_rows[cell] == np.arange(n_rows)
    if is_first.all():
        return None
    kept = np.flatnonzero(is_first).astype(np.int32)
    group = (np.cumsum(is_first) - 1)[first_rows[cell]]
    sales = floats_of(runs.numbers("sales"))
    body = {name: reordered(runs.body[name], kept) for name in inner_columns(rows.roles)}
    for name in rows.roles.numbers:
        column = runs.numbers(name)
        joined, bad = _joined(name, floats_of(column), sales, group), unreadable_rows(column)
        body[number_column(name)] = (
            _keeping_text(column, bad, joined, group) if len(bad) else to_arrow(joined)
        )
    lengths = np.diff(np.searchsorted(kept, runs.starts))
    keys = {
        role: Keys(codes if role == "market" else codes[kept], labels)
        for role, (codes, labels) in rows.keys.items()
    }
    return KeyedRows(Runs(runs.heads, starts_from(lengths), pa.table(body)), rows.roles, keys)


def _cell_of_rows(rows: KeyedRows) -> np.ndarray:
    """Equal for rows with equal keys, and below the number of rows."""
    cells = np.repeat(rows.keys["market"].codes.astype(np.int64), np.diff(rows.runs.starts))
    for role in ("departure", "period", "product"):
        codes, labels = rows.keys[role]
        if (int(cells.max()) + 1) * labels.num_rows >= 2**63:
            cells = _renumbered(cells).astype(np.int64)
        cells = cells * labels.num_rows + codes
    return _renumbered(cells)


def _renumbered(numbers: np.ndarray) -> np.ndarray:
    return raw_values(to_arrow(numbers).dictionary_encode().indices)


def _joined(name: str, values: np.ndarray, sales: np.ndarray, group: np.ndarray) -> np.ndarray:
    """One value for each group; NaN where none of its rows has one."""
    least, most = np.full((2, group.max() + 1), np.nan)
    np.fmin.at(least, group, values)
    np.fmax.at(most, group, values)
    if name == "closed":
        return least
    if name in ("availability", "capacity"):
        if name == "capacity":
            # An empty capacity is no limit, which is more than any.
            most[group[np.isnan(values)]] = np.nan
        return most
    known = ~np.isnan(values)
    if name == "sales":
        return np.where(np.isnan(most), np.nan, _sums(np.where(known, values, 0.0), group))
    if not (least < most).any():
        return most
    with np.errstate(all="ignore"):
        weights = np.where(known & (sales > 0.0), sales, 0.0)
        weights = np.where(_sums(weights, group)[group] > 0.0, weights, known)
        means = _sums(np.where(weights > 0.0, weights * values, 0.0), group) / _sums(weights, group)
    return np.where(least < most, means, most)


def _sums(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Fractions are added from the smallest up, so that rounding does not depend on row order."""
    order = slice(None) if (values == np.floor(values)).all() else np.argsort(values)
    return np.bincount(group[order], values[order])


def _keeping_text(
    column: pa.ChunkedArray, bad: np.ndarray, joined: np.ndarray, group: np.ndarray
) -> pa.Array:
    """Text that is no number outlives the sum, so that a model's message can quote it."""
    texts = pa.concat_arrays(
        [to_arrow(joined, ~np.isnan(joined)).cast(pa.string()), values_at(column, bad)]
    )
    places = np.arange(len(joined))
    places[group[bad]] = len(joined) + np.arange(len(bad))
    return texts.take(to_arrow(places))
