"""Fare adjustment, and adding markets up by leg."""
