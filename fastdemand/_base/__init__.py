"""Helpers for Arrow arrays, keys, text and paths. None knows of sales."""
