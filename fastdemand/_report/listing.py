"""The table of markets, and the charts of as many of them as there is room for."""

import numpy as np

from fastdemand._base.lookup import among
from fastdemand._report.market_charts import market_charts
from fastdemand._report.market_dates import MarketDates
from fastdemand._report.network import Content, Network, floats, largest, numbers
from fastdemand._report.period_totals import PeriodTotals
from fastdemand._report.statuses import messages, status_codes

# Rows of products and points of curves, for each place in the table.
_CHART_ROWS_PER_MARKET = 3
# One place in this many goes to the best-selling markets that have no estimate.
_UNESTIMATED_PLACES = 10
_OPTIONAL = {
    "lostLow": "lost_sales_low",
    "lostHigh": "lost_sales_high",
    "revenueLow": "lost_revenue_low",
    "revenueHigh": "lost_revenue_high",
    "low": "lost_sales_fraction_low",
    "high": "lost_sales_fraction_high",
    "recaptureRate": "recapture_rate",
    "frat5": "frat5",
    "frat5Se": "frat5_se",
}


def listing(
    network: Network,
    periods: PeriodTotals | None,
    dates: MarketDates | None,
    named: tuple[str, ...],
    room: int,
) -> Content:
    """The named markets, and up to `room` others."""
    is_named = among(network.keys, named) if named else np.zeros(len(network), bool)
    rows = _chosen(network, is_named, room)
    notes = messages(network, rows)
    places = {note: place for place, note in enumerate(dict.fromkeys(notes))}
    extras = {key: floats(network.markets, name)[rows] for key, name in _OPTIONAL.items()}
    if dates:
        extras["lostOnSale"] = np.where(dates.on_sale > 0, dates.lost_on_sale, np.nan)[rows]
    n_named = int(is_named.sum())
    return {
        "columns": {
            "name": network.names(rows),
            "status": status_codes(network)[rows].tolist(),
            "message": [places[note] for note in notes],
            "sales": numbers(network.sales[rows]),
            "demand": numbers(network.demand[rows]),
            "lost": numbers(network.lost[rows]),
            "fraction": numbers(floats(network.markets, "lost_sales_fraction")[rows], 6),
            "lostRevenue": numbers(network.lost_revenue[rows]),
            **{key: numbers(each) for key, each in extras.items() if not np.isnan(each).all()},
        },
        "messages": list(places),
        "named": n_named,
        **market_charts(network, periods, rows, n_named, room * _CHART_ROWS_PER_MARKET),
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
