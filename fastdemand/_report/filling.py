"""Departures that are filling, with the limits and bid prices that a job's steps set for them."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import decoded, take_keys, to_arrow
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._base.tables import values_at
from fastdemand._report.network import Content, Network, floats, largest, names, numbers, shortened

_SHOWN = 50
# A departure is filling if its bookings and its demand to come are this share of its seats.
_FILLING = 0.9
_MOST_CLASSES, _LONGEST_LINE = 30, 300


def filling(
    network: Network, limits: Iterable[pa.Table], bid_prices: Iterable[pa.Table]
) -> Content | None:
    """Each table comes in parts that hold whole departures. Only the fullest of each are kept."""
    found = _from_limits(network, limits)
    prices = (
        _next_seats(network, part) for part in bid_prices if "seats_left" in part.schema.names
    )
    if found is None:
        return _from_prices(network, prices)
    content, keys = found
    matched = [
        part.filter(to_arrow(match_rows(part.select(keys.column_names), keys, "the limits") >= 0))
        for part in prices
        if len(keys) and set(_departure_keys(network, part)) == set(keys.column_names)
    ]
    if matched:
        table = pa.concat_tables(matched)
        content["columns"] |= _price_columns(table, match_rows(keys, table, "the bid prices"))
    return content


def _departure_keys(network: Network, table: pa.Table) -> list[str]:
    """The columns that name one departure of a leg, or of a market where there are no legs."""
    within = network.result._keys("product", "period")
    first_figure = table.column_names.index(
        "fare" if "fare" in table.schema.names else "seats_left"
    )
    return [name for name in table.column_names[:first_figure] if name not in [*within, "period"]]


def _loads(network: Network, limits: pa.Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's departure; and for each departure its first row, and its figures."""
    codes = encode(limits.select(_departure_keys(network, limits))).codes
    _, firsts, departure = np.unique(codes, return_index=True, return_inverse=True)
    booked, to_come = (
        np.bincount(departure, np.nan_to_num(floats(limits, name))) for name in ("booked", "mean")
    )
    return departure, firsts, np.array([booked, to_come, floats(limits, "seats_left")[firsts]])


def _fullest(loads: np.ndarray) -> np.ndarray:
    """Those that are filling, by how far their demand to come exceeds their seats left.

    Those that are full come last, since no limit can help them now.
    """
    booked, to_come, left = loads
    is_filling = (booked + to_come >= _FILLING * (booked + left)) & (to_come > 0)
    rows = largest(np.where(is_filling, to_come - left, np.nan), len(left))
    return rows[np.argsort(left[rows] < 1, kind="stable")]


def _from_limits(network: Network, parts: Iterable[pa.Table]) -> tuple[Content, pa.Table] | None:
    kept, counts = [], np.zeros(4, int)
    for part in filter(len, parts):
        departure, _, loads = _loads(network, part)
        fullest = _fullest(loads)
        left = loads[2]
        counts += len(left), len(fullest), (left[fullest] < 1).sum(), np.isnan(left).sum()
        kept.append(decoded(part.filter(to_arrow(np.isin(departure, fullest[:_SHOWN])))))
    if not kept:
        return None
    limits = pa.concat_tables(kept)
    departure, firsts, loads = _loads(network, limits)
    shown = _fullest(loads)[:_SHOWN]
    keys = take_keys(limits.select(_departure_keys(network, limits)), firsts[shown])
    classes = [_classes(network, limits.filter(to_arrow(departure == each))) for each in shown]
    columns: Content = dict(
        zip(("booked", "toCome", "left"), map(numbers, loads[:, shown]), strict=True)
    )
    columns |= {"classes": classes, "message": _texts(limits, "message", firsts[shown])}
    content = dict(zip(("departures", "filling", "full", "unset"), counts.tolist(), strict=True))
    return content | _named(network, keys, columns) | {"share": _FILLING}, keys


def _classes(network: Network, limits: pa.Table) -> Content:
    rows = np.arange(min(len(limits), _MOST_CLASSES))
    keys = [name for name in network.result._keys("product") if name in limits.column_names]
    figures = {"fare": "fare", "worth": "adjusted_fare", "booked": "booked", "toCome": "mean"}
    figures["limit"] = "booking_limit"
    return {
        "name": names(limits.select(keys), rows, "All sales"),
        **{key: numbers(floats(limits, name)[rows]) for key, name in figures.items()},
        "explanation": _texts(limits, "explanation", rows),
    }


def _next_seats(network: Network, prices: pa.Table) -> pa.Table:
    """For each departure, the row of the seat that it would sell next."""
    if not len(prices):
        return decoded(prices)
    codes = encode(prices.select(_departure_keys(network, prices))).codes
    # A departure's periods come in order of time, so its first row with most seats is of today.
    order = np.lexsort([-np.nan_to_num(floats(prices, "seats_left")), codes])
    return decoded(take_keys(prices, order[np.unique(codes[order], return_index=True)[1]]))


def _from_prices(network: Network, parts: Iterable[pa.Table]) -> Content | None:
    """Without limits nothing gives the forecast, so a dear seat is the sign of filling."""
    kept, counts = [], np.zeros(2, int)
    for part in parts:
        prices = floats(part, "bid_price")
        counts += len(part), np.isnan(prices).sum()
        kept.append(take_keys(part, largest(prices, _SHOWN)))
    if not counts[0]:
        return None
    table = pa.concat_tables(kept)
    prices = floats(table, "bid_price")
    rows = largest(np.where(prices > 0, prices, np.nan), _SHOWN)
    columns = {"left": numbers(floats(table, "seats_left")[rows]), **_price_columns(table, rows)}
    columns["message"] = _texts(table, "message", rows)
    keys = take_keys(table.select(_departure_keys(network, table)), rows)
    return {"departures": int(counts[0]), "unset": int(counts[1]), **_named(network, keys, columns)}


def _price_columns(prices: pa.Table, rows: np.ndarray) -> Content:
    return {
        "bidPrice": numbers(values_at(floats(prices, "bid_price"), rows)),
        "explanation": _texts(prices, "explanation", rows),
    }


def _named(network: Network, keys: pa.Table, columns: Content) -> Content:
    dated = [name for name in network.result._keys("departure") if name in keys.column_names]
    rows = np.arange(len(keys))
    named = {
        "name": names(keys.drop_columns(dated), rows, "The market"),
        "departure": names(keys.select(dated), rows, "A usual one"),
    }
    return {"by": "leg" if "leg" in keys.column_names else "market", "columns": named | columns}


def _texts(table: pa.Table, name: str, rows: np.ndarray) -> list[list[str] | None]:
    """The lines of each of some rows, where -1 is no row."""
    if name not in table.column_names:
        return [None] * len(rows)
    texts = table[name].take(to_arrow(rows, rows >= 0)).to_pylist()
    return [
        text and [shortened(line, _LONGEST_LINE) for line in text.split("\n")] for text in texts
    ]
