"""Planning parts, regrouping, Dask execution and committing output."""
