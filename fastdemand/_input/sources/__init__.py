"""Where history comes from: files of each format, and tables in memory."""
