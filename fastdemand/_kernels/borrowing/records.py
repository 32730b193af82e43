"""What the kernels of this folder take and give."""

from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints

FINE, SLOW, NO_SALES, TOO_LARGE = range(4)
# Three parameters of customers' response follow a market's products. For sell-up they are log beta,
# the curvature and the share who would change flights. The logit has only the market share.
RESPONSES = 3
# The products and periods of a market together, since each step solves for all of them.
MOST_PARAMETERS = 1_000


class Selling(NamedTuple):
    """What the rates of a batch depend on, besides its grid and the estimates."""

    is_sell_up: bool
    # Whether a product that is not offered has customers who move up. In a usual demand they have
    # moved already.
    withdrawn_move: bool
    # For each window.
    durations: Floats
    # The rest is for sell-up. For each cell, or empty where every product keeps its usual fare.
    prices: Floats
    # For each product: its usual fare or NaN, its ladder's number in its market, and whether it is
    # alone in that ladder, so that its own price turns customers away.
    fares: Floats
    ladder: Ints
    alone: Flags
    # For each series, the fare at which a lone product's demand is counted.
    reference_fares: Floats
    # For each market, the fare of which steps are a multiple.
    lowest_fare: Floats
    # For each period, or empty where there is none and none is being learned.
    curvature: Floats


class Places(NamedTuple):
    """Where the parts of a batch stand in the priors."""

    # For each market: its row of `Priors`, and where its parameters start.
    group: Ints
    parameter_offsets: Ints
    # For each product and each period, its slot.
    product_slot: Ints
    period_slot: Ints
    # For each period: its place from -1 to 1, and a response that is added to the estimated one.
    time: Floats
    given_response: Floats
    # For each departure: its day since 1970 or NaN, and the network's factor for that day.
    day: Floats
    day_factor: Floats


class Priors(NamedTuple):
    """A row for each group. Parameters are laid out as for a market with every slot."""

    n_product_slots: int
    n_period_slots: int
    mean: Floats
    precision: Floats
    # Whether the curves are the network's, and not just wide bounds on a market's own.
    has_curves: Flags
    # The usual party size, and the variance of a market's over its square. With 0 it is fixed.
    party: Floats
    party_spread: Floats
    # The usual variance of a shock, and the number of departures that it counts for.
    variance: Floats
    variance_weight: Floats
    # Gamma shapes of a market's own weekday factors and of its local level, and the daily decay of
    # the level's memory.
    weekday_shape: Floats
    level_shape: Floats
    level_decay: Floats
    # The rise in log demand for a standard deviation of closures that other markets cause.
    crowding: Floats


class Settings(NamedTuple):
    # In standard errors.
    tolerance: float
    max_iterations: int
    # Start from the deviations in `Outputs`, free every parameter, and add to the `Pool`.
    learning: bool


class MarketOutputs(NamedTuple):
    cause: Ints
    iterations: Ints
    log_likelihood: Floats
    party: Floats
    variance: Floats
    # The part of that variance that closures give away.
    lift_variance: Floats
    # The mean and variance of the calendar's factors, and the latest local level.
    centre_mean: Floats
    centre_variance: Floats
    level: Floats
    # The variance of the market's own factors, once the weekday's is taken out.
    level_variance: Floats
    # By weekday from Monday. NaN for one on which the market never ran.
    weekdays: Floats
    switching: Floats
    # The share of closures within windows that the market's own sales triggered.
    own_closures: Floats
    # Of the constant, slope and bend of the first response, 3 by 3.
    response_covariance: Floats
    # Whether the lowest open fare ever differs within a period.
    fares_move: Flags
    fares_rise: Flags
    never_open: Ints
    # For learning: two sums whose ratio is the party size, and two for the variance.
    noise_sums: Floats


class Outputs(NamedTuple):
    markets: MarketOutputs
    # Each parameter less its prior mean, and its variance where that is asked for.
    deviations: Floats
    variances: Floats
    # For each product.
    predicted_sales: Floats
    spill: Floats
    recapture: Floats
    # For each series: its mean demand in the history, and the model's on a usual departure.
    mean: Floats
    usual: Floats
    # For each period, the first response.
    response: Floats
    # For each departure: sales, those expected without a shock, the calendar's factor, lost sales.
    departure_sales: Floats
    departure_expected: Floats
    departure_centre: Floats
    departure_lost: Floats
    # For each cell, or empty where no detail is wanted.
    cell_demand: Floats


class Pool(NamedTuple):
    """The score and information of the prior means, summed over markets."""

    # For each market.
    weights: Floats
    score: Floats
    information: Floats
