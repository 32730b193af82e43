"""The grid of markets, and what every model does with it: totals, segments, resampling."""
