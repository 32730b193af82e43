"""Reading raw tables: their columns, their times and their wide forms."""
