"""Sums, products and logarithms of padded vectors."""

from fastdemand._kernels.compiler.jit import Floats, Ints, inlined
from fastdemand._kernels.compiler.lanes import (
    LANES,
    Lanes,
    load,
    scatter_add,
    split_octaves,
    spread,
    store,
    total,
    where,
)
from fastdemand._kernels.compiler.scratch import Scratch, zeros
from fastdemand._kernels.maths.exponential import LOG_TWO

# Matrices are padded with rows of zeros to a multiple of this, and worked on that many at a time.
ROWS = 4


@inlined
def padded(size: int) -> int:
    return (size + LANES - 1) & -LANES


@inlined
def padded_rows(size: int) -> int:
    return (size + ROWS - 1) & -ROWS


@inlined
def add_to(values: Floats, start: int, lanes: Lanes) -> None:
    store(values, start, load(values, start) + lanes)


@inlined
def ratio(top: Lanes, bottom: Lanes) -> Lanes:
    """0 where there is nothing to divide."""
    return top / where(top > 0.0, bottom, 1.0)


@inlined
def total_of(values: Floats) -> float:
    sums = spread(0.0)
    for start in range(0, len(values), LANES):
        sums += load(values, start)
    return total(sums)


@inlined
def dot(first: Floats, second: Floats) -> float:
    """Over the length of `first`."""
    sums = spread(0.0)
    for start in range(0, len(first), LANES):
        sums += load(first, start) * load(second, start)
    return total(sums)


@inlined
def copy(source: Floats, target: Floats) -> None:
    for start in range(0, len(source), LANES):
        store(target, start, load(source, start))


@inlined
def mix(amounts: Floats, rows: Floats, start: int) -> Lanes:
    """`amounts @ rows`, for the columns from `start`."""
    a, b, c, d = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
    width = rows.shape[1]
    for group in range(len(rows) // ROWS):
        row = ROWS * group
        a += amounts[row] * load(rows, start)
        b += amounts[row + 1] * load(rows, start + width)
        c += amounts[row + 2] * load(rows, start + 2 * width)
        d += amounts[row + 3] * load(rows, start + 3 * width)
        start += ROWS * width
    return (a + b) + (c + d)


@inlined
def sum_by(groups: Ints, values: Floats, sums: Floats, scratch: Scratch) -> None:
    """Adding straight into `sums` would make each of a run of one group wait for the last."""
    used = scratch.used[0]
    parts = zeros(scratch, LANES, len(sums))
    for start in range(0, len(values), LANES):
        scatter_add(parts, groups, start, load(values, start))
    sum_parts(parts, sums)
    scratch.used[0] = used


@inlined
def sum_parts(parts: Floats, sums: Floats) -> None:
    """Finish a `scatter_add`, and clear `parts` for the next."""
    for start in range(0, len(sums), LANES):
        column = spread(0.0)
        for row in range(LANES):
            column += load(parts[row], start)
            store(parts[row], start, 0.0)
        store(sums, start, column)


@inlined
def log(values: Lanes) -> Lanes:
    """`fast_log` in lanes. It is finite at 0, so that 0 log 0 is 0."""
    octaves, rest = split_octaves(values)
    odd = (rest - 1.0) / (rest + 1.0)
    square = odd * odd
    fourth = square * square
    even_terms = 2.0 + fourth * (2 / 5 + fourth * (2 / 9 + fourth * (2 / 13 + fourth * (2 / 17))))
    odd_terms = 2 / 3 + fourth * (2 / 7 + fourth * (2 / 11 + fourth * (2 / 15 + fourth * (2 / 19))))
    return octaves * LOG_TWO + odd * (even_terms + square * odd_terms)


@inlined
def weighted_logs(amounts: Floats, values: Floats) -> Lanes:
    """`amounts @ log(values)`, still to be totalled."""
    sums = spread(0.0)
    for start in range(0, len(amounts), LANES):
        sums += load(amounts, start) * log(load(values, start))
    return sums
