"""From the demand to come, or a table of it, to bid prices by leg."""
