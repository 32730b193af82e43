"""What is lost by seeing availability only in snapshots. No paper has these."""

import warnings

import numpy as np
import pyarrow as pa

import fastdemand as fd
from benchmarks.papers._table import show
from benchmarks.papers.customers import score
from fastdemand._simulation.travel import raw
from tests.reference import limited_logit

# The days on which the simulator takes its snapshots.
READING_DAYS = [63, 49, 35, 28, 21, 14, 10, 7, 3, 1, 0]
SNAPSHOTS = ("11 snapshots", "daily snapshots")
CONTROLS = {
    "separate": "a limit for each class",
    "nested": "nested limits",
    "threshold": "closing as the cabin fills",
    "cabin": "one limit for the cabin",
}


def of_travellers(markets, fares):
    cells, logged = [], raw.tickets(range(markets), 4, fares=fares)
    read = [raw.snapshots(range(markets), 4, fares=fares, daily=d).tables for d in (False, True)]
    beside_tickets = [each | {"tickets": logged.tables["tickets"]} for each in read]
    for tables in (*read, *beside_tickets, logged.tables):
        history = fd.prepare(**tables, reading_days=READING_DAYS, as_of="2026-03-01")
        cells.append(score(fd.estimate(history).markets["demand"].to_numpy(), logged.truth))
    return cells


def of_logit(markets, control):
    trial = limited_logit.trial(control, READING_DAYS, markets=markets)
    model, cells = fd.PrimaryDemand(market_share=limited_logit.SHARE), []
    for history, options in (
        (fd.prepare(snapshots=trial.snapshots), {}),
        (trial.history, {"period_order": "descending"}),
    ):
        found = fd.estimate(history, model, **options).markets
        truth = pa.table({"sales": found["sales"], "demand": trial.demand})
        cells.append(score(np.asarray(found["demand"]), truth))
    return cells


def main(quick):
    warnings.simplefilter("ignore", fd.FastdemandWarning)
    show(
        "Travellers: median error in a market's demand, error in lost sales",
        ["fares", *SNAPSHOTS, *(f"tickets and {each}" for each in (*SNAPSHOTS, "a log"))],
        [
            [fares, *of_travellers(10 if quick else 200, fares)]
            for fares in ("unrestricted", "families", "restricted")
        ],
    )
    show(
        "Logit customers who fill a known limit",
        ["control", "11 snapshots", "true shares of time open"],
        [[name, *of_logit(4 if quick else 40, control)] for control, name in CONTROLS.items()],
    )
