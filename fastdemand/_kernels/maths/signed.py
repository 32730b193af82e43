"""Unsigned codes make indexing fast, but Numba turns their sums with signed numbers into floats."""

from typing import Any

import numpy as np

from fastdemand._kernels.compiler.jit import inlined


@inlined
def signed(value: Any) -> int:
    return np.int64(value)  # type: ignore[return-value]
