"""Customers whose class is closed move up the ladder of fares, and some leave at each step."""
