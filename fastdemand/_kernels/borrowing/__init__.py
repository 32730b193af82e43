"""Counts of sales under a prior: the fit that sell-up and borrowing primary-demand have in common.

A window sells at rates that depend on its *state*: its period, and what is open at what fare. The
rates follow from each product's first-choice demand and from customers' *response* to closures.
Parties arrive as a Poisson process, and a Gamma shock multiplies all of a departure's rates.
"""
