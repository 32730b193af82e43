"""Q-forecasting with a given FRAT5 curve, full fare adjustment and EMSR-b by leg, in plain NumPy.

It is meant for fares without restrictions, where every sale is in the lowest open class.
"""

import numpy as np
from scipy.special import ndtri

from benchmarks.papers._three_markets.controls import LEG_FARES
from benchmarks.papers._three_markets.network import (
    FARES,
    N_CLASSES,
    N_PERIODS,
    PATH_MARKET,
    PATH_USES_LEG,
)

_LARGEST_WEIGHT = 10.0


def frat5_curve(first, last):
    """An S-shaped rise from the first period to the last."""
    rise = 1.0 / (1.0 + np.exp(-0.6 * (np.arange(N_PERIODS) - 9.0)))
    return first + (last - first) * (rise - rise[0]) / (rise[-1] - rise[0])


class QForecasting:
    def __init__(self, rules, replicas, frat5):
        self.replicas, fares = replicas, FARES[PATH_MARKET]
        # By period, path and class: the share of those who would pay the lowest fare that pay it.
        self.sell_up = 0.5 ** ((fares / fares[:, -1:] - 1.0) / (frat5[:, None, None] - 1.0))

    def learn(self, books):
        """Demand at the lowest fare by replica, period and path, allowing for time sold out."""
        weighted = books.lowest_sales * np.minimum(1.0 / self.sell_up, _LARGEST_WEIGHT)
        counted, open_time = (
            each.reshape(-1, self.replicas, *each.shape[1:])
            for each in (weighted.sum(axis=-1), books.availability[..., 0])
        )
        self.mean = counted.sum(axis=0) / np.maximum(open_time.sum(axis=0), 1.0)
        # What each departure would have sold beyond the mean, to come from each period on.
        excess = (counted - self.mean * open_time)[..., None] * self.sell_up
        self.excess = np.cumsum(excess[:, :, ::-1], axis=2)[:, :, ::-1]

    def limits(self, books, period):
        # By replica, path and class: sales to come with that class the lowest open.
        sales = np.einsum("rtp,tpc->rpc", self.mean[:, period:], self.sell_up[period:])
        revenue = np.einsum("rpc,plc->rlc", sales, LEG_FARES)
        sales = np.einsum("rpc,pl->rlc", sales, PATH_USES_LEG)
        variance = np.einsum("rpc,pl->rlc", self.excess[:, :, period].var(axis=0), PATH_USES_LEG)
        with np.errstate(all="ignore"):
            adjusted = np.diff(revenue) / np.diff(sales)
            chance = np.clip(adjusted * (sales / revenue)[..., :-1], 0.0, 1.0)
            levels = sales[..., :-1] - np.sqrt(variance[..., :-1]) * ndtri(chance)
        protected = np.zeros((*levels.shape[:2], N_CLASSES))
        protected[..., 1:] = np.where(adjusted <= 0.0, np.inf, np.fmax(levels, 0.0))
        protected = np.rint(np.maximum.accumulate(protected, axis=-1))
        departures = len(books.sales) // self.replicas
        return books.seats_left[:, :, None] - np.tile(protected, (departures, 1, 1))
