"""Solving a symmetric system in lanes. Rows are padded, and only the upper triangle is read."""

from fastdemand._kernels.compiler.jit import Floats, step
from fastdemand._kernels.compiler.lanes import LANES, keep_loops_short, load, spread, store, total
from fastdemand._kernels.maths.lane_vectors import padded


@step
def factorise(matrix: Floats, size: int) -> bool:
    """Eliminate in place. False if the matrix is not positive definite."""
    keep_loops_short()
    stop = padded(size)
    for pivot in range(size):
        source = matrix[pivot]
        if not source[pivot] > 0.0:
            return False
        inverse = 1.0 / source[pivot]
        for row in range(pivot + 1, size):
            factor, target = source[row] * inverse, matrix[row]
            for start in range(row & -LANES, stop, LANES):
                store(target, start, load(target, start) - factor * load(source, start))
        # Each row is left with its pivot's inverse, and zeros before it.
        for column in range(pivot & -LANES, pivot):
            source[column] = 0.0
        source[pivot] = inverse
    return True


@step
def solve(matrix: Floats, size: int, vector: Floats) -> None:
    """Overwrite a padded `vector` with the solution, given a factorised matrix."""
    keep_loops_short()
    stop = padded(size)
    for pivot in range(size):
        row, value = matrix[pivot], vector[pivot]
        if value:
            factor = value * row[pivot]
            for start in range(pivot & -LANES, stop, LANES):
                store(vector, start, load(vector, start) - factor * load(row, start))
            vector[pivot] = value
    vector[size:stop].fill(0.0)
    for pivot in range(size - 1, -1, -1):
        row, value, sums = matrix[pivot], vector[pivot], spread(0.0)
        vector[pivot] = 0.0
        for start in range(pivot & -LANES, stop, LANES):
            sums += load(row, start) * load(vector, start)
        vector[pivot] = (value - total(sums)) * row[pivot]
