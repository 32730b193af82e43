"""Stefanescu's published iteration, compiled as it reads, with no tuning."""

import math

import numba
import numpy as np


@numba.njit
def fit_paper(sales, censored, tolerance):
    """Equations 9 to 12 and 18 for one market, by departure, period and product."""
    departures, periods, products = sales.shape
    mean = (sales * ~censored).sum(axis=0) / (~censored).sum(axis=0)
    error_variance = 0.5 * np.mean((sales - mean) ** 2)
    covariance, shocks = error_variance * np.eye(products), np.zeros((departures, products))
    for _ in range(10_000):
        sd, squares = math.sqrt(error_variance), 0.0
        totals, surplus = np.zeros((periods, products)), np.zeros((departures, products))
        for departure in range(departures):
            for period in range(periods):
                for product in range(products):
                    fitted = mean[period, product] + shocks[departure, product]
                    error = z = (sales[departure, period, product] - fitted) / sd
                    if censored[departure, period, product]:
                        tail = 0.5 * math.erfc(z / math.sqrt(2))
                        error = math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi) / tail
                        squares += 1.0
                    squares += z * error
                    totals[period, product] += sd * error
                    surplus[departure, product] += shocks[departure, product] + sd * error
        spread = periods * covariance + error_variance * np.eye(products)
        shocks = surplus @ np.linalg.solve(spread, covariance)
        before, covariance = covariance, shocks.T @ shocks / departures
        mean += totals / departures
        error_variance *= squares / sales.size
        variance = np.diag(covariance).min() + error_variance
        moved = max(
            np.abs(totals).max() / departures / math.sqrt(variance),
            np.abs(covariance - before).max() / variance,
            0.5 * abs(squares / sales.size - 1.0),
        )
        if moved <= tolerance:
            return mean, covariance, error_variance
    raise RuntimeError("no convergence")
