"""The products and curves of the markets at the top of the table.

Each is laid out by column, and market i of the table has the rows from starts[i] to starts[i + 1].
"""

import numpy as np

from fastdemand._base.arrays import offsets_from, owners, ranges
from fastdemand._report.network import Content, Network, floats, names, numbers
from fastdemand._report.period_totals import PeriodTotals

# Beyond this many in a market, the smallest products are summed into one row.
_MOST_PRODUCTS = 40
# Beyond this many in a market, a curve skips periods.
_MOST_POINTS = 120
_SUMMED = ("sales", "demand", "spill", "recapture")
_NOT_SUMMED = {"fare": ("price", 4), "closed": ("closed_fraction", 4)}


def market_charts(
    network: Network, periods: PeriodTotals | None, rows: np.ndarray, n_named: int, room: int
) -> Content:
    """For the first `n_named` markets of `rows`, and as many more as fit in `room` rows."""
    sizes = np.bincount(network.market_of_product, minlength=len(network)).clip(0, _MOST_PRODUCTS)
    if periods:
        sizes += np.bincount(periods.market, minlength=len(network)).clip(0, _MOST_POINTS)
    n_more = int(np.searchsorted(np.cumsum(sizes[rows[n_named:]]), room, "right"))
    rows = rows[: n_named + n_more]
    return {"products": _products(network, rows), "curves": periods and _curves(periods, rows)}


def _products(network: Network, rows: np.ndarray) -> Content:
    """By falling fare, or by falling size where there are no fares."""
    products = network.result.products
    place = np.full(len(network), -1)
    place[rows] = np.arange(len(rows))
    kept = np.flatnonzero(place[network.market_of_product] >= 0)
    owner = place[network.market_of_product[kept]]
    size = np.fmax(floats(products, "sales")[kept], floats(products, "demand")[kept])
    by_size = np.lexsort([-size, owner])
    kept, owner = kept[by_size], owner[by_size]
    counts = np.bincount(owner, minlength=len(rows))
    rank = np.arange(len(kept)) - offsets_from(counts)[owner]
    firsts = np.flatnonzero(rank < _MOST_PRODUCTS)
    merged = np.diff(firsts, append=len(kept))

    columns = {
        name: (np.add.reduceat(floats(products, name)[kept], firsts), 4)
        for name in _SUMMED
        if name in products.column_names
    } | {
        key: (np.where(merged > 1, np.nan, floats(products, name)[kept[firsts]]), decimals)
        for key, (name, decimals) in _NOT_SUMMED.items()
        if name in products.column_names
    }
    fares = columns["fare"][0] if "fare" in columns else np.zeros(len(firsts))
    order = np.lexsort([-fares, owner[firsts]])
    keys = products.select(network.result._keys("product"))
    labels = names(keys, kept[firsts[order]], "All sales")
    for row in np.flatnonzero(merged[order] > 1):
        labels[row] = f"{merged[order[row]]:,} other products"
    return {
        "starts": offsets_from(counts.clip(0, _MOST_PRODUCTS)).tolist(),
        "columns": {"name": labels}
        | {name: numbers(values[order], decimals) for name, (values, decimals) in columns.items()},
    }


def _curves(totals: PeriodTotals, rows: np.ndarray) -> Content:
    """An average departure's sales and demand up to the end of each period, and its FRAT5."""
    firsts, stops = (np.searchsorted(totals.market, rows, side) for side in ("left", "right"))
    counts = stops - firsts
    taken, offsets = ranges(firsts, counts), offsets_from(counts)
    owner = owners(offsets)
    # Counted from the end, so that every curve keeps its last point.
    to_come = offsets[owner + 1] - 1 - np.arange(len(taken))
    shown = to_come % -(-counts[owner] // _MOST_POINTS) == 0

    def running(values: np.ndarray) -> np.ndarray:
        sums = np.cumsum(np.append(0.0, (values / totals.reached)[taken]))
        return (sums[1:] - sums[offsets[owner]])[shown]

    used, period = np.unique(totals.period[taken[shown]], return_inverse=True)
    columns = {
        "period": period.tolist(),
        "sales": numbers(running(totals.sales)),
        "demand": numbers(running(totals.demand)),
    }
    if not np.isnan(totals.frat5).all():
        columns["frat5"] = numbers(totals.frat5[taken[shown]])
    return {
        "starts": offsets_from(np.bincount(owner[shown], minlength=len(rows))).tolist(),
        "periods": names(totals.labels, used, ""),
        "columns": columns,
    }
