"""Coefficients of product attributes, by least squares on the log weights (section 6.2)."""

import math

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel
from fastdemand._kernels.maths.linalg import cholesky, solve_cholesky


@kernel
def regress_weights(
    offsets: Ints, weights: Floats, attributes: Floats, estimates: Floats, errors: Floats
) -> None:
    """`attributes` has a row for each product. Products never sold are left out.

    A market whose attributes are constant or collinear over its products keeps its NaN.
    """
    size = attributes.shape[1]
    for market in range(len(offsets) - 1):
        means, mean_utility, count = np.zeros(size), 0.0, 0
        for product in range(offsets[market], offsets[market + 1]):
            if weights[product] > 0.0:
                count += 1
                mean_utility += (math.log(weights[product]) - mean_utility) / count
                for each in range(size):
                    means[each] += (attributes[product, each] - means[each]) / count
        squares, moments, residual = np.zeros((size, size)), np.zeros(size), 0.0
        for product in range(offsets[market], offsets[market + 1]):
            if weights[product] > 0.0:
                utility = math.log(weights[product]) - mean_utility
                residual += utility * utility
                for each in range(size):
                    centred = attributes[product, each] - means[each]
                    moments[each] += centred * utility
                    for other in range(each + 1):
                        squares[each, other] += centred * (
                            attributes[product, other] - means[other]
                        )
        varies = count > size
        for each in range(size):
            varies &= squares[each, each] > 1e-20 * count * means[each] ** 2
        if not varies or cholesky(squares, size, 1e-10) >= 0:
            continue
        for each in range(size):
            estimates[market, each] = moments[each]
        solve_cholesky(squares, size, estimates[market])
        for each in range(size):
            residual -= estimates[market, each] * moments[each]
        for each in range(size if count > size + 1 else 0):
            moments.fill(0.0)
            moments[each] = 1.0
            solve_cholesky(squares, size, moments)
            errors[market, each] = math.sqrt(
                max(residual, 0.0) / (count - size - 1) * moments[each]
            )
