"""The stage before the fit, in which models learn from a sample of the whole network."""
