"""What several models share, and the records through which they answer decisions."""
