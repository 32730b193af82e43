"""Ladders and trips from a fit, with fares adjusted for buying down in each period."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import (
    concatenated,
    null_mask,
    offsets_from,
    owners,
    ranges,
    sums_between,
    take_keys,
    to_arrow,
)
from fastdemand._base.lookup import match_rows
from fastdemand._base.messages import join_notes, note
from fastdemand._decisions.bids.links import LadderRows, TripRows
from fastdemand._decisions.limits.loads import UNPLACED
from fastdemand._decisions.limits.nesting import is_amount
from fastdemand._decisions.limits.products import (
    NO_CHOICE,
    NO_FARE,
    Departures,
    PricedFit,
    Season,
    market_of_departures,
    paths_in_market,
    seasons,
)
from fastdemand._decisions.limits.showing import (
    boarding_spreads,
    new_show_rates,
    party_sizes,
    variations,
    will_board,
)
from fastdemand._input.side_tables.reading import CABIN
from fastdemand._kernels.decisions.limits.hull import hull_fares
from fastdemand._kernels.decisions.limits.opening import Added, ToCome, open_in_turn

LEFT_OUT = "Its demand is left out."


class _Paths(NamedTuple):
    """The paths of a layout, each in one cabin."""

    # For each product, its path as a number in its market, and among all.
    in_market: np.ndarray
    of_product: np.ndarray
    # For each market, where its paths start.
    market_offsets: np.ndarray
    # For each path, where its products start when they are in order of path.
    offsets: np.ndarray
    # For each period of each market, its place among the network's.
    period: np.ndarray


def fitted_trips(
    priced: PricedFit, departures: Departures, routes: np.ndarray | None, periods: pa.Table
) -> tuple[LadderRows, TripRows]:
    """`routes` has a number for each product, and `periods` are the network's in order of time."""
    layout = priced.layout
    market = owners(layout.product_offsets)
    in_market = paths_in_market(layout, priced.cabin_codes(), routes)
    counts = np.zeros(len(layout), np.int64)
    np.maximum.at(counts, market, in_market + 1)
    of_product = offsets_from(counts)[market] + in_market
    own_periods = layout.keys("period").select(periods.column_names)
    paths = _Paths(
        in_market=in_market,
        of_product=of_product,
        market_offsets=offsets_from(counts),
        offsets=offsets_from(np.bincount(of_product)),
        period=match_rows(own_periods, periods, "the periods"),
    )
    ladders, trips = list[LadderRows](), list[TripRows]()
    all_seasons = list(seasons(priced, departures))
    replaced = np.zeros(len(all_seasons[0].chosen), bool)
    for season in reversed(all_seasons):
        chosen, replaced = season.chosen & ~replaced, replaced | season.chosen
        if chosen.any() or (season is all_seasons[0] and not ladders):
            own, problems = _ladders(priced, season, paths, len(periods))
            first = sum(len(each.offsets) - 1 for each in ladders)
            trips += _trips(priced, season._replace(chosen=chosen), paths, own, problems, first)
            ladders.append(own)
    sizes = np.concatenate([np.diff(each.offsets) for each in ladders])
    return (
        LadderRows(
            offsets_from(sizes), *map(concatenated, zip(*(e[1:] for e in ladders), strict=True))
        ),
        TripRows(*map(concatenated, zip(*trips, strict=True))),
    )


def _ladders(
    priced: PricedFit, season: Season, paths: _Paths, n_periods: int
) -> tuple[LadderRows, pa.Array]:
    """A ladder for each path, and why any has no demand."""
    layout, order = priced.layout, season.order
    # Each period of a market is opened as a departure of its own would be.
    market = owners(layout.period_offsets)
    sizes, first_product = layout.n_products[market], layout.product_offsets[market]
    product, period = order[ranges(first_product, sizes)], owners(offsets_from(sizes))
    n_own = layout.n_periods[market][period]
    series = layout.first_series()[period] + (product - first_product[period]) * n_own
    fare, mean = season.prices.fare[product], np.nan_to_num(season.usual)[series]
    zeros = np.zeros(len(mean))
    to_come = ToCome(
        offsets=offsets_from(sizes),
        periods=np.where(layout.fitted[market], 1, -1),
        multiplier=np.ones(len(market)),
        variation=np.zeros(len(market)),
        passed=np.zeros(len(market)),
        series=series,
        path=paths.in_market[product],
        cabin=priced.cabin_codes().astype(np.int64)[product],
        fare=np.where(is_amount(fare), fare, np.nan),
        mean=mean,
        variance=zeros,
        nested_variance=zeros,
    )
    added = Added(sales=mean.copy(), net_fare=to_come.fare.copy(), variance=np.zeros(len(mean)))
    open_in_turn(to_come, season.offered, added)

    # The hull is that of one path in one period.
    ranked = order[np.argsort(paths.of_product[order], kind="stable")]
    row, column = np.argsort(ranked)[product], paths.period[period]
    sales, net_fare = np.zeros((2, n_periods, len(ranked)))
    net_fare[:] = season.prices.fare[ranked]
    sales[column, row], net_fare[column, row] = added.sales, added.net_fare
    offsets = offsets_from(np.tile(np.diff(paths.offsets), n_periods))
    listed, adjusted = np.tile(season.prices.fare[ranked], n_periods), np.empty(sales.size)
    hull_fares(offsets, listed, sales.ravel(), net_fare.ravel(), adjusted)
    adjusted = np.ascontiguousarray(adjusted.reshape(sales.shape).T)
    show_rate = np.full(adjusted.shape, np.nan)
    show_rate[row, column] = new_show_rates(layout)[series]

    no_fare, no_choice = (
        sums_between(np.asarray(unknown, np.int64), paths.offsets) > 0
        for unknown in (~is_amount(season.prices.fare[ranked]), np.isnan(adjusted).any(axis=1))
    )
    broken = np.repeat(no_fare | no_choice, np.diff(paths.offsets))
    adjusted[broken] = np.nan
    keys = layout.keys("product")
    if priced.cabins is not None:
        keys = keys.append_column(CABIN, priced.cabins)
    ladders = LadderRows(
        offsets=paths.offsets,
        keys=take_keys(keys, ranked),
        fare=season.prices.fare[ranked],
        mean=np.ascontiguousarray(np.where(broken, 0.0, sales).T),
        net_fare=adjusted,
        show_rate=show_rate,
    )
    problems = note(no_fare, NO_FARE), note(no_choice & ~no_fare, NO_CHOICE)
    return ladders, join_notes(*problems, note(no_fare | no_choice, LEFT_OUT))


