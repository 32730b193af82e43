"""From rows to validated batches of whole markets, and what a model gives back for one."""
