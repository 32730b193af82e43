"""Forecasts, protection levels and offer sets, from a result and without refitting."""
