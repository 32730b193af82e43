"""Rates of cancellation and no-show, and boardings, on simulated records. No paper has these."""

import warnings
from datetime import date

import numpy as np
import pandas as pd

import fastdemand as fd
from benchmarks.papers._table import show
from fastdemand._simulation.travel.records import records

TODAY, TOMORROW = date(2026, 2, 28), date(2026, 3, 1)
FLIGHT = ["market", "cabin", "departure"]
NETWORKS = {
    "2,500 sales a market": {},
    "250 sales a market": {"sales": 250.0},
    "parties of 2.5, 30% cancelled": {"party_size": 2.5, "cancellations": 0.3},
    "cheap classes withdrawn early": {"advance_purchase": True},
}


def measure(markets, settings):
    settings = {"departures": 90, "sales": 2500.0} | settings
    sample = records(range(markets), 21, as_of=TODAY, **settings)
    tables = {name: sample.tables[name] for name in ("tickets", "availability", "rates")}
    history = fd.prepare(**tables, reading_days=sample.reading_days, as_of=TODAY)
    result = fd.estimate(history, fd.PrimaryDemand(market_share=0.8))
    truth, products = sample.truth.to_pandas().sum(numeric_only=True), result.products.to_pandas()
    cancel = np.average(products.cancel_rate, weights=products.sales)
    no_show = np.average(products.no_show_rate, weights=products.sales * (1 - products.cancel_rate))

    tickets, now = (
        records(range(markets), 21, **settings).tables["tickets"].to_pandas(),
        pd.Timestamp(TOMORROW),
    )
    tickets = tickets[(tickets.time <= now) & tickets.cancelled.isna() & ~tickets.no_show]
    flights = fd.forecast(result, history, by="departure", since=TOMORROW).to_pandas()
    flights = flights[flights.booked > 0].merge(
        tickets.groupby(FLIGHT).quantity.sum().reset_index(), "left"
    )
    error = flights.boarding - flights.quantity.fillna(0)
    return [
        f"{cancel:.1%}, {truth.cancelled / truth.flown_sales:.1%}",
        f"{no_show:.1%}, {truth.no_shows / (truth.flown_sales - truth.cancelled):.1%}",
        f"{error.sum() / flights.quantity.sum():+.1%}",
        f"{(error.abs() <= 1.645 * flights.boarding_sd).mean():.1%}",
    ]


def main(quick):
    warnings.simplefilter("ignore", fd.FastdemandWarning)
    show(
        "Booking records",
        [
            "network",
            "cancel rate, true",
            "no-show rate, true",
            "error in boardings",
            "90% intervals hold",
        ],
        [[name, *measure(4 if quick else 100, settings)] for name, settings in NETWORKS.items()],
    )
