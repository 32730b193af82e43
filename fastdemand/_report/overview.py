"""How much the network lost, where, and how the losses are spread."""

import numpy as np
import pyarrow as pa

from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._input.side_tables.indexed import distinct_rows
from fastdemand._input.side_tables.reading import LEG
from fastdemand._report.market_dates import MarketDates
from fastdemand._report.network import Content, Network, floats, largest, names, numbers

_BARS = 10
_BIN_WIDTHS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05)
_MOST_BINS = 25


def totals(network: Network, dates: MarketDates | None) -> Content:
    """Sales, demand and lost sales all cover the same markets: those with an estimate."""
    estimated = network.estimated
    priced = estimated & ~np.isnan(network.lost_revenue)
    losses = np.cumsum(np.sort(network.lost[network.lost > 0])[::-1])
    return {
        "markets": len(network),
        "estimated": int(estimated.sum()),
        "sales": network.sales[estimated].sum(),
        "demand": network.demand[estimated].sum(),
        "lost": network.lost[estimated].sum(),
        "priced": int(priced.sum()),
        "lostRevenue": network.lost_revenue[priced].sum() if priced.any() else None,
        "range": _range(network, "lost_sales") or network.result.manifest.get("lost_sales_range"),
        "revenueRange": _range(network, "lost_revenue"),
        "lostOnSale": dates.lost_on_sale.sum() if dates and dates.on_sale.any() else None,
        "salesLeftOut": np.nansum(network.sales[~estimated]),
        "salesUnknown": int(np.isnan(network.sales).sum()),
        "marketsForHalf": int(np.searchsorted(losses, losses[-1] / 2)) + 1 if len(losses) else 0,
    }


def _range(network: Network, name: str) -> list[float] | None:
    """The network's own, which is not the sum of its markets'."""
    ends = [network.result.manifest["totals"].get(f"{name}_{end}") for end in ("low", "high")]
    return None if None in ends else ends


def breakdowns(network: Network) -> list[Content]:
    """The largest losses by market, by leg, by each part of a market's key, and by product."""
    keys, products = network.keys, network.result.products
    groupings = [("market", keys)] if len(network) > 1 else []
    if keys.num_columns > 1:
        groupings += [(name, keys.select([name])) for name in keys.column_names]
    found = [_breakdown(*each, network.sales, network.demand) for each in groupings]
    if product_keys := network.result._keys("product"):
        counted = network.estimated[network.market_of_product]
        demand = np.where(counted, floats(products, "demand"), np.nan)
        sales = floats(products, "sales")
        found.append(_breakdown("product", products.select(product_keys), sales, demand))
    if network.result.itineraries is not None:
        found.insert(len(network) > 1, _by_leg(network, network.result.itineraries))
    return [each for each in found if each["name"]]


def _by_leg(network: Network, itineraries: pa.Table) -> Content:
    """A passenger counts on each leg of their path, whichever of those legs closed the class."""
    products = network.result.products
    keys = [
        name
        for name in network.result._keys("market", "product")
        if name in itineraries.column_names
    ]
    links = distinct_rows(itineraries.select([*keys, LEG]).drop_null())
    paths = distinct_rows(links.select(keys))
    path_of_link, path = (
        match_rows(each.select(keys), paths, "the itineraries") for each in (links, products)
    )
    demand = floats(products, "demand")
    known = network.estimated[network.market_of_product] & ~np.isnan(demand)
    sold, wanted = (
        np.bincount(path[known] + 1, values[known], len(paths) + 1)
        for values in (floats(products, "sales"), demand)
    )
    on_no_leg = {"salesOnNoLeg": sold[0]}
    return (
        _breakdown(LEG, links.select([LEG]), sold[path_of_link + 1], wanted[path_of_link + 1])
        | on_no_leg
    )


def _breakdown(title: str, keys: pa.Table, sales: np.ndarray, demand: np.ndarray) -> Content:
    codes, labels = encode(keys)
    known = ~np.isnan(demand)
    sold, wanted = (
        np.bincount(codes[known], values[known], labels.num_rows) for values in (sales, demand)
    )
    rows = largest(np.where(wanted > sold, wanted - sold, np.nan), _BARS)
    return {
        "by": title,
        "name": names(labels, rows, ""),
        "sales": numbers(sold[rows]),
        "demand": numbers(wanted[rows]),
    }


def spread(network: Network) -> Content | None:
    """A histogram of the markets' lost-sales fractions."""
    fractions = floats(network.markets, "lost_sales_fraction")
    known = ~np.isnan(fractions)
    if known.sum() < 2:
        return None
    fractions = fractions[known].clip(0.0, 1.0 - 1e-9)
    width = next(each for each in _BIN_WIDTHS if fractions.max() < each * _MOST_BINS)
    bins = (fractions / width + 1e-9).astype(np.int64)
    return {
        "width": width,
        "markets": np.bincount(bins).tolist(),
        "lost": numbers(np.bincount(bins, network.lost[known])),
        "quantiles": numbers(np.quantile(fractions, [0.1, 0.5, 0.9]), 6),
    }
