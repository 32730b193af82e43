"""Turning tickets and logs of availability into windows. Times are days before departure."""
