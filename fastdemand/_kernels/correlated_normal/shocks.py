"""The posterior of each departure's shock, given normal evidence on each product's part of it."""

import math

from fastdemand._kernels.compiler.jit import Floats, step
from fastdemand._kernels.correlated_normal.panel import Shocks


@step
def condition(prior: Floats, shocks: Shocks, with_determinant: bool) -> float:
    """Stefanescu's equation 12 and its covariance, one product at a time as in a Kalman filter.

    Nothing is inverted, so the prior covariance may be singular. Returns the sum over departures of
    log det(I + prior precision) if asked.
    """
    n_products, n_departures = shocks.mean.shape
    mean, covariance = shocks.mean, shocks.covariance
    column, gain, surprise = shocks.scratch, shocks.scratch[-1], shocks.scratch[-2]
    mean.fill(0.0)
    for row in range(n_products):
        for other in range(row + 1):
            covariance[row, other].fill(prior[row, other])
    log_determinant = 0.0
    for product in range(n_products):
        if prior[product, product] <= 0.0:
            continue
        for row in range(n_products):
            source = covariance[max(row, product), min(row, product)]
            for departure in range(n_departures):
                column[row, departure] = source[departure]
        precision, evidence = shocks.precision[product], shocks.evidence[product]
        for departure in range(n_departures):
            shrink = 1.0 / (1.0 + precision[departure] * column[product, departure])
            gain[departure] = shrink * precision[departure]
            expected = precision[departure] * mean[product, departure]
            surprise[departure] = shrink * (evidence[departure] - expected)
        for departure in range(n_departures if with_determinant else 0):
            log_determinant += math.log(1.0 + precision[departure] * column[product, departure])
        for row in range(n_products):
            link = column[row]
            for departure in range(n_departures):
                mean[row, departure] += link[departure] * surprise[departure]
            for other in range(row + 1):
                entry, other_link = covariance[row, other], column[other]
                for departure in range(n_departures):
                    entry[departure] -= gain[departure] * link[departure] * other_link[departure]
    return log_determinant
