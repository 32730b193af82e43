"""The few numbers that a part of a job reports about a model's result. Tallies add up."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from operator import add
from typing import Any

WORST_MARKETS = 10
BETWEEN_MARKETS = "\x1e"


@dataclass
class Tally:
    statuses: dict[str, int] = field(default_factory=dict)
    # sales over all valid markets; demand, lost_sales and lost_revenue where they were estimated.
    totals: dict[str, float] = field(default_factory=dict)
    # Rows of valid markets, by the kinds in `MarketBatch.row_counts`.
    row_counts: dict[str, int] = field(default_factory=dict)
    # The markets that lose most: market, sales, demand, lost_sales and lost_sales_fraction.
    worst: list[dict[str, Any]] = field(default_factory=list)
    # One invalid market, as "key: message".
    example_fault: str | None = None
    # The totals of `Fit.sums`, from which a model draws its own warnings.
    sums: dict[str, float] = field(default_factory=dict)
    # By date, the sums from which `departures_table` is made.
    dates: dict[str, list[float]] = field(default_factory=dict)
    # By period, where the input has durations: how many windows it has, and their total length.
    period_lengths: dict[str, list[float]] = field(default_factory=dict)
    # In markets that are not ok: their lost sales, and how many have each kind of message.
    doubted_lost_sales: float = 0.0
    reasons: dict[str, int] = field(default_factory=dict)
    # Counts of what suggests a misreading of the input, as `check_input` names them.
    signs: dict[str, int] = field(default_factory=dict)
    # For a kind of reason or of sign, the example that sorts first.
    examples: dict[str, str] = field(default_factory=dict)
    # For each batch, its markets' keys in one text, since two that look alike may be far apart.
    market_keys: list[str] = field(default_factory=list)

    def __add__(self, other: Tally) -> Tally:
        worst = sorted(self.worst + other.worst, key=lambda m: (-m["lost_sales"], m["market"]))
        return Tally(
            statuses=_added(self.statuses, other.statuses),
            totals=_added(self.totals, other.totals),
            row_counts=_added(self.row_counts, other.row_counts),
            worst=worst[:WORST_MARKETS],
            example_fault=min(
                filter(None, (self.example_fault, other.example_fault)), default=None
            ),
            sums=_added(self.sums, other.sums),
            dates=_added_rows(self.dates, other.dates),
            period_lengths=_added_rows(self.period_lengths, other.period_lengths),
            doubted_lost_sales=self.doubted_lost_sales + other.doubted_lost_sales,
            reasons=_added(self.reasons, other.reasons),
            signs=_added(self.signs, other.signs),
            examples=dict(sorted([*self.examples.items(), *other.examples.items()], reverse=True)),
            market_keys=self.market_keys + other.market_keys,
        )


def _added(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    total = Counter(first)
    total.update(second)
    return dict(total)


def _added_rows(
    first: dict[str, list[float]], second: dict[str, list[float]]
) -> dict[str, list[float]]:
    both = {key: list(map(add, first[key], second[key])) for key in first.keys() & second.keys()}
    return first | second | both
