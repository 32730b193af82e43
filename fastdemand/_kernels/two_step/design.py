"""One market, turned so that windows run along the last axis and loops over them vectorise."""

import math
from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, helper, step
from fastdemand._kernels.markets.grid import NOT_OFFERED, Grid, count_in, open_share
from fastdemand._kernels.maths.vectors import dot, fill, total
from fastdemand._kernels.two_step.records import TwoStepInputs, TwoStepOptions

# Beyond any availability: the end of a stretch that a window does not have.
NEVER = 2.0


class DesignWindows(NamedTuple):
    """Those with sales come first, since step 1 and the logarithms of step 2 need no others."""

    n_selling: int
    # The window's number in its market, and its period.
    source: Ints
    period: Ints
    # Windows of one group share an arrival rate.
    group: Ints
    group_sales: Floats
    sales: Floats
    duration: Floats


class DesignCells(NamedTuple):
    # Products by windows. A product that has no weight is NOT_OFFERED throughout.
    availability: Floats
    sales: Floats
    # Stretches by windows. Products are open from a window's start and close in turn, so a product
    # is open in the stretches that end no later than its availability.
    stretch_end: Floats
    stretch_length: Floats


class Terms(NamedTuple):
    # Terms by products by windows, less `centre`, which is terms by products.
    values: Floats
    centre: Floats
    # For each parameter, the size of what it multiplies: a step is judged in utility, not in yen.
    scale: Floats
    # Columns by products: the mean while open.
    means: Floats


class Design(NamedTuple):
    windows: DesignWindows
    cells: DesignCells
    terms: Terms


@helper
def _order_windows(
    grid: Grid, durations: Floats, market: int, chosen: Ints, by_period: bool
) -> DesignWindows:
    size, n_products = len(chosen), count_in(grid.product_offsets, market)
    source, period = np.empty(size, np.int64), np.empty(size, np.int64)
    group, sales, duration = np.empty(size, np.int64), np.empty(size), np.empty(size)
    group_sales = np.zeros(count_in(grid.period_offsets, market) if by_period else 1)
    n_selling = n_idle = 0
    for window in chosen:
        sold = total(grid.sales[grid.cell_offsets[market] + window * n_products :], n_products)
        place = n_selling if sold > 0.0 else size - 1 - n_idle
        n_selling += sold > 0.0
        n_idle += sold == 0.0
        source[place], sales[place] = window, sold
        period[place] = grid.window_period[grid.window_offsets[market] + window]
        duration[place] = durations[grid.window_offsets[market] + window]
        group[place] = period[place] if by_period else 0
        group_sales[group[place]] += sold
    return DesignWindows(n_selling, source, period, group, group_sales, sales, duration)


@step
def _turn(target: Floats, cells: Floats, source: Ints) -> None:
    """Some windows of a windows by products array, as products by windows."""
    n_products, size = target.shape
    # A block's cells stay in the cache from one product to the next.
    for start in range(0, size, 64):
        block = source[start : start + 64]
        for product in range(n_products):
            row, column = target[product, start:], cells[product:]
            for window in range(len(block)):
                row[window] = column[np.uint64(block[window] * n_products)]


@step
def _next_ends(availability: Floats, start: Floats, end: Floats) -> int:
    """Where each window's next stretch ends. Returns how many windows go on beyond it."""
    for window in range(len(end)):
        end[window] = 1.0 if start[window] < 1.0 else NEVER
    for product in range(len(availability)):
        shares = availability[product]
        for window in range(len(end)):
            later = shares[window] if shares[window] > start[window] else NEVER
            end[window] = min(end[window], later)
    unfinished = 0
    for window in range(len(end)):
        unfinished += end[window] < 1.0
    return unfinished


@helper
def _stretches(availability: Floats) -> tuple[Floats, Floats]:
    n_products, size = availability.shape
    bounds = np.empty((n_products + 2, size))
    fill(bounds[0], 0.0, size)
    count = 1
    while _next_ends(availability, bounds[count - 1], bounds[count]):
        count += 1
    length = np.empty((count, size))
    for stretch in range(count):
        for window in range(size):
            end = min(bounds[stretch + 1, window], 1.0)
            length[stretch, window] = end - min(bounds[stretch, window], 1.0)
    return bounds[1 : count + 1], length


