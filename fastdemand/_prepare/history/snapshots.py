"""From readings of bookings on hand to the sales and open time of each window.

Each reading ends a stretch that began at the product's reading before.
"""

from collections.abc import Sequence

import numpy as np

from fastdemand._base.keys import encode
from fastdemand._prepare.history.open_time import Stretches, open_shares
from fastdemand._prepare.history.readings import Readings
from fastdemand._prepare.history.repairs import renamings, sound_readings
from fastdemand._prepare.history.series import number_jointly, shifted
from fastdemand._prepare.history.windows import Pieces, ReadingDays, WindowGrid, WindowMatrices
from fastdemand._prepare.raw.rows import ExtractRows


def snapshot_cells(
    rows: ExtractRows, schedule: ReadingDays, ladder: Sequence[str]
) -> WindowMatrices:
    """`ladder` names the product keys that tell flights apart."""
    rows, readings = sound_readings(rows)
    series, first, shape = readings.series, readings.first, (len(readings.series), len(schedule))
    end = _at_days_end(readings, schedule)
    start = shifted(end, first, _first_starts(readings, end[first], schedule))
    sold = readings.booked - shifted(readings.booked, first, 0.0)
    seats = shifted(readings.seats, first, readings.seats[first])
    old, new = _renamed(rows, readings)
    _count_equal_classes(rows, readings)
    start[new], seats[new] = end[old], readings.seats[old]
    sold[new] -= readings.booked[old]
    emptied = old[~np.isin(old + 1, np.append(first, len(end)))]
    sold[emptied + 1] += readings.booked[emptied]
    stretches = Stretches(readings, _ladders(readings, ladder), start, end, sold, seats)
    shares = open_shares(stretches)
    offered = ~(np.isnan(seats) & np.isnan(readings.seats)) | (sold > 0)
    reopened = (seats == 0) & (readings.seats == 0) & (sold > 0)
    reopened[first] = False
    rows.note("reopened", readings.row[reopened])

    pieces = schedule.cut(start, end)
    grid = WindowGrid.of(readings.owner[pieces.stretch], pieces.window, shape)
    net = grid.sum(_spread(rows, stretches, pieces))
    open_time = shares[pieces.stretch] * pieces.length
    last = np.append(first[1:], len(end)) - 1
    watched = (
        series.over_flights(np.maximum, start[first]),
        series.over_flights(np.minimum, end[last]),
    )
    span = schedule.spans(*watched)
    duration = span.copy()
    duration[:, 0] = schedule.lead_in
    return WindowMatrices(
        series=series,
        offered=grid.sum(offered[pieces.stretch] * pieces.length) > 0,
        sales=np.maximum(net, 0.0),
        cancelled=np.maximum(-net, 0.0) + 0.0,
        open_time=grid.sum(open_time),
        span=span,
        duration=duration,
        price=_prices(readings, grid, pieces, open_time) if rows.extract.has("price") else None,
    )


def _renamed(rows: ExtractRows, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
    """As `renamings`, where the fare confirms it."""
    old, new = renamings(readings, readings.price)
    is_sure = ~np.isnan(readings.price[new])
    rows.note("renamed_products", readings.row[new[is_sure]])
    at_any_fare = renamings(readings, np.broadcast_to(0.0, len(readings.time)))[1]
    doubted, sure = (
        readings.series.flight[readings.owner[at]] for at in (at_any_fare, new[is_sure])
    )
    rows.note("maybe_renamed", readings.row[at_any_fare[~np.isin(doubted, sure)]])
    return old[is_sure], new[is_sure]


def _count_equal_classes(rows: ExtractRows, readings: Readings) -> None:
    """Departures whose classes all end with the same bookings, as if each gave the cabin's."""
    series, last = readings.series, np.append(readings.first[1:], len(readings.time)) - 1
    most, fewest = (
        f.reduceat(readings.booked[last], series.flight_starts) for f in (np.maximum, np.minimum)
    )
    telling = (most > 2) & (np.diff(series.flight_starts, append=len(series)) > 1)
    rows.note("equal_classes", readings.row[last[series.flight_starts[telling & (most == fewest)]]])
    rows.findings.total(unequal_classes=np.count_nonzero(telling & (most > fewest)))


def _at_days_end(readings: Readings, schedule: ReadingDays) -> np.ndarray:
    """The last reading of a day stands for its end, since nightly jobs do not start on the dot."""
    time = readings.time
    days_end = np.floor(time)
    if np.array_equal(days_end, time):
        return time
    days_end = np.maximum(days_end, schedule.ends[schedule.window_of(time)])
    following = np.roll(time, -1)
    following[readings.first - 1] = -1.0
    return np.where(following < days_end, days_end, time)


def _first_starts(readings: Readings, time: np.ndarray, schedule: ReadingDays) -> np.ndarray:
    """When each product had no bookings yet, given the time of its first reading."""
    series, has_bookings = readings.series, readings.booked[readings.first] != 0
    opening = series.over_flights(np.maximum, time)
    earliest = np.maximum(opening, schedule.days[0]) + schedule.lead_in * schedule.has_earliest
    # A departure that is first read late, with nothing booked, went on sale late.
    leads = time > opening - 1
    on_sale = series.over_flights(np.maximum, has_bookings & leads) | (opening >= schedule.days[0])
    window_start = np.minimum(schedule.starts[schedule.window_of(time)], earliest)
    return np.where(leads & on_sale, earliest, np.where(has_bookings, window_start, time))


def _ladders(readings: Readings, keys: Sequence[str]) -> np.ndarray:
    """For each series, the number of its ladder."""
    series = readings.series
    codes, labels = encode(series.product.labels.select(keys))
    flights = series.flight, len(series.flight_starts)
    return number_jointly(flights, (codes[series.product.codes], len(labels)))[0]


def _spread(rows: ExtractRows, stretches: Stretches, pieces: Pieces) -> np.ndarray:
    """The sales of each piece. A stretch over a missed reading day shares its own out by time."""
    if isinstance(pieces.stretch, slice):
        return stretches.sold
    # Pieces that end before their stretch does end on a reading day with no reading.
    missed = pieces.stretch[:-1][pieces.stretch[1:] == pieces.stretch[:-1]]
    rows.note("missed_snapshots", stretches.readings.row[missed])
    whole = (stretches.start - stretches.end)[pieces.stretch]
    share = np.divide(pieces.length, whole, np.ones(len(whole)), where=whole > 0)
    return stretches.sold[pieces.stretch] * share


def _prices(
    readings: Readings, grid: WindowGrid, pieces: Pieces, open_time: np.ndarray
) -> np.ndarray:
    price, first = readings.price, readings.first
    lowest, highest = np.fmin.reduceat(price, first), np.fmax.reduceat(price, first)
    if not (highest > lowest).any():
        return np.repeat(lowest, grid.shape[1]).reshape(grid.shape)

    def between(prices: np.ndarray) -> np.ndarray:
        before = shifted(prices, first, prices[first])
        return ((np.fmin(before, prices) + np.fmax(before, prices)) / 2)[pieces.stretch]

    while_open = between(np.where(readings.seats == 0, np.nan, price))
    means = grid.mean(while_open, open_time)
    means = np.where(np.isnan(means), grid.mean(between(price), pieces.length), means)
    return np.where(np.isnan(means), ((lowest + highest) / 2)[:, None], means)
