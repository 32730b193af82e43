"""Dates, numbers and orders of time, as people write them in text."""
