"""A market's parameters and their normal prior.

With z a period's place from -1 to 1, each of its terms is a constant plus a slope times z plus a
bend times z² - 1/3. A product's term also has the period's effect and the market's level. The order
is: constants, periods, level, slopes, bends. A thin market keeps the prior's slopes and bends.
"""

from typing import NamedTuple

from fastdemand._kernels.borrowing.rates import Rates
from fastdemand._kernels.borrowing.records import RESPONSES, Places, Priors
from fastdemand._kernels.borrowing.states import row_width
from fastdemand._kernels.compiler.jit import Floats, Ints, inlined, step
from fastdemand._kernels.compiler.lanes import LANES, load, spread, store, total
from fastdemand._kernels.compiler.scratch import Scratch, codes, zeros
from fastdemand._kernels.markets.grid import Grid, count_in
from fastdemand._kernels.maths.exponential import fast_exp
from fastdemand._kernels.maths.lane_vectors import padded

_LARGEST_LOG = 300.0


class Parameters(NamedTuple):
    """Padded, with room for a row of products to run past the last."""

    value: Floats
    mean: Floats
    precision: Floats
    # Each one's place in the prior.
    slot: Ints
    # For each product, 1 if it has demand.
    counted: Floats
    # For each period.
    time: Floats
    given_response: Floats
    n_terms: int
    level: int
    size: int


@inlined
def count_parameters(n_products: int, n_periods: int) -> int:
    return 3 * (n_products + RESPONSES) + n_periods + 1


@inlined
def bend_at(time: float) -> float:
    return time * time - 1.0 / 3.0


@inlined
def new_parameters(
    grid: Grid, number: int, places: Places, priors: Priors, scratch: Scratch
) -> Parameters:
    """At the prior's mean."""
    products = places.product_slot[grid.product_offsets[number] : grid.product_offsets[number + 1]]
    periods = slice(grid.period_offsets[number], grid.period_offsets[number + 1])
    n_products, n_periods = len(products), count_in(grid.period_offsets, number)
    n_terms, size = n_products + RESPONSES, count_parameters(n_products, n_periods)
    rows, slot = zeros(scratch, 3, padded(size) + LANES), codes(scratch, size)
    level, all_terms = n_terms + n_periods, priors.n_product_slots + RESPONSES
    prior_level = all_terms + priors.n_period_slots
    for term in range(n_terms):
        own = products[term] if term < n_products else all_terms - n_terms + term
        slot[term], slot[level + 1 + term] = own, prior_level + 1 + own
        slot[level + 1 + n_terms + term] = prior_level + 1 + all_terms + own
    for period in range(n_periods):
        slot[n_terms + period] = all_terms + places.period_slot[periods][period]
    slot[level], group = prior_level, places.group[number]
    for place in range(size):
        rows[0, place] = rows[1, place] = priors.mean[group, slot[place]]
        rows[2, place] = priors.precision[group, slot[place]]
    return Parameters(
        value=rows[0],
        mean=rows[1],
        precision=rows[2],
        slot=slot,
        counted=zeros(scratch, row_width(n_products)),
        time=places.time[periods],
        given_response=places.given_response[periods],
        n_terms=n_terms,
        level=level,
        size=size,
    )


@step
def fill_terms(parameters: Parameters, now: Rates) -> None:
    value, n_terms, level = parameters.value, parameters.n_terms, parameters.level
    slopes, bends = value[level + 1 :], value[level + 1 + n_terms :]
    n_periods, width = now.demand.shape
    for period in range(n_periods):
        time, row = parameters.time[period], now.demand[period]
        for start in range(0, width, LANES):
            curve = time * load(slopes, start) + bend_at(time) * load(bends, start)
            store(row, start, load(value, start) + curve)
        now.response[period] = row[n_terms - RESPONSES] + parameters.given_response[period]
        now.switching[period] = row[n_terms - 1]
        shift = value[n_terms + period] + value[level]
        for term in range(width):
            exponent = min(max(row[term] + shift, -_LARGEST_LOG), _LARGEST_LOG)
            row[term] = fast_exp(exponent) * parameters.counted[term]


@inlined
def penalty(parameters: Parameters) -> float:
    sums = spread(0.0)
    for start in range(0, parameters.size, LANES):
        deviation = load(parameters.value, start) - load(parameters.mean, start)
        sums += load(parameters.precision, start) * deviation * deviation
    return 0.5 * total(sums)
