"""Demand over time: weekdays, steps in level, and smoothing of level, trend and season."""
