"""One normal distribution for each product and period, fitted across departures."""
