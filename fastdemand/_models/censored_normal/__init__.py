"""Censored-normal."""
