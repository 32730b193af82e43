"""The legs of one date: their seats, and the rounds in which their bid prices settle."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    arrays_of,
    null_mask,
    offsets_from,
    one_array,
    owners,
    ranges,
    raw_values,
    take_keys,
    to_arrow,
    to_floats,
)
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._base.messages import first_texts, join_notes, note
from fastdemand._decisions.bids.links import (
    DATE,
    NO_DATE,
    OF_TRIP,
    as_lists,
    as_matrix,
    date_numbers,
)
from fastdemand._decisions.limits.inventory import Inventory
from fastdemand._decisions.limits.legs import spread_notes
from fastdemand._decisions.limits.nesting import NO_SEATS, is_amount
from fastdemand._decisions.limits.overbooking import Overbooking, ShowUps
from fastdemand._decisions.limits.settings import BidSettings
from fastdemand._input.side_tables.itineraries import whole_numbers
from fastdemand._input.side_tables.reading import LEG
from fastdemand._kernels.decisions.bid_prices.availability import BidPriceArrays
from fastdemand._kernels.decisions.bid_prices.network import LadderArrays, Legs, Prospects, Trips
from fastdemand._kernels.decisions.bid_prices.rounds import SolvedLegs, solve_legs

# The rounds of the legs, and how many equally likely values stand for another leg's bid price. On
# Topaloglu's problems, four times as many of either changes revenue by under 0.03%.
_ROUNDS, _CASES = 3, 4
# Each has a row of the output, and the time grows as their square.
_MOST_SEATS = 5_000
_TOO_MANY = f"Bid prices are for at most {_MOST_SEATS:,} seats. Give the real capacity."
_SPLIT = "A connecting leg has no bid prices, so those fares are split equally."


@dataclass(frozen=True)
class Pricing:
    """What every date has in common. It travels to the workers."""

    inventory: Inventory
    settings: BidSettings
    # The network's periods, in order of time.
    periods: pa.Table
    # Whether a mean of at most one in a period is the chance of a single request.
    takes_chances: bool

    @property
    def crosses_dates(self) -> bool:
        paths = self.inventory.paths
        return paths is not None and paths.day_offsets[0] != paths.day_offsets[1]

    @property
    def rounds(self) -> int:
        return 1 if self.inventory.paths is None else _ROUNDS


class DateNetwork:
    """It also has the legs of other dates that its trips fly, but does not solve those."""

    def __init__(self, pricing: Pricing, ladders: LadderArrays, links: pa.Table, date: int) -> None:
        """`links` are those of the date, and any that have none."""
        self.pricing, self.ladders, self.date = pricing, ladders, date
        names = [name for name in links.column_names if not name.startswith("_")]
        has_demand = whole_numbers(links["_n_classes"]) > 0
        links = spread_notes(links, names, has_demand)
        codes = encode(links.select(names)).codes
        _, firsts, leg = np.unique(codes, return_index=True, return_inverse=True)
        self.keys, self._links, self._leg = take_keys(links.select(names), firsts), links, leg
        self.departure = [name for name in names if OF_TRIP + name in links.column_names]
        self._dates = date_numbers(self.keys.select(self.departure))
        self.is_own = self._dates == date
        self.is_wanted = self.is_own & (self.total(to_floats(links["_wanted"])) > 0)
        self.labels = self._labels()

        rows = np.flatnonzero((whole_numbers(links["_n_classes"]) > 0) & (raw(links, DATE) == date))
        self.trips, self.trip_rows = _trips(links, rows, leg)
        self.is_connecting = np.zeros(len(links), bool)
        self.is_connecting[rows] = np.diff(self.trips.link_offsets)[self.trips.trip] > 1
        self.booked = self.total("_booked")
        self.capacity = pricing.inventory.capacities.of(self.labels)
        self.is_usable, self.message = self._check()
        self.overbooking = self._overbooking()
        self.authorized = self.capacity
        if self.overbooking is not None:
            self.authorized = self.overbooking.authorized(self.largest("_top_fare"))
        left = np.floor(np.maximum(self.authorized - self.booked, 0.0) + 1e-9)
        self.seats = np.where(self.is_usable, left, -1).astype(np.int64)
        self.legs = self._legs()
        shape = len(firsts), len(pricing.periods)
        self.prospects = Prospects(np.full(shape, np.nan), np.zeros((*shape, _CASES)))
        self.prospects.has_seat[self.seats == 0] = 0.0
        n_seats = np.diff(self.legs.seat_offsets)
        n_periods = shape[1] - self.legs.start if pricing.settings.every_period else 1
        offsets = offsets_from(n_seats * n_periods)
        self.solved = SolvedLegs(offsets, np.empty(offsets[-1]), np.empty(n_seats.sum()))

    def total(self, values: str | np.ndarray) -> np.ndarray:
        """For each leg, the sum over its links."""
        values = to_floats(self._links[values]) if isinstance(values, str) else values
        return np.bincount(self._leg, values, len(self.keys)).astype(float)

    def largest(self, name: str) -> np.ndarray:
        found = np.zeros(len(self.keys))
        np.maximum.at(found, self._leg, to_floats(self._links[name]))
        return found

    def of_links(self, name: str) -> np.ndarray:
        return to_floats(self._links[name])

    def of_trips(self, name: str) -> pa.Array:
        return one_array(self._links[name]).take(to_arrow(self.trip_rows))

    def _labels(self) -> pa.Table:
        if (paths := self.pricing.inventory.paths) is None:
            return self.keys
        legs = whole_numbers(self.keys[LEG])
        return self.keys.set_column(0, LEG, paths.legs.take(to_arrow(legs, valid=legs >= 0)))

    def _check(self) -> tuple[np.ndarray, pa.Array]:
        """A leg whose demand is all in doubt has no prices, rather than prices of 0."""
        fault, doubt = (
            first_texts(one_array(self._links[name]), self._leg, len(self.keys))
            for name in ("_fault", "_doubt")
        )
        is_priced = self.largest("_top_fare") > 0.0
        sound = self.is_own & null_mask(fault) & (is_priced | null_mask(doubt))
        no_seats, too_many = ~is_amount(self.capacity), self.capacity > _MOST_SEATS
        notes = note(sound & no_seats, NO_SEATS), note(sound & too_many & ~no_seats, _TOO_MANY)
        doubted = self.total(~null_mask(one_array(self._links["_doubt"]))).astype(np.int64)
        others = note(doubted > 1, "In all, ", doubted, " paths over it have notes.")
        return sound & ~no_seats & ~too_many, join_notes(*notes, fault, doubt, others)

    def _overbooking(self) -> Overbooking | None:
        if (cost := self.pricing.settings.denied_boarding_cost) is None:
            return None
        mean, own = self.total("_mean"), self.of_links("_mean")
        with np.errstate(all="ignore"):
            showing = ShowUps(
                booked=self.booked,
                boarding=self.total("_boarding"),
                rate=np.where(self.total("_rated") > 0.0, self.total("_shows") / mean, np.nan),
                dispersion=self.total(self.of_links("_dispersion") * own) / mean,
                variation=self.total(self.of_links("_loss_variation") * own) / mean,
            )
            found = Overbooking(np.where(self.is_usable, self.capacity, np.nan), showing, cost)
            notes = found.notes(self.total("_revenue") / mean, showing.rate, mean)
        self.message = join_notes(self.message, notes)
        return found

    def _legs(self) -> Legs:
        trips, sizes = self.trips, np.maximum(self.seats, 0)
        start = np.full(len(sizes), len(self.pricing.periods) - 1)
        np.minimum.at(start, trips.leg, trips.start[trips.trip])
        offsets, final_price = offsets_from(sizes), np.zeros(sizes.sum())
        if self.overbooking is not None:
            leg = owners(offsets)
            number = self.booked[leg] + offsets[leg + 1] - np.arange(len(leg))
            final_price = self.overbooking.cost_of(leg, number)
        return Legs(
            link_offsets=offsets_from(np.bincount(trips.leg, minlength=len(sizes))),
            link=np.argsort(trips.leg, kind="stable"),
            start=start,
            seat_offsets=offsets,
            final_price=final_price,
        )

    def solve(self, rounds: int) -> None:
        if not self.is_connecting.any():
            rounds = 1
        for _ in range(rounds):
            solve_legs(
                self.ladders,
                self.trips,
                self.legs,
                self.seats > 0,
                self.pricing.takes_chances,
                self.prospects,
                self.solved,
            )

    def notes(self) -> pa.Array:
        """For each leg, once it is solved."""
        trips, unknown = self.trips, np.isnan(self.prospects.has_seat[:, -1])
        split = np.bincount(trips.trip, unknown[trips.leg], len(trips.scale)) > 0
        touched = np.bincount(trips.leg, split[trips.trip], len(unknown)) > 0
        return join_notes(self.message, note(touched & self.is_usable, _SPLIT))

    def shared(self, with_prices: bool = False) -> pa.Table:
        """What other dates, and the next round, need to know of its own legs."""
        own = np.flatnonzero(self.is_own)
        columns = arrays_of(take_keys(self.keys, own)) | {
            DATE: to_arrow(self._dates[own]),
            "_has_seat": as_lists(self.prospects.has_seat[own]),
            "_prices": as_lists(self.prospects.prices[own]),
        }
        if with_prices:
            # Only its own legs have any, so they lie together.
            offsets = to_arrow(np.append(self.solved.offsets[own], len(self.solved.bid)))
            columns["_bid"] = pa.LargeListArray.from_arrays(offsets, to_arrow(self.solved.bid))
            columns["_start"] = to_arrow(self.legs.start[own])
            columns["_seats"] = to_arrow(self.seats[own])
        return pa.table(columns)

    def _rows_in(self, shared: pa.Table) -> tuple[pa.Table, np.ndarray]:
        near = np.isin(raw(shared, DATE), self._dates[self._dates != NO_DATE])
        shared = take_keys(shared, np.flatnonzero(near))
        return shared, match_rows(self.keys, shared, "the legs")

    def learn(self, shared: pa.Table) -> None:
        """Take the prospects of its legs from what all dates have `shared`."""
        shared, rows = self._rows_in(shared)
        for mine, name in zip(self.prospects, ("_has_seat", "_prices"), strict=True):
            mine[rows >= 0] = as_matrix(shared[name])[rows[rows >= 0]].reshape(-1, *mine.shape[1:])

    def prices(self, shared: pa.Table | None = None) -> BidPriceArrays:
        """Its own as they were solved, or those of all its legs from what was `shared`."""
        if shared is None:
            return BidPriceArrays(self.legs.start, self.seats, self.solved.offsets, self.solved.bid)
        shared, rows = self._rows_in(shared)
        lists = one_array(shared["_bid"])
        offsets = raw_values(lists.offsets) if len(lists) else np.zeros(1, np.int64)
        sizes = np.append(np.diff(offsets), 0)[rows]
        return BidPriceArrays(
            start=np.append(raw(shared, "_start"), 0)[rows],
            seats=np.append(raw(shared, "_seats"), -1)[rows],
            offsets=offsets_from(sizes),
            bid=raw_values(lists.values)[ranges(offsets[rows], sizes)],
        )


def raw(table: pa.Table, name: str) -> np.ndarray:
    return raw_values(one_array(table[name]))


def _trips(links: pa.Table, rows: np.ndarray, leg: np.ndarray) -> tuple[Trips, np.ndarray]:
    """Those whose links are the `rows`, and the row of each one's first link."""
    starts = np.flatnonzero(raw(links, "_place")[rows] == 0)
    offsets, firsts = np.append(starts, len(rows)), rows[starts]
    own = {name: raw(links, f"_{name}")[firsts] for name in Trips._fields[:-3]}
    return Trips(**own, link_offsets=offsets, trip=owners(offsets), leg=leg[rows]), firsts


def ladder_arrays(ladders: pa.Table) -> LadderArrays:
    return LadderArrays(mean=as_matrix(ladders["_mean"]), fare=as_matrix(ladders["_net_fare"]))


def by_date(links: pa.Table) -> list[tuple[int, pa.Table]]:
    """Each date's links, with those that have none. With no links there is one date, empty."""
    dates = raw(links, DATE)
    order = np.argsort(dates, kind="stable")
    distinct, starts = np.unique(dates[order], return_index=True)
    undated = np.flatnonzero((dates == NO_DATE) & (raw(links, "_n_classes") == 0))
    return [
        (date, take_keys(links, rows if date == NO_DATE else np.append(rows, undated)))
        for date, rows in zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)
    ] or [(NO_DATE, links)]
