"""Loops over the windows of a market, each simple enough to vectorise."""

from fastdemand._kernels.compiler.jit import Floats, step
from fastdemand._kernels.maths.exponential import fast_log


@step
def total(values: Floats, size: int) -> float:
    result = 0.0
    for index in range(size):
        result += values[index]
    return result


@step
def dot(first: Floats, second: Floats, size: int) -> float:
    result = 0.0
    for index in range(size):
        result += first[index] * second[index]
    return result


@step
def dot_log(counts: Floats, values: Floats, size: int) -> float:
    result = 0.0
    for index in range(size):
        result += counts[index] * fast_log(values[index])
    return result


@step
def fill(target: Floats, value: float, size: int) -> None:
    for index in range(size):
        target[index] = value


@step
def add_multiple(target: Floats, factor: float, values: Floats, size: int) -> None:
    for index in range(size):
        target[index] += factor * values[index]


@step
def multiply(target: Floats, first: Floats, second: Floats, size: int) -> float:
    """Returns the sum of the products."""
    result = 0.0
    for index in range(size):
        product = first[index] * second[index]
        target[index] = product
        result += product
    return result


@step
def quadratic_form(matrix: Floats, vector: Floats) -> float:
    """`vector @ matrix @ vector`, from the lower triangle."""
    result = 0.0
    for row in range(len(vector)):
        below = dot(matrix[row], vector, row)
        result += vector[row] * (2.0 * below + matrix[row, row] * vector[row])
    return result
