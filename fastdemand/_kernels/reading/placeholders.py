"""Values on closed or unsold rows that stand for "none", such as a price of 0 or 9999."""

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step
from fastdemand._kernels.markets.grid import Grid, count_in

NINES = (999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 99999.99, 999999.0, 999999.99)
_LOW, _HIGH, _SUM, _COUNT = range(4)
# How many times beyond a product's open prices a closed one is no price; and one made of nines.
_FAR, _FAR_FOR_NINES = 5.0, 1.5
# This many rows do not agree by chance.
_MANY_ROWS = 10


@step
def _is_nines(value: float) -> bool:
    for nines in NINES:  # noqa: SIM110
        # Single precision does not hold the cents exactly.
        if abs(value - nines) < 1e-7 * nines:
            return True
    return False


@step
def _starts_with_marker(availability: Floats, values: Floats) -> bool:
    for cell in range(len(values)):
        if availability[cell] == 0.0 and values[cell] == values[cell]:
            return values[cell] <= 0.0 or _is_nines(values[cell])
    return False


@step
def _strays_from_means(availability: Floats, values: Floats, means: Floats) -> bool:
    """A vector loop that clears the markets whose fares are fixed."""
    low, high, strays = np.inf, 0.0, 0
    for mean in means:
        if mean > 0.0 and not _is_nines(mean):
            low, high = min(low, 0.99 * mean), max(high, 1.01 * mean)
    for cell in range(len(values)):
        strays += (availability[cell] == 0.0) & ((values[cell] < low) | (values[cell] > high))
    return strays > 0


@step
def _has_no_price(values: Floats) -> bool:
    count = 0
    for cell in range(len(values)):
        count += values[cell] <= 0.0
    return count > 0


@step
def _replace_unsold(availability: Floats, sales: Floats, prices: Floats, n_products: int) -> int:
    """A price that was worked out from revenue is 0 wherever nothing sold, and nowhere else."""
    sold = unpriced = priced = replaced = 0
    for cell in range(len(prices)):
        if availability[cell] > 0.0 and sales[cell] > 0.0:
            if prices[cell] <= 0.0:
                return 0
            sold += 1
        elif availability[cell] > 0.0:
            unpriced += prices[cell] <= 0.0
            # A refund alone leaves a price.
            priced += prices[cell] > 0.0
    for product in range(n_products if sold >= _MANY_ROWS and unpriced > priced else 0):
        total = count = 0.0
        for cell in range(product, len(prices), n_products):
            if availability[cell] > 0.0 and 0.0 < prices[cell] < np.inf:
                total, count = total + prices[cell], count + 1.0
        for cell in range(product, len(prices), n_products):
            if count and availability[cell] > 0.0 and -np.inf < prices[cell] <= 0.0:
                prices[cell] = total / count
                replaced += 1
    return replaced


@step
def _describe_open(availability: Floats, values: Floats, n_products: int, seen: Floats) -> None:
    for product in range(n_products):
        low, high, total, count = np.inf, -np.inf, 0.0, 0.0
        for cell in range(product, len(values), n_products):
            value = values[np.uint64(cell)]
            if availability[np.uint64(cell)] > 0.0 and abs(value) < np.inf:
                low, high = min(low, value), max(high, value)
                total, count = total + value, count + 1.0
        seen[product, _LOW], seen[product, _HIGH] = low, high
        seen[product, _SUM], seen[product, _COUNT] = total, count


@step
def _only_closed_value(availability: Floats, values: Floats, n_products: int) -> tuple[float, bool]:
    """The value that many closed rows all share, or NaN; and whether several products have it."""
    shared, count, first, is_widespread = np.nan, 0, 0, False
    for cell in range(len(values)):
        if availability[cell] == 0.0 and values[cell] == values[cell]:
            if count and values[cell] != shared:
                return np.nan, False
            first = first if count else cell
            is_widespread |= (cell - first) % n_products != 0
            shared, count = values[cell], count + 1
    return shared if count >= _MANY_ROWS else np.nan, is_widespread


@step
def _is_no_price(value: float, low: float, high: float) -> bool:
    """`low` and `high` bound the product's open prices, and cross if it has none."""
    if value <= 0.0 or (value > _FAR_FOR_NINES * high and _is_nines(value)):
        return True
    return low <= high and (value * _FAR < low or value > _FAR * high)


@step
def _replace(availability: Floats, values: Floats, seen: Floats, is_price: bool) -> int:
    n_products, lowest, highest, replaced = len(seen), np.inf, -np.inf, 0
    for product in range(n_products):
        lowest, highest = min(lowest, seen[product, _LOW]), max(highest, seen[product, _HIGH])
    shared, is_widespread = _only_closed_value(availability, values, n_products)
    # One product's price that was never on offer is a marker only if far off: fares peak when full.
    is_marker = shared <= 0.0 or _is_nines(shared)
    is_marker |= is_price and (is_widespread or shared > 2.0 * highest or 2.0 * shared < lowest)
    marker = shared if is_marker and not lowest <= shared <= highest else np.nan
    # Negative prices on open rows are logarithms or differences, and 0 is as good as any.
    is_price &= lowest >= 0.0
    for product in range(n_products):
        low, high = seen[product, _LOW], seen[product, _HIGH]
        mean = min(max(seen[product, _SUM] / seen[product, _COUNT], low), high)
        for cell in range(product, len(values), n_products):
            value = values[cell]
            if availability[cell] != 0.0 or low <= value <= high or not abs(value) < np.inf:
                continue
            if (value == marker and low <= high) or (is_price and _is_no_price(value, low, high)):
                values[cell] = mean if low <= high else np.nan
                replaced += 1
    return replaced


@kernel
def replace_placeholders(grid: Grid, values: Floats, mean_prices: Floats, replaced: Ints) -> None:
    """Put the product's mean on open rows in their place, and add their number to `replaced`.

    `mean_prices` is empty unless the values are prices. Any other column can hold anything, so
    only a marker that fills all of a market's closed rows is replaced.
    """
    most_products, is_price = 0, len(mean_prices) > 0
    for market in range(len(replaced)):
        most_products = max(most_products, count_in(grid.product_offsets, market))
    scratch = np.empty((most_products, 4))
    for market in range(len(replaced)):
        cells = slice(grid.cell_offsets[market], grid.cell_offsets[market + 1])
        means = mean_prices[grid.product_offsets[market] : grid.product_offsets[market + 1]]
        availability, own = grid.availability[cells], values[cells]
        if is_price and _has_no_price(own):
            replaced[market] += _replace_unsold(availability, grid.sales[cells], own, len(means))
        if _starts_with_marker(availability, own) or (
            is_price and _strays_from_means(availability, own, means)
        ):
            seen = scratch[: count_in(grid.product_offsets, market)]
            _describe_open(availability, own, len(seen), seen)
            replaced[market] += _replace(availability, own, seen, is_price)
