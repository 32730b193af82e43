"""Bookings that are cancelled, or whose passengers do not board. This serves every model."""
