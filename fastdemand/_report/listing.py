"""The table of markets, and the products of as many of them as there is room for."""

import numpy as np

from fastdemand._base.arrays import offsets_from
from fastdemand._base.lookup import among
from fastdemand._report.network import Content, Network, floats, largest, names, numbers
from fastdemand._report.statuses import messages, status_codes

# Beyond this many in a market, products are summed into one row.
_MOST_PRODUCTS = 40
_PRODUCT_ROWS_PER_MARKET = 2
# One place in this many goes to the best-selling markets that have no estimate.
_UNESTIMATED_PLACES = 10
_SHARES = {
    "low": "lost_sales_fraction_low",
    "high": "lost_sales_fraction_high",
    "recaptureRate": "recapture_rate",
}


def listing(network: Network, named: tuple[str, ...], room: int) -> Content:
    """The named markets, and up to `room` others."""
    is_named = among(network.keys, named) if named else np.zeros(len(network), bool)
    rows = _chosen(network, is_named, room)
    notes = messages(network, rows)
    places = {note: place for place, note in enumerate(dict.fromkeys(notes))}
    shares = {key: floats(network.markets, name)[rows] for key, name in _SHARES.items()}
    n_named = int(is_named.sum())
    return {
        "columns": {
            "name": network.names(rows),
            "status": status_codes(network)[rows].tolist(),
            "message": [places[note] for note in notes],
            "sales": numbers(network.sales[rows]),
            "demand": numbers(network.demand[rows]),
            "lost": numbers(network.lost[rows]),
            "lostRevenue": numbers(network.lost_revenue[rows], 2),
            **{key: numbers(each, 5) for key, each in shares.items() if not np.isnan(each).all()},
        },
        "messages": list(places),
        "named": n_named,
        "products": _products(network, rows, n_named, room * _PRODUCT_ROWS_PER_MARKET),
    }


def _chosen(network: Network, is_named: np.ndarray, room: int) -> np.ndarray:
    """Rows by their claim to a place: the named, then by their best rank in any order of merit."""
    rank = np.full(len(network), np.inf)
    unestimated = np.where(network.estimated, np.nan, np.nan_to_num(network.sales))
    for values, step in (
        (network.lost, 1),
        (network.lost_revenue, 1),
        (unestimated, _UNESTIMATED_PLACES),
    ):
        rows = largest(values, len(network))
        rank[rows] = np.minimum(rank[rows], step * np.arange(1, len(rows) + 1))
    order = np.lexsort([-np.nan_to_num(network.lost), rank, ~is_named])
    return order[: room + is_named.sum()]


def _products(network: Network, rows: np.ndarray, n_named: int, room: int) -> Content:
    """Products of the first markets of `rows`. Market i has those from starts[i] to starts[i+1]."""
    products = network.result.products
    place = np.full(len(network), len(rows))
    place[rows] = np.arange(len(rows))
    owner = place[network.market_of_product]
    counts = np.bincount(owner, minlength=len(rows) + 1)[:-1]
    shown = np.minimum(counts, _MOST_PRODUCTS)
    n_markets = n_named + int(np.searchsorted(np.cumsum(shown[n_named:]), room, "right"))
    counts, shown = counts[:n_markets], shown[:n_markets]

    columns = {name: floats(products, name) for name in ("sales", "demand", "spill", "recapture")}
    kept = np.flatnonzero(owner < n_markets)
    size = np.fmax(columns["sales"][kept], columns["demand"][kept])
    kept = kept[np.lexsort([-size, owner[kept]])]
    rank = np.arange(len(kept)) - np.repeat(np.cumsum(counts) - counts, counts)
    firsts = np.flatnonzero(rank < _MOST_PRODUCTS)
    labels = names(products.select(network.result._keys("product")), kept[firsts], "All sales")
    starts = offsets_from(shown)
    for market in np.flatnonzero(counts > shown):
        labels[starts[market + 1] - 1] = f"{counts[market] - shown[market] + 1:,} other products"
    return {
        "starts": starts.tolist(),
        "columns": {"name": labels}
        | {
            name: numbers(np.add.reduceat(values[kept], firsts))
            for name, values in columns.items()
            if name in products.column_names
        },
    }
