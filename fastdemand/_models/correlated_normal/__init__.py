"""Correlated-normal."""
