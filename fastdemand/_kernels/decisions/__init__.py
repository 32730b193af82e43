"""Forecasts, protection levels and offer sets."""
