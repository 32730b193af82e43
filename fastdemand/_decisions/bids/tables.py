"""The output of a solved date: bid prices by leg, and availability by product."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import (
    arrays_of,
    estimates_to_arrow,
    offsets_from,
    owners,
    ranges,
    take_keys,
    to_arrow,
    to_floats,
)
from fastdemand._base.messages import first_texts, join_notes, note
from fastdemand._base.tables import keyed_table, values_at
from fastdemand._decisions.bids.links import OF_TRIP
from fastdemand._decisions.bids.network import DateNetwork
from fastdemand._decisions.limits.explaining import lines, shown
from fastdemand._kernels.decisions.bid_prices.availability import BidPriceArrays, open_seats

_NO_PRICES = "A leg of its path has no bid prices."


def price_table(network: DateNetwork) -> pa.Table:
    """A leg without prices has one row, for its message. One that is full has none."""
    legs, solved, periods = network.legs, network.solved, network.pricing.periods
    sizes = np.where(network.is_usable, np.diff(solved.offsets), 1) * network.is_wanted
    leg = owners(offsets_from(sizes))
    place, is_priced = ranges(np.zeros_like(sizes), sizes), network.is_usable[leg]
    later, seat = np.divmod(place, np.maximum(network.seats, 1)[leg])
    keys = arrays_of(take_keys(network.labels, leg))
    keys |= arrays_of(take_keys(periods, np.where(is_priced, legs.start[leg] + later, -1)))
    bid = values_at(solved.bid, np.where(is_priced, solved.offsets[leg] + place, -1))
    message, of_leg = network.notes(), to_arrow(leg)
    columns = {
        "seats_left": to_arrow(seat + 1, valid=is_priced),
        "bid_price": estimates_to_arrow(np.maximum(bid, 0.0)),
        "message": message.take(of_leg),
    }
    denied = _denied_boardings(network)
    if denied is not None:
        columns["authorized"] = estimates_to_arrow(network.authorized).take(of_leg)
        columns["denied_boardings"] = estimates_to_arrow(denied).take(of_leg)
    if network.pricing.settings.explain:
        is_next = is_priced & (later == 0) & (seat + 1 == network.seats[leg])
        columns["explanation"] = _explained(network, message, denied).take(to_arrow(leg, is_next))
    return keyed_table(keys, columns)


def _denied_boardings(network: DateNetwork) -> np.ndarray | None:
    if (overbooking := network.overbooking) is None:
        return None
    leg = overbooking.of_bookings(np.arange(len(network.seats)))
    further = np.ceil(overbooking.number - network.booked[leg]).astype(np.int64)
    is_on_sale = (further > 0) & (further <= network.seats[leg])
    seat = np.where(is_on_sale, network.legs.seat_offsets[leg + 1] - further, -1)
    return overbooking.denied(np.append(network.solved.sold, 0.0)[seat] + (further <= 0))


def _explained(network: DateNetwork, message: pa.Array, denied: np.ndarray | None) -> pa.Array:
    offsets, solved = network.legs.seat_offsets, network.solved
    mean, every = network.total("_mean"), np.ones(len(message), bool)
    connecting = network.total(network.of_links("_mean") * network.is_connecting)
    sales = np.bincount(owners(offsets), solved.sold, len(mean))
    has_seats = network.seats > 0
    full = values_at(solved.sold, np.where(has_seats, offsets[:-1], -1))
    bid = values_at(solved.bid, np.where(has_seats, solved.offsets[:-1] + network.seats - 1, -1))
    with np.errstate(all="ignore"):
        fare = network.total("_revenue") / mean
    parts = [
        note(
            every,
            *("Seats: ", shown(network.capacity), ", of which ", shown(network.booked, 1)),
            *(" are booked and ", network.seats, " are for sale."),
        ),
        note(
            every,
            *("Demand to come: ", shown(mean, 1), " on "),
            *(shown(network.total(network.of_links("_mean") > 0.0)), " paths, of which "),
            *(shown(connecting, 1), " connect."),
        ),
        note(
            mean > 0.0,
            *("Fares, less what buying down loses: ", shown(fare, 2), " a leg on average, "),
            *("and up to ", shown(network.largest("_top_fare"), 2), " a path."),
        ),
        note(
            every,
            *("At these prices ", shown(sales, 1), " more seats sell, and the chance of "),
            *("selling all is ", shown(100.0 * full), "%. So keeping the next seat is worth "),
            *(shown(np.maximum(bid, 0.0), 2), "."),
        ),
    ]
    if denied is not None:
        overbooked = "Overbooking: to ", shown(network.authorized), " at most, with "
        parts.append(note(every, *overbooked, shown(denied, 2), " denied boardings expected."))
    return lines(parts, message)


def availability_table(network: DateNetwork, ladders: pa.Table, prices: BidPriceArrays) -> pa.Table:
    """The classes of the trips whose first leg is of this date, and the seats open to them."""
    trips, pricing = network.trips, network.pricing
    first_leg, last = trips.leg[trips.link_offsets[:-1]], len(pricing.periods) - 1
    start = np.minimum(trips.start, last)
    n_periods = last + 1 - start if pricing.settings.every_period else np.ones_like(start)
    sizes = trips.n_classes * n_periods * network.is_wanted[first_leg]
    trip = owners(offsets_from(sizes)).astype(np.int64)
    later, place = np.divmod(ranges(np.zeros_like(sizes), sizes), trips.n_classes[trip])
    row, period = trips.first_class[trip] + place, start[trip] + later
    net_fare, (bid, seats) = network.ladders.fare[row, period], np.empty((2, len(row)))
    open_seats(trips, prices, trip, period, net_fare, bid, seats)

    names = [name for name in ladders.column_names if not name.startswith("_")]
    products, market = arrays_of(take_keys(ladders.select(names), row)), pricing.inventory.market
    keys = {name: products[name] for name in market}
    for name in network.departure:
        keys[name] = network.of_trips(OF_TRIP + name).take(to_arrow(trip))
    keys |= arrays_of(take_keys(pricing.periods, period)) | products
    notes = network.message.take(to_arrow(trips.leg))
    notes = first_texts(notes, trips.trip, len(start))
    unknown = np.bincount(trips.trip, prices.seats[trips.leg] < 0, len(start)) > 0
    own = pc.coalesce(network.of_trips("_fault"), network.of_trips("_doubt"), notes)
    message = join_notes(note(unknown, _NO_PRICES), own).take(to_arrow(trip))
    listed = to_floats(ladders["_fare"])[row]
    fare = np.where(np.isnan(listed), net_fare, listed)
    values = {"fare": fare, "adjusted_fare": net_fare, "bid_price": np.maximum(bid, 0.0)}
    columns = {name: estimates_to_arrow(each) for name, each in values.items()}
    columns |= {"booking_limit": estimates_to_arrow(seats), "message": message}
    if pricing.settings.explain:
        worth = "The fare of ", shown(fare, 2), " is worth ", shown(net_fare, 2)
        parts = [
            note(~np.isnan(net_fare), *worth, " after those who would buy down to it."),
            note(np.isinf(bid), "A leg of its path is full."),
            note(
                np.isfinite(bid) & ~np.isnan(seats),
                *("Its legs ask ", shown(bid, 2), " for the next seat, and more for each after. "),
                *("So it may sell ", shown(seats), "."),
            ),
        ]
        columns["explanation"] = lines(parts, message)
    return keyed_table(keys, columns)