def _trips(
    priced: PricedFit,
    season: Season,
    paths: _Paths,
    ladders: LadderRows,
    problems: pa.Array,
    first_ladder: int,
) -> list[TripRows]:
    """Those of the paths, and then one for each departure with sales that are on no path."""
    layout, outlook = priced.layout, season.outlook
    market = market_of_departures(layout, outlook)
    answered = season.chosen & (market >= 0)
    n_paths = np.append(np.diff(paths.market_offsets), 0)[market] * answered
    departure, first_trip = owners(offsets_from(n_paths)), offsets_from(n_paths)
    path = ranges(paths.market_offsets[market], n_paths)
    of_row = owners(outlook.offsets)
    rows = np.flatnonzero(answered[of_row])
    trip = first_trip[of_row[rows]] + paths.in_market[outlook.product[rows]]

    def by_trip(values: np.ndarray) -> np.ndarray:
        return np.bincount(trip, values[rows], len(path)).astype(float)

    own_market, elapsed, passed = market[departure], outlook.elapsed[departure], outlook.passed
    n_periods, is_over = ladders.mean.shape[1], elapsed >= layout.n_periods[own_market]
    start = np.append(paths.period, n_periods)[
        np.where(is_over, -1, layout.period_offsets[own_market] + elapsed)
    ]
    usual = np.zeros((len(paths.offsets) - 1, n_periods + 1))
    where = paths.of_product[layout.series.product], paths.period[layout.series.period]
    np.add.at(usual, where, np.nan_to_num(season.usual))
    usual = (
        usual[:, ::-1].cumsum(axis=1)[path, n_periods - start]
        - passed[departure] * usual[path, start]
    )
    mean = np.nan_to_num(outlook.mean)
    scale = np.divide(by_trip(mean), usual, out=np.zeros(len(path)), where=usual > 0.0)

    booked, keys = by_trip(outlook.product_booked), take_keys(outlook.keys, departure)
    if priced.cabins is not None:
        keys = keys.append_column(CABIN, ladders.keys[CABIN].take(to_arrow(ladders.offsets[path])))
    message = join_notes(season.assumed, outlook.message)
    dispersion, loss_variation = boarding_spreads(layout)
    on_paths = TripRows(
        keys=keys,
        ladder=first_ladder + path,
        scale=scale,
        start=start,
        passed=passed[departure],
        party=party_sizes(outlook)[departure],
        variation=variations(outlook)[departure],
        booked=booked,
        boarding=by_trip(will_board(layout, outlook)),
        dispersion=dispersion[own_market],
        loss_variation=loss_variation[own_market],
        fault=pa.nulls(len(path), pa.string()),
        doubt=join_notes(problems.take(to_arrow(path)), message.take(to_arrow(departure))),
    )
    if priced.cabins is not None:
        # The sales of products with no cabin take seats in all.
        booked = booked * ~null_mask(keys[CABIN].combine_chunks())
    unplaced = np.round(outlook.booked - np.bincount(departure, booked, len(market)), 9)
    bare = np.flatnonzero(season.chosen & ((unplaced != 0.0) | (market < 0)))
    unplaced, message, keys = (
        unplaced[bare],
        message.take(to_arrow(bare)),
        take_keys(outlook.keys, bare),
    )
    if priced.cabins is not None:
        keys = keys.append_column(CABIN, pa.nulls(len(bare), priced.cabins.type))
    unread, zeros = np.isnan(unplaced), np.zeros(len(bare))
    doubt = join_notes(message, note(unplaced != 0.0, UNPLACED))
    off_paths = TripRows(
        keys=keys,
        ladder=np.full(len(bare), -1),
        scale=zeros,
        start=np.full(len(bare), n_periods),
        passed=zeros,
        party=zeros,
        variation=zeros,
        booked=np.nan_to_num(unplaced),
        boarding=np.nan_to_num(unplaced),
        dispersion=zeros,
        loss_variation=zeros,
        fault=note(unread, message),
        doubt=pc.if_else(to_arrow(unread), pa.nulls(len(bare), pa.string()), doubt),
    )
    return [on_paths, off_paths]
