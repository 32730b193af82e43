"""Stefanescu, "Multivariate Demand", Tables 1 and 2: bias and MSE with 500 departures.

The paper does not say how it censors, and its stated coefficient of variation of 0.4 does not fit
its tables: the MSE of a mean is 0.004 in every uncensored cell, which is (1 + 1) / 500. So shocks
and errors both have an sd of 1 here, and each cell has a fixed limit.
"""

from itertools import product

import numpy as np

from benchmarks.papers._stefanescu import add_rows, errors
from benchmarks.papers._table import show
from tests.reference.correlated_normal import Estimate

# The share censored, the periods and the correlation, in the order of the tables' rows.
CELLS = list(product((0.0, 0.2, 0.4), (6, 12, 20), (0.0, 0.3, 0.6)))
PARAMETERS = "mean 1", "mean 2", "shock sd 1", "shock sd 2", "correlation", "error sd"
BIAS = [
    [0.001, -0.001, -0.111, -0.110, -0.003, -0.079],
    [-0.003, 0.000, -0.119, -0.118, 0.093, -0.073],
    [0.000, -0.002, -0.094, -0.094, 0.094, -0.083],
    [-0.001, 0.003, -0.049, -0.050, -0.001, -0.043],
    [0.003, -0.001, -0.046, -0.047, 0.025, -0.043],
    [0.002, 0.000, -0.050, -0.051, 0.063, -0.039],
    [-0.002, -0.003, -0.026, -0.026, 0.000, -0.026],
    [0.000, 0.002, -0.029, -0.029, 0.014, -0.026],
    [0.001, 0.001, -0.030, -0.029, 0.028, -0.026],
    [-0.045, -0.043, -0.232, -0.229, 0.004, -0.076],
    [-0.063, -0.064, -0.230, -0.233, 0.255, -0.061],
    [-0.032, -0.034, -0.169, -0.166, 0.400, 0.046],
    [-0.047, -0.047, -0.091, -0.089, 0.004, -0.052],
    [-0.053, -0.050, -0.089, -0.090, 0.053, -0.052],
    [-0.054, -0.053, -0.092, -0.093, 0.123, -0.045],
    [-0.052, -0.051, -0.049, -0.050, 0.002, -0.034],
    [-0.055, -0.057, -0.047, -0.049, 0.025, -0.033],
    [-0.059, -0.058, -0.049, -0.050, 0.052, -0.032],
    [-0.173, -0.174, -0.308, -0.302, 0.024, -0.112],
    [-0.184, -0.184, -0.294, -0.295, 0.254, -0.105],
    [-0.141, -0.140, -0.234, -0.231, 0.386, 0.010],
    [-0.073, -0.076, -0.163, -0.164, 0.000, -0.074],
    [-0.082, -0.080, -0.162, -0.163, 0.089, -0.072],
    [-0.194, -0.196, -0.122, -0.123, 0.141, -0.061],
    [-0.082, -0.081, -0.088, -0.091, 0.003, -0.048],
    [-0.158, -0.158, -0.079, -0.079, 0.048, -0.047],
    [-0.178, -0.177, -0.076, -0.077, 0.081, -0.045],
]
MSE = [
    [0.004, 0.004, 0.015, 0.014, 0.004, 0.007],
    [0.004, 0.004, 0.017, 0.017, 0.016, 0.006],
    [0.004, 0.004, 0.010, 0.011, 0.010, 0.007],
    [0.004, 0.004, 0.004, 0.004, 0.003, 0.002],
    [0.004, 0.004, 0.003, 0.003, 0.003, 0.002],
    [0.004, 0.004, 0.004, 0.004, 0.006, 0.002],
    [0.004, 0.004, 0.002, 0.002, 0.003, 0.001],
    [0.004, 0.004, 0.002, 0.002, 0.002, 0.001],
    [0.004, 0.004, 0.002, 0.002, 0.002, 0.001],
    [0.006, 0.006, 0.056, 0.055, 0.009, 0.006],
    [0.008, 0.008, 0.055, 0.057, 0.080, 0.004],
    [0.005, 0.005, 0.031, 0.030, 0.160, 0.002],
    [0.006, 0.006, 0.010, 0.009, 0.003, 0.003],
    [0.007, 0.006, 0.009, 0.009, 0.006, 0.003],
    [0.007, 0.007, 0.010, 0.010, 0.017, 0.002],
    [0.006, 0.006, 0.003, 0.003, 0.003, 0.001],
    [0.007, 0.007, 0.004, 0.004, 0.003, 0.001],
    [0.007, 0.007, 0.004, 0.004, 0.004, 0.001],
    [0.034, 0.034, 0.097, 0.093, 0.010, 0.012],
    [0.038, 0.037, 0.089, 0.089, 0.073, 0.011],
    [0.024, 0.024, 0.057, 0.057, 0.150, 0.002],
    [0.010, 0.010, 0.028, 0.028, 0.004, 0.006],
    [0.011, 0.010, 0.028, 0.028, 0.011, 0.005],
    [0.041, 0.042, 0.016, 0.016, 0.021, 0.004],
    [0.012, 0.012, 0.009, 0.009, 0.003, 0.002],
    [0.031, 0.030, 0.007, 0.007, 0.005, 0.002],
    [0.037, 0.037, 0.007, 0.007, 0.008, 0.002],
]


def main(quick: bool) -> None:
    samples, rng = 4 if quick else 1000, np.random.default_rng(1)
    tables, worst = ([], []), dict.fromkeys(("paper", "ml"), 0.0)
    for (censored, periods, correlation), *published in zip(CELLS, BIAS, MSE, strict=True):
        covariance = np.array([[1.0, correlation], [correlation, 1.0]])
        truth = Estimate(np.tile([40.0, 160.0], (periods, 1)) / periods, covariance, 1.0)
        measured = errors(rng, truth, samples, 500, censored, power=1)
        add_rows(tables, (f"{censored:.0%}", periods, str(correlation)), published, measured)
        for method, (bias, _) in measured.items():
            worst[method] = max(worst[method], np.abs(bias).max())
    header = "censored", "periods", "true correlation", "source", *PARAMETERS
    show(f"Table 1: bias, over {samples} samples", header, tables[0])
    show(f"Table 2: mean squared error, over {samples} samples", header, tables[1])
    largest = [("published", np.abs(BIAS).max()), *worst.items()]
    show("Largest absolute bias of any parameter in any cell", ("source", "bias"), largest)
