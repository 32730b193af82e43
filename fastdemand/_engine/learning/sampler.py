"""Samples of the input, for fitting priors. Each is read when it is first wanted."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.pack import Packed
from fastdemand._batches.runs import Runs
from fastdemand._engine.journal import Journal
from fastdemand._engine.learning.groups import find_groups
from fastdemand._engine.learning.legs import links_of
from fastdemand._engine.learning.map_parts import MapParts, map_in_process
from fastdemand._engine.learning.sample import Size, first_markets, read_chosen, read_sample
from fastdemand._engine.learning.stored_priors import given_prior, kept_prior
from fastdemand._engine.staging import market_hashes
from fastdemand._engine.work import Work
from fastdemand._input.history import History, open_history
from fastdemand._input.recorded import SNAPSHOTS
from fastdemand._input.side_tables.itineraries import Itineraries
from fastdemand._input.side_tables.reading import side_reader
from fastdemand._models.attrition.fit import ObservedBookings, has_outcomes, observe
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.network import Groups, Links, MarketValidator, NetworkSampler

_GROUP = Size(rows=500_000, most_markets=300, least_markets=20)
# The largest groups have their own prior. One pass over the input finds the samples of several.
_MOST_GROUPS, _GROUPS_A_PASS = 256, 24


class InputSampler(NetworkSampler):
    """`data` is opened again for the columns that name groups. `journal` may hold a prior."""

    def __init__(
        self,
        data: Any,
        work: Work,
        history: History,
        filesystem: Any = None,
        map_parts: MapParts = map_in_process,
        journal: Journal | None = None,
    ) -> None:
        self.reader, self._work, self._history = history.reader, work, history
        self._filesystem, self._map_parts, self._journal = filesystem, map_parts, journal
        self._reopen = partial(
            open_history, data, options=self.reader.options, filesystem=filesystem
        )
        self._groups: dict[tuple[str, ...], Groups] = {}
        recorded = history.recorded
        self.snapshots = len(recorded.snapshot_days) * (recorded.availability_from == SNAPSHOTS)

    @cached_property
    def _itineraries(self) -> Itineraries | None:
        if (table := self._history.recorded.itineraries()) is None:
            return None
        return Itineraries(table, side_reader(self.reader.roles.mapping()))

    @property
    def has_itineraries(self) -> bool:
        return self._itineraries is not None

    def links(self, batch: MarketBatch) -> Links | None:
        return links_of(batch, self._itineraries) if self._itineraries else None

    def bookings(self) -> ObservedBookings | None:
        """The sample's cancellations and no-shows, if the input has any."""
        roles = self.reader.roles
        if has_outcomes(roles) and (sample := self._sample) and len(sample.batch):
            return observe(sample.batch, sample.rows.runs, roles)
        return None

    @cached_property
    def _sample(self) -> Packed | None:
        return self._packed(read_sample(self._history, self._map_parts))

    def _packed(self, runs: Runs | None) -> Packed | None:
        return next(self._work.pack(runs)) if runs else None

    def sample(self, model: MarketValidator) -> MarketBatch | None:
        batch = self._sample and self._work.accepted(model, self._sample)[0]
        return batch if batch and len(batch) else None

    def groups(self, columns: tuple[str, ...]) -> Groups:
        if columns not in self._groups:
            self._groups[columns] = find_groups(
                self._history, self._reopen, self._map_parts, columns
            )
        return self._groups[columns]

    def group_samples(
        self, model: MarketValidator, columns: tuple[str, ...], least_markets: int
    ) -> Iterator[tuple[str, MarketBatch]]:
        groups = self.groups(columns)
        sizes = np.bincount(groups.places + 1, minlength=len(groups.names) + 1)[1:]
        largest = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_GROUPS])
        chosen = [
            place for place in largest if sizes[place] >= least_markets and groups.names[place]
        ]
        for first in range(0, len(chosen) if self._sample else 0, _GROUPS_A_PASS):
            members = {
                groups.names[place]: groups.hashes[groups.places == place][: self._group_markets]
                for place in chosen[first : first + _GROUPS_A_PASS]
            }
            runs = read_chosen(
                self._history, self._map_parts, np.concatenate(list(members.values()))
            )
            if not runs:
                continue
            hashes = market_hashes(runs.heads, self.reader.roles)
            for name, own in members.items():
                taken = runs.take(np.flatnonzero(np.isin(hashes, own)))
                if packed := self._packed(first_markets(taken, self.reader, _GROUP)[0]):
                    yield name, self._work.accepted(model, packed)[0]

    @property
    def _group_markets(self) -> int:
        """As many as fill a group's sample, if they are of the network's usual size."""
        assert self._sample is not None
        batch = self._sample.batch
        fitting = _GROUP.rows * len(batch) // max(batch.size("cell"), 1)
        return min(max(fitting, _GROUP.least_markets), _GROUP.most_markets)

    def earlier(self, name: str, path: str | None) -> Estimates | None:
        kept = self._journal and kept_prior(self._journal, name)
        return kept or (None if path is None else given_prior(path, self._filesystem))
