"""Input roles, readers, validation, packing and result tables."""
