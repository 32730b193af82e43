"""From the demand to come to booking limits, by market or by leg."""
