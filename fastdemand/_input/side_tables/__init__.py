"""The small tables beside a history: itineraries, capacity, fares and rates of exchange."""
