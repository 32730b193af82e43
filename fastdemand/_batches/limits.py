"""The largest market that is fitted. Past a limit the keys are almost surely mapped wrongly."""

MAX_PRODUCTS = 2_000
MAX_WINDOWS = 1_000_000
# Products times periods. Every model estimates, and writes a row for, each such series.
MAX_SERIES = 100_000
# Departures times periods, whether or not they have rows.
MAX_SLOTS = 100_000_000
# Counted on the full grid, windows times products, which is what memory holds.
MAX_ROWS = 20_000_000

REMEDY = "Check that the market columns are mapped, or split the market."
