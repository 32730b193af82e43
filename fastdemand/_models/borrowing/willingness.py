"""Willingness to pay: between FRAT5, which users read, and beta and curvature.

A customer survives a rise in fare with chance exp(-beta × the rise in *height*). Height goes as the
fare to the power exp(curvature). With no curvature, willingness to pay is exponential.
"""

import math

import numpy as np

Numbers = np.ndarray | float
LOG_TWO = math.log(2.0)
# The multiple of the lowest fare at which curvature leaves the rate of leaving as it is.
_PIVOT = 2.0
CURVATURE_BOUNDS = (-4.0, 1.6)


def height(multiple: Numbers, curvature: Numbers) -> np.ndarray:
    """Of a multiple of the lowest fare, above that fare itself."""
    power = np.exp(curvature)
    return np.asarray(_PIVOT * ((multiple / _PIVOT) ** power - _PIVOT**-power) / power)


def response_of(frat5: Numbers, curvature: Numbers = 0.0) -> np.ndarray:
    """Log beta."""
    return np.asarray(np.log(LOG_TWO / height(frat5, curvature)))


def frat5_of(response: np.ndarray, curvature: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """FRAT5, and how fast it falls as log beta rises."""
    power, halving = np.exp(curvature), LOG_TWO * np.exp(-response)
    frat5 = _PIVOT * (_PIVOT**-power + power * halving / _PIVOT) ** (1.0 / power)
    return frat5, halving / (frat5 / _PIVOT) ** (power - 1.0)
