"""What an arriving customer does, given logit weights against a weight of 1 for not buying."""

import math
from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step

# Points of a frontier between its highest prices and those that earn the most.
PRICE_STEPS = 16
# Keeps sums of weights times prices finite.
LARGEST_UTILITY = 300.0


@kernel
def choose(offsets: Ints, weights: Floats, availability: Floats, chances: Floats) -> None:
    """Each product's chance. Within an offer set, those that stay open longest come first."""
    for offer in range(len(offsets) - 1):
        all_choices = 1.0
        for row in range(offsets[offer], offsets[offer + 1]):
            all_choices += weights[row]
            chances[row] = all_choices
        reach = closed_at = 0.0
        for row in range(offsets[offer + 1] - 1, offsets[offer] - 1, -1):
            reach += (availability[row] - closed_at) / chances[row]
            chances[row], closed_at = weights[row] * reach, availability[row]


@kernel
def nest_weights(
    product_offsets: Ints,
    series_offsets: Ints,
    order: Ints,
    weights: Floats,
    fares: Floats,
    open_weight: Floats,
    takings: Floats,
) -> None:
    """For each series, sum weights, and weights times fares, down `order` as far as its product."""
    for market in range(len(product_offsets) - 1):
        first, stop = product_offsets[market], product_offsets[market + 1]
        n_periods = (series_offsets[market + 1] - series_offsets[market]) // max(stop - first, 1)
        for period in range(n_periods):
            weight = taken = 0.0
            for product in order[first:stop]:
                series = series_offsets[market] + (product - first) * n_periods + period
                if weights[series] != 0.0:
                    weight += weights[series]
                    taken += weights[series] * fares[product]
                open_weight[series], takings[series] = weight, taken


class Menu(NamedTuple):
    """One market's products, dearest first."""

    # Each weight is at its fare.
    weights: Floats
    fares: Floats
    # Utility for a unit of price, and the part of its fare by which a price may move.
    slope: float
    price_range: float


class Points(NamedTuple):
    market: Ints
    n_open: Ints
    # Every open product is priced as near to this as its range allows.
    target_price: Floats
    purchase_probability: Floats
    expected_revenue: Floats
    marginal_revenue: Floats


@step
def _highest_price(menu: Menu, product: int) -> float:
    return menu.fares[product] * (1.0 + menu.price_range) if product < len(menu.fares) else 0.0


@step
def _markup(menu: Menu) -> float:
    return -1.0 / menu.slope if menu.price_range > 0.0 else 0.0


@step
def _sell(menu: Menu, n_open: int, hurdle: float) -> tuple[float, float]:
    """The weight of the first products, and their weights times prices, at their best prices."""
    open_weight = takings = 0.0
    for product in range(n_open):
        weight, price = menu.weights[product], menu.fares[product]
        if menu.price_range > 0.0:
            leeway = price * menu.price_range
            change = min(max(hurdle + _markup(menu) - price, -leeway), leeway)
            weight *= math.exp(min(menu.slope * change, LARGEST_UTILITY))
            price += change
        open_weight += weight
        takings += weight * price
    return open_weight, takings


@step
def _highest_revenue(menu: Menu) -> float:
    """Dinkelbach's iteration: the best offer for a hurdle earns a higher one, until the top."""
    hurdle = 0.0
    for _ in range(1000):
        n_open = 0
        while _highest_price(menu, n_open) > hurdle:
            n_open += 1
        open_weight, takings = _sell(menu, n_open, hurdle)
        revenue = takings / (1.0 + open_weight)
        if not revenue > hurdle * (1.0 + 1e-14):
            break
        hurdle = revenue
    return hurdle


@step
def _trace(menu: Menu, market: int, points: Points, row: int) -> int:
    """Write one frontier from `row` on, and return the next free row.

    Let a sale use up capacity worth c, and call c plus the best profit the hurdle. The best offer
    maximises each product's weight times (price - hurdle) on its own: the product is open if it can
    be priced above the hurdle, and priced as near as it can be to the hurdle plus the markup. So
    lowering the hurdle walks along the frontier, as far as the highest revenue, where c is 0.
    """
    last_hurdle, first_cut = _highest_revenue(menu), _highest_price(menu, 0) - _markup(menu)
    cuts_left = PRICE_STEPS if menu.price_range > 0.0 and first_cut > last_hurdle else 0
    n_open, last_weight, last_takings = 0, 0.0, 0.0
    while True:
        opening = _highest_price(menu, n_open)
        cut = last_hurdle + (first_cut - last_hurdle) * (cuts_left - 1) / PRICE_STEPS
        opens = opening > last_hurdle and (cuts_left == 0 or opening >= cut)
        if not opens and cuts_left == 0:
            return row
        hurdle = opening if opens else cut
        # A product opens at its highest price, once those before it have come down to the hurdle.
        for count in range(n_open, n_open + 1 + opens):
            open_weight, takings = _sell(menu, count, hurdle)
            if count > n_open:
                marginal = hurdle * (1.0 + last_weight) - last_takings
            elif open_weight > last_weight * (1.0 + 1e-9):
                gain = takings * (1.0 + last_weight) - last_takings * (1.0 + open_weight)
                marginal = gain / (open_weight - last_weight)
            else:
                continue
            points.market[row], points.n_open[row] = market, count
            points.target_price[row] = hurdle + _markup(menu)
            points.purchase_probability[row] = open_weight / (1.0 + open_weight)
            points.expected_revenue[row] = takings / (1.0 + open_weight)
            points.marginal_revenue[row] = marginal
            row, last_weight, last_takings = row + 1, open_weight, takings
        n_open += opens
        cuts_left -= not opens


@kernel
def trace_frontiers(
    offsets: Ints, weights: Floats, fares: Floats, slopes: Floats, price_range: float, out: Points
) -> int:
    """The efficient offers of each market (Newman et al., section 5). Returns their number.

    A market takes at most a row for each product, or two and PRICE_STEPS more if prices move.
    """
    row = 0
    for market in range(len(slopes)):
        first, stop = offsets[market], offsets[market + 1]
        menu = Menu(weights[first:stop], fares[first:stop], slopes[market], price_range)
        row = _trace(menu, market, out, row)
    return row
