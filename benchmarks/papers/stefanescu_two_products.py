"""Stefanescu, DeMiguel, Fridgeirsdottir and Zenios, Tables 1 and 2: 100 departures, 2 products.

The tables do not fit the text. Without censoring, the MSE of each mean is what shocks with a
coefficient of variation of 0.2 give, not 0.4, with the 70 seats as product 1. The columns headed as
sds behave as variances: the error's bias is about -0.8 / periods. The run follows the tables, and
gives each cell a fixed limit.
"""

from itertools import product

import numpy as np

from benchmarks.papers._stefanescu import add_rows, errors
from benchmarks.papers._table import show
from tests.reference.correlated_normal import Estimate

# The correlation, the periods and the share censored, in the order of the tables' rows.
CELLS = [*product([0.4], (4, 6, 8), (0.0, 0.2, 0.4)), *product([0.2], (4, 6, 8), (0.0, 0.2))]
PARAMETERS = "mean 1", "mean 2", "shock var 1", "shock var 2", "correlation", "error var"
BIAS = [
    [-0.038, -0.015, -0.623, -0.171, 0.018, -0.156],
    [-0.244, -0.080, -2.115, -0.469, 0.044, -0.187],
    [-0.613, -0.194, -4.442, -0.887, 0.090, -0.207],
    [0.013, -0.013, -0.107, -0.132, 0.041, -0.135],
    [-0.127, -0.055, -0.883, -0.232, 0.043, -0.160],
    [-0.225, -0.085, -1.709, -0.358, 0.060, -0.181],
    [-0.006, 0.004, -0.055, -0.120, 0.065, -0.101],
    [-0.048, -0.047, -0.434, -0.183, 0.068, -0.121],
    [-0.152, -0.059, -0.763, -0.228, 0.136, -0.131],
    [-0.022, 0.000, -0.834, -0.245, -0.009, -0.210],
    [-0.290, -0.054, -2.458, -0.449, 0.005, -0.230],
    [-0.023, -0.019, -0.080, -0.156, 0.013, -0.134],
    [-0.160, -0.039, -0.729, -0.215, 0.027, -0.160],
    [0.014, -0.006, -0.122, -0.105, 0.009, -0.100],
    [-0.097, -0.042, -0.421, -0.142, 0.019, -0.130],
]
MSE = [
    [0.105, 0.029, 3.022, 0.133, 0.009, 0.044],
    [0.149, 0.035, 6.801, 0.394, 0.031, 0.062],
    [0.471, 0.067, 21.473, 0.954, 0.065, 0.091],
    [0.044, 0.017, 0.808, 0.040, 0.012, 0.019],
    [0.089, 0.020, 1.170, 0.075, 0.013, 0.027],
    [0.111, 0.023, 3.277, 0.152, 0.029, 0.039],
    [0.037, 0.013, 0.156, 0.028, 0.018, 0.011],
    [0.044, 0.015, 0.369, 0.046, 0.028, 0.017],
    [0.057, 0.017, 0.722, 0.064, 0.061, 0.023],
    [0.121, 0.030, 2.300, 0.191, 0.012, 0.045],
    [0.198, 0.029, 7.686, 0.287, 0.010, 0.054],
    [0.054, 0.019, 0.612, 0.054, 0.014, 0.019],
    [0.091, 0.018, 0.956, 0.062, 0.012, 0.027],
    [0.044, 0.016, 0.217, 0.018, 0.016, 0.011],
    [0.051, 0.016, 0.296, 0.031, 0.022, 0.018],
]


def main(quick: bool) -> None:
    samples, rng = 4 if quick else 1000, np.random.default_rng(1)
    tables = [], []
    for (correlation, periods, censored), *published in zip(CELLS, BIAS, MSE, strict=True):
        mean = np.array([70.0, 30.0]) / periods
        covariance = 0.2**2 * np.outer(mean, mean) * [[1.0, correlation], [correlation, 1.0]]
        truth = Estimate(np.tile(mean, (periods, 1)), covariance, 0.8)
        measured = errors(rng, truth, samples, 100, censored, power=2)
        add_rows(tables, (str(correlation), periods, f"{censored:.0%}"), published, measured)
    header = "true correlation", "periods", "censored", "source", *PARAMETERS
    show(f"Bias, over {samples} samples (published: 100)", header, tables[0])
    show(f"Mean squared error, over {samples} samples (published: 100)", header, tables[1])
