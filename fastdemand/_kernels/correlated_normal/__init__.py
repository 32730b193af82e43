"""Stefanescu's model: demand = mean + covariate effects + weight * shock + error.

Arrays run by product, then period, then departure. Departures are independent and lie innermost,
so every step is one vector loop over them whatever the number of products.
"""
