"""Laying matrices of series by windows out as rows."""

from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, kernel


@kernel
def list_cells(flight_offsets: Ints, kept: Flags, series: Ints, window: Ints, cell: Ints) -> None:
    """The kept cells, by flight, window and series."""
    row, n_windows = 0, kept.shape[1]
    for flight in range(len(flight_offsets) - 1):
        for period in range(n_windows):
            for product in range(flight_offsets[flight], flight_offsets[flight + 1]):
                if kept[product, period]:
                    series[row], window[row] = product, period
                    cell[row] = product * n_windows + period
                    row += 1


@kernel
def take_cells(matrix: Floats, cell: Ints, taken: Floats) -> None:
    for row in range(len(cell)):
        taken[row] = matrix[cell[row]]
