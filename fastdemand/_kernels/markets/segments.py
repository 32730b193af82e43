"""Partial availability (Vulcano et al., section 6.1).

Products are open from a window's start and close in turn, so the window falls into segments, each
with one open set. A product is open in the segment from `start` to `end` if its open share is above
`start`, and makes `(end - start) / share` of its sales there. The last one may have nothing open.
"""

from fastdemand._kernels.compiler.jit import Floats, step
from fastdemand._kernels.markets.grid import open_share


@step
def segment_end(availability: Floats, sales: Floats, start: float) -> float:
    """When the next product closes after `start`, given one window's cells; 1 if none does."""
    end = 1.0
    for product in range(len(availability)):
        share = open_share(availability[product], sales[product])
        if start < share < end:
            end = share
    return end
