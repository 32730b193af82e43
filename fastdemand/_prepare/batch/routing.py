"""Which task needs each raw row.

A task prepares some departure dates, or one shard of the markets of a large date. A ticket or a
snapshot belongs to one task. A leg's status goes to every task that has a path over that leg.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import offsets_from, one_array, ranges, raw_values, to_arrow
from fastdemand._base.keys import any_order, encode, key_hashes
from fastdemand._input.history import concat
from fastdemand._kernels.reading.codes import group_by_code
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.history.legs import PathLegs
from fastdemand._prepare.history.series import first_of_runs, matching_rows, number_jointly
from fastdemand._prepare.preparer import Preparer, Shard


class Group(NamedTuple):
    """Departure days that are prepared together. Only a single day has several shards."""

    days: list[int]
    shards: int = 1


class RoutedRows(NamedTuple):
    buckets: np.ndarray
    # The row of each entry of `buckets`. None where that is every row, once.
    rows: np.ndarray | None


@dataclass(frozen=True)
class LegUsers:
    """The markets that fly each leg."""

    legs: pa.Table
    # Leg `l` has the users from `offsets[l]` up to `offsets[l + 1]`. One more entry, at the end,
    # stands for any unknown leg.
    offsets: np.ndarray
    day_offset: np.ndarray
    market_hash: np.ndarray
    # The hash of the market of each row of the itineraries.
    row_hash: np.ndarray

    @classmethod
    def of(cls, paths: PathLegs) -> "LegUsers":
        hashes, (leg, legs) = _market_hashes(paths.columns("market")), encode(paths.columns("leg"))
        # The first user of each leg also gets its rows for the leg's own day, and reports them.
        first = np.lexsort([hashes, paths.day_offset != 0, leg])
        first = first[first_of_runs(leg[first])]
        known = np.append(leg[first], len(legs))
        leg, market = np.append(known, leg), np.concatenate([hashes[first], [0], hashes])
        day_offset = np.append(np.zeros(len(known), int), paths.day_offset)
        is_other = np.arange(len(leg)) >= len(known)
        order = np.lexsort([market, day_offset, is_other, leg])
        order = order[first_of_runs(leg[order], day_offset[order], market[order])]
        offsets = offsets_from(np.bincount(leg[order]))
        return cls(legs, offsets, day_offset[order], market[order], hashes)

    def places(self, legs: pa.Table) -> np.ndarray:
        """The number of each of some legs. That of an unknown leg is the last."""
        found = matching_rows(legs, self.legs)
        is_known = (found >= 0) & (np.diff(self.offsets)[found] > 0)
        return np.where(is_known, found, len(self.legs))

    def are_reported(self, days: list[int], shard: int, count: int, log: pa.Table) -> np.ndarray:
        """The rows whose faults a task counts, since other tasks may read them too."""
        own = np.isin(raw_values(one_array(log["day"])), days)
        if count > 1:
            leg, legs = encode(log.select(self.legs.column_names), any_order)
            own &= (self.market_hash[self.offsets[self.places(legs)]] % count == shard)[leg]
        return own


@dataclass(frozen=True)
class Router:
    preparer: Preparer
    users: LegUsers | None

    @classmethod
    def of(cls, preparer: Preparer) -> "Router":
        return cls(preparer, LegUsers.of(preparer.itineraries) if preparer.itineraries else None)

    def within(self, name: str, table: pa.Table, groups: Sequence[Group]) -> pa.Table:
        """Less most of the rows that no group needs, where that saves routing many."""
        day, offsets = raw_values(one_array(table["day"])), self.preparer.offsets(name)
        wanted = (day >= groups[0].days[0] + offsets[0]) & (
            day <= groups[-1].days[-1] + offsets[-1]
        )
        return table if 2 * np.count_nonzero(wanted) > len(day) else table.filter(to_arrow(wanted))

    def route(self, name: str, table: pa.Table, groups: Sequence[Group]) -> RoutedRows:
        """A bucket is a shard of a group, and they are numbered in turn."""
        day, days = encode(table.select(["day"]))
        extract, labels = self.preparer.extracts[name], raw_values(one_array(days["day"]))
        if self.users and self.preparer.is_by_leg(name):
            legs = table.select(extract.keys("leg"))
            return _route_legs(self.users, legs, day, labels, groups)
        first, shards = _buckets_of(labels, groups)
        buckets = first[day]
        if shards.max() > 1:
            buckets += _market_hashes(table.select(extract.keys("market"))) % shards[day]
        if first.min() >= 0:
            return RoutedRows(buckets, None)
        rows = np.flatnonzero(buckets >= 0)
        return RoutedRows(buckets[rows], rows)

    def histories(
        self,
        held: Mapping[str, list[pa.Table]],
        groups: Sequence[Group],
        shard: int = 0,
        routed: Collection[str] = (),
    ) -> Iterator[tuple[list[int], pa.Table | None, Findings]]:
        """The history of one shard of each group. `held` may have other rows too, and is emptied.

        The tables named in `routed` have just the rows that some of the groups need.
        """
        parts = {
            name: self._split(name, tables, groups, shard, name in routed)
            for name, tables in held.items()
        }
        for days, count in groups:
            own, paths = Shard(), self.preparer.itineraries
            if self.users and paths:
                paths = paths.select(self.users.row_hash % count == shard) if count > 1 else paths
                own = Shard(paths, partial(self.users.are_reported, days, shard, count))
            tables = {name: next(each) for name, each in parts.items()}
            yield days, *self.preparer.history(tables, days, own)

    def _split(
        self, name: str, tables: list[pa.Table], groups: Sequence[Group], shard: int, routed: bool
    ) -> Iterator[pa.Table]:
        table = concat(tables or [self.preparer.extracts[name].no_rows()])
        tables.clear()
        if not len(table) or (routed and len(groups) == 1):
            yield from [table] * len(groups)
            return
        firsts = offsets_from(np.array([each.shards for each in groups]))
        buckets, rows = self.route(name, table, groups)
        order, offsets = group_by_code(buckets.astype(np.int32, copy=False), int(firsts[-1]))
        order = order if rows is None else rows[order]
        for bucket in (firsts[:-1] + shard).tolist():
            if len(own := order[offsets[bucket] : offsets[bucket + 1]]) == len(table):
                yield table
            else:
                table = table.combine_chunks()
                yield table.take(to_arrow(own))


def _market_hashes(markets: pa.Table) -> np.ndarray:
    codes, labels = encode(markets, any_order)
    return (key_hashes(labels) >> np.uint64(33)).astype(np.int32)[codes]


def _buckets_of(days: np.ndarray, groups: Sequence[Group]) -> tuple[np.ndarray, np.ndarray]:
    """For each day, its group's first bucket and its count of shards: -1 and 1 if it has none."""
    listed = np.array([day for group in groups for day in group.days])
    owner = np.repeat(np.arange(len(groups)), [len(group.days) for group in groups])
    shards = np.array([*(group.shards for group in groups), 1], np.int32)
    firsts = np.append(offsets_from(shards[:-1])[:-1], -1).astype(np.int32)
    place = np.minimum(np.searchsorted(listed, days), len(listed) - 1)
    group = np.where(listed[place] == days, owner[place], -1)
    return firsts[group], shards[group]


def _route_legs(
    users: LegUsers, legs: pa.Table, day: np.ndarray, days: np.ndarray, groups: Sequence[Group]
) -> RoutedRows:
    """The buckets are found for each flight, which is a leg on a day, and not for each row."""
    leg, labels = encode(legs, any_order)
    flight, n_flights = number_jointly((leg, len(labels)), (day, len(days)))
    rows, row_offsets = group_by_code(flight.astype(np.int32), n_flights)
    example = rows[row_offsets[:-1]]
    known = users.places(labels)[leg[example]]
    counts = np.diff(users.offsets)[known]
    user, flight = ranges(users.offsets[known], counts), np.repeat(np.arange(n_flights), counts)
    first, shards = _buckets_of(days[day[example]][flight] - users.day_offset[user], groups)
    pairs = np.sort(((first + users.market_hash[user] % shards) * n_flights + flight)[first >= 0])
    buckets, flight = np.divmod(pairs[first_of_runs(pairs)], n_flights)
    counts = np.diff(row_offsets)[flight]
    return RoutedRows(
        np.repeat(buckets.astype(np.int32), counts), rows[ranges(row_offsets[flight], counts)]
    )
