"""Two-step."""
