"""Stefanescu's published iteration, compiled as it reads, with no tuning."""

import math

import numba
import numpy as np

from fastdemand._kernels.maths.linalg import cholesky, solve_cholesky


def fit_paper(sales, censored, tolerance):
    """Equations 9 to 12 and 18 for one market, by departure, period and product."""
    mean = (sales * ~censored).sum(axis=0) / (~censored).sum(axis=0)
    half = 0.5 * np.mean((sales - mean) ** 2)
    covariance = half * np.eye(sales.shape[2])
    return mean, covariance, _iterate(sales, censored, mean, covariance, half, tolerance)


@numba.njit
def _iterate(sales, censored, mean, covariance, error_variance, tolerance):
    departures, periods, products = sales.shape
    shocks, spread = np.zeros((departures, products)), np.zeros((products, products))
    surplus, moved = np.zeros(products), math.inf
    while moved > tolerance:
        for row in range(products):
            for other in range(products):
                spread[row, other] = periods * covariance[row, other]
            spread[row, row] += error_variance
        cholesky(spread, products, 0.0)
        sd, squares = math.sqrt(error_variance), 0.0
        totals, moments = np.zeros((periods, products)), np.zeros((products, products))
        for departure in range(departures):
            surplus.fill(0.0)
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
                    surplus[product] += shocks[departure, product] + sd * error
            solve_cholesky(spread, products, surplus)
            for row in range(products):
                shocks[departure, row] = 0.0
                for other in range(products):
                    shocks[departure, row] += covariance[row, other] * surplus[other]
                for other in range(row + 1):
                    moments[row, other] += shocks[departure, row] * shocks[departure, other]
        error_variance *= squares / sales.size
        moved = 0.5 * abs(squares / sales.size - 1.0)
        for row in range(products):
            variance = moments[row, row] / departures + error_variance
            for period in range(periods):
                mean[period, row] += totals[period, row] / departures
                moved = max(moved, abs(totals[period, row]) / departures / math.sqrt(variance))
            for other in range(row + 1):
                new = moments[row, other] / departures
                moved = max(moved, abs(new - covariance[row, other]) / variance)
                covariance[row, other] = covariance[other, row] = new
    return error_variance
