"""Parses, calls the library, prints."""
