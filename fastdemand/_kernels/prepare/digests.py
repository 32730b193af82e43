"""Hashing rows, column by column."""

import numpy as np

from fastdemand._kernels.compiler.jit import Ints, kernel
from fastdemand._kernels.markets.resampling import scramble


@kernel
def mix_in(values: Ints, codes: Ints, null: np.uint64, column: np.uint64, hashes: Ints) -> None:
    """A row's value is `values[codes[row]]`, or `values[row]` if there are no codes.

    A null changes nothing, so a column of nulls may be left out.
    """
    salt = scramble(column + np.uint64(1))
    for row in range(len(hashes)):
        value = values[np.uint32(codes[row])] if len(codes) else values[row]
        hashes[row] = hashes[row] if value == null else scramble((hashes[row] + salt) ^ value)


@kernel
def sum_by_code(hashes: Ints, codes: Ints, sums: Ints) -> None:
    for row in range(len(codes)):
        sums[np.uint32(codes[row])] += hashes[row]
