"""Scoring forecasts on departures that have already left."""
