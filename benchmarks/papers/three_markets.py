"""The three-market network as a closed loop: what each way of setting limits earns.

Every control meets the same travellers. A replica is a copy of the network with travellers of its
own, and intervals come from the spread between replicas.
"""

from functools import cache, partial

import numpy as np
from scipy import stats

import fastdemand as fd
from benchmarks.papers._table import show
from benchmarks.papers._three_markets.controls import BidPrices, NoControl, SellUp, Standard
from benchmarks.papers._three_markets.loop import Design, play
from benchmarks.papers._three_markets.network import FAMILIES, RESTRICTED, SEATS, UNRESTRICTED
from benchmarks.papers._three_markets.q_forecasting import QForecasting, frat5_curve

FULL, QUICK = Design(replicas=30, settling=8, counted=8), Design(replicas=2, settling=0, counted=1)
RULES = {"no restrictions": UNRESTRICTED, "fare families": FAMILIES, "restrictions": RESTRICTED}
# FRAT5 in the first period and in the last.
CURVES = [(1.1, 2.0), (1.2, 2.5), (1.3, 3.0), (1.45, 3.5), (1.6, 4.0)]
Q_FORECASTING = {
    f"Q-forecasting, FRAT5 {first} to {last}": partial(QForecasting, frat5=frat5_curve(first, last))
    for first, last in CURVES
}
GIVEN_CURVE = fd.SellUp(ladder=["flight"], frat5=tuple(frat5_curve(1.3, 3.0).tolist()))
CONTROLS = {
    "no control": NoControl,
    "standard": Standard,
    **Q_FORECASTING,
    "sell-up": SellUp,
    "sell-up, half adjusted": partial(SellUp, fare_adjustment=0.5),
    "sell-up, given FRAT5 1.3 to 3.0": partial(SellUp, model=GIVEN_CURVE),
    "sell-up, bid prices": BidPrices,
}
# One carrier's revenue a day, with both carriers on the same control.
PASSENGERSIM = {
    ("no restrictions", "no control"): 46_777,
    ("restrictions", "standard"): (90_765 + 90_376) / 2,
}


@cache
def outcome(design, rules, own, rival):
    """By carrier and replica: the mean revenue a day. By carrier: the share of seats sold."""
    books = play(RULES[rules], [CONTROLS[own], CONTROLS[rival]], design)
    revenue = np.array([each.revenue.reshape(-1, design.replicas).mean(axis=0) for each in books])
    return revenue, [1.0 - each.seats_left.mean() / SEATS.mean() for each in books]


def with_interval(values, style):
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return f"{values.mean():{style}} ± {half:{style.lstrip('+')}}"


def gain(revenue, baseline):
    """Replica by replica, since both met the same travellers."""
    return with_interval((revenue - baseline) / baseline.mean(), "+.1%")


def against_passengersim(design):
    rows = []
    for (rules, control), published in PASSENGERSIM.items():
        revenue = outcome(design, rules, control, control)[0].mean(axis=0)
        difference = with_interval(revenue / published - 1.0, "+.1%")
        rows.append(
            [rules, control, f"{published:,.0f}", with_interval(revenue, ",.0f"), difference]
        )
    header = "fares", "both carriers", "PassengerSim", "measured", "difference"
    show("One carrier's revenue a day", header, rows)


def compare_controls(design, rules):
    # Q-forecasting counts only sales in the lowest open class, so it needs unrestricted fares.
    own = [name for name in CONTROLS if rules == "no restrictions" or "FRAT5" not in name]
    standard, rows = outcome(design, rules, "standard", "standard")[0][0], []
    for pair in [*((name, "standard") for name in own), ("sell-up", "sell-up")]:
        (revenue, rivals), (load, _) = outcome(design, rules, *pair)
        figures = with_interval(revenue, ",.0f"), gain(revenue, standard), f"{load:.0%}"
        rows.append([*pair, *figures, f"{rivals.mean():,.0f}"])
    header = "control", "rival", "revenue", "over standard", "seats sold", "rival's revenue"
    show(f"With {rules}", header, rows)


def against_q_forecasting(design):
    def revenue(control):
        return outcome(design, "no restrictions", control, "standard")[0][0]

    best = max(Q_FORECASTING, key=lambda control: revenue(control).mean())
    print(f"\nSell-up over the best curve ({best}): {gain(revenue('sell-up'), revenue(best))}")


def main(quick: bool) -> None:
    design = QUICK if quick else FULL
    against_passengersim(design)
    for rules in RULES:
        compare_controls(design, rules)
    against_q_forecasting(design)
