"""Small dense matrices: products, inverses and the positive part."""

import math

from fastdemand._kernels.compiler.jit import Floats, step
from fastdemand._kernels.maths.linalg import cholesky, solve_cholesky


@step
def copy_matrix(source: Floats, target: Floats) -> None:
    for row in range(len(source)):
        for column in range(len(source)):
            target[row, column] = source[row, column]


@step
def times_transpose(left: Floats, right: Floats, result: Floats) -> None:
    """`result = left @ right.T`."""
    for row in range(len(left)):
        for column in range(len(left)):
            total = 0.0
            for inner in range(len(left)):
                total += left[row, inner] * right[column, inner]
            result[row, column] = total


@step
def invert(matrix: Floats, inverse: Floats) -> float:
    """Invert a positive definite matrix, overwriting it. Returns its log determinant, or NaN."""
    if cholesky(matrix, len(matrix), 0.0) >= 0:
        return math.nan
    inverse.fill(0.0)
    log_determinant = 0.0
    for row in range(len(matrix)):
        inverse[row, row] = 1.0
        solve_cholesky(matrix, len(matrix), inverse[row])
        log_determinant += 2.0 * math.log(matrix[row, row])
    return log_determinant


@step
def _rotate_rows(matrix: Floats, first: int, second: int, cosine: float, sine: float) -> None:
    for column in range(len(matrix)):
        one, other = matrix[first, column], matrix[second, column]
        matrix[first, column] = cosine * one - sine * other
        matrix[second, column] = sine * one + cosine * other


@step
def _diagonalise(matrix: Floats, basis: Floats) -> None:
    """Jacobi's method. Every rotation is also applied to the rows of `basis`."""
    for _ in range(50):
        rotated = False
        for first in range(len(matrix)):
            for second in range(first):
                one, other = matrix[first, first], matrix[second, second]
                link = matrix[first, second]
                if not abs(link) > 1e-11 * (1.0 + abs(one) + abs(other)):
                    continue
                rotated = True
                half = 0.5 * (other - one)
                tangent = link / (half + math.copysign(math.sqrt(half * half + link * link), half))
                cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
                _rotate_rows(matrix, first, second, cosine, tangent * cosine)
                _rotate_rows(basis, first, second, cosine, tangent * cosine)
                for row in range(len(matrix)):
                    matrix[row, first] = matrix[first, row]
                    matrix[row, second] = matrix[second, row]
                matrix[first, first] = one - tangent * link
                matrix[second, second] = other + tangent * link
                matrix[first, second] = matrix[second, first] = 0.0
        if not rotated:
            return


@step
def keep_positive_part(matrix: Floats, basis: Floats, one: Floats, other: Floats) -> None:
    """Set the negative eigenvalues of a symmetric matrix to 0.

    The rows of `basis` are orthonormal, and become the eigenvectors. Those of the last iteration
    leave little to do. `one` and `other` are scratch.
    """
    size = len(matrix)
    copy_matrix(matrix, one)
    if cholesky(one, size, 0.0) < 0:
        return
    times_transpose(basis, matrix, one)
    times_transpose(basis, one, other)
    _diagonalise(other, basis)
    for vector in range(size):
        length = math.sqrt(max(other[vector, vector], 0.0))
        for row in range(size):
            one[row, vector] = length * basis[vector, row]
    times_transpose(one, one, matrix)
