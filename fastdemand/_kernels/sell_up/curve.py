"""How hard a fare is to pay.

A customer survives a rise in fare with chance exp(-beta × the rise in *height*). Height goes as the
fare to the power exp(curvature). With no curvature it is the fare over the lowest fare, less a
constant, and willingness to pay is exponential.
"""

from fastdemand._kernels.compiler.jit import inlined
from fastdemand._kernels.maths.exponential import fast_exp, fast_log

# The multiple of the lowest fare at which curvature leaves the rate of leaving as it is.
PIVOT = 2.0
CURVATURE_BOUNDS = (-4.0, 1.6)


@inlined
def height_of(multiple: float, curvature: float) -> tuple[float, float]:
    """The height, and its derivative in the curvature."""
    power, log = fast_exp(curvature), fast_log(min(max(multiple / PIVOT, 1e-9), 1e9))
    raised = fast_exp(power * log)
    height = PIVOT * (raised - 1.0) / power
    return height, PIVOT * log * raised - height
