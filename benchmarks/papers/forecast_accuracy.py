"""Forecasts on simulated departures, made when 3 of their 6 periods are over."""

from functools import partial

from benchmarks.papers._table import show
from tests.reference.forecast_trials import choice_trial, normal_trial, score

TRIALS = {
    "correlated-normal": normal_trial,
    "pooled, 270 arrivals": choice_trial,
    "pooled, 27 arrivals": partial(choice_trial, arrivals=27),
}


def main(quick: bool) -> None:
    markets, rows = 3 if quick else 400, []
    for name, trial in TRIALS.items():
        for departures in (26, 104):
            drawn = trial(markets, departures)
            rows.append([name, departures, *score(drawn, "product"), *score(drawn, "departure")])
    scores = (f"{by} {name}" for by in ("product", "departure") for name in ("error", "coverage"))
    title = f"Squared error over the unconditional mean's, and 90% coverage; {markets} markets"
    show(title, ("model", "departures", *scores), rows)
