"""Bid prices as a step of a job: demand by portion of markets, and then the legs by date."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import offsets_from, take_keys, to_arrow
from fastdemand._decisions.bids.demand import fitted_demand, offsets_needed, periods_of
from fastdemand._decisions.bids.from_table import in_order_of_time
from fastdemand._decisions.bids.links import DATE, NO_DATE
from fastdemand._decisions.bids.network import DateNetwork, Pricing, by_date, ladder_arrays, raw
from fastdemand._decisions.bids.tables import availability_table, price_table
from fastdemand._decisions.fares import stray_fares
from fastdemand._decisions.limits.inventory import Inventory, SideTables
from fastdemand._decisions.limits.settings import BidSettings
from fastdemand._decisions.steps.limits import SeatStep
from fastdemand._decisions.steps.portions import DepartureRange, Portion, PortionPlanner, StepScope
from fastdemand._engine.steps.base import Context, OpenStep, RunTasks, Written
from fastdemand._engine.steps.collecting import by_bucket
from fastdemand._engine.steps.drafts import Drafts, Record, Staged, kept
from fastdemand._input.options import input_options
from fastdemand._input.roles import ColumnMapping

AVAILABILITY = "availability"
# Dates are dealt into buckets. Those without a date have one more.
_BUCKETS = 251
# A task reads every market's ladder, which is about as much as one date's work. So it takes a few.
_BUCKETS_A_TASK = 4


class BidPriceStep(SeatStep):
    """For `run`: add the table `bid_prices` to each result, as `bid_prices` would give it.

    Args:
        by: With `product`, also add what that gives, as the table `availability`.
        days: Give prices for the departures of this many days, from `since` or else the run date.
        capacity, fares, itineraries, rates, every_period, fare_adjustment, denied_boarding_cost,
            explain: As for `bid_prices`.
        since, until, schedule, bookings, columns, options: As for `forecast`.
    """

    _table = "bid_prices"

    def __init__(
        self,
        *,
        capacity: Any = None,
        fares: Any = None,
        itineraries: Any = None,
        rates: Any = None,
        by: Literal["leg", "product"] = "leg",
        every_period: bool = False,
        fare_adjustment: float | None = None,
        denied_boarding_cost: float | None = None,
        explain: bool = False,
        days: int | None = None,
        since: Any = None,
        until: Any = None,
        schedule: Any = None,
        bookings: Any = None,
        columns: ColumnMapping | None = None,
        **options: Any,
    ) -> None:
        tables = SideTables(capacity=capacity, fares=fares, itineraries=itineraries, rates=rates)
        super().__init__(
            tables, DepartureRange(since, until, days, schedule), bookings, columns, options
        )
        self._settings = BidSettings(
            by=by,
            every_period=every_period,
            fare_adjustment=fare_adjustment,
            denied_boarding_cost=denied_boarding_cost,
            explain=explain,
        )

    def _open(self, context: Context) -> OpenStep:
        return _OpenBidPriceStep(*self._read(context, offsets_needed), self._settings)


class _Bucket(NamedTuple):
    # The number of its part of the output.
    part: int
    bucket: int
    pieces: list[Staged]


class _Pass(NamedTuple):
    """What one stage does with each date."""

    name: str
    rounds: int
    # What the stage before it kept.
    shared: list[Staged]
    writes_prices: bool = False
    writes_availability: bool = False


@dataclass(frozen=True)
class _BidPriceTasks:
    upcoming: StepScope
    pricing: Pricing
    # Each portion's ladders, and the links that have no date.
    ladders: list[Staged]
    undated: list[Staged]

    def by_market(self, drafts: Drafts, number: int, portion: Portion) -> Record:
        """Markets that share no seats need nothing of other portions."""
        ladders, links = fitted_demand(self.pricing, *self.upcoming.load(drafts, portion))
        dates = (DateNetwork(self.pricing, ladder_arrays(ladders), e, d) for d, e in by_date(links))
        turn = _Pass("markets", 1, [], True, self.pricing.settings.by == "product")
        return self._solve(turn, drafts, number, ladders, dates, None)

    def stage_links(self, drafts: Drafts, number: int, portion: Portion) -> Record:
        ladders, links = fitted_demand(self.pricing, *self.upcoming.load(drafts, portion))
        dates = raw(links, DATE)
        links = links.append_column("_portion", to_arrow(np.full(len(links), number, np.int32)))
        buckets = np.where(dates == NO_DATE, _BUCKETS, dates % _BUCKETS)
        return {
            "ladders": drafts.keep(f"ladders-{number}", ladders),
            "links": drafts.stage(f"links-{number}", links, buckets, _BUCKETS + 1),
        }

    def by_date(self, turn: _Pass, drafts: Drafts, number: int, buckets: list[_Bucket]) -> Record:
        ladders = drafts.load(self.ladders).combine_chunks()
        shared = drafts.load(turn.shared) if turn.shared else None
        arrays, parts = ladder_arrays(ladders), []
        for part, bucket, pieces in buckets:
            links = self._links(
                drafts.load(pieces if bucket == _BUCKETS else pieces + self.undated)
            )
            dates = (
                DateNetwork(self.pricing, arrays, own, date)
                for date, own in by_date(links)
                if date != NO_DATE or bucket == _BUCKETS or not len(links)
            )
            parts.append(self._solve(turn, drafts, part, ladders, dates, shared))
        return {"buckets": parts}

    def _links(self, links: pa.Table) -> pa.Table:
        """With their ladders' rows counted across all portions."""
        portion = raw(links, "_portion")
        before = offsets_from(np.array([each.rows for each in self.ladders]))[portion]
        first = to_arrow(raw(links, "_first_class") + before)
        links = links.set_column(links.column_names.index("_first_class"), "_first_class", first)
        return take_keys(links, np.lexsort((raw(links, "_row"), portion)))

    def _solve(
        self,
        turn: _Pass,
        drafts: Drafts,
        number: int,
        ladders: pa.Table,
        dates: Iterator[DateNetwork],
        shared: pa.Table | None,
    ) -> Record:
        prices, offers, prospects = [], [], []
        for network in dates:
            if turn.rounds:
                if shared is not None:
                    network.learn(shared)
                network.solve(turn.rounds)
            if turn.writes_prices:
                prices.append(price_table(network))
            if turn.writes_availability:
                known = network.prices(None if turn.rounds else shared)
                offers.append(availability_table(network, ladders, known))
            elif not turn.writes_prices or self.pricing.settings.by == "product":
                prospects.append(network.shared(with_prices=turn.writes_prices))
        inventory, record = self.pricing.inventory, Record()
        if prices:
            table = pa.concat_tables(prices)
            record["prices"] = drafts.write(BidPriceStep._table, number, table, inventory.owner)
            record["null"] = table["bid_price"].null_count
        if offers:
            table = pa.concat_tables(offers)
            record["offers"] = drafts.write(AVAILABILITY, number, table, inventory.market)
        if prospects:
            record["shared"] = drafts.keep(f"{turn.name}-{number}", pa.concat_tables(prospects))
        return record


