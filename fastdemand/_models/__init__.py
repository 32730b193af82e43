"""One file per model: its settings, its kernel call and its output columns."""