@helper
def _turn_cells(grid: Grid, market: int, source: Ints, constants: bool) -> DesignCells:
    size, n_products = len(source), count_in(grid.product_offsets, market)
    availability, sales = np.empty((n_products, size)), np.empty((n_products, size))
    _turn(availability, grid.availability[grid.cell_offsets[market] :], source)
    _turn(sales, grid.sales[grid.cell_offsets[market] :], source)
    for product in range(n_products):
        shares, sold = availability[product], sales[product]
        time_open = all_sold = 0.0
        for window in range(size):
            share = open_share(shares[window], sold[window])
            shares[window] = share
            time_open += max(share, 0.0)
            all_sold += sold[window]
        if time_open == 0.0 or (constants and all_sold == 0.0):
            fill(shares, NOT_OFFERED, size)
    ends, lengths = _stretches(availability)
    return DesignCells(availability, sales, ends, lengths)


@step
def _fill_gaps(values: Floats, availability: Floats) -> float:
    """Put the mean while open where there is no value, and return it. NaN if never open."""
    # Summing differences makes the mean of a value that never changes exact.
    first, count, excess = math.nan, 0, 0.0
    for window in range(len(values)):
        if availability[window] > 0.0:
            first = values[window]
            break
    for window in range(len(values)):
        difference = values[window] - first
        count += availability[window] > 0.0
        excess += difference if availability[window] > 0.0 else 0.0
    mean = first + excess / max(count, 1)
    stand_in = mean if count else 0.0
    for window in range(len(values)):
        known = (abs(values[window]) < math.inf) & (availability[window] >= 0.0)
        values[window] = values[window] if known else stand_in
    return mean


@step
def _centre_of(means: Floats, product: int, constants: bool) -> float:
    """Only constants can make up for a centre that differs between products."""
    if constants:
        return 0.0 if math.isnan(means[product]) else means[product]
    for mean in means:
        if not math.isnan(mean):
            return mean
    return 0.0


@helper
def _build_terms(
    grid: Grid,
    inputs: TwoStepInputs,
    market: int,
    windows: DesignWindows,
    availability: Floats,
    constants: bool,
) -> Terms:
    n_products, size = availability.shape
    n_terms = len(inputs.term_column)
    values, centre = np.empty((n_terms, n_products, size)), np.zeros((n_terms, n_products))
    means, scale = np.empty((len(inputs.values), n_products)), np.empty(n_products + n_terms)
    fill(scale, 1.0, len(scale))
    column_values, counts = np.empty((n_products, size)), np.empty((1, size))
    for term in range(n_terms):
        column = inputs.term_column[term]
        if term == 0 or column != inputs.term_column[term - 1]:
            _turn(column_values, inputs.values[column, grid.cell_offsets[market] :], windows.source)
            for product in range(n_products):
                means[column, product] = _fill_gaps(column_values[product], availability[product])
        _turn(counts, inputs.term_counts[term, grid.period_offsets[market] :], windows.period)
        squares = 0.0
        for product in range(n_products):
            if not inputs.term_has_range[term]:
                centre[term, product] = _centre_of(means[column], product, constants)
            centred, middle = values[term, product], centre[term, product]
            for window in range(size):
                value = column_values[product, window] * counts[0, window] - middle
                centred[window] = value if availability[product, window] >= 0.0 else 0.0
            squares += dot(centred, centred, size)
        if squares > 0.0:
            scale[n_products + term] = math.sqrt(squares / (n_products * size))
    return Terms(values, centre, scale, means)


@helper
def build_design(
    grid: Grid, inputs: TwoStepInputs, settings: TwoStepOptions, market: int, chosen: Ints
) -> Design:
    """The design of the `chosen` windows of a market. The bootstrap chooses some twice."""
    windows = _order_windows(grid, inputs.durations, market, chosen, settings.rate_by_period)
    cells = _turn_cells(grid, market, windows.source, settings.constants)
    terms = _build_terms(grid, inputs, market, windows, cells.availability, settings.constants)
    return Design(windows, cells, terms)


@step
def as_reported(parameters: Floats, centre: Floats, reference: int, row: int) -> float:
    """A parameter for terms that are not centred, with constants measured from the reference."""
    n_products, value = centre.shape[1], parameters[row]
    if row < n_products:
        value -= parameters[reference]
        for term in range(len(centre)):
            value += parameters[n_products + term] * (centre[term, reference] - centre[term, row])
    return value


@step
def add_while_open(target: Floats, by_stretch: Floats, ends: Floats, shares: Floats) -> None:
    """For each window, sum `by_stretch` over the stretches in which one product is open."""
    for window in range(len(target)):
        value = by_stretch[0, window]
        target[window] = value if shares[window] >= ends[0, window] else 0.0
    for stretch in range(1, len(ends)):
        for window in range(len(target)):
            value = by_stretch[stretch, window]
            target[window] += value if shares[window] >= ends[stretch, window] else 0.0
