"""Demand still to come on departures now on sale, from a stored result.

Every model is read in one form: demand = mean + loading * shock + noise, where a departure's shock
has a part for each product and the noise is independent.
"""
