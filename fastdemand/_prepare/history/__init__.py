"""From the raw rows of some departure dates to their windows. No Python runs for each row."""
