"""Between FRAT5, which users read, and the beta and curvature that the kernels take."""

import numpy as np

from fastdemand._kernels.maths.exponential import LOG_TWO
from fastdemand._kernels.sell_up.curve import PIVOT

Numbers = np.ndarray | float


def height(multiple: Numbers, curvature: Numbers) -> np.ndarray:
    """Of a multiple of the lowest fare, above that fare itself."""
    power = np.exp(curvature)
    return np.asarray(PIVOT * ((multiple / PIVOT) ** power - PIVOT**-power) / power)


def response_of(frat5: Numbers, curvature: Numbers = 0.0) -> np.ndarray:
    """Log beta."""
    return np.asarray(np.log(LOG_TWO / height(frat5, curvature)))


def frat5_of(response: np.ndarray, curvature: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """FRAT5, and how fast it falls as log beta rises."""
    power, halving = np.exp(curvature), LOG_TWO * np.exp(-response)
    frat5 = PIVOT * (PIVOT**-power + power * halving / PIVOT) ** (1.0 / power)
    return frat5, halving / (frat5 / PIVOT) ** (power - 1.0)
