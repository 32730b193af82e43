"""Bid prices from a dynamic programme for each leg."""
