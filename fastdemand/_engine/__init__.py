"""Planning parts, regrouping markets and running the tasks through Dask."""
