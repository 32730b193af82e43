"""A market's rates of sale, and their derivatives in each period's own terms.

Those terms are the log of each product's first-choice demand, and then the responses.
"""

from typing import NamedTuple

from fastdemand._kernels.borrowing.records import RESPONSES
from fastdemand._kernels.borrowing.states import Collapsed, row_width
from fastdemand._kernels.compiler.jit import Floats, inlined
from fastdemand._kernels.compiler.lanes import LANES, load
from fastdemand._kernels.compiler.scratch import Scratch, empty, zeros
from fastdemand._kernels.maths.lane_vectors import add_to


class Rates(NamedTuple):
    # Periods by products: first-choice demand for a unit of duration.
    demand: Floats
    # For each period.
    response: Floats
    switching: Floats
    # States by products, and their sum for each state.
    rates: Floats
    totals: Floats


class Derivatives(NamedTuple):
    # For each state: its sales by product with the mixed ones shared out, and its length times the
    # shocks of its departures.
    sales: Floats
    exposure: Floats
    # Segments by products: the weight with which a sale was the trigger of the segment's end.
    triggers: Floats
    # For each period. The information is the diagonal plus a matrix, whose rows start at the
    # period's number times the number of terms.
    score: Floats
    diagonal: Floats
    information: Floats
    # For each state, the gradient of its total rate.
    gradient: Floats
    spare: Floats


@inlined
def new_rates(data: Collapsed, scratch: Scratch) -> Rates:
    n_states, width = len(data.states.period), row_width(data.n_products)
    return Rates(
        demand=zeros(scratch, data.n_periods, width),
        response=empty(scratch, data.n_periods),
        switching=empty(scratch, data.n_periods),
        rates=empty(scratch, n_states, width),
        totals=empty(scratch, n_states),
    )


@inlined
def new_derivatives(data: Collapsed, scratch: Scratch) -> Derivatives:
    n_states, width = len(data.states.period), row_width(data.n_products)
    return Derivatives(
        sales=empty(scratch, n_states, width),
        exposure=empty(scratch, n_states),
        triggers=empty(scratch, len(data.segments.length), width),
        score=empty(scratch, data.n_periods, width),
        diagonal=empty(scratch, data.n_periods, width),
        information=empty(scratch, data.n_periods * (data.n_products + RESPONSES), width),
        gradient=empty(scratch, n_states, width),
        spare=empty(scratch, width),
    )


@inlined
def add_multiple(target: Floats, first: int, factor: float, values: Floats) -> None:
    """Add `factor` times padded `values` to `target`, from its place `first` on."""
    for start in range(0, len(values), LANES):
        add_to(target, first + start, factor * load(values, start))
