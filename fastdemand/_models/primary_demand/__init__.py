"""Primary demand."""