class _OpenBidPriceStep(OpenStep):
    def __init__(
        self, planner: PortionPlanner, inventory: Inventory, settings: BidSettings
    ) -> None:
        self._planner, self._inventory, self._settings = planner, inventory, settings
        self.inputs = [*planner.inputs, *inventory.contents(), settings]

    def run(self, drafts: Drafts, run_tasks: RunTasks) -> Written:
        inventory = self._inventory
        gather = [periods_of, *([inventory.fare_keys] if inventory.fares else [])]
        markets, (periods, *keys) = self._planner.plan(drafts, run_tasks, gather=gather)
        warnings = [stray_fares(keys[0], inventory.fares)] if inventory.fares else []
        periods = in_order_of_time(periods, input_options(drafts.manifest["options"]))
        pricing = Pricing(inventory, self._settings, periods, takes_chances=False)
        tasks = _BidPriceTasks(self._planner.upcoming, pricing, ladders=[], undated=[])
        if inventory.paths is None:
            records = run_tasks("markets", tasks.by_market, markets)
        else:
            records = _by_leg(tasks, markets, drafts, run_tasks)
        if null := sum(record.get("null", 0) for record in records):
            warnings.append(f"{null:,} departures have no bid prices. See their message.")
        prices, offers = ([e[name] for e in records if name in e] for name in ("prices", "offers"))
        return Written(
            parts=prices,
            warnings=[each for each in warnings if each],
            other_tables={AVAILABILITY: offers} if offers else {},
        )


def _by_leg(
    tasks: _BidPriceTasks, markets: list[Portion], drafts: Drafts, run_tasks: RunTasks
) -> list[Record]:
    staged = run_tasks("links", tasks.stage_links, markets)
    buckets = by_bucket(drafts, run_tasks, "links", [each["links"] for each in staged])
    ladders = kept(each["ladders"] for each in staged)
    tasks = replace(tasks, ladders=ladders, undated=buckets.get(_BUCKETS, []))
    n_tasks = -(-len(buckets) // _BUCKETS_A_TASK)
    numbered = [_Bucket(part, *each) for part, each in enumerate(buckets.items())]
    subjects = [numbered[first::n_tasks] for first in range(n_tasks)]
    rounds, by_product = tasks.pricing.rounds, tasks.pricing.settings.by == "product"
    if not tasks.pricing.crosses_dates or len(buckets) == 1:
        turns = [_Pass("dates", rounds, [], True, by_product)]
    else:
        # Dates that share trips tell one another their prices after each round.
        turns = [_Pass(f"round-{n}", 1, [], n == rounds) for n in range(1, rounds + 1)]
        turns += [_Pass("availability", 0, [], writes_availability=True)] * by_product
    records: list[Record] = []
    shared: list[Staged] = []
    for turn in turns:
        done = run_tasks(turn.name, partial(tasks.by_date, turn._replace(shared=shared)), subjects)
        parts = [part for record in done for part in record["buckets"]]
        shared = kept(part["shared"] for part in parts if "shared" in part)
        records += parts
    return records
