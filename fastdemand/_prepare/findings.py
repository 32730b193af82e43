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
    "spread evenly over it. If a market was renamed while on sale, its bookings count twice.",
    "failed_snapshots": "Readings from failed snapshots, whose bookings go to zero or leap and "
    "then come back: {}. They were left out.",
    "renamed_products": "Products that seem to have been renamed while on sale: {}. The bookings "
    "that each brought from its old name were not counted as sales again. To keep its history "
    "together, give it one name throughout.",
    "maybe_renamed": "Products that appear with bookings just as another ends: {}. No equal fare "
    "links them, so they were taken as new. If they were renamed, their bookings count twice: "
    "give each one name throughout.",
    "retimed_flights": "Departures whose hour changed while they were on sale: {}. Each was taken "
    "as one flight, at its new hour.",
    "retimed_tickets": "Tickets whose hour of departure is not that of the availability: {}. They "
    "were put on the market's only flight that day. Unless it was retimed, check that the tables "
    "are in one time zone.",
    "closed_at_departure": "Readings on the day of departure, all of them closed: {}. They seem to "
    "have been taken after selling ended, so the status before was used in their place.",
    "total_rows": "Rows of a product whose name says that it is a total: {}. They were left out.",
    "cabin_totals": "Departures on which every class has the same bookings: {}. If booked is the "
    "whole cabin's, sales count many times over. Map the column of each class's own bookings.",
    "many_falls": "Seats by which bookings on hand fell, over half of all that they rose: {}. If "
    "booked is the sales since the last snapshot, add it up first, into the bookings on hand.",
    "loaded_twice": "Tickets that appear twice, as nearly all do: {} in a sample. They have no id, "
    "so each counts twice. Remove the copy, or map an id with --column ticket=NAME.",
    "reused_ids": "Tickets whose id comes again on another date of their market: {}. That is too "
    "many to have moved, so all were kept. Map more columns to ticket.",
    "unreadable_prices": "Rows whose price is no number: {}. They were kept, with no price.",
    "scattered_prices": "Products whose prices on one departure differ over twenty times: {}. If "
    "they are in several currencies, map that column and give --rates.",
    "conflicting_versions": "Versions of a ticket that differ, with nothing to show which is the "
    "latest: {}. One was kept. Map the time of each version with --column updated=NAME.",
    "shared_ids": "Tickets taken as earlier versions of others, though they have other times: {}. "
    "That is more than were kept, so the ids may not be those of single tickets, or a spreadsheet "
    "may have rounded them. Map more columns to ticket, or none with --column ticket=.",
    "unreadable_outcomes": "Tickets with an unreadable cancellation or no-show: {}. They were "
    "taken as not cancelled, and their no-show as unknown. Give a time, a flag or nothing.",
    "local_fares": "Tickets whose listed fare seems to be in their own currency: {}. Prices that "
    "name no currency were taken to be in the reporting one. Add a currency column to the "
    "availability or the itineraries.",
    "future_rows": "Rows dated long after all the others: {}. They were left out. If they are "
    "right, give --as-of.",
    "tickets_start_late": "Tickets that seem to be missing before the earliest ticket: about {}. "
    "Was the export by date of sale? Windows that began earlier were left out, and the first "
    "departures have too few bookings on hand. Export by date of departure.",
    "tickets_end_early": "Tickets that seem to be missing after the latest ticket: about {}. "
    "Unless --as-of was given, the history ends with the tickets. Export all tables together.",
    "days_without_sales": "Days on which no ticket was sold, between busy days: {}. If a day's "
    "file is missing, demand and bookings on hand are too low. Load it and prepare again.",
    "departures_without_tickets": "Departure dates that have availability and no ticket in any "
    "market: {}. They were left out. Export the same dates for all tables.",
    "unknown_cabins": "Rows of classes whose cabin is not known: {}. They were left out. Add the "
    "cabin to both the tickets and the availability.",
    "unmatched_cabins": "Classes that are in several cabins, while only one table has a cabin: "
    "{}. Cabins were not told apart. Add the cabin to both the tickets and the availability.",
    "no_availability": "Tickets with no availability at their time: {}. They were kept, and "
    "their product was taken as open there. Check that both tables write the keys alike, and "
    "departures in one time zone.",
    "sales_while_closed": "Tickets sold while their product was closed: {}. They were kept. Check "
    "that the tickets and the log are on one clock, and not in different time zones.",
    "broken_paths": "Rows of the itineraries whose path has an unreadable row: {}. The path has no "
    "availability. A day_offset must be a whole number of days, up to 31.",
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
    "empty_readings": "Readings with neither bookings nor a status, taken as not made: {}.",
    "borrowed_status": "Readings with no status, for which the reading before or after spoke, if "
    "it had one: {}.",
    "moved_tickets": "Versions of tickets that later moved to another date, left out: {}.",
    "earlier_versions": "Earlier versions of tickets, replaced by the latest: {}.",
    "untimed_cancellations": "Cancellations with no time, spread evenly between booking and "
    "departure: {}.",
}


# This many cases for each that differs are no chance.
_NEARLY_ALL = 20
# A larger share of sales than this is seldom cancelled, where there are enough to tell.
_MOST_FALLS, _MANY_SEATS = 0.55, 200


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

    def add_overall_faults(self, from_snapshots: bool) -> None:
        """Those that only the counts of all the dates together can show."""
        counts = self.counts

        def note_if(applies: bool, kind: str, count: float, like: str) -> None:
            if applies:
                self.note(kind, int(count), self.examples[like])

        reissued, local = counts["reissued"], counts["like_local_fares"]
        note_if(
            reissued > counts["sales"] + counts["pending_sales"] > 0,
            "shared_ids",
            reissued,
            "earlier_versions",
        )
        note_if(local > counts["like_reported_fares"], "local_fares", local, "like_local_fares")
        for kind, like, unlike in (
            ("cabin_totals", "equal_classes", "unequal_classes"),
            ("loaded_twice", "paired_tickets", "single_tickets"),
        ):
            note_if(counts[like] > _NEARLY_ALL * (counts[unlike] + 1), kind, counts[like], like)
        if from_snapshots and counts["cancelled"] > _MOST_FALLS * counts["sales"] > _MANY_SEATS:
            self.note("many_falls", round(counts["cancelled"]), f"sales are {counts['sales']:,.0f}")

    def sentences(self, kinds: dict[str, str]) -> list[str]:
        return [
            f"{text.format(f'{self.counts[kind]:,}')} For example: {self.examples[kind]}."
            for kind, text in kinds.items()
            if self.counts[kind]
        ]
