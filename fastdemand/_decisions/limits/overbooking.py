"""Selling more bookings than there are seats, since some will cancel or not come.

With n - 1 bookings already taken, booking n is denied boarding if it comes and the others fill the
seats. It is worth taking while its fare covers that chance times the cost.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import offsets_from, owners, ranges
from fastdemand._base.messages import join_notes, note

# Bookings stop where the others are this sure to fill the seats, whatever the fare.
_SURELY_FULL = 0.999
_LEAST_SHOW_RATE = 0.05
_NO_RATES = (
    "Nothing is known of cancellations or no-shows, so there is no overbooking. Give the tickets "
    "a cancelled or no_show column."
)
_CHEAP = (
    "A denied boarding costs less than a booking earns, so only the certainty of a full cabin "
    "stops the overbooking. Count the refund in denied_boarding_cost."
)


class ShowUps(NamedTuple):
    """For each departure that has seats."""

    # The bookings on hand, and how many of them will board.
    booked: np.ndarray
    boarding: np.ndarray
    # The share of new bookings that will board, or NaN if none is known.
    rate: np.ndarray
    # The variance of boardings is `dispersion` times a binomial's, since parties go together, plus
    # `variation` times the square of those who are lost, since whole departures differ.
    dispersion: np.ndarray
    variation: np.ndarray


class Overbooking:
    """Each departure's bookings beyond its seats, in the order in which they would be taken."""

    def __init__(self, seats: np.ndarray, showing: ShowUps, cost: float) -> None:
        """A departure whose `seats` are NaN has none."""
        from scipy.special import betainc

        known = np.isfinite(seats) & (seats >= 0.0) & np.isfinite(showing.booked)
        self.seats, self._cost = np.where(known, np.floor(seats), np.nan), cost
        self._unknown = known & np.isnan(showing.rate)
        seats, booked = np.nan_to_num(self.seats), np.where(known, showing.booked, 0.0)
        rate = np.clip(np.nan_to_num(showing.rate, nan=1.0), _LEAST_SHOW_RATE, 1.0)
        boarding = np.where(np.isnan(showing.boarding), booked * rate, showing.boarding) * known
        absent = np.maximum(booked - boarding, 0.0) + seats * (1.0 - rate)
        spread = np.fmax(showing.dispersion, 1.0)
        spread += np.nan_to_num(showing.variation) * seats * (1.0 - rate) / rate**2
        enough = (absent + 4.0 * np.sqrt(spread * absent) + 3.0 * spread) / rate
        sizes = (np.ceil(np.maximum(enough, booked - seats)) * known).astype(np.int64)

        self.offsets = offsets_from(sizes)
        self._owner = owner = owners(self.offsets)
        extra = ranges(np.ones(len(sizes), np.int64), sizes)
        self.number, seats, booked = seats[owner] + extra, seats[owner], booked[owner]
        with np.errstate(all="ignore"):
            old_rate = np.where(booked > 0.0, boarding[owner] / booked, 0.0)
            is_new = np.clip(1.0 - booked / (self.number - 1.0), 0.0, 1.0)
        others = np.clip(np.nan_to_num(is_new * rate[owner] + (1.0 - is_new) * old_rate), 0.0, 1.0)
        # The tail of a binomial, whose variance is widened by `spread`.
        self._full = betainc(np.maximum(seats, 1e-9) / spread[owner], extra / spread[owner], others)
        self._full[seats == 0.0] = 1.0
        # The denied boardings that each booking adds.
        self.risk = self._full * np.where(self.number > booked, rate[owner], old_rate)

    def authorized(self, fare: np.ndarray, departure: np.ndarray | None = None) -> np.ndarray:
        """The most bookings that are worth having at a fare: one for each departure, or any."""
        departure = np.arange(len(self.seats)) if departure is None else departure
        bar = np.where(self._full < _SURELY_FULL, self.risk, 2.0) + 3.0 * self._owner
        covered = np.clip(np.nan_to_num(fare / self._cost), -0.5, 1.5) + 3.0 * departure
        count = np.searchsorted(np.maximum.accumulate(bar), covered, "right")
        return self.seats[departure] + count - self.offsets[departure]

    def cost_of(self, departure: np.ndarray, number: np.ndarray) -> np.ndarray:
        """What booking `number` of a departure is expected to cost in denied boardings."""
        extra = np.ceil(number - self.seats[departure]).astype(np.int64)
        place = np.minimum(self.offsets[departure] + extra, self.offsets[departure + 1]) - 1
        return self._cost * np.append(self.risk, 0.0)[np.where(extra > 0, place, -1)]

    def denied(self, chance: np.ndarray) -> np.ndarray:
        """For each departure, given the chance that each booking is taken."""
        total = np.bincount(self._owner, self.risk * chance, len(self.seats))
        return np.where(np.isnan(self.seats), np.nan, total)

    def of_bookings(self, values: np.ndarray) -> np.ndarray:
        """Each departure's value, for each of its bookings beyond the seats."""
        return values[self._owner]

    def notes(self, fare: np.ndarray, rate: np.ndarray, demand: np.ndarray) -> pa.Array:
        """From the mean fare, show rate and size of the demand to come."""
        cheap = (fare >= _SURELY_FULL * self._cost * rate) & (rate < 1.0) & ~np.isnan(self.seats)
        return join_notes(note(self._unknown & (demand > 0.0), _NO_RATES), note(cheap, _CHEAP))


def show_rates(cancel_rate: np.ndarray, no_show_rate: np.ndarray) -> np.ndarray:
    """The share of bookings that board. NaN where neither rate is known."""
    rate = (1.0 - np.nan_to_num(cancel_rate)) * (1.0 - np.nan_to_num(no_show_rate))
    return np.where(np.isnan(cancel_rate) & np.isnan(no_show_rate), np.nan, rate)
