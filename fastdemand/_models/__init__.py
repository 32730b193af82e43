"""A folder for each model: its settings, its fit, its messages and what it tells decisions."""
