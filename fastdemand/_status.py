"""The status of a market, as kernels number it and as the output names it."""

OK, NOT_CONVERGED, NOT_IDENTIFIED, NO_DATA, INVALID, POOR_FIT = range(6)
STATUS_NAMES = ("ok", "not_converged", "not_identified", "no_data", "invalid", "poor_fit")
