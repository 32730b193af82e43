"""Moments of a standard normal variable known to lie above z, accurate far into both tails.

Everything rests on the tail of Laplace's continued fraction for the hazard,

    hazard(x) = x + 1 / (x + rest(x)),    rest(x) = 2 / (x + 3 / (x + ...)),    x >= 0,

from which each moment follows without cancellation. The functions marked `inlined` have no
branches and call no library, so a loop over them runs in vector registers.
"""

import math

import numpy as np

from fastdemand._kernels.compiler.jit import inlined, step

LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)
_PEAK_DENSITY = math.exp(-LOG_ROOT_TWO_PI)

# A rational fit to rest(x), within 1e-13 relative for every x >= 0. Highest power first.
_REST_ABOVE = np.array([
    2.0, 48.74496558922913, 604.0681752024794, 4837.4172733466585, 27097.46226026971,
    108472.89915740618, 304384.37294744875, 554467.7227876423, 517860.27419894113,
])  # fmt: skip
_REST_BELOW = np.array([
    1.0, 24.37248279473881, 305.0340875449075, 2491.826093818398, 14442.832712335005,
    61200.137040666355, 189321.0245578707, 413570.9210892068, 583901.1410377028,
    413192.7174364446,
])  # fmt: skip
_LOG_TWO = math.log(2.0)
_POWER_OF_TWO = np.array([_LOG_TWO**k / math.factorial(k) for k in range(11, -1, -1)])
_QUARTER_LOG2_E = 0.25 / _LOG_TWO
_ODD_RECIPROCALS = 1.0 / np.arange(19, 0, -2)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Beyond these the density is 0 and rest(x) is negligible; going further would overflow.
_DENSITY_REACH = 40.0
_REST_REACH = 1e20


@inlined
def density(z: float) -> float:
    # The square of exp(-z^2 / 4), so that the result underflows gradually.
    exponent = -_QUARTER_LOG2_E * min(_DENSITY_REACH**2, z * z)
    whole = np.floor(exponent + 0.5)
    root = _POWER_OF_TWO[0]
    for power in range(1, 12):
        root = root * (exponent - whole) + _POWER_OF_TWO[power]
    root *= np.int64((np.int64(np.int32(whole)) + 1023) << 52).view(np.float64)
    return _PEAK_DENSITY * root * root


@inlined
def _rest(x: float) -> tuple[float, float]:
    """The numerator and denominator of rest(x)."""
    above, below = _REST_ABOVE[0], x + _REST_BELOW[1]
    for power in range(1, 9):
        above = above * x + _REST_ABOVE[power]
        below = below * x + _REST_BELOW[power + 1]
    return above, below


@inlined
def hazard_and_excess(z: float) -> tuple[float, float]:
    """E[Z | Z > z], which is the hazard, and E[Z - z | Z > z]. Their product is its slope."""
    x = min(abs(z), _REST_REACH)
    above, below = _rest(x)
    # The hazard at x is top / bottom.
    bottom = x * below + above
    top = x * bottom + below
    height = density(x)
    upper = z >= 0.0
    small = (below if upper else height * top) / (bottom if upper else top - height * bottom)
    return (z + small if upper else small), (small if upper else small - z)


@inlined
def logarithm(x: float) -> float:
    """Of a positive number that is not subnormal."""
    bits = np.float64(x).view(np.int64)
    whole = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (whole << 52)).view(np.float64)
    ratio = (rest - 1.0) / (rest + 1.0)
    series = _ODD_RECIPROCALS[0]
    for power in range(1, 10):
        series = series * ratio * ratio + _ODD_RECIPROCALS[power]
    return _LOG_TWO * np.int32(whole) + 2.0 * ratio * series


@inlined
def log_survival(z: float) -> float:
    """log P(Z > z)."""
    x = min(abs(z), _REST_REACH)
    above, below = _rest(x)
    bottom = x * below + above
    mills_ratio = bottom / (x * bottom + below)
    upper = z >= 0.0
    factor = _PEAK_DENSITY * mills_ratio if upper else 1.0 - density(x) * mills_ratio
    return logarithm(factor) - (0.5 * z * z if upper else 0.0)


@step
def variance_above(z: float) -> float:
    """Var[Z | Z > z]. One minus the hazard's slope would lose every digit for large z."""
    hazard, excess = hazard_and_excess(z)
    if z < 0.0:
        return 1.0 - hazard * excess
    above, below = _rest(min(z, _REST_REACH))
    return excess * (above / below - excess)


@step
def score_with_tail(log_tail: float) -> float:
    """The z at which log P(Z > z) is `log_tail`."""
    upper = log_tail < -_LOG_TWO
    target = log_tail if upper else math.log(-math.expm1(log_tail))
    # Hastings's approximation is within 0.003; each Newton step doubles the digits.
    root = math.sqrt(-2.0 * target)
    z = root - (2.30753 + 0.27061 * root) / (1.0 + root * (0.99229 + 0.04481 * root))
    for _ in range(3):
        z += (log_survival(z) - target) / hazard_and_excess(z)[0]
    return z if upper else -z
