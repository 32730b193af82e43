"""95% ranges for losses, of each market and of a whole run.

A market's own errors add up as variances. The error that markets share adds up as it is, so the
network's range is narrower than the sum of the markets'.
"""

from collections.abc import Mapping

import numpy as np

from fastdemand._batches.fit import Fit

LOSSES = ("lost_sales", "lost_revenue")
# Standard errors to each side.
INTERVAL = 1.959964


def add_ranges(
    fit: Fit, name: str, loss: np.ndarray, own_variance: np.ndarray, shared_error: np.ndarray
) -> None:
    low, high = _ends(name, loss, (own_variance + shared_error**2) ** 0.5)
    fit.markets |= {f"{name}_low": low, f"{name}_high": high}
    fit.errors |= {f"{name}_variance": own_variance, f"{name}_shared_error": shared_error}


def total_ranges(totals: Mapping[str, float], sums: Mapping[str, float]) -> dict[str, float]:
    """Further totals of a run, from the sums of `Fit.errors`."""
    ranges = {}
    for name in LOSSES:
        if name in totals and f"{name}_variance" in sums:
            error = (sums[f"{name}_variance"] + sums[f"{name}_shared_error"] ** 2) ** 0.5
            ranges[f"{name}_low"], ranges[f"{name}_high"] = _ends(
                name, np.array(totals[name]), error
            ).tolist()
    return ranges


def _ends(name: str, loss: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Lost sales are a count, whose square root is the nearer to normal."""
    reach = INTERVAL * error
    if name == "lost_revenue":
        return np.array([loss - reach, loss + reach])
    root = np.sqrt(np.abs(loss))
    reach = reach / (np.maximum(2.0 * root, np.sqrt(reach)) + 1e-300)
    return np.array([np.maximum(root - reach, 0.0), root + reach]) ** 2
