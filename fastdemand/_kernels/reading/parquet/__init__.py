"""Decoding Parquet's dictionary-encoded pages. Every kernel checks the bytes that it is given."""
