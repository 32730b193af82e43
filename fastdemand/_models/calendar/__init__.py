"""The calendar: how demand moves with the date. It follows the fit, and serves every model.

A departure's demand is its market's usual demand times three factors: the network's for that date
(`network`), the market's own weekday, level, trend and season (`trends`), and an event's
(`events`).
"""
