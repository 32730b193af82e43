"""What preparing met on its way: totals, and odd rows with an example of each kind."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

# Bad input: what was counted, and what became of it. Each gives a warning.
FAULTS = {
    "unreadable_rows": "Rows with an empty or unreadable key, time or number: {}. They were left "
    "out.",
    "after_departure": "Rows with a time after departure: {}. They were left out.",
    "mixed_time_zones": "Rows in another time zone than the rest, or in none: {}. All were put on "
    "one clock. Name its zone with --time-zone.",
    "conflicting_rows": "Repeated rows that differ from another of the same product and time: {}. "
    "The one with the most bookings and the fewest seats was kept. If they are different "
    "products, map the column that tells them apart.",
    "missed_snapshots": "Readings missed on a reading day: {}. The bookings of each gap were "
    "spread evenly over it.",
    "no_availability": "Tickets with no availability at their time: {}. They were kept, and "
    "their product was taken as open there.",
    "sales_while_closed": "Tickets sold while their product was closed: {}. They were kept. Check "
    "that the tickets and the log are on one clock.",
    "unknown_legs": "Unknown legs, which the itineraries name and the availability lacks: {}. "
    "Paths over them have no availability.",
    "unused_legs": "Rows of availability on unknown legs, which no itinerary names: {}. They were "
    "not used.",
    "unknown_fares": "Open rows of products that never sold, and so have no fare: {}. Each was "
    "given its market's level of fares times its class's, or none if the class sold nowhere. "
    "Add a price column to the availability or the itineraries.",
}
# What clean extracts hold too. These are only shown in the summary.
REMARKS = {
    "repeated_rows": "Repeated rows, counted once: {}.",
    "after_as_of": "Rows later than as_of, left out: {}.",
    "reopened": "Sales while closed at both readings, so open in between: {}.",
    "no_status": "Rows with no status, taken as not offered: {}.",
}


@dataclass
class Findings:
    # Rows of each kind in FAULTS and REMARKS, and the totals of the output.
    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    # A bit for each leg of the itineraries, set where the availability has it.
    legs_seen: int = 0

    def note(self, kind: str, count: int, example: str) -> None:
        self.counts[kind] += count
        self.examples.setdefault(kind, example)

    def total(self, **amounts: Any) -> None:
        self.counts.update({name: float(amount) for name, amount in amounts.items()})

    def add(self, other: Findings) -> None:
        self.counts.update(other.counts)
        self.examples = other.examples | self.examples
        self.legs_seen |= other.legs_seen

    def to_record(self) -> dict[str, Any]:
        return {"counts": dict(self.counts), "examples": self.examples, "legs": hex(self.legs_seen)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Findings:
        return cls(Counter(record["counts"]), record["examples"], int(record["legs"], 16))

    def sentences(self, kinds: dict[str, str]) -> list[str]:
        return [
            f"{text.format(f'{self.counts[kind]:,}')} For example: {self.examples[kind]}."
            for kind, text in kinds.items()
            if self.counts[kind]
        ]
