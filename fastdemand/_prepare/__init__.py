"""Raw extracts, as airlines hold them, to the long table."""
