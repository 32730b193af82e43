"""The sales that a logit model expects under given availability (Vulcano et al., equation 21)."""

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel
from fastdemand._kernels.markets.grid import open_share
from fastdemand._kernels.markets.segments import segment_end


@kernel
def sales_per_arrival(
    window_cells: Ints, availability: Floats, sales: Floats, weights: Floats, expected: Floats
) -> None:
    """Add to `expected`. All but the offsets have a value for each cell."""
    for window in range(len(window_cells) - 1):
        first, stop = window_cells[window], window_cells[window + 1]
        start = 0.0
        while start < 1.0:
            end, open_weight = segment_end(availability[first:stop], sales[first:stop], start), 0.0
            for cell in range(first, stop):
                if open_share(availability[cell], sales[cell]) > start:
                    open_weight += weights[cell]
            for cell in range(first, stop):
                if open_share(availability[cell], sales[cell]) > start:
                    expected[cell] += (end - start) * weights[cell] / (1.0 + open_weight)
            start = end
