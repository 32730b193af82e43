"""Opening the input: its sources, the roles of its columns and the options for reading it."""
