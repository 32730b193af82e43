"""The response under which the mix agrees with the totals, where closures are nested.

Totals are fitted as if everyone wanted the lowest fare. Forecasts and limits give each class its
own customers, who must then leave faster if as many are to be lost. Each *gap* is the mix's
parameter less that of the totals.
"""

import numpy as np

from fastdemand._kernels.borrowing.substitution import expected_sales
from fastdemand._models.borrowing.choices import window_sales
from fastdemand._models.borrowing.equations import NUDGE, Equations, cross
from fastdemand._models.borrowing.markets import WILLINGNESS, Estimate, Parameters, Problem, for_mix


def loss_equations(problem: Problem, found: Estimate) -> tuple[Equations, np.ndarray]:
    """Least squares for the gaps of `WILLINGNESS`, on the share that each window keeps.

    Also gives, for each market, the score that a rise of 1 in the totals' log beta would add.
    """
    seen, own = problem.seen, for_mix(found.parameters)

    def kept(parameters: Parameters, shares: np.ndarray, nudged: str = "") -> np.ndarray:
        if nudged:
            parameters = parameters | {nudged: parameters[nudged] + NUDGE}
        response = problem.response(parameters)
        whole = seen.demand_share(response, shares) + 1e-300
        return window_sales(seen.offers, response, shares) / whole

    now, target = kept(own, found.mix.shares), kept(found.parameters, found.shares)
    slopes = np.array([kept(own, found.mix.shares, name) - now for name in WILLINGNESS]) / NUDGE
    steeper = (kept(found.parameters, found.shares, "response") - target) / NUDGE
    demand = (
        found.levels.rate[seen.windows.period]
        * seen.length
        * seen.demand_share(found.response, found.shares)
    )
    weighted = slopes * demand / found.party[seen.windows.market]
    information = cross(seen, weighted, slopes)
    score, rise = np.moveaxis(cross(seen, weighted, np.array([target - now, steeper])), 2, 0)
    return Equations(score, information, information, loss_slope=0.0 * score), rise[:, 0]


def switching_step(problem: Problem, found: Estimate, weights: np.ndarray) -> float:
    """A scoring step on how windows' sales were split.

    Totals show who would change flights rather than stay home. The split shows who would change
    rather than pay more, which is fewer.
    """
    seen, parameters = problem.seen, for_mix(found.parameters)
    counts = np.diff(seen.batch.window_cells())

    def split(switching: np.ndarray) -> np.ndarray:
        totals, cells = np.empty(len(counts)), np.empty(len(seen.grid.sales))
        response = problem.response(parameters | {"switching": switching})
        expected_sales(seen.offers, response, found.mix.shares, totals, cells)
        return np.asarray(cells / np.repeat(totals + 1e-300, counts))

    now = split(parameters["switching"])
    slope = (split(parameters["switching"] - NUDGE) - now) / -NUDGE
    weight = (
        np.repeat(weights / found.party, np.diff(seen.grid.cell_offsets)) * slope / (now + 1e-9)
    )
    return float(weight @ seen.grid.sales / (weight @ (slope * np.repeat(seen.sold, counts)) + 1.0))
