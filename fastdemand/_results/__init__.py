"""A model's output tables and manifest, in memory and in files."""
