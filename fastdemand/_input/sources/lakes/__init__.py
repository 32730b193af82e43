"""Lakehouse tables, whose folders hold old files beside the current ones."""
