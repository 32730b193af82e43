"""Forecasts and limits as steps of a job."""
