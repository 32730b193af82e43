"""Plots of one market of a result. They need matplotlib, which the `plots` extra installs.

Each takes a `Result` or its folder, a market, and the Axes to draw on, and returns the Axes. A
market is its key, with the parts joined by '/'. The default is the market that lost most.
"""

from fastdemand.plots._choice import efficient_frontier, profile_likelihood
from fastdemand.plots._cumulative import cumulative_demand
from fastdemand.plots._normal import normal_probability, shock_correlations
from fastdemand.plots._predicted import predicted_sales
from fastdemand.plots._sell_up import sell_up_curve

__all__ = [
    "cumulative_demand",
    "efficient_frontier",
    "normal_probability",
    "predicted_sales",
    "profile_likelihood",
    "sell_up_curve",
    "shock_correlations",
]
