"""Small dense Cholesky routines that report failure instead of raising."""

import math

from fastdemand._kernels.compiler.jit import Floats, step


@step
def cholesky(matrix: Floats, size: int, tolerance: float) -> int:
    """Overwrite the lower triangle of the leading `size` rows with its Cholesky factor.

    Returns -1, or the first row that those before it explain to within `tolerance` of its diagonal.
    """
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            elif rest > tolerance * matrix[row, row] and rest > 0.0:
                matrix[row, row] = math.sqrt(rest)
            else:
                return row
    return -1


@step
def solve_lower(factor: Floats, size: int, vector: Floats) -> None:
    """Overwrite `vector` with the solution of `factor @ x = vector`."""
    for row in range(size):
        rest = vector[row]
        for column in range(row):
            rest -= factor[row, column] * vector[column]
        vector[row] = rest / factor[row, row]


@step
def solve_cholesky(factor: Floats, size: int, vector: Floats) -> None:
    """Overwrite `vector` with the solution of `factor @ factor.T @ x = vector`."""
    solve_lower(factor, size, vector)
    for row in range(size - 1, -1, -1):
        solved = vector[row] / factor[row, row]
        vector[row] = solved
        for column in range(row):
            vector[column] -= factor[row, column] * solved
