"""Preparing an input of any size through Dask, one departure date to a file."""
