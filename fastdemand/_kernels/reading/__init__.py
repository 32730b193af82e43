"""Parquet pages, dictionary codes and packing: from a file's bytes to a grid."""
