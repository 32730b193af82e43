"""Measuring markets before their grid is made, and turning away those that are too large."""

from typing import NamedTuple

import numpy as np

from fastdemand._base.arrays import pooled_empty, read_only
from fastdemand._base.messages import sentence
from fastdemand._batches import limits
from fastdemand._batches.faults import KeyedRows, Rejected
from fastdemand._input.roles import Roles
from fastdemand._kernels.reading.codes import group_by_code
from fastdemand._kernels.reading.shapes import (
    DEPARTURES,
    PERIODS,
    PRODUCTS,
    ROWS,
    WINDOWS,
    MarketRows,
    RowKeys,
    list_codes,
    list_windows,
)


class Shapes(NamedTuple):
    markets: np.ndarray
    # For each market, its number of DEPARTURES, PERIODS, PRODUCTS, WINDOWS and ROWS.
    counts: np.ndarray
    # The codes that each market uses, in order, market after market.
    used: RowKeys
    window_departure: np.ndarray
    window_period: np.ndarray

    @property
    def cells(self) -> np.ndarray:
        return self.counts[:, WINDOWS] * self.counts[:, PRODUCTS]


class Surveyor:
    """Measures any of the markets in some rows."""

    def __init__(self, rows: KeyedRows, add_empty_windows: bool) -> None:
        self._roles, self._add_empty = rows.roles, add_empty_windows
        market, starts = rows.keys["market"], rows.runs.starts
        n_markets, inner = market.labels.num_rows, [rows.keys[role] for role in RowKeys._fields]
        self.where = MarketRows(*group_by_code(market.codes, n_markets), starts)
        self.market_rows = np.bincount(market.codes, np.diff(starts), n_markets).astype(np.int64)
        # One type for all three, so that the kernels have two versions and not eight.
        kind = np.result_type(*(keys.codes for keys in inner))
        self.keys = RowKeys(*(read_only(keys.codes.astype(kind, copy=False)) for keys in inner))
        self.places = RowKeys(*(np.empty(keys.labels.num_rows, np.int32) for keys in inner))

    def measure(self, markets: np.ndarray) -> tuple[Shapes, list[Rejected]]:
        """The shapes of those markets that are within the limits, and the other markets."""
        counts = np.zeros((len(markets), 5), np.int64)
        counts[:, ROWS] = self.market_rows[markets]
        used = RowKeys(*(self._list_codes(markets, counts, key) for key in range(3)))
        departures, periods, products = counts[:, :3].T
        slots, of_periods = departures * periods, _period_remedy(self._roles)
        rejected = [
            *_over(markets, products, "products", limits.MAX_PRODUCTS),
            *_over(
                markets, products * periods, "products times periods", limits.MAX_SERIES, of_periods
            ),
            *_over(markets, slots, "departures times periods", limits.MAX_SLOTS, of_periods),
        ]
        if self._add_empty:
            rejected += _too_many_windows(markets, slots, products)
        if not rejected:
            shapes = self._with_windows(markets, counts, used)
            if not (rejected := _too_many_windows(markets, counts[:, WINDOWS], products)):
                return shapes, []
        left = np.setdiff1d(markets, np.concatenate([each.markets for each in rejected]))
        shapes, later = self.measure(left)
        return shapes, rejected + later

    def _list_codes(self, markets: np.ndarray, counts: np.ndarray, key: int) -> np.ndarray:
        n_codes, found = len(self.places[key]), np.empty(len(markets), np.int64)
        used = pooled_empty(int(np.minimum(counts[:, ROWS], n_codes).sum()), np.int32)
        list_codes(self.where, markets, self.keys[key], n_codes, used, found)
        counts[:, key] = found
        return used[: found.sum()]

    def _with_windows(self, markets: np.ndarray, counts: np.ndarray, used: RowKeys) -> Shapes:
        slots = counts[:, DEPARTURES] * counts[:, PERIODS]
        most = slots if self._add_empty else np.minimum(slots, counts[:, ROWS])
        departure, period = (pooled_empty(int(most.sum()), np.int32) for _ in range(2))
        marks = slot_scratch(counts)
        list_windows(
            self.where,
            markets,
            self.keys,
            used,
            self.places,
            marks,
            self._add_empty,
            counts,
            departure,
            period,
        )
        n_windows = counts[:, WINDOWS].sum()
        return Shapes(
            markets=markets,
            counts=counts,
            used=used,
            window_departure=departure[:n_windows],
            window_period=period[:n_windows],
        )


def slot_scratch(counts: np.ndarray) -> np.ndarray:
    """A zero for each period of each departure. A sparse market touches few of its pages."""
    return np.zeros((counts[:, DEPARTURES] * counts[:, PERIODS]).max(initial=0), np.int32)


def left_out(rows: KeyedRows) -> list[Rejected]:
    """The markets that were too large even to be read."""
    if (sizes := rows.runs.oversized) is None:
        return []
    return _over(rows.keys["market"].codes, sizes, "rows", limits.MAX_ROWS)


def _too_many_windows(
    markets: np.ndarray, windows: np.ndarray, products: np.ndarray
) -> list[Rejected]:
    return [
        *_over(markets, windows, "windows", limits.MAX_WINDOWS),
        *_over(markets, windows * products, "rows, counting absent ones", limits.MAX_ROWS),
    ]


def _period_remedy(roles: Roles) -> str:
    return (
        f"The period is probably mapped wrongly, to {', '.join(roles.keys['period'])}: it should "
        "have a few values that all departures share, such as days before departure, and not the "
        "time of each sale."
    )


def _over(
    markets: np.ndarray, sizes: np.ndarray, what: str, limit: int, remedy: str = limits.REMEDY
) -> list[Rejected]:
    if not (over := sizes > limit).any():
        return []
    ending = f" {what}; the limit is {limit:,}. {remedy}"
    messages = sentence(int(over.sum()), "The market has ", sizes[over], ending)
    return [Rejected(markets[over], messages)]
