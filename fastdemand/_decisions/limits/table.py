"""The table of limits, for classes that share one capacity, be it a market's or a leg's."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import estimates_to_arrow, owners, sums_between, to_arrow
from fastdemand._base.messages import join_notes, note
from fastdemand._base.tables import keyed_table
from fastdemand._decisions.limits.explaining import lines, shown
from fastdemand._decisions.limits.nesting import NO_SEATS, Nests, adjusted_classes, is_amount
from fastdemand._decisions.limits.overbooking import Overbooking, ShowUps
from fastdemand._decisions.limits.settings import LimitSettings
from fastdemand._kernels.decisions.emsr import Classes, nest_limits


def limits_table(
    keys: dict[str, pa.Array], nests: Nests, seats: np.ndarray, settings: LimitSettings
) -> pa.Table:
    owner, no_seats = owners(nests.offsets), nests.usable & ~is_amount(seats)
    classes = adjusted_classes(nests)
    priced = ~np.isnan(classes.fare[nests.offsets[:-1]])
    seats = np.where(nests.usable & ~no_seats, seats, np.nan)
    message = join_notes(note(no_seats, NO_SEATS), nests.message)
    authorized, overbooking = seats, None
    if settings.denied_boarding_cost is not None:
        overbooking, authorized, notes = _overbook(nests, classes, seats, settings)
        message = join_notes(message, notes)
    left = np.maximum(authorized - nests.departure_booked, 0.0)
    left = np.floor(left) if settings.whole_seats else left
    protection, limit = np.full((2, len(owner)), np.nan)
    nest_limits(classes, np.where(priced, left, np.nan), protection, limit)
    left = left[owner]
    if overbooking is not None:
        # A cheap booking is worth less risk than the average one.
        fewer = np.maximum(authorized[owner] - overbooking.authorized(classes.fare, owner), 0.0)
        limit = np.maximum(limit - fewer, 0.0)
    if settings.whole_seats:
        protection, limit = np.rint(protection), left - np.rint(left - limit)
    values = {
        "fare": nests.fare,
        "booked": nests.booked,
        "mean": nests.mean,
        "sd": np.sqrt(nests.variance),
        "seats_left": left,
        "protection_level": protection,
        "booking_limit": limit,
        "message": message.take(to_arrow(owner)),
        "adjusted_fare": classes.fare,
    }
    if overbooking is not None:
        denied = _denied_boardings(nests, classes, limit, overbooking)
        values |= {"authorized": authorized[owner], "denied_boardings": denied[owner]}
    if settings.explain:
        values["explanation"] = _explained(nests, classes, seats[owner], values)
    return keyed_table(keys, {name: estimates_to_arrow(each) for name, each in values.items()})


def _overbook(
    nests: Nests, classes: Classes, seats: np.ndarray, settings: LimitSettings
) -> tuple[Overbooking, np.ndarray, pa.Array]:
    """The bookings authorised are those that the mean adjusted fare to come pays for."""
    assert settings.denied_boarding_cost is not None

    def total(values: np.ndarray) -> np.ndarray:
        return sums_between(np.nan_to_num(values), nests.offsets)

    sums = {name: total(values) for name, values in nests.showing.items()}
    demand, sales = total(nests.mean), classes.mean * (classes.fare > 0.0)
    with np.errstate(all="ignore"):
        fare = np.nan_to_num(total(sales * classes.fare) / total(sales))
        showing = ShowUps(
            booked=nests.departure_booked,
            boarding=nests.departure_booked - sums["_absent"],
            rate=np.where(sums["_rated"] > 0.0, sums["_shows"] / demand, np.nan),
            dispersion=sums["_dispersion"] / demand,
            variation=sums["_loss_variation"] / demand,
        )
    overbooking = Overbooking(seats, showing, settings.denied_boarding_cost)
    return overbooking, overbooking.authorized(fare), overbooking.notes(fare, showing.rate, demand)


def _so_far(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """For each class, the sum over it and the dearer ones of its departure."""
    sums, rank = np.nan_to_num(values), np.arange(len(values)) - offsets[owners(offsets)]
    for place in range(1, rank.max(initial=0) + 1):
        rows = np.flatnonzero(rank == place)
        sums[rows] += sums[rows - 1]
    return sums


def _denied_boardings(
    nests: Nests, classes: Classes, limit: np.ndarray, overbooking: Overbooking
) -> np.ndarray:
    """A booking is taken if, for each class, it and dearer ones fill what cheaper ones cannot."""
    from scipy.special import ndtr

    mean, variance = (_so_far(each, nests.offsets) for each in classes[2:])
    sd, cheaper = np.sqrt(np.maximum(variance, 1e-12)), np.append(limit[1:], 0.0)
    cheaper[nests.offsets[1:] - 1] = 0.0
    first, stop = (overbooking.of_bookings(e) for e in (nests.offsets[:-1], nests.offsets[1:]))
    further = overbooking.number - overbooking.of_bookings(nests.departure_booked)
    score = np.where(further <= limit[first] + 1e-9, np.inf, -np.inf)
    for place in range(np.diff(nests.offsets).max(initial=0)):
        row = np.minimum(first + place, stop - 1)
        needed = further - 0.5 - cheaper[row]
        score = np.where(needed > 0.0, np.minimum(score, (mean[row] - needed) / sd[row]), score)
    denied = overbooking.denied(np.where(further <= 0.0, 1.0, ndtr(score)))
    return np.where(np.isnan(limit[nests.offsets[:-1]]), np.nan, denied)


def _explained(nests: Nests, classes: Classes, seats: np.ndarray, values: dict) -> pa.Array:
    owner, limit, left = owners(nests.offsets), values["booking_limit"], values["seats_left"]
    known, rows = ~np.isnan(limit), np.arange(len(limit))
    # Classes with one adjusted fare open together, so the dearer ones are those before them all.
    is_top = rows == nests.offsets[owner]
    first = np.maximum.accumulate(
        np.where(is_top | (np.diff(classes.fare, prepend=0) != 0), rows, 0)
    )
    has_dearer, is_loss = known & ~is_top[first], known & (classes.fare < 0.0)
    mean, variance, revenue = (
        _so_far(each, nests.offsets)[first - 1]
        for each in (classes.mean, classes.added_variance, classes.mean * classes.fare)
    )
    with np.errstate(all="ignore"):
        dearer_fare = np.nan_to_num(revenue / mean)
    is_adjusted = known & ~np.isclose(classes.fare, nests.fare)
    parts = [
        note(
            known,
            *("Seats: ", shown(seats, 1), ", of which ", shown(nests.departure_booked[owner], 1)),
            *(" are booked and ", shown(left, 1), " are for sale."),
        ),
        note(
            known & ~np.isnan(nests.mean),
            *("Demand to come: ", shown(nests.mean, 1), " ± ", shown(values["sd"], 1)),
            *(" at a fare of ", shown(nests.fare, 2), "."),
        ),
        note(
            is_adjusted,
            *("Sell-up: opening it adds ", shown(nests.added_sales, 1), " sales, each worth "),
            *(shown(classes.fare, 2), " after those who buy down."),
        ),
        note(is_loss, "That is a loss even on an empty flight."),
        note(
            has_dearer & ~is_loss,
            *("Dearer classes would sell ", shown(mean, 1), " ± "),
            *(shown(np.sqrt(np.maximum(variance, 0.0)), 1), " worth ", shown(dearer_fare, 2)),
            *(" each. They keep ", shown(values["protection_level"][first - 1], 1)),
            *(" seats, each of which earns them at least ", shown(classes.fare, 2), " on average."),
        ),
    ]
    if "authorized" in values:
        overbooked = "Overbooking: to ", shown(values["authorized"]), ", with "
        denied = shown(values["denied_boardings"], 2), " denied boardings expected."
        parts.append(note(known, *overbooked, *denied))
    parts.append(note(known, "So it and cheaper classes may sell ", shown(limit, 1), "."))
    return lines(parts, values["message"])
