"""Middleton (1997): 20 flights with 285 seats, of which 5 sold out."""

import numpy as np
import pyarrow as pa

import fastdemand as fd
from benchmarks.papers._table import show

DEMAND = np.array([144, 169, 174, 212, 224, 231, 235, 235, 242, 245,
                   264, 272, 275, 275, 278, 289, 298, 302, 340, 342])  # fmt: skip
# Seats, settings, and the figure with the mean and sd that the paper gives.
CASES = [
    (1000, {"method": "normal-scores"}, ("Figure 3", 252.3, 52.0)),
    (285, {"method": "normal-scores"}, ("Figure 5", 254.89, 55.83)),
    (285, {"method": "hazard"}, ("Figure 7", 253.89, 63.68)),
    *(
        (285, {"method": "normal-scores", "positions": positions}, (None, None, None))
        for positions in ("cryer", "neter")
    ),
    *(
        (285, {"method": method}, (None, None, None))
        for method in ("mle", "em", "kaplan-meier", "projection", "naive")
    ),
]


def main(quick: bool) -> None:
    rows = []
    for seats, settings, (figure, mean, sd) in CASES:
        sales = np.minimum(DEMAND, seats)
        flights = pa.table({"departure": np.arange(20), "sales": sales, "closed": sales == seats})
        (fit,) = fd.estimate(flights, fd.CensoredNormal(**settings)).periods.to_pylist()
        method = " ".join(settings.values())
        rows.append([method, int(np.sum(sales == seats)), figure, mean, fit["mean"], sd, fit["sd"]])
    header = "method", "sold out", "source", "published mean", "mean", "published sd", "sd"
    show("Demand per flight, drawn with mean 250 and sd 50", header, rows, digits=2)
