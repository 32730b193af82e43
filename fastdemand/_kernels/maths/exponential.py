"""exp and log without branches or library calls, so that loops over them vectorise."""

import math

import numpy as np

from fastdemand._kernels.compiler.constants import MANTISSA_BITS, OCTAVE_START
from fastdemand._kernels.compiler.jit import inlined

LOG_TWO = math.log(2.0)
EXPONENT_BIAS = 1023


@inlined
def fast_exp(value: float) -> float:
    """The exponential of a value within ±700, to about a unit in the value's last place."""
    octaves = np.floor(value * (1.0 / LOG_TWO) + 0.5)
    rest = value - octaves * LOG_TWO
    series = 1 / 39916800 + rest * (1 / 479001600)
    series = 1 / 40320 + rest * (1 / 362880 + rest * (1 / 3628800 + rest * series))
    series = 1 / 120 + rest * (1 / 720 + rest * (1 / 5040 + rest * series))
    series = 1.0 + rest * (1.0 + rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24 + rest * series))))
    # Added to 2**52, a whole number lands in the low bits: only AVX-512 can convert vectors.
    bits = np.float64(octaves + (2.0**MANTISSA_BITS + EXPONENT_BIAS)).view(np.int64)
    return series * np.int64(bits << MANTISSA_BITS).view(np.float64)


@inlined
def fast_log(value: float) -> float:
    """The logarithm of a value above 1e-307. It is finite at 0, so that 0 log 0 is 0."""
    bits = np.float64(value).view(np.int64)
    octaves = (bits - OCTAVE_START) >> MANTISSA_BITS
    rest = np.int64(bits - (octaves << MANTISSA_BITS)).view(np.float64)
    ratio = (rest - 1.0) / (rest + 1.0)
    square = ratio * ratio
    series = 1 / 13 + square * (1 / 15 + square * (1 / 17 + square * (1 / 19)))
    series = 1 / 7 + square * (1 / 9 + square * (1 / 11 + square * series))
    series = 1.0 + square * (1 / 3 + square * (1 / 5 + square * series))
    return float(np.int32(octaves) * LOG_TWO + 2.0 * ratio * series)
