"""Step 1 of the hotel model by xlogit, with one weighted observation for each cell that sold."""

import numpy as np
from xlogit import MultinomialLogit

PRICE_TERMS = {"price": 0, "price@1..": 1, "price@14..": 14}


def xlogit_arguments(history):
    """From one simulated hotel, whose rows run through the rooms of each window in turn."""
    rooms = np.unique(history["product"].to_numpy())
    sales, availability, price, day = (
        history[name].to_numpy().reshape(-1, len(rooms))
        for name in ("sales", "availability", "price", "period")
    )
    window, chosen = np.nonzero(sales)
    room = np.tile(np.arange(len(rooms)), len(window))
    columns = {f"constant:{name}": room == place for place, name in enumerate(rooms) if place}
    for name, first_day in PRICE_TERMS.items():
        columns[name] = (price * (day >= first_day))[window].ravel()
    return {
        "X": np.column_stack(list(columns.values())).astype(float),
        "y": room == np.repeat(chosen, len(rooms)),
        "varnames": list(columns),
        "alts": room,
        "ids": np.repeat(np.arange(len(window)), len(rooms)),
        "weights": np.repeat(sales[window, chosen], len(rooms)).astype(float),
        "avail": availability[window].ravel(),
    }


def fit_xlogit(arguments):
    model = MultinomialLogit()
    with np.errstate(all="ignore"):
        model.fit(**arguments, verbose=0)
    return model
