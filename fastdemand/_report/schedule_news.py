"""What makes some dates and markets unlike the rest: events, and routes that began or ended."""

import numpy as np

from fastdemand._base.arrays import null_mask, one_array
from fastdemand._decisions.timetable import silence_allowed
from fastdemand._report.market_dates import network_days
from fastdemand._report.network import Content, Network, floats, largest, names, numbers

_EVENTS, _ROUTES = 15, 10


def events(network: Network) -> Content | None:
    """Each event once: its next occurrence, or else its last. Those to come are first."""
    table, flown = network.result.events, network_days(network, flown_only=True)
    if table is None or not len(table) or not len(flown):
        return None
    first, last, factor, se = (floats(table, n) for n in ("first", "last", "factor", "factor_se"))
    is_past = last <= flown[-1]
    nearest = np.lexsort([np.abs(first - flown[-1]), is_past])
    codes = one_array(table["event"]).dictionary_encode().indices.to_numpy()
    once = nearest[np.sort(np.unique(codes[nearest], return_index=True)[1])]
    rows = once[:_EVENTS]
    before_figures = table.column_names[: table.column_names.index("factor")]
    scope = [name for name in before_figures if name not in ("event", "first", "last", "holiday")]
    places = [
        np.where(null_mask(one_array(table[name]))[rows], "", names(table.select([name]), rows, ""))
        for name in scope
    ]
    return {
        "events": len(once),
        "columns": {
            "name": names(table.select(["event"]), rows, ""),
            "place": [
                "/".join(filter(None, (each[n] for each in places))) for n in range(len(rows))
            ],
            "first": first[rows].tolist(),
            "last": last[rows].tolist(),
            "isPast": is_past[rows].tolist(),
            "effect": numbers(factor[rows] - 1.0),
            "low": numbers(np.maximum(factor - 1.96 * se, 0.0)[rows] - 1.0),
            "high": numbers((factor + 1.96 * se)[rows] - 1.0),
        },
    }


def routes(network: Network) -> Content | None:
    """Those that were silent, at the start or the end, for as long as ends a route's forecast."""
    flown = network_days(network, flown_only=True)
    if not len(flown) or "first_departure" not in network.markets.column_names:
        return None
    first, last, gap = (
        floats(network.markets, name)
        for name in ("first_departure", "last_departure", "longest_gap")
    )
    allowed = silence_allowed(gap)
    found = {
        "new": _latest(network, first, first - flown[0] > allowed),
        "ended": _latest(network, last, flown[-1] - last > allowed),
    }
    return found if any(each["markets"] for each in found.values()) else None


def _latest(network: Network, days: np.ndarray, chosen: np.ndarray) -> Content:
    by_sales = largest(np.where(chosen, np.nan_to_num(network.sales), np.nan), len(network))
    rows = by_sales[largest(days[by_sales], _ROUTES)]
    columns = {"day": days[rows].tolist(), "sales": numbers(network.sales[rows])}
    return {"markets": int(chosen.sum()), "columns": {"name": network.names(rows), **columns}}
